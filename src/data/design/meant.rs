//! What a column of text means where a formula names it alone: dates are a number, and spellings of one
//! word are one level. `factor(x)` takes the text as it is.

use std::collections::BTreeMap;

use unicode_normalization::UnicodeNormalization;

use crate::base::Warning;
use crate::base::text::{quoted, quoted_list};
use crate::data::formula::dates;
use crate::data::formula::frame::Frame;
use crate::data::formula::syntax::{Expr, Kind};

/// Case may tell shorter codes apart, such as `A` and `a`, so their other case must be rare to be a slip.
const SHORTEST_WORD: usize = 3;
const RARE: f64 = 0.05;
/// Each spelling nests the expression once more, so beyond this many the levels are listed.
const MOST_NESTED: usize = 16;

fn call(name: &str, arguments: Vec<Expr>) -> Expr {
    Expr { kind: Kind::Call(name.to_owned(), arguments), at: 0 }
}

fn text(text: &str) -> Expr {
    Expr { kind: Kind::Text(text.to_owned()), at: 0 }
}

/// Without its spaces, and with each letter stored in one way.
fn normalised(level: &str) -> String {
    level.nfkc().filter(|c| !c.is_whitespace()).collect()
}

/// Whether every letter is doubled, as in the genotypes `Aa` and `aaBb`.
fn is_genotype(word: &str) -> bool {
    let letters = Vec::from_iter(word.to_lowercase().chars().filter(|c| c.is_alphabetic()));
    letters.chunk_by(|a, b| a == b).all(|run| run.len() > 1)
}

/// Whether a level with so many rows is the `usual` one, spelled in another way.
fn is_spelling((level, rows): (&str, usize), (usual, usual_rows): (&str, usize)) -> bool {
    let is_word = level.chars().filter(|c| c.is_alphabetic()).count() >= SHORTEST_WORD;
    let is_rare = rows == 1 && usual_rows > 2 || rows as f64 <= RARE * usual_rows as f64;
    normalised(level) == normalised(usual) || (!is_genotype(level) && (is_word || is_rare))
}

/// The column with the spellings of each level joined under the commonest. `None` if none is to be.
fn with_one_spelling(frame: &Frame, column: &Expr, warnings: &mut Vec<Warning>) -> Option<Expr> {
    let factor = frame.covering([column].into_iter()).ok()?.factor(column).ok()?;
    let mut alike: BTreeMap<String, Vec<(&str, usize)>> = BTreeMap::new();
    for (level, rows) in factor.levels.iter().zip(factor.counts()) {
        alike.entry(normalised(level).to_lowercase()).or_default().push((level, rows));
    }
    let mut joined: BTreeMap<&str, &str> = BTreeMap::new();
    for spellings in alike.values().filter(|_| alike.len() > 1) {
        let &usual = spellings.iter().max_by_key(|spelling| spelling.1)?;
        let others = spellings.iter().filter(|&&other| other != usual && is_spelling(other, usual));
        let others = Vec::from_iter(others.map(|other| other.0));
        let message = format!(
            "in {}, {} is read as {}, from which it differs only in case or in spaces; to keep them apart, write factor({column})",
            quoted(&column.to_string()),
            quoted_list(&others),
            quoted(usual.0)
        );
        warnings.extend((!others.is_empty()).then(|| Warning::new("similar_levels", message)));
        joined.extend(others.into_iter().map(|other| (other, usual.0)));
    }
    joined.first_key_value()?;
    if frame.level_order(column).is_some() || joined.len() > MOST_NESTED {
        let label = |level: &String| text(joined.get(level.as_str()).copied().unwrap_or(level));
        let levels = call("c", factor.levels.iter().map(|level| text(level)).collect());
        let labels = call("c", factor.levels.iter().map(label).collect());
        return Some(call("factor", vec![column.clone(), levels, labels]));
    }
    // Any other level stays as it is, so that new rows can be told that the model has not seen it.
    let replaced = |rest: Expr, (other, usual): (&str, &str)| {
        let is_other = Kind::Chain(column.clone().into(), vec![("==", text(other))]);
        call("ifelse", vec![Expr { kind: is_other, at: 0 }, text(usual), rest])
    };
    Some(joined.into_iter().fold(column.clone(), replaced))
}

/// The expression that a variable stands for, which is itself unless it is such a column.
pub fn as_meant(frame: &Frame, variable: &Expr, warnings: &mut Vec<Warning>) -> Expr {
    let Kind::Name(name) = &variable.kind else { return variable.clone() };
    let words = frame.table.column(name).map_or(&[][..], |column| &column.words);
    if words.is_empty() {
        return variable.clone();
    }
    let dates =
        words.iter().filter(|word| dates::resembles_date(word) && dates::has_some_format(word));
    if frame.level_order(variable).is_none() && 2 * dates.count() > words.len() {
        let message = format!(
            "{} holds dates, and is read as the days since 1970; for a level at each date, write factor({variable})",
            quoted(name)
        );
        warnings.push(Warning::new("date_as_number", message));
        return call("as.Date", vec![variable.clone()]);
    }
    with_one_spelling(frame, variable, warnings).unwrap_or_else(|| variable.clone())
}
