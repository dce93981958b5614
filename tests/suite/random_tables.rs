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
        let kind = random.random_range(0..5);
        let unit = *[1.0, 1.0, 1.0, 1e-9, 1e9, 1e90].choose(random).unwrap();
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
    let by_default = Selector::new(glm.clone()).select(&design);
    let triaged = Fitter::new(glm.clone()).fit(&design);
    let fit = Fitter::new(glm)
        .estimator(estimator(names.choose(random).unwrap()))
        .x_weights(x_weights)
        .fit(&design);
    let selections = || selection.iter().chain(&by_default);
    assert!(
        selections()
            .flat_map(Selection::models)
            .all(|model| model.score.is_finite() && model.mc_error.is_finite()),
        "seed {seed}"
    );
    for fit in fit.iter().chain(&triaged).chain(selections().map(Selection::best)) {
        // The fit of the others may give a row that was set aside a mean that the family cannot have.
        let lost = rows_set_aside(fit);
        let rows =
            fit.diagnostics().into_iter().filter(|row| !lost.contains(&row.row)).flat_map(|row| {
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
    for selection in selections().filter(|_| seed.is_multiple_of(5)) {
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

#[test]
fn no_mangled_file_formula_or_model_gives_a_panic() {
    let random = &mut random(0);
    let mut mangled = |text: &str| {
        let mut bytes = text.as_bytes().to_vec();
        for _ in 0..random.random_range(1..5) {
            let place = random.random_range(0..bytes.len());
            let byte = *b"\"\n\r\t ,;|.-+*:^()`~019eE\xff\xc3".choose(random).unwrap();
            match random.random_range(0..3) {
                0 => bytes[place] = byte,
                1 => bytes.insert(place, byte),
                _ => drop(bytes.remove(place)),
            }
        }
        bytes
    };
    let files = [
        "y,a,f\n1,2.5,u\n2,NA,\"v\"\n0,1e3,u\n",
        "Title\n\n\"\";y;a\r\n1;1,5;1.234,5\r\n2;;2\r\n",
        "y  a\n1 2 3\n2 3 4\n",
        "y\n1,5\n2\n",
    ];
    let small = parse(files[0]);
    let insurance = parse("District,Group,Age,Holders\n1,<1l,<25,197\n");
    let saved: serde_json::Value =
        serde_json::from_slice(&std::fs::read(path("tests/models/version-1.json")).unwrap())
            .unwrap();
    let saved = saved.to_string();
    let mut accepted = [0; 3];
    for round in 0..60_000 {
        let read = robglm::Reader::new()
            .keep_empty_rows(round % 3 == 0)
            .read_from(&mangled(files[round % 4])[..]);
        accepted[0] +=
            usize::from(read.and_then(|table| Design::from_formula(&table, "y ~ .")).is_ok());
        let formula = mangled(
            ["cbind(y, 9-y) ~ (a+f)^2 - 1 + offset(log(a))", "y ~ factor(a):`f` + I(a^2/3 > 1)/."]
                [round % 2],
        );
        accepted[1] +=
            usize::from(Design::from_formula(&small, &String::from_utf8_lossy(&formula)).is_ok());
        if round % 10 == 0 {
            let model = robglm::Model::from_json(&String::from_utf8_lossy(&mangled(&saved)));
            accepted[2] += usize::from(model.and_then(|model| model.predict(&insurance)).is_ok());
        }
    }
    assert!(accepted.iter().all(|&count| count > 100), "{accepted:?}");
}
