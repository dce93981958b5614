//! What a coefficient must take off the deviance to be worth having.

/// With a few dozen rows, log n alone lets in a useless term one time in 25.
const LEAST_COST: f64 = 5.2;
/// A little above AIC's 2, as a chosen term is also overestimated.
const PREDICTIVE_COST: f64 = 3.0;
/// Among more terms than this, the useless ones that pay those costs would swamp the real ones.
const FEW_CANDIDATES: f64 = 30.0;
/// From this many on, the cost is wholly set by the best of the useless terms.
const MANY_CANDIDATES: f64 = 300.0;
/// The best of P useless terms gains 2 log P and this much more about one time in fifty.
const MARGIN: f64 = 4.7;

/// BIC's log n, or with many candidates that of the extended BIC (Chen and Chen 2008).
pub fn coefficient_cost(observations: f64, candidates: usize) -> f64 {
    observations.ln().max(cost_among(candidates, LEAST_COST, MARGIN))
}

/// The cost where the aim is prediction. A useless term then does little harm, and needs no margin.
pub fn predictive_cost(candidates: usize) -> f64 {
    cost_among(candidates, PREDICTIVE_COST, 0.0)
}

/// `least` among few candidates and 2 log P + `margin` among many, joined by a line in log P.
fn cost_among(candidates: usize, least: f64, margin: f64) -> f64 {
    let candidates = candidates as f64;
    let among_many = 2.0 * candidates.max(MANY_CANDIDATES).ln() + margin;
    let way = (candidates / FEW_CANDIDATES).ln() / (MANY_CANDIDATES / FEW_CANDIDATES).ln();
    least + way.clamp(0.0, 1.0) * (among_many - least)
}
