//! From the command line's options to the library's.

use std::io;

use robglm::criteria::{
    self, Bootstrap, Bootstrap632, CrossValidation, Loss, Resampling, StochasticComplexity,
};
use robglm::estimators::{BiancoYohai, CantoniRonchetti, Huber, HuberScale, MaximumLikelihood, Mm};
use robglm::families::{self, NegativeBinomial};
use robglm::{
    Criterion, Decimal, Design, Error, ErrorKind, Estimator, Fitter, Glm, Reader, Result, Selector,
    Table, XWeights, search,
};

use crate::args::*;
use crate::terminal::note;

/// A response of whole numbers looks like counts if its median is below this.
const TYPICAL_COUNT: f64 = 20.0;

fn usage(message: &str) -> Error {
    Error::new(ErrorKind::Option, message)
}

/// Applies each option that was given, and takes it, so that those left over can be reported.
macro_rules! apply {
    ($target:expr, $($method:ident($option:expr)),*) => {{
        let target = $target;
        $(let target = match $option.take() { Some(value) => target.$method(value), None => target };)*
        target
    }};
}

fn note_unused(options: &[(&str, bool)], user: &str) {
    for (name, _) in options.iter().filter(|option| option.1) {
        note("warning", format_args!("--{name} has no effect with this {user}"));
    }
}

impl InputArgs {
    pub fn read(&self, reader: Reader) -> Result<Table> {
        let mut decimal = self
            .decimal
            .map(|name| if name == DecimalName::Comma { Decimal::Comma } else { Decimal::Point });
        let InputArgs { mut delimiter, mut header_line, .. } = *self;
        let reader = apply!(
            reader,
            delimiter(delimiter),
            header_line(header_line),
            decimal(decimal),
            sheet(self.sheet.clone())
        );
        if self.data.as_os_str() == "-" {
            reader.read_from(io::stdin().lock())
        } else {
            reader.read(&self.data)
        }
    }
}

fn hint_at_family(y: &[f64]) {
    if y.iter().all(|&value| value == 0.0 || value == 1.0) {
        note(
            "hint",
            "the response is 0 or 1, and is being fitted as gaussian; you may want --family binomial",
        );
    } else if y.iter().all(|&value| value >= 0.0 && value.fract() == 0.0) {
        let small = 2 * y.iter().filter(|&&value| value < TYPICAL_COUNT).count() > y.len();
        let likeness = if small { "looks like" } else { "could be" };
        note(
            "hint",
            format_args!(
                "the response {likeness} counts, and is being fitted as gaussian; you may want --family poisson"
            ),
        );
    }
}

impl ModelArgs {
    pub fn design(&self, table: &Table, formula: &str) -> Result<Design> {
        match &self.weights {
            Some(weights) => Design::from_formula_with_weights(table, formula, weights),
            None => Design::from_formula(table, formula),
        }
    }

    fn glm(&self, design: &Design) -> Result<Glm> {
        if self.family.is_none() && !design.is_binomial() {
            hint_at_family(design.response());
        }
        let glm: Glm = match (
            self.family.unwrap_or(if design.is_binomial() {
                FamilyName::Binomial
            } else {
                FamilyName::Gaussian
            }),
            self.theta,
        ) {
            (FamilyName::NegativeBinomial, Some(theta)) => NegativeBinomial::with_theta(theta)
                .ok_or_else(|| usage("--theta must be a finite number above zero"))?
                .into(),
            (_, Some(_)) => return Err(usage("--theta needs --family negative-binomial")),
            (FamilyName::NegativeBinomial, None) => NegativeBinomial::estimated().into(),
            (FamilyName::Gaussian, _) => families::Gaussian.into(),
            (FamilyName::Poisson, _) => families::Poisson.into(),
            (FamilyName::Binomial, _) => families::Binomial.into(),
            (FamilyName::Gamma, _) => families::Gamma.into(),
            (FamilyName::QuasiPoisson, _) => families::QuasiPoisson.into(),
            (FamilyName::QuasiBinomial, _) => families::QuasiBinomial.into(),
        };
        Ok(apply!(glm, with_link(self.link.as_deref().and_then(families::link_named))))
    }

    /// The estimators named or, with none, the one called `default` or the family's usual one.
    fn estimators(&self, glm: &Glm, default: Option<&str>) -> Vec<Box<dyn Estimator>> {
        let usual = if glm.is_linear() { EstimatorName::Mm } else { EstimatorName::Cr };
        let mut names: Vec<EstimatorName> = Vec::new();
        self.estimator
            .iter()
            .for_each(|name| names.extend((!names.contains(name)).then_some(*name)));
        if names.is_empty() {
            names.push(
                default
                    .and_then(|name| clap::ValueEnum::from_str(name, false).ok())
                    .unwrap_or(usual),
            );
        }
        let without = |name| !names.contains(&name);
        let unused = [
            (
                "tuning",
                self.tuning.is_some()
                    && without(EstimatorName::Cr)
                    && without(EstimatorName::Huber),
            ),
            ("huber-scale", self.huber_scale.is_some() && without(EstimatorName::Huber)),
            ("breakdown", self.breakdown.is_some() && without(EstimatorName::Mm)),
            ("efficiency", self.efficiency.is_some() && without(EstimatorName::Mm)),
            ("subsamples", self.subsamples.is_some() && without(EstimatorName::Mm)),
        ];
        note_unused(&unused, "estimator");
        let build = |name: &EstimatorName| -> Box<dyn Estimator> {
            let ModelArgs { mut tuning, mut breakdown, mut efficiency, mut subsamples, .. } = *self;
            let mut scale = self.huber_scale.map(|name| {
                if name == HuberScaleName::Mad { HuberScale::Mad } else { HuberScale::Proposal2 }
            });
            match name {
                EstimatorName::Ml => MaximumLikelihood.into(),
                EstimatorName::By => BiancoYohai::default().into(),
                EstimatorName::Cr => apply!(CantoniRonchetti::default(), tuning(tuning)).into(),
                EstimatorName::Huber => {
                    apply!(Huber::default(), tuning(tuning), scale(scale)).into()
                }
                EstimatorName::Mm => apply!(
                    Mm::default(),
                    breakdown(breakdown),
                    efficiency(efficiency),
                    subsamples(subsamples)
                )
                .into(),
            }
        };
        names.iter().map(build).collect()
    }

    fn x_weights(&self) -> Option<XWeights> {
        self.x_weights.map(|name| match name {
            XWeightsName::None => XWeights::None,
            XWeightsName::Screen => XWeights::Screen,
            XWeightsName::Hat => XWeights::Hat,
            XWeightsName::RobustDistance => XWeights::RobustDistance,
            XWeightsName::LeastFavourable => XWeights::LeastFavourable,
            XWeightsName::Normal => XWeights::Normal,
            XWeightsName::Leverage => XWeights::Leverage,
        })
    }

    pub fn fitter(&self, design: &Design) -> Result<Fitter> {
        let glm = self.glm(design)?;
        let mut estimators = self.estimators(&glm, None);
        if estimators.len() > 1 {
            return Err(usage("only `select` takes a list of estimators"));
        }
        Ok(apply!(
            Fitter::new(glm).seed(self.seed),
            estimator(estimators.pop()),
            x_weights(self.x_weights())
        ))
    }

    pub fn selector(
        &self,
        design: &Design,
        criterion: CriterionArgs,
        search: SearchArgs,
    ) -> Result<Selector> {
        let (glm, criterion) = (self.glm(design)?, criterion.build());
        let estimators =
            self.estimators(&glm, criterion.default_estimator().as_deref().map(Estimator::name));
        let selector = estimators.into_iter().fold(Selector::new(glm), Selector::add_estimator);
        Ok(search.restrict(apply!(
            selector.criterion(criterion).seed(self.seed),
            x_weights(self.x_weights())
        )))
    }
}

impl CriterionArgs {
    fn build(mut self) -> Box<dyn Criterion> {
        let mut loss = self.loss.map(|name| match name {
            LossName::Deviance => Loss::Deviance,
            LossName::Pearson => Loss::Pearson,
            LossName::Bisquare => Loss::Bisquare,
        });
        let mut resampling = self.resampling.map(|name| match name {
            ResamplingName::Fast => Resampling::Fast,
            ResamplingName::Refit => Resampling::Refit,
            ResamplingName::Full => Resampling::Full,
        });
        let mut bootstrap = |start: Bootstrap| {
            apply!(
                start,
                loss(loss),
                resampling(resampling),
                replicates(self.replicates),
                sample_size(self.sample_size),
                strata(self.strata)
            )
        };
        let criterion = match self.criterion {
            CriterionName::Bootstrap => apply!(
                bootstrap(Bootstrap::default().safeguards(!self.no_safeguards)),
                penalty(self.penalty)
            )
            .into(),
            CriterionName::Ppe => apply!(bootstrap(Bootstrap::ppe()), penalty(self.penalty)).into(),
            CriterionName::Pe => bootstrap(Bootstrap::pe()).into(),
            CriterionName::OutOfBag => bootstrap(Bootstrap::out_of_bag()).into(),
            CriterionName::Cv => apply!(
                CrossValidation::default(),
                folds(self.folds),
                repeats(self.repeats),
                steps(self.steps),
                trim(self.trim),
                resampling(resampling)
            )
            .into(),
            CriterionName::Bootstrap632 => apply!(
                Bootstrap632::default(),
                replicates(self.repeats),
                replicates(self.replicates),
                trim(self.trim),
                resampling(resampling)
            )
            .into(),
            CriterionName::Raic => criteria::Raic.into(),
            CriterionName::Haic => criteria::Haic.into(),
            CriterionName::Rbic => criteria::Rbic.into(),
            CriterionName::Rcv => criteria::Rcv.into(),
            CriterionName::Sc => StochasticComplexity::default().into(),
            CriterionName::ScInvariant => StochasticComplexity::invariant().into(),
            CriterionName::Rfpe => criteria::Rfpe.into(),
            CriterionName::Aic => criteria::Aic.into(),
            CriterionName::Bic => criteria::Bic.into(),
            CriterionName::Cp => criteria::Cp.into(),
        };
        let unused = [
            ("loss", loss.is_some()),
            ("resampling", resampling.is_some()),
            ("replicates", self.replicates.is_some()),
            ("sample-size", self.sample_size.is_some()),
            ("strata", self.strata.is_some()),
            ("penalty", self.penalty.is_some()),
            ("folds", self.folds.is_some()),
            ("repeats", self.repeats.is_some()),
            ("steps", self.steps.is_some()),
            ("trim", self.trim.is_some()),
            ("no-safeguards", self.no_safeguards && self.criterion != CriterionName::Bootstrap),
        ];
        note_unused(&unused, "criterion");
        criterion
    }
}

impl SearchArgs {
    fn restrict(mut self, selector: Selector) -> Selector {
        let selector = match self.search {
            SearchName::Auto => selector,
            SearchName::Exhaustive => selector.search(search::Exhaustive),
            SearchName::Backward => selector.search(search::Backward),
            SearchName::Forward => selector.search(search::Forward),
            SearchName::Stepwise => selector.search(search::Stepwise),
        };
        let selector = self.keep.into_iter().fold(selector, Selector::keep);
        let selector = self.models.into_iter().fold(selector, Selector::model);
        apply!(
            selector.hierarchy(!self.no_hierarchy).top(self.top),
            max_terms(self.max_terms),
            stability(self.stability)
        )
    }
}
