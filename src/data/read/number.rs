//! Numbers and missing values as people write them.

use super::Decimal;

const MISSING: [&str; 12] =
    ["", "NA", "na", "N/A", "n/a", "NaN", "nan", "NAN", ".", "#N/A", "<NA>", "NULL"];
/// Marks that only ever separate thousands: spaces of three widths, and apostrophes.
const GROUP_MARKS: [char; 5] = [' ', '\u{a0}', '\u{202f}', '\'', '’'];
/// No number is longer, so longer text need not be examined.
const LONGEST_NUMBER: usize = 400;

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
    is_number_in_some_style(text.trim_matches(['%', '$', '€', '£', '¥', ' ', '\u{a0}']))
}

/// The style that the fields of some rows bear out.
pub fn sniff_style(rows: &[Vec<String>], delimiter: u8) -> Style {
    let (mut points, mut commas) = (0usize, 0usize);
    let width = rows.iter().map(Vec::len).max().unwrap_or(0);
    // A column with both `987` and `1.234` may well be in thousands.
    let (mut hundreds, mut unclear) = (vec![false; width], vec![false; width]);
    for (j, field) in rows.iter().flat_map(|row| row.iter().enumerate()) {
        match (parse_with(field, Decimal::Point), parse_with(field, Decimal::Comma)) {
            (Some(_), None) => points += 1,
            (None, Some(_)) => commas += 1,
            (Some(a), Some(b)) if a != b => unclear[j] = true,
            (Some(value), _) => hundreds[j] |= (100.0..1000.0).contains(&value.abs()),
            (None, None) => {}
        }
    }
    let suspicious =
        delimiter == b';' || (delimiter != b',' && (0..width).any(|j| hundreds[j] && unclear[j]));
    match (points, commas) {
        (0, 0) if suspicious => Style::Unknown,
        (0, 0) => Style::PlainPoint,
        (_, 0) => Style::Known(Decimal::Point),
        // In a file split by commas, one `"1,5"` is as likely a slip as a convention.
        (0, 1) if delimiter == b',' => Style::PlainPoint,
        _ if commas > points => Style::Known(Decimal::Comma),
        _ => Style::PlainPoint,
    }
}
