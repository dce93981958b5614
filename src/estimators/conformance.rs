//! Checks that an estimator's terms are consistent with a family and with each other.

use robglm_families::Dispersion;

use crate::base::{Result, ensure};
use crate::data::{Design, Table};
use crate::engine::{Estimate, Estimator, Sample};
use crate::glm::Glm;

/// Responses that stand for the distribution.
const NODES: usize = 2000;
/// The step of the differences in the linear predictor, in standard deviations of a row.
const STEP: f64 = 1e-4;
/// Above the error of sums over a kinked ψ, and far below a forgotten correction.
const TOLERANCE: f64 = 2e-3;
/// A working weight need only be near the expected slope, as steps are safeguarded.
const WEIGHT_FACTOR: f64 = 3.0;

/// Checks an estimator under a family, at a small, a middling and a large mean.
///
/// Its score must have an expectation of zero, or the estimates are biased. Its working weights
/// must not be negative, and must on average be near the slope of the expected score.
///
/// ```
/// use robglm::estimators::{CantoniRonchetti, check_estimator};
///
/// check_estimator(&CantoniRonchetti::default(), robglm::families::Poisson)?;
/// # Ok::<(), robglm::Error>(())
/// ```
///
/// # Errors
///
/// The first fault found, with the mean at which it shows.
pub fn check_estimator(estimator: &dyn Estimator, glm: impl Into<Glm>) -> Result<()> {
    let glm = glm.into();
    estimator.check(&glm)?;
    let family = glm.family();
    let means = if family.support().is_at_most_one() { [0.1, 0.4, 0.8] } else { [0.4, 3.0, 20.0] };
    let dispersion = match family.dispersion() {
        Dispersion::Known => 1.0,
        _ if family.is_quasi() => 2.0,
        _ => 0.1,
    };
    for mean in means {
        let eta = glm.link().link(mean);
        let at = glm.point(eta, 1.0, dispersion);
        let likely =
            robglm_families::atoms(family, at, NODES).into_iter().filter(|atom| atom.1 > 1e-12);
        let (y, probabilities): (Vec<f64>, Vec<f64>) = likely.unzip();
        let design = Design::from_formula(&Table::new().with_numbers("y", y)?, "y ~ 1")?;
        let sample = Sample::new(&glm, &design, &[0], None, 0).with_counts(&probabilities);
        let terms_at =
            |eta: f64| sample.working_terms(estimator, &Estimate::new(vec![eta], dispersion));
        let expected_score = |eta: f64| terms_at(eta).score.iter().sum::<f64>();
        let gain = (glm.link().inverse(eta).slope / family.variance(at).sqrt()).abs();
        let step = STEP / gain;
        let slope = (expected_score(eta - step) - expected_score(eta + step)) / (2.0 * step);
        let weights = terms_at(eta).weight;
        let weight: f64 = weights.iter().sum();
        let place = format!("`{}` at a {} mean of {mean}", estimator.name(), family.name());
        let bias = expected_score(eta) / slope * gain;
        ensure!(
            weights.iter().all(|&weight| weight >= 0.0),
            Model,
            "{place}: a working weight is negative or not a number"
        );
        ensure!(
            slope > 0.0,
            Model,
            "{place}: the expected score does not fall as the linear predictor rises"
        );
        ensure!(
            bias.abs() < TOLERANCE,
            Model,
            "{place}: the expected score is not zero, which biases a mean by {bias:.3} standard deviations"
        );
        ensure!(
            (weight / slope).ln().abs() < WEIGHT_FACTOR.ln(),
            Model,
            "{place}: the mean working weight is {weight}, and the score's slope {slope}"
        );
    }
    Ok(())
}
