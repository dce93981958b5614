//! The one detector of stray responses: a contamination mixture, fitted by penalised classification
//! likelihood.
//!
//! A mixture is an [`ErrorModel`], a fit of the bulk under it, and a [`Component`] for each row. Its cost is
//! −2 log likelihood plus the `penalty` of every component that it uses. The least is
//! sought by fitting the bulk and splitting the residuals in turn, from a few starts.

mod error_model;
mod penalty;

use super::{Effort, Estimate, MaximumLikelihood, Sample, Solver, off_spike};
use crate::base::Result;
use crate::base::order::mad_about_zero;
use crate::glm::Glm;
use error_model::Responses;
use penalty::{Penalties, Skewness};

pub use error_model::{ErrorModel, Spread};
pub use penalty::{EDGE, TWO_ERRORS};

/// About the chance that any row of sound data is called a stray.
pub const ALARM_RATE: f64 = 0.05;
/// With fewer residual degrees of freedom, a bad row cannot be told from a missing term.
pub const LEAST_FREEDOM: f64 = 6.0;
/// A row outside the bulk keeps this weight over its squared residual. That moves no fit, but it
/// keeps the row's mean possible, and a level that has no other rows.
const TRACE: f64 = 1e-3;
/// A descent seldom takes more than four rounds, but it may cycle.
const ROUNDS: usize = 12;
/// A descent has settled if its spread moves by less than this share, or its cost by this much.
const SETTLED: f64 = 0.1;

#[derive(Clone, Copy, PartialEq)]
pub enum Component {
    Bulk,
    /// Sound, but not fitted, so that a long tail does not hide what lies beyond it.
    Tail,
    Stray,
}

#[derive(Clone)]
pub struct Mixture {
    pub error_model: ErrorModel,
    /// Its dispersion is the error model's shape, or else 1.
    pub estimate: Estimate,
    pub scale: f64,
    /// Signed roots of the scaled deviances, which are about standard normal in the bulk.
    pub residuals: Vec<f64>,
    pub parts: Vec<Component>,
    /// The squared residual at which a row goes, below the fit and above it.
    pub cutoffs: [f64; 2],
    cost: f64,
}

impl Mixture {
    pub fn has_strays(&self) -> bool {
        self.parts.contains(&Component::Stray)
    }

    pub fn strays(&self) -> impl Iterator<Item = usize> {
        (0..self.parts.len()).filter(|&row| self.parts[row] == Component::Stray)
    }

    /// By how much deviance a stray passed its penalty.
    pub fn evidence(&self, row: usize) -> f64 {
        let residual = self.residuals[row];
        residual * residual - self.cutoffs[usize::from(residual > 0.0)]
    }
}

/// The rows to be tested.
#[derive(Clone, Copy)]
pub struct TestedRows<'a> {
    /// Its counts say how often each row occurs. A row with none is neither fitted nor tested.
    pub sample: Sample<'a>,
    /// What multiplies each row's deviance.
    pub precisions: Option<&'a [f64]>,
    pub alarm_rate: f64,
    /// The parameters that a long tail counts for, unless the bulk is skewed towards it. It has one.
    pub tail_parameters: f64,
}

/// What a free parameter costs, in units of deviance.
pub fn parameter_penalty(alarm_rate: f64) -> f64 {
    -2.0 * alarm_rate.ln()
}

impl<'a> TestedRows<'a> {
    pub fn parameter_penalty(&self) -> f64 {
        parameter_penalty(self.alarm_rate)
    }

    pub fn precision(&self, row: usize) -> f64 {
        self.precisions.map_or(1.0, |precisions| precisions[row])
    }

    /// The best mixture. A wider error model is tested if the family's own would find any stray.
    pub fn mixture(&self) -> Result<Mixture> {
        let own = MixtureSearch::new(self, ErrorModel::of(&self.sample));
        let starts = own.starts()?;
        let best = own.best(&starts);
        let Some(wider) = ErrorModel::wider(&self.sample).filter(|_| best.has_strays()) else {
            return Ok(best);
        };
        let widened = MixtureSearch::new(self, wider).best(&starts);
        Ok(if widened.cost < best.cost { widened } else { best })
    }

    /// The mixture that is reached from an earlier one of rows like these, under its error model. Any further
    /// columns start at zero.
    pub fn mixture_like(&self, earlier: &Mixture) -> Mixture {
        let mut estimate = earlier.estimate.clone();
        estimate.coefficients.resize(self.sample.column_count(), 0.0);
        let search = MixtureSearch::new(self, earlier.error_model.clone());
        search.best(&[search.cut(estimate)])
    }

    /// The same fit's mixture of these rows, given their residuals.
    pub fn split(&self, mixture: &Mixture, residuals: Vec<f64>) -> Mixture {
        MixtureSearch::new(self, mixture.error_model.clone()).split(
            mixture.estimate.clone(),
            mixture.scale,
            residuals,
        )
    }

    /// The family's overdispersed form, if it pays for its parameter when every row is in the bulk.
    pub fn wider_family(&self) -> Result<Option<Glm>> {
        let Some(wider) =
            self.sample.glm.overdispersed().and_then(|_| ErrorModel::wider(&self.sample))
        else {
            return Ok(None);
        };
        let all = vec![Component::Bulk; self.sample.row_count()];
        let unsplit = |error_model: ErrorModel, start: &[f64]| {
            let search = MixtureSearch { splits: false, ..MixtureSearch::new(self, error_model) };
            search.descend(search.enter(start, &all), &mut Vec::new())
        };
        let plain = unsplit(ErrorModel::of(&self.sample), &self.sample.starting_coefficients()?);
        let under_wider = Sample { glm: &wider.glm, ..self.sample };
        if wider.spread == Spread::Shape && !under_wider.hints_at_a_shape(&plain.estimate) {
            return Ok(None);
        }
        let widened = unsplit(wider, &plain.estimate.coefficients);
        Ok((widened.cost < plain.cost).then_some(widened.error_model.glm))
    }

    /// The counts of the rows, with zero for those outside the bulk.
    pub fn bulk_counts(&self, parts: &[Component]) -> Vec<f64> {
        self.sample.counts_times(|row| f64::from(parts[row] == Component::Bulk))
    }

    /// The weights with which the bulk is fitted, in which a row's information is in units of deviance.
    pub fn weights(&self, mixture: &Mixture) -> Vec<f64> {
        self.sample.counts_times(|row| {
            let weight = self.precision(row) / mixture.scale;
            match mixture.parts[row] {
                Component::Bulk => weight,
                _ => weight * TRACE / mixture.residuals[row].powi(2),
            }
        })
    }

    /// Signed roots of the deviances, before any scale. They are NaN at a mean that a row cannot have.
    pub fn roots(&self, glm: &Glm, at: &Estimate) -> Vec<f64> {
        let mut roots = Sample { glm, ..self.sample }.map_blocks(at, |block, roots| {
            let first = roots.len();
            glm.row_deviances(block, roots);
            for (root, side) in roots[first..].iter_mut().zip(&block.residual) {
                *root = root.abs().sqrt().copysign(*side);
            }
        });
        for (root, precision) in roots.iter_mut().zip(self.precisions.unwrap_or_default()) {
            *root *= precision.sqrt();
        }
        roots
    }
}

/// Coefficients, and the rows that the first fit from them leaves out.
type Start = (Vec<f64>, Vec<Component>);

/// The search for a mixture under one error model.
struct MixtureSearch<'a> {
    tested: &'a TestedRows<'a>,
    error_model: ErrorModel,
    /// The counts of the rows off any spike. A fit can close in on a spike without end, so its rows
    /// add nothing to the freedom of a scale. Nor is a response that so many share a stray.
    informative: Vec<f64>,
    penalties: Penalties,
    responses: Option<Responses>,
    /// Whether any row may leave the bulk.
    splits: bool,
}

impl<'a> MixtureSearch<'a> {
    fn new(tested: &'a TestedRows<'a>, error_model: ErrorModel) -> Self {
        let sample = &tested.sample;
        let is_binary = sample.is_binary();
        let informative = if is_binary { sample.counts_without(&[]) } else { off_spike(sample) };
        let has_scale = matches!(error_model.spread, Spread::Scale(_));
        let penalties = Penalties {
            size: if has_scale { informative.iter().sum() } else { sample.size() },
            parameter_penalty: tested.parameter_penalty(),
            has_batches: !is_binary,
            tail_parameters: tested.tail_parameters,
            has_tail: error_model.spread != Spread::Fixed,
        };
        let responses = (error_model.spread == Spread::Shape).then(|| Responses::of(sample));
        MixtureSearch { tested, error_model, informative, penalties, responses, splits: true }
    }

    fn sample<'b>(&'b self, weights: &'b [f64]) -> Sample<'b> {
        Sample { glm: &self.error_model.glm, ..self.tested.sample.with_counts(weights) }
    }

    /// A start that leaves out the rows beyond the edge, by the median size of the residuals.
    fn cut(&self, estimate: Estimate) -> Start {
        let roots = self.tested.roots(&self.error_model.glm, &estimate);

        let least =
            if let Spread::Scale(least) = self.error_model.spread { least.sqrt() } else { 1.0 };
        let edge = EDGE * mad_about_zero(roots.iter().copied(), Some(&self.informative)).max(least);
        let is_beyond = |row: usize| roots[row].abs() > edge && self.informative[row] > 0.0;
        let parts = (0..roots.len())
            .map(|row| if is_beyond(row) { Component::Stray } else { Component::Bulk });
        (estimate.coefficients, parts.collect())
    }

    /// One start keeps every row. One is Huber's fit, which stray responses cannot carry away. The
    /// last is a flat fit, in case strays crowd at one end and tilt any line.
    fn starts(&self) -> Result<Vec<Start>> {
        let tested = self.tested;
        let weights = tested.sample.counts_times(|row| tested.precision(row));
        let sample = self.sample(&weights);
        let flat = tested.sample.starting_coefficients()?;
        if sample.is_binary() {
            return Ok(vec![(flat, vec![Component::Bulk; weights.len()])]);
        }
        let huber =
            Estimate::new(sample.rough_fit(flat.clone(), &self.informative).0.coefficients, 1.0);
        let all = (huber.coefficients.clone(), vec![Component::Bulk; weights.len()]);
        Ok(vec![all, self.cut(huber), self.cut(Estimate::new(flat, 1.0))])
    }

    fn best(&self, starts: &[Start]) -> Mixture {
        let mut seen = Vec::new();
        let found = starts
            .iter()
            .map(|(coefficients, parts)| self.descend(self.enter(coefficients, parts), &mut seen));
        // The first of equals keeps the most rows.
        found.reduce(|best, next| if next.cost < best.cost { next } else { best }).expect("a start")
    }

    /// A start as a mixture that has no cost yet.
    fn enter(&self, coefficients: &[f64], parts: &[Component]) -> Mixture {
        let mut estimate = Estimate::new(coefficients.to_vec(), 1.0);
        if self.error_model.spread == Spread::Shape {
            estimate.dispersion =
                self.sample(&self.tested.bulk_counts(parts)).rough_shape(&estimate);
        }
        let (scale, residuals) = self.scaled_residuals(&estimate, parts);
        let (error_model, parts) = (self.error_model.clone(), parts.to_vec());
        Mixture {
            error_model,
            estimate,
            scale,
            residuals,
            parts,
            cutoffs: [0.0; 2],
            cost: f64::INFINITY,
        }
    }

    /// Refits and splits until nothing changes, or it comes to a split that an earlier descent ended at.
    fn descend(&self, mut mixture: Mixture, seen: &mut Vec<Vec<Component>>) -> Mixture {
        let mut solver = Solver::default();
        let effort = Effort::LOOSE.for_residuals(self.penalties.size);
        for _ in 0..ROUNDS {
            if seen.contains(&mixture.parts) || self.tested.sample.is_cancelled() {
                return Mixture { cost: f64::INFINITY, ..mixture };
            }
            let mut estimate = mixture.estimate.clone();
            let weights = self.tested.weights(&mixture);
            solver.refit(&self.sample(&weights), &MaximumLikelihood, &mut estimate, effort);
            if self.error_model.spread == Spread::Shape {
                let counts = self.tested.bulk_counts(&mixture.parts);
                estimate.dispersion = self.sample(&counts).improved_shape(&estimate);
            }
            let (scale, residuals) = self.scaled_residuals(&estimate, &mixture.parts);
            let next = self.split(estimate, scale, residuals);
            // The solver's tolerance is in units of the scale, so a fit counts once that has settled.
            let change = (next.scale / mixture.scale).ln().abs()
                + (next.estimate.dispersion / mixture.estimate.dispersion).ln().abs();
            let has_stalled =
                mixture.cost - next.cost < SETTLED && next.strays().eq(mixture.strays());
            let has_settled = has_stalled || (next.parts == mixture.parts && change < SETTLED);
            mixture = next;
            if has_settled {
                break;
            }
        }
        seen.push(mixture.parts.clone());
        mixture
    }

    /// The scale of the rows that were in the bulk, and every row's residual in that scale.
    fn scaled_residuals(&self, at: &Estimate, parts: &[Component]) -> (f64, Vec<f64>) {
        let mut residuals = self.tested.roots(&self.error_model.glm, at);
        // A row whose mean is impossible is very far off, but its square must stay finite.
        let farthest = f64::from(f32::MAX);
        residuals.iter_mut().for_each(|root| *root = root.abs().min(farthest).copysign(*root));
        let Spread::Scale(least) = self.error_model.spread else { return (1.0, residuals) };
        let sample = &self.tested.sample;
        let bulk = || {
            (0..parts.len()).filter(|&row| parts[row] == Component::Bulk && sample.count(row) > 0.0)
        };
        let deviance: f64 = bulk().map(|row| sample.count(row) * residuals[row].powi(2)).sum();
        let freedom =
            bulk().map(|row| self.informative[row]).sum::<f64>() - sample.column_count() as f64;
        let scale = (deviance / freedom.max(1.0)).max(least);
        for residual in &mut residuals {
            *residual /= scale.sqrt();
        }
        (scale, residuals)
    }

    /// The best classification of these residuals.
    fn split(&self, estimate: Estimate, scale: f64, residuals: Vec<f64>) -> Mixture {
        let sample = &self.tested.sample;
        let mut cost = self.cost_of_error_model(&estimate, scale);
        let mut sides = [Vec::new(), Vec::new()];
        let mut skewness = Skewness::default();
        for (row, &residual) in
            residuals.iter().enumerate().filter(|found| sample.count(found.0) > 0.0)
        {
            if self.splits && residual.abs() > EDGE && self.informative[row] > 0.0 {
                sides[usize::from(residual > 0.0)].push(row);
            } else {
                cost += sample.count(row) * residual * residual;
                skewness.add(residual, self.informative[row]);
            }
        }
        let mut parts = vec![Component::Bulk; residuals.len()];
        let cutoffs = sides.map(|mut rows| {
            rows.sort_unstable_by(|&a, &b| residuals[b].abs().total_cmp(&residuals[a].abs()));
            let beyond: Vec<_> =
                rows.iter().map(|&row| (residuals[row].abs(), sample.count(row))).collect();
            let is_skewed = rows.first().is_some_and(|&row| skewness.leans_to(residuals[row]));
            let split = self.penalties.best(&beyond, is_skewed);
            let others = if split.has_tail { Component::Tail } else { Component::Bulk };
            for (place, &row) in rows.iter().enumerate() {
                parts[row] = if place < split.strays { Component::Stray } else { others };
            }
            cost += split.cost;
            split.cutoff
        });
        // Outside the bulk the costs are those of residuals, but mixtures compete on the responses.
        let modelled = Sample { glm: &self.error_model.glm, ..*sample };
        let outside = (0..parts.len()).filter(|&row| parts[row] != Component::Bulk);
        cost -=
            outside.map(|row| sample.count(row) * modelled.stretch(row, &estimate)).sum::<f64>();
        Mixture {
            error_model: self.error_model.clone(),
            estimate,
            scale,
            residuals,
            parts,
            cutoffs,
            cost,
        }
    }

    /// What the rows cost before their residuals, beyond what they do under a fixed variance.
    fn cost_of_error_model(&self, at: &Estimate, scale: f64) -> f64 {
        let sample = &self.tested.sample;
        let widening = if self.error_model.is_wider { TWO_ERRORS } else { 0.0 };
        let freedom = self.penalties.size - sample.column_count() as f64;
        let peaks = self.responses.as_ref().map_or(freedom.max(1.0) * scale.ln(), |responses| {
            let fixed =
                if self.error_model.is_wider { responses.peak_cost(sample.glm, 1.0) } else { 0.0 };
            responses.peak_cost(&self.error_model.glm, at.dispersion) - fixed
        });
        widening + peaks
    }
}
