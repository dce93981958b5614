//! Seeded simulations: the quality of selection, of intervals and of Monte Carlo errors.

#[path = "../../examples/quality/scenarios.rs"]
mod scenarios;

use rayon::prelude::*;
use robglm::criteria::{Bic, Bootstrap, CrossValidation};
use robglm::{Fitter, Goal, Selector};

use crate::common::{design, design_of, family};
use crate::random::{Random, predictor};

#[test]
fn cautious_finds_the_true_model_where_bic_does_and_where_it_does_not() {
    const RUNS: u64 = 200;
    assert!(scenarios::CONFIRMATION.iter().all(|scenario| scenario.draw(0).is_ok()));
    let targets = [0.95, 0.95, 0.95, 0.75, 0.94, 0.94, 0.95, 0.95, 0.95, 0.9, 0.92, 0.91, 0.9];
    for (scenario, target) in scenarios::SCOREBOARD
        .iter()
        .filter(|scenario| scenario.rows <= 200)
        .zip::<[f64; 13]>(targets)
    {
        let selector = Selector::new(scenario.glm()).goal(Goal::Cautious);
        let found = scenario.shares(&selector, RUNS).unwrap()[0];
        assert!(
            found >= target - 2.0 * (target * (1.0 - target) / RUNS as f64).sqrt(),
            "{}: {found}",
            scenario.name
        );
        assert!(
            scenario.damage == scenarios::Damage::None
                || scenario.shares(&selector.criterion(Bic), RUNS).unwrap()[0] < 0.5
        );
    }
}

#[test]
fn explain_finds_the_true_model_or_warns_where_damage_looks_like_an_effect() {
    const RUNS: u64 = 200;
    for scenario in scenarios::SCOREBOARD.iter().filter(|scenario| scenario.rows <= 1000) {
        let selector = Selector::new(scenario.glm()).goal(Goal::Explain);
        let [found, _, warned, found_or_warned] = scenario.shares(&selector, RUNS).unwrap();
        let is_met = match scenario.damage {
            scenarios::Damage::None => found >= 0.9 && warned <= 0.05,
            scenarios::Damage::Moderate(_) => found_or_warned >= 0.85,
            _ => found >= 0.9,
        };
        assert!(is_met, "{}: found {found}, warned {warned}", scenario.name);
    }
}

#[test]
fn cr_is_unbiased_and_its_intervals_cover() {
    check_bias_and_coverage(&["gaussian", "poisson", "binomial"]);
}

#[test]
#[ignore = "takes over a minute"]
fn cr_is_unbiased_and_its_intervals_cover_with_an_estimated_shape() {
    check_bias_and_coverage(&["gamma", "negative-binomial", "quasi-poisson", "quasi-binomial"]);
}

fn check_bias_and_coverage(families: &[&str]) {
    const RUNS: u64 = 2000;
    const BETA: [f64; 3] = [0.8, 0.5, -0.3];
    for &name in families {
        let fit = |run: u64| {
            let random = &mut Random::new(name, run);
            let x = random.columns(500, 2, 0.0, 0.0);
            let respond = |eta: f64| {
                let mean = eta.exp();
                let chance = 1.0 / (1.0 + (-eta).exp());
                let frailty = random.gamma(if name == "quasi-poisson" { mean / 1.5 } else { 3.0 });
                match name {
                    "gaussian" => eta + random.normal(),
                    "poisson" => random.poisson(mean),
                    "binomial" => f64::from(random.uniform() < chance),
                    "gamma" => mean * frailty,
                    "quasi-binomial" => {
                        let [a, b] =
                            [chance, 1.0 - chance].map(|share| share * random.gamma(6.0 * share));
                        (0..10).filter(|_| random.uniform() < a / (a + b)).count() as f64
                    }
                    _ => random.poisson(mean * frailty),
                }
            };
            let y: Vec<f64> = predictor(&x, &BETA).into_iter().map(respond).collect();
            let grouped = || {
                robglm::Design::from_formula(
                    &crate::random::table(&y, &x).unwrap(),
                    "cbind(y, 10 - y) ~ .",
                )
                .unwrap()
            };
            let fit = Fitter::new(family(name))
                .estimator(crate::common::estimator("cr"))
                .fit(&if name == "quasi-binomial" { grouped() } else { design_of(&y, &x) })
                .unwrap();
            assert!(fit.converged(), "{fit}");
            fit.coefficients().to_vec()
        };
        let fits: Vec<_> = (0..RUNS).into_par_iter().map(fit).collect();
        for (j, truth) in BETA.into_iter().enumerate() {
            let mean = |value: &dyn Fn(&robglm::Coefficient) -> f64| {
                fits.iter().map(|fit| value(&fit[j])).sum::<f64>() / RUNS as f64
            };
            let bias = (mean(&|c| c.estimate.unwrap()) - truth) / mean(&|c| c.std_error.unwrap());
            let coverage =
                mean(&|c| f64::from((c.lower.unwrap()..c.upper.unwrap()).contains(&truth)));
            println!(
                "{name}, coefficient {j}: bias {bias:.3} standard errors, coverage {coverage:.3}"
            );
            assert!(bias.abs() < 0.2 && (0.93..=0.97).contains(&coverage));
        }
    }
}

#[test]
fn the_monte_carlo_error_is_the_spread_over_seeds() {
    let cases = [
        ("poisson", "possum", "Diversity ~ .", ["Stags + Habitat", "Stags + Bark + Habitat"]),
        ("poisson", "possum", "Diversity ~ .", ["Stags + Habitat", "Stags + BAcacia"]),
        ("binomial", "pima", "type ~ .", ["glu + bmi", "npreg + glu + bmi + ped"]),
        ("gaussian", "pulpfiber", "Y1 ~ X1 + X2 + X3 + X4", ["X3 + X4", "X2 + X3 + X4"]),
    ];
    for (glm, data, formula, models) in cases {
        let selector =
            Selector::new(family(glm)).goal(Goal::Cautious).model(models[0]).model(models[1]);
        for selector in [
            selector.clone(),
            selector.clone().criterion(Bootstrap::ppe()),
            selector.criterion(CrossValidation::default().repeats(20)),
        ] {
            let gap = |seed: u64| {
                let selection = selector.clone().seed(seed).select(&design(data, formula)).unwrap();
                let second = &selection.models()[1];
                (
                    if second.terms.join(" + ") == models[1] { second.gap } else { -second.gap },
                    second.mc_error,
                )
            };
            let (gaps, errors): (Vec<f64>, Vec<f64>) = (0..100).map(gap).unzip();
            let mean = gaps.iter().sum::<f64>() / 100.0;
            let spread = (gaps.iter().map(|gap| (gap - mean).powi(2)).sum::<f64>() / 99.0).sqrt();
            let ratio = errors.iter().sum::<f64>() / 100.0 / spread;
            println!(
                "{data} {models:?}: gap {mean:.5}, spread {spread:.5}, reported/spread {ratio:.2}"
            );
            assert!((ratio - 1.0).abs() < 0.25);
        }
    }
}
