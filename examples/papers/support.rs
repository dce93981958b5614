//! What the reruns share.

use std::path::Path;

use rayon::prelude::*;
use robglm::families::Gaussian;
use robglm::{Criterion, Design, Estimator, Result, Selector, Table};

use crate::random::{Random, predictor, table, true_terms};

/// Runs of a simulation. A share then has a standard error of at most 0.022.
pub const RUNS: u64 = 500;

pub fn data(name: &str, formula: &str) -> Result<Design> {
    Design::from_formula(&Table::read(format!("data/{name}.csv"))?, formula)
}

/// A file that is not distributed with robglm.
pub fn borrowed(folder: &Path, name: &str) -> Result<Option<Table>> {
    let path = folder.join(name);
    if !path.exists() {
        println!("  skipped: there is no {}", path.display());
        return Ok(None);
    }
    Table::read(path).map(Some)
}

/// The four predictors of the solid waste design.
pub fn solid_waste(folder: &Path) -> Result<Option<Vec<Vec<f64>>>> {
    let columns = |table: Table| {
        table
            .names()
            .skip(table.names().count().saturating_sub(4))
            .map(|name| Ok(table.numbers(name)?.to_vec()))
            .collect()
    };
    borrowed(folder, "solid_waste.csv")?.map(columns).transpose()
}

pub fn linear(
    estimator: impl Into<Box<dyn Estimator>>,
    criterion: impl Into<Box<dyn Criterion>>,
) -> Selector {
    Selector::new(Gaussian).estimator(estimator).criterion(criterion)
}

/// Prints a row of our figures, each with the paper's.
pub fn beside(label: &str, ours: &[f64], theirs: &[f64], decimals: usize) {
    let cell = |(ours, theirs): (&f64, &f64)| {
        format!("{:>16}", format!("{ours:.decimals$} ({theirs:.decimals$})"))
    };
    println!("  {label:30}{}", ours.iter().zip(theirs).map(cell).collect::<String>());
}

/// How often each selector chooses `truth` on the same simulated data.
pub fn rates(
    study: &str,
    selectors: &[Selector],
    truth: &[String],
    draw: impl Fn(&mut Random) -> Result<Design> + Sync,
) -> Result<Vec<f64>> {
    let one = |run: u64| {
        let design = draw(&mut Random::new(study, run))?;
        selectors
            .iter()
            .map(|selector| Ok(selector.clone().seed(run).select(&design)?.selected() == truth))
            .collect::<Result<Vec<bool>>>()
    };
    let hits: Vec<Vec<bool>> = (0..RUNS).into_par_iter().map(one).collect::<Result<_>>()?;
    Ok((0..selectors.len())
        .map(|k| hits.iter().filter(|run| run[k]).count() as f64 / RUNS as f64)
        .collect())
}

/// Prints how often each selector finds a linear model on a fixed design, beside the paper's figures.
pub fn linear_rates(
    label: &str,
    selectors: &[Selector],
    x: &[Vec<f64>],
    beta: &[f64],
    errors: Errors,
    theirs: &[f64],
) -> Result<()> {
    let draw = |random: &mut Random| design(&respond(x, beta, errors, random), x);
    beside(label, &rates(label, selectors, &true_terms(beta), draw)?, theirs, 2);
    Ok(())
}

/// A model's score on some data.
pub fn score(selector: &Selector, design: &Design, model: &str) -> Result<f64> {
    Ok(selector.clone().model(model).select(design)?.models()[0].score)
}

#[derive(Debug, Clone, Copy)]
pub enum Errors {
    Normal,
    /// So many rows in eight have responses from N(30, 1).
    Outliers(usize),
    T3,
    Cauchy,
    Lognormal,
    Slash,
    /// One in ten has variance 3.
    Contaminated,
}

/// A linear model's response.
pub fn respond(x: &[Vec<f64>], beta: &[f64], errors: Errors, random: &mut Random) -> Vec<f64> {
    let one = |(row, mean): (usize, f64)| {
        let z = random.normal();
        match errors {
            Errors::Outliers(eighths) if row % 8 < eighths => 30.0 + z,
            Errors::Normal | Errors::Outliers(_) => mean + z,
            Errors::T3 => mean + z / random.gamma(1.5).sqrt(),
            Errors::Cauchy => mean + z / random.normal(),
            Errors::Lognormal => mean + z.exp(),
            Errors::Slash => mean + z / random.uniform(),
            Errors::Contaminated => {
                mean + z * if random.uniform() < 0.1 { 3f64.sqrt() } else { 1.0 }
            }
        }
    };
    predictor(x, beta).into_iter().enumerate().map(one).collect()
}

pub fn design(y: &[f64], x: &[Vec<f64>]) -> Result<Design> {
    Design::from_formula(&table(y, x)?, "y ~ .")
}

/// The fixed design of 64 rows that two of the papers use, uniform from `low` to 1.
pub fn uniform_design(low: f64) -> Vec<Vec<f64>> {
    let mut random = Random::new("uniform design", 0);
    (0..2).map(|_| (0..64).map(|_| low + (1.0 - low) * random.uniform()).collect()).collect()
}
