//! The two designs of a hurdle model.

use std::sync::Arc;

use super::roles::effective_weights;
use super::{Design, Roles};
use crate::base::error::{Result, ensure, error};
use crate::base::text::quoted;
use crate::data::formula::syntax::{self, Kind};
use crate::{Advice, Table};

/// The formulas of the zero part and of the positive one. In `y ~ a + b | c` the first has only `c`.
fn formulas(text: &str) -> Result<[String; 2]> {
    let (response, right) = syntax::parse(text)?;
    let response = response.ok_or_else(|| {
        error!(Formula, "the formula needs a response and `~`, as in `y ~ a + b`")
    })?;
    let (positive, zero) = match &right.kind {
        Kind::Chain(first, rest) if rest[0].0 == "|" => {
            ensure!(
                rest.len() == 1,
                Formula,
                "a hurdle has two parts, so its formula takes one `|`"
            );
            (&**first, &rest[0].1)
        }
        _ => (&right, &right),
    };
    Ok([format!("I({response} > 0) ~ {zero}"), format!("{response} ~ {positive}")])
}

impl Design {
    fn check_has_both(&self) -> Result<()> {
        let name = quoted(&self.layout.response);
        ensure!(
            !self.is_binomial(),
            Model,
            [Advice::option("hurdle")],
            "the response {name} is binomial, and has no size beyond a hurdle; leave out"
        );
        ensure!(
            self.rows.y.contains(&0.0),
            Data,
            [Advice::option("hurdle")],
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
        let mut design = self
            .with_counted_rows(&Vec::from_iter((0..self.row_count()).filter(|&row| holds(row))));
        let counts = Arc::make_mut(&mut design.rows).counts.as_mut();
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
            [Advice::option("prior_weights"), Advice::option("hurdle")],
            "a prior weight says nothing of the chance of a zero; give an exposure as an offset, and leave out"
        );
        let [zero, positive] = formulas(formula)?;
        let sizes = Design::from_formula_with(table, &positive, roles)?;
        sizes.check_has_both()?;
        let zero = Design::from_formula_with(table, &zero, roles)?;
        let shared = |own: &Design, other: &Design| {
            own.on_rows_where(|row| {
                other.rows.origins.binary_search(&own.rows.origins[row]).is_ok()
            })
        };
        let (zero, sizes) = (shared(&zero, &sizes), shared(&sizes, &zero));
        sizes.check_has_both()?;
        Ok([zero, sizes.on_rows_where(|row| sizes.rows.y[row] != 0.0)])
    }
}
