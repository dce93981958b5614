//! The test of far values, by a fit of the clean subset: the rows that are far out in nothing.

use std::cell::OnceCell;

use ndarray::Array2;

use super::far::{FAR, Group, OUTER, Variable};
use crate::base::order::ends;
use crate::engine::{
    Effort, Estimate, MaximumLikelihood, Mixture, Sample, Solver, TWO_ERRORS, TestedRows, Weighting,
};
use crate::kernels::{Matrix, add_linear_predictor, transposed_product};
use crate::linalg::{Cholesky, dot, quadratic_form, submatrix, symmetric, weighted_gram};

/// Far rows are questioned only if the clean subset's deviance rises by this much to make room for them.
pub const INFLUENTIAL: f64 = 3.0;
/// The most deviance that one row can bring as evidence, so that no single response decides.
pub const LARGEST_EVIDENCE: f64 = 16.0;
/// However far out values lie, odds of twenty to one that their effect is real let them stay.
const LARGEST_PRIOR_ODDS: f64 = 6.0;
/// A curve passes through some responses if their mean residual is within so many standard deviations.
const NEAR_A_CURVE: f64 = 1.0;

pub struct LeverageTest<'a> {
    clean: TestedRows<'a>,
    pub mixture: Mixture,
    /// The counts of all rows, far ones too.
    counts: &'a [f64],
    /// The table's columns behind each column of the model.
    sources: &'a [Vec<&'a String>],
    /// The least and the greatest value of each column in the clean subset.
    ranges: Vec<[f64; 2]>,
    /// X′X of the clean subset, which sound data seldom need.
    gram: OnceCell<Array2<f64>>,
    information: OnceCell<Vec<f64>>,
}

fn pick(indices: &[usize], value: impl Fn(usize) -> f64) -> Vec<f64> {
    indices.iter().map(|&index| value(index)).collect()
}

impl<'a> LeverageTest<'a> {
    pub fn new(
        clean: TestedRows<'a>,
        mixture: Mixture,
        counts: &'a [f64],
        sources: &'a [Vec<&'a String>],
    ) -> Self {
        let range = |j: usize| clean.sample.x.range(j, |row| clean.sample.count(row) > 0.0);
        let ranges = (0..clean.sample.column_count()).map(range).collect();
        LeverageTest {
            clean,
            mixture,
            counts,
            sources,
            ranges,
            gram: OnceCell::new(),
            information: OnceCell::new(),
        }
    }

    /// The rows' columns, of which the `held` ones stay within the clean subset's range.
    fn columns(&self, rows: &[usize], is_held: impl Fn(usize) -> bool) -> Matrix {
        let mut x = Matrix::of_rows(self.clean.sample.x, rows.iter().copied());
        for (j, &[low, high]) in self.ranges.iter().enumerate().filter(|found| is_held(found.0)) {
            for value in x.stored_mut(j) {
                *value = value.max(low).min(high);
            }
        }
        x
    }

    /// Calls `look` on these rows alone, with these columns and these coefficients as an offset.
    fn alone<T>(&self, rows: &[usize], x: &Matrix, beta: &[f64], look: impl Fn(Sample) -> T) -> T {
        let whole = &self.clean.sample;
        let x = x.view();
        let mut eta = pick(rows, |row| whole.offset_of(row));
        add_linear_predictor(x, beta, &mut eta);
        let weights =
            pick(rows, |row| self.counts[row] * self.clean.precision(row) / self.mixture.scale);
        look(Sample {
            glm: &self.mixture.error_model.glm,
            x,
            y: &pick(rows, |row| whole.y[row]),
            trials: whole.trials.map(|trials| pick(rows, |row| trials[row])).as_deref(),
            offset: Some(&eta),
            counts: Some(&weights),
            vast_rows: &[],
            ..*whole
        })
    }

    fn is_made_of(&self, column: usize, variable: &Variable) -> bool {
        variable.sources.iter().any(|source| self.sources[column].contains(&source))
    }

    fn unmoved(&self) -> Estimate {
        Estimate::new(vec![0.0; self.ranges.len()], self.mixture.estimate.dispersion)
    }

    fn residuals(&self, rows: &[usize], x: &Matrix, beta: &[f64]) -> Vec<f64> {
        let precisions = pick(rows, |row| self.clean.precision(row) / self.mixture.scale);
        self.alone(rows, x, beta, |sample| {
            let tested = TestedRows { sample, precisions: Some(&precisions), ..self.clean };
            let mut roots = tested.roots(&self.mixture.error_model.glm, &self.unmoved());
            for row in (0..rows.len()).filter(|&row| self.is_across_a_pole(sample.offset_of(row))) {
                roots[row] = f64::INFINITY;
            }
            roots
        })
    }

    /// Whether a pole of the link parts this linear predictor from the clean subset's, so that no fit has both.
    fn is_across_a_pole(&self, eta: f64) -> bool {
        let sample = &self.clean.sample;
        let usual = |row| sample.linear_predictor_of(row, &self.mixture.estimate.coefficients);
        sample.pole().is_some_and(|pole| {
            let first = (0..sample.row_count()).find(|&row| sample.count(row) > 0.0);
            first.is_some_and(|row| (usual(row) > pole) != (eta > pole))
        })
    }

    /// The residuals with every column held within the clean subset's range. An impossible mean there comes
    /// from the link, and does not count against the row.
    fn levelled(&self, rows: &[usize], beta: &[f64]) -> Vec<f64> {
        let residuals = self.residuals(rows, &self.columns(rows, |_| true), beta);
        residuals.into_iter().map(|r| if r.is_finite() { r } else { 0.0 }).collect()
    }

    /// The information that the clean subset's fit rests on, as a whole matrix.
    fn information(&self) -> &[f64] {
        self.information.get_or_init(|| {
            let Mixture { error_model, estimate, .. } = &self.mixture;
            let weights = self.clean.weights(&self.mixture);
            let clean = Sample { glm: &error_model.glm, ..self.clean.sample.with_counts(&weights) };
            Vec::from_iter(
                clean.normal_equations(&MaximumLikelihood, estimate, Weighting::Working).matrix(),
            )
        })
    }

    /// The residuals of rows outside the clean subset, in units that allow for the error of its forecast so far out.
    fn forecast_residuals(&self, rows: &[usize]) -> Vec<f64> {
        if rows.is_empty() {
            return Vec::new();
        }
        let factor = Cholesky::of(self.information(), self.ranges.len());
        let x = self.columns(rows, |_| false);
        let weights = self.alone(rows, &x, &self.mixture.estimate.coefficients, |sample| {
            sample.working_terms(&MaximumLikelihood, &self.unmoved()).weight
        });
        let residual = |(k, &row): (usize, &usize)| {
            let values = Vec::from_iter(x.view().row(k));
            let leverage = weights[k] / self.counts[row] * factor.inverse_form(&values);
            let allowance = if leverage.is_finite() { (1.0 + leverage).sqrt() } else { 1.0 };
            self.mixture.residuals[row] / allowance
        };
        rows.iter().enumerate().map(residual).collect()
    }

    /// For each group, the deviance that the clean subset would lose if the group were fitted with it.
    /// The clean subset stands in as its quadratic, which is a ridge.
    pub fn influences(&self, groups: &[(&Variable, &Group)]) -> Vec<f64> {
        let estimate = &self.mixture.estimate;
        let influence = |(_, group): &(_, &Group)| {
            let x = self.columns(&group.rows, |_| false);
            self.alone(&group.rows, &x, &estimate.coefficients, |sample| {
                let mut way = self.unmoved();
                let mut solver = Solver::with_ridge(self.information().to_vec());
                let outcome = solver.refit(&sample, &MaximumLikelihood, &mut way, Effort::LOOSE);
                // Rows that are out of the solver's reach would cost the clean subset a fit of every row.
                if outcome.is_solved() {
                    quadratic_form(self.information(), &way.coefficients)
                } else {
                    self.clean.sample.size().max(LARGEST_EVIDENCE)
                }
            })
        };
        groups.iter().map(influence).collect()
    }

    /// The slopes of least squares on some columns of the clean subset, and the squares that they explain.
    fn regress(&self, values: &[f64], on: &[usize]) -> (Vec<f64>, f64) {
        let sample = &self.clean.sample;
        let gram = self.gram.get_or_init(|| weighted_gram(sample.x, |row| sample.count(row)));
        let products = transposed_product(sample.x, &sample.counts_times(|row| values[row]));
        let products = pick(on, |j| products[j]);
        let mut slopes = products.clone();
        Cholesky::of(&submatrix(gram, on), on.len()).solve(&mut slopes);
        let explained = dot(&products, &slopes);
        (slopes, explained)
    }

    /// The coefficients of a model in which a variable says nothing. Its part in the linear predictor
    /// is replaced by the mean of that part, given whatever it interacts with.
    fn without(&self, is_own: impl Fn(usize) -> bool) -> Vec<f64> {
        let sample = &self.clean.sample;
        let mut beta = self.mixture.estimate.coefficients.clone();
        let own: Vec<usize> = (0..beta.len()).filter(|&j| is_own(j)).collect();
        let is_shared = |source: &&String| own.iter().any(|&j| self.sources[j].contains(source));
        let is_partner = |&j: &usize| !is_own(j) && self.sources[j].iter().all(is_shared);
        let partners: Vec<usize> = (0..beta.len()).filter(is_partner).collect();
        let own_columns: Vec<usize> = own.iter().map(|&j| sample.x.picked()[j]).collect();
        let own_beta: Vec<f64> = own.iter().map(|&j| std::mem::take(&mut beta[j])).collect();
        let part = sample.x.picking(&own_columns).times(&own_beta);
        let (slopes, _) = self.regress(&part, &partners);
        for (&j, slope) in partners.iter().zip(slopes) {
            beta[j] += slope;
        }
        beta
    }

    /// The deviance by which the `others` of the columns bear a group's values out. Columns that
    /// go with the variable in the clean subset lean its way in a row that is really far, but not in a mistyped one.
    fn corroboration(&self, variable: &Variable, rows: &[usize], others: &[usize]) -> f64 {
        let (sample, size) = (&self.clean.sample, self.clean.sample.size());
        let mut scores: Vec<f64> =
            variable.values.iter().map(|&x| variable.scale.unskewed(x)).collect();
        let (side, mean) = (scores[rows[0]].signum(), sample.mean(&scores));
        scores.iter_mut().for_each(|score| *score = side * (*score - mean));
        let (slopes, explained) = self.regress(&scores, others);
        let total = dot(&scores, &sample.counts_times(|row| scores[row]));
        let unexplained = (1.0 - explained / total) * size / (size - others.len() as f64);
        let adjusted_r2 = (1.0 - unexplained).max(0.0);
        // Both are in standard deviations of the forecast: 0 is usual, and an outer value gives `lean`.
        let lean = OUTER * adjusted_r2.sqrt();
        let held = self.columns(rows, |_| true);
        let forecast = |k: usize| {
            let sum: f64 =
                others.iter().zip(&slopes).map(|(&j, slope)| slope * held.view().value(k, j)).sum();
            (sum / (explained / size).sqrt())
                .clamp(-LARGEST_EVIDENCE.sqrt(), LARGEST_EVIDENCE.sqrt())
        };
        let gain = |k: usize| self.counts[rows[k]] * lean * (2.0 * forecast(k) - lean);
        // The other columns count only for a group, since a sound tail often goes further than they predict.
        // A loose relation counts for little, as damage to several columns may mimic it.
        (adjusted_r2 * (0..rows.len()).map(gain).sum::<f64>()).max(0.0)
    }

    /// Whether a variable's columns are together as far from no effect as a far value is from the middle.
    pub fn shows_effect(&self, variable: &Variable) -> bool {
        let (beta, p) = (&self.mixture.estimate.coefficients, self.ranges.len());
        let own = Vec::from_iter((0..p).filter(|&j| self.is_made_of(j, variable)));
        let covariance = symmetric(&Cholesky::of(self.information(), p).inverse(), p);
        let wald = Cholesky::of(&submatrix(&covariance, &own), own.len())
            .inverse_form(&pick(&own, |j| beta[j]));
        wald > FAR * FAR + own.len() as f64
    }

    /// Do a group's responses look as if the effect went on, as if it levelled off, or as if the
    /// value said nothing? Values beyond a gap must prove themselves to stay, and an unbroken tail
    /// must be proved wrong to go. It is not, if a curve between those three passes through its responses.
    pub fn rejects(&self, variable: &Variable, group: &Group) -> bool {
        let rows = &group.rows;
        let is_own = |j: usize| self.is_made_of(j, variable);
        let counts = pick(rows, |row| self.counts[row]);
        let total = |residuals: &[f64], power: i32| {
            let bounded = |r: &f64| r.abs().min(LARGEST_EVIDENCE.sqrt()).copysign(*r).powi(power);
            dot(&counts, &Vec::from_iter(residuals.iter().map(bounded)))
        };
        let beta = &self.mixture.estimate.coefficients;
        let going_on = self.residuals(rows, &self.columns(rows, |j| !is_own(j)), beta);
        let (levelled, idle) =
            (self.levelled(rows, beta), self.levelled(rows, &self.without(is_own)));
        // Where several values of a row are wrong, none of them says anything.
        let flat = self.levelled(rows, &self.without(|j| !self.sources[j].is_empty()));
        let real = total(&going_on, 2).min(total(&levelled, 2));
        let noise = total(&idle, 2).min(total(&flat, 2) + self.clean.parameter_penalty());
        let scores = rows.iter().map(|&row| variable.scale.score(variable.values[row]).abs());
        let nearest = if group.is_detached() { scores.fold(f64::INFINITY, f64::min) } else { 0.0 };
        // The rarer a sound value would be so far out, the higher are the prior odds against the group.
        let prior_odds = (nearest * nearest - FAR * FAR - TWO_ERRORS).min(LARGEST_PRIOR_ODDS);
        let size: f64 = counts.iter().sum();
        let (low, high) =
            ends([going_on, levelled, idle].iter().map(|r| total(r, 1) / size)).into();
        let is_on_a_curve = low < NEAR_A_CURVE && high > -NEAR_A_CURVE;
        if prior_odds < 0.0
            && is_on_a_curve
            && !variable.breaks_before(group, self.counts, self.clean.alarm_rate)
        {
            return false;
        }
        let shortfall = prior_odds.max(-self.clean.parameter_penalty()) - (noise - real);
        let others: Vec<usize> = (0..beta.len()).filter(|&j| !is_own(j)).collect();
        shortfall > 0.0 && shortfall > self.corroboration(variable, rows, &others)
    }

    /// Whether gross values lie on the line of the other rows: those show the effect by themselves, and each
    /// response is nearer to it than to one that levels off. The group may move the line by more than a
    /// standard error only as far as its responses favour it.
    pub fn confirms(&self, variable: &Variable, group: &Group, influence: f64) -> bool {
        if influence >= LARGEST_EVIDENCE || !self.shows_effect(variable) {
            return false;
        }
        let (rows, beta) = (&group.rows, &self.mixture.estimate.coefficients);
        let going_on = self.residuals(rows, &self.columns(rows, |_| false), beta);
        let pairs = going_on.iter().zip(self.levelled(rows, beta));
        let gains = Vec::from_iter(pairs.map(|(own, levelled)| levelled * levelled - own * own));
        let evidence = dot(&gains, &pick(rows, |row| self.counts[row]));
        gains.iter().all(|&gain| gain >= 0.0) && influence <= evidence.max(1.0)
    }

    /// The residuals of a group if its variable pulled as far down, and as far up, as it does anywhere in
    /// the clean subset.
    fn at_either_end(&self, variable: &Variable, rows: &[usize]) -> [Vec<f64>; 2] {
        let beta = &self.mixture.estimate.coefficients;
        [false, true].map(|is_up| {
            let mut x = self.columns(rows, |_| true);
            for j in (0..beta.len()).filter(|&j| self.is_made_of(j, variable)) {
                x.stored_mut(j).fill(self.ranges[j][usize::from((beta[j] > 0.0) == is_up)]);
            }
            self.residuals(rows, &x, beta)
        })
    }

    /// The mixture of all rows but the `rejected`. A far row is given the least residual that it
    /// has between an effect that goes on and one that levels off. Where no row may go for a far value,
    /// as in the `trusted` groups, it may also be any other value.
    pub fn strays(
        &self,
        far: &[usize],
        trusted: &[(&Variable, &Group)],
        rejected: impl Fn(usize) -> bool,
    ) -> Mixture {
        let mut residuals = self.mixture.residuals.clone();
        for (&row, residual) in far.iter().zip(self.forecast_residuals(far)) {
            residuals[row] = residual;
        }
        let mut shrink = |rows: &[usize], others: Vec<f64>| {
            for (&row, other) in rows.iter().zip(others) {
                residuals[row] =
                    0.0_f64.clamp(residuals[row].min(other), residuals[row].max(other));
            }
        };
        shrink(far, self.levelled(far, &self.mixture.estimate.coefficients));
        for (variable, Group { rows, .. }) in trusted {
            self.at_either_end(variable, rows).into_iter().for_each(|ends| shrink(rows, ends));
        }
        let mut counts = self.counts.to_vec();
        far.iter().for_each(|&row| counts[row] *= f64::from(!rejected(row)));
        TestedRows { sample: self.clean.sample.with_counts(&counts), ..self.clean }
            .split(&self.mixture, residuals)
    }
}
