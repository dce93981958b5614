//! The combinations of labels that some columns give their rows.

use rustc_hash::FxHashMap;

use crate::base::Result;
use crate::data::formula::frame::Frame;

/// The number of each row's combination of some columns' labels, and the table's first row with each.
pub(super) fn codes_in(frame: &Frame, sources: &[String]) -> Result<(Vec<u32>, Vec<usize>)> {
    let (mut codes, mut firsts) = (vec![0; frame.rows.len()], Vec::new());
    for name in sources {
        let column = frame.table.column(name)?;
        let mut known = FxHashMap::default();
        firsts.clear();
        for (code, &row) in codes.iter_mut().zip(&frame.rows) {
            *code =
                *known.entry((*code, column.cell(row as usize).identity())).or_insert_with(|| {
                    firsts.push(row as usize);
                    firsts.len() as u32 - 1
                });
        }
    }
    Ok((codes, firsts))
}

/// Those combinations in their order, and the one that each row has.
pub fn levels_in(frame: &Frame, sources: &[String]) -> Result<(Vec<Vec<String>>, Vec<u32>)> {
    let (codes, firsts) = codes_in(frame, sources)?;
    let columns =
        sources.iter().map(|name| frame.table.column(name)).collect::<Result<Vec<_>>>()?;
    let labels = |row: usize| {
        Vec::from_iter(columns.iter().map(|column| column.cell(row).label().into_owned()))
    };
    let mut levels = Vec::from_iter(firsts.iter().map(|&row| labels(row)).zip(0..));
    levels.sort_unstable();
    let mut ranks = vec![0; levels.len()];
    levels.iter().zip(0..).for_each(|(level, rank): (&(_, usize), u32)| ranks[level.1] = rank);
    Ok((
        levels.into_iter().map(|level| level.0).collect(),
        codes.into_iter().map(|code| ranks[code as usize]).collect(),
    ))
}
