//! The options of the bootstrap criteria, and the resamples and the loss that follow from them.

use super::loss::{Loss, PredictionLoss, ScaleRule};
use crate::base::order::order;
use crate::base::{Advice, Result, Settings, ensure};
use crate::criteria::study::Study;
use crate::engine::Estimate;
use crate::glm::Glm;
use crate::resampling::{Resamples, Resampling, check_replicates};

/// The share of the rows in a resample, as in Müller and Welsh's simulations.
pub(super) const SAMPLE_SHARE: f64 = 3.0 / 8.0;
/// Strata are merged down to this many so that each gets two draws.
const FEWEST_STRATA: usize = 3;

/// Four times the paper's B, which halves its Monte Carlo error.
const REPLICATES: usize = 200;
/// Larger penalties all choose the smallest model, and would drown the other parts in rounding.
const LARGEST_PENALTY: f64 = 1e6;

/// A published criterion, as the values of the options that are not given.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) struct Preset {
    pub name: &'static str,
    /// The loss in a linear model. In the other families it is the deviance.
    linear_loss: Loss,
    /// With the default criterion's own loss, `Reweighted` takes its place.
    scale: ScaleRule,
    strata: usize,
    /// k. Without a penalty the fit is left out too, and the score is the prediction error alone.
    pub penalty: Option<f64>,
    pub adjusts_bias: bool,
    /// Whether a resample's estimate is judged only on the rows outside it.
    pub is_out_of_bag: bool,
}

impl Preset {
    pub const MULLER_WELSH: Preset = Preset {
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
    pub(super) preset: Preset,
    loss: Option<Loss>,
    pub(super) loss_cap: Option<f64>,
    pub(super) resampling: Resampling,
    replicates: Option<usize>,
    pub(super) sample_size: Option<usize>,
    strata: Option<usize>,
    pub(super) penalty: Option<f64>,
    safeguards: bool,
}

impl Default for Bootstrap {
    fn default() -> Self {
        Bootstrap {
            preset: Preset::MULLER_WELSH,
            loss: None,
            loss_cap: None,
            resampling: Resampling::Fast,
            replicates: None,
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

    /// Sets b, the standardised error at which the deviance or the Pearson loss stops rising. It is 2 by
    /// default, so that a row's loss is at most 4.
    pub fn loss_cap(self, b: f64) -> Self {
        Bootstrap { loss_cap: Some(b), ..self }
    }

    /// Sets how each resample is fitted.
    pub fn resampling(self, resampling: Resampling) -> Self {
        Bootstrap { resampling, ..self }
    }

    /// Sets the number of resamples B, which is 200 by default.
    pub fn replicates(self, replicates: usize) -> Self {
        Bootstrap { replicates: Some(replicates), ..self }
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
    pub(super) fn has_default_loss(&self) -> bool {
        self.preset == Preset::MULLER_WELSH && self.loss.is_none_or(|loss| loss == Loss::Deviance)
    }

    pub(super) fn has_safeguards(&self) -> bool {
        self.safeguards && self.has_default_loss()
    }

    fn loss_for(&self, glm: &Glm) -> Loss {
        self.loss.unwrap_or(if glm.is_linear() { self.preset.linear_loss } else { Loss::Deviance })
    }

    pub(super) fn check_cap(&self, glm: &Glm) -> Result<()> {
        ensure!(
            self.loss_cap.is_none() || self.loss_for(glm) != Loss::Bisquare,
            Model,
            [Advice::value("loss", "pearson")],
            "the bisquare loss has no cap to set; use"
        );
        Ok(())
    }

    pub(super) fn prediction_loss(&self, study: &Study, full: &Estimate) -> PredictionLoss {
        let sample = study.sample();
        let is_linear = sample.glm.is_linear();
        let scale = if self.has_default_loss() { ScaleRule::Reweighted } else { self.preset.scale };
        let mut loss =
            PredictionLoss::new(study, full, self.loss_for(sample.glm), scale, self.loss_cap);
        if self.has_safeguards() && !is_linear {
            loss.apply_safeguards(sample, full);
        }
        loss
    }

    /// The resamples, and the number of strata that they were drawn in.
    pub(in crate::criteria) fn draw(
        &self,
        study: &Study,
        full: &Estimate,
    ) -> Result<(Resamples, usize)> {
        let sample = study.sample();
        let n = sample.row_count();
        let enough_to_fit = (2 * sample.column_count()).clamp(1, n);
        let usual_size = ((n as f64 * SAMPLE_SHARE).round() as usize).max(enough_to_fit);
        let size = self.sample_size.unwrap_or(usual_size);
        let most_strata = (size / 2).max(FEWEST_STRATA).min(size);
        let strata = self.strata.unwrap_or(self.preset.strata.min(most_strata));
        let ranked = match strata {
            1 => (0..n).collect(),
            _ => order(&sample.map_rows(full, |row| rounded(row.residual))),
        };
        Ok((Resamples::draw(&ranked, strata, size, self.replicate_count(), study.seed())?, strata))
    }

    pub(super) fn replicate_count(&self) -> usize {
        self.replicates.unwrap_or(REPLICATES)
    }

    /// Whether any option that only drawn resamples have was given.
    pub(super) fn asks_for_draws(&self) -> bool {
        self.replicates.or(self.sample_size).or(self.strata).is_some()
            || self.resampling != Resampling::Fast
    }

    /// Records the options as they were given.
    pub(super) fn record_given(&self, settings: &mut Settings) {
        settings.set("loss", self.loss.unwrap_or(Loss::Deviance).name());
        settings.set("resampling", self.resampling.name());
        settings.set("replicates", self.replicates);
        settings.set("sample_size", self.sample_size);
        settings.set("strata", self.strata);
        settings.set("penalty", self.penalty);
    }

    pub(super) fn check_options(&self) -> Result<()> {
        if let Some(k) = self.penalty {
            ensure!(
                self.preset.penalty.is_some(),
                Option,
                "the criterion `{}` has no penalty; `bootstrap` and `ppe` have one",
                self.preset.name
            );
            ensure!(
                (0.0..=LARGEST_PENALTY).contains(&k),
                Option,
                "the penalty must be from 0 to {LARGEST_PENALTY:e}"
            );
        }
        let is_cap_sound = self.loss_cap.is_none_or(|b| b > 0.0 && b <= LARGEST_PENALTY);
        ensure!(
            is_cap_sound,
            Option,
            "the loss cap must be above 0 and at most {LARGEST_PENALTY:e}"
        );
        ensure!(self.sample_size != Some(0), Option, "the sample size must be at least 1");
        ensure!(self.strata != Some(0), Option, "the strata must be at least 1");
        check_replicates(self.replicate_count())
    }
}

/// Residuals that differ by rounding alone must rank alike on every processor and in any units.
fn rounded(residual: f64) -> f64 {
    // Adding zero turns −0 into 0.
    (residual * 1e6).round() + 0.0
}
