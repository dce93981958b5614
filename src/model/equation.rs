//! A model written out as arithmetic.

use std::collections::BTreeSet;

use super::Model;
use super::part::ModelPart;
use crate::base::text::printable;
use crate::data::design::ColumnPart;
use crate::data::formula::syntax::{Expr, Kind};

impl Model {
    /// The equation of the predictions in R's syntax, with every digit and a term on each line. An average
    /// of models follows it except in the rows that it [flags](crate::Prediction::is_outside).
    pub fn equation(&self) -> String {
        self.equation_with(&|value| Expr { kind: Kind::Number(value), at: 0 }.to_string())
    }

    /// The same with the coefficients written in another way.
    pub(crate) fn equation_with(&self, written: &dyn Fn(f64) -> String) -> String {
        let Some(zero) = self.zero() else { return self.main().equation_of("prediction", written) };
        format!(
            "{}\n  {}\n  prediction = chance * size",
            zero.equation_of("chance", written),
            self.main().equation_of("size", written)
        )
    }
}

impl ModelPart {
    /// A variable as arithmetic, with what it has learned written out.
    fn written(&self, variable: &str) -> String {
        let Ok(expr) = self.contents.encoding(variable) else { return variable.to_owned() };
        let is_compound = matches!(expr.kind, Kind::Chain(..) | Kind::Negative(_) | Kind::Not(_));
        if is_compound { format!("({expr})") } else { expr.to_string() }
    }

    fn factor_of_product(&self, part: &ColumnPart) -> String {
        let variable = self.written(&part.variable);
        if let Some(contrast) = &part.contrast {
            let written = |kind| Expr { kind, at: 0 };
            let term = |(level, &value): (&String, &f64)| {
                format!(
                    "{} * ({variable} == {})",
                    written(Kind::Number(value)),
                    written(Kind::Text(level.clone()))
                )
            };
            return format!("({})", Vec::from_iter(contrast.values.iter().map(term)).join(" + "));
        }
        match (&part.level, part.basis) {
            (Some(level), _) => {
                format!("({variable} == {})", Expr { kind: Kind::Text(level.clone()), at: 0 })
            }
            (_, Some(column)) => format!("{variable}[, {}]", column + 1),
            _ => variable,
        }
    }

    fn equation_of(&self, name: &str, written: &dyn Fn(f64) -> String) -> String {
        let model = &self.contents;
        let term = |(estimate, parts): (f64, &[ColumnPart])| {
            let factors = parts.iter().map(|part| self.factor_of_product(part));
            let number = written(estimate.abs());
            (
                if estimate < 0.0 { '-' } else { '+' },
                Vec::from_iter([number].into_iter().chain(factors)).join(" * "),
            )
        };
        let terms = model.estimated().filter_map(|c| Some((c.estimate?, &c.parts[..]))).map(term);
        let offsets = model.offsets.iter().map(|offset| ('+', self.written(offset)));
        // The model file has their values.
        let groups = model
            .random_effects
            .iter()
            .map(|own| &own.group)
            .chain(model.absorbed.iter().map(|own| &own.group));
        let groups = BTreeSet::from_iter(groups)
            .into_iter()
            .map(|group| ('+', format!("effect_of({})", group.join(", "))));
        let lines = terms
            .chain(groups)
            .chain(offsets)
            .map(|(sign, term)| format!("    {sign} {}\n", printable(&term)));
        let (before, after) = match model.link.as_str() {
            "identity" => ("(".to_owned(), ")"),
            "log" => ("exp(".to_owned(), ")"),
            "sqrt" => ("(".to_owned(), ")^2"),
            "inverse" => ("1 / (".to_owned(), ")"),
            "logit" => ("1 / (1 + exp(-(".to_owned(), ")))"),
            "cloglog" => ("1 - exp(-exp(".to_owned(), "))"),
            "probit" => ("pnorm(".to_owned(), ")"),
            "cauchit" => ("pcauchy(".to_owned(), ")"),
            own => (format!("inverse_{}(", printable(own)), ")"),
        };
        let linked = format!("{before}\n{}  {after}", lines.collect::<String>());
        match (model.mean_from_family, model.parameters.get("theta"), model.family.as_str()) {
            (false, ..) => format!("{name} = {linked}"),
            (_, Some(theta), _) => {
                format!("m = {linked}\n  {name} = m / (1 - (1 + m / {theta})^-{theta})")
            }
            (_, _, "truncated-poisson") => {
                format!("m = {linked}\n  {name} = m / (1 - exp(-m))")
            }
            _ => format!("m = {linked}\n  {name} = response_mean(m)"),
        }
    }
}
