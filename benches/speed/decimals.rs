//! The reader's own parser of short decimals, beside the general one that it falls back on.

#[path = "../../src/data/read/short_decimal.rs"]
mod short_decimal;

use crate::support::{Outcome, simulated_file, timed};

fn total(bytes: &[u8], parse: impl Fn(&[u8]) -> Option<(f64, usize)>) -> f64 {
    let (mut at, mut total) = (0, 0.0);
    while at < bytes.len() {
        let (value, length) = parse(&bytes[at..]).unwrap_or_default();
        (at, total) = (at + length + 1, total + value);
    }
    total
}

pub fn decimals() -> Outcome {
    let bytes = std::fs::read(simulated_file("poisson", 1_000_000)?)?;
    let (own, sum) = timed(1, || Ok(total(&bytes, short_decimal::leading_number)))?;
    let (general, same) =
        timed(1, || Ok(total(&bytes, |text| fast_float2::parse_partial(text).ok())))?;
    println!(
        "21 million numbers: {own:.3} s, and {general:.3} s by fast-float2; the same sum: {}",
        sum == same
    );
    Ok(())
}
