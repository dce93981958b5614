//! A family of one's own: the geometric distribution, for counts that vary widely.

use robglm::families::{Family, Point, Support, check_family};
use robglm::{Design, Selector, Table};

#[derive(Debug)]
struct Geometric;

impl Family for Geometric {
    fn name(&self) -> &str {
        "geometric"
    }

    fn support(&self) -> Support {
        Support::Counts
    }

    fn variance(&self, at: Point) -> f64 {
        at.mean * (1.0 + at.mean)
    }

    fn log_density(&self, y: f64, at: Point) -> f64 {
        // At y = 0 the mean may be 0 too, and 0 × log 0 is not a number.
        let successes = if y > 0.0 { -y * at.mean.recip().ln_1p() } else { 0.0 };
        successes - at.mean.ln_1p()
    }

    fn deviance(&self, y: f64, at: Point) -> f64 {
        2.0 * (self.log_density(y, Point::new(y)) - self.log_density(y, at))
    }
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
    check_family(&Geometric)?;

    let table = Table::read("data/quine.csv")?;
    let design = Design::from_formula(&table, "Days ~ .")?;
    print!("{}", Selector::new(Geometric).select(&design)?);
    Ok(())
}
