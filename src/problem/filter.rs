//! Which rows count, and for how much: by x-weights, or by triage.

use std::sync::Arc;

use crate::base::{Advice, Result, ensure};
use crate::engine::Estimator;
use crate::triage::{TriageOptions, TriageResult};
use crate::x_weights::XWeights;

/// What is to be done to the rows before any model is fitted.
#[derive(Clone, Copy, PartialEq)]
pub enum RowFilter {
    XWeights(XWeights),
    Triage,
}

impl RowFilter {
    /// The one that goes with an estimator. Triage weighs the rows itself, and a penalty takes no weights.
    pub fn of(estimator: &dyn Estimator, x_weights: XWeights) -> Result<Self> {
        let is_triage = estimator.uses_triage();
        ensure!(
            !is_triage || x_weights == XWeights::None,
            Option,
            [Advice::option("x_weights")],
            "triage decides by itself which remote rows count; leave out"
        );
        ensure!(
            estimator.is_sum_over_rows() || x_weights == XWeights::None,
            Option,
            [Advice::option("x_weights")],
            "the estimator `{}` takes no x-weights; leave out",
            estimator.name()
        );
        Ok(if is_triage { RowFilter::Triage } else { RowFilter::XWeights(x_weights) })
    }
}

/// What has been done to them. Every model of a selection shares it.
#[derive(Clone)]
pub enum Filtered {
    /// The weights are `None` if all are 1.
    XWeights(XWeights, Option<Arc<[f64]>>),
    Triage {
        options: TriageOptions,
        result: Arc<TriageResult>,
        /// 0 for a row that is set aside and 1 for the others. `None` if the design has no such row.
        is_kept: Option<Arc<[f64]>>,
    },
}

impl Filtered {
    /// What multiplies each row's score, unless that is always 1.
    pub fn weights(&self) -> Option<&[f64]> {
        let (Filtered::XWeights(_, weights) | Filtered::Triage { is_kept: weights, .. }) = self;
        weights.as_deref()
    }

    pub fn x_weights(&self) -> XWeights {
        if let Filtered::XWeights(kind, _) = self { *kind } else { XWeights::None }
    }

    /// The same for a design of other rows.
    pub fn with_weights(&self, new: Option<Arc<[f64]>>) -> Self {
        let mut filter = self.clone();
        let (Filtered::XWeights(_, weights) | Filtered::Triage { is_kept: weights, .. }) =
            &mut filter;
        *weights = new;
        filter
    }

    /// The same for a design of these rows.
    pub(super) fn picked(&self, rows: &[usize]) -> Self {
        self.with_weights(
            self.weights().map(|weights| rows.iter().map(|&row| weights[row]).collect()),
        )
    }

    /// The same kind of filter, as if it had found nothing.
    pub(super) fn keeping_all(&self) -> Self {
        match self {
            Filtered::XWeights(kind, _) => Filtered::XWeights(*kind, None),
            Filtered::Triage { options, .. } => {
                Filtered::Triage { options: options.clone(), result: Arc::default(), is_kept: None }
            }
        }
    }
}
