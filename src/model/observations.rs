//! The interval of a new observation, under the family and the error of its prediction.
//!
//! Its distribution is a mixture over that error. The family's distribution function is tabulated on a
//! fine lattice of η, which neighbouring rows share, so each row only looks its mixture up.

use std::collections::HashMap;
use std::rc::Rc;

use robglm_families::{Family, Link, Point, StandardFamily, Support, atoms};

use super::Prediction;
use super::part::ModelPart;
use super::prediction::Linear;
use crate::base::Result;
use crate::base::student::half_width;

/// Responses over which a distribution is summed. Counts then come one by one up to a mean of thousands.
const NODES: usize = 1000;
const COUNT_NODES: usize = 4000;
/// Gauss and Hermite's rule for the error of the linear predictor, as places and weights.
pub const ERROR_RULE: [(f64, f64); 5] = [
    (-2.857, 0.011_257),
    (-1.355_6, 0.222_076),
    (0.0, 0.533_334),
    (1.355_6, 0.222_076),
    (2.857, 0.011_257),
];
/// A step of the lattice moves the mean by at most this share of a standard deviation. Between its
/// points a quantile is then right to a thousandth of one.
const STEP: f64 = 0.06;
/// Rows come in the order of their η, so tables beyond this many are seldom needed again.
const TABLES_KEPT: usize = 2000;
/// A table ends where no more than this chance is left.
const NEGLIGIBLE: f64 = 1e-12;
/// Halvings that find a quantile to six digits of the range in which it was sought.
const HALVINGS: usize = 20;

/// A distribution function, as the chance up to each of some rising responses.
struct Distribution {
    responses: Vec<f64>,
    chances: Vec<f64>,
}

impl Distribution {
    /// `None` if the family has no distribution here, as a quasi family may not.
    fn new(family: &dyn Family, at: Point) -> Option<Self> {
        let nodes = if family.support().is_discrete() { COUNT_NODES } else { NODES };
        let atoms = family.support().admits(at).then(|| atoms(family, at, nodes))?;
        let total: f64 = atoms.iter().map(|atom| atom.1).sum();
        let mut table = Distribution { responses: Vec::new(), chances: Vec::new() };
        let mut passed = 0.0;
        for (k, &(y, chance)) in atoms.iter().enumerate() {
            passed += chance / total;
            // An atom stands for the responses halfway to the next, but a zero for itself.
            let is_alone = y == 0.0 && family.support() == Support::NonNegative;
            let end = atoms.get(k + 1).filter(|_| !is_alone).map_or(y, |next| y.midpoint(next.0));
            let last_count = if atoms.len() > k + 1 { end - 0.5 } else { end };
            table.responses.push(if family.support().is_discrete() { last_count } else { end });
            table.chances.push(passed);
            if passed > 1.0 - NEGLIGIBLE {
                break;
            }
        }
        total.is_normal().then_some(table)
    }

    fn chance_up_to(&self, y: f64) -> f64 {
        let Distribution { responses, chances } = self;
        match responses.partition_point(|&known| known <= y) {
            0 => 0.0,
            k if k == responses.len() => 1.0,
            k => {
                let way = (y - responses[k - 1]) / (responses[k] - responses[k - 1]);
                chances[k - 1] + way * (chances[k] - chances[k - 1])
            }
        }
    }

    /// Two responses between which a quantile lies.
    fn around(&self, share: f64) -> (f64, f64) {
        let k = self.chances.partition_point(|&chance| chance < share).min(self.chances.len() - 1);
        (self.responses[k.saturating_sub(1)], self.responses[k])
    }
}

/// The least response up to which a mixture of tables has this share of its chance.
fn quantile(mixture: &[(f64, Rc<Distribution>)], share: f64, is_discrete: bool) -> f64 {
    let total: f64 = mixture.iter().map(|part| part.0).sum();
    let has_share = |y: f64| {
        mixture.iter().map(|(weight, table)| weight * table.chance_up_to(y)).sum::<f64>()
            >= share * total
    };
    let brackets = mixture.iter().map(|part| part.1.around(share));
    let (mut low, mut high) =
        brackets.fold((f64::MAX, f64::MIN), |all, own| (all.0.min(own.0), all.1.max(own.1)));
    if is_discrete {
        (low, high) = (low.floor(), high.ceil());
    }
    if has_share(low) {
        return low;
    }
    for _ in 0..HALVINGS {
        let middle = if is_discrete { low.midpoint(high).floor() } else { low.midpoint(high) };
        match middle {
            _ if middle == low => break,
            _ if has_share(middle) => high = middle,
            _ => low = middle,
        }
    }
    high
}

struct Lattice<'a> {
    family: &'a dyn Family,
    link: &'a dyn Link,
    dispersion: f64,
    /// By the bits of their η.
    tables: HashMap<u64, Option<Rc<Distribution>>>,
}

impl Lattice<'_> {
    fn point(&self, eta: f64) -> Point {
        let inverse = self.link.inverse(eta);
        Point::new(inverse.mean)
            .with_complement(inverse.complement)
            .with_dispersion(self.dispersion)
    }

    /// A power of two, so that lattices of different steps share points. It keeps clear of the ends of
    /// the support too.
    fn step_at(&self, eta: f64) -> f64 {
        let (at, support) = (self.point(eta), self.family.support());
        let mut room = self.family.variance(at).sqrt();
        room = if support == Support::Real { room } else { room.min(at.mean) };
        room = if support.is_at_most_one() { room.min(at.complement) } else { room };
        (STEP * room / self.link.inverse(eta).slope.abs()).log2().floor().exp2()
    }

    /// The tables around each place of the error's rule, with their weights.
    fn mixture(&mut self, eta: f64, error: f64) -> Vec<(f64, Rc<Distribution>)> {
        if self.tables.len() > TABLES_KEPT {
            self.tables.clear();
        }
        let mut mixture = Vec::with_capacity(2 * ERROR_RULE.len());
        for (place, weight) in ERROR_RULE {
            let eta = eta + place * error;
            let step = self.step_at(eta);
            let way = (eta / step).rem_euclid(1.0);
            let below = (eta / step).floor() * step;
            for (node, share) in [(below, 1.0 - way), (below + step, way)] {
                let at = self.point(node);
                let table = self.tables.entry(node.to_bits());
                let table =
                    table.or_insert_with(|| Distribution::new(self.family, at).map(Rc::new));
                mixture.extend(table.clone().map(|table| (weight * share, table)));
            }
        }
        mixture
    }
}

impl ModelPart {
    /// Gives the predictions of these rows the central interval of a new observation.
    pub(super) fn set_observation_intervals(
        &self,
        rows: &[Linear],
        level: f64,
        predictions: &mut [Option<Prediction>],
    ) -> Result<()> {
        let (family, link) = (self.require_family()?, self.require_link()?);
        let dispersion = self.contents.dispersion;
        let mut lattice = Lattice { family, link, dispersion, tables: HashMap::new() };
        let width = half_width(level, self.contents.degrees_of_freedom);
        let is_normal = family.standard() == Some(StandardFamily::Gaussian);
        let mut interval = |eta: f64, error: f64, chance: f64| {
            let mixture = if is_normal { Vec::new() } else { lattice.mixture(eta, error) };
            if !mixture.is_empty() {
                // Behind a hurdle the zeros come first, and the sizes share what is left.
                let end = |share: f64| match (share - (1.0 - chance)) / chance {
                    share if share > 0.0 => {
                        quantile(&mixture, share, family.support().is_discrete())
                    }
                    _ => 0.0,
                };
                return Some((end(0.5 - 0.5 * level), end(0.5 + 0.5 * level)));
            }
            let at = lattice.point(eta);
            let reach =
                width * (family.variance(at) + (link.inverse(eta).slope * error).powi(2)).sqrt();
            let [least, most] = self.contents.mean_range;
            let mean = self.response_mean(at.mean);
            let ends = (
                (mean - reach).max(least.unwrap_or(f64::MIN)),
                (mean + reach).min(most.unwrap_or(f64::MAX)),
            );
            Some(ends).filter(|ends| reach >= 0.0 && ends.0 <= ends.1)
        };
        let mut rows = rows.to_vec();
        rows.sort_unstable_by(|a, b| a.eta.total_cmp(&b.eta));
        for row in rows {
            let chance = row.hurdle.map_or(1.0, |hurdle| hurdle.chance);
            if let Some(found) = &mut predictions[row.origin] {
                (found.lower, found.upper) =
                    row.error.and_then(|error| interval(row.eta, error, chance)).unzip();
            }
        }
        Ok(())
    }
}
