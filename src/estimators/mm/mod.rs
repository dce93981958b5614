//! MM regression (Yohai 1987).

mod fast_s;
mod pool;
mod rho;

use std::collections::HashSet;
use std::sync::{Arc, LazyLock};

use ndarray::{Array1, Array2};

use super::{Estimate, Estimator, Rows, Sample, require_linear};
use crate::base::{Result, Settings, ensure};
use crate::engine::{BoundedLoss, Effort, Solver};
use crate::glm::Glm;
use crate::linalg::{inverse_information, outer, unit_leverages};
use rho::RhoRows;

pub use rho::{Bisquare, Rho};

/// A standardised residual, or a leverage's gap to 1, that is below this is rounding.
const EXACT_RESIDUAL: f64 = 1e-6;

/// The MM estimator, `mm`, for linear regression. An S-estimate finds the bulk of the data, even
/// among many bad leverage points, and an efficient M-step starts from it.
///
#[cfg_attr(has_data, doc = "```")]
#[cfg_attr(not(has_data), doc = "```no_run")]
/// use robglm::{Design, Fitter, Table, estimators::Mm, families::Gaussian};
///
/// let design = Design::from_formula(&Table::read("data/stars.csv")?, "log.light ~ log.Te")?;
/// let fit = Fitter::new(Gaussian).estimator(Mm::default().efficiency(0.85)).fit(&design)?;
/// assert_eq!(fit.robustness_weights()[33], 0.0);
/// # Ok::<(), robglm::Error>(())
/// ```
#[derive(Debug, Clone)]
pub struct Mm {
    rho: Arc<dyn RhoRows>,
    breakdown: f64,
    efficiency: f64,
    /// The tuning constants of the S-scale and of the M-step.
    s_corner: f64,
    m_corner: f64,
    subsamples: usize,
}

impl Default for Mm {
    fn default() -> Self {
        static DEFAULT: LazyLock<Mm> = LazyLock::new(|| Mm::with_rho(Bisquare));
        DEFAULT.clone()
    }
}

impl Mm {
    /// With another loss than the bisquare.
    pub fn with_rho(rho: impl Rho) -> Self {
        let unset = f64::NAN;
        Mm {
            rho: Arc::new(rho),
            breakdown: unset,
            efficiency: unset,
            s_corner: unset,
            m_corner: unset,
            subsamples: 500,
        }
        .breakdown(0.5)
        .efficiency(0.95)
    }

    /// The share of bad rows that the fit resists: at most 0.5, which is the default.
    pub fn breakdown(self, breakdown: f64) -> Self {
        Mm { breakdown, s_corner: rho::for_breakdown(&*self.rho, breakdown), ..self }
    }

    /// The efficiency beside least squares under normal errors. The default is 0.95.
    pub fn efficiency(self, efficiency: f64) -> Self {
        Mm { efficiency, m_corner: rho::for_efficiency(&*self.rho, efficiency), ..self }
    }

    /// The random starts of the S-estimate, 500 by default. Many columns with many bad rows need more.
    pub fn subsamples(self, subsamples: usize) -> Self {
        Mm { subsamples, ..self }
    }
}

/// The rows with a leverage of 1.
fn rows_fitted_alone(sample: &Sample, at: &Estimate) -> HashSet<usize> {
    let is_exact = sample.map_rows(at, |row| row.residual.abs() < EXACT_RESIDUAL);
    if !is_exact.contains(&true) {
        return HashSet::new();
    }
    let leverages = unit_leverages(sample.x, |row| sample.count_in_use(row));
    (0..is_exact.len())
        .filter(|&row| is_exact[row] && leverages[row] > 1.0 - EXACT_RESIDUAL)
        .collect()
}

impl BoundedLoss for Mm {
    fn derivatives(&self, residual: f64) -> [f64; 3] {
        self.rho.at(residual, self.m_corner)
    }

    fn rejection_point(&self) -> f64 {
        self.m_corner
    }
}

impl Estimator for Mm {
    fn name(&self) -> &str {
        "mm"
    }

    fn check(&self, glm: &Glm) -> Result<()> {
        ensure!(
            (0.01..=0.5).contains(&self.breakdown),
            Option,
            "the breakdown point must be from 0.01 to 0.5, not {}",
            self.breakdown
        );
        ensure!(
            (0.1..=0.9999).contains(&self.efficiency),
            Option,
            "the efficiency must be from 0.1 to 0.9999, not {}",
            self.efficiency
        );
        ensure!(
            self.s_corner > 0.0 && self.m_corner > 0.0,
            Option,
            "the loss `{}` has no tuning constants; check that it rises from 0 to 1",
            self.rho.name()
        );
        ensure!(
            (1..=crate::base::limits::REPLICATES).contains(&self.subsamples),
            Option,
            "the subsamples must be from 1 to {}",
            crate::base::limits::REPLICATES
        );
        require_linear(self.name(), glm)
    }

    fn terms(&self, rows: &mut Rows<'_>) {
        self.rho.terms(self.m_corner, rows);
    }

    fn fit(&self, sample: &Sample<'_>) -> Result<Estimate> {
        let mut fit = fast_s::s_estimate(self, sample);
        fit.initial = Some(fit.coefficients.clone());
        if !sample.is_exact(fit.dispersion) {
            fit.converged &=
                Solver::default().refit(sample, self, &mut fit, Effort::FIT).is_solved();
        }
        Ok(fit)
    }

    /// The sandwich that allows for the estimated scale (Croux, Dhaene and Hoorelbeke 2004).
    fn covariance(&self, sample: &Sample<'_>, at: &Estimate) -> Array2<f64> {
        let initial = Estimate::new(
            at.initial.clone().unwrap_or_else(|| at.coefficients.clone()),
            at.dispersion,
        );
        let first = sample.map_rows(&initial, |row| row.residual);
        let n = sample.size();
        let b = self.breakdown;
        let first_mean = |f: &dyn Fn(f64, [f64; 3]) -> f64| {
            sample.mean(&Vec::from_iter(first.iter().map(|&r| f(r, self.rho.at(r, self.s_corner)))))
        };
        let slope = sample.cross_products(at, None, |_, row| {
            let curvature = row.x_weight * self.derivatives(row.residual)[2];
            (curvature, curvature * row.residual)
        });
        let alone = rows_fitted_alone(sample, at);
        let spread = sample.cross_products(at, None, |i, row| {
            // A row that is alone in its level is fitted exactly, yet errs as much as any.
            let psi = row.x_weight
                * if alone.contains(&i) {
                    self.derivatives(0.0)[2]
                } else {
                    self.derivatives(row.residual)[1]
                };
            (psi * psi, psi * self.rho.at(first[i], self.s_corner)[0])
        });
        inverse_information(&(slope.matrix() / n), |bread| {
            let shift = (bread.dot(&Array1::from(slope.gradient.clone()))
                / (n * first_mean(&|r, rho| rho[1] * r)))
            .to_vec();
            let cross =
                outer(&shift, &(bread.dot(&Array1::from(spread.gradient.clone())) / n).to_vec());
            let plain = bread.dot(&(spread.matrix() / n)).dot(&bread);
            let whole = &plain - &cross - cross.t()
                + outer(&shift, &shift) * first_mean(&|_, rho| rho[0] * rho[0] - b * b);
            // With few rows to a coefficient, the allowance for the scale can exceed the variance.
            (if whole.diag().iter().all(|&variance| variance > 0.0) { whole } else { plain })
                * (at.dispersion / n)
        })
    }

    fn is_reweighting(&self) -> bool {
        true
    }

    fn bounded_loss(&self) -> Option<&dyn BoundedLoss> {
        Some(self)
    }

    fn settings(&self, settings: &mut Settings) {
        settings.set("rho", self.rho.name());
        settings.set("breakdown", self.breakdown);
        settings.set("efficiency", self.efficiency);
        settings.set("subsamples", self.subsamples);
    }
}
