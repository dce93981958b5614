//! Müller and Welsh (2009). Their one fixed design is unpublished, so each run draws its own.

use std::path::Path;

use robglm::criteria::{Aic, Bic, Bootstrap, Loss, Resampling};
use robglm::estimators::{CantoniRonchetti, MaximumLikelihood};
use robglm::families::Poisson;
use robglm::{Goal, Result, Selector};

use crate::random::{Random, predictor, ranked, true_terms};
use crate::support::*;

const BETAS: [&[f64]; 3] = [&[1.0, 0.0, 0.0, 0.0], &[-1.0, 2.0, 0.0, 0.0], &[-1.0, 1.0, 1.0, 0.0]];
const CORRELATED: [&[f64]; 3] = [
    &[-1.0, 1.0, 1.0, 0.0, 0.0, 0.0],
    &[-2.0, 1.0, 1.0, 1.0, 0.0, 0.0],
    &[-1.0, 1.0, 1.0, -1.0, 1.0, 0.0],
];
/// By table and β, for `ml` and `cr`.
const PUBLISHED: [[[f64; 2]; 3]; 4] = [
    [[0.90, 0.89], [0.94, 0.93], [0.91, 0.89]],
    [[0.94, 0.94], [0.66, 0.78], [0.55, 0.73]],
    [[0.03, 0.97], [0.17, 0.99], [0.00, 0.71]],
    [[0.98, 0.98], [0.97, 0.97], [0.93, 0.91]],
];

fn published(sample_size: usize) -> Bootstrap {
    Bootstrap::default()
        .loss(Loss::Pearson)
        .resampling(Resampling::Refit)
        .replicates(50)
        .sample_size(sample_size)
}

pub fn run(_: &Path) -> Result<()> {
    println!("Müller and Welsh: how often the true model is chosen, by ml and by cr");
    for (table, figures) in (1..).zip(PUBLISHED) {
        let (betas, rows, sample_size, correlation) =
            if table == 4 { (CORRELATED, 128, 32, 0.5) } else { (BETAS, 64, 24, 0.0) };
        let start = Selector::new(Poisson).criterion(published(sample_size));
        let selectors = [
            start.clone().estimator(MaximumLikelihood),
            start.estimator(CantoniRonchetti::default()),
        ];
        for (index, (beta, theirs)) in (1..).zip(betas.into_iter().zip(figures)) {
            let draw = |random: &mut Random, is_aimed: bool| {
                let x = random.columns(rows, beta.len() - 1, 1.0, correlation);
                let mut y: Vec<f64> =
                    predictor(&x, beta).into_iter().map(|eta| random.poisson(eta.exp())).collect();
                match table {
                    // The rows are independent, so the first eight are as good as any drawn at random.
                    2 if !is_aimed => y[..8].iter_mut().for_each(|y| *y = random.poisson(10.0)),
                    2 => ranked(&x[2])
                        .into_iter()
                        .rev()
                        .take(8)
                        .for_each(|row| y[row] = random.poisson(10.0)),
                    3 => ranked(&x[2])
                        .into_iter()
                        .take(2)
                        .for_each(|row| y[row] = random.poisson(100.0)),
                    _ => {}
                }
                design(&y, &x)
            };
            for (is_aimed, rows) in
                [(true, ""), (false, ", any rows")].into_iter().take(1 + usize::from(table == 2))
            {
                let label = format!("Table {table}, β{index}{rows}");
                let shares =
                    rates(&label, &selectors, &true_terms(beta), |random| draw(random, is_aimed))?;
                beside(&label, &shares, &theirs, 2);
            }
        }
    }
    let possum = data("possum", "Diversity ~ .")?;
    let start = Selector::new(Poisson);
    for (method, selector) in [
        ("their settings", start.clone().criterion(published(40))),
        ("cautious", start.clone().goal(Goal::Cautious)),
        ("AIC", start.clone().criterion(Aic)),
        ("BIC", start.criterion(Bic)),
    ] {
        println!(
            "  possum (Stags + Habitat), {method}: {}",
            selector.select(&possum)?.selected().join(" + ")
        );
    }
    Ok(())
}
