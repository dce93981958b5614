//! Intervals, flags and measures of predictions.

use robglm::families::{Family, Point, Poisson};
use robglm::{Interval, Model, PredictOptions, Table};

use crate::common::*;

fn flags(model: &Model, table: &Table) -> Vec<bool> {
    model.predict(table).unwrap().rows.iter().map(|row| row.unwrap().is_outside).collect()
}

fn observation_ends(model: &Model, table: &Table) -> Vec<[f64; 2]> {
    let found = model
        .predict_with(table, PredictOptions::default().interval(Interval::Observation))
        .unwrap();
    found.rows.iter().flatten().map(|row| [row.lower.unwrap(), row.upper.unwrap()]).collect()
}

#[test]
fn the_interval_of_an_observation_has_the_family_s_quantiles() {
    let fit = hard_fit("skewed-counts.csv", "y ~ 1", "family=negative-binomial estimator=ml");
    assert_eq!(observation_ends(&fit.model(), &parse("a\n1\n")), [[0.0, 616.0]]);

    // With so many rows the means are known, and the quantiles can be summed directly.
    let table = parse("y,x,n\n1,0,1e12\n1000,1,1e12\n");
    let model = fit_with(&table, "y ~ x", "family=poisson estimator=ml weights=n").model();
    let new = Table::new().with_numbers("x", (0..60).map(|k| f64::from(k) / 47.0)).unwrap();
    for (mean, ends) in means(&model, &new).into_iter().zip(observation_ends(&model, &new)) {
        let up_to = |y: f64| {
            (0..=y as i64)
                .map(|k| Poisson.log_density(k as f64, Point::new(mean)).exp())
                .sum::<f64>()
        };
        for (end, share) in ends.into_iter().zip([0.025, 0.975]) {
            assert!(
                up_to(end) > share - 1e-4 && up_to(end - 1.0) < share + 1e-4,
                "{mean}: {ends:?}"
            );
        }
    }
    // An exponential's quantiles are known too.
    let table = parse("y,n\n0.0000001,1e12\n1.9999999,1e12\n");
    let model = fit_with(&table, "y ~ 1", "family=gamma estimator=ml weights=n").model();
    assert_close(&observation_ends(&model, &table)[0], &[-0.975f64.ln(), -0.025f64.ln()], 1e-3);
}

#[test]
fn every_row_that_an_average_holds_is_flagged() {
    let model = select_with(&hard_table("trend.csv"), "y ~ t + a", "goal=predict").model();
    assert_eq!(flags(&model, &hard_table("trend-new.csv")), [false, true, true, true, true, true]);
}

#[test]
fn only_a_cell_that_was_never_seen_is_flagged() {
    let (data, formula) = (hard_table("empty-cell.csv"), "y ~ site * feed");
    for model in [
        fit_with(&data, formula, "estimator=ml").model(),
        select_with(&data, formula, "goal=predict").model(),
    ] {
        let loaded = Model::from_json(&model.to_json()).unwrap();
        assert_eq!(
            flags(&loaded, &hard_table("empty-cell-new.csv")),
            [false, false, false, true, false, false]
        );
    }
    let model =
        fit_with(&table("stars"), "log.light ~ log.Te + pmin(3 * log.Te - 1, 20)", "estimator=ml")
            .model();
    assert!(!flags(&model, &table("stars")).contains(&true));
}

#[test]
fn a_probability_that_rounds_to_one_keeps_its_deviance() {
    let data = hard_table("cloglog-evaluate.csv");
    let fit = fit_with(&data, "cbind(y, m - y) ~ a + b + f", "link=cloglog estimator=cr");
    let found = fit.model().evaluate(&data, PredictOptions::default()).unwrap();
    assert_close(&[found.deviance, fit.deviance()], &[2664.508; 2], 1e-6);
}

#[test]
fn no_exposure_predicts_no_events() {
    let model =
        hard_fit("zero-exposure.csv", "y ~ a + offset(log(t))", "family=poisson estimator=ml")
            .model();
    let new = hard_table("zero-exposure-new.csv");
    assert_close(&means(&model, &new), &[2.7757, 0.0, 5.5514], 1e-5);
    assert_eq!(observation_ends(&model, &new)[1], [0.0, 0.0]);
}

#[test]
fn a_coded_factor_and_its_interaction_fit_and_predict_as_their_cell_means() {
    let (y, _) = simulate("gaussian", 1, 600, 0.0, &[]);
    let table = table_of(
        &y,
        &[
            (0..600).map(|row| f64::from(row % 30)).collect(),
            (0..600).map(|row| f64::from(row / 30 % 2)).collect(),
        ],
    );
    let fit = fit_with(&table, "y ~ factor(x1) * factor(x2)", "estimator=ml");
    let cell_mean = |row: usize| y.iter().skip(row % 60).step_by(60).sum::<f64>() / 10.0;
    let found = fit.predict(&table).unwrap().rows;
    assert_close(&means(&fit.model(), &table), &(0..600).map(cell_mean).collect::<Vec<_>>(), 1e-9);
    let widths: Vec<f64> =
        found.iter().flatten().map(|row| row.upper.unwrap() - row.prediction).collect();
    assert_close(&widths, &[1.964367 * fit.scale() / 10f64.sqrt(); 600], 1e-6);
}

#[test]
fn a_row_has_one_prediction_and_flag_in_a_table_of_any_length() {
    let stars = Table::read(path("data/stars.csv")).unwrap();
    let model = fit_with(&stars, "log.light ~ log.Te", "").model();
    let values = [stars.numbers("log.Te").unwrap().to_vec(), vec![f64::NAN, 9.0]].concat();
    let predicted = |count: usize| {
        let new = Table::new().with_numbers("log.Te", values.iter().copied().cycle().take(count));
        let rows = model.predict(&new.unwrap()).unwrap().rows.into_iter();
        Vec::from_iter(rows.map(|row| row.map(|row| (row.prediction, row.lower, row.is_outside))))
    };
    let few = predicted(values.len());
    assert!(few.contains(&None) && few.iter().flatten().filter(|row| row.2).count() >= 5);
    assert_eq!(predicted(40_000), Vec::from_iter(few.into_iter().cycle().take(40_000)));
}
