//! Dates, as days since 1970.

use std::borrow::Cow;
use std::collections::BTreeSet;

use jiff::civil::date;
use jiff::fmt::strtime::BrokenDownTime;

use super::frame::Frame;
use super::functions::Call;
use crate::base::text::quoted;
use crate::base::{Result, error};

/// The formats that are tried when none is given.
const FORMATS: [&str; 13] = [
    "%Y-%m-%d",
    "%Y/%m/%d",
    "%d/%m/%Y",
    "%m/%d/%Y",
    "%d.%m.%Y",
    "%m.%d.%Y",
    "%d-%m-%Y",
    "%m-%d-%Y",
    "%d-%b-%Y",
    "%d %b %Y",
    "%Y%m%d",
    "%d%b%Y",
    "%b %d, %Y",
];
/// A year below this was written with two digits, or is a day or a month in the wrong place.
const FIRST_YEAR: i16 = 1000;

/// `None` if the text is no date in this format. A time of day after the date is ignored.
pub fn days(text: &str, format: &str) -> Option<f64> {
    let read = |format: &str| {
        let (parsed, end) = BrokenDownTime::parse_prefix(format, text).ok()?;
        let rest = text.get(end..)?;
        let is_time = rest.starts_with([' ', 'T', ':', '_', ',']) && rest[1..].contains(':');
        parsed.to_date().ok().filter(|_| rest.is_empty() || is_time)
    };
    // As in R, either form of a month's name reads both.
    let other_forms =
        [("%b", "%B"), ("%B", "%b")].into_iter().filter(|pair| format.contains(pair.0));
    let found = read(format)
        .or_else(|| other_forms.filter_map(|(from, to)| read(&format.replace(from, to))).next())?;
    (found.year() >= FIRST_YEAR)
        .then(|| (found.duration_since(date(1970, 1, 1)).as_hours() / 24) as f64)
}

/// Whether the text is a date in any of the formats that are tried.
pub fn has_some_format(text: &str) -> bool {
    FORMATS.into_iter().any(|format| days(text, format).is_some())
}

/// The one format in which every value of the call's argument is a date.
pub fn format_of(frame: &Frame, call: &Call) -> Result<&'static str> {
    let cells = frame.cells(call.x)?;
    let labels: BTreeSet<Cow<str>> = cells.iter().map(|cell| cell.label()).collect();
    let read = |format: &str| labels.iter().filter(|label| days(label, format).is_some()).count();
    let fitting: Vec<&str> =
        FORMATS.into_iter().filter(|format| read(format) == labels.len()).collect();
    match fitting[..] {
        [only] => Ok(only),
        [first, second, ..] => Err(error!(
            Data,
            "the order of day and month in {} is unclear; write as.Date({x}, format = \"{first}\") or as.Date({x}, format = \"{second}\")",
            quoted(&call.x.to_string()),
            x = call.x
        )),
        // Reading in the likeliest format then names the first value that is no date.
        [] => Ok(FORMATS.into_iter().rev().max_by_key(|format| read(format)).unwrap_or(FORMATS[0])),
    }
}

/// Whether `text` starts with three numbers, or a number, a month and a number, as dates do.
pub fn resembles_date(text: &str) -> bool {
    let digits = |part: &str| {
        (1..=4).contains(&part.len()) && part.bytes().all(|byte| byte.is_ascii_digit())
    };
    let day = text.split([' ', 'T']).next().unwrap_or_default();
    ['-', '/', '.'].into_iter().any(|mark| match day.split(mark).collect::<Vec<_>>()[..] {
        [first, month, last] => {
            digits(first) && digits(last) && (1..=3).contains(&month.len()) && day.len() >= 6
        }
        _ => false,
    })
}
