//! From names to the library's own types.

use super::Spec;
use super::table::{Needs, entries};
use crate::base::text::quoted;
use crate::base::{Advice, Error, ErrorKind, Result, ensure, error};
use crate::criteria::{
    self, Bootstrap, Bootstrap632, Criterion, CrossValidation, Goal, Loss, Resampling,
};
use crate::data::number::Decimal;
use crate::data::read::Reader;
use crate::data::{Design, Roles, Table};
use crate::engine::Estimator;
use crate::estimators::{
    BiancoYohai, CantoniRonchetti, Firth, Huber, HuberScale, MaximumLikelihood, Mm, Triage,
};
use crate::fit::Fitter;
use crate::glm::Glm;
use crate::model::{EffectOptions, Groups, Interval, PredictOptions};
use crate::problem::Errors;
use crate::search::{self, Search};
use crate::selection::Selector;
use crate::triage::TriageOptions;
use crate::x_weights::XWeights;

/// Lets a chain of builder calls skip the options that were not given.
trait SetIfGiven: Sized {
    fn set<T>(self, value: Option<T>, setter: impl FnOnce(Self, T) -> Self) -> Self {
        match value {
            Some(value) => setter(self, value),
            None => self,
        }
    }
}

impl<B> SetIfGiven for B {}

/// The table of options has a name that nothing here builds.
fn unbuilt(name: &str) -> Error {
    error!(Option, "{} is not available", quoted(name))
}

impl Spec {
    /// Refuses options that are wrong whatever the data, so that none need be read first.
    ///
    /// # Errors
    ///
    /// If a value is out of range, or options contradict each other.
    pub fn check(&self) -> Result<()> {
        self.reader()?;
        self.roles().check()?;
        ensure!(
            self.get("weights").is_none() || self.get("frequency_weights").is_none(),
            Option,
            [Advice::option("weights"), Advice::option("frequency_weights")],
            "a row can have only one frequency; give only"
        );
        ensure!(
            self.text("missing").is_some_and(|way| way != "drop")
                || self.get("imputations").is_none(),
            Option,
            [Advice::value("missing", "impute")],
            "a number of imputations needs"
        );
        match self.selector_of(self.glm(false)?)?.check() {
            // Whether the parts suit the family is told once the response has been seen.
            Err(error) if error.kind() == ErrorKind::Model => Ok(()),
            outcome => outcome,
        }
    }

    /// The reader of tables.
    ///
    /// # Errors
    ///
    /// If the delimiter is not one character, `tab` or `space`.
    pub fn reader(&self) -> Result<Reader> {
        let delimiter = self.text("delimiter").map(|text| match text {
            "tab" | "\\t" => Ok('\t'),
            "space" => Ok(' '),
            _ => text.parse().map_err(|_| {
                error!(Option, "the delimiter must be one character, `tab` or `space`")
            }),
        });
        let decimal = self
            .text("decimal")
            .map(|mark| if mark == "comma" { Decimal::Comma } else { Decimal::Point });
        ensure!(
            self.flag("header") != Some(false) || self.get("header_line").is_none(),
            Option,
            "a file cannot have both no header and a header line"
        );
        Ok(self
            .texts("na")
            .fold(Reader::new(), Reader::na)
            .set(self.flag("header"), Reader::header)
            .set(delimiter.transpose()?, Reader::delimiter)
            .set(decimal, Reader::decimal)
            .set(self.count("header_line"), Reader::header_line)
            .set(self.text("sheet"), Reader::sheet))
    }

    /// The design of the spec's formula and weights.
    ///
    /// # Errors
    ///
    /// If there is no formula, and as for [`Design::from_formula`].
    pub fn design(&self, table: &Table) -> Result<Design> {
        Design::from_formula_with(table, self.formula()?, &self.roles())
    }

    pub(crate) fn formula(&self) -> Result<&str> {
        self.text("formula")
            .ok_or_else(|| error!(Option, [Advice::option("formula")], "a design needs"))
    }

    pub(crate) fn roles(&self) -> Roles {
        let clustered = self.texts("cluster").fold(Roles::new(), Roles::cluster);
        self.texts("contrasts")
            .fold(clustered, Roles::contrasts)
            .set(self.text("weights"), Roles::weights)
            .set(self.text("frequency_weights"), Roles::frequency_weights)
            .set(self.text("prior_weights"), Roles::prior_weights)
            .set(self.text("sampling_weights"), Roles::sampling_weights)
            .set(self.text("survey_strata"), Roles::survey_strata)
            .set(self.text("fpc"), Roles::fpc)
            .set(self.text("subset"), Roles::subset)
            .set(self.text("missing").filter(|&way| way == "impute"), |roles, _| roles.impute())
            .set(self.count("imputations"), Roles::imputations)
            .set(self.text("missing").filter(|&way| way == "auto"), |roles, _| {
                roles.impute_if_many()
            })
    }

    /// The spec of a selection. Under a goal it imputes where dropping would lose many rows, unless told otherwise.
    pub(crate) fn for_selection(&self) -> Result<Spec> {
        let has_goal = self.selector_of(self.glm(false)?)?.goal_in_use() != Goal::Cautious;
        if has_goal && self.get("missing").is_none() {
            self.clone().with("missing", "auto")
        } else {
            Ok(self.clone())
        }
    }

    /// The options of a prediction.
    pub fn predict_options(&self) -> PredictOptions {
        PredictOptions::default()
            .set(self.number("level"), PredictOptions::level)
            .set(
                self.text("interval")
                    .filter(|&name| name == "observation")
                    .and(Some(Interval::Observation)),
                PredictOptions::interval,
            )
            .groups(match self.text("groups") {
                Some("new") => Groups::New,
                Some("typical") => Groups::Typical,
                _ => Groups::Known,
            })
            .skip_unseen_levels(self.text("unseen") == Some("empty"))
    }

    /// The options of [`Model::effects`](crate::Model::effects).
    pub fn effect_options(&self) -> EffectOptions {
        EffectOptions::default()
            .predicting(self.predict_options())
            .set(self.text("by"), EffectOptions::by)
            .set(self.flag("ratio"), EffectOptions::ratio)
    }

    fn errors(&self) -> Option<Errors> {
        let name = self.text("errors")?;
        [Errors::Auto, Errors::Model, Errors::Sandwich].into_iter().find(|kind| kind.name() == name)
    }

    /// The fitter for a design. Without a family it is binomial if the response
    /// [is](Design::is_binomial), and otherwise Gaussian.
    ///
    /// # Errors
    ///
    /// If options contradict each other, or name several estimators.
    pub fn fitter(&self, design: &Design) -> Result<Fitter> {
        self.check_single()?;
        self.fitter_of(self.glm(design.is_binomial())?)
    }

    /// Whether it asks for a hurdle model, which [`Job::fit_hurdle`](crate::Job::fit_hurdle) and
    /// [`Job::select_hurdle`](crate::Job::select_hurdle) give.
    pub fn is_hurdle(&self) -> bool {
        self.flag("hurdle") == Some(true)
    }

    pub(crate) fn check_single(&self) -> Result<()> {
        ensure!(
            !self.is_hurdle(),
            Option,
            [Advice::value("hurdle", true)],
            "this takes a single model, and a hurdle is a pair; leave out"
        );
        Ok(())
    }

    pub(crate) fn fitter_of(&self, glm: Glm) -> Result<Fitter> {
        ensure!(
            self.texts("estimator").count() <= 1,
            Option,
            "only a selection takes a list of estimators"
        );
        ensure!(
            self.texts("models").count() <= 1,
            Option,
            "only a selection takes a list of models"
        );
        for name in ["effect_of", "validate", "forms"] {
            ensure!(
                self.get(name).is_none_or(|value| value.is_null() || value == false),
                Option,
                [Advice::option(name)],
                "only a selection takes"
            );
        }
        Ok(Fitter::new(glm)
            .set(self.estimators(None)?.pop(), Fitter::estimator)
            .triage(self.triage())
            .set(self.errors(), Fitter::errors)
            .set(self.count("quadrature"), Fitter::quadrature)
            .set(self.texts("models").next(), Fitter::model)
            .set(self.x_weights(), Fitter::x_weights)
            .set(self.seed(), Fitter::seed))
    }

    /// The selector for a design, with the family as for [`fitter`](Self::fitter).
    ///
    /// # Errors
    ///
    /// If options contradict each other.
    pub fn selector(&self, design: &Design) -> Result<Selector> {
        self.check_single()?;
        self.selector_of(self.glm(design.is_binomial())?)
    }

    pub(crate) fn selector_of(&self, glm: Glm) -> Result<Selector> {
        let criterion = self.names_a_criterion().then(|| self.criterion()).transpose()?;
        let estimators = self.estimators(criterion.as_deref())?;
        let mut selector = Selector::new(glm)
            .set(self.goal(), Selector::goal)
            .triage(self.triage())
            .set(self.errors(), Selector::errors)
            .set(self.count("quadrature"), Selector::quadrature)
            .set(criterion, Selector::criterion)
            .set(self.search(), Selector::search)
            .set(self.x_weights(), Selector::x_weights)
            .set(self.text("effect_of"), Selector::effect_of)
            .set(self.flag("forms"), Selector::forms)
            .set(self.count("max_terms"), Selector::max_terms)
            .set(self.flag("hierarchy"), Selector::hierarchy)
            .set(self.count("stability"), Selector::stability)
            .set(self.count("top"), Selector::top)
            .set(self.seed(), Selector::seed);
        selector = estimators.into_iter().fold(selector, Selector::add_estimator);
        selector = self.texts("keep").fold(selector, Selector::keep);
        Ok(self.texts("models").fold(selector, Selector::model))
    }

    fn triage(&self) -> TriageOptions {
        let rows = self.list("trust_rows").filter_map(|row| row.as_u64()?.try_into().ok());
        let doubting =
            self.texts("doubt_column").fold(TriageOptions::new(), TriageOptions::doubt_column);
        self.texts("trust_column")
            .fold(doubting, TriageOptions::trust_column)
            .trust_rows(rows)
            .set(self.number("alarm_rate"), TriageOptions::alarm_rate)
    }

    fn goal(&self) -> Option<Goal> {
        let name = self.text("goal")?;
        [Goal::Cautious, Goal::Explain, Goal::Predict].into_iter().find(|goal| goal.name() == name)
    }

    fn seed(&self) -> Option<u64> {
        self.get("seed")?.as_u64()
    }

    pub(crate) fn glm(&self, is_binomial: bool) -> Result<Glm> {
        let family =
            self.text("family").unwrap_or(if is_binomial { "binomial" } else { "gaussian" });
        let theta = self.number("theta");
        let power = self.number("power");
        ensure!(
            theta.is_none() || family.ends_with("negative-binomial"),
            Option,
            [Advice::value("family", "negative-binomial")],
            "theta needs"
        );
        ensure!(
            power.is_none() || family == "tweedie",
            Option,
            [Advice::value("family", "tweedie")],
            "a power needs"
        );
        Ok(Glm::named(family, theta, power)?
            .set(self.text("link").and_then(robglm_families::link_named), Glm::with_link))
    }

    /// What each option that was given needs to have an effect.
    fn needs(&self) -> impl Iterator<Item = Needs> {
        entries().filter(|option| self.get(option.name).is_some()).map(|option| option.needs)
    }

    /// Whether a criterion is named, by itself or by one of its options.
    fn names_a_criterion(&self) -> bool {
        self.get("criterion").is_some()
            || self.needs().any(|needs| matches!(needs, Needs::Criterion(_)))
    }

    /// The estimators that are named, or else the one that has an option given, such as `cr` for a
    /// tuning constant. With none, the library chooses.
    pub(crate) fn estimators(
        &self,
        criterion: Option<&dyn Criterion>,
    ) -> Result<Vec<Box<dyn Estimator>>> {
        if self.get("estimator").is_some() {
            return self.texts("estimator").map(|name| self.estimator(name)).collect();
        }
        let owner = |needs: Needs| match needs {
            Needs::Estimator(&[first, ..]) if first != Triage::default().name() => Some(first),
            _ => None,
        };
        let allows_any = self.goal().is_none_or(|goal| goal == Goal::Cautious);
        let owner = self.needs().filter_map(owner).last().filter(|_| allows_any);
        let own = criterion.and_then(Criterion::default_estimator);
        let built = |owner| self.estimator(own.as_deref().map_or(owner, Estimator::name));
        owner.into_iter().map(built).collect()
    }

    fn estimator(&self, name: &str) -> Result<Box<dyn Estimator>> {
        let tuning = self.number("tuning");
        let scale = self
            .text("huber_scale")
            .map(|name| if name == "mad" { HuberScale::Mad } else { HuberScale::Proposal2 });
        Ok(match name {
            "ml" => MaximumLikelihood.into(),
            "triage" => Triage::default().into(),
            "firth" => Firth::default().into(),
            "by" => BiancoYohai::default().into(),
            "cr" => CantoniRonchetti::default().set(tuning, CantoniRonchetti::tuning).into(),
            "huber" => Huber::default().set(tuning, Huber::tuning).set(scale, Huber::scale).into(),
            "mm" => Mm::default()
                .set(self.number("breakdown"), Mm::breakdown)
                .set(self.number("efficiency"), Mm::efficiency)
                .set(self.count("subsamples"), Mm::subsamples)
                .into(),
            other => return Err(unbuilt(other)),
        })
    }

    fn x_weights(&self) -> Option<XWeights> {
        use XWeights::{Hat, LeastFavourable, Leverage, Normal, RobustDistance, Screen};
        let name = self.text("x_weights")?;
        [XWeights::None, Screen, Hat, RobustDistance, LeastFavourable, Normal, Leverage]
            .into_iter()
            .find(|kind| kind.name() == name)
    }

    fn resampling(&self) -> Option<Resampling> {
        let name = self.text("resampling")?;
        [Resampling::Fast, Resampling::Refit, Resampling::Full]
            .into_iter()
            .find(|method| method.name() == name)
    }

    fn bootstrap(&self, preset: Bootstrap) -> Bootstrap {
        let losses = [Loss::Deviance, Loss::Pearson, Loss::Bisquare];
        let loss = losses.into_iter().find(|loss| Some(loss.name()) == self.text("loss"));
        preset
            .set(loss, Bootstrap::loss)
            .set(self.number("loss_cap"), Bootstrap::loss_cap)
            .set(self.resampling(), Bootstrap::resampling)
            .set(self.count("replicates"), Bootstrap::replicates)
            .set(self.count("sample_size"), Bootstrap::sample_size)
            .set(self.count("strata"), Bootstrap::strata)
            .set(self.flag("safeguards"), Bootstrap::safeguards)
    }

    pub(crate) fn criterion(&self) -> Result<Box<dyn Criterion>> {
        let penalised =
            |preset| self.bootstrap(preset).set(self.number("penalty"), Bootstrap::penalty);
        Ok(match self.text("criterion").unwrap_or("bootstrap") {
            "bootstrap" => penalised(Bootstrap::default()).into(),
            "ppe" => penalised(Bootstrap::ppe()).into(),
            "pe" => self.bootstrap(Bootstrap::pe()).into(),
            "out-of-bag" => self.bootstrap(Bootstrap::out_of_bag()).into(),
            "cv" => CrossValidation::default()
                .set(self.count("folds"), CrossValidation::folds)
                .set(self.count("repeats"), CrossValidation::repeats)
                .set(self.count("steps"), CrossValidation::steps)
                .set(self.number("trim"), CrossValidation::trim)
                .set(self.resampling(), CrossValidation::resampling)
                .into(),
            "632" => Bootstrap632::default()
                .set(self.count("replicates").or(self.count("repeats")), Bootstrap632::replicates)
                .set(self.number("trim"), Bootstrap632::trim)
                .set(self.resampling(), Bootstrap632::resampling)
                .into(),
            "raic" => criteria::Raic.into(),
            "haic" => criteria::Haic.into(),
            "rbic" => criteria::Rbic.into(),
            "rcv" => criteria::Rcv.into(),
            "sc" => criteria::StochasticComplexity::default().into(),
            "sc-invariant" => criteria::StochasticComplexity::invariant()
                .set(self.number("sc_delta"), criteria::StochasticComplexity::delta)
                .into(),
            "rfpe" => criteria::Rfpe.into(),
            "aic" => criteria::Aic.into(),
            "bic" => criteria::Bic.into(),
            "cp" => criteria::Cp.into(),
            other => return Err(unbuilt(other)),
        })
    }

    /// `None` leaves the choice to the selector.
    fn search(&self) -> Option<Box<dyn Search>> {
        let name = self.text("search")?;
        let searches: [Box<dyn Search>; 6] = [
            search::Exhaustive.into(),
            search::Backward.into(),
            search::Forward.into(),
            search::Stepwise.into(),
            search::Exact::default().into(),
            search::Swap::default().into(),
        ];
        searches.into_iter().find(|search| search.name() == name)
    }
}
