//! Fills that follow the formula's products and curves, after Bartlett, Seaman, White and Carpenter (2015).
//!
//! A regression of a column on the response cannot know that its effect depends on another column. So candidates for
//! a hole are drawn from the other predictors alone, and the model's likelihood of the row's response chooses among
//! them and the present fill. That is a step of Gibbs sampling for any number of candidates.

use rand::Rng;
use rand::distr::Distribution;
use rand::distr::weighted::WeightedIndex;

use super::chain::{Equation, Equations};
use super::completion::Completion;
use super::matching::Matching;
use crate::base::{Cancellation, Result};
use crate::data::Design;
use crate::data::design::Holes;
use crate::engine::{Estimate, MaximumLikelihood, Sample};
use crate::glm::Glm;
use crate::kernels::Columns;

/// The model is fitted so many times, and each time a hole has so many candidates, counting its present fill.
const ROUNDS: usize = 6;
const CANDIDATES: usize = 12;
/// Candidates come from this share of the rows, those with the closest predictions, and from at least so many.
const CLOSE_SHARE: f64 = 0.1;
const FEWEST_CLOSE: usize = 20;
/// With fewer rows for each coefficient, the model would only fit its own fills.
const ROWS_PER_COEFFICIENT: usize = 4;

/// The model with every term, on rows in the order of the features.
pub struct Likelihood<'a> {
    holes: &'a Holes,
    equations: &'a Equations<'a>,
    design: Design,
    glm: Glm,
    columns: Vec<usize>,
    sound_rows: Vec<usize>,
}

/// A fit to a resample of one imputation.
struct Drawn {
    estimate: Estimate,
    eta: Vec<f64>,
    /// What divides a deviance. It allows for overdispersion.
    scale: f64,
}

impl<'a> Likelihood<'a> {
    /// From any completed design. `None` if chained equations already suit the formula, or the model cannot be fitted.
    pub fn of(
        holes: &'a Holes,
        equations: &'a Equations,
        completed: &Design,
        glm: &Glm,
    ) -> Option<Self> {
        holes.has_products_or_curves().then_some(())?;
        let (design, glm) = completed.prepared_for(glm).ok()?;
        let design = design.with_counted_rows(&equations.features.rows);
        let columns = design.identified_columns(&design.all_terms());
        let sound_rows =
            Vec::from_iter((0..design.row_count()).filter(|&row| equations.is_sound[row]));
        (sound_rows.len() >= ROWS_PER_COEFFICIENT * columns.len()).then_some(Likelihood {
            holes,
            equations,
            design,
            glm,
            columns,
            sound_rows,
        })
    }

    /// Some of the model's columns in these rows, whose cell of each source comes from the row that `supplier` gives
    /// for that source and that place.
    fn coded(
        &self,
        columns: &[usize],
        rows: &[usize],
        supplier: impl Fn(usize, usize) -> usize,
    ) -> Option<Vec<Vec<f64>>> {
        let origins = &self.design.rows.origins;
        let described =
            Vec::from_iter(columns.iter().map(|&k| &self.design.layout.columns[self.columns[k]]));
        let origin = |source: Option<usize>, place: usize| {
            origins[source.map_or(rows[place], |source| supplier(source, place))]
        };
        self.holes.coded(&described, rows.len(), origin).ok()
    }

    fn fit(
        &self,
        x: &[Vec<f64>],
        counts: &[f64],
        cancellation: &Cancellation,
    ) -> Option<(Drawn, Vec<f64>)> {
        let picked = Vec::from_iter(0..x.len());
        let own = Sample::new(&self.glm, &self.design, &self.columns, None, 0).with_counts(counts);
        let sample = Sample {
            x: Columns::new(x, &picked, counts.len()),
            vast_rows: &[],
            cancellation: Some(cancellation),
            ..own
        };
        let estimate = sample.fit_checked(&MaximumLikelihood).ok().filter(|fit| fit.converged)?;
        let mut residuals = sample.map_rows(&estimate, |row| row.residual);
        let ignored = residuals
            .iter_mut()
            .zip(&self.equations.is_sound)
            .filter(|found| !found.1 || !found.0.is_finite());
        ignored.for_each(|found| *found.0 = 0.0);
        let spread =
            sample.total(&Vec::from_iter(residuals.iter().map(|r| r * r))) / sample.freedom();
        let scale = self.glm.deviance_scale(estimate.dispersion)
            * if sample.is_binary() { 1.0 } else { spread.max(1.0) };
        Some((
            Drawn { eta: sample.linear_predictor(&estimate.coefficients), estimate, scale },
            residuals,
        ))
    }

    /// With clusters, the mean residual of a row's fellows is one more column, which stands for their shared effect.
    fn draw(
        &self,
        x: &[Vec<f64>],
        random: &mut impl Rng,
        cancellation: &Cancellation,
    ) -> Option<Drawn> {
        let (features, mut counts) = (self.equations.features, vec![0.0; self.design.row_count()]);
        for (row, times) in features.resample(&self.sound_rows, usize::MAX, random) {
            counts[row] = f64::from(times) * self.design.rows.weights.count(row);
        }
        let (drawn, residuals) = self.fit(x, &counts, cancellation)?;
        let with_clusters = features.clusters.as_ref().and_then(|clusters| {
            self.fit(&[x, &[clusters.means_of_others(&residuals)]].concat(), &counts, cancellation)
        });
        Some(with_clusters.map_or(drawn, |found| found.0))
    }

    /// Donors for these holes, from the column's relation to the other predictors. Where the model has a term for the
    /// holes themselves, only the cells that were seen can tell that relation apart from it.
    fn candidates(
        &self,
        equation: &Equation,
        completion: &Completion,
        rows: &[usize],
        random: &mut impl Rng,
    ) -> Vec<usize> {
        let features = self.equations.features;
        let predictors = Vec::from_iter(
            equation.predictors.iter().copied().filter(|j| !features.of_response.contains(j)),
        );
        let donors = if self.holes.are_modelled(equation.column) {
            &equation.donors
        } else {
            &self.sound_rows
        };
        let matching = Matching {
            x: Columns::new(&completion.x, &predictors, features.rows.len()),
            column: &features.columns[equation.column],
            suppliers: completion.suppliers(equation.column),
            donors_in_order: &equation.donors_in_order,
            strata: &vec![0; features.rows.len()],
            closest: FEWEST_CLOSE.max((CLOSE_SHARE * donors.len().min(rows.len()) as f64) as usize),
        };
        matching.donors(&features.resample(donors, usize::MAX, random), rows, random)
    }

    /// Minus twice the log likelihood of these rows, at these linear predictors.
    fn losses(&self, rows: &[usize], eta: Vec<f64>, drawn: &Drawn) -> Vec<f64> {
        let own = Sample::new(&self.glm, &self.design, &[], None, 0);
        let picked = |values: &[f64]| Vec::from_iter(rows.iter().map(|&row| values[row]));
        let (y, trials, x) = (picked(own.y), own.trials.map(picked), [eta]);
        let sample = Sample {
            trials: trials.as_deref(),
            ..Sample::plain(&self.glm, Columns::new(&x, &[0], rows.len()), &y)
        };
        let deviances = sample.deviances(&Estimate::new(vec![1.0], drawn.estimate.dispersion));
        let loss = |(deviance, &row): (f64, &usize)| {
            deviance * own.multipliers.map_or(1.0, |all| all[row]) / drawn.scale
        };
        deviances.into_iter().zip(rows).map(loss).collect()
    }

    /// Draws the fills of one column anew. They stay if some candidate leaves the formula without a value.
    fn update(
        &self,
        equation: &Equation,
        completion: &mut Completion,
        x: &mut [Vec<f64>],
        drawn: &mut Drawn,
        random: &mut impl Rng,
    ) -> Option<()> {
        let (place, name) = (equation.column, self.holes.name(equation.column));
        let holes = self.equations.features.columns[place]
            .holes
            .iter()
            .filter(|&&row| self.equations.is_sound[row]);
        let rows = Vec::from_iter(holes.flat_map(|&row| [row; CANDIDATES]));
        let mut donors = self.candidates(equation, completion, &rows, random);
        (0..rows.len())
            .step_by(CANDIDATES)
            .for_each(|k| donors[k] = completion.supplier(place, rows[k]));

        let users =
            Vec::from_iter((0..x.len()).filter(|&k| {
                self.design.sources_of(self.columns[k]).iter().any(|own| own == name)
            }));
        let supplier = |source: usize, k: usize| {
            if source == place { donors[k] } else { completion.supplier(source, rows[k]) }
        };
        let coded = self.coded(&users, &rows, supplier)?;
        let mut eta = Vec::from_iter(rows.iter().map(|&row| drawn.eta[row]));
        for (&j, values) in users.iter().zip(&coded) {
            for ((eta, value), &row) in eta.iter_mut().zip(values).zip(&rows) {
                *eta += drawn.estimate.coefficients[j] * (value - x[j][row]);
            }
        }
        let mut chosen = Vec::new();
        for (hole, losses) in self.losses(&rows, eta.clone(), drawn).chunks(CANDIDATES).enumerate()
        {
            let least = losses.iter().copied().fold(f64::INFINITY, f64::min);
            let chances =
                WeightedIndex::new(losses.iter().map(|loss| (0.5 * (least - loss)).exp().max(0.0)));
            let k = hole * CANDIDATES + chances.map_or(0, |chances| chances.sample(random));
            users.iter().zip(&coded).for_each(|(&j, values)| x[j][rows[k]] = values[k]);
            drawn.eta[rows[k]] = eta[k];
            chosen.push((rows[k], donors[k]));
        }
        completion.fill(place, chosen.into_iter());
        Some(())
    }

    /// Takes an imputation from chained equations further. A trait of the clusters keeps its fills.
    pub fn refine(
        &self,
        completion: &mut Completion,
        random: &mut impl Rng,
        cancellation: &Cancellation,
    ) -> Result<()> {
        let (all, rows) =
            (Vec::from_iter(0..self.columns.len()), Vec::from_iter(0..self.design.row_count()));
        let Some(mut x) = self.coded(&all, &rows, |source, row| completion.supplier(source, row))
        else {
            return Ok(());
        };
        let Equations { equations, features, .. } = self.equations;
        for _ in 0..ROUNDS {
            cancellation.check()?;
            let Some(mut drawn) = self.draw(&x, random, cancellation) else { continue };
            for equation in
                equations.iter().filter(|equation| !features.columns[equation.column].is_trait)
            {
                self.update(equation, completion, &mut x, &mut drawn, random);
            }
        }
        Ok(())
    }
}
