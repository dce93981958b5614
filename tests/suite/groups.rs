//! Random effects, against the values of glmmTMB and lme4 in `tests/reference/groups.json`, and by identities.

use std::collections::BTreeMap;

use robglm::{Design, EffectOptions, Fit, Groups, Model, PredictOptions, Reason, Spec, Table};
use serde::Deserialize;

use crate::common::*;
use crate::random::Random;

#[derive(Deserialize)]
struct Peer {
    file: Option<String>,
    formula: String,
    options: String,
    estimates: Vec<f64>,
    std_errors: Vec<f64>,
    std_devs: Vec<f64>,
    log_likelihood: Option<f64>,
    intervals: Option<Vec<f64>>,
}

fn grouped() -> Table {
    Table::read(path("tests/reference/groups.csv")).unwrap()
}

fn std_devs(fit: &Fit) -> Vec<f64> {
    fit.random_effects().iter().map(|own| own.std_dev).collect()
}

#[test]
fn fits_are_those_of_glmmtmb_and_lme4() {
    for (name, peer) in reference::<BTreeMap<String, Peer>>("groups.json") {
        let data = peer.file.map_or_else(grouped, |file| Table::read(path(&file)).unwrap());
        let fit = fit_with(&data, &peer.formula, &peer.options);
        assert!(fit.converged() && fit.set_aside().is_empty(), "{name}");
        for (k, estimate) in estimates(&fit).into_iter().enumerate() {
            assert!((estimate - peer.estimates[k]).abs() < 0.01 * peer.std_errors[k], "{name}");
            assert!(
                (std_errors(&fit)[k] / peer.std_errors[k] - 1.0).abs() < 0.01,
                "{name}: {:?}",
                std_errors(&fit)
            );
        }
        let are_near = |found: Vec<f64>, right: &[f64], tolerance: f64| {
            found.len() == right.len()
                && found.iter().zip(right).all(|(a, b)| (a - b).abs() < tolerance * b.max(1.0))
        };
        assert!(are_near(std_devs(&fit), &peer.std_devs, 0.003), "{name}: {:?}", std_devs(&fit));
        assert!(
            peer.log_likelihood
                .is_none_or(|right| (fit.log_likelihood().unwrap() - right).abs() < 0.001),
            "{name}"
        );
        let ends =
            Vec::from_iter(fit.random_effects().iter().flat_map(|own| [own.lower, own.upper]));
        assert!(
            peer.intervals.is_none_or(|right| are_near(ends.clone(), &right, 0.02)),
            "{name}: {ends:?}"
        );
    }
}

/// Ten rows in each of 30 groups, whose effects have a standard deviation of 0.5.
fn clinics(family: &str, seed: u64) -> (Vec<f64>, Vec<Vec<f64>>) {
    let random = &mut Random::new(family, seed);
    let effects = Vec::from_iter((0..30).map(|_| 0.5 * random.normal()));
    let x = Vec::from_iter((0..300).map(|_| random.normal()));
    let respond = |row: usize| {
        let eta = 1.0 + 0.3 * x[row] + effects[row / 10];
        if family == "poisson" { random.poisson(eta.exp()) } else { eta + 0.5 * random.normal() }
    };
    ((0..300).map(respond).collect(), vec![x, (0..300).map(|row| (row / 10) as f64).collect()])
}

#[test]
fn a_gross_row_and_a_gross_group_go_and_leave_the_fit_of_the_others() {
    for (family, gross) in [("poisson", 400.0), ("gaussian", 9.0)] {
        let (mut y, x) = clinics(family, 1);
        let options = format!("family={family}");
        let fit = |y: &[f64], more: &str| {
            fit_with(&table_of(y, &x), "y ~ x1 + (1 | x2)", &format!("{options} {more}"))
        };
        assert!(fit(&y, "").set_aside().is_empty(), "{family}");
        y[205] += gross;
        (50..60)
            .for_each(|row| y[row] += gross + if family == "poisson" { 3.0 * y[row] } else { 0.0 });
        let damaged = fit(&y, "");
        assert_eq!(rows_set_aside(&damaged), Vec::from_iter((51..=60).chain([206])), "{family}");
        assert!(damaged.set_aside()[..10].iter().all(|aside| aside.reason == Reason::StrayGroup));
        assert_mentions(warning(damaged.warnings(), "rows_set_aside"), &["`5` of `x2`", "206"]);
        assert_eq!(damaged.random_effects()[0].levels, 29);

        (50..60).chain([205]).for_each(|row| y[row] = f64::NAN);
        let others = fit(&y, "");
        assert_close(
            &[estimates(&damaged), std_devs(&damaged)].concat(),
            &[estimates(&others), std_devs(&others)].concat(),
            1e-3,
        );
    }
}

#[test]
fn every_family_and_link_fits_in_any_order_and_with_repeated_rows_or_refuses() {
    let data = grouped();
    let order = Vec::from_iter((0..data.row_count()).rev());
    let counts = data.numbers("w").unwrap();
    let repeated = Vec::from_iter(order.iter().flat_map(|&row| vec![row; counts[row] as usize]));
    let picked = |rows: &[usize]| {
        let column = |table: Table, name| {
            table
                .with_numbers(name, rows.iter().map(|&row| data.numbers(name).unwrap()[row]))
                .unwrap()
        };
        data.names().fold(Table::new(), column)
    };
    for &family in Spec::choices("family") {
        let (response, links) = match family {
            "gaussian" | "gamma" | "inverse-gaussian" => {
                ("amount", &["log", "inverse", "sqrt"][..])
            }
            "binomial" | "quasi-binomial" => ("event", &["logit", "probit", "cloglog"][..]),
            "beta" => ("I(amount / (1 + amount))", &["logit"][..]),
            "truncated-poisson" | "truncated-negative-binomial" => ("I(count + 1)", &["log"][..]),
            _ => ("count", &["log"][..]),
        };
        for link in links {
            let (formula, options) = (
                format!("{response} ~ x + (1 | site)"),
                format!("family={family} link={link} estimator=ml"),
            );
            match try_fit(&data, &formula, &format!("{options} weights=w")) {
                Err(cause) => {
                    assert!(family.starts_with("quasi") || family == "beta", "{options}: {cause}");
                    assert_mentions(cause, &["likelihood", family]);
                }
                Ok(weighted) => {
                    let other = fit_with(&picked(&repeated), &formula, &options);
                    let figures =
                        |fit: &Fit| [estimates(fit), std_errors(fit), std_devs(fit)].concat();
                    assert!(weighted.converged() && std_devs(&weighted)[0] > 0.0, "{options}");
                    assert_close(&figures(&weighted), &figures(&other), 2e-3);
                }
            }
        }
    }
}

#[test]
fn a_known_group_has_its_own_effect_and_a_new_one_the_mean_over_all() {
    let data = grouped();
    let fit = fit_with(&data, "count ~ x + (1 + x | site) + offset(log(w))", "family=poisson");
    let model = Model::from_json(&fit.model().to_json()).unwrap();
    assert_close(
        &means(&model, &data),
        &Vec::from_iter(fit.diagnostics().iter().map(|row| row.fitted)),
        1e-10,
    );

    let new = parse("x,site,w\n0.5,999,1\n0.5,NA,1\n0.5,3,1\n");
    let [intercept, slope] = [0, 1].map(|k| fit.random_effects()[k].clone());
    let variance = intercept.std_dev.powi(2)
        + slope.std_dev * (0.25 * slope.std_dev + slope.correlations[0] * intercept.std_dev);
    let over_all = (estimates(&fit)[0] + 0.5 * estimates(&fit)[1] + 0.5 * variance).exp();
    assert_close(&means(&model, &new)[..2], &[over_all; 2], 1e-8);
    let as_new = model.predict_with(&new, PredictOptions::default().groups(Groups::New)).unwrap();
    assert_close(&[as_new.means()[2].unwrap()], &[over_all], 1e-8);
    assert_eq!(fit.group_effects().len(), 2 * intercept.levels);
}

#[test]
fn what_cannot_have_random_effects_says_so() {
    let data =
        grouped().with_numbers("row", 0..360).unwrap().with_numbers("one", [1; 360]).unwrap();
    for (formula, options, words) in [
        ("amount ~ x + (1 | one)", "", "at least two groups"),
        ("amount ~ x + (1 | row)", "", "has one row"),
        ("amount ~ x + (1 | site) + (x | site)", "", "named twice"),
        ("amount ~ x + (1 | log(site))", "", "a column"),
        ("amount ~ x * (1 | site)", "", "in parentheses"),
        ("amount ~ x + (x | site)", "quadrature=5", "single random effect"),
        ("amount ~ x", "quadrature=5", "no random effect"),
        ("amount ~ x + (1 | site)", "estimator=mm", "`mm` cannot"),
        ("amount ~ x + (1 | site)", "cluster=item", "cluster"),
        ("amount ~ x + (1 | site)", "missing=impute", "imputed"),
    ] {
        assert_mentions(try_fit(&data, formula, options).unwrap_err(), &[words]);
    }
    assert_mentions(
        try_fit(&data, "amount ~ factor(site) + (1 | site)", "").unwrap_err(),
        &["its own mean"],
    );
    for (options, word) in [
        ("criterion=bic", "papers"),
        ("goal=explain replicates=9", "papers"),
        ("forms=true", "forms"),
        ("stability=5", "stability"),
    ] {
        assert_mentions(
            try_select(&data, "amount ~ x + (1 | site)", options).unwrap_err(),
            &[word],
        );
    }
    let holed = data
        .with_numbers(
            "home",
            (0..360).map(|row| if row < 3 { f64::NAN } else { f64::from(row % 9) }),
        )
        .unwrap();
    assert_mentions(
        warning(fit_with(&holed, "amount ~ x + (1 | home)", "").warnings(), "rows_dropped"),
        &["3 in `home`"],
    );
}

#[test]
fn the_only_row_of_a_group_is_no_stray_for_its_groups_effect() {
    let random = &mut Random::new("single rows", 1);
    let groups = Vec::from_iter((0..200).map(|row| row / 10).chain(20..26));
    let effects = Vec::from_iter((0..26).map(|_| random.normal()));
    for (family, gross) in [("gaussian", 40.0), ("poisson", 1e6)] {
        let respond = |&group: &usize| match family {
            "poisson" => random.poisson((5.0 + effects[group]).exp()),
            _ => effects[group] + 0.05 * random.normal(),
        };
        let mut y = Vec::from_iter(groups.iter().map(respond));
        y[205] += gross;
        let data = table_of(&y, &[groups.iter().map(|&group| group as f64).collect()]);
        assert_eq!(
            rows_set_aside(&fit_with(&data, "y ~ (1 | x1)", &format!("family={family}"))),
            [206],
            "{family}"
        );
    }
}

#[test]
fn overdispersed_counts_have_the_errors_and_the_variance_of_a_family_that_allows_for_them() {
    let (data, formula) =
        (Table::read(path("data/seizures.csv")).unwrap(), "y ~ log(base) + period + (1 | subject)");
    let [own, trusting, wider] =
        ["family=poisson", "family=poisson errors=model", "family=negative-binomial"]
            .map(|options| fit_with(&data, formula, options));
    assert_mentions(warning(own.warnings(), "overdispersion"), &["allow for"]);
    assert_mentions(warning(trusting.warnings(), "overdispersion"), &["too small"]);
    assert!(
        std_errors(&trusting)[2] < 0.7 * std_errors(&wider)[2]
            && std_devs(&trusting)[0] > 1.05 * std_devs(&own)[0]
    );
    assert_close(
        &[std_errors(&own), std_devs(&own)].concat(),
        &[std_errors(&wider), std_devs(&wider)].concat(),
        0.1,
    );
}

#[test]
fn separated_rows_have_finite_estimates() {
    let (data, formula) = (
        Table::read(path("data/salamanders.csv")).unwrap(),
        "I(count > 3) ~ spp * mined + (1 | site)",
    );
    let fit = fit_with(&data, formula, "family=binomial");
    assert!(
        fit.converged()
            && fit.estimator() == "firth"
            && estimates(&fit).iter().all(|b| b.abs() < 6.0)
    );
    assert!(!fit_with(&data, formula, "family=binomial estimator=ml").converged());
    let averaged = try_select(&data, formula, "family=binomial goal=predict").unwrap();
    assert!(means(&averaged.model(), &data).iter().all(|mean| (1e-4..0.9).contains(mean)));
}

/// In G groups of n rows, the error of a group's mean is known in closed form.
#[test]
fn the_interval_of_a_known_group_allows_for_the_intercept_in_its_effect() {
    let data = grouped();
    let fit = fit_with(&data, "level ~ (1 | site)", "estimator=ml");
    let (of_mean, between) = (fit.dispersion() / 15.0, std_devs(&fit)[0].powi(2));
    let shrinkage = of_mean / (of_mean + between);
    let error =
        (of_mean * (1.0 - shrinkage) + shrinkage * shrinkage * (of_mean + between) / 24.0).sqrt();
    let row =
        Model::from_json(&fit.model().to_json()).unwrap().predict(&data).unwrap().rows[0].unwrap();
    let width = robglm::Coefficient::critical_value(0.95, fit.coefficients()[0].degrees_of_freedom)
        .unwrap();
    assert_close(&[row.upper.unwrap() - row.prediction], &[width * error], 1e-4);
}

#[test]
fn effects_are_averaged_over_known_new_or_typical_groups() {
    let data = grouped();
    let fit = fit_with(&data, "count ~ x + (1 | site)", "family=poisson");
    for groups in [Groups::Known, Groups::New, Groups::Typical] {
        let options = PredictOptions::default().groups(groups);
        let total: f64 =
            fit.model().predict_with(&data, options).unwrap().means().into_iter().flatten().sum();
        let found =
            fit.model().effects(&data, &EffectOptions::default().predicting(options)).unwrap();
        assert_close(
            &[found.effects[0].change.estimate],
            &[estimates(&fit)[1] * total / 360.0],
            1e-6,
        );
    }
}

#[test]
fn a_comparison_tests_terms_and_random_effects_by_their_likelihoods() {
    let data = Table::read(path("data/sleepstudy.csv")).unwrap();
    let larger = fit_with(&data, "Reaction ~ Days + (Days | Subject)", "");
    let compare = |smaller: &str| {
        larger.compare(&Design::from_formula(&data, &larger.design().complete_formula(smaller))?)
    };
    // lme4's anova() gives these ratios, and 7.072e-10 for the second as a χ² with two degrees of freedom.
    for (smaller, df, ratio) in [
        ("1", 1, 23.537),
        ("Days + (1 | Subject)", 2, 42.139),
        ("Days + (Days || Subject)", 1, 0.0639),
        ("Reaction ~ Days", 3, 148.35),
    ] {
        let found = compare(smaller).unwrap();
        assert_eq!(found.df, df, "{smaller}");
        assert!(
            (found.test("likelihood_ratio").unwrap().statistic - ratio).abs() < 0.005,
            "{found}"
        );
    }
    let p_value = compare("Days + (1 | Subject)").unwrap().tests[0].p_value;
    assert!((p_value / f64::midpoint(7.072e-10, 8.5e-11) - 1.0).abs() < 0.01);
    assert_eq!(
        compare("1").unwrap().tests[0].p_value as f32,
        larger.coefficients()[1].p_value.unwrap() as f32
    );
    assert_mentions(compare("Days + (1 | Days)").unwrap_err(), &["not nested"]);
}

/// `x1` to `x4` vary by row, `x5` to `x8` are traits, and `x9` has the groups. Only `x1` and `x5` matter.
fn with_traits(groups: usize, size: usize, seed: u64) -> Table {
    let random = &mut Random::new("traits", seed);
    let (mut x, drawn) =
        (random.columns(groups * size, 4, 0.0, 0.0), random.columns(groups, 5, 0.0, 0.0));
    let spread = |own: &Vec<f64>| Vec::from_iter((0..groups * size).map(|row| own[row / size]));
    x.extend(
        drawn[..4]
            .iter()
            .map(spread)
            .chain([spread(&(0..groups).map(|group| group as f64).collect())]),
    );
    let y = (0..groups * size)
        .map(|row| 0.3 * x[0][row] + x[4][row] + drawn[4][row / size] + random.normal());
    table_of(&Vec::from_iter(y), &x)
}

#[test]
fn a_selection_finds_what_a_search_of_all_models_does_and_judges_traits_by_their_groups() {
    for seed in 0..4 {
        let data = with_traits(30, 100, seed);
        let [own, all] = ["", "search=exhaustive"].map(|options| {
            try_select(&data, "y ~ . + (1 | x9)", &format!("errors=model {options}")).unwrap()
        });
        assert!(
            own.proven()
                && own.selected() == all.selected()
                && own.best().random_effects().len() == 1
        );
        for (own, all) in own.term_probabilities().iter().zip(all.term_probabilities()) {
            assert!((own.1 - all.1).abs() < 0.005, "{own:?} {all:?}");
        }

        // In a balanced linear model, the gap of one term is its t² in the largest model, as a z², less its cost.
        let largest = fit_with(&data, "y ~ . + (1 | x9)", "errors=model");
        let score = |lacking: &str| {
            let has_others = |model: &&robglm::RankedModel| {
                model.terms.len() == 8 - usize::from(!lacking.is_empty())
                    && !model.terms.iter().any(|term| term == lacking)
            };
            1500.0 * all.models().iter().find(has_others).unwrap().score / largest.dispersion()
        };
        for (name, cost) in [("x2", 2966f64.ln()), ("x6", 5.2)] {
            let line = largest.coefficient(name).unwrap();
            let [t, z] = [line.degrees_of_freedom, None]
                .map(|freedom| robglm::Coefficient::critical_value(0.95, freedom).unwrap());
            assert!(
                (score(name) - score("") - ((line.statistic.unwrap() * z / t).powi(2) - cost))
                    .abs()
                    < 0.02,
                "{name}"
            );
        }
    }
}

#[test]
fn as_many_traits_as_groups_can_be_selected_from() {
    let data = with_traits(5, 40, 1);
    let selection =
        try_select(&data, "y ~ x1 + x5 + x6 + x7 + x8 + factor(x9) + (1 | x9)", "").unwrap();
    assert_eq!(selection.selected(), ["x1"]);
    assert!(selection.best().random_effects()[0].std_dev > 0.5);
}

#[test]
fn a_validation_holds_out_whole_groups() {
    let data = with_traits(30, 20, 1);
    let selection = try_select(&data, "y ~ x1 + x2 + (1 | x9)", "goal=predict validate=5").unwrap();
    let error = |groups| {
        selection
            .model()
            .evaluate(&data, PredictOptions::default().groups(groups))
            .unwrap()
            .deviance
    };
    let held_out = selection.validation().unwrap().measures.deviance;
    assert!(
        held_out > error(Groups::New)
            && held_out < 1.2 * error(Groups::New)
            && error(Groups::Known) < 0.6 * held_out
    );
    assert_mentions(warning(selection.warnings(), "no_forms"), &["random effects"]);
    assert_mentions(
        try_select(&data, "y ~ x1 + (1 | x9)", "validate=31").unwrap_err(),
        &["30 groups"],
    );
}

#[cfg(feature = "plots")]
#[test]
fn the_report_plots_each_random_effect_with_its_labels_as_text() {
    let labels = (0..360).map(|row| format!("<b>{}", row / 15));
    let fit =
        fit_with(&grouped().with_text("ward<", labels).unwrap(), "level ~ x + (x | `ward<`)", "");
    let page = robglm::report::Report::of_fit(&fit).html().unwrap();
    assert_eq!(page.matches("from the lowest to the highest").count(), 2);
    assert!(page.contains("&lt;b&gt;") && !page.contains("<b>1"));
}

#[test]
fn a_random_slope_does_not_depend_on_the_origin_of_its_column() {
    let data = table("sleepstudy");
    let [days, years] = ["Days", "I(Days + 2000)"]
        .map(|x| fit_with(&data, &format!("Reaction ~ Days + ({x} | Subject)"), ""));
    let figures = |fit: &Fit| {
        let (slope, first) =
            (fit.random_effects().remove(1), fit.predict(&data).unwrap().rows.remove(0).unwrap());
        [
            std_errors(fit),
            vec![slope.std_dev, slope.lower, slope.upper, first.prediction, first.lower.unwrap()],
        ]
        .concat()
    };
    assert_close(&figures(&years), &figures(&days), 1e-4);
    // Its design has no trace of the fit.
    assert_close(
        &figures(&robglm::Fitter::new(family("gaussian")).fit(days.design()).unwrap()),
        &figures(&days),
        1e-9,
    );
}

#[test]
fn gross_values_go_from_a_slope_alone_from_most_of_a_group_and_from_one_group_among_six() {
    let (y, x) = clinics("poisson", 2);
    let gone = |y: &[f64], x: &[Vec<f64>], formula: &str, more: &str| {
        rows_set_aside(&fit_with(&table_of(y, x), formula, more))
    };
    let mut with_typo = x.clone();
    with_typo[0][17] = 9999.0;
    assert_eq!(gone(&y, &with_typo, "y ~ (x1 | x2)", "family=poisson"), [18]);
    for (rows, options) in [(0..6, "family=poisson"), (0..10, "subset=x2<6")] {
        let mut y = y.clone();
        y[rows.clone()].iter_mut().for_each(|y| *y += 9999.0);
        let gone = gone(&y, &x, "y ~ x1 + (1 | x2)", options);
        assert!(
            rows.into_iter().all(|row| gone.contains(&(row + 1))) && gone.len() <= 10,
            "{gone:?}"
        );
    }
}

#[test]
fn sound_gamma_pairs_keep_the_errors_of_their_family() {
    let has_sandwich = |seed: &u64| {
        let random = &mut Random::new("pairs", *seed);
        let [x, effects] = [(); 2].map(|()| Vec::from_iter((0..200).map(|_| random.normal())));
        let y = Vec::from_iter(
            (0..200).map(|row| (0.4 * x[row] + effects[row / 2]).exp() * random.gamma(2.0)),
        );
        let data = table_of(&y, &[x, (0..200).map(|row| (row / 2) as f64).collect()]);
        fit_with(&data, "y ~ x1 + (1 | x2)", "family=gamma").errors()
            == robglm::StandardErrors::Sandwich
    };
    assert!((0..12).filter(has_sandwich).count() <= 4);
}
