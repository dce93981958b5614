use super::{Nonconformance, Probe, STEP};
use crate::Link;

/// Each link is checked at those of these means that it can produce.
const MEANS: [f64; 11] = [-20.0, -0.7, 1e-4, 0.02, 0.3, 0.6, 0.95, 0.9999, 1.7, 40.0, 1e4];

/// Checks a link's round trip, complement and two derivatives.
///
/// ```
/// robglm_families::check_link(&robglm_families::Probit).unwrap();
/// ```
pub fn check_link(link: &dyn Link) -> Result<(), Nonconformance> {
    let mut checked = 0;
    for mean in MEANS {
        let eta = link.link(mean);
        if !eta.is_finite() {
            continue;
        }
        checked += 1;
        let probe = |method| Probe { method, place: format!("mean {mean}, eta {eta}") };
        let here = link.inverse(eta);
        let inverse = probe("inverse");
        inverse.compare("the mean after a round trip through `link`", here.mean, mean, 0.0)?;
        inverse.compare("the complement", here.complement, 1.0 - mean, 0.0)?;

        let step = STEP * if eta == 0.0 { 1.0 } else { eta.abs() };
        let below = link.inverse(eta - step);
        let above = link.inverse(eta + step);
        inverse.compare("the slope", here.slope, (above.mean - below.mean) / (2.0 * step), 0.0)?;
        let growth = (above.slope - below.slope) / (2.0 * step * here.slope);
        probe("slope_growth").compare("its value", link.slope_growth(eta), growth, 1.0)?;
    }
    Probe { method: "link", place: format!("means {MEANS:?}") }
        .require(checked > 0, "it is never finite")
}
