//! Random effects as lme4 writes them: `(1 + x | g)`, `(x || g)` and `(1 | a/b)`.

use super::syntax::{Expr, Kind};
use super::{Expansion, Term};
use crate::base::Result;

/// Some effects that each level of a grouping has, and that may be correlated.
#[derive(Debug, Clone)]
pub struct RandomTerm {
    /// The columns whose combinations are the levels.
    pub group: Vec<String>,
    pub intercept: bool,
    pub terms: Vec<Term>,
}

/// The effects, whether they may be correlated, and the groups, if this is such a term in its parentheses.
pub fn sides(expr: &Expr) -> Option<(&Expr, bool, &Expr)> {
    let Kind::Group(inner) = &expr.kind else { return None };
    let Kind::Chain(effects, rest) = &inner.kind else { return None };
    let [(bar @ ("|" | "||"), groups)] = &rest[..] else { return None };
    Some((effects, *bar == "|", groups))
}

impl Expansion<'_> {
    /// The groupings in `a`, `a:b` or `a/b`, each as its columns.
    pub(super) fn groupings(&self, expr: &Expr) -> Result<Vec<Vec<String>>> {
        match (&expr.kind, expr.arguments_of("factor")) {
            (Kind::Name(name), _) => Ok(vec![vec![name.clone()]]),
            (_, Some([inner])) => self.groupings(inner),
            (Kind::Group(inner), _) => self.groupings(inner),
            (Kind::Chain(first, rest), _)
                if rest.iter().all(|link| matches!(link.0, ":" | "/")) =>
            {
                let mut found = self.groupings(first)?;
                for (operator, operand) in rest {
                    let outer = if *operator == ":" { found.pop() } else { found.last().cloned() }
                        .unwrap_or_default();
                    found.extend(
                        self.groupings(operand)?
                            .into_iter()
                            .map(|inner| [&outer[..], &inner].concat()),
                    );
                }
                Ok(found)
            }
            _ => {
                Err(self
                    .fault(expr, "groups are given by a column, or several joined by `:` or `/`"))
            }
        }
    }

    pub(super) fn add_random(
        &mut self,
        written: &Expr,
        (effects, are_correlated, groups): (&Expr, bool, &Expr),
    ) -> Result<()> {
        let is_odd = |part: &&Expr| {
            !super::groups_in(part).is_empty()
                || part.arguments_of("offset").is_some()
                || matches!(part.kind, Kind::Dot)
        };
        if let Some(odd) = effects.parts().into_iter().find(is_odd) {
            return Err(self.fault(odd, "before `|` stand only 1, 0 and terms"));
        }
        let of_fixed = std::mem::replace(&mut self.formula.intercept, true);
        let mut terms = self.expand(effects, Some(true))?;
        terms.sort_by_key(Vec::len);
        let intercept = std::mem::replace(&mut self.formula.intercept, of_fixed);
        if !intercept && terms.is_empty() {
            return Err(self.fault(effects, "this random term has no effect"));
        }
        for group in self.groupings(groups)? {
            let own = |intercept, terms| RandomTerm { group: group.clone(), intercept, terms };
            if are_correlated {
                self.formula.random.push(own(intercept, terms.clone()));
            } else {
                self.formula.random.extend(intercept.then(|| own(true, Vec::new())));
                self.formula.random.extend(terms.iter().map(|term| own(false, vec![term.clone()])));
            }
        }
        self.formula.group_texts.push(written.to_string());
        Ok(())
    }
}
