//! The values of a formula's expressions on the rows of a table.

use std::collections::{BTreeSet, HashMap};

use super::syntax::{Expr, Kind, pointing};
use crate::base::error::{Error, Result, error};
use crate::base::limits;
use crate::base::text::{quoted, significant, suggestion};
use crate::data::number::resembles_number;
use crate::data::table::{Cell, Column, Table};

type Function = (&'static str, fn(f64) -> f64);
const FUNCTIONS: [Function; 10] = [
    ("I", |x| x),
    ("log", f64::ln),
    ("log2", f64::log2),
    ("log10", f64::log10),
    ("log1p", f64::ln_1p),
    ("exp", f64::exp),
    ("sqrt", f64::sqrt),
    ("abs", f64::abs),
    ("sin", f64::sin),
    ("cos", f64::cos),
];
const LOGICAL: [&str; 2] = ["FALSE", "TRUE"];

fn function(name: &str) -> Option<fn(f64) -> f64> {
    FUNCTIONS.iter().find(|function| function.0 == name).map(|function| function.1)
}

/// The expression inside `factor()`.
fn inside_factor(expr: &Expr) -> Option<&Expr> {
    match expr.arguments_of("factor").or(expr.arguments_of("as.factor")) {
        Some([inner]) => Some(inner),
        _ => None,
    }
}

/// Checks that an expression of the formula `text` is one that can be evaluated.
pub fn check(text: &str, expr: &Expr, may_be_factor: bool) -> Result<()> {
    for part in inside_factor(expr).filter(|_| may_be_factor).unwrap_or(expr).parts() {
        let message = match &part.kind {
            Kind::Dot => "`.` cannot be used in arithmetic".to_owned(),
            Kind::Chain(_, rest) if rest[0].0 == ":" => {
                "`:` cannot be used in arithmetic".to_owned()
            }
            Kind::Chain(_, rest) if rest.len() > 1 && is_comparison(part) => {
                "comparisons cannot be chained; multiply them, as in (1 < x) * (x < 2)".to_owned()
            }
            Kind::Call(name, _) if name == "cbind" => {
                "cbind() must be the whole response, as cbind(successes, failures)".to_owned()
            }
            Kind::Call(name, _) if matches!(name.as_str(), "factor" | "offset") => {
                format!("{name}() takes one value, and cannot be used in arithmetic")
            }
            Kind::Call(name, _) if function(name).is_none() => {
                let known = FUNCTIONS.iter().map(|function| function.0).chain(["factor", "offset"]);
                format!("there is no function {}; {}", quoted(name), suggestion(name, known))
            }
            Kind::Call(name, arguments) if arguments.len() != 1 => {
                format!("{name}() takes one value")
            }
            _ => continue,
        };
        return Err(pointing(text, part.at, message));
    }
    Ok(())
}

#[derive(Debug, Clone)]
pub struct Factor {
    pub levels: Vec<String>,
    pub codes: Vec<u32>,
}

impl Factor {
    pub fn counts(&self) -> Vec<usize> {
        let mut counts = vec![0; self.levels.len()];
        for &code in self.codes.iter() {
            counts[code as usize] += 1;
        }
        counts
    }
}

#[derive(Debug, Clone)]
pub enum Values {
    Numbers(Vec<f64>),
    Factor(Factor),
}

impl Values {
    /// The code of a level.
    pub fn code_of(&self, level: &str) -> Option<u32> {
        let Values::Factor(factor) = self else { return None };
        factor.levels.iter().position(|known| known == level).map(|place| place as u32)
    }
}

/// The rows of a table that have every value needed.
pub struct Frame<'a> {
    pub table: &'a Table,
    pub rows: Vec<u32>,
}

fn is_logical(column: &Column) -> bool {
    column.words.iter().all(|word| LOGICAL.contains(&word.as_str()))
}

fn is_comparison(expr: &Expr) -> bool {
    match &expr.kind {
        Kind::Chain(_, rest) => rest[0].0.contains(['<', '>', '=']),
        Kind::Group(inner) => is_comparison(inner),
        _ => expr.arguments_of("I").is_some_and(|inner| is_comparison(&inner[0])),
    }
}

fn apply(operator: &str, a: f64, b: f64) -> f64 {
    match operator {
        _ if a.is_nan() || b.is_nan() => f64::NAN,
        "+" => a + b,
        "-" => a - b,
        "*" => a * b,
        "/" => a / b,
        "^" if b == 2.0 => a * a,
        "^" => a.powf(b),
        "<" => f64::from(a < b),
        "<=" => f64::from(a <= b),
        ">" => f64::from(a > b),
        ">=" => f64::from(a >= b),
        "==" => f64::from(a == b),
        _ => f64::from(a != b),
    }
}

impl<'a> Frame<'a> {
    /// The rows without a missing value in the named columns.
    pub fn complete(table: &'a Table, names: &[&str]) -> Result<Self> {
        let mut rows: Vec<u32> = (0..table.row_count() as u32).collect();
        for name in names {
            let column = table.column(name)?;
            if column.values.iter().fold(false, |any, value| any | value.is_nan()) {
                rows.retain(|&row| !column.is_missing(row as usize));
            }
        }
        Ok(Frame { table, rows })
    }

    /// Adds the place of the frame's row `index`, in the first column that `expr` uses.
    pub fn locate(&self, error: Error, index: usize, expr: &Expr) -> Error {
        let error = expr.names().take(1).fold(error, Error::in_column);
        self.table.lines.locate(error, self.rows[index] as usize)
    }

    fn cells(&self, column: &'a Column) -> impl Iterator<Item = Cell<'a>> + Clone {
        self.rows.iter().map(|&row| column.cell(row as usize))
    }

    fn arithmetic(&self, expr: &Expr) -> Result<Vec<f64>> {
        let map = |inner: &Expr, f: fn(f64) -> f64| {
            Ok(self.arithmetic(inner)?.into_iter().map(f).collect())
        };
        let combine = |left: Vec<f64>, operator: &str, right: &Expr| {
            Ok(left
                .into_iter()
                .zip(self.arithmetic(right)?)
                .map(|(a, b)| apply(operator, a, b))
                .collect())
        };
        match &expr.kind {
            Kind::Number(value) => Ok(vec![*value; self.rows.len()]),
            Kind::Name(name) => match self.table.column(name)? {
                column if column.words.is_empty() && self.rows.len() == column.values.len() => {
                    Ok(column.values.clone())
                }
                column if column.words.is_empty() => {
                    Ok(self.rows.iter().map(|&row| column.values[row as usize]).collect())
                }
                column
                    if is_logical(column) && column.values.iter().all(|value| value.is_nan()) =>
                {
                    Ok(self
                        .cells(column)
                        .map(|cell| f64::from(cell == Cell::Word("TRUE")))
                        .collect())
                }
                column => Err(self.table.not_numeric(column, "")),
            },
            Kind::Negative(inner) => map(inner, |x| -x),
            Kind::Group(inner) => self.arithmetic(inner),
            Kind::Power(base, exponent) => combine(self.arithmetic(base)?, "^", exponent),
            Kind::Chain(first, rest) => {
                rest.iter().try_fold(self.arithmetic(first)?, |left, (operator, right)| {
                    combine(left, operator, right)
                })
            }
            Kind::Call(name, arguments) if let Some(f) = function(name) => map(&arguments[0], f),
            _ => Err(error!(Formula, "{} is not a number", quoted(&expr.to_string()))),
        }
    }

    /// The finite values of an expression.
    pub fn numbers(&self, expr: &Expr) -> Result<Vec<f64>> {
        let values = self.arithmetic(expr)?;
        let Some(index) =
            values.iter().position(|value| value.is_nan() || value.abs() > limits::MAGNITUDE)
        else {
            return Ok(values);
        };
        let what = if let Kind::Name(_) = expr.kind {
            "the value".to_owned()
        } else {
            quoted(&expr.to_string())
        };
        let error = match values[index] {
            value if value.is_nan() => {
                error!(Data, "{what} is undefined here; mend the value or the formula")
            }
            value if value.is_infinite() => {
                error!(Data, "{what} is infinite; mend it, or leave the cell empty to drop the row")
            }
            value => error!(
                Limit,
                "{what} is {}, beyond the limit of {:e}; use larger units",
                significant(value, 3),
                limits::MAGNITUDE
            ),
        };
        Err(self.locate(error, index, expr))
    }

    /// The sum of some expressions, if there are any.
    pub fn total(&self, parts: &[Expr]) -> Result<Option<Vec<f64>>> {
        let each = parts.iter().map(|part| self.numbers(part)).collect::<Result<Vec<_>>>()?;
        Ok(each
            .into_iter()
            .reduce(|total, next| total.iter().zip(next).map(|(a, b)| a + b).collect()))
    }

    /// An expression as numbers, or as a factor where it is text, logical or inside `factor()`.
    pub fn values(&self, expr: &Expr) -> Result<Values> {
        if let Kind::Name(name) = &expr.kind {
            let column = self.table.column(name)?;
            if column.is_categorical {
                return self.factor(expr).map(Values::Factor);
            }
            if !column.words.is_empty() {
                self.refuse_stray_words(column)?;
                return self.factor(expr).map(Values::Factor);
            }
        }
        if inside_factor(expr).is_some() || is_comparison(expr) {
            self.factor(expr).map(Values::Factor)
        } else {
            self.numbers(expr).map(Values::Numbers)
        }
    }

    /// A column of numbers with some words in it is a mistake far more often than a factor.
    fn refuse_stray_words(&self, column: &Column) -> Result<()> {
        let numbers = column.values.iter().filter(|value| !value.is_nan());
        let words = (0..column.values.len()).filter_map(|row| column.word_index(row)).count();
        let different: BTreeSet<u64> =
            numbers.clone().take(limits::FACTOR_LEVELS).map(|value| value.to_bits()).collect();
        let unread = column.words.iter().filter(|word| resembles_number(word)).count();
        if numbers.count() < words
            && different.len() <= column.words.len()
            && 2 * unread < column.words.len()
        {
            return Ok(());
        }
        let name = super::syntax::backticked(&column.name);
        Err(self.table.not_numeric(column, &format!(", though the column has numbers; mend it, or write factor({name}) if these are categories")))
    }

    /// An expression as a factor, whatever it holds. Numbers sort by value, before words.
    pub fn factor(&self, expr: &Expr) -> Result<Factor> {
        let inner = inside_factor(expr).unwrap_or(expr);
        match &inner.kind {
            Kind::Name(name)
                if let column = self.table.column(name)?
                    && !column.words.is_empty() =>
            {
                encode(self.cells(column), expr)
            }
            _ if is_comparison(inner) => encode(
                self.numbers(inner)?.into_iter().map(|truth| Cell::Word(LOGICAL[truth as usize])),
                expr,
            ),
            _ => encode(self.numbers(inner)?.into_iter().map(Cell::Number), expr),
        }
    }
}

fn encode<'a>(cells: impl Iterator<Item = Cell<'a>>, expr: &Expr) -> Result<Factor> {
    let mut indices: HashMap<(u64, &str), u32> = HashMap::new();
    let (mut found, mut codes): (Vec<(f64, &str)>, Vec<u32>) = Default::default();
    for cell in cells {
        let level = match cell {
            Cell::Number(value) => (value + 0.0, ""),
            Cell::Word(word) => (f64::NAN, word),
            Cell::Missing => (f64::NAN, "NA"),
        };
        codes.push(*indices.entry((level.0.to_bits(), level.1)).or_insert_with(|| {
            found.push(level);
            found.len() as u32 - 1
        }));
        if found.len() > limits::FACTOR_LEVELS {
            let error = error!(
                Limit,
                "it has more than {} levels, the limit, and may be an identifier or a date; leave it out with `- {expr}`, or merge levels",
                limits::FACTOR_LEVELS
            );
            return Err(expr.names().take(1).fold(error, Error::in_column));
        }
    }
    let mut order: Vec<usize> = (0..found.len()).collect();
    order.sort_by(|&a, &b| found[a].0.total_cmp(&found[b].0).then(found[a].1.cmp(found[b].1)));
    let mut ranks = vec![0; order.len()];
    for (rank, &index) in order.iter().enumerate() {
        ranks[index] = rank as u32;
    }
    for code in codes.iter_mut() {
        *code = ranks[*code as usize];
    }
    let label = |&index: &usize| {
        if found[index].0.is_nan() { found[index].1.to_owned() } else { found[index].0.to_string() }
    };
    Ok(Factor { levels: order.iter().map(label).collect(), codes })
}
