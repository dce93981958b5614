//! Hurdle models (Mullahy 1986). The likelihood is a product of two that share no parameter, so the model is
//! a pair of ordinary results.

mod output;
mod part;

use robglm_families::{Binomial, Dispersion, StandardFamily, Support};

use crate::base::{Advice, Error, ErrorKind, Result, Settings, Warning, error};
use crate::data::design::HurdlePart;
use crate::data::{Design, Roles, Table};
use crate::fit::{Fit, Fitter};
use crate::glm::Glm;
use crate::model::Model;
use crate::selection::{Selection, Selector, Validation};

pub(crate) use part::PartResult;

/// The names of the parts, in their order.
pub(crate) const PARTS: [&str; 2] = ["zero", "positive"];

/// A logistic model of whether the response is above zero, and a model of its size where it is. Each is
/// a whole [`Fit`] or [`Selection`]. `Display` gives a summary, and `Serialize` the JSON of the command line.
///
#[cfg_attr(has_data, doc = "```")]
#[cfg_attr(not(has_data), doc = "```no_run")]
/// use robglm::{Goal, Hurdle, Roles, Selector, Table, families::Poisson};
///
/// let table = Table::read("data/possum.csv")?;
/// let selector = Selector::new(Poisson).goal(Goal::Explain);
/// let hurdle = Hurdle::select(&selector, &table, "Diversity ~ .", &Roles::new())?;
/// assert_eq!(hurdle.positive().best().glm().family().name(), "truncated-poisson");
/// let means = hurdle.model().predict(&table)?;
/// # Ok::<(), robglm::Error>(())
/// ```
#[derive(Debug, Clone)]
pub struct Hurdle<T> {
    parts: [T; 2],
    validation: Option<Validation>,
    settings: Settings,
    warnings: Vec<Warning>,
}

/// The families of the parts. Counts become truncated, and keep their link and any θ that was given.
fn families(glm: &Glm) -> Result<[Glm; 2]> {
    let family = glm.family();
    let positive = match (family.support(), family.standard()) {
        (Support::Positive | Support::PositiveCounts | Support::UnitInterval, _) => glm.clone(),
        (_, Some(StandardFamily::Poisson | StandardFamily::NegativeBinomial))
            if !family.is_quasi() =>
        {
            let given = family
                .parameters(1.0)
                .first()
                .filter(|_| family.dispersion() == Dispersion::Known)
                .map(|theta| theta.1);
            Glm::named(&format!("truncated-{}", family.name()), given, None)?
                .with_shared_link(glm.shared_link())
        }
        _ => {
            let advice =
                ["poisson", "negative-binomial", "gamma"].map(|name| Advice::value("family", name));
            return Err(error!(
                Model,
                "the family `{}` cannot model the positive part of a hurdle model; use",
                family.name()
            )
            .advising(advice));
        }
    };
    Ok([Binomial.into(), positive])
}

/// Gives `work` each part with its family.
fn each_part<T>(
    glm: &Glm,
    designs: &[Design; 2],
    work: impl Fn(Glm, HurdlePart) -> Result<T>,
) -> Result<[T; 2]> {
    let families = families(glm)?;
    let part = |k: usize| {
        work(families[k].clone(), HurdlePart { designs, index: k }).map_err(|cause: Error| {
            match cause.kind() {
                ErrorKind::Cancelled => cause,
                _ => cause.within(&format!("in the {} part", PARTS[k])),
            }
        })
    };
    Ok([part(0)?, part(1)?])
}

impl Hurdle<Fit> {
    /// Fits a hurdle model. The fitter's family is that of the sizes, or the count that is to be truncated. In
    /// `y ~ a + b | c` the zero part has the terms after `|`, and otherwise the same terms and offsets.
    ///
    /// # Errors
    ///
    /// As for [`Fitter::fit`] in either part, and if the response is always or never zero, the family
    /// has no form for positive responses, or there are prior weights.
    pub fn fit(
        fitter: &Fitter,
        table: &Table,
        formula: &str,
        roles: &Roles,
    ) -> Result<Hurdle<Fit>> {
        let designs = Design::of_hurdle(table, formula, roles)?;
        let fits = each_part(&fitter.options.glm, &designs, |glm, part| {
            fitter.for_part(glm, part).fit(part.design())
        })?;
        let mut hurdle = Hurdle::new(fits, formula);
        hurdle.settings.set("models", fitter.named_model().as_slice());
        Ok(hurdle)
    }
}

impl Hurdle<Selection> {
    /// Selects each part of a hurdle model by itself, with its own triage. See [`Hurdle::fit`].
    ///
    /// # Errors
    ///
    /// As for that, and for [`Selector::select`].
    pub fn select(
        selector: &Selector,
        table: &Table,
        formula: &str,
        roles: &Roles,
    ) -> Result<Hurdle<Selection>> {
        let designs = Design::of_hurdle(table, formula, roles)?;
        let selections = each_part(&selector.options.glm, &designs, |glm, part| {
            selector.for_part(glm, part).select(part.design())
        })?;
        let mut hurdle = Hurdle::new(selections, formula);
        selector.record_terms(&mut hurdle.settings);
        Ok(hurdle)
    }

    /// The same with a validation of the pair, as in [`Selector::select_and_validate`].
    ///
    /// # Errors
    ///
    /// As for both.
    pub fn select_and_validate(
        selector: &Selector,
        table: &Table,
        formula: &str,
        roles: &Roles,
        folds: usize,
    ) -> Result<Hurdle<Selection>> {
        let [zero, _] = Design::of_hurdle(table, formula, roles)?;
        let folds = selector.folds(table, &zero, folds)?;
        let mut hurdle = Hurdle::select(selector, table, formula, roles)?;
        let choose = |selector: &Selector, roles: &Roles, contender| {
            let designs = Design::of_hurdle(table, formula, roles)?;
            let models = each_part(&selector.options.glm, &designs, |glm, part| {
                selector.for_part(glm, part).model_of(part.design(), contender)
            });
            models.map(Model::of_hurdle)
        };
        let validation = folds.validate(&hurdle.model(), choose, &mut hurdle.warnings)?;
        hurdle.settings.set("validate", validation.folds);
        Ok(Hurdle { validation: Some(validation), ..hurdle })
    }
}

impl<T: PartResult> Hurdle<T> {
    fn new(parts: [T; 2], formula: &str) -> Self {
        let mut settings = parts[1].settings();
        settings.set("formula", formula);
        settings.set("hurdle", true);
        let [zero, positive] = parts.each_ref().map(PartResult::warnings);
        let shared = zero.iter().filter(|&warning| positive.contains(warning)).cloned();
        let own = [(zero, positive), (positive, zero)].into_iter().zip(PARTS).flat_map(
            |((own, other), name)| {
                let own = own.iter().filter(|&warning| !other.contains(warning));
                own.map(move |warning| warning.clone().within(&format!("in the {name} part")))
            },
        );
        Hurdle { warnings: shared.chain(own).collect(), parts, validation: None, settings }
    }

    /// The model of the chance that the response is above zero.
    pub fn zero(&self) -> &T {
        &self.parts[0]
    }

    /// The model of its size where it is.
    pub fn positive(&self) -> &T {
        &self.parts[1]
    }

    /// The pair without its data. It predicts the chance times the size, and its coefficients have `zero_`
    /// or `positive_` before their names.
    pub fn model(&self) -> Model {
        Model::of_hurdle(self.parts.each_ref().map(PartResult::model))
    }

    /// The sum of the parts' log likelihoods, if both have one.
    pub fn log_likelihood(&self) -> Option<f64> {
        self.parts.iter().map(|part| part.fit().log_likelihood()).sum()
    }

    /// The sum of their AICs.
    pub fn aic(&self) -> Option<f64> {
        self.parts.iter().map(|part| part.fit().aic()).sum()
    }

    /// With n as the number of all rows, zeros included.
    pub fn bic(&self) -> Option<f64> {
        let (misfit, rows) =
            (-2.0 * self.log_likelihood()?, self.zero().fit().rows_in_likelihood());
        Some(misfit + 0.5 * (self.aic()? - misfit) * rows.ln())
    }

    /// How well the pair predicts, after [`Hurdle::select_and_validate`].
    pub fn validation(&self) -> Option<&Validation> {
        self.validation.as_ref()
    }

    /// Every value needed to repeat the run.
    pub fn settings(&self) -> &Settings {
        &self.settings
    }

    /// The warnings of both parts.
    pub fn warnings(&self) -> &[Warning] {
        &self.warnings
    }

    /// The same with its warnings' advice written as a front end names options.
    pub fn spelled(self, spelling: impl Fn(&Advice) -> String) -> Self {
        Hurdle {
            parts: self.parts.map(|part| part.spelled(&spelling)),
            warnings: self.warnings.into_iter().map(|warning| warning.spelled(&spelling)).collect(),
            ..self
        }
    }
}
