//! Reading the response, and checking it against a family.

use robglm_families::{Dispersion, Family, Support};

use super::Design;
use crate::base::text::{quoted, quoted_list};
use crate::base::{Advice, Result, ensure, error, limits};
use crate::data::formula::evaluate::Values;
use crate::data::formula::frame::Frame;
use crate::data::formula::syntax::Expr;
use crate::glm::Glm;

/// Successes recovered from a proportion are this near a whole number, relative to the trials.
const WHOLE: f64 = 1e-12;

pub struct Response {
    pub y: Vec<f64>,
    pub trials: Option<Vec<f64>>,
    pub event: Option<String>,
}

fn successes_and_failures(frame: &Frame, sides: &[Expr]) -> Result<[Vec<f64>; 2]> {
    let read = |side: &Expr, what: &str| {
        let values = frame.numbers(side)?;
        match values.iter().position(|&value| value < 0.0) {
            Some(row) => Err(frame.locate(
                error!(Data, "the number of {what}, {}, is negative", values[row]),
                row,
                side,
            )),
            None => Ok(values),
        }
    };
    Ok([read(&sides[0], "successes")?, read(&sides[1], "failures")?])
}

impl Response {
    /// Returns how many there were.
    pub fn drop_rows_without_trials(frame: &mut Frame, expr: &Expr) -> Result<usize> {
        let Some(sides) = expr.arguments_of("cbind") else { return Ok(0) };
        let [successes, failures] = successes_and_failures(frame, sides)?;
        let mut kept = successes.iter().zip(&failures).map(|(a, b)| a + b > 0.0);
        frame.rows.retain(|_| kept.next() == Some(true));
        Ok(successes.len() - frame.rows.len())
    }

    pub fn read(frame: &Frame, expr: &Expr) -> Result<Self> {
        if let Some(sides) = expr.arguments_of("cbind") {
            let [successes, failures] = successes_and_failures(frame, sides)?;
            let trials: Vec<f64> = successes.iter().zip(failures).map(|(a, b)| a + b).collect();
            let y = successes.iter().zip(&trials).map(|(a, total)| a / total).collect();
            return Ok(Response { y, trials: Some(trials), event: None });
        }
        let factor = match frame.values(expr)? {
            Values::Numbers(y) => return Ok(Response { y, trials: None, event: None }),
            Values::Factor(factor) => factor,
            Values::Basis(_) => return Err(error!(Formula, "the response must be one column")),
        };
        if let [_, event] = &factor.levels[..] {
            return Ok(Response {
                y: factor.codes.into_iter().map(f64::from).collect(),
                trials: None,
                event: Some(event.clone()),
            });
        }
        ensure!(
            factor.levels.len() > 1,
            Data,
            "the response is constant: it is always {}",
            quoted(&factor.levels[0])
        );
        let counts = factor.counts();
        let rarest = (0..counts.len()).rev().min_by_key(|&level| counts[level]).unwrap_or(0);
        let row = factor.codes.iter().position(|&code| code as usize == rarest).unwrap_or(0);
        let level = quoted(&factor.levels[rarest]);
        let levels = quoted_list(&factor.levels);
        Err(frame.locate(
            error!(
                Data,
                "{level} is a third level of the response, which must have two and has {levels}"
            ),
            row,
            expr,
        ))
    }
}

/// Why `y` cannot be a response, if it cannot.
pub fn response_fault(of: &dyn Family, y: f64, trials: Option<f64>) -> Option<String> {
    let family = of.name();
    let exact = !of.is_quasi();
    Some(match (of.support(), trials) {
        (Support::Positive, _) if y <= 0.0 => {
            format!("{y} is not above zero, as every {family} response must be")
        }
        (Support::NonNegative, _) if y < 0.0 => {
            format!("{y} is negative, and a {family} response cannot be")
        }
        (Support::UnitInterval, _) if y <= 0.0 || y >= 1.0 => format!(
            "{y} is not strictly between 0 and 1, as every {family} response must be; the quasi-binomial family takes the ends too"
        ),
        (Support::PositiveCounts, _) if y < 1.0 => format!(
            "{y} is below 1, and a {family} response cannot be; leave out the zeros, or model them apart with a hurdle"
        ),
        (Support::Counts, _) if y < 0.0 => format!("{y} is negative, and a count cannot be"),
        (Support::Counts | Support::PositiveCounts, _) if y > limits::COUNT => {
            format!("{y:e} is above the limit of 1e15 for a count; use the gamma family")
        }
        (Support::Counts | Support::PositiveCounts, _) if exact && y.fract() != 0.0 => {
            format!(
                "{y} is not a whole number; for a rate, model the count with an offset, as in `+ offset(log(exposure))`, or use the quasi-poisson family"
            )
        }
        (Support::Proportion, Some(_)) if !(0.0..=1.0).contains(&y) => {
            format!("{y} is not between 0 and 1, as a proportion must be")
        }
        (Support::Proportion, Some(trials)) if trials > limits::COUNT => {
            format!("{trials:e} trials are above the limit of 1e15")
        }
        (Support::Proportion, Some(trials))
            if exact
                && (trials.fract() != 0.0
                    || (y * trials - (y * trials).round()).abs() > WHOLE * trials) =>
        {
            format!(
                "{} successes in {trials} trials are not whole numbers; use the quasi-binomial family",
                y * trials
            )
        }
        (Support::Proportion, None) if !(0.0..=1.0).contains(&y) || (exact && y.fract() != 0.0) => {
            format!(
                "{y} is neither 0 nor 1; write grouped data as cbind(successes, failures), two categories as factor(y), and for a proportion use the quasi-binomial family or give its trials as"
            )
        }
        _ => return of.refuses(y, trials.unwrap_or(1.0)),
    })
}

impl Design {
    /// Checks that the family can have produced every response.
    pub(crate) fn check_response(&self, glm: &Glm) -> Result<()> {
        let layout = &self.layout;
        let rows = &self.rows;
        // As in R, true and false are also the numbers 1 and 0.
        let is_logical = layout.event.as_deref() == Some("TRUE");
        ensure!(
            !self.is_binomial() || is_logical || glm.family().support() == Support::Proportion,
            Model,
            "the response {} is binomial, which the {} family cannot fit; use the binomial family",
            quoted(&layout.response),
            glm.family().name()
        );
        let is_percentage = |y: &f64| (0.0..=100.0).contains(y);
        let are_percentages = glm.family().support().is_at_most_one()
            && rows.y.iter().any(|&y| y > 2.0)
            && rows.y.iter().all(is_percentage)
            && (glm.family().dispersion() == Dispersion::Scale);
        for (row, &y) in rows.y.iter().enumerate() {
            let trials = rows.trials.as_ref().map(|trials| trials[row]);
            if let Some(mut message) = response_fault(glm.family(), y, trials) {
                if are_percentages && y > 1.0 {
                    let name = &layout.response;
                    message = format!(
                        "{y} is above 1; if these are percentages, divide them by 100, as in I({name}/100)"
                    );
                }
                let mut error = error!(Data, "{message}");
                if message.ends_with("its trials as") {
                    error = error.advising([Advice::option("prior_weights")]);
                }
                let error = error.in_column(layout.response.trim_matches('`'));
                return Err(layout.lines.locate(error, rows.origins[row] as usize));
            }
        }
        let largest = rows.y.iter().fold(0.0, |largest: f64, y| largest.max(y.abs()));
        ensure!(
            largest == 0.0 || largest >= 1.0 / limits::MAGNITUDE,
            Limit,
            "the response is below the limit of 1e-100; use smaller units"
        );
        Ok(())
    }
}
