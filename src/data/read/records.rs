//! Splitting text into records and fields.

use std::borrow::Cow;

use memchr::{memchr, memchr3};

use super::short_decimal::leading_number;
use crate::base::{Result, ensure, error, limits};

/// A field of the latest record.
#[derive(Clone, Copy)]
pub enum Field {
    Number(f64),
    Text { start: usize, end: usize, quoted: bool },
}

/// The delimiter that stands for any run of spaces and tabs.
pub const SPACES: u8 = b' ';

pub struct Records<'a> {
    text: &'a str,
    position: usize,
    delimiter: u8,
    /// Whether plain numbers are converted as they are met, which saves a second look at each. Those that
    /// may be codes or identifiers stay text.
    pub converts_numbers: bool,
    pub fields: Vec<Field>,
    /// The line on which the latest record starts.
    pub line: usize,
    next_line: usize,
}

fn is_line_end(byte: u8) -> bool {
    byte == b'\n' || byte == b'\r'
}

fn count_lines(bytes: &[u8]) -> usize {
    let ends = |&i: &usize| bytes[i] == b'\n' || bytes.get(i + 1) != Some(&b'\n');
    memchr::memchr2_iter(b'\n', b'\r', bytes).filter(ends).count()
}

impl<'a> Records<'a> {
    pub fn new(text: &'a str, delimiter: u8) -> Self {
        Records {
            text,
            position: 0,
            delimiter,
            converts_numbers: false,
            fields: Vec::new(),
            line: 0,
            next_line: 1,
        }
    }

    /// Moves to the next record. False at the end.
    pub fn advance(&mut self) -> Result<bool> {
        self.line = self.next_line;
        let has_more = self.position < self.text.len();
        if has_more {
            self.split().map_err(|error| error.on_line(self.line))?;
        }
        Ok(has_more)
    }

    fn split(&mut self) -> Result<()> {
        let (bytes, delimiter) = (self.text.as_bytes(), self.delimiter);
        // The end of the text is the end of a line.
        let byte_at = |place: usize| bytes.get(place).copied().unwrap_or(b'\n');
        let is_padding = |byte: u8| byte == b' ' || (byte == b'\t' && delimiter != b'\t');
        let ends_field = |byte: u8| {
            byte == delimiter || is_line_end(byte) || (delimiter == SPACES && byte == b'\t')
        };
        let skip_padding =
            |from: usize| from + bytes[from..].iter().take_while(|&&byte| is_padding(byte)).count();
        let mut at = self.position;
        let mut lines = 1;
        self.fields.clear();
        loop {
            let start = skip_padding(at);
            let number = if self.converts_numbers { leading_number(&bytes[start..]) } else { None };
            at = start;
            if let Some((value, length)) = number
                && value.abs() < limits::COUNT
                && !matches!(bytes[start..], [b'0', b'0'..=b'9', ..])
                && ends_field(byte_at(start + length))
            {
                self.fields.push(Field::Number(value));
                at += length;
            } else if byte_at(start) == b'"' {
                let end = closing_quote(bytes, start + 1)
                    .ok_or_else(|| error!(Data, "a quote opens here and is never closed"))?;
                at = if delimiter == SPACES { end + 1 } else { skip_padding(end + 1) };
                ensure!(
                    ends_field(byte_at(at)),
                    Data,
                    "field {} goes on after its closing quote; write a quote inside quotes twice",
                    self.fields.len() + 1
                );
                lines += count_lines(&bytes[start..end]);
                self.fields.push(Field::Text { start: start + 1, end, quoted: true });
            } else if !(delimiter == SPACES && is_line_end(byte_at(start))) {
                let length = match delimiter {
                    SPACES => bytes[start..].iter().position(|&byte| ends_field(byte)),
                    _ => memchr3(delimiter, b'\n', b'\r', &bytes[start..]),
                };
                at = length.map_or(bytes.len(), |length| start + length);
                self.fields.push(Field::Text { start, end: at, quoted: false });
            }
            if is_line_end(byte_at(at)) {
                break;
            }
            at += 1;
            ensure!(
                self.fields.len() < limits::TABLE_COLUMNS,
                Limit,
                "there are more than {} columns, the limit; remove those that the model does not use",
                limits::TABLE_COLUMNS
            );
        }
        self.position = at + if bytes[at..].starts_with(b"\r\n") { 2 } else { 1 };
        self.next_line = self.line + lines;
        Ok(())
    }

    /// A field as trimmed text.
    pub fn text(&self, field: Field) -> Result<Cow<'a, str>> {
        let (text, quoted) = match field {
            Field::Number(value) => return Ok(value.to_string().into()),
            Field::Text { start, end, quoted } => (&self.text[start..end], quoted),
        };
        if text.len() > limits::FIELD_BYTES {
            return Err(error!(
                Limit,
                "a field is longer than the limit of {} bytes; shorten it, or close its quote",
                limits::FIELD_BYTES
            )
            .on_line(self.line));
        }
        let text = text.trim();
        Ok(if quoted && text.contains('"') {
            text.replace("\"\"", "\"").into()
        } else {
            text.into()
        })
    }

    pub fn texts(&self) -> Result<Vec<String>> {
        self.fields.iter().map(|&field| Ok(self.text(field)?.into_owned())).collect()
    }

    pub fn is_blank(&self, field: Field) -> bool {
        matches!(field, Field::Text { start, end, .. } if self.text[start..end].trim_ascii().is_empty())
    }
}

fn closing_quote(bytes: &[u8], mut from: usize) -> Option<usize> {
    loop {
        let quote = from + memchr(b'"', &bytes[from..])?;
        if bytes.get(quote + 1) != Some(&b'"') {
            return Some(quote);
        }
        from = quote + 2;
    }
}
