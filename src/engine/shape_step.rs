//! Newton's step in the logarithm of a shape, such as 1/θ.

/// The derivatives of a log likelihood in the logarithm of a shape, by central differences.
#[derive(Clone, Copy)]
pub struct ShapeScore {
    pub slope: f64,
    /// Minus the second derivative.
    pub information: f64,
}

impl ShapeScore {
    /// The shapes at which the log likelihood is needed, `spacing` apart in their logarithms.
    pub fn shapes(shape: f64, spacing: f64) -> [f64; 3] {
        [-spacing, 0.0, spacing].map(|step| shape * step.exp())
    }

    /// From the log likelihoods at those shapes.
    pub fn of([below, here, above]: [f64; 3], spacing: f64) -> Self {
        let information = (2.0 * here - above - below) / (spacing * spacing);
        ShapeScore { slope: (above - below) / (2.0 * spacing), information }
    }

    /// Newton's step, which is at most 1, and uphill whatever the curvature.
    pub fn step(self) -> f64 {
        self.slope / self.information.max(self.slope.abs())
    }

    /// The shape after that step, within bounds. It stays where there is no step.
    pub fn next(self, shape: f64, (low, high): (f64, f64)) -> f64 {
        if self.step().is_finite() { (shape * self.step().exp()).clamp(low, high) } else { shape }
    }
}
