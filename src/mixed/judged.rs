//! What a rough fit of some rows says of all rows and of all groups, for their triage.

use robglm_families::Dispersion;

use super::conditional::{Conditional, TermEstimate};
use super::marginal::Marginal;
use super::mode::Mode;
use super::start::{LEAST_START, no_fit};
use super::structure::Structure;
use crate::base::Result;
use crate::data::Design;
use crate::engine::{Effort, Estimate, Estimator, MaximumLikelihood, Sample, separated_rows};
use crate::estimators::Firth;
use crate::linalg::Cholesky;
use crate::triage::GroupOffsets;

/// The rows say too little of a group whose effect keeps more than this share of its variance.
const UNKNOWN: f64 = 0.999;

/// One effect of one group.
pub struct LevelEffect {
    pub level: usize,
    /// Over its own standard deviation. That is standard normal, however much the effect was shrunk.
    pub z: f64,
    /// Without any shrinkage, and over the standard deviation of a single row of any group.
    pub size: f64,
}

/// Those of each term and each of its columns.
pub type Standardised = Vec<Vec<Vec<LevelEffect>>>;

pub struct Judged {
    offsets: GroupOffsets,
    /// On the scale of the linear predictor, the variance of a typical row within its groups.
    row_variance: f64,
    fit: Estimate,
    /// The entries of Λ with none on the diagonal near 0, and then any parameter of the dispersion.
    parameters: Vec<f64>,
    /// The factor of S.
    information: Cholesky,
    terms: Vec<TermEstimate>,
}

fn on_rows<'a>(whole: &Sample<'a>, design: &'a Design) -> Sample<'a> {
    Sample {
        cancellation: whole.cancellation,
        ..Sample::new(whole.glm, design, whole.x.picked(), None, whole.seed)
    }
}

/// By the method of moments, less two standard errors. A family with a dispersion has none.
fn extra_variance(sample: &Sample, mode: &Mode, left_out: &[(f64, f64)]) -> f64 {
    if sample.glm.family().dispersion() != Dispersion::Known || sample.is_binary() {
        return 0.0;
    }
    let [mut excess, mut squares] = [0.0; 2];
    for (row, (_, variance)) in left_out.iter().enumerate() {
        let times = sample.occurrences_of(row);
        let (score, weight) = (mode.rows.score[row] / times, mode.rows.curvature[row] / times);
        let seen = weight / (1.0 + weight * variance);
        (excess, squares) =
            (excess + times * (score * score - seen), squares + times * seen * seen);
    }
    ((excess - 2.0 * (2.0 * squares).sqrt()) / squares).max(0.0)
}

impl Judged {
    /// From the `kept` rows of a design, which `whole` has with all its columns.
    pub fn by(kept: &[usize], design: &Design, whole: &Sample) -> Result<Self> {
        let rows = if kept.len() < design.row_count() {
            design.with_counted_rows(kept)
        } else {
            design.clone()
        };
        let (structure, sample) = (Structure::of(&rows)?, on_rows(whole, &rows));
        let mut independent = sample.solve(&MaximumLikelihood)?;
        let is_separated = separated_rows(&sample, &MaximumLikelihood, &independent).is_some();
        if is_separated {
            independent = Firth::default().fit(&sample)?;
        }
        let (marginal, mut parameters) =
            Marginal::starting(sample, &structure, &independent, is_separated)?;
        marginal.maximise(&mut parameters, Effort::MARGINAL.for_residuals(sample.size()))?;

        let found = Conditional::of(&marginal, &parameters).ok_or_else(no_fit)?;
        let (fit, terms, of_kept) = (found.estimate(), found.terms(), found.mode.left_out(&sample));
        let mut left_out = TermEstimate::offsets(&terms, design);
        let mut variances = TermEstimate::variances_of_offsets(&terms, design);
        for ((&row, &(eta, variance)), fixed) in
            kept.iter().zip(&of_kept).zip(sample.linear_predictor(&fit.coefficients))
        {
            (left_out[row], variances[row]) = (eta - fixed, variance);
        }
        let mut raised = parameters[sample.column_count()..].to_vec();
        for place in structure.diagonal() {
            raised[place] = raised[place]
                .abs()
                .max(LEAST_START * marginal.units[place])
                .copysign(raised[place]);
        }
        let extra_variance = extra_variance(&sample, &found.mode, &of_kept);
        Ok(Judged {
            row_variance: sample.occurrences() / found.mode.rows.curvature.iter().sum::<f64>()
                + extra_variance,
            information: Cholesky::of(&found.information, sample.column_count()),
            parameters: raised,
            offsets: GroupOffsets { values: left_out, variances, extra_variance },
            fit,
            terms,
        })
    }

    /// The effects that the rows say something of. The coefficients have taken up part of the effect of a level that
    /// `is_fitted`, and add their error to that of any other.
    fn standardised(
        &self,
        terms: &[TermEstimate],
        is_fitted: impl Fn(usize, usize) -> bool,
    ) -> Standardised {
        let of_term = |(number, term): (usize, &TermEstimate)| {
            let width = term.covariance.nrows();
            let of_level = |column: usize, level: usize| {
                let (place, variance) = (level * width + column, term.covariance[[column, column]]);
                let of_coefficients = self
                    .information
                    .inverse_form(&Vec::from_iter(term.slopes.iter().map(|own| own[place])));
                let explained = variance - term.covariances_of(place)[column];
                let seen = explained
                    + if is_fitted(number, level) { -of_coefficients } else { of_coefficients };
                let unshrunken = term.effects[place] * variance / explained;
                let (z, size) = (
                    term.effects[place] / seen.sqrt(),
                    unshrunken / (variance + self.row_variance).sqrt(),
                );
                (seen > (1.0 - UNKNOWN) * variance).then_some(LevelEffect { level, z, size })
            };
            (0..width)
                .map(|column| {
                    (0..term.effects.len() / width)
                        .filter_map(|level| of_level(column, level))
                        .collect()
                })
                .collect()
        };
        terms.iter().enumerate().map(of_term).collect()
    }

    /// Those of its own fit.
    pub fn own_effects(&self) -> Standardised {
        self.standardised(&self.terms, |_, _| true)
    }

    /// Those that some `rows` give at its parameters. They may be of groups that it has not fitted.
    pub fn effects_among(
        &self,
        rows: &[usize],
        design: &Design,
        whole: &Sample,
    ) -> Option<Standardised> {
        let rows = design.with_counted_rows(rows);
        let structure = Structure::of(&rows).ok()?;
        let marginal = Marginal::laplace(on_rows(whole, &rows), &structure, Vec::new());
        let terms =
            Conditional::of(&marginal, &[&self.fit.coefficients[..], &self.parameters].concat())?
                .terms();
        let is_fitted = |term: usize, level: usize| {
            let TermEstimate { covariance, slopes, .. } = &self.terms[term];
            slopes.iter().any(|own| own[level * covariance.nrows()] != 0.0)
        };
        Some(self.standardised(&terms, is_fitted))
    }

    /// The rows with their groups' parts as offsets.
    pub fn rows_within(&self, design: &Design, whole: &Sample) -> Design {
        self.offsets.added_to(design, whole, &self.fit)
    }
}
