//! Triage of rows whose groups have absorbed effects.
//!
//! 1. Rows go that no comparison within their groups can judge, or whose predictors are gross within their groups.
//! 2. So do the responses that are gross beside those with like means. After any such loss, all starts again.
//! 3. Each row is tested with the effects that the other rows give as its offset, so that it cannot hide in its own. A gross row
//!    still bends the offsets of the others in its groups. So the worst flagged row of each group leaves the fit and all are tested
//!    again, until every flagged row is outside of the fit that judges it.

use std::cell::LazyCell;

use rustc_hash::FxHashSet;

use super::cells::Cells;
use super::judged::Judged;
use crate::base::Result;
use crate::base::order::counted_median;
use crate::data::Design;
use crate::engine::{Sample, cluster_totals};
use crate::triage::{Flag, GroupedRows, Pass, SetAside, TriageOptions, TriageResult};

const MOST_ROUNDS: usize = 6;
/// A small group loses one row in a round, and among many groups some have two wrong ones.
const ROUNDS_OF_DOUBT: usize = 2;

/// 0 for each of these rows, unless they are most of one of its levels, and else 1. Such a level may merely have a large effect.
fn without_minorities(rows: &[SetAside], cells: &Cells, design: &Design) -> Vec<f64> {
    let (counts, mut margins) = (design.occurrences(), vec![0.0; cells.level_count()]);
    let mut add = |row: usize, times: f64| {
        cells.levels_of(row).for_each(|level| margins[level] += times * counts[row])
    };
    (0..counts.len()).for_each(|row| add(row, 1.0));
    rows.iter().for_each(|aside| add(aside.index, -2.0));
    let mut is_kept = vec![1.0; counts.len()];
    for aside in rows {
        is_kept[aside.index] =
            f64::from(cells.levels_of(aside.index).any(|level| margins[level] < 0.0));
    }
    is_kept
}

/// The rows that no comparison within their groups can judge: those with a vast predictor, and those with one gross value that
/// most of their level has, as it may a code for a missing one. `first` has the rows that go whatever their groups.
fn beyond_comparison(design: &Design, first: &[SetAside], options: &TriageOptions) -> Vec<Flag> {
    let (rows, counts, mut found) = (&design.rows, design.occurrences(), Vec::new());
    let middle = LazyCell::new(|| counted_median(rows.y.iter().copied(), Some(&counts)));
    // A flag's score is its centred value.
    let flag = |aside: &SetAside| {
        let column =
            design.layout.columns.iter().position(|own| Some(&own.name) == aside.column.as_ref());
        let value = column
            .map_or_else(|| rows.y[aside.index] - *middle, |j| rows.x.view().value(aside.index, j));
        Flag { evidence: aside.evidence, ..Flag::gross(aside.index, column, value) }
    };
    let mut flags = Vec::from_iter(first.iter().map(flag));
    for codes in &rows.absorbed {
        let sizes = cluster_totals(codes, counts.iter().copied());
        let value = |flag: &Flag| (codes[flag.row], flag.column, flag.score.to_bits());
        flags.sort_unstable_by_key(value);
        let is_most = |alike: &&[Flag]| {
            2.0 * alike.iter().map(|flag| counts[flag.row]).sum::<f64>()
                > sizes[codes[alike[0].row] as usize].max(2.0)
        };
        found.extend(flags.chunk_by(|a, b| value(a) == value(b)).filter(is_most).flatten());
    }
    for (index, j) in design.vast_values().filter(|&(row, j)| {
        !options.trusts_row(rows.origins[row]) && !options.trusts_any(design.sources_of(j))
    }) {
        found.push(Flag::gross(index, Some(j), rows.x.view().value(index, j)));
    }
    found
}

/// The rows with a predictor that is wrong, as the other rows of their groups show.
fn wrong_within_groups(
    design: &Design,
    whole: &Sample,
    first: &[SetAside],
    options: &TriageOptions,
) -> Result<Vec<Flag>> {
    let grouped = GroupedRows::of(design);
    grouped.wrong_values(options, |gross| {
        let cells = &Cells::of(design);
        let mut is_kept = without_minorities(first, cells, design);
        gross.iter().for_each(|&row| is_kept[row] = 0.0);
        let kept = Sample { x_weights: Some(&is_kept), ..*whole };
        Ok(Judged::by(&kept, design, cells)?.support_for_values(&grouped, &kept))
    })
}

/// Tests the rows of a design with absorbed effects. `sample` has them, and `test` is the ordinary triage of some.
pub fn triage_within_levels(
    design: &Design,
    sample: &Sample,
    options: &TriageOptions,
    test: &dyn Fn(&Design, Pass) -> Result<TriageResult>,
) -> Result<TriageResult> {
    let of_the_rest = |rest: &Design| triage_within_levels(rest, sample, options, test);
    let first = test(design, Pass::First)?;
    let columns = design.columns_of(&design.all_terms());
    let whole = &Sample {
        cancellation: sample.cancellation,
        ..Sample::new(sample.glm, design, &columns[1..], None, sample.seed)
    };
    let mut gross = beyond_comparison(design, &first.set_aside, options);
    if gross.is_empty() {
        gross = wrong_within_groups(design, whole, &first.set_aside, options)?;
        // A value in a trusted column stays though its response is that of a usual one. It must not bend the tests of the others.
        let is_trusted =
            |flag: &&Flag| flag.column.is_some_and(|j| options.trusts_any(design.sources_of(j)));
        let trusted = Vec::from_iter(gross.iter().filter(is_trusted).map(|flag| flag.row));
        if !trusted.is_empty() {
            return TriageResult::without(design, trusted, of_the_rest);
        }
    }
    if gross.is_empty() {
        // A binary response is never far from its group's mean, so only its predictors can be gross.
        if whole.is_binary() {
            return Ok(TriageResult { wider: None, ..first });
        }
        let rounds = Rounds::start(design, whole, &first.set_aside)?;
        gross = rounds.gross_responses(options);
        if gross.is_empty() {
            return Ok(TriageResult { wider: None, ..rounds.run(test)? });
        }
    }
    TriageResult::after_losing(design, gross, of_the_rest)
}

/// The rows that are left out of a fit, and what that fit says of all rows.
struct Rounds<'a> {
    design: &'a Design,
    whole: &'a Sample<'a>,
    cells: Cells<'a>,
    is_kept: Vec<f64>,
    judged: Judged,
}

impl<'a> Rounds<'a> {
    /// Many bent offsets would pass for a long tail, and a bent slope for the truth. So the rows in doubt leave the fit at once,
    /// with those that a `first` pass has flagged.
    fn start(design: &'a Design, whole: &'a Sample<'a>, first: &[SetAside]) -> Result<Self> {
        let cells = Cells::of(design);
        let is_kept = without_minorities(first, &cells, design);
        let judged = Judged::by(&Sample { x_weights: Some(&is_kept), ..*whole }, design, &cells)?;
        let mut rounds = Rounds { design, whole, cells, is_kept, judged };
        for _ in 0..ROUNDS_OF_DOUBT {
            let Rounds { cells, is_kept, judged, .. } = &rounds;
            let doubts =
                judged.doubts(design, &Sample { x_weights: Some(is_kept), ..*whole }, cells);
            let doubtful = Vec::from_iter(
                (0..doubts.len())
                    .filter(|&place| doubts[place] > 1.0 && is_kept[judged.rows[place]] > 0.0),
            );
            if doubtful.is_empty() {
                break;
            }
            rounds.leave_out(rounds.worst_of(&doubtful, &doubts))?;
        }
        Ok(rounds)
    }

    fn worst_of(&self, places: &[usize], sizes: &[f64]) -> Vec<usize> {
        self.judged.worst_of(places, sizes, self.design, self.whole, &self.cells)
    }

    fn leave_out(&mut self, rows: Vec<usize>) -> Result<()> {
        rows.into_iter().for_each(|row| self.is_kept[row] = 0.0);
        self.judged = Judged::by(
            &Sample { x_weights: Some(&self.is_kept), ..*self.whole },
            self.design,
            &self.cells,
        )?;
        Ok(())
    }

    /// The worst of each group among the responses that are gross beside those with like means.
    fn gross_responses(&self, options: &TriageOptions) -> Vec<Flag> {
        let gross = self.judged.gross_responses(self.whole.glm, options);
        let places = Vec::from_iter(gross.iter().map(|flag| flag.row));
        let worst = FxHashSet::from_iter(self.worst_of(&places, &self.judged.misfits));
        gross
            .into_iter()
            .map(|flag| Flag { row: self.judged.rows[flag.row], ..flag })
            .filter(|flag| worst.contains(&flag.row))
            .collect()
    }

    fn run(mut self, test: &dyn Fn(&Design, Pass) -> Result<TriageResult>) -> Result<TriageResult> {
        let mut rounds = 1..MOST_ROUNDS;
        while !self.judged.rows.is_empty() {
            let (mut result, rows) = (test(&self.judged.design, Pass::Last)?, &self.judged.rows);
            let places = result.set_aside.iter().map(|aside| aside.index);
            let (fitted, left_out): (Vec<usize>, Vec<usize>) =
                places.partition(|&place| self.is_kept[rows[place]] > 0.0);
            if fitted.is_empty() || rounds.next().is_none() {
                result.set_aside.iter_mut().for_each(|aside| aside.index = rows[aside.index]);
                return Ok(result);
            }
            let mut next = self.worst_of(&fitted, &self.judged.misfits);
            next.extend(left_out.into_iter().map(|place| rows[place]));
            self.is_kept.fill(1.0);
            self.leave_out(next)?;
        }
        Ok(TriageResult { terms: self.design.all_terms(), ..TriageResult::default() })
    }
}
