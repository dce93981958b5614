//! Large factors and the intervals of observations, through the program, with its peak of memory.

use robglm::Table;

use crate::random::Random;
use crate::support::*;
use crate::triage::response;

/// A file of `y`, `x`, and an `f` with so many levels.
fn file(family: &str, rows: usize, levels: usize) -> Outcome<String> {
    let random = &mut Random::new(family, 0);
    let effects: Vec<f64> = (0..levels).map(|_| 0.3 * random.normal()).collect();
    let x: Vec<f64> = (0..rows).map(|_| random.normal()).collect();
    let y = (0..rows).map(|row| response(random, family, 0.3 * x[row] + effects[row % levels]));
    let table = Table::new().with_numbers("y", y)?.with_numbers("x", x)?;
    written(&table.with_numbers("f", (0..rows).map(|row| row % levels))?, "levels")
}

fn show(label: &str, arguments: &[&str]) -> Outcome {
    let (times, peak) = program(arguments)?;
    println!("  {label}: {times}, {peak:.0} MB");
    Ok(())
}

pub fn levels() -> Outcome {
    for (family, rows, levels) in [
        ("poisson", 900_000, 1000),
        ("poisson", 200_000, 5),
        ("tweedie", 2000, 5),
        ("gaussian", 6000, 300),
    ] {
        println!("{family}, {rows} rows, {levels} levels");
        let data = &file(family, rows, levels)?;
        let model = &format!("{data}.json");
        let fit = ["fit", data, "y ~ x + factor(f)", "--family", family];
        show("ml", &[&fit[..], &["--estimator", "ml", "--save", model]].concat())?;
        let of_the_papers = if family == "gaussian" { "mm" } else { "cr" };
        show(of_the_papers, &[&fit[..], &["--estimator", of_the_papers]].concat())?;
        show("triage", &fit)?;
        show("predict", &["predict", model, data])?;
        show("evaluate", &["evaluate", model, data])?;
        show("predict observations", &["predict", model, data, "--interval", "observation"])?;
    }
    Ok(())
}
