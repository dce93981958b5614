//! Chebyshev interpolation, which replaces many calls of a smooth function by a few.

use std::array::from_fn;
use std::f64::consts::PI;
use std::sync::LazyLock;

use crate::kernels::{chebyshev_series, range};

/// The nodes and the transform for `N` terms.
pub struct Basis<const N: usize> {
    /// Tⱼ at node k, by node.
    at_nodes: [[f64; N]; N],
}

impl<const N: usize> Basis<N> {
    pub fn new() -> Self {
        Basis {
            at_nodes: from_fn(|k| from_fn(|j| (PI * j as f64 * (k as f64 + 0.5) / N as f64).cos())),
        }
    }

    /// In (−1, 1).
    pub fn nodes(&self) -> [f64; N] {
        from_fn(|k| self.at_nodes[k][1])
    }

    /// The series through these values at the nodes. Its last two terms measure its error.
    #[inline(always)]
    pub fn series(&self, values: [f64; N]) -> [f64; N] {
        let mut terms = [0.0; N];
        for (value, polynomials) in values.iter().zip(&self.at_nodes) {
            for (term, polynomial) in terms.iter_mut().zip(polynomials) {
                *term += value * (2.0 / N as f64) * polynomial;
            }
        }
        terms[0] *= 0.5;
        terms
    }
}

pub fn error<const N: usize>(series: &[f64; N]) -> f64 {
    series[N - 1].abs() + series[N - 2].abs()
}

pub fn derivative<const N: usize>(series: &[f64; N]) -> [f64; N] {
    let mut terms = [0.0; N];
    for j in (1..N).rev() {
        terms[j - 1] = terms.get(j + 1).unwrap_or(&0.0) + 2.0 * j as f64 * series[j];
    }
    terms[0] *= 0.5;
    terms
}

/// Clenshaw's recurrence for `K` series or arguments side by side.
#[inline(always)]
pub fn evaluate<const K: usize>(
    terms: usize,
    term: impl Fn(usize, usize) -> f64,
    t: [f64; K],
) -> [f64; K] {
    let mut near = [0.0; K];
    let mut far = [0.0; K];
    for j in (1..terms).rev() {
        for k in 0..K {
            (near[k], far[k]) = (2.0 * t[k] * near[k] + (term(j, k) - far[k]), near[k]);
        }
    }
    for k in 0..K {
        near[k] = t[k] * near[k] + (term(0, k) - far[k]);
    }
    near
}

/// Relative to the function's size. A million times below a bootstrap's own error.
const MAP_TOLERANCE: f64 = 1e-10;
/// Up to this spread of the arguments, the short series is tried first.
const NARROW: f64 = 0.25;

static SHORT: LazyLock<Basis<8>> = LazyLock::new(Basis::new);
static LONG: LazyLock<Basis<18>> = LazyLock::new(Basis::new);

/// Applies `f` to each value, through a series wherever one is accurate. The length is a multiple
/// of twice [`WIDEST`](crate::kernels::WIDEST).
pub fn map_smooth(values: &mut [f64], f: impl Fn(f64) -> f64) {
    let each = |values: &mut [f64]| values.iter_mut().for_each(|value| *value = f(*value));
    let ends = range(values);
    if !((ends.1 - ends.0 < NARROW && map_by_series(&SHORT, ends, values, each))
        || map_by_series(&LONG, ends, values, each))
    {
        each(values);
    }
}

/// The same for a kernel on whole vectors, which only the short series can beat.
pub fn map_kernel(values: &mut [f64], kernel: impl Fn(&mut [f64])) {
    let ends = range(values);
    if !(ends.1 - ends.0 < NARROW && map_by_series(&SHORT, ends, values, &kernel)) {
        kernel(values);
    }
}

fn map_by_series<const N: usize>(
    basis: &Basis<N>,
    (low, high): (f64, f64),
    values: &mut [f64],
    f: impl Fn(&mut [f64]),
) -> bool {
    let middle = 0.5 * (low + high);
    let radius = 0.5 * (high - low);
    if !radius.is_normal() || values.len() < 2 * N {
        return false;
    }
    let mut at_nodes = basis.nodes().map(|t| middle + radius * t);
    f(&mut at_nodes);
    let series = basis.series(at_nodes);
    let tolerance = MAP_TOLERANCE * series[0].abs();
    let accurate = error(&series) <= tolerance;
    if accurate {
        let needed =
            series.iter().rposition(|term| term.abs() > tolerance).map_or(1, |last| last + 1);
        chebyshev_series(&series[..needed], middle, radius, values);
    }
    accurate
}
