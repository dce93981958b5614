//! One generalized linear model within a saved one.

use std::sync::Arc;

use robglm_families::{Family, Link, Point, link_named};

use super::Contents;
use super::fills::averaged_over;
use super::format::damaged;
use super::random::GROUP_RULE;
use crate::base::Result;
use crate::base::error::error;
use crate::base::text::quoted;
use crate::data::formula::{functions, syntax};
use crate::glm::Glm;

/// The relative step in the linear predictor for the slope of a truncated family's mean.
const DIFFERENCE_STEP: f64 = 1e-4;

#[derive(Debug, Clone)]
pub struct ModelPart {
    pub contents: Contents,
    /// `None` until a link that is not built in has been given.
    pub link: Option<Arc<dyn Link>>,
    /// `None` until a family that is not built in has been given. Few predictions need it.
    pub family: Option<Glm>,
}

impl ModelPart {
    /// With the family and the link that it names, if those are built in.
    pub fn loaded(contents: Contents) -> Self {
        let parameter = |name: &str| contents.parameters.get(name).copied();
        let family = Glm::named(&contents.family, parameter("theta"), parameter("power")).ok();
        ModelPart { family, link: link_named(&contents.link).map(Arc::from), contents }
    }

    pub fn require_link(&self) -> Result<&dyn Link> {
        self.link.as_deref().ok_or_else(|| {
            error!(
                Model,
                "the model's link {} is not built in; give it with `Model::with_link`",
                quoted(&self.contents.link)
            )
        })
    }

    pub fn response(&self) -> Result<syntax::Expr> {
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

    pub fn require_family(&self) -> Result<&dyn Family> {
        self.family.as_ref().map(Glm::family).ok_or_else(|| {
            error!(
                Model,
                "the model's family {} is not built in; give it with `Model::with_family`",
                quoted(&self.contents.family)
            )
        })
    }

    pub fn require_glm(&self) -> Result<Glm> {
        self.require_family().and(self.require_link())?;
        let both = self.family.clone().zip(self.link.clone());
        both.map(|(glm, link)| glm.with_shared_link(link))
            .ok_or_else(|| damaged("it has no family"))
    }

    /// The mean of the response at a linear predictor.
    pub fn mean_at(&self, eta: f64) -> f64 {
        self.link.as_ref().map_or(f64::NAN, |link| self.response_mean(link.inverse(eta).mean))
    }

    /// The mean at a linear predictor, and its slope there.
    pub fn mean_and_slope(&self, eta: f64) -> (f64, f64) {
        let slope = match &self.link {
            Some(link) if !self.contents.mean_from_family => link.inverse(eta).slope,
            _ => {
                let step = DIFFERENCE_STEP * eta.abs().clamp(DIFFERENCE_STEP, 1.0);
                (self.mean_at(eta + step) - self.mean_at(eta - step)) / (2.0 * step)
            }
        };
        (self.mean_at(eta), slope)
    }

    /// The same over all groups, if their effects have a variance.
    pub fn mean_and_slope_over(&self, eta: f64, variance: Option<f64>) -> (f64, f64) {
        let Some((link, variance)) = self.link.as_deref().zip(variance) else {
            return self.mean_and_slope(eta);
        };
        let mean = |eta: f64| self.mean_at(averaged_over(link, eta, variance, &GROUP_RULE));
        let step = DIFFERENCE_STEP * eta.abs().clamp(DIFFERENCE_STEP, 1.0);
        (mean(eta), (mean(eta + step) - mean(eta - step)) / (2.0 * step))
    }

    /// The mean of the response, from the inverse link.
    pub fn response_mean(&self, linked: f64) -> f64 {
        let at =
            Point::new(linked.max(f64::MIN_POSITIVE)).with_dispersion(self.contents.dispersion);
        let family =
            self.family.as_ref().filter(|_| self.contents.mean_from_family && linked.is_finite());
        family.map_or(linked, |glm| glm.response_mean(at))
    }
}
