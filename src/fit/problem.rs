//! One model of a design, with all that a fit of it needs.

use std::sync::Arc;

use ndarray::Array2;
use robglm_families::Dispersion;

use crate::base::error::Result;
use crate::engine::{Estimate, Sample, Units};
use crate::triage::{Verdict, triage};
use crate::{Cancellation, Design, Estimator, Glm, Settings, Warning, XWeights};

/// Where standard errors come from.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Errors {
    /// The estimator's own formula, which trusts the family's variance.
    #[default]
    Model,
    /// The observed scores, so that the variance may be wrong. For `ml` this is HC0. Clusters and
    /// sampling weights imply it.
    Sandwich,
}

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
    pub verdict: Option<Arc<Verdict>>,
    pub errors: Errors,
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
            estimator,
            x_weight_kind: XWeights::None,
            x_weights: None,
            verdict: None,
            errors: Errors::Model,
            seed,
            cancellation: Cancellation::new(),
        }
    }

    /// The same with other terms, and the same x-weights.
    pub fn with_terms(&self, terms: Vec<usize>) -> Self {
        Problem { columns: self.design.identified_columns(&terms), terms, ..self.clone() }
    }

    /// Computes the x-weights, or runs triage. Every submodel then shares the outcome.
    pub fn weigh(&mut self, kind: XWeights, warnings: &mut Vec<Warning>) -> Result<()> {
        if self.estimator.uses_triage() {
            let verdict = triage(&self.design, &self.sample())?;
            warnings.extend(verdict.warning.clone());
            warnings.extend(crate::triage::few_rows_warning(&self.design));
            self.x_weights = verdict.weights(self.design.row_count()).map(Arc::from);
            self.verdict = Some(Arc::new(verdict));
            return Ok(());
        }
        let weights =
            kind.compute(&self.design, &self.columns, &self.sample(), &*self.estimator, warnings)?;
        self.x_weight_kind = kind;
        self.x_weights = weights.map(Arc::from);
        Ok(())
    }

    /// The same on a design of the rows that triage kept.
    pub fn on_kept_rows(&self) -> Self {
        let Some(weights) = self.x_weights.as_ref().filter(|_| self.verdict.is_some()) else {
            return self.clone();
        };
        let kept: Vec<usize> = (0..weights.len()).filter(|&row| weights[row] > 0.0).collect();
        let counts = self
            .design
            .rows
            .counts
            .as_ref()
            .map(|counts| kept.iter().map(|&row| counts[row]).collect());
        let design = self.design.with_weighted_rows(&kept, counts);
        Problem { design, x_weights: None, ..self.clone() }.with_terms(self.terms.clone())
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

    /// The shape of a wider family that triage chose, where that is the family here.
    pub fn shape_from_triage(&self) -> Option<f64> {
        let verdict = self.verdict.as_ref()?;
        let is_judge = self.glm.family().name() == verdict.judge.family().name();
        verdict
            .dispersion
            .filter(|_| is_judge && self.glm.family().dispersion() == Dispersion::Shape)
    }

    pub fn fit(&self) -> Result<Estimate> {
        self.sample().fit_checked(&*self.estimator)
    }

    pub fn has_sandwich(&self) -> bool {
        self.errors == Errors::Sandwich || !matches!(Units::of(&self.design), Units::Occurrences)
    }

    pub fn covariance(&self, sample: &Sample, at: &Estimate) -> Array2<f64> {
        if self.has_sandwich() {
            sample.sandwich_over(&*self.estimator, at, Units::of(&self.design))
        } else {
            self.estimator.covariance(sample, at)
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
        settings.set("x_weights", self.x_weight_kind.name());
        settings.set("weights", None::<&str>);
        for (role, column) in self.design.layout.roles.named() {
            settings.set(role, column);
        }
        if self.has_sandwich() {
            settings.set("errors", "sandwich");
        }
        settings.set("seed", self.seed);
        settings.set("version", env!("CARGO_PKG_VERSION"));
        settings
    }
}
