//! An estimator of one's own: linear regression with Cauchy's weights.

use robglm::estimators::{RowTerms, Rows};
use robglm::families::Gaussian;
use robglm::{Design, Error, ErrorKind, Estimator, Glm, Result, Selector, Table};

/// The constant that is 95% efficient under normal errors.
const WIDTH: f64 = 2.385;

#[derive(Debug)]
struct Cauchy;

impl Estimator for Cauchy {
    fn name(&self) -> &str {
        "cauchy"
    }

    fn terms(&self, rows: &mut Rows<'_>) {
        rows.fill(|row| {
            let weight = 1.0 / (1.0 + (row.residual / WIDTH).powi(2));
            let information = row.gain * row.gain;
            RowTerms::new(weight * row.residual * row.gain, weight * information)
                .with_curvature(weight * (2.0 * weight - 1.0) * information)
                .with_robustness(weight)
        });
    }

    fn is_reweighting(&self) -> bool {
        true
    }

    /// Where the errors are skewed, these weights would be biased.
    fn check(&self, glm: &Glm) -> Result<()> {
        let refusal = || Error::new(ErrorKind::Model, "`cauchy` is for linear regression");
        if glm.is_linear() { Ok(()) } else { Err(refusal()) }
    }
}

fn main() -> Result<()> {
    let design = Design::from_formula(&Table::read("data/stackloss.csv")?, "stack.loss ~ .")?;
    print!("{}", Selector::new(Gaussian).estimator(Cauchy).select(&design)?);
    Ok(())
}
