//! A problem with absorbed effects or matched sets: the options that it can have, and its fit.

use std::sync::Arc;

use robglm_families::{Binomial, Dispersion, Family, Poisson, StandardLink, Support};

use super::{FitOptions, Problem};
use crate::absorbed::{AbsorbedFit, Cells, Held, MatchedSets, Precision};
use crate::base::text::quoted;
use crate::base::{Advice, Result, Warning, ensure, error};
use crate::data::Design;
use crate::engine::{Estimate, Estimator, MaximumLikelihood, Sample, Units};
use crate::estimators::{Firth, Triage};
use crate::glm::Glm;
use crate::rows::{Rows, Source};

/// With so many binary observations to an effect, estimating the effects biases a coefficient by about 2%.
const LARGE_GROUP: f64 = 50.0;

fn is_logistic(glm: &Glm) -> bool {
    glm.family().name() == Binomial.name() && glm.link().standard() == Some(StandardLink::Logit)
}

/// Whether the responses are counts of successes, and not shares of another kind.
fn counts_successes(design: &Design, glm: &Glm) -> bool {
    glm.family().support() == Support::Proportion
        && (design.rows.trials.is_some() || design.rows.y.iter().all(|y| y.fract() == 0.0))
}

/// Whether a design's absorbed effects are to be conditioned on, since estimates of them would bias the coefficients.
fn needs_conditioning(design: &Design, glm: &Glm) -> bool {
    let levels: usize = design.layout.absorbed.iter().map(|own| own.levels.len()).sum();
    levels > 0
        && counts_successes(design, glm)
        && (design.layout.absorbed[0].term.is_matched
            || design.trial_count() < LARGE_GROUP * levels as f64)
}

impl FitOptions {
    pub(super) fn check_absorbed(&self, source: &Source, estimator: &dyn Estimator) -> Result<()> {
        let (design, glm) = (source.design(), &self.glm);
        let Some(first) = design.layout.absorbed.first() else { return Ok(()) };
        self.check_group_effects(source, estimator, "absorbed effects or matched sets")?;
        ensure!(
            !glm.leans_on_shape(),
            Option,
            [Advice::option("theta")],
            "with absorbed effects, the {} family needs",
            glm.family().name()
        );
        let is_poisson = glm.family().name() == Poisson.name()
            && glm.link().standard() == Some(StandardLink::Log);
        ensure!(
            !first.term.is_matched || is_logistic(glm) || is_poisson,
            Model,
            "strata() needs the binomial family with the logit link, or the poisson family with the log link; for any other, write absorb()"
        );
        if !needs_conditioning(design, glm) {
            return Ok(());
        }
        ensure!(
            is_logistic(glm) && design.layout.absorbed.len() == 1,
            Model,
            "effects of groups with under {LARGE_GROUP} binary responses bias the coefficients, and only the binomial family with the logit link and one such factor avoids that; absorb only the factor with the smallest groups, or give the groups random effects"
        );
        if let Some(option) = design.layout.roles.survey_option() {
            return Err(error!(
                Option,
                [Advice::option(option)],
                "matched sets cannot have a survey's design; leave out"
            ));
        }
        ensure!(
            design.rows.dependence.ways.iter().all(|way| design.lies_within(0, way)),
            Data,
            "the rows of one level of {} are in several clusters, and a matched set must lie within one",
            quoted(&first.name())
        );
        Ok(())
    }

    /// Under triage, the levels of a binary model's factor among some `terms` are matched sets if they are many and tiny, and
    /// the other options allow that.
    pub fn with_tiny_levels_matched(&self, design: &Design, terms: &[usize]) -> Option<Design> {
        let may_match = self.estimators.iter().all(|own| own.name() == Triage::default().name())
            && is_logistic(&self.glm)
            && counts_successes(design, &self.glm)
            && !design.has_group_effects()
            && design.layout.roles.imputations.is_none();
        let term = may_match.then(|| design.factor_of_tiny_levels(terms))??;
        let mut matched = design.matched_by(term)?;
        self.check_absorbed(&Source::InMemory(matched.clone()), &MaximumLikelihood).ok()?;
        let message = format!(
            "{} has many levels with few rows, whose coefficients would bias the others, so its levels are taken as matched sets, as by {}",
            quoted(&design.layout.terms[term].name),
            matched.layout.group_texts[0]
        );
        Arc::make_mut(&mut matched.layout).warnings.push(Warning::new("matched_sets", message));
        Some(matched)
    }
}

impl Problem {
    /// Whether its likelihood is that of matched sets.
    pub fn is_matched(&self) -> bool {
        needs_conditioning(self.rows.as_given(), &self.glm)
    }

    /// Whether its likelihood is no sum over rows, so that those only describe its fit.
    pub fn has_likelihood_of_groups(&self) -> bool {
        self.design().has_random_effects() || self.is_matched()
    }

    /// The term of a binary model that has a coefficient for each of many tiny levels.
    pub(super) fn factor_of_tiny_levels(&self) -> Option<usize> {
        self.design()
            .factor_of_tiny_levels(&self.terms)
            .filter(|_| counts_successes(self.design(), &self.glm))
    }

    pub(super) fn tiny_levels(&self) -> Option<Warning> {
        let own = &self.design().layout.terms[self.factor_of_tiny_levels()?];
        let consequence = match self.estimator.name() == Firth::default().name()
            && !self.is_matched()
        {
            true => {
                "so the estimates are Firth's, which remove most of the bias that such levels give; to remove all of it,"
            }
            false => "whose coefficients bias the others away from zero;",
        };
        let message = format!(
            "{} has many levels with few rows, {consequence} write strata({}) in its place, with the binomial family and the logit link",
            quoted(&own.name),
            own.sources[0]
        );
        Some(Warning::new("tiny_levels", message))
    }

    /// The rows as they were given, with some of their columns.
    fn given<'a>(&'a self, columns: &'a [usize]) -> Sample<'a> {
        self.sample_in(self.rows.as_given(), columns)
    }

    /// The columns of its terms, without the intercept that the effects hold.
    pub fn columns_beside_effects(&self) -> Vec<usize> {
        self.rows.as_given().columns_of(&self.terms).split_off(1)
    }

    fn fitted(
        &self,
        columns: &[usize],
        held: Held,
        weights: Option<&[f64]>,
    ) -> Result<(Problem, Estimate)> {
        let (design, sample) = (self.rows.as_given(), self.given(columns));
        let cells = Cells::of(design);
        let mut fit = AbsorbedFit::of(&sample, &cells, held, Precision::FIT)?;
        let rows = Rows::Absorbed {
            design: design.clone(),
            within: Some(fit.within(design, &sample, weights)),
        };
        let (problem, mut estimate) =
            (Problem { rows, columns: fit.columns, ..self.clone() }, fit.estimate);
        let sample = problem.sample();
        ensure!(
            sample.freedom() > 0.0 || self.glm.family().dispersion() == Dispersion::Known,
            Model,
            "the absorbed effects and the terms leave no degrees of freedom; absorb fewer levels, or name fewer terms"
        );
        if sample.has_scale() {
            estimate.dispersion =
                MaximumLikelihood.dispersion(&sample, &estimate).max(sample.dispersion_bounds().0);
        }
        Ok((problem, estimate))
    }

    /// The same with its effects fitted and taken out of its columns, and the maximum of its likelihood.
    pub fn absorbed(&self) -> Result<(Problem, Estimate)> {
        self.fitted(&self.columns_beside_effects(), Held::default(), None)
    }

    /// The same with the dispersion of a larger model, and with columns that lie among that one's.
    pub fn absorbed_as_in(&self, larger: &Sample, at: &Estimate) -> Result<Problem> {
        let weights = larger.working_terms(&MaximumLikelihood, at).weight;
        Ok(self
            .fitted(
                &self.columns_beside_effects(),
                Held { dispersion: Some(at.dispersion), ..Held::default() },
                Some(&weights),
            )?
            .0)
    }

    /// The same with the effects that go with a fit of its matched sets.
    pub fn absorbed_at(&self, columns: &[usize], at: &Estimate) -> Result<Problem> {
        Ok(self
            .fitted(
                columns,
                Held { coefficients: Some(&at.coefficients), ..Held::default() },
                None,
            )?
            .0)
    }

    /// Its matched sets, without a penalty. `columns` are those beside its effects.
    pub fn matched_sets<'a>(&'a self, columns: &'a [usize]) -> Result<MatchedSets<'a>> {
        let (design, sample) = (self.rows.as_given(), self.given(columns));
        if let Some((row, j)) = design.vast_values().find(|own| sample.x_weight(own.0) > 0.0) {
            let fault = error!(
                Data,
                "this value is too far from all others for a conditional likelihood; check it, or take a logarithm"
            );
            return Err(design
                .layout
                .lines
                .locate(fault.in_column(design.source_of(j)), design.rows.origins[row] as usize));
        }
        MatchedSets::of(&sample, design.rows.x.view(), &Cells::of(design))
    }

    /// The sets with the errors and any penalty that it needs, and their maximum. Under triage a separated fit gives way to Firth's.
    pub fn matched<'a>(
        &'a self,
        columns: &'a [usize],
    ) -> Result<(MatchedSets<'a>, Problem, Estimate)> {
        let mut sets = self.matched_sets(columns)?;
        let mut estimate = sets.maximum();
        let is_firth = !self.estimator.is_maximum_likelihood()
            || (estimate.diverged && self.triage().is_some());
        if is_firth {
            sets.penalised = Some(sets.columns.clone());
            estimate = sets.maximum();
        }
        let estimator = if is_firth { Arc::new(Firth::default()) } else { self.estimator.clone() };
        let problem = Problem { estimator, ..self.absorbed_at(&sets.columns, &estimate)? }
            .with_variance_checked(&estimate);
        let (design, units) = (self.rows.as_given(), Units::of(self.rows.as_given()));
        sets.units = problem.has_sandwich().then_some(if units.ways.is_empty() {
            Units { ways: &design.rows.absorbed, ..units }
        } else {
            units
        });
        Ok((sets, problem, estimate))
    }
}
