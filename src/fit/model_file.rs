//! A fitted model without its data, and its file. `docs/model-file.md` describes the format.

use std::collections::{BTreeMap, BTreeSet};
use std::fs::File;
use std::io::Read;
use std::path::Path;
use std::sync::Arc;

use robglm_families::{Family, Link, link_named};
use serde::{Deserialize, Serialize};

use super::Totals;
use super::fills::Moments;
use crate::base::error::{Error, Result, ensure, error};
use crate::base::limits;
use crate::base::text::quoted;
use crate::data::design::Part;
use crate::data::formula::{functions, syntax};
use crate::data::number::is_spelled;
use crate::{Advice, Glm};

pub(super) const FORMAT: &str = "robglm-model";
/// The newest version that is read. A model is saved as the oldest that has all that it uses.
pub(super) const VERSION: u64 = 5;

/// What prediction needs of a fit. It can be saved, and opens in every later release.
///
#[cfg_attr(has_data, doc = "```")]
#[cfg_attr(not(has_data), doc = "```no_run")]
/// use robglm::{Design, Fitter, Model, Table, families::Poisson};
///
/// let design = Design::from_formula(&Table::read("data/possum.csv")?, "Diversity ~ Stags")?;
/// let json = Fitter::new(Poisson).fit(&design)?.model().to_json();
///
/// let new_sites = Table::new().with_numbers("Stags", [0, 20])?;
/// let predictions = Model::from_json(&json)?.predict(&new_sites)?;
/// assert!(predictions.means()[1] > predictions.means()[0]);
/// # Ok::<(), robglm::Error>(())
/// ```
#[derive(Debug, Clone)]
pub struct Model {
    pub(super) contents: Contents,
    /// `None` until a link that is not built in has been given.
    pub(super) link: Option<Arc<dyn Link>>,
    /// `None` until a family that is not built in has been given. Few predictions need it.
    pub(super) family: Option<Glm>,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(super) struct Contents {
    pub format: String,
    pub version: u64,
    pub formula: String,
    pub family: String,
    pub parameters: BTreeMap<String, f64>,
    pub link: String,
    pub estimator: String,
    pub event: Option<String>,
    pub converged: bool,
    pub dispersion: f64,
    pub degrees_of_freedom: Option<f64>,
    pub mean_range: [Option<f64>; 2],
    pub factors: BTreeMap<String, Vec<String>>,
    pub offsets: Vec<String>,
    pub coefficients: Vec<SavedCoefficient>,
    pub covariance: Vec<Vec<Option<f64>>>,
    pub standardised: Standardised,
    /// The totals of the fit, if they differed enough to warn of.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub biased_totals: Option<Totals>,
    /// The least and greatest value of each estimated column among the rows fitted, standardised.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub ranges: Vec<[f64; 2]>,
    /// Where the values begin for which triage set rows aside.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub set_aside: Vec<FarValues>,
    /// The groups of strays that the terms predict. From version 5.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub stray_groups: Vec<StrayGroup>,
    /// The values of the columns whose forms were chosen, beyond which a row is flagged.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub familiar: BTreeMap<String, [f64; 2]>,
    /// What held among the columns in every row, if some were aliased.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub relations: Vec<Relation>,
    /// The words and numbers that the data were read with as missing values. From version 3.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub na: Vec<String>,
    /// The column of prior weights, if the response is a count over it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub exposure: Option<String>,
    /// Whether the coefficients are an average over models. From version 2.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub is_average: bool,
    /// Under a log link, the most that the columns may add to the offset. From version 2.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub highest_predictor: Option<f64>,
    /// The columns that held weights of any kind.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub weights: Vec<String>,
    /// Whether the family turns the inverse link into the response's mean. From version 2.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub mean_from_family: bool,
    /// What the variables that learned from the data have become. From version 2.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub encodings: BTreeMap<String, String>,
    /// Present if rows with missing predictors are to be predicted. From version 4.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub moments: Option<Moments>,
    /// In a hurdle model, that of the chance of a response above zero. From version 4.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub zero: Option<Box<Contents>>,
    /// What the terms that a selection left out add to the variance of a linear predictor. From version 5.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub omitted_variance: Option<f64>,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(super) struct SavedCoefficient {
    pub name: String,
    pub estimate: Option<f64>,
    pub parts: Vec<Part>,
    /// Where they are not the model's.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub degrees_of_freedom: Option<f64>,
}

/// A constant and multiples of columns that add up to zero.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(super) struct Relation {
    pub constant: f64,
    /// With the places of the columns among all the coefficients.
    pub multiples: Vec<(usize, f64)>,
}

/// The values of a variable from an edge outwards.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(super) struct FarValues {
    pub variable: String,
    pub high: bool,
    pub edge: f64,
    /// What is added to the linear predictor of such a row, once its columns are held within their
    /// ranges. From version 5.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub shift: Option<Level>,
}

/// A number on the scale of the linear predictor that was fitted to a group of rows.
#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub(super) struct Level {
    pub estimate: f64,
    pub variance: f64,
}

/// Rows that were set aside for their responses, and that their predictors give away.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(super) struct StrayGroup {
    pub description: String,
    /// The logistic model of a row's being one of them.
    pub chance: Contents,
    /// Whether the level stands in place of the columns' part in the linear predictor, or is added to it.
    pub is_constant: bool,
    pub level: Level,
}

impl FarValues {
    pub fn contain(&self, value: f64) -> bool {
        if self.high { value >= self.edge } else { value <= self.edge }
    }
}

/// The same model on columns (x − centre)/scale, where sums do not cancel.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(super) struct Standardised {
    pub centres: Vec<f64>,
    pub scales: Vec<f64>,
    pub estimates: Vec<f64>,
    pub covariance: Vec<Vec<Option<f64>>>,
}

fn damaged(cause: impl std::fmt::Display) -> Error {
    error!(Data, "the model file is damaged: {cause}")
}

/// The expression of a variable or an offset.
pub(super) fn expression(text: &str) -> Result<syntax::Expr> {
    let (response, expr) = syntax::parse(text)?;
    ensure!(response.is_none(), Formula, "{} is a formula", quoted(text));
    functions::check(text, &expr, true).map(|()| expr)
}

impl Contents {
    /// The coefficients that are not aliased.
    pub fn estimated(&self) -> impl Iterator<Item = &SavedCoefficient> {
        self.coefficients.iter().filter(|coefficient| coefficient.estimate.is_some())
    }

    /// The part of a standardised row in the linear predictor.
    pub fn combined(&self, row: &[(usize, f64)]) -> f64 {
        row.iter().map(|&(k, value)| value * self.standardised.estimates[k]).sum()
    }

    /// Holds each column of a standardised row within the range of the rows fitted.
    pub fn hold_within_ranges(&self, row: &mut [(usize, f64)]) {
        for (k, value) in row {
            *value = self.ranges.get(*k).map_or(*value, |[low, high]| value.max(*low).min(*high));
        }
    }

    /// What a variable, an offset or the response is computed by.
    pub fn encoding(&self, name: &str) -> Result<syntax::Expr> {
        expression(self.encodings.get(name).map_or(name, String::as_str))
    }

    /// The same with the oldest version whose readers predict from it rightly. Readers ignore fields
    /// that they do not know, so every feature that changes a prediction must be listed here.
    pub fn stamped(self) -> Self {
        let parts = self.coefficients.iter().flat_map(|c| &c.parts);
        let names: BTreeSet<&String> =
            parts.map(|part| &part.variable).chain(&self.offsets).collect();
        let syntaxes = names.into_iter().filter_map(|name| self.encoding(name).ok());
        let features = [
            (syntaxes.map(|expr| functions::version_of(&expr)).max().unwrap_or(1), true),
            (2, !self.encodings.is_empty()),
            (2, self.mean_from_family),
            (2, self.is_average),
            (2, self.highest_predictor.is_some()),
            (3, !self.na.is_empty()),
            (4, self.moments.is_some() || self.zero.is_some()),
            (5, self.omitted_variance.is_some() || !self.stray_groups.is_empty()),
            (5, self.set_aside.iter().any(|far| far.shift.is_some())),
            (self.zero.as_ref().map_or(1, |zero| zero.version), true),
            (3, self.factors.values().flatten().any(|level| is_spelled(level))),
        ];
        let in_use = features.into_iter().filter(|feature| feature.1);
        Contents { version: in_use.map(|feature| feature.0).max().unwrap_or(1), ..self }
    }

    /// The same model, which predicts no row that lacks a predictor.
    pub fn without_fills(self) -> Self {
        Contents { moments: None, zero: self.zero.map(|zero| zero.without_fills().into()), ..self }
    }

    fn check(&self) -> Result<()> {
        if let Some(zero) = &self.zero {
            ensure!(
                zero.zero.is_none() && zero.link == "logit",
                Data,
                "its zero part is no logistic model"
            );
            zero.check()?;
        }
        for group in &self.stray_groups {
            ensure!(
                group.chance.stray_groups.is_empty(),
                Data,
                "a group's model has groups of its own"
            );
            group.chance.check()?;
        }
        let mut levels = self.shifts().chain(self.stray_groups.iter().map(|group| group.level));
        ensure!(levels.all(|level| level.variance >= 0.0), Data, "a variance is negative");
        let estimated = self.coefficients.iter().filter_map(|c| c.estimate).collect::<Vec<f64>>();
        let scaled = &self.standardised;
        let p = estimated.len();
        let square = |matrix: &[Vec<Option<f64>>]| {
            matrix.len() == p && matrix.iter().all(|row| row.len() == p)
        };
        let sized = [&scaled.centres, &scaled.scales, &scaled.estimates]
            .iter()
            .all(|values| values.len() == p);
        ensure!(
            sized
                && (self.ranges.is_empty() || self.ranges.len() == p)
                && self.moments.as_ref().is_none_or(|moments| moments.has_size(p))
                && square(&self.covariance)
                && square(&scaled.covariance)
                && p <= limits::COEFFICIENTS,
            Data,
            "the coefficients and their covariance differ in size"
        );
        let shifts = (0..p).map(|k| scaled.estimates[k] * (scaled.centres[k] / scaled.scales[k]));
        let (shift, size) =
            shifts.fold((0.0, 0.0), |(sum, size), shift| (sum + shift, size + shift.abs()));
        let agrees = |k: usize| {
            let (own, shift, size) = if k == 0 {
                (scaled.estimates[0] / scaled.scales[0], shift, size)
            } else {
                (scaled.estimates[k] / scaled.scales[k], 0.0, 0.0)
            };
            // Loose enough for any order of the sum.
            scaled.scales[k] > 0.0
                && (own - shift - estimated[k]).abs() <= 1e-9 * (own.abs() + size)
        };
        ensure!((0..p).all(agrees), Data, "the coefficients do not match their standardised form");
        ensure!(
            (0..p).all(|k| scaled.covariance[k][k].is_none_or(|variance| variance >= 0.0))
                && self.omitted_variance.is_none_or(|variance| variance >= 0.0),
            Data,
            "a variance is negative"
        );
        let mut related = self.relations.iter().flat_map(|relation| &relation.multiples);
        ensure!(
            related.all(|multiple| multiple.0 < self.coefficients.len()),
            Data,
            "a relation has no column"
        );
        for part in self.coefficients.iter().flat_map(|c| &c.parts) {
            let known = match (&part.level, self.factors.get(&part.variable)) {
                (Some(level), Some(levels)) => levels.contains(level),
                (level, levels) => level.is_none() && levels.is_none(),
            };
            ensure!(
                known,
                Data,
                "the levels of {} do not match its coefficients",
                quoted(&part.variable)
            );
            self.encoding(&part.variable)?;
        }
        self.offsets.iter().try_for_each(|offset| self.encoding(offset).map(drop))
    }
}

impl Model {
    /// The formula with every term written out. Of a hurdle model, that of the positive part.
    pub fn formula(&self) -> &str {
        &self.contents.formula
    }

    /// The words and numbers that its data were read with as missing values. Read new data with them too.
    pub fn na(&self) -> &[String] {
        &self.contents.na
    }

    /// All that it computes from a table's columns, in any command.
    pub(crate) fn expressions(&self) -> Option<Vec<syntax::Expr>> {
        let mut expressions = Vec::new();
        let parts = [&self.contents].into_iter().chain(self.contents.zero.as_deref());
        for part in parts.chain(self.contents.stray_groups.iter().map(|group| &group.chance)) {
            let (response, terms) = syntax::parse(&part.formula).ok()?;
            let far = part.set_aside.iter().filter_map(|far| part.encoding(&far.variable).ok());
            let weights = part.weights.iter().map(|name| syntax::Expr::column(name));
            expressions.extend(response.into_iter().chain([terms]).chain(far).chain(weights));
        }
        Some(expressions)
    }

    /// Gives a loaded model its link, if that is not built in. The names must agree.
    pub fn with_link(self, link: impl Into<Box<dyn Link>>) -> Result<Self> {
        let link = link.into();
        ensure!(
            link.name() == self.contents.link,
            Model,
            "the model has the link {}, not {}",
            quoted(&self.contents.link),
            quoted(link.name())
        );
        Ok(Model { link: Some(link.into()), ..self })
    }

    /// Gives a loaded model its family, if that is not built in. The names must agree.
    ///
    /// # Errors
    ///
    /// If they do not.
    pub fn with_family(self, family: impl Family) -> Result<Self> {
        ensure!(
            family.name() == self.contents.family,
            Model,
            "the model has the family {}, not {}",
            quoted(&self.contents.family),
            quoted(family.name())
        );
        Ok(Model { family: Some(Glm::new(family)), ..self })
    }

    pub(super) fn require_link(&self) -> Result<&dyn Link> {
        self.link.as_deref().ok_or_else(|| {
            error!(
                Model,
                "the model's link {} is not built in; give it with `Model::with_link`",
                quoted(&self.contents.link)
            )
        })
    }

    pub(super) fn response(&self) -> Result<syntax::Expr> {
        let response = syntax::parse(&self.contents.formula)?
            .0
            .ok_or_else(|| damaged("its formula has no response"))?;
        let encoding = self.contents.encodings.get(&response.to_string());
        let response =
            encoding.map_or(Ok(response), |text| syntax::parse(text).map(|sides| sides.1))?;
        let sides = response
            .arguments_of("cbind")
            .filter(|sides| sides.len() == 2)
            .unwrap_or(std::slice::from_ref(&response));
        let text = encoding.unwrap_or(&self.contents.formula);
        sides.iter().try_for_each(|side| functions::check(text, side, false))?;
        Ok(response)
    }

    pub(super) fn require_family(&self) -> Result<&dyn Family> {
        self.family.as_ref().map(Glm::family).ok_or_else(|| {
            error!(
                Model,
                "the model's family {} is not built in; give it with `Model::with_family`",
                quoted(&self.contents.family)
            )
        })
    }

    pub(super) fn require_glm(&self) -> Result<Glm> {
        self.require_family().and(self.require_link())?;
        let both = self.family.clone().zip(self.link.clone());
        both.map(|(glm, link)| glm.with_shared_link(link))
            .ok_or_else(|| damaged("it has no family"))
    }

    /// The text of the model file.
    pub fn to_json(&self) -> String {
        serde_json::to_string_pretty(&self.contents).unwrap_or_default() + "\n"
    }

    /// Reads the text of a model file.
    ///
    /// # Errors
    ///
    /// If the text is no model file, is damaged, or is from a newer release.
    pub fn from_json(json: &str) -> Result<Self> {
        #[derive(Deserialize)]
        struct Stamp {
            format: Option<String>,
            version: Option<u64>,
        }
        let json = json.trim_start_matches('\u{feff}');
        let stamp: Stamp = serde_json::from_str(json)
            .map_err(|cause| error!(Data, "the model file is damaged, or is not one: {cause}"))?;
        ensure!(
            stamp.format.as_deref() == Some(FORMAT),
            Data,
            [Advice::option("save")],
            "this is not a robglm model file; write one with"
        );
        let version = stamp
            .version
            .filter(|&version| version > 0)
            .ok_or_else(|| damaged("it has no version"))?;
        ensure!(
            version <= VERSION,
            Data,
            "the model file has version {version}, newer than the {VERSION} that this robglm reads; upgrade robglm"
        );
        let contents: Contents = serde_json::from_str(json).map_err(damaged)?;
        contents.check().map_err(damaged)?;
        let parameter = |name: &str| contents.parameters.get(name).copied();
        let family = Glm::named(&contents.family, parameter("theta"), parameter("power")).ok();
        Ok(Model { family, link: link_named(&contents.link).map(Arc::from), contents })
    }

    /// Writes the model file. If that fails, an earlier file of that name is left whole.
    pub fn save(&self, path: impl AsRef<Path>) -> Result<()> {
        crate::write_atomically(path, |file| file.write_all(self.to_json().as_bytes()))
    }

    /// Reads a model file.
    pub fn load(path: impl AsRef<Path>) -> Result<Self> {
        let path = path.as_ref();
        let mut json = String::new();
        let read = File::open(path)
            .and_then(|file| file.take(limits::MODEL_FILE_BYTES + 1).read_to_string(&mut json));
        let size = read.map_err(|cause| Error::io("read the model file", path, cause))? as u64;
        ensure!(
            size <= limits::MODEL_FILE_BYTES,
            Limit,
            "the model file is larger than the limit of {} bytes; is it a model file?",
            limits::MODEL_FILE_BYTES
        );
        Model::from_json(&json)
    }
}
