//! A link of one's own: the log-log, for probabilities that leave 0 faster than they near 1.

use robglm::families::{Binomial, InverseLink, Link, check_link};
use robglm::{Design, Fitter, Glm, Table};

#[derive(Debug)]
struct LogLog;

impl Link for LogLog {
    fn name(&self) -> &str {
        "loglog"
    }

    fn link(&self, mean: f64) -> f64 {
        -(-mean.ln()).ln()
    }

    fn inverse(&self, eta: f64) -> InverseLink {
        let hazard = (-eta).exp();
        InverseLink::new((-hazard).exp(), (-eta - hazard).exp())
            .with_complement(-(-hazard).exp_m1())
    }
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
    check_link(&LogLog)?;

    let design = Design::from_formula(&Table::read("data/pima.csv")?, "type ~ glu + bmi")?;
    print!("{}", Fitter::new(Glm::new(Binomial).with_link(LogLog)).fit(&design)?);
    Ok(())
}
