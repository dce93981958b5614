//! One model of a design, with all that a fit of it needs.

mod checks;
mod counts;
mod errors;
mod inference;
mod separation;

use std::sync::Arc;

use crate::base::progress::Passes;
use crate::base::{Cancellation, Result, Settings, Warning};
use crate::data::Design;
use crate::engine::{Estimate, Estimator, Sample, Units, VarianceCheck};
use crate::estimators::Triage;
use crate::glm::Glm;
use crate::large::{self, Large, Source};
use crate::subsets::{Cache, Subsets, coefficient_cost, few_rows_warning};
use crate::triage::{TriageOptions, TriageResult, triage};
use crate::x_weights::XWeights;

pub(crate) use checks::{Checks, Failure};
pub use errors::{Errors, StandardErrors};
pub(crate) use inference::Inference;

#[derive(Clone)]
pub(crate) struct Problem {
    pub design: Design,
    pub terms: Vec<usize>,
    /// Those that are not aliased.
    pub columns: Vec<usize>,
    pub glm: Glm,
    pub estimator: Arc<dyn Estimator>,
    pub x_weight_kind: XWeights,
    pub x_weights: Option<Arc<[f64]>>,
    /// What triage found, if the estimator uses it. The x-weights then say the same.
    pub triage_result: Option<Arc<TriageResult>>,
    /// With very many rows, their sample and the way to their sums, until the fit is made.
    pub large: Option<Arc<Large>>,
    pub passes: Arc<Passes>,
    pub triage: TriageOptions,
    pub errors: Errors,
    /// What the residuals of the last fit said, if they were asked.
    pub variance: VarianceCheck,
    pub seed: u64,
    pub cancellation: Cancellation,
}

impl Problem {
    pub fn new(
        design: &Design,
        terms: Vec<usize>,
        glm: &Glm,
        estimator: Arc<dyn Estimator>,
        seed: u64,
    ) -> Self {
        let columns = design.identified_columns(&terms);
        Problem {
            design: design.clone(),
            terms,
            columns,
            glm: glm.clone(),
            errors: Errors::default_under(&*estimator),
            estimator,
            x_weight_kind: XWeights::None,
            x_weights: None,
            triage_result: None,
            large: None,
            passes: Arc::default(),
            triage: TriageOptions::new(),
            variance: VarianceCheck::Holds,
            seed,
            cancellation: Cancellation::new(),
        }
    }

    /// What is later asked of a result must not be cut short, and must not keep a hook alive.
    pub fn outliving_its_run(self) -> Self {
        Problem { cancellation: Cancellation::new(), large: None, passes: Arc::default(), ..self }
    }

    /// The same with other terms, and the same x-weights.
    pub fn with_terms(&self, terms: Vec<usize>) -> Self {
        Problem { columns: self.design.identified_columns(&terms), terms, ..self.clone() }
    }

    /// Computes the x-weights, or runs triage. Every submodel then shares the outcome.
    pub fn weigh(&mut self, kind: XWeights, warnings: &mut Vec<Warning>) -> Result<()> {
        let is_elsewhere = self.design.layout.elsewhere.is_some();
        if is_elsewhere || (self.estimator.uses_triage() && large::suits(&self.design)) {
            return self.survey(warnings);
        }
        if self.estimator.uses_triage() {
            self.follow(triage(&self.design, &self.sample(), &self.triage)?, warnings);
            return Ok(());
        }
        let weights =
            kind.compute(&self.design, &self.columns, &self.sample(), &*self.estimator, warnings)?;
        self.x_weight_kind = kind;
        self.x_weights = weights.map(Arc::from);
        Ok(())
    }

    fn follow(&mut self, triage_result: TriageResult, warnings: &mut Vec<Warning>) {
        warnings.extend(triage_result.warning.clone());
        warnings.extend(few_rows_warning(&self.design, &self.glm));
        self.x_weights = triage_result.weights(self.design.row_count()).map(Arc::from);
        self.triage_result = Some(Arc::new(triage_result));
    }

    /// Samples very many rows, and runs any triage by that. Where they are in partitions, their stand-in
    /// becomes the design.
    pub fn survey(&mut self, warnings: &mut Vec<Warning>) -> Result<()> {
        let Problem { design, glm, estimator, passes, cancellation, .. } = self.clone();
        let triage = Some(&self.triage).filter(|_| estimator.uses_triage());
        let (large, mut triage_result) =
            Large::survey(Source { design, glm, estimator, passes, cancellation }, triage)?;
        if large.is_in_memory() {
            for aside in triage_result.iter_mut().flat_map(|found| &mut found.set_aside) {
                aside.index = self
                    .design
                    .rows
                    .origins
                    .partition_point(|&origin| origin as usize + 1 < aside.row);
            }
        } else {
            self.design = large.stand_in.clone();
            self.columns = self.design.identified_columns(&self.terms);
        }
        self.large = Some(Arc::new(large));
        triage_result.into_iter().for_each(|found| self.follow(found, warnings));
        Ok(())
    }

    /// The same on a design of the rows that triage kept.
    pub fn on_kept_rows(&self) -> Self {
        let Some(weights) = self.x_weights.as_ref().filter(|_| self.triage_result.is_some()) else {
            return self.clone();
        };
        let kept: Vec<usize> = (0..weights.len()).filter(|&row| weights[row] > 0.0).collect();
        let design = self.design.with_counted_rows(&kept);
        Problem { design, x_weights: None, ..self.clone() }.with_terms(self.terms.clone())
    }

    /// Whether triage has judged the rows by a wider family.
    pub fn is_widened(&self) -> bool {
        self.triage_result.as_ref().is_some_and(|found| found.wider.is_some())
    }

    /// The same on all imputations at once, if it has any.
    pub fn stacked(self) -> Self {
        let Some((design, rows)) = self.design.stacked() else { return self };
        let x_weights =
            self.x_weights.as_ref().map(|weights| rows.iter().map(|&row| weights[row]).collect());
        Problem { design, x_weights, ..self.clone() }.with_terms(self.terms)
    }

    /// Turns frequency weights into repeated rows, which can be resampled.
    pub fn repeat_rows(&mut self) -> Result<()> {
        if let Some(rows) = self.design.repeated_rows()? {
            self.design = self.design.with_rows(&rows);
            self.x_weights = self
                .x_weights
                .as_ref()
                .map(|weights| rows.iter().map(|&row| weights[row]).collect());
        }
        Ok(())
    }

    pub fn sample(&self) -> Sample<'_> {
        self.sample_of(&self.columns)
    }

    /// The same rows with other columns of the design.
    pub fn sample_of<'a>(&'a self, columns: &'a [usize]) -> Sample<'a> {
        let sample =
            Sample::new(&self.glm, &self.design, columns, self.x_weights.as_deref(), self.seed);
        Sample { cancellation: Some(&self.cancellation), ..sample }
    }

    pub fn fit(&self) -> Result<Estimate> {
        self.sample().fit_checked(&*self.estimator)
    }

    /// The same on the weighted sample that stands in for very many rows, or else on its own rows.
    pub fn on_few_rows(&self) -> Self {
        let large = self.large.as_ref().filter(|_| !self.design.layout.has_derived_terms);
        let Some(large) = large.filter(|large| large.is_in_memory()) else { return self.clone() };
        let lost = self.triage_result.as_ref().map_or(0, |found| found.set_aside.len());
        let is_kept = (0..large.stand_in.row_count()).map(|row| f64::from(row >= lost));
        Problem {
            design: large.stand_in.clone(),
            x_weights: Some(is_kept.collect()),
            ..self.clone()
        }
    }

    /// The name of exp(coefficient), where the link gives it a meaning.
    pub fn ratio_name(&self) -> Option<&'static str> {
        match self.glm.link().name() {
            "log"
                if self.glm.family().support().is_discrete()
                    && !self.glm.family().support().is_at_most_one() =>
            {
                Some("rate ratio")
            }
            "log" => Some("mean ratio"),
            "logit" => Some("odds ratio"),
            _ => None,
        }
    }

    /// What is left of a pilot's terms when those that do not pay are gone. They were picked for their
    /// luck, and would make the dispersion too small.
    pub fn without_spare_terms(&self, mut terms: Vec<usize>, kept: &[usize]) -> Result<Vec<usize>> {
        let free_terms = self.design.layout.terms.len() - kept.len();
        let cost = coefficient_cost(self.sample().observations(), free_terms);
        loop {
            let pilot = self.with_terms(terms.clone());
            let Estimate { coefficients, dispersion, .. } = pilot.fit()?;
            let cache = &Cache::default();
            let subsets =
                Subsets { design: &self.design, sample: pilot.sample(), dispersion, cache };
            let Some(fit) = subsets.fit(&terms, Some((&pilot.columns, &coefficients))) else {
                return Ok(terms);
            };
            let needed = subsets.pruned(&fit, cost, |_, term| !kept.contains(&term)).terms;
            if needed == terms {
                return Ok(terms);
            }
            terms = needed;
        }
    }

    pub fn settings(&self) -> Settings {
        let mut settings = self.design.layout.reading.clone();
        settings.set("formula", &self.design.layout.formula);
        settings.set("family", self.glm.family().name());
        // A parameter that does not move with the dispersion was given, and not estimated.
        let others = self.glm.family().parameters(0.5);
        for (name, value) in self
            .glm
            .family()
            .parameters(1.0)
            .into_iter()
            .filter(|parameter| others.contains(parameter))
        {
            settings.set(name, value);
        }
        settings.set("link", self.glm.link().name());
        settings.set("estimator", self.estimator.name());
        self.estimator.settings(&mut settings);
        if self.triage_result.is_some() {
            // A repeat must run triage, which then turns to Firth's estimator by itself.
            settings.set("estimator", Triage::default().name());
            self.triage.record(&mut settings);
        }
        settings.set("x_weights", self.x_weight_kind.name());
        settings.set("weights", None::<&str>);
        for (role, column) in self.design.layout.roles.named() {
            settings.set(role, column);
        }
        if let Some(condition) = &self.design.layout.roles.subset {
            settings.set("subset", condition);
        }
        if let Some(count) = self.design.layout.roles.imputations {
            settings.set("missing", "impute");
            settings.set("imputations", count);
        }
        if self.errors != Errors::default_under(&*self.estimator) {
            settings.set("errors", self.errors.name());
        } else if Units::of(&self.design).need_sandwich() {
            settings.set("errors", Errors::Sandwich.name());
        }
        settings.set("seed", self.seed);
        settings.set("version", env!("CARGO_PKG_VERSION"));
        settings
    }
}
