//! A fitted model without its data: its file, its predictions, its effects and their evaluation.

mod change_totals;
mod changes;
mod coder;
mod completed;
mod delta;
mod effect;
mod effects;
mod equation;
mod evaluate;
mod evaluation;
mod extrapolation;
mod fills;
mod format;
mod hurdle;
mod intervals;
mod labels;
#[cfg(feature = "plots")]
mod matrix;
mod measures;
mod mixing;
mod new_rows;
mod observations;
mod part;
mod population;
mod predict;
mod prediction;
mod random;
mod relations;
mod scenario;
mod steps;
mod totals;
mod trend;

use std::fs::File;
use std::io::Read;
use std::path::Path;

use robglm_families::{Family, Link};

use crate::base::files::write_atomically;
use crate::base::text::quoted;
use crate::base::{Error, Result, ensure, limits};
use crate::data::formula::syntax;
use crate::glm::Glm;
use part::ModelPart;

pub use delta::Contrast;
pub use effect::{Effect, EffectOptions, Effects};
pub use evaluation::Evaluation;
pub(crate) use format::{
    ColumnMoments, Contents, FORMAT, FarValues, Level, Relation, SavedCoefficient, SavedFactor,
    SavedGrouping, Standardised, StrayGroup, VERSION, expression,
};
pub(crate) use measures::Predicted;
pub use prediction::{Groups, Interval, PredictOptions, Prediction, Predictions};
pub(crate) use totals::TOLERATED;
pub use totals::Totals;

/// The file of a larger model is mostly covariances, which nobody reads, and is written without indents.
const INDENTED_COEFFICIENTS: usize = 50;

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
    /// Their means multiply. There is one part, or else a hurdle's positive part and then its zero part.
    parts: Vec<ModelPart>,
}

impl Model {
    pub(crate) fn new(contents: Contents, glm: &Glm) -> Self {
        let (link, family) = (Some(glm.shared_link()), Some(glm.clone()));
        Model { parts: vec![ModelPart { contents, link, family }] }
    }

    pub(crate) fn of_hurdle([zero, positive]: [Model; 2]) -> Self {
        Model { parts: [positive.parts, zero.parts].concat() }
    }

    /// The same with each covariance stored only once. For hundreds of pieces, that makes the file a quarter of the size.
    pub(crate) fn compacted(mut self) -> Self {
        for ModelPart { contents, .. } in &mut self.parts {
            contents.covariance = Vec::new();
            contents
                .standardised
                .covariance
                .iter_mut()
                .enumerate()
                .for_each(|(k, row)| row.truncate(k + 1));
        }
        self
    }

    /// The part that has the user's response and family.
    fn main(&self) -> &ModelPart {
        &self.parts[0]
    }

    /// The zero part, if it is a hurdle model.
    fn zero(&self) -> Option<&ModelPart> {
        self.parts.get(1)
    }

    /// The formula with every term written out. Of a hurdle model, that of the positive part.
    pub fn formula(&self) -> &str {
        &self.main().contents.formula
    }

    /// The words and numbers that its data were read with as missing values. Read new data with them too.
    pub fn na(&self) -> &[String] {
        &self.main().contents.na
    }

    /// All that it computes from a table's columns, in any command.
    pub(crate) fn expressions(&self) -> Option<Vec<syntax::Expr>> {
        let mut expressions = Vec::new();
        let parts = self.parts.iter().map(|part| &part.contents);
        for part in parts.chain(self.main().contents.stray_groups.iter().map(|group| &group.chance))
        {
            let (response, terms) = syntax::parse(&part.formula).ok()?;
            let far = part.set_aside.iter().filter_map(|far| part.encoding(&far.variable).ok());
            let weights = part.weights.iter().map(|name| syntax::Expr::column(name));
            expressions.extend(response.into_iter().chain([terms]).chain(far).chain(weights));
        }
        Some(expressions)
    }

    /// Gives a loaded model its link, if that is not built in. The names must agree.
    pub fn with_link(mut self, link: impl Into<Box<dyn Link>>) -> Result<Self> {
        let link = link.into();
        ensure!(
            link.name() == self.main().contents.link,
            Model,
            "the model has the link {}, not {}",
            quoted(&self.main().contents.link),
            quoted(link.name())
        );
        self.parts[0].link = Some(link.into());
        Ok(self)
    }

    /// Gives a loaded model its family, if that is not built in. The names must agree.
    ///
    /// # Errors
    ///
    /// If they do not.
    pub fn with_family(mut self, family: impl Family) -> Result<Self> {
        ensure!(
            family.name() == self.main().contents.family,
            Model,
            "the model has the family {}, not {}",
            quoted(&self.main().contents.family),
            quoted(family.name())
        );
        self.parts[0].family = Some(Glm::new(family));
        Ok(self)
    }

    /// The text of the model file.
    pub fn to_json(&self) -> String {
        let zero = self.zero().map(|zero| Box::new(zero.contents.clone()));
        let file = Contents { zero, ..self.main().contents.clone() };
        let is_short = file.coefficients.len() <= INDENTED_COEFFICIENTS;
        let text = if is_short {
            serde_json::to_string_pretty(&file)
        } else {
            serde_json::to_string(&file)
        };
        text.unwrap_or_default() + "\n"
    }

    /// Reads the text of a model file.
    ///
    /// # Errors
    ///
    /// If the text is no model file, is damaged, or is from a newer release.
    pub fn from_json(json: &str) -> Result<Self> {
        let mut contents = Contents::from_json(json)?;
        let zero = contents.zero.take().map(|zero| *zero);
        Ok(Model { parts: [contents].into_iter().chain(zero).map(ModelPart::loaded).collect() })
    }

    /// Writes the model file. If that fails, an earlier file of that name is left whole.
    pub fn save(&self, path: impl AsRef<Path>) -> Result<()> {
        write_atomically(path, |file| file.write_all(self.to_json().as_bytes()))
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
