//! Terms that remember their training data.
//!
//! Whatever a function would take from the data is written into its call: `ns(x, 3)` becomes
//! `ns(x, knots = c(…), Boundary.knots = c(…))`. That call is what builds the design, what the model
//! file holds, and what predicts. As in R, it learns from every row that has the values it needs.

use super::basis::spline_degree;
use super::dates;
use super::frame::Frame;
use super::functions::Call;
use super::syntax::{Expr, Kind};
use crate::base::error::Result;
use crate::base::limits;
use crate::base::order::{quantile, sorted};
use crate::base::text::quoted_list;
use crate::data::table::{Cell, Table};
use crate::linalg::dot;

/// `cut` moves its outer breaks out by this share of the range, so that the extremes are inside.
const CUT_MARGIN: f64 = 1e-3;
/// A knot that falls on the boundary moves inside by this share of the way to the next, as in R.
const KNOT_NUDGE: f64 = 0.125;

fn list(items: impl IntoIterator<Item = Kind>) -> Kind {
    Kind::Call("c".to_owned(), items.into_iter().map(|kind| Expr { kind, at: 0 }).collect())
}

fn numbers(values: impl IntoIterator<Item = f64>) -> Kind {
    list(values.into_iter().map(Kind::Number))
}

/// The expression with all that it takes from the table written out.
pub fn learned(table: &Table, expr: &Expr) -> Result<Expr> {
    let inner = |part: &Expr| learned(table, part).map(Box::new);
    let kind = match &expr.kind {
        Kind::Not(part) => Kind::Not(inner(part)?),
        Kind::Negative(part) => Kind::Negative(inner(part)?),
        Kind::Group(part) => Kind::Group(inner(part)?),
        Kind::Named(name, part) => Kind::Named(name.clone(), inner(part)?),
        Kind::Power(base, exponent) => Kind::Power(inner(base)?, inner(exponent)?),
        Kind::Chain(first, rest) => {
            let rest = rest.iter().map(|(operator, part)| Ok((*operator, learned(table, part)?)));
            Kind::Chain(inner(first)?, rest.collect::<Result<_>>()?)
        }
        Kind::Call(name, arguments) => Kind::Call(
            name.clone(),
            arguments.iter().map(|part| learned(table, part)).collect::<Result<_>>()?,
        ),
        other => other.clone(),
    };
    let expr = Expr { kind, at: expr.at };
    let Some(call) = Call::of(&expr) else { return Ok(expr) };
    if !call.is_basis()
        && !matches!(call.name, "scale" | "cut" | "relevel" | "as.Date" | "as.numeric")
    {
        return Ok(expr);
    }
    let mut frame = Frame::complete(table, &call.x.names().collect::<Vec<_>>())?;
    frame.drop_uncovered(call.x)?;
    if frame.rows.is_empty() {
        return Err(call.fault("no row has a value"));
    }
    let kind = match call.name {
        "relevel" => relevel(&call, &frame)?,
        "as.Date" if call.get("format").is_none() => {
            call.with(vec![("format", Kind::Text(dates::format_of(&frame, &call)?.to_owned()))])
        }
        "as.numeric" if Call::of(call.x).is_some_and(|inner| inner.is_factor()) => {
            // The numbers of the levels must not change when new data lack some.
            let levels = list(frame.factor(call.x)?.levels.into_iter().map(Kind::Text));
            let factor =
                Kind::Call("factor".to_owned(), vec![call.x.clone(), Expr { kind: levels, at: 0 }]);
            Kind::Call(call.name.to_owned(), vec![Expr { kind: factor, at: expr.at }])
        }
        "as.Date" | "as.numeric" => return Ok(expr),
        "scale" => scale(&call, &frame.numbers(call.x)?)?,
        "cut" => cut(&call, &sorted(frame.numbers(call.x)?))?,
        "poly" => poly(&call, &frame.numbers(call.x)?)?,
        _ => spline(&call, &sorted(frame.numbers(call.x)?))?,
    };
    Ok(Expr { kind, at: expr.at })
}

/// A reference that is a number is a level's place, as in R.
fn relevel(call: &Call, frame: &Frame) -> Result<Kind> {
    let levels = frame.factor(call.x)?.levels;
    let wanted = call.constants("ref")?.unwrap_or_default();
    let found = match wanted[..] {
        [Cell::Number(place)]
            if place.fract() == 0.0 && place >= 1.0 && place <= levels.len() as f64 =>
        {
            Some(&levels[place as usize - 1])
        }
        [cell] => levels.iter().find(|level| **level == cell.label()),
        _ => None,
    };
    let level = found.ok_or_else(|| {
        call.fault(format!("`ref` must be one of the levels {}", quoted_list(&levels)))
    })?;
    Ok(call.with(vec![("ref", Kind::Text(level.clone()))]))
}

fn scale(call: &Call, x: &[f64]) -> Result<Kind> {
    let n = x.len() as f64;
    let setting = |parameter: &str, learned: f64, off: f64| match call.flag(parameter, true) {
        Ok(is_on) => Ok(if is_on { learned } else { off }),
        Err(_) => match call.numbers(parameter)?.as_deref() {
            Some(&[given]) => Ok(given),
            _ => Err(call.fault(format!("`{parameter}` must be TRUE, FALSE or a number"))),
        },
    };
    let centre = setting("center", x.iter().sum::<f64>() / n, 0.0)?;
    let spread =
        (x.iter().map(|value| (value - centre).powi(2)).sum::<f64>() / (n - 1.0).max(1.0)).sqrt();
    let scale = setting("scale", spread, 1.0)?;
    if !scale.is_normal() {
        return Err(call.fault("it is constant, and has no scale"));
    }
    Ok(call.with(vec![("center", Kind::Number(centre)), ("scale", Kind::Number(scale))]))
}

fn cut(call: &Call, sorted: &[f64]) -> Result<Kind> {
    if call.numbers("breaks")?.is_some_and(|breaks| breaks.len() > 1) {
        return Ok(call.with(Vec::new()));
    }
    let count = call.count("breaks", limits::FACTOR_LEVELS)?.unwrap_or(1);
    let range = sorted[sorted.len() - 1] - sorted[0];
    let mut breaks: Vec<f64> =
        (0..=count).map(|k| sorted[0] + k as f64 * (range / count as f64)).collect();
    breaks[0] -= CUT_MARGIN * range;
    breaks[count] = sorted[sorted.len() - 1] + CUT_MARGIN * range;
    Ok(call.with(vec![("breaks", numbers(breaks))]))
}

/// Stieltjes' procedure: each polynomial is made orthogonal to the two before it, on the data.
fn poly(call: &Call, x: &[f64]) -> Result<Kind> {
    let degree = call.count("degree", limits::DEGREE)?.unwrap_or(1);
    let second_variable = |_| call.fault("it takes one variable, and `raw` must be TRUE or FALSE");
    if call.flag("raw", false).map_err(second_variable)? {
        return Ok(call.with(Vec::new()));
    }
    if sorted(x.iter().copied()).chunk_by(f64::eq).count() <= degree {
        return Err(call.fault("its degree must be below the number of different values"));
    }
    let mut earlier = vec![0.0; x.len()];
    let mut last = vec![1.0; x.len()];
    let mut alpha = Vec::new();
    let mut norm2 = vec![x.len() as f64];
    for k in 0..degree {
        alpha.push(x.iter().zip(&last).map(|(x, p)| x * p * p).sum::<f64>() / norm2[k]);
        let ratio = if k > 0 { norm2[k] / norm2[k - 1] } else { 0.0 };
        let next = (0..x.len()).map(|i| (x[i] - alpha[k]) * last[i] - ratio * earlier[i]).collect();
        earlier = std::mem::replace(&mut last, next);
        norm2.push(dot(&last, &last));
    }
    if !norm2.iter().all(|norm| norm.is_normal()) {
        return Err(call.fault(
            "its powers leave the range of numbers; change the units, or lower the degree",
        ));
    }
    Ok(call.with(vec![("alpha", numbers(alpha)), ("norm2", numbers(norm2))]))
}

/// Knots at equally spaced quantiles of the values within the boundary.
fn spline(call: &Call, sorted: &[f64]) -> Result<Kind> {
    let boundary = call
        .numbers("Boundary.knots")?
        .unwrap_or_else(|| vec![sorted[0], sorted[sorted.len() - 1]]);
    let mut replaced = vec![("Boundary.knots", numbers(boundary.iter().copied()))];
    let without_knots = if call.name == "ns" { 1 } else { spline_degree(call)? };
    let count =
        call.count("df", limits::SPLINE_COLUMNS)?.map_or(0, |df| df.saturating_sub(without_knots));
    if let [low, high] = boundary[..]
        && count > 0
        && call.get("knots").is_none()
    {
        let inside: Vec<f64> =
            sorted.iter().copied().filter(|value| (low..=high).contains(value)).collect();
        if inside.is_empty() {
            return Err(call.fault("no value lies between its boundary knots"));
        }
        let knots: Vec<f64> =
            (1..=count).map(|k| quantile(&inside, k as f64 / (count + 1) as f64)).collect();
        let nudged = |&knot: &f64| {
            let next = match knot {
                _ if knot == low => knots.iter().find(|&&other| other > low),
                _ if knot == high => knots.iter().rfind(|&&other| other < high),
                _ => None,
            };
            next.map_or(knot, |next| knot + KNOT_NUDGE * (next - knot))
        };
        replaced.push(("knots", numbers(knots.iter().map(nudged))));
    }
    Ok(call.with(replaced))
}
