//! The two designs of a hurdle model.

use std::sync::Arc;

use super::weights::effective_weights;
use super::{Design, Roles};
use crate::base::text::quoted;
use crate::base::{Advice, Result, ensure, error};
use crate::data::Table;
use crate::data::formula::syntax::{self, Expr, Kind};

/// The terms of the zero part and of the positive one. In `a + b | c` the first has only `c`.
fn sides(right: &Expr) -> Result<[String; 2]> {
    match &right.kind {
        Kind::Chain(first, rest) if rest[0].0 == "|" => {
            ensure!(
                rest.len() == 1,
                Formula,
                "a hurdle has two parts, so its formula takes one `|`"
            );
            Ok([rest[0].1.to_string(), first.to_string()])
        }
        _ => Ok([right.to_string(), right.to_string()]),
    }
}

fn formulas(text: &str) -> Result<[String; 2]> {
    let (response, right) = syntax::parse(text)?;
    let response = response.ok_or_else(|| {
        error!(Formula, "the formula needs a response and `~`, as in `y ~ a + b`")
    })?;
    let [zero, positive] = sides(&right)?;
    Ok([format!("I({response} > 0) ~ {zero}"), format!("{response} ~ {positive}")])
}

/// One of the two designs, with what the options of a fit or a selection need to know of the other.
#[derive(Clone, Copy)]
pub struct HurdlePart<'a> {
    pub designs: &'a [Design; 2],
    /// It is 0 for the zero part.
    pub index: usize,
}

impl<'a> HurdlePart<'a> {
    pub fn design(self) -> &'a Design {
        &self.designs[self.index]
    }

    /// Whether an option is meant for this part. It is not if only the other has what it names.
    pub fn takes(self, is_in: impl Fn(&Design) -> bool) -> bool {
        is_in(self.design()) || !is_in(&self.designs[1 - self.index])
    }

    /// Its side of a model that is named as `a + b | c`. Text that cannot be read is left to be refused later.
    pub fn side_of(self, model: &str) -> String {
        let sides = syntax::parse(model).and_then(|parsed| sides(&parsed.1));
        sides.map_or_else(|_| model.to_owned(), |sides| sides[self.index].clone())
    }
}

impl Design {
    fn check_has_both(&self) -> Result<()> {
        let name = quoted(&self.layout.response);
        ensure!(
            !self.is_binomial(),
            Model,
            [Advice::value("hurdle", true)],
            "a hurdle model needs a count or an amount, and the response {name} is binomial; leave out"
        );
        ensure!(
            self.rows.y.contains(&0.0),
            Data,
            [Advice::value("hurdle", true)],
            "the response {name} is never zero, so there is no hurdle to model; leave out"
        );
        ensure!(
            self.rows.y.iter().any(|&y| y > 0.0),
            Data,
            "the response {name} is never above zero, so there is no size to model"
        );
        Ok(())
    }

    fn on_rows_where(&self, holds: impl Fn(usize) -> bool) -> Design {
        let rows = Vec::from_iter((0..self.row_count()).filter(|&row| holds(row)));
        if rows.len() == self.row_count() {
            return self.clone();
        }
        let mut design = self.with_counted_rows(&rows);
        let counts = Arc::make_mut(&mut design.rows).weights.counts.as_mut();
        if let Some(weights) = counts.filter(|_| self.layout.roles.sampling.is_some()) {
            *weights = effective_weights(weights);
        }
        design
    }

    /// The zero part has the rows that both formulas can use, and the positive part those of them whose
    /// response is not zero. Knots and levels come from all rows, so that both can predict them all.
    pub(crate) fn of_hurdle(table: &Table, formula: &str, roles: &Roles) -> Result<[Design; 2]> {
        ensure!(
            roles.prior.is_none(),
            Option,
            [Advice::option("prior_weights"), Advice::value("hurdle", true)],
            "a prior weight says nothing of the chance of a zero; give an exposure as an offset, and leave out"
        );
        let [zero, positive] = formulas(formula)?;
        let mut sizes = Design::from_formula_with(table, &positive, roles)?;
        sizes.check_has_both()?;
        // The parts share their rows, so if either imputes, both do.
        let imputes = |design: &Design| design.layout.roles.imputations.is_some();
        let zero = Design::from_formula_with(
            table,
            &zero,
            if imputes(&sizes) { &sizes.layout.roles } else { roles },
        )?;
        if imputes(&zero) && !imputes(&sizes) {
            sizes = Design::from_formula_with(table, &positive, &zero.layout.roles)?;
        }
        zero.check_independent("a hurdle model").and(sizes.check_independent("a hurdle model"))?;
        roles.check_contrasts(&[&zero, &sizes])?;
        let shared = |own: &Design, other: &Design| {
            let mut is_in_other = vec![false; table.row_count()];
            other.rows.origins.iter().for_each(|&origin| is_in_other[origin as usize] = true);
            own.on_rows_where(|row| is_in_other[own.rows.origins[row] as usize])
        };
        let (zero, sizes) = (shared(&zero, &sizes), shared(&sizes, &zero));
        sizes.check_has_both()?;
        Ok([zero, sizes.on_rows_where(|row| sizes.rows.y[row] != 0.0)])
    }
}
