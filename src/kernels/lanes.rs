//! A vector of `f64` with arithmetic operators, so that kernels read as formulas.

use std::f64::consts::{LN_2, LOG2_E, SQRT_2};
use std::ops::{Add, Div, Mul, Neg, Sub};

use pulp::Simd;
use pulp::bytemuck::{Pod, cast_slice, cast_slice_mut};

/// Adding this rounds to a whole number, and leaves it in the low bits.
const ROUNDER: f64 = 1.5 * (1u64 << 52) as f64;
/// What `LN_2` lacks of log 2. Without it `exp` is off by 1e-14 at 700.
const LN_2_REST: f64 = 2.319_046_813_846_299_6e-17;
/// `exp` saturates here, short of where its exponent bits would wrap.
const EXP_REACH: f64 = 708.0;

#[derive(Clone, Copy)]
pub struct Lanes<S: Simd> {
    simd: S,
    pub raw: S::f64s,
}

/// The whole vectors of a slice.
#[inline(always)]
pub fn vectors<S: Simd>(_: S, values: &[f64]) -> &[S::f64s] {
    S::as_simd_f64s(values).0
}

#[inline(always)]
pub fn vectors_mut<S: Simd>(_: S, values: &mut [f64]) -> &mut [S::f64s] {
    S::as_mut_simd_f64s(values).0
}

#[inline(always)]
pub fn lanes<S: Simd>(simd: S, raw: S::f64s) -> Lanes<S> {
    Lanes { simd, raw }
}

#[inline(always)]
pub fn splat<S: Simd>(simd: S, value: f64) -> Lanes<S> {
    lanes(simd, simd.splat_f64s(value))
}

/// Vector `index` of a padded slice.
#[inline(always)]
pub fn load<S: Simd>(simd: S, values: &[f64], index: usize) -> Lanes<S> {
    lanes(simd, vectors(simd, values)[index])
}

/// The vectors needed for `len` values.
#[inline(always)]
pub fn count<S: Simd>(_: S, len: usize) -> usize {
    len.div_ceil(S::F64_LANES)
}

macro_rules! operators {
    ($($name:ident $method:ident $simd_method:ident),*) => {$(
        impl<S: Simd> $name for Lanes<S> {
            type Output = Self;
            #[inline(always)]
            fn $method(self, other: Self) -> Self {
                lanes(self.simd, self.simd.$simd_method(self.raw, other.raw))
            }
        }
        impl<S: Simd> $name<f64> for Lanes<S> {
            type Output = Self;
            #[inline(always)]
            fn $method(self, other: f64) -> Self {
                self.$method(self.constant(other))
            }
        }
        impl<S: Simd> $name<Lanes<S>> for f64 {
            type Output = Lanes<S>;
            #[inline(always)]
            fn $method(self, other: Lanes<S>) -> Lanes<S> {
                other.constant(self).$method(other)
            }
        }
    )*};
}
operators!(Add add add_f64s, Sub sub sub_f64s, Mul mul mul_f64s, Div div div_f64s);

impl<S: Simd> Neg for Lanes<S> {
    type Output = Self;
    #[inline(always)]
    fn neg(self) -> Self {
        lanes(self.simd, self.simd.neg_f64s(self.raw))
    }
}

impl<S: Simd> Lanes<S> {
    #[inline(always)]
    pub fn constant(self, value: f64) -> Self {
        splat(self.simd, value)
    }

    #[inline(always)]
    pub fn store(self, values: &mut [f64], index: usize) {
        vectors_mut(self.simd, values)[index] = self.raw;
    }

    /// `self × factor + term`, fused where the processor can.
    #[inline(always)]
    pub fn mul_add(self, factor: Self, term: Self) -> Self {
        lanes(self.simd, self.simd.mul_add_e_f64s(self.raw, factor.raw, term.raw))
    }

    /// `then` in the lanes below `limit`, and `otherwise` in the rest, NaN included.
    #[inline(always)]
    pub fn if_below(self, limit: Self, then: Self, otherwise: Self) -> Self {
        let below = self.simd.less_than_f64s(self.raw, limit.raw);
        lanes(self.simd, self.simd.select_f64s(below, then.raw, otherwise.raw))
    }

    #[inline(always)]
    pub fn at_most(self, limit: f64) -> Self {
        lanes(self.simd, self.simd.min_f64s(self.raw, self.constant(limit).raw))
    }

    #[inline(always)]
    pub fn at_least(self, limit: f64) -> Self {
        lanes(self.simd, self.simd.max_f64s(self.raw, self.constant(limit).raw))
    }

    #[inline(always)]
    pub fn abs(self) -> Self {
        lanes(self.simd, self.simd.abs_f64s(self.raw))
    }

    #[inline(always)]
    pub fn sqrt(self) -> Self {
        lanes(self.simd, self.simd.sqrt_f64s(self.raw))
    }

    #[inline(always)]
    pub fn sum(self) -> f64 {
        self.simd.reduce_sum_f64s(self.raw)
    }

    #[inline(always)]
    pub fn largest(self) -> f64 {
        self.simd.reduce_max_f64s(self.raw)
    }

    /// Exact below 2⁵¹.
    #[inline(always)]
    pub fn floor(self) -> Self {
        let nearest = (self + ROUNDER) - ROUNDER;
        self.if_below(nearest, nearest - 1.0, nearest)
    }

    /// With the constant term first.
    #[inline(always)]
    pub fn polynomial<const N: usize>(self, coefficients: [f64; N]) -> Self {
        let mut value = self.constant(coefficients[N - 1]);
        for i in (0..N - 1).rev() {
            value = value.mul_add(self, self.constant(coefficients[i]));
        }
        value
    }

    #[inline(always)]
    fn map<T: Pod>(self, f: impl Fn(T) -> T) -> Self {
        let mut raw = [self.raw];
        for lane in cast_slice_mut::<S::f64s, T>(&mut raw) {
            *lane = f(*lane);
        }
        lanes(self.simd, raw[0])
    }

    #[inline(always)]
    pub fn lane(self, index: usize) -> f64 {
        cast_slice(&[self.raw])[index]
    }

    /// Within 2 ulp.
    #[inline(always)]
    pub fn exp(self) -> Self {
        let x = self.at_least(-EXP_REACH).at_most(EXP_REACH);
        if S::F64_LANES == 1 {
            return x.map(f64::exp);
        }
        const TAYLOR: [f64; 13] = {
            let mut terms = [1.0; 13];
            let mut i = 1;
            while i < 13 {
                terms[i] = terms[i - 1] / i as f64;
                i += 1;
            }
            terms
        };
        let biased = x.mul_add(x.constant(LOG2_E), x.constant(ROUNDER + 1023.0));
        let power = biased - (ROUNDER + 1023.0);
        let rest = power.mul_add(x.constant(-LN_2_REST), power.mul_add(x.constant(-LN_2), x));
        rest.polynomial(TAYLOR) * biased.map(|bits: u64| bits << 52)
    }

    /// log(1 + x) for x in [0, 1], by the series of atanh.
    #[inline(always)]
    pub fn ln_1p(self) -> Self {
        if S::F64_LANES == 1 {
            return self.map(f64::ln_1p);
        }
        const SERIES: [f64; 10] = {
            let mut terms = [0.0; 10];
            let mut i = 0;
            while i < 10 {
                terms[i] = 2.0 / (2 * i + 1) as f64;
                i += 1;
            }
            terms
        };
        let halved =
            self.if_below(self.constant(SQRT_2 - 1.0), self.constant(0.0), self.constant(1.0));
        let z = (self - halved) / (self + halved + 2.0);
        z.mul_add((z * z).polynomial(SERIES), halved * LN_2)
    }

    /// The logarithm of a normal number above zero. Near 1 its error is that of 1 itself.
    #[inline(always)]
    pub fn ln(self) -> Self {
        const FRACTION_BITS: u64 = (1 << 52) - 1;
        const UNITS: f64 = (1u64 << 52) as f64;
        let mantissa = self.map(|bits: u64| bits & FRACTION_BITS | 1f64.to_bits());
        let power = self.map(|bits: u64| bits >> 52 | UNITS.to_bits()) - (UNITS + 1023.0);
        power.mul_add(self.constant(LN_2), (mantissa - 1.0).ln_1p())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::kernels::dispatch;

    #[test]
    fn elementary_functions_match_the_standard_library() {
        for i in 0..=2000 {
            let x = 0.7 * (i as f64 - 1000.0);
            let unit = i as f64 / 2000.0;
            let (exp, ln_1p, floor) = dispatch!(|simd| {
                let x = splat(simd, x);
                let unit = splat(simd, unit);
                (x.exp().lane(0), unit.ln_1p().lane(0), x.floor().lane(0))
            });
            approx::assert_relative_eq!(exp, x.exp(), epsilon = 0.0, max_relative = 5e-16);
            approx::assert_relative_eq!(ln_1p, unit.ln_1p(), epsilon = 0.0, max_relative = 5e-16);
            assert_eq!(floor, x.floor());
            let ln = dispatch!(|simd| splat(simd, exp).ln().lane(0));
            approx::assert_relative_eq!(ln, exp.ln(), epsilon = 3e-16, max_relative = 5e-16);
        }
    }
}
