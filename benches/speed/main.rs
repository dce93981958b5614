//! The figures of `docs/speed.md`. Name jobs to run only those:
//!
//!     cargo bench --bench speed -- [JOB]...

mod absorbed;
mod decimals;
mod dispersions;
mod forms;
mod goals;
mod imputation;
mod large_factors;
mod mixed;
#[allow(dead_code, reason = "the simulations use the rest")]
#[path = "../../examples/common/random.rs"]
mod random;
mod scaling;
mod support;
mod triage;
mod versus_r;

use support::Outcome;

type Job = (&'static str, fn() -> Outcome);
const JOBS: [Job; 23] = [
    ("exact", goals::exact),
    ("wide", goals::wide),
    ("growth", goals::growth),
    ("triage", triage::triage),
    ("dispersions", dispersions::dispersions),
    ("levels", large_factors::levels),
    ("imputation", imputation::imputation),
    ("mixed", mixed::mixed),
    ("absorbed", absorbed::absorbed),
    ("possum", versus_r::possum),
    ("cr", versus_r::cr),
    ("mm", versus_r::mm),
    ("ozone", versus_r::ozone),
    ("backward", versus_r::backward),
    ("reading", versus_r::reading),
    ("decimals", decimals::decimals),
    ("stages", goals::stages),
    ("options", goals::options),
    ("forms", forms::forms),
    ("threads", scaling::threads),
    ("counts", scaling::counts),
    ("family", scaling::family),
    ("rows", scaling::rows),
];

fn main() -> Outcome {
    let wanted: Vec<String> =
        std::env::args().skip(1).filter(|word| !word.starts_with('-')).collect();
    if let Some(unknown) = wanted.iter().find(|name| JOBS.iter().all(|job| job.0 != *name)) {
        return Err(format!("no job `{unknown}`; the jobs are {:?}", JOBS.map(|job| job.0)).into());
    }
    JOBS.iter()
        .filter(|job| wanted.is_empty() || wanted.iter().any(|name| name == job.0))
        .try_for_each(|job| job.1())
}
