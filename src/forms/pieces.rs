//! Every form at once, for prediction: groups of columns, each with the shape of its ridge.
//!
//! The variables' own pieces come first. A fit of those shows which are worth finer knots, and which products.

use std::collections::BTreeMap;

use ndarray::{Array1, Array2, Axis};

use super::variable::{Variable, number, numbers};
use crate::base::Result;
use crate::base::order::ends;
use crate::data::Design;
use crate::data::design::Term;
use crate::data::formula::syntax::Expr;
use crate::engine::Sample;
use crate::linalg::weighted_gram;
use crate::penalized::OrthogonalParts;
use crate::subsets::coefficients_on;

/// The knots of a curve, and those of the detail that so many of the most curved variables also get.
const KNOTS: usize = 12;
const DETAIL_KNOTS: usize = 36;
const DETAILED: usize = 4;
/// With few rows the knots are fewer.
const ROWS_PER_KNOT: f64 = 4.0;
/// So many variables get a curve.
const CURVED: usize = 24;
/// So many of the strongest are multiplied in pairs, each as a curve with so many knots.
const PAIRED: usize = 6;
const PRODUCT_KNOTS: usize = 4;
/// A factor with more levels is in no product.
const MOST_PAIRED_LEVELS: usize = 6;
/// A column must lack so many values for their rows to get a level.
const FEWEST_MISSING: usize = 5;
/// A rare dummy is shrunken as if its standard deviation were this share of its range.
const LEAST_SPREAD: f64 = 0.2;

/// A part that its lower terms leave is shrunken as if it had at least this share of its column's variance.
const LEAST_SHARE: f64 = 1e-10;

/// Pieces of one kind are expected to be alike in size.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum PieceKind {
    /// A line, or a term that the user wrote.
    Line,
    Levels,
    Log,
    /// Straight between its knots, and a random walk from each to the next.
    Curve,
    /// The same with independent heights, for a number that is partly a label.
    Detail,
    Jump,
    /// The level of the far values on one side, and their slope.
    Far,
    Tail,
    /// Of two coarse curves or factors, so that the slope of each may change with the other.
    Product,
    /// A level for the rows that lack a value.
    Missing,
}

impl PieceKind {
    /// The size that is first tried for its effect, as a share of the spread of the working response.
    pub fn first_size(self) -> f64 {
        match self {
            PieceKind::Line | PieceKind::Levels => 0.25,
            PieceKind::Curve | PieceKind::Far | PieceKind::Tail => 0.35,
            PieceKind::Log | PieceKind::Jump | PieceKind::Missing => 0.15,
            PieceKind::Detail => 0.1,
            PieceKind::Product => 0.05,
        }
    }
}

#[derive(Clone)]
pub struct Piece {
    pub kind: PieceKind,
    pub term: usize,
    /// The term of the original design whose effect it is part of. A product has none.
    pub owner: Option<usize>,
    /// The columns that its penalty is on: its own, and then those of any higher terms.
    pub reached: Vec<usize>,
    /// With it β′Sβ is about the number of its columns, for an effect of size 1.
    pub penalty: Array2<f64>,
}

/// The penalty on the coefficients in the user's units.
fn penalty(kind: PieceKind, design: &Design, term: &Term) -> Array2<f64> {
    let width = term.columns.len();
    let (counts, knots) = (design.occurrences(), width as f64 + 1.0);
    let total: f64 = counts.iter().sum();
    let square_of = |k: usize| {
        let j = term.columns.start + k;
        let values = design.rows.x.values(j);
        let average = |of: &dyn Fn(f64) -> f64| {
            values.iter().zip(&*counts).map(|(&x, count)| count * of(x)).sum::<f64>() / total
        };
        let mean = average(&|x| x);
        let variance = average(&|x| (x - mean).powi(2));
        let [low, high] = ends(values.iter().copied());
        let range = high - low;
        let square = match kind {
            PieceKind::Tail => range * range,
            PieceKind::Product => variance,
            _ if values.iter().all(|&x| x == low || x == high) => {
                variance.max((LEAST_SPREAD * range).powi(2))
            }
            _ => variance,
        };
        square * design.layout.columns[j].scale.powi(2)
    };
    if kind == PieceKind::Product {
        return Array2::eye(width)
            * (0..width).map(square_of).sum::<f64>().max(LEAST_SPREAD.powi(4));
    }
    if let Some(levels) =
        design.layout.levels_of(&term.name).filter(|_| term.has_contrasts(&design.layout))
    {
        // The squared distances of the levels' effects from their mean.
        let part = |k: usize| &design.layout.columns[term.columns.start + k].parts[0];
        let coding = Array2::from_shape_fn((levels.len(), width), |(level, k)| {
            part(k).at_level(&levels[level])
        });
        let centred = &coding - coding.sum_axis(Axis(0)) / levels.len() as f64;
        return centred.t().dot(&centred);
    }
    Array2::from_shape_fn((width, width), |(i, j)| match kind {
        // The first knot or level has no column, and the height 0.
        PieceKind::Levels | PieceKind::Detail => f64::from(i == j) - knots.recip(),
        PieceKind::Curve if i == j => width as f64 * (1.0 + f64::from(i + 1 < width)),
        PieceKind::Curve => -(width as f64) * f64::from(i.abs_diff(j) == 1),
        PieceKind::Jump | PieceKind::Far | PieceKind::Missing => f64::from(i == j),
        _ if i == j => Some(square_of(i)).filter(|&square| square > 0.0).unwrap_or(1.0),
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
    let mut pieces = vec![(PieceKind::Line, held.text.clone())];
    pieces
        .extend(variable.logarithm(&held).filter(|_| is_curved).map(|text| (PieceKind::Log, text)));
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

/// A variable as it enters a product. It is centred, so that the product adds nothing to the other's own effect.
fn multiplier(variable: &Variable) -> String {
    let knots = variable.quantiles(variable.ordinary, PRODUCT_KNOTS, 0.0);
    format!("ramps({}, {})", variable.name, numbers(&knots))
}

/// A design with pieces among its terms.
#[derive(Clone)]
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
        self.all.insert(
            place,
            Piece { kind, term, owner, reached: own.columns.clone().collect(), penalty },
        );
    }

    /// Moves the penalties of powers and products that are not centred, and of their lower terms, to the orthogonal parts.
    fn beyond_lower_terms(mut self) -> Self {
        let (design, terms, lower_terms) = (&self.design, self.terms(), self.design.lower_terms());
        let is_higher = |term: usize| !lower_terms[term].is_empty();
        let is_nested = |&term: &usize| {
            is_higher(term) || terms.iter().any(|&other| lower_terms[other].contains(&term))
        };
        let nested = Vec::from_iter(terms.iter().copied().filter(is_nested));
        let (columns, counts) = (design.columns_of(&nested), design.occurrences());
        let total: f64 = counts.iter().sum();
        let parts = OrthogonalParts::of(
            design,
            &nested,
            &columns,
            &weighted_gram(design.x(&columns), |row| counts[row] / total),
        );
        for piece in self.all.iter_mut().filter(|piece| nested.contains(&piece.term)) {
            let own = Vec::from_iter(
                piece.reached.iter().map(|j| columns.partition_point(|other| other < j)),
            );
            if is_higher(piece.term) {
                let least = |k: usize| LEAST_SHARE * piece.penalty[[k, k]];
                piece.penalty = Array2::from_diag(
                    &(0..own.len())
                        .map(|k| parts.squares[own[k]].max(least(k)))
                        .collect::<Array1<f64>>(),
                );
            }
            let (places, penalty) = parts.penalty(&own, &piece.penalty);
            (piece.reached, piece.penalty) =
                (places.into_iter().map(|k| columns[k]).collect(), penalty);
        }
        self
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
        pieces.beyond_lower_terms().with(own)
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
        let multiplier = |term: usize| {
            let Term { name, columns, .. } = &design.layout.terms[term];
            let is_small_factor = is_factor(design, term) && columns.len() < MOST_PAIRED_LEVELS;
            variable(term).map(multiplier).or_else(|| is_small_factor.then(|| name.clone()))
        };
        let paired =
            Vec::from_iter(spreads.iter().filter_map(|found| multiplier(found.0)).take(PAIRED));
        let pairs = (0..paired.len()).flat_map(|j| (0..j).map(move |i| (i, j)));
        more.extend(
            pairs.map(|(i, j)| (PieceKind::Product, None, format!("{}:{}", paired[i], paired[j]))),
        );
        self.with(more)
    }

    /// Only those that a plain equation would have.
    pub fn straight(&self) -> Self {
        let is_straight = |piece: &&Piece| {
            matches!(
                piece.kind,
                PieceKind::Line | PieceKind::Levels | PieceKind::Log | PieceKind::Missing
            )
        };
        Pieces {
            design: self.design.clone(),
            all: self.all.iter().filter(is_straight).cloned().collect(),
        }
    }

    /// The terms of a model as pieces, with any levels for missing values, in a design that has these pieces too.
    /// `plain` has the terms that may own them.
    pub fn of_model(&self, names: &[String], plain: &Design) -> Result<Self> {
        let (design, places) = self.design.extended(&[["1".to_owned()]
            .iter()
            .chain(names)
            .cloned()
            .collect::<Vec<_>>()
            .join(" + ")])?;
        let all =
            self.all.iter().filter(|piece| piece.kind == PieceKind::Missing).cloned().collect();
        let mut pieces = Pieces { design: design.clone(), all };
        for &term in &places[0] {
            let owner = plain
                .layout
                .terms
                .iter()
                .position(|own| own.sources == design.layout.terms[term].sources);
            pieces.push(
                &design,
                if is_factor(&design, term) { PieceKind::Levels } else { PieceKind::Line },
                term,
                owner,
            );
        }
        Ok(pieces.beyond_lower_terms())
    }

    /// These and others, whose design has them all.
    pub fn joined(&self, later: &Pieces) -> Self {
        let by_term = BTreeMap::from_iter(
            later.all.iter().chain(&self.all).map(|piece| (piece.term, piece.clone())),
        );
        Pieces { design: later.design.clone(), all: by_term.into_values().collect() }
    }

    pub fn columns(&self) -> Vec<usize> {
        self.design.columns_of(&self.terms())
    }

    /// The original terms with the standard deviation of their pieces' sum, the largest first.
    pub fn spreads(&self, sample: &Sample, coefficients: &[f64]) -> Vec<(usize, f64)> {
        let (columns, mut owned) = (self.columns(), BTreeMap::<usize, Vec<usize>>::new());
        for Piece { term, owner, .. } in &self.all {
            if let Some(owner) = owner {
                owned
                    .entry(*owner)
                    .or_default()
                    .extend(self.design.layout.terms[*term].columns.clone());
            }
        }
        let spread = |(owner, own): (usize, Vec<usize>)| {
            let beta = coefficients_on(&own, (&columns, coefficients));
            (owner, sample.variance(&sample.x.picking(&own).times(&beta)).sqrt())
        };
        let mut spreads: Vec<_> = owned.into_iter().map(spread).collect();
        spreads.sort_by(|a, b| b.1.total_cmp(&a.1));
        spreads
    }

    pub fn terms(&self) -> Vec<usize> {
        self.all.iter().map(|piece| piece.term).collect()
    }
}

fn is_factor(design: &Design, term: usize) -> bool {
    design.layout.levels_of(&design.layout.terms[term].name).is_some()
}
