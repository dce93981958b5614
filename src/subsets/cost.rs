//! What a coefficient must take off the deviance to be worth having.

/// With a few dozen rows, log n alone lets in a useless term one time in 25.
const LEAST_COST: f64 = 5.2;
const PREDICTIVE_COST: f64 = 3.0;
/// Among more terms than this, the useless ones that pay that cost would swamp the real ones.
const FEW_CANDIDATES: usize = 30;

/// BIC's log n. With many candidates it is about 2 log P, as in the extended BIC (Chen and Chen
/// 2008), since the best of P useless terms gains that much by chance.
pub fn coefficient_cost(observations: f64, candidates: usize) -> f64 {
    observations.ln().max(cost_among(candidates)).max(LEAST_COST)
}

/// The cost where the aim is prediction. It is a little above AIC's 2, as a chosen term is also
/// overestimated.
pub fn predictive_cost(candidates: usize) -> f64 {
    if candidates > FEW_CANDIDATES { cost_among(candidates) } else { PREDICTIVE_COST }
}

/// Near 2 log P from a few hundred candidates on, and below log n for a few dozen.
fn cost_among(candidates: usize) -> f64 {
    2.6 * (candidates as f64 / 3.0).ln()
}
