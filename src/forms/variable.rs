//! One column of numbers, and its forms as terms of a formula.

use crate::base::order::{tallied_quantile, tally};
use crate::data::Design;
use crate::data::design::Reach;
use crate::data::formula::syntax::{Expr, Kind};
use crate::triage::Margin;

/// A value that more than this share of the rows have is a heap, if the column has this many values.
const HEAP: f64 = 0.1;
const FEWEST_AROUND_A_HEAP: usize = 5;
/// A form is followed this share of its range beyond the data.
const LEEWAY: f64 = 0.1;
/// Over a smaller ratio of the ends, a logarithm is as good as straight.
const LEAST_RATIO: f64 = 2.0;
/// A curve is straight over this share of the rows at each end, which are too few to bend it.
const STRAIGHT_END: f64 = 0.05;
/// A knot may move by this share of the way to its neighbour to become a round number.
const KNOT_PLAY: f64 = 0.1;

/// What a term makes of its variable.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Shape {
    Line,
    Log,
    Curve,
    /// A level of its own for a heaped value.
    Jump,
    /// A level of its own for the values beyond a gap.
    Far,
}

impl Shape {
    /// A step may stand beside any other form of its variable.
    pub fn is_step(self) -> bool {
        matches!(self, Shape::Jump | Shape::Far)
    }

    pub fn name(self) -> &'static str {
        match self {
            Shape::Line => "line",
            Shape::Log => "log",
            Shape::Curve => "curve",
            Shape::Jump => "jump",
            Shape::Far => "far",
        }
    }
}

/// A number as a formula spells it.
pub fn number(value: f64) -> String {
    Expr { kind: Kind::Number(value + 0.0), at: 0 }.to_string()
}

pub fn numbers(values: &[f64]) -> String {
    format!("c({})", Vec::from_iter(values.iter().map(|&value| number(value))).join(", "))
}

/// The number with the fewest digits between two others, or at one of them.
fn roundest(one: f64, other: f64) -> f64 {
    let (span, middle) = (one.min(other)..=one.max(other), one.midpoint(other));
    let rounded = |digits: usize| format!("{middle:.digits$e}").parse().unwrap_or(middle);
    let mut choices = [0.0].into_iter().chain((0..f64::DIGITS as usize).map(rounded));
    choices.find(|value| span.contains(value)).unwrap_or(middle)
}

/// A variable that is held within some bounds.
pub struct Held {
    pub text: String,
    /// The least and the greatest value that it then has.
    pub range: [f64; 2],
}

pub struct Variable {
    /// The place of its line among the design's terms.
    pub term: usize,
    /// The name of its column in the table.
    pub column: String,
    /// The same as a formula spells it.
    pub name: String,
    tally: Vec<(f64, f64)>,
    /// The ends of all its values, of those that no gap parts from the rest, and of those that are not far.
    pub whole: [f64; 2],
    pub attached: [f64; 2],
    pub ordinary: [f64; 2],
}

impl Variable {
    /// The plain numbers that vary, and that the formula uses in no other way.
    pub fn all(design: &Design) -> Vec<Variable> {
        let (terms, counts) = (&design.layout.terms, design.occurrences());
        let in_others: Vec<&String> = (0..terms.len())
            .filter(|&term| design.plain_number(term).is_none())
            .flat_map(|term| &terms[term].sources)
            .collect();
        let variable = |term: usize| {
            let column = design.plain_number(term)?.to_owned();
            let mut tally = tally(&design.numbers_of(term), Some(&counts));
            tally.shrink_to_fit();
            let whole = [tally.first()?.0, tally.last()?.0];
            let ranges = Margin::of_tally(&tally).map(|margin| [margin.attached, margin.ordinary]);
            let [attached, ordinary] =
                ranges.filter(|[_, [low, high]]| low < high).unwrap_or([whole; 2]);
            let name = terms[term].name.clone();
            (tally.len() > 1 && !in_others.contains(&&column)).then_some(Variable {
                term,
                column,
                name,
                tally,
                whole,
                attached,
                ordinary,
            })
        };
        (0..terms.len()).filter_map(variable).collect()
    }

    pub fn size(&self) -> f64 {
        self.tally.iter().map(|pair| pair.1).sum()
    }

    /// With only two values, every form is a line.
    pub fn can_bend(&self) -> bool {
        self.tally.len() > 2
    }

    pub fn values_within(&self, [low, high]: [f64; 2]) -> &[(f64, f64)] {
        let end = self.tally.partition_point(|pair| pair.0 <= high);
        &self.tally[self.tally.partition_point(|pair| pair.0 < low)..end]
    }

    /// The nearest value below a range, and the nearest above it.
    fn next_beyond(&self, [low, high]: [f64; 2]) -> [Option<f64>; 2] {
        let values = || self.tally.iter().map(|pair| pair.0);
        [values().rfind(|&value| value < low), values().find(|&value| value > high)]
    }

    /// Round numbers a little beyond a range, and short of the next values. Values above zero stay so.
    fn widened(&self, range @ [low, high]: [f64; 2], play: [f64; 2]) -> [f64; 2] {
        let [below, above] = self.next_beyond(range);
        let room = |edge: f64, next: Option<f64>| {
            (LEEWAY * (high - low))
                .min(next.map_or(f64::INFINITY, |next| 0.5 * (next - edge).abs()))
        };
        let to_zero = if low >= 0.0 { 0.5 * low } else { f64::INFINITY };
        let (down, up) = (room(low, below).min(to_zero), room(high, above));
        [
            roundest(low - play[0] * down, low - play[1] * down),
            roundest(high + play[0] * up, high + play[1] * up),
        ]
    }

    pub fn reach(&self) -> Reach {
        let [followed, familiar] =
            [self.whole, self.attached].map(|range| self.widened(range, [0.5, 1.0]));
        Reach { followed, familiar }
    }

    /// The variable with any values beyond a range moved to its edge.
    pub fn held(&self, range: [f64; 2]) -> Held {
        let (bounds, beyond) = (self.widened(range, [0.0, 1.0]), self.next_beyond(range));
        let mut held = Held { text: self.name.clone(), range };
        for (side, function) in ["pmax", "pmin"].into_iter().enumerate() {
            if beyond[side].is_some() {
                held.text = format!("{function}({}, {})", held.text, number(bounds[side]));
                held.range[side] = bounds[side];
            }
        }
        held
    }

    /// Whether a value lies below a range, and whether above it, where some do.
    pub fn steps_beyond(&self, range: [f64; 2]) -> [Option<String>; 2] {
        let beyond = self.next_beyond(range);
        std::array::from_fn(|side| {
            let third = (beyond[side]? - range[side]) / 3.0;
            let threshold = roundest(range[side] + third, range[side] + 2.0 * third);
            Some(format!("I({} {} {})", self.name, ["<", ">"][side], number(threshold)))
        })
    }

    /// Whether a value is the heaped one, if there is such.
    pub fn jump(&self) -> Option<String> {
        let &(heap, count) = self.tally.iter().rev().max_by(|a, b| a.1.total_cmp(&b.1))?;
        if count <= HEAP * self.size() || self.tally.len() < FEWEST_AROUND_A_HEAP {
            return None;
        }
        if heap.fract() == 0.0 {
            return Some(format!("I({} == {})", self.name, number(heap)));
        }
        // A fraction may differ in its last digits from one program to the next.
        let neighbours = self.next_beyond([heap; 2]).into_iter().flatten();
        let gap = neighbours.map(|next| (next - heap).abs()).fold(f64::INFINITY, f64::min);
        let [centre, width] = [(heap - 0.01 * gap, heap + 0.01 * gap), (0.1 * gap, 0.5 * gap)]
            .map(|(from, to)| number(roundest(from, to)));
        Some(format!("I(abs({} - {centre}) < {width})", self.name))
    }

    /// Where there are zeros, a small one of the other values is added first.
    pub fn logarithm(&self, Held { text, range: [low, high] }: &Held) -> Option<String> {
        if *low < 0.0 || !self.can_bend() {
            return None;
        }
        if *low > 0.0 {
            return (*high > LEAST_RATIO * low).then(|| format!("log({text})"));
        }
        let small = tallied_quantile(self.values_within([f64::MIN_POSITIVE, *high]), HEAP);
        (small > 0.0)
            .then(|| format!("log({text} + {})", number(roundest(0.7 * small, 1.3 * small))))
    }

    /// At most `count` different quantiles of the values within a range, evenly spaced between two shares.
    pub fn quantiles(&self, range: [f64; 2], count: usize, end_share: f64) -> Vec<f64> {
        let of = |tally: &[(f64, f64)]| {
            let share =
                |k: usize| end_share + (1.0 - 2.0 * end_share) * k as f64 / (count - 1) as f64;
            let mut knots: Vec<f64> =
                (0..count).map(|k| tallied_quantile(tally, share(k))).collect();
            knots.dedup();
            knots
        };
        let values = self.values_within(range);
        let knots = match of(values) {
            _ if values.len() <= count => values.iter().map(|pair| pair.0).collect(),
            knots if knots.len() == count => knots,
            // Heaps have swallowed some knots, so every value counts alike.
            _ => of(&Vec::from_iter(values.iter().map(|pair| (pair.0, 1.0)))),
        };
        let rounded = |k: usize| {
            let gaps = knots[k.saturating_sub(1)..].windows(2).take(1 + usize::from(k > 0));
            let gap = gaps.map(|pair| pair[1] - pair[0]).fold(range[1] - range[0], f64::min);
            roundest(knots[k] - KNOT_PLAY * gap, knots[k] + KNOT_PLAY * gap)
        };
        (0..knots.len()).map(rounded).collect()
    }

    /// A natural spline with so many coefficients, if the values are enough for it.
    pub fn curve(&self, width: usize) -> Option<String> {
        let knots = self.quantiles(self.attached, width + 1, STRAIGHT_END);
        let [first, inner @ .., last] = &knots[..] else { return None };
        let (text, ends) = (self.held(self.attached).text, numbers(&[*first, *last]));
        (knots.len() == width + 1)
            .then(|| format!("ns({text}, knots = {}, Boundary.knots = {ends})", numbers(inner)))
    }
}

#[cfg(test)]
mod tests {
    use super::roundest;

    #[test]
    fn the_roundest_number_has_the_fewest_digits() {
        assert_eq!(roundest(87.3, 94.0), 90.0);
        assert_eq!(roundest(0.1234, 0.1251), 0.124);
        assert_eq!(roundest(2.0, -0.3), 0.0);
        assert_eq!(roundest(-1234.5, -1234.5), -1234.5);
    }
}
