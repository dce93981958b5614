//! The bootstrap criteria: σ²(M1 + δp/n + M2) and its parts.

use super::{Candidate, Criterion, Loss, Resampling, Score, Scorer, Study, mean};
use crate::error::{Result, ensure};
use crate::linalg::{Cholesky, Columns, dot, weighted_sums};
use crate::numeric::order;
use crate::resampling::{InBag, Resamples, ScaleRule, Yardstick};
use crate::{Estimator, Settings, XWeights};

/// The share of the rows in a resample, as in Müller and Welsh's simulations.
const SAMPLE_SHARE: f64 = 3.0 / 8.0;
/// Strata are merged down to this many so that each gets two draws.
const FEWEST_STRATA: usize = 3;

#[derive(Debug, Clone, Copy, PartialEq)]
enum Variant {
    MullerWelsh,
    Pe,
    Ppe,
    OutOfBag,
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
    variant: Variant,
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
            variant: Variant::MullerWelsh,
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
        Bootstrap { variant: Variant::Pe, ..Self::default() }
    }

    /// `ppe`: the same with the fit and a penalty (their 10).
    pub fn ppe() -> Self {
        Bootstrap { variant: Variant::Ppe, ..Self::default() }
    }

    /// `out-of-bag`: the prediction error on the rows outside each resample (Rabbi et al., 7).
    pub fn out_of_bag() -> Self {
        Bootstrap { variant: Variant::OutOfBag, ..Self::default() }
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

    fn has_default_loss(&self) -> bool {
        self.variant == Variant::MullerWelsh && self.loss.is_none_or(|loss| loss == Loss::Deviance)
    }

    fn prepared(&self, study: &Study) -> Result<Prepared> {
        let (sample, full) = (study.sample(), study.require_full_fit()?);
        let (n, p, linear) = (sample.y.len(), sample.x.width(), sample.glm.is_linear());
        let (papers_loss, rule, strata, penalty) = match self.variant {
            _ if self.has_default_loss() => (Loss::Deviance, ScaleRule::Reweighted, 8, Some(2.0)),
            Variant::MullerWelsh => (Loss::Deviance, ScaleRule::Estimator, 8, Some(2.0)),
            Variant::Pe => (Loss::Bisquare, ScaleRule::Estimator, 1, None),
            Variant::Ppe => (Loss::Bisquare, ScaleRule::Estimator, 1, Some(1.0)),
            Variant::OutOfBag => (Loss::Pearson, ScaleRule::Mad, 4, None),
        };
        ensure!(
            penalty.is_some() || self.penalty.is_none(),
            Option,
            "the criterion `{}` has no penalty; `bootstrap` and `ppe` have one",
            self.name()
        );
        let penalty = self.penalty.or(penalty);
        ensure!(
            penalty.is_none_or(|k| (0.0..=1e6).contains(&k)),
            Option,
            "the penalty must be from 0 to 1e6"
        );
        let loss = self.loss.unwrap_or(if linear { papers_loss } else { Loss::Deviance });
        let size = self
            .sample_size
            .unwrap_or(((n as f64 * SAMPLE_SHARE).round() as usize).max(n.min(2 * p)).max(1));
        let strata = self.strata.unwrap_or(strata.min((size / 2).max(FEWEST_STRATA)).min(size));
        let ranked = if strata > 1 {
            order(&sample.map_rows(full, |row| rounded(row.residual)))
        } else {
            (0..n).collect()
        };
        let resamples = Resamples::draw(&ranked, strata, size, self.replicates, study.seed())?;
        let (mut yardstick, safeguards) =
            (Yardstick::new(study, full, loss, rule), self.safeguards && self.has_default_loss());
        if safeguards && !linear {
            yardstick.guard(sample, full);
        }
        Ok(Prepared {
            safeguards,
            adjusts_bias: self.variant == Variant::MullerWelsh,
            in_bag: (self.variant == Variant::OutOfBag).then(|| InBag::new(&resamples, n)),
            yardstick,
            resampling: self.resampling,
            resamples,
            loss,
            strata,
            penalty,
        })
    }
}

/// Residuals that differ by rounding alone must rank alike on every processor and in any units.
fn rounded(residual: f64) -> f64 {
    (residual * 1e6).round() + 0.0
}

impl Criterion for Bootstrap {
    fn name(&self) -> &str {
        match self.variant {
            Variant::MullerWelsh => "bootstrap",
            Variant::Pe => "pe",
            Variant::Ppe => "ppe",
            Variant::OutOfBag => "out-of-bag",
        }
    }

    fn prepare<'a>(&'a self, study: &'a Study) -> Result<Box<dyn Scorer + 'a>> {
        Ok(Box::new(self.prepared(study)?))
    }

    /// Maximum likelihood is left classical, and `mm` resists leverage by itself.
    fn default_x_weights(&self, estimator: &dyn Estimator) -> XWeights {
        if self.safeguards
            && self.has_default_loss()
            && !estimator.is_maximum_likelihood()
            && estimator.as_a::<crate::estimators::Mm>().is_none()
        {
            XWeights::Screen
        } else {
            XWeights::None
        }
    }
}

struct Prepared {
    safeguards: bool,
    resamples: Resamples,
    yardstick: Yardstick,
    in_bag: Option<InBag>,
    adjusts_bias: bool,
    resampling: Resampling,
    loss: Loss,
    strata: usize,
    penalty: Option<f64>,
}

/// Takes out of the losses their part that is linear in the centred moves. The bias adjustment
/// cancels that part in the mean, so it is no Monte Carlo error.
fn remove_linear_part(losses: &mut [f64], moves: &[Vec<f64>]) {
    let (count, p) = (losses.len(), moves.len());
    if count <= 2 * (p + 1) {
        return;
    }
    let (all, centre) = ((0..p).collect::<Vec<_>>(), mean(losses));
    losses.iter_mut().for_each(|loss| *loss -= centre);
    let mut slopes: Vec<f64> = moves.iter().map(|moves| dot(moves, losses)).collect();
    Cholesky::of(&weighted_sums(Columns::new(moves, &all, count), |_| 1.0).0, p).solve(&mut slopes);
    for (moves, slope) in moves.iter().zip(slopes).filter(|(_, slope)| slope.is_finite()) {
        losses.iter_mut().zip(moves).for_each(|(loss, step)| *loss -= slope * step);
    }
    let inflation = ((count - 1) as f64 / (count - 1 - p) as f64).sqrt();
    losses.iter_mut().for_each(|loss| *loss *= inflation);
}

impl Scorer for Prepared {
    fn score(&self, candidate: &mut Candidate<'_>) -> Result<Score> {
        let fit = candidate.fit()?;
        let (sample, estimator, count) =
            (candidate.sample(), candidate.estimator(), self.resamples.each.len());
        let work = &mut *candidate.workspace;
        let setbacks = work.replicates.estimate(
            &mut work.solver,
            &sample,
            estimator,
            &fit,
            &self.resamples,
            self.resampling,
        );
        let moves = &mut work.replicates.moves;
        if self.adjusts_bias {
            for moves in moves.iter_mut() {
                let bias = mean(moves);
                moves.iter_mut().for_each(|step| *step -= bias);
            }
        }
        let unit = self.yardstick.variance;
        let losses = self.yardstick.mean_losses(
            &sample,
            &fit.coefficients,
            (moves, count),
            self.in_bag.as_ref(),
            &mut work.losses,
        );
        let (own, mut replicates) = (unit * losses[count], losses[..count].to_vec());
        let prediction = unit * mean(&replicates);
        if self.adjusts_bias {
            remove_linear_part(&mut replicates, moves);
        }
        let n = sample.y.len() as f64;
        let parts = [
            self.penalty.map(|_| own),
            self.penalty.map(|k| {
                unit * self.yardstick.penalty_factor * k * n.ln() * sample.x.width() as f64 / n
            }),
            Some(prediction),
        ];
        let centre = mean(&replicates);
        let deviations = replicates.iter().map(|loss| (loss - centre) as f32).collect();
        Ok(Score { value: parts.iter().flatten().sum(), parts, unit, deviations, setbacks })
    }

    fn settings(&self, settings: &mut Settings) {
        settings.set("loss", self.loss.name());
        settings.set("resampling", self.resampling.name());
        settings.set("replicates", self.resamples.each.len());
        settings.set("sample_size", self.resamples.size);
        settings.set("strata", self.strata);
        if let Some(k) = self.penalty {
            settings.set("penalty", k);
        }
        settings.set("safeguards", self.safeguards);
        settings.set("penalty_factor", self.yardstick.penalty_factor);
        settings.set("loss_family", self.yardstick.glm.family().name());
        settings.set("sigma", self.yardstick.variance.sqrt());
    }
}
