//! The sums of some rows at given coefficients.

use serde::{Deserialize, Serialize};

use crate::engine::{Estimate, Estimator, NormalEquations, Sample, Units, Weighting};
use crate::glm::Glm;

/// How many rows there are, in each sense.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub struct Sizes {
    /// With the frequency weights.
    pub occurrences: f64,
    /// With the prior weights that multiply the likelihood too.
    pub counts: f64,
    /// With the trials, where those are independent.
    pub observations: f64,
    /// The total of the response.
    pub amount: f64,
    pub negative_responses: f64,
}

impl Sizes {
    pub fn of(rows: &Sample) -> Self {
        let amount = |row: usize| rows.count(row) * rows.trials_of(row) * rows.y[row];
        Sizes {
            occurrences: rows.occurrences(),
            counts: rows.size(),
            observations: rows.observations(),
            amount: (0..rows.row_count()).map(amount).sum(),
            negative_responses: rows.y.iter().filter(|&&y| y < 0.0).count() as f64,
        }
    }

    fn add_times(&mut self, other: Sizes, times: f64) {
        self.occurrences += times * other.occurrences;
        self.counts += times * other.counts;
        self.observations += times * other.observations;
        self.amount += times * other.amount;
        self.negative_responses += times * other.negative_responses;
    }

    pub fn add(&mut self, other: Sizes) {
        self.add_times(other, 1.0);
    }

    pub fn without(mut self, other: Sizes) -> Self {
        self.add_times(other, -1.0);
        self
    }
}

/// Which rows are summed, and in which family.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub struct View {
    /// Whether it is the overdispersed form of the user's.
    pub is_wider: bool,
    /// Whether the rows set aside count too.
    pub has_all_rows: bool,
}

impl View {
    pub const ALL_ROWS: View = View { is_wider: false, has_all_rows: true };
    pub fn family(self, glm: &Glm) -> Glm {
        glm.overdispersed().filter(|_| self.is_wider).unwrap_or_else(|| glm.clone())
    }
}

/// What is to be summed, and where.
#[derive(Clone, Serialize, Deserialize)]
pub struct Summand {
    pub view: View,
    pub columns: Vec<usize>,
    pub coefficients: Vec<f64>,
    pub dispersion: f64,
    pub weighting: Weighting,
    /// The dispersions at which the log likelihood is wanted.
    pub likelihoods_at: Vec<f64>,
    /// Whether the fit is done, and the rest of its summary is wanted.
    pub is_last: bool,
}

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Sums {
    pub equations: NormalEquations,
    /// Not divided by any scale.
    pub deviance: f64,
    /// The same, and only where the family has a scale.
    pub pearson: f64,
    pub log_likelihoods: Vec<f64>,
    /// The rest are those of a last pass.
    pub fitted_total: f64,
    pub score_squares: NormalEquations,
    /// For an estimator that clips its residuals.
    pub clipped_spread: NormalEquations,
}

impl Sums {
    pub fn add(&mut self, other: &Sums) {
        self.equations.add(&other.equations);
        self.deviance += other.deviance;
        self.pearson += other.pearson;
        self.log_likelihoods.resize(other.log_likelihoods.len(), 0.0);
        self.log_likelihoods
            .iter_mut()
            .zip(&other.log_likelihoods)
            .for_each(|(total, part)| *total += part);
        self.fitted_total += other.fitted_total;
        self.score_squares.add(&other.score_squares);
        self.clipped_spread.add(&other.clipped_spread);
    }
}

impl Summand {
    /// `kept` is 0 for each of the rows that is set aside.
    pub fn sum(&self, rows: Sample, kept: Option<&[f64]>, estimator: &dyn Estimator) -> Sums {
        let glm = &self.view.family(rows.glm);
        let x_weights = kept.filter(|_| !self.view.has_all_rows);
        let rows = Sample { glm, x_weights, ..rows.with_columns(&self.columns) };
        let at = &Estimate::new(self.coefficients.clone(), self.dispersion);
        let eta = &rows.linear_predictor(&at.coefficients);
        let rows = Sample { known: Some((&at.coefficients, eta)), ..rows };
        let pearson = || self.dispersion * rows.sum(at, None, |row| row.residual * row.residual);
        let mut sums = Sums {
            equations: rows.normal_equations(estimator, at, self.weighting),
            deviance: rows.total_in_use(
                &rows.map_blocks(at, |block, values| glm.deviances_to_sum(block, values)),
            ),
            pearson: if rows.has_scale() { pearson() } else { 0.0 },
            log_likelihoods: self
                .likelihoods_at
                .iter()
                .map(|&at| rows.log_likelihood(eta, at))
                .collect(),
            ..Sums::default()
        };
        if self.is_last {
            let means = rows.map_rows(at, |row| row.mean);
            let amounts = means.iter().enumerate().map(|(row, mean)| rows.trials_of(row) * mean);
            sums.fitted_total = rows.total_in_use(&Vec::from_iter(amounts));
            let gram = Vec::from_iter(rows.score_squares(estimator, at, Units::OCCURRENCES));
            sums.score_squares = NormalEquations { gram, gradient: vec![0.0; self.columns.len()] };
            sums.clipped_spread = estimator
                .huber_corner()
                .map(|corner| rows.clipped_spread(at, corner))
                .unwrap_or_default();
        }
        sums
    }
}
