//! Fits near the edge of a family's means or the pole of a link, and likelihoods with odd shapes.

use robglm::families::{Family, Point, Tweedie, atoms, moments::from_zero_and_density};

use crate::common::*;
use crate::random::Random;

#[test]
fn a_maximum_on_the_boundary_is_found_and_named() {
    let fit =
        hard_fit("log-binomial-edge.csv", "y ~ age + t", "family=binomial link=log estimator=ml");
    assert!(fit.converged());
    assert_close(&estimates(&fit), &[-2.0953, 0.024871, 0.2051], 5e-5);
    assert_mentions(warning(fit.warnings(), "boundary"), &["13, 42"]);

    // A level without events has its mean at zero, and the others at their own means.
    let table = parse("y,f\n0,a\n0,a\n0,a\n2,b\n4,b\n3,b\n");
    let fit = fit_with(&table, "y ~ f", "family=poisson link=identity estimator=ml");
    assert_close(&estimates(&fit), &[0.0, 3.0], 1e-6);
    assert!(fit.converged() && !warning(fit.warnings(), "boundary").is_empty());
}

#[test]
fn a_fit_that_has_run_to_the_edge_warns() {
    for (file, formula, options) in [
        ("truncated-runaway.csv", "y ~ ns(a, 3) + offset(o)", "family=truncated-poisson"),
        ("identity-boundary.csv", "y ~ a + b + f", "family=poisson link=identity weights=w"),
    ] {
        let fit = hard_fit(file, formula, &format!("{options} estimator=ml"));
        assert_mentions(warning(fit.warnings(), "boundary"), &["edge"]);
    }
}

#[test]
fn no_step_crosses_the_pole_of_the_inverse_link() {
    let fit = hard_fit("gaussian-inverse-clean.csv", "y ~ x", "link=inverse estimator=ml");
    assert_close(&estimates(&fit), &[2.854, 0.769], 5e-4);
    let formula = "y ~ ns(a, 3) + log(c) + f + offset(o)";
    let [robust, classical] = ["cr", "ml"].map(|name| {
        hard_fit("gaussian-inverse-cr.csv", formula, &format!("link=inverse estimator={name}"))
    });
    assert!(robust.converged() && robust.deviance() < 10.0 * classical.deviance(), "{robust}");

    // The least squares are no more than those at the truth, whichever side of the pole it is on.
    for seed in 0..100 {
        let mut random = Random::new("pole", seed);
        let x: Vec<f64> = (0..100)
            .map(|row| {
                random.normal().clamp(-3.0, 3.0) - 8.0 * f64::from(seed % 2 == 1 && row < 30)
            })
            .collect();
        let errors: Vec<f64> = (0..100).map(|_| 0.13 * random.normal()).collect();
        let y: Vec<f64> =
            x.iter().zip(&errors).map(|(x, error)| 1.0 / (3.0 + 0.8 * x) + error).collect();
        let fit = fit_with(&table_of(&y, &[x]), "y ~ x1", "link=inverse estimator=ml");
        assert!(fit.deviance() <= errors.iter().map(|error| error * error).sum(), "{seed}: {fit}");
    }
}

#[test]
fn robust_tweedie_fits_of_sound_claims_agree_with_the_classical_ones() {
    for (file, formula, options, expected) in [
        ("tweedie-mostly-zero.csv", "y ~ z", "", [(5.52, 0.18), (0.64, 0.18)]),
        ("tweedie-exposure-slow.csv", "pp ~ z", "prior_weights=days", [(7.54, 0.14), (0.62, 0.12)]),
    ] {
        let fit = hard_fit(file, formula, &format!("family=tweedie estimator=cr {options}"));
        assert!(fit.converged() && warning(fit.warnings(), "exact_fit").is_empty());
        for (found, (estimate, error)) in fit.coefficients().iter().zip(expected) {
            assert!((found.estimate.unwrap() - estimate).abs() < error, "{fit}");
            assert!((error..1.3 * error).contains(&found.std_error.unwrap()), "{fit}");
        }
    }
    assert!(
        hard_fit("tweedie-far-row.csv", "y ~ a + I(a^2) + b + c", "family=tweedie power=1.3")
            .converged()
    );
}

#[test]
fn the_moments_of_a_tweedie_are_those_of_quadrature() {
    for (power, mean, dispersion) in
        [(1.5, 250.0, 100.0), (1.2, 3.0, 0.5), (1.8, 0.01, 4.0), (1.5, 1e-9, 1.0)]
    {
        let (family, at) =
            (Tweedie::with_power(power).unwrap(), Point::new(mean).with_dispersion(dispersion));
        let direct = from_zero_and_density(
            |y| family.log_density(y, at).exp(),
            mean,
            family.variance(at),
            1.345,
        );
        let [found, direct] = [family.huber_moments(at, 1.345), direct]
            .map(|m| [m.psi, m.psi_squared, m.psi_residual]);
        assert_close(&found, &direct, 1e-7);
    }
}

#[test]
fn the_atoms_of_very_skewed_counts_have_their_mass_and_mean() {
    let at = Point::new(98.0).with_dispersion(3.2);
    let atoms = atoms(family("negative-binomial").family(), at, 1000);
    let sums = [0, 1].map(|power| atoms.iter().map(|(y, mass)| mass * y.powi(power)).sum::<f64>());
    assert_close(&sums, &[1.0, 98.0], 2e-4);
}

/// The errors are those of `pscl::hurdle`.
#[test]
fn a_truncated_negative_binomial_allows_for_the_error_of_theta() {
    let options = "family=truncated-negative-binomial estimator=ml";
    let fit = hard_fit("truncated-nb-errors.csv", "y ~ z", options);
    assert_close(&std_errors(&fit), &[0.1426, 0.0819], 5e-5);
    // The model is right here, so a sandwich says about the same.
    let sandwich =
        hard_fit("truncated-nb-errors.csv", "y ~ z", &format!("{options} errors=sandwich"));
    assert_close(&std_errors(&sandwich), &[0.1426, 0.0819], 0.015);
}

#[test]
fn aic_takes_a_beta_at_its_likeliest_precision() {
    let selection =
        select_with(&hard_table("u-shaped.csv"), "y ~ x + z", "family=beta criterion=aic");
    assert_eq!(selection.selected(), ["x"]);
}
