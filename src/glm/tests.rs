//! Kernels and tables against the families' own row-by-row methods.

use approx::assert_relative_eq;
use robglm_families::{
    Binomial, Cloglog, Gamma, Gaussian, NegativeBinomial, Poisson, Sqrt, Truncated,
};

use super::*;
use crate::kernels::Block;

fn standardised(glm: &Glm, y: f64, etas: &[f64]) -> Box<Block> {
    let mut block = Block::new();
    block.len = etas.len();
    block.eta[..etas.len()].copy_from_slice(etas);
    block.y.fill(y);
    glm.standardise(&mut block);
    glm.moments(&mut block, 1.345);
    block
}

fn cases() -> Vec<(Glm, f64, f64)> {
    vec![
        (Poisson.into(), -20.0, 22.0),
        (Poisson.into(), 2.0, 5.0),
        (Binomial.into(), -25.0, 25.0),
        (Gaussian.into(), -5.0, 5.0),
        (Gamma.into(), -5.0, 5.0),
        (NegativeBinomial::with_theta(2.0).unwrap().into(), -9.0, 10.0),
        (Glm::new(Poisson).with_link(Sqrt), 0.1, 30.0),
        (Glm::new(Binomial).with_link(Cloglog), -9.0, 2.5),
    ]
}

#[test]
fn blocks_agree_with_single_rows_and_with_finite_differences() {
    for (glm, low, high) in cases() {
        let etas: Vec<f64> =
            (0..301).map(|i| low + (high - low) * (i as f64 + 0.37) / 301.0).collect();
        let step = 1e-7;
        let shifted =
            |by: f64| standardised(&glm, 1.0, &etas.iter().map(|eta| eta + by).collect::<Vec<_>>());
        let below = shifted(-step);
        let block = shifted(0.0);
        let above = shifted(step);
        for (i, &eta) in etas.iter().enumerate() {
            let at = glm.point(eta, 1.0, 1.0);
            let sd = glm.family().variance(at).sqrt();
            let moments = glm.family().huber_moments(at, 1.345);
            assert_relative_eq!(block.residual[i], at.residual(1.0) / sd, max_relative = 1e-11);
            assert_relative_eq!(
                block.gain[i],
                glm.link().inverse(eta).slope / sd,
                max_relative = 1e-12
            );
            // The family's own sums are this far off at a large mean, where the kernel matches R.
            // Wide counts without a kernel are interpolated, and held to what the table states.
            let is_interpolated = glm.pair != Pair::PoissonLog
                && glm.family().support().is_discrete()
                && (at.mean > 1e3 || sd > 100.0);
            let epsilon = if is_interpolated { 1e-4 } else { 1e-10 + 1e-13 * at.mean.abs() };
            assert_relative_eq!(block.psi[i], moments.psi, epsilon = epsilon);
            assert_relative_eq!(block.psi_squared[i], moments.psi_squared, epsilon = epsilon);
            assert_relative_eq!(block.psi_residual[i], moments.psi_residual, epsilon = epsilon);

            let gain_growth = (above.gain[i] / below.gain[i]).ln() / (2.0 * step);
            assert_relative_eq!(block.gain_growth[i], gain_growth, epsilon = 1e-6);
            let psi_slope = (above.psi[i] - below.psi[i]) / (2.0 * step);
            // At a large mean the step would span the kinks where a corner passes a count.
            if at.mean < 1e4 && !is_interpolated {
                assert_relative_eq!(
                    block.psi_slope[i],
                    psi_slope,
                    epsilon = 1e-4 * block.gain[i].max(1.0)
                );
            }
        }
    }
}

#[test]
fn deviances_of_many_estimates_agree_with_single_rows() {
    for (glm, low, high) in cases() {
        for spread in [1e-3, 0.02, 0.1, 1.0] {
            let etas: Vec<f64> =
                (0..64).map(|i| low + spread * (high - low) * i as f64 / 64.0).collect();
            let mut found = etas.clone();
            glm.deviances(1.0, 1.0, 1.0, &mut found);
            for (found, eta) in found.into_iter().zip(etas) {
                assert_relative_eq!(
                    found,
                    glm.deviance(1.0, 1.0, 1.0, eta),
                    epsilon = 1e-9,
                    max_relative = 1e-9
                );
            }
        }
    }
}

#[test]
fn the_kernel_of_counts_agrees_with_the_families_own_methods() {
    let counts = NegativeBinomial::estimated();
    for glm in
        [Glm::new(counts), Truncated::poisson().into(), Truncated::negative_binomial(counts).into()]
    {
        for (shape, y) in [(1e-8, 1.0), (0.3, 2.0), (5.0, 1.0), (1.0, 90.0), (0.01, 5000.0)] {
            let (mut quick, mut plain) = (Block::new(), Block::new());
            for block in [&mut quick, &mut plain] {
                (block.len, block.dispersion) = (300, shape);
                block.y.fill(y);
                block.eta[..300]
                    .iter_mut()
                    .zip(0..)
                    .for_each(|(eta, k)| *eta = 0.1 * f64::from(k) - 20.0);
            }
            glm.standardise(&mut quick);
            glm.rows.standardise(glm.link(), &mut plain);
            let (mut deviances, mut density) = (Vec::new(), glm.log_densities(shape));
            glm.row_deviances(&mut quick, &mut deviances);
            for (i, &deviance) in deviances.iter().enumerate() {
                let eta = quick.eta[i];
                assert_relative_eq!(
                    quick.residual[i],
                    plain.residual[i],
                    epsilon = 1e-9,
                    max_relative = 1e-7
                );
                assert_relative_eq!(quick.gain[i], plain.gain[i], max_relative = 1e-7);
                assert_relative_eq!(quick.sd_growth[i], plain.sd_growth[i], epsilon = 1e-3);
                assert_relative_eq!(quick.gain_growth[i], plain.gain_growth[i], epsilon = 1e-3);
                assert_relative_eq!(
                    deviance,
                    glm.deviance(y, 1.0, shape, eta),
                    epsilon = 1e-10,
                    max_relative = 1e-10
                );
                let expected = glm.family().log_density(y, glm.point(eta, 1.0, shape));
                assert_relative_eq!(
                    density(y, 1.0, eta),
                    expected,
                    epsilon = 1e-10,
                    max_relative = 1e-10
                );
            }
        }
    }
}

#[test]
fn truncated_counts_are_standardised_alike_under_any_link() {
    for (link, shape) in [("sqrt", 0.0), ("identity", 0.4), ("inverse", 2.0)] {
        let glm = Glm::new(Truncated::negative_binomial(NegativeBinomial::estimated()));
        let glm = glm.with_link(robglm_families::link_named(link).unwrap());
        let (mut quick, mut plain) = (Block::new(), Block::new());
        for block in [&mut quick, &mut plain] {
            (block.len, block.dispersion) = (50, f64::max(shape, 1e-8));
            block.y.fill(3.0);
            block.eta.iter_mut().zip(1..).for_each(|(eta, k)| *eta = 0.1 * f64::from(k));
        }
        glm.standardise(&mut quick);
        glm.rows.standardise(glm.link(), &mut plain);
        for i in 0..50 {
            let values = |block: &Block| {
                [block.residual[i], block.gain[i], block.sd_growth[i], block.gain_growth[i]]
            };
            assert_relative_eq!(
                values(&quick)[..],
                values(&plain)[..],
                epsilon = 1e-4,
                max_relative = 1e-4
            );
        }
    }
}

#[test]
fn the_likelihood_of_counts_is_the_sum_of_the_families_densities() {
    let counts = NegativeBinomial::estimated();
    let rows = || {
        (0..1000)
            .map(|k| [1 + k % 2, 1 + k % 150, 1, k % 37].map(f64::from))
            .map(|[w, y, n, k]| [w, y, n, 0.5 * k - 12.0])
    };
    for glm in
        [Glm::new(counts), Truncated::poisson().into(), Truncated::negative_binomial(counts).into()]
    {
        for shape in [1e-8, 0.3, 50.0] {
            let plain = rows()
                .map(|[w, y, n, eta]| w * glm.family().log_density(y, glm.point(eta, n, shape)));
            assert_relative_eq!(
                glm.log_likelihood(rows(), shape),
                plain.sum::<f64>(),
                max_relative = 1e-12
            );
        }
    }
}
