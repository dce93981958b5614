//! A test of each whole term.

use ndarray::Array2;
use serde::Serialize;

use super::Fit;
use super::profile::Penalised;
use super::selective::given_selection;
use crate::base::student::Reference;
use crate::base::text::{Grid, p_value, significant};
use crate::linalg::{Cholesky, submatrix};

/// With so many degrees of freedom for each coefficient, those of a joint test hardly matter.
const AMPLE_FREEDOM: f64 = 10_000.0;

/// Wald's test that a term has no effect, given all other terms but the interactions that contain it.
/// This is the type II test of R's `car::Anova`. Under Firth's estimator it is the penalised
/// likelihood-ratio test.
#[derive(Debug, Clone, PartialEq, Serialize)]
#[non_exhaustive]
pub struct TermTest {
    /// The term.
    pub term: String,
    /// Its coefficients that are not aliased.
    pub df: usize,
    /// The χ² statistic, unless the covariance is singular.
    pub statistic: Option<f64>,
    /// From χ², or from F where the coefficients have t tests. After a selection with a goal, it allows
    /// for the selection.
    pub p_value: Option<f64>,
}

/// Those of the test D1, from the factor by which the missing cells raise the variances, and the degrees of freedom of
/// that factor.
fn pooled_freedom(raised: f64, of_factor: usize) -> f64 {
    let (rise, t) = ((raised - 1.0).max(f64::EPSILON), of_factor as f64);
    if t > 4.0 {
        4.0 + (t - 4.0) * (1.0 + (1.0 - 2.0 / t) / rise).powi(2)
    } else {
        t * (1.0 + rise.recip()).powi(2) / 2.0
    }
}

impl Fit {
    /// Wald's statistic for the estimates at these places.
    fn wald(&self, covariance: &Array2<f64>, places: &[usize]) -> Option<f64> {
        let factor = Cholesky::of(&submatrix(covariance, places), places.len());
        let estimates: Vec<f64> = places.iter().map(|&k| self.estimate.coefficients[k]).collect();
        Some(factor.inverse_form(&estimates))
            .filter(|form| factor.has_full_rank() && form.is_finite())
    }

    /// The places among the estimates of a term's own, and of those of the interactions that contain it.
    fn places_of(&self, term: usize) -> [Vec<usize>; 2] {
        let all = &self.problem.design().layout.terms;
        let places = |term: usize| {
            let columns = all[term].baseline.into_iter().chain(all[term].columns.clone());
            columns.filter_map(|j| self.problem.columns.binary_search(&j).ok())
        };
        let containing =
            self.problem.terms.iter().filter(|&&other| all[other].parents.contains(&term));
        [places(term).collect(), containing.flat_map(|&other| places(other)).collect()]
    }

    /// A few imputations cannot tell the covariance of many coefficients. So a pooled test of them takes the mean of the
    /// imputations' own covariances, times one factor for the missing cells. This is the test D1 of Li, Raghunathan
    /// and Rubin (1991). `None` without imputations, and for a single coefficient.
    fn pooling(&self, places: &[usize]) -> Option<(&Array2<f64>, f64)> {
        let (within, count) = (self.within.as_ref().filter(|_| places.len() > 1)?, places.len());
        let factor = Cholesky::of(&submatrix(within, places), count);
        let mut total = submatrix(&self.covariance, places);
        total.chunks_mut(count).for_each(|row| factor.solve(row));
        Some((within, total.iter().step_by(count + 1).sum::<f64>() / count as f64))
    }

    /// Wald's statistic for a term.
    pub(super) fn term_statistic(&self, term: usize) -> Option<f64> {
        let [own, beyond] = self.places_of(term);
        let all = [&own[..], &beyond].concat();
        let (covariance, raised) = self.pooling(&own).unwrap_or((&self.covariance, 1.0));
        let both = self.wald(covariance, &all).zip(self.wald(covariance, &beyond));
        both.filter(|_| !own.is_empty()).map(|(all, beyond)| (all - beyond).max(0.0) / raised)
    }

    /// Wald's statistic for the estimates at these places, pooled over any imputations, with its p-value.
    #[cfg(feature = "plots")]
    pub(super) fn wald_test(&self, places: &[usize]) -> Option<(f64, f64)> {
        let (covariance, raised) = self.pooling(places).unwrap_or((&self.covariance, 1.0));
        let statistic = self.wald(covariance, places)? / raised;
        let reference =
            self.reference(places, || places.iter().map(|&k| self.problem.contrast(k)).collect());
        Some((statistic, reference.p_value(statistic, places.len())?))
    }

    /// The distribution of a test of the estimates at these places, or of these combinations of them.
    pub(super) fn reference(
        &self,
        places: &[usize],
        contrasts: impl FnOnce() -> Vec<Vec<f64>>,
    ) -> Reference {
        if let Some((_, raised)) = self.pooling(places) {
            let freedom = pooled_freedom(
                raised,
                places.len() * (self.problem.design().imputation_count() - 1),
            );
            return Reference::Model(Some(
                self.problem
                    .freedom()
                    .map_or(freedom, |complete| (freedom.recip() + raised / complete).recip()),
            ));
        }
        let own = self.freedoms.iter().flat_map(|freedoms| places.iter().map(|&k| freedoms[k]));
        let Some(fewest) = own.reduce(f64::min) else {
            return Reference::Model(self.problem.freedom());
        };
        let is_joint = places.len() > 1 && fewest < AMPLE_FREEDOM;
        let joint =
            is_joint.then(|| self.problem.sandwich_freedoms(&self.estimate, &[contrasts()]));
        joint
            .flatten()
            .map_or(Reference::Model(Some(fewest)), |joint| Reference::Hotelling(joint[0]))
    }

    /// A test of each term of the model, from its own covariance.
    pub fn term_tests(&self) -> Vec<TermTest> {
        let penalised = Penalised::of(self);
        let estimated = Vec::from_iter(self.coefficients.iter().filter(|c| c.estimate.is_some()));
        let test = |(place, &term): (usize, &usize)| {
            let [own, beyond] = self.places_of(term);
            let ratio = |penalised: &Penalised| match (&own[..], &beyond[..]) {
                ([], _) => None,
                (&[k], []) => estimated[k].z().map(|z| z * z),
                _ => {
                    let rise = penalised.rise_without(&[&own[..], &beyond].concat())?
                        - penalised.rise_without(&beyond)?;
                    Some(rise.max(0.0) / penalised.design_effect(self, &own))
                }
            };
            let statistic =
                penalised.as_ref().and_then(ratio).or_else(|| self.term_statistic(term));
            let reference =
                self.reference(&own, || own.iter().map(|&k| self.problem.contrast(k)).collect());
            let p_value = statistic.and_then(|statistic| {
                let threshold = statistic * self.needed_shares.get(place).unwrap_or(&0.0);
                let [plain, of_threshold] =
                    [statistic, threshold].map(|x| reference.p_value(x, own.len()));
                Some(given_selection(plain?, of_threshold?))
            });
            let term = self.problem.design().layout.terms[term].name.clone();
            TermTest { term, df: own.len(), statistic, p_value }
        };
        self.problem.terms.iter().enumerate().map(test).collect()
    }

    /// What stands above the grid of those tests.
    pub(crate) fn term_heading(&self) -> &'static str {
        match self.coefficients.iter().any(|line| line.profile.is_some()) {
            true => "Whole terms, by the penalised likelihood-ratio test:",
            false => "Whole terms, by Wald's test:",
        }
    }

    /// `None` if the coefficients' own tests say it all.
    pub(crate) fn term_grid(&self) -> Option<Grid> {
        let mut terms =
            self.problem.terms.iter().map(|&term| &self.problem.design().layout.terms[term]);
        terms.find(|term| term.columns.len() > 1 || !term.parents.is_empty())?;
        let mut grid = Grid::new(["", "df", "χ²", "p"], 0);
        for test in self.term_tests() {
            let statistic = significant(test.statistic.unwrap_or(f64::NAN), 3);
            grid.push([test.term, test.df.to_string(), statistic, p_value(test.p_value)]);
        }
        Some(grid)
    }
}
