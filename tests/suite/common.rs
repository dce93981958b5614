//! Data, simulation and the program, for all tests.

use std::path::PathBuf;

use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rand_distr::StandardNormal;
use robglm::estimators::*;
use robglm::families::*;
use robglm::{Criterion, Design, Estimator, Fit, Glm, Reader, Table, Warning, criteria};

pub fn path(relative: &str) -> PathBuf {
    PathBuf::from(env!("CARGO_MANIFEST_DIR")).join(relative)
}

pub fn table(name: &str) -> Table {
    Table::read(path(&format!("data/{name}.csv"))).unwrap()
}

pub fn design(name: &str, formula: &str) -> Design {
    Design::from_formula(&table(name), formula).unwrap()
}

pub fn parse(text: &str) -> Table {
    Reader::new().read_from(text.as_bytes()).unwrap()
}

pub fn estimates(fit: &Fit) -> Vec<f64> {
    fit.coefficients().iter().filter_map(|c| c.estimate).collect()
}

pub fn std_errors(fit: &Fit) -> Vec<f64> {
    fit.coefficients().iter().filter_map(|c| c.std_error).collect()
}

#[track_caller]
pub fn assert_close(found: &[f64], expected: &[f64], tolerance: f64) {
    let close = |(a, b): (&f64, &f64)| (a - b).abs() <= tolerance * b.abs().max(1.0);
    assert!(
        found.len() == expected.len() && found.iter().zip(expected).all(close),
        "{found:?} is not {expected:?}"
    );
}

#[track_caller]
pub fn assert_mentions(text: impl ToString, words: &[&str]) {
    let text = text.to_string();
    assert!(words.iter().all(|word| text.contains(word)), "{text:?} lacks one of {words:?}");
}

/// The message of a warning, or nothing.
pub fn warning<'a>(warnings: &'a [Warning], code: &str) -> &'a str {
    warnings.iter().find(|warning| warning.code == code).map_or("", |warning| &warning.message)
}

pub fn random(seed: u64) -> ChaCha8Rng {
    ChaCha8Rng::seed_from_u64(seed)
}

pub fn normals(random: &mut ChaCha8Rng, count: usize) -> Vec<f64> {
    (0..count).map(|_| random.sample(StandardNormal)).collect()
}

/// A table of `y` and the columns `x1`, `x2`, …
pub fn table_of(y: &[f64], x: &[Vec<f64>]) -> Table {
    let table = Table::new().with_numbers("y", y.iter().copied()).unwrap();
    x.iter().zip(1..).fold(table, |table, (column, j)| {
        table.with_numbers(&format!("x{j}"), column.iter().copied()).unwrap()
    })
}

pub fn design_of(y: &[f64], x: &[Vec<f64>]) -> Design {
    Design::from_formula(&table_of(y, x), "y ~ .").unwrap()
}

pub fn estimator(name: &str) -> Box<dyn Estimator> {
    match name {
        "ml" => MaximumLikelihood.into(),
        "cr" => CantoniRonchetti::default().into(),
        "mm" => Mm::default().into(),
        "huber" => Huber::default().into(),
        "by" => BiancoYohai::default().into(),
        other => panic!("no estimator {other}"),
    }
}

pub fn family(name: &str) -> Glm {
    match name {
        "gaussian" => Gaussian.into(),
        "poisson" => Poisson.into(),
        "binomial" => Binomial.into(),
        "gamma" => Gamma.into(),
        "negative-binomial" => NegativeBinomial::estimated().into(),
        "quasi-poisson" => QuasiPoisson.into(),
        "quasi-binomial" => QuasiBinomial.into(),
        other => panic!("no family {other}"),
    }
}

/// The criteria for any family, and then those for linear regression alone.
pub fn all_criteria(linear: bool) -> Vec<Box<dyn Criterion>> {
    use criteria::*;
    let mut all: Vec<Box<dyn Criterion>> = vec![
        Bootstrap::default().into(),
        Bootstrap::default()
            .loss(Loss::Pearson)
            .resampling(Resampling::Refit)
            .replicates(30)
            .into(),
        Bootstrap::pe().into(),
        Bootstrap::ppe().into(),
        Bootstrap::out_of_bag().into(),
        CrossValidation::default().repeats(5).into(),
        Bootstrap632::default().replicates(50).into(),
        Aic.into(),
        Bic.into(),
    ];
    if linear {
        all.extend::<[Box<dyn Criterion>; 8]>([
            Raic.into(),
            Haic.into(),
            Rbic.into(),
            Rcv.into(),
            StochasticComplexity::invariant().into(),
            Rfpe.into(),
            Cp.into(),
            StochasticComplexity::default().into(),
        ]);
    }
    all
}
