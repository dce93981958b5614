//! What triage has learned from a sample, as a rule for all rows.
//!
//! A row is remote if it lies where a group of the sample was rejected. It is a candidate for a stray if
//! its residual is like those of the sample's strays, or too large for so many rows to hold by chance.
//! The candidates are then tested together with the sample, just as ordinary rows are.

use serde::{Deserialize, Serialize};

use super::flag::{Cut, Flag};
use super::flagging::{Flagged, Flagging, Start};
use super::result::TriageResult;
use super::{TriageOptions, exemptions, triage_standing_for};
use crate::base::Result;
use crate::data::Design;
use crate::engine::{EDGE, Estimate, Mixture, Sample};
use crate::linalg::dot;

/// The part of a rule that goes to the rows.
#[derive(Clone, Serialize, Deserialize)]
pub struct CandidateRule {
    columns: Vec<usize>,
    coefficients: Vec<f64>,
    dispersion: f64,
    is_wider: bool,
    /// What a deviance is divided by. It has the mean of any prior weights that multiply the likelihood.
    scale: f64,
    /// The squared residual at which a row is a candidate, below the fit and above it.
    cutoffs: [f64; 2],
    cuts: Vec<Cut>,
}

impl CandidateRule {
    /// The rows that are remote, or may be strays. The sample has all the columns of its design.
    pub fn candidates(&self, rows: &Sample) -> Vec<usize> {
        let wider = rows.glm.overdispersed().filter(|_| self.is_wider);
        let glm = wider.as_ref().unwrap_or(rows.glm);
        let modelled =
            TriageOptions::new().testing(rows.with_columns(&self.columns), rows.multipliers);
        let roots = modelled.roots(glm, &Estimate::new(self.coefficients.clone(), self.dispersion));
        let is_candidate = |&row: &usize| {
            let cutoff = self.scale * self.cutoffs[usize::from(roots[row] > 0.0)];
            roots[row].is_nan()
                || roots[row].powi(2) >= cutoff
                || self.cuts.iter().any(|cut| cut.holds(rows.x.value(row, cut.column)))
        };
        (0..roots.len()).filter(is_candidate).collect()
    }

    /// A row that is far out in several variables is flagged for the farthest.
    fn remote(&self, design: &Design, row: usize) -> Option<Flag> {
        let flag = |cut: &Cut| {
            let value = design.rows.x.view().value(row, cut.column);
            cut.holds(value).then(|| cut.flag(row, value))
        };
        self.cuts.iter().filter_map(flag).reduce(Flag::or_farther)
    }
}

pub struct Rule {
    /// The result of triage on the sample itself.
    pub triage_result: TriageResult,
    /// `None` if its rows could not be tested.
    pub filter: Option<CandidateRule>,
    /// The sample's mixture, if it has strays. Only then has a wider error model been tested.
    settled: Option<Mixture>,
}

impl Rule {
    /// From a sample whose rows stand for these `weights` of all.
    pub fn learn(
        design: &Design,
        sample: &Sample,
        options: &TriageOptions,
        weights: &[f64],
    ) -> Result<Self> {
        let (triage_result, fits) = triage_standing_for(weights, design, sample, options)?;
        let observations: f64 = weights.iter().sum();
        let settled = fits.as_ref().map(|fits| fits.plain.clone()).filter(Mixture::has_strays);
        let filter = fits.map(|Flagged { plain, cuts, .. }| {
            // A lone stray pays for its own mean, and for saying which row it is.
            let lone = 2.0 * (observations / options.alarm_rate).ln();
            let cutoffs = [0, 1].map(|side| {
                let has_strays =
                    plain.strays().any(|row| usize::from(plain.residuals[row] > 0.0) == side);
                if has_strays { plain.cutoffs[side].clamp(EDGE * EDGE, lone) } else { lone }
            });
            let counts = design.occurrences();
            let mean = |values: &[f64]| dot(values, &counts) / counts.iter().sum::<f64>();
            CandidateRule {
                columns: design.identified_columns(&triage_result.terms),
                coefficients: plain.estimate.coefficients,
                dispersion: plain.estimate.dispersion,
                is_wider: plain.error_model.is_wider,
                scale: plain.scale * design.rows.weights.multipliers().map_or(1.0, mean),
                cutoffs,
                cuts,
            }
        });
        Ok(Rule { triage_result, filter, settled })
    }

    /// The result on the first `candidates` rows of a design. The others are the sample, and each
    /// candidate counts for the sample's share of all rows.
    pub fn test_candidates(
        &self,
        design: &Design,
        whole: &Sample,
        candidates: usize,
        options: &TriageOptions,
    ) -> Result<TriageResult> {
        let TriageResult { terms, wider, .. } = self.triage_result.clone();
        let Some(filter) = &self.filter else {
            return Ok(TriageResult { terms, wider, ..TriageResult::default() });
        };
        let mut found =
            Vec::from_iter((0..candidates).filter_map(|row| filter.remote(design, row)));
        let mut counts = design.occurrences();
        found.iter().for_each(|flag| counts[flag.row] = 0.0);
        let whole = whole.with_occurrences(&counts).with_columns(&filter.columns);
        let precisions = design.test_precisions();
        let rows = options.testing(whole, precisions.as_deref());
        let mut flagged = Flagging { design, terms: &terms, rows, options }
            .run(Start::After(self.settled.as_ref()))?;
        flagged.flags.retain(|flag| flag.row < candidates && counts[flag.row] > 0.0);
        flagged.flags.append(&mut found);
        exemptions::apply(design, &whole, options, &mut flagged);
        Ok(TriageResult::new(design, terms, wider, &flagged))
    }
}
