//! A fit with absorbed effects or matched sets, and what it says of them.

use robglm_families::Support;
use serde::Serialize;

use super::Fit;
use super::coefficients::Estimates;
use super::summary::Summary;
use crate::base::text::{counted, printable};
use crate::base::{Result, Warning};
use crate::data::design::AbsorbedFactor;
use crate::model::{Contents, SavedFactor};
use crate::problem::Problem;

/// A factor whose effects were fitted or conditioned on, and are not among the coefficients.
#[derive(Debug, Clone, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Absorbed {
    /// The column that gives its levels, or several joined by `:`.
    pub group: String,
    /// The number of its levels.
    pub levels: usize,
}

/// Its figures for single rows take the effects as known.
pub fn fit(whole: &Problem, mut warnings: Vec<Warning>) -> Result<Fit> {
    if !whole.is_matched() {
        let (problem, estimate) = whole.absorbed()?;
        let estimate =
            if problem.estimator.is_maximum_likelihood() { estimate } else { problem.fit()? };
        return Fit::at(estimate, problem, warnings);
    }
    let columns = whole.columns_beside_effects();
    let (sets, problem, mut estimate) = whole.matched(&columns)?;
    let message = "separation: the terms tell the cases from the controls in some sets perfectly, so the estimates are Firth's, and the true coefficients may lie far beyond their intervals";
    warnings.extend(
        (problem.estimator.name() != whole.estimator.name()
            && !problem.estimator.is_maximum_likelihood())
        .then(|| Warning::new("separation", message)),
    );
    let (sample, conditional) = (problem.sample(), sets.log_likelihood(estimate.on(&sets.columns)));
    let checks = problem.check(&sample, &mut estimate);
    let inference = problem
        .inference_from(&sample, estimate, |at| (sets.covariance(at.on(&sets.columns)), None));
    let misfits = Vec::from_iter(problem.excess_variance());
    Ok(Fit {
        conditional: Some(conditional),
        ..Fit::new(Summary::new(problem, checks, inference, misfits), warnings)
    })
}

impl Estimates<'_> {
    /// A model of columns that have lost their absorbed effects, as one of the columns that were given. It gains the effects.
    pub(super) fn with_absorbed_effects(&self, contents: Contents) -> Contents {
        let (Problem { columns, rows, .. }, sample) = (self.problem, self.problem.sample());
        let Some(within) = &rows.design().rows.within else { return contents };
        let (given, mut effects) = (rows.as_given(), within.effects.at_zero.clone());
        let centre = |j: usize| given.layout.columns[j].centre / given.layout.columns[j].scale;
        let first = given.layout.absorbed[0].levels.len();
        for (&j, coefficient) in columns.iter().zip(&self.estimate.coefficients) {
            effects
                .iter_mut()
                .zip(&within.effects.of_columns[j])
                .for_each(|(effect, lost)| *effect -= coefficient * lost);
            effects[..first].iter_mut().for_each(|effect| *effect -= coefficient * centre(j));
        }
        let mut effects = effects.into_iter();
        let saved = |factor: &AbsorbedFactor| {
            let fitted = factor.levels.iter().zip(effects.by_ref()).filter(|own| own.1.is_finite());
            let (levels, effects) = fitted.map(|(labels, effect)| (labels.clone(), effect)).unzip();
            SavedFactor { group: factor.term.group.clone(), levels, effects }
        };
        let range = |&j: &usize| {
            given.x(&[j]).range(0, |row| sample.x_weight(row) > 0.0).map(|end| end + centre(j))
        };
        Contents {
            absorbed: given.layout.absorbed.iter().map(saved).collect(),
            ranges: columns.iter().map(range).collect(),
            relations: Vec::new(),
            ..contents
        }
    }
}

impl Fit {
    /// The factors of `absorb()` or `strata()`. Empty if the formula has none.
    pub fn absorbed(&self) -> Vec<Absorbed> {
        self.design()
            .layout
            .absorbed
            .iter()
            .map(|own| Absorbed { group: own.name(), levels: own.levels.len() })
            .collect()
    }

    /// The rows that say nothing of the coefficients, since the responses of one of their absorbed levels are all zero, or all one.
    pub fn uninformative_rows(&self) -> usize {
        self.problem
            .design()
            .rows
            .within
            .as_ref()
            .map_or(0, |within| within.effects.uninformative_rows)
    }

    /// Both of those in a sentence or two.
    pub(super) fn absorbed_note(&self) -> Option<String> {
        let factors = Vec::from_iter(
            self.absorbed()
                .into_iter()
                .map(|own| format!("{} of {}", counted(own.levels, "level"), own.group)),
        );
        let factors = (!factors.is_empty()).then(|| factors.join(" and "))?;
        let kind = match self.conditional {
            Some(_) => format!(
                "The likelihood is conditional on the number of cases in each of {factors}."
            ),
            None => format!("The effects of {factors} are absorbed."),
        };
        let (kind, alike) = (
            printable(&kind),
            match self.glm().family().support() {
                Support::Proportion => "zeros or only ones",
                Support::PositiveCounts => "ones",
                _ => "zeros",
            },
        );
        Some(match self.uninformative_rows() {
            0 => kind,
            rows => format!(
                "{kind}\nGroups with only {alike} say nothing of the terms, which leaves out {}.",
                counted(rows, "row")
            ),
        })
    }
}
