//! What triage has learned from a sample, as a rule for all rows.
//!
//! A row is remote if it lies where a group of the sample was refused. It is suspected of being a stray
//! if its residual is like those of the sample's strays, or too large for so many rows to hold by chance.
//! The suspects are then tried together with the sample, and so have every defence of an ordinary row.

use serde::{Deserialize, Serialize};

use super::far::{Group, Variable};
use super::skew::SkewScale;
use super::verdict::{Charge, Verdict};
use super::{TriageOptions, charges, pardon, trial};
use crate::Design;
use crate::base::error::Result;
use crate::engine::{Account, EDGE, Estimate, Law, Sample, Spread, Suspects};
use crate::linalg::dot;

pub(super) struct Findings {
    /// Of the formula as it is written.
    pub plain: Account,
    /// With its faults allowed for, if anything was amiss.
    pub allowed: Option<Account>,
    pub cuts: Vec<Cut>,
}

impl Findings {
    pub fn last_account(&self) -> &Account {
        self.allowed.as_ref().unwrap_or(&self.plain)
    }
}

/// The values of a variable from a refused group outwards.
#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Cut {
    column: usize,
    scale: SkewScale,
    side: f64,
    /// With the sign of the side.
    edge: f64,
    evidence: f64,
}

impl Cut {
    /// Halfway from a group to the next value inwards.
    pub fn before(group: &Group, variable: &Variable, evidence: f64) -> Self {
        let Variable { column, values, scale, .. } = *variable;
        let side = scale.score(values[group.rows[0]]).signum();
        let nearest =
            group.rows.iter().map(|&row| side * values[row]).fold(f64::INFINITY, f64::min);
        let inner = values.iter().map(|value| side * value).filter(|&value| value < nearest);
        let edge = nearest.midpoint(inner.reduce(f64::max).unwrap_or(nearest));
        Cut { column, scale, side, edge, evidence }
    }

    fn holds(&self, value: f64) -> bool {
        self.side * value >= self.edge && self.side * self.scale.score(value) > 0.0
    }
}

/// The part of a rule that goes to the rows.
#[derive(Clone, Serialize, Deserialize)]
pub struct Suspicion {
    columns: Vec<usize>,
    coefficients: Vec<f64>,
    dispersion: f64,
    is_wider: bool,
    /// What a deviance is divided by. It has the mean of any prior weights that multiply the likelihood.
    scale: f64,
    /// The squared residual at which a row is suspected, below the fit and above it.
    prices: [f64; 2],
    cuts: Vec<Cut>,
}

impl Suspicion {
    /// The rows that are remote, or may be strays. The sample has all the columns of its design.
    pub fn suspects(&self, rows: &Sample) -> Vec<usize> {
        let glm = rows.glm.overdispersed().filter(|_| self.is_wider);
        let law = Law {
            glm: glm.unwrap_or_else(|| rows.glm.clone()),
            spread: Spread::Fixed,
            is_wider: self.is_wider,
        };
        let judged = Suspects {
            sample: rows.with_columns(&self.columns),
            precisions: rows.multipliers,
            alarm_rate: 0.0,
        };
        let roots = judged.roots(&law, &Estimate::new(self.coefficients.clone(), self.dispersion));
        let is_suspect = |&row: &usize| {
            let price = self.scale * self.prices[usize::from(roots[row] > 0.0)];
            roots[row].is_nan()
                || roots[row].powi(2) >= price
                || self.cuts.iter().any(|cut| cut.holds(rows.x.value(row, cut.column)))
        };
        (0..roots.len()).filter(is_suspect).collect()
    }

    /// A row that is far out in several variables is charged with the farthest.
    fn remote(&self, design: &Design, row: usize) -> Option<Charge> {
        let charge = |cut: &Cut| {
            let value = design.rows.x.view().value(row, cut.column);
            let (column, score) = (Some(cut.column), cut.scale.score(value));
            cut.holds(value).then_some(Charge { row, column, score, evidence: cut.evidence })
        };
        self.cuts.iter().filter_map(charge).max_by(|a, b| a.score.abs().total_cmp(&b.score.abs()))
    }
}

pub struct Rule {
    /// Of the sample itself.
    pub verdict: Verdict,
    /// `None` if its rows could not be judged.
    pub suspicion: Option<Suspicion>,
    /// The sample's account, if it has strays. Only then has a wider law been heard.
    settled: Option<Account>,
}

impl Rule {
    /// From a sample of so many `observations`.
    pub fn learn(
        design: &Design,
        sample: &Sample,
        options: &TriageOptions,
        observations: f64,
    ) -> Result<Self> {
        let (verdict, findings) = trial(design, sample, options)?;
        let settled =
            findings.as_ref().map(|findings| findings.plain.clone()).filter(Account::has_strays);
        let suspicion = findings.map(|Findings { plain, cuts, .. }| {
            // A lone stray pays for its own mean, and for saying which row it is.
            let lone = 2.0 * (observations / options.alarm_rate).ln();
            let prices = [0, 1].map(|side| {
                let has_strays =
                    plain.strays().any(|row| usize::from(plain.residuals[row] > 0.0) == side);
                if has_strays { plain.prices[side].clamp(EDGE * EDGE, lone) } else { lone }
            });
            let counts = design.occurrences();
            let mean = |values: &Vec<f64>| dot(values, &counts) / counts.iter().sum::<f64>();
            Suspicion {
                columns: design.identified_columns(&verdict.terms),
                coefficients: plain.estimate.coefficients,
                dispersion: plain.estimate.dispersion,
                is_wider: plain.law.is_wider,
                scale: plain.scale * design.rows.multipliers.as_ref().map_or(1.0, mean),
                prices,
                cuts,
            }
        });
        Ok(Rule { verdict, suspicion, settled })
    }

    /// The verdict on the first `suspects` rows of a design. The others are the sample, and each suspect
    /// counts for the sample's share of all rows.
    pub fn try_suspects(
        &self,
        design: &Design,
        whole: &Sample,
        suspects: usize,
        options: &TriageOptions,
    ) -> Result<Verdict> {
        let Verdict { terms, wider, .. } = self.verdict.clone();
        let Some(suspicion) = &self.suspicion else {
            return Ok(Verdict::new(design, terms, wider, Vec::new()));
        };
        let mut found =
            Vec::from_iter((0..suspects).filter_map(|row| suspicion.remote(design, row)));
        let mut counts = design.occurrences();
        found.iter().for_each(|charge| counts[charge.row] = 0.0);
        let whole = whole.with_occurrences(&counts).with_columns(&suspicion.columns);
        let precisions = design.relative_multipliers();
        let others = Suspects {
            sample: whole,
            precisions: precisions.as_deref(),
            alarm_rate: options.alarm_rate,
        };
        let (charges, findings) = charges(design, &terms, others, options, self.settled.as_ref())?;
        found.extend(
            charges.into_iter().filter(|charge| charge.row < suspects && counts[charge.row] > 0.0),
        );
        pardon::grant(design, &whole, findings.last_account(), options, &mut found);
        Ok(Verdict::new(design, terms, wider, found))
    }
}
