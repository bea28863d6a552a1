//! What one thermogravimetry file holds, and how to prepare it.

use super::mapping::{self, Found};
use crate::data::derivative;
use crate::error::{Error, Result};
use crate::project::draft::Placed;
use crate::thermal::curve::{DRY, Thermogram};
use crate::thermal::hints::Hints;
use crate::thermal::{quantile, stated, tidy};
use std::fmt;
use std::ops::Range;

/// Thinning keeps at least this many rows, and more where the temperature step would grow too wide.
pub const USUAL_ROWS: usize = 400;
const MOST_ROWS: usize = 2000;
const WIDEST_STEP_KELVIN: f64 = 2.0;
/// The rate is smoothed until its noise is this share of its peak.
const RATE_NOISE: f64 = 0.005;

#[derive(Clone)]
pub struct TgaRun {
    pub name: String,
    /// As the project names it.
    pub file: String,
    pub found: Found,
    pub programme: Programme,
    /// The time span to keep, if the file goes on with something else.
    pub span: Option<[f64; 2]>,
    pub rows: usize,
    pub max_rows: usize,
    /// The rows and the degree of the polynomial that gives the rate.
    pub window: usize,
    pub degree: u8,
    /// The share of the mass that is lost.
    pub loss: f64,
    pub temperatures: (f64, f64),
    /// The temperature at which 0, 1, … 100 % of the loss has happened.
    pub milestones: Vec<f64>,
    /// The first rows, to know a file that is given twice.
    pub opening: Vec<[f64; 3]>,
    pub curve: Thermogram,
    /// As the header or else the file's name has them.
    pub gases: Vec<&'static str>,
    /// The heating rates that the header gives, in K/min.
    pub stated_rates: Vec<f64>,
}

/// What the temperature does while the mass falls.
#[derive(Clone, Copy)]
pub enum Programme {
    /// In K/min.
    Ramp(f64),
    /// In K.
    Hold(f64),
}

impl Programme {
    pub fn is_like(self, other: Self) -> bool {
        match (self, other) {
            (Self::Ramp(a), Self::Ramp(b)) => (a / b - 1.0).abs() < 0.15,
            (Self::Hold(a), Self::Hold(b)) => (a - b).abs() < 3.0,
            _ => false,
        }
    }
}

impl fmt::Display for Programme {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Ramp(rate) => write!(f, "{rate} K/min"),
            Self::Hold(kelvin) => write!(f, "held at {kelvin} K"),
        }
    }
}

impl TgaRun {
    pub fn read(file @ Placed { original, name, .. }: &Placed, hints: &Hints) -> Result<Self> {
        let survey = hints.survey(original)?;
        let mut found = mapping::find(&survey, name, hints)?;
        let [mut time, mut kelvin, mut mass] =
            hints.curves(original, &found.mapping, ["time", "temperature", "mass"])?;
        if let Some(row) = time.windows(2).position(|pair| pair[1] < pair[0]) {
            let error =
                Error::input(format!("the time runs backwards, from {} to {} s", time[row], time[row + 1]));
            return Err(error.in_file(original).cure(
                "correct the row, keep one run with `format.last_line`, or choose with `--column time=…`",
            ));
        }
        let span = splice(&kelvin).map(|end| {
            found.warnings.push(format!(
                "the temperature jumps from {:.0} to {:.0} K after {} s, so the rows from there on are left out",
                kelvin[end - 1], kelvin[end], time[end - 1]
            ));
            [&mut time, &mut kelvin, &mut mass].into_iter().for_each(|curve| curve.truncate(end));
            [time[0], time[end - 1]]
        });
        let loss = 1.0 - quantile(mass.clone(), 0.002);
        let temperatures = (quantile(kelvin.clone(), 0.0), quantile(kelvin.clone(), 1.0));
        let refusal = match () {
            _ if time.len() < 10 || time[0] == time[time.len() - 1] => Some("there are too few rows to fit"),
            _ if !(0.002..2.0).contains(&loss) => Some("the mass does not fall as a sample's does"),
            _ if temperatures.0 < 50.0 || temperatures.1 > 4000.0 => Some("the temperature is not plausible"),
            _ => None,
        };
        if let Some(refusal) = refusal {
            let taken: Vec<String> =
                found.notes.iter().map(|(role, note)| format!("{role}: {note}")).collect();
            let error = Error::input(format!("{refusal} ({})", taken.join("; "))).in_file(original);
            return Err(error.cure("check the file, or choose its columns, as in `--column mass=3`"));
        }
        let row_at = |percent| row_at_loss(&mass, loss, percent);
        let active = row_at(10).saturating_sub(1)..row_at(90) + 1;
        let (window, degree) = keeping_the_peak(window(&time, &mass, active.clone()), active.len());
        found.notes.splice(..0, survey.findings().of_export());
        Ok(Self {
            gases: stated::gases(&survey, name),
            stated_rates: stated::rates(&survey),
            name: name.clone(),
            file: file.path_in_project(),
            programme: programme(&time[active.clone()], &kelvin[active.clone()]),
            rows: time.len(),
            max_rows: max_rows(&kelvin, active.clone()),
            window,
            degree,
            milestones: (0..=100).map(|percent| kelvin[row_at(percent)]).collect(),
            opening: (0..time.len().min(200)).map(|row| [time[row], kelvin[row], mass[row]]).collect(),
            found,
            span,
            loss,
            temperatures,
            curve: Thermogram { time, kelvin, mass }.averaged(MOST_ROWS),
        })
    }

    /// The run from where its water has left, with the dry mass as the whole.
    pub fn dried(&self) -> Self {
        let Some(start) = self.curve.row_at(DRY) else { return self.clone() };
        let (mut curve, dry) = (self.curve.rows(start..self.curve.mass.len()), self.curve.mass[start]);
        curve.mass.iter_mut().for_each(|mass| *mass /= dry);
        let loss = 1.0 - (1.0 - self.loss) / dry;
        let milestones =
            (0..=100).map(|percent| curve.kelvin[row_at_loss(&curve.mass, loss, percent)]).collect();
        Self { loss, milestones, temperatures: (DRY, self.temperatures.1), curve, ..self.clone() }
    }
}

/// The first row by which this many per cent of the loss have happened.
fn row_at_loss(mass: &[f64], loss: f64, percent: usize) -> usize {
    mass.iter().position(|&mass| 1.0 - mass >= loss * percent as f64 / 100.0).unwrap_or(mass.len() - 1)
}

/// The row at which the temperature drops as no furnace can: the rest belongs to another run.
fn splice(kelvin: &[f64]) -> Option<usize> {
    let steps = || kelvin.windows(2).map(|pair| pair[1] - pair[0]);
    let jump = (10.0 * quantile(steps().map(f64::abs).collect(), 0.95)).max(20.0);
    let stays_low = |row: usize| {
        kelvin
            .get(row + 1..row + 4)
            .is_some_and(|next| next.iter().all(|&later| later < kelvin[row] - jump / 2.0))
    };
    // After a spike, the drop only comes back to where the temperature was.
    let was_high = |row: usize| kelvin[row.saturating_sub(3)] > kelvin[row + 1] + jump / 2.0;
    steps()
        .enumerate()
        .position(|(row, step)| step < -jump && stays_low(row) && was_high(row))
        .map(|row| row + 1)
}

fn programme(time: &[f64], kelvin: &[f64]) -> Programme {
    let (start, span) = (time[0], time[time.len() - 1] - time[0]);
    let row = |piece: u8| {
        time.partition_point(|&time| time < start + span * f64::from(piece) / 9.0).min(time.len() - 1)
    };
    let slope = |(from, to): (usize, usize)| 60.0 * (kelvin[to] - kelvin[from]) / (time[to] - time[from]);
    let slopes =
        (0..9).map(|piece| (row(piece), row(piece + 1))).map(slope).filter(|slope| slope.is_finite());
    let rate = quantile(slopes.collect(), 0.5);
    // A rate that would add less than a few kelvin while the mass falls is the drift of a hold.
    if rate * span / 60.0 > 5.0 {
        Programme::Ramp(tidy(rate, 2))
    } else {
        Programme::Hold(kelvin[row(5)].round())
    }
}

fn max_rows(kelvin: &[f64], active: Range<usize>) -> usize {
    let stride = (kelvin.len() / MOST_ROWS).max(1);
    let sampled: Vec<f64> = kelvin[active].iter().copied().step_by(stride).collect();
    let step =
        quantile(sampled.windows(2).map(|pair| (pair[1] - pair[0]).abs()).collect(), 0.99) / stride as f64;
    let needed = (kelvin.len() as f64 * step / WIDEST_STEP_KELVIN).min(MOST_ROWS as f64) as usize;
    needed.next_multiple_of(100).max(USUAL_ROWS)
}

/// Where time is rounded so that rows repeat it, a slope over k of its steps is 1/k² too low.
fn least_window(time: &[f64]) -> usize {
    const STEPS: usize = 10;
    match time.len() / time.chunk_by(|a, b| a == b).count() {
        1 => 3,
        repeats => (STEPS * repeats).min(1000) | 1,
    }
}

/// A parabola over a third of the `active` rows lowers the peak by 2 %, and E with it. A cubic over 1.8
/// times those rows has the same noise and a tenth of that error.
fn keeping_the_peak(window: usize, active: usize) -> (usize, u8) {
    /// Over this share of the active rows, a parabola lowers the peak by 0.2 %.
    const HARMLESS: f64 = 0.1;
    if window as f64 > HARMLESS * active as f64 { ((window * 9 / 5).min(1000) | 1, 3) } else { (window, 2) }
}

/// The narrowest window that tames the noise, since a wider one flattens the peak.
fn window(time: &[f64], mass: &[f64], active: Range<usize>) -> usize {
    let least = least_window(&time[active.clone()]);
    let mut best = (f64::INFINITY, least);
    let wider = [5, 9, 15, 25, 41, 75, 125, 251, 501].into_iter().filter(|&rows| rows >= least);
    for window in wider.filter(|&rows| rows <= active.len() / 3) {
        let rate = derivative(time, mass, window, 2).unwrap_or_default();
        let rate = rate.get(active.clone()).unwrap_or_default();
        // A fourth difference leaves little of a smooth peak, and 5.6 times the deviation of noise.
        let lag = window / 2 + 1;
        let wiggle = |near: &[f64]| {
            near[0] - 4.0 * near[lag] + 6.0 * near[2 * lag] - 4.0 * near[3 * lag] + near[4 * lag]
        };
        let noise = quantile(rate.windows(4 * lag + 1).map(|near| wiggle(near).abs()).collect(), 0.5) / 5.6;
        let share = noise / quantile(rate.iter().map(|rate| rate.abs()).collect(), 0.99);
        if share < best.0 {
            best = (share, window);
        }
        if share <= RATE_NOISE {
            break;
        }
    }
    best.1
}
