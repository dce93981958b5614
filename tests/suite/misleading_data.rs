//! Data on which a robust method can go wrong in silence.

use robglm::Table;

use crate::common::*;

#[test]
fn a_few_large_cells_give_the_choice_of_the_same_data_ungrouped() {
    let cells = hard_table("few-cells.csv");
    for goal in ["cautious", "explain"] {
        for (formula, family) in [("cbind(s, f) ~ .", "binomial"), ("s ~ . - f", "poisson")] {
            let chosen = select_with(&cells, formula, &format!("family={family} goal={goal}"));
            assert_eq!(chosen.selected(), ["x1", "x2"], "{family} {goal}");
        }
    }
}

#[test]
fn grouped_and_ungrouped_outcomes_agree() {
    let text = std::fs::read_to_string(path("tests/hard-inputs/few-cells.csv")).unwrap();
    let mut rows = String::from("x1,x2,x3,y\n");
    for fields in text.lines().skip(1).map(|line| line.split(',').collect::<Vec<_>>()) {
        for (outcome, count) in [(1, fields[3]), (0, fields[4])] {
            rows +=
                &format!("{},{outcome}\n", fields[..3].join(",")).repeat(count.parse().unwrap());
        }
    }
    let grouped = select_with(&parse(&text), "cbind(s, f) ~ .", "goal=explain");
    let ungrouped = select_with(&parse(&rows), "y ~ .", "family=binomial goal=explain");
    assert_close(&estimates(grouped.best()), &estimates(ungrouped.best()), 1e-7);
}

/// Rare events, whose few contrary cases a bounded score can give up on.
#[test]
fn a_finite_maximum_likelihood_fit_means_a_finite_choice() {
    for seed in 0..12 {
        let (y, x) = simulate("binomial", seed, 80, 0.0, &[5.0, 3.0, 0.0]);
        let data = table_of(&y, &x);
        let classical = fit_with(&data, "y ~ .", "family=binomial estimator=ml");
        if classical.converged() && warning(classical.warnings(), "separation").is_empty() {
            let chosen = select_with(&data, "y ~ .", "family=binomial");
            let is_finite = estimates(chosen.best()).iter().all(|estimate| estimate.abs() < 100.0);
            assert!(chosen.best().converged() && is_finite, "seed {seed}: {}", chosen.best());
        }
    }
}

/// A skewed count of policies, and a rare purchase that grows likelier with it.
#[test]
fn the_screen_makes_no_effect() {
    let mut random = crate::random::Random::new("purchases", 1);
    let policies: Vec<f64> =
        (0..4000).map(|_| random.poisson(0.5) + random.poisson(0.01) * 3.0).collect();
    let chance = |policies: &f64| 0.04 + 0.03 * policies.min(3.0);
    let y: Vec<f64> =
        policies.iter().map(|policies| f64::from(random.uniform() < chance(policies))).collect();
    let data = table_of(&y, &[policies]);
    let chosen = select_with(&data, "y ~ .", "family=binomial");
    let classical = fit_with(&data, "y ~ .", "family=binomial estimator=ml");
    assert_close(&estimates(chosen.best()), &estimates(&classical), 0.15);
}

#[test]
fn bad_leverage_is_told_and_triage_mends_it() {
    let data = hard_table("bad-leverage.csv");
    let bent = fit_with(&data, "y ~ x1 + x2", "family=poisson estimator=cr");
    assert_mentions(warning(bent.warnings(), "bad_leverage"), &["4 rows", "triage"]);
    let mended = fit_with(&data, "y ~ x1 + x2", "family=poisson estimator=triage");
    assert_close(&[estimate(&bent, "x1"), estimate(&mended, "x1")], &[0.14, 0.5], 0.05);
}

#[test]
fn a_term_that_a_remote_cluster_supports_is_dropped_or_called_fragile() {
    let chosen =
        select_with(&hard_table("remote-cluster.csv"), "y ~ .", "family=binomial goal=explain");
    let is_chosen = chosen.selected().iter().any(|term| term == "x3");
    assert!(!is_chosen || warning(chosen.warnings(), "fragile_term").contains("x3"));
}

/// Strength that grows with the logarithm of a skewed age.
fn ageing() -> Table {
    let (noise, x) = simulate("gaussian", 1, 600, 0.0, &[1.0]);
    let age: Vec<f64> = (0..600)
        .map(|row| [3.0, 7.0, 14.0, 28.0, 28.0, 28.0, 28.0, 56.0, 90.0, 28.0][row % 10])
        .collect();
    let age: Vec<f64> = age
        .iter()
        .enumerate()
        .map(|(row, &age)| if row % 20 == 9 { 180.0 + (row % 3) as f64 * 90.0 } else { age })
        .collect();
    let y: Vec<f64> = noise.iter().zip(&age).map(|(noise, age)| 2.0 * age.ln() + noise).collect();
    table_of(&y, &x).with_numbers("age", age).unwrap()
}

#[test]
fn a_missing_logarithm_is_called_curvature() {
    for goal in ["cautious", "explain"] {
        let chosen = select_with(&ageing(), "y ~ .", &format!("goal={goal}"));
        assert_mentions(warning(chosen.warnings(), "curvature"), &["age", "log"]);
    }
}

#[test]
fn a_spline_competes_with_its_variable_and_keeps_the_old_rows() {
    let chosen = select_with(&ageing(), "y ~ . + ns(age, 4) + ns(x1, 4)", "goal=explain");
    assert_eq!(chosen.selected(), ["x1", "ns(age, 4)"]);
    assert!(chosen.best().set_aside().is_empty());
    assert_eq!(warning(chosen.warnings(), "aliased"), "");
}

#[test]
fn a_square_keeps_its_variable() {
    let (noise, x) = simulate("gaussian", 2, 200, 0.0, &[0.0]);
    let y: Vec<f64> = noise.iter().zip(&x[0]).map(|(noise, x)| noise + x * x).collect();
    assert_eq!(
        select_with(&table_of(&y, &x), "y ~ x1 + I(x1^2)", "goal=explain").selected(),
        ["x1", "I(x1^2)"]
    );
}

#[test]
fn a_fit_of_the_bulk_says_that_it_misses_the_total() {
    let (noise, x) = simulate("gaussian", 3, 2000, 0.0, &[0.5]);
    let costs: Vec<f64> = noise.iter().map(|noise| (1.5 * noise).exp()).collect();
    let data = table_of(&costs, &x);
    let fit = fit_with(&data, "y ~ .", "family=gamma estimator=cr");
    let totals = fit.totals().unwrap();
    assert_close(
        &[totals.fitted, totals.observed],
        &[means(&fit.model(), &data).iter().sum(), costs.iter().sum()],
        1e-9,
    );
    assert_mentions(warning(fit.warnings(), "biased_total"), &["ml"]);
    assert!(!warning(&fit.predict(&data).unwrap().warnings, "biased_total").is_empty());
    assert_eq!(warning(fit.classical().unwrap().warnings(), "biased_total"), "");
}

#[test]
fn an_interval_across_a_pole_is_unbounded() {
    let fit = fit_with(&hard_table("pole.csv"), "y ~ x", "link=inverse estimator=ml");
    let row = fit.predict(&parse("x\n33\n")).unwrap().rows[0].unwrap();
    let (lower, upper) = (row.lower.unwrap(), row.upper.unwrap());
    assert!(lower < row.prediction && row.prediction < upper && (upper - lower).is_infinite());
}

#[test]
fn an_inverse_link_reaches_the_deviance_of_glm() {
    let fit = fit_with(&table("leuk"), "time ~ log(wbc) + ag", "link=inverse estimator=ml");
    assert!(fit.converged() && (fit.deviance() - 33575.0).abs() < 1.0);
}

#[test]
fn a_level_of_one_row_is_no_surer_than_one_row() {
    let (y, x) = simulate("gaussian", 4, 60, 0.0, &[1.0]);
    let levels = (0..60).map(|row| if row == 0 { "single" } else { "many" });
    let fit = fit_with(&table_of(&y, &x).with_text("g", levels).unwrap(), "y ~ .", "estimator=mm");
    assert!(fit.coefficient("gsingle").unwrap().std_error.is_none_or(|error| error >= fit.scale()));
}

#[test]
fn the_t_quantile_holds_at_many_degrees_of_freedom() {
    let data = parse("y,w\n0,300000\n1,300001\n");
    let fit = fit_with(&data, "y ~ 1", "estimator=ml weights=w");
    let mean = &fit.coefficients()[0];
    let quantile = (mean.upper.unwrap() - mean.estimate.unwrap()) / mean.std_error.unwrap();
    assert_close(&[quantile], &[1.959968], 1e-6);
}
