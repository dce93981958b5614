//! How often each method finds the true model.
//!
//!     cargo run --release --example quality -- [scoreboard | confirmation | SCENARIO] [RUNS] [METHOD,…]
//!     cargo run --release --example quality -- dispersions | fifth-gross | selective | clusters [RUNS]
//!     cargo run --release --example quality -- groups | group-selection [RUNS [TEXT]] | group-data RUNS FILE
//!     cargo run --release --example quality -- validation | effect-of | imputation | imputed-terms | forms | curves | intervals [RUNS]

mod groups;
mod inference;
mod intervals;
#[path = "../common/random.rs"]
mod random;
mod runs;
mod scenarios;

use robglm::criteria::{Bic, Bootstrap, Loss, Resampling};
use robglm::{Goal, Selector, XWeights};

use scenarios::{CONFIRMATION, SCOREBOARD, Scenario};

fn methods(scenario: &Scenario) -> Vec<(&'static str, Selector)> {
    let start = || Selector::new(scenario.glm());
    let published =
        Bootstrap::default().loss(Loss::Pearson).resampling(Resampling::Refit).replicates(50);
    vec![
        ("explain", start()),
        ("cautious", start().goal(Goal::Cautious)),
        ("paper", start().criterion(published).x_weights(XWeights::None)),
        ("bic", start().criterion(Bic)),
    ]
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let mut arguments = std::env::args().skip(1);
    let wanted = arguments.next().unwrap_or_else(|| "scoreboard".to_owned());
    let runs: u64 = arguments.next().map_or(Ok(1000), |runs| runs.parse())?;
    let only = arguments.next();
    let scenarios: Vec<&Scenario> = match wanted.as_str() {
        "dispersions" => return Ok(inference::dispersions(runs)?),
        "fifth-gross" => return Ok(inference::gross(runs)?),
        "selective" => return Ok(inference::selective(runs)?),
        "intervals" => return Ok(inference::intervals(runs)?),
        "clusters" => return Ok(inference::clusters(runs)?),
        "validation" => return Ok(inference::validation(runs)?),
        "effect-of" => return Ok(inference::effect_of(runs)?),
        "imputation" => return Ok(inference::imputation(runs)?),
        "imputed-terms" => return Ok(inference::imputed_terms(runs)?),
        "forms" => return Ok(inference::forms(runs)?),
        "curves" => return Ok(inference::curves(runs)?),
        "groups" => return Ok(groups::fits(runs, only.as_deref())?),
        "group-selection" => return Ok(groups::selections(runs, only.as_deref())?),
        "group-data" => return Ok(groups::write(runs, only.ok_or("name a file")?.as_ref())?),
        "scoreboard" => SCOREBOARD.iter().collect(),
        "confirmation" => CONFIRMATION.iter().collect(),
        start => SCOREBOARD
            .iter()
            .chain(&CONFIRMATION)
            .filter(|scenario| scenario.name.starts_with(start))
            .collect(),
    };
    if scenarios.is_empty() {
        return Err(format!("no scenario starts with `{wanted}`").into());
    }
    println!("{:22}{:10}true   misses  warns  true or warns", "scenario", "method");
    for scenario in scenarios {
        for (method, selector) in methods(scenario) {
            if only.as_ref().is_none_or(|only| only.split(',').any(|name| name == method)) {
                let cells = scenario.shares(&selector, runs)?.map(|share| format!("{share:.3}"));
                println!("{:22}{method:10}{}", scenario.name, cells.join("  "));
            }
        }
    }
    Ok(())
}
