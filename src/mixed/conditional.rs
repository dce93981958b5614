//! The rows at one value of all parameters: the groups' effects there, and what is left for the coefficients.
//!
//! With M = H⁻¹A′WX, the effects u fall by M for each rise in the coefficients. So a row bears on the coefficients through
//! the columns X − AM, and S = M′M + (X − AM)′W(X − AM). The first part is from the differences between the groups. The
//! second is from the rows within them, and only that trusts the family's variance.

use ndarray::{Array1, Array2, ArrayView1};

use super::marginal::{Marginal, moved};
use super::mode::Mode;
use super::restricted::{FixedInformation, Reduced};
use super::structure::Block;
use crate::base::student::rounded_freedom;
use crate::data::Design;
use crate::data::design::GroupedRows;
use crate::engine::{Estimate, MaximumLikelihood, OnGroups, Sample, Scores, Units, VarianceCheck};
use crate::estimators::Firth;
use crate::kernels::Matrix;
use crate::linalg::{Cholesky, dot, partial_inverse, symmetric, weighted_gram};

/// One term of random effects, in the units of its scaled columns.
#[derive(Clone)]
pub struct TermEstimate {
    pub covariance: Array2<f64>,
    /// Of each standard deviation, in the user's units.
    pub intervals: Vec<[f64; 2]>,
    /// Level by level: the likeliest effects, and their covariance given the rows and the parameters.
    pub effects: Vec<f64>,
    pub covariances: Vec<f64>,
    /// For each coefficient, the slopes of those effects in it.
    pub slopes: Vec<Vec<f64>>,
}

impl TermEstimate {
    /// A row of the covariance of a level's effects, for the place of an effect.
    pub fn covariances_of(&self, place: usize) -> &[f64] {
        &self.covariances[place * self.covariance.nrows()..][..self.covariance.nrows()]
    }

    /// For each of a design's rows, the sum over its effects of what each multiplies times a `part`. That gets the term, the place
    /// of the effect in it, and the row with the term's columns.
    fn in_rows(
        terms: &[TermEstimate],
        design: &Design,
        part: impl Fn(&TermEstimate, usize, usize, &[Vec<f64>]) -> f64,
    ) -> Vec<f64> {
        let mut sums = vec![0.0; design.row_count()];
        for (term, GroupedRows { levels, columns }) in terms.iter().zip(&design.rows.groups) {
            for (column, z) in columns.iter().enumerate() {
                for (row, (sum, &level)) in sums.iter_mut().zip(levels).enumerate() {
                    *sum +=
                        z[row] * part(term, level as usize * columns.len() + column, row, columns);
                }
            }
        }
        sums
    }

    /// What the effects add to each of those rows.
    pub fn offsets(terms: &[TermEstimate], design: &Design) -> Vec<f64> {
        TermEstimate::in_rows(terms, design, |term, place, _, _| term.effects[place])
    }

    /// The variance of that, with the terms taken to be independent.
    pub fn variances_of_offsets(terms: &[TermEstimate], design: &Design) -> Vec<f64> {
        TermEstimate::in_rows(terms, design, |term, place, row, columns| {
            term.covariances_of(place).iter().zip(columns).map(|(entry, z)| entry * z[row]).sum()
        })
    }

    /// The terms at a mode, without intervals. `falls` has the columns of M.
    fn at(mode: &Mode, entries: &[f64], falls: &[Vec<f64>]) -> Vec<Self> {
        let (structure, inverse) = (mode.loadings.structure, mode.factor.inverse_entries());
        let term = |block: &Block| {
            let (width, row) = (block.width(), |k: usize| &entries[block.entries_in(k)]);
            // The first standardised effect of each effect's level, and its row of Λ.
            let all = || {
                block
                    .effects()
                    .step_by(width)
                    .flat_map(|first| (0..width).map(move |k| (first, row(k))))
            };
            let covariance = |first: usize, own: &[f64], other: &[f64]| {
                let pairs = (0..own.len()).flat_map(|i| (0..other.len()).map(move |j| (i, j)));
                pairs
                    .map(|(i, j)| {
                        own[i] * other[j] * inverse[structure.pattern.place(first + i, first + j)]
                    })
                    .sum::<f64>()
            };
            let times = |values: &[f64], sign: f64| {
                all().map(|(first, own)| sign * dot(own, &values[first..])).collect()
            };
            TermEstimate {
                covariance: Array2::from_shape_fn((width, width), |(i, j)| dot(row(i), row(j))),
                intervals: Vec::new(),
                effects: times(&mode.effects, 1.0),
                covariances: all()
                    .flat_map(|(first, own)| {
                        (0..width).map(move |k| covariance(first, own, row(k)))
                    })
                    .collect(),
                slopes: falls.iter().map(|column| times(column, -1.0)).collect(),
            }
        };
        structure.blocks.iter().map(term).collect()
    }
}

/// What the errors of the coefficients rest on.
pub struct Information {
    /// S.
    pub curvature: Array2<f64>,
    /// By how much the variance of the score passes S, if the rows' own scores were asked.
    pub excess: Option<Array2<f64>>,
    /// The degrees of freedom of each of some contrasts.
    pub freedoms: Vec<f64>,
}

pub struct Conditional<'m, 'a> {
    marginal: &'m Marginal<'a>,
    parameters: &'m [f64],
    pub mode: Mode<'a>,
    sums: FixedInformation,
    /// The upper triangle of S, and the columns of M.
    pub information: Vec<f64>,
    pub falls: Vec<Vec<f64>>,
}

impl<'m, 'a> Conditional<'m, 'a> {
    pub fn of(marginal: &'m Marginal<'a>, parameters: &'m [f64]) -> Option<Self> {
        let mode = marginal.mode(parameters)?;
        let sums = marginal.information_sums(&mode, parameters);
        let Reduced { information, falls } =
            sums.given(marginal.structure, marginal.parts(parameters).1, &mode.factor);
        Some(Conditional { marginal, parameters, mode, sums, information, falls })
    }

    pub fn terms(&self) -> Vec<TermEstimate> {
        TermEstimate::at(&self.mode, self.marginal.parts(self.parameters).1, &self.falls)
    }

    pub fn estimate(&self) -> Estimate {
        let (coefficients, _, dispersion) = self.marginal.parts(self.parameters);
        Estimate::new(coefficients.to_vec(), dispersion / self.marginal.excess)
    }

    /// Gives `work` the rows with the columns X − AM, and their scores. Those are the family's own, without any excess.
    /// M and S have the expected weights here. The observed ones would make each row's columns follow its own residual.
    fn within<T>(&self, work: impl FnOnce(&Sample, Scores) -> T) -> Option<T> {
        let (Marginal { sample, structure, excess, .. }, Mode { loadings, eta, .. }) =
            (self.marginal, &self.mode);
        let at = self.estimate();
        let sample = Sample { known: Some((&at.coefficients, eta)), ..*sample };
        let mut weights = sample.working_terms(&MaximumLikelihood, &at).weight;
        weights.iter_mut().for_each(|weight| *weight /= excess);
        let factor = loadings.factor(&weights)?;
        let Reduced { information, falls } =
            FixedInformation::new(&sample, structure, &weights, at.dispersion).given(
                structure,
                self.marginal.parts(self.parameters).1,
                &factor,
            );
        let mut x = Matrix::with_height(eta.len());
        for (j, fall) in falls.iter().enumerate() {
            let rise = Vec::from_iter(fall.iter().map(|value| -value));
            x.push(loadings.added_to(sample.x.values(j).into_owned(), &rise));
        }
        let mut on_groups = loadings.forms(&loadings.times_inverse(&factor.inverse_entries()));
        for (row, own) in on_groups.iter_mut().enumerate() {
            *own *= weights[row] / sample.occurrences_of(row).max(f64::MIN_POSITIVE);
        }
        let undivided = Vec::from_iter(information.iter().map(|entry| entry * excess));
        let freedom = (0..eta.len()).map(|row| on_groups[row] * sample.occurrences_of(row)).sum();
        let sample = Sample {
            x: x.view(),
            on_groups: OnGroups { freedom, leverages: &on_groups },
            ..sample
        };
        let scores = sample.scores(&MaximumLikelihood, &at, Units::OCCURRENCES);
        Some(work(&sample, scores.with_information(Cholesky::of(&undivided, x.width()))))
    }

    /// Whether the rows vary about their groups' effects as their family says.
    pub fn check_variance(&self) -> Option<VarianceCheck> {
        self.within(|sample, scores| sample.check_variance_by(&self.estimate(), || scores))
    }

    /// The leverage of one occurrence of each row, on the coefficients and the effects together.
    pub fn leverages(&self) -> Option<Vec<f64>> {
        self.within(|_, scores| scores.leverages())
    }

    /// Satterthwaite's degrees of freedom: twice a contrast's squared variance, over the variance of that variance. `spread` is
    /// the covariance of the parameters after the coefficients.
    fn satterthwaite(&self, spread: &Array2<f64>, contrasts: &[Vec<f64>]) -> Option<Vec<f64>> {
        let (marginal, parameters, p) = (self.marginal, self.parameters, self.falls.len());
        let variances = |parameters: &[f64]| {
            let factor = Cholesky::of(&marginal.fixed_information(&self.sums, parameters)?, p);
            Some(Vec::from_iter(contrasts.iter().map(|contrast| factor.inverse_form(contrast))))
        };
        let (own, mut slopes) =
            (variances(parameters)?, Array2::zeros((contrasts.len(), spread.nrows())));
        for place in p..parameters.len() {
            let step = marginal.step(parameters, place);
            let beside = variances(&moved(parameters, place, step))?;
            (0..own.len()).for_each(|k| slopes[[k, place - p]] = (beside[k] - own[k]) / step);
        }
        let freedom = |(variance, slopes): (&f64, ArrayView1<f64>)| {
            2.0 * variance * variance / slopes.dot(&spread.dot(&slopes)).abs()
        };
        Some(own.iter().zip(slopes.rows()).map(freedom).collect())
    }

    /// With a sandwich, the rows' part of S gives way to the squares of their scores. That part then has degrees of freedom of
    /// its own, which count by the square of its share.
    pub fn information(
        &self,
        spread: &Array2<f64>,
        contrasts: &[Vec<f64>],
        has_sandwich: bool,
    ) -> Option<Information> {
        let (p, divisor) = (self.falls.len(), self.marginal.excess);
        let (curvature, mut freedoms) =
            (symmetric(&self.information, p), self.satterthwaite(spread, contrasts)?);
        let sandwich = |sample: &Sample, scores: Scores| {
            let mut observed = scores.variance() / (divisor * divisor);
            if self.marginal.penalty.is_some() {
                observed += &(Firth::penalty_information(sample, &self.estimate()) / divisor);
            }
            let excess = &observed
                - weighted_gram(sample.x, |row| scores.times[row] * scores.weight[row] / divisor);
            let (inverse, whole, of_rows) =
                (partial_inverse(&curvature).0, &curvature + &excess, scores.freedom());
            for (freedom, contrast) in freedoms.iter_mut().zip(contrasts) {
                let solved = inverse.dot(&Array1::from(contrast.clone()));
                let share = solved.dot(&observed.dot(&solved)) / solved.dot(&whole.dot(&solved));
                *freedom =
                    freedom.min(of_rows(std::slice::from_ref(contrast)).max(1.0) / (share * share));
            }
            excess
        };
        let (excess, most) = (
            if has_sandwich { Some(self.within(sandwich)?) } else { None },
            self.marginal.sample.observations() - p as f64,
        );
        let freedoms = freedoms
            .into_iter()
            .map(|freedom| rounded_freedom(freedom.min(most).max(1.0)))
            .collect();
        Some(Information { curvature, excess, freedoms })
    }
}
