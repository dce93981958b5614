//! What a coefficient must take off the deviance to be worth having.

use crate::base::knob;

/// With a few dozen rows, log n alone lets in a useless term one time in 25.
const LEAST_COST: f64 = 4.6;

/// BIC's log n. With many candidates it is about 2 log P, as in the extended BIC (Chen and Chen
/// 2008), since the best of P useless terms gains that much by chance.
pub fn coefficient_cost(observations: f64, candidates: usize) -> f64 {
    let for_candidates = knob("EB", 2.6) * (candidates as f64 / knob("ED", 3.0)).ln();
    observations.ln().max(for_candidates).max(knob("LEAST", LEAST_COST))
}
