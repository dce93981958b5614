//! Splines and polynomials whose knots and centres are given. `learn` finds those.

use super::functions::Call;
use crate::base::order::sorted;
use crate::base::{Result, ensure, limits};
use crate::linalg::dot;

/// B-splines of one order on a sequence of knots, with each boundary knot repeated `order` times.
struct BSplines {
    knots: Vec<f64>,
    order: usize,
}

impl BSplines {
    fn new(interior: &[f64], [low, high]: [f64; 2], order: usize) -> Self {
        BSplines { knots: [&vec![low; order][..], interior, &vec![high; order]].concat(), order }
    }

    /// The number of splines, without the first, for which the intercept stands.
    fn width(&self) -> usize {
        self.knots.len() - self.order - 1
    }

    /// A derivative of the splines at `x`, by the recurrence of Cox and de Boor. Only those are given that are
    /// not zero, with their places. Beyond the boundary the outermost polynomial pieces go on.
    fn near(&self, x: f64, derivative: usize) -> impl Iterator<Item = (usize, f64)> + use<> {
        let knots = &self.knots;
        let piece =
            knots.partition_point(|&knot| knot <= x).clamp(self.order, self.width() + 1) - 1;
        let first = piece + 1 - self.order;
        let mut values = [0.0; limits::DEGREE + 2];
        values[piece - first] = 1.0;
        for order in 2..=self.order {
            for i in piece + 1 - order..=piece {
                let per_span = |from: usize| {
                    Some(knots[from + order - 1] - knots[from])
                        .filter(|&span| span > 0.0)
                        .map_or(0.0, f64::recip)
                };
                let own = values[i - first] * per_span(i);
                let next = values[i - first + 1] * per_span(i + 1);
                values[i - first] = if order + derivative > self.order {
                    (order - 1) as f64 * (own - next)
                } else {
                    (x - knots[i]) * own + (knots[i + order] - x) * next
                };
            }
        }
        (first.max(1)..=piece).map(move |i| (i - 1, values[i - first]))
    }

    /// The same of every spline.
    fn at(&self, x: f64, derivative: usize) -> Vec<f64> {
        let mut values = vec![0.0; self.width()];
        self.near(x, derivative).for_each(|(k, value)| values[k] = value);
        values
    }
}

/// Householder's reflection that takes a vector's entries from `first` on to the axis there.
fn reflection(vector: &[f64], first: usize) -> impl Fn(&mut [f64]) + use<> {
    let mut normal = vector[first..].to_vec();
    normal[0] += dot(&normal, &normal).sqrt().copysign(normal[0] + 0.0);
    let per_square = 2.0 / dot(&normal, &normal);
    move |values| {
        let along = per_square * dot(&normal, &values[first..]);
        for (value, normal) in values[first..].iter_mut().zip(&normal) {
            *value -= along * normal;
        }
    }
}

/// The cubic splines that have no curvature at the boundary, and are straight beyond it.
fn natural(splines: BSplines, [low, high]: [f64; 2]) -> impl Fn(f64) -> Vec<f64> {
    // Two reflections turn the two curvatures into the first two coordinates, which are dropped.
    let first = reflection(&splines.at(low, 2), 0);
    let mut upper_curvature = splines.at(high, 2);
    first(&mut upper_curvature);
    let second = reflection(&upper_curvature, 1);
    move |x| {
        let edge = x.clamp(low, high);
        let mut values = splines.at(edge, 0);
        if x != edge {
            for (value, slope) in values.iter_mut().zip(splines.at(edge, 1)) {
                *value += slope * (x - edge);
            }
        }
        first(&mut values);
        second(&mut values);
        values.split_off(2)
    }
}

/// Orthogonal polynomials, from the centres and the squared norms of their three-term recurrence.
fn orthogonal(x: f64, alpha: &[f64], norm2: &[f64]) -> Vec<f64> {
    let mut earlier = 0.0;
    let mut last = 1.0;
    let next = |(k, alpha): (usize, &f64)| {
        let ratio = if k > 0 { norm2[k] / norm2[k - 1] } else { 0.0 };
        (earlier, last) = (last, (x - alpha) * last - ratio * earlier);
        last / norm2[k + 1].sqrt()
    };
    alpha.iter().enumerate().map(next).collect()
}

pub fn spline_degree(call: &Call) -> Result<usize> {
    Ok(call.count("degree", limits::DEGREE)?.unwrap_or(3))
}

/// For each pair of neighbouring knots, the function that rises from 0 at the first to 1 at the second.
pub fn ramps(call: &Call) -> Result<Vec<impl Fn(f64) -> f64 + use<>>> {
    let knots = call.numbers("knots")?.unwrap_or_default();
    let rises = |pair: &[f64]| pair[0] < pair[1] && (pair[1] - pair[0]).is_finite();
    if !(2..=limits::SPLINE_COLUMNS).contains(&knots.len()) || !knots.windows(2).all(rises) {
        let most = limits::SPLINE_COLUMNS;
        return Err(call.fault(format!("it needs from 2 to {most} finite knots in rising order")));
    }
    let ramp = |pair: &[f64]| {
        let (low, span) = (pair[0], pair[1] - pair[0]);
        move |x: f64| ((x - low) / span).clamp(0.0, 1.0)
    };
    Ok(knots.windows(2).map(ramp).collect())
}

/// Some columns, from the entries of each value's row that are not zero.
fn tabulated<R: IntoIterator<Item = (usize, f64)>>(
    call: &Call,
    x: &[f64],
    width: usize,
    row_of: impl Fn(f64) -> R,
) -> Result<Vec<Vec<f64>>> {
    ensure!(
        width * x.len() <= limits::CELLS,
        Limit,
        "{}() would have more than the limit of {} values",
        call.name,
        limits::CELLS
    );
    let mut columns = Vec::from_iter((0..width).map(|_| vec![0.0; x.len()]));
    for (row, &value) in x.iter().enumerate() {
        for (k, entry) in row_of(value) {
            if entry.is_nan() || entry.abs() > limits::MAGNITUDE {
                return Err(call.fault(format!(
                    "it overflows at {value:e}; change the units, or lower the degree"
                )));
            }
            columns[k][row] = entry;
        }
    }
    Ok(columns)
}

/// The columns of `ns`, `bs`, `poly` or `ramps` at these values.
pub fn columns(call: &Call, x: &[f64]) -> Result<Vec<Vec<f64>>> {
    if call.name == "ramps" {
        let ramps = &ramps(call)?;
        let centres = call.numbers("center")?.filter(|centres| centres.len() == ramps.len());
        let centres =
            &centres.ok_or_else(|| call.fault("`center` needs a number for each column"))?;
        return tabulated(call, x, ramps.len(), |x| {
            (0..ramps.len()).map(move |k| (k, ramps[k](x) - centres[k]))
        });
    }
    if call.name == "poly" {
        let degree = call.count("degree", limits::DEGREE)?.unwrap_or(1);
        if call.flag("raw", false)? {
            return tabulated(call, x, degree, |x| {
                (0..degree).map(move |k| (k, x.powi(k as i32 + 1)))
            });
        }
        return match (call.numbers("alpha")?, call.numbers("norm2")?) {
            (Some(alpha), Some(norm2)) if alpha.len() == degree && norm2.len() == degree + 1 => {
                tabulated(call, x, degree, |x| {
                    orthogonal(x, &alpha, &norm2).into_iter().enumerate()
                })
            }
            _ => Err(call.fault("its recurrence does not match its degree")),
        };
    }
    let knots = sorted(call.numbers("knots")?.unwrap_or_default());
    ensure!(
        knots.len() <= limits::SPLINE_COLUMNS,
        Limit,
        "a spline has more than the limit of {} knots",
        limits::SPLINE_COLUMNS
    );
    let boundary = match call.numbers("Boundary.knots")?.as_deref() {
        Some(&[low, high]) if low < high && (high - low).is_finite() => [low, high],
        _ => {
            return Err(call.fault(
                "it needs two different, finite boundary knots, and so a column that varies",
            ));
        }
    };
    if knots.iter().any(|&knot| knot <= boundary[0] || knot >= boundary[1]) {
        return Err(call.fault(format!(
            "its knots must lie strictly between {} and {}; use fewer, or give others",
            boundary[0], boundary[1]
        )));
    }
    let splines = BSplines::new(&knots, boundary, spline_degree(call)? + 1);
    let width = splines.width();
    if call.name == "bs" {
        return tabulated(call, x, width, |x| splines.near(x, 0));
    }
    let row_of = natural(splines, boundary);
    tabulated(call, x, width - 2, |x| row_of(x).into_iter().enumerate())
}
