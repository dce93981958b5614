//! Imputation with a pooled fit, beside mice, and as the rows grow.

use robglm::{Input, Job, Spec, Table};

use crate::random::{Random, predictor, table};
use crate::support::*;

/// Sound Poisson counts, with this share of the cells missing in four of 20 predictors.
fn with_holes(rows: usize, share: f64) -> Outcome<Table> {
    let random = &mut Random::new("holes", 0);
    let x = random.columns(rows, 20, 0.0, 0.0);
    let counts = predictor(&x, &[1.0, 0.3, -0.3, 0.2, -0.2, 0.1])
        .into_iter()
        .map(|eta| random.poisson(eta.exp()));
    let whole = table(&Vec::from_iter(counts), &x)?;
    let mut table = Table::new();
    for name in whole.names() {
        let share = if ["x1", "x2", "x3", "x4"].contains(&name) { share } else { 0.0 };
        let cell = |&value: &f64| if random.uniform() < share { f64::NAN } else { value };
        table = table.with_numbers(name, Vec::from_iter(whole.numbers(name)?.iter().map(cell)))?;
    }
    Ok(table)
}

fn spec(formula: &str, family: &str, estimator: &str) -> Outcome<Spec> {
    let options =
        [("formula", formula), ("family", family), ("estimator", estimator), ("missing", "impute")];
    Ok(options.into_iter().try_fold(Spec::new(), |spec, (name, value)| spec.with(name, value))?)
}

pub fn imputation() -> Outcome {
    let simulated = written(&with_holes(10_000, 0.1)?, "holes")?;
    for (file, formula, family) in [
        ("data/airquality.csv", "Temp ~ .", "gaussian"),
        ("data/pbc.csv", "albumin ~ .", "gaussian"),
        (&simulated, "y ~ .", "poisson"),
    ] {
        let (table, spec) = (Table::read(file)?, spec(formula, family, "ml")?);
        let ours = timed(1, || Job::new().fit(&spec, Input::Table(table.clone())))?.0;
        let theirs = peer("Rscript", &["benches/r/mice_times.R", file, formula, family])?.0;
        println!("{} rows: mice {theirs:.2} s, robglm {ours:.4} s", table.row_count());
    }
    let spec = spec("y ~ .", "poisson", "triage")?.with("goal", "explain")?;
    for rows in [1000, 10_000, 100_000] {
        // That leaves a fifth of the rows incomplete.
        let time = |share: f64| {
            let table = with_holes(rows, share)?;
            Outcome::Ok(timed(1, || Job::new().select(&spec, Input::Table(table.clone())))?.0)
        };
        let (complete, imputed) = (time(0.0)?, time(0.054)?);
        println!(
            "{rows} rows: a selection {imputed:.3} s, {:.1}× that on complete data",
            imputed / complete
        );
    }
    Ok(())
}
