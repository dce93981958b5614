//! The steps that flag rows, in their order.

use std::collections::BTreeMap;

use super::TriageOptions;
use super::breaks::WIDE;
use super::far::{
    Group, Parting, Variable, admit_far_levels, far_rows, fine_and_coarse, part_gross_values,
};
use super::filled_cells::for_a_filled_cell;
use super::flag::{Cut, Flag};
use super::leverage_test::{INFLUENTIAL, LeverageTest};
use super::misspecification::Misspecification;
use super::responses::{Residuals, extreme_responses};
use super::subgroup::Membership;
use crate::base::Result;
use crate::base::order::{tallied_quantiles, tally};
use crate::data::Design;
use crate::engine::{Component, EDGE, LEAST_FREEDOM, Mixture, TestedRows};

/// Gross strays are a group that new rows can be seen to belong to, if a model gives them this chance.
const SHARP: f64 = 0.3;
/// Responses are ordinary unless fewer than this share of the rows kept lie further out.
const UNUSUAL: f64 = 0.025;

#[derive(Clone, Copy)]
pub enum Start<'a> {
    /// A first triage, with the number of rows that each row stands for.
    Afresh(&'a [f64]),
    /// Rows like these have lost their gross predictors. Any mixture of theirs spares the search for one.
    After(Option<&'a Mixture>),
}

/// The flags, and the fits that they rest on.
pub struct Flagged {
    /// At most one for a row.
    pub flags: Vec<Flag>,
    /// The mixture under the formula as it is written.
    pub plain: Mixture,
    /// The mixture with any misspecification allowed for, if a row was in doubt.
    pub flexible: Option<Mixture>,
    pub cuts: Vec<Cut>,
    /// The models of the gross strays below the fit and above it, where the terms predict them.
    pub memberships: [Option<Membership>; 2],
}

impl Flagged {
    pub fn rows(&self) -> impl Iterator<Item = usize> {
        self.flags.iter().map(|flag| flag.row)
    }
}

type FarGroup<'a> = (&'a Variable<'a>, &'a Group);

/// The flags so far, by their rows.
#[derive(Default)]
struct Flags {
    of: BTreeMap<usize, Flag>,
    cuts: Vec<Cut>,
}

impl Flags {
    /// A row that is far out in several variables is flagged for the farthest.
    fn add_remote(&mut self, (variable, group): FarGroup, influence: f64) {
        let cut = Cut::before(group, variable, (influence - INFLUENTIAL).max(0.0));
        for &row in &group.rows {
            let flag = cut.flag(row, variable.values[row]);
            let other = self.of.entry(row).or_insert(flag);
            *other = other.or_farther(flag);
        }
        self.cuts.push(cut);
    }

    fn set_gross(&mut self, rows: &[usize], is_gross: bool) {
        for row in rows {
            self.of.entry(*row).and_modify(|flag| flag.is_gross = is_gross);
        }
    }

    fn is_remote(&self, row: usize) -> bool {
        self.of.get(&row).is_some_and(|flag| flag.column.is_some())
    }
}

/// The `far` rows whose residuals in a mixture lie on the outer side of a break before `gross` ones.
fn as_gross(mixture: &Mixture, gross: &[usize], far: &[usize]) -> Vec<usize> {
    let residuals = &mixture.residuals;
    let edges = [-1.0, 1.0].map(|side| {
        let sizes = gross.iter().map(|&row| side * residuals[row]).filter(|&size| size > EDGE);
        EDGE.max(sizes.fold(f64::INFINITY, f64::min) / WIDE.sqrt())
    });
    let is_beyond = |&row: &usize| residuals[row].abs() > edges[usize::from(residuals[row] > 0.0)];
    far.iter().copied().filter(is_beyond).collect()
}

pub struct Flagging<'a> {
    pub design: &'a Design,
    pub terms: &'a [usize],
    pub rows: TestedRows<'a>,
    pub options: &'a TriageOptions,
}

impl Flagging<'_> {
    /// The variables with their far groups. Where too few rows would be left, only gross values are far.
    fn variables(&self, start: Start) -> Vec<Variable<'_>> {
        let (mut variables, coarse) =
            fine_and_coarse(self.design, self.terms, self.rows.sample.counts);
        if let Start::Afresh(weights) = start {
            let fine = variables.len();
            variables.extend(coarse);
            part_gross_values(&mut variables, weights, self.rows.alarm_rate);
            variables.extract_if(fine.., |coarse| coarse.groups.is_empty()).for_each(drop);
        }
        admit_far_levels(
            &mut variables,
            self.design,
            self.terms,
            &self.rows.sample.counts_without(&[]),
        );
        for is_kept in [|group: &Group| group.parting == Parting::Wide, |_: &Group| false] {
            if !self.leaves_enough(&far_rows(&variables)) {
                variables.iter_mut().for_each(|variable| variable.groups.retain(is_kept));
            }
        }
        variables
    }

    fn leaves_enough(&self, without: &[usize]) -> bool {
        let whole = &self.rows.sample;
        let counts = whole.counts_without(without);
        let rest = whole.with_counts(&counts);
        rest.freedom() >= LEAST_FREEDOM && rest.size() >= 0.5 * whole.size()
    }

    fn among<'b>(&'b self, counts: &'b [f64]) -> TestedRows<'b> {
        TestedRows { sample: self.rows.sample.with_counts(counts), ..self.rows }
    }

    fn mixture(rows: TestedRows, start: Start) -> Result<Mixture> {
        match start {
            Start::After(Some(earlier)) => Ok(rows.mixture_like(earlier)),
            _ => rows.mixture(),
        }
    }

    /// The mixture of the rows that are not `outside`. Those with gross residuals, which it returns
    /// too, join them if the mixture had fitted any.
    fn clean_mixture(
        &self,
        outside: &mut Vec<usize>,
        start: Start,
    ) -> Result<(Mixture, Residuals, Vec<usize>)> {
        let counts = self.rows.sample.counts_without(outside);
        let mixture = Self::mixture(self.among(&counts), start)?;
        let residuals = Residuals::of(&self.among(&counts), &mixture);
        let gross = residuals.gross_rows(&mixture, self.rows.alarm_rate);
        let without_gross = [&outside[..], &gross].concat();
        if gross.iter().all(|&row| mixture.parts[row] != Component::Bulk)
            || !self.leaves_enough(&without_gross)
        {
            return Ok((mixture, residuals, gross));
        }
        *outside = without_gross;
        let counts = self.rows.sample.counts_without(outside);
        Ok((Self::mixture(self.among(&counts), start)?, residuals, gross))
    }

    pub fn run(&self, start: Start) -> Result<Flagged> {
        let Flagging { design, rows, options, .. } = *self;
        let variables = self.variables(start);
        let far = far_rows(&variables);
        let mut outside = far.clone();
        let mut extreme = extreme_responses(&rows);
        if !self.leaves_enough(&[&outside[..], &extreme].concat()) {
            extreme.clear();
        }
        outside.extend(&extreme);
        let (mixture, residuals, gross) = self.clean_mixture(&mut outside, start)?;
        outside.sort_unstable();
        outside.dedup();
        let (all, clean) = (rows.sample.counts_without(&[]), rows.sample.counts_without(&outside));
        let clean = self.among(&clean);
        let sources = Vec::from_iter(
            rows.sample.x.picked().iter().map(|&j| Vec::from_iter(design.sources_of(j))),
        );
        let plain = LeverageTest::new(clean, mixture, &all, &sources);

        let groups = variables.iter().flat_map(|x| x.groups.iter().map(move |group| (x, group)));
        let (trusted, groups): (Vec<FarGroup>, Vec<FarGroup>) =
            groups.partition(|(variable, _)| options.trusts_any(variable.sources));
        let mut flags = Flags::default();
        let mut influential = self.flag_gross_values(&plain, &groups, &mut flags);
        // In the scale of an exact fit, any exception would tell against its group.
        influential.retain(|_| !residuals.are_exceptions);
        let mut first = plain.strays(&outside, &trusted, |row| flags.is_remote(row));
        let mut flexible = None;
        if !influential.is_empty() || first.has_strays() {
            let found = Misspecification::shown_by(&plain.mixture, clean, &variables);
            let sources = [sources.clone(), found.sources()].concat();
            let rows = found.allowed_for(clean);
            let mixture =
                if found.is_empty() { plain.mixture.clone() } else { Self::mixture(rows, start)? };
            let test = LeverageTest::new(rows, mixture, &all, &sources);
            self.flag_far_values(&test, influential, &mut flags);
            first = plain.strays(&outside, &trusted, |row| flags.is_remote(row));
            flexible = Some(test.strays(&outside, &trusted, |row| flags.is_remote(row)));
        }

        let last = flexible.as_ref().unwrap_or(&first);
        let in_both = first.strays().filter(|&row| last.parts[row] == Component::Stray);
        for row in in_both.filter(|_| !residuals.are_exceptions) {
            flags.of.insert(row, Flag::stray(row, last));
        }
        let gross = [&gross[..], &as_gross(&first, &gross, &outside)].concat();
        // A far predictor may explain an extreme response, which must then be gross as a residual too.
        let edge = |row: &usize| if far.binary_search(row).is_ok() { WIDE * EDGE } else { EDGE };
        let off_the_line =
            extreme.into_iter().filter(|row| first.residuals[*row].abs() > edge(row));
        for row in off_the_line.chain(gross) {
            let flag = flags.of.entry(row).or_insert_with(|| Flag::stray(row, &first));
            flag.is_gross = true;
        }
        let memberships = self.keep_subgroups(&mut flags, &variables, &residuals);
        let Flags { of, cuts } = flags;
        let mut flags = of.into_values().collect();
        for_a_filled_cell(design, rows, &first, &mut flags);
        Ok(Flagged { flags, plain: first, flexible, cuts, memberships })
    }

    /// Flags the gross groups that the other rows do not confirm. Returns the other groups that are to
    /// be tested, with their influence.
    fn flag_gross_values<'g>(
        &self,
        plain: &LeverageTest,
        groups: &[FarGroup<'g>],
        flags: &mut Flags,
    ) -> Vec<(FarGroup<'g>, f64)> {
        let mut influential = Vec::new();
        for (&(variable, group), influence) in groups.iter().zip(plain.influences(groups)) {
            let is_doubted = group.is_detached() && self.options.doubts_any(variable.sources);
            match group.parting {
                Parting::Wide if plain.confirms(variable, group, influence) => {}
                Parting::Wide => flags.add_remote((variable, group), influence),
                _ if influence > INFLUENTIAL || is_doubted => {
                    influential.push(((variable, group), influence))
                }
                _ => {}
            }
        }
        influential
    }

    fn flag_far_values(
        &self,
        test: &LeverageTest,
        influential: Vec<(FarGroup, f64)>,
        flags: &mut Flags,
    ) {
        for ((variable, group), influence) in influential {
            // A sample has more than its share of a tail, so the noise of an idle variable's slope would tell there.
            let is_idle = || {
                self.options.is_of_a_sample && !group.is_detached() && !test.shows_effect(variable)
            };
            if test.rejects(variable, group) && !is_idle() {
                flags.add_remote((variable, group), influence);
            }
        }
    }

    /// Takes back the strays that are not gross, if the terms predict those of either side. The others
    /// were then measured in too small a scale. Returns the models of the gross strays of each side.
    fn keep_subgroups(
        &self,
        flags: &mut Flags,
        variables: &[Variable],
        residuals: &Residuals,
    ) -> [Option<Membership>; 2] {
        if self.rows.sample.is_binary() || flags.of.is_empty() {
            return [None, None];
        }
        // Beyond a gap in a predictor, strays are bad leverage points however well it predicts them.
        let detached = variables.iter().flat_map(|x| &x.groups).filter(|group| group.is_detached());
        let mut apart = Vec::from_iter(detached.flat_map(|group| group.rows.iter().copied()));
        apart.extend(flags.of.keys().filter(|&&row| flags.is_remote(row)));
        let counts = self.rows.sample.counts_without(&apart);
        let strays = |flags: &Flags, side: f64, is_gross: bool| {
            let is_wanted = |flag: &&Flag| {
                counts[flag.row] > 0.0 && flag.score * side > 0.0 && flag.is_gross == is_gross
            };
            Vec::from_iter(flags.of.values().filter(is_wanted).map(|flag| flag.row))
        };
        let find = |members: &[usize]| {
            Membership::find(self.design, self.terms, &self.among(&counts), members)
        };

        let y = self.rows.sample.y;
        let mut kept = counts.clone();
        flags.of.keys().for_each(|&row| kept[row] = 0.0);
        let [low, high] = tallied_quantiles(&tally(y, Some(&kept)), [UNUSUAL, 1.0 - UNUSUAL]);
        let is_ordinary = |row: &usize| (low..=high).contains(&y[*row]);

        let mut has_subgroup = false;
        let memberships = [-1.0, 1.0].map(|side| {
            let moderate = strays(flags, side, false);
            if !moderate.is_empty()
                && residuals.are_wide(&moderate, side, |row| !flags.of.contains_key(&row))
            {
                flags.set_gross(&moderate, true);
            } else {
                has_subgroup |= find(&moderate).is_some();
            }
            let gross = strays(flags, side, true);
            let membership = find(&gross)?;
            // Ordinary responses have gross residuals only because the other rows fit so closely.
            let ordinary = Vec::from_iter(gross.iter().copied().filter(is_ordinary));
            if 2 * ordinary.len() > gross.len() {
                flags.set_gross(&ordinary, false);
                has_subgroup = true;
                return None;
            }
            (membership.sharpness >= SHARP).then_some(membership)
        });
        flags.of.retain(|&row, flag| !has_subgroup || flag.is_gross || counts[row] == 0.0);
        memberships
    }
}
