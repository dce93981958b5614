use ndarray::Array2;
use robglm_families::Gaussian;

use super::{Ridge, RidgeBlock};
use crate::data::{Design, Roles};
use crate::engine::{Estimate, Sample, Weighting};
use crate::subsets::Quadratic;

#[test]
fn a_learned_size_has_nearly_the_greatest_marginal_likelihood_of_a_grid() {
    for seed in 0..5 {
        let design = Design::simulated(seed, 200, "real ~ a + b + c + d + e + f", &Roles::new());
        let (glm, columns) = (Gaussian.into(), design.columns_of(&design.all_terms()));
        let (rows, zero) = (
            Sample::new(&glm, &design, &columns, None, 0).likelihood(),
            Estimate::new(vec![0.0; 7], 1.0),
        );
        let quadratic = Quadratic::at(&rows, zero.on(&columns), 0.0, Weighting::Working);
        let ridge_of = |square: f64| {
            let block = RidgeBlock {
                places: (1..7).collect(),
                width: 6,
                penalty: Array2::eye(6),
                kind: 0,
                first_square: 0.1,
                square,
            };
            Ridge { blocks: vec![block], excess: 1.0 }
        };
        let marginal_deviance = |square: f64| {
            let least = quadratic.with_ridge(&ridge_of(square).matrix(7)).least(&columns);
            least.deviance + least.factor.log_determinant() + 6.0 * square.ln()
        };
        let least = (-80..30)
            .map(|k| marginal_deviance((0.1 * f64::from(k)).exp()))
            .fold(f64::MAX, f64::min);
        let mut ridge = ridge_of(3.0);
        for _ in 0..10 {
            ridge.update(&quadratic);
        }
        assert!(marginal_deviance(ridge.blocks[0].square) < least + 0.01);
    }
}
