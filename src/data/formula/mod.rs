//! A formula expanded into its terms.

pub mod absorbed;
mod basis;
pub mod comparisons;
pub mod dates;
pub mod evaluate;
pub mod factors;
pub mod frame;
pub mod functions;
pub mod learn;
mod missing;
pub mod random;
pub mod syntax;
pub mod vocabulary;

use std::collections::{HashMap, HashSet};

use crate::base::{Error, Result, ensure, limits};
use syntax::{Expr, Kind, pointing};

/// Pairs of terms that one formula may multiply, which bounds the time to expand it.
const MAX_PRODUCTS: usize = 4_000_000;

/// The variables of a term, as rising indices.
pub type Term = Vec<usize>;

#[derive(Debug, Clone)]
pub struct Formula {
    pub response: Option<Expr>,
    /// In the order of their first mention.
    pub variables: Vec<Expr>,
    /// Main effects first, then interactions by their order.
    pub terms: Vec<Term>,
    pub offsets: Vec<Expr>,
    pub random: Vec<random::RandomTerm>,
    pub absorbed: Vec<absorbed::AbsorbedTerm>,
    /// Both of those as they were written.
    pub group_texts: Vec<String>,
    pub intercept: bool,
    /// The variables that only `.` brought in.
    pub implied: HashSet<usize>,
}

struct Expansion<'a> {
    text: &'a str,
    dot: Vec<&'a str>,
    indices: HashMap<String, usize>,
    products: usize,
    formula: Formula,
}

impl Formula {
    /// Expands `text`, with `.` standing for those `columns` that the response, the offsets and
    /// the groups do not use.
    pub fn parse<'a>(text: &'a str, columns: impl Iterator<Item = &'a str>) -> Result<Self> {
        let (response, right) = syntax::parse(text)?;
        let offsets =
            right.parts().into_iter().filter(|part| part.arguments_of("offset").is_some());
        let groups = right.parts().into_iter().flat_map(groups_in);
        let taken: HashSet<&str> =
            response.iter().chain(offsets).chain(groups).flat_map(Expr::names).collect();
        let dot = columns.filter(|name| !taken.contains(name)).collect();
        let formula = Formula {
            response,
            variables: Vec::new(),
            terms: Vec::new(),
            offsets: Vec::new(),
            random: Vec::new(),
            absorbed: Vec::new(),
            group_texts: Vec::new(),
            intercept: true,
            implied: HashSet::new(),
        };
        let mut expansion = Expansion { text, dot, indices: HashMap::new(), products: 0, formula };
        if let Some(response) = &expansion.formula.response {
            response
                .arguments_of("cbind")
                .filter(|sides| sides.len() == 2)
                .unwrap_or(std::slice::from_ref(response))
                .iter()
                .try_for_each(|side| functions::check(text, side, false))?;
        }
        let mut terms = expansion.expand(&right, Some(true))?;
        terms.sort_by_key(Vec::len);
        let Formula { random, absorbed, intercept, .. } = &expansion.formula;
        ensure!(
            random.is_empty() || absorbed.is_empty(),
            Formula,
            "a model cannot have both random and absorbed effects; write the absorbed factors as ordinary ones"
        );
        ensure!(
            absorbed.len() == 1 || absorbed.iter().all(|own| !own.is_matched),
            Formula,
            "strata() cannot stand beside other absorbed effects; write those as ordinary factors"
        );
        // Absorbed effects hold a constant, so factors are coded as beside an intercept.
        Ok(Formula { terms, intercept: *intercept || !absorbed.is_empty(), ..expansion.formula })
    }

    /// Whether it gives groups of rows effects of their own.
    pub fn has_groups(&self) -> bool {
        !self.group_texts.is_empty()
    }

    /// The columns that give those groups.
    pub fn group_columns(&self) -> impl Iterator<Item = &String> {
        self.random
            .iter()
            .flat_map(|own| &own.group)
            .chain(self.absorbed.iter().flat_map(|own| &own.group))
    }

    /// The variables of a term as text, in an order that does not depend on the formula.
    pub fn key(&self, term: &Term) -> Vec<String> {
        let mut key: Vec<String> = term.iter().map(|&v| self.variables[v].to_string()).collect();
        key.sort();
        key
    }
}

/// What names the groups, if this is a term of random or absorbed effects.
pub fn groups_in(expr: &Expr) -> &[Expr] {
    let random = random::sides(expr).map(|sides| std::slice::from_ref(sides.2));
    random.or(absorbed::arguments(expr).map(|found| found.0)).unwrap_or_default()
}

fn united(terms: impl IntoIterator<Item = Term>) -> Result<Vec<Term>> {
    let mut seen = HashSet::new();
    let mut unique = Vec::new();
    for term in terms {
        if seen.insert(term.clone()) {
            unique.push(term);
            check_count(unique.len())?;
        }
    }
    Ok(unique)
}

fn check_count(terms: usize) -> Result<()> {
    ensure!(
        terms < limits::DESIGN_COLUMNS,
        Limit,
        "the formula expands to more than the limit of {} terms; name fewer columns or interactions",
        limits::DESIGN_COLUMNS - 1
    );
    Ok(())
}

impl Expansion<'_> {
    fn fault(&self, expr: &Expr, message: &str) -> Error {
        pointing(self.text, expr.at, message)
    }

    fn variable(&mut self, expr: Expr, implied: bool) -> Term {
        let next = self.formula.variables.len();
        let index = *self.indices.entry(expr.to_string()).or_insert(next);
        if index == next {
            self.formula.variables.push(expr);
            self.formula.implied.insert(index);
        }
        if !implied {
            self.formula.implied.remove(&index);
        }
        vec![index]
    }

    fn spend(&mut self, products: usize) -> Result<()> {
        self.products += products;
        ensure!(
            self.products <= MAX_PRODUCTS,
            Limit,
            "the formula takes too many steps to expand; name fewer columns or interactions"
        );
        Ok(())
    }

    fn cross(&mut self, left: &[Term], right: &[Term]) -> Result<Vec<Term>> {
        let longest = |terms: &[Term]| terms.iter().map(Vec::len).max().unwrap_or(0);
        self.spend(left.len() * right.len() * (longest(left) + longest(right)))?;
        let product = |a: &Term, b: &Term| {
            let mut term = [&a[..], b].concat();
            term.sort_unstable();
            term.dedup();
            term
        };
        united(left.iter().flat_map(|a| right.iter().map(move |b| product(a, b))))
    }

    /// `adding` says whether the expression is added or removed, and is `None` inside a product.
    fn expand(&mut self, expr: &Expr, adding: Option<bool>) -> Result<Vec<Term>> {
        if let (Some(sides), Some(true)) = (random::sides(expr), adding) {
            return self.add_random(expr, sides).map(|()| Vec::new());
        }
        if let Some(arguments) = absorbed::arguments(expr) {
            return self.add_absorbed(expr, arguments, adding).map(|()| Vec::new());
        }
        match (&expr.kind, adding) {
            (&Kind::Number(value), Some(adding)) if value == 0.0 || value == 1.0 => {
                self.formula.intercept = adding == (value == 1.0);
                Ok(Vec::new())
            }
            (Kind::Number(_), _) => {
                Err(self.fault(expr, "a number is not a term; put arithmetic inside I()"))
            }
            (Kind::Text(_), _) => Err(self.fault(expr, "text in quotes is not a term; a column's name goes in backticks")),
(Kind::Not(_) | Kind::Truth(_) | Kind::Named(..), _) => Err(self.fault(expr, "put a condition inside I()")),
(Kind::Chain(_, rest), _) if rest[0].0.starts_with('|') => {
Err(self.fault(expr, "add a random effect in parentheses, as in `+ (1 | g)`; put a condition inside I(), or ask for a hurdle"))
}
(Kind::Dot, _) => {
                self.spend(self.dot.len())?;
                let columns: Vec<Expr> = self
                    .dot
                    .iter()
                    .map(|&name| Expr { kind: Kind::Name(name.to_owned()), at: expr.at })
                    .collect();
                united(columns.into_iter().map(|column| self.variable(column, true)))
            }
            (Kind::Group(inner), _) => self.expand(inner, adding),
            (Kind::Negative(inner), Some(adding)) => {
                self.expand(inner, Some(!adding)).map(|_| Vec::new())
            }
            (Kind::Negative(_), None) => {
                Err(self.fault(expr, "a term cannot be removed here; put arithmetic inside I()"))
            }
            (Kind::Power(base, exponent), _) => self.power(base, exponent),
            (Kind::Chain(first, rest), _) => self.chain(first, rest, adding),
            (Kind::Call(name, arguments), _) if name == "offset" => {
                let ([inner], Some(true)) = (&arguments[..], adding) else {
                    return Err(self.fault(expr, "offset() takes one value, and can only be added"));
                };
                functions::check(self.text, inner, false)?;
                if self.formula.offsets.iter().all(|offset| offset.to_string() != inner.to_string())
                {
                    self.formula.offsets.push(inner.clone());
                }
                Ok(Vec::new())
            }
            (Kind::Name(_) | Kind::Call(..), _) => {
                functions::check(self.text, expr, true)?;
                if adding != Some(false)
                    && self
                        .formula
                        .response
                        .as_ref()
                        .is_some_and(|response| response.to_string() == expr.to_string())
                {
                    return Err(self.fault(expr, "the response cannot also be a predictor"));
                }
                Ok(vec![self.variable(expr.clone(), false)])
            }
        }
    }

    fn power(&mut self, base: &Expr, exponent: &Expr) -> Result<Vec<Term>> {
        let order =
            match exponent.kind {
                Kind::Number(order) if order >= 1.0 && order.fract() == 0.0 => order as usize,
                _ => return Err(self.fault(
                    exponent,
                    "the order of interactions must be a whole number; put arithmetic inside I()",
                )),
            };
        if matches!(base.kind, Kind::Name(_) | Kind::Call(..)) {
            return Err(self.fault(
                base,
                &format!("`^` crosses terms; for a power, write I({base}^{exponent})"),
            ));
        }
        let single = self.expand(base, None)?;
        let mut terms = single.clone();
        for _ in 1..order.min(single.len()) {
            // A term crossed with itself is that term, so this keeps the lower orders, in R's order.
            terms = self.cross(&single, &terms)?;
        }
        Ok(terms)
    }

    fn chain(
        &mut self,
        first: &Expr,
        rest: &[(&str, Expr)],
        adding: Option<bool>,
    ) -> Result<Vec<Term>> {
        let is_sum = matches!(rest[0].0, "+" | "-");
        let mut terms = self.expand(first, adding.filter(|_| is_sum))?;
        for (operator, operand) in rest {
            let adding = adding.filter(|_| is_sum).map(|adding| adding == (*operator == "+"));
            let right = self.expand(operand, adding)?;
            terms = match *operator {
                "+" => {
                    let new: Vec<Term> = if right.len() == 1 {
                        right.into_iter().filter(|term| !terms.contains(term)).collect()
                    } else {
                        united(terms.drain(..).chain(right))?
                    };
                    terms.extend(new);
                    check_count(terms.len()).map(|()| terms)?
                }
                "-" => terms.into_iter().filter(|term| !right.contains(term)).collect(),
                ":" => self.cross(&terms, &right)?,
                "*" => {
                    united([self.cross(&terms, &right)?, right, terms].into_iter().rev().flatten())?
                }
                "/" => united(
                    [self.cross(&[terms.concat()], &right)?, terms].into_iter().rev().flatten(),
                )?,
                _ => return Err(self.fault(operand, "put a comparison inside I()")),
            };
        }
        Ok(terms)
    }
}
