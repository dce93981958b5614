//! The intervals of predictions that are held near the data. Nothing shows that a trend stops where the data do, so
//! such an interval also holds that of the trend going on.

use super::format::Contents;
use super::{Model, PredictOptions, Prediction};
use crate::base::Result;
use crate::data::Table;
use crate::data::formula::frame::Frame;
use crate::data::formula::syntax::{Expr, Kind};

impl Contents {
    fn holds_predictions(&self) -> bool {
        self.is_average || !self.familiar.is_empty()
    }

    /// Makes it follow its terms without end.
    fn release(&mut self) -> Result<()> {
        let released = |part: &Expr| {
            let column = &part.arguments_of("pmin")?.first()?.arguments_of("pmax")?.first()?;
            matches!(&column.kind, Kind::Name(name) if self.familiar.contains_key(name))
                .then(|| Expr::clone(column))
        };
        let mut variables = self.variables(self.estimated())?;
        variables.retain(|&name, _| !self.factors.contains_key(name));
        let written = Vec::from_iter(
            variables
                .iter()
                .map(|(&name, expr)| (name.clone(), expr.replacing(&released).to_string())),
        );
        self.encodings.extend(written);
        (self.is_average, self.lowest_predictor, self.highest_predictor) = (false, None, None);
        Ok(())
    }
}

impl Model {
    /// Widens the intervals of the table's rows that lie outside the data.
    pub(super) fn allow_for_trends(
        &self,
        table: &Table,
        options: PredictOptions,
        rows: &mut [Option<Prediction>],
    ) -> Result<()> {
        let mut outside = Frame::whole(table);
        outside.rows.retain(|&row| rows[row as usize].is_some_and(|found| found.is_outside));
        if outside.rows.is_empty()
            || !self.parts.iter().any(|part| part.contents.holds_predictions())
        {
            return Ok(());
        }
        let mut released = self.clone();
        for part in &mut released.parts {
            part.contents.release()?;
        }
        let picked = table.picked(&outside.rows);
        for (&row, trend) in outside
            .rows
            .iter()
            .zip(released.predict_linear(&picked, options.skipping_undefined())?.0.rows)
        {
            if let (Some(held), Some(trend)) = (&mut rows[row as usize], trend) {
                let finite = |end: Option<f64>| {
                    end.filter(|end| end.is_finite()).unwrap_or(trend.prediction)
                };
                held.lower = held.lower.map(|lower| lower.min(finite(trend.lower)));
                held.upper = held.upper.map(|upper| upper.max(finite(trend.upper)));
            }
        }
        Ok(())
    }
}
