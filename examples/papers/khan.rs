//! Khan, Van Aelst and Zamar (2010).

use std::path::Path;

use rayon::prelude::*;
use robglm::criteria::{Bootstrap632, CrossValidation};
use robglm::estimators::{MaximumLikelihood, Mm};
use robglm::families::Gaussian;
use robglm::{Design, Fitter, Result, Selector, Table};

use crate::random::{Random, table};
use crate::support::*;

/// They ran 200. The means of 40 are good to about 2%.
const SIMULATIONS: u64 = 40;

/// By case, for 5-fold CV by least squares, its two-step robust form, and the robust .632.
#[rustfmt::skip]
const TABLE_2: [[[f64; 6]; 3]; 4] = [
    [[36.9, 33.2, 31.6, 33.9, 47.2, 41.7], [23.4, 21.0, 20.0, 21.3, 28.3, 27.3], [28.4, 23.1, 21.5, 23.2, 32.6, 28.7]],
    [[133.1, 209.8, 391.5, 528.6, 668.7, 428.2], [38.9, 34.5, 32.6, 34.6, 45.6, 44.0], [48.3, 32.9, 32.0, 33.7, 46.1, 40.6]],
    [[457.2, 412.2, 391.8, 532.5, 669.3, 430.4], [38.9, 34.2, 32.3, 34.5, 45.3, 43.4], [50.0, 32.8, 30.7, 32.9, 45.9, 40.2]],
    [[90.2, 180.9, 2396.3, 1823.2, 1395.5, 1437.2], [39.4, 34.6, 32.6, 34.8, 45.5, 43.8], [44.8, 32.9, 30.8, 32.8, 46.0, 40.7]],
];

/// Three noisy copies of each of five latent variables, and fifteen columns of noise.
fn simulated(case: usize, rows: usize, random: &mut Random) -> Result<Table> {
    let latent = random.columns(rows, 5, 0.0, 0.0);
    let mut x = random.columns(rows, 30, 0.0, 0.0);
    let signal = crate::random::predictor(&latent, &[0.0, 1.0, 2.0, 3.0, 4.0, 5.0]);
    let mut y: Vec<f64> =
        signal.iter().map(|signal| signal + 0.5 * 55f64.sqrt() * random.normal()).collect();
    for j in 0..15 {
        x[j].iter_mut().zip(&latent[j / 3]).for_each(|(value, latent)| *value += latent);
    }
    for row in 0..if case == 1 { 0 } else { rows / 10 } {
        y[row] = signal[row] - 250.0 + random.normal();
        for column in x[[0..30, 0..15, 15..30][case - 2].clone()].iter_mut() {
            column[row] = 10.0 + random.normal();
        }
    }
    table(&y, &x)
}

/// The mean of a figure for each of their six models.
fn means(
    case: usize,
    figure: impl Fn(&Design, &mut Random) -> Result<f64> + Sync,
) -> Result<Vec<f64>> {
    let models = [
        (1..=30).step_by(1),
        (1..=20).step_by(1),
        (1..=15).step_by(1),
        (7..=15).step_by(1),
        (1..=15).step_by(3),
        (7..=15).step_by(3),
    ];
    let mean = |terms: std::iter::StepBy<_>| {
        let formula = format!(
            "y ~ {}",
            terms.map(|j: usize| format!("x{j}")).collect::<Vec<_>>().join(" + ")
        );
        let one = |run: u64| {
            let random = &mut Random::new("khan", run);
            figure(&Design::from_formula(&simulated(case, 150, random)?, &formula)?, random)
        };
        Ok((0..SIMULATIONS)
            .into_par_iter()
            .map(one)
            .collect::<Result<Vec<f64>>>()?
            .iter()
            .sum::<f64>()
            / SIMULATIONS as f64)
    };
    models.into_iter().map(mean).collect()
}

fn true_error(fitter: &Fitter, design: &Design, random: &mut Random) -> Result<f64> {
    let fresh = simulated(1, 5000, random)?;
    let predicted = fitter.fit(design)?.predict(&fresh)?.means();
    Ok(predicted
        .into_iter()
        .flatten()
        .zip(fresh.numbers("y")?)
        .map(|(mean, y)| (y - mean).powi(2))
        .sum::<f64>()
        / 5000.0)
}

fn example(
    label: &str,
    design: &Design,
    models: &str,
    selector: Selector,
    theirs: &[f64],
) -> Result<()> {
    let terms = |model: &str| {
        model.chars().map(|digit| format!("X{digit}")).collect::<Vec<_>>().join(" + ")
    };
    let ours: Vec<f64> = models
        .split(' ')
        .map(|model| score(&selector, design, &terms(model)))
        .collect::<Result<_>>()?;
    beside(label, &ours, theirs, 3);
    println!(
        "    largest difference {:.1}%",
        ours.iter().zip(theirs).map(|(a, b)| 100.0 * (a / b - 1.0).abs()).fold(0.0, f64::max)
    );
    Ok(())
}

pub fn run(_: &Path) -> Result<()> {
    println!("Khan, Van Aelst and Zamar: prediction errors of their models");
    let robust = Fitter::new(Gaussian).estimator(Mm::default());
    let classical = Fitter::new(Gaussian).estimator(MaximumLikelihood);
    beside(
        "Table 1, least squares",
        &means(1, |design, random| true_error(&classical, design, random))?,
        &[34.44, 31.75, 30.62, 33.38, 44.84, 42.90],
        1,
    );
    beside(
        "Table 1, MM",
        &means(1, |design, random| true_error(&robust, design, random))?,
        &[35.47, 32.14, 30.92, 33.52, 44.89, 42.96],
        1,
    );
    let methods = [
        ("CV", linear(MaximumLikelihood, CrossValidation::default().trim(0.0).steps(0))),
        ("robust CV", linear(Mm::default(), CrossValidation::default())),
        ("robust .632", linear(Mm::default(), Bootstrap632::default())),
    ];
    for (case, figures) in (1..).zip(TABLE_2) {
        for ((method, selector), theirs) in methods.iter().zip(figures) {
            beside(
                &format!("Table 2, case {case}, {method}"),
                &means(case, |design, _| score(selector, design, "."))?,
                &theirs,
                1,
            );
        }
    }
    let cv = |trim: f64| CrossValidation::default().repeats(1000).trim(trim);
    let pulpfiber = data("pulpfiber", "Y1 ~ X1 + X2 + X3 + X4")?;
    let models = "1234 123 124 134 234 12 13 14 23 24 34";
    example(
        "Table 3, robust",
        &pulpfiber,
        models,
        linear(Mm::default(), cv(0.1)),
        &[0.88, 2.72, 1.17, 0.93, 0.84, 2.77, 3.55, 1.19, 2.61, 1.13, 0.93],
    )?;
    example(
        "Table 3, trimmed",
        &pulpfiber,
        models,
        linear(MaximumLikelihood, cv(0.1)),
        &[1.26, 2.88, 1.36, 1.26, 1.13, 2.79, 3.58, 1.46, 2.74, 1.31, 1.28],
    )?;
    example(
        "Table 3, classical",
        &pulpfiber,
        models,
        linear(MaximumLikelihood, cv(0.0)),
        &[2.68, 4.87, 2.80, 2.87, 2.70, 4.27, 5.21, 3.12, 4.68, 2.85, 2.78],
    )?;
    let hbk = data("hbk", "Y ~ .")?;
    let models = "123 12 13 23 1 2 3";
    example(
        "Table 4, robust",
        &hbk,
        models,
        linear(Mm::default(), cv(0.15)),
        &[0.311, 0.313, 0.308, 0.312, 0.302, 0.301, 0.305],
    )?;
    example(
        "Table 4, trimmed",
        &hbk,
        models,
        linear(MaximumLikelihood, cv(0.15)),
        &[0.929, 1.093, 0.679, 0.891, 1.140, 0.809, 0.655],
    )?;
    example(
        "Table 4, classical",
        &hbk,
        models,
        linear(MaximumLikelihood, cv(0.0)),
        &[6.826, 7.183, 6.172, 6.926, 6.268, 7.418, 6.141],
    )
}
