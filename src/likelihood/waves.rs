//! A curve as a sum of waves: the orthonormal cosine transform (DCT-II) and its sine twin.
//!
//! Wave k has k half periods along the curve. Any number of rows takes n log n operations, since
//! the transform is written as a convolution with a chirp (Bluestein's algorithm).

use std::f64::consts::PI;

/// The real and the imaginary part.
type Complex = (f64, f64);

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Wave {
    Cosine,
    /// The derivatives of the cosines. Wave 0 is empty, and the shortest wave is left out.
    Sine,
}

#[derive(Debug)]
pub struct Waves {
    wave: Wave,
    chirp: Vec<Complex>,
    /// The Fourier transform of the chirp's conjugate, at all lags.
    filter: Vec<Complex>,
    /// What turns the convolution into amplitudes.
    phases: Vec<Complex>,
    roots: Vec<Complex>,
}

fn product(a: Complex, b: Complex) -> Complex {
    (a.0 * b.0 - a.1 * b.1, a.0 * b.1 + a.1 * b.0)
}

fn conjugate((real, imaginary): Complex) -> Complex {
    (real, -imaginary)
}

/// exp(−2πi `part` / `whole`).
fn turn(part: u64, whole: usize) -> Complex {
    let (sine, cosine) = (2.0 * PI * (part % whole as u64) as f64 / whole as f64).sin_cos();
    (cosine, -sine)
}

impl Waves {
    pub fn new(rows: usize, wave: Wave) -> Self {
        let size = (2 * rows).next_power_of_two();
        let roots: Vec<Complex> = (0..size as u64 / 2).map(|step| turn(step, size)).collect();
        let chirp: Vec<Complex> = (0..rows as u64).map(|row| turn(row * row, 4 * rows)).collect();
        let mut filter = vec![(0.0, 0.0); size];
        for (lag, &value) in chirp.iter().enumerate() {
            (filter[lag], filter[(size - lag) % size]) = (conjugate(value), conjugate(value));
        }
        fourier_transform(&mut filter, &roots);
        let phase = |k: u64| {
            let length = (if k == 0 { 1.0 } else { 2.0 } / rows as f64).sqrt() / size as f64;
            product(turn(k * k + k, 4 * rows), (length, 0.0))
        };
        Self { wave, chirp, filter, phases: (0..rows as u64).map(phase).collect(), roots }
    }

    /// The amplitude of each wave, the longest first.
    pub fn amplitudes(&self, values: &[f64]) -> Vec<f64> {
        let mut terms: Vec<Complex> =
            values.iter().zip(&self.chirp).map(|(value, chirp)| (value * chirp.0, value * chirp.1)).collect();
        terms.resize(self.filter.len(), (0.0, 0.0));
        fourier_transform(&mut terms, &self.roots);
        // The inverse transform is the conjugate of the transform of the conjugate.
        terms.iter_mut().zip(&self.filter).for_each(|(term, &by)| *term = conjugate(product(*term, by)));
        fourier_transform(&mut terms, &self.roots);
        let sums = terms.into_iter().zip(&self.phases).map(|(term, &phase)| product(conjugate(term), phase));
        sums.map(|sum| if self.wave == Wave::Cosine { sum.0 } else { -sum.1 }).collect()
    }
}

/// In place, for a power of two.
fn fourier_transform(terms: &mut [Complex], roots: &[Complex]) {
    let size = terms.len();
    for place in 1..size {
        let mirrored = place.reverse_bits() >> (usize::BITS - size.ilog2());
        if place < mirrored {
            terms.swap(place, mirrored);
        }
    }
    for half in (0..size.ilog2()).map(|level| 1 << level) {
        for block in terms.chunks_exact_mut(2 * half) {
            for at in 0..half {
                let (even, odd) = (block[at], product(block[at + half], roots[at * (size / 2 / half)]));
                block[at] = (even.0 + odd.0, even.1 + odd.1);
                block[at + half] = (even.0 - odd.0, even.1 - odd.1);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use proptest::prelude::*;

    proptest! {
        #![proptest_config(crate::seeded_cases(40))]

        #[test]
        fn amplitudes_are_those_of_the_definition(values in prop::collection::vec(-1.0..1.0f64, 1..70)) {
            let rows = values.len() as f64;
            for (wave, shape) in [(Wave::Cosine, f64::cos as fn(f64) -> f64), (Wave::Sine, f64::sin)] {
                for (k, amplitude) in Waves::new(values.len(), wave).amplitudes(&values).into_iter().enumerate() {
                    let term = |(row, value): (usize, &f64)| value * shape(PI * k as f64 * (row as f64 + 0.5) / rows);
                    let sum: f64 = values.iter().enumerate().map(term).sum();
                    let length = (if k == 0 { 1.0 } else { 2.0 } / rows).sqrt();
                    prop_assert!((amplitude - sum * length).abs() < 1e-12);
                }
            }
        }
    }
}
