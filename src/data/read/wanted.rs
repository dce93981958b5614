//! The columns that a job uses, for a file in which the others can be skipped.

use std::collections::BTreeSet;

#[derive(Debug, Clone, Default)]

pub enum Wanted {
    #[default]
    All,
    /// The table must have each of these.
    Needed(BTreeSet<String>),
    /// It may lack some, as new rows lack a model's response.
    Useful(BTreeSet<String>),
}

impl Wanted {
    pub fn includes(&self, name: &str) -> bool {
        match self {
            Wanted::All => true,
            Wanted::Needed(names) | Wanted::Useful(names) => names.contains(name),
        }
    }

    /// Their places among the columns of a table. One column at least tells how many rows there are.
    #[cfg(feature = "parquet")]
    pub fn places_in(&self, table: &crate::data::Table) -> crate::base::Result<Vec<usize>> {
        use crate::data::formula::vocabulary::named_constant;

        if let Wanted::Needed(names) = self {
            for name in names.iter().filter(|name| named_constant(name).is_none()) {
                table.column(name)?;
            }
        }
        let places = table.names().enumerate().filter(|found| self.includes(found.1));
        let places = Vec::from_iter(places.map(|found| found.0));
        Ok(if places.is_empty() { (0..table.columns.len().min(1)).collect() } else { places })
    }
}
