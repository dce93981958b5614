//! What a hurdle needs of its parts, which are fits or selections.

use serde::Serialize;

use crate::base::text::CsvTable;
use crate::base::{Advice, Settings, Warning};
use crate::fit::Fit;
use crate::model::Model;
use crate::selection::Selection;

/// Nothing outside the crate can name it, so it may grow.
pub trait PartResult: Serialize {
    fn fit(&self) -> &Fit;
    fn model(&self) -> Model;
    fn settings(&self) -> Settings;
    fn warnings(&self) -> &[Warning];
    fn answer(&self) -> String;
    fn details(&self) -> String;
    fn csv_table(&self) -> CsvTable<'_>;
    fn spelled(self, spelling: &dyn Fn(&Advice) -> String) -> Self;
}

/// The two types have methods of the same names.
macro_rules! part {
    ($result:ty, $fit:path) => {
        impl PartResult for $result {
            fn fit(&self) -> &Fit {
                $fit(self)
            }
            fn model(&self) -> Model {
                self.model()
            }
            fn settings(&self) -> Settings {
                self.settings().clone()
            }
            fn warnings(&self) -> &[Warning] {
                self.warnings()
            }
            fn answer(&self) -> String {
                self.answer()
            }
            fn details(&self) -> String {
                self.details()
            }
            fn csv_table(&self) -> CsvTable<'_> {
                self.csv_table()
            }
            fn spelled(self, spelling: &dyn Fn(&Advice) -> String) -> Self {
                self.spelled(spelling)
            }
        }
    };
}

part!(Fit, std::convert::identity);
part!(Selection, Selection::best);
