//! Multiple imputation by chained equations (van Buuren 2018), in which no gross value spreads.
//!
//! 1. Each column becomes some `features`. A value beyond a gap in its column predicts nothing and is
//!    given to no hole.
//! 2. One `chain` completes the data, and triage finds the damaged rows in those. They give nothing either.
//! 3. Each imputation is then a chain of its own, which fills one column after another by `matching`.

mod chain;
mod features;
mod matching;

use rayon::prelude::*;

use crate::base::error::Result;
use crate::base::random::{Purpose, generator};
use crate::engine::Sample;
use crate::triage::triage;
use crate::{Cancellation, Design, Glm, TriageOptions};
use chain::Equations;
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
        let (Some(holes), Some(count)) = (&design.layout.holes, design.layout.roles.imputations)
        else {
            return Ok(design.clone());
        };
        holes.check_size(design, count)?;
        let features = Features::of(design, &holes.sources(&design.rows.origins)?);
        let draw = |equations: &Equations, chain: usize| {
            equations.run(&mut generator(self.seed, Purpose::Imputation, chain), self.cancellation)
        };
        let pilot = draw(&Equations::new(&features, &[]), 0)?;
        let damaged = self.damaged_rows(&holes.filled(design, &[pilot], Vec::new())?)?;
        let equations = Equations::new(&features, &damaged);
        let imputations: Vec<_> = (1..=count)
            .into_par_iter()
            .map(|chain| draw(&equations, chain))
            .collect::<Result<_>>()?;

        let mut doubtful: Vec<u32> =
            features.far_rows().chain(damaged).map(|row| design.rows.origins[row]).collect();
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
        let verdict = triage(design, &sample, self.triage).unwrap_or_default();
        Ok(verdict.set_aside.iter().map(|aside| aside.index).collect())
    }
}
