//! A fitted model without its data, and its file. `docs/model-file.md` describes the format.

use std::collections::BTreeMap;
use std::fs::File;
use std::io::Read;
use std::path::Path;
use std::sync::Arc;

use robglm_families::{Family, Link, Point, StandardLink, Support, link_named};
use serde::{Deserialize, Serialize};

use super::{Fit, Totals};
use crate::base::error::{Error, Result, ensure, error};
use crate::base::limits;
use crate::base::text::quoted;
use crate::data::design::Part;
use crate::data::formula::{functions, syntax};
use crate::engine::Sample;
use crate::{Advice, Glm};

const FORMAT: &str = "robglm-model";
/// The newest version. A model that needs nothing of it is saved as version 1, which more can read.
const VERSION: u64 = 2;

/// An average predicts at most this many times its largest fitted mean. Under a log link, one row
/// that is extreme in several columns could otherwise outweigh all the others.
const HEADROOM: f64 = 2.0;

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
    format: String,
    version: u64,
    formula: String,
    pub family: String,
    parameters: BTreeMap<String, f64>,
    pub link: String,
    estimator: String,
    pub event: Option<String>,
    pub converged: bool,
    pub dispersion: f64,
    pub degrees_of_freedom: Option<f64>,
    pub mean_range: [Option<f64>; 2],
    pub factors: BTreeMap<String, Vec<String>>,
    pub offsets: Vec<String>,
    pub coefficients: Vec<SavedCoefficient>,
    covariance: Vec<Vec<Option<f64>>>,
    pub standardised: Standardised,
    /// The totals of the fit, if they differed enough to warn of.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub biased_totals: Option<Totals>,
    /// The least and greatest value of each estimated column among the rows fitted, standardised.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub ranges: Vec<[f64; 2]>,
    /// Whether the coefficients are an average over models. From version 2.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub is_average: bool,
    /// Under a log link, the most that an average's columns may add to the offset. From version 2.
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
    encodings: BTreeMap<String, String>,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(super) struct SavedCoefficient {
    pub name: String,
    pub estimate: Option<f64>,
    pub parts: Vec<Part>,
}

/// The same model on columns (x − centre)/scale, where sums do not cancel.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(super) struct Standardised {
    pub centres: Vec<f64>,
    pub scales: Vec<f64>,
    pub estimates: Vec<f64>,
    pub covariance: Vec<Vec<Option<f64>>>,
}

fn nested(matrix: &ndarray::Array2<f64>) -> Vec<Vec<Option<f64>>> {
    matrix
        .rows()
        .into_iter()
        .map(|row| row.iter().map(|&entry| entry.is_finite().then_some(entry)).collect())
        .collect()
}

impl Fit {
    fn ranges(&self) -> Vec<[f64; 2]> {
        let sample = self.problem.sample();
        let range = |j: usize| {
            let in_use = sample
                .x
                .column(j)
                .iter()
                .enumerate()
                .filter(|&(row, _)| sample.x_weight(row) > 0.0);
            in_use.fold([f64::MAX, f64::MIN], |[low, high], (_, &value)| {
                [low.min(value), high.max(value)]
            })
        };
        (0..sample.column_count()).map(range).collect()
    }

    /// The model of an average, which is meant to predict and so does not follow its lines without end.
    pub(crate) fn average_model(&self) -> Model {
        let sample = Sample { offset: None, known: None, ..self.problem.sample() };
        let predictors = sample.linear_predictor(&self.estimate.coefficients);
        let in_use = (0..predictors.len()).filter(|&row| sample.count_in_use(row) > 0.0);
        let highest = in_use.map(|row| predictors[row] + HEADROOM.ln()).reduce(f64::max);
        let mut model = self.model();
        model.contents.version = VERSION;
        model.contents.is_average = true;
        model.contents.highest_predictor =
            highest.filter(|_| self.glm().link().standard() == Some(StandardLink::Log));
        model
    }

    /// The model without its data, to save or to predict from.
    pub fn model(&self) -> Model {
        let layout = &self.design().layout;
        let family = self.glm().family();
        let columns =
            self.design().columns_of(&self.problem.terms).into_iter().map(|j| &layout.columns[j]);
        let saved = |(line, column): (&super::Coefficient, &crate::data::design::DesignColumn)| {
            SavedCoefficient {
                name: line.name.clone(),
                estimate: line.estimate,
                parts: column.parts.clone(),
            }
        };
        let coefficients: Vec<SavedCoefficient> =
            self.coefficients.iter().zip(columns).map(saved).collect();
        let is_used = |name: &String| {
            coefficients.iter().flat_map(|c| &c.parts).any(|part| part.variable == *name)
        };
        let (centres, scales) = self
            .problem
            .columns
            .iter()
            .map(|&j| (layout.columns[j].centre, layout.columns[j].scale))
            .unzip();
        let mean_from_family = family.response_mean(Point::new(1.0)).is_some();
        let is_biased = self.warnings.iter().any(|warning| warning.code == "biased_total");
        let is_needed = |name: &String| {
            is_used(name) || layout.offsets.contains(name) || *name == layout.response
        };
        let encodings =
            layout.encodings.clone().into_iter().filter(|entry| is_needed(&entry.0)).collect();
        let mut contents = Contents {
            format: FORMAT.to_owned(),
            version: 1,
            encodings,
            is_average: false,
            highest_predictor: None,
            weights: [&layout.roles.frequency, &layout.roles.prior, &layout.roles.sampling]
                .into_iter()
                .flatten()
                .cloned()
                .collect(),
            ranges: self.ranges(),
            mean_from_family,
            biased_totals: self.totals.filter(|_| is_biased),
            formula: self.formula(),
            family: family.name().to_owned(),
            parameters: family
                .parameters(self.dispersion())
                .into_iter()
                .filter(|entry| entry.1.is_finite())
                .map(|(name, value)| (name.to_owned(), value))
                .collect(),
            link: self.glm().link().name().to_owned(),
            estimator: self.estimator().to_owned(),
            event: layout.event.clone(),
            converged: self.converged(),
            dispersion: self.dispersion(),
            degrees_of_freedom: self.freedom(),
            mean_range: [
                (family.support() != Support::Real).then_some(0.0),
                family.support().is_at_most_one().then_some(1.0),
            ],
            factors: layout.factors.iter().filter(|factor| is_used(&factor.0)).cloned().collect(),
            offsets: layout.offsets.clone(),
            covariance: nested(&self.covariance()),
            standardised: Standardised {
                centres,
                scales,
                estimates: self.estimate.coefficients.clone(),
                covariance: nested(&self.covariance),
            },
            coefficients,
        };
        contents.version = contents.oldest_version();
        Model { contents, link: Some(self.glm().shared_link()), family: Some(self.glm().clone()) }
    }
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
    /// What a variable, an offset or the response is computed by.
    pub fn encoding(&self, name: &str) -> Result<syntax::Expr> {
        expression(self.encodings.get(name).map_or(name, String::as_str))
    }

    /// The oldest version whose readers predict from this model rightly.
    fn oldest_version(&self) -> u64 {
        let names = self
            .coefficients
            .iter()
            .flat_map(|c| &c.parts)
            .map(|part| &part.variable)
            .chain(&self.offsets);
        let has_new_syntax = names
            .filter_map(|name| expression(name).ok())
            .any(|expr| functions::is_beyond_version_1(&expr));
        if self.mean_from_family || !self.encodings.is_empty() || has_new_syntax {
            VERSION
        } else {
            1
        }
    }

    fn check(&self) -> Result<()> {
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
            (0..p).all(|k| scaled.covariance[k][k].is_none_or(|variance| variance >= 0.0)),
            Data,
            "a variance is negative"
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
    /// The formula with every term written out.
    pub fn formula(&self) -> &str {
        &self.contents.formula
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
