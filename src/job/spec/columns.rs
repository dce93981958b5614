//! What a front end must know to hand a frame over: which columns a job uses, and how it reads them.

use std::collections::BTreeSet;

use super::Spec;
use crate::base::Result;
use crate::data::Table;
use crate::data::formula::syntax::{self, Expr, Kind};
use crate::data::read::Reader;
use crate::model::Model;

impl Spec {
    /// The names of all the columns that a job may use, with a model if it has one. `None` if that may
    /// be any column, as for a formula with `.` or one that cannot be read.
    #[doc(hidden)]
    pub fn columns(&self, model: Option<&Model>) -> Option<BTreeSet<String>> {
        let mut expressions: Vec<Expr> = model.map_or(Some(Vec::new()), Model::expressions)?;
        for formula in self.text("formula").into_iter().chain(self.texts("models")) {
            let (response, terms) = syntax::parse(formula).ok()?;
            expressions.extend(response.into_iter().chain([terms]));
        }
        expressions.extend(self.text("subset").map(syntax::parse_condition).transpose().ok()?);
        let roles = self.roles();
        expressions
            .extend(roles.named().map(|role| role.1).chain(self.text("by")).map(Expr::column));
        let has_dot =
            expressions.iter().flat_map(Expr::parts).any(|part| matches!(part.kind, Kind::Dot));
        (!has_dot).then(|| expressions.iter().flat_map(Expr::names).map(str::to_owned).collect())
    }

    /// An expression as results spell it, if a formula would compute from it just the values that the table has in `column`.
    /// A front end that evaluates formulas itself can then leave that expression to the library, and its
    /// models predict anywhere.
    #[doc(hidden)]
    pub fn computes(&self, table: &Table, expression: &str, column: &str) -> Option<String> {
        self.roles().computes(table, expression, column).ok().flatten()
    }

    /// The reader of new rows for a model. It knows the model's labels, and has its codes for missing values
    /// unless others are given.
    ///
    /// # Errors
    ///
    /// As for [`reader`](Self::reader).
    #[doc(hidden)]
    pub fn reader_for(&self, model: &Model) -> Result<Reader> {
        let inherited = model.na().iter().filter(|_| self.get("na").is_none());
        let mut reader = inherited.fold(self.reader()?, Reader::na);
        reader.labels = model.labels();
        Ok(reader)
    }
}
