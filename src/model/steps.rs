//! The step over which a slope is taken in each row. It must be large against rounding, and small against the curves of
//! the formula at that row: `log(x + 1)` bends within a unit of zero, though x may run to billions.

use super::scenario::{Scenario, User};
use crate::base::Result;
use crate::base::order::{ends, median};
use crate::data::formula::frame::Frame;
use crate::data::formula::functions::Call;
use crate::data::formula::syntax::Expr;

/// The first step is at most this share of the column's spread, or of a far value's distance from its median.
const FIRST: f64 = 1e-4;
/// It is at least this share of the value, so that it shows in its digits.
const LEAST: f64 = 1e-12;
/// Steps are powers of this, so that many rows share each.
const RATIO: f64 = 8.0;
const MOST_REDUCTIONS: usize = 30;
/// A step is small enough if the next one changes no slope by more than this share.
const TOLERANCE: f64 = 1e-7;
/// It must also move a curve by no more than this share of its range, or the link's own curvature would show.
const MOST_MOVED: f64 = 1e-3;

/// A function of the column that is part of the formula.
struct Curve<'a> {
    expr: &'a Expr,
    /// Its range over that of the column.
    usual_slope: f64,
}

/// The values of an expression, with NaN where it has none. A sum of a basis's columns bends wherever they do.
fn heights(frame: &Frame, expr: &Expr) -> Result<Vec<f64>> {
    if !Call::of(expr).is_some_and(|call| call.is_basis()) {
        return frame.arithmetic(expr);
    }
    let mut sums = vec![0.0; frame.rows.len()];
    for (k, column) in frame.numeric_values(expr)?.columns().iter().enumerate() {
        let sign = if k % 2 == 0 { 1.0 } else { -1.0 };
        sums.iter_mut().zip(column).for_each(|(sum, value)| *sum += sign * value);
    }
    Ok(sums)
}

impl Curve<'_> {
    /// Its slope in each row over a step either way, and what rounding may have added.
    fn slopes(&self, frame: &Frame, column: &str, step: f64) -> Result<Vec<(f64, f64)>> {
        let at = |shift| {
            heights(frame, &Scenario::Shifted(shift).applied(column, self.expr.clone(), false))
        };
        let slope = |(low, high): (f64, f64)| {
            (0.5 * (high - low) / step, f64::EPSILON * (1.0 + high.abs()) / step)
        };
        Ok(at(-step)?.into_iter().zip(at(step)?).map(slope).collect())
    }
}

/// The step of each row of the frame, in which the column has these values.
pub fn steps(frame: &Frame, column: &str, values: &[f64], users: &[User]) -> Result<Vec<f64>> {
    let ([low, high], centre) = (ends(values.iter().copied()), median(&mut values.to_vec()));
    let mut distances =
        Vec::from_iter(values.iter().map(|x| (x - centre).abs()).filter(|&far| far > 0.0));
    let spread = if distances.is_empty() { centre.abs().max(1.0) } else { median(&mut distances) };
    let first = |x: &f64| {
        let step = (FIRST * spread.max((x - centre).abs())).max(LEAST * x.abs());
        RATIO.powi(step.log(RATIO).floor() as i32)
    };
    let mut steps = Vec::from_iter(values.iter().map(first));

    // The argument of a basis comes first, since the basis needs it to have a value.
    let numeric = users.iter().filter(|user| user.levels().is_none()).map(|user| &user.expr);
    let arguments = numeric.clone().filter_map(Call::of).filter(Call::is_basis).map(|call| call.x);
    for expr in arguments
        .chain(numeric)
        .filter(|expr| !expr.is_labels_of(column) && !expr.is_reading_of(column))
    {
        let [least, most] = ends(heights(frame, expr)?);
        let curve = Curve { expr, usual_slope: (most - least) / (high - low).max(spread) };
        let mut unsettled = Vec::from_iter(0..values.len());
        for _ in 0..MOST_REDUCTIONS {
            let mut reduced = Vec::new();
            for (step, places) in by_step(&steps, unsettled) {
                let frame = frame.picked(&places);
                let (coarse, fine) = (
                    curve.slopes(&frame, column, step)?,
                    curve.slopes(&frame, column, step / RATIO)?,
                );
                for ((place, (coarse, _)), (fine, rounding)) in
                    places.into_iter().zip(coarse).zip(fine)
                {
                    let is_small =
                        most == least || (step * coarse).abs() <= MOST_MOVED * (most - least);
                    let is_settled = is_small
                        && (coarse - fine).abs()
                            <= TOLERANCE * fine.abs().max(curve.usual_slope) + rounding;
                    reduced.extend(
                        (!is_settled && step > LEAST * values[place].abs()).then_some(place),
                    );
                }
            }
            reduced.iter().for_each(|&place| steps[place] /= RATIO);
            unsettled = reduced;
        }
    }
    Ok(steps)
}

/// Some places, in their order, under each step that they have.
pub fn by_step(steps: &[f64], mut places: Vec<usize>) -> Vec<(f64, Vec<usize>)> {
    places.sort_unstable_by_key(|&place| (steps[place].to_bits(), place));
    let groups = places.chunk_by(|&a, &b| steps[a] == steps[b]);
    groups.map(|group| (steps[group[0]], group.to_vec())).collect()
}
