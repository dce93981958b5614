//! Responses that are gross beside those of rows with like means.
//!
//! Groups' effects can spread the means over many powers of ten, and no family's variance holds over all of those. A wrong
//! response with a small mean then looks like a sound one with a large mean, and together they make one tail without a break.

use super::TriageOptions;
use super::breaks::{Break, MOST_OF_A_COLUMN, Tail, WIDE};
use super::flag::Flag;
use super::responses::{edge_of_bulk, pearson_residuals};
use crate::data::Design;
use crate::engine::{EDGE, Estimate, Sample, off_spike};

/// The rows in the band of the largest means. Each further band has as many as all before it.
const FIRST_BAND: f64 = 100.0;

/// The rows in bands of their means. The bands are narrowest among the largest means, which have the most bearing on a fit.
/// Too few rows for two bands have none.
fn in_bands(means: &[f64], counts: &[f64]) -> Vec<Vec<usize>> {
    let mut order = Vec::from_iter((0..means.len()).filter(|&row| counts[row] > 0.0));
    order.sort_unstable_by(|&a, &b| means[b].total_cmp(&means[a]));
    let (mut bands, mut band) = (Vec::new(), Vec::new());
    let (total, mut seen, mut end) = (counts.iter().sum::<f64>(), 0.0, FIRST_BAND);
    for tied in order.chunk_by(|&a, &b| means[a] as f32 == means[b] as f32) {
        band.extend(tied);
        seen += tied.iter().map(|&row| counts[row]).sum::<f64>();
        if seen >= end && 2.0 * seen <= total {
            bands.push(std::mem::take(&mut band));
            end = 2.0 * seen;
        }
    }
    if !bands.is_empty() {
        bands.push(band);
    }
    bands
}

/// The residuals of one band, each with the sign that points away from zero.
struct Band {
    rows: Vec<usize>,
    distances: Vec<f64>,
    counts: Vec<f64>,
    edge: f64,
}

impl Band {
    fn count_from(&self, least: f64) -> f64 {
        self.distances.iter().zip(&self.counts).filter(|own| *own.0 >= least).map(|own| own.1).sum()
    }

    fn size(&self) -> f64 {
        self.counts.iter().sum()
    }

    /// The least distance beyond a wide break, or else infinity.
    fn gross_from(&self, alarm: f64) -> f64 {
        let has_wide = self.edge > 0.0 && self.count_from(WIDE * self.edge) > 0.0;
        let tail = has_wide.then(|| {
            Tail::new(&self.distances, &self.counts, self.edge, MOST_OF_A_COLUMN * self.size())
        });
        tail.and_then(|tail| tail.gross_from(Break::GapOrHump, alarm)).unwrap_or(f64::INFINITY)
    }
}

/// The least distance that is gross in each band.
fn cuts(bands: &[Band], alarm: f64) -> Vec<f64> {
    // Gross values in one band make them likelier in the others.
    let found: f64 = bands.iter().map(|band| band.count_from(band.gross_from(alarm))).sum();
    let (mut rows_seen, mut gross_seen, mut largest_ordinary) = (0.0, 0.0, 0.0_f64);
    // If only large means lost their wrong responses, the others would bias the fit. So what is gross there is gross
    // among smaller means too, unless a greater share of those rows have it.
    let cut = |band: &Band| {
        let (own, carried) =
            (band.gross_from(alarm * (1.0 + found)), WIDE * largest_ordinary.max(band.edge));
        let is_carried = band.count_from(carried) * rows_seen < gross_seen * band.size();
        let least = if is_carried { own.min(carried) } else { own };
        (rows_seen, gross_seen) = (rows_seen + band.size(), gross_seen + band.count_from(least));
        largest_ordinary = band
            .distances
            .iter()
            .copied()
            .filter(|&own| own < least)
            .fold(largest_ordinary, f64::max);
        least
    };
    if found > 0.0 { bands.iter().map(cut).collect() } else { Vec::new() }
}

/// The rows of a design whose responses are too large for a fit: their Pearson residuals lie beyond a wide break in their band.
pub fn gross_among_like_means(
    design: &Design,
    sample: Sample,
    at: &Estimate,
    options: &TriageOptions,
) -> Vec<Flag> {
    if options.trusts_any(&design.layout.response_sources) {
        return Vec::new();
    }
    let (occurrences, precisions) = (design.occurrences(), design.test_precisions());
    let tested = options.testing(sample.with_counts(&occurrences), precisions.as_deref());
    let (pearson, counts) = (pearson_residuals(&tested, at), off_spike(&tested.sample));
    let means = sample.map_rows(at, |row| row.mean);
    let band = |rows: Vec<usize>| {
        let (distances, counts): (Vec<f64>, Vec<f64>) =
            rows.iter().map(|&row| (means[row].signum() * pearson[row], counts[row])).unzip();
        Band { edge: edge_of_bulk(&sample, &distances, &counts), rows, distances, counts }
    };
    let bands = Vec::from_iter(
        in_bands(&Vec::from_iter(means.iter().map(|mean| mean.abs())), &counts)
            .into_iter()
            .map(band),
    );
    let mut flags = Vec::new();
    for (band, least) in
        bands.iter().zip(cuts(&bands, 0.5 * options.alarm_rate / bands.len() as f64))
    {
        let gross = band.rows.iter().zip(&band.distances).filter(|own| *own.1 >= least);
        let flag = |row: usize| {
            let score = EDGE * pearson[row] / band.edge;
            Flag { evidence: score * score - EDGE * EDGE, ..Flag::gross(row, None, score) }
        };
        flags.extend(gross.map(|(&row, _)| flag(row)));
    }
    flags.retain(|flag| !options.trusts_row(design.rows.origins[flag.row]));
    flags
}
