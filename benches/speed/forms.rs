//! `--goal predict` on the command line as the rows grow, with forms and without, and the effects of its model.

use crate::random::{Random, table};
use crate::support::*;

/// Ten numbers, of which one has a wave and two a product, and a factor with five levels.
fn curved_file(rows: usize) -> Outcome<String> {
    let random = &mut Random::new("forms", 0);
    let x = random.columns(rows, 10, 0.3, 0.0);
    let mean = |row: usize| {
        (2.0 * x[0][row]).sin() + x[1][row] * x[2][row].tanh() + 0.2 * (row % 5) as f64
    };
    let y = Vec::from_iter((0..rows).map(|row| mean(row) + random.normal()));
    let levels = (0..rows).map(|row| (row % 5) as f64);
    written(&table(&y, &x)?.with_numbers("g", levels)?, &format!("forms-{rows}"))
}

pub fn forms() -> Outcome {
    for rows in [2000, 100_000, 1_000_000] {
        let file = curved_file(rows)?;
        let model = format!("{file}.json");
        let select =
            ["select", &file, "y ~ . - g + factor(g)", "--goal", "predict", "--save", &model];
        let plain = program(&[&select[..], &["--no-forms"]].concat())?;
        for (name, (times, peak)) in [
            ("without forms", plain),
            ("with forms", program(&select)?),
            ("its effects", program(&["effects", &model, &file])?),
        ] {
            println!("{rows} rows, {name}: {times}, {peak:.0} MB");
        }
    }
    Ok(())
}
