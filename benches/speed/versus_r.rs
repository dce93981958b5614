//! One thread against R's one, with a check that the answers agree.

use robglm::criteria::{Bootstrap, Loss, Resampling};
use robglm::search::Backward;
use robglm::{Design, Selector, Table};

use crate::support::*;

const PEER: &str = "benches/r/peer_times.R";
const OZONE: &str = include_str!("../../examples/papers/ozone.formula");

/// The seconds that a script reports, and its answer.
fn r(arguments: &[&str]) -> Outcome<(f64, Vec<f64>)> {
    peer("Rscript", arguments)
}

pub fn possum() -> Outcome {
    let (theirs, scores) =
        r(&[PEER, "select", "data/possum.csv", "Diversity ~ .", "poisson", "40", "200"])?;
    let design = Design::from_formula(&Table::read("data/possum.csv")?, "Diversity ~ .")?;
    let default = Bootstrap::default().sample_size(40).replicates(200);
    let published = default.clone().loss(Loss::Pearson);
    for (job, criterion, target) in [
        ("possum, fast", default, 1000.0),
        ("possum, fast, Pearson loss", published.clone(), 1000.0),
        ("possum, refit, Pearson loss", published.resampling(Resampling::Refit), 100.0),
    ] {
        let selector = Selector::new(glm("poisson")).criterion(criterion);
        let (ours, selection) = timed(1, || selector.select(&design))?;
        if job.ends_with("Pearson loss") {
            let index = |terms: &[String]| {
                design
                    .terms()
                    .iter()
                    .enumerate()
                    .map(|(bit, term)| usize::from(terms.iter().any(|own| own == term)) << bit)
                    .sum::<usize>()
            };
            // The resamples differ, and a fast step is no refit, so the leading scores agree to 1% or 2%.
            agree(
                job,
                selection.models()[..10]
                    .iter()
                    .map(|model| (model.score / scores[index(&model.terms)] - 1.0).abs())
                    .fold(0.0, f64::max),
                0.03,
            )?;
        }
        report(job, theirs, ours, target);
    }
    Ok(())
}

/// Times a fit, and returns R's seconds.
fn fit(job: &str, file: &str, formula: &str, family: &str, target: f64) -> Outcome<f64> {
    let (theirs, estimates) = r(&[PEER, "fit", file, formula, family])?;
    let table = Table::read(file)?;
    let design = Design::from_formula(&table, formula)?;
    let (ours, fit) = timed(1, || papers_fitter(family).fit(&design))?;
    let gaps = fit
        .coefficients()
        .iter()
        .zip(estimates)
        .filter_map(|(own, theirs)| Some((own.estimate? - theirs).abs() / own.std_error?));
    // In standard errors. R's default tolerance is the looser.
    agree(job, gaps.fold(0.0, f64::max), 0.1)?;
    report(job, theirs, ours, target);
    Ok(theirs)
}

pub fn cr() -> Outcome {
    ["poisson", "binomial"].iter().try_for_each(|family| {
        fit(
            &format!("cr, {family}, n = 1e6, p = 21"),
            &simulated_file(family, 1_000_000)?,
            "y ~ .",
            family,
            20.0,
        )
        .map(drop)
    })
}

pub fn mm() -> Outcome {
    fit("mm, n = 1e5, p = 21", &simulated_file("gaussian", 100_000)?, "y ~ .", "gaussian", 10.0)?;
    fit("mm, Boston", "data/boston.csv", "medv ~ .", "gaussian", 5.0).map(drop)
}

pub fn ozone() -> Outcome {
    let (theirs, score) =
        r(&["benches/r/fast_bootstrap.R", "data/ozone.csv", OZONE.trim(), "100", "1000"])?;
    let design = Design::from_formula(&Table::read("data/ozone.csv")?, OZONE)?;
    let selector = Selector::new(glm("gaussian"))
        .criterion(Bootstrap::ppe().sample_size(100).replicates(1000))
        .search(Backward)
        .hierarchy(false);
    let (ours, selection) = timed(1, || selector.select(&design))?;
    let full = selection.models().iter().max_by_key(|model| model.rank).ok_or("no model")?;
    // With 45 coefficients the two random searches end at different S-estimates.
    agree("ozone", (full.score / score[0] - 1.0).abs(), 0.1)?;
    report("ozone, backward, ppe", theirs, ours, 10.0);
    Ok(())
}

pub fn backward() -> Outcome {
    let file = simulated_file("poisson", 100_000)?;
    let one_fit = fit("cr, poisson, n = 1e5, p = 21", &file, "y ~ .", "poisson", 20.0)?;
    let design = everything(&Table::read(&file)?)?;
    let (ours, selection) = timed(1, || cautious(glm("poisson")).search(Backward).select(&design))?;
    agree("backward", f64::from(selection.selected() != ["x1", "x2", "x3", "x4", "x5"]), 0.0)?;
    report("backward, n = 1e5, against 20 fits", 20.0 * one_fit, ours, 1.0);
    Ok(())
}

pub fn reading() -> Outcome {
    let file = simulated_file("poisson", 1_000_000)?;
    let script = "read <- function() data.table::fread(commandArgs(TRUE), nThread = 1); \
                  cat(min(replicate(3, system.time(read())[['elapsed']])), format(sum(read()$x20), digits = 15))";
    let (theirs, total) = r(&["-e", script, &file])?;
    let (ours, table) = timed(1, || Table::read(&file))?;
    agree("reading", (table.numbers("x20")?.iter().sum::<f64>() - total[0]).abs(), 1e-6)?;
    report("reading 1e6 rows of 21 columns", theirs, ours, 1.0);
    Ok(())
}
