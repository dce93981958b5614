//! Triage: every row is kept with full weight, unless there is strong evidence against it.
//!
//! 1. Measure how remote each row is in the predictors (`remoteness`). The rest are the core.
//! 2. Fit the core by a mixture of the model and stray responses (`engine/mixture`).
//!    Overdispersed data are judged by a wider family, so that a long tail is no damage.
//! 3. Admit the remote rows that leave the core's fit standing (`admission`).
//! 4. Refit the mixture to the rows admitted. Then look again from the terms that are needed, since
//!    a useless term can bend towards strays and hide them.
//! 5. Set aside the rows that are very probably strays, but never a level (`protection`).
//!
//! With too many terms for the rows, all of this starts from a `pilot` model.

mod admission;
mod curvature;
mod learning;
mod leverage;
mod pilot;
mod remoteness;
mod skew;
mod verdict;

use robglm_families::Support;

use crate::base::error::{Result, ensure};
use crate::base::text::figure;
use crate::engine::{
    Mixture, RoughFit, STRAY_LOG_ODDS, Sample, Suspects, soundness, stray_log_densities,
};
use crate::estimators::MaximumLikelihood;
use crate::kernels::FEWEST_CODED;
use crate::subsets::{Cache, Subsets, coefficient_cost, is_wide};
use crate::x_weights::protection;
use crate::{Advice, Design, Estimator};
use learning::Learning;
use remoteness::Remoteness;
use verdict::Charge;

pub use curvature::curvature_warning;
pub use leverage::bad_leverage;
pub(crate) use remoteness::SCALE_ROWS;
pub use remoteness::remoteness;
pub use verdict::{Reason, SetAside, Verdict};

/// With fewer residual degrees of freedom, a bad row cannot be told from a missing term.
const LEAST_FREEDOM: f64 = 6.0;
/// One start is the fit of the rows nearer than this, in case damage reaches into the core.
const INNER_CORE: f64 = 1.0;
/// Where a batch of rows is clearly shifted, one chance in three suffices. Its near edge would
/// bias the fit.
const SHIFTED_LOG_ODDS: f64 = -0.7;
/// Such a batch overlaps the sound rows, and a useless term gains by sorting them. The second look
/// then keeps only terms that pay this many times their usual cost.
const CAUTION: f64 = 2.0;
/// More than this share of the rows is no damage, but a model that does not suit the data.
const MOST_SET_ASIDE: f64 = 0.4;

/// Judges the rows of `whole`, which are those of the design.
pub fn triage(design: &Design, whole: &Sample) -> Result<Verdict> {
    let least_size = design.columns_of(&design.all_terms()).len().min(design.row_count());
    ensure!(
        design.size() >= least_size as f64
            || design.layout.roles.frequency.is_none()
            || design.rows.counts.iter().flatten().all(|count| count.fract() == 0.0),
        Model,
        [Advice::option("sampling_weights"), Advice::option("prior_weights")],
        "the weights count rows, and add up to {}, which is too few for the model; for weights of another kind use",
        figure(design.size())
    );
    let terms = if is_wide(design, &[]) { pilot::terms(design, whole)? } else { design.all_terms() };
    let columns = design.identified_columns(&terms);
    let whole = whole.with_columns(&columns);
    if whole.freedom() < LEAST_FREEDOM {
        let why = "the rows are too few beside the coefficients for a bad one to show";
        return Ok(Verdict::keeping_all(terms, why));
    }
    let stray = stray_log_densities(&whole);
    let case = Case::new(design, &terms, &columns, Suspects { sample: whole, stray: &stray });

    let remote = case.remote_rows();
    let mut mixture = case.core_mixture(&remote)?;
    let is_admitted = case.admit(&remote, &mut mixture);
    let mixture = case.refit(&is_admitted, mixture);
    let (log_odds, stray_log_odds) = case.stray_log_odds(&is_admitted, &mixture);

    let rows = 0..design.row_count();
    let mut is_kept: Vec<bool> =
        rows.clone().map(|row| is_admitted[row] && log_odds[row] < stray_log_odds).collect();
    protection::restore(design, &design.all_terms(), &whole, &mut is_kept);
    let lost: Vec<usize> = rows.filter(|&row| !is_kept[row]).collect();
    if lost.iter().map(|&row| whole.count(row)).sum::<f64>() > MOST_SET_ASIDE * whole.size() {
        let why = "nearly half of the rows or more disagree with the rest, so check the family and the terms";
        return Ok(Verdict::keeping_all(terms, why));
    }
    let charge = |row: usize| {
        let Remoteness { distance, column } = case.remoteness[row];
        if is_admitted[row] {
            Charge { row, remote_in: None, weight: log_odds[row] }
        } else {
            Charge { row, remote_in: Some(column), weight: 0.5 * distance * distance }
        }
    };
    let charges = lost.into_iter().map(charge).collect();
    Ok(Verdict::new(design, terms, Some(mixture.glm).filter(|glm| glm.family().name() != whole.glm.family().name()), charges))
}

/// What the steps share.
struct Case<'a> {
    design: &'a Design,
    terms: &'a [usize],
    columns: &'a [usize],
    everyone: Suspects<'a>,
    learning: Learning,
    remoteness: Vec<Remoteness>,
    /// A density can close in on a spike without end, so such rows teach the mixtures nothing.
    ignores_spike: bool,
}

impl<'a> Case<'a> {
    fn new(
        design: &'a Design,
        terms: &'a [usize],
        columns: &'a [usize],
        everyone: Suspects<'a>,
    ) -> Self {
        let Suspects { sample: whole, stray } = everyone;
        let support = whole.glm.family().support();
        let has_mass = support.is_discrete() || support == Support::NonNegative;
        let off_spike = whole.counts_times(|row| f64::from(stray[row].is_finite()));
        let all_rows: Vec<usize> = (0..design.row_count()).collect();
        Case {
            design,
            terms,
            columns,
            everyone,
            learning: Learning::new(design, columns.len(), stray),
            remoteness: remoteness(design, terms, &all_rows),
            ignores_spike: !has_mass && whole.with_counts(&off_spike).freedom() >= LEAST_FREEDOM,
        }
    }

    /// The frequency weights with which the mixtures learn from these rows.
    fn teaching(&self, is_in_use: impl Fn(usize) -> bool) -> Vec<f64> {
        let is_on_spike = |row: usize| self.ignores_spike && !self.everyone.stray[row].is_finite();
        self.learning.counts(|row| is_in_use(row) && !is_on_spike(row))
    }

    fn teachers<'b>(&'b self, counts: &'b [f64]) -> Suspects<'b> {
        self.learning.suspects(&self.everyone.sample, self.columns, counts)
    }

    /// Step 1. If the core would be too small to fit, no row counts as remote.
    fn remote_rows(&self) -> Vec<usize> {
        let whole = self.everyone.sample;
        let is_remote = |&row: &usize| self.remoteness[row].distance > admission::CORE;
        let remote: Vec<usize> = (0..whole.row_count()).filter(is_remote).collect();
        let leaves_enough =
            whole.with_counts(&whole.counts_without(&remote)).freedom() >= LEAST_FREEDOM;
        if leaves_enough { remote } else { Vec::new() }
    }

    /// Step 2. EM finds only the nearest maximum, so it starts from several fits.
    fn core_mixture(&self, remote: &[usize]) -> Result<Mixture> {
        let counts = self.teaching(|row| remote.binary_search(&row).is_err());
        let core = self.teachers(&counts);
        let flat = core.sample.starting_coefficients()?;
        let mut starts = vec![RoughFit::new(&core.sample, flat.clone()).coefficients];
        if !self.everyone.sample.is_binary() {
            let inner = self.teaching(|row| self.remoteness[row].distance < INNER_CORE);
            starts.push(RoughFit::new(&core.sample.with_counts(&inner), flat.clone()).coefficients);
            starts.push(flat);
        }
        Ok(Mixture::best(core, &starts))
    }

    /// Step 3: whether each row is admitted. The mixture moves to the fit of those that are.
    fn admit(&self, remote: &[usize], mixture: &mut Mixture) -> Vec<bool> {
        let whole = self.everyone.sample;
        let mut is_admitted = vec![true; whole.row_count()];
        if remote.is_empty() {
            return is_admitted;
        }
        let mut counts = whole.counts_without(remote);
        let (log_odds, _) = mixture
            .damage_log_odds(Suspects { sample: whole.with_counts(&counts), ..self.everyone });
        for (count, log_odds) in counts.iter_mut().zip(log_odds) {
            *count *= soundness(log_odds);
        }
        let sample = Sample { glm: &mixture.glm, ..whole.with_counts(&counts) };
        let mut dispersion = mixture.estimate.dispersion;
        if sample.has_scale() && !whole.is_binary() {
            // The mixture's scale leaves out any tail or spike, which is now back in.
            dispersion = dispersion.max(MaximumLikelihood.dispersion(&sample, &mixture.estimate));
        }
        let core = Subsets { design: self.design, sample, dispersion, cache: &Cache::default() };
        let start = (self.columns, &mixture.estimate.coefficients[..]);
        let (refused, together) =
            admission::refused(&whole, &core, self.terms, start, &self.remoteness, remote);
        for row in admission::with_neighbours(refused, &self.remoteness) {
            is_admitted[row] = false;
        }
        if let Some(coefficients) = together {
            mixture.estimate.coefficients = coefficients;
        }
        is_admitted
    }

    fn refit(&self, is_admitted: &[bool], mixture: Mixture) -> Mixture {
        mixture.refined(self.teachers(&self.teaching(|row| is_admitted[row])))
    }

    /// Step 4: the log odds that each row is a stray, and those at which it is set aside.
    fn stray_log_odds(&self, is_admitted: &[bool], first: &Mixture) -> (Vec<f64>, f64) {
        let teaching = self.teaching(|row| is_admitted[row]);
        let (columns, last) = self
            .second_look(self.teachers(&teaching), first)
            .unwrap_or_else(|| (self.columns.to_vec(), first.clone()));
        let whole = self.everyone.sample;
        let counts = whole.counts_times(|row| f64::from(is_admitted[row]));
        let suspects =
            Suspects { sample: whole.with_columns(&columns).with_counts(&counts), ..self.everyone };
        let (mut log_odds, _) = last.damage_log_odds(suspects);
        curvature::pardon(self.design, &columns, suspects, &last, &mut log_odds);
        (log_odds, if last.has_shift() { SHIFTED_LOG_ODDS } else { STRAY_LOG_ODDS })
    }

    /// The mixture of a smaller model, and its columns. `None` if every term is needed.
    fn second_look(&self, suspects: Suspects, first: &Mixture) -> Option<(Vec<usize>, Mixture)> {
        let log_odds = first.log_odds(suspects);
        let counts = suspects.sample.counts_times(|row| soundness(log_odds[row]));
        let sample = Sample { glm: &first.glm, ..suspects.sample.with_counts(&counts) };
        let subsets = Subsets {
            design: &self.learning.design,
            sample,
            dispersion: first.estimate.dispersion,
            cache: &Cache::default(),
        };
        let full = subsets.fit(self.terms, Some((self.columns, &first.estimate.coefficients)))?;
        let caution = if first.has_shift() { CAUTION } else { 1.0 };
        let cost = caution * coefficient_cost(sample.observations(), self.terms.len());
        // Many small effects of levels would never pay, and without them sound rows look like strays.
        let needed = subsets.pruned(&full, cost, |_, term| subsets.width(term) < FEWEST_CODED).terms;
        if needed.len() == self.terms.len() {
            return None;
        }
        let small = subsets.fit(&needed, None)?;
        let suspects =
            Suspects { sample: suspects.sample.with_columns(&small.columns), ..suspects };
        let second = first.restarted(suspects, small.estimate);
        Some((small.columns, second))
    }
}
