//! A criterion of one's own: the bootstrap estimate of a capped absolute error.

use robglm::criteria::{Candidate, Resampler, Score, Scorer, Study};
use robglm::families::Poisson;
use robglm::{Criterion, Design, Result, Selector, Table};

/// No row can cost more than an error of this many counts.
const CAP: f64 = 3.0;

#[derive(Debug)]
struct AbsoluteError;

impl Criterion for AbsoluteError {
    fn name(&self) -> &str {
        "absolute-error"
    }

    fn prepare<'a>(&'a self, study: &'a Study) -> Result<Box<dyn Scorer + 'a>> {
        let resampler = Resampler::new(study, 200, study.sample().row_count() / 4)?;
        Ok(Box::new(move |model: &mut Candidate| {
            let fit = model.fit()?;
            let losses = resampler.mean_losses(model, &fit, |y, mean| (y - mean).abs().min(CAP));
            let mean = losses.iter().sum::<f64>() / losses.len() as f64;
            Ok(Score::new(mean).with_replicates(&losses))
        }))
    }
}

fn main() -> Result<()> {
    let design = Design::from_formula(&Table::read("data/possum.csv")?, "Diversity ~ .")?;
    print!("{}", Selector::new(Poisson).criterion(AbsoluteError).select(&design)?);
    Ok(())
}
