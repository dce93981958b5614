//! A sheet of an .xlsx workbook as tab-separated text, so that one reader serves every format.

use std::fmt::Display;
use std::io::{self, Cursor, Read};

use calamine::{DataRef, Reader, Xlsx};

use super::Decimal;
use crate::Advice;
use crate::base::error::{Error, Result, ensure, error};
use crate::base::limits::{TABLE_COLUMNS, WORKBOOK_BYTES};
use crate::base::text::{quoted, quoted_list, suggestion};
use crate::data::number::{self, Style};

/// The rows that the format allows.
const SHEET_ROWS: usize = 1 << 20;

type Workbook<'a> = Xlsx<Cursor<&'a [u8]>>;

fn damaged(cause: impl Display) -> Error {
    error!(Data, "cannot read the workbook: {cause}; save it again as .xlsx or CSV")
}

fn check_size(bytes: u64) -> Result<()> {
    ensure!(
        bytes <= WORKBOOK_BYTES,
        Limit,
        "the workbook unpacks to more than the limit of {WORKBOOK_BYTES} bytes; save the sheet as CSV"
    );
    Ok(())
}

/// Unpacks without keeping anything, because the stated sizes may be false.
fn check_unpacked_size(bytes: &[u8]) -> Result<()> {
    let mut archive = zip::ZipArchive::new(Cursor::new(bytes)).map_err(damaged)?;
    let mut total = 0u64;
    for index in 0..archive.len() {
        let part = archive.by_index(index).map_err(damaged)?;
        check_size(total.saturating_add(part.size()))?;
        total += io::copy(&mut part.take(WORKBOOK_BYTES + 1 - total), &mut io::sink())
            .map_err(damaged)?;
    }
    check_size(total)
}

fn has_cells(workbook: &mut Workbook, sheet: &str) -> bool {
    let Ok(mut cells) = workbook.worksheet_cells_reader(sheet) else { return false };
    std::iter::from_fn(|| cells.next_cell().ok().flatten())
        .any(|cell| *cell.get_value() != DataRef::Empty)
}

fn choose_sheet(workbook: &mut Workbook, wanted: Option<&str>) -> Result<String> {
    let mut names = workbook.sheet_names();
    if let Some(wanted) = wanted {
        let numbered =
            wanted.parse::<usize>().ok().and_then(|number| names.get(number.checked_sub(1)?));
        let found = names.iter().find(|name| *name == wanted).or(numbered).cloned();
        return found.ok_or_else(|| {
            error!(
                Data,
                "the workbook has no sheet {}; {}",
                quoted(wanted),
                suggestion(wanted, names.iter().map(String::as_str))
            )
        });
    }
    names.retain(|name| has_cells(workbook, name));
    ensure!(
        names.len() < 2,
        Data,
        [Advice::option("sheet")],
        "the workbook has the sheets {}; choose one with",
        quoted_list(&names)
    );
    names.pop().ok_or_else(|| error!(Data, "the workbook is empty"))
}

fn field(value: &DataRef, decimal: Option<Decimal>) -> String {
    let text = |text: &str| match decimal
        .and_then(|decimal| number::parse(text.trim(), Style::Known(decimal)))
    {
        Some(value) => format!("{value:?}"),
        None => format!("\"{}\"", text.replace('"', "\"\"").replace(['\r', '\n', '\0'], " ")),
    };
    match value {
        DataRef::Empty => String::new(),
        DataRef::Int(value) => value.to_string(),
        DataRef::Float(value)
            if value.fract() == 0.0 && value.abs() < crate::base::limits::COUNT =>
        {
            value.to_string()
        }
        DataRef::Float(value) => format!("{value:?}"),
        DataRef::Bool(value) => value.to_string(),
        DataRef::SharedString(value) => text(value),
        DataRef::String(value) | DataRef::DateTimeIso(value) | DataRef::DurationIso(value) => {
            text(value)
        }
        DataRef::Error(error) => error.to_string(),
        DataRef::DateTime(date) => {
            let (year, month, day, hour, minute, second, _) = date.to_ymd_hms_milli();
            let time = if (hour, minute, second) == (0, 0, 0) {
                String::new()
            } else {
                format!(" {hour:02}:{minute:02}:{second:02}")
            };
            format!("{year}-{month:02}-{day:02}{time}")
        }
    }
}

/// Each row of the sheet is on the line of the same number.
pub fn sheet_as_text(
    source: impl Read,
    sheet: Option<&str>,
    decimal: Option<Decimal>,
) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    source.take(WORKBOOK_BYTES + 1).read_to_end(&mut bytes).map_err(super::unreadable)?;
    check_size(bytes.len() as u64)?;
    check_unpacked_size(&bytes)?;
    let mut workbook = Xlsx::new(Cursor::new(&bytes[..])).map_err(damaged)?;
    let sheet = choose_sheet(&mut workbook, sheet)?;
    let mut cells = workbook.worksheet_cells_reader(&sheet).map_err(damaged)?;
    // Each row's text, and the fields in it.
    let mut rows: Vec<(String, usize)> = Vec::new();
    let mut size = 0;
    while let Some(cell) = cells.next_cell().map_err(damaged)? {
        let row = cell.get_position().0 as usize;
        let column = cell.get_position().1 as usize;
        let field = field(cell.get_value(), decimal);
        if field.is_empty() {
            continue;
        }
        if row >= SHEET_ROWS
            || column >= TABLE_COLUMNS
            || rows.get(row).is_some_and(|row| row.1 > column)
        {
            return Err(damaged("a cell is out of place"));
        }
        rows.resize_with(rows.len().max(row + 1), Default::default);
        let (text, fields) = &mut rows[row];
        let tabs = column + 1 - (*fields).max(1);
        size += (field.len() + tabs) as u64;
        check_size(size)?;
        text.extend(std::iter::repeat_n('\t', tabs));
        text.push_str(&field);
        *fields = column + 1;
    }
    let width = rows.iter().map(|row| row.1).max().unwrap_or(0);
    check_size(size + (width * rows.len()) as u64)?;
    let lines =
        rows.into_iter().map(|(text, fields)| text + &"\t".repeat(width - fields.max(1)) + "\n");
    Ok(lines.collect::<String>().into_bytes())
}
