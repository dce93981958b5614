//! The values that a column's holes may take, in order.

/// A value that more than this share of the rows have is a category.
const HEAP: f64 = 0.1;

pub struct SortedDonors {
    rows: Vec<usize>,
    /// Each form of the column in those rows.
    forms: Vec<Vec<f64>>,
    /// The first form of the values that are categories.
    heaps: Vec<f64>,
}

impl SortedDonors {
    pub fn new(forms: &[Vec<f64>], donors: &[usize]) -> Self {
        let mut rows = donors.to_vec();
        rows.sort_by(|&a, &b| forms[0][a].total_cmp(&forms[0][b]));
        let forms: Vec<Vec<f64>> =
            forms.iter().map(|form| rows.iter().map(|&row| form[row]).collect()).collect();
        let runs = forms[0].chunk_by(|a, b| a == b);
        let heaps = runs
            .filter(|run| run.len() as f64 > HEAP * rows.len() as f64)
            .map(|run| run[0])
            .collect();
        SortedDonors { rows, forms, heaps }
    }

    /// The row whose value is nearest to a donor's plus a `lead`, in one of its forms. Without that step, the gap
    /// between two predictions would swamp the residuals of a nearly exact relation. A category stays as it is.
    pub fn step(&self, forms: &[Vec<f64>], form: usize, donor: usize, lead: f64) -> usize {
        if self.heaps.contains(&forms[0][donor]) {
            return donor;
        }
        let (values, wanted) = (&self.forms[form], forms[form][donor] + lead);
        let above = values.partition_point(|&value| value < wanted).min(values.len() - 1);
        let below = above.saturating_sub(1);
        self.rows[if wanted - values[below] <= values[above] - wanted { below } else { above }]
    }
}
