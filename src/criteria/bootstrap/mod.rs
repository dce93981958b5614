//! The bootstrap criteria. The default is that of Müller and Welsh (2009):
//!
//! ```text
//! score = σ² (fit + k·log(n)·p/n + prediction)
//! ```
//!
//! - *Fit* is the mean over the rows of a bounded loss, at the model's robust estimate β̂.
//! - The *penalty* is for the model's p coefficients.
//! - *Prediction* is the same mean loss at each resample's estimate β*, averaged over resamples.
//!
//! A resample has m < n rows, since with all n a useless term would cost too little. It is drawn
//! within strata of the full model's residuals, so that each has its share of outliers. The β* are
//! then shifted to have the mean β̂, which removes the bias of so small a sample. σ², the strata and
//! the resamples come from the model with every term, and are the same for all models.
//!
//! The default departs from the paper in three ways. Its loss is the capped deviance, and not the
//! Pearson residual. A resample takes one scoring step, and is not refitted. The safeguards may
//! multiply the penalty.
//!
//! Under a goal the estimator is maximum likelihood on the rows that triage kept, and the loss is
//! their deviance with no cap. The penalty is set so that, with what the prediction adds, a
//! coefficient costs what it does in BIC.
//!
//! This file has the options, `scorer` the steps above, `loss` the losses, and `safeguards` what
//! this project adds. The other criteria are [presets](Preset) that leave parts out.

mod limit;
mod loss;
mod predictions;
mod safeguards;
mod scorer;

pub use loss::Loss;
pub(crate) use predictions::LossScratch;
pub(crate) use scorer::remove_bias;

use super::{Criterion, Goal, Resampling, Scorer, Study};
use crate::base::error::{Result, ensure};
use crate::base::order::order;
use crate::engine::{Estimate, Units};
use crate::estimators::Triage;
use crate::resampling::{InBag, Resamples, check_draws, check_replicates};
use crate::subsets::{coefficient_cost, predictive_cost};
use crate::{Advice, Estimator, Glm, XWeights};
use loss::{PredictionLoss, ScaleRule};
use scorer::{BootstrapScorer, Draws};

/// The share of the rows in a resample, as in Müller and Welsh's simulations.
const SAMPLE_SHARE: f64 = 3.0 / 8.0;
/// Strata are merged down to this many so that each gets two draws.
const FEWEST_STRATA: usize = 3;

/// Under a goal, more rows than this are not resampled. The limit is then as good, and costs one
/// pass for each model instead of B.
const MOST_ROWS_DRAWN: usize = 5000;
/// Larger penalties all choose the smallest model, and would drown the other parts in rounding.
const LARGEST_PENALTY: f64 = 1e6;

/// A published criterion, as the values of the options that are not given.
#[derive(Debug, Clone, Copy, PartialEq)]
struct Preset {
    name: &'static str,
    /// The loss in a linear model. In the other families it is the deviance.
    linear_loss: Loss,
    /// With the default criterion's own loss, `Reweighted` takes its place.
    scale: ScaleRule,
    strata: usize,
    /// k. Without a penalty the fit is left out too, and the score is the prediction error alone.
    penalty: Option<f64>,
    adjusts_bias: bool,
    /// Whether a resample's estimate is judged only on the rows outside it.
    is_out_of_bag: bool,
}

impl Preset {
    const MULLER_WELSH: Preset = Preset {
        name: "bootstrap",
        linear_loss: Loss::Deviance,
        scale: ScaleRule::Estimator,
        strata: 8,
        penalty: Some(2.0),
        adjusts_bias: true,
        is_out_of_bag: false,
    };
    const PE: Preset = Preset {
        name: "pe",
        linear_loss: Loss::Bisquare,
        scale: ScaleRule::Estimator,
        strata: 1,
        penalty: None,
        adjusts_bias: false,
        is_out_of_bag: false,
    };
    const PPE: Preset = Preset { name: "ppe", penalty: Some(1.0), ..Preset::PE };
    const OUT_OF_BAG: Preset = Preset {
        name: "out-of-bag",
        linear_loss: Loss::Pearson,
        scale: ScaleRule::Mad,
        strata: 4,
        is_out_of_bag: true,
        ..Preset::PE
    };
}

/// The bootstrap estimate of a bounded prediction error. The default is the bias-adjusted
/// stratified criterion of Müller and Welsh (2009), with the deviance loss and the fast bootstrap.
///
/// ```
/// use robglm::criteria::{Bootstrap, Loss, Resampling};
///
/// let as_published = Bootstrap::default().loss(Loss::Pearson).resampling(Resampling::Refit);
/// ```
#[derive(Debug, Clone)]
#[must_use]
pub struct Bootstrap {
    preset: Preset,
    goal: Goal,
    loss: Option<Loss>,
    resampling: Resampling,
    replicates: usize,
    sample_size: Option<usize>,
    strata: Option<usize>,
    penalty: Option<f64>,
    safeguards: bool,
}

impl Default for Bootstrap {
    fn default() -> Self {
        Bootstrap {
            preset: Preset::MULLER_WELSH,
            goal: Goal::Cautious,
            loss: None,
            resampling: Resampling::Fast,
            replicates: 200,
            sample_size: None,
            strata: None,
            penalty: None,
            safeguards: true,
        }
    }
}

impl Bootstrap {
    /// `pe`: the prediction error alone (Salibian-Barrera and Van Aelst 2008, 9).
    pub fn pe() -> Self {
        Bootstrap { preset: Preset::PE, ..Self::default() }
    }

    /// `ppe`: the same with the fit and a penalty (their 10).
    pub fn ppe() -> Self {
        Bootstrap { preset: Preset::PPE, ..Self::default() }
    }

    /// `out-of-bag`: the prediction error on the rows outside each resample (Rabbi et al., 7).
    pub fn out_of_bag() -> Self {
        Bootstrap { preset: Preset::OUT_OF_BAG, ..Self::default() }
    }

    /// Sets the loss. `pe`, `ppe` and `out-of-bag` default to their paper's in a linear model.
    pub fn loss(self, loss: Loss) -> Self {
        Bootstrap { loss: Some(loss), ..self }
    }

    /// Sets how each resample is fitted.
    pub fn resampling(self, resampling: Resampling) -> Self {
        Bootstrap { resampling, ..self }
    }

    /// Sets the number of resamples B, which is 200 by default.
    pub fn replicates(self, replicates: usize) -> Self {
        Bootstrap { replicates, ..self }
    }

    /// Sets the rows m of a resample. The default is 3n/8, and at least twice the full model's size.
    pub fn sample_size(self, rows: usize) -> Self {
        Bootstrap { sample_size: Some(rows), ..self }
    }

    /// Sets the strata of residuals; 1 is the plain bootstrap. The default is 8, or 4 for
    /// `out-of-bag` and 1 for `pe` and `ppe`.
    pub fn strata(self, strata: usize) -> Self {
        Bootstrap { strata: Some(strata), ..self }
    }

    /// Sets k in the penalty k·log(n)·p/n. The default is 2, or 1 for `ppe`.
    pub fn penalty(self, k: f64) -> Self {
        Bootstrap { penalty: Some(k), ..self }
    }

    /// Turns off, or on, the rules that this project adds to the default criterion: the screen as
    /// default x-weights and, outside linear regression, leverage weights in the loss, a penalty
    /// that grows with the dispersion, and a negative binomial loss for overdispersed counts. They
    /// never apply with another loss, or to `pe`, `ppe` and `out-of-bag`.
    pub fn safeguards(self, safeguards: bool) -> Self {
        Bootstrap { safeguards, ..self }
    }

    /// Whether this is the default criterion with its own loss. The others are as published.
    fn has_default_loss(&self) -> bool {
        self.preset == Preset::MULLER_WELSH && self.loss.is_none_or(|loss| loss == Loss::Deviance)
    }

    fn has_safeguards(&self) -> bool {
        self.safeguards && self.has_default_loss() && !self.has_goal()
    }

    fn has_goal(&self) -> bool {
        self.goal != Goal::Cautious
    }

    fn prediction_loss(&self, study: &Study, full: &Estimate) -> PredictionLoss {
        let sample = study.sample();
        if self.has_goal() {
            return PredictionLoss::uncapped(study, full);
        }
        let is_linear = sample.glm.is_linear();
        let usual_loss = if is_linear { self.preset.linear_loss } else { Loss::Deviance };
        let scale = if self.has_default_loss() { ScaleRule::Reweighted } else { self.preset.scale };
        let mut loss = PredictionLoss::new(study, full, self.loss.unwrap_or(usual_loss), scale);
        if self.has_safeguards() && !is_linear {
            loss.apply_safeguards(sample, full);
        }
        loss
    }

    /// The resamples, and the number of strata that they were drawn in.
    pub(super) fn draw(&self, study: &Study, full: &Estimate) -> Result<(Resamples, usize)> {
        let sample = study.sample();
        let n = sample.row_count();
        let enough_to_fit = (2 * sample.column_count()).clamp(1, n);
        let usual_size = ((n as f64 * SAMPLE_SHARE).round() as usize).max(enough_to_fit);
        let size = self.sample_size.unwrap_or(if self.has_goal() { n } else { usual_size });
        let most_strata = (size / 2).max(FEWEST_STRATA).min(size);
        let strata = self.strata.unwrap_or(self.preset.strata.min(most_strata));
        let ranked = match strata {
            1 => (0..n).collect(),
            _ => order(&sample.map_rows(full, |row| rounded(row.residual))),
        };
        let resamples = Resamples::draw(&ranked, strata, size, self.replicates, study.seed())?;
        // A resample's own matrix would add to the cost of a coefficient where the rows are few.
        Ok((Resamples { shares_matrix: self.has_goal(), ..resamples }, strata))
    }

    /// Whether the prediction error is taken in the limit of many resamples, with none drawn.
    fn takes_limit(&self, study: &Study) -> Result<bool> {
        let sample = study.sample();
        let rows_are_groups = sample.counts.is_some()
            || sample.trials.is_some()
            || study.full.design.rows.clusters.is_some();
        if !self.has_goal() {
            return Ok(false);
        }
        if self.resampling != Resampling::Fast {
            ensure!(
                !rows_are_groups,
                Model,
                [Advice::value("resampling", "fast")],
                "under a goal, rows with weights, trials or clusters cannot be refitted on resamples; use"
            );
            return Ok(false);
        }
        // A resample would miss many levels of a large factor, and flatter it.
        let has_large_factor = !study.full.design.rows.survey.coded.is_empty();
        Ok(rows_are_groups || has_large_factor || sample.row_count() > MOST_ROWS_DRAWN)
    }

    /// What a coefficient adds to the sum of the losses: k·log(n). Under a goal the fit counts twice,
    /// and the prediction adds about n/m, so that this makes up twice the coefficient's cost.
    fn penalty_for(&self, study: &Study, n: f64, m: f64) -> Option<f64> {
        if self.has_goal() && self.penalty.is_none() {
            let design = &study.full.design;
            let terms = design.layout.terms.len();
            let cost = match self.goal {
                Goal::Predict => predictive_cost(terms),
                _ => coefficient_cost(Units::of(design).cluster_count().unwrap_or(n), terms),
            };
            return Some((2.0 * cost - n / m).max(0.0));
        }
        self.penalty.or(self.preset.penalty).map(|k| k * n.ln())
    }
}

/// Residuals that differ by rounding alone must rank alike on every processor and in any units.
fn rounded(residual: f64) -> f64 {
    // Adding zero turns −0 into 0.
    (residual * 1e6).round() + 0.0
}

impl Criterion for Bootstrap {
    fn name(&self) -> &str {
        self.preset.name
    }

    fn check(&self, _: &Glm, estimator: &dyn Estimator) -> Result<()> {
        if self.has_goal() {
            let goal = self.goal.name();
            ensure!(
                estimator.is_maximum_likelihood(),
                Option,
                [Advice::value("estimator", "triage"), Advice::value("estimator", "ml")],
                "the goal `{goal}` compares likelihoods, which `{}` does not maximise; use",
                estimator.name()
            );
            ensure!(
                self.has_default_loss(),
                Option,
                [Advice::option("loss")],
                "the goal `{goal}` compares deviances; leave out"
            );
        }
        if let Some(k) = self.penalty {
            ensure!(
                self.preset.penalty.is_some(),
                Option,
                "the criterion `{}` has no penalty; `bootstrap` and `ppe` have one",
                self.name()
            );
            ensure!(
                (0.0..=LARGEST_PENALTY).contains(&k),
                Option,
                "the penalty must be from 0 to {LARGEST_PENALTY:e}"
            );
        }
        ensure!(self.sample_size != Some(0), Option, "the sample size must be at least 1");
        ensure!(self.strata != Some(0), Option, "the strata must be at least 1");
        check_replicates(self.replicates)
    }

    fn prepare<'a>(&'a self, study: &'a Study) -> Result<Box<dyn Scorer + 'a>> {
        self.check(study.sample().glm, study.estimator())?;
        let full = study.require_full_fit()?;
        let sample = study.sample();
        let n = if self.has_goal() { sample.observations() } else { sample.size() };
        let (draws, m) = if self.takes_limit(study)? {
            (None, self.sample_size.map_or(n, |rows| rows as f64))
        } else {
            let (resamples, strata) = self.draw(study, full)?;
            let in_bag =
                self.preset.is_out_of_bag.then(|| InBag::new(&resamples, sample.row_count()));
            let m = resamples.size as f64;
            (Some(Draws { resamples, strata, in_bag }), m)
        };
        Ok(Box::new(BootstrapScorer {
            options: self,
            loss: self.prediction_loss(study, full),
            penalty: self.penalty_for(study, n, m),
            n,
            m,
            draws,
        }))
    }

    fn check_size(&self, rows: usize) -> Result<()> {
        let size = self.sample_size.unwrap_or((rows as f64 * SAMPLE_SHARE) as usize).min(rows);
        if self.has_goal() { Ok(()) } else { check_draws(rows, size, self.replicates) }
    }

    fn for_goal(&self, goal: Goal) -> Option<Box<dyn Criterion>> {
        (self.preset == Preset::MULLER_WELSH).then(|| Bootstrap { goal, ..self.clone() }.into())
    }

    fn takes_weights(&self) -> bool {
        self.has_goal()
    }

    fn default_estimator(&self) -> Option<Box<dyn Estimator>> {
        self.has_goal().then(|| Triage::default().into())
    }

    /// Maximum likelihood is left classical, and `mm` resists leverage by itself.
    fn default_x_weights(&self, estimator: &dyn Estimator) -> XWeights {
        let needs_screen = !estimator.is_maximum_likelihood() && estimator.bounded_loss().is_none();
        if self.has_safeguards() && needs_screen { XWeights::Screen } else { XWeights::None }
    }
}
