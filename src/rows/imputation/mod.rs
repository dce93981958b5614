//! Multiple imputation by chained equations (van Buuren 2018), in which no gross value spreads.
//!
//! 1. Every row with a value beyond a gap in its column is in doubt. Without those, one chain completes the data.
//! 2. Triage finds the damaged rows there, which settles the `excluded_donors`.
//! 3. Each imputation is then a `chain` of its own. It fills one column after another by `matching` rows on
//!    their `features`.
//! 4. If the formula has products or curves, the model's `likelihood` draws the fills anew.

mod chain;
mod clusters;
mod completion;
mod excluded_donors;
mod features;
mod likelihood;
mod matching;
mod sorted_donors;

use rayon::prelude::*;

use crate::base::random::{Purpose, generator};
use crate::base::{Cancellation, Result};
use crate::data::Design;
use crate::data::design::{Donors, Holes, Missing};
use crate::engine::Sample;
use crate::glm::Glm;
use crate::triage::{TriageOptions, triage};
use chain::Equations;
use excluded_donors::ExcludedDonors;
use features::Features;
use likelihood::Likelihood;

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
        let (imputations, doubtful) = self.draw(design, holes, count)?;
        let mut doubtful = Vec::from_iter(doubtful.into_iter().map(|row| design.rows.origins[row]));
        doubtful.sort_unstable();
        holes.filled(design, &imputations, doubtful)
    }

    /// So many imputations, and the rows that have given to none.
    fn draw(
        &self,
        design: &Design,
        holes: &Holes,
        count: usize,
    ) -> Result<(Vec<Donors>, Vec<usize>)> {
        holes.check_size(design, count)?;
        let sources = holes.sources(&design.rows.origins)?;
        let random = |chain: usize| generator(self.seed, Purpose::Imputation, chain);
        let excluded = ExcludedDonors::of(design.response(), &sources);
        let pilot = {
            let doubtful = excluded.before_triage();
            let features = Features::of(design, &sources, &doubtful);
            let donors = Equations::new(&features, &doubtful)
                .run(&mut random(0), self.cancellation)?
                .into_donors();
            holes.filled(design, &[donors], Vec::new())?
        };
        let doubtful = excluded.after_triage(&self.damaged_rows(&pilot)?);
        let features = Features::of(design, &sources, &doubtful);
        let equations = Equations::new(&features, &doubtful);
        let likelihood = Likelihood::of(holes, &equations, &pilot, self.glm);
        let impute = |chain: usize| {
            let random = &mut random(chain);
            let mut completion = equations.run(random, self.cancellation)?;
            if let Some(likelihood) = &likelihood {
                likelihood.refine(&mut completion, random, self.cancellation)?;
            }
            Ok(completion.into_donors())
        };
        Ok(((1..=count).into_par_iter().map(impute).collect::<Result<_>>()?, doubtful))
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

/// So many imputations by chained equations alone, for rows to which no model is being fitted.
pub fn chained_imputations(design: &Design, holes: &Holes, count: usize) -> Result<Vec<Donors>> {
    let sources = holes.sources(&design.rows.origins)?;
    let features = Features::of(design, &sources, &[]);
    let equations = Equations::new(&features, &[]);
    let impute = |chain: usize| {
        let random = &mut generator(0, Purpose::Imputation, chain);
        Ok(equations.run(random, &Cancellation::default())?.into_donors())
    };
    (0..count).into_par_iter().map(impute).collect()
}
