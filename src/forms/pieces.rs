//! Every form at once, for prediction: groups of columns, each with the shape of its ridge.
//!
//! The variables' own pieces come first. A fit of those shows which are worth finer knots, and products.

use std::collections::BTreeMap;

use ndarray::Array2;

use super::variable::{Variable, number, numbers};
use crate::base::Result;
use crate::base::order::tally;
use crate::data::Design;
use crate::data::design::Term;
use crate::data::formula::syntax::Expr;

/// The knots of a curve, and those of the detail that so many of the most curved variables also get.
const KNOTS: usize = 12;
const DETAIL_KNOTS: usize = 36;
const DETAILED: usize = 3;
/// With few rows the knots are fewer.
const ROWS_PER_KNOT: f64 = 4.0;
/// So many variables get a curve.
const CURVED: usize = 24;
/// So many of the strongest are multiplied, and so many of those with their squares too.
const PAIRED: usize = 8;
const SQUARED: usize = 4;
/// In a product, this share of the values at each end is moved in, or a few rows would carry it.
const OUTER_SHARE: f64 = 0.05;
/// A factor with more levels is in no product.
const MOST_PAIRED_LEVELS: usize = 6;
/// A column must lack so many values for their rows to get a level.
const FEWEST_MISSING: usize = 5;
/// A rare dummy is shrunken as if its standard deviation were this share of its range.
const LEAST_SPREAD: f64 = 0.2;

/// Pieces of one kind are expected to be alike in size.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum PieceKind {
    /// A line, or a term that the user wrote.
    Line,
    Levels,
    /// Straight between its knots, and a random walk from each to the next.
    Curve,
    /// The same with independent heights, for a number that is partly a label.
    Detail,
    Jump,
    /// The level of the far values on one side, and their slope.
    Far,
    Tail,
    Product,
    Surface,
    /// A level for the rows that lack a value.
    Missing,
}

impl PieceKind {
    /// The size that is first tried for its effect, as a share of the spread of the working response.
    pub fn first_size(self) -> f64 {
        match self {
            PieceKind::Line | PieceKind::Levels => 0.25,
            PieceKind::Curve | PieceKind::Far | PieceKind::Tail => 0.35,
            PieceKind::Jump | PieceKind::Missing => 0.15,
            PieceKind::Detail => 0.05,
            PieceKind::Product => 0.04,
            PieceKind::Surface => 0.02,
        }
    }
}

pub struct Piece {
    pub kind: PieceKind,
    pub term: usize,
    /// The term of the original design whose effect it is part of. A product has none.
    pub owner: Option<usize>,
    /// With it β′Sβ is about the number of its columns, for an effect of size 1.
    pub penalty: Array2<f64>,
}

/// The penalty on the coefficients in the user's units.
fn penalty(kind: PieceKind, design: &Design, term: &Term) -> Array2<f64> {
    let width = term.columns.len();
    let (counts, knots) = (design.occurrences(), width as f64 + 1.0);
    let square_of = |k: usize| {
        let j = term.columns.start + k;
        let values = tally(&design.rows.x.values(j), Some(&counts));
        let total: f64 = values.iter().map(|pair| pair.1).sum();
        let mean = values.iter().map(|(x, count)| count * x).sum::<f64>() / total;
        let variance =
            values.iter().map(|(x, count)| count * (x - mean).powi(2)).sum::<f64>() / total;
        let range = values[values.len() - 1].0 - values[0].0;
        let square = match kind {
            PieceKind::Tail => range * range,
            _ if values.len() == 2 => variance.max((LEAST_SPREAD * range).powi(2)),
            _ => variance,
        };
        if square > 0.0 { square * design.layout.columns[j].scale.powi(2) } else { 1.0 }
    };
    Array2::from_shape_fn((width, width), |(i, j)| match kind {
        // The first knot or level has no column, and the height 0.
        PieceKind::Levels | PieceKind::Detail => f64::from(i == j) - knots.recip(),
        PieceKind::Curve if i == j => width as f64 * (1.0 + f64::from(i + 1 < width)),
        PieceKind::Curve => -(width as f64) * f64::from(i.abs_diff(j) == 1),
        PieceKind::Jump | PieceKind::Far | PieceKind::Missing => f64::from(i == j),
        _ if i == j => square_of(i),
        _ => 0.0,
    })
}

fn broken_line(variable: &Variable, knots: usize) -> Option<String> {
    let knots = knots.min((variable.size() / ROWS_PER_KNOT) as usize).max(2);
    let knots = variable.quantiles(variable.ordinary, knots, 0.0);
    let [first, inner @ .., last] = &knots[..] else { return None };
    let (text, ends) = (variable.held(variable.ordinary).text, numbers(&[*first, *last]));
    (!inner.is_empty()).then(|| {
        format!("bs({text}, knots = {}, degree = 1, Boundary.knots = {ends})", numbers(inner))
    })
}

fn own_pieces(variable: &Variable, is_curved: bool) -> Vec<(PieceKind, String)> {
    let held = variable.held(variable.ordinary);
    let mut pieces = vec![(PieceKind::Line, held.text)];
    pieces.extend(
        broken_line(variable, KNOTS).filter(|_| is_curved).map(|text| (PieceKind::Curve, text)),
    );
    pieces.extend(variable.jump().filter(|_| is_curved).map(|text| (PieceKind::Jump, text)));
    let steps = variable.steps_beyond(variable.ordinary);
    for ((step, edge), function) in steps.into_iter().zip(held.range).zip(["pmin", "pmax"]) {
        let tail = format!("{function}({}, {})", variable.name, number(edge));
        pieces.extend(
            step.into_iter()
                .flat_map(|step| [(PieceKind::Far, step), (PieceKind::Tail, tail.clone())]),
        );
    }
    pieces
}

/// A variable as it enters a product: centred, and with as much of this degree as its values allow.
fn multiplier(variable: &Variable, degree: usize) -> String {
    let ends = variable.quantiles(variable.ordinary, 2, OUTER_SHARE);
    let inner = variable.values_within([ends[0], ends[ends.len() - 1]]);
    let range =
        if inner.len() > 2 { [inner[0].0, inner[inner.len() - 1].0] } else { variable.ordinary };
    let degree = degree.min(variable.values_within(range).len() - 1);
    format!("poly({}, {degree})", variable.held(range).text)
}

/// A design with pieces among its terms.
pub struct Pieces {
    pub design: Design,
    pub all: Vec<Piece>,
}

impl Pieces {
    fn with(mut self, more: Vec<(PieceKind, Option<usize>, String)>) -> Result<Self> {
        let texts: Vec<String> = more.iter().map(|piece| piece.2.clone()).collect();
        let (design, places) = self.design.extended(&texts)?;
        for ((kind, owner, _), places) in more.into_iter().zip(places) {
            self.push(&design, kind, places[0], owner);
        }
        Ok(Pieces { design, ..self })
    }

    fn push(&mut self, design: &Design, kind: PieceKind, term: usize, owner: Option<usize>) {
        if self.all.iter().any(|piece| piece.term == term) {
            return;
        }
        let own = &design.layout.terms[term];
        let scale = |k: usize| design.layout.columns[own.columns.start + k].scale;
        let mut penalty = penalty(kind, design, own);
        penalty.indexed_iter_mut().for_each(|((i, j), entry)| *entry /= scale(i) * scale(j));
        let place = self.all.partition_point(|piece| piece.term < term);
        self.all.insert(place, Piece { kind, term, owner, penalty });
    }

    /// The pieces of some terms, which are in the order of their promise.
    pub fn of(design: &Design, terms: &[usize], variables: &[Variable]) -> Result<Self> {
        let mut pieces = Pieces { design: design.clone(), all: Vec::new() };
        let (mut own, mut curved) = (Vec::new(), 0);
        for &term in terms {
            let Some(variable) = variables.iter().find(|variable| variable.term == term) else {
                let kind =
                    if is_factor(design, term) { PieceKind::Levels } else { PieceKind::Line };
                pieces.push(design, kind, term, Some(term));
                continue;
            };
            curved += usize::from(variable.can_bend());
            let found = own_pieces(variable, curved <= CURVED);
            own.extend(found.into_iter().map(|(kind, text)| (kind, Some(term), text)));
        }
        for (column, _) in
            design.filled_cells().into_iter().filter(|found| found.1 >= FEWEST_MISSING)
        {
            let owner =
                terms.iter().copied().find(|&term| design.layout.terms[term].sources == [column]);
            own.extend(
                owner.map(|_| {
                    (PieceKind::Missing, owner, format!("is.na({})", Expr::column(column)))
                }),
            );
        }
        pieces.with(own)
    }

    /// The same with what a fit of them has shown to be worth trying. It gave each piece's term its degrees
    /// of freedom, and each original term the spread of its effect.
    pub fn refined(
        self,
        freedoms: &BTreeMap<usize, f64>,
        spreads: &[(usize, f64)],
        variables: &[Variable],
    ) -> Result<Self> {
        let variable = |term: usize| variables.iter().find(|variable| variable.term == term);
        let curves = self.all.iter().filter(|piece| piece.kind == PieceKind::Curve);
        let mut curved: Vec<_> = curves
            .filter_map(|piece| {
                Some((
                    freedoms[&piece.term] / piece.penalty.nrows() as f64,
                    variable(piece.owner?)?,
                ))
            })
            .collect();
        curved.sort_by(|a, b| b.0.total_cmp(&a.0));
        let detail = |(_, variable): &(f64, &Variable)| {
            Some((PieceKind::Detail, Some(variable.term), broken_line(variable, DETAIL_KNOTS)?))
        };
        let mut more: Vec<_> = curved.iter().take(DETAILED).filter_map(detail).collect();

        let design = &self.design;
        let multipliers = |term: usize| match variable(term) {
            Some(variable) => Some([1, 2].map(|degree| multiplier(variable, degree))),
            None => {
                let Term { name, columns, .. } = &design.layout.terms[term];
                (is_factor(design, term) && columns.len() < MOST_PAIRED_LEVELS)
                    .then(|| [name.clone(), name.clone()])
            }
        };
        let strongest = spreads.iter().filter_map(|found| multipliers(found.0));
        let paired: Vec<[String; 2]> = strongest.take(PAIRED).collect();
        for (kind, degree, count) in
            [(PieceKind::Product, 0, PAIRED), (PieceKind::Surface, 1, SQUARED)]
        {
            let pairs = (0..paired.len().min(count)).flat_map(|j| (0..j).map(move |i| (i, j)));
            more.extend(pairs.map(|(i, j)| {
                (kind, None, format!("{}:{}", paired[i][degree], paired[j][degree]))
            }));
        }
        self.with(more)
    }

    pub fn terms(&self) -> Vec<usize> {
        self.all.iter().map(|piece| piece.term).collect()
    }
}

fn is_factor(design: &Design, term: usize) -> bool {
    design.layout.factors.iter().any(|factor| factor.0 == design.layout.terms[term].name)
}
