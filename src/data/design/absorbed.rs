//! The factors whose effects a design absorbs, and the design that is left when those are taken out of its columns.

use std::sync::Arc;

use super::combinations::levels_in;
use super::{Design, LevelReader, Term, pick};
use crate::base::text::quoted;
use crate::base::{Result, ensure, limits};
use crate::data::formula::Formula;
use crate::data::formula::absorbed::AbsorbedTerm;
use crate::data::formula::frame::Frame;
use crate::data::formula::syntax::Expr;
use crate::kernels::Matrix;
use crate::linalg::dot;

/// A factor has many tiny levels if they are at least so many, and have at most so many observations on average.
const MANY_LEVELS: usize = 30;
const TINY_LEVEL: f64 = 10.0;
/// In a column's typical distances from its middle.
const VAST: f64 = 1e6;

#[derive(Clone)]
pub struct AbsorbedFactor {
    pub term: AbsorbedTerm,
    /// In their order, each with its label in the term's columns.
    pub levels: Arc<[Vec<String>]>,
}

impl AbsorbedFactor {
    pub fn name(&self) -> String {
        self.term.group.join(":")
    }
}

/// The effects that go with any coefficients. Each list has the levels of all factors, one factor after another.
pub struct LevelEffects {
    /// Where all the coefficients are zero. It is NaN for a level that has no row in the fit.
    pub at_zero: Vec<f64>,
    /// For each column, what has been taken out of it. The effects fall by that for each rise in its coefficient.
    pub of_columns: Vec<Vec<f64>>,
    /// The rows that were left out because the responses of one of their levels are all zero, or all one.
    pub uninformative_rows: usize,
}

/// What a design has once the effects have been taken out of its columns and put into its offsets.
#[derive(Clone)]
pub struct Within {
    pub effects: Arc<LevelEffects>,
    /// The number of effects that the rows identify, and of those that do not lie within clusters.
    pub rank: f64,
    pub rank_across_clusters: f64,
    /// The share of the expected information on a coefficient that is observed. It is 1 under a canonical link, and else falls as
    /// the groups get smaller.
    pub share_observed: f64,
    /// The leverage that each row has on them.
    pub leverages: Vec<f64>,
}

impl Within {
    pub(super) fn picked(&self, rows: &[usize]) -> Self {
        Within { effects: self.effects.clone(), leverages: pick(&self.leverages, rows), ..*self }
    }
}

/// Each of a formula's absorbed factors, and the level that each of a frame's rows has in it.
pub(super) fn factors(
    formula: &Formula,
    frame: &Frame,
) -> Result<(Vec<AbsorbedFactor>, Vec<Vec<u32>>)> {
    let factor = |term: &AbsorbedTerm| {
        let (levels, codes) = levels_in(frame, &term.group)?;
        let factor = AbsorbedFactor { term: term.clone(), levels: levels.into() };
        ensure!(
            factor.levels.len() <= limits::ABSORBED_LEVELS,
            Limit,
            "{} has more than the limit of {} levels",
            quoted(&factor.name()),
            limits::ABSORBED_LEVELS
        );
        Ok((factor, codes))
    };
    formula.absorbed.iter().map(factor).collect()
}

impl Design {
    pub(crate) fn has_absorbed_effects(&self) -> bool {
        !self.layout.absorbed.is_empty()
    }

    /// Whether it gives groups of rows effects of their own, random or absorbed.
    pub(crate) fn has_group_effects(&self) -> bool {
        self.has_random_effects() || self.has_absorbed_effects()
    }

    /// The number of its absorbed effects that have been fitted.
    pub(crate) fn absorbed_rank(&self) -> f64 {
        self.rows.within.as_ref().map_or(0.0, |within| within.rank)
    }

    /// The design with these columns and offsets in the place of its own. It has no intercept, and no column is centred.
    pub(crate) fn within_levels(
        &self,
        x: Matrix,
        offset: Vec<f64>,
        counts: Option<Vec<f64>>,
        within: Within,
    ) -> Design {
        let (mut layout, mut rows) = (self.layout.clone(), self.rows.with_x(x));
        let own = Arc::make_mut(&mut layout);
        own.intercept = false;
        own.columns.iter_mut().for_each(|column| column.centre = 0.0);
        (rows.offset, rows.weights.counts, rows.within) = (Some(offset), counts, Some(within));
        Design { layout, rows: Arc::new(rows) }
    }

    /// The rows with a value so vast that the others of its group keep few digits once their mean is taken out, each with its column.
    pub(crate) fn vast_values(&self) -> impl Iterator<Item = (usize, usize)> {
        let with_column = |&row: &usize| {
            let sizes = self.rows.x.view().row(row).map(f64::abs).enumerate();
            sizes
                .max_by(|a, b| a.1.total_cmp(&b.1))
                .filter(|own| own.1 > VAST)
                .map(|own| (row, own.0))
        };
        self.rows.geometry.vast_rows.iter().filter_map(with_column)
    }

    /// The trials of all rows, each as often as it occurs.
    pub(crate) fn trial_count(&self) -> f64 {
        let occurrences = self.occurrences();
        self.rows
            .trials
            .as_ref()
            .map_or_else(|| occurrences.iter().sum(), |trials| dot(trials, &occurrences))
    }

    /// Whether all the rows of each level of an absorbed factor are in one of these clusters.
    pub(crate) fn lies_within(&self, factor: usize, clusters: &[u32]) -> bool {
        let mut of_levels = vec![None; self.layout.absorbed[factor].levels.len()];
        self.rows.absorbed[factor]
            .iter()
            .zip(clusters)
            .all(|(&level, cluster)| *of_levels[level as usize].get_or_insert(cluster) == cluster)
    }

    /// The same with any matched sets as levels that are merely absorbed.
    pub(crate) fn unmatched(mut self) -> Design {
        Arc::make_mut(&mut self.layout)
            .absorbed
            .iter_mut()
            .for_each(|own| own.term.is_matched = false);
        self
    }

    /// Among some terms, a column of the table that is a factor with many tiny levels.
    pub(crate) fn factor_of_tiny_levels(&self, terms: &[usize]) -> Option<usize> {
        let is_such = |&term: &usize| {
            let Term { name, sources, .. } = &self.layout.terms[term];
            let (Some(levels), [source]) = (self.layout.levels_of(name), &sources[..]) else {
                return false;
            };
            let column = Expr::column(source).to_string();
            levels.len() >= MANY_LEVELS
                && [format!("factor({column})"), format!("as.factor({column})"), column]
                    .contains(name)
                && self.trial_count() <= TINY_LEVEL * levels.len() as f64
        };
        terms
            .iter()
            .copied()
            .filter(is_such)
            .max_by_key(|&term| self.layout.terms[term].columns.len())
    }

    /// The same with the levels of such a factor as matched sets. `None` if another term has that factor in it.
    pub(crate) fn matched_by(&self, term: usize) -> Option<Design> {
        let (own, others) = (
            &self.layout.terms[term],
            Vec::from_iter(self.all_terms().into_iter().filter(|&other| other != term)),
        );
        let is_alone =
            others.iter().all(|&other| !own.shares_a_column_with(&self.layout.terms[other]));
        let labels =
            self.layout.levels_of(&own.name).filter(|_| is_alone && self.layout.intercept)?;
        let mut levels = Vec::from_iter(labels.iter().map(|label| vec![label.clone()]));
        levels.sort_unstable();
        let codes = LevelReader::of(&self.layout, own)?.levels(self.rows.x.view());
        let place = |code: usize| levels.partition_point(|level| level[0] < labels[code]) as u32;
        let mut design = self.with_terms(&others);
        Arc::make_mut(&mut design.rows).absorbed = vec![codes.into_iter().map(place).collect()];
        let layout = Arc::make_mut(&mut design.layout);
        layout.group_texts = vec![format!("strata({})", Expr::column(&own.sources[0]))];
        layout.absorbed = vec![AbsorbedFactor {
            term: AbsorbedTerm { group: own.sources.clone(), is_matched: true },
            levels: levels.into(),
        }];
        let formula = design.formula_of(&design.all_terms());
        Arc::make_mut(&mut design.layout).formula = formula;
        Some(design)
    }
}
