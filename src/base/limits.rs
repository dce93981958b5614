//! Sizes beyond which input is refused, before memory or time is spent on it.
//! `docs/input.md` states them for users.

pub const ROWS: usize = 100_000_000;
/// Above this, triage and a goal's search work by a few passes, and partitions are not gathered.
pub const FEW_ROWS: usize = 100_000;
/// The rows of all partitions together, whose rows are numbered in 32 bits.
pub const PARTITIONED_ROWS: usize = 4_000_000_000;
/// The columns of a design in partitions, whose sample has every column written out.
pub const PARTITIONED_COLUMNS: usize = 1_000;
pub const TABLE_COLUMNS: usize = 20_000;
/// The cells of a table or a design: 8 GB.
pub const CELLS: usize = 1_000_000_000;
pub const FIELD_BYTES: usize = 100_000;
/// A quote that is never closed would otherwise swallow the file.
pub const RECORD_BYTES: usize = 16_000_000;
/// The bytes of delimited text, which is held whole while it is read.
pub const TEXT_BYTES: usize = 20_000_000_000;
pub const FACTOR_LEVELS: usize = 1_000;
pub const COEFFICIENTS: usize = 2_000;
pub const FORMULA_BYTES: usize = 100_000;
/// The parser recurses, and must not overflow its stack.
pub const FORMULA_DEPTH: usize = 100;
/// The bytes of a workbook, unpacked.
#[cfg(feature = "xlsx")]
pub const WORKBOOK_BYTES: u64 = 1_000_000_000;
pub const MODEL_FILE_BYTES: u64 = 2_000_000_000;
pub const MODELS: usize = 1 << 20;
pub const IMPUTATIONS: usize = 1_000;
pub const REPLICATES: usize = 1_000_000;
/// Models × replicates kept for the Monte Carlo errors: 1 GB.
pub const KEPT_REPLICATES: usize = 1 << 28;
/// Replicates × rows resampled, at a byte each.
pub const DRAWS: usize = 4_000_000_000;
/// Leaving out one row at a time takes a time quadratic in the rows.
pub const LEAVE_ONE_OUT_ROWS: usize = 20_000;
/// The size of any value. Variances are squares, and f64 ends at 1e308.
pub const MAGNITUDE: f64 = 1e100;
/// Neighbouring counts above this are one f64.
pub const COUNT: f64 = 1e15;
/// The cells of a design whose rows are repeated by their frequency weights or their imputations: 800 MB.
pub const REPEATED_CELLS: usize = 100_000_000;

/// The columns of a design. Only a selection with a goal can use more than `COEFFICIENTS` of them.
pub const DESIGN_COLUMNS: usize = 20_001;
pub const SPLINE_COLUMNS: usize = 100;
/// The degree of a polynomial or a spline. Higher powers have no digits left.
pub const DEGREE: usize = 20;
/// Past its first 50 MB, gzip may unpack to this many times its size. Tables seldom reach 50, and
/// this refuses a bomb at once.
pub const UNPACKED_RATIO: usize = 300;
pub const UNPACKED_FREELY: usize = 50_000_000;
/// The values in the sparse factor of a model with random effects.
pub const SPARSE_FACTOR: usize = 20_000_000;
/// The random effects that one row may have.
pub const RANDOM_COLUMNS: usize = 12;
/// The points of adaptive quadrature.
pub const QUADRATURE_POINTS: usize = 63;
/// The ways in which rows may be clustered. Each combination of them has a variance to sum.
pub const CLUSTER_WAYS: usize = 4;
/// The levels of one absorbed factor.
pub const ABSORBED_LEVELS: usize = 10_000_000;
/// The steps of one conditional likelihood of matched sets, which take some seconds.
pub const MATCHED_STEPS: f64 = 1e10;
