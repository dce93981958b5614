use super::{Nonconformance, Probe, STEP};
use crate::{Dispersion, Family, InverseLink, Point, Support};

const CORNERS: [f64; 2] = [1.345, 2.5];
/// Nodes of the midpoint rule. Its error at the corners of ψ is then below 1e-8.
const NODES: usize = 200_000;

/// Checks a family's methods against each other, over a grid of means, trials and dispersions.
///
/// The density must have the stated mean and variance, the deviance must agree with the variance
/// by finite differences, and the Huber moments with a direct sum or quadrature.
///
/// ```
/// robglm_families::check_family(&robglm_families::Gamma).unwrap();
/// ```
pub fn check_family(family: &dyn Family) -> Result<(), Nonconformance> {
    for at in family.test_points().unwrap_or_else(|| grid(family)) {
        let place = format!("mean {}, trials {}, dispersion {}", at.mean, at.trials, at.dispersion);
        let probe = |method| Probe { method, place: place.clone() };
        let variance = family.variance(at);
        probe("variance").require(
            variance > 0.0 && variance.is_finite(),
            format_args!("{variance} is not a variance"),
        )?;
        let has_density = !(family.is_quasi() && family.log_density(0.0, at).is_nan());
        if has_density {
            check_distribution(family, at, probe)?;
        }
        for y in responses(family.support(), at)
            .into_iter()
            .filter(|&y| family.refuses(y, at.trials).is_none())
        {
            check_response(family, y, at, |method| Probe {
                method,
                place: format!("y {y}, {place}"),
            })?;
        }
    }
    Ok(())
}

fn grid(family: &dyn Family) -> Vec<Point> {
    let (means, trials): (&[f64], &[f64]) = match family.support() {
        Support::Real => (&[-3.0, 0.4, 25.0], &[1.0]),
        Support::UnitInterval => (&[0.1, 0.45, 0.8], &[1.0]),
        Support::Positive | Support::NonNegative => (&[0.05, 1.3, 12.0], &[1.0]),
        Support::Counts | Support::PositiveCounts => (&[0.004, 0.3, 2.6, 17.0, 450.0], &[1.0]),
        Support::Proportion => (&[0.004, 0.3, 0.55, 0.97], &[1.0, 7.0, 300.0]),
    };
    let dispersions: &[f64] = if family.dispersion() == Dispersion::Known {
        &[1.0]
    } else if family.support() == Support::UnitInterval {
        &[0.01, 0.1]
    } else {
        &[0.2, 1.0, 2.5]
    };
    let mut points = Vec::new();
    for &mean in means {
        for &trials in trials {
            let at = Point::new(mean).with_trials(trials);
            points.extend(dispersions.iter().map(|&dispersion| at.with_dispersion(dispersion)));
        }
    }
    points
}

fn responses(support: Support, at: Point) -> [f64; 3] {
    match support {
        Support::Real => [at.mean - 2.0, at.mean + 0.3, at.mean + 5.0],
        Support::Positive => [0.2 * at.mean, 1.1 * at.mean, 4.0 * at.mean],
        Support::NonNegative => [0.0, 1.1 * at.mean, 4.0 * at.mean],
        Support::UnitInterval => [0.02, 0.5, 0.9],
        Support::PositiveCounts => [1.0, 2.0, (2.0 * at.mean).ceil() + 2.0],
        Support::Counts => [0.0, 1.0, (2.0 * at.mean).ceil() + 2.0],
        Support::Proportion => [0.0, (at.trials / 3.0).ceil() / at.trials, 1.0],
    }
}

fn check_distribution(
    family: &dyn Family,
    at: Point,
    probe: impl Fn(&'static str) -> Probe,
) -> Result<(), Nonconformance> {
    let atoms = crate::atoms(family, at, NODES);
    let mean = response_mean(family, at).mean;
    let expect = |f: &dyn Fn(f64) -> f64| atoms.iter().map(|&(y, mass)| mass * f(y)).sum::<f64>();
    let variance = family.variance(at);
    let sd = variance.sqrt();
    probe("log_density").compare("the total probability", expect(&|_| 1.0), 1.0, 0.0)?;
    probe("log_density").compare("the mean of the distribution", expect(&|y| y), mean, sd)?;
    probe("variance").compare("the variance", variance, expect(&|y| (y - mean).powi(2)), 0.0)?;
    for c in CORNERS {
        let r = |y: f64| (y - mean) / sd;
        let psi = |y: f64| r(y).clamp(-c, c);
        let found = family.huber_moments(at, c);
        for (name, found, expected) in [
            ("psi", found.psi, expect(&psi)),
            ("psi_squared", found.psi_squared, expect(&|y| psi(y).powi(2))),
            ("psi_residual", found.psi_residual, expect(&|y| psi(y) * r(y))),
        ] {
            probe("huber_moments").compare(
                &format!("`{name}` for c = {c}"),
                found,
                expected,
                1.0,
            )?;
        }
    }
    Ok(())
}

fn check_response(
    family: &dyn Family,
    y: f64,
    at: Point,
    probe: impl Fn(&'static str) -> Probe,
) -> Result<(), Nonconformance> {
    let support = family.support();
    let inside = |mean: f64| {
        mean.is_finite()
            && (support == Support::Real || mean > 0.0)
            && (!support.is_at_most_one() || mean < 1.0)
    };
    let start = family.starting_mean(y, at.trials);
    probe("starting_mean")
        .require(inside(start), format_args!("{start} is not inside the support"))?;

    let deviance = probe("deviance");
    // At the edge of the support, zero is a limit: approach it.
    let nearly_y =
        if inside(y) { y } else { y + (at.mean - y) * if y == 0.0 { 1e-100 } else { 1e-12 } };
    let mut saturated = Point { mean: nearly_y, complement: 1.0 - nearly_y, ..at };
    // Where the link does not give the response's mean, Newton's steps find the point that does.
    for _ in (0..100).take_while(|_| family.response_mean(at).is_some()) {
        let response = response_mean(family, saturated);
        saturated.mean = (saturated.mean - (response.mean - nearly_y) / response.slope)
            .max(0.1 * saturated.mean);
    }
    deviance.compare(
        "its value where the mean equals y",
        family.deviance(y, saturated),
        0.0,
        1.0,
    )?;

    let room = if support.is_at_most_one() { at.mean.min(at.complement) } else { at.mean.abs() };
    let step = STEP * room;
    let rise = family.deviance(y, at.shifted(step)) - family.deviance(y, at.shifted(-step));
    let scale = if family.dispersion() == Dispersion::Scale { at.dispersion } else { 1.0 };
    let response = response_mean(family, at);
    let expected = -2.0 * scale * (y - response.mean) * response.slope / family.variance(at);
    let what = "its derivative in the mean, against -2(y - mean)/variance,";
    deviance.compare(what, rise / (2.0 * step), expected, 0.0)
}

fn response_mean(family: &dyn Family, at: Point) -> InverseLink {
    family.response_mean(at).unwrap_or(InverseLink::new(at.mean, 1.0))
}
