//! Short jobs, to catch a change in speed without R.

use criterion::Criterion;
use robglm::criteria::{Bootstrap, Resampling};
use robglm::families::{Binomial, Gaussian, Poisson};
use robglm::{Design, Fitter, Selector, Table};

fn main() -> robglm::Result<()> {
    let design = |name: &str, formula: &str| {
        Design::from_formula(&Table::read(format!("data/{name}.csv"))?, formula)
    };
    let possum = design("possum", "Diversity ~ .")?;
    let pima = design("pima", "type ~ .")?;
    let ozone = design("ozone", "ozone ~ .")?;
    let refit =
        Selector::new(Poisson).criterion(Bootstrap::default().resampling(Resampling::Refit));
    let mut bench = Criterion::default().sample_size(10).configure_from_args();
    bench.bench_function("select possum", |b| b.iter(|| Selector::new(Poisson).select(&possum)));
    bench.bench_function("select possum by refits", |b| b.iter(|| refit.select(&possum)));
    bench.bench_function("select pima", |b| b.iter(|| Selector::new(Binomial).select(&pima)));
    bench.bench_function("fit ozone", |b| b.iter(|| Fitter::new(Gaussian).fit(&ozone)));
    bench.final_summary();
    Ok(())
}
