//! The likelihood with the random effects integrated out.
//!
//! Laplace's log likelihood is Σℓ − ½|u|² − ½ log det H at the mode u. Quadrature adds to that.

use std::sync::{Arc, Mutex};

use robglm_families::Dispersion;

use super::mode::Mode;
use super::quadrature::{Averages, Rule, rule};
use super::restricted::{FixedInformation, Reduced, Restriction};
use super::structure::Structure;
use crate::engine::{Estimate, NO_SHAPE, Sample};
use crate::estimators::Firth;
use crate::kernels::Columns;
use crate::linalg::dot;

/// The tolerance of a mode whose gradient is to be set against that of a mode nearby.
const FOR_DIFFERENCES: f64 = 1e-15;
/// The step in a parameter of the variances, as a share of its unit, for a slope in it.
pub const PARAMETER_STEP: f64 = 1e-4;

/// The parameters are the coefficients, then the entries of Λ, and then any of the dispersion. That is the logarithm
/// of a scale or the root of a shape. A variance or a shape of 0 is so an ordinary point, with a slope of 0.
pub struct Marginal<'a> {
    pub sample: Sample<'a>,
    pub structure: &'a Structure<'a>,
    pub rule: Rule,
    /// A rule with no more points, which is good enough for a curvature.
    pub rough_rule: Rule,
    /// Present if the likelihood is the restricted one.
    pub restricted: Option<FixedInformation>,
    /// In a family without a dispersion, the factor by which the rows vary more than it allows. It divides their likelihood.
    pub excess: f64,
    /// Present if the coefficients have Firth's penalty. It is that of these columns without the random effects, at this dispersion.
    pub penalty: Option<(Columns<'a>, f64)>,
    /// For each parameter after the coefficients, a size that is about the least to matter.
    pub units: Vec<f64>,
    /// The effects at the last mode, from which the next is sought.
    pub last: Arc<Mutex<Vec<f64>>>,
}

impl<'a> Marginal<'a> {
    /// The plain likelihood by Laplace's approximation.
    pub fn laplace(sample: Sample<'a>, structure: &'a Structure<'a>, units: Vec<f64>) -> Self {
        let last = Arc::new(Mutex::new(vec![0.0; structure.effect_count]));
        Marginal {
            sample,
            structure,
            rule: rule(1),
            rough_rule: rule(1),
            restricted: None,
            excess: 1.0,
            penalty: None,
            units,
            last,
        }
    }

    /// The coefficients, the entries of Λ, and the dispersion.
    pub fn parts<'p>(&self, parameters: &'p [f64]) -> (&'p [f64], &'p [f64], f64) {
        let (coefficients, rest) = parameters.split_at(self.sample.column_count());
        let (entries, rest) = rest.split_at(self.structure.entry_count);
        (coefficients, entries, rest.first().map_or(self.excess, |&own| self.dispersion_of(own)))
    }

    fn dispersion_of(&self, parameter: f64) -> f64 {
        if self.sample.has_scale() { parameter.exp() } else { NO_SHAPE + parameter * parameter }
    }

    /// The parameter of a dispersion, if the family has one.
    pub fn parameter_of(sample: &Sample, dispersion: f64) -> Option<f64> {
        match sample.glm.family().dispersion() {
            Dispersion::Known => None,
            Dispersion::Scale => Some(dispersion.ln()),
            _ => Some(dispersion.sqrt()),
        }
    }

    /// The step for a slope in the parameter at this place.
    pub fn step(&self, parameters: &[f64], place: usize) -> f64 {
        let is_logarithm = self.sample.has_scale() && place + 1 == parameters.len();
        let unit = self.units[place - self.sample.column_count()];
        PARAMETER_STEP * if is_logarithm { 1.0 } else { unit.max(parameters[place].abs()) }
    }

    pub fn mode(&self, parameters: &[f64]) -> Option<Mode<'a>> {
        self.mode_to(parameters, FOR_DIFFERENCES)
    }

    /// The `tolerance` is the mean square of the last step, in standard errors.
    pub fn mode_to(&self, parameters: &[f64], tolerance: f64) -> Option<Mode<'a>> {
        let (coefficients, entries, dispersion) = self.parts(parameters);
        let mut last = self.last.lock().ok()?;
        let fixed = self.sample.linear_predictor(coefficients);
        let mode = Mode::find(
            &self.sample,
            self.structure.loadings(entries),
            &fixed,
            dispersion,
            &last,
            tolerance,
        )?;
        last.clone_from(&mode.effects);
        Some(mode)
    }

    /// `None` for Laplace's approximation.
    pub fn averages(&self, mode: &Mode, parameters: &[f64], rule: &Rule) -> Option<Averages> {
        let (dispersion, beside) = (self.parts(parameters).2, self.beside(parameters));
        (rule.len() > 1).then(|| Averages::of(&self.sample, mode, rule, dispersion, beside))
    }

    /// The dispersions at half a step of its parameter below and above, and that step.
    pub fn beside(&self, parameters: &[f64]) -> Option<([f64; 2], f64)> {
        let place = self.sample.column_count() + self.structure.entry_count;
        let (own, step) = (parameters.get(place)?, self.step(parameters, place));
        Some(([-0.5, 0.5].map(|side| self.dispersion_of(own + side * step)), step))
    }

    /// S from the sums of some weights.
    pub fn fixed_information(
        &self,
        sums: &FixedInformation,
        parameters: &[f64],
    ) -> Option<Vec<f64>> {
        let (_, entries, dispersion) = self.parts(parameters);
        sums.at(self.structure, entries, self.sample.glm.deviance_scale(dispersion))
    }

    /// What the restricted likelihood adds, which is nothing for the plain one.
    pub fn restriction(&self, parameters: &[f64]) -> Option<Restriction> {
        let (_, entries, dispersion) = self.parts(parameters);
        match &self.restricted {
            Some(sums) => sums.restriction(
                self.structure,
                entries,
                self.sample.glm.deviance_scale(dispersion),
            ),
            None => Some(Restriction {
                value: 0.0,
                by_entries: vec![0.0; entries.len()],
                by_log_scale: 0.0,
            }),
        }
    }

    /// S and M at a mode.
    pub fn reduced(&self, mode: &Mode, parameters: &[f64]) -> Reduced {
        self.information_sums(mode, parameters).given(
            self.structure,
            self.parts(parameters).1,
            &mode.factor,
        )
    }

    /// The sums for S at a mode.
    pub fn information_sums(&self, mode: &Mode, parameters: &[f64]) -> FixedInformation {
        FixedInformation::new(
            &self.sample,
            self.structure,
            &mode.rows.curvature,
            self.parts(parameters).2,
        )
    }

    /// The columns of any penalty, and the point at which it is taken.
    pub fn penalty_at(&self, parameters: &[f64]) -> Option<(Columns<'a>, Estimate)> {
        self.penalty.map(|(x, dispersion)| {
            (x, Estimate::new(self.parts(parameters).0.to_vec(), dispersion))
        })
    }

    /// The log likelihood less that of the rows at the mode.
    fn of_effects(mode: &Mode, averages: Option<&Averages>) -> f64 {
        averages.map_or(0.0, |own| own.gain)
            - 0.5 * (dot(&mode.effects, &mode.effects) + mode.factor.log_determinant())
    }

    /// What is maximised, but for a constant: the log likelihood with a restriction and any penalty.
    pub fn objective(
        &self,
        mode: &Mode,
        parameters: &[f64],
        averages: Option<&Averages>,
        restriction: &Restriction,
    ) -> f64 {
        let of_rows = match self.sample.glm.family().dispersion() {
            Dispersion::Known => -0.5 * mode.rows.misfit.iter().sum::<f64>(),
            _ => self.sample.log_likelihood(&mode.eta, self.parts(parameters).2),
        };
        let penalty =
            self.penalty_at(parameters).map_or(0.0, |(x, at)| Firth::penalty(x, &self.sample, &at));
        of_rows + Self::of_effects(mode, averages) + restriction.value + penalty
    }

    /// The log likelihood of the family itself, at a mode without any excess.
    pub fn log_likelihood(
        &self,
        mode: &Mode,
        parameters: &[f64],
        averages: Option<&Averages>,
    ) -> f64 {
        self.sample.log_likelihood(&mode.eta, self.parts(parameters).2)
            + Self::of_effects(mode, averages)
    }

    /// The same for some of the design's columns, without any restriction.
    pub fn plain<'b>(&'b self, columns: &'b [usize]) -> Marginal<'b> {
        Marginal {
            sample: self.sample.with_columns(columns),
            rule: self.rule.clone(),
            rough_rule: self.rough_rule.clone(),
            restricted: None,
            units: self.units.clone(),
            last: self.last.clone(),
            ..*self
        }
    }
}

pub fn moved(parameters: &[f64], place: usize, step: f64) -> Vec<f64> {
    let mut moved = parameters.to_vec();
    moved[place] += step;
    moved
}
