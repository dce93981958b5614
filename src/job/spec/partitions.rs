//! Jobs on rows that lie in partitions.

use std::sync::Arc;

use super::Spec;
use crate::base::progress::Passes;
use crate::base::{Advice, Result, ensure, error};
use crate::criteria::Goal;
use crate::data::Design;
use crate::data::design::{Partitions, serve};
use crate::data::read::StoredTable;
use crate::estimators::MaximumLikelihood;
use crate::rows::{Source, answer};

/// These need rows beside each other, or all of them again and again.
const NEED_ALL_ROWS: [&str; 14] = [
    "sampling_weights",
    "cluster",
    "survey_strata",
    "fpc",
    "imputations",
    "hurdle",
    "forms",
    "effect_of",
    "stability",
    "validate",
    "replicates",
    "sample_size",
    "strata",
    "resampling",
];

impl Spec {
    /// Refuses the options that cannot work on sums.
    fn check_partitioned(&self, selects: bool) -> Result<()> {
        let is_given =
            |name: &&str| self.get(name).is_some_and(|value| !value.is_null() && value != false);
        let imputes = (self.text("missing") == Some("impute")).then_some("missing");
        if let Some(name) = NEED_ALL_ROWS.into_iter().find(is_given).or(imputes) {
            return Err(error!(
                Option,
                [Advice::option(name)],
                "with rows in partitions this option cannot work; gather the rows, or leave out"
            ));
        }
        ensure!(
            self.get("subset").is_none(),
            Option,
            [Advice::option("subset")],
            "filter the partitions themselves, and leave out"
        );
        ensure!(
            !selects || self.selector_of(self.glm(false)?)?.goal_in_use() != Goal::Cautious,
            Option,
            [Advice::value("goal", "explain"), Advice::value("goal", "predict")],
            "with rows in partitions, neither the goal `cautious` nor another criterion can work; use only"
        );
        Ok(())
    }

    pub(crate) fn source_of_partitions(
        &self,
        partitions: Arc<dyn Partitions>,
        selects: bool,
        passes: Arc<Passes>,
    ) -> Result<Source> {
        self.check_partitioned(selects)?;
        let (design, rows) = Design::of_partitions(
            partitions,
            (self.formula()?, &self.roles().imputing(false)),
            self.reader()?.settings(),
            passes,
        )?;
        Ok(match rows {
            Some(rows) => Source::Partitioned(design, rows.into()),
            None => Source::InMemory(design),
        })
    }

    /// What the partition of this `number`, from 0, replies to a message of `Partitions::ask`. The spec is
    /// that of the job.
    ///
    /// # Errors
    ///
    /// If a value in the table does not suit the model.
    #[doc(hidden)]
    pub fn reply(&self, table: StoredTable, number: usize, message: &[u8]) -> Result<Vec<u8>> {
        serve(
            table,
            number,
            message,
            (self.formula()?, &self.roles().imputing(false)),
            |rows, question| {
                let glm = self.glm(rows.design.is_binomial())?;
                let estimator =
                    self.estimators(None)?.pop().unwrap_or_else(|| MaximumLikelihood.into());
                answer(rows, &glm, &*estimator, question)
            },
        )
    }
}
