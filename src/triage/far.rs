//! The measured variables of a model, and the groups of values that lie far out in them.

use std::cell::LazyCell;

use rayon::iter::Either;
use rayon::prelude::*;

use super::breaks::{Break, Tail, WIDE, gross_rows};
use super::skew::SkewScale;
use crate::base::order::{counted_median, tally};
use crate::data::Design;
use crate::data::design::Term;
use crate::engine::cluster_totals;
use crate::x_weights::protection::each_level;

/// An unbroken tail is far beyond this score, which one sound value in 700 passes on each side.
pub const FAR: f64 = 3.0;
/// Beyond this score a gap may open. Nearer in, gaps are those of rounding or of subgroups.
pub const OUTER: f64 = 2.0;
/// At a gap, the distance from the middle grows by this factor from one value to the next.
const GAP: f64 = 1.5;

/// A column of numbers, which stands for all the terms that are computed from it.
pub struct Variable<'a> {
    pub column: usize,
    pub values: &'a [f64],
    /// The table's columns that it comes from.
    pub sources: &'a [String],
    pub scale: SkewScale,
    pub groups: Vec<Group>,
}

/// What parts some far values from the ordinary ones.
#[derive(Clone, Copy, PartialEq)]
pub enum Parting {
    /// Nothing: they are an unbroken tail.
    None,
    Gap,
    /// A wide break, so that they are gross.
    Wide,
}

/// Rows that are far out on one side of a variable.
pub struct Group {
    pub rows: Vec<usize>,
    pub parting: Parting,
}

impl Group {
    pub fn is_detached(&self) -> bool {
        self.parting != Parting::None
    }
}

impl Variable<'_> {
    fn gross_rows(&self, counts: &[f64], alarm: f64) -> [Vec<usize>; 2] {
        let test = (Break::GapOrHump, alarm);
        [-1.0, 1.0].map(|side| gross_rows((self.values, counts), &self.scale, side, test))
    }

    /// Whether a group lies further out than the values before it lead one to expect.
    pub fn breaks_before(&self, group: &Group, counts: &[f64], alarm: f64) -> bool {
        let side = self.scale.score(self.values[group.rows[0]]).signum();
        let distances = Vec::from_iter(self.values.iter().map(|&x| self.scale.distance(x, side)));
        let nearest = group.rows.iter().map(|&row| distances[row]).fold(f64::INFINITY, f64::min);
        Tail::new(&distances, counts, 0.0, 0.0).breaks_before(nearest, alarm)
    }
}

/// Gives the gross values of each side of each variable a group of their own. Each row stands for its
/// count, and sound variables have any such value with about the chance `alarm`.
pub fn part_gross_values(variables: &mut [Variable], counts: &[f64], alarm: f64) {
    let alarm = alarm / (2 * variables.len()).max(1) as f64;
    let at = |alarm| Vec::from_iter(variables.iter().map(|x| x.gross_rows(counts, alarm)));
    let mut gross = at(alarm);
    // Gross values in one column make them likelier in the others, as they do in their own.
    let found: f64 = gross.iter().flatten().flatten().map(|&row| counts[row]).sum();
    if found > 0.0 {
        gross = at(alarm * (1.0 + found));
    }
    for (variable, sides) in variables.iter_mut().zip(gross) {
        for rows in sides {
            for group in &mut variable.groups {
                group.rows.retain(|row| rows.binary_search(row).is_err());
            }
            variable.groups.push(Group { rows, parting: Parting::Wide });
        }
        variable.groups.retain(|group| !group.rows.is_empty());
    }
}

/// Takes a level's rows out of the far groups of a variable if most of them are far on one side. The
/// level's own coefficient then takes up their distance, and the other rows could not forecast them.
/// Only those that are wide of the level's own middle stay far.
pub fn admit_far_levels(
    variables: &mut [Variable],
    design: &Design,
    terms: &[usize],
    counts: &[f64],
) {
    if variables.iter().all(|variable| variable.groups.is_empty()) {
        return;
    }
    for codes in &design.rows.absorbed {
        admit_far_groups(variables, codes, counts);
    }
    each_level(design, terms, |is_member| {
        let size = LazyCell::new(|| -> f64 {
            (0..counts.len()).filter(|&row| is_member(row)).map(|row| counts[row]).sum()
        });
        for Variable { values, scale, groups, .. } in variables.iter_mut() {
            for side in [-1.0, 1.0] {
                let distance = |row: usize| side * scale.spreads(values[row]);
                let is_own = |row: usize| is_member(row) && distance(row) > 0.0;
                let far = groups.iter().flat_map(|group| &group.rows).filter(|&&row| is_own(row));
                let (distances, own): (Vec<f64>, Vec<f64>) =
                    far.map(|&row| (distance(row), counts[row])).unzip();
                if !own.is_empty() && 2.0 * own.iter().sum::<f64>() > *size {
                    let reach = WIDE * counted_median(distances.into_iter(), Some(&own));
                    for group in groups.iter_mut() {
                        group.rows.retain(|&row| !is_own(row) || distance(row) > reach);
                    }
                }
            }
            groups.retain(|group| !group.rows.is_empty());
        }
    });
}

/// The same for the levels of an absorbed factor, which may be too many to visit in turn. `codes` has each row's level. A level
/// whose values span more than a column's usual ones stays far, as their differences would decide the slope.
fn admit_far_groups(variables: &mut [Variable], codes: &[u32], counts: &[f64]) {
    let sizes = cluster_totals(codes, counts.iter().copied());
    for Variable { values, scale, groups, .. } in
        variables.iter_mut().filter(|own| !own.groups.is_empty())
    {
        let (mut far, mut ends) = (vec![0.0; sizes.len()], vec![[f64::NAN; 2]; sizes.len()]);
        groups
            .iter()
            .flat_map(|group| &group.rows)
            .for_each(|&row| far[codes[row] as usize] += counts[row]);
        for (&level, &value) in codes.iter().zip(*values) {
            let [low, high] = ends[level as usize];
            ends[level as usize] = [low.min(value), high.max(value)];
        }
        // A sample may have a single row of a level, which shows nothing of the others.
        let is_admitted = |level: usize| {
            2.0 * far[level] > sizes[level].max(2.0)
                && ends[level][1] - ends[level][0] <= 2.0 * FAR * scale.spread
        };
        groups
            .iter_mut()
            .for_each(|group| group.rows.retain(|&row| !is_admitted(codes[row] as usize)));
        groups.retain(|group| !group.rows.is_empty());
    }
}

/// The columns of a term that hold measurements, and not just levels.
fn measured_columns(design: &Design, term: &Term) -> Vec<usize> {
    let is_measured =
        |&j: &usize| design.layout.columns[j].parts.iter().any(|part| !part.is_of_a_factor());
    term.variable.map_or_else(|| term.columns.clone().filter(is_measured).collect(), |j| vec![j])
}

/// The columns of some terms that hold measurements. Of `x`, `log(x)` and `x:z` only the first counts, whatever their order.
pub fn plainest_columns<'a>(design: &'a Design, terms: &[usize]) -> Vec<(&'a Term, usize)> {
    let mut measured: Vec<&Term> = terms.iter().map(|&term| &design.layout.terms[term]).collect();
    measured.retain(|term| !measured_columns(design, term).is_empty());
    measured.sort_by_key(|term| (term.sources.len(), term.name.len(), &term.name));
    let mut plainest: Vec<&Term> = Vec::new();
    for term in measured {
        let covers =
            |plain: &&Term| plain.sources.iter().all(|source| term.sources.contains(source));
        plainest.extend((!plainest.iter().any(covers)).then_some(term));
    }
    let of_term =
        |term: &'a Term| measured_columns(design, term).into_iter().map(move |j| (term, j));
    plainest.into_iter().flat_map(of_term).collect()
}

/// The variables of those columns.
pub fn variables<'a>(
    design: &'a Design,
    terms: &[usize],
    counts: Option<&[f64]>,
) -> Vec<Variable<'a>> {
    fine_and_coarse(design, terms, counts).0
}

/// Those, and the variables with so few values that none is far, though a rare one may be gross.
pub fn fine_and_coarse<'a>(
    design: &'a Design,
    terms: &[usize],
    counts: Option<&[f64]>,
) -> (Vec<Variable<'a>>, Vec<Variable<'a>>) {
    let variable = |term: &'a Term, column: usize| {
        let values = design.rows.x.column(column);
        let tally = tally(values, counts);
        let with =
            |scale, groups| Variable { column, values, sources: &term.sources, scale, groups };
        let Some(scale) = SkewScale::of(&tally) else {
            return Some(Either::Right(with(SkewScale::of_coarse(&tally)?, Vec::new())));
        };
        let groups = [-1.0, 1.0].into_iter().flat_map(|side| groups(values, &tally, &scale, side));
        Some(Either::Left(with(scale, groups.collect())))
    };
    plainest_columns(design, terms)
        .into_par_iter()
        .filter_map(|(term, j)| variable(term, j))
        .collect()
}

/// The tail of one side, and then each run of values beyond a gap.
fn groups(values: &[f64], tally: &[(f64, f64)], scale: &SkewScale, side: f64) -> Vec<Group> {
    let score = |value: f64| side * scale.score(value);
    let distance = |value: f64| side * scale.spreads(value);
    let inwards =
        (0..tally.len()).map(|k| tally[if side < 0.0 { k } else { tally.len() - 1 - k }].0);
    // The value at which each group begins, from the outermost, with the sign of the side.
    let mut gaps = Vec::new();
    let mut nearest = f64::INFINITY;
    for (value, inner) in inwards.clone().zip(inwards.skip(1)) {
        if side * scale.unskewed(value) <= OUTER {
            break;
        }
        if score(value) > OUTER && distance(value) > GAP * distance(inner).max(1.0) {
            gaps.push(side * value);
            nearest = side * value;
        } else if score(value) > FAR {
            nearest = side * value;
        }
    }
    let mut groups: Vec<Group> = (0..=gaps.len())
        .map(|k| Group {
            rows: Vec::new(),
            parting: if k < gaps.len() { Parting::Gap } else { Parting::None },
        })
        .collect();
    for (row, &value) in values.iter().enumerate() {
        if side * value >= nearest && score(value) > 0.0 {
            groups[gaps.partition_point(|&gap| gap > side * value)].rows.push(row);
        }
    }
    groups.retain(|group| !group.rows.is_empty());
    groups
}

/// The rows that are in a far group of any of the variables, in order.
pub fn far_rows(variables: &[Variable]) -> Vec<usize> {
    let groups = variables.iter().flat_map(|variable| &variable.groups);
    let mut rows: Vec<usize> = groups.flat_map(|group| group.rows.iter().copied()).collect();
    rows.sort_unstable();
    rows.dedup();
    rows
}

/// What a column alone says of its values.
pub struct Margin {
    pub scale: SkewScale,
    /// The least and the greatest value, but for those that are both far and beyond a gap.
    pub attached: [f64; 2],
    /// The same but for all that are far.
    pub ordinary: [f64; 2],
}

impl Margin {
    /// `None` for a column with so few values that none is far.
    pub fn of(values: &[f64]) -> Option<Self> {
        Self::of_tally(&tally(values, None))
    }

    pub fn of_tally(tally: &[(f64, f64)]) -> Option<Self> {
        let scale = SkewScale::of(tally)?;
        let values: Vec<f64> = tally.iter().map(|pair| pair.0).collect();
        let outermost = |side: f64, holds: &dyn Fn(f64) -> bool| {
            let held = values.iter().filter(|&&value| holds(value));
            side * held.map(|value| side * value).fold(f64::MIN, f64::max)
        };
        let attached = [-1.0, 1.0].map(|side| {
            let groups =
                groups(&values, tally, &scale, side).into_iter().filter(Group::is_detached);
            let detached = groups.flat_map(|group| group.rows).map(|place| values[place]);
            let nearest = detached
                .filter(|&value| side * scale.score(value) > FAR)
                .fold(f64::INFINITY, |nearest, value| nearest.min(side * value));
            outermost(side, &|value| side * value < nearest)
        });
        let is_ordinary = |value: f64| {
            scale.score(value).abs() <= FAR && (attached[0]..=attached[1]).contains(&value)
        };
        let ordinary = [-1.0, 1.0].map(|side| outermost(side, &is_ordinary));
        Some(Margin { attached, ordinary, scale })
    }

    pub fn is_beyond_a_gap(&self, value: f64) -> bool {
        value < self.attached[0] || value > self.attached[1]
    }
}
