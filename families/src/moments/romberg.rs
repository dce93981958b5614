//! Adaptive Romberg extrapolation, for integrals and for long sums.
//!
//! By Euler-Maclaurin, the trapezoid rule is a series in the square of its step. Extrapolating it
//! to step 0 gives an integral, and to step 1 the sum over every whole number.

/// Mass, and the first two partial moments.
pub type Sums = [f64; 3];

const LEVELS: usize = 6;
const INTERVALS: usize = 1 << (LEVELS - 1);
/// Bounds the last correction of a panel, which overstates its error some hundredfold.
const TOLERANCE: f64 = 1e-11;
/// A pmf written with log-gammas has this relative noise per unit of its mean. Asking for more
/// accuracy than that would split panels to no end.
const NOISE_PER_COUNT: f64 = 1e-14;
/// Stops the splitting for a density that is nowhere smooth.
const MAX_PANELS: usize = 4000;
/// A panel that is halved this often is as narrow as the rounding of its ends.
const MAX_HALVINGS: usize = 50;

pub fn add(a: Sums, b: Sums) -> Sums {
    std::array::from_fn(|i| a[i] + b[i])
}

fn scaled(a: Sums, factor: f64) -> Sums {
    a.map(|value| value * factor)
}

pub struct Romberg<G> {
    term: G,
    /// The step to extrapolate to.
    limit_step: f64,
    noise: f64,
    panels: usize,
}

impl<G: Fn(f64) -> Sums> Romberg<G> {
    pub fn over_reals(term: G) -> Self {
        Romberg { term, limit_step: 0.0, noise: 0.0, panels: 0 }
    }

    pub fn over_counts(term: G, mean: f64) -> Self {
        Romberg { term, limit_step: 1.0, noise: NOISE_PER_COUNT * mean, panels: 0 }
    }

    /// The integral from `start` to `end`, or the sum with both included.
    pub fn between(&mut self, start: f64, end: f64) -> Sums {
        self.panel(start, end, MAX_HALVINGS)
    }

    fn panel(&mut self, start: f64, end: f64, halvings: usize) -> Sums {
        let discrete = self.limit_step > 0.0;
        let mut step = (end - start) / INTERVALS as f64;
        if discrete {
            step = step.floor();
            if step < 2.0 {
                return self.one_by_one(start, end);
            }
        }
        let values: [Sums; INTERVALS + 1] =
            std::array::from_fn(|i| (self.term)(start + i as f64 * step));
        let (total, error) = self.extrapolate(&values, step);
        self.panels += 1;
        let may_split = halvings > 0 && self.panels < MAX_PANELS;
        if may_split && error > TOLERANCE + self.noise * total[0] {
            let middle = start + (INTERVALS / 2) as f64 * step;
            let lower = self.panel(start, middle, halvings - 1);
            return add(lower, self.panel(middle + self.limit_step, end, halvings - 1));
        }
        if !discrete {
            return total;
        }
        let ends = scaled(add(values[0], values[INTERVALS]), 0.5);
        add(add(total, ends), self.one_by_one(start + INTERVALS as f64 * step + 1.0, end))
    }

    fn one_by_one(&self, start: f64, end: f64) -> Sums {
        // Counted in integers, and bounded: above 2⁵³ adding 1 changes nothing.
        let terms = ((end - start + 1.0) as usize).min(2 * INTERVALS);
        (0..terms).fold([0.0; 3], |total, i| add(total, (self.term)(start + i as f64)))
    }

    /// Neville's scheme on the trapezoid rules with 1, 2, 4, … times `step`.
    fn extrapolate(&self, values: &[Sums; INTERVALS + 1], step: f64) -> (Sums, f64) {
        let ends = scaled(add(values[0], values[INTERVALS]), -0.5);
        let width = |level: usize| step * (1 << level) as f64;
        let mut rules: [Sums; LEVELS] = std::array::from_fn(|level| {
            scaled(values.iter().step_by(1 << level).copied().fold(ends, add), width(level))
        });
        let mut error = 0.0;
        for order in 1..LEVELS {
            for level in 0..LEVELS - order {
                let fine = width(level).powi(2);
                let coarse = width(level + order).powi(2);
                let gap = add(rules[level], scaled(rules[level + 1], -1.0));
                let correction = scaled(gap, (fine - self.limit_step) / (coarse - fine));
                rules[level] = add(rules[level], correction);
                error = correction[0].abs() + correction[1].abs();
            }
        }
        (rules[0], error)
    }
}
