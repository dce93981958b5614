//! Fits and selects a model with no options, and prints both results as JSON.
//!
//!     cargo run --example defaults -- FILE FORMULA gaussian|poisson|binomial [PRIOR_WEIGHTS]

use robglm::families::{Binomial, Gaussian, Poisson};
use robglm::{Design, Fitter, Glm, Roles, Selector, Table};

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let arguments = Vec::from_iter(std::env::args().skip(1));
    let [file, formula, family, weights @ ..] = &arguments[..] else {
        return Err("give a file, a formula and a family".into());
    };
    let glm: Glm = match family.as_str() {
        "gaussian" => Gaussian.into(),
        "poisson" => Poisson.into(),
        "binomial" => Binomial.into(),
        other => return Err(format!("this example has no family `{other}`").into()),
    };
    let roles = weights.iter().fold(Roles::new(), Roles::prior_weights);
    let design = Design::from_formula_with(&Table::read(file)?, formula, &roles)?;
    let fit = Fitter::new(glm.clone()).fit(&design)?;
    let selection = Selector::new(glm).select(&design)?;
    println!("{}", serde_json::json!({ "fit": fit, "select": selection }));
    Ok(())
}
