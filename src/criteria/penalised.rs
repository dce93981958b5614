//! Huber's loss plus a penalty (Qian and Künsch 1996, 2.1–2.4), at the full model's scale.

use super::cross_validation::check_folds;
use super::{Candidate, Criterion, Resampling, Score, Scorer, Study, huber_loss};
use crate::base::Result;
use crate::base::distributions::PsiMoments;
use crate::engine::Estimator;
use crate::estimators::Huber;
use crate::glm::Glm;
use crate::resampling::FailedResamples;
use crate::x_weights::XWeights;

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

/// Reweighting steps that stand in for a refit that fails.
const FALLBACK_STEPS: usize = 10;

/// Eψ²/Eψ′.
fn ronchetti_penalty(moments: PsiMoments) -> f64 {
    moments.square / moments.slope
}

/// The mean of Eψ²/Eψ′ and Eψ²/(Eψ′)².
fn hampel_penalty(moments: PsiMoments) -> f64 {
    0.5 * ronchetti_penalty(moments) * (1.0 + 1.0 / moments.slope)
}

/// Huber's loss, plus `penalty` for each coefficient.
fn penalised(
    name: &str,
    candidate: &mut Candidate,
    penalty: impl Fn(PsiMoments) -> f64,
) -> Result<Score> {
    let corner = huber_loss::corner(name, candidate.estimator())?;
    let fit = candidate.fit()?;
    let eta = candidate.sample().linear_predictor(&fit.coefficients);
    let loss = huber_loss::total(corner, candidate.study(), &eta);
    let p = fit.coefficients.len() as f64;
    Ok(Score::penalised(loss, p * penalty(PsiMoments::at_corner(corner))))
}

fn cross_validated(name: &str, candidate: &mut Candidate) -> Result<Score> {
    let corner = huber_loss::corner(name, candidate.estimator())?;
    let n = candidate.sample().row_count();
    check_folds(n)?;
    let fit = candidate.fit()?;
    let folds: Vec<Vec<usize>> = (0..n).map(|row| vec![row]).collect();
    let mut failed = FailedResamples::default();
    let eta = candidate.held_out(&fit, &folds, Resampling::Refit, FALLBACK_STEPS, &mut failed);
    Ok(Score { failed, ..Score::new(huber_loss::total(corner, candidate.study(), &eta)) })
}

/// The methods in which the four criteria differ only by their names.
macro_rules! shared_methods {
    ($name:literal) => {
        fn name(&self) -> &str {
            $name
        }

        fn default_estimator(&self) -> Option<Box<dyn Estimator>> {
            Some(Huber::default().into())
        }

        fn default_x_weights(&self, estimator: &dyn Estimator) -> XWeights {
            huber_loss::x_weights(estimator)
        }

        fn check(&self, glm: &Glm, estimator: &dyn Estimator) -> Result<()> {
            huber_loss::check($name, glm, estimator)
        }
    };
}

impl Criterion for Raic {
    shared_methods!("raic");

    fn prepare<'a>(&'a self, _: &'a Study) -> Result<Box<dyn Scorer + 'a>> {
        Ok(Box::new(|model: &mut Candidate| penalised(self.name(), model, ronchetti_penalty)))
    }
}

impl Criterion for Haic {
    shared_methods!("haic");

    fn prepare<'a>(&'a self, _: &'a Study) -> Result<Box<dyn Scorer + 'a>> {
        Ok(Box::new(|model: &mut Candidate| penalised(self.name(), model, hampel_penalty)))
    }
}

impl Criterion for Rbic {
    shared_methods!("rbic");

    fn prepare<'a>(&'a self, study: &'a Study) -> Result<Box<dyn Scorer + 'a>> {
        let penalty = 0.5 * study.sample().size().ln();
        Ok(Box::new(move |model: &mut Candidate| penalised(self.name(), model, |_| penalty)))
    }
}

impl Criterion for Rcv {
    shared_methods!("rcv");

    fn check_size(&self, rows: usize) -> Result<()> {
        check_folds(rows)
    }

    fn prepare<'a>(&'a self, _: &'a Study) -> Result<Box<dyn Scorer + 'a>> {
        Ok(Box::new(|model: &mut Candidate| cross_validated(self.name(), model)))
    }
}
