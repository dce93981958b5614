//! Rabbi et al., Robust linear model selection using paired bootstrap.

use std::path::Path;

use robglm::Result;
use robglm::criteria::{Aic, Bic, Bootstrap, Loss, Resampling};
use robglm::estimators::{MaximumLikelihood, Mm};

use crate::support::*;

/// The criterion on all rows, and on those out of the bag.
fn criteria(sample_size: usize, strata: usize) -> [Bootstrap; 2] {
    [Bootstrap::pe(), Bootstrap::out_of_bag()].map(|start| {
        start
            .loss(Loss::Pearson)
            .resampling(Resampling::Refit)
            .replicates(100)
            .sample_size(sample_size)
            .strata(strata)
    })
}

pub fn run(folder: &Path) -> Result<()> {
    println!("Rabbi et al.: how often the true model is chosen, on all rows and out of the bag");
    if let Some(x) = solid_waste(folder)? {
        println!("  Table 1: m = 15, m = 20 and m = 30, then AIC and BIC");
        let selectors = |cap: f64| {
            let resampled = [15, 20, 30].into_iter().flat_map(|size| criteria(size, 1));
            let resampled =
                resampled.map(|criterion| linear(MaximumLikelihood, criterion.loss_cap(cap)));
            Vec::from_iter(
                resampled.chain([linear(MaximumLikelihood, Aic), linear(MaximumLikelihood, Bic)]),
            )
        };
        for (beta, theirs) in [
            ([2.0, 0.0, 0.0, 4.0, 0.0], [0.897, 0.971, 0.800, 0.927, 0.559, 0.846, 0.590, 0.778]),
            ([2.0, 0.0, 0.0, 4.0, 8.0], [0.934, 0.981, 0.860, 0.951, 0.695, 0.893, 0.696, 0.835]),
            ([2.0, 9.0, 0.0, 4.0, 8.0], [0.979, 0.989, 0.932, 0.972, 0.825, 0.939, 0.829, 0.905]),
            ([2.0, 9.0, 6.0, 4.0, 8.0], [0.991, 0.959, 0.998, 0.989, 0.999, 0.994, 1.000, 0.998]),
        ] {
            for cap in [2.0, 4.0] {
                let label = format!("β = {}, b = {cap}", beta.map(|b| b.to_string()).join(","));
                linear_rates(&label, &selectors(cap), &x, &beta, Errors::Normal, &theirs)?;
            }
        }
    }
    println!("  Table 2: mm, without and with strata");
    let selectors: Vec<_> = [1, 4]
        .into_iter()
        .flat_map(|strata| criteria(24, strata))
        .map(|criterion| linear(Mm::default(), criterion))
        .collect();
    let x = uniform_design(-1.0);
    let beta = [2.0, 2.0, 0.0];
    for (errors, theirs) in [
        (Errors::Outliers(3), [0.290, 0.362, 0.721, 0.753]),
        (Errors::Outliers(2), [0.935, 0.968, 0.905, 0.966]),
        (Errors::Outliers(1), [0.894, 0.952, 0.887, 0.956]),
        (Errors::Cauchy, [0.954, 0.974, 0.937, 0.966]),
        (Errors::Slash, [0.885, 0.842, 0.889, 0.877]),
    ] {
        let label = format!("{errors:?}");
        linear_rates(&label, &selectors, &x, &beta, errors, &theirs)?;
    }
    for (name, criterion) in ["all rows", "out of the bag"].into_iter().zip(criteria(10, 4)) {
        let selection =
            linear(Mm::default(), criterion).select(&data("stackloss", "stack.loss ~ .")?)?;
        println!(
            "  stack loss (Air.Flow + Water.Temp), {name}: {}",
            selection.selected().join(" + ")
        );
    }
    Ok(())
}
