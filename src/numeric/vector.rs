//! Arithmetic on vectors, which are plain slices.

use pulp::{Simd, WithSimd};

/// Sums are kept in this many parts whatever the processor, which lets the compiler vectorise
/// them without changing their order.
const LANES: usize = 16;

#[inline]
pub fn dot(a: &[f64], b: &[f64]) -> f64 {
    if a.len() < 2 * LANES { dot_in_order(a, b) } else { vectorised(Dot(a, b)) }
}

/// The same sum, for use inside a loop that is [`vectorised`] as a whole.
#[inline(always)]
pub(super) fn inlined_dot(a: &[f64], b: &[f64]) -> f64 {
    if a.len() < 2 * LANES { dot_in_order(a, b) } else { dot_in_lanes(a, b) }
}

/// Here and below, patterns and `while` keep a debug build usable.
#[inline(always)]
fn dot_in_order(a: &[f64], b: &[f64]) -> f64 {
    let count = if a.len() < b.len() { a.len() } else { b.len() };
    let (mut sum, mut index) = (-0.0, 0);
    while index < count {
        sum += a[index] * b[index];
        index += 1;
    }
    sum
}

#[inline(always)]
fn dot_in_lanes(a: &[f64], b: &[f64]) -> f64 {
    let ((mut long_a, rest_a), (mut long_b, rest_b)) = (a.as_chunks::<LANES>(), b.as_chunks::<LANES>());
    let mut sums = [0.0; LANES];
    while let ([a, later_a @ ..], [b, later_b @ ..]) = (long_a, long_b) {
        let mut lane = 0;
        while lane < LANES {
            sums[lane] += a[lane] * b[lane];
            lane += 1;
        }
        (long_a, long_b) = (later_a, later_b);
    }
    // Kept out of sight, or the compiler shuffles the lanes of the loop to suit this sum.
    dot_in_order(&std::hint::black_box(sums), &[1.0; LANES]) + dot_in_order(rest_a, rest_b)
}

pub fn norm(vector: &[f64]) -> f64 {
    dot(vector, vector).sqrt()
}

/// `target += factor × vector`
#[inline]
pub fn add_scaled(target: &mut [f64], factor: f64, vector: &[f64]) {
    if target.len() < 2 * LANES {
        AddScaled(target, [(factor, vector)]).with_simd(pulp::Scalar);
    } else {
        vectorised(AddScaled(target, [(factor, vector)]));
    }
}

/// `target += Σ factor × vector`, with as many terms as there are factors.
pub(super) fn add_combination<'a>(target: &mut [f64], factors: &[f64], vector: impl Fn(usize) -> &'a [f64]) {
    let term = |index: usize| (factors[index], vector(index));
    let in_fours = if target.len() < 2 * LANES { 0 } else { factors.len() / 4 * 4 };
    for first in (0..in_fours).step_by(4) {
        vectorised(AddScaled(target, [first, first + 1, first + 2, first + 3].map(term)));
    }
    (in_fours..factors.len()).for_each(|index| add_scaled(target, factors[index], vector(index)));
}

/// Runs a loop that is compiled for the widest vectors of this processor.
#[inline(never)]
pub fn vectorised<Loop: WithSimd>(work: Loop) -> Loop::Output {
    pulp::Arch::new().dispatch(work)
}

struct Dot<'a>(&'a [f64], &'a [f64]);

impl WithSimd for Dot<'_> {
    type Output = f64;

    #[inline(always)]
    fn with_simd<S: Simd>(self, _: S) -> f64 {
        dot_in_lanes(self.0, self.1)
    }
}

/// Adds `N` scaled vectors in one pass.
struct AddScaled<'a, const N: usize>(&'a mut [f64], [(f64, &'a [f64]); N]);

impl<const N: usize> WithSimd for AddScaled<'_, N> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, _: S) {
        let Self(target, mut terms) = self;
        for (_, vector) in &mut terms {
            *vector = &vector[..target.len()];
        }
        for (index, target) in target.iter_mut().enumerate() {
            for (factor, vector) in terms {
                *target += factor * vector[index];
            }
        }
    }
}

/// `factor × vector`
pub fn scaled(factor: f64, vector: &[f64]) -> Vec<f64> {
    vector.iter().map(|entry| factor * entry).collect()
}

/// `a − b`
pub fn difference(a: &[f64], b: &[f64]) -> Vec<f64> {
    a.iter().zip(b).map(|(a, b)| a - b).collect()
}

/// The largest difference on any axis.
pub fn distance(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).fold(0.0, |largest, (a, b)| (a - b).abs().max(largest))
}
