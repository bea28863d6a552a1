//! The closed forms, several rows at a time.
//!
//! Everything here is inlined into `dispatch!`, which compiles it once for each instruction set.
//! Each loop holds one `exp` or `ln`: short loops let the processor overlap their turns.

use crate::law::{Reaction, Solvable};
use crate::scheme::Curves;
use fearless_simd::prelude::*;
use std::f64::consts::{FRAC_1_SQRT_2, LN_2, LOG2_E};

/// A length that the widest vectors divide. All slices here have such a length.
pub fn padded(length: usize) -> usize {
    length.next_multiple_of(8)
}

#[inline(always)]
pub fn rate_constants<S: Simd>(simd: S, reaction: &Reaction, coldness: &[f64], k: &mut [f64]) {
    let (log_a, slope) = (S::f64s::splat(simd, reaction.log_a), S::f64s::splat(simd, -reaction.activation));
    for (k, coldness) in k.chunks_exact_mut(S::f64s::LEN).zip(coldness.chunks_exact(S::f64s::LEN)) {
        exp(simd, S::f64s::from_slice(simd, coldness).mul_add(slope, log_a)).store_slice(k);
    }
}

/// Adds one reaction to the curves. It may overwrite `integrals`.
#[inline(always)]
pub fn add_reaction<S: Simd>(
    simd: S,
    reaction: &Reaction,
    law: Solvable,
    k: &[f64],
    integrals: &mut [f64],
    curves: &mut Curves,
) {
    let (n, gas, lanes) = (reaction.n, reaction.gas, S::f64s::LEN);
    let (zero, one) = (S::f64s::splat(simd, 0.0), S::f64s::splat(simd, 1.0));
    let rows = curves.mass.chunks_exact_mut(lanes).zip(curves.rate.chunks_exact_mut(lanes));
    for (((mass, rate), k), integral) in rows.zip(k.chunks_exact(lanes)).zip(integrals.chunks_exact(lanes)) {
        let integral = S::f64s::from_slice(simd, integral);
        let (y, speed) = match law {
            Solvable::Order if n == 1.0 => {
                let y = exp(simd, -integral);
                (y, y)
            }
            Solvable::Order => {
                let growth = integral * (n - 1.0);
                let base = growth + 1.0;
                let y = exp(simd, ln_of_sum(simd, growth, 1.0) * (1.0 / (1.0 - n)));
                let is_left = base.simd_gt(zero);
                (is_left.select(y, zero), is_left.select(y / base, zero))
            }
            Solvable::Avrami => {
                let depth = exp(simd, (ln_of_sum(simd, integral, 0.0) * n).min(S::f64s::splat(simd, 700.0)));
                let (y, has_begun) = (exp(simd, -depth), integral.simd_gt(zero));
                let first_speed = if n == 1.0 { one } else { zero };
                (has_begun.select(y, one), has_begun.select(y * n * depth / integral, first_speed))
            }
            Solvable::Contracting => {
                let radius = (one - integral).max(zero);
                (radius * radius * radius, radius * 3.0 * radius)
            }
            Solvable::Diffusion => {
                let shell = integral.sqrt();
                let radius = (one - shell).max(zero);
                (radius * radius * radius, integral.simd_gt(zero).select(radius * 1.5 * radius / shell, zero))
            }
        };
        (S::f64s::from_slice(simd, mass) - (one - y) * gas).store_slice(mass);
        (S::f64s::from_slice(simd, k) * gas)
            .mul_add(speed, S::f64s::from_slice(simd, rate))
            .store_slice(rate);
    }
}

/// eˣ within 1e-13, relative, for x up to 709. It is 0 below e⁻⁷⁰⁰.
#[inline(always)]
pub fn exp<S: Simd>(simd: S, x: S::f64s) -> S::f64s {
    // Adding this rounds to a whole number, which the low bits then hold as a biased exponent.
    const ROUNDER: f64 = (3_u64 << 51) as f64 + 1023.0;
    // (eʳ − 1 − r) / r² for |r| ≤ ln 2 / 2, interpolated at Chebyshev points.
    const TAIL: [f64; 8] = [
        0.49999999999955086,
        0.1666666666666277,
        0.04166666678631645,
        0.00833333334409512,
        0.0013888839094909065,
        0.0001984122476052604,
        2.4867881228761218e-5,
        2.76174951617675e-6,
    ];
    let constant = |value| S::f64s::splat(simd, value);
    let rounded = x.mul_add(constant(LOG2_E), constant(ROUNDER));
    let r = (rounded - ROUNDER).mul_add(constant(-LN_2), x);
    let square = r * r;
    let low = line(simd, r, &TAIL[2..]).mul_add(square, line(simd, r, &TAIL));
    let high = line(simd, r, &TAIL[6..]).mul_add(square, line(simd, r, &TAIL[4..]));
    let small = high.mul_add(square * square, low).mul_add(square, r);
    let power = S::f64s::from_bits(rounded.to_bits() << 52);
    x.simd_gt(constant(-700.0)).select(small.mul_add(power, power), constant(0.0))
}

/// ln (x + offset) within 2e-13, relative, for a sum above 0. A small x keeps its digits beside an offset of 1.
#[inline(always)]
pub fn ln_of_sum<S: Simd>(simd: S, x: S::f64s, offset: f64) -> S::f64s {
    const ONE: u64 = 1.0_f64.to_bits();
    const EXPONENT: u64 = 0x7ff << 52;
    // Whole numbers in the low bits of this one can be read by subtracting it.
    const CARRIER: f64 = (1_u64 << 52) as f64;
    // (2 atanh s − 2 s) / s³ in powers of s², for |s| ≤ 3 − 2 √2, interpolated at Chebyshev points.
    const TAIL: [f64; 5] =
        [0.6666666666737506, 0.399999987973668, 0.2857175453106277, 0.22191401093591442, 0.19362649197190593];
    let constant = |value| S::f64s::splat(simd, value);
    // The sum is 2ᵉ (1 + f), with 1 + f between 1 / √2 and √2.
    let bits = (x + offset).to_bits() + (ONE - FRAC_1_SQRT_2.to_bits());
    let e = S::f64s::from_bits((bits >> 52) | CARRIER.to_bits()) - (CARRIER + 1023.0);
    let shrink = S::f64s::from_bits(S::u64s::splat(simd, 2 * ONE) - (bits & EXPONENT));
    let f = x.mul_add(shrink, shrink * offset - 1.0);
    let s = f / (f + 2.0);
    let square = s * s;
    let fourth = square * square;
    let high = constant(TAIL[4]).mul_add(fourth, line(simd, square, &TAIL[2..]));
    let tail = high.mul_add(fourth, line(simd, square, &TAIL));
    tail.mul_add(square, constant(2.0)).mul_add(s, e * LN_2)
}

/// The first two terms of a polynomial.
#[inline(always)]
fn line<S: Simd>(simd: S, x: S::f64s, coefficients: &[f64]) -> S::f64s {
    x.mul_add(S::f64s::splat(simd, coefficients[1]), S::f64s::splat(simd, coefficients[0]))
}
