//! Salibian-Barrera and Van Aelst (2008).

use std::path::Path;

use robglm::criteria::{Aic, Bootstrap, Cp, Rfpe};
use robglm::estimators::{MaximumLikelihood, Mm};
use robglm::search::Backward;
use robglm::{Design, Result, Selector};

use crate::support::*;

/// c²/3, at which our bisquare loss ends. Their equation 5 ends at 1, which is this much more penalty.
const LOSS_CEILING: f64 = 4.685061 * 4.685061 / 3.0;

fn fast_bootstraps(sample_size: usize, replicates: usize) -> Vec<Selector> {
    let sized = |criterion: Bootstrap| {
        linear(Mm::default(), criterion.sample_size(sample_size).replicates(replicates))
    };
    vec![
        sized(Bootstrap::pe()),
        sized(Bootstrap::ppe()),
        linear(Mm::default(), Rfpe),
        sized(Bootstrap::ppe().penalty(2.0)),
        sized(Bootstrap::ppe().penalty(LOSS_CEILING)),
    ]
}

fn solid_waste_tables(folder: &Path) -> Result<()> {
    let Some(x) = solid_waste(folder)? else { return Ok(()) };
    let mut selectors = fast_bootstraps(20, 100)[..3].to_vec();
    selectors.extend([linear(MaximumLikelihood, Aic), linear(MaximumLikelihood, Cp)]);
    let models = ["x3 + x4", "x1 + x2 + x4", "x1 + x3 + x4", "x2 + x3 + x4", "x1 + x2 + x3 + x4"];
    let selectors: Vec<Selector> = selectors
        .into_iter()
        .map(|selector| models.into_iter().fold(selector, Selector::model))
        .collect();
    for (beta, theirs) in [
        ([2.0, 9.0, 6.0, 4.0, 8.0], [0.971, 0.989, 0.866, 1.0, 1.0]),
        ([2.0, 9.0, 0.0, 4.0, 8.0], [0.870, 0.921, 0.604, 0.811, 0.847]),
        ([2.0, 0.0, 0.0, 4.0, 8.0], [0.838, 0.907, 0.541, 0.668, 0.695]),
    ] {
        let label = format!("Tables 1-2, β = {}", beta.map(|b| b.to_string()).join(","));
        linear_rates(&label, &selectors, &x, &beta, Errors::Normal, &theirs)?;
    }
    Ok(())
}

/// Backward selection, with the terms that the paper's pe, ppe, rfpe and ppe with k = 2 keep.
fn study(name: &str, design: &Design, sample_size: usize, theirs: [usize; 4]) -> Result<()> {
    for ((criterion, selector), theirs) in ["pe", "ppe", "rfpe", "ppe, k = 2", "ppe, ρ up to 1"]
        .into_iter()
        .zip(fast_bootstraps(sample_size, 1000))
        .zip(theirs.into_iter().chain([theirs[1]]))
    {
        let selection = selector.search(Backward).hierarchy(false).select(design)?;
        let fit = selection.best();
        let terms = selection.selected();
        let share = fit.robust_adjusted_r_squared().unwrap_or(f64::NAN);
        let error = fit.trimmed_mse(5, 0.05)?;
        println!(
            "  {name}, {criterion}: {} terms ({theirs}), robust adjusted R² {share:.3}, 5% TMSE {error:.2}: {}",
            terms.len(),
            terms.join(" + ")
        );
    }
    Ok(())
}

/// The formula's terms are products, so the predictors are first centred and scaled as in the paper.
fn standardised(table: &robglm::Table, response: &str, formula: &str) -> Result<Design> {
    let median = |mut values: Vec<f64>| {
        values.sort_by(f64::total_cmp);
        0.5 * (values[values.len() / 2] + values[(values.len() - 1) / 2])
    };
    let mut scaled = robglm::Table::new();
    for name in table.names() {
        let values = table.numbers(name)?;
        let centre = if name == response { 0.0 } else { median(values.to_vec()) };
        let spread = 1.4826 * median(values.iter().map(|value| (value - centre).abs()).collect());
        scaled = scaled.with_numbers(
            name,
            values.iter().map(|value| {
                (value - centre) / if name == response || spread == 0.0 { 1.0 } else { spread }
            }),
        )?;
    }
    Design::from_formula(&scaled, formula)
}

pub fn run(folder: &Path) -> Result<()> {
    println!(
        "Salibian-Barrera and Van Aelst: how often the true model is chosen, by pe, ppe, rfpe, AIC and Cp"
    );
    solid_waste_tables(folder)?;
    let x = uniform_design(0.0);
    let beta = [2.0, 2.0, 0.0];
    for (errors, theirs) in [
        (Errors::Normal, [0.905, 0.930, 0.801]),
        (Errors::Outliers(1), [0.932, 0.889, 0.801]),
        (Errors::Outliers(2), [0.933, 0.752, 0.782]),
        (Errors::Outliers(3), [0.894, 0.182, 0.751]),
    ]
    .iter()
    .map(|(errors, theirs)| (*errors, &theirs[..]))
    .chain([(Errors::Slash, &[0.373, 0.199][..]), (Errors::Cauchy, &[0.580, 0.436])])
    {
        let label = format!("Tables 3-4, {errors:?}");
        linear_rates(&label, &fast_bootstraps(24, 100)[..3], &x, &beta, errors, theirs)?;
        let label = format!("{label}, ppe with k = 2 and with ρ up to 1");
        linear_rates(&label, &fast_bootstraps(24, 100)[3..], &x, &beta, errors, &[theirs[1]; 2])?;
    }
    study(
        "ozone",
        &standardised(
            &robglm::Table::read("data/ozone.csv")?,
            "ozone",
            include_str!("ozone.formula"),
        )?,
        100,
        [10, 7, 23, 6],
    )?;
    study("Boston", &data("boston", "medv ~ .")?, 150, [4, 4, 13, 4])?;
    let Some(diabetes) = borrowed(folder, "diabetes.csv")? else { return Ok(()) };
    let squares = diabetes
        .names()
        .filter(|name| !["y", "sex"].contains(name))
        .map(|name| format!(" + I({name}^2)"));
    study(
        "diabetes",
        &standardised(&diabetes, "y", &format!("y ~ .^2{}", squares.collect::<String>()))?,
        110,
        [11, 7, 16, 7],
    )
}
