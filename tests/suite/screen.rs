//! The screen sets aside bad leverage points, and keeps rows that are merely far out.

use robglm::estimators::{Huber, HuberScale};
use robglm::families::{Gaussian, Poisson};
use robglm::{Design, Fitter, Selector, XWeights};

use crate::common::*;
use crate::random::{Random, predictor};

const ROWS: usize = 200;
const FAR_ROWS: usize = 30;

/// Two normal predictors, with the first rows moved along the first.
fn with_far_rows(random: &mut Random, distance: f64) -> Vec<Vec<f64>> {
    let mut x = random.columns(ROWS, 2, 0.0, 0.0);
    for value in x[0][..FAR_ROWS].iter_mut() {
        *value += distance;
    }
    x
}

fn rows_set_aside(fitter: Fitter, design: &Design) -> usize {
    let fit = fitter.x_weights(XWeights::Screen).fit(design).unwrap();
    fit.diagnostics().iter().filter(|row| row.x_weight == 0.0).count()
}

#[test]
fn a_level_that_lies_far_out_is_kept() {
    let random = &mut Random::new("far level", 0);
    let x = with_far_rows(random, 8.0);
    let y: Vec<f64> = (0..ROWS)
        .map(|row| random.poisson((1.0 + 0.4 * x[1][row] + 2.0 * f64::from(row < FAR_ROWS)).exp()))
        .collect();
    let levels = (0..ROWS).map(|row| if row < FAR_ROWS { "c" } else { ["a", "b"][row % 2] });
    let table = table_of(&y, &x).with_text("g", levels).unwrap();
    let design = Design::from_formula(&table, "y ~ .").unwrap();
    assert_eq!(
        Selector::new(Poisson).goal(robglm::Goal::Cautious).select(&design).unwrap().selected(),
        ["x2", "g"]
    );
}

#[test]
fn a_far_cluster_that_follows_the_model_loses_few_rows() {
    let lost = (0..20).map(|run| {
        let random = &mut Random::new("far cluster", run);
        let x = with_far_rows(random, 30.0);
        let y: Vec<f64> =
            predictor(&x, &[3.0, 0.05, 0.3]).iter().map(|eta| random.poisson(eta.exp())).collect();
        rows_set_aside(Fitter::new(Poisson), &design_of(&y, &x))
    });
    // The test is at 1%, and a cluster's rows err together.
    assert!(lost.sum::<usize>() <= FAR_ROWS);
}

#[test]
fn rows_set_aside_count_as_rows_left_out() {
    let random = &mut Random::new("bad cluster", 0);
    let x = with_far_rows(random, 10.0);
    let mut y: Vec<f64> = x[0].iter().map(|value| 2.0 * value + random.normal()).collect();
    y[..FAR_ROWS].fill(-20.0);
    let rest: Vec<Vec<f64>> = x.iter().map(|column| column[FAR_ROWS..].to_vec()).collect();
    let all = design_of(&y, &x);
    let rest = design_of(&y[FAR_ROWS..], &rest);
    for estimator in [
        estimator("ml"),
        estimator("cr"),
        estimator("huber"),
        Huber::default().scale(HuberScale::Mad).into(),
    ] {
        let fitter = Fitter::new(Gaussian).estimator(estimator);
        assert_eq!(rows_set_aside(fitter.clone(), &all), FAR_ROWS);
        let limits = |fitter: Fitter, design| -> Vec<f64> {
            fitter.fit(design).unwrap().coefficients().iter().filter_map(|c| c.lower).collect()
        };
        assert_close(
            &limits(fitter.clone().x_weights(XWeights::Screen), &all),
            &limits(fitter, &rest),
            1e-6,
        );
    }
}
