//! Ways to estimate the coefficients, and the trait for adding one.

mod bianco_yohai;
mod cantoni_ronchetti;
mod conformance;
mod firth;
mod huber;

mod mm;
mod runaway;
mod triage;

use crate::base::distributions::WIDEST_CORNER;
use crate::base::{Result, ensure};
use crate::glm::Glm;

pub use crate::engine::{
    BoundedLoss, Estimate, Estimator, MaximumLikelihood, Row, RowTerms, Rows, Sample,
};
pub use bianco_yohai::BiancoYohai;
pub use cantoni_ronchetti::CantoniRonchetti;
pub use conformance::check_estimator;
pub use firth::Firth;
pub use huber::{Huber, HuberScale};
pub use mm::{Bisquare, Mm, Rho};
pub(crate) use runaway::replacement_for_runaway;
pub use triage::Triage;

fn require_linear(name: &str, glm: &Glm) -> Result<()> {
    let family = glm.family().name();
    let link = glm.link().name();
    ensure!(
        glm.is_linear(),
        Model,
        "the estimator `{name}` is for linear regression, and cannot fit the {family} family with the {link} link; use `cr` or `ml`"
    );
    Ok(())
}

/// NaN stays, for [`require_corner`] to refuse.
fn finite_corner(c: f64) -> f64 {
    if c > WIDEST_CORNER { WIDEST_CORNER } else { c }
}

fn require_corner(c: f64) -> Result<()> {
    ensure!(c > 0.0, Option, "the tuning constant must be above zero, not {c}");
    Ok(())
}
