//! Which rows have no value of an expression, as R's `NA` would tell.

use super::factors::UNCOVERED;
use super::frame::Frame;
use super::functions::{Call, constants};
use super::syntax::{Expr, Kind};
use crate::base::Result;

fn is_connective(expr: &Expr) -> bool {
    matches!(&expr.kind, Kind::Chain(_, rest) if matches!(rest[0].0, "&" | "|"))
}

/// Whether an expression may have a value where a part of it has none, or none where all parts have.
fn decides_for_itself(expr: &Expr) -> bool {
    let is_special = |call: Call| {
        matches!(call.name, "is.na" | "ifelse" | "cut" | "as.numeric")
            || call.get("levels").is_some()
    };
    is_connective(expr) || Call::of(expr).is_some_and(is_special)
}

impl Expr {
    /// The columns in which a missing value always leaves the expression without one.
    pub fn needed_names(&self) -> Vec<&str> {
        match (&self.kind, Call::of(self)) {
            (Kind::Name(name), _) => vec![name],
            (_, Some(call)) if call.name == "ifelse" => call.x.needed_names(),
            (_, Some(call)) if call.name == "is.na" || call.is_summary() => Vec::new(),
            _ if is_connective(self) => Vec::new(),
            _ => self.children().into_iter().flat_map(Expr::needed_names).collect(),
        }
    }
}

impl Frame<'_> {
    /// Those of its rows that have a value of each expression.
    pub fn covering<'e>(
        &self,
        expressions: impl Iterator<Item = &'e Expr> + Clone,
    ) -> Result<Self> {
        let names: Vec<&str> = expressions.clone().flat_map(Expr::needed_names).collect();
        let mut frame = self.complete(&names)?;
        for expr in expressions {
            frame.drop_uncovered(expr)?;
        }
        Ok(frame)
    }

    /// Leaves out the rows that have the needed columns and still no value: those outside the breaks of
    /// `cut` or the levels of `factor`, words under `as.numeric`, and a hole in the branch that is taken.
    pub fn drop_uncovered(&mut self, expr: &Expr) -> Result<()> {
        if expr.parts().into_iter().any(decides_for_itself) {
            expr.names().try_for_each(|name| self.table.check_calculated(name))?;
            let mut is_missing = self.missing(expr)?.into_iter();
            self.rows.retain(|_| is_missing.next() == Some(false));
        }
        Ok(())
    }

    /// The same for a frame in which some rows lack those columns. They stay, to be filled.
    pub fn drop_uncovered_but_holes(&mut self, expr: &Expr) -> Result<()> {
        let complete = self.complete(&expr.needed_names())?;
        let mut covered = complete.clone();
        covered.drop_uncovered(expr)?;
        if covered.rows.len() < complete.rows.len() {
            let has = |frame: &Frame, row: &u32| frame.rows.binary_search(row).is_ok();
            self.rows.retain(|row| has(&covered, row) || !has(&complete, row));
        }
        Ok(())
    }

    /// Leaves out the rows in which a number has no finite value though its columns have, as a logarithm below zero.
    pub fn drop_undefined(&mut self, expr: &Expr) -> Result<()> {
        if let Some(call) = Call::of(expr).filter(|call| call.is_basis() || call.is_factor()) {
            return self.drop_undefined(call.x);
        }
        let known = self.covering([expr].into_iter())?;
        // Text is no number.
        let values = known.rows.iter().zip(known.arithmetic(expr).unwrap_or_default());
        let undefined =
            Vec::from_iter(values.filter(|found| !found.1.is_finite()).map(|found| *found.0));
        self.rows.retain(|row| undefined.binary_search(row).is_err());
        Ok(())
    }

    /// A value that is undefined, such as the logarithm of −1, is not missing, and will be refused.
    fn missing(&self, expr: &Expr) -> Result<Vec<bool>> {
        let mut missing = vec![false; self.rows.len()];
        let call = Call::of(expr);
        if constants(expr).is_some() || call.as_ref().is_some_and(|call| call.name == "is.na") {
            return Ok(missing);
        }
        let mut add =
            |more: Vec<bool>| missing.iter_mut().zip(more).for_each(|(any, own)| *any |= own);
        let are_undefined =
            |values: Vec<f64>| values.into_iter().map(f64::is_nan).collect::<Vec<_>>();
        match (&expr.kind, &call) {
            (Kind::Name(name), _) => {
                let column = self.table.column(name)?;
                add(self.rows.iter().map(|&row| column.is_missing(row as usize)).collect());
            }
            (_, Some(call)) if let Some((yes, no)) = call.get("yes").zip(call.get("no")) => {
                add(self.missing(call.x)?);
                add(self.chosen(call.x, [self.missing(yes)?, self.missing(no)?], false)?);
            }
            (_, Some(call)) if call.name == "as.numeric" && self.is_text(call.x) => {
                add(are_undefined(self.as_numbers(call.x)?));
            }
            _ => {
                for child in expr.children() {
                    add(self.missing(child)?);
                }
            }
        }
        if call.is_some_and(|call| call.is_factor()) {
            add(self.declared_factor(expr)?.codes.iter().map(|&code| code == UNCOVERED).collect());
        } else if is_connective(expr) {
            let undecided = are_undefined(self.arithmetic(expr)?);
            missing
                .iter_mut()
                .zip(undecided)
                .for_each(|(missing, undecided)| *missing &= undecided);
        }
        Ok(missing)
    }
}
