//! The columns that a job uses, for a file in which the others can be skipped.

use std::collections::BTreeSet;

use crate::base::Result;
use crate::data::Table;

#[derive(Debug, Clone, Default)]
#[cfg_attr(not(feature = "parquet"), allow(dead_code, reason = "text is read whole"))]
pub enum Wanted {
    #[default]
    All,
    /// The table must have each of these.
    Needed(BTreeSet<String>),
    /// It may lack some, as new rows lack a model's response.
    Useful(BTreeSet<String>),
}

#[cfg(feature = "parquet")]
impl Wanted {
    /// Their places among the columns of a table. One column at least tells how many rows there are.
    pub fn places_in(&self, table: &Table) -> Result<Vec<usize>> {
        use crate::data::formula::vocabulary::named_constant;

        let (Wanted::Needed(names) | Wanted::Useful(names)) = self else {
            return Ok((0..table.columns.len()).collect());
        };
        let needed = names.iter().filter(|_| matches!(self, Wanted::Needed(_)));
        for name in needed.filter(|name| named_constant(name).is_none()) {
            table.column(name)?;
        }
        let places = table.names().enumerate().filter(|found| names.contains(found.1));
        let places = Vec::from_iter(places.map(|found| found.0));
        Ok(if places.is_empty() { (0..table.columns.len().min(1)).collect() } else { places })
    }
}
