//! Seeded streams of random numbers.

use rand::SeedableRng;
use rand_chacha::ChaCha8Rng;

/// The uses of randomness. Each has its own streams, so that one does not shift another.
#[derive(Clone, Copy)]
pub enum Purpose {
    Resample,
    Folds,
    Subsample,
    Stability,
    Validation,
    Imputation,
}

/// The generator for one replicate. It is the same on every platform and thread.
pub fn generator(seed: u64, purpose: Purpose, replicate: usize) -> ChaCha8Rng {
    let mut generator = ChaCha8Rng::seed_from_u64(seed);
    generator.set_stream((purpose as u64) << 56 | replicate as u64);
    generator
}
