use super::{Nonconformance, Probe, STEP};
use crate::{Dispersion, Family, Point, Support};

const CORNERS: [f64; 2] = [1.345, 2.5];
/// Nodes of the midpoint rule. Its error at the corners of ψ is then below 1e-8.
const NODES: usize = 200_000;
/// The rule runs over sinh of ±this: e¹² units either side, enough for a tail like Student's t₅.
const REACH: f64 = 12.0;
/// Counts are summed to this many standard deviations above the mean.
const COUNT_REACH: f64 = 200.0;

/// Checks a family's methods against each other, over a grid of means, trials and dispersions.
///
/// The density must have the stated mean and variance, the deviance must agree with the variance
/// by finite differences, and the Huber moments with a direct sum or quadrature.
///
/// ```
/// robglm_families::check_family(&robglm_families::Gamma).unwrap();
/// ```
pub fn check_family(family: &dyn Family) -> Result<(), Nonconformance> {
    for at in grid(family) {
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
        for y in responses(family.support(), at) {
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
        Support::Positive => (&[0.05, 1.3, 12.0], &[1.0]),
        Support::Counts => (&[0.004, 0.3, 2.6, 17.0, 450.0], &[1.0]),
        Support::Proportion => (&[0.004, 0.3, 0.55, 0.97], &[1.0, 7.0, 300.0]),
    };
    let dispersions: &[f64] =
        if family.dispersion() == Dispersion::Known { &[1.0] } else { &[0.2, 1.0, 2.5] };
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
        Support::Counts => [0.0, 1.0, (2.0 * at.mean).ceil() + 2.0],
        Support::Proportion => [0.0, (at.trials / 3.0).ceil() / at.trials, 1.0],
    }
}

/// The distribution as pairs of a response and its probability.
fn atoms(family: &dyn Family, at: Point) -> Vec<(f64, f64)> {
    let sd = family.variance(at).sqrt();
    let atom = |y: f64, width: f64| (y, width * family.log_density(y, at).exp());
    let width = 2.0 * REACH / NODES as f64;
    let nodes = (0..NODES).map(|i| (i as f64 + 0.5) * width - REACH);
    match family.support() {
        Support::Real => {
            nodes.map(|t| atom(at.mean + sd * t.sinh(), sd * t.cosh() * width)).collect()
        }
        Support::Positive => {
            let spread = (sd / at.mean).min(1.0);
            nodes
                .map(|t| (at.mean * (spread * t.sinh()).exp(), spread * t.cosh() * width))
                .filter(|(y, _)| (1e-100..1e100).contains(y))
                .map(|(y, log_width)| atom(y, y * log_width))
                .collect()
        }
        Support::Counts => {
            let last = at.mean + COUNT_REACH * sd.max(1.0);
            (0..=last as u64).map(|k| atom(k as f64, 1.0)).collect()
        }
        Support::Proportion => {
            (0..=at.trials as u64).map(|k| atom(k as f64 / at.trials, 1.0)).collect()
        }
    }
}

fn check_distribution(
    family: &dyn Family,
    at: Point,
    probe: impl Fn(&'static str) -> Probe,
) -> Result<(), Nonconformance> {
    let atoms = atoms(family, at);
    let expect = |f: &dyn Fn(f64) -> f64| atoms.iter().map(|&(y, mass)| mass * f(y)).sum::<f64>();
    let variance = family.variance(at);
    let sd = variance.sqrt();
    probe("log_density").compare("the total probability", expect(&|_| 1.0), 1.0, 0.0)?;
    probe("log_density").compare("the mean of the distribution", expect(&|y| y), at.mean, sd)?;
    probe("variance").compare("the variance", variance, expect(&|y| (y - at.mean).powi(2)), 0.0)?;
    for c in CORNERS {
        let r = |y: f64| (y - at.mean) / sd;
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
    let inside = |mean: f64| match support {
        Support::Real => mean.is_finite(),
        Support::Positive | Support::Counts => mean > 0.0 && mean.is_finite(),
        Support::Proportion => mean > 0.0 && mean < 1.0,
    };
    let start = family.starting_mean(y, at.trials);
    probe("starting_mean")
        .require(inside(start), format_args!("{start} is not inside the support"))?;

    let deviance = probe("deviance");
    // At the edge of the support, zero is a limit: approach it.
    let nearly_y = if inside(y) { y } else { y + (at.mean - y) * 1e-12 };
    let saturated = Point { mean: nearly_y, complement: 1.0 - nearly_y, ..at };
    deviance.compare(
        "its value where the mean equals y",
        family.deviance(y, saturated),
        0.0,
        1.0,
    )?;

    let room =
        if support == Support::Proportion { at.mean.min(at.complement) } else { at.mean.abs() };
    let step = STEP * room;
    let rise = family.deviance(y, at.shifted(step)) - family.deviance(y, at.shifted(-step));
    let scale = if family.dispersion() == Dispersion::Scale { at.dispersion } else { 1.0 };
    let expected = -2.0 * scale * (y - at.mean) / family.variance(at);
    let what = "its derivative in the mean, against -2(y - mean)/variance,";
    deviance.compare(what, rise / (2.0 * step), expected, 0.0)
}
