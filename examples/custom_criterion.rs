//! A criterion of one's own: Hannan and Quinn's penalty on a capped deviance.

use robglm::criteria::{Candidate, Score, Scorer, Study};
use robglm::families::Poisson;
use robglm::{Criterion, Design, Result, Selector, Table};

/// No row can cost more than a residual of three standard deviations.
const CAP: f64 = 9.0;

#[derive(Debug)]
struct CappedHannanQuinn;

impl Criterion for CappedHannanQuinn {
    fn name(&self) -> &str {
        "capped-hq"
    }

    fn prepare<'a>(&'a self, study: &'a Study) -> Result<Box<dyn Scorer + 'a>> {
        let per_coefficient = 2.0 * study.sample().size().ln().ln();
        Ok(Box::new(move |model: &mut Candidate| {
            let fit = model.fit()?;
            let sample = model.sample();
            let loss = sample.deviances(&fit).iter().map(|deviance| deviance.min(CAP)).sum();
            Ok(Score::penalised(loss, per_coefficient * sample.column_count() as f64))
        }))
    }
}

fn main() -> Result<()> {
    let design = Design::from_formula(&Table::read("data/possum.csv")?, "Diversity ~ .")?;
    print!("{}", Selector::new(Poisson).criterion(CappedHannanQuinn).select(&design)?);
    Ok(())
}
