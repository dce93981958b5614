//! Selects a logistic model for diabetes among Pima women, as
//! `robglm select data/pima.csv 'type ~ .' --family binomial` does.

use robglm::families::Binomial;
use robglm::{Design, Selector, Table};

fn main() -> robglm::Result<()> {
    let table = Table::read("data/pima.csv")?;
    let design = Design::from_formula(&table, "type ~ .")?;
    let selection = Selector::new(Binomial).select(&design)?;
    print!("{selection}");
    for warning in selection.warnings() {
        eprintln!("warning: {warning}");
    }
    Ok(())
}
