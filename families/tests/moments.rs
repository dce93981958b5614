//! Huber moments against independently computed values and brute force.

use approx::assert_abs_diff_eq;
use robglm_families::moments::{from_density, from_pmf};
use robglm_families::*;

const C: f64 = 1.345;

#[track_caller]
fn assert_close(found: Moments, expected: Moments, epsilon: f64) {
    assert_abs_diff_eq!(found.psi, expected.psi, epsilon = epsilon);
    assert_abs_diff_eq!(found.psi_squared, expected.psi_squared, epsilon = epsilon);
    assert_abs_diff_eq!(found.psi_residual, expected.psi_residual, epsilon = epsilon);
}

#[test]
fn known_values() {
    let poisson = Moments::new(-0.0334228894084, 0.725615095878, 0.826944033419);
    assert_close(Poisson.huber_moments(Point::new(5.0), C), poisson, 1e-12);
    let negative_binomial = Moments::new(-0.0850287784456, 0.630412359849, 0.744776066858);
    let family = NegativeBinomial::with_theta(2.0).unwrap();
    assert_close(family.huber_moments(Point::new(5.0), C), negative_binomial, 1e-12);
    let bernoulli = Moments::new(-0.0547575694956, 0.8427075, 0.916356430972);
    assert_close(Binomial.huber_moments(Point::new(0.3), C), bernoulli, 1e-12);
}

fn brute_force(pmf: impl Fn(f64) -> f64, mean: f64, variance: f64) -> Moments {
    let sd = variance.sqrt();
    let mut sums = Moments::new(0.0, 0.0, 0.0);
    for k in 0..(mean + 100.0 * sd) as u64 + 20 {
        let mass = pmf(k as f64);
        let r = (k as f64 - mean) / sd;
        let psi = r.clamp(-C, C);
        sums.psi += mass * psi;
        sums.psi_squared += mass * psi * psi;
        sums.psi_residual += mass * psi * r;
    }
    sums
}

#[test]
fn strided_sums_equal_the_sum_of_every_term() {
    let skewed = NegativeBinomial::with_theta(0.4).unwrap();
    for (family, mean) in
        [(&Poisson as &dyn Family, 1e-7), (&Poisson, 3e3), (&Poisson, 2e6), (&skewed, 2e4)]
    {
        let at = Point::new(mean);
        let pmf = |k: f64| family.log_density(k, at).exp();
        let expected = brute_force(pmf, mean, family.variance(at));
        assert_close(from_pmf(pmf, mean, family.variance(at), C), expected, 1e-9);
        assert_close(family.huber_moments(at, C), expected, 1e-9);
    }
}

#[test]
fn a_spike_at_zero_is_not_missed() {
    let pmf = |k: f64| {
        0.9 * Poisson.log_density(k, Point::new(5e3)).exp() + if k == 0.0 { 0.1 } else { 0.0 }
    };
    let mean = 4500.0;
    let variance = 4500.0 * 501.0;
    assert_close(from_pmf(pmf, mean, variance, C), brute_force(pmf, mean, variance), 1e-9);
}

#[test]
fn a_huge_mean_takes_few_evaluations_and_is_nearly_normal() {
    let calls = std::cell::Cell::new(0);
    let pmf = |k: f64| {
        calls.set(calls.get() + 1);
        (k * 1e9f64.ln() - 1e9 - ln_gamma(k + 1.0)).exp()
    };
    assert_close(from_pmf(pmf, 1e9, 1e9, C), Gaussian.huber_moments(Point::new(0.0), C), 1e-4);
    assert!(calls.get() < 2000, "{} evaluations", calls.get());
}

#[test]
fn quadrature_gives_the_normal_closed_form() {
    let at = Point::new(-7.0).with_dispersion(4.0);
    for c in [0.5, C, 6.0, 1e6] {
        let found = from_density(|y| Gaussian.log_density(y, at).exp(), -7.0, 4.0, c);
        assert_close(found, Gaussian.huber_moments(at, c), 1e-8);
    }
}

#[test]
fn a_distant_corner_clips_nothing() {
    for family in [&Poisson as &dyn Family, &Gamma, &Binomial, &NegativeBinomial::estimated()] {
        for c in [1e3, 1e8, f64::INFINITY] {
            let at = Point::new(0.4).with_trials(9.0);
            assert_close(family.huber_moments(at, c), Moments::UNCLIPPED, 1e-8);
        }
    }
}
