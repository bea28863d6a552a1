//! The activation energy at each conversion, with no model of the reactions.
//!
//! At one conversion, runs at several heating rates differ only in temperature, so their rates
//! give E. Friedman (1964, J. Polym. Sci. C 6, 183) compares the rates themselves. Vyazovkin (2001,
//! J. Comput. Chem. 22, 178) compares the integrals of exp(−E / RT) over a short span of
//! conversion. Both hold for any temperature programme.

use super::GAS_CONSTANT;
use super::columns::{highest, lowest};
use super::curve::{DRY, Thermogram};
use crate::analysis::statistics::mean;
use crate::data::interpolate;
use crate::likelihood::ConfidenceLevel;

/// Conversion is taken in this many steps, which is also the span of Vyazovkin's integrals.
const STEPS: u8 = 20;
/// Friedman's rate is the mean over this span of conversion.
const RATE_SPAN: f64 = 0.02;
/// A run that loses less than this share of what the others do has stopped before its end.
const COMPLETE: f64 = 0.9;

/// In kJ/mol.
#[derive(Debug, Clone, Copy)]
pub struct Energy {
    pub value: f64,
    /// The 95 % interval, from the scatter of the runs. Two runs give none.
    pub interval: Option<[f64; 2]>,
}

pub struct Level {
    pub conversion: f64,
    /// The mean over the runs.
    pub kelvin: f64,
    pub friedman: Energy,
    pub vyazovkin: Energy,
}

/// One run from its dry mass to its least.
struct RunConversion {
    curve: Thermogram,
    conversion: Vec<f64>,
}

/// The levels that all runs pass. `is_moist` leaves the drying out of the conversion.
pub fn energies(curves: &[&Thermogram], is_moist: bool) -> Vec<Level> {
    let dried = |curve: &&Thermogram| {
        let start = curve.row_at(DRY).filter(|_| is_moist).unwrap_or(0);
        let end = (start..curve.mass.len()).min_by(|&a, &b| curve.mass[a].total_cmp(&curve.mass[b]));
        curve.rows(start..=end.unwrap_or(start))
    };
    let curves: Vec<Thermogram> = curves.iter().map(dried).collect();
    let loss = |curve: &Thermogram| 1.0 - lowest(&curve.mass) / curve.mass[0];
    let most = highest(&curves.iter().map(loss).collect::<Vec<_>>());
    let progress = |curve: Thermogram| {
        let whole =
            if loss(&curve) >= COMPLETE * most && !curve.is_unfinished() { loss(&curve) } else { most };
        RunConversion {
            conversion: curve.mass.iter().map(|mass| (1.0 - mass / curve.mass[0]) / whole).collect(),
            curve,
        }
    };
    let runs: Vec<RunConversion> = curves.into_iter().map(progress).collect();
    (1..STEPS).filter_map(|step| level(&runs, f64::from(step) / f64::from(STEPS))).collect()
}

fn level(runs: &[RunConversion], conversion: f64) -> Option<Level> {
    let passages =
        |span: f64| runs.iter().map(|run| run.passage(conversion, span)).collect::<Option<Vec<_>>>();
    let (short, long) = (passages(RATE_SPAN)?, passages(1.0 / f64::from(STEPS))?);
    let friedman = arrhenius(
        &short.iter().map(|passage| (passage.middle(), -passage.seconds.ln())).collect::<Vec<_>>(),
    )?;
    let kelvin = mean(&short.iter().map(Passage::middle).collect::<Vec<_>>());
    Some(Level { conversion, kelvin, friedman, vyazovkin: vyazovkin(&long, friedman.value)? })
}

/// A run's way through a span of conversion.
struct Passage {
    seconds: f64,
    /// In the middle of equal parts of that time.
    kelvin: [f64; 15],
}

impl RunConversion {
    /// The time spent below a conversion is the time at which it is reached, whatever noise does near it.
    fn time_at(&self, conversion: f64) -> f64 {
        let below = |(time, ends): (&[f64], &[f64])| {
            let (low, high) = (ends[0].min(ends[1]), ends[0].max(ends[1]));
            let share = if high <= conversion { 1.0 } else { ((conversion - low) / (high - low)).max(0.0) };
            share * (time[1] - time[0])
        };
        self.curve.time[0]
            + self.curve.time.windows(2).zip(self.conversion.windows(2)).map(below).sum::<f64>()
    }

    fn passage(&self, conversion: f64, span: f64) -> Option<Passage> {
        let (from, to) = (conversion - span / 2.0, conversion + span / 2.0);
        let (start, end) = (self.time_at(from), self.time_at(to));
        let mut passage = Passage { seconds: end - start, kelvin: Default::default() };
        let step = passage.seconds / passage.kelvin.len() as f64;
        let times: Vec<f64> =
            (0..passage.kelvin.len()).map(|part| start + step * (part as f64 + 0.5)).collect();
        interpolate(&self.curve.time, &self.curve.kelvin, &times, &mut passage.kelvin);
        (to < *self.conversion.last()? && end > start).then_some(passage)
    }
}

impl Passage {
    fn middle(&self) -> f64 {
        self.kelvin[self.kelvin.len() / 2]
    }

    /// The logarithm of the integral of exp(−E / RT) over the time.
    fn log_integral(&self, energy: f64) -> f64 {
        let exponent = |kelvin: f64| -1000.0 * energy / (GAS_CONSTANT * kelvin);
        let middle = exponent(self.middle());
        middle + (self.seconds * mean(&self.kelvin.map(|kelvin| (exponent(kelvin) - middle).exp()))).ln()
    }
}

/// The slope of a straight line through ln(rate) against −1 / RT, from pairs of T and ln(rate).
fn arrhenius(points: &[(f64, f64)]) -> Option<Energy> {
    let centred = |values: Vec<f64>| values.iter().map(|value| value - mean(&values)).collect::<Vec<_>>();
    let x = centred(points.iter().map(|point| -1000.0 / (GAS_CONSTANT * point.0)).collect());
    let y = centred(points.iter().map(|point| point.1).collect());
    let spread: f64 = x.iter().map(|x| x * x).sum();
    let value = x.iter().zip(&y).map(|(x, y)| x * y).sum::<f64>() / spread;
    let scatter: f64 = x.iter().zip(&y).map(|(x, y)| (y - value * x).powi(2)).sum();
    let freedom = points.len() as f64 - 2.0;
    let margin = (freedom > 0.0)
        .then(|| ConfidenceLevel::USUAL.student(freedom) * (scatter / freedom / spread).sqrt());
    value
        .is_finite()
        .then(|| Energy { value, interval: margin.map(|margin| [value - margin, value + margin]) })
}

/// The E for which the sum of the ratios of all pairs of integrals is least. Its interval is that
/// of a straight line through the logarithms of the integrals, which are equal for the true E.
fn vyazovkin(passages: &[Passage], guess: f64) -> Option<Energy> {
    /// In kJ/mol, to each side of the guess.
    const REACH: f64 = 500.0;
    let logs = |energy: f64| passages.iter().map(move |passage| passage.log_integral(energy));
    let ratios = |energy: f64| {
        let logs: Vec<f64> = logs(energy).collect();
        let sum = |sign: f64| logs.iter().map(|log| (sign * (log - logs[0])).exp()).sum::<f64>();
        sum(1.0) * sum(-1.0)
    };
    let (mut low, mut high) = (guess - REACH, guess + REACH);
    while high - low > 1e-3 {
        let (left, right) = (low + (high - low) / 3.0, high - (high - low) / 3.0);
        if ratios(left) < ratios(right) { high = right } else { low = left }
    }
    let value = low.midpoint(high);
    let line = arrhenius(&passages.iter().map(Passage::middle).zip(logs(value)).collect::<Vec<_>>())?;
    let interval = line.interval.map(|ends| ends.map(|end| value + end - line.value));
    ((value - guess).abs() < 0.99 * REACH).then_some(Energy { value, interval })
}
