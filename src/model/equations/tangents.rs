//! The derivatives of one call by the parameters that are asked for, carried from the starts through the events
//! to the outputs. A *tangent* has a number for each of those parameters, and those that move the states come first.
//!
//! The moment at which a switch changes may depend on the parameters too. The tangents then jump (Galán, Feehery
//! and Barton, Appl. Numer. Math. 31, 1999).

use super::Equations;
use super::calculus::Gradient;
use super::gradients::Effect;
use super::rates::Rates;
use crate::model::Call;
use crate::numeric::add_scaled;
use crate::numeric::ode::System;
use crate::numeric::sensitivities::{Linearised, Path, Sensitivities};
use crate::space::{Axis, Kind, Parameter, Scale};

/// The error that a step of the derivatives may have, as a multiple of the solution's tolerance. It is estimated
/// for a method of lower order, so the true one is smaller. A search allows the second, which halves the time.
const STEP_ERRORS: (f64, f64) = (3.0, 100.0);
/// A value near 0 on a linear scale has the usual size of this share of its range.
const SHARE_OF_RANGE: f64 = 1e-3;
/// Switches move together if the tangents of their moments differ by no more than this share, which is rounding.
const SAME_MOMENT: f64 = 1e-9;

/// The tangents of the inputs after the states, by their entries that are not 0.
#[derive(Clone)]
pub struct Seeds(Vec<Vec<(usize, f64)>>);

pub struct Tangents {
    /// For each entry of a tangent, its place in [`Call::derivatives_by`].
    pub places: Vec<usize>,
    /// The tangents of the outputs, row after row.
    pub table: Vec<f64>,
    seeds: Seeds,
    states: Sensitivities,
    /// From the change of a switch until its events have fired: the tangent of that moment, and the seeds before it.
    moment: Option<(Vec<f64>, Seeds)>,
}

impl Tangents {
    /// `None` if no derivatives are wanted, or some that the equations do not have.
    pub fn new(model: &Equations, call: &Call, rows: usize, are_for_search: bool) -> Option<Self> {
        call.derivatives_by.first()?;
        let (gradients, states) = (&model.gradients, model.states());
        let (mut places, mut sizes) = (Vec::new(), Vec::new());
        let mut seeds = Seeds(vec![Vec::new(); gradients.inputs.len() - states]);
        for wanted in [Effect::Followed, Effect::None] {
            for (place, &index) in call.derivatives_by.iter().enumerate() {
                match gradients.parameters[index] {
                    Some((_, Effect::Ignored)) => return None,
                    Some((input, effect)) if effect == wanted => {
                        seeds.0[input - states].push((places.len(), 1.0));
                        places.push(place);
                        let parameter = &model.interface.space.parameters()[index];
                        sizes.extend(
                            (effect == Effect::Followed).then(|| usual_size(parameter, call.values[index])),
                        );
                    }
                    _ => {}
                }
            }
        }
        let step_error = if are_for_search { STEP_ERRORS.1 } else { STEP_ERRORS.0 };
        let tolerance = model.dynamics.as_ref().map_or(0.0, |(dynamics, _)| step_error * dynamics.tolerance);
        Some(Self {
            table: vec![f64::NAN; rows * model.wanted.len() * places.len()],
            states: Sensitivities::new(states, &sizes, tolerance),
            moment: None,
            places,
            seeds,
        })
    }

    pub fn of_states(&self) -> &[f64] {
        &self.states.values
    }

    pub fn set_states(&mut self, tangents: &[f64]) {
        self.states.values.copy_from_slice(tangents);
    }

    /// Those of so many results, from the registers as they stand, by the parameters that move the states.
    fn of(&self, model: &Equations, gradient: &Gradient, results: usize) -> Vec<f64> {
        let width = self.states.parameters();
        let mut tangents = vec![0.0; results * width];
        self.seeds.chain(model, gradient, self.of_states(), (&mut tangents, width));
        tangents
    }

    pub fn start(&mut self, model: &Equations) {
        if let Some((_, seeds)) = self.moment.take() {
            self.seeds = seeds;
        }
        self.states.values = self.of(model, &model.gradients.of_starts, model.states());
    }

    /// Works out those of the outputs from the registers, as those of this row.
    pub fn record(&mut self, model: &Equations, row: usize) {
        self.seeds.record(model, &self.states.values, (&mut self.table, self.places.len()), row);
    }

    /// Goes along a path, and records the rows at these times. `load` puts one into the registers, given its place
    /// and its states, and says which it is.
    pub fn follow(
        &mut self,
        rates: &Rates,
        (path, scales): (&Path, &[f64]),
        times: &[f64],
        load: impl Fn(usize, &[f64]) -> usize,
    ) {
        let Self { states, seeds, table, places, .. } = self;
        states.follow(&Variation { rates, seeds }, path, scales, times, &mut |place, states, tangents| {
            seeds.record(rates.model, tangents, (table, places.len()), load(place, states));
        });
    }

    /// Gives the inputs that `steady_start` changes the tangents of their new values. Returns what to restore.
    pub fn change_inputs(&mut self, model: &Equations) -> Seeds {
        let changes = model.dynamics.iter().flat_map(|(dynamics, _)| dynamics.steady_start.iter().flatten());
        let (before, width) = (self.seeds.clone(), self.states.parameters());
        let tangents = self.of(model, &model.gradients.of_changes, changes.clone().count());
        for (place, &(id, _)) in changes.enumerate() {
            self.seeds.set(model, id, 1.0, &tangents[place * width..][..width]);
        }
        before
    }

    pub fn restore_inputs(&mut self, seeds: Seeds) {
        self.seeds = seeds;
    }

    /// Switches may be about to change. From here to [`Self::leave_switch`], the tangents move with that moment.
    ///
    /// If `has_fixed_event`, or if the switches move differently, a change of the parameters would split the moment
    /// in two. The tangents then become NaN, which leaves these values to differences.
    pub fn reach_switch(&mut self, rates: &Rates, (time, states): (f64, &[f64]), has_fixed_event: bool) {
        let (model, switches) = (rates.model, Vec::from_iter(rates.changed_switches(time, states)));
        let mut before = vec![0.0; states.len()];
        rates.rates(time, states, &mut before);
        let mut moments =
            Vec::from_iter(switches.iter().map(|&switch| self.moment_of(rates, switch, &before)));
        if moments.iter().flatten().all(|&entry| entry == 0.0) {
            return;
        }
        let mut moment = moments.swap_remove(0);
        let is_same = |(a, b): (&f64, &f64)| (a - b).abs() <= SAME_MOMENT * a.abs();
        if has_fixed_event || !moments.iter().all(|other| moment.iter().zip(other).all(is_same)) {
            moment.fill(f64::NAN);
        }
        self.shift(1.0, &before, &moment);
        let seeds = self.seeds.clone();
        for (id, line) in rates.lines.iter().filter(|(_, line)| line.slope != 0.0) {
            self.seeds.set(model, *id, line.slope, &moment);
        }
        self.moment = Some((moment, seeds));
    }

    /// The tangent of the moment at which a switch changes, while the states change at these rates.
    fn moment_of(&self, rates: &Rates, switch: usize, of_states: &[f64]) -> Vec<f64> {
        let (model, gradient) = (rates.model, &rates.model.gradients.of_switches[switch]);
        let line = |input: usize| rates.lines.iter().find(|line| line.0 == model.gradients.inputs[input]);
        let pace = |input: usize| of_states.get(input).copied().or_else(|| Some(line(input)?.1.slope));
        let entries = gradient.entries(&model.registers);
        let speed: f64 = entries
            .filter_map(|(_, input, slope)| Some(slope * pace(input).filter(|pace| *pace != 0.0)?))
            .sum();
        let mut moment = self.of(model, gradient, 1);
        moment.iter_mut().filter(|entry| **entry != 0.0).for_each(|entry| *entry /= -speed);
        moment
    }

    pub fn leave_switch(&mut self, rates: &Rates, (time, states): (f64, &[f64])) {
        let Some((moment, seeds)) = self.moment.take() else { return };
        let mut after = vec![0.0; states.len()];
        rates.rates(time, states, &mut after);
        self.shift(-1.0, &after, &moment);
        self.seeds = seeds;
    }

    fn shift(&mut self, sign: f64, rates: &[f64], moment: &[f64]) {
        let tangents = self.states.values.chunks_mut(moment.len());
        tangents.zip(rates).for_each(|(tangent, rate)| add_scaled(tangent, sign * rate, moment));
    }

    /// The event at this place is about to set its states.
    pub fn fire(&mut self, rates: &Rates, place: usize) {
        let (set, width) = (&rates.dynamics.events[place].set, self.states.parameters());
        let new = self.of(rates.model, &rates.model.gradients.of_events[place], set.len());
        for (result, (state, _)) in set.iter().enumerate() {
            self.states.values[state * width..][..width].copy_from_slice(&new[result * width..][..width]);
        }
    }
}

impl Seeds {
    /// The chain rule: adds to the tangents of a gradient's results, of which each has `width` entries.
    fn chain(
        &self,
        model: &Equations,
        gradient: &Gradient,
        of_states: &[f64],
        (results, width): (&mut [f64], usize),
    ) {
        let states = model.states();
        let followed = of_states.len().checked_div(states).unwrap_or(0);
        for (result, input, slope) in gradient.entries(&model.registers).filter(|entry| entry.2 != 0.0) {
            let own = &mut results[result * width..][..width];
            if let Some(input) = input.checked_sub(states) {
                self.0[input]
                    .iter()
                    .filter(|seed| seed.0 < width)
                    .for_each(|&(at, seed)| own[at] += slope * seed);
            } else {
                // An infinite slope, as of a root at 0, does not count where its state stays as it is.
                let terms = own.iter_mut().zip(&of_states[input * followed..][..followed]);
                terms.filter(|(_, entry)| **entry != 0.0).for_each(|(own, entry)| *own += slope * entry);
            }
        }
    }

    fn record(&self, model: &Equations, of_states: &[f64], (table, width): (&mut [f64], usize), row: usize) {
        let own = &mut table[row * model.wanted.len() * width..][..model.wanted.len() * width];
        own.fill(0.0);
        self.chain(model, &model.gradients.of_outputs, of_states, (own, width));
    }

    fn set(&mut self, model: &Equations, id: super::Id, factor: f64, tangent: &[f64]) {
        let inputs = &model.gradients.inputs[model.states()..];
        if let Some(input) = inputs.iter().position(|&input| input == id) {
            let entries = tangent.iter().enumerate().filter(|(_, entry)| **entry != 0.0);
            self.0[input] = entries.map(|(at, entry)| (at, factor * entry)).collect();
        }
    }
}

/// The equation that the tangents of the states follow.
struct Variation<'a> {
    rates: &'a Rates<'a>,
    seeds: &'a Seeds,
}

impl Linearised for Variation<'_> {
    fn add_slopes(
        &self,
        (time, states): (f64, &[f64]),
        factor: f64,
        by_states: &mut [f64],
        by_parameters: &mut [f64],
    ) {
        let (model, count, width) = (self.rates.model, states.len(), by_parameters.len() / states.len());
        self.rates.load(time, states);
        for (rate, input, slope) in model.gradients.of_rates.entries(&model.registers) {
            // A root has no slope at 0, and between its steps a state that stays at 0 may seem to be just below.
            match input.checked_sub(count) {
                None if slope.is_finite() => by_states[rate * count + input] += factor * slope,
                Some(input) if !slope.is_nan() => {
                    let seeds = self.seeds.0[input].iter().filter(|seed| seed.0 < width);
                    seeds.for_each(|&(at, seed)| by_parameters[rate * width + at] += factor * slope * seed);
                }
                _ => {}
            }
        }
    }
}

/// The change of a parameter that one expects to matter.
fn usual_size(parameter: &Parameter, value: f64) -> f64 {
    let least = match parameter.kind {
        Kind::Searched(Axis::Continuous { min, max, scale: Scale::Linear }) => SHARE_OF_RANGE * (max - min),
        _ => 0.0,
    };
    Some(value.abs().max(least)).filter(|size| size.is_normal()).unwrap_or(1.0)
}
