//! A hurdle model: one selection for whether a count is above zero, and one for its size if it is.

use robglm::families::{Binomial, Truncated};
use robglm::{Design, Goal, Result, Selector, Table};

const TERMS: &str = "Shrubs + Stumps + Stags + Bark + Habitat + BAcacia + eucalyptus + aspect";

fn main() -> Result<()> {
    let table = Table::read("data/possum.csv")?;
    let counts = table.numbers("Diversity")?.to_vec();
    let table = table.with_numbers("any", counts.iter().map(|&count| u8::from(count > 0.0)))?;

    let all_rows = Design::from_formula(&table, &format!("any ~ {TERMS}"))?;
    let hurdle = Selector::new(Binomial).goal(Goal::Explain).select(&all_rows)?;
    // A weight of zero leaves out the rows that did not clear the hurdle.
    let cleared =
        Design::from_formula_with_weights(&table, &format!("Diversity ~ {TERMS}"), "any")?;
    let size = Selector::new(Truncated::poisson()).goal(Goal::Explain).select(&cleared)?;
    println!("{}\n{}", hurdle.best().formula(), size.best().formula());

    let chances = hurdle.best().predict(&table)?.means();
    let sizes = size.best().predict(&table)?.means();
    let predicted: f64 =
        chances.into_iter().zip(sizes).filter_map(|(p, size)| Some(p? * size?)).sum();
    println!("predicted total {predicted:.1}, observed {}", counts.iter().sum::<f64>());
    Ok(())
}
