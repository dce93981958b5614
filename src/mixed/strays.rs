//! Triage of rows that come in groups: of whole groups that lie apart from all others, and of rows within their groups.
//!
//! 1. The ordinary triage finds the rows that are gross whatever their groups' effects, so that those bend no effect.
//! 2. A fit of the other rows shows any group whose effect lies apart.
//! 3. The ordinary triage judges the rows of the other groups again, each with its groups' effects as an offset. Those
//!    are the effects that the other rows give, or a gross row in a small group would hide in its own.

use std::sync::Arc;

use super::conditional::TermEstimate;
use super::marginal::Marginal;
use super::start::no_fit;
use super::structure::Structure;
use crate::base::order::median;
use crate::base::student::p_value;
use crate::base::text::{counted, list, quoted, quoted_list};
use crate::base::{Result, Warning};
use crate::data::Design;
use crate::engine::{Effort, Estimate, Estimator, MaximumLikelihood, Sample, separated_rows};
use crate::estimators::Firth;
use crate::triage::{Reason, SetAside, TriageOptions, TriageResult};

/// With fewer groups, none can be told to lie apart.
const FEWEST_GROUPS: usize = 8;
/// At most this share of the groups can go.
const MOST_STRAYS: f64 = 0.15;
/// A stray group is so many times as far from the middle as any that stays. The largest of a long tail is not.
const GAP: f64 = 2.0;
/// The share of the alarm rate that is spent on groups.
const SHARE_OF_ALARMS: f64 = 0.2;
/// The rows say too little of a group whose effect keeps more than this share of its variance.
const UNKNOWN: f64 = 0.999;

/// Below this deviance, a row's likelihood is taken to be a quadratic in its linear predictor.
const NEARLY_QUADRATIC: f64 = 4.0;

/// Which of the two passes of the ordinary triage this is. The first need only find what is gross.
#[derive(Clone, Copy, PartialEq)]
pub enum Pass {
    First,
    Last,
}

/// What a fit of some rows says of every row.
struct Judged {
    /// Each row's part from its groups as the other rows give it, and the variance of that.
    left_out: Vec<f64>,
    variances: Vec<f64>,
    fit: Estimate,
    terms: Vec<TermEstimate>,
}

fn on_rows<'a>(whole: &Sample<'a>, design: &'a Design) -> Sample<'a> {
    Sample {
        cancellation: whole.cancellation,
        ..Sample::new(whole.glm, design, whole.x.picked(), None, whole.seed)
    }
}

impl Judged {
    fn by(kept: &[usize], design: &Design, whole: &Sample) -> Result<Self> {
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
        let (mode, (coefficients, entries, dispersion)) =
            (marginal.mode(&parameters).ok_or_else(no_fit)?, marginal.parts(&parameters));
        let terms = TermEstimate::at(&mode, entries, &[]);
        let mut left_out = TermEstimate::offsets(&terms, design);
        let mut variances =
            TermEstimate::in_rows(&terms, design, |term, place, z| z * z * term.variances[place]);
        for ((&row, (eta, variance)), fixed) in
            kept.iter().zip(mode.left_out(&sample)).zip(sample.linear_predictor(coefficients))
        {
            (left_out[row], variances[row]) = (eta - fixed, variance);
        }
        Ok(Judged {
            left_out,
            variances,
            fit: Estimate::new(coefficients.to_vec(), dispersion),
            terms,
        })
    }

    /// The rows with those parts as offsets. A row with the information w, whose offset has the variance v, keeps the share
    /// 1/(1 + wv) of its deviance. Otherwise the only row of a group would be a stray for its group's effect.
    fn rows_within(&self, design: &Design, whole: &Sample) -> Design {
        let mut within = design.with_more_offset(&self.left_out);
        let (sample, glm) = (on_rows(whole, &within), whole.glm);
        let (deviances, scale) =
            (sample.deviances(&self.fit), glm.deviance_scale(self.fit.dispersion));
        let mut rows = 0..;
        let reliabilities = sample.map_rows(&self.fit, |values| {
            let row = rows.next().unwrap_or_default();
            let deviance = deviances[row] / scale;
            let way = || {
                glm.link().link(glm.family().starting_mean(values.y, sample.trials_of(row)))
                    - values.eta
            };
            let information = if deviance > NEARLY_QUADRATIC {
                deviance / way().powi(2)
            } else {
                values.gain.powi(2)
            };
            let multiplier = sample.multipliers.map_or(1.0, |multipliers| multipliers[row]);
            Some((1.0 + multiplier * information * self.variances[row]).recip())
                .filter(|share| share.is_normal())
                .unwrap_or(1.0)
        });
        Arc::make_mut(&mut within.rows).weights.reliabilities = Some(reliabilities);
        within
    }
}

/// The levels whose effects in one column lie apart, each with its squared t. `rate` is the chance of a false alarm.
fn stray_levels(term: &TermEstimate, column: usize, rate: f64) -> Vec<(usize, f64)> {
    let (width, variance) = (term.covariance.nrows(), term.covariance[[column, column]]);
    // An effect over its own standard deviation is standard normal, however much it was shrunk.
    let standardised = |level: usize| {
        let (effect, unsure) =
            (term.effects[level * width + column], term.variances[level * width + column]);
        (unsure < UNKNOWN * variance).then(|| (level, effect / (variance - unsure).sqrt()))
    };
    let mut levels = Vec::from_iter((0..term.effects.len() / width).filter_map(standardised));
    if levels.len() < FEWEST_GROUPS {
        return Vec::new();
    }
    let middle = median(&mut Vec::from_iter(levels.iter().map(|level| level.1)));
    levels.iter_mut().for_each(|level| level.1 = (level.1 - middle).abs());
    levels.sort_by(|a, b| b.1.total_cmp(&a.1));
    let apart = |count: usize| {
        (levels[count - 1].1 > GAP * levels[count].1).then_some(())?;
        let freedom = (levels.len() - count - 1) as f64;
        let spread =
            (levels[count..].iter().map(|level| level.1.powi(2)).sum::<f64>() / freedom).sqrt();
        let is_clear =
            p_value(levels[count - 1].1 / spread, Some(freedom)) * (levels.len() as f64) < rate;
        is_clear.then(|| {
            levels[..count]
                .iter()
                .map(|&(level, distance)| (level, (distance / spread).powi(2)))
                .collect()
        })
    };
    (1..=(MOST_STRAYS * levels.len() as f64) as usize).rev().find_map(apart).unwrap_or_default()
}

/// The rows of the groups that lie apart, and the names of those groups.
fn stray_groups(
    design: &Design,
    terms: &[TermEstimate],
    options: &TriageOptions,
) -> (Vec<SetAside>, Vec<String>) {
    let columns: usize = terms.iter().map(|term| term.covariance.nrows()).sum();
    let (mut evidence, mut names) = (vec![None; design.row_count()], Vec::new());
    for ((term, grouping), rows) in
        terms.iter().zip(&design.layout.groupings).zip(&design.rows.groups)
    {
        // A group of one row is judged as a row.
        if options.trusts_any(&grouping.sources)
            || options.trusts_any(&design.layout.response_sources)
            || 2 * grouping.levels.len() > design.row_count()
        {
            continue;
        }
        let mut strays = vec![None; grouping.levels.len()];
        for column in 0..term.covariance.nrows() {
            for (level, square) in
                stray_levels(term, column, SHARE_OF_ALARMS * options.alarm_rate / columns as f64)
            {
                strays[level] = Some(square);
            }
        }
        // To trust a row is to trust its group.
        for row in
            (0..design.row_count()).filter(|&row| options.trusts_row(design.rows.origins[row]))
        {
            strays[rows.levels[row] as usize] = None;
        }
        evidence
            .iter_mut()
            .zip(&rows.levels)
            .for_each(|(own, &level)| *own = own.or(strays[level as usize]));
        let labels = Vec::from_iter(
            strays
                .iter()
                .zip(&grouping.levels)
                .filter(|found| found.0.is_some())
                .map(|found| found.1.join(":")),
        );
        names.extend(
            (!labels.is_empty())
                .then(|| format!("{} of {}", quoted_list(&labels), quoted(&grouping.name()))),
        );
    }
    let aside = |(index, evidence): (usize, Option<f64>)| {
        let origin = design.rows.origins[index] as usize;
        let (row, line) = (origin + 1, design.layout.lines.of(origin));
        Some(SetAside {
            row,
            line,
            reason: Reason::StrayGroup,
            column: None,
            value: None,
            evidence: evidence?,
            index,
        })
    };
    (evidence.into_iter().enumerate().filter_map(aside).collect(), names)
}

/// Tests the rows of a design with random effects. `sample` has them, and `test` is the ordinary triage of some.
pub fn triage_in_groups(
    design: &Design,
    sample: &Sample,
    options: &TriageOptions,
    test: impl Fn(&Design, Pass) -> Result<TriageResult>,
) -> Result<TriageResult> {
    let without = |aside: &[SetAside], rows: &[usize]| {
        let mut is_aside = vec![false; design.row_count()];
        aside.iter().for_each(|own| is_aside[own.index] = true);
        Vec::from_iter(rows.iter().copied().filter(|&row| !is_aside[row]))
    };
    let (all, columns) =
        (Vec::from_iter(0..design.row_count()), design.identified_columns(&design.all_terms()));
    let whole = &sample.with_columns(&columns);
    let sound = without(&test(design, Pass::First)?.set_aside, &all);

    let mut found = Judged::by(&sound, design, whole)?;
    let (of_groups, names) = stray_groups(design, &found.terms, options);
    if !of_groups.is_empty() {
        found = Judged::by(&without(&of_groups, &sound), design, whole)?;
    }

    let (others, mut within) = (without(&of_groups, &all), found.rows_within(design, whole));
    if !of_groups.is_empty() {
        within = within.with_counted_rows(&others);
    }
    let mut result = test(&within, Pass::Last)?;
    result.set_aside.iter_mut().for_each(|aside| aside.index = others[aside.index]);
    if !of_groups.is_empty() {
        let single = Some(&result.set_aside).filter(|rows| !rows.is_empty());
        let single =
            single.map(|rows| format!(", and rows {}", list(rows.iter().map(|aside| aside.row))));
        let (count, names) =
            (counted(of_groups.len() + result.set_aside.len(), "row"), list(&names));
        let message = format!(
            "{count} set aside by triage: all those of {names}, which lie apart from the other groups{}",
            single.unwrap_or_default()
        );
        result.warning = Some(Warning::new("rows_set_aside", message));
        result.set_aside.splice(0..0, of_groups);
    }
    Ok(result)
}
