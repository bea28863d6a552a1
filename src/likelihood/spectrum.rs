//! The spectrum of the noise in one curve, from its residuals.
//!
//! Stationary noise has nearly independent amplitudes eₖ on cosine waves, each with its own variance
//! sₖ. A fit absorbs the share hₖ of wave k, its leverage, and the long waves that it absorbs most are
//! those that move the parameters. So eₖ² counts for 1 − hₖ degrees of freedom, and Whittle's
//! likelihood of a spectrum is exp(−½ Σ ((1 − hₖ) ln sₖ + eₖ² / sₖ)).
//!
//! 1. Shapes 1 / (1 + (k / corner)^order) + floor compete with a flat one. Without evidence for them
//!    the noise is independent, and has one level.
//! 2. The long waves alone weigh the shapes. Their mean gₖ carries the trend to the absorbed waves.
//! 3. The level is local, so that a wrong shape does little harm:
//!    sₖ = gₖ Σⱼ Kₖⱼ eⱼ² / gⱼ / Σⱼ Kₖⱼ (1 − hⱼ), with a bell K over the logarithm of the wave number.
//!
//! Steps 2 and 3 are the prewhitening and recolouring of Andrews and Monahan (1992), An improved
//! heteroskedasticity and autocorrelation consistent covariance matrix estimator, Econometrica 60,
//! 953–966.

use super::waves::{Wave, Waves};
use std::f64::consts::{PI, SQRT_2};
use std::ops::Range;

/// Fewer rows cannot tell correlation from chance.
pub const LEAST_ROWS: usize = 20;
/// Between these logarithms of the Bayes factor the estimate goes over from flat to shaped. Independent
/// noise passes the first in about one curve of 100.
const EVIDENCE: (f64, f64) = (1.0, 3.0);
/// The waves that choose the shape. Shorter ones tell of the smoothing, and not of the drift.
const LONG_WAVES: usize = 24;
/// The prior odds that the long waves have a flat spectrum, as they have after mild smoothing.
const FLAT_ODDS: f64 = 0.3;
const ORDERS: [i32; 2] = [2, 4];
const FLOORS: [f64; 3] = [0.3, 0.03, 0.003];
/// The bell has this standard deviation in ln(k + offset): wide enough for about ten degrees of freedom.
const BELL_WIDTH: f64 = 0.75;
const BELL_OFFSET: f64 = 4.0;

/// What does not depend on the residuals, for curves of one length.
#[derive(Debug)]
pub struct Spectrometer {
    waves: Waves,
    is_derivative: bool,
    /// Waves that share a level. Each band is a quarter longer than the one before.
    bands: Vec<Range<usize>>,
    /// For each shape, its value and its logarithm in each band. The first is flat.
    shapes: Vec<Vec<(f64, f64)>>,
    /// For each pair of bands.
    bell: Vec<Vec<f64>>,
}

#[derive(Debug, Clone)]
pub struct Spectrum {
    /// The variance of each wave.
    pub levels: Vec<f64>,
    /// Of the level that the parameters feel.
    pub freedom: f64,
    /// The variance of one row.
    pub variance: f64,
    /// How many independent rows would tell as much.
    pub effective_rows: f64,
    pub is_flat: bool,
}

/// How many of these residuals tell as much of their mean as one independent row. `None` if they may be independent.
pub fn rows_per_independent(residuals: &[f64]) -> Option<f64> {
    let rows = Some(residuals.len()).filter(|&rows| rows >= LEAST_ROWS)?;
    let (spectrometer, of_mean) =
        (Spectrometer::new(rows, false), Vec::from_iter((0..rows).map(|wave| f64::from(wave == 0))));
    let spectrum = spectrometer.spectrum(&spectrometer.amplitudes(residuals), &of_mean)?;
    (!spectrum.is_flat).then(|| rows as f64 / spectrum.effective_rows)
}

/// The waves of one band together.
#[derive(Clone, Copy)]
struct Band {
    squares: f64,
    freedom: f64,
}

impl Spectrometer {
    /// The noise of a derivative is that of its source, with sines for cosines and times k.
    pub fn new(rows: usize, is_derivative: bool) -> Self {
        let next = |&start: &usize| (start < rows).then(|| rows.min(start + (start / 4).max(1)));
        let edges: Vec<usize> = std::iter::successors(Some(0), next).collect();
        let bands: Vec<Range<usize>> = edges.windows(2).map(|pair| pair[0]..pair[1]).collect();
        let centres: Vec<f64> = bands.iter().map(|band| (band.start + band.end - 1) as f64 / 2.0).collect();
        // With this in the place of k, order 2 is the spectrum of a first-order autoregression.
        let folded = |k: f64| 2.0 * rows as f64 / PI * (PI / 2.0 * k / rows as f64).sin();
        let mut shapes = vec![vec![(1.0, 0.0); bands.len()]];
        let corners = std::iter::successors(Some(1.0), |corner| Some(corner * SQRT_2));
        for corner in corners.take_while(|&corner| corner < rows as f64 / 2.0) {
            for (order, floor) in ORDERS.into_iter().flat_map(|order| FLOORS.map(|floor| (order, floor))) {
                let values = centres.iter().map(|&k| 1.0 / (1.0 + (folded(k) / corner).powi(order)) + floor);
                shapes.push(values.map(|value| (value, value.ln())).collect());
            }
        }
        let bell = |a: f64, b: f64| {
            (-0.5 * (((a + BELL_OFFSET) / (b + BELL_OFFSET)).ln() / BELL_WIDTH).powi(2)).exp()
        };
        Self {
            waves: Waves::new(rows, if is_derivative { Wave::Sine } else { Wave::Cosine }),
            is_derivative,
            bell: centres.iter().map(|&a| centres.iter().map(|&b| bell(a, b)).collect()).collect(),
            bands,
            shapes,
        }
    }

    pub fn amplitudes(&self, values: &[f64]) -> Vec<f64> {
        self.waves.amplitudes(values)
    }

    /// From the amplitudes of the residuals and the leverages of the waves. It is smooth in both.
    /// `None` if no noise is left to be seen.
    pub fn spectrum(&self, amplitudes: &[f64], leverages: &[f64]) -> Option<Spectrum> {
        let gain = |k: usize| if self.is_derivative { (k * k) as f64 } else { 1.0 };
        let band = |waves: &Range<usize>| {
            let waves = || waves.clone().filter(|&k| gain(k) > 0.0);
            Band {
                squares: waves().map(|k| amplitudes[k].powi(2) / gain(k)).sum(),
                freedom: waves().map(|k| (1.0 - leverages[k]).max(0.0)).sum(),
            }
        };
        let bands: Vec<Band> = self.bands.iter().map(band).collect();
        let freedom: f64 = bands.iter().map(|band| band.freedom).sum();
        let flat = bands.iter().map(|band| band.squares).sum::<f64>() / freedom;
        if !(flat.is_normal() && freedom >= 1.0) {
            return None;
        }
        let evidence = log_sum(&self.log_odds(&bands)[1..]);
        let ramp = ((evidence - EVIDENCE.0) / (EVIDENCE.1 - EVIDENCE.0)).clamp(0.0, 1.0);
        let shaped = if self.is_derivative { 1.0 } else { ramp * ramp * (3.0 - 2.0 * ramp) };

        let (local, weights) = self.local_levels(&bands);
        let local = local.iter().map(|level| level.powf(shaped) * flat.powf(1.0 - shaped));
        let levels = self
            .bands
            .iter()
            .zip(local)
            .flat_map(|(waves, level)| waves.clone().map(move |k| level * gain(k)));
        let levels: Vec<f64> = levels.collect();
        // What each wave adds to the variances of the parameters, and each band to the estimate of that.
        let felt = |waves: &Range<usize>| waves.clone().map(|k| leverages[k] * levels[k]).sum::<f64>();
        let felt: Vec<f64> = self.bands.iter().map(felt).collect();
        let total: f64 = felt.iter().sum();
        let share = |j: usize| {
            felt.iter().zip(&weights).map(|(felt, weights)| felt * weights[j]).sum::<f64>() / total
        };
        let unsteadiness: f64 = (0..bands.len()).map(|j| share(j).powi(2) * bands[j].freedom).sum();

        let rows = levels.len() as f64;
        let variance = match self.is_derivative {
            true => amplitudes.iter().map(|amplitude| amplitude.powi(2)).sum::<f64>() / freedom,
            false => flat,
        };
        (total > 0.0).then(|| Spectrum {
            freedom: 1.0 / (shaped * unsteadiness + (1.0 - shaped) / freedom),
            effective_rows: (rows * variance * leverages.iter().sum::<f64>() / total).clamp(1.0, rows),
            is_flat: shaped == 0.0,
            variance,
            levels,
        })
    }

    /// For each shape at its best level, the logarithm of its odds against the flat one, if all the
    /// shapes together were as likely as that beforehand.
    fn log_odds(&self, bands: &[Band]) -> Vec<f64> {
        let freedom: f64 = bands.iter().map(|band| band.freedom).sum();
        let deviance = |shape: &Vec<(f64, f64)>| {
            let (mut logs, mut squares) = (0.0, f64::MIN_POSITIVE);
            for (band, (value, log)) in bands.iter().zip(shape) {
                (logs, squares) = (logs + band.freedom * log, squares + band.squares / value);
            }
            logs + freedom * squares.ln()
        };
        let (flat, share) = (deviance(&self.shapes[0]), -((self.shapes.len() - 1) as f64).ln());
        let others = self.shapes[1..].iter().map(|shape| share + (flat - deviance(shape)) / 2.0);
        std::iter::once(0.0).chain(others).collect()
    }

    /// The level of each band, and the weight that it gives to a degree of freedom of each other.
    fn local_levels(&self, bands: &[Band]) -> (Vec<f64>, Vec<Vec<f64>>) {
        let long = self.bands.partition_point(|band| band.start < LONG_WAVES);
        let mut odds = self.log_odds(&bands[..long]);
        odds[0] = FLAT_ODDS.ln();
        let total = log_sum(&odds);
        let mut trend = vec![0.0; long];
        for (odds, shape) in odds.iter().zip(&self.shapes) {
            let chance = (odds - total).exp();
            trend.iter_mut().zip(shape).for_each(|(trend, (_, log))| *trend += chance * log);
        }
        let trend: Vec<f64> = (0..bands.len()).map(|band| trend[band.min(long - 1)].exp()).collect();
        let local = |(bell, own): (&Vec<f64>, &f64)| {
            let freedom: f64 = bell.iter().zip(bands).map(|(bell, band)| bell * band.freedom).sum();
            let weights: Vec<f64> = bell.iter().map(|bell| bell / freedom).collect();
            let level: f64 = (0..bands.len()).map(|j| weights[j] * bands[j].squares / trend[j]).sum();
            (own * level, weights)
        };
        self.bell.iter().zip(&trend).map(local).unzip()
    }
}

/// ln Σ exp, without overflow.
pub fn log_sum(logs: &[f64]) -> f64 {
    let largest = logs.iter().copied().fold(f64::MIN, f64::max);
    largest + logs.iter().map(|log| (log - largest).exp()).sum::<f64>().ln()
}
