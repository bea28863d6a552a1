//! How many rows of a smooth curve are worth one independent measurement, in the fit.
//!
//! A cost must depend on nothing but its point, so this is told from the measurements and the *size* of
//! the misfit alone. A model can take waves out of the measurements, and leaves the others. So the
//! residuals have at most the measurements' power at each wavelength, and are whitest if they have
//! the same power P wherever the measurements have more. Their sum of squares then gives P: this is the
//! reverse water-filling of Cover and Thomas (Elements of Information Theory, 2006, section 10.3). A
//! fit rests on the long waves, so its rows count as if their variance were P. For independent noise
//! that is their mean square, and each row counts in full.

use super::LEAST_ROWS;
use super::waves::{Wave, Waves};

/// The longest waves of a curve may have any power, so that it is always worth so many measurements.
const FREE_WAVES: usize = 4;
/// P is a mean over a few waves, and chance alone can raise it by this many mean squares.
const CHANCE_EXCESS: f64 = 2.0;

#[derive(Debug, Default)]
pub struct Redundancy {
    /// A power, and the number of waves that have it. The weakest come first.
    bands: Vec<(f64, usize)>,
    rows: usize,
}

impl Redundancy {
    /// Of curves that share a level, each in its own order and in the units of its residuals.
    pub fn new<'a>(curves: impl Iterator<Item = &'a [f64]>) -> Self {
        let mut all = Self::default();
        for curve in curves {
            all.rows += curve.len();
            if curve.len() >= LEAST_ROWS {
                let amplitudes = Waves::new(curve.len(), Wave::Cosine).amplitudes(curve);
                all.bands.extend(falling(amplitudes[FREE_WAVES..].iter().map(|size| size * size)));
            }
        }
        all.bands.sort_by(|a, b| a.0.total_cmp(&b.0));
        all
    }

    /// The rows that are worth one, if the residuals have this sum of `squares`. It is 1 or more, and never falls.
    pub fn at(&self, squares: f64) -> f64 {
        let (mut left, mut waves) = (squares, self.rows);
        for &(power, count) in &self.bands {
            if left < power * waves as f64 {
                break;
            }
            (left, waves) = (left - power * count as f64, waves - count);
        }
        (left / squares * self.rows as f64 / waves as f64 - CHANCE_EXCESS).max(1.0)
    }

    /// The sum of squares beyond which the misfit is larger than all that the measurements show.
    pub fn reach(&self) -> f64 {
        self.bands.last().map_or(0.0, |strongest| strongest.0 * self.rows as f64)
    }
}

/// The nearest sequence that never rises, as its runs of equal values: adjacent violators are pooled
/// (Ayer and others, Ann. Math. Statist. 26, 1955).
fn falling(values: impl Iterator<Item = f64>) -> Vec<(f64, usize)> {
    let mut runs: Vec<(f64, usize)> = Vec::new();
    for value in values {
        let (mut mean, mut count) = (value, 1);
        while let Some((lower, more)) = runs.pop_if(|last| last.0 <= mean) {
            mean += (lower - mean) * more as f64 / (count + more) as f64;
            count += more;
        }
        runs.push((mean, count));
    }
    runs
}

#[cfg(test)]
mod tests {
    use super::*;
    use rand::{RngExt, SeedableRng};

    /// The redundancy of a decay with noise of this correlation between neighbours, for each of 200 seeds.
    fn of_noisy_decays(rows: usize, correlation: f64) -> Vec<f64> {
        let of_seed = |seed| {
            let (mut random, mut last) = (crate::search::Random::seed_from_u64(seed), 0.0);
            let mut next = |_| {
                last = correlation * last + 0.01 * random.sample::<f64, _>(rand_distr::StandardNormal);
                last
            };
            let noise: Vec<f64> = (0..rows).map(&mut next).collect();
            let curve: Vec<f64> =
                (0..rows).map(|row| (-3.0 * row as f64 / rows as f64).exp() + noise[row]).collect();
            Redundancy::new([&curve[..]].into_iter()).at(noise.iter().map(|each| each * each).sum())
        };
        (0..200).map(of_seed).collect()
    }

    #[test]
    fn independent_rows_count_in_full() {
        for rows in [20, 60, 500] {
            let discounted =
                of_noisy_decays(rows, 0.0).into_iter().filter(|&redundancy| redundancy > 1.0).count();
            assert!(discounted <= 4, "{discounted} of 200 with {rows} rows");
        }
    }

    #[test]
    fn correlated_rows_count_for_about_what_they_are_worth() {
        let mean = of_noisy_decays(500, 0.9).iter().sum::<f64>() / 200.0;
        let exact = (1.0 + 0.9) / (1.0 - 0.9);
        assert!((0.6 * exact..1.2 * exact).contains(&mean), "{mean}");
    }
}
