//! A problem with random effects: the options that it can have, and the maximum of its likelihood.

use robglm_families::Support;

use super::{Checks, Errors, FitOptions, Problem};
use crate::base::text::quoted;
use crate::base::{Advice, Result, ensure, error, limits};
use crate::data::Design;
use crate::engine::{Estimate, Estimator, Sample};
use crate::mixed::{Maximum, Method, Structure, TermEstimate};
use crate::rows::{Rows, Source};

impl FitOptions {
    fn check_points(&self, design: &Design) -> Result<()> {
        let Some(points) = self.quadrature else { return Ok(()) };
        let effects: usize = design.rows.groups.iter().map(|own| own.columns.len()).sum();
        ensure!(
            effects > 0,
            Option,
            [Advice::option("quadrature")],
            "the formula has no random effect to integrate over; leave out"
        );
        ensure!(
            (1..=limits::QUADRATURE_POINTS).contains(&points),
            Option,
            "the points of quadrature must be from 1 to {}",
            limits::QUADRATURE_POINTS
        );
        ensure!(
            points == 1 || effects == 1,
            Option,
            [Advice::option("quadrature")],
            "quadrature needs a single random effect, such as `(1 | g)`; leave out"
        );
        Ok(())
    }

    pub(super) fn check_grouped(&self, source: &Source, estimator: &dyn Estimator) -> Result<()> {
        let (design, family) = (source.design(), self.glm.family());
        self.check_points(design)?;
        if !design.has_random_effects() {
            return Ok(());
        }
        self.check_group_effects(source, estimator, "random effects")?;
        ensure!(
            !family.is_quasi() && family.support() != Support::UnitInterval,
            Model,
            "random effects need a likelihood, and the family `{}` is fitted without one; name another family",
            family.name()
        );
        let roles = &design.layout.roles;
        if let Some(option) = roles.clusters.first().map(|_| "cluster").or(roles.survey_option()) {
            return Err(error!(
                Option,
                [Advice::option(option)],
                "a model with random effects cannot have clusters or a survey's design; leave out"
            ));
        }
        let has_single_rows =
            |levels: usize| levels as f64 >= design.occurrences().iter().sum::<f64>();
        let is_noise =
            self.glm.is_linear() || Sample::new(&self.glm, design, &[], None, 0).is_binary();
        for grouping in design.layout.groupings.iter().filter(|own| own.has_intercept()) {
            ensure!(
                !(is_noise && has_single_rows(grouping.levels.len())),
                Model,
                "each level of {} has one row, so in this family its effect cannot be told from that row's noise; leave it out",
                quoted(&grouping.name())
            );
        }
        Ok(())
    }
}

/// A problem with random effects on the rows that triage kept, with a fit of those as independent ones.
pub struct KeptRows {
    /// It has Firth's estimator if that is to replace its own. Separation does not depend on the random effects.
    pub problem: Problem,
    pub checks: Checks,
    independent: Estimate,
}

impl KeptRows {
    pub fn of(whole: &Problem) -> Result<Self> {
        let problem = whole.on_kept_rows_with_its_columns();
        problem.design().check_traits(&problem.columns)?;
        let mut independent = problem.fit()?;
        let checks = problem.check(&problem.sample(), &mut independent);
        let (problem, independent, checks) =
            problem.remedy(&checks).unwrap_or((problem, independent, checks));
        Ok(KeptRows { problem, checks, independent })
    }

    /// The method that its options ask for.
    pub fn method(&self) -> Method {
        let Problem { estimator, errors, quadrature, .. } = &self.problem;
        let is_penalised = !estimator.is_maximum_likelihood();
        Method {
            points: *quadrature,
            is_restricted: self.problem.triage().is_some() || is_penalised,
            is_penalised,
            has_sandwich: (*errors != Errors::Auto).then_some(*errors == Errors::Sandwich),
        }
    }

    /// `structure` is that of its design.
    pub fn maximum<'a>(
        &'a self,
        structure: &'a Structure<'a>,
        method: Method,
    ) -> Result<Maximum<'a>> {
        Maximum::of(self.problem.sample(), structure, &self.independent, method)
    }
}

impl Problem {
    /// The same on the rows that triage kept, without the effects that a finished fit has in its offsets.
    pub fn on_kept_rows_with_its_columns(&self) -> Self {
        let kept = self.with_design(self.rows.as_given().clone()).on_kept_rows();
        Problem { columns: self.columns.clone(), ..kept }
    }

    /// The same with its groups' effects taken as known.
    pub fn given_effects(&self, terms: &[TermEstimate]) -> Self {
        let design = self.rows.as_given().clone();
        let fitted = Some(design.with_more_offset(&TermEstimate::offsets(terms, &design)));
        Problem { rows: Rows::Grouped { design, fitted }, ..self.clone() }
    }

    /// The maximum of the plain likelihood of the rows kept, with so many points for any random effect.
    pub fn greatest_log_likelihood(&self, points: usize) -> Result<f64> {
        let unsolved =
            "a fit by plain maximum likelihood did not converge, so nothing can be tested";
        if self.is_matched() {
            let columns = self.columns_beside_effects();
            let sets = self.matched_sets(&columns)?;
            let estimate = sets.maximum();
            ensure!(estimate.converged, Model, "{unsolved}");
            return Ok(sets.log_likelihood(estimate.on(&sets.columns)));
        }
        let kept = KeptRows::of(self)?;
        let (sample, design) = (kept.problem.sample(), kept.problem.design());
        ensure!(!kept.checks.is_separated(), Model, "{unsolved}");
        if !design.has_random_effects() {
            let eta = sample.linear_predictor(&kept.independent.coefficients);
            let dispersion = if sample.has_scale() {
                sample.likeliest_dispersion(&kept.independent, &eta)
            } else {
                kept.independent.dispersion
            };
            return Ok(sample.log_likelihood(&eta, dispersion));
        }
        let structure = Structure::of(design)?;
        let maximum = kept.maximum(
            &structure,
            Method { points: Some(points), is_restricted: false, ..kept.method() },
        )?;
        ensure!(maximum.converged, Model, "{unsolved}");
        maximum.log_likelihood()
    }

    /// Each of its coefficients in the user's terms, as a [`contrast`](Self::contrast).
    pub fn contrasts(&self) -> Vec<Vec<f64>> {
        (0..self.columns.len()).map(|k| self.contrast(k)).collect()
    }
}
