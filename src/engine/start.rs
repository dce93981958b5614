//! A fit from nothing, through a start that no few rows can move.

use robglm_families::Support;

use super::{Effort, Ending, Estimate, Estimator, Sample, Solver};
use crate::base::order::{mad_about_zero, median, spaced_rows};
use crate::base::{Result, ensure};
use crate::linalg::{Cholesky, weighted_factor, weighted_sums};

/// Rows that fix the start, which need only be roughly right.
const STARTING_ROWS: usize = 4000;
/// With this many rows a sixteenth of them gives a close start, if it also has enough for each
/// coefficient.
const PILOT_ROWS: usize = 50_000;
const PILOT_ROWS_PER_COEFFICIENT: usize = 2000;

impl Sample<'_> {
    /// Coefficients that put every linear predictor near that of the median response, which no
    /// few rows can move.
    pub(crate) fn starting_coefficients(&self) -> Result<Vec<f64>> {
        let family = self.glm.family();
        let link = self.glm.link();
        let rows = spaced_rows(self.y.len(), self.counts, STARTING_ROWS);
        let zero_start = self.amount_for_zeros(&rows);
        let target = |&row: &usize| {
            let own = || family.starting_mean(self.y[row], self.trials_of(row));
            link.link(zero_start.filter(|_| self.y[row] == 0.0).unwrap_or_else(own))
                - self.offset_of(row)
        };
        let mut targets: Vec<f64> = rows.iter().map(target).filter(|eta| eta.is_finite()).collect();
        ensure!(
            !targets.is_empty(),
            Model,
            "the {} link cannot give a mean near any response; choose another link",
            link.name()
        );
        let level = if self.is_binary() { self.binary_level() } else { median(&mut targets) };
        let mut coefficients = vec![0.0; self.x.width()];
        if self.intercept {
            coefficients[0] = level;
            return Ok(coefficients);
        }
        let (gram, mut projection) = weighted_sums(self.x, |row| self.count(row));
        Cholesky::of(&gram, projection.len()).solve(&mut projection);
        for coefficient in projection.iter_mut() {
            *coefficient *= level;
        }
        Ok(projection)
    }

    /// Amounts have a unit, so their zeros start at a typical amount times the chance of any.
    fn amount_for_zeros(&self, rows: &[usize]) -> Option<f64> {
        let mut amounts: Vec<f64> =
            rows.iter().map(|&row| self.y[row]).filter(|&y| y > 0.0).collect();
        let has_amounts =
            self.glm.family().support() == Support::NonNegative && !amounts.is_empty();
        has_amounts.then(|| median(&mut amounts) * amounts.len() as f64 / rows.len() as f64)
    }

    /// The classical start: weighted least squares of the responses on the scale of the link.
    fn regression_of_linked_responses(&self) -> Vec<f64> {
        let family = self.glm.family();
        let link = self.glm.link();
        let target_and_weight = |row: usize| {
            let eta = link.link(family.starting_mean(self.y[row], self.trials_of(row)));
            let weight = self.count_in_use(row) * link.inverse(eta).slope.powi(2)
                / family.variance(self.glm.point(eta, self.trials_of(row), 1.0));
            if (eta * weight).is_finite() {
                (eta - self.offset_of(row), weight)
            } else {
                (0.0, 0.0)
            }
        };
        let (targets, weights): (Vec<f64>, Vec<f64>) =
            (0..self.y.len()).map(target_and_weight).unzip();
        let (_, mut coefficients) = weighted_sums(self.x, |row| weights[row] * targets[row]);
        weighted_factor(self.x, |row| weights[row]).solve(&mut coefficients);
        coefficients
    }

    /// The intercept that gives an even chance. Where a link can pass 1, no offset may take it there.
    fn binary_level(&self) -> f64 {
        let even = self.glm.link().link(0.5);
        let highest = self.offset.into_iter().flatten().copied().fold(0.0, f64::max);
        let at = self.glm.point(even + highest, 1.0, 1.0);
        if self.glm.family().support().admits(at) { even } else { even - highest }
    }

    /// A rough scale, from the median absolute residual.
    fn starting_dispersion(&self, coefficients: &[f64]) -> f64 {
        if !self.has_scale() || self.is_binary() {
            return 1.0;
        }
        let residuals =
            self.map_rows(&Estimate::new(coefficients.to_vec(), 1.0), |row| row.residual.abs());
        let spread = match mad_about_zero(residuals.iter().copied(), self.counts) {
            0.0 => self.mean(&residuals),
            spread => spread,
        };
        let (low, high) = self.dispersion_bounds();
        if spread.is_nan() { 1.0 } else { (spread * spread).clamp(low, high) }
    }

    /// By which two solutions are compared: the deviance, or for a robust estimator the sizes of the
    /// residuals.
    fn misfit<E: Estimator + ?Sized>(&self, estimator: &E, at: &Estimate) -> f64 {
        match estimator.is_maximum_likelihood() {
            true => self.total_deviance(at),
            false => self.sum(at, None, |row| row.residual.abs()),
        }
    }

    /// Solves for the coefficients from a robust start, at the given dispersion or a rough one.
    pub(crate) fn solve_afresh<E: Estimator + ?Sized>(
        &self,
        solver: &mut Solver,
        estimator: &E,
        dispersion: Option<f64>,
    ) -> Result<Estimate> {
        let start = self.starting_coefficients()?;
        let dispersion = dispersion.unwrap_or_else(|| self.starting_dispersion(&start));
        let mut estimate = Estimate::new(start.clone(), dispersion);
        let mut run =
            |sample: &Sample, at: &mut _, effort| solver.refit(sample, estimator, at, effort);

        // A pilot fit to some of the rows may give a better start. If it fails, it is forgotten.
        let is_large = self.y.len() >= PILOT_ROWS.max(PILOT_ROWS_PER_COEFFICIENT * start.len());
        let finishing_effort = if !self.vast_rows.is_empty() {
            // A vast row shortens every step so much that the start would pass for a solution.
            let counts = self.counts_without(self.vast_rows);
            let pilot = run(&self.with_counts(&counts), &mut estimate, Effort::FIT);
            pilot.is_solved().then_some(Effort::FIT)
        } else if is_large {
            let pilot = run(&Sample { thinned: true, ..*self }, &mut estimate, Effort::ROUGH);
            (pilot == Ending::Converged).then_some(Effort::NEWTON)
        } else {
            None
        };
        if finishing_effort
            .is_some_and(|effort| run(self, &mut estimate, effort) == Ending::Converged)
        {
            return Ok(estimate);
        }

        estimate.coefficients = start;
        let mut outcome = run(self, &mut estimate, Effort::FIT);
        // No step crosses a pole, so from a flat start every mean keeps the same sign.
        let may_have_missed = outcome != Ending::Converged || self.pole().is_some();
        if may_have_missed && !self.glm.has_no_edge() && !self.is_binary() {
            let mut second = Estimate::new(self.regression_of_linked_responses(), dispersion);
            let is_better = run(self, &mut second, Effort::FIT) == Ending::Converged
                && (outcome != Ending::Converged
                    || self.misfit(estimator, &second) < self.misfit(estimator, &estimate));
            if is_better {
                estimate = second;
                outcome = Ending::Converged;
            }
        }
        ensure!(
            outcome != Ending::Impossible,
            Model,
            "no start gives every row a mean that the {} family can have under the {} link; add an intercept, check the offset, or use the family's usual link",
            self.glm.family().name(),
            self.glm.link().name()
        );
        Ok(Estimate::ended(estimate.coefficients, dispersion, outcome))
    }

    /// The same at a given dispersion, with a solver of its own.
    pub(crate) fn solve_at(&self, estimator: &dyn Estimator, dispersion: f64) -> Result<Estimate> {
        self.solve_afresh(&mut Solver::default(), estimator, Some(dispersion))
    }

    /// An estimator's fit, refused if it is not a set of numbers for these columns.
    pub(crate) fn fit_checked(&self, estimator: &dyn Estimator) -> Result<Estimate> {
        let estimate = estimator.fit(self)?;
        let finite = estimate
            .coefficients
            .iter()
            .chain([&estimate.dispersion])
            .all(|value| value.is_finite());
        ensure!(
            finite && estimate.dispersion > 0.0 && estimate.coefficients.len() == self.x.width(),
            Model,
            "the estimator `{}` found no finite fit; check the data for extreme values, or try another estimator",
            estimator.name()
        );
        Ok(estimate)
    }
}
