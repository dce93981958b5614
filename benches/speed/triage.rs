//! Triage beside maximum likelihood, for every family.

use rand::RngExt;
use rand_distr::InverseGaussian;
use robglm::{Spec, Table};

use crate::random::{Random, predictor, table};
use crate::support::*;

const ROWS: usize = 20_000;
const FAMILIES: [&str; 12] = [
    "gaussian",
    "poisson",
    "binomial",
    "gamma",
    "inverse-gaussian",
    "negative-binomial",
    "quasi-poisson",
    "quasi-binomial",
    "tweedie",
    "beta",
    "truncated-poisson",
    "truncated-negative-binomial",
];

pub fn response(random: &mut Random, family: &str, eta: f64) -> f64 {
    let (mean, share) = (3.0 * eta.exp(), 1.0 / (1.0 + (-eta).exp()));
    match family {
        "gaussian" => eta + random.normal(),
        "poisson" | "quasi-poisson" => random.poisson(mean),
        "binomial" => f64::from(random.uniform() < share),
        "gamma" => mean * random.gamma(4.0),
        "inverse-gaussian" => random.0.sample(InverseGaussian::new(mean, 12.0).expect("a mean")),
        "negative-binomial" => {
            let rate = mean * random.gamma(2.0);
            random.poisson(rate)
        }
        "tweedie" => {
            let claims = random.poisson(mean.sqrt());
            if claims == 0.0 { 0.0 } else { mean.sqrt() * claims * random.gamma(claims) }
        }
        "beta" | "quasi-binomial" => {
            let [a, b] = [share, 1.0 - share].map(|part| part * random.gamma(20.0 * part));
            a / (a + b)
        }
        truncated => loop {
            let count = response(random, &truncated["truncated-".len()..], eta);
            if count > 0.0 {
                break count;
            }
        },
    }
}

/// Ten normal predictors. Damage gives one row in a hundred a far value, and another a gross response.
fn problem(family: &str, is_damaged: bool) -> Outcome<Table> {
    let random = &mut Random::new(family, 0);
    let mut x = random.columns(ROWS, 10, 0.0, 0.0);
    let eta = predictor(&x, &[0.0, 0.4, -0.3, 0.2]);
    let mut y: Vec<f64> = eta.into_iter().map(|eta| response(random, family, eta)).collect();
    for row in (0..ROWS).step_by(100).filter(|_| is_damaged) {
        x[0][row] += 20.0;
        y[row + 1] = match family {
            "binomial" => 1.0 - y[row + 1],
            "beta" | "quasi-binomial" => 1e-6,
            _ => 200.0,
        };
    }
    Ok(table(&y, &x)?)
}

pub fn triage() -> Outcome {
    for family in FAMILIES {
        for (state, is_damaged) in [("sound", false), ("damaged", true)] {
            let design = everything(&problem(family, is_damaged)?)?;
            let seconds = |estimator: &str| -> Outcome<f64> {
                let spec = Spec::new().with("family", family)?.with("estimator", estimator)?;
                Ok(timed(1, || spec.fitter(&design)?.fit(&design))?.0)
            };
            let (ml, triage) = (seconds("ml")?, seconds("triage")?);
            println!("{family}, {state}: ml {ml:.4} s, triage {triage:.4} s, {:.1}×", triage / ml);
        }
    }
    Ok(())
}
