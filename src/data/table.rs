//! Named columns of numbers and text.

use std::borrow::Cow;
use std::collections::{HashMap, HashSet};
use std::sync::OnceLock;

use num_traits::AsPrimitive;
use serde::{Deserialize, Serialize};

use super::names::backticked;
use super::number::{is_missing, is_number_in_some_style};
use crate::base::text::{quoted, suggestion};
use crate::base::{Advice, Error, Result, Settings, Warning, ensure, error, limits};

/// A text cell is a quiet NaN with these bits set and its word's index in the low half, so that a
/// column takes eight bytes a row whatever it holds.
const WORD_TAG: u64 = 0x7ffc_0000_0000_0000;
/// A column with more different numbers than this is not advised to be a factor.
const FEW_CATEGORIES: usize = 12;
/// The word in a workbook's cell whose formula has no value.
pub const UNCALCULATED: &str = "#UNCALCULATED";

/// What one cell holds.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Cell<'a> {
    Missing,
    Number(f64),
    /// A number that is known by its text where it is a label.
    Spelled(f64, &'a str),
    Word(&'a str),
}

impl<'a> Cell<'a> {
    /// The cell as the name of a level.
    pub fn label(self) -> Cow<'a, str> {
        match self {
            Cell::Missing => "NA".into(),
            Cell::Number(value) => to_15_digits(value).to_string().into(),
            Cell::Word(text) | Cell::Spelled(_, text) => text.into(),
        }
    }

    pub fn number(self) -> Option<f64> {
        match self {
            Cell::Number(value) | Cell::Spelled(value, _) => Some(value),
            _ => None,
        }
    }

    /// Equal for cells that have the same label.
    pub fn identity(self) -> (u64, &'a str) {
        match self {
            Cell::Missing => (f64::NAN.to_bits(), ""),
            Cell::Number(value) => (to_15_digits(value).to_bits(), ""),
            Cell::Spelled(value, text) => (value.to_bits(), text),
            Cell::Word(word) => (f64::NAN.to_bits(), word),
        }
    }
}

/// Rounds as R does before it compares levels, so that 0.1 + 0.2 is 0.3.
pub fn to_15_digits(value: f64) -> f64 {
    if value.fract() == 0.0 {
        value + 0.0
    } else {
        format!("{value:.14e}").parse().unwrap_or(value)
    }
}

/// Whether all are numbers within the limit of size. Without an early exit, many are checked at a time.
pub fn are_sound(values: &[f64]) -> bool {
    values.iter().fold(true, |all, value| all & (value.abs() <= limits::MAGNITUDE))
}

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct Column {
    /// Empty if the header gives none.
    pub name: String,
    /// NaN where a cell is missing or text.
    pub values: Vec<f64>,
    pub words: Vec<String>,
    /// The columns after the first, if this is a matrix. A row that lacks any value is NaN in the first.
    pub further: Vec<Vec<f64>>,
    /// Whether the caller has said that these are categories, however much they look like numbers.
    pub is_categorical: bool,
    /// The caller's order of those categories.
    pub level_order: Option<Vec<String>>,
    /// Whether it is the index of a pandas frame, which `.` does not stand for.
    pub is_index: bool,
    /// Whether a word such as `NA` was read as a missing value.
    pub has_missing_words: bool,
    /// If set, every cell is a number within the limit of size, which spares later passes over them.
    is_sound: bool,
    indices: HashMap<String, usize>,
    /// The texts of the numbers that are spelled, one after another.
    spellings: String,
    /// Where each row's text ends among them, up to the last row that has one.
    spelling_ends: Vec<usize>,
}

impl Column {
    pub fn new(name: impl Into<String>) -> Self {
        Column { name: name.into(), ..Column::default() }
    }

    /// It must then grow only by `append`, which keeps track of whether it is sound.
    pub fn of_numbers(name: &str, mut values: Vec<f64>) -> Self {
        let is_sound = are_sound(&values);
        if !is_sound {
            // A caller's NaN may carry any bits, and must not be taken for a word.
            values.iter_mut().filter(|value| value.is_nan()).for_each(|value| *value = f64::NAN);
        }
        Column { values, is_sound, ..Column::new(name) }
    }

    pub fn of_matrix(name: &str, mut columns: Vec<Vec<f64>>) -> Result<Self> {
        let is_rectangle = columns.iter().all(|column| column.len() == columns[0].len());
        ensure!(
            is_rectangle && !columns.is_empty(),
            Data,
            "{} needs some columns, all of one length",
            quoted(name)
        );
        let is_whole = |row: usize| columns.iter().all(|column| !column[row].is_nan());
        let first = columns[0].iter().enumerate();
        let values = first.map(|(row, &x)| if is_whole(row) { x } else { f64::NAN }).collect();
        Ok(Column { values, further: columns.split_off(1), ..Column::new(name) })
    }

    /// Whether it is known to hold nothing but usable numbers.
    pub fn is_sound(&self) -> bool {
        self.is_sound && self.words.is_empty() && !self.is_categorical
    }

    pub fn push_word(&mut self, word: &str) {
        let index = match self.indices.get(word) {
            Some(&index) => index,

            None => {
                self.indices.insert(word.to_owned(), self.words.len());
                self.words.push(word.to_owned());
                self.words.len() - 1
            }
        };
        self.values.push(f64::from_bits(WORD_TAG | index as u64));
    }

    /// Adds a number, and keeps its text for labels.
    pub fn push_spelled(&mut self, value: f64, text: &str) {
        self.spelling_ends.resize(self.values.len(), self.spellings.len());
        self.spellings.push_str(text);
        self.spelling_ends.push(self.spellings.len());
        self.values.push(value);
    }

    fn spelling(&self, row: usize) -> &str {
        let Some(&end) = self.spelling_ends.get(row) else { return "" };
        &self.spellings[row.checked_sub(1).map_or(0, |above| self.spelling_ends[above])..end]
    }

    /// The texts of the numbers that have one.
    pub fn spellings(&self) -> impl Iterator<Item = (usize, &str)> {
        (0..self.spelling_ends.len())
            .map(|row| (row, self.spelling(row)))
            .filter(|found| !found.1.is_empty())
    }

    pub fn forget_spellings(&mut self) {
        (self.spellings, self.spelling_ends) = Default::default();
    }

    pub fn has_numbers(&self) -> bool {
        self.values.iter().any(|value| !value.is_nan())
    }

    /// Turns into numbers, or into missing values, the cells of the words that `value_of` knows.
    pub fn convert_words(&mut self, value_of: impl Fn(&str) -> Option<f64>, keeps_text: bool) {
        let values = Vec::from_iter(self.words.iter().map(|word| value_of(word)));
        if values.iter().all(Option::is_none) {
            return;
        }
        let old = std::mem::take(self);
        *self = Column {
            has_missing_words: old.has_missing_words,
            is_index: old.is_index,
            ..Column::new(&old.name)
        };
        for row in 0..old.values.len() {
            match (old.cell(row), old.word_index(row).and_then(|index| values[index])) {
                (Cell::Word(word), Some(value)) if keeps_text => self.push_spelled(value, word),
                (_, Some(value)) => self.values.push(value),
                (cell, None) => self.push_cell(cell),
            }
        }
    }

    /// Some rows of each of the further columns.
    pub fn further_in(&self, rows: &[u32]) -> impl Iterator<Item = Vec<f64>> {
        self.further.iter().map(|values| rows.iter().map(|&row| values[row as usize]).collect())
    }

    /// A copy of some rows, in any order.
    pub fn picked(&self, rows: &[u32]) -> Column {
        let mut copy = Column::new(&self.name);
        (copy.is_categorical, copy.level_order) = (self.is_categorical, self.level_order.clone());
        copy.is_index = self.is_index;
        copy.further = self.further_in(rows).collect();
        match self.words.is_empty() && self.spellings.is_empty() {
            true => {
                (copy.values, copy.is_sound) =
                    (rows.iter().map(|&row| self.values[row as usize]).collect(), self.is_sound)
            }
            false => rows.iter().for_each(|&row| copy.push_cell(self.cell(row as usize))),
        }
        copy
    }

    pub fn push_cell(&mut self, cell: Cell) {
        match cell {
            Cell::Word(word) => self.push_word(word),
            Cell::Spelled(value, text) => self.push_spelled(value, text),
            Cell::Number(value) => self.values.push(value),
            Cell::Missing => self.values.push(f64::NAN),
        }
    }

    /// Adds the rows of another part of the same column. Declared levels are in the order of their mention.
    pub fn append(&mut self, other: &Column) {
        match other.words.is_empty() && other.spellings.is_empty() {
            true => self.values.extend(&other.values),
            false => (0..other.values.len()).for_each(|row| self.push_cell(other.cell(row))),
        }
        self.is_sound &= are_sound(&other.values);
        self.is_categorical |= other.is_categorical;
        self.is_index |= other.is_index;
        self.has_missing_words |= other.has_missing_words;
        if let Some(levels) = &other.level_order {
            let order = self.level_order.get_or_insert_default();
            let known: HashSet<String> = order.iter().cloned().collect();
            order.extend(levels.iter().filter(|&level| !known.contains(level)).cloned());
        }
    }

    pub fn word_index(&self, row: usize) -> Option<usize> {
        let bits = self.values[row].to_bits();
        (bits >> 32 == WORD_TAG >> 32).then_some(bits as u32 as usize)
    }

    pub fn cell(&self, row: usize) -> Cell<'_> {
        match (self.word_index(row), self.values[row]) {
            (Some(index), _) => Cell::Word(&self.words[index]),
            (None, value) if value.is_nan() => Cell::Missing,
            (None, value) => match self.spelling(row) {
                "" => Cell::Number(value),
                text => Cell::Spelled(value, text),
            },
        }
    }

    pub fn is_missing(&self, row: usize) -> bool {
        self.values[row].is_nan() && self.word_index(row).is_none()
    }

    pub fn has_holes(&self) -> bool {
        !self.is_sound() && (0..self.values.len()).any(|row| self.is_missing(row))
    }

    pub fn is_empty(&self) -> bool {
        (0..self.values.len()).all(|row| self.is_missing(row))
    }
}

/// The line of the file on which each row starts.
#[derive(Debug, Clone, Default)]
pub struct Lines {
    /// (row, line) wherever a row is not on the line after the last.
    jumps: Vec<(usize, usize)>,
}

impl Lines {
    pub fn record(&mut self, row: usize, line: usize) {
        if self.jumps.last().is_none_or(|&(from, at)| at + (row - from) != line) {
            self.jumps.push((row, line));
        }
    }

    pub fn of(&self, row: usize) -> Option<usize> {
        let (from, line) =
            self.jumps[self.jumps.partition_point(|jump| jump.0 <= row).checked_sub(1)?];
        Some(line + (row - from))
    }

    /// Adds the place of a row, counted from 0, to an error.
    pub fn locate(&self, error: Error, row: usize) -> Error {
        let error = error.in_row(row + 1);
        match self.of(row) {
            Some(line) => error.on_line(line),
            None => error,
        }
    }
}

/// Named columns of numbers or text, read from a file or put together in memory.
///
/// ```
/// use robglm::Table;
///
/// let table = Table::new()
///     .with_numbers("count", [3u32, 0, 7])?
///     .with_text("site", ["hill", "plain", "hill"])?;
/// assert_eq!(table.row_count(), 3);
/// # Ok::<(), robglm::Error>(())
/// ```
#[derive(Debug, Clone, Default)]
pub struct Table {
    pub(crate) columns: Vec<Column>,
    /// The indices of the columns by name, made when one is first asked for.
    pub(crate) places: OnceLock<HashMap<String, Vec<usize>>>,
    pub(crate) lines: Lines,
    pub(crate) header_line: Option<usize>,
    /// The options that the file was read with.
    pub(crate) reading: Settings,
    /// About how the file was read.
    pub(crate) warnings: Vec<Warning>,
}

impl Table {
    /// A table with no columns.
    pub fn new() -> Self {
        Table::default()
    }

    /// Adds a column of numbers. NaN is a missing value.
    pub fn with_numbers<T: AsPrimitive<f64>>(
        self,
        name: &str,
        values: impl IntoIterator<Item = T>,
    ) -> Result<Self> {
        self.with_column(Column::of_numbers(name, values.into_iter().map(T::as_).collect()))
    }

    /// Adds a column of text, which formulas treat as a factor. Empty text is a missing value.
    pub fn with_text<T: AsRef<str>>(
        self,
        name: &str,
        values: impl IntoIterator<Item = T>,
    ) -> Result<Self> {
        let mut column = Column { is_categorical: true, ..Column::new(name) };
        for value in values {
            match value.as_ref() {
                "" => column.values.push(f64::NAN),
                word => column.push_word(word),
            }
        }
        self.with_column(column)
    }

    /// Adds a factor whose levels are in this order, the first being the baseline. Each row has the
    /// index of its level, or `None` for a missing value. An empty level is missing too.
    ///
    /// # Errors
    ///
    /// If an index has no level, or the number of rows differs from the other columns'.
    pub fn with_factor<T: AsRef<str>>(
        self,
        name: &str,
        levels: &[T],
        codes: impl IntoIterator<Item = Option<usize>>,
    ) -> Result<Self> {
        let level_order = Some(levels.iter().map(|level| level.as_ref().to_owned()).collect());
        let mut column = Column { is_categorical: true, level_order, ..Column::new(name) };
        for code in codes {
            match code
                .map(|code| {
                    levels
                        .get(code)
                        .ok_or_else(|| error!(Data, "{} has no level {code}", quoted(name)))
                })
                .transpose()?
            {
                Some(level) if !level.as_ref().is_empty() => column.push_word(level.as_ref()),
                _ => column.values.push(f64::NAN),
            }
        }
        self.with_column(column)
    }

    pub(crate) fn with_column(mut self, column: Column) -> Result<Self> {
        let name = quoted(&column.name);
        let found = column.values.len();
        let rows = self.row_count();
        ensure!(
            self.columns.is_empty() || found == rows,
            Data,
            "{name} has {found} rows, and the other columns have {rows}"
        );
        self.columns.push(column);
        self.places = OnceLock::new();
        Ok(self)
    }

    /// The number of rows.
    pub fn row_count(&self) -> usize {
        self.columns.first().map_or(0, |column| column.values.len())
    }

    /// The names of the columns.
    pub fn names(&self) -> impl Iterator<Item = &str> + Clone {
        self.columns.iter().map(|column| column.name.as_str())
    }

    /// A column of numbers, with NaN for missing values. An error if it holds any text.
    pub fn numbers(&self, name: &str) -> Result<&[f64]> {
        let column = self.column(name)?;
        if column.words.is_empty() { Ok(&column.values) } else { Err(self.not_numeric(column)) }
    }

    pub(crate) fn column(&self, name: &str) -> Result<&Column> {
        let places = self.places.get_or_init(|| {
            let mut places: HashMap<String, Vec<usize>> = HashMap::new();
            for (place, column) in self.columns.iter().enumerate() {
                places.entry(column.name.clone()).or_default().push(place);
            }
            places
        });
        let mut matches =
            places.get(name).into_iter().flatten().map(|&place| (place, &self.columns[place]));
        match (matches.next(), matches.next()) {
            (Some((_, column)), None) => Ok(column),
            (Some((first, _)), Some((second, _))) => {
                let first = first + 1;
                let second = second + 1;
                Err(error!(
                    Data,
                    "duplicate name: columns {first} and {second} both have it; rename one"
                )
                .in_column(name))
            }
            _ => {
                let written: Vec<String> = self
                    .names()
                    .map(|name| {
                        if name.contains(['`', '\\']) { backticked(name) } else { name.to_owned() }
                    })
                    .collect();
                let choices = suggestion(name, written.iter().map(String::as_str));
                let message = format!("the data has no column {}; {choices}", quoted(name));
                let has_near_miss = choices.ends_with('?');
                let is_made_up =
                    name.strip_prefix('V').is_some_and(|rest| rest.parse::<u32>().is_ok());
                let has_doubt =
                    self.warnings.iter().any(|warning| warning.code == "numeric_header");
                Err(match self.header_line.filter(|_| !has_near_miss) {
                    Some(line) if is_made_up || has_doubt => error!(
                        Formula,
                        [Advice::value("header", false)],
                        "{message}, from line {line}; if that is a row of data, give"
                    ),
                    Some(line) => error!(
                        Formula,
                        [Advice::option("header_line"), Advice::option("delimiter")],
                        "{message}, from line {line}; if those are not the names, give"
                    ),
                    None => error!(Formula, "{message}"),
                })
            }
        }
    }

    pub(crate) fn was_read_with(&self, option: &str) -> bool {
        option == "na" && self.reading.values().contains_key(option)
    }

    /// A table from the same file, whose columns are still to be added.
    pub(crate) fn without_columns(&self) -> Table {
        Table { lines: self.lines.clone(), reading: self.reading.clone(), ..Table::default() }
    }

    /// A copy of some rows, which knows their lines.
    pub(crate) fn picked(&self, rows: &[u32]) -> Table {
        let columns = self.columns.iter().map(|column| column.picked(rows)).collect();
        let mut table = Table { columns, ..Table::default() };
        for (place, line) in rows.iter().filter_map(|&row| self.lines.of(row as usize)).enumerate()
        {
            table.lines.record(place, line);
        }
        table
    }

    /// Refuses a workbook's column that holds a formula without its value.
    pub(crate) fn check_calculated(&self, name: &str) -> Result<()> {
        let column = self.column(name)?;
        if !column.indices.contains_key(UNCALCULATED) {
            return Ok(());
        }
        let row = (0..self.row_count()).find(|&row| column.cell(row) == Cell::Word(UNCALCULATED));
        let error = error!(
            Data,
            "the workbook's formulas were never calculated; open it in a spreadsheet program and save it again"
        );
        Err(self.lines.locate(error.in_column(name), row.unwrap_or(0)))
    }

    /// Moves a column's numbers out, after which the table is of no more use.
    pub(crate) fn take_numbers(&mut self, name: &str) -> Vec<f64> {
        let place = self.places.get().and_then(|places| places.get(name)?.first().copied());
        place.map(|place| std::mem::take(&mut self.columns[place].values)).unwrap_or_default()
    }

    /// The error for the first word of a column that should hold numbers.
    pub(crate) fn not_numeric(&self, column: &Column) -> Error {
        let index = column.words.iter().position(|word| !is_missing(word)).unwrap_or(0);
        let row =
            (0..self.row_count()).find(|&row| column.word_index(row) == Some(index)).unwrap_or(0);
        let word = column.words.get(index).map_or("", String::as_str);
        let name = backticked(&column.name);
        let numbers: HashSet<u64> = column
            .values
            .iter()
            .filter(|value| !value.is_nan())
            .take(1000)
            .map(|value| value.to_bits())
            .collect();
        let error = if !column.is_categorical
            && is_number_in_some_style(word)
            && word.contains(['.', ','])
        {
            error!(
                Data,
                [Advice::value("decimal", "point"), Advice::value("decimal", "comma")],
                "the decimal mark in {} is unclear, or not that of the rest of the file; give",
                quoted(word)
            )
        } else if numbers.is_empty() {
            error!(Data, "{} is not a number", quoted(word))
        } else {
            // Many different numbers are no categories, and would each get a coefficient.
            let as_factor = if numbers.len() <= FEW_CATEGORIES {
                format!(" write factor({name}) if these are categories,")
            } else {
                String::new()
            };
            let markers = if column.has_missing_words {
                " beside the file's other words for that,"
            } else {
                ""
            };
            error!(
                Data,
                [Advice::value("na", word)],
                "{} is not a number, though the column has numbers; mend it,{as_factor} or if it means a missing value,{markers} give",
                quoted(word)
            )
        };
        self.lines.locate(error.in_column(&column.name), row)
    }
}
