//! Terms that remember their training data.
//!
//! Whatever a function would take from the data is written into its call: `ns(x, 3)` becomes
//! `ns(x, knots = c(…), Boundary.knots = c(…))`. That call is what builds the design, what the model
//! file holds, and what predicts. As in R, it learns from every row that has the values it needs.
//! A row counts as often as its frequency weight.

use super::basis::{self, spline_degree};
use super::comparisons::{ORDERINGS, places_among};
use super::dates;
use super::frame::Frame;
use super::functions::Call;
use super::syntax::{Expr, Kind};
use super::vocabulary::named_constant;
use crate::base::order::{tallied_quantile, tally};
use crate::base::text::{quoted, quoted_list};
use crate::base::{Result, ensure, limits};
use crate::data::table::Cell;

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

/// Values, each with how often it occurs.
type Counted = [(f64, f64)];

fn size(x: &Counted) -> f64 {
    x.iter().map(|pair| pair.1).sum()
}

fn mean(x: &Counted) -> f64 {
    x.iter().map(|(value, count)| count * value).sum::<f64>() / size(x)
}

fn spread_about(centre: f64, x: &Counted) -> f64 {
    let squares: f64 = x.iter().map(|(value, count)| count * (value - centre).powi(2)).sum();
    (squares / (size(x) - 1.0).max(1.0)).sqrt()
}

/// The rows from which expressions learn.
#[derive(Clone, Copy)]
pub struct Learner<'a> {
    pub frame: &'a Frame<'a>,
    /// The column of frequency weights.
    pub weights: Option<&'a str>,
    /// Where the frame has only some of the rows, this turns its tally of an expression into that of all.
    pub of_all_rows: Option<&'a Tallies<'a>>,
}

pub type Tallies<'a> = dyn Fn(&Expr, Vec<(f64, f64)>) -> Vec<(f64, f64)> + 'a;

impl<'a> Learner<'a> {
    pub fn new(frame: &'a Frame<'a>, weights: Option<&'a str>) -> Self {
        Learner { frame, weights, of_all_rows: None }
    }

    /// The expression with all that it takes from the table written out.
    pub fn learned(self, expr: &Expr) -> Result<Expr> {
        let inner = |part: &Expr| self.learned(part).map(Box::new);
        let kind = match &expr.kind {
            Kind::Name(name) if let Some(value) = self.constant(name) => numbers([value]),
            Kind::Not(part) => Kind::Not(inner(part)?),
            Kind::Negative(part) => Kind::Negative(inner(part)?),
            Kind::Group(part) => Kind::Group(inner(part)?),
            Kind::Named(name, part) => Kind::Named(name.clone(), inner(part)?),
            Kind::Power(base, exponent) => Kind::Power(inner(base)?, inner(exponent)?),
            Kind::Chain(first, rest) => {
                let is_ordering = ORDERINGS.contains(&rest[0].0);
                let side = |part: &Expr| match self.learned(part)? {
                    part if is_ordering => self.with_levels(part),
                    part => Ok(part),
                };
                let rest = rest.iter().map(|(operator, part)| Ok((*operator, side(part)?)));
                Kind::Chain(side(first)?.into(), rest.collect::<Result<_>>()?)
            }
            Kind::Call(name, arguments) => Kind::Call(
                name.clone(),
                arguments.iter().map(|part| self.learned(part)).collect::<Result<_>>()?,
            ),
            other => other.clone(),
        };
        let expr = Expr { kind, at: expr.at };
        let learned = Call::of(&expr).map(|call| self.learned_call(&call)).transpose()?;
        Ok(learned.flatten().map_or(expr.clone(), |kind| Expr { kind, at: expr.at }))
    }

    /// The value of a name such as `pi`, unless it is a column's.
    pub fn constant(self, name: &str) -> Option<f64> {
        named_constant(name).filter(|_| self.frame.table.names().all(|column| column != name))
    }

    /// `None` if the function takes nothing from the data.
    fn learned_call(self, call: &Call) -> Result<Option<Kind>> {
        Ok(Some(match call.name {
            "relevel" => relevel(call, self.rows(call.x)?.0.declared_factor(call.x)?.levels)?,
            "as.Date" if call.get("format").is_none() => {
                let format = dates::format_of(&self.rows(call.x)?.0, call)?;
                call.with(vec![("format", Kind::Text(format.to_owned()))])
            }
            "as.numeric" => {
                Kind::Call(call.name.to_owned(), vec![self.with_levels(call.x.clone())?])
            }
            "scale" => scale(call, &self.tally(call.x)?)?,
            "cut" => cut(call, &self.tally(call.x)?)?,
            "poly" => poly(call, &self.tally(call.x)?)?,
            "ramps" => ramps(call, &self.tally(call.x)?)?,
            _ if call.is_basis() => spline(call, &self.tally(call.x)?)?,
            _ if call.is_summary() => summary(call, &self.tally(call.x)?)?,
            _ => return Ok(None),
        }))
    }

    /// The rows that have a value of an expression, and how often each occurs.
    pub fn rows(self, expr: &Expr) -> Result<(Frame<'a>, Option<Vec<f64>>)> {
        let weights = self.weights.map(Expr::column);
        let mut frame = self.frame.covering(weights.iter().chain([expr]))?;
        let mut counts = weights.map(|weights| frame.numbers(&weights)).transpose()?;
        if let Some(counts) = &mut counts {
            let mut occurs = counts.iter().map(|&count| count > 0.0);
            frame.rows.retain(|_| occurs.next() == Some(true));
            counts.retain(|&count| count > 0.0);
        }
        ensure!(
            !frame.rows.is_empty(),
            Formula,
            "no row has a value of {}",
            quoted(&expr.to_string())
        );
        Ok((frame, counts))
    }

    /// The distinct values of an expression in order, with their counts.
    fn tally(self, expr: &Expr) -> Result<Vec<(f64, f64)>> {
        let (frame, counts) = self.rows(expr)?;
        let own = tally(&frame.numbers(expr)?, counts.as_deref());
        Ok(match self.of_all_rows {
            Some(of_all_rows) => of_all_rows(expr, own),
            None => own,
        })
    }

    /// A factor with its levels written out, so that their numbers do not change when new data lack
    /// some. Anything else stays as it is.
    fn with_levels(self, expr: Expr) -> Result<Expr> {
        let is_factor = Call::of(expr.bare()).is_some_and(|call| call.is_factor());
        if !is_factor && self.frame.level_order(&expr).is_none() {
            return Ok(expr);
        }
        let levels = self.rows(&expr)?.0.declared_factor(expr.bare())?.levels;
        let levels = Expr { kind: list(levels.into_iter().map(Kind::Text)), at: 0 };
        Ok(Expr {
            at: expr.at,
            kind: Kind::Call("factor".to_owned(), vec![expr.bare().clone(), levels]),
        })
    }
}

/// A reference that is a number is a level's place, as in R.
fn relevel(call: &Call, levels: Vec<String>) -> Result<Kind> {
    let wanted = call.constants("ref")?.unwrap_or_default();
    let found = match wanted[..] {
        [Cell::Number(place)]
            if place.fract() == 0.0 && place >= 1.0 && place <= levels.len() as f64 =>
        {
            Some(place as usize - 1)
        }
        [cell] => places_among(&levels, &[cell.label()])[0],
        _ => None,
    };
    let place = found.ok_or_else(|| {
        call.fault(format!("`ref` must be one of the levels {}", quoted_list(&levels)))
    })?;
    Ok(call.with(vec![("ref", Kind::Text(levels[place].clone()))]))
}

fn summary(call: &Call, x: &Counted) -> Result<Kind> {
    let shares = match call.name {
        "mean" => return Ok(numbers([mean(x)])),
        "sd" => return Ok(numbers([spread_about(mean(x), x)])),
        "median" => vec![0.5],
        "min" => vec![0.0],
        "max" => vec![1.0],
        "range" => vec![0.0, 1.0],
        _ => call.numbers("probs")?.unwrap_or_else(|| vec![0.0, 0.25, 0.5, 0.75, 1.0]),
    };
    // A second value in min() or max() is meant for pmin() or pmax(), and must not pass for `na.rm`.
    call.flag("na.rm", true)?;
    if !shares.iter().all(|share| (0.0..=1.0).contains(share)) {
        return Err(call.fault("`probs` must be from 0 to 1"));
    }
    Ok(numbers(shares.into_iter().map(|share| tallied_quantile(x, share))))
}

fn scale(call: &Call, x: &Counted) -> Result<Kind> {
    let setting = |parameter: &str, learned: f64, off: f64| match call.flag(parameter, true) {
        Ok(is_on) => Ok(if is_on { learned } else { off }),
        Err(_) => match call.numbers(parameter)?.as_deref() {
            Some(&[given]) => Ok(given),
            _ => Err(call.fault(format!("`{parameter}` must be TRUE, FALSE or a number"))),
        },
    };
    let centre = setting("center", mean(x), 0.0)?;
    let scale = setting("scale", spread_about(centre, x), 1.0)?;
    if !scale.is_normal() {
        return Err(call.fault("it is constant, and has no scale"));
    }
    Ok(call.with(vec![("center", Kind::Number(centre)), ("scale", Kind::Number(scale))]))
}

fn cut(call: &Call, x: &Counted) -> Result<Kind> {
    if let Some(breaks) = call.numbers("breaks")?.filter(|breaks| breaks.len() > 1) {
        return Ok(call.with(vec![("breaks", numbers(breaks))]));
    }
    let count = call.count("breaks", limits::FACTOR_LEVELS)?.unwrap_or(1);
    let (least, most) = (x[0].0, x[x.len() - 1].0);
    let range = most - least;
    let mut breaks: Vec<f64> =
        (0..=count).map(|k| least + k as f64 * (range / count as f64)).collect();
    breaks[0] -= CUT_MARGIN * range;
    breaks[count] = most + CUT_MARGIN * range;
    Ok(call.with(vec![("breaks", numbers(breaks))]))
}

/// Stieltjes' procedure: each polynomial is made orthogonal to the two before it, on the data.
fn poly(call: &Call, x: &Counted) -> Result<Kind> {
    let degree = call.count("degree", limits::DEGREE)?.unwrap_or(1);
    let second_variable = |_| call.fault("it takes one variable, and `raw` must be TRUE or FALSE");
    if call.flag("raw", false).map_err(second_variable)? {
        return Ok(call.with(Vec::new()));
    }
    if call.get("alpha").is_some() || call.get("norm2").is_some() {
        return Ok(call.with(Vec::new()));
    }
    if x.len() <= degree {
        return Err(call.fault("its degree must be below the number of different values"));
    }
    let mut earlier = vec![0.0; x.len()];
    let mut last = vec![1.0; x.len()];
    let mut alpha = Vec::new();
    let mut norm2 = vec![size(x)];
    for k in 0..degree {
        alpha.push(
            x.iter().zip(&last).map(|((x, count), p)| count * x * p * p).sum::<f64>() / norm2[k],
        );
        let ratio = if k > 0 { norm2[k] / norm2[k - 1] } else { 0.0 };
        let next =
            (0..x.len()).map(|i| (x[i].0 - alpha[k]) * last[i] - ratio * earlier[i]).collect();
        earlier = std::mem::replace(&mut last, next);
        norm2.push(x.iter().zip(&last).map(|((_, count), p)| count * p * p).sum());
    }
    if !norm2.iter().all(|norm| norm.is_normal()) {
        return Err(call.fault(
            "its powers leave the range of numbers; change the units, or lower the degree",
        ));
    }
    Ok(call.with(vec![("alpha", numbers(alpha)), ("norm2", numbers(norm2))]))
}

/// Each column is centred at its mean, unless the centres are given.
fn ramps(call: &Call, x: &Counted) -> Result<Kind> {
    let mean_of = |ramp: &dyn Fn(f64) -> f64| {
        x.iter().map(|(x, count)| count * ramp(*x)).sum::<f64>() / size(x)
    };
    let means = Vec::from_iter(basis::ramps(call)?.iter().map(|ramp| mean_of(ramp)));
    Ok(call.with(vec![("center", numbers(call.numbers("center")?.unwrap_or(means)))]))
}

/// Knots at equally spaced quantiles of the values within the boundary.
fn spline(call: &Call, x: &Counted) -> Result<Kind> {
    let boundary =
        call.numbers("Boundary.knots")?.unwrap_or_else(|| vec![x[0].0, x[x.len() - 1].0]);
    let mut replaced = vec![("Boundary.knots", numbers(boundary.iter().copied()))];
    let without_knots = if call.name == "ns" { 1 } else { spline_degree(call)? };
    let count =
        call.count("df", limits::SPLINE_COLUMNS)?.map_or(0, |df| df.saturating_sub(without_knots));
    if let [low, high] = boundary[..]
        && count > 0
        && call.get("knots").is_none()
    {
        let inside: Vec<_> =
            x.iter().copied().filter(|pair| (low..=high).contains(&pair.0)).collect();
        if inside.is_empty() {
            return Err(call.fault("no value lies between its boundary knots"));
        }
        let knots: Vec<f64> =
            (1..=count).map(|k| tallied_quantile(&inside, k as f64 / (count + 1) as f64)).collect();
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
