//! Huber's loss plus a penalty (Qian and Künsch 1996, 2.1–2.4), at the full model's scale.

use super::cross_validation::check_folds;
use super::{Candidate, Criterion, Resampling, Score, Scorer, Study, require_linear};
use crate::engine::Sample;
use crate::error::{Result, error};
use crate::estimators::Huber;
use crate::resampling::Setbacks;
use crate::{Estimator, Glm, XWeights};

/// `raic`: Ronchetti's robust AIC, with Eψ²/Eψ′ for each coefficient.
#[derive(Debug, Clone, Copy, Default)]
pub struct Raic;

/// `haic`: Hampel's robust AIC, with the mean of Eψ²/Eψ′ and Eψ²/(Eψ′)² for each coefficient.
#[derive(Debug, Clone, Copy, Default)]
pub struct Haic;

/// `rbic`: Machado's robust BIC, with ½ log n for each coefficient.
#[derive(Debug, Clone, Copy, Default)]
pub struct Rbic;

/// `rcv`: Huber's loss of each row, predicted by a refit without it.
#[derive(Debug, Clone, Copy, Default)]
pub struct Rcv;

/// The loss that goes with an estimator. Least squares has an infinite corner.
pub(super) fn huber_of(name: &str, estimator: &dyn Estimator) -> Result<Huber> {
    let least_squares =
        estimator.is_maximum_likelihood().then(|| Huber::default().tuning(f64::INFINITY));
    let found = estimator.as_a::<Huber>().copied().or(least_squares);
    found.ok_or_else(|| error!(Model, "the criterion `{name}` needs the estimator `huber`, or `ml` for its classical form; with `{}`, use a resampling criterion such as bootstrap or cv, or rfpe for `mm`", estimator.name()))
}

/// Σρ(w·r/σ), with σ the same for every estimator.
pub(super) fn total_loss(huber: &Huber, study: &Study, sample: &Sample, eta: &[f64]) -> f64 {
    let scale = study.unit().sqrt();
    (0..eta.len())
        .map(|row| huber.rho(sample.x_weight(row) * (sample.y[row] - eta[row]) / scale))
        .sum()
}

/// `penalty` is for one coefficient, from Eψ′, Eψ² and n.
fn penalised(
    candidate: &mut Candidate,
    huber: &Huber,
    penalty: fn(f64, f64, f64) -> f64,
) -> Result<Score> {
    let (fit, sample, (slope, square)) =
        (candidate.fit()?, candidate.sample(), Huber::normal_moments(huber.corner));
    let loss =
        total_loss(huber, candidate.study(), &sample, &sample.linear_predictor(&fit.coefficients));
    Ok(Score::penalised(loss, penalty(slope, square, sample.size()) * sample.x.width() as f64))
}

fn cross_validated(candidate: &mut Candidate, huber: &Huber) -> Result<Score> {
    /// Reweighting steps that stand in for a refit that fails.
    const STEPS: usize = 10;
    let (sample, mut setbacks) = (candidate.sample(), Setbacks::default());
    check_folds(sample.y.len())?;
    let (fit, folds) =
        (candidate.fit()?, (0..sample.y.len()).map(|row| vec![row]).collect::<Vec<_>>());
    let eta = candidate.held_out(&fit, &folds, Resampling::Refit, STEPS, &mut setbacks);
    Ok(Score { setbacks, ..Score::new(total_loss(huber, candidate.study(), &sample, &eta)) })
}

/// Implements [`Criterion`] from a name and a function of the criterion, a candidate and its loss.
macro_rules! on_huber_loss {
    ($criterion:ident, $name:expr, $score:expr) => {
        impl Criterion for $criterion {
            fn name(&self) -> &str {
                let name: fn(&Self) -> &'static str = $name;
                name(self)
            }

            fn default_estimator(&self) -> Option<Box<dyn Estimator>> {
                Some(Huber::default().into())
            }

            fn default_x_weights(&self, estimator: &dyn Estimator) -> XWeights {
                if estimator.is_maximum_likelihood() {
                    XWeights::None
                } else {
                    XWeights::LeastFavourable
                }
            }

            fn check(&self, glm: &Glm, estimator: &dyn Estimator) -> Result<()> {
                require_linear(self.name(), glm).and(huber_of(self.name(), estimator).map(drop))
            }

            fn prepare<'a>(&'a self, _: &'a Study) -> Result<Box<dyn Scorer + 'a>> {
                let score: fn(&Self, &mut Candidate, &Huber) -> Result<Score> = $score;
                Ok(Box::new(move |model: &mut Candidate| {
                    score(self, model, &huber_of(self.name(), model.estimator())?)
                }))
            }
        }
    };
}
pub(super) use on_huber_loss;

on_huber_loss!(Raic, |_| "raic", |_, model, huber| penalised(
    model,
    huber,
    |slope, square, _| square / slope
));
on_huber_loss!(Haic, |_| "haic", |_, model, huber| penalised(model, huber, |slope, square, _| 0.5
    * square
    / slope
    * (1.0 + 1.0 / slope)));
on_huber_loss!(Rbic, |_| "rbic", |_, model, huber| penalised(model, huber, |_, _, n| 0.5 * n.ln()));
on_huber_loss!(Rcv, |_| "rcv", |_, model, huber| cross_validated(model, huber));
