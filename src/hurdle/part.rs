//! What a hurdle needs of its parts, which are fits or selections.

use std::io::{self, Write};

use serde::Serialize;

use crate::base::{Advice, Settings, Warning};
use crate::fit::Fit;
use crate::model::Model;
use crate::selection::Selection;

/// Nothing outside the crate can name it, so it may grow.
pub trait Part: Serialize {
    fn fit(&self) -> &Fit;
    fn model(&self) -> Model;
    fn settings(&self) -> Settings;
    fn warnings(&self) -> &[Warning];
    /// The answer, and the details.
    fn texts(&self) -> [String; 2];
    fn write_csv(&self, out: &mut dyn Write) -> io::Result<()>;
    fn spelled(self, spelling: &dyn Fn(&Advice) -> String) -> Self;
}

/// The two types have methods of the same names.
macro_rules! part {
    ($result:ty, $fit:path) => {
        impl Part for $result {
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
            fn texts(&self) -> [String; 2] {
                [self.answer(), self.details()]
            }
            fn write_csv(&self, out: &mut dyn Write) -> io::Result<()> {
                self.write_csv(out)
            }
            fn spelled(self, spelling: &dyn Fn(&Advice) -> String) -> Self {
                self.spelled(spelling)
            }
        }
    };
}

part!(Fit, std::convert::identity);
part!(Selection, Selection::best);
