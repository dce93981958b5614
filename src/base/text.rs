//! Writing numbers, tables and users' own text.

use std::fmt::{self, Write};

use unicode_width::UnicodeWidthStr;

/// Longer text is cut in messages.
const QUOTED_CHARS: usize = 60;
/// Longer lists are cut in messages.
const LISTED_ITEMS: usize = 12;

/// Text that cannot steer a terminal or break XML: control and direction codes are spelled out.
pub fn printable(text: &str) -> String {
    let mut plain = String::with_capacity(text.len());
    for c in text.chars() {
        if c.is_control()
            || matches!(c, '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}' | '\u{fffe}' | '\u{ffff}')
        {
            plain.extend(c.escape_default());
        } else {
            plain.push(c);
        }
    }
    plain
}

pub fn shortened(text: &str, chars: usize) -> String {
    match text.char_indices().nth(chars) {
        Some((end, _)) => printable(&text[..end]) + "…",
        None => printable(text),
    }
}

/// A name or a value inside a message.
pub fn quoted(text: &str) -> String {
    // A name that a formula has already put in backticks keeps its own.
    let is_quoted = text.len() > 1 && text.starts_with('`') && text.ends_with('`');
    if is_quoted {
        shortened(text, QUOTED_CHARS)
    } else {
        format!("`{}`", shortened(text, QUOTED_CHARS))
    }
}

pub fn list<T: fmt::Display>(items: impl IntoIterator<Item = T>) -> String {
    let mut items = items.into_iter();
    let shown: Vec<String> =
        items.by_ref().take(LISTED_ITEMS).map(|item| item.to_string()).collect();
    match items.count() {
        0 => shown.join(", "),
        more => format!("{} and {more} more", shown.join(", ")),
    }
}

pub fn quoted_list<T: AsRef<str>>(items: impl IntoIterator<Item = T>) -> String {
    list(items.into_iter().map(|item| quoted(item.as_ref())))
}

/// "1 row", "2 rows".
pub fn counted(count: usize, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}

/// A question naming the choice nearest to `unknown`, or else the list of choices.
pub fn suggestion<'a>(unknown: &str, choices: impl Iterator<Item = &'a str> + Clone) -> String {
    /// Less alike than this, a suggestion is noise. More edits than a slip makes lead to another word, unless the
    /// names are long and nearly the same.
    const ALIKE: f64 = 0.5;
    const SLIP: usize = 3;
    const NEARLY_THE_SAME: f64 = 0.75;
    let folded = |name: &str| shortened(name, QUOTED_CHARS).to_lowercase();
    let likeness =
        |choice: &str| strsim::normalized_damerau_levenshtein(&folded(unknown), &folded(choice));
    match choices
        .clone()
        .map(|choice| (likeness(choice), choice))
        .min_by(|a, b| b.0.total_cmp(&a.0))
    {
        Some((likeness, choice))
            if likeness >= NEARLY_THE_SAME
                || likeness >= ALIKE
                    && strsim::damerau_levenshtein(&folded(unknown), &folded(choice)) <= SLIP =>
        {
            format!("did you mean {}?", quoted(choice))
        }
        _ => format!("the choices are {}", quoted_list(choices)),
    }
}

/// A number to `digits` significant digits.
pub fn significant(value: f64, digits: usize) -> String {
    if value == 0.0 || !value.is_finite() {
        return if value.is_nan() { "NA".into() } else { (value + 0.0).to_string() };
    }
    let magnitude = value.abs().log10().floor() as i32;
    if (-4..7).contains(&magnitude) {
        format!("{value:.*}", (digits as i32 - 1 - magnitude).max(0) as usize)
    } else {
        format!("{value:.*e}", digits - 1)
    }
}

/// A value in a result table.
pub fn figure(value: impl Into<Option<f64>>) -> String {
    significant(value.into().unwrap_or(f64::NAN), 4)
}

pub fn p_value(value: Option<f64>) -> String {
    match value {
        Some(p) if p < 2e-16 => "<2e-16".into(),
        p => significant(p.unwrap_or(f64::NAN), 3),
    }
}

/// Terms with the knots of each spline left out. The formula above a table has them once.
pub fn without_knots(terms: &str) -> String {
    let cut = |rest: &str| {
        let (knots, after) = rest.split_once("Boundary.knots = c(")?;
        let after = after.split_once("))")?.1;
        (!knots.contains([':', '+'])).then(|| format!(", …){after}"))
    };
    let mut parts = terms.split(", knots = c(");
    let first = parts.next().unwrap_or_default().to_owned();
    first + &String::from_iter(parts.map(|rest| cut(rest).unwrap_or(format!(", knots = c({rest}"))))
}

/// Rows of cells under a header, for the terminal or for HTML.
pub struct Grid {
    pub rows: Vec<Vec<String>>,
    /// The column of names, set to the left. The others hold numbers.
    pub name_column: usize,
}

impl Grid {
    pub fn new<T: ToString>(header: impl IntoIterator<Item = T>, name_column: usize) -> Self {
        Grid { rows: vec![header.into_iter().map(|cell| cell.to_string()).collect()], name_column }
    }

    pub fn push(&mut self, cells: impl IntoIterator<Item = String>) {
        self.rows.push(cells.into_iter().map(|cell| printable(&without_knots(&cell))).collect());
    }
}

impl fmt::Display for Grid {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let width =
            |j: usize| self.rows.iter().filter_map(|row| row.get(j)).map(|cell| cell.width()).max();
        let widths: Vec<usize> = (0..).map_while(width).collect();
        // A column that has a heading and nothing under it is left out.
        let is_used = |j: usize| {
            self.rows.len() == 1
                || self.rows[1..].iter().any(|row| row.get(j).is_some_and(|cell| !cell.is_empty()))
        };
        let used = Vec::from_iter((0..widths.len()).map(is_used));
        for row in &self.rows {
            let mut line = String::new();
            for (j, cell) in row.iter().enumerate().filter(|found| used[found.0]) {
                let padding = " ".repeat(widths[j] - cell.width());
                let (before, after) =
                    if j == self.name_column { ("", &*padding) } else { (&*padding, "") };
                write!(line, "  {before}{cell}{after}")?;
            }
            writeln!(f, "{}", line.trim_end())?;
        }
        Ok(())
    }
}

/// Text for a CSV cell that a spreadsheet will not run as a formula.
pub fn csv_text(text: &str) -> String {
    let text = printable(text);
    if text.trim_start().starts_with(['=', '+', '-', '@']) { format!("'{text}") } else { text }
}

/// A number for a CSV cell, which reads back exactly. Empty if there is none.
pub fn csv_number(value: impl Into<Option<f64>>) -> String {
    value
        .into()
        .filter(|value| !value.is_nan())
        .map_or_else(String::new, |value| format!("{value:?}"))
}

pub fn write_csv(
    out: impl std::io::Write,
    header: &[&str],
    rows: impl IntoIterator<Item = impl IntoIterator<Item = String>>,
) -> std::io::Result<()> {
    // Unwrapped, so that a caller can tell a closed pipe.
    let unwrapped = |error: csv::Error| match error.into_kind() {
        csv::ErrorKind::Io(error) => error,
        other => std::io::Error::other(format!("{other:?}")),
    };
    let mut writer = csv::Writer::from_writer(out);
    writer.write_record(header).map_err(unwrapped)?;
    for row in rows {
        writer.write_record(row).map_err(unwrapped)?;
    }
    writer.flush()
}

/// The header and the lines of a CSV file, which are made as they are written.
pub struct CsvTable<'a> {
    pub header: Vec<&'static str>,
    pub lines: Box<dyn Iterator<Item = Vec<String>> + 'a>,
}

impl<'a> CsvTable<'a> {
    pub fn new<L: IntoIterator<Item = String> + 'a>(
        header: &[&'static str],
        lines: impl Iterator<Item = L> + 'a,
    ) -> Self {
        CsvTable { header: header.to_vec(), lines: Box::new(lines.map(Vec::from_iter)) }
    }

    pub fn write(self, out: impl std::io::Write) -> std::io::Result<()> {
        write_csv(out, &self.header, self.lines)
    }
}
