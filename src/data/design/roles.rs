//! How rows count: three kinds of weight, clusters, a survey's strata, a subset, and what becomes of incomplete ones.

use std::sync::Arc;

use super::contrasts::{self, ContrastColumn};
use super::weights::{CountKind, PriorRole, Weights, effective_weights};
use super::{Design, footer};
use crate::base::text::{quoted, suggestion};
use crate::base::{Advice, Result, Warning, ensure, error, limits};
use crate::data::Table;
use crate::data::formula::frame::Frame;
use crate::data::formula::functions;
use crate::data::formula::learn::Learner;
use crate::data::formula::syntax::{self, Expr};
use crate::linalg::dot;

/// With 30% of the information missing, this many add under 1% to a standard error.
const USUAL_IMPUTATIONS: usize = 20;

fn is_named(variable: &str, name: &str) -> bool {
    variable == name
        || variable.trim_matches('`') == name
        || syntax::parse_condition(name).is_ok_and(|expr| expr.to_string() == variable)
}

/// The columns of a table that weigh or group its rows, and how its factors are coded. See
/// [`Design::from_formula_with`](crate::Design::from_formula_with).
#[derive(Debug, Clone, Default)]
#[must_use]
pub struct Roles {
    pub(crate) frequency: Option<String>,
    /// Whether those may be fractions.
    pub(crate) allows_fractions: bool,
    pub(crate) prior: Option<String>,
    pub(crate) sampling: Option<String>,
    pub(crate) clusters: Vec<String>,
    pub(crate) survey_strata: Option<String>,
    pub(crate) fpc: Option<String>,
    pub(crate) subset: Option<String>,
    /// As in `g=sum`.
    pub(crate) contrasts: Vec<String>,
    /// Their number, if missing predictors are filled in.
    pub(crate) imputations: Option<usize>,
    /// Whether they are filled in only where dropping their rows would lose many. A design has decided that.
    pub(crate) may_drop: bool,
    /// Rows that a fold holds out, in their order.
    pub(crate) held_out: Arc<[u32]>,
}

impl Roles {
    /// No column has a role.
    pub fn new() -> Self {
        Roles::default()
    }

    /// Frequency weights: 2 is the row twice, and 0 is no row. Fractions are refused, since they are
    /// nearly always weights of another kind.
    pub fn weights(self, column: impl Into<String>) -> Self {
        Roles { frequency: Some(column.into()), allows_fractions: false, ..self }
    }

    /// The same, where a row may also occur a fraction of a time.
    pub fn frequency_weights(self, column: impl Into<String>) -> Self {
        Roles { frequency: Some(column.into()), allows_fractions: true, ..self }
    }

    /// R's `weights`: a row's variance is divided by its weight. For a proportion that is its
    /// number of trials, and for a rate its exposure.
    pub fn prior_weights(self, column: impl Into<String>) -> Self {
        Roles { prior: Some(column.into()), ..self }
    }

    /// Survey or inverse-probability weights. Their scale changes nothing, and they imply sandwich
    /// errors.
    pub fn sampling_weights(self, column: impl Into<String>) -> Self {
        Roles { sampling: Some(column.into()), ..self }
    }

    /// Rows with the same value here may depend on each other. Standard errors and the penalty of a
    /// selection then allow for it. Call it once for each way of clustering, such as firms and years.
    pub fn cluster(mut self, column: impl Into<String>) -> Self {
        let column = column.into();
        self.clusters.extend((!self.clusters.contains(&column)).then_some(column));
        self
    }

    /// The strata of a survey, within each of which the clusters or the rows were drawn.
    pub fn survey_strata(self, column: impl Into<String>) -> Self {
        Roles { survey_strata: Some(column.into()), ..self }
    }

    /// For the finite population correction: the number of clusters or rows in the population of each row's stratum, or the share
    /// of those that was drawn.
    pub fn fpc(self, column: impl Into<String>) -> Self {
        Roles { fpc: Some(column.into()), ..self }
    }

    /// Uses only the rows where a condition such as `conc > 0` holds. They keep their numbers. A saved
    /// model does not apply it to new rows.
    pub fn subset(self, condition: impl Into<String>) -> Self {
        Roles { subset: Some(condition.into()), ..self }
    }

    /// Codes a factor by other contrasts than against its first level, as in `g=sum`. The codings `sum`, `helmert` and `poly`
    /// are R's. Call it once for each factor.
    pub fn contrasts(mut self, factor_and_coding: impl Into<String>) -> Self {
        self.contrasts.push(factor_and_coding.into());
        self
    }

    /// Those of a factor with these levels. There are none where it is coded against its first level.
    pub(super) fn contrasts_of(
        &self,
        variable: &str,
        levels: &[String],
    ) -> Result<Vec<ContrastColumn>> {
        let all =
            self.contrasts.iter().map(|text| contrasts::sides(text)).collect::<Result<Vec<_>>>()?;
        let own = Vec::from_iter(all.iter().filter(|sides| is_named(variable, sides.0)));
        ensure!(own.len() <= 1, Option, "the contrasts of {} are given twice", quoted(variable));
        own.first()
            .filter(|_| levels.len() > 1)
            .map_or(Ok(Vec::new()), |sides| contrasts::columns_of(variable, sides.1, levels))
    }

    /// Refuses contrasts for what is no factor in any of these designs.
    pub(crate) fn check_contrasts(&self, designs: &[&Design]) -> Result<()> {
        let factors = || {
            designs.iter().flat_map(|design| &design.layout.factors).map(|factor| factor.0.as_str())
        };
        for text in &self.contrasts {
            let name = contrasts::sides(text)?.0;
            ensure!(
                factors().any(|factor| is_named(factor, name)),
                Option,
                "the formula has no factor {} to give contrasts to; {}",
                quoted(name),
                suggestion(name, factors())
            );
        }
        Ok(())
    }

    /// Keeps the rows that lack a predictor. A fit or a selection then fills their cells in 20 ways by
    /// chained equations, and pools the results by Rubin's rules. Its model predicts such rows too.
    pub fn impute(self) -> Self {
        self.imputations(USUAL_IMPUTATIONS)
    }

    /// The same with another number of imputations.
    pub fn imputations(self, count: usize) -> Self {
        Roles { imputations: Some(count), may_drop: false, ..self }
    }

    /// Imputes if dropping the rows that lack a predictor would lose over 5% of them, and if imputation can work.
    /// This is what a [`Job`](crate::Job) does when it selects for the goal `explain` or `predict`.
    pub fn impute_if_many(self) -> Self {
        Roles { imputations: self.imputations.or(Some(USUAL_IMPUTATIONS)), may_drop: true, ..self }
    }

    /// The same with nothing left to decide.
    pub(crate) fn imputing(&self, imputes: bool) -> Self {
        Roles { imputations: self.imputations.filter(|_| imputes), may_drop: false, ..self.clone() }
    }

    /// The rows that a design may use. As in R, one for which the condition has no value is not among them.
    pub(super) fn scope<'a>(&self, table: &'a Table) -> Result<Frame<'a>> {
        let mut frame = Frame::whole(table);
        frame.rows.truncate(footer::rows_of_data(table));
        if let Some(text) = &self.subset {
            let written = syntax::parse_condition(text)?;
            functions::check(text, &written, false)?;
            let learner = Learner::new(&frame, self.frequency.as_deref());
            let condition = learner.learned(&written)?;
            frame = frame.covering([&condition].into_iter())?;
            let truths = frame.numbers(&condition)?;
            ensure!(
                truths.iter().all(|&truth| truth == 0.0 || truth == 1.0),
                Formula,
                "the subset {} is no condition; write one such as `age >= 18`",
                quoted(text)
            );
            let mut truths = truths.into_iter();
            frame.rows.retain(|_| truths.next() == Some(1.0));
            ensure!(!frame.rows.is_empty(), Data, "no row is in the subset {}", quoted(text));
        }
        frame.rows.retain(|row| self.held_out.binary_search(row).is_err());
        Ok(frame)
    }

    /// An expression as results spell it, if it gives just the values of a column in the rows that a design may use.
    pub(crate) fn computes(
        &self,
        table: &Table,
        text: &str,
        column: &str,
    ) -> Result<Option<String>> {
        let (written, given) = (syntax::parse_condition(text)?, Expr::column(column));
        functions::check(text, &written, true)?;
        let scope = self.scope(table)?;
        let learner = Learner::new(&scope, self.frequency.as_deref());
        let learned = learner.learned(&written)?;
        let frame = scope.covering([&learned].into_iter())?;
        let agrees = !frame.rows.is_empty()
            && frame.rows == scope.complete(&[column])?.rows
            && frame.values(&learned)?.agree_with(&frame.values(&given)?);
        Ok(agrees.then(|| written.to_string()))
    }

    /// Each role that has a column, by its option's name.
    pub(crate) fn named(&self) -> impl Iterator<Item = (&'static str, &str)> + Clone {
        let all = [
            (if self.allows_fractions { "frequency_weights" } else { "weights" }, &self.frequency),
            ("prior_weights", &self.prior),
            ("sampling_weights", &self.sampling),
            ("survey_strata", &self.survey_strata),
            ("fpc", &self.fpc),
        ];
        let clusters = self.clusters.iter().map(|column| ("cluster", column.as_str()));
        all.into_iter()
            .filter_map(|(role, column)| Some((role, column.as_deref()?)))
            .chain(clusters)
    }

    pub(crate) fn check(&self) -> Result<()> {
        ensure!(
            self.clusters.len() <= limits::CLUSTER_WAYS,
            Limit,
            "rows can be clustered in at most {} ways",
            limits::CLUSTER_WAYS
        );
        ensure!(
            !self.has_survey() || self.clusters.len() <= 1,
            Option,
            [Advice::option("cluster")],
            "a survey's clusters are the units of its first stage; name only those in"
        );
        ensure!(
            !self.has_survey() || self.frequency.is_none(),
            Option,
            [Advice::option("sampling_weights")],
            "the rows of a survey cannot have frequency weights; give its weights as"
        );
        ensure!(
            self.frequency.is_none() || self.sampling.is_none(),
            Option,
            [Advice::option("weights"), Advice::option("sampling_weights")],
            "a row cannot have both a frequency and a sampling weight; give only"
        );
        ensure!(
            self.imputations.is_none_or(|count| (2..=limits::IMPUTATIONS).contains(&count)),
            Option,
            "the imputations must be from 2 to {}",
            limits::IMPUTATIONS
        );
        ensure!(
            self.imputations.is_none() || self.frequency.is_none(),
            Option,
            [Advice::option("weights"), Advice::option("missing")],
            "the copies of a row with a frequency weight cannot each be imputed; write them out as rows, or leave out"
        );
        Ok(())
    }

    /// The first option of a survey's design that is given, other than its clusters.
    pub(crate) fn survey_option(&self) -> Option<&'static str> {
        let options = [
            (&self.sampling, "sampling_weights"),
            (&self.survey_strata, "survey_strata"),
            (&self.fpc, "fpc"),
        ];
        options.into_iter().find(|own| own.0.is_some()).map(|own| own.1)
    }

    /// Removes the rows that have a weight of zero, of whatever kind.
    pub(super) fn drop_weightless(&self, frame: &mut Frame) -> Result<()> {
        for name in [&self.frequency, &self.prior, &self.sampling].into_iter().flatten() {
            let expr = Expr::column(name);
            let weights = frame.numbers(&expr)?;
            if let Some(row) =
                weights.iter().position(|weight| !(0.0..=limits::COUNT).contains(weight))
            {
                let fault = if weights[row] < 0.0 { "negative" } else { "above the limit of 1e15" };
                let error = error!(
                    Data,
                    "the weight {} is {fault}; a weight says how much its row counts", weights[row]
                );
                return Err(frame.locate(error, row, &expr));
            }
            let mut kept = weights.iter().map(|&weight| weight > 0.0);
            frame.rows.retain(|_| kept.next() == Some(true));
        }
        Ok(())
    }

    pub(super) fn weights_in(&self, frame: &Frame, warnings: &mut Vec<Warning>) -> Result<Weights> {
        let numbers = |name: &Option<String>| {
            name.as_ref().map(|name| frame.numbers(&Expr::column(name))).transpose()
        };
        let counts = numbers(&self.frequency)?;
        let fraction = counts.iter().flatten().position(|count| count.fract() != 0.0);
        if let (Some(row), Some(name), false) = (fraction, &self.frequency, self.allows_fractions) {
            let error = error!(
                Data,
                [
                    Advice::option("sampling_weights"),
                    Advice::option("prior_weights"),
                    Advice::option("frequency_weights")
                ],
                "this weight is a fraction, so it cannot say how often its row occurs; for survey weights, for precisions or trials, or for fractions of a row, use"
            );
            return Err(frame.locate(error, row, &Expr::column(name)));
        }
        let (counts, kind) = match (counts, numbers(&self.sampling)?) {
            (_, Some(weights)) => {
                warnings.extend(dominant_weight(&weights, frame));
                (Some(effective_weights(&weights)), CountKind::Sampling)
            }
            (None, None) => (None, CountKind::Shares),
            (counts, None) => (counts, CountKind::Frequencies),
        };
        let prior = numbers(&self.prior)?.map(|values| (PriorRole::Unsettled, values));
        Ok(Weights { counts, kind, prior, reliabilities: None })
    }
}

/// Warns of a sampling weight whose square is more than those of all others, so that it halves the effective number of rows or so.
fn dominant_weight(weights: &[f64], frame: &Frame) -> Option<Warning> {
    let (row, largest) = weights.iter().enumerate().max_by(|a, b| a.1.total_cmp(b.1))?;
    let message = format!(
        "the sampling weight {largest} of row {} is so much larger than the others that this one row may decide the fit; check it",
        frame.rows[row] + 1
    );
    (weights.len() > 1 && 2.0 * largest * largest > dot(weights, weights))
        .then(|| Warning::new("dominant_weight", message))
}
