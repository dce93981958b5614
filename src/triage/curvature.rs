//! Predictors whose form is wrong, so that a missing logarithm is not taken for damage.
//!
//! A column is tested by adding its ranks and their square to the model. Ranks follow any smooth
//! bend, and a wild value has no more say in them than an ordinary one.

use crate::base::order::{sorted, spaced_rows};
use crate::base::text::quoted_list;
use crate::data::design::Term;
use crate::engine::{
    Effort, Estimate, Mixture, RoughFit, STRAY_LOG_ODDS, Sample, Solver, Suspects, soundness,
};
use crate::estimators::MaximumLikelihood;
use crate::kernels::{Coded, Columns};
use crate::subsets::ScoreTests;
use crate::{Design, Warning};

/// Rows that are tested. A bend that needs more to show does no harm.
const TESTED_ROWS: usize = 20_000;
/// A bend must take this much off the deviance, which chance does once in 20,000 times.
const EVIDENCE: f64 = 20.0;
/// It must also take this share of it. With enough rows every real effect is slightly bent.
const LEAST_SHARE: f64 = 0.03;
/// A column with fewer values is as good as a factor.
const FEWEST_VALUES: usize = 5;

/// A column that bends, with its sorted values.
struct Bend {
    column: usize,
    values: Vec<f64>,
}

impl Bend {
    /// The rank of each value, from −1 to 1, and its square.
    fn basis(&self, values: &[f64]) -> [Vec<f64>; 2] {
        let rank = |value: &f64| {
            let below = self.values.partition_point(|other| other < value);
            let up_to = self.values.partition_point(|other| other <= value);
            (below + up_to) as f64 / self.values.len() as f64 - 1.0
        };
        let ranks: Vec<f64> = values.iter().map(rank).collect();
        let squares = ranks.iter().map(|rank| rank * rank).collect();
        [ranks, squares]
    }
}

/// The columns of a model that bend, the worst first. Rows count by the sample's frequency weights.
fn bends(design: &Design, columns: &[usize], sample: &Sample, estimate: &Estimate) -> Vec<Bend> {
    if design.row_count() > TESTED_ROWS {
        let rows = spaced_rows(design.row_count(), sample.counts, TESTED_ROWS);
        let fewer = design.with_rows(&rows);
        return bends(
            &fewer,
            columns,
            &Sample::new(sample.glm, &fewer, columns, None, sample.seed),
            estimate,
        );
    }
    let mut estimate = estimate.clone();
    Solver::default().solve(
        sample,
        &MaximumLikelihood,
        &mut estimate.coefficients,
        estimate.dispersion,
        Effort::DEVIANCE,
    );
    let tests = ScoreTests::at(sample, &MaximumLikelihood, &estimate);
    let pearson = sample.sum(&estimate, None, |row| row.residual * row.residual);
    let excess = if sample.is_binary() { 1.0 } else { (pearson / sample.freedom()).max(1.0) };
    let needed = excess * EVIDENCE.max(LEAST_SHARE * sample.size());

    let terms = &design.layout.terms;
    let is_in = |term: &Term| term.columns.clone().any(|column| columns.contains(&column));
    let mut found = Vec::new();
    for term in
        terms.iter().filter(|term| is_in(term) && term.key.len() == 1 && term.columns.len() == 1)
    {
        // A variable that is in the model twice has been given a curve already.
        let forms = terms
            .iter()
            .filter(|other| is_in(other) && other.key.len() == 1 && other.sources == term.sources)
            .count();
        let values = &design.rows.x[term.columns.start];
        let bend = Bend { column: term.columns.start, values: sorted(values.iter().copied()) };
        if forms == 1 && bend.values.chunk_by(f64::eq).count() >= FEWEST_VALUES {
            let [ranks, squares] = bend.basis(values);
            let statistic = tests.minimum.fall(&tests.border(&[&ranks, &squares])).0;
            found.extend((statistic > needed).then_some((statistic, bend)));
        }
    }
    found.sort_by(|a, b| b.0.total_cmp(&a.0));
    found.into_iter().map(|(_, bend)| bend).collect()
}

/// Names the predictors of a fit that bend. `weights` say how much each row counts in it.
pub fn curvature_warning(
    design: &Design,
    columns: &[usize],
    sample: &Sample,
    estimate: &Estimate,
    weights: &[f64],
) -> Option<Warning> {
    let counts = sample.counts_times(|row| weights[row] * sample.x_weight(row));
    let sample = Sample { x_weights: None, ..sample.with_counts(&counts) };
    if !estimate.converged || sample.is_exact(estimate.dispersion) || sample.freedom() < EVIDENCE {
        return None;
    }
    let bends = bends(design, columns, &sample, estimate);
    let names: Vec<&str> =
        bends.iter().map(|bend| design.layout.columns[bend.column].name.as_str()).collect();
    let (worst, column) = (names.first()?, &design.layout.columns[bends[0].column]);
    let least = design.rows.x[bends[0].column].iter().copied().fold(f64::INFINITY, f64::min);
    let remedy = if least * column.scale + column.centre > 0.0 {
        format!("a logarithm or a spline, as in log({worst}) or")
    } else {
        "a spline, as in".to_owned()
    };
    let message = format!(
        "curvature: the effect of {} is not a straight line, so rows at its ends may look like outliers; try {remedy} ns({worst}, 4)",
        quoted_list(&names)
    );
    Some(Warning::new("curvature", message))
}

/// Lowers the log odds of strays that are sound once the bent columns may curve.
pub(super) fn pardon(
    design: &Design,
    columns: &[usize],
    suspects: Suspects,
    mixture: &Mixture,
    log_odds: &mut [f64],
) {
    let is_stray = |row: usize| log_odds[row] > STRAY_LOG_ODDS && suspects.sample.count(row) > 0.0;
    if !(0..log_odds.len()).any(is_stray) {
        return;
    }
    let counts = suspects.sample.counts_times(|row| soundness(log_odds[row]));
    let sound = Sample { glm: &mixture.glm, ..suspects.sample.with_counts(&counts) };
    let bends = bends(design, columns, &sound, &mixture.estimate);
    if bends.is_empty() {
        return;
    }
    let mut x: Vec<Vec<f64>> = columns.iter().map(|&j| design.rows.x[j].clone()).collect();
    x.extend(bends.iter().flat_map(|bend| bend.basis(&design.rows.x[bend.column])));
    let all: Vec<usize> = (0..x.len()).collect();
    let coded = Coded::find(&x);
    let x = Columns::new(&x, &all, design.row_count()).with_coded(&coded);
    // The fit starts with every row in, or the bend would be drawn without its far end.
    let curved = Suspects { sample: Sample { x, ..suspects.sample }, ..suspects };
    let mut start = mixture.estimate.coefficients.clone();
    start.resize(all.len(), 0.0);
    let start = Estimate::new(
        RoughFit::new(&curved.sample, start).coefficients,
        mixture.estimate.dispersion,
    );
    for (straight, curved) in
        log_odds.iter_mut().zip(mixture.restarted(curved, start).log_odds(curved))
    {
        *straight = straight.min(curved);
    }
}
