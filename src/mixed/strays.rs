//! Triage of rows that come in groups: of whole groups that lie apart from all others, and of rows within their groups.
//!
//! 1. The ordinary triage finds the rows that are gross whatever their groups' effects, so that those bend no effect.
//! 2. A group is in doubt if it has lost a quarter of its rows, or if a fit of the other rows gives it an unlikely effect.
//! 3. Such a group would bend the fit that judges it. So its effect is found again at a fit without it, and it goes if that
//!    lies apart from all the others.
//! 4. The ordinary triage judges the rows of the other groups again, each with its groups' effects as an offset. Those
//!    are the effects that the other rows give, or a gross row in a small group would hide in its own.

use super::judged::{Judged, LevelEffect, Standardised};
use crate::base::order::median;
use crate::base::student::p_value;
use crate::base::text::{counted, list, quoted, quoted_list};
use crate::base::{Result, Warning};
use crate::data::Design;
use crate::data::design::Grouping;
use crate::engine::Sample;
use crate::triage::{Pass, Reason, SetAside, TriageOptions, TriageResult};

/// With fewer groups, none can be told to lie apart.
const FEWEST_GROUPS: usize = 4;
/// With fewer than this, little is known of how groups differ, so a gap must be so many times as wide.
const FEW_GROUPS: usize = 8;
const WIDER_AMONG_FEW: f64 = 10.0;
/// At most this share of the groups can go, or one of them.
const MOST_STRAYS: f64 = 0.15;

/// How far some groups must lie from the others.
#[derive(Clone, Copy)]
struct Apart {
    /// So many times as far from the middle as any of those. The largest of a long tail is not.
    gap: f64,
    /// So many standard deviations of a single row. In large groups even a slight effect is significant.
    size: f64,
    /// And so far that sound groups do it with only this multiple of the alarm rate.
    alarms: f64,
}

const IN_DOUBT: Apart = Apart { gap: 1.2, size: 1.0, alarms: 2.0 };
const STRAY: Apart = Apart { gap: 2.0, size: 2.5, alarms: 0.2 };

/// The levels whose standardised effects lie apart, each with its squared t. `rate` is the chance of a false alarm.
fn levels_apart(mut levels: Vec<LevelEffect>, apart: Apart, rate: f64) -> Vec<(usize, f64)> {
    if levels.len() < FEWEST_GROUPS {
        return Vec::new();
    }
    let middle = median(&mut Vec::from_iter(levels.iter().map(|own| own.z)));
    levels.iter_mut().for_each(|own| own.z = (own.z - middle).abs());
    levels.sort_by(|a, b| b.z.total_cmp(&a.z));
    let gap = apart.gap * if levels.len() < FEW_GROUPS { WIDER_AMONG_FEW } else { 1.0 };
    let first = |count: usize| {
        let (far, others) = levels.split_at(count);
        (far[count - 1].z > gap * others[0].z && far.iter().all(|own| own.size.abs() > apart.size))
            .then_some(())?;
        let freedom = (others.len() - 1) as f64;
        let spread = (others.iter().map(|own| own.z.powi(2)).sum::<f64>() / freedom).sqrt();
        let is_clear =
            p_value(far[count - 1].z / spread, Some(freedom)) * (levels.len() as f64) < rate;
        is_clear.then(|| far.iter().map(|own| (own.level, (own.z / spread).powi(2))).collect())
    };
    (1..=(MOST_STRAYS * levels.len() as f64).max(1.0) as usize)
        .rev()
        .find_map(first)
        .unwrap_or_default()
}

/// For each term of random effects, the evidence against each of its levels that is marked.
#[derive(Clone)]
struct Marks<'a> {
    design: &'a Design,
    of_terms: Vec<Vec<Option<f64>>>,
}

impl<'a> Marks<'a> {
    fn none(design: &'a Design) -> Self {
        Marks {
            design,
            of_terms: design
                .layout
                .groupings
                .iter()
                .map(|own| vec![None; own.levels.len()])
                .collect(),
        }
    }

    /// Those of which several rows, and more than this share, are these strays.
    fn having_lost(share: f64, design: &'a Design, strays: &[usize]) -> Self {
        let mut found = Marks::none(design);
        for (marks, rows) in found.of_terms.iter_mut().zip(&design.rows.groups) {
            let [mut sizes, mut lost] = [(); 2].map(|()| vec![0; marks.len()]);
            rows.levels.iter().for_each(|&level| sizes[level as usize] += 1);
            strays.iter().for_each(|&row| lost[rows.levels[row] as usize] += 1);
            (0..marks.len())
                .filter(|&k| lost[k] > 1 && f64::from(lost[k]) > share * f64::from(sizes[k]))
                .for_each(|k| marks[k] = Some(0.0));
        }
        found
    }

    /// Also marks those whose effects lie apart.
    fn and_apart(mut self, effects: Standardised, apart: Apart, options: &TriageOptions) -> Self {
        let rate =
            apart.alarms * options.alarm_rate / effects.iter().map(Vec::len).sum::<usize>() as f64;
        for (marks, columns) in self.of_terms.iter_mut().zip(effects) {
            for (level, square) in
                columns.into_iter().flat_map(|levels| levels_apart(levels, apart, rate))
            {
                marks[level] = Some(square);
            }
        }
        self
    }

    /// Without the groups that are trusted, or that hold a row that is. Where most groups are single rows, they are judged as rows.
    fn untrusted(mut self, options: &TriageOptions) -> Self {
        let Design { layout, rows } = self.design;
        let trusted = Vec::from_iter(
            (0..rows.origins.len()).filter(|&row| options.trusts_row(rows.origins[row])),
        );
        for ((marks, grouping), groups) in
            self.of_terms.iter_mut().zip(&layout.groupings).zip(&rows.groups)
        {
            let is_trusted = options.trusts_any(&grouping.sources)
                || options.trusts_any(&layout.response_sources);
            if is_trusted || !grouping.has_several_of(rows.origins.len()) {
                marks.fill(None);
            }
            trusted.iter().for_each(|&row| marks[groups.levels[row] as usize] = None);
        }
        self
    }

    fn of_row(&self, row: usize) -> Option<f64> {
        self.of_terms
            .iter()
            .zip(&self.design.rows.groups)
            .find_map(|(marks, rows)| marks[rows.levels[row] as usize])
    }

    fn is_empty(&self) -> bool {
        self.of_terms.iter().flatten().all(Option::is_none)
    }

    fn set_aside(&self) -> Vec<SetAside> {
        let aside = |index: usize| {
            Some(SetAside::of(self.design, index, Reason::StrayGroup, None, self.of_row(index)?))
        };
        (0..self.design.row_count()).filter_map(aside).collect()
    }

    fn names(&self) -> String {
        let named = |(marks, grouping): (&Vec<Option<f64>>, &Grouping)| {
            let marked = marks.iter().zip(&grouping.levels).filter(|found| found.0.is_some());
            let labels = Vec::from_iter(marked.map(|found| found.1.join(":")));
            (!labels.is_empty())
                .then(|| format!("{} of {}", quoted_list(&labels), quoted(&grouping.name())))
        };
        list(self.of_terms.iter().zip(&self.design.layout.groupings).filter_map(named))
    }
}

/// Tests the rows of a design with random effects. `sample` has them, and `test` is the ordinary triage of some.
pub fn triage_in_groups(
    design: &Design,
    sample: &Sample,
    options: &TriageOptions,
    test: impl Fn(&Design, Pass) -> Result<TriageResult>,
) -> Result<TriageResult> {
    let columns = design.identified_columns(&design.all_terms());
    let (whole, rows_where) =
        (&sample.with_columns(&columns), |is_wanted: &dyn Fn(usize) -> bool| {
            Vec::from_iter((0..design.row_count()).filter(|&row| is_wanted(row)))
        });
    let mut gross = vec![None; design.row_count()];
    let mut first = test(&design.with_slopes_as_terms(), Pass::First)?.set_aside;
    first.iter().for_each(|aside| gross[aside.index] = Some(aside.reason));
    let is_stray = |row: usize| gross[row].is_some_and(|reason| reason != Reason::Remote);
    let without =
        |marks: &Marks| rows_where(&|row| gross[row].is_none() && marks.of_row(row).is_none());

    let mut found = Judged::by(&rows_where(&|row| gross[row].is_none()), design, whole)?;
    let mut strays = Marks::none(design);
    let [damaged, lost] =
        [0.25, 0.5].map(|share| Marks::having_lost(share, design, &rows_where(&is_stray)));
    let doubted = damaged.and_apart(found.own_effects(), IN_DOUBT, options).untrusted(options);
    // Too few rows may be left for a fit, and no group then goes.
    if let Some(Ok(others)) =
        (!doubted.is_empty()).then(|| Judged::by(&without(&doubted), design, whole))
    {
        let rows = rows_where(&|row| {
            gross[row].is_none() || (is_stray(row) && lost.of_row(row).is_some())
        });
        strays = strays
            .and_apart(
                others.effects_among(&rows, design, whole).unwrap_or_default(),
                STRAY,
                options,
            )
            .untrusted(options);
        if !strays.is_empty() {
            found = if without(&strays) == without(&doubted) {
                others
            } else {
                Judged::by(&without(&strays), design, whole)?
            };
        }
    }

    // The last pass has no column for a number that has only a random slope.
    let (within, fixed) = (found.rows_within(design, whole), design.column_names());
    first.retain(|aside| {
        let is_in_slope = aside.column.as_ref().is_some_and(|name| !fixed.contains(&name.as_str()));
        is_in_slope && strays.of_row(aside.index).is_none()
    });
    if strays.is_empty() && first.is_empty() {
        return test(&within, Pass::Last);
    }
    let gone = [&strays.set_aside()[..], &first].concat().into_iter().map(|aside| aside.index);
    let mut result = TriageResult::without(&within, gone, |rest| test(rest, Pass::Last))?;
    result.set_aside.splice(0..0, first);
    let whole_groups = (!strays.is_empty())
        .then(|| format!("all those of {}, which lie apart from the other groups", strays.names()));
    let single = (!result.set_aside.is_empty())
        .then(|| format!("rows {}", list(result.set_aside.iter().map(|aside| aside.row))));
    result.set_aside.splice(0..0, strays.set_aside());
    let message = format!(
        "{} set aside by triage: {}",
        counted(result.set_aside.len(), "row"),
        Vec::from_iter(whole_groups.into_iter().chain(single)).join(", and ")
    );
    Ok(TriageResult { warning: Some(Warning::new("rows_set_aside", message)), ..result })
}
