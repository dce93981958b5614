//! Multiple imputation by chained equations (van Buuren 2018), in which no gross value spreads.
//!
//! 1. Every row with a value beyond a gap in its column is in doubt. Without those, one chain completes the data.
//! 2. Triage finds the damaged rows there, which settles the `excluded_donors`.
//! 3. Each imputation is then a `chain` of its own. It fills one column after another by `matching` rows on
//!    their `features`.

mod chain;
mod excluded_donors;
mod features;
mod matching;
mod sorted_donors;

use std::ops::RangeInclusive;

use rayon::prelude::*;

use crate::base::random::{Purpose, generator};
use crate::base::{Cancellation, Result};
use crate::data::Design;
use crate::data::design::{Donors, Missing};
use crate::engine::Sample;
use crate::glm::Glm;
use crate::triage::{TriageOptions, triage};
use chain::Equations;
use excluded_donors::ExcludedDonors;
use features::Features;

/// What a fit or a selection tells the imputation.
#[derive(Clone, Copy)]
pub struct Imputer<'a> {
    pub glm: &'a Glm,
    pub triage: &'a TriageOptions,
    pub seed: u64,
    pub cancellation: &'a Cancellation,
}

impl Imputer<'_> {
    /// The design with its holes filled, if it has any.
    pub fn fill(&self, design: &Design) -> Result<Design> {
        let (Missing::Unfilled(holes), Some(count)) =
            (&design.rows.missing, design.layout.roles.imputations)
        else {
            return Ok(design.clone());
        };
        holes.check_size(design, count)?;
        let sources = holes.sources(&design.rows.origins)?;
        let draw = |doubtful: &[usize], chains: RangeInclusive<usize>| -> Result<Vec<Donors>> {
            let features = Features::of(design, &sources, doubtful);
            let equations = Equations::new(&features, doubtful);
            let run = |chain| {
                equations
                    .run(&mut generator(self.seed, Purpose::Imputation, chain), self.cancellation)
            };
            chains.into_par_iter().map(run).collect()
        };
        let excluded = ExcludedDonors::of(design.response(), &sources);
        let pilot = holes.filled(design, &draw(&excluded.before_triage(), 0..=0)?, Vec::new())?;
        let doubtful = excluded.after_triage(&self.damaged_rows(&pilot)?);
        let imputations = draw(&doubtful, 1..=count)?;

        let mut doubtful: Vec<u32> =
            doubtful.into_iter().map(|row| design.rows.origins[row]).collect();
        doubtful.sort_unstable();
        holes.filled(design, &imputations, doubtful)
    }

    /// Where triage cannot judge, the fit that follows will say why if it matters.
    fn damaged_rows(&self, design: &Design) -> Result<Vec<usize>> {
        let (design, glm) = &design.prepared_for(self.glm)?;
        let sample = Sample::new(glm, design, &[], None, self.seed);
        let sample = Sample {
            cancellation: Some(self.cancellation),
            intercept: design.layout.intercept,
            ..sample
        };
        let triage_result = triage(design, &sample, self.triage).unwrap_or_default();
        Ok(triage_result.set_aside.iter().map(|aside| aside.index).collect())
    }
}
