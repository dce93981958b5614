//! Data that are skewed, sparse, curved or overdispersed, but not damaged. Triage keeps their rows.

use robglm::{Fit, Table};

use crate::common::*;
use crate::random::Random;

const RUNS: u64 = 10;

fn draws(rows: usize, draw: impl FnMut(usize) -> f64) -> Vec<f64> {
    (0..rows).map(draw).collect()
}

fn coin(random: &mut Random, log_odds: f64) -> f64 {
    f64::from(random.uniform() * (1.0 + (-log_odds).exp()) < 1.0)
}

/// Fits ten data sets, of which at most two may lose a row, and returns the fits that lost none.
#[track_caller]
fn keeps_the_rows(formula: &str, options: &str, data: impl Fn(&mut Random) -> Table) -> Vec<Fit> {
    let options = format!("{options} estimator=triage");
    let fit = |run| fit_with(&data(&mut Random::new("sound", run)), formula, &options);
    let whole: Vec<Fit> = (0..RUNS).map(fit).filter(|fit| fit.set_aside().is_empty()).collect();
    assert!(whole.len() >= 8, "only {} kept every row", whole.len());
    whole
}

#[test]
fn rare_deaths_in_short_exposures() {
    let data = |random: &mut Random| {
        let band = draws(60_000, |row| (row % 10) as f64);
        let years = draws(60_000, |row| if row % 7 == 0 { random.uniform() + 0.003 } else { 1.0 });
        let y = draws(60_000, |row| random.poisson(years[row] * (0.6 * band[row] - 8.0).exp()));
        table_of(&y, &[band, years])
    };
    keeps_the_rows("y ~ factor(x1) + offset(log(x2))", "family=poisson", data);
}

#[test]
fn a_marker_whose_logarithm_matters_is_named_as_curved() {
    let fits = keeps_the_rows("y ~ .", "family=binomial", |random| {
        let marker = draws(3000, |_| (0.8 * random.normal()).exp());
        let y = draws(3000, |row| coin(random, 1.5 * marker[row].ln() - 2.0));
        table_of(&y, &[marker, draws(3000, |_| random.normal())])
    });
    fits.iter().for_each(|fit| assert_mentions(warning(fit.warnings(), "curvature"), &["`x1`"]));
}

#[test]
fn a_missing_square() {
    keeps_the_rows("y ~ .", "", |random| {
        let x = draws(500, |_| random.normal());
        table_of(&draws(500, |row| x[row] + 0.8 * x[row] * x[row] + random.normal()), &[x])
    });
}

#[test]
fn a_spread_that_grows() {
    keeps_the_rows("y ~ .", "", |random| {
        let x = draws(500, |_| random.normal());
        table_of(&draws(500, |row| 2.0 * x[row] + (0.5 * x[row]).exp() * random.normal()), &[x])
    });
}

#[test]
fn chicks_that_agree_with_their_brood() {
    keeps_the_rows("y ~ x1", "family=negative-binomial cluster=x2", |random| {
        let (x, effects) = (draws(400, |_| random.normal()), draws(100, |_| 1.3 * random.normal()));
        let y = draws(400, |row| random.poisson((0.5 + 0.5 * x[row] + effects[row / 4]).exp()));
        table_of(&y, &[x, draws(400, |row| (row / 4) as f64)])
    });
}

#[test]
fn a_log_income_of_zero_that_many_share_is_fitted_apart_as_one_group() {
    let random = &mut Random::new("sound", 0);
    let income = draws(5000, |row| if row % 35 == 0 { 0.0 } else { 9.0 + 0.6 * random.normal() });
    let y = draws(5000, |row| random.poisson(if income[row] == 0.0 { 3.0 } else { 1.0 }));
    let fit = fit_with(&table_of(&y, &[income]), "y ~ .", "family=poisson");
    let groups = Vec::from_iter(fit.set_aside_groups().iter().map(|group| &group.description));
    assert_eq!(groups, ["143 rows with a low x1"]);
    assert_close(&means(&fit.model(), &parse("x1\n0\n9")), &[3.0, 1.0], 0.1);
}

#[test]
fn dose_groups_that_vary_more_than_binomial_ones() {
    keeps_the_rows("cbind(y, 150 - y) ~ x1", "family=binomial", |random| {
        let dose = draws(21, |row| row as f64 / 5.0 - 2.0);
        let y = draws(21, |row| {
            let log_odds = dose[row] + 0.7 * random.normal();
            (0..150).map(|_| coin(random, log_odds)).sum()
        });
        table_of(&y, &[dose])
    });
}

#[test]
fn means_at_the_edge_of_what_a_family_allows() {
    for (file, formula, options) in [
        ("log-binomial-edge.csv", "y ~ age + t + u", "family=binomial link=log estimator=triage"),
        ("zero-level.csv", "y ~ .", "family=poisson estimator=triage"),
    ] {
        assert_eq!(
            rows_set_aside(&fit_with(&hard_table(file), formula, options)),
            [0; 0],
            "{file}"
        );
    }
}

#[test]
fn an_unbroken_tail_of_costs_keeps_its_total() {
    for (family, share_with_a_cost) in [("gamma", 1.0), ("tweedie", 0.78)] {
        let mut random = Random::new(family, 1);
        let x = draws(3000, |_| random.normal());
        let y = draws(3000, |row| {
            let cost = (5.0 + 0.5 * x[row] + 1.8 * random.normal()).exp();
            cost * f64::from(random.uniform() < share_with_a_cost)
        });
        let data = table_of(&y, &[x]);
        let model = select_with(&data, "y ~ .", &format!("family={family} goal=predict")).model();
        assert_close(&[means(&model, &data).iter().sum()], &[y.iter().sum()], 0.1);
    }
}

#[test]
fn long_flights_whose_time_bears_their_distance_out() {
    keeps_the_rows("y ~ .", "", |random| {
        let is_long = |row: usize| row.is_multiple_of(12);
        let distance = draws(500, |row| random.normal() + if is_long(row) { 8.0 } else { 0.0 });
        let time = draws(500, |row| distance[row] + 0.5 * random.normal());
        let effect = |row: usize| if is_long(row) { 0.0 } else { 0.4 * distance[row] };
        let y = draws(500, |row| effect(row) + random.normal());
        table_of(&y, &[distance, time])
    });
}

#[test]
fn zeros_among_very_many_counts() {
    keeps_the_rows("y ~ .", "family=poisson", |random| {
        let x = draws(200_000, |_| random.normal());
        table_of(&draws(200_000, |row| random.poisson((0.5 + 0.7 * x[row]).exp())), &[x])
    });
}
