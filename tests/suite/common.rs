//! Data, simulation and the program, for all tests.

use std::path::PathBuf;

use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rand_distr::StandardNormal;
use robglm::estimators::*;
use robglm::families::*;
use robglm::{
    Criterion, Design, Estimator, Fit, Glm, Input, Job, Reader, Selection, Spec, Table, Warning,
    criteria,
};

use crate::random::Random;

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

pub fn hard_table(file: &str) -> Table {
    Table::read(path(&format!("tests/hard-inputs/{file}"))).unwrap()
}

/// Options written as `family=poisson estimator=ml`.
pub fn spec(formula: &str, options: &str) -> Spec {
    let pairs = options.split_whitespace().map(|pair| pair.split_once('=').unwrap());
    pairs
        .chain([("formula", formula)])
        .fold(Spec::new(), |spec, (name, value)| spec.with(name, value).unwrap())
}

pub fn try_fit(table: &Table, formula: &str, options: &str) -> robglm::Result<Fit> {
    Job::new().fit(&spec(formula, options), Input::Table(table.clone()))
}

#[track_caller]
pub fn fit_with(table: &Table, formula: &str, options: &str) -> Fit {
    try_fit(table, formula, options).unwrap()
}

pub fn try_select(table: &Table, formula: &str, options: &str) -> robglm::Result<Selection> {
    Job::new().select(&spec(formula, options), Input::Table(table.clone()))
}

#[track_caller]
pub fn select_with(table: &Table, formula: &str, options: &str) -> Selection {
    try_select(table, formula, options).unwrap()
}

#[track_caller]
pub fn estimate(fit: &Fit, name: &str) -> f64 {
    fit.coefficient(name).and_then(|coefficient| coefficient.estimate).unwrap()
}

pub fn means(model: &robglm::Model, table: &Table) -> Vec<f64> {
    model.predict(table).unwrap().means().into_iter().map(Option::unwrap).collect()
}

pub fn reference<T: serde::de::DeserializeOwned>(file: &str) -> T {
    let text = std::fs::read_to_string(path(&format!("tests/reference/{file}"))).unwrap();
    serde_json::from_str(&text).unwrap()
}

/// The header of a data set, and those of its rows that are named, counting from 1.
pub fn rows_of(name: &str, rows: impl IntoIterator<Item = usize>) -> Table {
    let text = std::fs::read_to_string(path(&format!("data/{name}.csv"))).unwrap();
    let lines: Vec<&str> = text.lines().collect();
    parse(&[0].into_iter().chain(rows).map(|row| lines[row]).collect::<Vec<_>>().join("\n"))
}

/// Independent normal columns, and a response of this family whose mean is about `mean`.
/// A proportion's mean is about a half.
pub fn simulate(
    family: &str,
    seed: u64,
    n: usize,
    mean: f64,
    beta: &[f64],
) -> (Vec<f64>, Vec<Vec<f64>>) {
    let mut random = Random::new(family, seed);
    let x: Vec<Vec<f64>> = beta.iter().map(|_| (0..n).map(|_| random.normal()).collect()).collect();
    let y = (0..n).map(|row| {
        let eta: f64 = x.iter().zip(beta).map(|(column, beta)| column[row] * beta).sum();
        let (mu, probability) = (mean * eta.exp(), 1.0 / (1.0 + (-eta).exp()));
        response(&mut random, family, mean + eta, mu, probability)
    });
    (y.collect(), x)
}

/// θ is 2, a quasi-Poisson dispersion 3, and a gamma shape 4.
pub fn response(random: &mut Random, family: &str, linear: f64, mu: f64, probability: f64) -> f64 {
    match family {
        "gaussian" => linear + random.normal(),
        "binomial" => f64::from(random.uniform() < probability),
        "poisson" => random.poisson(mu),
        "negative-binomial" | "quasi-poisson" => {
            let theta = if family == "quasi-poisson" { mu / 2.0 } else { 2.0 };
            let rate = mu * random.gamma(theta);
            random.poisson(rate.max(1e-12))
        }
        "gamma" | "inverse-gaussian" => mu * random.gamma(4.0),
        "tweedie" => {
            let claims = random.poisson(mu.sqrt());
            if claims == 0.0 { 0.0 } else { mu.sqrt() * claims * random.gamma(claims) }
        }
        "beta" => {
            let [a, b] =
                [probability, 1.0 - probability].map(|share| share * random.gamma(20.0 * share));
            a / (a + b)
        }
        truncated => loop {
            let y = response(random, &truncated["truncated-".len()..], linear, mu, probability);
            if y > 0.0 {
                break y;
            }
        },
    }
}

pub fn rows_set_aside(fit: &Fit) -> Vec<usize> {
    let mut rows: Vec<usize> = fit.set_aside().iter().map(|aside| aside.row).collect();
    rows.sort_unstable();
    rows
}

/// The last coefficient and its standard error.
pub fn last_line(fit: &Fit) -> [f64; 2] {
    let last = fit.coefficients().last().unwrap();
    [last.estimate.unwrap(), last.std_error.unwrap()]
}

#[track_caller]
pub fn hard_fit(file: &str, formula: &str, options: &str) -> Fit {
    fit_with(&hard_table(file), formula, options)
}
