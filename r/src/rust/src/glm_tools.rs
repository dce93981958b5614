//! What the methods for R's tools ask of the library.

use extendr_api::prelude::*;
use robglm::binding::tools;
use robglm::{Command, Error, ErrorKind, Input, Model};

use crate::convert::{self, from_columns, from_json, to_json};
use crate::{attended, reply};

/// Runs a result's job again, and answers a question about models that are nested in its own. The question is a list,
/// or the formula of one smaller model.
#[extendr]
fn nested(
    selects: bool,
    columns: List,
    options: Robj,
    question: Robj,
    threads: i32,
    attend: Function,
) -> Robj {
    reply(|| {
        let (spec, table) = (convert::spec(&options)?, convert::table(&columns, None)?);
        let (command, question) =
            (if selects { Command::Select } else { Command::Fit }, to_json(&question));
        let answer = attended(threads, &attend, move |job| {
            let outcome = job.run(command, &spec, Input::Table(table.clone()))?;
            if let Some(smaller) = question.as_str() {
                return tools::compare(&outcome, &spec, &table, smaller);
            }
            let question = serde_json::from_value(question)
                .map_err(|cause| Error::new(ErrorKind::Option, cause.to_string()))?;
            tools::nested(&outcome, &spec, &table, &question)
        })?;
        Ok(from_json(&answer))
    })
}

/// The column of each coefficient and then the offset, one after another.
#[extendr]
fn model_columns(model: &str, columns: List, options: Robj) -> Robj {
    reply(|| {
        let model = Model::from_json(model)?;
        let table = convert::table(&columns, Some(&model))?;
        let found = tools::model_columns(&model, &convert::spec(&options)?, &table)?;
        Ok(convert::with_na(found.concat()))
    })
}

#[extendr]
fn errors_of_sums(model: &str, multiples: &[f64]) -> Robj {
    reply(|| tools::errors_of_sums(&Model::from_json(model)?, multiples).map(from_columns))
}

#[extendr]
fn means(model: &str, predictors: &[f64]) -> Robj {
    reply(|| Ok(from_columns(tools::means(&Model::from_json(model)?, predictors))))
}

#[extendr]
fn wald_tests(lines: &[f64], level: f64) -> Robj {
    reply(|| Ok(from_columns(tools::wald_tests(lines.as_chunks().0, level))))
}

extendr_module! {
    mod glm_tools;
    fn nested;
    fn model_columns;
    fn errors_of_sums;
    fn means;
    fn wald_tests;
}
