//! Measures of predictions beside their responses.

use robglm_families::{QuasiPoisson, Support};

use super::part::ModelPart;
use super::prediction::Chance;
use super::{Evaluation, Model};
use crate::base::Result;
use crate::base::roots::falling_root;
use crate::engine::{Effort, Ending, MaximumLikelihood, Sample, Solver};
use crate::glm::Glm;
use crate::kernels::Columns;

/// The level of the model with only an offset is sought this far from a first guess.
const LEVEL_REACH: f64 = 50.0;

/// A response with its prediction.
#[derive(Clone, Copy)]
pub(crate) struct Predicted {
    pub y: f64,
    pub trials: f64,
    pub weight: f64,
    pub offset: f64,
    /// With the offset in it.
    pub eta: f64,
    pub hurdle: Option<Chance>,
    /// Rows of different folds were predicted by different models.
    pub fold: usize,
}

impl Predicted {
    fn mean_under(&self, part: &ModelPart) -> f64 {
        part.mean_at(self.eta) * self.hurdle.map_or(1.0, |hurdle| hurdle.chance)
    }
}

fn total(outcomes: &[Predicted], value: impl Fn(&Predicted) -> f64) -> f64 {
    outcomes.iter().filter(|row| row.weight > 0.0).map(|row| row.weight * value(row)).sum()
}

fn explained(deviance: f64, null_deviance: Option<f64>) -> Option<f64> {
    null_deviance.map(|null| 1.0 - deviance / null).filter(|share| share.is_finite())
}

/// The area under the ROC curve, with ties counting a half. Only rows of one fold are compared: a fold
/// with many successes has a model that saw few, so pairs across folds would fall below a half by chance.
fn auc(outcomes: &[Predicted], mean_at: impl Fn(f64) -> f64) -> Option<f64> {
    let mut ranked: Vec<(f64, &Predicted)> =
        outcomes.iter().map(|row| (mean_at(row.eta), row)).collect();
    ranked.sort_by(|a, b| a.1.fold.cmp(&b.1.fold).then(a.0.total_cmp(&b.0)));
    let (mut pairs, mut pairs_in_order) = (0.0, 0.0);
    for fold in ranked.chunk_by(|a, b| a.1.fold == b.1.fold) {
        let (mut successes, mut failures_below) = (0.0, 0.0);
        for tied in fold.chunk_by(|a, b| a.0 == b.0) {
            let here: f64 = tied.iter().map(|(_, row)| row.weight * row.y * row.trials).sum();
            let failures = tied.iter().map(|(_, row)| row.weight * row.trials).sum::<f64>() - here;
            pairs_in_order += here * (failures_below + 0.5 * failures);
            failures_below += failures;
            successes += here;
        }
        pairs += successes * failures_below;
    }
    Some(pairs_in_order / pairs).filter(|area| area.is_finite())
}

/// The intercept at a slope of 1, and the slope, of the responses on their linear predictors.
fn calibration(glm: &Glm, dispersion: f64, outcomes: &[Predicted]) -> [Option<f64>; 2] {
    let rows: Vec<Predicted> = outcomes.iter().copied().filter(|row| row.eta.is_finite()).collect();
    let column = |value: &dyn Fn(&Predicted) -> f64| rows.iter().map(value).collect::<Vec<f64>>();
    let centre = total(&rows, |row| row.eta - row.offset) / total(&rows, |_| 1.0);
    // Predictors that are all the same differ by the rounding of their offsets, which must not get a slope.
    let rounding = |row: &Predicted| 1e-12 * (row.eta.abs() + row.offset.abs());
    let varies = rows.iter().any(|row| (row.eta - row.offset - centre).abs() > rounding(row));
    let x = [column(&|_| 1.0), column(&|row| row.eta - row.offset - centre)];
    let [y, trials, eta, weights] = [
        column(&|row| row.y),
        column(&|row| row.trials),
        column(&|row| row.eta),
        column(&|row| row.weight),
    ];
    let last_change = |columns: &[usize]| {
        let plain = Sample::plain(glm, Columns::new(&x, columns, rows.len()), &y);
        let sample =
            Sample { trials: Some(&trials), offset: Some(&eta), counts: Some(&weights), ..plain };
        let mut changes = vec![0.0; columns.len()];
        let ending = Solver::default().solve(
            &sample,
            &MaximumLikelihood,
            &mut changes,
            dispersion,
            Effort::FIT,
        );
        changes.pop().filter(|_| ending == Ending::Converged)
    };
    [last_change(&[0]), varies.then(|| last_change(&[0, 1])).flatten().map(|change| 1.0 + change)]
}

impl Model {
    pub(crate) fn mean_of(&self, row: &Predicted) -> f64 {
        row.mean_under(self.main())
    }

    pub(crate) fn measure(&self, outcomes: &[Predicted]) -> Result<Evaluation> {
        match self.zero() {
            Some(zero) => self.main().measure_hurdle(zero, outcomes),
            None => self.main().measure(outcomes),
        }
    }
}

impl ModelPart {
    /// The one level of the linear predictor, beside the offsets, that keeps the total.
    fn null_level(&self, glm: &Glm, outcomes: &[Predicted]) -> Option<f64> {
        let observed = total(outcomes, |row| row.trials * row.y);
        let overall = glm.link().link(observed / total(outcomes, |row| row.trials));
        let finite_offset = |row: &Predicted| if row.offset.is_finite() { row.offset } else { 0.0 };
        let start = overall - total(outcomes, finite_offset) / total(outcomes, |_| 1.0);
        if !start.is_finite()
            || (!self.contents.mean_from_family && outcomes.iter().all(|row| row.offset == 0.0))
        {
            return Some(start).filter(|start| start.is_finite());
        }
        let direction = glm.link().inverse(overall).slope.signum();
        let shortfall = |level: f64| {
            direction
                * (observed - total(outcomes, |row| row.trials * self.mean_at(level + row.offset)))
        };
        falling_root(shortfall, start, (start - LEVEL_REACH, start + LEVEL_REACH), 1e-12)
    }

    /// An exact fit has none, and its deviances need none.
    fn usable_dispersion(&self) -> f64 {
        if self.contents.dispersion > 0.0 { self.contents.dispersion } else { 1.0 }
    }

    /// The deviance of the predictions, and that of one level for all rows.
    fn deviances(&self, outcomes: &[Predicted]) -> Result<(f64, Option<f64>)> {
        let glm = self.require_glm()?;
        let deviance_at = |row: &Predicted, eta: f64| {
            glm.deviance(row.y, row.trials, self.usable_dispersion(), eta)
        };
        let null_deviance = (self.null_level(&glm, outcomes))
            .map(|level| total(outcomes, |row| deviance_at(row, level + row.offset)));
        Ok((total(outcomes, |row| deviance_at(row, row.eta)), null_deviance))
    }

    /// A hurdle's deviance is the sum of its parts' scaled ones. The AUC and the Brier score are the zero
    /// part's, and the rest is of the product, which is calibrated on a logarithmic scale.
    fn measure_hurdle(&self, zero: &ModelPart, outcomes: &[Predicted]) -> Result<Evaluation> {
        let event = |row: &Predicted| {
            let Chance { offset, eta, .. } = row.hurdle?;
            Some(Predicted { y: f64::from(row.y > 0.0), offset, eta, hurdle: None, ..*row })
        };
        let events: Vec<Predicted> = outcomes.iter().filter_map(event).collect();
        let sizes: Vec<Predicted> = outcomes.iter().copied().filter(|row| row.y > 0.0).collect();
        let product =
            |row: &Predicted| Predicted { eta: row.mean_under(self).ln(), offset: 0.0, ..*row };
        let [calibration_intercept, calibration_slope] = calibration(
            &Glm::new(QuasiPoisson),
            1.0,
            &Vec::from_iter(outcomes.iter().map(product)),
        );

        let scale = self.require_glm()?.deviance_scale(self.usable_dispersion());
        let (of_events, of_sizes) = (zero.deviances(&events)?, self.deviances(&sizes)?);
        let deviance = of_events.0 + of_sizes.0 / scale;
        let null_deviance =
            of_events.1.zip(of_sizes.1).map(|(events, sizes)| events + sizes / scale);
        Ok(Evaluation {
            deviance,
            deviance_explained: explained(deviance, null_deviance),
            predicted_total: total(outcomes, |row| row.mean_under(self)),
            observed_total: total(outcomes, |row| row.y),
            rmse: Some(
                (total(outcomes, |row| (row.y - row.mean_under(self)).powi(2))
                    / total(outcomes, |_| 1.0))
                .sqrt(),
            ),
            calibration_slope,
            calibration_intercept,
            ..zero.measure(&events)?
        })
    }

    /// Measures predictions under this model's family, link and dispersion.
    fn measure(&self, outcomes: &[Predicted]) -> Result<Evaluation> {
        let (glm, dispersion) = (self.require_glm()?, self.usable_dispersion());
        let (deviance, null_deviance) = self.deviances(outcomes)?;
        let counts_successes = glm.family().support() == Support::Proportion
            && outcomes.iter().all(|row| row.trials != 1.0 || row.y.fract() == 0.0);
        let squared_error = |row: &Predicted| (row.y - self.mean_at(row.eta)).powi(2);
        let rmse = || (total(outcomes, squared_error) / total(outcomes, |_| 1.0)).sqrt();
        let brier = || {
            total(outcomes, |row| row.trials * (squared_error(row) + row.y * (1.0 - row.y)))
                / total(outcomes, |row| row.trials)
        };
        let [calibration_intercept, calibration_slope] = calibration(&glm, dispersion, outcomes);
        Ok(Evaluation {
            n: outcomes.len(),
            deviance,
            deviance_explained: explained(deviance, null_deviance),
            predicted_total: total(outcomes, |row| row.trials * self.mean_at(row.eta)),
            observed_total: total(outcomes, |row| row.trials * row.y),
            rmse: (!counts_successes).then(rmse),
            auc: counts_successes.then(|| auc(outcomes, |eta| self.mean_at(eta))).flatten(),
            brier: counts_successes.then(brier),
            calibration_slope,
            calibration_intercept,
            warnings: Vec::new(),
        })
    }
}
