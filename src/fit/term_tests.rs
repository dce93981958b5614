//! A test of each whole term.

use serde::Serialize;

use super::Fit;
use super::student::joint_p_value;
use crate::base::text::{Grid, p_value, significant};
use crate::linalg::{Cholesky, submatrix};

/// Wald's test that a term has no effect, given all other terms but the interactions that contain it.
/// This is the type II test of R's `car::Anova`.
#[derive(Debug, Clone, PartialEq, Serialize)]
#[non_exhaustive]
pub struct TermTest {
    /// The term.
    pub term: String,
    /// Its coefficients that are not aliased.
    pub df: usize,
    /// The χ² statistic, unless the covariance is singular.
    pub statistic: Option<f64>,
    /// From χ², or from F where the coefficients have t tests.
    pub p_value: Option<f64>,
}

impl Fit {
    /// Wald's statistic for the estimates at these places.
    fn wald(&self, places: &[usize]) -> Option<f64> {
        let factor = Cholesky::of(&submatrix(&self.covariance, places), places.len());
        let estimates: Vec<f64> = places.iter().map(|&k| self.estimate.coefficients[k]).collect();
        Some(factor.inverse_form(&estimates))
            .filter(|form| factor.has_full_rank() && form.is_finite())
    }

    /// A test of each term of the model, from its own covariance. After a selection they are optimistic.
    pub fn term_tests(&self) -> Vec<TermTest> {
        let all = &self.design().layout.terms;
        let places = |term: usize| {
            let columns = all[term].baseline.into_iter().chain(all[term].columns.clone());
            columns.filter_map(|j| self.problem.columns.binary_search(&j).ok())
        };
        let estimated: Vec<_> = self.coefficients.iter().filter(|c| c.estimate.is_some()).collect();
        let test = |&term: &usize| {
            let own: Vec<usize> = places(term).collect();
            let containing =
                self.problem.terms.iter().filter(|&&other| all[other].parents.contains(&term));
            let beyond: Vec<usize> = containing.flat_map(|&other| places(other)).collect();
            let both = self.wald(&[&own[..], &beyond].concat()).zip(self.wald(&beyond));
            let statistic =
                both.filter(|_| !own.is_empty()).map(|(all, beyond)| (all - beyond).max(0.0));
            let freedom =
                own.iter().filter_map(|&k| estimated[k].degrees_of_freedom).reduce(f64::min);
            let p_value =
                statistic.and_then(|statistic| joint_p_value(statistic, own.len(), freedom));
            TermTest { term: all[term].name.clone(), df: own.len(), statistic, p_value }
        };
        self.problem.terms.iter().map(test).collect()
    }

    /// `None` if the coefficients' own tests say it all.
    pub(crate) fn term_grid(&self) -> Option<Grid> {
        let mut terms = self.problem.terms.iter().map(|&term| &self.design().layout.terms[term]);
        terms.find(|term| term.columns.len() > 1 || !term.parents.is_empty())?;
        let mut grid = Grid::new(["", "df", "χ²", "p"], 0);
        for test in self.term_tests() {
            let statistic = significant(test.statistic.unwrap_or(f64::NAN), 3);
            grid.push([test.term, test.df.to_string(), statistic, p_value(test.p_value)]);
        }
        Some(grid)
    }
}
