//! Random effects, against the values of glmmTMB and lme4 in `tests/reference/groups.json`, and by identities.

use std::collections::BTreeMap;

use robglm::{Fit, Model, PredictOptions, Reason, Spec, Table};
use serde::Deserialize;

use crate::common::*;
use crate::random::Random;

#[derive(Deserialize)]
struct Peer {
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
        let fit = fit_with(&grouped(), &peer.formula, &peer.options);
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
                && found.iter().zip(right).all(|(a, b)| (a - b).abs() < tolerance)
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
    let as_new = model.predict_with(&new, PredictOptions::default().new_groups(true)).unwrap();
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
    assert_mentions(try_select(&data, "amount ~ x + (1 | site)", "").unwrap_err(), &["selection"]);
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
