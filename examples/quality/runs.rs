//! Seeded runs of a simulation, and how often something happened in them.

use rayon::prelude::*;
use robglm::Result;

use crate::random::Random;

/// How often something happened, of the times that it could have.
#[derive(Clone, Copy, Default)]
pub struct Share {
    pub hits: u32,
    chances: u32,
}

impl Share {
    pub fn count(&mut self, is_hit: bool) {
        self.hits += u32::from(is_hit);
        self.chances += 1;
    }

    pub fn value(self) -> f64 {
        f64::from(self.hits) / f64::from(self.chances)
    }
}

impl std::fmt::Display for Share {
    fn fmt(&self, out: &mut std::fmt::Formatter) -> std::fmt::Result {
        match self.chances {
            0 => write!(out, "never tried"),
            chances => write!(out, "{:.3} of {chances}", self.value()),
        }
    }
}

pub fn each_run<T: Send>(
    study: &str,
    runs: u64,
    run: impl Fn(&mut Random) -> Result<T> + Sync,
) -> Result<Vec<T>> {
    (0..runs).into_par_iter().map(|number| run(&mut Random::new(study, number))).collect()
}
