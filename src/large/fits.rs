//! Fits of all rows, from their sums. The sample gives each a close start.

use std::sync::{Mutex, PoisonError, mpsc};

use robglm_families::Dispersion;
use serde::{Deserialize, Serialize};

use super::Large;
use super::questions::Question;
use super::sums::{Sizes, Summand, Sums};
use crate::base::{Result, ensure, error};
use crate::engine::{
    Effort, Ending, Estimate, NormalEquations, Sample, Solver, Weighting, separated_rows,
};
use crate::glm::Glm;
use crate::linalg::dot;
use crate::subsets::{Quadratic, coefficients_on};

/// The step in the logarithm of a shape, for the slope and the curvature of the likelihood.
const SHAPE_STEP: f64 = 0.01;
/// A shape has settled when its next step would gain less than this much deviance.
const SETTLED: f64 = 0.01;
const SHAPE_ROUNDS: usize = 8;

/// Which rows are summed, and in which family.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub struct View {
    /// Whether it is the overdispersed form of the user's.
    pub is_wider: bool,
    /// Whether the rows set aside count too.
    pub has_all_rows: bool,
}

impl View {
    pub fn family(self, glm: &Glm) -> Glm {
        glm.overdispersed().filter(|_| self.is_wider).unwrap_or_else(|| glm.clone())
    }
}

/// Gives the slope of a penalty in the coefficients.
type PenaltyScore<'a> = dyn Fn(&Estimate) -> Vec<f64> + Sync + 'a;

/// The rows as one fit sees them.
pub struct Viewed<'a> {
    large: &'a Large,
    view: View,
    pub glm: Glm,
    pub sizes: Sizes,
    /// For the stand-in's rows.
    x_weights: Vec<f64>,
    /// Gives nothing once the passes have failed.
    pass: &'a (dyn Fn(Summand) -> Option<Sums> + Sync),
}

#[derive(Clone)]
pub struct Solved {
    pub columns: Vec<usize>,
    pub estimate: Estimate,
    /// At the estimate, and not divided by any scale.
    pub deviance: f64,
    /// The last point that was summed, which is a tiny step from the estimate.
    last: (Estimate, Sums),
    /// Where a shape was estimated, the information on its logarithm.
    pub shape_information: Option<f64>,
}

impl Viewed<'_> {
    fn stand_in<'b>(&'b self, columns: &'b [usize]) -> Sample<'b> {
        let sample =
            Sample::new(&self.glm, &self.large.stand_in, columns, Some(&self.x_weights), 0);
        // This thread belongs to no pool.
        Sample { parallel: false, cancellation: Some(&self.large.source.cancellation), ..sample }
    }

    fn summand(&self, columns: &[usize], at: &Estimate, weighting: Weighting) -> Summand {
        Summand {
            view: self.view,
            columns: columns.to_vec(),
            coefficients: at.coefficients.clone(),
            dispersion: at.dispersion,
            weighting,
            likelihoods_at: Vec::new(),
            is_last: false,
        }
    }

    fn sums(&self, summand: Summand) -> Sums {
        let (p, likelihoods) = (summand.columns.len(), summand.likelihoods_at.len());
        (self.pass)(summand).unwrap_or_else(|| {
            let equations =
                NormalEquations { gram: vec![f64::NAN; p * p], gradient: vec![f64::NAN; p] };
            let (score_squares, clipped_spread) = (equations.clone(), equations.clone());
            Sums {
                equations,
                score_squares,
                clipped_spread,
                log_likelihoods: vec![f64::NAN; likelihoods],
                ..Sums::default()
            }
        })
    }

    /// The sums that a summary needs, with the log likelihood at these dispersions.
    pub fn last_sums(&self, solved: &Solved, likelihoods_at: Vec<f64>) -> Sums {
        let summand = self.summand(&solved.columns, &solved.estimate, Weighting::Working);
        self.sums(Summand { likelihoods_at, is_last: true, ..summand })
    }

    /// The quadratic around a fit in these columns, which hold its own. It may take a pass.
    pub fn quadratic(&self, solved: &Solved, columns: &[usize], dispersion: f64) -> Quadratic {
        let (mut at, mut sums) = solved.last.clone();
        if columns != solved.columns {
            let start = (&solved.columns[..], &solved.estimate.coefficients[..]);
            at = Estimate::new(coefficients_on(columns, start), dispersion);
            sums = self.sums(self.summand(columns, &at, Weighting::Working));
        }
        let scale = self.glm.deviance_scale(dispersion);
        let factor = self.glm.deviance_scale(at.dispersion) / scale;
        let NormalEquations { gram, gradient } = &mut sums.equations;
        gram.iter_mut().chain(gradient).for_each(|sum| *sum *= factor);
        Quadratic::of(columns, &at.coefficients, sums.deviance / scale, sums.equations)
    }

    /// The fit at the dispersion of a close start, under a penalty with this score.
    pub fn solve_penalised(
        &self,
        columns: &[usize],
        start: &Estimate,
        score: &PenaltyScore,
    ) -> Result<Solved> {
        let solved = self.climb_with(columns, start, Some(score));
        solved
            .ok_or_else(|| error!(Model, "the rows are separated, and no penalised fit was found"))
    }

    fn climb(&self, columns: &[usize], start: &Estimate) -> Option<Solved> {
        self.climb_with(columns, start, None)
    }

    fn climb_with(
        &self,
        columns: &[usize],
        start: &Estimate,
        penalty: Option<&PenaltyScore>,
    ) -> Option<Solved> {
        let last = Mutex::new(None);
        let sums_of_all = |coefficients: &[f64], weighting: Weighting| {
            let at = Estimate::new(coefficients.to_vec(), start.dispersion);
            let sums = self.sums(self.summand(columns, &at, weighting));
            let mut equations = sums.equations.clone();
            let pulls = penalty.into_iter().flat_map(|score| score(&at));
            equations.gradient.iter_mut().zip(pulls).for_each(|(sum, pull)| *sum += pull);
            *last.lock().unwrap_or_else(PoisonError::into_inner) = Some((at, sums));
            equations
        };
        let sample = Sample { sums_of_all: Some(&sums_of_all), ..self.stand_in(columns) };
        let (estimator, mut coefficients) =
            (&*self.large.source.estimator, start.coefficients.clone());
        let outcome = Solver::default().solve(
            &sample,
            estimator,
            &mut coefficients,
            start.dispersion,
            Effort::DEVIANCE,
        );
        let (at, sums) = last.into_inner().ok()?.filter(|_| outcome != Ending::Impossible)?;
        let step =
            Vec::from_iter(coefficients.iter().zip(&at.coefficients).map(|(to, from)| to - from));
        let gain = self.glm.deviance_scale(start.dispersion) * dot(&step, &sums.equations.gradient);
        Some(Solved {
            columns: columns.to_vec(),
            estimate: Estimate::ended(coefficients, start.dispersion, outcome),
            deviance: sums.deviance - if estimator.is_maximum_likelihood() { gain } else { 0.0 },
            last: (at, sums),
            shape_information: None,
        })
    }

    /// The fit at the dispersion of a start. If that start fails, the sample gives another.
    pub fn solve(&self, columns: &[usize], start: &Estimate) -> Result<Solved> {
        let afresh = || {
            let sample = self.stand_in(columns);
            let estimator = &*self.large.source.estimator;
            let fit = sample
                .solve_afresh(&mut Solver::default(), estimator, Some(start.dispersion))
                .ok()?;
            let flat = || {
                self.climb(
                    columns,
                    &Estimate::new(sample.starting_coefficients().ok()?, start.dispersion),
                )
            };
            (fit.coefficients != start.coefficients)
                .then(|| self.climb(columns, &fit))
                .flatten()
                .or_else(flat)
        };
        let solved = self.climb(columns, start).or_else(afresh);
        solved.ok_or_else(|| {
            error!(
                Model,
                "no start gives every row a mean that the family can have; use its usual link"
            )
        })
    }

    /// The fit with a dispersion of its own, from these coefficients or else from the sample's.
    pub fn fit(&self, columns: &[usize], near: Option<&[f64]>) -> Result<Solved> {
        let sample = self.stand_in(columns);
        let mut start = sample.fit_checked(&*self.large.source.estimator)?;
        ensure!(
            !sample.is_exact(start.dispersion),
            Model,
            "the rows fit exactly, so there is nothing to estimate from their sums"
        );
        let has_run_off = start.diverged
            || separated_rows(&sample, &*self.large.source.estimator, &start).is_some();
        start.coefficients = near.map_or(start.coefficients, <[f64]>::to_vec);
        let mut solved = self.solve(columns, &start)?;
        if has_run_off {
            // From far along a walk to infinity, a few rows on the wrong side can throw a step anywhere.
            let flat = Estimate::new(sample.starting_coefficients()?, start.dispersion);
            if sample
                .total_deviance(&solved.estimate)
                .total_cmp(&sample.total_deviance(&flat))
                .is_gt()
            {
                solved = self.solve(columns, &flat)?;
            }
        }
        match self.glm.family().dispersion() {
            Dispersion::Scale => {
                solved.estimate.dispersion =
                    solved.last.1.pearson / (self.sizes.occurrences - columns.len() as f64);
                Ok(solved)
            }
            Dispersion::Shape => self.with_likeliest_shape(solved, sample.dispersion_bounds()),
            _ => Ok(solved),
        }
    }

    /// Newton's steps in the logarithm of the shape, each of at most a factor e.
    fn with_likeliest_shape(&self, mut solved: Solved, (low, high): (f64, f64)) -> Result<Solved> {
        for _ in 0..SHAPE_ROUNDS {
            let Solved { columns, estimate, .. } = &solved;
            let likelihoods_at =
                [-SHAPE_STEP, 0.0, SHAPE_STEP].map(|step| estimate.dispersion * step.exp()).into();
            let sums = self.sums(Summand {
                likelihoods_at,
                ..self.summand(columns, estimate, Weighting::Working)
            });
            let [below, here, above] = [0, 1, 2].map(|k| sums.log_likelihoods[k]);
            let slope = (above - below) / (2.0 * SHAPE_STEP);
            let information = (2.0 * here - above - below) / (SHAPE_STEP * SHAPE_STEP);
            let step = slope / information.max(slope.abs());
            let dispersion = (estimate.dispersion * step.exp()).clamp(low, high);
            let is_settled =
                !step.is_finite() || slope * (dispersion / estimate.dispersion).ln() < SETTLED;
            if is_settled {
                return Ok(Solved { shape_information: Some(information), ..solved });
            }
            solved = self.solve(columns, &Estimate { dispersion, ..estimate.clone() })?;
        }
        solved.estimate.converged = false;
        Ok(solved)
    }
}

impl Large {
    fn viewed<'a>(
        &'a self,
        view: View,
        pass: &'a (dyn Fn(Summand) -> Option<Sums> + Sync),
    ) -> Viewed<'a> {
        let lost = if view.has_all_rows { 0 } else { self.set_aside.len() };
        Viewed {
            large: self,
            view,
            glm: view.family(&self.source.glm),
            sizes: if view.has_all_rows { self.all } else { self.kept },
            x_weights: (0..self.stand_in.row_count()).map(|row| f64::from(row >= lost)).collect(),
            pass,
        }
    }

    /// Does some work for each item. Each runs on a thread of its own until it asks for sums, and one pass
    /// answers all that are waiting.
    pub fn together<I: Sync, T: Send>(
        &self,
        items: &[(View, I)],
        work: impl Fn(&Viewed, &I) -> T + Sync,
    ) -> Result<Vec<T>> {
        std::thread::scope(|scope| {
            let (mut lines, mut threads) = (Vec::new(), Vec::new());
            for (view, item) in items {
                let ((ask, asked), (answer, answered)) = (mpsc::channel(), mpsc::channel());
                let (line, work) = (Mutex::new((ask, answered)), &work);
                let pass = move |summand: Summand| {
                    let line = line.lock().ok()?;
                    line.0.send(summand).ok().and_then(|()| line.1.recv().ok())
                };
                threads.push(scope.spawn(move || work(&self.viewed(*view, &pass), item)));
                lines.push((asked, answer));
            }
            loop {
                let waiting =
                    lines.iter().filter_map(|(asked, answer)| Some((asked.recv().ok()?, answer)));
                let (summands, answers): (Vec<Summand>, Vec<_>) = waiting.unzip();
                if summands.is_empty() {
                    break;
                }
                let reply = self.source.ask(Question::Sums(summands, self.set_aside.clone()))?;
                answers
                    .into_iter()
                    .zip(reply.sums)
                    .for_each(|(answer, sums)| drop(answer.send(sums)));
            }
            let outcomes = threads.into_iter().map(|thread| thread.join());
            Ok(outcomes
                .map(|outcome| outcome.unwrap_or_else(|panic| std::panic::resume_unwind(panic)))
                .collect())
        })
    }

    /// The same for one piece of work.
    pub fn alone<T: Send>(
        &self,
        view: View,
        work: impl Fn(&Viewed) -> Result<T> + Sync,
    ) -> Result<T> {
        self.together(&[(view, ())], |rows, ()| work(rows))?.remove(0)
    }
}
