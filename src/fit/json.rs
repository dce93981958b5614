//! A fit as JSON. `docs/output.md` describes the fields.

use serde::ser::{Serialize, SerializeMap, Serializer};

use super::Fit;

#[derive(Clone, Copy)]
pub struct FitJson<'a> {
    pub fit: &'a Fit,
    /// Whether it has the fields with a value for every row.
    pub lists_rows: bool,
}

impl Fit {
    #[cfg(feature = "plots")]
    pub(crate) fn in_brief(&self) -> impl Serialize {
        FitJson { fit: self, lists_rows: false }
    }
}

impl Serialize for Fit {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        FitJson { fit: self, lists_rows: true }.serialize(serializer)
    }
}

impl Serialize for FitJson<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let FitJson { fit, lists_rows } = *self;
        let design = fit.problem.design();
        let size = fit.stated_size();
        let mut map = serializer.serialize_map(None)?;
        map.serialize_entry("formula", &fit.formula())?;
        match size.fract() {
            0.0 => map.serialize_entry("n", &(size as u64))?,
            _ => map.serialize_entry("n", &size)?,
        }
        map.serialize_entry("rows_dropped", &design.layout.rows_dropped)?;
        if let Some(imputed) = fit.imputed_json() {
            map.serialize_entry("imputed", &imputed)?;
        }
        map.serialize_entry("event", &design.layout.event)?;
        map.serialize_entry("converged", &fit.converged())?;
        map.serialize_entry("rank", &fit.problem.columns.len())?;
        map.serialize_entry("scale", &fit.scale())?;
        map.serialize_entry("dispersion", &fit.dispersion())?;
        for (name, value) in fit.glm().family().parameters(fit.dispersion()) {
            map.serialize_entry(name, &value)?;
        }
        map.serialize_entry("theta_std_error", &fit.theta_std_error())?;
        let likelihood = fit.likelihood();
        map.serialize_entry("log_likelihood", &likelihood.map(|found| found.log))?;
        map.serialize_entry("aic", &likelihood.map(|found| found.aic))?;
        map.serialize_entry("bic", &likelihood.map(|found| found.bic))?;
        map.serialize_entry("deviance", &fit.deviance())?;
        if let Some(share) = fit.robust_adjusted_r_squared() {
            map.serialize_entry("robust_adjusted_r_squared", &share)?;
        }
        if let Some(totals) = &fit.totals {
            map.serialize_entry("totals", totals)?;
        }
        map.serialize_entry("errors", &fit.errors())?;
        map.serialize_entry("coefficients", &fit.coefficients)?;
        if let Some(mixed) = &fit.mixed {
            map.serialize_entry("quadrature", &mixed.variances.points())?;
            map.serialize_entry("random_effects", &fit.random_effects())?;
            map.serialize_entry("group_effects", &fit.group_effects())?;
        }
        if design.has_absorbed_effects() {
            map.serialize_entry("absorbed", &fit.absorbed())?;
            map.serialize_entry("absorbed_rank", &(design.absorbed_rank() as u64))?;
            map.serialize_entry("uninformative_rows", &fit.uninformative_rows())?;
            map.serialize_entry("conditional", &fit.conditional.is_some())?;
        }
        map.serialize_entry("term_tests", &fit.term_tests())?;
        if lists_rows && fit.has_its_rows() {
            map.serialize_entry(
                "rows",
                &design.rows.origins.iter().map(|origin| origin + 1).collect::<Vec<_>>(),
            )?;
            map.serialize_entry("robustness_weights", &fit.robustness)?;
            if let Some(weights) = fit.problem.filter.weights() {
                map.serialize_entry("x_weights", weights)?;
            }
        }
        if fit.problem.triage().is_some() {
            map.serialize_entry("set_aside", fit.set_aside())?;
            map.serialize_entry("set_aside_groups", fit.set_aside_groups())?;
            map.serialize_entry("total_set_aside", &fit.total_set_aside())?;
            map.serialize_entry("with_all_rows", &fit.with_all_rows())?;
        }
        map.serialize_entry("settings", &fit.settings())?;
        map.serialize_entry("warnings", &fit.warnings)?;
        map.end()
    }
}
