//! One model of a design, with all that a fit of it needs.

mod absorbed;
mod checks;
mod counts;
mod errors;
mod filter;
mod grouped;
mod inference;
mod options;
mod separation;

use std::sync::Arc;

use ndarray::Array2;

use crate::base::{Cancellation, Result, Settings};
use crate::data::Design;
use crate::engine::{
    Estimate, Estimator, NormalEquations, Objective, Parameters, Sample, Units, VarianceCheck,
    Weighting,
};
use crate::estimators::Triage;
use crate::glm::Glm;
use crate::kernels::Block;
use crate::rows::Rows;
use crate::subsets::{Cache, Subsets, coefficient_cost};
use crate::triage::TriageResult;

pub(crate) use checks::{Checks, Failure};
pub use errors::{Errors, StandardErrors};
pub use filter::Filtered;
pub(crate) use filter::RowFilter;
pub(crate) use grouped::KeptRows;
pub(crate) use inference::Inference;
pub(crate) use options::{FitOptions, check_prior_weights, check_size};

#[derive(Clone)]
pub(crate) struct Problem {
    pub rows: Rows,
    pub filter: Filtered,
    pub terms: Vec<usize>,
    /// Those that are not aliased.
    pub columns: Vec<usize>,
    pub glm: Glm,
    pub estimator: Arc<dyn Estimator>,
    pub errors: Errors,
    /// The points over which a random effect is integrated, if they were given.
    pub quadrature: Option<usize>,
    /// What the residuals of the last fit said, if they were asked.
    pub variance: VarianceCheck,
    pub seed: u64,
    pub cancellation: Cancellation,
}

impl Problem {
    pub fn design(&self) -> &Design {
        self.rows.design()
    }

    /// What triage found, if it was run.
    pub fn triage(&self) -> Option<&TriageResult> {
        if let Filtered::Triage { result, .. } = &self.filter { Some(result) } else { None }
    }

    /// What is later asked of a result must not be cut short, and must not keep a hook alive.
    pub fn outliving_its_run(self) -> Self {
        Problem { cancellation: Cancellation::new(), rows: self.rows.without_passes(), ..self }
    }

    /// The same with other terms, and the same x-weights.
    pub fn with_terms(&self, terms: Vec<usize>) -> Self {
        Problem { columns: self.design().identified_columns(&terms), terms, ..self.clone() }
    }

    /// The same with other columns in the same rows. The terms must then be set.
    pub fn with_design(&self, design: Design) -> Self {
        Problem { rows: Rows::whole(design), ..self.clone() }
    }

    /// The same on a design of the rows that triage kept.
    pub fn on_kept_rows(&self) -> Self {
        let Filtered::Triage { is_kept: Some(is_kept), .. } = &self.filter else {
            return self.clone();
        };
        let kept: Vec<usize> = (0..is_kept.len()).filter(|&row| is_kept[row] > 0.0).collect();
        let rows = self.rows.narrowed_to(self.design().with_counted_rows(&kept));
        Problem { rows, filter: self.filter.with_weights(None), ..self.clone() }
            .with_terms(self.terms.clone())
    }

    /// The same on a subsample of the rows kept, with all those set aside. It comes with the number of rows kept
    /// that each of the first stands for.
    pub fn on_subsample(&self, wanted: usize) -> (Self, f64) {
        let (all, weights) = (self.design(), self.filter.weights());
        let (kept, mut rows): (Vec<usize>, Vec<usize>) =
            (0..all.row_count()).partition(|&row| weights.is_none_or(|weights| weights[row] > 0.0));
        let few = Vec::from_iter(
            self.on_kept_rows().design().subsample(wanted).into_iter().map(|place| kept[place]),
        );
        let size =
            |rows: &[usize]| rows.iter().map(|&row| all.rows.weights.count(row)).sum::<f64>();
        rows.extend(&few);
        rows.sort_unstable();
        let mut filter = self.filter.picked(&rows);
        if let Filtered::Triage { result, .. } = &mut filter {
            for aside in &mut Arc::make_mut(result).set_aside {
                aside.index = rows.partition_point(|&row| row < aside.index);
            }
        }
        (
            Problem { filter, ..self.with_design(all.with_counted_rows(&rows)) },
            size(&kept) / size(&few),
        )
    }

    /// The same with each row that was kept counted so many times as often.
    pub fn with_kept_counts_times(&self, factor: f64) -> Self {
        let sample = self.sample();
        let counts =
            sample.counts_times(|row| if sample.x_weight(row) > 0.0 { factor } else { 1.0 });
        self.with_design(
            self.design().with_weighted_rows(&Vec::from_iter(0..counts.len()), Some(counts)),
        )
    }

    /// The same as if triage had kept every row.
    pub fn on_all_rows(&self) -> Self {
        Problem { filter: self.filter.keeping_all(), ..self.clone() }
    }

    /// The wider family by which triage has judged the rows, if it needed one.
    pub fn wider(&self) -> Option<&Glm> {
        self.triage()?.wider.as_ref()
    }

    /// The rows on which models are compared: those kept, in the family that triage judged them by.
    pub fn as_triage_saw_it(&self) -> Self {
        Problem { glm: self.wider().unwrap_or(&self.glm).clone(), ..self.on_kept_rows() }
    }

    /// The same on all imputations at once, if it has any.
    pub fn stacked(self) -> Self {
        let Some((stack, picked)) = self.design().stacked() else { return self };
        let rows = Rows::Stacked { stack, imputed: self.design().clone() };
        Problem { rows, filter: self.filter.picked(&picked), ..self.clone() }.with_terms(self.terms)
    }

    /// Turns frequency weights into repeated rows, which can be resampled.
    pub fn repeat_rows(&mut self) -> Result<()> {
        if let Some(picked) = self.design().repeated_rows()? {
            self.rows = self.rows.narrowed_to(self.design().with_rows(&picked));
            self.filter = self.filter.picked(&picked);
        }
        Ok(())
    }

    pub fn sample(&self) -> Sample<'_> {
        self.sample_of(&self.columns)
    }

    /// The same rows with other columns of the design.
    pub fn sample_of<'a>(&'a self, columns: &'a [usize]) -> Sample<'a> {
        self.sample_in(self.design(), columns)
    }

    fn sample_in<'a>(&'a self, design: &'a Design, columns: &'a [usize]) -> Sample<'a> {
        let sample = Sample::new(&self.glm, design, columns, self.filter.weights(), self.seed);
        Sample { cancellation: Some(&self.cancellation), ..sample }
    }

    pub fn fit(&self) -> Result<Estimate> {
        self.sample().fit_checked(&*self.estimator)
    }

    /// The same on the weighted subsample of very many rows, or else on its own rows.
    pub fn on_few_rows(&self) -> Self {
        let Rows::Many(_, many) = &self.rows else { return self.clone() };
        let filter = self.filter.with_weights(Some(many.is_kept.clone()));
        Problem { rows: Rows::Subsample(many.weighted.clone()), filter, ..self.clone() }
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
        let free_terms = self.design().layout.terms.len() - kept.len();
        let cost = coefficient_cost(self.sample().observations(), free_terms);
        loop {
            let pilot = self.with_terms(terms.clone());
            let Estimate { coefficients, dispersion, .. } = pilot.fit()?;
            let cache = &Cache::default();
            let subsets = Subsets { design: self.design(), objective: &pilot, dispersion, cache };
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
        let mut settings = self.design().layout.reading.clone();
        settings.set("formula", &self.design().layout.formula);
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
        if let Filtered::Triage { options, .. } = &self.filter {
            // A repeat must run triage, which then turns to Firth's estimator by itself.
            settings.set("estimator", Triage::default().name());
            options.record(&mut settings);
        }
        settings.set("x_weights", self.filter.x_weights().name());
        settings.set("weights", None::<&str>);
        for (role, column) in self.design().layout.roles.named() {
            settings.set(role, column);
        }
        if self.design().layout.roles.clusters.len() > 1 {
            settings.set("cluster", &self.design().layout.roles.clusters);
        }
        if let Some(condition) = &self.design().layout.roles.subset {
            settings.set("subset", condition);
        }
        if !self.design().layout.roles.contrasts.is_empty() {
            settings.set("contrasts", &self.design().layout.roles.contrasts);
        }
        if let Some(count) = self.design().layout.roles.imputations {
            settings.set("missing", "impute");
            settings.set("imputations", count);
        } else if self.design().layout.rows_dropped > 0 {
            settings.set("missing", "drop");
        }
        if self.errors != self.default_errors() {
            settings.set("errors", self.errors.name());
        } else if Units::of(self.design()).need_sandwich() {
            settings.set("errors", Errors::Sandwich.name());
        }
        if let Some(points) = self.quadrature {
            settings.set("quadrature", points);
        }
        settings.set("seed", self.seed);
        settings.set("version", env!("CARGO_PKG_VERSION"));
        settings
    }
}

/// The likelihood of its rows, whatever its estimator.
impl Objective for Problem {
    fn equations(
        &self,
        at: Parameters,
        weighting: Weighting,
        scratch: &mut Block,
        sums: &mut NormalEquations,
    ) {
        self.sample().likelihood().equations(at, weighting, scratch, sums);
    }

    fn deviance(&self, at: Parameters) -> f64 {
        self.sample().likelihood().deviance(at)
    }

    fn observations(&self) -> f64 {
        self.sample().observations()
    }

    fn score_variance(&self, at: Parameters) -> Option<Array2<f64>> {
        self.rows.score_variance(
            &self.sample_of(at.columns),
            &at.to_estimate(),
            self.doubts_variance(),
        )
    }

    fn cluster_count(&self) -> Option<f64> {
        Units::of(self.design()).cluster_count(&self.sample())
    }

    fn freedoms(&self, at: Parameters) -> Option<Vec<f64>> {
        self.design().clusters()?;
        Problem { columns: at.columns.to_vec(), ..self.clone() }
            .coefficient_freedoms(&at.to_estimate())
    }

    fn rows(&self) -> Option<Sample<'_>> {
        Some(self.sample())
    }
}
