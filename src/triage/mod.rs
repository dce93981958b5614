//! Triage: every row is kept with full weight, unless there is strong evidence against it.
//!
//! 1. Measure how remote each row is in the predictors (`remoteness`). The rest are the core.
//! 2. Fit the core by a mixture of the model and stray responses (`engine/mixture`). Overdispersed data
//!    are judged by a wider family, so that a long tail is no damage.
//! 3. Admit the remote rows that leave the core's fit standing (`admission`).
//! 4. Refit the mixture to the rows admitted. Then look again from a cautiously small model, since
//!    a useless term can bend towards strays and hide them.
//! 5. Set aside the rows that are very probably strays, but never a level (`protection`).
//!
//! With too many terms for the rows, all of this starts from a `pilot` model.

mod admission;
mod curvature;
mod leverage;

mod pilot;

mod remoteness;

mod skew;

mod verdict;

use robglm_families::Support;

use crate::base::error::Result;
use crate::base::knob;
use crate::base::order::spaced_rows;
use crate::engine::{
    Mixture, RoughFit, STRAY_LOG_ODDS, Sample, Suspects, soundness, stray_log_densities,
};
use crate::estimators::MaximumLikelihood;
use crate::subsets::{Subsets, coefficient_cost};
use crate::x_weights::protection;
use crate::{Design, Estimator};
use verdict::Charge;

pub use curvature::curvature_warning;
pub use leverage::bad_leverage;
pub(crate) use pilot::is_wide;
pub(crate) use remoteness::SCALE_ROWS;
pub use remoteness::remoteness;
pub use verdict::{Reason, SetAside, Verdict};

/// With fewer residual degrees of freedom, a bad row cannot be told from a missing term.
const LEAST_FREEDOM: f64 = 6.0;
/// The second look keeps only terms that pay this many times their usual cost.
const CAUTION: f64 = 2.0;
/// Beyond this many rows, and this many to a coefficient, the mixtures learn from a sample.
const LEARNING_ROWS: usize = 20_000;
const LEARNING_ROWS_PER_COEFFICIENT: usize = 100;
/// More than this share of the rows is no damage, but a model that does not suit the data.
const MOST_SET_ASIDE: f64 = 0.4;

/// The rows from which the mixtures learn: all of them, or an even sample of very many.
struct Learning {
    design: Design,
    /// Each one's place among all rows.
    rows: Vec<usize>,
    stray: Vec<f64>,
}

impl Learning {
    fn new(design: &Design, columns: usize, stray: &[f64]) -> Self {
        let n = design.row_count();
        let wanted = LEARNING_ROWS.max(LEARNING_ROWS_PER_COEFFICIENT * columns);
        if n <= wanted {
            return Learning {
                design: design.clone(),
                rows: (0..n).collect(),
                stray: stray.to_vec(),
            };
        }
        let rows = spaced_rows(n, design.rows.counts.as_deref(), wanted);
        Learning {
            design: design.with_rows(&rows),
            stray: rows.iter().map(|&row| stray[row]).collect(),
            rows,
        }
    }

    /// The frequency weights of those that are in use among all rows.
    fn counts(&self, is_in_use: impl Fn(usize) -> bool) -> Vec<f64> {
        let count = |k: usize| self.design.rows.counts.as_ref().map_or(1.0, |counts| counts[k]);
        (0..self.rows.len()).map(|k| count(k) * f64::from(is_in_use(self.rows[k]))).collect()
    }

    fn suspects<'a>(
        &'a self,
        like: &Sample<'a>,
        columns: &'a [usize],
        counts: &'a [f64],
    ) -> Suspects<'a> {
        let sample =
            Sample::new(like.glm, &self.design, columns, None, like.seed).with_counts(counts);
        Suspects {
            sample: Sample { cancellation: like.cancellation, ..sample },
            stray: &self.stray,
        }
    }
}

/// Judges the rows of `whole`, which are those of the design.
pub fn triage(design: &Design, whole: &Sample) -> Result<Verdict> {
    let terms =
        if pilot::is_wide(design) { pilot::terms(design, whole)? } else { design.all_terms() };
    let columns = design.identified_columns(&terms);
    let whole = whole.with_columns(&columns);
    if whole.freedom() < LEAST_FREEDOM {
        return Ok(Verdict::keeping_all(
            &whole,
            terms,
            "the rows are too few beside the coefficients for a bad one to show",
        ));
    }
    let stray = stray_log_densities(&whole);
    let everyone = Suspects { sample: whole, stray: &stray };
    let learning = Learning::new(design, columns.len(), &stray);

    // 1. The core. If it would be too small to fit, no row counts as remote.
    let remoteness = remoteness(design, &terms, &(0..design.row_count()).collect::<Vec<_>>());
    let limit = knob("CORE", admission::CORE);
    let mut remote: Vec<usize> =
        (0..remoteness.len()).filter(|&row| remoteness[row].distance > limit).collect();
    if whole.with_counts(&whole.counts_without(&remote)).freedom() < LEAST_FREEDOM {
        remote.clear();
    }

    // 2. Its mixture.
    // A density can close in on a spike without end, so such rows teach the mixtures nothing.
    let has_mass = whole.glm.family().support().is_discrete()
        || whole.glm.family().support() == Support::NonNegative;
    let off_spike = whole.counts_times(|row| f64::from(stray[row].is_finite()));
    let ignores_spike = !has_mass && whole.with_counts(&off_spike).freedom() >= LEAST_FREEDOM;
    let teaches = |row: usize| !ignores_spike || stray[row].is_finite();
    let counts = learning.counts(|row| teaches(row) && remote.binary_search(&row).is_err());
    let core = learning.suspects(&whole, &columns, &counts);
    let flat = core.sample.starting_coefficients()?;
    let mut starts = vec![RoughFit::new(&core.sample, flat.clone()).coefficients];
    if !whole.is_binary() {
        let inner = knob("INNER", 1.0);
        let counts = learning.counts(|row| teaches(row) && remoteness[row].distance < inner);
        if inner < 3.0 {
            starts
                .push(RoughFit::new(&core.sample.with_counts(&counts), flat.clone()).coefficients);
        }
        if knob("FLAT", 1.0) > 0.0 {
            starts.push(flat);
        }
    }
    let mut mixture = Mixture::best(core, &starts);
    let judge = mixture.glm.clone();

    // 3. The remote rows.
    let mut is_kept = vec![true; design.row_count()];
    if !remote.is_empty() {
        let in_core = whole.counts_without(&remote);
        let (log_odds, _) =
            mixture.damage_log_odds(Suspects { sample: whole.with_counts(&in_core), ..everyone });
        let counts: Vec<f64> = in_core
            .iter()
            .zip(log_odds)
            .map(|(count, log_odds)| count * soundness(log_odds))
            .collect();
        let sample = Sample { glm: &judge, ..whole.with_counts(&counts) };
        // The mixture's scale leaves out any tail or spike, which is now back in.
        let dispersion = if sample.has_scale() && !whole.is_binary() {
            MaximumLikelihood
                .dispersion(&sample, &mixture.estimate)
                .max(mixture.estimate.dispersion)
        } else {
            mixture.estimate.dispersion
        };
        let core = Subsets { design, sample, dispersion };
        let start = (&columns[..], &mixture.estimate.coefficients[..]);
        let (refused, together) =
            admission::refused(&whole, &core, &terms, start, &remoteness, &remote);
        for row in admission::with_neighbours(refused, &remoteness) {
            is_kept[row] = false;
        }
        mixture.estimate.coefficients = together.unwrap_or(mixture.estimate.coefficients);
    }
    let is_admitted = is_kept.clone();

    // 4. The strays.
    let counts = learning.counts(|row| teaches(row) && is_admitted[row]);
    let admitted = learning.suspects(&whole, &columns, &counts);
    let mixture = mixture.refined(admitted);
    let (columns, last) = second_look(&learning.design, &terms, &columns, admitted, &mixture)
        .unwrap_or_else(|| (columns.clone(), mixture.clone()));
    let counts = whole.counts_times(|row| f64::from(is_admitted[row]));
    let suspects =
        Suspects { sample: whole.with_columns(&columns).with_counts(&counts), ..everyone };
    let (mut log_odds, _) = last.damage_log_odds(suspects);
    if knob("PARDON", 1.0) > 0.0 {
        curvature::pardon(design, &columns, suspects, &last, &mut log_odds);
    }

    // 5. The verdict.
    let cut = if last.has_shift() { knob("ODDS", 0.0) } else { STRAY_LOG_ODDS };
    for (is_kept, &log_odds) in is_kept.iter_mut().zip(&log_odds) {
        *is_kept &= log_odds < cut;
    }
    protection::restore(design, &design.all_terms(), &whole, &mut is_kept);
    let lost: Vec<usize> = (0..is_kept.len()).filter(|&row| !is_kept[row]).collect();
    if lost.iter().map(|&row| whole.count(row)).sum::<f64>() > MOST_SET_ASIDE * whole.size() {
        return Ok(Verdict::keeping_all(
            &whole,
            terms,
            "nearly half of the rows or more disagree with the rest, so check the family and the terms",
        ));
    }
    let charge = |row: usize| match is_admitted[row] {
        true => Charge { row, remote_in: None, weight: log_odds[row] },
        false => Charge {
            row,
            remote_in: Some(remoteness[row].column),
            weight: 0.5 * remoteness[row].distance.powi(2),
        },
    };
    Ok(Verdict::new(
        design,
        terms,
        judge,
        mixture.estimate.dispersion,
        lost.into_iter().map(charge).collect(),
    ))
}

/// The mixture of a cautiously small model, and its columns. `None` if every term is needed.
fn second_look(
    design: &Design,
    terms: &[usize],
    columns: &[usize],
    suspects: Suspects,
    first: &Mixture,
) -> Option<(Vec<usize>, Mixture)> {
    let log_odds = first.log_odds(suspects);
    let counts = suspects.sample.counts_times(|row| soundness(log_odds[row]));
    let sample = Sample { glm: &first.glm, ..suspects.sample.with_counts(&counts) };
    let subsets = Subsets { design, sample, dispersion: first.estimate.dispersion };
    let full = subsets.fit(terms, Some((columns, &first.estimate.coefficients)))?;
    let cost = knob("CAUTION", CAUTION) * coefficient_cost(sample.observations(), terms.len());
    let cautious = subsets.pruned(&full, cost, |_, _| true);
    if cautious.len() == terms.len() {
        return None;
    }
    let small = subsets.fit(&cautious, None)?;
    let suspects = Suspects { sample: suspects.sample.with_columns(&small.columns), ..suspects };
    let second = first.restarted(suspects, small.estimate);
    Some((small.columns, second))
}
