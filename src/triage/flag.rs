//! The reasons for which rows may be set aside.

use serde::{Deserialize, Serialize};

use super::far::{Group, Parting, Variable};
use super::skew::SkewScale;
use crate::engine::Mixture;

/// Why a row may be set aside.
#[derive(Clone, Copy)]
pub struct Flag {
    pub row: usize,
    /// The design's column, for a remote row.
    pub column: Option<usize>,
    /// How far out its value or its response lies, and on which side.
    pub score: f64,
    pub evidence: f64,
    pub is_gross: bool,
}

impl Flag {
    pub fn stray(row: usize, mixture: &Mixture) -> Self {
        let (score, evidence) = (mixture.residuals[row], mixture.evidence(row).max(0.0));
        Flag { row, column: None, score, evidence, is_gross: false }
    }

    /// Of a row that goes whatever its evidence.
    pub fn gross(row: usize, column: Option<usize>, score: f64) -> Self {
        Flag { row, column, score, evidence: 0.0, is_gross: true }
    }

    /// Of two flags of a remote row, the gross one or else the one for the farther value.
    pub fn or_farther(self, other: Flag) -> Flag {
        let distance = |flag: &Flag| (flag.is_gross, flag.score.abs());
        if distance(&other) > distance(&self) { other } else { self }
    }
}

/// The values of a variable from a rejected group outwards.
#[derive(Clone, Serialize, Deserialize)]
pub struct Cut {
    pub column: usize,
    scale: SkewScale,
    side: f64,
    /// With the sign of the side.
    edge: f64,
    evidence: f64,
    is_gross: bool,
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
        Cut { column, scale, side, edge, evidence, is_gross: group.parting == Parting::Wide }
    }

    pub fn flag(&self, row: usize, value: f64) -> Flag {
        let Cut { column, evidence, is_gross, .. } = *self;
        Flag { row, column: Some(column), score: self.scale.score(value), evidence, is_gross }
    }

    pub fn holds(&self, value: f64) -> bool {
        self.side * value >= self.edge && self.side * self.scale.score(value) > 0.0
    }
}
