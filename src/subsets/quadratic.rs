//! The deviance near one fit, as a quadratic in the coefficients.
//!
//! With the gradient g and the curvature H at the centre, a move δ changes the deviance by
//! δ′Hδ − 2g′δ. A model is the minimum with the other coefficients held at zero. Every forecast of
//! a search, of the evidence and of an average is such a minimum, and needs no pass over the rows.

use std::sync::Arc;

use ndarray::Array2;

use crate::engine::{NormalEquations, Objective, Parameters, Weighting};
use crate::kernels::{Block, FEWEST_CODED};
use crate::linalg::{Cholesky, dot, submatrix, symmetric};

/// A column of which the others leave less than this share adds nothing but rounding.
const SPANNED: f64 = 1e-10;

#[derive(Clone)]
pub struct Quadratic {
    /// The columns of the design, in order.
    pub columns: Vec<usize>,
    centre: Vec<f64>,
    /// The deviance at the centre.
    deviance: f64,
    equations: NormalEquations,
}

/// The least of a quadratic over some of its columns.
pub struct Least {
    pub coefficients: Vec<f64>,
    pub deviance: f64,
    /// The factor of the curvature in those columns.
    pub factor: Cholesky,
}

impl Least {
    /// From some coefficients, with their deviance and their equations.
    fn after_step(mut coefficients: Vec<f64>, deviance: f64, equations: NormalEquations) -> Self {
        let NormalEquations { gram, gradient } = equations;
        let factor = Cholesky::in_place(gram, gradient.len(), SPANNED);
        let mut steps = gradient.clone();
        factor.solve(&mut steps);
        coefficients.iter_mut().zip(&steps).for_each(|(b, step)| *b += step);
        Least { coefficients, deviance: deviance - dot(&gradient, &steps), factor }
    }
}

impl Quadratic {
    /// Around parameters that have this deviance.
    pub fn at(
        objective: &dyn Objective,
        centre: Parameters,
        deviance: f64,
        weighting: Weighting,
    ) -> Self {
        let mut equations = NormalEquations::default();
        objective.equations(centre, weighting, &mut Block::new(), &mut equations);
        Self::of(centre.columns, centre.coefficients, deviance, equations)
    }

    pub fn of(
        columns: &[usize],
        centre: &[f64],
        deviance: f64,
        equations: NormalEquations,
    ) -> Self {
        Quadratic { columns: columns.to_vec(), centre: centre.to_vec(), deviance, equations }
    }

    /// The same plus β′Rβ.
    pub fn with_ridge(&self, ridge: &[f64]) -> Self {
        let mut ridged = self.clone();
        ridged.equations.add_ridge(ridge, &self.centre);
        let rows = ridge.chunks(self.centre.len().max(1)).zip(&self.centre);
        ridged.deviance += rows.map(|(row, b)| b * dot(row, &self.centre)).sum::<f64>();
        ridged
    }

    /// The least of the same plus β′Rβ over all its columns. R's storage becomes the factor's.
    pub fn least_with_ridge(&self, mut ridge: Vec<f64>) -> Least {
        let size = self.columns.len();
        let pulls = Vec::from_iter(ridge.chunks(size.max(1)).map(|row| dot(row, &self.centre)));
        let gradient = Vec::from_iter(
            self.equations.gradient.iter().zip(&pulls).map(|(slope, pull)| slope - pull),
        );
        ridge.iter_mut().zip(&self.equations.gram).for_each(|(entry, own)| *entry += own);
        let deviance = self.deviance + dot(&pulls, &self.centre);
        Least::after_step(self.centre.clone(), deviance, NormalEquations { gram: ridge, gradient })
    }

    pub fn curvature(&self) -> Array2<f64> {
        symmetric(&self.equations.gram, self.columns.len())
    }

    /// The places of those of the design's columns that it has.
    pub fn places(&self, columns: &[usize]) -> Vec<usize> {
        columns.iter().filter_map(|column| self.columns.binary_search(column).ok()).collect()
    }

    fn entry(&self, i: usize, j: usize) -> f64 {
        self.equations.gram[i.min(j) * self.columns.len() + i.max(j)]
    }

    /// The gradient in one place after a move, which is given by its places and their steps.
    fn slope_after(&self, place: usize, moves: &[(usize, f64)]) -> f64 {
        let lost: f64 = moves.iter().map(|&(other, step)| self.entry(place, other) * step).sum();
        self.equations.gradient[place] - lost
    }

    /// The move that sets the coefficients outside these places to zero.
    fn zeroing(&self, places: &[usize]) -> Vec<(usize, f64)> {
        let is_dropped = |&k: &usize| self.centre[k] != 0.0 && places.binary_search(&k).is_err();
        (0..self.columns.len()).filter(is_dropped).map(|k| (k, -self.centre[k])).collect()
    }

    /// The deviance after a move.
    fn deviance_after(&self, moves: &[(usize, f64)]) -> f64 {
        let rise = |&(k, step): &(usize, f64)| {
            -step * (self.equations.gradient[k] + self.slope_after(k, moves))
        };
        self.deviance + moves.iter().map(rise).sum::<f64>()
    }

    /// The equations in some places after a move.
    fn equations_after(&self, places: &[usize], moves: &[(usize, f64)]) -> NormalEquations {
        NormalEquations {
            gram: places
                .iter()
                .flat_map(|&i| places.iter().map(move |&j| self.entry(i, j)))
                .collect(),
            gradient: places.iter().map(|&k| self.slope_after(k, moves)).collect(),
        }
    }

    /// The move to these coefficients in these places, and to zero in the others.
    fn move_to(&self, places: &[usize], coefficients: &[f64]) -> Vec<(usize, f64)> {
        let steps = places.iter().zip(coefficients).map(|(&k, b)| (k, b - self.centre[k]));
        self.zeroing(places).into_iter().chain(steps).collect()
    }

    /// Over these columns, all of which it must have.
    pub fn least(&self, columns: &[usize]) -> Least {
        let places = self.places(columns);
        let zeroing = self.zeroing(&places);
        let from = places.iter().map(|&k| self.centre[k]).collect();
        Least::after_step(
            from,
            self.deviance_after(&zeroing),
            self.equations_after(&places, &zeroing),
        )
    }

    pub fn minimum(self: &Arc<Self>, columns: &[usize]) -> Minimum {
        let Least { coefficients, deviance, factor } = self.least(columns);
        Minimum {
            quadratic: self.clone(),
            columns: columns.to_vec(),
            coefficients,
            covariance: factor.inverse(),
            deviance,
        }
    }
}

/// A quadratic in the place of an objective that is costly to evaluate.
pub struct Approximation {
    pub quadratic: Quadratic,
    pub observations: f64,
    /// Where the curvature does not give the variance of the score: some columns, and that variance in them.
    pub score_variance: Option<(Vec<usize>, Array2<f64>)>,
    /// Where the rows come in groups, the degrees of freedom and the extra cost of each column of the design.
    pub freedoms: Option<Vec<f64>>,
    pub extra_costs: Vec<f64>,
}

impl Approximation {
    /// Of independent rows whose family holds.
    pub fn new(quadratic: Quadratic, observations: f64) -> Self {
        Approximation {
            quadratic,
            observations,
            score_variance: None,
            freedoms: None,
            extra_costs: Vec::new(),
        }
    }
}

impl Objective for Approximation {
    fn equations(&self, at: Parameters, _: Weighting, _: &mut Block, sums: &mut NormalEquations) {
        let (quadratic, places) = (&self.quadratic, self.quadratic.places(at.columns));
        *sums = quadratic.equations_after(&places, &quadratic.move_to(&places, at.coefficients));
    }

    fn deviance(&self, at: Parameters) -> f64 {
        let quadratic = &self.quadratic;
        quadratic.deviance_after(&quadratic.move_to(&quadratic.places(at.columns), at.coefficients))
    }

    fn observations(&self) -> f64 {
        self.observations
    }

    fn score_variance(&self, at: Parameters) -> Option<Array2<f64>> {
        let ((columns, variance), p) = (self.score_variance.as_ref()?, at.columns.len());
        let places: Option<Vec<usize>> =
            at.columns.iter().map(|j| columns.binary_search(j).ok()).collect();
        Array2::from_shape_vec((p, p), submatrix(variance, &places?)).ok()
    }

    fn freedoms(&self, at: Parameters) -> Option<Vec<f64>> {
        self.freedoms.as_ref().map(|all| at.columns.iter().map(|&j| all[j]).collect())
    }

    fn extra_cost(&self, column: usize) -> f64 {
        self.extra_costs.get(column).copied().unwrap_or(0.0)
    }

    fn is_quadratic(&self) -> bool {
        true
    }
}

/// What some more columns Z bring to a model with the columns X.
pub struct Border {
    /// X′WZ, by the columns of Z.
    pub crossed: Vec<Vec<f64>>,
    /// Z′WZ, whole.
    pub own: Vec<f64>,
    /// The gradient in Z.
    pub slopes: Vec<f64>,
}

/// A model under a quadratic, from which columns can be dropped and to which others can be added.
#[derive(Clone)]
pub struct Minimum {
    quadratic: Arc<Quadratic>,
    pub columns: Vec<usize>,
    pub coefficients: Vec<f64>,
    /// The inverse of the curvature, whole and by rows.
    pub covariance: Vec<f64>,
    pub deviance: f64,
}

impl Minimum {
    fn variance(&self, k: usize) -> f64 {
        self.covariance[k * self.columns.len() + k]
    }

    /// The number of coefficients that the rows identify.
    pub fn rank(&self) -> usize {
        (0..self.columns.len()).filter(|&k| self.variance(k) > 0.0).count()
    }

    /// Zero for a coefficient that the rows do not identify.
    fn wald(&self, k: usize) -> f64 {
        if self.variance(k) > 0.0 { self.coefficients[k].powi(2) / self.variance(k) } else { 0.0 }
    }

    fn without(&self, places: &[usize]) -> Vec<usize> {
        let stays = |k: &usize| places.binary_search(k).is_err();
        (0..self.columns.len()).filter(stays).map(|k| self.columns[k]).collect()
    }

    /// The places of the columns for which `is_own` holds.
    pub fn places(&self, is_own: impl Fn(usize) -> bool) -> Vec<usize> {
        (0..self.columns.len()).filter(|&k| is_own(self.columns[k])).collect()
    }

    /// How far the deviance rises without the coefficients at these places: their Wald statistic.
    pub fn rise(&self, places: &[usize]) -> f64 {
        if let [k] = *places {
            return self.wald(k);
        }
        if places.len() >= FEWEST_CODED {
            return self.quadratic.least(&self.without(places)).deviance - self.deviance;
        }
        let p = self.columns.len();
        let entries = |&i: &usize| places.iter().map(move |&j| self.covariance[i * p + j]);
        let block: Vec<f64> = places.iter().flat_map(entries).collect();
        let own: Vec<f64> = places.iter().map(|&k| self.coefficients[k]).collect();
        Cholesky::of(&block, places.len()).inverse_form(&own)
    }

    /// How far it falls with more columns, which is their score statistic, and how many of them count.
    pub fn fall(&self, border: &Border) -> (f64, usize) {
        let q = border.slopes.len();
        let rows = || self.covariance.chunks(self.columns.len().max(1));
        let mut left = vec![0.0; q * q];
        for (i, crossed) in border.crossed.iter().enumerate() {
            let regression: Vec<f64> = rows().map(|row| dot(row, crossed)).collect();
            let beyond = |j: usize| border.own[i * q + j] - dot(&regression, &border.crossed[j]);
            if beyond(i) > SPANNED * border.own[i * q + i] {
                (i..q).for_each(|j| left[i * q + j] = beyond(j));
            }
        }
        let factor = Cholesky::of(&left, q);
        let fall = factor.inverse_form(&border.slopes);
        (if fall.is_finite() { fall } else { 0.0 }, factor.rank())
    }

    /// The border of some other columns of its own quadratic.
    pub fn border(&self, added: &[usize]) -> Border {
        let quadratic = &*self.quadratic;
        let (places, added) = (quadratic.places(&self.columns), quadratic.places(added));
        let moves = quadratic.move_to(&places, &self.coefficients);
        let row = |i: usize, others: &[usize]| -> Vec<f64> {
            others.iter().map(|&j| quadratic.entry(i, j)).collect()
        };
        Border {
            crossed: added.iter().map(|&i| row(i, &places)).collect(),
            own: added.iter().flat_map(|&i| row(i, &added)).collect(),
            slopes: added.iter().map(|&i| quadratic.slope_after(i, &moves)).collect(),
        }
    }

    /// Drops the coefficients at these places. Each is one sweep of the covariance, as in Furnival and
    /// Wilson's leaps and bounds. A factor with many levels is quicker to solve without.
    pub fn drop(&mut self, places: &[usize]) {
        if places.len() >= FEWEST_CODED {
            *self = self.quadratic.minimum(&self.without(places));
        } else {
            places.iter().rev().for_each(|&k| self.sweep_out(k));
        }
    }

    fn sweep_out(&mut self, k: usize) {
        let p = self.columns.len();
        self.deviance += self.wald(k);
        let pivot_row = &self.covariance[k * p..][..p];
        let per_variance = if pivot_row[k] > 0.0 { pivot_row[k].recip() } else { 0.0 };
        let mut swept = Vec::with_capacity((p - 1) * (p - 1));
        for i in (0..p).filter(|&i| i != k) {
            let slope = pivot_row[i] * per_variance;
            self.coefficients[i] -= slope * self.coefficients[k];
            let row = &self.covariance[i * p..][..p];
            for part in [0..k, k + 1..p] {
                let pairs = row[part.clone()].iter().zip(&pivot_row[part]);
                swept.extend(pairs.map(|(entry, above)| entry - slope * above));
            }
        }
        self.covariance = swept;
        self.coefficients.remove(k);
        self.columns.remove(k);
    }
}
