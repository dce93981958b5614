//! The options that a fit and a selection share, and the problem that they make of some rows.

use std::fmt;
use std::sync::Arc;

use robglm_families::Dispersion;

use super::filter::{Filtered, RowFilter};
use super::{Errors, Problem};
use crate::absorbed::triage_within_levels;
use crate::base::progress::{Hook, Passes};
use crate::base::text::{counted, figure};
use crate::base::{Advice, Cancellation, Result, Warning, ensure, limits};
use crate::data::Design;
use crate::data::design::{Dependence, HurdlePart};
use crate::engine::{Estimator, Sample, VarianceCheck};
use crate::estimators::{CantoniRonchetti, Firth, Mm, Triage};
use crate::glm::Glm;
use crate::mixed::triage_in_groups;
use crate::rows::{Imputer, RowPasses, Rows, SAMPLE_ROWS, Source, suits_a_sample};
use crate::subsets::few_rows_warning;
use crate::triage::{Pass, TriageOptions, TriageResult, triage};
use crate::x_weights::XWeights;

/// The seed of a run that is given none.
const DEFAULT_SEED: u64 = 1;
/// A sample of so many rows shows what is gross.
const FIRST_SAMPLE_ROWS: usize = 5000;

#[derive(Clone)]
pub struct FitOptions {
    pub glm: Glm,
    /// Those that were named. Only a selection takes several.
    pub estimators: Vec<Arc<dyn Estimator>>,
    pub x_weights: Option<XWeights>,
    pub triage: TriageOptions,
    pub errors: Option<Errors>,
    /// The points over which a random effect is integrated.
    pub quadrature: Option<usize>,
    pub seed: u64,
    pub hook: Option<Arc<Hook>>,
    pub cancellation: Cancellation,
}

impl fmt::Debug for FitOptions {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("FitOptions")
            .field("glm", &self.glm)
            .field("estimators", &self.estimators)
            .finish_non_exhaustive()
    }
}

impl FitOptions {
    pub fn new(glm: Glm) -> Self {
        FitOptions {
            glm,
            estimators: Vec::new(),
            x_weights: None,
            triage: TriageOptions::new(),
            errors: None,
            quadrature: None,
            seed: DEFAULT_SEED,
            hook: None,
            cancellation: Cancellation::new(),
        }
    }

    pub fn for_part(&self, glm: Glm, part: HurdlePart) -> Self {
        FitOptions { glm, triage: self.triage.for_part(part), ..self.clone() }
    }

    pub fn has_x_weights(&self) -> bool {
        self.x_weights.is_some_and(|kind| kind != XWeights::None)
    }

    /// The estimators that were named, or else the default: triage, or for a method `of_the_papers` their
    /// own, which is `mm` for linear regression and `cr` otherwise.
    pub fn estimators_in_use(&self, of_the_papers: bool) -> Vec<Arc<dyn Estimator>> {
        match (of_the_papers, self.glm.is_linear()) {
            _ if !self.estimators.is_empty() => self.estimators.clone(),
            (false, _) => vec![Arc::new(Triage::default())],
            (true, true) => vec![Arc::new(Mm::default())],
            (true, false) => vec![Arc::new(CantoniRonchetti::default())],
        }
    }

    /// The source with any missing cells filled.
    pub fn filled(&self, source: &Source) -> Result<Source> {
        let Source::InMemory(design) = source else { return Ok(source.clone()) };
        let FitOptions { glm, triage, seed, cancellation, .. } = self;
        Imputer { glm, triage, seed: *seed, cancellation }.fill(design).map(Source::InMemory)
    }

    fn passes(
        &self,
        source: Source,
        estimator: Arc<dyn Estimator>,
        sample_rows: usize,
    ) -> RowPasses {
        let (glm, cancellation) = (self.glm.clone(), self.cancellation.clone());
        RowPasses {
            source,
            glm,
            estimator,
            sample_rows,
            counter: Passes::new(self.hook.clone()),
            cancellation,
        }
    }

    /// Refuses what no model can have whose groups have effects. `effects` names their kind.
    pub(super) fn check_group_effects(
        &self,
        source: &Source,
        estimator: &dyn Estimator,
        effects: &str,
    ) -> Result<()> {
        ensure!(
            matches!(source, Source::InMemory(_)),
            Option,
            "rows in partitions cannot have {effects}; gather the rows"
        );
        ensure!(
            estimator.is_maximum_likelihood() || estimator.name() == Firth::default().name(),
            Option,
            [Advice::value("estimator", "triage"), Advice::value("estimator", "ml")],
            "the estimator `{}` cannot fit {effects}; use",
            estimator.name()
        );
        ensure!(
            !self.has_x_weights(),
            Option,
            [Advice::option("x_weights")],
            "with {effects}, leave out"
        );
        Ok(())
    }

    /// One pass of the ordinary triage over rows that come in groups. Very many are tested by a sample. In the first pass over
    /// fewer, the smallest groups are clusters, which keep together the rows that share an effect.
    fn triage_once(&self, design: &Design, pass: Pass) -> Result<TriageResult> {
        let sample_rows = if pass == Pass::First { FIRST_SAMPLE_ROWS } else { SAMPLE_ROWS };
        if suits_a_sample(design, 2 * sample_rows) {
            let passes = self.passes(
                Source::InMemory(design.clone()),
                Arc::new(Triage::default()),
                sample_rows,
            );
            return Ok(Rows::sampled(passes, Some(&self.triage))?.1.unwrap_or_default());
        }
        let mut design = design.clone();
        if pass == Pass::First {
            let smallest = design.groupings_of_several().max_by_key(|own| own.0.levels.len());
            let dependence = Dependence::of_clusters(smallest.map(|own| &own.1.levels[..]));
            Arc::make_mut(&mut design.rows).dependence = dependence;
        }
        let columns = design.identified_columns(&[]);
        let sample = Sample::new(&self.glm, &design, &columns, None, self.seed);
        triage(&design, &Sample { cancellation: Some(&self.cancellation), ..sample }, &self.triage)
    }

    /// Chooses the kind of rows, and filters them. Under triage the problem has no terms yet, and otherwise
    /// it has them all. Very many rows are sampled for triage, and if a search `needs_sums` of them.
    pub fn problem(
        &self,
        source: &Source,
        estimator: Arc<dyn Estimator>,
        filter: RowFilter,
        needs_sums: bool,
        warnings: &mut Vec<Warning>,
    ) -> Result<Problem> {
        let FitOptions { glm, seed, cancellation, .. } = self.clone();
        if let Source::Partitioned(..) = source {
            check_partitioned(&*estimator, &glm, self.has_x_weights())?;
        }
        self.check_grouped(source, &*estimator)?;
        self.check_absorbed(source, &*estimator)?;
        if source.design().has_group_effects() {
            check_size(source.design(), &source.design().all_terms())?;
        }
        let is_triage = filter == RowFilter::Triage;
        let (rows, sampled_triage) = if source.is_to_be_sampled(is_triage || needs_sums) {
            let passes = self.passes(source.clone(), estimator.clone(), SAMPLE_ROWS);
            Rows::sampled(passes, is_triage.then_some(&self.triage))?
        } else {
            (Rows::whole(source.design().clone()), None)
        };
        let design = rows.design();
        let terms = if is_triage { Vec::new() } else { design.all_terms() };
        let columns = design.identified_columns(&terms);
        let sample = Sample::new(&glm, design, &columns, None, seed);
        let sample = Sample { cancellation: Some(&cancellation), ..sample };
        let filter = match filter {
            RowFilter::XWeights(kind) => {
                let weights = kind.compute(design, &sample, &*estimator, warnings)?;
                Filtered::XWeights(kind, weights.map(Arc::from))
            }
            RowFilter::Triage => {
                let result = match sampled_triage {
                    Some(result) => result,
                    None if design.has_random_effects() => {
                        triage_in_groups(design, &sample, &self.triage, |rows, pass| {
                            self.triage_once(rows, pass)
                        })?
                    }
                    None if design.has_absorbed_effects() => {
                        triage_within_levels(design, &sample, &self.triage, &|rows, pass| {
                            self.triage_once(rows, pass)
                        })?
                    }
                    None => triage(design, &sample, &self.triage)?,
                };
                warnings.extend(
                    result.warning.clone().into_iter().chain(few_rows_warning(design, &glm)),
                );
                let is_kept = result.weights(design.row_count()).map(Arc::from);
                Filtered::Triage { options: self.triage.clone(), result: Arc::new(result), is_kept }
            }
        };
        let (errors, variance) = (Errors::default(), VarianceCheck::Holds);
        let problem = Problem {
            rows,
            filter,
            terms,
            columns,
            glm,
            estimator,
            errors,
            quadrature: self.quadrature,
            variance,
            seed,
            cancellation,
        };
        Ok(Problem { errors: self.errors.unwrap_or(problem.default_errors()), ..problem })
    }
}

/// Refuses a fit of rows in partitions, unless it and its errors are sums.
fn check_partitioned(estimator: &dyn Estimator, glm: &Glm, has_x_weights: bool) -> Result<()> {
    let family = glm.family();
    let is_clipped = estimator.huber_corner().is_some() && family.dispersion() == Dispersion::Known;
    ensure!(
        estimator.is_maximum_likelihood() || is_clipped,
        Option,
        [Advice::value("estimator", "triage"), Advice::value("estimator", "ml")],
        "with rows in partitions, the estimator `{}` cannot fit the {} family; use",
        estimator.name(),
        family.name()
    );
    ensure!(
        !has_x_weights,
        Option,
        [Advice::option("x_weights")],
        "with rows in partitions, leave out"
    );
    ensure!(
        !glm.leans_on_shape(),
        Option,
        [Advice::option("theta")],
        "with rows in partitions, the {} family needs",
        family.name()
    );
    Ok(())
}

/// An estimator that suits `glm` may not suit the `weighted` form that prior weights give it.
pub fn check_prior_weights(estimator: &dyn Estimator, glm: &Glm, weighted: &Glm) -> Result<()> {
    let is_refused = estimator.check(glm).is_ok() && estimator.check(weighted).is_err();
    ensure!(
        !is_refused,
        Model,
        [Advice::value("estimator", "triage"), Advice::value("estimator", "ml")],
        "the estimator `{}` cannot honour prior weights; use",
        estimator.name()
    );
    Ok(())
}

/// The rank of the model with these terms, if the rows can determine it.
pub fn check_size(design: &Design, terms: &[usize]) -> Result<usize> {
    let rows = design.row_count();
    let columns = design.columns_of(terms).len();
    ensure!(
        columns <= limits::COEFFICIENTS,
        Limit,
        "the model has more than the limit of {} coefficients; merge levels, or name fewer terms",
        limits::COEFFICIENTS
    );
    let rank = design.identified_columns(terms).len();
    ensure!(
        columns <= rows || rank < rows,
        Model,
        "there are fewer rows than coefficients: {} for {columns}; name fewer terms",
        counted(rows, "row")
    );
    let finding = match design.layout.roles.sampling {
        Some(_) => "the sampling weights are so uneven that their effective number is",
        None => "the weights add up to",
    };
    ensure!(
        design.size() >= rank as f64,
        Model,
        "{finding} {}, which is fewer rows than the {rank} coefficients; check the weights",
        figure(design.size())
    );
    Ok(rank)
}
