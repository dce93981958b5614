//! The measured hot paths, as safe functions over the widest SIMD that the processor has.

mod binomial;
mod block;
mod coded;
mod columns;
mod counts;
mod gram;
mod lanes;
mod losses;
mod matrix;
mod overdispersed;
mod poisson;
mod products;
mod resampled;

use std::sync::LazyLock;

use aligned_vec::{AVec, ConstAlign};
use pulp::Arch;

pub use binomial::{bernoulli_logit_moments, binomial_logit_deviances, standardise_binomial_logit};
pub use block::{BLOCK_ROWS, Block, LOWEST_LOG_MEAN, blocks};
use coded::Coded;
pub use coded::FEWEST_CODED;
pub use columns::Columns;
pub use counts::{chances_seen, count_kernels};
pub use losses::{
    Ceiling, TILE_ROWS, add_capped, chebyshev_series, exponentiate, predict_tile, range,
    squared_gaps,
};
pub use matrix::Matrix;
pub use overdispersed::standardise_quadratic_log;
pub use poisson::{
    POISSON_MAX_CORNER, poisson_log_deviances, poisson_log_moments, small_count_deviance,
    standardise_poisson_log,
};
pub use products::{accumulate_gram, add_linear_predictor, transposed_product};
pub use resampled::{ResampledSystems, add_drawn_rows};

/// Lanes of the widest vector. Buffers are padded to a multiple, so kernels need no tail loop.
pub const WIDEST: usize = 8;

/// Scratch aligned to a cache line: an unaligned vector load costs two.
pub struct Buffer(AVec<f64, ConstAlign<64>>);

impl Default for Buffer {
    fn default() -> Self {
        Buffer(AVec::new(64))
    }
}

impl Buffer {
    /// Makes it hold `len` zeros, allocating only to grow, and returns them.
    pub fn reset(&mut self, len: usize) -> &mut [f64] {
        self.0.clear();
        self.0.resize(len, 0.0);
        &mut self.0
    }
}

/// The instruction set in use. `ROBGLM_SIMD=portable` or `avx2` lowers it.
pub static LEVEL: LazyLock<Arch> =
    LazyLock::new(|| match std::env::var("ROBGLM_SIMD").as_deref() {
        Ok("portable") => Arch::Scalar,
        #[cfg(target_arch = "x86_64")]
        Ok("avx2") => pulp::x86::V3::try_new().map_or(Arch::Scalar, Arch::V3),
        _ => Arch::new(),
    });

/// Makes a closure `FnOnce` and no more. Any other is called through a shim, which the compiler may
/// decline to inline, and the body is then compiled without its instruction set and is ten times slower.
#[inline(always)]
pub fn called_once<T, F: FnOnce() -> T>(body: F) -> F {
    body
}

/// Compiles `body` once for each instruction set, with `simd` naming it, and runs the chosen one.
/// Whatever the body calls must be `#[inline(always)]` to be compiled with it.
macro_rules! dispatch {
    (|$simd:pat_param| $body:expr) => {
        match *$crate::kernels::LEVEL {
            #[cfg(target_arch = "x86_64")]
            pulp::Arch::V4(level) => $crate::kernels::dispatch!(level, $simd, $body),
            #[cfg(target_arch = "x86_64")]
            pulp::Arch::V3(level) => $crate::kernels::dispatch!(level, $simd, $body),
            #[cfg(target_arch = "aarch64")]
            pulp::Arch::Neon(level) => $crate::kernels::dispatch!(level, $simd, $body),
            _ => {
                let $simd = pulp::Scalar::new();
                $body
            }
        }
    };
    ($level:ident, $simd:pat_param, $body:expr) => {
        pulp::Simd::vectorize(
            $level,
            $crate::kernels::called_once(
                #[inline(always)]
                || {
                    let $simd = $level;
                    $body
                },
            ),
        )
    };
}
pub(crate) use dispatch;
pub(crate) use gram::inner_product;
