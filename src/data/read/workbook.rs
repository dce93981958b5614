//! A sheet of an .xlsx workbook as tab-separated text, so that one reader serves every format.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt::Display;
use std::io::{self, Cursor, Read};

use calamine::{DataRef, Reader, SheetVisible, Xlsx};

use super::Decimal;
use crate::base::limits::{TABLE_COLUMNS, WORKBOOK_BYTES};
use crate::base::text::{list, quoted, quoted_list, suggestion};
use crate::base::{Advice, Error, Result, Warning, ensure, error};
use crate::data::number::{self, Style};
use crate::data::table::UNCALCULATED;

/// The rows that the format allows.
const SHEET_ROWS: usize = 1 << 20;
/// The bytes that a cell counts for beside its text, which bounds the memory of very many.
const CELL_OVERHEAD: u64 = 16;
/// The most empty cells in a run of empty rows that are written out.
const SHORT_GAP: usize = 10_000;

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
    let is_visible = |name: &String| {
        workbook
            .sheets_metadata()
            .iter()
            .any(|sheet| sheet.name == *name && sheet.visible == SheetVisible::Visible)
    };
    if names.iter().any(is_visible) {
        names.retain(is_visible);
    }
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
        .filter(|_| !number::is_spelled(text.trim()))
        .and_then(|decimal| number::parse(text.trim(), Style::Known(decimal)))
    {
        Some(value) => format!("{value:?}"),
        None => format!("\"{}\"", text.replace('"', "\"\"").replace(['\r', '\n', '\0'], " ")),
    };
    match value {
        DataRef::Empty | DataRef::Error(_) => String::new(),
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
        // A duration, or a time with no date, is a number of days.
        DataRef::DateTime(time) if time.is_duration() || time.as_f64() < 1.0 => {
            format!("{:?}", time.as_f64())
        }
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

/// The fields of a sheet, by row and column.
type Fields = BTreeMap<usize, BTreeMap<usize, String>>;

/// Whether the program that wrote a workbook has asked for its formulas to be calculated on opening.
fn awaits_calculation(bytes: &[u8]) -> Result<bool> {
    let mut archive = zip::ZipArchive::new(Cursor::new(bytes)).map_err(damaged)?;
    if !archive.file_names().any(|name| name.is_ok_and(|name| name.contains("workbook"))) {
        return Err(super::packed("zip"));
    }
    let text =
        archive.by_name("xl/workbook.xml").ok().and_then(|part| io::read_to_string(part).ok());
    let asks = |text: String| {
        ["1", "true"].iter().any(|yes| text.contains(&format!("fullCalcOnLoad=\"{yes}\"")))
    };
    Ok(text.is_some_and(asks))
}

/// Whether the formula in a cell of this column sums up the column.
fn is_total(formula: &str, column: usize) -> bool {
    let Some((function, range)) = formula.trim_end_matches(')').split_once('(') else {
        return false;
    };
    let column_of = |cell: &str| {
        let letters = cell.bytes().filter(u8::is_ascii_uppercase).take(4);
        letters.fold(0, |number, letter| 26 * number + usize::from(letter - b'A') + 1)
    };
    let is_own = |(top, bottom): (&str, &str)| [top, bottom].map(column_of) == [column + 1; 2];
    let is_of_table = range.ends_with(']') && !range.contains(['@', '#', ':']);
    function == "SUBTOTAL"
        || (matches!(function, "SUM" | "AVERAGE")
            && (is_of_table || range.split_once(':').is_some_and(is_own)))
}

/// The fields, and the rows that hold totals of others.
fn fields_of(
    workbook: &mut Workbook,
    sheet: &str,
    decimal: Option<Decimal>,
    awaits_calculation: bool,
) -> Result<(Fields, BTreeSet<usize>)> {
    let mut cells = workbook.worksheet_cells_reader(sheet).map_err(damaged)?;
    let mut fields = Fields::new();
    let mut totals = BTreeSet::new();
    let mut formulas = Vec::new();
    let mut size = 0;
    while let Some(cell) = cells.next_cell_with_formula().map_err(damaged)? {
        let row = cell.pos.0 as usize;
        let column = cell.pos.1 as usize;
        let is_uncalculated = cell.formula.is_some() && cell.value == DataRef::Empty;
        let field =
            if is_uncalculated { UNCALCULATED.to_owned() } else { field(&cell.value, decimal) };
        if field.is_empty() {
            continue;
        }
        if let Some(formula) = &cell.formula {
            formulas.push((row, column));
            totals.extend(is_total(formula, column).then_some(row));
        }
        size += field.len() as u64 + CELL_OVERHEAD;
        check_size(size)?;
        let is_in_place = row < SHEET_ROWS
            && column < TABLE_COLUMNS
            && fields.entry(row).or_default().insert(column, field).is_none();
        if !is_in_place {
            return Err(damaged("a cell is out of place"));
        }
    }
    // A writer that cannot calculate stores a zero for every formula.
    if awaits_calculation && formulas.iter().all(|(row, column)| fields[row][column] == "0") {
        for (row, column) in formulas {
            fields.entry(row).or_default().insert(column, UNCALCULATED.to_owned());
        }
    }
    // In most rows, such a formula is a running total or a row's number.
    if 2 * totals.len() >= fields.len() {
        totals.clear();
    }
    Ok((fields, totals))
}

/// Gives a label that is merged over several rows to each of them that has data.
fn fill_merged(workbook: &mut Workbook, sheet: &str, fields: &mut Fields) -> Result<()> {
    let mut size = 0;
    for merged in workbook.merge_cells_by_sheet_name(sheet).map_err(damaged)? {
        let first = merged.start.0 as usize;
        let column = merged.start.1 as usize;
        let Some(label) = fields.get(&first).and_then(|row| row.get(&column)).cloned() else {
            continue;
        };
        for (_, row) in fields.range_mut(first..=first.max(merged.end.0 as usize)) {
            size += label.len() as u64 + CELL_OVERHEAD;
            check_size(size)?;
            row.entry(column).or_insert_with(|| label.clone());
        }
    }
    Ok(())
}

/// Each row of the sheet is on the line of the same number.
pub fn sheet_as_text(
    bytes: &[u8],
    sheet: Option<&str>,
    decimal: Option<Decimal>,
) -> Result<(String, Option<Warning>)> {
    check_size(bytes.len() as u64)?;
    check_unpacked_size(bytes)?;
    let awaits_calculation = awaits_calculation(bytes)?;
    let mut workbook = Xlsx::new(Cursor::new(bytes)).map_err(damaged)?;
    let sheet = choose_sheet(&mut workbook, sheet)?;
    let (mut fields, totals) = fields_of(&mut workbook, &sheet, decimal, awaits_calculation)?;
    fields.retain(|row, _| !totals.contains(row));
    let lines = list(totals.iter().map(|row| row + 1));
    let message = match totals.len() {
        1 => format!("line {lines} holds the table's totals, and is left out"),
        _ => format!("lines {lines} hold totals of other lines, and are left out"),
    };
    let warning = (!totals.is_empty()).then(|| Warning::new("footer", message));
    fill_merged(&mut workbook, &sheet, &mut fields)?;

    let width =
        fields.values().filter_map(|row| row.keys().next_back()).max().map_or(0, |last| last + 1);
    check_size((width * fields.len()) as u64)?;
    let mut text = String::new();
    let mut line = 0;
    for (row, cells) in fields {
        // A short gap keeps its separators, so that predictions line up. A stray cell makes a vast one.
        let separators = if (row - line) * width <= SHORT_GAP { width - 1 } else { 0 };
        text.push_str(&("\t".repeat(separators) + "\n").repeat(row - line));
        let padded: Vec<&str> =
            (0..width).map(|column| cells.get(&column).map_or("", String::as_str)).collect();
        text.push_str(&(padded.join("\t") + "\n"));
        check_size(text.len() as u64)?;
        line = row + 1;
    }
    Ok((text, warning))
}
