//! Formulas, searches, and the rules on terms.

use std::ops::ControlFlow;

use robglm::criteria::{Bic, Bootstrap, Bootstrap632, CrossValidation, Raic, Rfpe};
use robglm::families::{Gaussian, Poisson};
use robglm::search::{Backward, Exhaustive, Forward, Space, Stepwise};
use robglm::{Design, ErrorKind, Fitter, Goal, Search, Selection, Selector};

use crate::common::*;

fn possum(selector: Selector) -> Selection {
    selector.select(&design("possum", "Diversity ~ .")).unwrap()
}

fn cautious() -> Selector {
    Selector::new(Poisson).goal(Goal::Cautious)
}

fn by_bic() -> Selector {
    Selector::new(Poisson).criterion(Bic)
}

fn wide(rows: usize, columns: usize) -> Design {
    let random = &mut random(1);
    let x: Vec<Vec<f64>> = (0..columns).map(|_| normals(random, rows)).collect();
    design_of(
        &normals(random, rows)
            .iter()
            .enumerate()
            .map(|(i, noise)| 4.0 * x[2][i] - 3.0 * x[columns - 1][i] + 0.5 * noise)
            .collect::<Vec<_>>(),
        &x,
    )
}

#[test]
fn coefficients_have_the_names_and_order_of_r() {
    let rows = (0..48).map(|i| {
        format!(
            "{},{},{},{},{}\n",
            i * 7 % 11,
            i * i % 13,
            ["b", "a", "C"][i % 3],
            ["u", "v"][i / 3 % 2],
            [10, 9][i / 24]
        )
    });
    let table = parse(&format!("y,x,f,g,my n\n{}", rows.collect::<String>()));
    for (formula, names) in [
        ("y ~ . - g", "(Intercept) x fa fb `my n`"),
        ("y ~ f:x + x", "(Intercept) x fa:x fb:x"),
        ("y ~ f:x", "(Intercept) fC:x fa:x fb:x"),
        ("y ~ 0 + x + f + g", "x fC fa fb gv"),
        ("y ~ f * g - 1", "fC fa fb gv fa:gv fb:gv"),
        ("y ~ (x + f + g)^2 - f:g", "(Intercept) x fa fb gv x:fa x:fb x:gv"),
        ("y ~ g / x", "(Intercept) gv gu:x gv:x"),
        (
            "y ~ factor(`my n`) + I(x^2/2-1) + sqrt(x+1)",
            "(Intercept) factor(`my n`)10 I(x^2/2 - 1) sqrt(x + 1)",
        ),
        ("log(y + 1) ~ I(x > 3)", "(Intercept) I(x > 3)TRUE"),
    ] {
        let fit = Fitter::new(Gaussian)
            .estimator(estimator("ml"))
            .fit(&Design::from_formula(&table, formula).unwrap())
            .unwrap();
        assert_eq!(
            fit.coefficients().iter().map(|c| c.name.as_str()).collect::<Vec<_>>().join(" "),
            names
        );
    }
}

#[test]
fn a_faulty_formula_is_pointed_at() {
    let deep = format!("Diversity ~ {}Stags", "(".repeat(5000));
    for (formula, words) in [
        ("Diversity ~ Stags + + * Bark", &["character 23", "\n                        ^"][..]),
        ("Diversity ~ Stgas", &["`Stgas`", "did you mean `Stags`"]),
        ("Diversity ~ lgo(Stags)", &["did you mean `log`"]),
        ("Diversity ~ (Stags", &["expected `)`"]),
        ("Diversity ~ Stags^2", &["I(Stags^2)"]),
        ("Diversity ~ . - Stgas", &["`Stgas`"]),
        ("Diversity ~ log(Stags)", &["line", "column `Stags`", "infinite"]),
        ("Diversity ~ sqrt(aspect)", &["line 2", "not a number"]),
        ("Stags + Bark", &["`~`"]),
        (&deep, &["limit of 100"]),
    ] {
        assert_mentions(Design::from_formula(&table("possum"), formula).unwrap_err(), words);
    }
    assert_eq!(
        Design::from_formula(&table("boston"), "medv ~ .^13").unwrap_err().kind(),
        ErrorKind::Limit
    );
}

#[test]
fn every_search_gives_a_model_the_same_score() {
    let all = possum(cautious());
    assert_eq!(all.models_scored(), 256);
    for (search, scored) in
        [(Box::<dyn Search>::from(Backward), 37), (Forward.into(), 37), (Stepwise.into(), 22)]
    {
        let some = possum(cautious().search(search));
        assert_eq!(some.models_scored(), scored);
        assert!(some.models().iter().all(|model| all.models().contains(model)));
    }
}

#[test]
fn kept_terms_sizes_names_and_hierarchy_limit_the_models() {
    let limited = possum(by_bic().keep("aspect").max_terms(2));
    assert!(
        limited.models().len() == 8
            && limited.models().iter().all(|model| model.terms.contains(&"aspect".to_owned()))
    );
    assert_eq!(possum(by_bic().search(Backward).max_terms(1)).selected().len(), 1);
    assert_eq!(
        possum(by_bic().model("Habitat + Stags").model("1")).selected(),
        ["Stags", "Habitat"]
    );
    let crossed = design("possum", "Diversity ~ Stags * Habitat * Bark");
    assert_eq!(
        [true, false].map(|hierarchy| by_bic()
            .hierarchy(hierarchy)
            .select(&crossed)
            .unwrap()
            .models_scored()),
        [19, 128]
    );
    assert_eq!(
        by_bic().keep("Habitat:Stags").max_terms(3).select(&crossed).unwrap().selected(),
        ["Stags", "Habitat", "Stags:Habitat"]
    );
    assert_mentions(by_bic().keep("Stag").select(&crossed).unwrap_err(), &["did you mean `Stags`"]);
}

#[test]
fn without_an_intercept_a_models_first_factor_has_every_level() {
    let all = Selector::new(Poisson)
        .select(&design("possum", "Diversity ~ 0 + Stags + Habitat"))
        .unwrap();
    assert_eq!(all.models().iter().map(|model| model.rank).min(), Some(0));
    let alone = by_bic()
        .model("aspect")
        .select(&design("possum", "Diversity ~ 0 + eucalyptus + aspect"))
        .unwrap();
    assert_close(
        &[alone.models()[0].score],
        &[possum(by_bic().model("aspect")).models()[0].score],
        1e-10,
    );
}

#[test]
fn several_estimators_share_one_table_and_the_same_resamples() {
    let both =
        possum(Selector::new(Poisson).estimator(estimator("ml")).add_estimator(estimator("cr")));
    assert_eq!(both.models_scored(), 512);
    assert_eq!(
        both.models().iter().find(|model| model.estimator == "cr").unwrap().score,
        possum(cautious()).models()[0].score
    );
}

#[test]
fn more_than_64_terms_and_more_columns_than_rows() {
    let many = Selector::new(Gaussian)
        .criterion(Bic)
        .search(Backward)
        .max_terms(2)
        .select(&wide(200, 70))
        .unwrap();
    assert_eq!(many.selected(), ["x3", "x70"]);
    assert_eq!(
        Selector::new(Gaussian)
            .criterion(Bic)
            .search(Exhaustive)
            .select(&wide(200, 70))
            .unwrap_err()
            .kind(),
        ErrorKind::Limit
    );
    for selector in [
        Selector::new(Gaussian).criterion(CrossValidation::default().repeats(5)),
        Selector::new(Gaussian).criterion(Bootstrap632::default().replicates(30)),
    ] {
        assert_eq!(selector.max_terms(2).select(&wide(40, 50)).unwrap().selected(), ["x3", "x50"]);
    }
    assert_mentions(
        Selector::new(Gaussian).goal(Goal::Cautious).select(&wide(40, 50)).unwrap_err(),
        &["fewer rows than coefficients", "`cv`"],
    );
}

#[test]
fn a_pairing_that_makes_no_sense_names_what_would_work() {
    let refusal =
        |selector: Selector| selector.select(&design("possum", "Diversity ~ .")).unwrap_err();
    assert_mentions(refusal(Selector::new(Poisson).criterion(Raic)), &["linear", "bootstrap"]);
    assert_mentions(
        refusal(Selector::new(Poisson).estimator(estimator("mm"))),
        &["linear", "`cr`"],
    );
    assert_mentions(refusal(Selector::new(Poisson).estimator(estimator("by"))), &["binomial"]);
    assert_mentions(refusal(by_bic().estimator(estimator("cr"))), &["`ml`"]);
    assert_mentions(
        refusal(Selector::new(Gaussian).criterion(Rfpe).estimator(estimator("huber"))),
        &["`mm`"],
    );
}

#[test]
fn a_search_of_ones_own_is_held_to_the_rules() {
    #[derive(Debug)]
    struct Fixed(Vec<usize>);
    impl Search for Fixed {
        fn name(&self) -> &str {
            "fixed"
        }
        fn run(&self, space: &mut Space<'_>) -> robglm::Result<()> {
            space.score(std::slice::from_ref(&self.0)).map(drop)
        }
    }
    assert_eq!(possum(by_bic().search(Fixed(vec![0, 7]))).selected(), ["Shrubs", "aspect"]);
    assert!(by_bic().search(Fixed(vec![99])).select(&design("possum", "Diversity ~ .")).is_err());
}

#[test]
fn a_progress_hook_can_cancel() {
    let selector = by_bic().on_progress(|progress| {
        if progress.scored < 10 { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
    });
    assert_eq!(
        selector.select(&design("possum", "Diversity ~ .")).unwrap_err().kind(),
        ErrorKind::Cancelled
    );
}

#[test]
fn a_near_tie_names_the_rival_and_stability_counts_choices() {
    let close = |replicates| {
        possum(
            Selector::new(Poisson)
                .criterion(Bootstrap::default().replicates(replicates))
                .model("Stags + Habitat")
                .model("Stags + Bark + Habitat"),
        )
    };
    assert_mentions(warning(close(10).warnings(), "near_tie"), &["Habitat"]);
    assert_eq!(warning(close(20_000).warnings(), "near_tie"), "");

    let selection = Selector::new(Gaussian).stability(20).select(&wide(100, 4)).unwrap();
    let stability = selection.stability().unwrap();
    assert!(
        stability.inclusion.iter().all(|(term, share)| if term == "x3" || term == "x4" {
            *share == 1.0
        } else {
            *share < 0.6
        }),
        "{selection}"
    );
    assert_close(&[stability.models.iter().map(|model| model.frequency).sum()], &[1.0], 1e-12);
}

#[test]
fn every_model_has_the_columns_of_its_own_formula() {
    let selector = by_bic().top(100);
    let terms = "Stags:eucalyptus + Stags:aspect + Stags:aspect:Bark";
    for model in
        selector.select(&design("possum", &format!("Diversity ~ {terms}"))).unwrap().models()
    {
        let formula =
            format!("Diversity ~ {}", [&["1".to_owned()], &model.terms[..]].concat().join(" + "));
        let fit = robglm::Fitter::new(Poisson).fit(&design("possum", &formula)).unwrap();
        assert_eq!(
            fit.coefficients().iter().filter_map(|c| c.estimate).count(),
            model.rank,
            "{formula}"
        );
    }
}

/// An independent program gives .305.
#[test]
fn the_robust_632_trims_once_over_the_rows() {
    let selection = select_with(&table("hbk"), "Y ~ .", "criterion=632 trim=0.15 models=X2");
    assert_close(&[selection.models()[0].score], &[0.305], 0.005);
}

#[test]
fn the_papers_constants_are_options_whose_defaults_are_theirs() {
    let score = |options: &str| {
        select_with(&table("stackloss"), "stack.loss ~ .", &format!("{options} models=Air.Flow"))
            .models()[0]
            .score
    };
    for (criterion, usual, stricter) in [
        ("out-of-bag", "loss_cap=2", "loss_cap=4"),
        ("sc-invariant", "sc_delta=0.01", "sc_delta=0.001"),
    ] {
        let [plain, same, higher] =
            ["", usual, stricter].map(|option| score(&format!("criterion={criterion} {option}")));
        assert!(plain == same && higher > same, "{criterion}: {plain}, {same}, {higher}");
    }
    let refusal = try_select(&table("stackloss"), "stack.loss ~ .", "goal=explain loss_cap=3");
    assert_mentions(refusal.unwrap_err(), &["loss_cap"]);
    let x_weights = |tuning: f64| {
        let fit = fit_with(
            &table("stars"),
            "log.light ~ .",
            &format!("estimator=huber x_weights=least-favourable tuning={tuning}"),
        );
        fit.diagnostics().iter().map(|row| row.x_weight).sum::<f64>()
    };
    // A wider corner makes the information greater, and so the rows' distances less.
    assert!(x_weights(2.5) > x_weights(1.345));
}
