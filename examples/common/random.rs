//! Random numbers and tables for the simulations.

use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rand_distr::{Gamma, Poisson, StandardNormal};
use robglm::Table;

pub struct Random(pub ChaCha8Rng);

impl Random {
    /// The stream of one run of one study.
    pub fn new(study: &str, run: u64) -> Self {
        let seed =
            study.bytes().fold(0u64, |seed, byte| seed.wrapping_mul(257).wrapping_add(byte.into()));
        let mut generator = ChaCha8Rng::seed_from_u64(seed);
        generator.set_stream(run);
        Random(generator)
    }

    pub fn uniform(&mut self) -> f64 {
        self.0.random()
    }

    pub fn normal(&mut self) -> f64 {
        self.0.sample(StandardNormal)
    }

    pub fn poisson(&mut self, mean: f64) -> f64 {
        Poisson::new(mean).map_or(0.0, |law| self.0.sample(law))
    }

    /// A gamma variable with mean 1.
    pub fn gamma(&mut self, shape: f64) -> f64 {
        self.0.sample(Gamma::new(shape, 1.0 / shape).expect("a positive shape"))
    }

    /// Normal columns with unit variance, and this correlation between any two.
    pub fn columns(
        &mut self,
        rows: usize,
        count: usize,
        mean: f64,
        correlation: f64,
    ) -> Vec<Vec<f64>> {
        let shared: Vec<f64> =
            (0..rows).map(|_| mean + correlation.sqrt() * self.normal()).collect();
        let own = (1.0 - correlation).sqrt();
        (0..count).map(|_| shared.iter().map(|part| part + own * self.normal()).collect()).collect()
    }
}

/// The linear predictor, with the intercept first in `beta`.
pub fn predictor(x: &[Vec<f64>], beta: &[f64]) -> Vec<f64> {
    (0..x[0].len())
        .map(|i| beta[0] + x.iter().zip(&beta[1..]).map(|(column, b)| b * column[i]).sum::<f64>())
        .collect()
}

/// The rows from the smallest value to the largest.
pub fn ranked(values: &[f64]) -> Vec<usize> {
    let mut rows: Vec<usize> = (0..values.len()).collect();
    rows.sort_by(|&a, &b| values[a].total_cmp(&values[b]));
    rows
}

/// A table of `y` and the columns `x1`, `x2`, …
pub fn table(y: &[f64], x: &[Vec<f64>]) -> robglm::Result<Table> {
    let start = Table::new().with_numbers("y", y.iter().copied())?;
    x.iter().zip(1..).try_fold(start, |table, (column, j)| {
        table.with_numbers(&format!("x{j}"), column.iter().copied())
    })
}

/// The names of the columns with an effect.
pub fn true_terms(beta: &[f64]) -> Vec<String> {
    (1..beta.len()).filter(|&j| beta[j] != 0.0).map(|j| format!("x{j}")).collect()
}
