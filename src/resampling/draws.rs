//! Resamples and folds. Each replicate has its own stream of random numbers.

use rand::RngExt;
use rand::seq::SliceRandom;
use rayon::prelude::*;

use crate::base::order::order;
use crate::base::random::{Purpose, generator};
use crate::base::{Advice, Result, ensure, limits};

/// Rows that one byte can tell apart.
pub const RUN_ROWS: usize = 256;

/// The rows drawn, in order and with repeats, at a byte each.
pub struct Resample {
    /// Each draw's place within its run of rows.
    places: Vec<u8>,
    /// Where each run's draws start, and where the last ends.
    starts: Vec<u32>,
}

impl Resample {
    pub fn run(&self, run: usize) -> &[u8] {
        &self.places[self.starts[run] as usize..self.starts[run + 1] as usize]
    }

    /// Replaces `rows` by the rows drawn.
    pub fn list(&self, rows: &mut Vec<u32>) {
        rows.clear();
        for run in 0..self.starts.len() - 1 {
            rows.extend(
                self.run(run).iter().map(|&place| (run * RUN_ROWS) as u32 + u32::from(place)),
            );
        }
    }
}

pub struct Resamples {
    pub each: Vec<Resample>,
    /// Rows in each.
    pub size: usize,
    /// Whether the fast step takes m/n of the whole sample's matrix, however small they are.
    pub shares_matrix: bool,
}

/// Splits `total` draws in proportion to `sizes`, by largest remainders.
fn allot(total: usize, sizes: &[usize]) -> Vec<usize> {
    let rows: usize = sizes.iter().sum();
    let mut draws: Vec<usize> = sizes.iter().map(|size| total * size / rows).collect();
    let shortfalls: Vec<f64> = sizes.iter().map(|size| -((total * size % rows) as f64)).collect();
    let left = total - draws.iter().sum::<usize>();
    for stratum in order(&shortfalls).into_iter().take(left) {
        draws[stratum] += 1;
    }
    draws
}

pub fn check_replicates(replicates: usize) -> Result<()> {
    ensure!(
        (2..=limits::REPLICATES).contains(&replicates),
        Option,
        "the replicates must be from 2 to {}, not {replicates}",
        limits::REPLICATES
    );
    Ok(())
}

pub fn check_draws(n: usize, size: usize, replicates: usize) -> Result<()> {
    ensure!(
        size.max(n / 32).saturating_mul(replicates) <= limits::DRAWS,
        Limit,
        [Advice::option("replicates"), Advice::option("sample_size")],
        "{replicates} resamples of {size} rows are more than the limit of {} draws; lower",
        limits::DRAWS
    );
    Ok(())
}

impl Resamples {
    /// Draws `size` rows with replacement, within strata of equal size cut from `ranked` rows.
    pub fn draw(
        ranked: &[usize],
        strata: usize,
        size: usize,
        replicates: usize,
        seed: u64,
    ) -> Result<Self> {
        let n = ranked.len();
        check_replicates(replicates)?;
        ensure!(
            (1..=n).contains(&size),
            Option,
            "the sample size must be from 1 to the {n} rows, not {size}"
        );
        ensure!(
            (1..=size).contains(&strata),
            Option,
            "the strata must be from 1 to the sample size of {size}, not {strata}"
        );
        check_draws(n, size, replicates)?;
        let strata: Vec<&[usize]> =
            (0..strata).map(|k| &ranked[k * n / strata..(k + 1) * n / strata]).collect();
        let draws = allot(size, &strata.iter().map(|rows| rows.len()).collect::<Vec<_>>());
        let one = |replicate: usize| {
            let mut random = generator(seed, Purpose::Resample, replicate);
            let mut counts = vec![0u8; n];
            for (rows, &draws) in strata.iter().zip(&draws) {
                for _ in 0..draws {
                    // A row is drawn at most once on average, so 255 times never happens.
                    let count =
                        &mut counts[rows[random.random_range(0..rows.len() as u32) as usize]];
                    *count = count.saturating_add(1);
                }
            }
            let mut resample = Resample { places: Vec::with_capacity(size), starts: vec![0] };
            for run in counts.chunks(RUN_ROWS) {
                for (place, &count) in run.iter().enumerate() {
                    resample.places.extend(std::iter::repeat_n(place as u8, count.into()));
                }
                resample.starts.push(resample.places.len() as u32);
            }
            resample
        };
        Ok(Resamples {
            each: (0..replicates).into_par_iter().map(one).collect(),
            size,
            shares_matrix: false,
        })
    }
}

/// A random split of the rows into `count` folds of nearly equal size.
pub fn folds(rows: usize, count: usize, seed: u64, repeat: usize) -> Vec<Vec<usize>> {
    let mut shuffled: Vec<usize> = (0..rows).collect();
    shuffled.shuffle(&mut generator(seed, Purpose::Folds, repeat));
    (0..count).map(|k| shuffled[k * rows / count..(k + 1) * rows / count].to_vec()).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_resample_takes_each_stratum_in_proportion() {
        let ranked: Vec<usize> = (0..1001).rev().collect();
        let mut rows = Vec::new();
        for resample in Resamples::draw(&ranked, 4, 402, 20, 7).unwrap().each {
            resample.list(&mut rows);
            let within =
                |from: u32, to: u32| rows.iter().filter(|row| (from..to).contains(row)).count();
            assert_eq!(
                [within(751, 1001), within(501, 751), within(251, 501), within(0, 251)],
                [101, 100, 100, 101]
            );
        }
    }
}
