//! Working out the delimiter and the header from the start of a file.

use std::collections::{BTreeMap, HashSet};

use super::records::{Field, Records, SPACES};
use crate::base::{Advice, Result, Warning, ensure, error};
use crate::data::number::{is_missing, is_number_in_some_style};

/// The rarer in ordinary text first, since ties go to the earlier.
const DELIMITERS: [u8; 5] = [b'\t', b';', b'|', b',', SPACES];
/// Records that decide the delimiter and the header.
const DECIDING_RECORDS: usize = 200;

/// The start of a file as text, without blank records.
#[derive(Default)]
pub struct Opening {
    pub lines: Vec<usize>,
    pub records: Vec<Vec<String>>,
    /// Whether the first field of some record is not in quotes.
    has_bare_start: bool,
}

impl Opening {
    /// Stops quietly at a fault, which the real reading reports if the delimiter is right.
    pub fn new(text: &str, delimiter: u8, most: usize) -> Self {
        let mut records = Records::new(text, delimiter);
        let mut opening = Opening::default();
        while opening.records.len() < most && records.advance().unwrap_or(false) {
            let Ok(fields) = records.texts() else { break };
            if filled(&fields) > 0 {
                opening.has_bare_start |=
                    !matches!(records.fields[0], Field::Text { quoted: true, .. });
                opening.lines.push(records.line);
                opening.records.push(fields);
            }
        }
        opening
    }
}

fn filled(record: &[String]) -> usize {
    record.iter().filter(|field| !field.is_empty()).count()
}

fn numbers(record: &[String]) -> usize {
    record.iter().filter(|field| is_number_in_some_style(field)).count()
}

fn is_several_numbers(field: &str) -> bool {
    field.contains(' ')
        && !is_number_in_some_style(field)
        && field.split_whitespace().all(is_number_in_some_style)
}

/// A line of comment without its `#`, as the names that it may hold.
fn uncommented(record: &[String], delimiter: u8) -> Vec<String> {
    let first = record[0].trim_start_matches('#').trim_start().to_owned();
    let first = Some(first).filter(|name| !name.is_empty() || delimiter != SPACES);
    first.into_iter().chain(record[1..].iter().cloned()).collect()
}

/// The commonest number of fields, and how many records have it.
fn usual_width(records: &[Vec<String>]) -> (usize, usize) {
    let mut tally = BTreeMap::new();
    for record in records.iter() {
        *tally.entry(record.len()).or_insert(0) += 1;
    }
    tally.into_iter().max_by_key(|entry| entry.1).unwrap_or((0, 0))
}

/// The delimiter that gives the most records the same width, under a row of names.
pub fn delimiter(text: &str) -> u8 {
    let whole_lines = Opening::new(text, b'|', DECIDING_RECORDS).records;
    if whole_lines.first().is_some_and(|name| !name[0].contains([',', ';', '\t', ' ']))
        && whole_lines.iter().all(|line| line.len() == 1)
        && whole_lines[1..].iter().all(|line| is_number_in_some_style(&line[0]))
    {
        // One column of numbers, whatever marks they have.
        return b'|';
    }
    let merit = |&delimiter: &u8| {
        let opening = Opening::new(text, delimiter, DECIDING_RECORDS);
        let (width, agreeing) = usual_width(&opening.records);
        let split = |record: &Vec<String>| record.len() > 1;
        let named = Header::find(&opening, delimiter, None)
            .is_ok_and(|header| split(&opening.records[header.index]));
        // Names and values may hold spaces, so spaces alone make no table of one column wider.
        let is_unsplit = |j: usize| {
            opening
                .records
                .iter()
                .all(|record| record.get(j).is_some_and(|field| is_several_numbers(field)))
        };
        let plausible = width > 1 && (named || delimiter != SPACES) && !(0..width).any(is_unsplit);
        (
            plausible && named,
            plausible,
            if plausible { agreeing } else { usize::from(delimiter == b',') },
        )
    };
    DELIMITERS.into_iter().rev().max_by_key(merit).unwrap_or(b',')
}

/// The row of names.
pub struct Header {
    /// Its place among the opening records.
    pub index: usize,
    pub names: Vec<String>,
    /// Whether the first field of each row is a row name, as R and pandas write them.
    pub has_row_names: bool,
    /// Whether only a header one field short shows that.
    pub lacks_a_name: bool,
}

impl Header {
    /// `V1`, `V2`, … for a file that has no header.
    pub fn made_up(opening: &Opening) -> Result<Self> {
        let first = opening.records.first().ok_or_else(|| error!(Data, "the data is empty"))?;
        let names = (1..=first.len()).map(|number| format!("V{number}")).collect();
        Ok(Header { index: 0, names, has_row_names: false, lacks_a_name: false })
    }

    /// The line under the names, if it has words for only some columns, and numbers follow it.
    pub fn units_line(&self, opening: &Opening) -> Option<usize> {
        let [under, next, ..] = opening.records.get(self.index + 1..)? else { return None };
        let is_units =
            under.len() < self.names.len() && numbers(under) == 0 && numbers(next) >= under.len();
        is_units.then_some(opening.lines[self.index + 1])
    }

    /// Warns if every column of numbers has a number for its name, as a row of data would.
    pub fn doubt(&self, opening: &Opening) -> Option<Warning> {
        let next = opening.records.get(self.index + 1)?;
        let mut above_numbers = self
            .names
            .iter()
            .zip(next)
            .filter(|(_, value)| is_number_in_some_style(value))
            .peekable();
        above_numbers.peek()?;
        let is_data = above_numbers
            .all(|(name, _)| is_number_in_some_style(name) || is_missing(name))
            && self.names.iter().any(|name| is_number_in_some_style(name));
        let message = format!(
            "line {} is taken as the header, though it looks like data; if it is, use",
            opening.lines[self.index]
        );
        is_data.then(|| {
            Warning::new("numeric_header", message).advising([Advice::value("header", false)])
        })
    }

    /// `line` is where the user says that it is.
    pub fn find(opening: &Opening, delimiter: u8, line: Option<usize>) -> Result<Self> {
        let records = &opening.records[..opening.records.len().min(DECIDING_RECORDS)];
        ensure!(!records.is_empty(), Data, "the data is empty");
        let comments = records.iter().take_while(|record| record[0].starts_with('#')).count();
        // One such line may be a header whose first name starts so, unless that leaves it a field too long.
        let is_overlong = records.get(1).is_some_and(|next| records[0].len() > next.len());
        let are_comments = comments < records.len() && (comments > 1 || is_overlong);
        let comments = if are_comments { comments } else { 0 };
        let (width, _) = usual_width(&records[comments..]);
        let commented_header = comments.checked_sub(1).filter(|&i| {
            uncommented(&records[i], delimiter).len() == width && numbers(&records[comments]) > 0
        });
        let regular: Vec<&Vec<String>> =
            records.iter().filter(|record| record.len() == width).collect();
        let in_use =
            (0..width).filter(|&j| regular.iter().any(|record| !record[j].is_empty())).count();
        let is_title = |i: usize| {
            let record = &records[i];
            let count = filled(&records[i]);
            let names_follow = |next: &Vec<String>| {
                next.len() == width && 2 * filled(next) > in_use && numbers(next) == 0
            };
            let above_names = records.get(i + 1).is_some_and(|next| {
                names_follow(next) && (filled(next) > count || record.len() > width + 1)
            });
            let above_numbers = records.get(i + 1).is_some_and(|next| 2 * numbers(next) > in_use);
            let only_row_names_unnamed =
                record.len() == width && record[0].is_empty() && count + 1 == width;
            let set_apart = records.get(i + 1).is_some_and(names_follow)
                && opening.lines[i + 1] > opening.lines[i] + 1
                && records.get(i + 2).is_some_and(|row| numbers(row) > 0);
            set_apart
                || (!only_row_names_unnamed
                    && (above_names
                        || (2 * count <= in_use && !(above_numbers && record.len() == width))))
        };
        let index = match line {
            Some(line) => opening.lines[..records.len()].binary_search(&line).map_err(|_| {
                error!(Data, "line {line} is empty, or too far down to be the header")
            })?,
            None => commented_header
                .or_else(|| (comments..records.len()).find(|&i| !is_title(i)))
                .unwrap_or(0),
        };
        let mut names = if index < comments {
            uncommented(&records[index], delimiter)
        } else {
            records[index].clone()
        };
        ensure!(!names.is_empty(), Data, "line {} names no column", opening.lines[index]);
        let body = &records[index + 1..];
        if line.is_none() && numbers(&names) == filled(&names) {
            return Err(error!(
                Data,
                [Advice::value("header", false)],
                "the first row holds numbers; add a header that names the columns, or use"
            )
            .on_line(opening.lines[index]));
        }
        let labels: HashSet<&String> = body.iter().map(|record| &record[0]).collect();
        let labelled = labels.len() == body.len() && !labels.contains(&String::new());
        let one_longer = |record: &Vec<String>| record.len() == names.len() + 1;
        let overhangs = body.len() > 1
            && body.iter().all(one_longer)
            && body.iter().any(|record| !record[names.len()].is_empty());
        // Under commas, the extra field is more likely half of a number, unless it is in quotes.
        let lacks_a_name = labelled && overhangs && (delimiter != b',' || !opening.has_bare_start);
        if lacks_a_name {
            names.insert(0, String::new());
        }
        Ok(Header { index, lacks_a_name, has_row_names: labelled && names[0].is_empty(), names })
    }
}
