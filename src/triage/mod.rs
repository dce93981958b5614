//! Triage: finding the outliers that would distort a fit, and keeping the rows that are only unusual.
//! `docs/triage.md` has the formulas.
//!
//! 1. Find the `far` values of each predictor, and the gross ones beyond wide `breaks`. The rows that are
//!    far out in nothing are the clean subset.
//! 2. Fit a contamination mixture to its responses (`engine/strays`), and find the gross `responses`.
//! 3. Flag what is gross, unless it lies on the line of the other rows.
//! 4. If anything else is in doubt, allow for any `misspecification` of the formula, and fit the mixture
//!    again. Each influential group takes the `leverage_test`, and a stray must be one in both mixtures.
//! 5. Keep the strays that the terms predict, which are a `subgroup`, and apply the `exemptions`.
//!
//! With too many terms for the rows, all of this starts from a `pilot` model. With very many
//! rows, it is done on a sample, and gives a `rule` for the others.

mod breaks;
mod curvature;
mod exemptions;
mod far;
mod filled_cells;
mod flag;
mod flagging;
mod group_offsets;
mod leverage;
mod leverage_test;
mod like_means;
mod misspecification;
mod options;
mod pilot;
mod responses;
mod result;
mod rule;
mod skew;
mod subgroup;
mod within_groups;

use crate::base::text::figure;
use crate::base::{Advice, Result, ensure};
use crate::data::Design;
use crate::engine::{LEAST_FREEDOM, Sample, TestedRows};
use crate::glm::Glm;
use crate::subsets::is_wide;
use flagging::{Flagged, Flagging, Start};

pub use curvature::curvature_warning;
pub use far::{Margin, OUTER, far_rows, variables};
pub use flag::Flag;
pub use group_offsets::{GroupOffsets, Pass};
pub use leverage::bad_leverage;
pub use like_means::gross_among_like_means;
pub use options::TriageOptions;
pub use result::{Reason, RowGroup, SetAside, TriageResult};
pub use rule::{CandidateRule, Rule};
pub use within_groups::GroupedRows;

/// More than this share of the rows is no damage, but a model that does not suit the data.
const MOST_SET_ASIDE: f64 = 0.4;

/// Tests the rows of `whole`, which are those of the design.
pub fn triage(design: &Design, whole: &Sample, options: &TriageOptions) -> Result<TriageResult> {
    Ok(triage_standing_for(&design.occurrences(), design, whole, options)?.0)
}

/// The result, and what it rests on unless the rows could not be tested. In the distribution of a
/// predictor, each row stands for its weight.
fn triage_standing_for(
    weights: &[f64],
    design: &Design,
    whole: &Sample,
    options: &TriageOptions,
) -> Result<(TriageResult, Option<Flagged>)> {
    options.check(design)?;
    check_weights(design)?;
    let counts = design.occurrences();
    let whole = whole.with_occurrences(&counts);
    let is_wide = is_wide(design, whole.glm, &[]);
    let terms = if is_wide { pilot::terms(design, &whole)? } else { design.all_terms() };
    let columns = design.identified_columns(&terms);
    let whole = whole.with_columns(&columns);
    if whole.freedom() < LEAST_FREEDOM {
        let why = "there are too few residual degrees of freedom to detect an outlier";
        return Ok((TriageResult::keeping_all(terms, why), None));
    }
    let precisions = design.test_precisions();
    let rows = options.testing(whole, precisions.as_deref());

    let mut flagged =
        Flagging { design, terms: &terms, rows, options }.run(Start::Afresh(weights))?;
    exemptions::for_a_small_table(&rows, &mut flagged.flags);
    exemptions::apply(design, &whole, options, &mut flagged);
    let kept_by = |flagged: &Flagged| whole.counts_without(&Vec::from_iter(flagged.rows()));
    let is_too_many = kept_by(&flagged).iter().sum::<f64>() < (1.0 - MOST_SET_ASIDE) * whole.size();
    flagged.flags.retain(|flag| flag.is_gross || !is_too_many);
    if is_too_many && flagged.flags.is_empty() {
        let why = "nearly half of the rows or more disagree with the rest, so check the family and the terms";
        return Ok((TriageResult::keeping_all(terms, why), None));
    }
    let kept = kept_by(&flagged);
    let wider = TestedRows { sample: whole.with_counts(&kept), ..rows }.wider_family()?;
    Ok((TriageResult::new(design, terms, wider, &flagged), Some(flagged)))
}

/// The overdispersed form of the family, if the model of this sample needs it.
pub fn wider_family(
    design: &Design,
    sample: &Sample,
    options: &TriageOptions,
) -> Result<Option<Glm>> {
    let (counts, precisions) = (design.occurrences(), design.test_precisions());
    options.testing(sample.with_occurrences(&counts), precisions.as_deref()).wider_family()
}

fn check_weights(design: &Design) -> Result<()> {
    let least_size = design.columns_of(&design.all_terms()).len().min(design.row_count());
    ensure!(
        design.size() >= least_size as f64
            || design.layout.roles.frequency.is_none()
            || design.rows.weights.counts.iter().flatten().all(|count| count.fract() == 0.0),
        Model,
        [Advice::option("sampling_weights"), Advice::option("prior_weights")],
        "the weights count rows, and add up to {}, which is too few for the model; for weights of another kind use",
        figure(design.size())
    );
    Ok(())
}
