//! One experiment in an FMU's own variables, units and time.

use super::instance::{Instance, Outcome};
use super::units::Scaling;
use super::values::{Phase, Place, Values};
use crate::model::equations::inputs::{Input, Line};

/// A searched or derived parameter, and the variable that it sets.
pub struct Assignment {
    pub parameter: usize,
    pub variable: usize,
    pub place: Place,
    pub scaling: Scaling,
    /// The numbers of its labels, if it has any.
    pub labels: Vec<f64>,
}

/// A column, and the input that it drives.
pub struct Driver {
    pub place: Place,
    pub input: Input,
    /// The piece that holds now.
    pub line: Line,
}

/// A variable that the project uses.
pub struct Reading {
    pub slot: usize,
    pub place: Place,
    pub scaling: Scaling,
    pub is_number: bool,
    pub is_continuous: bool,
}

#[derive(Debug, Clone, Copy)]
pub struct Row {
    pub index: usize,
    pub time: f64,
    /// True if a later row of the same time has other inputs, so that this one lies before a jump.
    pub is_early: bool,
}

/// When things happen.
pub struct Timetable {
    /// From x to the FMU's time.
    pub clock: Scaling,
    pub x_name: String,
    pub start: f64,
    /// In the order of time, and never empty. An experiment with no data has one, at the FMU's stop time.
    pub rows: Vec<Row>,
    /// The times after the start and up to the last row at which an input has a corner or a jump, in order.
    pub corners: Vec<f64>,
    /// The longest step, if the project gives one.
    pub step: Option<f64>,
}

impl Timetable {
    pub fn end(&self) -> f64 {
        self.rows.last().map_or(self.start, |row| row.time)
    }
}

/// What crosses to and from the FMU.
#[derive(Default)]
pub struct Signals {
    pub values: Values,
    pub assignments: Vec<Assignment>,
    pub drivers: Vec<Driver>,
    pub readings: Vec<Reading>,
    /// True if an input acts at once on one of the readings.
    pub has_feedthrough: bool,
    /// The readings of a call, row after row.
    pub table: Vec<f64>,
}

impl Signals {
    /// True if an output may change at the very moment of a row.
    pub fn may_lag(&self) -> bool {
        self.has_feedthrough && self.drivers.iter().any(|driver| driver.input.has_jump())
    }

    /// Makes the inputs those that hold from this time on. True if one of them jumps there.
    pub fn aim(&mut self, time: f64) -> bool {
        /// Of the sizes that the end of a piece is worked out from.
        const ROUNDING: f64 = 1e-10;
        let mut jumps = false;
        for Driver { input, line, .. } in &mut self.drivers {
            let before = std::mem::replace(line, input.line_from(time));
            let now = line.at(time);
            jumps |= (before.at(time) - now).abs() > ROUNDING * (before.value.abs() + now.abs());
        }
        self.move_to(time);
        jumps
    }

    /// Gives the inputs their values at a time within their present pieces.
    #[inline]
    pub fn move_to(&mut self, time: f64) {
        self.drivers.iter().for_each(|driver| *self.values.at(driver.place) = driver.line.at(time));
    }

    #[inline]
    pub fn set_inputs(&mut self, instance: &Instance) -> Outcome {
        instance.set(&mut self.values, Phase::ContinuousInput)?;
        instance.set(&mut self.values, Phase::DiscreteInput)
    }

    /// Takes the FMU's present values as those of this row.
    #[inline]
    pub fn record(&mut self, instance: &Instance, row: Row) -> Outcome {
        instance.get_outputs(&mut self.values)?;
        let cells = self.table[row.index * self.readings.len()..].iter_mut().zip(&self.readings);
        cells.for_each(|(cell, reading)| *cell = *self.values.at(reading.place));
        Ok(())
    }
}
