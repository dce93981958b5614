//! The model that predicts where forms are chosen: every piece of every variable, shrunken.

use super::evidence::Evidence;
use super::formed::Formed;
use super::shrinkage::shift_to_the_total;
use crate::base::Result;
use crate::engine::{Estimate, Sample};
use crate::fit::{Average, Fit, predictors_near_responses};
use crate::forms::{Batches, Candidate, Pieces, Shrunken, Weighing, has_free_noise};
use crate::model::Model;
use crate::problem::Problem;

/// Overdispersed counts are fitted at this share of their shape, so that neither the largest nor the zeros decide.
const TEMPERING: f64 = 0.3;
/// With more columns than this, only the terms near the best model get pieces.
const MOST_COLUMNS: usize = 200;

/// With more rows than this, the pieces are learned on so many, and then fitted to all in batches.
const MOST_ROWS: usize = 5000;

/// The beta priors of the shares: of all pieces against the plain ones, and of that blend against the best single
/// model. That was chosen on the same rows, which flatters it even where one is left out.
const AGAINST_PLAIN: [f64; 2] = [2.0, 2.0];
const AGAINST_BEST: [f64; 2] = [8.0, 1.0];

/// The rows of a problem to which some pieces are fitted.
fn kept_rows(problem: &Problem, pieces: &Pieces) -> Problem {
    problem.with_design(pieces.design.clone()).as_triage_saw_it().stacked()
}

/// A fit of every piece, and the blend that predicts.
struct Smooth {
    fit: Shrunken,
    /// Those of the blend, in their `kept` rows.
    pieces: Pieces,
    kept: Problem,
    blend: Candidate,
}

impl Formed {
    /// The plain terms that get pieces, those of the best model first.
    fn terms_to_shrink(&self, evidence: &Evidence) -> Vec<usize> {
        let (plain, design) = (&self.plain, evidence.subsets.design);
        let is_behind = |term: usize, terms: &[usize]| {
            let sources = &plain.layout.terms[term].sources;
            terms.iter().any(|&other| design.layout.terms[other].sources == *sources)
        };
        let mut terms = plain.all_terms();
        // A limit on size must hold.
        if evidence.rules.max_terms < terms.len() {
            terms.retain(|&term| is_behind(term, &evidence.best.terms));
        } else if plain.columns_of(&terms).len() > MOST_COLUMNS {
            terms.retain(|&term| is_behind(term, &evidence.nearby));
        }
        terms.sort_by_key(|&term| !is_behind(term, &evidence.best.terms));
        terms
    }

    /// Plain pieces, then curves, and then products, each from the fit before. The first and the last are blended with
    /// the model of the `best` terms. `None` if a fit fails.
    fn smooth(
        &self,
        problem: &Problem,
        terms: &[usize],
        best: &[String],
        flat: Shrunken,
    ) -> Result<Option<Smooth>> {
        let pieces = Pieces::of(problem.design(), terms, &self.variables)?;
        let (straight, kept) = (pieces.straight(), kept_rows(problem, &pieces));
        let Some(plain) = flat.of(&straight, &kept.sample()) else { return Ok(None) };
        let Some(additive) = plain.afresh().of(&pieces, &kept.sample()) else { return Ok(None) };
        let spreads = pieces.spreads(&kept.sample(), &additive.estimate.coefficients);
        drop(kept);

        let pieces = pieces.refined(&additive.freedoms, &spreads, &self.variables)?;
        let of_best = pieces.of_model(best, &self.plain)?;
        // One copy of the columns serves them all.
        let [straight, pieces] =
            [straight, pieces].map(|earlier| Pieces { design: of_best.design.clone(), ..earlier });
        let kept = kept_rows(problem, &of_best);
        let sample = kept.sample();
        let Some(fit) = additive.of(&pieces, &sample) else { return Ok(None) };
        let Some(single) = plain.afresh().of(&of_best, &sample) else { return Ok(None) };

        let weighing = Weighing { sample, dispersion: fit.estimate.dispersion, excess: fit.excess };
        let blend = weighing.blend(
            [&fit.candidate(&pieces, &sample), &plain.candidate(&straight, &sample)],
            AGAINST_PLAIN,
        );
        let blend = weighing.blend([&blend, &single.candidate(&of_best, &sample)], AGAINST_BEST);
        Ok(Some(Smooth { fit, pieces: pieces.joined(&of_best), kept, blend }))
    }

    /// The fit without pieces, with the dispersion of the largest model.
    fn flat(&self, evidence: &Evidence, is_widened: bool) -> Option<Shrunken> {
        let rows = self.triaged.as_triage_saw_it().stacked();
        let tempering = if is_widened && !rows.sample().has_scale() { TEMPERING } else { 1.0 };
        let best = Estimate::new(
            evidence.best.estimate.coefficients.clone(),
            evidence.subsets.dispersion * tempering,
        );
        Shrunken::flat(&rows.rows, &rows.sample_of(&evidence.best.columns), &best, is_widened)
    }

    /// `None` if it cannot be fitted.
    pub fn shrunken(&self, evidence: &Evidence, best: &Fit) -> Result<Option<Average>> {
        let is_widened = best.problem.wider().is_some();
        let Some(flat) = self.flat(evidence, is_widened) else { return Ok(None) };
        let plain = self.plain.clone().with_reaches(best.problem.design().layout.reaches.clone());
        let all =
            Problem { terms: Vec::new(), columns: vec![0], ..self.triaged.with_design(plain) };
        let subsample = (all.design().row_count() > MOST_ROWS).then(|| all.on_subsample(MOST_ROWS));
        let few = subsample.as_ref().map_or(&all, |found| &found.0);
        let names = best.problem.design().term_names(&best.problem.terms);
        let Some(Smooth { mut fit, pieces, kept, blend }) =
            self.smooth(few, &self.terms_to_shrink(evidence), &names, flat)?
        else {
            return Ok(None);
        };

        // With very many rows the fit of every piece needs no help from plainer ones.
        let Candidate { columns, mut coefficients, mut covariance, .. } = blend;
        let mut problem =
            Problem { terms: pieces.terms(), columns, ..few.with_design(pieces.design.clone()) };
        let all_kept = all.on_kept_rows();
        let eta = match &subsample {
            None => kept.sample_of(&problem.columns).linear_predictor(&coefficients),
            Some((_, factor)) => {
                let batches = Batches {
                    plain: all_kept.design(),
                    pieces: &pieces.design,
                    glm: &kept.glm,
                    cancellation: &all.cancellation,
                };
                let Some(found) = fit.on_more_rows(&pieces, &batches) else { return Ok(None) };
                (fit, covariance) = found;
                coefficients.clone_from(&fit.estimate.coefficients);
                problem = problem.with_kept_counts_times(*factor);
                batches.linear_predictor(fit.estimate.on(&fit.columns))?
            }
        };

        let has_own_scale = has_free_noise(&kept.sample()) && !is_widened;
        let dispersion = if has_own_scale {
            fit.estimate.dispersion * fit.pearson
        } else {
            best.estimate.dispersion
        };
        let all_kept = all_kept.stacked();
        let rows = Sample { glm: best.glm(), ..all_kept.sample() };
        coefficients[0] +=
            shift_to_the_total(&rows, &eta, dispersion, predictors_near_responses(&rows));

        let freedom = best
            .problem
            .freedom()
            .map(|freedom| freedom.min((rows.occurrences() - fit.freedom()).max(1.0)));
        let name =
            |(term, spread): (usize, f64)| (self.plain.layout.terms[term].name.clone(), spread);
        let spreads = pieces.spreads(&kept.sample(), &coefficients).into_iter().map(name).collect();
        let average = Average::predicting(
            &problem,
            &Estimate::new(coefficients, dispersion),
            &covariance,
            freedom.map(|freedom| vec![freedom; problem.columns.len()]),
            &[],
        );
        Ok(Some(Average { spreads, model: average.model.map(Model::compacted), ..average }))
    }
}
