//! Where the rows of a fit are, and how they are reached. The kind is chosen once, when a problem is set up.

mod imputation;
mod many;

use std::sync::Arc;

use ndarray::Array2;

use crate::base::{Result, limits};
use crate::data::Design;
use crate::data::design::PartitionedRows;
use crate::engine::{Estimate, MaximumLikelihood, Sample, Units, Weighting};
use crate::glm::Glm;
use crate::linalg::mean_and_between;
use crate::triage::{TriageOptions, TriageResult};

pub(crate) use imputation::{Imputer, chained_imputations};
pub(crate) use many::{Attempt, Located, Solved, Sums, Unsolved, View, answer};
pub use many::{ManyRows, RowPasses, SAMPLE_ROWS, suits as suits_a_sample};

/// The rows that a job is given.
#[derive(Clone)]
pub enum Source {
    InMemory(Design),
    /// The design is that of a schema sample, which has the columns and the levels of all rows.
    Partitioned(Design, Arc<PartitionedRows>),
}

impl Source {
    pub fn design(&self) -> &Design {
        let (Source::InMemory(design) | Source::Partitioned(design, _)) = self;
        design
    }

    /// The source and the family with any prior weights worked in.
    pub fn prepared_for(&self, glm: &Glm) -> Result<(Source, Glm)> {
        let (design, glm) = self.design().prepared_for(glm)?;
        Ok(match self {
            Source::InMemory(_) => (Source::InMemory(design), glm),
            Source::Partitioned(_, rows) => (Source::Partitioned(design, rows.clone()), glm),
        })
    }

    /// Whether the rows are to be reached through a subsample and sums. In memory that is worth while only
    /// if the work `would_gain`, as triage and the search of a goal do.
    pub fn is_to_be_sampled(&self, would_gain: bool) -> bool {
        match self {
            Source::InMemory(design) => {
                would_gain
                    && !design.has_group_effects()
                    && suits_a_sample(design, limits::FEW_ROWS)
            }
            Source::Partitioned(..) => true,
        }
    }
}

/// The rows of a problem.
#[derive(Clone)]
pub enum Rows {
    InMemory(Design),
    /// Their missing cells have been filled in several ways. A fit pools those by Rubin's rules.
    Imputed(Design),
    /// All imputations at once, with the mean of their deviances, on which models are compared.
    Stacked {
        stack: Design,
        imputed: Design,
    },
    /// They have random effects. A finished fit takes the groups' effects as known, and has them in the offsets of `fitted`.
    Grouped {
        design: Design,
        fitted: Option<Design>,
    },
    /// They have absorbed effects. A finished fit has taken those out of the columns of `within`, and put them into its offsets.
    Absorbed {
        design: Design,
        within: Option<Design>,
    },
    /// Very many in memory. Their subsample speaks for them wherever it can.
    Many(Design, Arc<ManyRows>),
    /// Very many in other processes, of which only a weighted subsample is at hand.
    Partitioned(Arc<ManyRows>),
    /// That subsample alone, as a finished fit keeps it.
    Subsample(Design),
}

impl Rows {
    /// Rows that are all used as they are.
    pub fn whole(design: Design) -> Self {
        match design.imputations() {
            Some(_) => Rows::Imputed(design),
            None if design.has_random_effects() => Rows::Grouped { design, fitted: None },
            None if design.has_absorbed_effects() && design.rows.within.is_none() => {
                Rows::Absorbed { design, within: None }
            }
            None => Rows::InMemory(design),
        }
    }

    /// Draws the subsample, and runs any triage by it.
    pub fn sampled(
        sums: RowPasses,
        triage: Option<&TriageOptions>,
    ) -> Result<(Self, Option<TriageResult>)> {
        let source = sums.source.clone();
        let (many, mut result) = ManyRows::sample(sums, triage)?;
        let Source::InMemory(design) = source else {
            return Ok((Rows::Partitioned(Arc::new(many)), result));
        };
        for aside in result.iter_mut().flat_map(|result| &mut result.set_aside) {
            aside.index =
                design.rows.origins.partition_point(|&origin| origin as usize + 1 < aside.row);
        }
        Ok((Rows::Many(design, Arc::new(many)), result))
    }

    /// The rows that are at hand.
    pub fn design(&self) -> &Design {
        match self {
            Rows::InMemory(design)
            | Rows::Imputed(design)
            | Rows::Many(design, _)
            | Rows::Subsample(design) => design,
            Rows::Grouped { design, fitted } | Rows::Absorbed { design, within: fitted } => {
                fitted.as_ref().unwrap_or(design)
            }
            Rows::Stacked { stack, .. } => stack,
            Rows::Partitioned(many) => &many.weighted,
        }
    }

    /// The same as the user gave them, without the groups' effects.
    pub fn as_given(&self) -> &Design {
        if let Rows::Grouped { design, .. } | Rows::Absorbed { design, .. } = self {
            design
        } else {
            self.design()
        }
    }

    pub fn many(&self) -> Option<&ManyRows> {
        if let Rows::Many(_, many) | Rows::Partitioned(many) = self { Some(many) } else { None }
    }

    /// Whether all the rows are at hand, so that there can be a figure for each.
    pub fn are_at_hand(&self) -> bool {
        !matches!(self, Rows::Partitioned(_) | Rows::Subsample(_))
    }

    /// The same source, of which only the rows of `design` are left. It has the same columns.
    pub fn narrowed_to(&self, design: Design) -> Self {
        match self {
            Rows::Many(_, many) => Rows::Many(design, many.clone()),
            _ => Rows::whole(design),
        }
    }

    /// What a result keeps. It must not keep a hook or the partitions alive.
    pub fn without_passes(self) -> Self {
        match self {
            Rows::Many(design, _) => Rows::InMemory(design),
            Rows::Partitioned(many) => Rows::Subsample(many.weighted.clone()),
            rows => rows,
        }
    }

    /// The variance of the likelihood's score in a `sample` of these rows, where the design makes that other
    /// than the information, or the family's variance `is_doubted`. For stacked imputations it is the mean
    /// of their own variances, plus the variance between their scores.
    pub fn score_variance(
        &self,
        sample: &Sample,
        at: &Estimate,
        is_doubted: bool,
    ) -> Option<Array2<f64>> {
        let of_design = |design: &Design, sample: &Sample| {
            let units = Units::of(design);
            let is_needed = is_doubted || units.need_sandwich();
            is_needed.then(|| sample.scores(&MaximumLikelihood, at, units).variance())
        };
        let Rows::Stacked { imputed, .. } = self else { return of_design(self.design(), sample) };
        let (m, p) = (imputed.imputation_count(), sample.column_count());
        let (mut within, mut scores) = (Array2::zeros((p, p)), Vec::new());
        for design in (0..m).map(|imputation| imputed.completion(imputation)) {
            let sample = Sample::new(sample.glm, &design, sample.x.picked(), None, sample.seed);
            let equations = sample.normal_equations(&MaximumLikelihood, at, Weighting::Working);
            within += &of_design(&design, &sample).unwrap_or_else(|| equations.matrix());
            scores.push(equations.gradient);
        }
        Some(within / m as f64 + mean_and_between(scores.iter().map(Vec::as_slice), p).1)
    }
}
