//! Random effects, against lme4's `glmer` and glmmTMB.

use robglm::estimators::MaximumLikelihood;
use robglm::{Design, Fitter, Selector, Table};

use crate::random::{Random, table};
use crate::support::*;

const TICKS: &str =
    "TICKS ~ factor(YEAR) + scale(HEIGHT) + (1 | BROOD) + (1 | INDEX) + (1 | LOCATION)";
const VERBS: &str = "r2 ~ Anger + Gender + btype + situ + (1 | id) + (1 | item)";
const CLINICS: &str = "y ~ x1 + x2 + x3 + x4 + x5 + x6 + x7 + x8 + x9 + x10 + (1 | x11)";

/// Counts in groups of about 20 rows. Two of their ten predictors matter.
fn clinics(rows: usize) -> Outcome<String> {
    let random = &mut Random::new("clinics", 0);
    let effects = Vec::from_iter((0..rows / 20).map(|_| 0.6 * random.normal()));
    let mut x = random.columns(rows, 10, 0.0, 0.0);
    x.push((0..rows).map(|_| (random.uniform() * effects.len() as f64).floor()).collect());
    let mean =
        |row: usize| (0.3 * x[0][row] + 0.1 * x[1][row] + effects[x[10][row] as usize]).exp();
    let y = Vec::from_iter((0..rows).map(|row| random.poisson(mean(row))));
    written(&table(&y, &x)?, &format!("clinics-{rows}"))
}

/// Times a default fit against some peers, each with its target. Returns the seconds of the last.
fn fit(file: &str, formula: &str, family: &str, peers: &[(&str, f64)]) -> Outcome<f64> {
    let (table, fitter) = (Table::read(file)?, Fitter::new(glm(family)));
    let (ours, _) = timed(1, || fitter.fit(&Design::from_formula(&table, formula)?))?;
    let plain = fitter
        .estimator(MaximumLikelihood)
        .quadrature(1)
        .fit(&Design::from_formula(&table, formula)?)?;
    let mut last = f64::NAN;
    for &(name, target) in peers {
        let (theirs, found) =
            peer("Rscript", &["benches/r/mixed_times.R", name, file, formula, family])?;
        // glmer ends its search sooner.
        agree(name, plain.log_likelihood().map_or(f64::NAN, |own| (own - found[0]).abs()), 0.5)?;
        report(
            &format!("{}, {name}", file.rsplit('/').next().unwrap_or(file)),
            theirs,
            ours,
            target,
        );
        last = theirs;
    }
    Ok(last)
}

pub fn mixed() -> Outcome {
    let both = [("glmer", 20.0), ("glmmTMB", 5.0)];
    fit("data/grouseticks.csv", TICKS, "poisson", &both)?;
    fit("data/verbagg.csv", VERBS, "binomial", &both)?;
    let files = [clinics(100_000)?, clinics(1_000_000)?];
    let one_fit = fit(&files[0], CLINICS, "poisson", &[("glmmTMB", 30.0)])?;
    let (table, selector) = (Table::read(&files[0])?, Selector::new(glm("poisson")));
    let (ours, selection) = timed(1, || selector.select(&Design::from_formula(&table, CLINICS)?))?;
    agree("selection", f64::from(selection.selected() != ["x1", "x2"]), 0.0)?;
    report("a selection, against one fit of glmmTMB", one_fit, ours, 10.0);
    for command in ["fit", "select"] {
        for (file, rows) in files.iter().zip(["1e5", "1e6"]) {
            let (times, peak) = program(&[command, file, CLINICS, "--family", "poisson"])?;
            println!("the program's {command}, n = {rows}: {times}, {peak:.0} MB");
        }
    }
    Ok(())
}
