//! The closed forms, eight rows at a time.
//!
//! Everything here is inlined into `dispatch!`, which compiles it once for each instruction set.
//! Each loop holds one `exp` or `ln`: short loops let the processor overlap their turns.

use crate::law::{Reaction, Solvable};
use crate::programme::Programme;
use crate::scheme::Curves;
use fearless_simd::{f64x8, prelude::*, u64x8};
use std::f64::consts::{FRAC_1_SQRT_2, LN_2, LOG2_E};

type Block = [f64; 8];

/// A length of whole blocks. All slices here have such a length.
pub fn padded(length: usize) -> usize {
    length.next_multiple_of(8)
}

/// Runs the body for each block of the slices. Before `=>` come those that it reads, as vectors,
/// and after it those that it writes, as blocks.
macro_rules! each_block {
    ($simd:ident, $range:expr, $($input:ident),* => $($output:ident),*: $body:block) => {{
        let range = $range;
        $(let $input = &$input[range.clone()];)*
        $(let $output = &mut $output[range.clone()];)*
        for index in 0..range.len() {
            $(let $input = f64x8::load_array_ref($simd, &$input[index]);)*
            $(let $output = &mut $output[index];)*
            $body
        }
    }};
}

#[inline(always)]
pub fn rate_constants<S: Simd>(simd: S, reaction: &Reaction, coldness: &[f64], k: &mut [f64]) {
    let (log_a, slope) = (reaction.log_a, -reaction.activation);
    let (coldness, k) = (coldness.as_chunks().0, k.as_chunks_mut().0);
    each_block!(simd, 0..k.len(), coldness => k: { exp(simd, coldness.mul_add(slope, log_a)).store_array(k) });
}

/// k and its integral by the trapezoid rule. The running sum is scalar, and follows two blocks
/// behind `exp`, so that the processor works on both at once.
#[inline(always)]
pub fn trapezoid<S: Simd>(
    simd: S,
    reaction: &Reaction,
    programme: &Programme,
    k: &mut [f64],
    integral: &mut [f64],
) {
    let (log_a, slope) = (reaction.log_a, -reaction.activation);
    let (coldness, half_step) = (programme.coldness.as_chunks().0, programme.half_step.as_chunks::<8>().0);
    let (k, integral) = (k.as_chunks_mut().0, integral.as_chunks_mut::<8>().0);
    let (mut sum, mut previous) = (0.0, 0.0);
    for ahead in 0..k.len() + 2 {
        if ahead < k.len() {
            exp(simd, f64x8::load_array_ref(simd, &coldness[ahead]).mul_add(slope, log_a))
                .store_array(&mut k[ahead]);
        }
        if ahead >= 2 {
            let (k, half_step, integral) = (&k[ahead - 2], &half_step[ahead - 2], &mut integral[ahead - 2]);
            for lane in 0..8 {
                sum += (k[lane] + previous) * half_step[lane];
                (integral[lane], previous) = (sum, k[lane]);
            }
        }
    }
}

/// One reaction along the rows. The integral of k never falls.
pub struct Rows<'a> {
    pub k: &'a [Block],
    pub integral: &'a [Block],
    pub scratch: &'a mut [Block],
}

#[inline(always)]
pub fn add_reaction<S: Simd>(simd: S, reaction: &Reaction, law: Solvable, rows: Rows, curves: &mut Curves) {
    let (mass, rate) = (curves.mass.as_chunks_mut().0, curves.rate.as_chunks_mut().0);
    let (&Reaction { n, gas, .. }, all) = (reaction, 0..mass.len());
    let (zero, one) = (f64x8::splat(simd, 0.0), f64x8::splat(simd, 1.0));
    let Rows { k, integral, scratch } = rows;
    match law {
        Solvable::Order => add_order(simd, reaction, Rows { k, integral, scratch }, mass, rate),
        Solvable::Avrami => {
            each_block!(simd, all.clone(), integral => scratch: {
                (ln_of_sum(simd, integral, 0.0) * n).min(700.0).store_array(scratch);
            });
            exp_in_place(simd, scratch);
            let first_speed = if n == 1.0 { one } else { zero };
            each_block!(simd, all, k, integral, scratch => mass, rate: {
                let (depth, has_begun) = (scratch, integral.simd_gt(zero));
                let y = has_begun.select(exp(simd, -depth), one);
                add(gas, y, k * has_begun.select(y * n * depth / integral, first_speed), mass, rate);
            });
        }
        Solvable::Contracting => each_block!(simd, all, k, integral => mass, rate: {
            let radius = (one - integral).max(zero);
            add(gas, radius * radius * radius, k * 3.0 * radius * radius, mass, rate);
        }),
        Solvable::Diffusion => each_block!(simd, all, k, integral => mass, rate: {
            let shell = integral.sqrt();
            let radius = (one - shell).max(zero);
            let speed = integral.simd_gt(zero).select(radius * 1.5 * radius / shell, zero);
            add(gas, radius * radius * radius, k * speed, mass, rate);
        }),
    }
}

/// The n-th order law needs `exp` and `ln` only between its start and its end.
#[inline(always)]
fn add_order<S: Simd>(simd: S, reaction: &Reaction, rows: Rows, mass: &mut [Block], rate: &mut [Block]) {
    let (&Reaction { n, gas, .. }, Rows { k, integral, scratch }) = (reaction, rows);
    let (zero, one) = (f64x8::splat(simd, 0.0), f64x8::splat(simd, 1.0));
    let start = integral.partition_point(|block| block[7] * n.max(1.0) < 0.005);
    let end = integral.partition_point(|block| n > 1.0 || block[0] < (1.0 / (1.0 - n)).min(700.0));

    // At the start, six terms of the power series of yⁿ, and of its integral 1 − y, are exact to 2e-14.
    let (mut speed_terms, mut loss_terms) = ([1.0; 6], [1.0; 6]);
    for (j, power) in (1..6).zip([1.0, 2.0, 3.0, 4.0, 5.0]) {
        speed_terms[j] = -loss_terms[j - 1] * (1.0 + power * (n - 1.0));
        loss_terms[j] = speed_terms[j] * (1.0 / (power + 1.0));
    }
    each_block!(simd, 0..start, k, integral => mass, rate: {
        let y = one - integral * series(simd, integral, &loss_terms);
        add(gas, y, k * series(simd, integral, &speed_terms), mass, rate);
    });

    let power = n / (1.0 - n);
    each_block!(simd, start..end, integral => scratch: {
        let log_speed = if n == 1.0 { -integral } else { ln_of_sum(simd, integral * (n - 1.0), 1.0) * power };
        log_speed.store_array(scratch);
    });
    exp_in_place(simd, &mut scratch[start..end]);
    each_block!(simd, start..end, k, integral, scratch => mass, rate: {
        let base = integral * (n - 1.0) + 1.0;
        let speed = base.simd_gt(zero).select(scratch, zero);
        add(gas, (speed * base).min(one), k * speed, mass, rate);
    });

    mass[end..].as_flattened_mut().iter_mut().for_each(|mass| *mass -= gas);
}

/// `flow` is k f(y).
#[inline(always)]
fn add<S: Simd>(gas: f64, y: f64x8<S>, flow: f64x8<S>, mass: &mut Block, rate: &mut Block) {
    (f64x8::load_array_ref(y.simd, mass) + (y - 1.0) * gas).store_array(mass);
    flow.mul_add(gas, *rate).store_array(rate);
}

#[inline(always)]
fn series<S: Simd>(simd: S, x: f64x8<S>, terms: &[f64; 6]) -> f64x8<S> {
    let square = x * x;
    line(simd, x, &terms[4..])
        .mul_add(square, line(simd, x, &terms[2..]))
        .mul_add(square, line(simd, x, terms))
}

#[inline(always)]
fn exp_in_place<S: Simd>(simd: S, blocks: &mut [Block]) {
    for block in blocks {
        exp(simd, f64x8::load_array_ref(simd, block)).store_array(block);
    }
}

/// eˣ within 1e-13, relative, for x up to 709. It is 0 below e⁻⁷⁰⁰.
#[inline(always)]
pub fn exp<S: Simd>(simd: S, x: f64x8<S>) -> f64x8<S> {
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
    let constant = |value| f64x8::splat(simd, value);
    let rounded = x.mul_add(constant(LOG2_E), constant(ROUNDER));
    let r = (rounded - ROUNDER).mul_add(constant(-LN_2), x);
    let square = r * r;
    let low = line(simd, r, &TAIL[2..]).mul_add(square, line(simd, r, &TAIL));
    let high = line(simd, r, &TAIL[6..]).mul_add(square, line(simd, r, &TAIL[4..]));
    let small = high.mul_add(square * square, low).mul_add(square, r);
    let power = f64x8::from_bits(rounded.to_bits() << 52);
    x.simd_gt(constant(-700.0)).select(small.mul_add(power, power), constant(0.0))
}

/// ln (x + offset) within 2e-13, relative, for a sum from 1e-300 to 1e300. A small x keeps its
/// digits beside an offset of 1.
#[inline(always)]
pub fn ln_of_sum<S: Simd>(simd: S, x: f64x8<S>, offset: f64) -> f64x8<S> {
    const ONE: u64 = 1.0_f64.to_bits();
    const EXPONENT: u64 = 0x7ff << 52;
    // Whole numbers in the low bits of this one can be read by subtracting it.
    const CARRIER: f64 = (1_u64 << 52) as f64;
    // (2 atanh s − 2 s) / s³ in powers of s², for |s| ≤ 3 − 2 √2, interpolated at Chebyshev points.
    const TAIL: [f64; 5] =
        [0.6666666666737506, 0.399999987973668, 0.2857175453106277, 0.22191401093591442, 0.19362649197190593];
    let constant = |value| f64x8::splat(simd, value);
    // The sum is 2ᵉ (1 + f), with 1 + f between 1 / √2 and √2.
    let bits = (x + offset).to_bits() + (ONE - FRAC_1_SQRT_2.to_bits());
    let e = f64x8::from_bits((bits >> 52) | CARRIER.to_bits()) - (CARRIER + 1023.0);
    let shrink = f64x8::from_bits(u64x8::splat(simd, 2 * ONE) - (bits & EXPONENT));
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
fn line<S: Simd>(simd: S, x: f64x8<S>, coefficients: &[f64]) -> f64x8<S> {
    x.mul_add(f64x8::splat(simd, coefficients[1]), f64x8::splat(simd, coefficients[0]))
}
