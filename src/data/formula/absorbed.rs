//! Effects that are fitted and not reported: `absorb(firm, year)` and `strata(set)`.

use super::Expansion;
use super::syntax::{Expr, Kind};
use super::vocabulary::ABSORBING;
use crate::base::Result;

/// A factor each of whose levels has an effect of its own.
#[derive(Debug, Clone, PartialEq)]
pub struct AbsorbedTerm {
    /// The columns whose combinations are the levels.
    pub group: Vec<String>,
    /// Whether it was written as `strata`, which asks for the likelihood given each level's total.
    pub is_matched: bool,
}

/// The groups, and whether they are matched sets, if this is such a term.
pub fn arguments(expr: &Expr) -> Option<(&[Expr], bool)> {
    let Kind::Call(name, arguments) = &expr.kind else { return None };
    ABSORBING.contains(&&name[..]).then_some((arguments, name == "strata"))
}

impl Expansion<'_> {
    /// As in R's survival package, the sets of `strata(a, b)` are the combinations of both.
    pub(super) fn add_absorbed(
        &mut self,
        written: &Expr,
        (arguments, is_matched): (&[Expr], bool),
        adding: Option<bool>,
    ) -> Result<()> {
        if arguments.is_empty() || adding != Some(true) {
            return Err(self.fault(
                written,
                "absorb() and strata() take one or more columns, and can only be added",
            ));
        }
        let mut groups =
            arguments.iter().map(|own| self.groupings(own)).collect::<Result<Vec<_>>>()?.concat();
        if is_matched {
            groups = vec![groups.concat()];
        }
        for group in groups {
            let known = &mut self.formula.absorbed;
            known.extend(
                known
                    .iter()
                    .all(|own| own.group != group)
                    .then_some(AbsorbedTerm { group, is_matched }),
            );
        }
        self.formula.group_texts.push(written.to_string());
        Ok(())
    }
}
