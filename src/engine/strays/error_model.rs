//! The distribution by which the rows of the bulk are tested.

use robglm_families::{Dispersion, Point, Support};

use super::super::{Estimate, Sample};
use crate::base::order::tally;
use crate::engine::shape_step::ShapeScore;
use crate::glm::Glm;

/// The relative step of a shape or a response, for a slope and a curvature.
const DIFFERENCE_STEP: f64 = 0.05;

/// What the error model learns from the rows, besides their means.
#[derive(Clone, Copy, PartialEq)]
pub enum Spread {
    Fixed,
    /// A factor of the deviance, and the least that it may be.
    Scale(f64),
    /// A parameter of the family, such as 1/θ.
    Shape,
}

#[derive(Clone)]
pub struct ErrorModel {
    pub glm: Glm,
    pub spread: Spread,
    /// Whether it lets the rows vary more than the user's family does.
    pub is_wider: bool,
}

impl ErrorModel {
    pub fn of(sample: &Sample) -> Self {
        let spread = match sample.glm.family().dispersion() {
            Dispersion::Scale if !sample.is_binary() => Spread::Scale(sample.dispersion_bounds().0),
            Dispersion::Shape => Spread::Shape,
            _ => Spread::Fixed,
        };
        ErrorModel { glm: sample.glm.clone(), spread, is_wider: false }
    }

    /// The family's overdispersed form, or else the family with a scale. Binary rows have neither.
    pub fn wider(sample: &Sample) -> Option<Self> {
        if sample.glm.family().dispersion() != Dispersion::Known || sample.is_binary() {
            return None;
        }
        let glm = sample.glm.overdispersed().unwrap_or_else(|| sample.glm.clone());
        let has_shape = glm.family().dispersion() == Dispersion::Shape;
        Some(ErrorModel {
            glm,
            spread: if has_shape { Spread::Shape } else { Spread::Scale(1.0) },
            is_wider: true,
        })
    }
}

/// The responses that count, with their trials and counts. Most counts are small, so the same few
/// recur, and each is listed once.
pub struct Responses(Vec<(f64, f64, f64)>);

impl Responses {
    pub fn of(sample: &Sample) -> Self {
        let row = |row: usize| (sample.y[row], sample.trials_of(row), sample.count(row));
        Responses(match sample.trials {
            Some(_) => (0..sample.row_count()).map(row).filter(|row| row.2 > 0.0).collect(),
            None => tally(sample.y, sample.counts).iter().map(|&(y, n)| (y, 1.0, n)).collect(),
        })
    }

    /// −2 log likelihood if each row had its own mean. With the deviance it makes up the whole.
    pub fn peak_cost(&self, glm: &Glm, shape: f64) -> f64 {
        let family = glm.family();
        let cost = |&(y, trials, count): &(f64, f64, f64)| {
            let at = Point::new(family.starting_mean(y, trials));
            let at = at.with_trials(trials).with_dispersion(shape);
            count * (-2.0 * family.log_density(y, at) - family.deviance(y, at))
        };
        self.0.iter().map(cost).sum()
    }
}

impl Sample<'_> {
    /// Twice the log of the Jacobian from a row's response, in standard deviations, to its residual.
    /// It is zero for a normal error model, and at the edge of the support, where there is no slope.
    pub(super) fn stretch(&self, row: usize, at: &Estimate) -> f64 {
        let (y, trials) = (self.y[row], self.trials_of(row));
        let room = match self.glm.family().support() {
            Support::Real => return 0.0,
            support if support.is_at_most_one() => y.min(1.0 - y),
            _ => y,
        };
        let eta = self.linear_predictor_of(row, &at.coefficients);
        let [below, here, above] = [-DIFFERENCE_STEP, 0.0, DIFFERENCE_STEP]
            .map(|step| self.glm.deviance(y + step * room, trials, at.dispersion, eta));
        // The curvature of a deviance in its response is 2 over the variance there.
        let stretch = ((above - below).powi(2) / (8.0 * here * (above + below - 2.0 * here))).ln();
        if stretch.is_finite() { stretch } else { 0.0 }
    }

    /// Each row's squared Pearson residual without a shape, and the share by which a shape of 1 would
    /// raise its variance.
    fn squares_and_growth(&self, at: &Estimate) -> (Vec<f64>, Vec<f64>) {
        let [narrow, wide] = [self.dispersion_bounds().0, 1.0].map(|dispersion| {
            self.map_rows(&Estimate { dispersion, ..at.clone() }, |row| (row.residual, row.gain))
        });
        narrow.iter().zip(wide).map(|(a, b)| (a.0 * a.0, (a.1 / b.1).powi(2) - 1.0)).unzip()
    }

    /// Whether the score for a shape is a standard error above none. If not, no shape would pay.
    pub(super) fn hints_at_a_shape(&self, at: &Estimate) -> bool {
        let (squares, growth) = self.squares_and_growth(at);
        let (scores, variances): (Vec<f64>, Vec<f64>) =
            squares.iter().zip(growth).map(|(r2, g)| (g * (r2 - 1.0), 2.0 * g * g)).unzip();
        self.total(&scores) > self.total(&variances).sqrt()
    }

    /// The shape by the method of moments, taking the variance to grow in step with it. It adds at
    /// least a tenth, since near none the likelihood is too flat to start from.
    pub(super) fn rough_shape(&self, at: &Estimate) -> f64 {
        let (low, high) = self.dispersion_bounds();
        let (squares, growth) = self.squares_and_growth(at);
        let excess = (self.total(&squares) - self.size()).max(0.1 * self.size());
        (excess / self.total(&growth)).min(high).max(low)
    }

    /// One Newton step towards the likeliest shape, of at most a factor e. The deviance is scaled
    /// up for the coefficients that were fitted, as a variance is.
    pub(crate) fn improved_shape(&self, at: &Estimate) -> f64 {
        let responses = Responses::of(self);
        let inflation = self.size() / self.freedom().max(1.0);
        let eta = self.linear_predictor(&at.coefficients);
        let sample = Sample { known: Some((&at.coefficients, &eta)), ..*self };
        let likelihoods = ShapeScore::shapes(at.dispersion, DIFFERENCE_STEP).map(|dispersion| {
            let deviance = sample.total_deviance(&Estimate { dispersion, ..at.clone() });
            -0.5 * (inflation * deviance + responses.peak_cost(self.glm, dispersion))
        });
        ShapeScore::of(likelihoods, DIFFERENCE_STEP).next(at.dispersion, self.dispersion_bounds())
    }
}
