//! Huber moments as piecewise polynomials in the mean, built where they are first needed.
//!
//! A family's own moments may cost microseconds. Between the means at which a corner of ψ crosses
//! a count they are smooth, so a short series reproduces them to rounding. Wide counts have a kink
//! at every count, but each is so slight that a straight line across many is right to 1e-4.

use std::array::from_fn;
use std::sync::{Arc, LazyLock, Mutex, OnceLock, PoisonError};

use robglm_families::{Family, Point, Support};

use super::chebyshev::{self, Basis};

const TERMS: usize = 8;
/// Cells are at most a sixteenth of an octave wide: the top four bits of the mantissa. In wider
/// ones the series misses the tolerance for moderate counts.
const BIN_SHIFT: u32 = 52 - 4;
/// Smaller means are computed directly, where the table's absolute error would matter.
const SMALLEST_MEAN: f64 = 1e-6;
/// Counts with a larger mean or standard deviation are wide. Below, the cells stay under `CELLS`.
const WIDE_MEAN: f64 = 1000.0;
const WIDE_SD: f64 = 100.0;
const CELLS: usize = 4096;
/// A cell whose series is worse than this is computed directly.
const TOLERANCE: f64 = 1e-10;
/// The same where the moments are integrals, which are too slow to compute for every row.
const INTEGRAL_TOLERANCE: f64 = 1e-5;
/// A selection needs one table for each estimator; a search for the dispersion needs none again.
const TABLES_KEPT: usize = 4;

/// The tables of one family, the newest last.
#[derive(Default)]
pub struct MomentTables(Mutex<Vec<Arc<MomentTable>>>);

impl MomentTables {
    pub fn get(&self, corner: f64, dispersion: f64) -> Arc<MomentTable> {
        let mut tables = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(table) =
            tables.iter().find(|table| (table.corner, table.dispersion) == (corner, dispersion))
        {
            return table.clone();
        }
        if tables.len() == TABLES_KEPT {
            tables.remove(0);
        }
        let table = Arc::new(MomentTable {
            corner,
            dispersion,
            cells: (0..CELLS).map(|_| OnceLock::new()).collect(),
            wide_ends: (0..CELLS).map(|_| OnceLock::new()).collect(),
        });
        tables.push(table.clone());
        table
    }
}

pub struct MomentTable {
    pub corner: f64,
    dispersion: f64,
    cells: Vec<OnceLock<Option<Box<Patch>>>>,
    /// For wide counts, the moments at the start of each bin.
    wide_ends: Vec<OnceLock<[f64; 3]>>,
}

struct Patch {
    middle: f64,
    per_radius: f64,
    /// By term: Eψ, Eψ², Eψr and dEψ/dμ.
    series: [[f64; 4]; TERMS],
}

fn bin(mean: f64) -> u64 {
    mean.abs().to_bits() >> BIN_SHIFT
}

impl MomentTable {
    /// Eψ, Eψ², Eψr and dEψ/dμ, if the table covers this mean.
    #[inline]
    pub fn look_up(&self, family: &(impl Family + ?Sized), at: Point, sd: f64) -> Option<[f64; 4]> {
        if at.trials != 1.0 {
            return None;
        }
        let mean = at.mean;
        let is_counts = matches!(family.support(), Support::Counts | Support::PositiveCounts);
        if is_counts && (mean > WIDE_MEAN || sd > WIDE_SD) {
            return self.interpolate(family, mean);
        }
        if family.support() == Support::Proportion && self.dispersion >= 1.0 {
            return None;
        }
        let index = self.index(family, mean, sd)?;
        let cell =
            self.cells.get(index)?.get_or_init(|| self.build(family, mean, index)).as_ref()?;
        let t = (mean - cell.middle) * cell.per_radius;
        Some(chebyshev::evaluate(TERMS, |j, k| cell.series[j][k], [t; 4]))
    }

    /// On the straight line between the ends of the mean's bin.
    fn interpolate(&self, family: &(impl Family + ?Sized), mean: f64) -> Option<[f64; 4]> {
        let end = |bin_number: u64| {
            let place = f64::from_bits(bin_number << BIN_SHIFT);
            let moments = self
                .wide_ends
                .get(bin_number.checked_sub(bin(SMALLEST_MEAN))? as usize)?
                .get_or_init(|| {
                    let found = family.huber_moments(
                        Point::new(place).with_dispersion(self.dispersion),
                        self.corner,
                    );
                    [found.psi, found.psi_squared, found.psi_residual]
                });
            Some((place, moments))
        };
        let (start, low) = end(bin(mean))?;
        let (stop, high) = end(bin(mean) + 1)?;
        let slope = |k: usize| (high[k] - low[k]) / (stop - start);
        let value = |k: usize| low[k] + slope(k) * (mean - start);
        Some([value(0), value(1), value(2), slope(0)])
    }

    /// For counts, the bin plus the counts below each corner. All three rise with the mean, so
    /// their sum changes whenever one does.
    #[inline]
    fn index(&self, family: &(impl Family + ?Sized), mean: f64, sd: f64) -> Option<usize> {
        let bin = bin(mean).checked_sub(bin(SMALLEST_MEAN))? as usize;
        if !matches!(family.support(), Support::Counts | Support::PositiveCounts) {
            return Some(2 * bin + usize::from(mean < 0.0));
        }
        let centre = family
            .response_mean(Point::new(mean).with_dispersion(self.dispersion))
            .map_or(mean, |response| response.mean);
        let counts_below = |corner: f64| (corner + 1.0).min(CELLS as f64) as usize;
        Some(
            bin + counts_below(centre - self.corner * sd) + counts_below(centre + self.corner * sd),
        )
    }

    #[cold]
    fn build(
        &self,
        family: &(impl Family + ?Sized),
        mean: f64,
        index: usize,
    ) -> Option<Box<Patch>> {
        static BASIS: LazyLock<Basis<TERMS>> = LazyLock::new(Basis::new);
        let at = |mean: f64| Point::new(mean).with_dispersion(self.dispersion);
        let at_bits = |bits: u64| f64::from_bits(bits).copysign(mean);
        // The ends depend on the cell alone, not on which row came first, or threads would differ.
        let first_with = |wanted: usize| {
            let mut low = bin(mean) << BIN_SHIFT;
            let mut high = (bin(mean) + 1) << BIN_SHIFT;
            while low < high {
                let middle = low + (high - low) / 2;
                let sd = family.variance(at(at_bits(middle))).sqrt();
                if self.index(family, at_bits(middle), sd) < Some(wanted) {
                    low = middle + 1;
                } else {
                    high = middle;
                }
            }
            at_bits(low)
        };
        let start = first_with(index);
        let end = first_with(index + 1);
        let middle = 0.5 * (start + end);
        let radius = 0.5 * (end - start);
        let values =
            BASIS.nodes().map(|t| family.huber_moments(at(middle + radius * t), self.corner));
        let psi = BASIS.series(values.map(|moments| moments.psi));
        let series = [
            psi,
            BASIS.series(values.map(|moments| moments.psi_squared)),
            BASIS.series(values.map(|moments| moments.psi_residual)),
            chebyshev::derivative(&psi).map(|term| term / radius),
        ];
        // In a sliver of a cell the derivative would be noise.
        let wide = (radius / middle).abs() > TOLERANCE.sqrt();
        let is_counts = matches!(family.support(), Support::Counts | Support::PositiveCounts);
        let tolerance = if is_counts { TOLERANCE } else { INTEGRAL_TOLERANCE };
        let accurate = series[..3].iter().all(|series| chebyshev::error(series) <= tolerance);
        (wide && accurate).then(|| {
            Box::new(Patch {
                middle,
                per_radius: radius.recip(),
                series: from_fn(|j| from_fn(|k| series[k][j])),
            })
        })
    }
}
