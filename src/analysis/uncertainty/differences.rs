//! The Jacobian at the best fit, with an estimate of each column's error.
//!
//! A probe measures the noise. Each parameter then gets a three-point difference, which is repeated
//! only if another step would have a much smaller error. A smooth model costs 2n + 3 runs.

use crate::error::Result;
use crate::numeric::differences::{Difference, Probe, Scheme, three_point_step};
use crate::numeric::{Arrange, norm};
use crate::space::Scale;

/// Runs to measure the noise, each time it is tried.
pub const PROBE_RUNS: usize = 3;
/// The relative step for a smooth model: about the cube root of the rounding error.
const FINE_STEP: f64 = 1e-5;
/// The relative step to begin with when the output is very coarse.
const COARSE_STEP: f64 = 0.03;
/// The same when the fine and the coarse one have both drowned in noise.
const ROUGH_STEP: f64 = 0.1;
/// Before they are measured, slopes are taken to change by their own size over this relative step.
const TYPICAL_LENGTH: f64 = 0.45;
/// A relative error that is not worth more runs.
const GOOD_ENOUGH: f64 = 1e-6;
/// A relative error that is worth another try, even after a worse one.
const POOR: f64 = 0.05;
/// The most batches of differences, retries and better steps together.
const ROUNDS: usize = 6;
/// Where the model fails before there are three points, the step is cut by this factor.
const CLOSER: f64 = 7.0;
/// A step that rounding swallows can grow by this factor, and still be short beside the model's bends.
const LONGER: f64 = 1e12;
/// What a difference makes of the noise, and of the curvature.
const CENTRAL_GAINS: (f64, f64) = (0.7, 0.75);
const ONE_SIDED_GAINS: (f64, f64) = (2.5, 1.5);
/// Those gains of the curvature are over four times an exponential's. A model that needs long steps cannot afford that.
const LONG_STEP_CAUTION: f64 = 0.3;
/// Noise whose length is this share of one row's scatter can move a parameter by as much of its standard error.
const ROUGH: f64 = 0.3;
/// With less than this share, it is taken for rounding, which is the same everywhere.
const SLIGHT: f64 = 1e-3;
/// Noise of less than this share of the slope is that of the arithmetic.
const SMOOTH: f64 = 1e-10;
/// A second difference of less than this share of the first is rounding.
pub const STRAIGHT: f64 = 1e-8;
/// An exact fit leaves residuals of up to this share of what its strongest parameter does over its own size.
pub const ARITHMETIC: f64 = 1e-12;
/// How many numbers one batch of runs may return.
pub const BATCH_NUMBERS: usize = 1 << 22;

/// Runs the model at each vector of values. `None` is a failure or a broken constraint.
pub type Function<'a> = dyn FnMut(&[Vec<f64>]) -> Result<Vec<Option<Vec<f64>>>> + 'a;

/// A continuous parameter. Offsets are in its own scale: of the natural logarithm, if that is log.
#[derive(Debug, Clone, Copy)]
pub struct Coordinate {
    /// Its place among the values.
    pub index: usize,
    pub value: f64,
    pub min: f64,
    pub max: f64,
    pub scale: Scale,
    /// Its range, or that of a column if it has no bounds and lies among the rows, as a peak's place does.
    pub extent: f64,
}

impl Coordinate {
    pub fn offset_to(&self, value: f64) -> f64 {
        match self.scale {
            Scale::Linear | Scale::Asinh(_) => value - self.value,
            Scale::Log => (value / self.value).ln(),
        }
    }

    pub fn value_at(&self, offset: f64) -> f64 {
        match self.scale {
            Scale::Linear | Scale::Asinh(_) => self.value + offset,
            Scale::Log => self.value * offset.exp(),
        }
    }

    pub fn range(&self) -> f64 {
        self.offset_to(self.max) - self.offset_to(self.min)
    }

    /// How fast the value changes with the offset.
    pub fn value_per_offset(&self) -> f64 {
        if self.scale == Scale::Log { self.value } else { 1.0 }
    }

    /// The distance to the nearer bound, and the sign of the way there.
    pub fn nearer_bound(&self) -> (f64, f64) {
        let (down, up) = (-self.offset_to(self.min), self.offset_to(self.max));
        if down < up { (down, -1.0) } else { (up, 1.0) }
    }

    pub fn allowed_value_at(&self, offset: f64) -> f64 {
        self.value_at(offset).clamp(self.min, self.max)
    }

    /// The size of a change that one expects to matter.
    pub fn typical(&self) -> f64 {
        match self.scale {
            Scale::Linear if self.value == 0.0 => 1e-3 * self.range(),
            Scale::Asinh(size) if self.value == 0.0 => size,
            Scale::Linear | Scale::Asinh(_) => self.value.abs().min(self.extent),
            Scale::Log => self.range().min(1.0),
        }
    }

    /// A difference with this step, or with the longest that may still be a slope.
    fn difference(&self, step: f64, noise: &OutputNoise) -> Difference {
        let room = (self.offset_to(self.min), self.offset_to(self.max));
        // A value that happens to be almost 0 says nothing of the size of a change that shows.
        let may_be_zero = matches!(self.scale, Scale::Asinh(_)) && (noise.is_smooth() || self.value == 0.0);
        let longest = if may_be_zero { 0.1 * self.range() } else { self.long_step() };
        Difference::new(step.min(longest), room, Scheme::ThreePoint)
    }

    fn long_step(&self) -> f64 {
        match self.scale {
            Scale::Linear => 0.1 * self.range(),
            Scale::Asinh(size) => 0.1 * self.range().min(size.hypot(self.value)),
            Scale::Log => (0.1 * self.range()).min(0.5),
        }
    }
}

/// The derivative of every output along one coordinate.
#[derive(Debug, Clone)]
pub struct Slope {
    pub values: Vec<f64>,
    /// An estimate of its relative error. Infinite if the residuals did not move.
    pub error: f64,
    /// True if the residuals bend by no more than rounding along it.
    pub is_straight: bool,
    /// How far its step moved the residuals.
    pub signal: f64,
}

impl Slope {
    /// Raises its error to what noise of this length gives it.
    pub fn allow_for(&mut self, noise: f64) {
        self.error = self.error.max(CENTRAL_GAINS.0 * noise / self.signal);
    }
}

/// The point at which derivatives are taken.
#[derive(Clone, Copy)]
pub struct Centre<'a> {
    pub values: &'a [f64],
    pub outputs: &'a [f64],
    /// How many outputs, from the first, are residuals. Steps are chosen for these.
    pub residuals: usize,
}

/// A slope for each coordinate, or `None` where the model gives no result on either side.
/// `runs` must allow two runs for each coordinate, and is never exceeded.
pub fn slopes(
    centre: &Centre,
    coordinates: &[Coordinate],
    noise: &OutputNoise,
    mut runs: usize,
    function: &mut Function,
) -> Result<Vec<Option<Slope>>> {
    let first = |(index, coordinate): (usize, &Coordinate)| {
        let step = (noise.first_step * coordinate.typical()).min(coordinate.long_step());
        JacobianColumn::new(index, coordinate.difference(step, noise), centre)
    };
    let mut open: Vec<JacobianColumn> = coordinates.iter().enumerate().map(first).collect();
    let mut best: Vec<Option<Slope>> = vec![None; coordinates.len()];
    let mut rounds = vec![0; coordinates.len()];
    while !open.is_empty() {
        // With few runs left, a missing slope comes before a better one.
        open.arrange_by_key(|column| best[column.index].is_some());
        open.retain(|column| {
            runs.checked_sub(column.difference.offsets().count()).inspect(|left| runs = *left).is_some()
        });
        for batch in open.chunks_mut((BATCH_NUMBERS / centre.outputs.len()).max(1)) {
            evaluate(batch, centre, coordinates, function)?;
        }
        let next = |column: JacobianColumn| {
            let (index, coordinate, step) =
                (column.index, &coordinates[column.index], column.difference.step());
            rounds[index] += 1;
            if column.difference.offsets().next().is_some() {
                return Some(column).filter(|_| rounds[index] < ROUNDS);
            }
            let kept = best[index].as_ref().map_or(f64::INFINITY, |kept| kept.error);
            let is_past_long = step > coordinate.long_step();
            let better = match column.appraise(centre, coordinate, noise) {
                // If one step drowned in noise and the next in curvature, a good one lies between.
                Some((slope, better)) if kept < slope.error => better.filter(|_| kept > POOR),
                Some((slope, better)) => {
                    // The way up from a value of almost 0 has no rounds to spare.
                    rounds[index] -= usize::from(is_past_long && slope.error.is_infinite());
                    best[index] = Some(slope);
                    better
                }
                None => (!is_past_long).then_some(step / CLOSER),
            };
            let difference = coordinate.difference(better?, noise);
            (difference.step() != step && rounds[index] < ROUNDS)
                .then(|| JacobianColumn::new(index, difference, centre))
        };
        open = open.into_iter().filter_map(next).collect();
    }
    Ok(best)
}

/// Runs the offsets that these columns ask for.
fn evaluate(
    columns: &mut [JacobianColumn],
    centre: &Centre,
    coordinates: &[Coordinate],
    function: &mut Function,
) -> Result<()> {
    let mut points = Vec::new();
    for column in columns.iter() {
        let coordinate = &coordinates[column.index];
        for offset in column.difference.offsets() {
            let mut point = centre.values.to_vec();
            point[coordinate.index] = coordinate.allowed_value_at(offset);
            points.push(point);
        }
    }
    let outputs = function(&points)?;
    let mut results = points.iter().zip(&outputs);
    for JacobianColumn { index, difference, slope } in columns {
        let coordinate = &coordinates[*index];
        let own = results.by_ref().take(difference.offsets().count());
        let own = own.map(|(point, outputs)| {
            Some((coordinate.offset_to(point[coordinate.index]), outputs.as_deref()?))
        });
        difference.tell(own, centre.outputs, slope, centre.residuals);
    }
    Ok(())
}

#[derive(Clone, Copy)]
pub struct OutputNoise {
    /// The length of the noise in one vector of residuals. Infinite if it is not known.
    size: f64,
    /// The relative step that suits it.
    first_step: f64,
    /// True if it is not small beside the noise of the data.
    pub is_rough: bool,
}

impl OutputNoise {
    /// Of a model that needs long steps.
    pub fn coarse(size: f64) -> Self {
        Self { size, first_step: ROUGH_STEP, is_rough: true }
    }

    fn is_smooth(&self) -> bool {
        self.first_step == FINE_STEP
    }

    /// In at most `runs` runs.
    pub fn measure(
        centre: &Centre,
        coordinates: &[Coordinate],
        mut runs: usize,
        function: &mut Function,
    ) -> Result<Self> {
        let mut noise = Self { size: f64::INFINITY, first_step: FINE_STEP, is_rough: false };
        let residuals = &centre.outputs[..centre.residuals];
        let scatter = norm(residuals) / (residuals.len() as f64).sqrt();
        let (mut probe, mut has_turned) = (Probe { runs: PROBE_RUNS, spacing: FINE_STEP }, false);
        let mut fine = None;
        while runs >= PROBE_RUNS {
            runs -= PROBE_RUNS;
            let along = |offset| line_point(centre.values, coordinates, probe.length(), offset);
            let points: Vec<_> = probe.offsets().map(along).collect();
            let Some(outputs) = function(&points)?.into_iter().collect::<Option<Vec<_>>>() else {
                if std::mem::replace(&mut has_turned, true) {
                    break;
                }
                probe.spacing = -probe.spacing;
                continue;
            };
            let measured = probe.measure(residuals, &outputs);
            let is_rough = measured.is_ragged
                && measured.noise > ROUGH * scatter
                && measured.noise > SMOOTH * measured.slope;
            noise = if measured.slope > 0.0 {
                let step = three_point_step(TYPICAL_LENGTH * measured.noise / measured.slope, TYPICAL_LENGTH);
                Self { size: measured.noise, first_step: step.clamp(FINE_STEP, COARSE_STEP), is_rough }
            } else {
                Self { size: f64::INFINITY, first_step: COARSE_STEP, is_rough }
            };
            // Rounded output shows its noise only once most rows move. An adaptive solver can be smooth between
            // its jumps, but then it bends more than a formula does.
            let is_hidden = noise.size >= 0.3 * measured.slope * probe.spacing.abs();
            let may_jump = !is_rough
                && measured.noise > SMOOTH * measured.slope
                && (!measured.is_ragged || measured.noise > SLIGHT * scatter);
            if !(is_hidden || may_jump) || probe.spacing.abs() > FINE_STEP {
                break;
            }
            if !is_hidden {
                fine = Some(noise);
            }
            probe.spacing *= 100.0;
        }
        Ok(fine.filter(|_| !noise.is_rough).unwrap_or(noise))
    }
}

/// Between a half and 1, and unlike that of any other place, so that the parameters' changes do not cancel.
pub fn uneven(place: usize) -> f64 {
    0.5 + 0.5 * (0.618 * (place + 1) as f64).fract()
}

/// Moves every coordinate towards the side that has room for the whole `length` of the line.
fn line_point(values: &[f64], coordinates: &[Coordinate], length: f64, offset: f64) -> Vec<f64> {
    let mut values = values.to_vec();
    for (column, coordinate) in coordinates.iter().enumerate() {
        let speed = uneven(column) * coordinate.typical();
        let has_room = (coordinate.min..=coordinate.max).contains(&coordinate.value_at(length * speed));
        values[coordinate.index] =
            coordinate.allowed_value_at(offset * if has_room { speed } else { -speed });
    }
    values
}

/// A difference along the coordinate of this index, and its slope so far.
struct JacobianColumn {
    index: usize,
    difference: Difference,
    slope: Vec<f64>,
}

impl JacobianColumn {
    fn new(index: usize, difference: Difference, centre: &Centre) -> Self {
        Self { index, difference, slope: vec![0.0; centre.outputs.len()] }
    }

    /// The slope with its error, and a step that should do better. `None` without three points, or if a step
    /// of more than the value's own size bends: it has then reached the end of a plateau, and is no slope.
    fn appraise(self, centre: &Centre, at: &Coordinate, noise: &OutputNoise) -> Option<(Slope, Option<f64>)> {
        let (values, step) = (self.slope, self.difference.step());
        let second_difference = step * step * self.difference.curvature?;
        let signal = step * norm(&values[..centre.residuals]);
        // A step that rounding swallows still moves the few rows that are near 0, and would pass for exact.
        let is_smooth = noise.is_smooth();
        let rounding = if is_smooth && noise.size.is_finite() { noise.size } else { 0.0 };
        let longer = if step < at.long_step() { at.long_step() } else { LONGER * step };
        if !signal.is_normal() || signal < rounding {
            return Some((Slope { values, error: f64::INFINITY, is_straight: true, signal }, Some(longer)));
        }
        // Noise adds √6 times its size to the second difference, and the rest is curvature.
        let (noise_step, noise) = (noise.first_step, noise.size.min(second_difference).max(rounding));
        let curvature_squared = (second_difference.powi(2) - 12.0 * noise * noise).max(0.0);
        let (noise_gain, truncation_gain) =
            if self.difference.is_one_sided() { ONE_SIDED_GAINS } else { CENTRAL_GAINS };
        let from_noise = noise_gain * noise / signal;
        let caution = if noise_step == ROUGH_STEP { LONG_STEP_CAUTION } else { 1.0 };
        let from_truncation = caution * truncation_gain * curvature_squared / (signal * signal);
        if step > at.long_step() && from_truncation > POOR {
            return None;
        }

        let error_with = |factor: f64| from_noise / factor + from_truncation * factor * factor;
        let error = error_with(1.0);
        // Noise can hide curvature, so a noisy model's step grows with care.
        let most_growth = if is_smooth { 1e3 } else { 30.0 };
        let factor = (from_noise / (2.0 * from_truncation)).cbrt().clamp(1e-3, most_growth);
        let least_gain = if error > POOR && !is_smooth { 1.3 } else { 3.0 };
        let better =
            (error > GOOD_ENOUGH && error_with(factor) < error / least_gain).then_some(factor * step);
        Some((Slope { values, error, is_straight: second_difference < STRAIGHT * signal, signal }, better))
    }
}
