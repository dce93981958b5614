//! Missing predictors that are filled in.

use robglm::{EffectOptions, Model, Table};
use serde::Deserialize;

use crate::common::*;

/// y = 5 + x1 + x2/2, with x1 missing wherever y is high, in most of those rows.
fn with_holes(seed: u64, rows: usize) -> (Vec<f64>, Vec<Vec<f64>>) {
    let (y, mut x) = simulate("gaussian", seed, rows, 5.0, &[1.0, 0.5, 0.0]);
    (0..rows).filter(|&row| y[row] > 5.0 && row % 4 > 0).for_each(|row| x[0][row] = f64::NAN);
    (y, x)
}

#[test]
fn estimates_are_those_of_mice_within_the_spread_of_its_imputations() {
    #[derive(Deserialize)]
    struct Case {
        data: String,
        formula: String,
        estimates: Vec<f64>,
        std_errors: Vec<f64>,
        between: Vec<f64>,
    }
    for case in reference::<Vec<Case>>("mice.json") {
        let fit = fit_with(
            &table(&case.data),
            &case.formula,
            "estimator=ml missing=impute imputations=100",
        );
        for (k, (estimate, error)) in estimates(&fit).into_iter().zip(std_errors(&fit)).enumerate()
        {
            assert!((estimate - case.estimates[k]).abs() < case.between[k], "{k}: {fit}");
            assert_close(&[error / case.std_errors[k]], &[1.0], 0.1);
        }
    }
}

#[test]
fn holes_that_depend_on_the_response_bias_the_complete_rows_and_not_the_pooled_fit() {
    let (y, x) = with_holes(1, 4000);
    let fit =
        |options: &str| fit_with(&table_of(&y, &x), "y ~ .", &format!("estimator=ml {options}"));
    let (dropped, pooled) = (fit(""), fit("missing=impute"));
    assert!(estimate(&dropped, "(Intercept)") < 4.8);
    assert_mentions(warning(dropped.warnings(), "rows_dropped"), &["`x1`", "impute"]);
    assert_close(&estimates(&pooled), &[5.0, 1.0, 0.5, 0.0], 0.06);
    assert_eq!(pooled.imputed(), [("x1", x[0].iter().filter(|x| x.is_nan()).count())]);
    assert_eq!(pooled.log_likelihood(), None);
}

#[test]
fn complete_data_give_the_plain_fit() {
    let fit =
        |options: &str| fit_with(&table("quine"), "Days ~ .", &format!("family=poisson {options}"));
    assert_eq!(fit("missing=impute").coefficients(), fit("").coefficients());
}

#[test]
fn gross_values_do_not_spread_and_only_their_own_rows_go() {
    let (mut y, mut x) = with_holes(2, 600);
    let fit = |y: &[f64], x: &[Vec<f64>]| {
        fit_with(&table_of(y, x), "y ~ .", "estimator=triage missing=impute")
    };
    let sound = fit(&y, &x);
    assert!(sound.set_aside().is_empty());
    x[0][..15].fill(300.0);
    y[15..30].iter_mut().for_each(|y| *y += 100.0);
    let damaged = fit(&y, &x);
    assert_eq!(rows_set_aside(&damaged), Vec::from_iter(1..=30));
    assert_close(&estimates(&damaged), &estimates(&sound), 0.06);
}

#[test]
fn no_row_goes_for_a_fill_that_the_imputation_model_got_wrong() {
    // A straight line cannot tell x from x², so half of the fills explain nothing of their responses.
    let (noise, mut x) = simulate("gaussian", 3, 400, 0.0, &[0.0]);
    let y: Vec<f64> =
        x[0].iter().zip(noise).map(|(x, noise)| x.clamp(-1.5, 1.5).powi(2) + 0.2 * noise).collect();
    x[0].iter_mut()
        .enumerate()
        .for_each(|(row, x)| *x = if row % 20 == 0 { f64::NAN } else { x.clamp(-1.5, 1.5) });
    let fit = fit_with(&table_of(&y, &x), "y ~ x1 + I(x1^2)", "estimator=triage missing=impute");
    assert_eq!(rows_set_aside(&fit), [0; 0]);
}

#[test]
fn factors_and_dates_are_filled_before_terms_are_formed() {
    let (noise, _) = simulate("gaussian", 4, 300, 0.0, &[]);
    let line = |row: usize| {
        let (level, day) = (row % 3, 1 + row * 7 % 28);
        let y = [0.0, 6.0, 3.0][level] + 0.05 * day as f64 + 0.3 * noise[row];
        let group = if row.is_multiple_of(7) { "" } else { ["a", "b", "c"][level] };
        let date = if row.is_multiple_of(11) { String::new() } else { format!("2020-03-{day:02}") };
        format!("{y},{group},{date}\n")
    };
    let data = parse(&format!("y,g,day\n{}", String::from_iter((0..300).map(line))));
    let fit = fit_with(&data, "y ~ g + as.Date(day)", "estimator=ml missing=impute");
    assert_eq!(fit.imputed(), [("day", 28), ("g", 43)]);
    assert_close(
        &[estimate(&fit, "gb"), estimate(&fit, "gc"), 20.0 * estimate(&fit, "as.Date(day)")],
        &[6.0, 3.0, 1.0],
        0.15,
    );
}

#[test]
fn a_selection_pools_one_answer_on_any_number_of_threads() {
    let (y, x) = with_holes(5, 300);
    let on = |threads| {
        let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap();
        pool.install(|| {
            select_with(
                &table_of(&y, &x),
                "y ~ .",
                "goal=explain missing=impute validate=3 stability=3",
            )
        })
    };
    let selection = on(1);
    assert_eq!(selection.selected(), ["x1", "x2"]);
    assert_eq!(selection.validation().unwrap().measures.n, 300);
    assert_eq!(serde_json::to_string(&selection).unwrap(), serde_json::to_string(&on(3)).unwrap());
    let settings = robglm::Spec::from_settings(&selection.best().settings()).unwrap();
    let again = robglm::Job::new().fit(&settings, robglm::Input::Table(table_of(&y, &x))).unwrap();
    assert_eq!(estimates(&again), estimates(selection.best()));
}

#[test]
fn a_row_with_a_hole_is_predicted_as_by_the_model_without_that_term() {
    let data = table("boston");
    let model =
        fit_with(&data, "medv ~ rm + lstat + factor(rad)", "estimator=ml missing=impute").model();
    let model = Model::from_json(&model.to_json()).unwrap();
    for (lost, rest) in [("lstat", "rm + factor(rad)"), ("rad", "rm + lstat")] {
        let column = |table: Table, name: &str| {
            let values = data
                .numbers(name)
                .unwrap()
                .iter()
                .map(|&value| if name == lost { f64::NAN } else { value });
            table.with_numbers(name, values).unwrap()
        };
        let new = ["rm", "lstat", "rad"].into_iter().fold(Table::new(), column);
        let smaller = fit_with(&data, &format!("medv ~ {rest}"), "estimator=ml").model();
        assert_close(&means(&model, &new), &means(&smaller, &data), 1e-8);
        let predictions = model.predict(&new).unwrap();
        assert!(predictions.rows.iter().all(|row| row.unwrap().is_outside));
        assert_mentions(warning(&predictions.warnings, "filled"), &["rows 1, 2"]);
        assert_mentions(
            model.effects(&new, &EffectOptions::default()).unwrap_err(),
            &["no value at all"],
        );
    }
}

#[test]
fn what_cannot_be_imputed_is_refused_with_the_cause() {
    let data = parse("y,x,empty,w\n1,1,,1\n2,,,2\n4,3,,1\n3,4,,1\n");
    let refusal = |formula, options: &str| {
        try_fit(&data, formula, &format!("missing=impute {options}")).unwrap_err()
    };
    assert_mentions(refusal("y ~ x + empty", ""), &["`empty`", "no value at all"]);
    assert_mentions(refusal("y ~ x", "weights=w"), &["frequency weight"]);
    assert_mentions(refusal("y ~ x", "imputations=1"), &["from 2"]);
    assert_mentions(
        try_select(&data, "y ~ x", "missing=impute goal=cautious").unwrap_err(),
        &["imputations", "explain"],
    );
}

#[test]
fn a_real_group_far_from_the_rest_fills_its_own_holes() {
    let (noise, mut x) = simulate("gaussian", 6, 600, 0.0, &[0.0]);
    x[0][..30].iter_mut().for_each(|x| *x += 30.0);
    let y: Vec<f64> = x[0].iter().zip(noise).map(|(x, noise)| x + noise).collect();
    x[0].iter_mut().step_by(3).for_each(|x| *x = f64::NAN);
    let fit = fit_with(&table_of(&y, &x), "y ~ x1", "estimator=triage missing=impute");
    assert_eq!(rows_set_aside(&fit), [0; 0]);
    assert_close(&[estimates(&fit), vec![fit.scale()]].concat(), &[0.0, 1.0, 1.0], 0.1);
}

#[test]
fn a_step_in_a_column_does_not_stand_for_the_column() {
    let (y, x) = with_holes(7, 300);
    let fit =
        |formula| estimates(&fit_with(&table_of(&y, &x), formula, "estimator=ml missing=impute"));
    assert_close(&fit("y ~ x1 + as.numeric(x1 > 0)"), &fit("y ~ x1 + I(x1 > 0)"), 1e-9);
}

#[test]
fn a_total_stays_aliased_with_its_parts() {
    let (y, mut x) = with_holes(8, 300);
    x[2] = x[0].iter().zip(&x[1]).map(|(a, b)| a + 2.0 * b).collect();
    let fit = fit_with(&table_of(&y, &x), "y ~ .", "estimator=ml missing=impute");
    assert_mentions(warning(fit.warnings(), "aliased"), &["`x3`"]);
    assert_close(&estimates(&fit), &[5.0, 1.0, 0.5], 0.2);
}

#[test]
fn a_goal_imputes_where_dropping_would_lose_over_a_twentieth_of_the_rows() {
    let (y, whole) = simulate("gaussian", 9, 400, 5.0, &[1.0, 0.0]);
    let rows_used = |holes: usize, options: &str| {
        let mut x = whole.clone();
        x[1][..holes].fill(f64::NAN);
        let data = table_of(&y, &x).with_numbers("w", vec![1; 400]).unwrap();
        let chosen = select_with(&data, "y ~ x1 + x2", options);
        let is_told = chosen.warnings().iter().any(|warning| warning.code == "imputed");
        (chosen.best().design().row_count(), is_told)
    };
    assert_eq!(rows_used(20, ""), (380, false));
    for options in ["", "goal=predict", "validate=2", "missing=auto"] {
        assert_eq!(rows_used(21, options), (400, true), "{options}");
    }
    for options in ["missing=drop", "weights=w"] {
        assert_eq!(rows_used(21, options), (379, false), "{options}");
    }
    let (y, x) = with_holes(9, 200);
    assert!(fit_with(&table_of(&y, &x), "y ~ .", "").imputed().is_empty());
    let cautious = select_with(&table_of(&y, &x), "y ~ .", "goal=cautious replicates=20");
    assert!(cautious.best().imputed().is_empty());
}

#[test]
fn fills_follow_products_and_curves() {
    let (noise, mut x) = simulate("gaussian", 10, 3000, 0.0, &[0.0, 0.0]);
    let y = Vec::from_iter(
        (0..3000).map(|row| x[0][row] * (1.0 + x[1][row] + 0.5 * x[0][row]) + noise[row]),
    );
    x[0].iter_mut().step_by(3).for_each(|x| *x = f64::NAN);
    let fit = fit_with(
        &table_of(&y, &x),
        "y ~ x1 * x2 + I(x1^2)",
        "estimator=ml missing=impute imputations=5",
    );
    assert_close(
        &["x1", "x1:x2", "I(x1^2)"].map(|name| estimate(&fit, name)),
        &[1.0, 1.0, 0.5],
        0.05,
    );
}

#[test]
fn a_trait_of_a_cluster_is_filled_from_the_clusters_other_rows() {
    let (noise, x) = simulate("gaussian", 11, 300, 0.0, &[0.0]);
    let traits = Vec::from_iter((0..300).map(|row| x[0][row / 6]));
    let y = Vec::from_iter(traits.iter().zip(noise).map(|(x, noise)| x + noise));
    let fit = |x: Vec<f64>| {
        let data = table_of(&y, &[x]).with_numbers("id", (0..300).map(|row| row / 6)).unwrap();
        estimates(&fit_with(&data, "y ~ x1", "estimator=ml missing=impute cluster=id"))
    };
    let holed = (0..300).map(|row| if row % 3 == 1 { f64::NAN } else { traits[row] }).collect();
    assert_close(&fit(holed), &fit(traits), 1e-9);
}

#[test]
fn a_pooled_test_of_a_useless_factor_keeps_its_level() {
    let is_rejected = |&seed: &u64| {
        let (y, x) = simulate("gaussian", seed, 200, 0.0, &[0.0]);
        let levels =
            (0..200).map(|row| if x[0][row] > 0.25 { f64::NAN } else { (row % 12) as f64 });
        let fit = fit_with(
            &table_of(&y, &[levels.collect()]),
            "y ~ factor(x1)",
            "estimator=ml missing=impute",
        );
        fit.term_tests()[0].p_value < Some(0.05)
    };
    assert!((0..120).filter(is_rejected).count() <= 11);
}

#[test]
fn is_na_sees_the_holes_and_the_order_of_tied_rows_changes_nothing() {
    let (mut y, mut x) = simulate("poisson", 12, 400, 2.0, &[0.3, 0.3]);
    for row in (0..400).step_by(4) {
        (x[0][row], y[row]) = (f64::NAN, y[row] + 5.0);
    }
    let fit = |y: &[f64], x: &[Vec<f64>]| {
        fit_with(
            &table_of(y, x),
            "y ~ x1 * x2 + is.na(x1)",
            "family=poisson missing=impute imputations=3",
        )
    };
    let forwards = fit(&y, &x);
    assert!(estimate(&forwards, "is.na(x1)TRUE") > 1.0);
    y.reverse();
    x.iter_mut().for_each(|column| column.reverse());
    assert_close(&estimates(&fit(&y, &x)), &estimates(&forwards), 1e-7);
}

#[test]
fn a_fragile_term_names_each_imputed_row_once() {
    let (mut y, mut x) = simulate("gaussian", 13, 80, 0.0, &[1.0, 0.0]);
    for row in 0..3 {
        (y[row], x[1][row]) = (y[row] + 4.0, 4.0);
    }
    x[0].iter_mut().step_by(2).for_each(|x| *x = f64::NAN);
    let chosen = select_with(&table_of(&y, &x), "y ~ .", "estimator=ml goal=explain");
    let named = warning(chosen.warnings(), "fragile_term").split("check rows ").nth(1).unwrap();
    assert_eq!(named.split(", ").filter(|&row| row == "1").count(), 1, "{named}");
}
