//! Splitting a stream of bytes into records and fields.

use std::borrow::Cow;
use std::io::Read;

use memchr::{memchr, memchr3};

use super::short_decimal::leading_number;
use crate::base::{Result, ensure, error, limits};

/// Bytes read at a time. They stay in cache while they are split.
const CHUNK: usize = 1 << 18;

/// A field of the latest record.
#[derive(Clone, Copy)]
pub enum Field {
    Number(f64),
    Text { start: usize, end: usize, quoted: bool },
}

/// The delimiter that stands for any run of spaces and tabs.
pub const SPACES: u8 = b' ';

pub struct Records<R> {
    source: R,
    buffer: Vec<u8>,
    position: usize,
    exhausted: bool,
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

impl<R: Read> Records<R> {
    pub fn new(source: R, delimiter: u8) -> Self {
        let buffer = Vec::new();
        let fields = Vec::new();
        Records {
            source,
            buffer,
            position: 0,
            exhausted: false,
            delimiter,
            converts_numbers: false,
            fields,
            line: 0,
            next_line: 1,
        }
    }

    /// Moves to the next record. False at the end.
    pub fn advance(&mut self) -> Result<bool> {
        self.line = self.next_line;
        loop {
            if self.position == self.buffer.len() && self.exhausted {
                return Ok(false);
            }
            if self.split().map_err(|error| error.on_line(self.line))?.is_some() {
                return Ok(true);
            }
            self.refill().map_err(|error| error.on_line(self.line))?;
        }
    }

    fn refill(&mut self) -> Result<()> {
        ensure!(!self.exhausted, Data, "a quote opens here and is never closed");
        self.buffer.drain(..self.position);
        self.position = 0;
        let held = self.buffer.len();
        let most = limits::RECORD_BYTES;
        ensure!(
            held <= most,
            Limit,
            "the record is longer than the limit of {most} bytes; is a quote left open?"
        );
        let read = (&mut self.source).take(CHUNK.max(held) as u64).read_to_end(&mut self.buffer);
        self.exhausted = read.map_err(|cause| error!(Io, "cannot read the data: {cause}"))? == 0;
        if self.exhausted && self.buffer.last().is_some_and(|&byte| byte != b'\n') {
            self.buffer.push(b'\n');
        }
        // An empty buffer holds no record, and must not be taken for an open quote.
        if self.exhausted && self.buffer.is_empty() {
            self.buffer.push(b'\n');
        }
        Ok(())
    }

    /// Splits one record. `None` if the buffer ends inside it.
    fn split(&mut self) -> Result<Option<()>> {
        let bytes = &self.buffer[..];
        let delimiter = self.delimiter;
        let is_padding = |byte: u8| byte == b' ' || (byte == b'\t' && delimiter != b'\t');
        let ends_field = |byte: u8| {
            byte == delimiter || is_line_end(byte) || (delimiter == SPACES && byte == b'\t')
        };
        let skip_padding = |from: usize| {
            bytes[from..].iter().position(|&byte| !is_padding(byte)).map(|i| from + i)
        };
        let mut at = self.position;
        let mut lines = 1;
        self.fields.clear();
        loop {
            let Some(start) = skip_padding(at) else { return Ok(None) };
            let number = if self.converts_numbers { leading_number(&bytes[start..]) } else { None };
            at = start;
            if let Some((value, length)) = number
                && value.abs() < limits::COUNT
                && !matches!(bytes[start..], [b'0', b'0'..=b'9', ..])
                && bytes.get(start + length).is_some_and(|&byte| ends_field(byte))
            {
                self.fields.push(Field::Number(value));
                at += length;
            } else if bytes[start] == b'"' {
                let Some(end) = closing_quote(bytes, start + 1) else { return Ok(None) };
                let Some(next) = skip_padding(end + 1) else { return Ok(None) };
                at = if delimiter == SPACES { end + 1 } else { next };
                ensure!(
                    ends_field(bytes[at]),
                    Data,
                    "field {} goes on after its closing quote; write a quote inside quotes twice",
                    self.fields.len() + 1
                );
                lines += count_lines(&bytes[start..end]);
                self.fields.push(Field::Text { start: start + 1, end, quoted: true });
            } else if !(delimiter == SPACES && is_line_end(bytes[start])) {
                let length = match delimiter {
                    SPACES => bytes[start..].iter().position(|&byte| ends_field(byte)),
                    _ => memchr3(delimiter, b'\n', b'\r', &bytes[start..]),
                };
                let Some(length) = length else { return Ok(None) };
                at += length;
                self.fields.push(Field::Text { start, end: at, quoted: false });
            }
            at += 1;
            if is_line_end(bytes[at - 1]) {
                break;
            }
            ensure!(
                self.fields.len() < limits::TABLE_COLUMNS,
                Limit,
                "there are more than {} columns, the limit; remove those that the model does not use",
                limits::TABLE_COLUMNS
            );
        }
        if bytes[at - 1] == b'\r' {
            let Some(&next) = bytes.get(at) else { return Ok(None) };
            at += usize::from(next == b'\n');
        }
        self.position = at;
        self.next_line = self.line + lines;
        Ok(Some(()))
    }

    /// A field as trimmed text: UTF-8 where it is valid, and otherwise Windows-1252.
    pub fn text(&self, field: Field) -> Result<Cow<'_, str>> {
        let (bytes, quoted) = match field {
            Field::Number(value) => return Ok(value.to_string().into()),
            Field::Text { start, end, quoted } => (&self.buffer[start..end], quoted),
        };
        if bytes.len() > limits::FIELD_BYTES {
            return Err(error!(
                Limit,
                "a field is longer than the limit of {} bytes; shorten it, or close its quote",
                limits::FIELD_BYTES
            )
            .on_line(self.line));
        }
        let text: Cow<str> = match std::str::from_utf8(bytes) {
            Ok(text) => text.trim().into(),
            Err(_) => encoding_rs::WINDOWS_1252
                .decode_without_bom_handling(bytes)
                .0
                .trim()
                .to_owned()
                .into(),
        };
        Ok(if quoted && text.contains('"') { text.replace("\"\"", "\"").into() } else { text })
    }

    pub fn texts(&self) -> Result<Vec<String>> {
        self.fields.iter().map(|&field| Ok(self.text(field)?.into_owned())).collect()
    }

    pub fn is_blank(&self, field: Field) -> bool {
        matches!(field, Field::Text { start, end, .. } if self.buffer[start..end].trim_ascii().is_empty())
    }
}

fn closing_quote(bytes: &[u8], mut from: usize) -> Option<usize> {
    loop {
        let quote = from + memchr(b'"', &bytes[from..])?;
        if *bytes.get(quote + 1)? != b'"' {
            return Some(quote);
        }
        from = quote + 2;
    }
}
