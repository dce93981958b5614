//! Fits of all rows, from their sums. The subsample gives each a close start, and fits that are asked for
//! together share their passes.

use robglm_families::Dispersion;

use super::questions::Question;
use super::sums::{Summand, View};
use super::{ManyRows, Sizes, Sums};
use crate::base::error::error;
use crate::base::{Error, Result, ensure};
use crate::engine::{
    Effort, Ending, Estimate, NormalEquations, Sample, ShapeScore, Solver, Trial, Weighting,
    separated_rows,
};
use crate::glm::Glm;
use crate::linalg::dot;
use crate::subsets::{Quadratic, coefficients_on};

/// The step in the logarithm of a shape, for the slope and the curvature of the likelihood.
const SHAPE_STEP: f64 = 0.01;
/// A shape has settled when its next step would gain less than this much deviance.
const SETTLED: f64 = 0.01;
const SHAPE_ROUNDS: usize = 8;

/// Gives the slope of a penalty in the coefficients.
type PenaltyScore<'a> = dyn Fn(&Estimate) -> Vec<f64> + 'a;

/// A model of some rows, with an estimate.
#[derive(Clone)]
pub struct Located {
    pub view: View,
    pub columns: Vec<usize>,
    pub estimate: Estimate,
}

#[derive(Clone)]
pub struct Solved {
    pub at: Located,
    /// At the estimate, and not divided by any scale.
    pub deviance: f64,
    /// The last point that was summed, which is a tiny step from the estimate.
    last: (Estimate, Sums),
    /// Where a shape was estimated, the information on its logarithm.
    pub shape_information: Option<f64>,
}

/// Why Newton's steps on sums found no fit. With the rows at hand, the solver has other means.
pub struct Unsolved(pub Error);

/// What became of one fit. A failure of the passes themselves ends all fits, and is not among these.
pub type Attempt = std::result::Result<Solved, Unsolved>;

impl Located {
    pub fn with(&self, estimate: Estimate) -> Self {
        Located { estimate, ..self.clone() }
    }

    fn summand(&self, weighting: Weighting) -> Summand {
        Summand {
            view: self.view,
            columns: self.columns.clone(),
            coefficients: self.estimate.coefficients.clone(),
            dispersion: self.estimate.dispersion,
            weighting,
            likelihoods_at: Vec::new(),
            is_last: false,
        }
    }

    /// The sums that a summary needs, with the log likelihood at these dispersions.
    pub fn last_summand(&self, likelihoods_at: Vec<f64>) -> Summand {
        Summand { likelihoods_at, is_last: true, ..self.summand(Weighting::Working) }
    }
}

impl ManyRows {
    pub fn glm(&self, view: View) -> Glm {
        view.family(&self.passes.glm)
    }

    pub fn sizes(&self, view: View) -> Sizes {
        if view.has_all_rows { self.all } else { self.kept }
    }

    /// Gives `work` the weighted subsample, as a model sees it.
    fn on_subsample<T>(&self, view: View, columns: &[usize], work: impl FnOnce(Sample) -> T) -> T {
        let (glm, is_kept) = (self.glm(view), (!view.has_all_rows).then_some(&*self.is_kept));
        let sample = Sample::new(&glm, &self.weighted, columns, is_kept, 0);
        work(Sample { cancellation: Some(&self.passes.cancellation), ..sample })
    }

    /// One pass, unless nothing is asked.
    pub fn sums(&self, summands: Vec<Summand>) -> Result<Vec<Sums>> {
        if summands.is_empty() {
            return Ok(Vec::new());
        }
        Ok(self.passes.ask(Question::Sums(summands, self.set_aside.clone()))?.sums)
    }

    /// The quadratic around a fit in these columns, which hold its own. It may take a pass.
    pub fn quadratic(&self, solved: &Solved, columns: &[usize]) -> Result<Quadratic> {
        if columns != solved.at.columns {
            return self.quadratic_at(&solved.at, columns);
        }
        let (at, sums) = solved.last.clone();
        Ok(self.quadratic_of(&solved.at.with(at), sums, solved.at.estimate.dispersion))
    }

    /// The same by a pass.
    pub fn quadratic_at(&self, at: &Located, columns: &[usize]) -> Result<Quadratic> {
        let Located { view, columns: own, estimate: Estimate { coefficients, dispersion, .. } } =
            at;
        let estimate = Estimate::new(coefficients_on(columns, (own, coefficients)), *dispersion);
        let wider = Located { view: *view, columns: columns.to_vec(), estimate };
        let sums = self.sums(vec![wider.summand(Weighting::Working)])?.remove(0);
        Ok(self.quadratic_of(&wider, sums, *dispersion))
    }

    /// From the sums at a point, in the units of this dispersion.
    fn quadratic_of(&self, at: &Located, mut sums: Sums, dispersion: f64) -> Quadratic {
        let glm = self.glm(at.view);
        let scale = glm.deviance_scale(dispersion);
        let factor = glm.deviance_scale(at.estimate.dispersion) / scale;
        let NormalEquations { gram, gradient } = &mut sums.equations;
        gram.iter_mut().chain(gradient).for_each(|sum| *sum *= factor);
        Quadratic::of(&at.columns, &at.estimate.coefficients, sums.deviance / scale, sums.equations)
    }

    /// Newton's steps from each start, at its dispersion. `None` where the start is impossible.
    pub fn solve_from(
        &self,
        starts: &[Located],
        penalty: Option<&PenaltyScore>,
    ) -> Result<Vec<Option<Solved>>> {
        let mut open = Vec::from_iter((0..starts.len()).map(|k| (k, Solver::default())));
        for (k, solver) in &mut open {
            solver.begin(&starts[*k].estimate.coefficients, Effort::DEVIANCE);
        }
        let mut fits = vec![None; starts.len()];
        while !open.is_empty() {
            let summand = |(k, solver): &(usize, Solver)| {
                let Trial { coefficients, weighting, .. } = solver.trial();
                Summand { coefficients: coefficients.to_vec(), ..starts[*k].summand(weighting) }
            };
            let replies = self.sums(open.iter().map(summand).collect())?;
            for ((k, mut solver), sums) in std::mem::take(&mut open).into_iter().zip(replies) {
                let Located { view, columns, estimate: start } = &starts[k];
                let at = Estimate::new(solver.trial().coefficients.to_vec(), start.dispersion);
                let ending = solver.advance(|trial, _, equations| {
                    equations.clone_from(&sums.equations);
                    let pulls = penalty.into_iter().flat_map(|score| score(&at));
                    equations.gradient.iter_mut().zip(pulls).for_each(|(sum, pull)| *sum += pull);
                    !self.on_subsample(*view, columns, |rows| {
                        rows.crosses_pole(trial.from, trial.coefficients)
                    })
                });
                match ending {
                    None => open.push((k, solver)),
                    Some(Ending::Impossible) => {}
                    Some(ending) => {
                        let estimate =
                            Estimate::ended(solver.coefficients, start.dispersion, ending);
                        fits[k] = Some(self.solved(starts[k].with(estimate), (at, sums)));
                    }
                }
            }
        }
        Ok(fits)
    }

    /// The deviance gains from the last step what the quadratic says.
    fn solved(&self, at: Located, last: (Estimate, Sums)) -> Solved {
        let moves = at.estimate.coefficients.iter().zip(&last.0.coefficients);
        let step = Vec::from_iter(moves.map(|(to, from)| to - from));
        let scale = self.glm(at.view).deviance_scale(at.estimate.dispersion);
        let is_likelihood = self.passes.estimator.is_maximum_likelihood();
        let gain = if is_likelihood { scale * dot(&step, &last.1.equations.gradient) } else { 0.0 };
        Solved { at, deviance: last.1.deviance - gain, last, shape_information: None }
    }

    /// The fit at the dispersion of each start.
    pub fn solve(&self, starts: &[Located]) -> Result<Vec<Attempt>> {
        let fits = self.solve_from(starts, None)?.into_iter().zip(starts);
        fits.map(|(fit, start)| fit.map_or_else(|| self.solve_afresh(start), |fit| Ok(Ok(fit))))
            .collect()
    }

    /// Where a start has failed, from the subsample's own fit, or else from a flat start.
    fn solve_afresh(&self, failed: &Located) -> Result<Attempt> {
        let (estimator, dispersion) = (&*self.passes.estimator, failed.estimate.dispersion);
        let starts = self.on_subsample(failed.view, &failed.columns, |rows| {
            let own = rows.solve_afresh(&mut Solver::default(), estimator, Some(dispersion));
            [own.map(|fit| fit.coefficients), rows.starting_coefficients()]
        });
        for start in
            starts.into_iter().flatten().filter(|start| *start != failed.estimate.coefficients)
        {
            let start = failed.with(Estimate::new(start, dispersion));
            if let Some(solved) = self.solve_from(&[start], None)?.remove(0) {
                return Ok(Ok(solved));
            }
        }
        Ok(Err(Unsolved(error!(
            Model,
            "no start gives every row a mean that the family can have; use its usual link"
        ))))
    }

    /// The subsample's fit, and a flat start to fall back on if that fit has run off to infinity.
    fn starts(&self, rows: Sample) -> Result<(Estimate, Option<Estimate>)> {
        let estimator = &*self.passes.estimator;
        let fit = rows.fit_checked(estimator)?;
        ensure!(
            !rows.is_exact(fit.dispersion),
            Model,
            "the rows fit exactly, so there is nothing to estimate from their sums"
        );
        let has_run_off = fit.diverged || separated_rows(&rows, estimator, &fit).is_some();
        let flat = has_run_off.then(|| rows.starting_coefficients()).transpose()?;
        let flat = flat.map(|flat| Estimate::new(flat, fit.dispersion));
        Ok((fit, flat))
    }

    /// The fit in each view with a dispersion of its own. It starts from any coefficients that come with
    /// the view, or else from the subsample's.
    pub fn fit(&self, columns: &[usize], views: &[(View, Option<&[f64]>)]) -> Result<Vec<Attempt>> {
        let (mut starts, mut flats) = (Vec::new(), Vec::new());
        for &(view, near) in views {
            let found = self.on_subsample(view, columns, |rows| self.starts(rows));
            flats.push(found.map_err(Unsolved).map(|(mut estimate, flat)| {
                estimate.coefficients = near.map_or(estimate.coefficients, <[f64]>::to_vec);
                starts.push(Located { view, columns: columns.to_vec(), estimate });
                flat
            }));
        }
        let mut solved = self.solve(&starts)?.into_iter();
        let mut fits = Vec::new();
        for flat in flats {
            fits.push(match flat.map(|flat| (solved.next().expect("each start has one"), flat)) {
                Ok((Ok(fit), Some(flat))) => self.unless_worse_than(fit, flat)?,
                Ok((attempt, _)) => attempt,
                Err(unsolved) => Err(unsolved),
            });
        }
        for Solved { at, last, .. } in fits.iter_mut().flatten() {
            if self.glm(at.view).family().dispersion() == Dispersion::Scale {
                let freedom = self.sizes(at.view).occurrences - columns.len() as f64;
                at.estimate.dispersion = last.1.pearson / freedom;
            }
        }
        self.settle_shapes(&mut fits)?;
        Ok(fits)
    }

    /// From far along a walk to infinity, a few rows on the wrong side can throw a step anywhere.
    fn unless_worse_than(&self, fit: Solved, flat: Estimate) -> Result<Attempt> {
        let is_worse = self.on_subsample(fit.at.view, &fit.at.columns, |rows| {
            rows.total_deviance(&fit.at.estimate).total_cmp(&rows.total_deviance(&flat)).is_gt()
        });
        Ok(if is_worse { self.solve(&[fit.at.with(flat)])?.remove(0) } else { Ok(fit) })
    }

    /// Takes a step in each shape and solves again, until the steps gain nothing.
    fn settle_shapes(&self, fits: &mut [Attempt]) -> Result<()> {
        let is_open = |fit: &Solved| {
            self.glm(fit.at.view).family().dispersion() == Dispersion::Shape
                && fit.shape_information.is_none()
        };
        for _ in 0..SHAPE_ROUNDS {
            let summand = |Solved { at, .. }: &Solved| {
                let likelihoods_at = ShapeScore::shapes(at.estimate.dispersion, SHAPE_STEP).into();
                Summand { likelihoods_at, ..at.summand(Weighting::Working) }
            };
            let replies =
                self.sums(fits.iter().flatten().filter(|fit| is_open(fit)).map(summand).collect())?;
            let mut starts = Vec::new();
            for (fit, sums) in fits.iter_mut().flatten().filter(|fit| is_open(fit)).zip(replies) {
                let Located { view, columns, estimate } = &fit.at;
                let score = ShapeScore::of([0, 1, 2].map(|k| sums.log_likelihoods[k]), SHAPE_STEP);
                let bounds = self.on_subsample(*view, columns, |rows| rows.dispersion_bounds());
                let dispersion = score.next(estimate.dispersion, bounds);
                match score.slope * (dispersion / estimate.dispersion).ln() >= SETTLED {
                    true => starts.push(fit.at.with(Estimate { dispersion, ..estimate.clone() })),
                    false => fit.shape_information = Some(score.information),
                }
            }
            let open = fits.iter_mut().filter(|fit| fit.as_ref().is_ok_and(is_open));
            open.zip(self.solve(&starts)?).for_each(|(fit, next)| *fit = next);
        }
        for fit in fits.iter_mut().flatten().filter(|fit| is_open(fit)) {
            fit.at.estimate.converged = false;
        }
        Ok(())
    }
}
