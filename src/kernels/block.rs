//! The working arrays for a run of rows.

use std::ops::Range;

use robglm_families::Point;

use crate::kernels::WIDEST;

/// Rows of a block: enough to spread the cost of a virtual call, few enough to stay in cache.
pub const BLOCK_ROWS: usize = 512;

/// Means below the exponential of this are held there while a row is standardised. At zero its
/// residual would be 0/0.
pub const LOWEST_LOG_MEAN: f64 = -600.0;
/// A range of rows, cut into blocks.
pub fn blocks(rows: Range<usize>) -> impl Iterator<Item = Range<usize>> {
    rows.clone().step_by(BLOCK_ROWS).map(move |start| start..rows.end.min(start + BLOCK_ROWS))
}

/// One value for each row. The spare vector keeps the arrays out of each other's cache sets.
pub type BlockValues = [f64; BLOCK_ROWS + WIDEST];

/// Rows on their way from a linear predictor to an estimator's terms. With s the standard
/// deviation of a row, primes are derivatives in η.
#[repr(C, align(64))]
pub struct Block {
    pub y: BlockValues,
    pub trials: BlockValues,
    pub x_weight: BlockValues,
    /// Count × x-weight; zero in the padding.
    pub multiplier: BlockValues,
    pub eta: BlockValues,

    pub mean: BlockValues,
    pub complement: BlockValues,
    /// The inverse link, in a family where that is not the response's mean.
    pub linked_mean: BlockValues,
    /// (y − μ)/s, or NaN where the family cannot have that mean.
    pub residual: BlockValues,
    /// μ′/s.
    pub gain: BlockValues,
    /// s′/s.
    pub sd_growth: BlockValues,
    /// gain′/gain.
    pub gain_growth: BlockValues,

    pub psi: BlockValues,
    pub psi_squared: BlockValues,
    pub psi_residual: BlockValues,
    /// (Eψ)′.
    pub psi_slope: BlockValues,

    pub score: BlockValues,
    pub weight: BlockValues,
    pub robustness: BlockValues,

    pub len: usize,
    pub dispersion: f64,
    pub has_trials: bool,
}

impl Default for Box<Block> {
    fn default() -> Self {
        Block::new()
    }
}

impl Block {
    pub fn new() -> Box<Self> {
        const ONES: BlockValues = [1.0; BLOCK_ROWS + WIDEST];
        Box::new(Block {
            y: ONES,
            trials: ONES,
            x_weight: ONES,
            multiplier: ONES,
            eta: ONES,
            mean: ONES,
            complement: ONES,
            linked_mean: ONES,
            residual: ONES,
            gain: ONES,
            sd_growth: ONES,
            gain_growth: ONES,
            psi: ONES,
            psi_squared: ONES,
            psi_residual: ONES,
            psi_slope: ONES,
            score: ONES,
            weight: ONES,
            robustness: ONES,
            len: 0,
            dispersion: 1.0,
            has_trials: false,
        })
    }

    /// The length rounded up to whole vectors.
    #[inline(always)]
    pub fn padded(&self) -> usize {
        self.len.next_multiple_of(WIDEST).min(BLOCK_ROWS)
    }

    #[inline(always)]
    pub fn point(&self, row: usize) -> Point {
        Point::new(self.mean[row])
            .with_complement(self.complement[row])
            .with_trials(self.trials[row])
            .with_dispersion(self.dispersion)
    }
}
