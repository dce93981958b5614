//! The fields of a model file. `docs/model-file.md` describes them.

use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};

use super::Totals;
use crate::base::text::quoted;
use crate::base::{Advice, Error, Result, ensure, error, limits};
use crate::data::design::{ColumnPart, DesignColumn};
use crate::data::formula::{functions, syntax};

pub const FORMAT: &str = "robglm-model";
/// The version that is written. Every earlier one is read too.
pub const VERSION: u64 = 5;

/// A symmetric matrix by rows, which may end at the diagonal. An entry that is not known is `None`.
pub type Covariance = Vec<Vec<Option<f64>>>;

/// One generalized linear model.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Contents {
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
    /// In the user's units, for other programs. A fit of the pieces of forms leaves it out.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub covariance: Covariance,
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
    /// The least that the columns may add to the offset. From version 5.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub lowest_predictor: Option<f64>,
    /// The most that they may add. From version 2.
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
    pub moments: Option<ColumnMoments>,
    /// What the terms that a selection left out add to the variance of a linear predictor. From version 5.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub omitted_variance: Option<f64>,
    /// One for each term of random effects. From version 5.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub random_effects: Vec<SavedGrouping>,
    /// One for each absorbed factor. From version 5.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub absorbed: Vec<SavedFactor>,
    /// In the file of a hurdle model, the model of the chance of a response above zero. The other fields are then those
    /// of the positive part. From version 4.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub zero: Option<Box<Contents>>,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct SavedCoefficient {
    pub name: String,
    pub estimate: Option<f64>,
    pub parts: Vec<ColumnPart>,
    /// Where they are not the model's.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub degrees_of_freedom: Option<f64>,
}

impl From<&DesignColumn> for SavedCoefficient {
    fn from(column: &DesignColumn) -> Self {
        SavedCoefficient {
            name: column.name.clone(),
            estimate: None,
            parts: column.parts.clone(),
            degrees_of_freedom: None,
        }
    }
}

/// Some effects that vary between groups, in the user's units.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct SavedGrouping {
    /// The table's columns that give the groups.
    pub group: Vec<String>,
    /// What the effects multiply. These have no estimates.
    pub columns: Vec<SavedCoefficient>,
    pub covariance: Vec<Vec<f64>>,
    /// For each group that was fitted, in the order of their labels: those labels, its effects, and their covariance by rows.
    pub levels: Vec<Vec<String>>,
    pub effects: Vec<Vec<f64>>,
    pub covariances: Vec<Vec<f64>>,
    /// For each of those effects, its slopes in the standardised coefficients. Empty if they hardly matter.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub slopes: Vec<Vec<Vec<f64>>>,
}

impl SavedGrouping {
    fn is_whole(&self, coefficients: usize) -> bool {
        let (width, levels) = (self.columns.len(), self.levels.len());
        let has_size = |rows: &[Vec<f64>], height: usize| {
            rows.len() == height && rows.iter().all(|row| row.len() == width)
        };
        !self.group.is_empty()
            && self.levels.is_sorted()
            && has_size(&self.covariance, width)
            && has_size(&self.effects, levels)
            && self.covariances.len() == levels
            && self.covariances.iter().all(|own| own.len() == width * width)
            && [0, levels].contains(&self.slopes.len())
            && self
                .slopes
                .iter()
                .all(|own| own.len() == width && own.iter().all(|row| row.len() == coefficients))
    }
}

/// The effects of an absorbed factor.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct SavedFactor {
    /// The table's columns that give the levels.
    pub group: Vec<String>,
    /// For each level that was fitted, in the order of their labels: those labels, and its effect.
    pub levels: Vec<Vec<String>>,
    pub effects: Vec<f64>,
}

impl SavedFactor {
    fn is_whole(&self) -> bool {
        !self.group.is_empty() && self.levels.is_sorted() && self.effects.len() == self.levels.len()
    }
}

/// A constant and multiples of columns that add up to zero.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Relation {
    pub constant: f64,
    /// With the places of the columns among all the coefficients.
    pub multiples: Vec<(usize, f64)>,
}

/// The values of a variable from an edge outwards.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct FarValues {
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
pub struct Level {
    pub estimate: f64,
    pub variance: f64,
    /// Under a log link, the most that the columns' part may be where the level is added to it. Rows with tiny means in
    /// the bulk have a vast level, which says nothing of rows with larger ones.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub highest_predictor: Option<f64>,
}

/// Rows that were set aside for their responses, and that their predictors give away.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct StrayGroup {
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

/// Of the standardised columns that are estimated.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct ColumnMoments {
    pub means: Vec<f64>,
    pub covariance: Vec<Vec<f64>>,
    /// The places of the columns that may be filled in, but that help to fill no other. From version 5.
    #[serde(default, skip_serializing_if = "BTreeSet::is_empty")]
    pub unhelpful: BTreeSet<usize>,
}

impl ColumnMoments {
    fn has_size(&self, size: usize) -> bool {
        let lengths = [self.means.len(), self.covariance.len()].into_iter();
        lengths.chain(self.covariance.iter().map(Vec::len)).all(|length| length == size)
    }
}

/// The same model on columns (x − centre)/scale, where sums do not cancel.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Standardised {
    pub centres: Vec<f64>,
    pub scales: Vec<f64>,
    pub estimates: Vec<f64>,
    pub covariance: Covariance,
}

pub fn damaged(cause: impl std::fmt::Display) -> Error {
    error!(Data, "the model file is damaged: {cause}")
}

/// The expression of a variable or an offset.
pub fn expression(text: &str) -> Result<syntax::Expr> {
    let (response, expr) = syntax::parse(text)?;
    ensure!(response.is_none(), Formula, "{} is a formula", quoted(text));
    functions::check(text, &expr, true).map(|()| expr)
}

impl Contents {
    /// The coefficients that are not aliased.
    pub fn estimated(&self) -> impl Iterator<Item = &SavedCoefficient> {
        self.coefficients.iter().filter(|coefficient| coefficient.estimate.is_some())
    }

    /// What the random effects multiply.
    pub fn random_columns(&self) -> impl Iterator<Item = &SavedCoefficient> {
        self.random_effects.iter().flat_map(|own| &own.columns)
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

    pub fn shifts(&self) -> impl Iterator<Item = Level> {
        self.set_aside.iter().filter_map(|far| far.shift)
    }

    /// The covariances of the parameters that follow the coefficients, in blocks that are uncorrelated:
    /// each remote group's shift, and then each group of strays' level and logistic model.
    pub fn group_covariances(&self) -> Vec<Covariance> {
        let of_level = |level: Level| vec![vec![Some(level.variance)]];
        let of_strays = |group: &StrayGroup| {
            [of_level(group.level), group.chance.standardised.covariance.clone()]
        };
        self.shifts().map(of_level).chain(self.stray_groups.iter().flat_map(of_strays)).collect()
    }

    /// The number of its coefficients and of those parameters.
    pub fn parameter_count(&self) -> usize {
        let of_strays =
            self.stray_groups.iter().map(|group| 1 + group.chance.standardised.estimates.len());
        self.standardised.estimates.len() + self.shifts().count() + of_strays.sum::<usize>()
    }

    fn check(&self) -> Result<()> {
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
        let is_whole = |matrix: &Covariance| {
            matrix.len() == p
                && matrix.iter().enumerate().all(|(k, row)| row.len() == p || row.len() == k + 1)
        };
        let sized = [&scaled.centres, &scaled.scales, &scaled.estimates]
            .iter()
            .all(|values| values.len() == p);
        ensure!(
            sized
                && (self.ranges.is_empty() || self.ranges.len() == p)
                && self.moments.as_ref().is_none_or(|moments| moments.has_size(p))
                && (self.covariance.is_empty() || is_whole(&self.covariance))
                && is_whole(&scaled.covariance)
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
        ensure!(
            self.random_effects.iter().all(|own| own.is_whole(self.standardised.estimates.len()))
                && self.absorbed.iter().all(SavedFactor::is_whole),
            Data,
            "the groups and their effects differ in size"
        );
        for part in self.coefficients.iter().chain(self.random_columns()).flat_map(|c| &c.parts) {
            let known = match self.factors.get(&part.variable) {
                Some(levels) if part.contrast.is_some() => {
                    levels.iter().all(|level| part.at_level(level).is_finite())
                }
                Some(levels) => part.level.as_ref().is_some_and(|level| levels.contains(level)),
                None => !part.is_of_a_factor(),
            };
            ensure!(
                known,
                Data,
                "the levels of {} do not match its coefficients",
                quoted(&part.variable)
            );
        }
        self.variables(self.coefficients.iter())?;
        self.offsets.iter().try_for_each(|offset| self.encoding(offset).map(drop))
    }

    /// The contents of a whole file.
    pub fn from_json(json: &str) -> Result<Self> {
        #[derive(Deserialize)]
        struct Stamp {
            format: Option<String>,
            version: Option<u64>,
        }
        let json = json.trim_start_matches('\u{feff}');
        let file = serde_json::from_str::<Contents>(json);
        let stamp = match &file {
            Ok(contents) => {
                Stamp { format: Some(contents.format.clone()), version: Some(contents.version) }
            }
            Err(_) => serde_json::from_str(json).map_err(|cause| {
                error!(Data, "the model file is damaged, or is not one: {cause}")
            })?,
        };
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
        let file = file.map_err(damaged)?;
        if file.zero.as_ref().is_some_and(|zero| zero.link != "logit" || zero.zero.is_some()) {
            return Err(damaged("its zero part is no logistic model"));
        }
        [&file]
            .into_iter()
            .chain(file.zero.as_deref())
            .try_for_each(Contents::check)
            .map_err(damaged)?;
        Ok(file)
    }
}
