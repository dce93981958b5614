//! Ways to move among the models, and the trait for adding one.

mod bounds;
mod exact;
mod forecast;
mod guided;
mod space;
mod swap;
#[cfg(test)]
mod tests;

use std::fmt::Debug;

use crate::base::Result;

pub use exact::Exact;
pub use space::Space;
pub(crate) use space::{Hierarchy, Proof, Rules};
pub use swap::Swap;
pub(crate) use swap::SwapFrom;

/// A way to choose which models are scored. A model is the rising indices of its terms. The best of
/// all that were scored is selected, wherever the search ends.
pub trait Search: Debug + Send + Sync + 'static {
    /// The name shown in results.
    fn name(&self) -> &str;

    /// Refuses a search of this space before any work is done. No model can be scored yet.
    fn check(&self, _space: &Space<'_>) -> Result<()> {
        Ok(())
    }

    /// Scores models through [`Space::score`].
    fn run(&self, space: &mut Space<'_>) -> Result<()>;
}

impl<S: Search> From<S> for Box<dyn Search> {
    fn from(search: S) -> Self {
        Box::new(search)
    }
}

/// Every model.
#[derive(Debug, Clone, Copy, Default)]
pub struct Exhaustive;

/// From the largest model down to the smallest, dropping the term whose loss costs least.
#[derive(Debug, Clone, Copy, Default)]
pub struct Backward;

/// From the smallest model up to the largest, adding the term that helps most.
#[derive(Debug, Clone, Copy, Default)]
pub struct Forward;

/// From the smallest model, adding or dropping a term for as long as that lowers the score.
#[derive(Debug, Clone, Copy, Default)]
pub struct Stepwise;

/// Moves to the best of each model's neighbours until there is none, or no better one if `downhill`.
fn walk(
    space: &mut Space,
    mut model: Vec<usize>,
    downhill: bool,
    neighbours: impl Fn(&Space, &[usize]) -> Vec<Vec<usize>>,
) -> Result<()> {
    let mut score = space.score(std::slice::from_ref(&model))?[0];
    loop {
        let next = neighbours(space, &model);
        let best = space.score(&next)?.into_iter().zip(next).min_by(|a, b| a.0.total_cmp(&b.0));
        match best {
            // Models too large to fit may lie above smaller ones that can be, but never below.
            Some(best)
                if best.0 < score
                    || (!downhill && (best.0.is_finite() || best.1.len() < model.len())) =>
            {
                (score, model) = best
            }
            _ => return Ok(()),
        }
    }
}

impl Search for Exhaustive {
    fn name(&self) -> &str {
        "exhaustive"
    }

    fn check(&self, space: &Space<'_>) -> Result<()> {
        space.all_models().map(drop)
    }

    fn run(&self, space: &mut Space<'_>) -> Result<()> {
        space.score(&space.all_models()?)?;
        space.proof = Proof::All;
        Ok(())
    }
}

impl Search for Backward {
    fn name(&self) -> &str {
        "backward"
    }

    fn run(&self, space: &mut Space<'_>) -> Result<()> {
        walk(space, (0..space.term_count()).collect(), false, |space, model| space.removals(model))
    }
}

impl Search for Forward {
    fn name(&self) -> &str {
        "forward"
    }

    fn run(&self, space: &mut Space<'_>) -> Result<()> {
        walk(space, space.smallest(), false, |space, model| space.additions(model))
    }
}

impl Search for Stepwise {
    fn name(&self) -> &str {
        "stepwise"
    }

    fn run(&self, space: &mut Space<'_>) -> Result<()> {
        walk(space, space.smallest(), true, |space, model| {
            [space.removals(model), space.additions(model)].concat()
        })
    }
}

/// Just the models that the user named.
#[derive(Debug)]
pub(crate) struct Named(pub Vec<Vec<usize>>);

impl Search for Named {
    fn name(&self) -> &str {
        "named"
    }

    fn run(&self, space: &mut Space<'_>) -> Result<()> {
        space.score(&self.0).map(drop)
    }
}
