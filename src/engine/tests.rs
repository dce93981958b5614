//! The engine against differences, grids and plain sums.

use approx::assert_abs_diff_eq;
use robglm_families::{Binomial, Gaussian, NegativeBinomial, Poisson, Probit};

use super::shape_step::ShapeScore;
use super::*;
use crate::data::{Design, Roles};
use crate::glm::Glm;
use crate::kernels::Block;

const COLUMNS: &[usize] = &[0, 1];

fn cases() -> impl Iterator<Item = (Glm, Design)> {
    let glms = [
        (Gaussian.into(), "real"),
        (Poisson.into(), "count"),
        (Binomial.into(), "binary"),
        (Glm::new(Binomial).with_link(Probit), "binary"),
    ];
    glms.into_iter().zip(1..).map(|((glm, y), seed)| {
        (glm, Design::simulated(seed, 60, &format!("{y} ~ a"), &Roles::new()))
    })
}

fn deviance(objective: &impl Objective, coefficients: [f64; 2]) -> f64 {
    objective.deviance(Parameters {
        columns: COLUMNS,
        coefficients: &coefficients,
        dispersion: 1.0,
    })
}

/// The least of a convex function of two numbers, on ever finer grids.
fn grid_minimum(function: impl Fn([f64; 2]) -> f64) -> [f64; 2] {
    (0..14).fold([0.0; 2], |[a, b], level| {
        let step = 0.4 * 0.5f64.powi(level);
        let points = (-5..=5).flat_map(|i| {
            (-5..=5).map(move |j| [a + step * f64::from(i), b + step * f64::from(j)])
        });
        points.map(|point| (function(point), point)).min_by(|p, q| p.0.total_cmp(&q.0)).unwrap().1
    })
}

#[test]
fn the_score_and_the_curvature_are_the_derivatives_of_the_deviance() {
    const STEP: f64 = 1e-3;
    for (glm, design) in cases() {
        let rows = Sample::new(&glm, &design, COLUMNS, None, 0).likelihood();
        let (at, mut sums) = (Estimate::new(vec![0.2, -0.1], 1.0), NormalEquations::default());
        rows.equations(at.on(COLUMNS), Weighting::Damped(0.0), &mut Block::new(), &mut sums);
        let [below, here, above] =
            [-STEP, 0.0, STEP].map(|step| deviance(&rows, [0.2, step - 0.1]));
        assert_abs_diff_eq!(sums.gradient[1], (below - above) / (4.0 * STEP), epsilon = 1e-3);
        assert_abs_diff_eq!(
            sums.gram[3],
            (below + above - 2.0 * here) / (2.0 * STEP * STEP),
            epsilon = 1e-2
        );
    }
}

#[test]
fn the_solver_finds_the_least_of_a_grid_with_and_without_a_ridge() {
    for ((glm, design), ridge) in cases().zip([0.0, 20.0, 20.0, 0.0]) {
        let rows = Sample::new(&glm, &design, COLUMNS, None, 0).likelihood();
        let expected = grid_minimum(|point| deviance(&rows, point) + ridge * point[1] * point[1]);
        for mut coefficients in [[0.0, 0.0], [2.0, -1.5]] {
            let mut solver = Solver::with_ridge(vec![0.0, 0.0, 0.0, ridge]);
            let ending = solver.minimise(&rows, COLUMNS, &mut coefficients, 1.0, Effort::FIT);
            assert_eq!(ending, Ending::Converged);
            assert_abs_diff_eq!(&coefficients[..], &expected[..], epsilon = 2e-4);
        }
    }
}

#[test]
fn steps_in_a_shape_reach_the_likeliest_of_a_grid() {
    let (glm, design) = (
        Glm::new(NegativeBinomial::default()),
        Design::simulated(1, 300, "count ~ a", &Roles::new()),
    );
    let sample = Sample::new(&glm, &design, COLUMNS, None, 0);
    let eta = sample.linear_predictor(&[0.5, 0.3]);
    let likelihood = |shape: f64| sample.log_likelihood(&eta, shape);
    let grid = (1..2000).map(|k| 0.001 * f64::from(k));
    let likeliest = grid.max_by(|&a, &b| likelihood(a).total_cmp(&likelihood(b))).unwrap();
    let step = |shape: f64, _| {
        ShapeScore::of(ShapeScore::shapes(shape, 0.01).map(likelihood), 0.01)
            .next(shape, (1e-8, 1e4))
    };
    for start in [1e-4, 100.0] {
        assert_abs_diff_eq!((0..20).fold(start, step), likeliest, epsilon = 1e-3);
    }
}

#[test]
fn the_squares_of_clustered_scores_are_the_plain_sums() {
    let (glm, design) =
        (Glm::new(Poisson), Design::simulated(2, 70, "count ~ a", &Roles::new().cluster("g")));
    let (sample, at) =
        (Sample::new(&glm, &design, COLUMNS, None, 0), Estimate::new(vec![0.4, 0.2], 1.0));
    let mut totals = [0.0; 10];
    for (row, (&x, &y)) in sample.x.column(1).iter().zip(sample.y).enumerate() {
        totals[row % 10] += x * (y - (0.4 + 0.2 * x).exp());
    }
    let expected = totals.iter().map(|total| total * total).sum::<f64>() * 10.0 / 9.0;
    let found = sample.score_squares(&MaximumLikelihood, &at, Units::of(&design));
    assert_abs_diff_eq!(found[[1, 1]], expected, epsilon = 1e-8);
}
