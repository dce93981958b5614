//! The rows and columns of one fit.

use std::ops::Range;

use robglm_families::{Dispersion, Support};

use crate::base::Cancellation;
use crate::base::progress::Starts;
use crate::data::Design;
use crate::data::design::CountKind;
use crate::glm::Glm;
use crate::kernels::Columns;

/// Coefficients for the columns of a [`Sample`], with a dispersion.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Estimate {
    /// One for each column of the sample.
    pub coefficients: Vec<f64>,
    /// The square of the scale, or the family's shape parameter. It is 1 where it is known.
    pub dispersion: f64,
    /// Whether the estimating equation was solved.
    pub converged: bool,
    /// For an estimator in two stages, the first stage's coefficients.
    pub(crate) initial: Option<Vec<f64>>,
    /// Whether the equation holds only because coefficients have run off to where rows lose all weight.
    pub(crate) diverged: bool,
}

impl Estimate {
    /// A converged estimate.
    pub fn new(coefficients: Vec<f64>, dispersion: f64) -> Self {
        Estimate { coefficients, dispersion, converged: true, initial: None, diverged: false }
    }
}

/// The effects of groups that have been taken out of some columns.
#[derive(Clone, Copy, Default)]
pub(crate) struct OnGroups<'a> {
    /// The degrees of freedom that they take.
    pub freedom: f64,
    /// The leverage that one occurrence of each row has on them.
    pub leverages: &'a [f64],
}

/// The data of one fit. Its columns are centred and scaled, and none is aliased; results are
/// turned back into the user's units afterwards.
#[derive(Clone, Copy)]
pub struct Sample<'a> {
    pub(crate) glm: &'a Glm,
    pub(crate) x: Columns<'a>,
    pub(crate) y: &'a [f64],
    pub(crate) trials: Option<&'a [f64]>,
    pub(crate) offset: Option<&'a [f64]>,
    /// What multiplies each row's likelihood: its frequency weight, times any of the next.
    pub(crate) counts: Option<&'a [f64]>,
    /// The prior weights that are in the counts. They make no more of a row.
    pub(crate) multipliers: Option<&'a [f64]>,
    pub(crate) x_weights: Option<&'a [f64]>,
    /// The rows that are orders of magnitude from the rest in some column.
    pub(crate) vast_rows: &'a [usize],
    pub(crate) on_groups: OnGroups<'a>,
    /// Coefficients and their linear predictor, which spares reading every column at them.
    pub(crate) known: Option<(&'a [f64], &'a [f64])>,
    /// Whether sums take only the first block of each slab, for a quick start.
    pub(crate) thinned: bool,
    /// Whether the first column is the intercept.
    pub(crate) intercept: bool,
    /// Whether a pass may use several threads.
    pub(crate) parallel: bool,
    pub(crate) seed: u64,
    pub(crate) cancellation: Option<&'a Cancellation>,
    pub(crate) starts: Option<&'a Starts>,
}

impl<'a> Sample<'a> {
    pub(crate) fn new(
        glm: &'a Glm,
        design: &'a Design,
        columns: &'a [usize],
        x_weights: Option<&'a [f64]>,
        seed: u64,
    ) -> Self {
        let rows = &design.rows;
        let on_groups = rows.within.as_ref().map(|within| {
            // Sampling weights add up to fewer than the rows.
            let share = if rows.weights.kind == CountKind::Sampling {
                design.size() / design.row_count() as f64
            } else {
                1.0
            };
            OnGroups { freedom: share * within.rank, leverages: &within.leverages }
        });
        Sample {
            on_groups: on_groups.unwrap_or_default(),
            trials: design.variance_divisors(),
            offset: rows.offset.as_deref(),
            counts: rows.weights.counts.as_deref(),
            multipliers: rows.weights.multipliers(),
            x_weights,
            vast_rows: &rows.geometry.vast_rows,
            intercept: design.layout.intercept && columns.first() == Some(&0),
            seed,
            ..Sample::plain(glm, design.x(columns), &rows.y)
        }
    }

    /// Rows that all count once, whose first column is the intercept.
    pub(crate) fn plain(glm: &'a Glm, x: Columns<'a>, y: &'a [f64]) -> Self {
        Sample {
            glm,
            x,
            y,
            trials: None,
            offset: None,
            counts: None,
            multipliers: None,
            x_weights: None,
            vast_rows: &[],
            on_groups: OnGroups::default(),
            intercept: true,
            known: None,
            thinned: false,
            parallel: true,
            seed: 0,
            cancellation: None,
            starts: None,
        }
    }

    /// The same rows with other columns of their design, which must keep any intercept.
    pub(crate) fn with_columns(self, columns: &'a [usize]) -> Self {
        let known = self.known.filter(|_| columns == self.x.picked());
        Sample { x: self.x.picking(columns), known, ..self }
    }

    /// A run of its rows, for one thread to sum.
    pub(crate) fn run_of(self, rows: Range<usize>) -> Self {
        let run = |values: Option<&'a [f64]>| values.map(|values| &values[rows.clone()]);
        Sample {
            x: self.x.rows(rows.clone()),
            y: &self.y[rows.clone()],
            trials: run(self.trials),
            offset: run(self.offset),
            counts: run(self.counts),
            multipliers: run(self.multipliers),
            x_weights: run(self.x_weights),
            vast_rows: &[],
            known: None,
            parallel: false,
            ..self
        }
    }

    pub(crate) fn with_counts(self, counts: &'a [f64]) -> Self {
        Sample { counts: Some(counts), ..self }
    }

    /// The frequency weights with some rows left out.
    pub(crate) fn counts_without(&self, rows: &[usize]) -> Vec<f64> {
        let mut counts: Vec<f64> = (0..self.y.len()).map(|row| self.count(row)).collect();
        for &row in rows.iter() {
            counts[row] = 0.0;
        }
        counts
    }

    /// The frequency weights times a factor for each row.
    pub(crate) fn counts_times(&self, factor: impl Fn(usize) -> f64) -> Vec<f64> {
        (0..self.y.len()).map(|row| self.count(row) * factor(row)).collect()
    }

    /// The family and link.
    pub fn glm(&self) -> &'a Glm {
        self.glm
    }

    /// The number of rows.
    pub fn row_count(&self) -> usize {
        self.y.len()
    }

    /// The number of coefficients.
    pub fn column_count(&self) -> usize {
        self.x.width()
    }

    /// A column of predictors, if there is one at that index.
    pub fn column(&self, index: usize) -> Option<&'a [f64]> {
        (index < self.x.width()).then(|| self.x.column(index))
    }

    /// The response.
    pub fn response(&self) -> &'a [f64] {
        self.y
    }

    /// The trials of each proportion, unless all are 1.
    pub fn trials(&self) -> Option<&'a [f64]> {
        self.trials
    }

    /// What is added to each linear predictor, if anything is.
    pub fn offset(&self) -> Option<&'a [f64]> {
        self.offset
    }

    /// Each row's x-weight, unless all are 1.
    pub fn x_weights(&self) -> Option<&'a [f64]> {
        self.x_weights
    }

    /// How often each row occurs, unless all occur once.
    pub fn frequency_weights(&self) -> Option<&'a [f64]> {
        self.counts
    }

    /// The number of observations, frequency weights included.
    pub fn size(&self) -> f64 {
        self.counts.map_or(self.y.len() as f64, |counts| counts.iter().sum())
    }

    pub(crate) fn is_binary(&self) -> bool {
        self.glm.family().support() == Support::Proportion
            && self.trials.is_none_or(|trials| trials.iter().all(|&trials| trials == 1.0))
            && self.y.iter().all(|&y| y == 0.0 || y == 1.0)
    }

    /// Whether the caller has asked to stop. Passes then end early, with NaN for their sums.
    pub(crate) fn is_cancelled(&self) -> bool {
        self.cancellation.is_some_and(Cancellation::is_cancelled)
    }

    /// The independent observations. Each trial is one, unless a dispersion ties a row's trials together.
    pub(crate) fn observations(&self) -> f64 {
        match self.trials {
            Some(trials) if self.glm.family().dispersion() == Dispersion::Known => {
                self.total(trials)
            }
            _ => self.occurrences(),
        }
    }

    /// The number of rows, each as often as it occurs.
    pub(crate) fn occurrences(&self) -> f64 {
        match self.multipliers {
            Some(_) => (0..self.y.len()).map(|row| self.occurrences_of(row)).sum(),
            None => self.size(),
        }
    }

    pub(crate) fn occurrences_of(&self, row: usize) -> f64 {
        self.count(row) / self.multipliers.map_or(1.0, |multipliers| multipliers[row])
    }

    /// The same rows with these counts, in which there are no prior weights.
    pub(crate) fn with_occurrences(self, counts: &'a [f64]) -> Self {
        Sample { multipliers: None, ..self.with_counts(counts) }
    }

    pub(crate) fn count(&self, row: usize) -> f64 {
        self.counts.map_or(1.0, |counts| counts[row])
    }

    /// How often a row counts: never, if its x-weight sets it aside.
    pub(crate) fn count_in_use(&self, row: usize) -> f64 {
        if self.x_weight(row) > 0.0 { self.count(row) } else { 0.0 }
    }

    /// The residual degrees of freedom.
    pub(crate) fn freedom(&self) -> f64 {
        let in_use = (0..self.y.len()).filter(|&row| self.x_weight(row) > 0.0);
        in_use.map(|row| self.occurrences_of(row)).sum::<f64>()
            - self.x.width() as f64
            - self.on_groups.freedom
    }

    pub(crate) fn trials_of(&self, row: usize) -> f64 {
        self.trials.map_or(1.0, |trials| trials[row])
    }

    pub(crate) fn offset_of(&self, row: usize) -> f64 {
        self.offset.map_or(0.0, |offset| offset[row])
    }

    pub(crate) fn x_weight(&self, row: usize) -> f64 {
        self.x_weights.map_or(1.0, |weights| weights[row])
    }
}
