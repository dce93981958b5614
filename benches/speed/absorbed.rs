//! Absorbed effects, against fixest's `fepois`.

use robglm::estimators::MaximumLikelihood;
use robglm::{Design, Fitter, Selector, Table};

use crate::random::{Random, table};
use crate::support::*;

const TERMS: &str = "y ~ x1 + x2 + x3 + x4 + x5 + x6 + x7 + x8 + x9 + x10";

/// Ten counts of each person, of which four in five are from that person's usual firm. Two of the ten predictors matter.
fn panel(rows: usize) -> Outcome<String> {
    let random = &mut Random::new("panel", 0);
    let [persons, firms] = [rows / 10, rows / 1000]
        .map(|count| Vec::from_iter((0..count).map(|_| 0.5 * random.normal())));
    let mut x = random.columns(rows, 10, 0.0, 0.0);
    let any_firm = |random: &mut Random| (random.uniform() * firms.len() as f64).floor();
    let usual = Vec::from_iter(persons.iter().map(|_| any_firm(random)));
    x.push((0..rows).map(|row| (row / 10) as f64).collect());
    x.push(
        (0..rows)
            .map(|row| if random.uniform() < 0.8 { usual[row / 10] } else { any_firm(random) })
            .collect(),
    );
    let mean = |row: usize| {
        (0.3 * x[0][row] + 0.1 * x[1][row] + persons[row / 10] + firms[x[11][row] as usize]).exp()
    };
    let y = Vec::from_iter((0..rows).map(|row| random.poisson(mean(row))));
    written(&table(&y, &x)?, &format!("panel-{rows}"))
}

pub fn absorbed() -> Outcome {
    let (files, formula) =
        ([panel(100_000)?, panel(1_000_000)?], format!("{TERMS} + absorb(x11, x12)"));
    let (theirs, found) = peer(
        "Rscript",
        &["benches/r/absorbed_times.R", &files[1], &format!("{TERMS} | x11 + x12")],
    )?;
    let (table, fitter) = (Table::read(&files[1])?, Fitter::new(glm("poisson")));
    let design = || Design::from_formula(&table, &formula);
    let (ours, plain) = timed(1, || fitter.clone().estimator(MaximumLikelihood).fit(&design()?))?;
    agree(
        "fepois",
        plain.coefficients()[0].estimate.map_or(f64::NAN, |own| (own - found[0]).abs()),
        1e-6,
    )?;
    report("ml, fepois", theirs, ours, 1.0);
    report("a default fit, fepois", theirs, timed(1, || fitter.fit(&design()?))?.0, 0.5);
    let (ours, selection) = timed(1, || Selector::new(glm("poisson")).select(&design()?))?;
    agree("selection", f64::from(selection.selected() != ["x1", "x2"]), 0.0)?;
    report("a selection, against one fit of fepois", theirs, ours, 0.25);
    for (file, rows) in files.iter().zip(["1e5", "1e6"]) {
        let (times, peak) = program(&["fit", file, &formula, "--family", "poisson"])?;
        println!("the program's fit, n = {rows}: {times}, {peak:.0} MB");
    }
    Ok(())
}
