//! How often each method finds the true model.
//!
//!     cargo run --release --example quality -- [scoreboard | confirmation | SCENARIO] [RUNS] [METHOD]

#[path = "../common/random.rs"]
mod random;
mod scenarios;

use robglm::criteria::{Aic, Bic, Bootstrap, Loss, Resampling};
use robglm::{Selector, XWeights};

use scenarios::{CONFIRMATION, SCOREBOARD, Scenario};

fn methods(scenario: &Scenario) -> Vec<(&'static str, Selector)> {
    let start = || Selector::new(scenario.glm());
    let published =
        Bootstrap::default().loss(Loss::Pearson).resampling(Resampling::Refit).replicates(50);
    let rival = match scenario.target {
        Some(_) => ("paper", start().criterion(published).x_weights(XWeights::None)),
        None => ("penalty-1", start().criterion(Bootstrap::default().penalty(1.0))),
    };
    vec![
        ("default", start()),
        rival,
        ("aic", start().criterion(Aic)),
        ("bic", start().criterion(Bic)),
    ]
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let mut arguments = std::env::args().skip(1);
    let wanted = arguments.next().unwrap_or_else(|| "scoreboard".to_owned());
    let runs: u64 = arguments.next().map_or(Ok(1000), |runs| runs.parse())?;
    let only = arguments.next();
    let scenarios: Vec<&Scenario> = match wanted.as_str() {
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
    println!("{:22}{:11}{:15}{:15}{:15}target", "scenario", "method", "true", "larger", "wrong");
    for scenario in scenarios {
        for (method, selector) in methods(scenario)
            .into_iter()
            .filter(|method| only.as_ref().is_none_or(|only| only == method.0))
        {
            let shares = scenario.shares(&selector, runs)?;
            let cells = shares.map(|share| {
                format!("{share:.3} ± {:.3}", (share * (1.0 - share) / runs as f64).sqrt())
            });
            let verdict = |target: f64| {
                format!("{target:.2} {}", if shares[0] >= target { "met" } else { "MISSED" })
            };
            let target =
                scenario.target.filter(|_| method == "default").map(verdict).unwrap_or_default();
            println!("{:22}{method:11}{}  {target}", scenario.name, cells.join("  "));
        }
    }
    Ok(())
}
