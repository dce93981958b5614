//! The robust .632 bootstrap (Khan, Van Aelst and Zamar 2010, 18–20).

use super::score::Parts;
use super::{Candidate, Criterion, Resampling, Score, Scorer, Study};
use crate::base::{Result, Settings, ensure};
use crate::engine::{Estimator, Sample};
use crate::glm::Glm;
use crate::resampling::{InBag, Resamples, Trimming, check_draws, check_replicates};

/// The chance that a row is in a resample of all n.
const IN_BAG: f64 = 0.632;
/// The Monte Carlo error is the jackknife's over this many groups of resamples.
const GROUPS: usize = 25;

/// `632`: a blend of the trimmed deviance of the fit with that of the predictions. Each row's
/// deviance is first averaged over the resamples that lack it, and the rows are then trimmed once.
/// Each model has its own fit, so no full model is needed.
#[derive(Debug, Clone)]
#[must_use]
pub struct Bootstrap632 {
    replicates: usize,
    resampling: Resampling,
    trim: f64,
}

impl Default for Bootstrap632 {
    fn default() -> Self {
        Bootstrap632 { replicates: 250, resampling: Resampling::Fast, trim: 0.1 }
    }
}

impl Bootstrap632 {
    /// Sets the number of resamples, 250 by default.
    pub fn replicates(self, replicates: usize) -> Self {
        Bootstrap632 { replicates, ..self }
    }

    /// Sets how each resample is fitted.
    pub fn resampling(self, resampling: Resampling) -> Self {
        Bootstrap632 { resampling, ..self }
    }

    /// Sets the share of the largest losses left out, 0.1 by default.
    pub fn trim(self, trim: f64) -> Self {
        Bootstrap632 { trim, ..self }
    }
}

impl Criterion for Bootstrap632 {
    fn name(&self) -> &str {
        "632"
    }

    fn check(&self, _: &Glm, _: &dyn Estimator) -> Result<()> {
        Trimming::new(self.trim)?;
        check_replicates(self.replicates)
    }

    fn check_size(&self, rows: usize) -> Result<()> {
        check_draws(rows, rows, self.replicates)
    }

    fn needs_full_fit(&self) -> bool {
        false
    }

    fn prepare<'a>(&'a self, study: &'a Study) -> Result<Box<dyn Scorer + 'a>> {
        let n = study.sample().row_count();
        let trimming = Trimming::new(self.trim)?;
        let resamples =
            Resamples::draw(&(0..n).collect::<Vec<_>>(), 1, n, self.replicates, study.seed())?;
        Ok(Box::new(Prepared {
            options: self,
            in_bag: InBag::new(&resamples, n),
            resamples,
            trimming,
        }))
    }
}

struct Prepared<'a> {
    options: &'a Bootstrap632,
    resamples: Resamples,
    in_bag: InBag,
    trimming: Trimming,
}

/// For each row, its total loss under the resamples that lack it, and their number.
#[derive(Clone)]
struct Outside(Vec<(f64, f64)>);

impl Outside {
    fn new(rows: usize) -> Self {
        Outside(vec![(0.0, 0.0); rows])
    }

    fn add(&mut self, row: usize, loss: f64) {
        self.0[row].0 += loss;
        self.0[row].1 += 1.0;
    }

    /// The trimmed mean of the rows' mean losses, without some of the resamples.
    fn trimmed_without(&self, some: &Outside, sample: &Sample, trimming: Trimming) -> f64 {
        let rows = self.0.iter().zip(&some.0).enumerate().filter(|(_, (all, own))| all.1 > own.1);
        let losses = rows.map(|(row, (all, own))| (row, (all.0 - own.0) / (all.1 - own.1)));
        trimming.mean_of_rows(sample, losses)
    }
}

impl Scorer for Prepared<'_> {
    fn score(&self, candidate: &mut Candidate<'_>) -> Result<Score> {
        let sample = candidate.sample();
        let study = candidate.study();

        let n = sample.y.len();
        ensure!(
            sample.x.width() as f64 <= IN_BAG * n as f64,
            Model,
            "a resample has fewer distinct rows than coefficients"
        );
        let fit = candidate.own_fit()?;

        let dispersion = study.full_fit().unwrap_or(&fit).dispersion;
        let failed = candidate.resample(&fit, &self.resamples, self.options.resampling);
        let apparent = self.trimming.deviance(
            &sample,
            dispersion,
            &sample.linear_predictor(&fit.coefficients),
        );
        let groups = GROUPS.min(self.options.replicates);
        let mut outside = vec![Outside::new(n); groups + 1];
        for replicate in (0..self.options.replicates).take_while(|_| !sample.is_cancelled()) {
            let moves = fit.coefficients.iter().zip(&candidate.workspace.replicates.moves);
            let coefficients: Vec<f64> =
                moves.map(|(fitted, moves)| fitted + moves[replicate]).collect();
            let eta = sample.linear_predictor(&coefficients);
            for row in (0..n).filter(|&row| !self.in_bag.holds(replicate, row)) {
                let loss =
                    sample.glm.deviance(sample.y[row], sample.trials_of(row), dispersion, eta[row]);
                outside[replicate % groups].add(row, loss);
                outside[groups].add(row, loss);
            }
        }
        let without = |group: &Outside| {
            let loss = outside[groups].trimmed_without(group, &sample, self.trimming);
            // A resample of a handful of rows may hold them all.
            IN_BAG * if loss.is_nan() { apparent } else { loss }
        };
        let prediction = without(&Outside::new(n));
        let pseudo_value =
            |group: &Outside| prediction + (groups - 1) as f64 * (prediction - without(group));
        let replicates: Vec<f64> = outside[..groups].iter().map(pseudo_value).collect();
        let parts = Parts {
            fit: Some((1.0 - IN_BAG) * apparent),
            penalty: None,
            prediction: Some(prediction),
        };
        Ok(Score { failed, unit: study.unit(), ..Score::of(parts) }.with_replicates(&replicates))
    }

    fn settings(&self, settings: &mut Settings) {
        settings.set("replicates", self.options.replicates);
        settings.set("resampling", self.options.resampling.name());
        settings.set("trim", self.options.trim);
    }
}
