//! The derivatives `S` of a solution by its parameters. They follow `dS/dt = J S + P`, where `J` and `P` are the
//! derivatives of the rates by the states and by the parameters, along the solution.
//!
//! That equation is linear, so it is solved after the states and without iteration, for all parameters with one
//! elimination (the staggered direct method of Caracotsios and Stewart, Comput. Chem. Eng. 9, 1985). The states
//! are thus the same with derivatives and without. The steps are its own, by the L-stable method ESDIRK4(3)6L
//! of Kennedy and Carpenter (Appl. Numer. Math. 44, 2003).

use super::add_scaled;
use super::ode::{Dense, FAINT};

const GAMMA: f64 = 0.25;
/// For each implicit stage, its share of the step, and its weights of the earlier stages' rates.
const STAGES: [(f64, &[f64]); 5] = [
    (0.5, &[0.25]),
    (0.332, &[8611.0 / 62500.0, -1743.0 / 31250.0]),
    (0.62, &[5012029.0 / 34652500.0, -654441.0 / 2922500.0, 174375.0 / 388108.0]),
    (
        0.85,
        &[
            15267082809.0 / 155376265600.0,
            -71443401.0 / 120774400.0,
            730878875.0 / 902184768.0,
            2285395.0 / 8070912.0,
        ],
    ),
    (1.0, &[82889.0 / 524892.0, 0.0, 15625.0 / 83664.0, 69875.0 / 102672.0, -2260.0 / 8211.0]),
];
/// The weights of the embedded method of third order.
const EMBEDDED: [f64; 6] = [
    4586570599.0 / 29645900160.0,
    0.0,
    178811875.0 / 945068544.0,
    814220225.0 / 1159782912.0,
    -3700637.0 / 11593932.0,
    61727.0 / 225920.0,
];
/// The next step, as a multiple of the last: at least, at most, and as a share of what the error would allow.
const STEP_CHANGE: (f64, f64, f64) = (0.1, 10.0, 0.9);
/// A step spans at most so many of the states' own, so that it cannot miss a pulse that they have seen.
const MOST_PIECES: usize = 40;
/// The steps along a path, besides and for each of its pieces.
const MOST_STEPS: (usize, usize) = (2000, 20);
/// The most numbers in a path: 256 MB.
const LONGEST_PATH: usize = 1 << 25;
/// A parameter that moves no state by this share, when it changes by its own size, does not hold the steps back.
const NO_EFFECT: f64 = 1e-4;

/// A system that can tell `J` and `P`.
pub trait Linearised {
    /// Adds `factor · J` to `by_states` and `factor · P` to `by_parameters`. Each has a row for each state.
    fn add_slopes(&self, at: (f64, &[f64]), factor: f64, by_states: &mut [f64], by_parameters: &mut [f64]);
}

/// A smooth stretch of a solution, as a cubic for each of its steps.
#[derive(Default)]
pub struct Path {
    /// The start and the end of each piece.
    pieces: Vec<(f64, f64)>,
    /// The states at the start, the thirds and the end of each.
    samples: Vec<f64>,
    is_too_long: bool,
}

impl Path {
    pub fn add(&mut self, (start, end): (f64, f64), dense: Dense, states: usize) {
        self.is_too_long |= self.samples.len() > LONGEST_PATH;
        if end <= start || self.is_too_long {
            return;
        }
        self.pieces.push((start, end));
        let third = (end - start) / 3.0;
        for time in [start, start + third, end - third, end] {
            let length = self.samples.len();
            self.samples.resize(length + states, 0.0);
            dense(time, &mut self.samples[length..]);
        }
    }

    fn piece_at(&self, time: f64) -> usize {
        self.pieces.partition_point(|piece| piece.1 <= time).min(self.pieces.len() - 1)
    }

    fn states_at(&self, time: f64, states: &mut [f64]) {
        let piece = self.piece_at(time);
        let (start, end) = self.pieces[piece];
        let [a, b, c, d] = [0.0, 1.0, 2.0, 3.0].map(|node| 3.0 * (time - start) / (end - start) - node);
        let weights = [-b * c * d / 6.0, a * c * d / 2.0, -a * b * d / 2.0, a * b * c / 6.0];
        states.fill(0.0);
        for (weight, samples) in
            weights.into_iter().zip(self.samples[4 * piece * states.len()..].chunks(states.len()))
        {
            add_scaled(states, weight, samples);
        }
    }
}

/// Hears of the states and their derivatives at a time that was asked for, by its place among those.
pub type Visit<'a> = &'a mut dyn FnMut(usize, &[f64], &[f64]);

pub struct Sensitivities {
    /// A row for each state, with a number for each parameter. NaN once they could not be followed.
    pub values: Vec<f64>,
    /// For each parameter, the largest effect that it has had, as a share of a state. Errors are relative to it.
    peaks: Vec<f64>,
    /// The most of that which is kept for later steps. A state that passes 0 or leaps gives any share for a moment.
    highest_peaks: Vec<f64>,
    tolerance: f64,
    /// The last stage, which is the result of a step.
    next: Vec<f64>,
    /// Each stage's `dS/dt`.
    rates: [Vec<f64>; 6],
    states: Vec<f64>,
    matrix: Vec<f64>,
    elimination: Elimination,
}

impl Sensitivities {
    /// For parameters of these usual `sizes`.
    pub fn new(states: usize, sizes: &[f64], tolerance: f64) -> Self {
        let zeros = vec![0.0; states * sizes.len()];
        Self {
            values: zeros.clone(),
            peaks: sizes.iter().map(|size| NO_EFFECT / size).collect(),
            highest_peaks: sizes.iter().map(|size| size.recip()).collect(),
            tolerance,
            rates: std::array::from_fn(|_| zeros.clone()),
            next: zeros,
            states: vec![0.0; states],
            matrix: vec![0.0; states * states],
            elimination: Elimination::default(),
        }
    }

    pub fn parameters(&self) -> usize {
        self.peaks.len()
    }

    /// Goes along the path, and visits these `times` of it, which are in order. The states have these `scales`.
    pub fn follow(
        &mut self,
        system: &dyn Linearised,
        path: &Path,
        scales: &[f64],
        times: &[f64],
        visit: Visit,
    ) {
        let mut visited = 0;
        let is_lost = path.is_too_long || self.values.iter().any(|value| !value.is_finite());
        let has_work = !self.values.is_empty() && !path.pieces.is_empty();
        if is_lost
            || has_work && self.step_along(system, (path, scales), (times, &mut visited), visit).is_none()
        {
            self.values.fill(f64::NAN);
        }
        for (place, &time) in times.iter().enumerate().skip(visited) {
            if !path.pieces.is_empty() {
                path.states_at(time, &mut self.states);
            }
            visit(place, &self.states, &self.values);
        }
    }

    fn step_along(
        &mut self,
        system: &dyn Linearised,
        (path, scales): (&Path, &[f64]),
        (times, visited): (&[f64], &mut usize),
        visit: Visit,
    ) -> Option<()> {
        // Time counts from the start, so that short steps keep their digits.
        let (start, last) = (path.pieces[0].0, path.pieces.len() - 1);
        let (mut now, mut proposed) = (0.0, f64::INFINITY);
        self.find_first_rates(system, path, start);
        for _ in 0..MOST_STEPS.0 + MOST_STEPS.1 * path.pieces.len() + times.len() {
            let reach = path.pieces[(path.piece_at(start + now) + MOST_PIECES).min(last)].1 - start;
            let reach = reach.min(now + proposed);
            // A step ends on a time that is asked for, if it can. The first cannot be interpolated if it is stiff.
            let mut within =
                times[*visited..].iter().map(|time| time - start).take_while(|&time| time <= reach);
            let end =
                if now == 0.0 { within.find(|&time| time > 0.0) } else { within.last() }.unwrap_or(reach);
            let length = Some(end - now).filter(|length| *length > 0.0)?;
            let error = self.step(system, (path, scales), start + now, length);
            let change = (STEP_CHANGE.2 / error.sqrt().sqrt()).clamp(STEP_CHANGE.0, STEP_CHANGE.1);
            if error > 1.0 {
                proposed = change * length;
                continue;
            }
            proposed =
                if end < reach && change > 1.0 { proposed.max(change * length) } else { change * length };
            while let Some(&time) = times.get(*visited).filter(|&&time| time - start <= end) {
                path.states_at(time, &mut self.states);
                let between =
                    (time - start < end).then(|| self.interpolated((time - start - now) / length, length));
                visit(*visited, &self.states, between.as_ref().unwrap_or(&self.next));
                *visited += 1;
            }
            std::mem::swap(&mut self.values, &mut self.next);
            self.rates.swap(0, 5);
            now = end;
            if now >= path.pieces[last].1 - start {
                return Some(());
            }
        }
        None
    }

    fn find_first_rates(&mut self, system: &dyn Linearised, path: &Path, time: f64) {
        path.states_at(time, &mut self.states);
        let (width, rates) = (self.peaks.len(), &mut self.rates[0]);
        self.matrix.fill(0.0);
        rates.fill(0.0);
        system.add_slopes((time, &self.states), 1.0, &mut self.matrix, rates);
        for (slopes, rates) in self.matrix.chunks(self.states.len()).zip(rates.chunks_mut(width)) {
            let terms = slopes.iter().zip(self.values.chunks(width)).filter(|(slope, _)| **slope != 0.0);
            terms.for_each(|(slope, values)| add_scaled(rates, *slope, values));
        }
    }

    /// Fills `next`, and gives the error as a multiple of what is allowed.
    fn step(
        &mut self,
        system: &dyn Linearised,
        (path, scales): (&Path, &[f64]),
        time: f64,
        length: f64,
    ) -> f64 {
        let (width, factor) = (self.peaks.len(), GAMMA * length);
        for (stage, (share, weights)) in (1..).zip(STAGES) {
            let (earlier, [own, ..]) = self.rates.split_at_mut(stage) else { break };
            own.copy_from_slice(&self.values);
            weights.iter().zip(earlier).for_each(|(weight, rates)| add_scaled(own, weight * length, rates));
            let at = time + share * length;
            path.states_at(at, &mut self.states);
            self.next.copy_from_slice(own);
            self.matrix.fill(0.0);
            system.add_slopes((at, &self.states), factor, &mut self.matrix, &mut self.next);
            self.elimination.solve(&mut self.matrix, &mut self.next, width);
            let inverse = factor.recip();
            own.iter_mut().zip(&self.next).for_each(|(own, next)| *own = (next - *own) * inverse);
        }
        // The second stage's rates have no weight in either method, so their place is free for the error.
        let [first, error, later @ ..] = &mut self.rates;
        let weights =
            STAGES[4].1.iter().chain(&[GAMMA]).zip(EMBEDDED).map(|(own, embedded)| length * (own - embedded));
        let weights = weights.filter(|weight| *weight != 0.0);
        error.fill(0.0);
        weights
            .zip([first].into_iter().chain(later))
            .for_each(|(weight, rates)| add_scaled(error, weight, rates));

        let (mut peaks, mut errors) = (self.peaks.clone(), vec![0.0; width]);
        let rows = self.next.chunks(width).zip(error.chunks(width));
        for ((values, error), (state, scale)) in rows.zip(self.states.iter().zip(scales)) {
            let weight = (state.abs() + FAINT * scale).recip();
            peaks.iter_mut().zip(values).for_each(|(peak, value)| *peak = peak.max(weight * value.abs()));
            errors.iter_mut().zip(error).for_each(|(sum, error)| *sum += (weight * error).powi(2));
        }
        let shares =
            errors.iter().zip(&peaks).map(|(squares, peak)| squares.sqrt() / (self.tolerance * peak));
        let error =
            shares.fold(0.0, |most: f64, share| if share.is_nan() { f64::INFINITY } else { most.max(share) });
        if error <= 1.0 {
            peaks.iter_mut().zip(&self.highest_peaks).for_each(|(peak, highest)| *peak = peak.min(*highest));
            self.peaks = peaks;
        }
        error
    }

    /// Hermite's cubic, at a share of the last step.
    fn interpolated(&self, share: f64, length: f64) -> Vec<f64> {
        let (rest, mut between) = (1.0 - share, vec![0.0; self.values.len()]);
        add_scaled(&mut between, (1.0 + 2.0 * share) * rest * rest, &self.values);
        add_scaled(&mut between, (1.0 + 2.0 * rest) * share * share, &self.next);
        add_scaled(&mut between, length * share * rest * rest, &self.rates[0]);
        add_scaled(&mut between, -length * rest * share * share, &self.rates[5]);
        between
    }
}

/// Gaussian elimination that skips zeros, of which the matrices of most systems are nearly full. It needs no
/// pivoting, since the diagonal leads where a step is accurate (Sandu, Potra, Carmichael and Damian, J. Comput.
/// Phys. 129, 1996).
#[derive(Default)]
struct Elimination {
    /// The entries of U beside its diagonal, with their columns, and where each row of them ends.
    upper: Vec<(usize, f64)>,
    ends: Vec<usize>,
}

impl Elimination {
    /// Replaces `right`, which has `width` numbers for each row, by `(I − matrix)⁻¹ right`.
    fn solve(&mut self, matrix: &mut [f64], right: &mut [f64], width: usize) {
        let size = right.len() / width;
        self.upper.clear();
        self.ends.clear();
        self.ends.push(0);
        for (index, row) in matrix.chunks_mut(size).enumerate() {
            let (above, own) = right[..(index + 1) * width].split_at_mut(index * width);
            for column in 0..index {
                let factor = row[column];
                if factor != 0.0 {
                    self.row(column).iter().for_each(|&(other, entry)| row[other] += factor * entry);
                    add_scaled(own, factor, &above[column * width..][..width]);
                }
            }
            let inverse = (1.0 - row[index]).recip();
            own.iter_mut().for_each(|value| *value *= inverse);
            let entries = row.iter().enumerate().skip(index + 1).filter(|(_, entry)| **entry != 0.0);
            self.upper.extend(entries.map(|(column, entry)| (column, entry * inverse)));
            self.ends.push(self.upper.len());
        }
        for index in (0..size).rev() {
            let (own, below) = right[index * width..].split_at_mut(width);
            self.row(index).iter().for_each(|&(column, entry)| {
                add_scaled(own, entry, &below[(column - index - 1) * width..][..width])
            });
        }
    }

    fn row(&self, index: usize) -> &[(usize, f64)] {
        &self.upper[self.ends[index]..self.ends[index + 1]]
    }
}
