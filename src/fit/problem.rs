//! One model of a design, with all that a fit of it needs.

use std::sync::Arc;

use crate::base::error::Result;
use crate::engine::{Estimate, Sample};
use crate::{Cancellation, Design, Estimator, Glm, Settings, Warning, XWeights};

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
            seed,
            cancellation: Cancellation::new(),
        }
    }

    /// The same with other terms, and the same x-weights.
    pub fn with_terms(&self, terms: Vec<usize>) -> Self {
        Problem { columns: self.design.identified_columns(&terms), terms, ..self.clone() }
    }

    /// Computes the x-weights, which every submodel then shares.
    pub fn weigh(&mut self, kind: XWeights, warnings: &mut Vec<Warning>) -> Result<()> {
        let weights =
            kind.compute(&self.design, &self.columns, &self.sample(), &*self.estimator, warnings)?;
        self.x_weight_kind = kind;
        self.x_weights = weights.map(Arc::from);
        Ok(())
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

    pub fn settings(&self) -> Settings {
        let mut settings = self.design.layout.reading.clone();
        settings.set("formula", &self.design.layout.formula);
        settings.set("family", self.glm.family().name());
        if self.glm.family().dispersion() == robglm_families::Dispersion::Known {
            for (name, value) in self.glm.family().parameters(1.0) {
                settings.set(name, value);
            }
        }
        settings.set("link", self.glm.link().name());
        settings.set("estimator", self.estimator.name());
        self.estimator.settings(&mut settings);
        settings.set("x_weights", self.x_weight_kind.name());
        settings.set("weights", &self.design.layout.weights);
        settings.set("seed", self.seed);
        settings.set("version", env!("CARGO_PKG_VERSION"));
        settings
    }
}
