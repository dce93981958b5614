//! Numbers and missing values as people write them.

const MISSING: [&str; 12] =
    ["", "NA", "na", "N/A", "n/a", "NaN", "nan", "NAN", ".", "#N/A", "<NA>", "NULL"];
/// Marks that only ever separate thousands: spaces of three widths, and apostrophes.
const GROUP_MARKS: [char; 5] = [' ', '\u{a0}', '\u{202f}', '\'', '’'];
const CURRENCIES: [char; 5] = ['$', '£', '¥', '€', '₹'];
/// Whole numbers with more digits may be rounded to the same f64.
const EXACT_DIGITS: usize = 15;
/// No number is longer, so longer text need not be examined.
const LONGEST_NUMBER: usize = 400;

/// The mark between the whole part of a number and its fraction.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Decimal {
    /// `1,234.5`
    Point,
    /// `1.234,5`
    Comma,
}

/// How a file writes its numbers.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Style {
    Known(Decimal),
    /// A point is decimal, but nothing tells whether `1,234` is a thousand or one.
    PlainPoint,
    /// Nothing tells that of `1.234` either.
    Unknown,
}

pub fn is_missing(text: &str) -> bool {
    MISSING.contains(&text)
}

/// Whether a word in a column of numbers marks a missing one: a question mark, Stata's `.a` to `.z`,
/// a signed NaN, or a spreadsheet's error.
pub fn is_missing_number(text: &str) -> bool {
    const ERRORS: [&str; 8] =
        ["#DIV/0!", "#REF!", "#VALUE!", "#NUM!", "#NAME?", "#NULL!", "#SPILL!", "#CALC!"];
    matches!(text.as_bytes(), [b'?'] | [b'.', b'a'..=b'z'])
        || text.trim_start_matches(['-', '+']).eq_ignore_ascii_case("nan")
        || ERRORS.contains(&text)
}

/// Whether text is a whole number with so many digits that it may be an identifier.
pub fn is_long_integer(text: &str) -> bool {
    let digits = text.trim_start_matches('-');
    digits.len() > EXACT_DIGITS && digits.bytes().all(|byte| byte.is_ascii_digit())
}

/// Whether text is a number that says more than its value does, as `007` and a long identifier do.
pub fn is_spelled(text: &str) -> bool {
    let has_leading_zero = matches!(text.as_bytes(), [b'0', b'0'..=b'9', ..]);
    is_long_integer(text) || (has_leading_zero && text.parse::<f64>().is_ok())
}

/// The sign of currency at either end of some text, and the rest.
pub fn split_currency(text: &str) -> Option<(char, String)> {
    let unsigned = text.trim_start_matches(['-', '−']);
    let currency =
        unsigned.chars().take(1).chain(text.chars().last()).find(|c| CURRENCIES.contains(c))?;
    let sign = &text[..text.len() - unsigned.len()];
    Some((currency, format!("{sign}{}", unsigned.trim_matches(currency).trim())))
}

/// An amount of money. Where nothing else tells, a dollar or a pound in front goes with a decimal point.
pub fn parse_amount(text: &str, style: Style) -> Option<f64> {
    let is_english =
        style == Style::PlainPoint && text.trim_start_matches('-').starts_with(&CURRENCIES[..3]);
    parse(&split_currency(text)?.1, if is_english { Style::Known(Decimal::Point) } else { style })
}

fn parse_with(text: &str, decimal: Decimal) -> Option<f64> {
    let (mark, other) = if decimal == Decimal::Point { ('.', ',') } else { (',', '.') };
    let (sign, digits) = match text.strip_prefix(['-', '−']) {
        Some(rest) => (-1.0, rest),
        None => (1.0, text.strip_prefix('+').unwrap_or(text)),
    };
    if ["inf", "infinity"].iter().any(|word| digits.eq_ignore_ascii_case(word)) {
        return Some(sign * f64::INFINITY);
    }
    if !digits.starts_with(|c: char| c.is_ascii_digit() || c == mark)
        || digits.len() > LONGEST_NUMBER
    {
        return None;
    }
    let (whole, fraction) = digits.split_once(mark).unwrap_or((digits, ""));
    let Some(separator) = whole.chars().find(|&c| c == other || GROUP_MARKS.contains(&c)) else {
        let plain = if mark == '.' {
            fast_float2::parse(digits)
        } else {
            fast_float2::parse(digits.replace(',', "."))
        };
        return plain.ok().filter(|_| !fraction.contains(other)).map(|value: f64| sign * value);
    };
    let groups: Vec<&str> = whole.split(separator).collect();
    let grouped = groups.iter().all(|group| group.bytes().all(|byte| byte.is_ascii_digit()))
        && (1..=3).contains(&groups[0].len())
        && !groups[0].starts_with('0')
        && groups[1..].iter().all(|group| group.len() == 3);
    let value: f64 = fast_float2::parse(format!("{}.{fraction}", groups.concat())).ok()?;
    grouped.then_some(sign * value)
}

/// The number in `text`. `None` also where its value would depend on an unknown decimal mark.
pub fn parse(text: &str, style: Style) -> Option<f64> {
    match style {
        Style::Known(decimal) => parse_with(text, decimal),
        Style::PlainPoint => parse_with(text, Decimal::Point).filter(|_| !text.contains(',')),
        Style::Unknown => parse_with(text, Decimal::Point)
            .filter(|&value| parse_with(text, Decimal::Comma).is_none_or(|other| other == value)),
    }
}

pub fn is_number_in_some_style(text: &str) -> bool {
    parse_with(text, Decimal::Point).or_else(|| parse_with(text, Decimal::Comma)).is_some()
}

/// Whether `text` is a number, perhaps with a sign of percent or currency.
pub fn resembles_number(text: &str) -> bool {
    is_number_in_some_style(
        text.trim_matches(|c: char| c == '%' || c.is_whitespace() || CURRENCIES.contains(&c)),
    )
}

/// What one column's fields say about the decimal mark.
#[derive(Clone, Default)]
struct Evidence {
    points: usize,
    commas: usize,
    /// Fields such as `1.234`, and such as `987`. A column with both may well be in thousands.
    unclear_points: bool,
    hundreds: bool,
    /// Fields such as `1,234`.
    unclear_commas: bool,
}

/// The style that the fields of some rows bear out, and a column that is in thousands only on the
/// evidence of others.
pub fn sniff_style(rows: &[Vec<String>], delimiter: u8) -> (Style, Option<usize>) {
    let mut columns = vec![Evidence::default(); rows.iter().map(Vec::len).max().unwrap_or(0)];
    for row in rows {
        for (column, field) in columns.iter_mut().zip(row) {
            let amount = split_currency(field).map(|found| found.1);
            let field = amount.as_ref().unwrap_or(field);
            match (parse_with(field, Decimal::Point), parse_with(field, Decimal::Comma)) {
                (Some(_), None) => column.points += 1,
                (None, Some(_)) => column.commas += 1,
                (Some(a), Some(b)) if a != b => {
                    column.unclear_points |= field.contains('.');
                    column.unclear_commas |= field.contains(',');
                }
                (Some(value), _) => column.hundreds |= (100.0..1000.0).contains(&value.abs()),
                (None, None) => {}
            }
        }
    }
    let (points, commas) = columns
        .iter()
        .fold((0, 0), |sums, column| (sums.0 + column.points, sums.1 + column.commas));
    let mut unclear = columns.iter().filter(|column| column.unclear_points && column.points == 0);
    let style = match (points, commas, delimiter) {
        (1.., 0, b',') => Style::Known(Decimal::Point),
        // Between commas a point is decimal, and one `"1,5"` is as likely a slip as a convention.
        (_, _, b',') if commas < 2 || unclear.clone().next().is_some() => Style::PlainPoint,
        _ if commas > points => Style::Known(Decimal::Comma),
        (0, 0, b';') => Style::Unknown,
        _ if unclear.any(|column| column.hundreds) => Style::Unknown,
        (1.., 0, _) => Style::Known(Decimal::Point),
        _ => Style::PlainPoint,
    };
    let is_doubtful = |column: &Evidence| {
        !column.hundreds
            && match style {
                Style::Known(Decimal::Comma) => column.unclear_points && column.commas == 0,
                Style::Known(_) => column.unclear_commas && column.points == 0 && delimiter != b',',
                _ => false,
            }
    };
    (style, columns.iter().position(is_doubtful))
}
