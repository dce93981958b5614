//! Reading tables as people save them.

#[cfg(feature = "arrow")]
mod arrow;

mod decode;
mod gzip;
mod meaning;
#[cfg(feature = "parquet")]
mod parquet;
mod records;
mod short_decimal;
mod sniff;
mod stored;
#[cfg(test)]
mod tests;
mod wanted;
#[cfg(feature = "xlsx")]
mod workbook;

use std::collections::{BTreeMap, BTreeSet};
use std::fs::File;
use std::io::Read;
use std::path::Path;

use serde_json::json;

use super::number::{self, Decimal, Style};
use super::table::{Column, Table};
use crate::base::text::quoted;
use crate::base::{Advice, Error, Result, Settings, Warning, ensure, error, limits};
use records::{Field, Records};
use sniff::{Header, Opening};

pub(crate) use meaning::TextSummary;
pub use stored::StoredTable;
#[cfg(any(feature = "arrow", feature = "plots"))]
pub use stored::{Coded, Stored};
pub(crate) use wanted::Wanted;

/// Bytes from which the layout and the style of numbers are worked out.
const OPENING_BYTES: usize = 1 << 18;
const ZIP_SIGNATURE: &[u8] = b"PK\x03\x04";
/// The marks of packed files that are not read, which lie within the first dozen bytes.
const PACKINGS: [(&[u8], &str); 4] = [
    (b"\xfd7zXZ\0", "xz"),
    (b"1AY&SY", "bzip2"),
    (b"\x28\xb5\x2f\xfd", "zstd"),
    (b"7z\xbc\xaf", "7z"),
];
/// Settles what a file leaves open. By default everything is worked out from the file.
///
/// ```
/// use robglm::{Decimal, Reader};
///
/// let table = Reader::new().decimal(Decimal::Comma).read_from("x;y\n1,250;2\n".as_bytes())?;
/// assert_eq!(table.numbers("x")?, [1.25]);
/// # Ok::<(), robglm::Error>(())
/// ```
#[derive(Debug, Clone, Default)]
pub struct Reader {
    delimiter: Option<char>,
    decimal: Option<Decimal>,
    sheet: Option<String>,
    header_line: Option<usize>,
    keeps_empty_rows: bool,
    lacks_header: bool,
    /// `None` for the usual words.
    missing: Option<Vec<String>>,
    pub(crate) wanted: Wanted,
    /// The labels that a model knows in some columns. Text that is one of them is nothing else.
    pub(crate) labels: BTreeMap<String, BTreeSet<String>>,
    /// The columns in which every number keeps its text, since they have words too.
    mixed: BTreeSet<String>,
}

impl Table {
    /// Reads delimited text or, with their features, a workbook or a Parquet file. [`Reader`] has options.
    pub fn read(path: impl AsRef<Path>) -> Result<Table> {
        Reader::new().read(path)
    }
}

fn unreadable(cause: std::io::Error) -> Error {
    error!(Io, "cannot read the data: {cause}")
}

fn packed(packing: &str) -> Error {
    error!(Data, "the data is packed with {packing}; unpack it first, or pack it with gzip")
}

/// Text may start with the same letters, but has no zero byte.
fn is_parquet(opening: &[u8]) -> bool {
    opening.starts_with(b"PAR1") && opening.contains(&0)
}

impl Reader {
    /// A reader that works everything out.
    pub fn new() -> Self {
        Reader::default()
    }

    /// The character between fields. A space stands for any run of spaces and tabs.
    pub fn delimiter(self, delimiter: char) -> Self {
        Reader { delimiter: Some(delimiter), ..self }
    }

    /// The decimal mark. The other mark then separates thousands.
    pub fn decimal(self, decimal: Decimal) -> Self {
        Reader { decimal: Some(decimal), ..self }
    }

    /// The sheet of a workbook, by name or by its number from 1.
    pub fn sheet(self, sheet: impl Into<String>) -> Self {
        Reader { sheet: Some(sheet.into()), ..self }
    }

    /// The line, from 1, that names the columns. Those above it are skipped.
    pub fn header_line(self, line: usize) -> Self {
        Reader { header_line: Some(line), ..self }
    }

    /// Whether a line names the columns, as one does by default. Without one they are `V1`, `V2`, …
    pub fn header(self, has_header: bool) -> Self {
        Reader { lacks_header: !has_header, ..self }
    }

    /// Adds a word or a number that means a missing value. The first call replaces the usual words,
    /// such as `NA`. An empty field is always missing.
    pub fn na(mut self, text: impl Into<String>) -> Self {
        self.missing.get_or_insert_default().push(text.into());
        self
    }

    /// Reads a row of empty fields between other rows as missing values, instead of skipping it.
    /// Predictions then line up with the file.
    pub fn keep_empty_rows(self, keep: bool) -> Self {
        Reader { keeps_empty_rows: keep, ..self }
    }

    /// Reads a file, or a folder of Parquet files.
    pub fn read(&self, path: impl AsRef<Path>) -> Result<Table> {
        let path = path.as_ref();
        if path.is_dir() {
            #[cfg(feature = "parquet")]
            return self.read_parquet_folder(path);
            #[cfg(not(feature = "parquet"))]
            return Err(Error::io(
                "read",
                path,
                "it is a folder; one of Parquet files needs a build with the feature `parquet`",
            ));
        }
        let mut file = File::open(path).map_err(|cause| Error::io("open", path, cause))?;
        let mut opening = Vec::new();
        (&mut file).take(OPENING_BYTES as u64).read_to_end(&mut opening).map_err(unreadable)?;
        // Of such a file, only the columns that are wanted need be read.
        #[cfg(feature = "parquet")]
        if is_parquet(&opening) && path.is_file() {
            return self.read_parquet(file);
        }
        self.read_from(opening.as_slice().chain(file))
    }

    /// Reads any source of bytes.
    ///
    /// # Errors
    ///
    /// If the source cannot be read, is not a table, or passes a limit on size. The error has the line.
    pub fn read_from(&self, source: impl Read) -> Result<Table> {
        let bytes = decode::read_whole(source)?;
        let bytes =
            if bytes.starts_with(gzip::SIGNATURE) { gzip::unpacked(&bytes)? } else { bytes };
        Ok(Table { reading: self.settings(), ..self.read_bytes(bytes)? })
    }

    pub(crate) fn settings(&self) -> Settings {
        let decimal =
            self.decimal.map(|mark| if mark == Decimal::Comma { "comma" } else { "point" });
        let options = [
            ("delimiter", json!(self.delimiter)),
            ("decimal", json!(decimal)),
            ("sheet", json!(self.sheet)),
            ("header_line", json!(self.header_line)),
            ("header", json!(self.lacks_header.then_some(false))),
            ("na", json!(self.missing)),
        ];
        let mut settings = Settings::default();
        for (name, value) in options.into_iter().filter(|option| !option.1.is_null()) {
            settings.set(name, value);
        }
        settings
    }

    fn read_bytes(&self, bytes: Vec<u8>) -> Result<Table> {
        let opening = &bytes[..bytes.len().min(OPENING_BYTES)];
        if opening.starts_with(ZIP_SIGNATURE) {
            return self.read_workbook(&bytes);
        }
        if is_parquet(opening) {
            #[cfg(feature = "parquet")]
            return self.read_parquet(bytes::Bytes::from(bytes));
            #[cfg(not(feature = "parquet"))]
            return Err(error!(
                Data,
                "this is a Parquet file; build robglm with the feature `parquet`, or save it as CSV"
            ));
        }
        let has_mark =
            |mark: &[u8]| memchr::memmem::find(&opening[..opening.len().min(12)], mark).is_some();
        if let Some((_, packing)) = PACKINGS.iter().find(|found| has_mark(found.0)) {
            return Err(packed(packing));
        }
        ensure!(
            self.sheet.is_none(),
            Data,
            "a sheet was named, but the data is not an .xlsx workbook"
        );
        self.read_text(&decode::text_of(&bytes)?, None)
    }

    #[cfg(feature = "xlsx")]
    fn read_workbook(&self, bytes: &[u8]) -> Result<Table> {
        let (text, warnings) = workbook::sheet_as_text(bytes, self.sheet.as_deref(), self.decimal)?;
        let mut table = self.clone().delimiter('\t').read_text(&text, Some(Style::PlainPoint))?;
        table.warnings.extend(warnings);
        Ok(table)
    }

    #[cfg(not(feature = "xlsx"))]
    fn read_workbook(&self, _: &[u8]) -> Result<Table> {
        Err(error!(
            Data,
            "this is a workbook or a zip archive; save it as CSV, or build robglm with the feature `xlsx`"
        ))
    }

    /// Among words, `1.1` and `1.10` are two labels. A column that turns out to have both numbers and words is
    /// therefore read again.
    fn read_text(&self, text: &str, style: Option<Style>) -> Result<Table> {
        let table = self.read_delimited(text, style)?;
        let is_mixed = |column: &&Column| {
            !column.words.is_empty() && column.has_numbers() && self.wanted.includes(&column.name)
        };
        let mixed = BTreeSet::from_iter(
            table.columns.iter().filter(is_mixed).map(|column| column.name.clone()),
        );
        if mixed.is_empty() {
            return Ok(table);
        }
        drop(table);
        Reader { mixed, ..self.clone() }.read_delimited(text, style)
    }

    fn read_delimited(&self, text: &str, style: Option<Style>) -> Result<Table> {
        // The layout cannot be seen until a few lines are whole.
        let mut line_ends = memchr::memchr2_iter(b'\n', b'\r', text.as_bytes()).skip(8);
        let first_lines =
            &text[..line_ends.find(|&end| end >= OPENING_BYTES).map_or(text.len(), |end| end + 1)];
        ensure!(
            !first_lines.contains('\0'),
            Data,
            "the data is not text; save it as CSV in UTF-8, or as .xlsx"
        );
        let delimiter = match self.delimiter {
            None => sniff::delimiter(first_lines),
            Some(c)
                if c == '\t' || c == ' ' || (c.is_ascii_punctuation() && !"\".+-".contains(c)) =>
            {
                c as u8
            }
            Some(c) => {
                return Err(error!(
                    Option,
                    "{c:?} cannot separate fields; use a comma, semicolon, tab, pipe or space"
                ));
            }
        };
        let opening = Opening::new(first_lines, delimiter, usize::MAX);
        let header = if self.lacks_header {
            Header::made_up(&opening)
        } else {
            Header::find(&opening, delimiter, self.header_line)
        };
        let mut records = Records::new(text, delimiter);
        let header = match header {
            Ok(header) => header,
            Err(error) => {
                // A fault that cut the opening short is the better explanation.
                while opening.records.is_empty() && records.advance()? {
                    records.texts()?;
                }
                return Err(error);
            }
        };
        let (style, doubtful) = match style.or(self.decimal.map(Style::Known)) {
            Some(style) => (style, None),
            None => number::sniff_style(
                &opening.records[header.index + usize::from(!self.lacks_header)..],
                delimiter,
            ),
        };
        let units = header.units_line(&opening).filter(|_| !self.lacks_header);
        while !self.lacks_header
            && records.line < units.unwrap_or(opening.lines[header.index])
            && records.advance()?
        {}
        records.converts_numbers =
            matches!(style, Style::PlainPoint | Style::Known(Decimal::Point))
                && !self.needs_text_of_numbers();
        let mut table = self.read_rows(records, &header, style)?;
        table.header_line = (!self.lacks_header).then_some(opening.lines[header.index]);
        table.warnings.extend(units.map(|line| {
            Warning::new(
                "units_line",
                format!(
                    "line {line} is short and has no number, so it is taken for units and left out"
                ),
            )
        }));
        if self.header_line.is_none() {
            table.warnings.extend(header.doubt(&opening));
        }
        if let Some(name) = doubtful.and_then(|column| header.names.get(column)) {
            let message = format!(
                "the mark in column {} is read as separating thousands, only because other columns have the other decimal mark; settle it with",
                quoted(name)
            );
            table
                .warnings
                .push(Warning::new("thousands", message).advising([Advice::option("decimal")]));
        }
        Ok(table)
    }

    fn read_rows(&self, mut records: Records, header: &Header, style: Style) -> Result<Table> {
        let width = header.names.len();
        let skipped = usize::from(header.has_row_names);
        let named =
            header.names.iter().rposition(|name| !name.is_empty()).map_or(0, |last| last + 1);
        let mut table = Table {
            columns: header.names[skipped..].iter().map(Column::new).collect(),
            ..Table::default()
        };
        if header.lacks_a_name {
            table.warnings.push(Warning::new("row_names", "every line has one field more than the header, so its first is taken as a row name, as in R"));
        }
        let most_rows = limits::ROWS.min(limits::CELLS / width);
        let mut rows = 0;
        let mut empty_lines = Vec::new();
        while records.advance()? {
            let fields = &records.fields;
            let line = records.line;
            // With separators in it, even a last empty line is a row.
            let is_row = self.keeps_empty_rows && fields.len() >= named.max(2);
            if !is_row && fields.iter().all(|&field| records.is_blank(field)) {
                if self.keeps_empty_rows
                    && fields.len() >= named
                    && rows + empty_lines.len() < most_rows
                {
                    empty_lines.push(line);
                }
                continue;
            }
            if fields.len() < named
                || !fields.iter().skip(width).all(|&field| records.is_blank(field))
            {
                let found = crate::base::text::counted(fields.len(), "field");
                let error = error!(
                    Data,
                    [Advice::option("header_line"), Advice::option("delimiter")],
                    "the line has {found}, and the header has {width}; mend it, or give"
                );
                return Err(error.on_line(line));
            }
            for line in empty_lines.drain(..) {
                for column in table.columns.iter_mut() {
                    column.values.push(f64::NAN);
                }
                table.lines.record(rows, line);
                rows += 1;
            }
            ensure!(
                rows < most_rows,
                Limit,
                "the table has more than {most_rows} rows, the limit for {width} columns; use a sample of them"
            );
            table.lines.record(rows, line);
            rows += 1;
            for (j, column) in table.columns.iter_mut().enumerate() {
                match fields.get(j + skipped) {
                    Some(&Field::Number(value)) => column.values.push(value),
                    Some(&field) => self.push_text(column, &records.text(field)?, style),
                    None => column.values.push(f64::NAN),
                }
            }
        }
        table.columns.retain(|column| !(column.name.is_empty() && column.is_empty()));
        for column in &mut table.columns {
            self.settle(column, &TextSummary::of(column, style), style);
        }
        Ok(table)
    }
}
