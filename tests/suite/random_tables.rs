//! Small random tables with any family give a result or an error, never a panic or a NaN.

use rand::RngExt;
use rand::seq::IndexedRandom;
use rayon::prelude::*;
use robglm::families::link_named;
use robglm::{Design, Fitter, Selection, Selector, XWeights};

use crate::common::*;

/// Returns how many fits there were.
fn try_table(seed: u64) -> usize {
    let random = &mut random(seed);
    let glm = *[
        "gaussian",
        "poisson",
        "binomial",
        "gamma",
        "negative-binomial",
        "quasi-poisson",
        "quasi-binomial",
    ]
    .choose(random)
    .unwrap();
    let rows = random.random_range(1..25);
    let mut column = |response: bool| {
        let (kind, unit) =
            (random.random_range(0..5), *[1.0, 1.0, 1.0, 1e-9, 1e9, 1e90].choose(random).unwrap());
        let values = normals(random, rows)
            .into_iter()
            .map(|z| unit * [z, f64::from(z > 1.0), z.round(), (5.0 * z).exp(), 1.0][kind]);
        let valid = |value: f64| match glm {
            "binomial" => f64::from(value > 0.0),
            "quasi-binomial" => value.abs().min(1.0),
            "gamma" => value.abs().max(1e-3),
            "gaussian" => value,
            _ => value.abs().round().min(1e12),
        };
        values.map(|value| if response { valid(value) } else { value }).collect::<Vec<f64>>()
    };
    let table = table_of(&column(true), &[column(false), column(false)]);
    let formula =
        *["y ~ .", "y ~ .", "y ~ 0 + .", "y ~ x1 * x2", "y ~ factor(x1)", "y ~ x1 + offset(x2)"]
            .choose(random)
            .unwrap();
    let Ok(design) = Design::from_formula(&table, formula) else { return 0 };
    let link = ["identity", "log", "sqrt", "inverse", "logit", "probit", "cloglog", "cauchit"]
        .get(random.random_range(0..20));
    let glm = link.map_or(family(glm), |link| family(glm).with_link(link_named(link).unwrap()));
    let names: &[&str] = if glm.is_linear() {
        &["mm", "huber", "ml", "cr"]
    } else if glm.family().name() == "binomial" {
        &["ml", "cr", "by"]
    } else {
        &["ml", "cr"]
    };
    let x_weights = *[
        XWeights::None,
        XWeights::None,
        XWeights::Screen,
        XWeights::Hat,
        XWeights::RobustDistance,
        XWeights::Normal,
        XWeights::Leverage,
    ]
    .choose(random)
    .unwrap();
    let mut criteria = all_criteria(glm.is_linear());
    let selection = Selector::new(glm.clone())
        .criterion(criteria.swap_remove(random.random_range(0..criteria.len())))
        .select(&design);
    let fit = Fitter::new(glm)
        .estimator(estimator(names.choose(random).unwrap()))
        .x_weights(x_weights)
        .fit(&design);
    assert!(
        selection
            .iter()
            .flat_map(Selection::models)
            .all(|model| model.score.is_finite() && model.mc_error.is_finite()),
        "seed {seed}"
    );
    for fit in fit.iter().chain(selection.iter().map(Selection::best)) {
        let rows = fit.diagnostics().into_iter().flat_map(|row| {
            [
                row.fitted,
                row.pearson_residual,
                row.deviance_residual,
                row.robustness_weight,
                row.x_weight,
                row.leverage,
            ]
        });
        let figures: Vec<f64> =
            rows.chain(estimates(fit)).chain([fit.deviance(), fit.scale()]).collect();
        assert!(figures.iter().all(|figure| !figure.is_nan()), "seed {seed}: {fit:?}");
        assert!(fit.converged() || !fit.warnings().is_empty(), "seed {seed}");
        robglm::Model::from_json(&fit.model().to_json())
            .and_then(|model| model.predict(&table))
            .unwrap_or_else(|error| panic!("seed {seed}: {error} {fit}"));
    }
    #[cfg(feature = "plots")]
    for selection in selection.iter().filter(|_| seed.is_multiple_of(5)) {
        assert!(
            !robglm::report::Report::of_selection(selection).html().unwrap().contains("NaN"),
            "seed {seed}"
        );
    }
    fit.iter().count() + selection.iter().count()
}

#[test]
fn no_small_random_table_gives_a_panic_or_a_nan() {
    let cases = std::env::var("ROBGLM_RANDOM_TABLES").map_or(600, |count| count.parse().unwrap());
    let attempt = |seed| std::panic::catch_unwind(|| try_table(seed)).map_err(|_| seed);
    let outcomes: Vec<Result<usize, u64>> = (0..cases).into_par_iter().map(attempt).collect();
    assert_eq!(outcomes.iter().filter_map(|outcome| outcome.err()).collect::<Vec<u64>>(), [0; 0]);
    assert!(outcomes.into_iter().flatten().sum::<usize>() as u64 > cases);
}
