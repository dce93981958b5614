//! Chosen terms whose evidence lies in a few rows.
//!
//! Rows that are damaged in step with a predictor make a real association, and no method can tell
//! it from an effect. What can be seen is that the term is only there for them: they are outliers
//! without it, or lie far out or at one end of it, and the other rows do not support it.

use std::collections::BTreeSet;

use super::evidence::Evidence;
use crate::base::Warning;
use crate::base::order::{tallied_quantiles, tally};
use crate::base::text::{counted, list, quoted};
use crate::engine::Sample;
use crate::subsets::{Cache, SubsetFit, Subsets, coefficient_cost, without_term};
use crate::triage::{far_rows, variables};

/// A row is an outlier beyond this deviance residual.
const OUTLYING: f64 = 2.0;
/// More than this share of the rows is not a few.
const FEW: f64 = 0.2;
/// Where outliers are over this share of the rows above zero, they are just the rare events.
const MOST_EVENTS: f64 = 0.4;
/// A term is fragile if the other rows have less than this share of its evidence, and too little
/// to have chosen it.
const LEFT_OVER: f64 = 0.25;
/// Each end of a predictor is this share of the rows.
const END: f64 = 0.14;
/// The evidence of the other rows must fall short of its due by this many standard deviations,
/// which a real effect does one time in a hundred.
const SHORTFALL: f64 = 2.4;
/// Nobody checks more rows than this one by one.
const CHECKABLE: usize = 50;
/// Among this many rows, a term with this lead is not worth the fits to check it.
const MANY_ROWS: usize = 20_000;
const OVERWHELMING: f64 = 200.0;

/// The rows that are outliers in a fit.
fn outliers(sample: &Sample, deviances: &[f64]) -> Vec<usize> {
    let rows: Vec<usize> =
        (0..deviances.len()).filter(|&row| deviances[row] > OUTLYING * OUTLYING).collect();
    let is_event = |row: &usize| sample.y[*row] != 0.0;
    let events = (0..deviances.len()).filter(is_event).count();
    let are_rare_events =
        rows.iter().copied().filter(is_event).count() as f64 > MOST_EVENTS * events as f64;
    if sample.is_binary() || are_rare_events { Vec::new() } else { rows }
}

/// One chosen term, with the fits that have it and lack it.
struct ChosenTerm<'a> {
    subsets: &'a Subsets<'a>,
    sample: Sample<'a>,
    term: usize,
    with: &'a SubsetFit,
    without: SubsetFit,
    /// What the term must take off the deviance to be chosen.
    needed: f64,
}

impl ChosenTerm<'_> {
    fn deviances(&self, fit: &SubsetFit) -> Vec<f64> {
        let sample = self.sample.with_columns(&fit.columns);
        let scale = sample.glm.deviance_scale(self.subsets.dispersion);
        sample.deviances(&fit.estimate).iter().map(|deviance| deviance / scale).collect()
    }

    /// These rows with the outliers above the fit that lacks the term, and with those below it. A
    /// real effect makes outliers on both sides, and damage seldom does.
    fn with_outliers(&self, rows: &[usize]) -> [Vec<usize>; 2] {
        let sample = self.sample.with_columns(&self.without.columns);
        let residuals = sample.map_rows(&self.without.estimate, |row| row.residual);
        let (above, below) = outliers(&sample, &self.deviances(&self.without))
            .into_iter()
            .partition(|&row| residuals[row] > 0.0);
        [above, below].map(|mut side: Vec<usize>| {
            side.extend(rows);
            side.sort_unstable();
            side.dedup();
            side
        })
    }

    /// The rows at each end of a term that is one column.
    fn ends(&self) -> Vec<Vec<usize>> {
        let design = self.subsets.design;
        let columns = &design.layout.terms[self.term].columns;
        if columns.len() != 1 {
            return Vec::new();
        }
        let column = design.rows.x.column(columns.start);
        let values = tally(column, self.sample.counts);
        let [low, high] = tallied_quantiles(&values, [END, 1.0 - END]);
        let rows = || 0..column.len();
        vec![
            rows().filter(|&row| column[row] < low).collect(),
            rows().filter(|&row| column[row] > high).collect(),
        ]
    }

    /// The evidence of the other rows, and their share of the information on the term.
    fn beside(&self, rows: &[usize]) -> Option<(f64, f64)> {
        let ChosenTerm { subsets, term, with, without, .. } = self;
        let counts = self.sample.counts_without(rows);
        let rest = self.sample.with_counts(&counts);
        let others =
            Subsets { objective: &rest.likelihood(), cache: &Cache::default(), ..**subsets };
        if rows.is_empty() || rest.size() < (1.0 - FEW) * self.sample.size() {
            return None;
        }
        let refitted =
            |fit: &SubsetFit| Some(others.fit(&fit.terms, Some(fit.as_start()))?.deviance);
        // With the coefficients held, the Wald statistic measures the information alone.
        let wald = |on: &Subsets| {
            let mut held = on.minimum(with);
            held.coefficients.clone_from(&with.estimate.coefficients);
            on.net_rise(&held, *term, 0.0)
        };
        Some(((refitted(without)? - refitted(with)?).max(0.0), wald(&others) / wald(subsets)))
    }

    /// The rows that hold the evidence, if they are few.
    fn supporting_rows(&self) -> Option<Vec<usize>> {
        let whole = self.without.deviance - self.with.deviance;
        // The root of the evidence is a z value, whose part in the other rows has the variance 1 − share.
        let leaves_less_than = |most: f64, rows: &[usize]| {
            self.beside(rows).is_some_and(|(left, share)| {
                let shortfall = (share * whole).sqrt() - left.sqrt();
                left < most && shortfall > SHORTFALL * (1.0 - share).sqrt()
            })
        };
        // Outliers are picked for their evidence, so the others must have still less.
        let little = self.needed.min(LEFT_OVER * whole);
        let variables = variables(self.subsets.design, &[self.term], self.sample.counts);
        let unusual = || self.with_outliers(&far_rows(&variables)).into_iter();
        // Rows beyond a gap are in doubt already, so it is enough that the term rests on them.
        let groups = variables.iter().flat_map(|variable| &variable.groups);
        let detached =
            groups.filter(|group| group.is_detached()).flat_map(|group| group.rows.clone());
        let mut rows = Some(Vec::from_iter(BTreeSet::from_iter(detached)))
            .filter(|rows| self.beside(rows).is_some_and(|(left, _)| left < little))
            .or_else(|| unusual().find(|rows| leaves_less_than(little, rows)))
            .or_else(|| self.ends().into_iter().find(|rows| leaves_less_than(self.needed, rows)))?;

        let with = self.deviances(self.with);
        let without = self.deviances(&self.without);
        rows.retain(|&row| without[row] > with[row]);
        rows.sort_by(|&a, &b| (without[b] - with[b]).total_cmp(&(without[a] - with[a])));
        Some(rows).filter(|rows| !rows.is_empty())
    }
}

/// The `exempt` terms are meant for a few rows. Nothing is checked where the rows are not at hand.
pub fn fragile_terms(evidence: &Evidence, exempt: &[usize]) -> Vec<Warning> {
    let Evidence { subsets, rules, best: chosen, .. } = evidence;
    let Some(sample) = subsets.objective.rows() else { return Vec::new() };
    let (design, terms) = (subsets.design, &chosen.terms);
    let cost =
        coefficient_cost(sample.observations(), design.layout.terms.len() - rules.kept().len());
    let is_beyond_doubt = |term: usize| {
        let gain = evidence.gain(term);
        design.row_count() > MANY_ROWS
            && gain.is_none_or(|gain| gain.deviance - gain.cost > OVERWHELMING)
    };
    let warning = |&term: &usize| {
        let without = subsets.fit(&without_term(terms, term), Some(chosen.as_start()))?;
        let needed = cost * chosen.columns.len().saturating_sub(without.columns.len()) as f64;
        let rows = ChosenTerm { subsets, sample, term, with: chosen, without, needed }
            .supporting_rows()?;
        // An imputed row stands once for each imputation.
        let mut named = BTreeSet::new();
        let origins = rows.into_iter().map(|row| design.rows.origins[row] + 1);
        let rows = Vec::from_iter(origins.filter(|&origin| named.insert(origin)));
        let (name, count) = (quoted(&design.layout.terms[term].name), counted(rows.len(), "row"));
        let message = match rows.len() <= CHECKABLE {
            true => format!(
                "fragile term: {name} was chosen only because of {count}; check rows {}",
                list(&rows)
            ),
            false => format!(
                "fragile term: {name} has an effect only in {count}, which may be a subgroup or the end of a curve; the clearest are rows {}",
                list(&rows)
            ),
        };
        Some(Warning::new("fragile_term", message))
    };
    terms
        .iter()
        .filter(|&&term| rules.may_drop(terms, term) && !is_beyond_doubt(term))
        .filter(|term| !exempt.contains(term))
        .filter_map(warning)
        .collect()
}
