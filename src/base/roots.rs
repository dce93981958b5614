//! The root of a function of one variable.

use argmin::core::{CostFunction, Executor, State};
use argmin::solver::brent::BrentRoot;

/// Brent's method needs a dozen. This many would bisect any bracket to rounding.
const MAX_ROOT_STEPS: u64 = 200;

struct Function<F>(std::cell::RefCell<F>);

impl<F: FnMut(f64) -> f64> CostFunction for Function<F> {
    type Param = f64;
    type Output = f64;
    fn cost(&self, &x: &f64) -> Result<f64, argmin::core::Error> {
        Ok(self.0.borrow_mut()(x))
    }
}

/// The zero of a falling function, sought outward from `start`. The nearer of the `bounds` if it
/// has none between them, and `None` if the function is not a number.
pub fn falling_root(
    mut f: impl FnMut(f64) -> f64,
    start: f64,
    bounds: (f64, f64),
    tolerance: f64,
) -> Option<f64> {
    let mut near = start.clamp(bounds.0, bounds.1);
    let mut near_value = f(near);
    let mut step = 0.1f64.copysign(near_value);
    let (far, far_value) = loop {
        let far = (near + step).clamp(bounds.0, bounds.1);
        if near_value.is_nan() || near.is_nan() {
            return None;
        } else if near_value == 0.0 || far == near {
            return Some(near);
        }
        let far_value = f(far);
        if far_value * step < 0.0 {
            break (far, far_value);
        }
        near = far;
        near_value = far_value;
        step *= 3.0;
    };
    // The solver asks for both ends again, and each may cost a pass over the data.
    let remembering = |x: f64| {
        if x == near {
            near_value
        } else if x == far {
            far_value
        } else {
            f(x)
        }
    };
    let solver = BrentRoot::new(near.min(far), near.max(far), tolerance);
    let run = Executor::new(Function(remembering.into()), solver)
        .configure(|state| state.max_iters(MAX_ROOT_STEPS));
    run.ctrlc(false).run().ok()?.state().get_param().copied().filter(|root| root.is_finite())
}
