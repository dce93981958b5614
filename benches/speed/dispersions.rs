//! What it costs to estimate a dispersion robustly.

use robglm::families::{Gamma, NegativeBinomial, Poisson, QuasiPoisson};
use robglm::{Design, Glm};

use crate::random::{Random, predictor, table};
use crate::support::*;

pub fn dispersions() -> Outcome {
    for rows in [2000, 100_000] {
        for mean in [0.1, 10.0, 1e3, 1e9] {
            let random = &mut Random::new("dispersions", 0);
            let x = random.columns(rows, 20, 0.0, 0.0);
            let rates: Vec<f64> = predictor(&x, &[f64::ln(mean), 0.3, -0.3, 0.2])
                .into_iter()
                .map(|eta| eta.exp() * random.gamma(2.0))
                .collect();
            let counts: Vec<f64> = rates.iter().map(|&rate| random.poisson(rate)).collect();
            let file = written(&table(&counts, &x)?, "dispersions")?;
            let theirs = classical("glm.nb", &file, "")
                .map_or("fails".to_owned(), |seconds| format!("{seconds:.3} s"));

            let (counts, costs) =
                (everything(&table(&counts, &x)?)?, everything(&table(&rates, &x)?)?);
            let time = |glm: Glm, design: &Design| {
                timed(1, || cr_fitter(glm.clone()).fit(design)).map(|run| run.0)
            };
            println!(
                "n = {rows}, mean {mean:e}: Poisson {:.4} s, negative binomial {:.4} s, quasi-Poisson {:.4} s, gamma {:.4} s, glm.nb {theirs}",
                time(Poisson.into(), &counts)?,
                time(NegativeBinomial::estimated().into(), &counts)?,
                time(QuasiPoisson.into(), &counts)?,
                time(Gamma.into(), &costs)?,
            );
        }
    }
    Ok(())
}
