//! How time and memory grow.

use robglm::families::{Family, Point, Poisson, Support, ln_gamma};
use robglm::search::Backward;
use robglm::{Design, Glm, Table};

use crate::support::*;

pub fn threads() -> Outcome {
    let small = everything(&simulated("poisson", 10_000, 1.0)?)?;
    let large = everything(&simulated("poisson", 1_000_000, 1.0)?)?;
    let search = |threads| {
        timed(threads, || cautious(Poisson).search(Backward).select(&small)).map(|run| run.0)
    };
    let fit = |threads| timed(threads, || cr_fitter(Poisson).fit(&large)).map(|run| run.0);
    println!(
        "two threads against one: {:.2}× on a search (target 1.8), {:.2}× on one fit (target 1.5)",
        search(1)? / search(2)?,
        fit(1)? / fit(2)?
    );
    Ok(())
}

pub fn counts() -> Outcome {
    for mean in [1e-2, 1.0, 10.0, 30.0, 1e2, 1e4, 1e9] {
        let design = everything(&simulated("poisson", 100_000, f64::ln(mean))?)?;
        println!(
            "cr, n = 1e5, counts near {mean:e}: {:.4} s",
            timed(1, || cr_fitter(Poisson).fit(&design))?.0
        );
    }
    Ok(())
}

/// The Poisson family as a user would write it.
#[derive(Debug)]
struct Imitation;

impl Family for Imitation {
    fn name(&self) -> &str {
        "imitation"
    }
    fn support(&self) -> Support {
        Support::Counts
    }
    fn variance(&self, at: Point) -> f64 {
        at.mean
    }
    fn deviance(&self, y: f64, at: Point) -> f64 {
        2.0 * (at.mean - y + if y > 0.0 { y * (y / at.mean).ln() } else { 0.0 })
    }
    fn log_density(&self, y: f64, at: Point) -> f64 {
        y * at.mean.ln() - at.mean - ln_gamma(y + 1.0)
    }
}

pub fn family() -> Outcome {
    let possum = Design::from_formula(&Table::read("data/possum.csv")?, "Diversity ~ .")?;
    let large = everything(&simulated("poisson", 100_000, 1.0)?)?;
    let times = |glm: fn() -> Glm| {
        Outcome::Ok([
            timed(1, || cautious(glm()).select(&possum))?.0,
            timed(1, || cr_fitter(glm()).fit(&large))?.0,
        ])
    };
    let own = times(|| Imitation.into())?;
    let built_in = times(|| Poisson.into())?;
    println!(
        "a user's Poisson against the built-in: {:.1}× on possum, {:.1}× on a fit of 1e5 rows (target 5)",
        own[0] / built_in[0],
        own[1] / built_in[1]
    );
    Ok(())
}

pub fn rows() -> Outcome {
    for rows in [100_000, 1_000_000, 10_000_000] {
        let file = simulated_file("poisson", rows)?;
        let matrix = (rows * 21 * 8) as f64 / 1e6;
        for job in [
            &["fit", "--estimator", "cr"][..],
            &[
                "select",
                "--goal",
                "cautious",
                "--model",
                "x1 + x2",
                "--model",
                "x1 + x2 + x3 + x4 + x5",
            ],
        ] {
            let arguments = [&[job[0], &file, "y ~ .", "--family", "poisson"], &job[1..]].concat();
            let (seconds, peak) = program(&arguments)?;
            println!(
                "{:6} n = {rows:e}: {seconds}, peak {peak:.0} MB (limit {:.0})",
                job[0],
                3.0 * matrix + 100.0
            );
        }
    }
    Ok(())
}
