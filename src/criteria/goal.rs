//! What a selection is for.

/// What a selection is for. See [`Selector::goal`](crate::Selector::goal).
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Goal {
    /// Few false terms, by the papers' bounded loss. It misses weak effects more often than BIC.
    Cautious,
    /// The terms that are really there: what BIC would choose if no row were damaged.
    #[default]
    Explain,
    /// The best predictions: an average of shrunken models, which [`Selection::model`](crate::Selection::model) gives.
    Predict,
}

impl Goal {
    /// The name on the command line and in results.
    pub fn name(self) -> &'static str {
        match self {
            Goal::Cautious => "cautious",
            Goal::Explain => "explain",
            Goal::Predict => "predict",
        }
    }
}
