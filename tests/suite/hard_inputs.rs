//! Data of kinds that break GLM software, with every estimator and criterion that applies.

use robglm::families::{Gaussian, Identity, Poisson, link_named};
use robglm::{Design, Fit, Fitter, Glm, Selection, Selector, Table};

use crate::common::*;

const LINEAR: [&str; 4] = ["mm", "huber", "ml", "cr"];
const GENERAL: [&str; 2] = ["ml", "cr"];

fn hard(name: &str, formula: &str) -> Design {
    Design::from_formula(
        &Table::read(path(&format!("tests/hard-inputs/{name}.csv"))).unwrap(),
        formula,
    )
    .unwrap()
}

fn fit(design: &Design, glm: &str, name: &str) -> Fit {
    Fitter::new(family(glm)).estimator(estimator(name)).fit(design).unwrap()
}

fn selections(design: &Design, glm: &str) -> Vec<Selection> {
    let select = |criterion: Box<dyn robglm::Criterion>| {
        Selector::new(family(glm)).criterion(criterion).select(design).unwrap()
    };
    let all: Vec<Selection> = all_criteria(glm == "gaussian").into_iter().map(select).collect();
    assert!(
        all.iter()
            .flat_map(Selection::models)
            .all(|model| model.score.is_finite() && model.mc_error.is_finite())
    );
    all
}

#[test]
fn exact_fit() {
    let fit = fit(&hard("exact-fit", "y ~ x"), "gaussian", "mm");
    assert_close(&estimates(&fit), &[1.0, 2.0], 1e-12);
    assert_eq!((fit.scale(), fit.robustness_weights()[11], fit.converged()), (0.0, 0.0, true));
    assert_mentions(warning(fit.warnings(), "exact_fit"), &["11 of 12"]);
    for selection in selections(&hard("exact-fit", "y ~ x + I(x^2) + sqrt(x)"), "gaussian")
        .iter()
        .filter(|selection| selection.best().estimator() == "mm")
    {
        assert_eq!(selection.selected(), ["x"], "{selection}");
    }
    let x = vec![(10..30).map(f64::from).collect::<Vec<_>>(), normals(&mut random(1), 20)];
    for selection in selections(
        &design_of(&x[0].iter().map(|x| 0.1 * x - 1.7).collect::<Vec<_>>(), &x),
        "gaussian",
    ) {
        assert_eq!(selection.selected(), ["x1"], "{selection}");
    }
}

#[test]
fn constant_response() {
    let design = hard("constant-response", "y ~ x");
    for name in LINEAR {
        let fit = fit(&design, "gaussian", name);
        assert_close(&estimates(&fit), &[4.2, 0.0], 1e-12);
        assert_mentions(warning(fit.warnings(), "exact_fit"), &["every row"]);
    }
    assert_mentions(
        Selector::new(Gaussian).select(&design).unwrap_err(),
        &["response is constant"],
    );
}

#[test]
fn mostly_one_value() {
    let design = hard("mostly-one-value", "y ~ x");
    assert_mentions(
        warning(fit(&design, "gaussian", "mm").warnings(), "exact_fit"),
        &["over half", "`ml`", "poisson"],
    );
    assert!(selections(&design, "gaussian")[0].selected().is_empty());
}

#[test]
fn rare_dummies() {
    for seed in 0..20 {
        let fit = Fitter::new(Gaussian)
            .estimator(estimator("mm"))
            .seed(seed)
            .fit(&hard("rare-dummies", "y ~ ."))
            .unwrap();
        assert!(fit.converged() && (estimates(&fit)[1] - 2.0).abs() < 0.2, "{fit}");
    }
    assert!(
        selections(&hard("rare-dummies", "y ~ ."), "gaussian")
            .iter()
            .all(|selection| selection.selected()[0] == "x")
    );
    // In a large sample the groups of rows seldom hold the level.
    let noise = normals(&mut random(1), 30_000);
    let dummy = (0..30_000).map(|i| f64::from(i < 3)).collect::<Vec<_>>();
    let large = fit(
        &design_of(
            &noise.iter().zip(&dummy).map(|(e, d)| 50.0 * d + e).collect::<Vec<_>>(),
            &[dummy],
        ),
        "gaussian",
        "mm",
    );
    assert!((estimates(&large)[1] - 50.0).abs() < 3.0, "{large}");
}

#[test]
fn rare_level() {
    for selection in selections(&hard("rare-level", "y ~ site + x"), "poisson") {
        assert_mentions(warning(selection.warnings(), "rare_level"), &["`cave`"]);
        assert!(selection.selected().contains(&"x".to_owned()));
    }
}

#[test]
fn separation() {
    let logistic = hard("separated-logistic", "y ~ dose + age");
    let poisson = hard("separated-poisson", "y ~ treated");
    for (design, glm, names, culprit) in [
        (&logistic, "binomial", &["ml", "cr", "by"][..], "`dose` predicts"),
        (&poisson, "poisson", &GENERAL, "`treated` predicts"),
    ] {
        for name in names {
            let fit = fit(design, glm, name);
            assert_mentions(warning(fit.warnings(), "separation"), &[culprit]);
            assert!(!fit.converged());
        }
        for selection in selections(design, glm).iter() {
            assert_mentions(warning(selection.warnings(), "separation"), &[culprit]);
        }
    }
}

#[test]
fn saturated() {
    let fit = fit(&hard("saturated", "y ~ g"), "poisson", "ml");
    assert_close(&estimates(&fit), &[4f64.ln(), (11.0f64 / 4.0).ln(), 1.5f64.ln()], 1e-9);
    assert!(fit.converged() && warning(fit.warnings(), "separation").is_empty());
}

#[test]
fn underflow() {
    let design = hard("underflow", "y ~ x");
    for (name, link) in [
        ("ml", "logit"),
        ("cr", "logit"),
        ("by", "logit"),
        ("ml", "probit"),
        ("cr", "probit"),
        ("ml", "cloglog"),
        ("cr", "cauchit"),
    ] {
        let fit = Fitter::new(family("binomial").with_link(link_named(link).unwrap()))
            .estimator(estimator(name))
            .fit(&design)
            .unwrap();
        assert!(
            fit.converged()
                && fit.warnings().is_empty()
                && fit.deviance() < 10.0
                && std_errors(&fit).len() == 2,
            "{fit:?}"
        );
    }
    assert!(
        selections(&design, "binomial").iter().all(|selection| warning(
            selection.warnings(),
            "separation"
        )
        .is_empty())
    );
}

#[test]
fn weights() {
    let weighted = Design::from_formula_with(
        &Table::read(path("tests/hard-inputs/weights.csv")).unwrap(),
        "y ~ x",
        &robglm::Roles::new().weights("w"),
    )
    .unwrap();
    let repeated = design_of(
        &[2., 3., 3., 6., 9., 9., 9., 11., 21., 21.],
        &[vec![1., 2., 2., 4., 5., 5., 5., 6., 8., 8.]],
    );
    for (glm, name) in
        [("poisson", "ml"), ("poisson", "cr"), ("gaussian", "mm"), ("gaussian", "huber")]
    {
        let [a, b] = [&weighted, &repeated].map(|design| fit(design, glm, name));
        assert_close(
            &[estimates(&a), std_errors(&a)].concat(),
            &[estimates(&b), std_errors(&b)].concat(),
            1e-6,
        );
        assert_eq!(serde_json::to_value(&a).unwrap()["n"], 10);
    }
    assert_mentions(
        Design::from_formula_with(
            &parse("y,w\n1,1\n2,-1\n"),
            "y ~ 1",
            &robglm::Roles::new().weights("w"),
        )
        .unwrap_err(),
        &["line 3", "`w`", "negative"],
    );
}

#[test]
fn huge_counts() {
    for name in GENERAL.iter() {
        assert_close(
            &estimates(&fit(&hard("huge-counts", "y ~ x"), "poisson", name))[1..],
            &[3f64.ln()],
            1e-6,
        );
    }
    assert!(
        selections(&hard("huge-counts", "y ~ x"), "poisson")
            .iter()
            .all(|selection| selection.selected() == ["x"])
    );
}

#[test]
fn identity_link() {
    let fit = Fitter::new(Glm::new(Poisson).with_link(Identity))
        .fit(&hard("identity-link", "y ~ x"))
        .unwrap();
    assert!(
        fit.diagnostics().iter().all(|row| row.fitted > 0.0)
            && (estimates(&fit)[1] - 0.1).abs() < 0.02,
        "{fit}"
    );
    let outside = fit.predict(&parse("x\n-500\n")).unwrap();
    assert!(outside.rows == [None] && !warning(&outside.warnings, "out_of_range").is_empty());
}

#[test]
fn aliased() {
    let design = hard("aliased", "y ~ .");
    assert_eq!(fit(&design, "poisson", "cr").coefficient("twice_a").unwrap().estimate, None);
    for selection in selections(&design, "poisson") {
        assert_mentions(warning(selection.warnings(), "aliased"), &["`twice_a`"]);
        assert_eq!(selection.models().iter().find(|model| model.terms.len() == 3).unwrap().rank, 3);
        assert!(
            selection.models_scored() == 8 && !selection.selected().contains(&"twice_a".to_owned())
        );
    }
}

#[test]
fn fractional_count() {
    let design = hard("fractional-count", "y ~ x");
    assert_mentions(
        Fitter::new(Poisson).fit(&design).unwrap_err(),
        &["line 4", "4.5", "offset", "quasi-poisson"],
    );
    assert!(fit(&design, "quasi-poisson", "cr").converged());
}

#[test]
fn exposure() {
    for selection in selections(&hard("exposure", "y ~ x + offset(log(t))"), "poisson") {
        assert!(
            selection.selected().is_empty()
                || ["cv", "632", "pe", "out-of-bag"]
                    .contains(&selection.settings().text("criterion").unwrap()),
            "{selection}"
        );
    }
    let selection = Selector::new(Poisson)
        .estimator(estimator("ml"))
        .select(&hard("exposure", "y ~ x + offset(log(t))"))
        .unwrap();
    assert_close(&estimates(selection.best()), &[7f64.ln()], 1e-9);
    assert_close(
        &[selection.best().predict(&parse("t\n10\n")).unwrap().means()[0].unwrap()],
        &[70.0],
        1e-9,
    );
}

#[test]
fn missing() {
    for selection in selections(&hard("missing", "y ~ x + z"), "poisson") {
        assert_mentions(warning(selection.warnings(), "rows_dropped"), &["2 rows of 14"]);
        assert_eq!(selection.best().diagnostics().len(), 12);
    }
}

#[test]
fn overdispersion_is_seen_among_many_zeros() {
    let y: Vec<f64> = (0..500).map(|i| [0, 0, 0, 0, 0, 0, 1, 2, 4, 9][i % 10].into()).collect();
    for name in GENERAL {
        assert_mentions(
            warning(fit(&design_of(&y, &[]), "poisson", name).warnings(), "overdispersion"),
            &["negative-binomial"],
        );
    }
}

#[test]
fn one_wild_value_does_not_move_a_robust_fit() {
    let x = normals(&mut random(2), 100);
    let y: Vec<f64> = x
        .iter()
        .enumerate()
        .map(|(i, x)| ((1.0 + 0.5 * x).exp() + (i % 3) as f64 - 1.0).round().max(0.0))
        .collect();
    let slope = |y: &[f64], x: &[f64], glm, name| {
        estimates(&fit(&design_of(y, &[x.to_vec()]), glm, name))[1]
    };
    for wild in [1e6, 1e15] {
        for (glm, name) in [
            ("poisson", "cr"),
            ("negative-binomial", "cr"),
            ("gaussian", "mm"),
            ("gaussian", "huber"),
        ] {
            assert_close(
                &[slope(&[&[wild], &y[1..]].concat(), &x, glm, name)],
                &[slope(&y, &x, glm, name)],
                0.1,
            );
        }
    }
    for wild in [1e6, 1e30, 1e99] {
        let y = [&[0.0], &y[..]].concat();
        let x = [&[-wild], &x[..]].concat();
        for (glm, name) in [("poisson", "cr"), ("poisson", "ml"), ("gaussian", "mm")] {
            assert_close(&[slope(&y, &x, glm, name)], &[slope(&y[1..], &x[1..], glm, name)], 0.02);
        }
    }
}

#[test]
fn coefficients_that_run_off_never_pass_for_converged() {
    let zero_level = parse("y,g\n2,a\n3,a\n2.5,a\n3.5,a\n4,b\n5,b\n4.2,b\n5.5,b\n0,c\n0,c\n0,c\n");
    let under = |glm: Glm, link| glm.with_link(link_named(link).unwrap());
    for (design, glm) in [
        (Design::from_formula(&zero_level, "y ~ g").unwrap(), under(Gaussian.into(), "log")),
        (design("possum", "Diversity ~ ."), under(Poisson.into(), "logit")),
    ] {
        for name in GENERAL {
            let fit = Fitter::new(glm.clone()).estimator(estimator(name)).fit(&design).unwrap();
            assert!(!fit.converged(), "{fit}");
        }
    }
    let selection = Selector::new(family("binomial"))
        .goal(robglm::Goal::Cautious)
        .select(&hard("separated-logistic", "y ~ dose + age"))
        .unwrap();
    for model in selection.models() {
        assert_eq!(model.converged, !model.terms.contains(&"dose".to_owned()));
    }
}

#[test]
fn small_rates_are_not_separation() {
    let [counts, rates] = ["Diversity", "I(Diversity / 1e8)"].map(|response| {
        fit(&design("possum", &format!("{response} ~ Stags")), "quasi-poisson", "ml")
    });
    assert!(rates.converged());
    assert_close(&estimates(&rates)[1..], &estimates(&counts)[1..], 1e-6);
}

#[test]
fn a_selection_refuses_weights_that_sum_to_less_than_a_row() {
    let table = parse("y,x,w\n1,2,0.1\n3,1,0.1\n2,5,0.1\n7,3,0.1\n");
    let roles = robglm::Roles::new().frequency_weights("w");
    let design = Design::from_formula_with(&table, "y ~ x", &roles).unwrap();
    let selector = Selector::new(Gaussian).criterion(robglm::criteria::CrossValidation::default());
    assert_mentions(selector.select(&design).unwrap_err(), &["whole"]);
}
