//! The host's buffers for what a model returns. They are reused, so a call allocates nothing.

use super::transcript::Transcript;
use crate::numeric::add_scaled;

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Output<'a> {
    Missing,
    Number(f64),
    Curve(&'a [f64]),
}

impl Output<'_> {
    /// A number is a curve of one row.
    pub fn values(&self) -> Option<&[f64]> {
        match self {
            Self::Missing => None,
            Self::Number(number) => Some(std::slice::from_ref(number)),
            Self::Curve(curve) => Some(curve),
        }
    }
}

#[derive(Debug, Clone, Copy, Default)]
enum Held {
    #[default]
    Nothing,
    Number(f64),
    Curve,
}

/// A slot for each name in [`super::Interface::outputs`].
#[derive(Debug, Default)]
pub struct Outputs {
    slots: Vec<(Held, Vec<f64>)>,
    /// For each place in [`super::Call::derivatives_by`] and each slot. Empty where the model has given none.
    derivatives: Vec<Vec<Vec<f64>>>,
    /// True if the curves of this call may be drawn, so that their parts are of use.
    pub are_shown: bool,
    /// True if its derivatives only steer a search, for which three or four digits will do.
    pub are_for_search: bool,
    /// True if the call is known to have drawn random numbers.
    pub is_random: bool,
    /// True if the solver's error may exceed the small values of an output, where those count.
    pub is_inaccurate: bool,
    pub transcript: Transcript,
}

impl Outputs {
    pub fn new(count: usize) -> Self {
        Self { slots: vec![Default::default(); count], ..Self::default() }
    }

    pub fn clear(&mut self) {
        (self.is_random, self.is_inaccurate) = (false, false);
        self.slots.iter_mut().for_each(|slot| slot.0 = Held::Nothing);
        self.derivatives.iter_mut().flatten().for_each(Vec::clear);
    }

    pub fn set_number(&mut self, slot: usize, number: f64) {
        self.slots[slot].0 = Held::Number(number);
    }

    /// Makes the slot a curve, and lends its buffer to be filled. The buffer starts as NaN, so
    /// that a row left out is a failure and never a value from an earlier call.
    pub fn curve(&mut self, slot: usize, length: usize) -> &mut [f64] {
        let (held, buffer) = &mut self.slots[slot];
        *held = Held::Curve;
        buffer.clear();
        buffer.resize(length, f64::NAN);
        buffer
    }

    /// Lends the buffer for the derivative of an output that is set, by the parameter at this place in
    /// [`super::Call::derivatives_by`]. It has the output's length, and starts as NaN.
    pub fn derivative(&mut self, slot: usize, place: usize) -> &mut [f64] {
        let length = self.get(slot).values().map_or(0, <[f64]>::len);
        if self.derivatives.len() <= place {
            self.derivatives.resize(place + 1, vec![Vec::new(); self.slots.len()]);
        }
        let buffer = &mut self.derivatives[place][slot];
        buffer.clear();
        buffer.resize(length, f64::NAN);
        buffer
    }

    /// Becomes the outputs at a `centre`, plus their derivatives times these changes of the parameters. What lacks a
    /// derivative becomes NaN, but for the model's `own_x`, which then stays as it is.
    pub fn extrapolate(&mut self, centre: &Self, changes: &[(usize, f64)], own_x: Option<usize>) {
        self.slots.resize(centre.slots.len(), Default::default());
        for (slot, (held, buffer)) in self.slots.iter_mut().enumerate() {
            *held = centre.slots[slot].0;
            let values = match held {
                Held::Nothing => continue,
                Held::Number(number) => std::slice::from_mut(number),
                Held::Curve => {
                    buffer.clone_from(&centre.slots[slot].1);
                    buffer
                }
            };
            for &(place, change) in changes {
                match centre.derivatives.get(place).map(|slots| &slots[slot]) {
                    Some(slopes) if slopes.len() == values.len() => add_scaled(values, change, slopes),
                    _ if own_x == Some(slot) => {}
                    _ => values.fill(f64::NAN),
                }
            }
        }
    }

    pub fn get(&self, slot: usize) -> Output<'_> {
        match &self.slots[slot] {
            (Held::Nothing, _) => Output::Missing,
            (Held::Number(number), _) => Output::Number(*number),
            (Held::Curve, buffer) => Output::Curve(buffer),
        }
    }
}
