//! Co-simulation: the FMU solves itself, from one communication point to the next.
//!
//! It holds its inputs over a step. They get their values at the step's middle, which makes the error of
//! second order. Slopes are not passed, since FMUs that accept them do not all use them.

use super::course::{Row, Signals, Timetable};
use super::description::{Description, Offer};
use super::instance::{Instance, Outcome};
use crate::display::short;
use crate::error::{Error, Result};

/// Of one experiment.
const MOST_STEPS: f64 = 1e8;
/// Exporters fill in a default step that may have nothing to do with the model. One that gives more steps is ignored.
const MOST_DEFAULT_STEPS: f64 = 1e6;
/// Times within this share of a step are the same.
const ROUNDING: f64 = 1e-6;

/// How an experiment is cut into steps.
#[derive(Debug, Clone, Copy)]
pub enum Steps {
    /// They end at each row and each corner of an input, and have at most this length.
    Fitted(f64),
    /// All have this length, and rows between their ends are interpolated.
    Even(f64),
}

impl Steps {
    pub fn new(description: &Description, offer: &Offer, timetable: &Timetable) -> Result<Self> {
        let step = timetable.step.unwrap_or_else(|| first_step(description, offer, timetable));
        if (timetable.end() - timetable.start) / step > MOST_STEPS {
            let step = short(step / timetable.clock.factor);
            let error =
                Error::input(format!("an experiment would take more than 100,000,000 steps of {step}"));
            return Err(error.cure("give a longer `step`").under("step"));
        }
        Ok(match offer.internal_step {
            // Between its own steps, such an FMU gives old values.
            Some(own) => Self::Even(own * (step / own + ROUNDING).floor().max(1.0)),
            None if offer.has_variable_step => Self::Fitted(step),
            None => Self::Even(step),
        })
    }
}

pub fn stated_step(description: &Description, timetable: &Timetable) -> Option<f64> {
    description.defaults.step.filter(|step| (timetable.end() - timetable.start) / step <= MOST_DEFAULT_STEPS)
}

/// The step that the FMU needs, or else the usual distance between rows.
pub fn first_step(description: &Description, offer: &Offer, timetable: &Timetable) -> f64 {
    let default = stated_step(description, timetable).filter(|_| !offer.has_variable_step);
    let times: Vec<f64> =
        std::iter::once(timetable.start).chain(timetable.rows.iter().map(|row| row.time)).collect();
    let mut gaps: Vec<f64> =
        times.windows(2).map(|pair| pair[1] - pair[0]).filter(|&gap| gap > 0.0).collect();
    gaps.sort_by(f64::total_cmp);
    offer.internal_step.or(default).or(gaps.get(gaps.len() / 2).copied()).unwrap_or(1.0)
}

pub struct CoSimulation<'a> {
    pub instance: &'a Instance,
    pub timetable: &'a Timetable,
    pub signals: &'a mut Signals,
    pub tolerance: Option<f64>,
}

impl CoSimulation<'_> {
    pub fn simulate(&mut self, steps: Steps) -> Outcome {
        match steps {
            Steps::Fitted(longest) => self.in_fitted_steps(longest)?,
            Steps::Even(step) => self.in_even_steps(step)?,
        }
        self.instance.terminate()
    }

    fn begin(&mut self, stop: f64) -> Outcome {
        self.signals.aim(self.timetable.start);
        self.instance.initialise(&mut self.signals.values, (self.timetable.start, stop), self.tolerance)
    }

    fn in_fitted_steps(&mut self, longest: f64) -> Outcome {
        let Timetable { start, rows, corners, .. } = self.timetable;
        let (mut time, mut corners, end) = (*start, &corners[..], self.timetable.end());
        self.begin(end)?;
        for &row in rows {
            while time < row.time {
                if corners.first() == Some(&time) {
                    self.signals.aim(time);
                    corners = &corners[1..];
                }
                let (from, stop) = (time, corners.first().map_or(row.time, |corner| corner.min(row.time)));
                let count = ((stop - from) / longest - ROUNDING).ceil().max(1.0);
                for done in 1..=count as usize {
                    let next = if done == count as usize {
                        stop
                    } else {
                        from + (stop - from) * done as f64 / count
                    };
                    // The sum must not pass the stop time by its rounding.
                    let step =
                        if time + (next - time) > end { (next - time).next_down() } else { next - time };
                    self.signals.move_to(time.midpoint(next));
                    self.step(time, step)?;
                    time = next;
                }
            }
            self.read(row)?;
        }
        Ok(())
    }

    fn in_even_steps(&mut self, step: f64) -> Outcome {
        let Timetable { start, rows, .. } = self.timetable;
        let time_after = |steps: usize| start + steps as f64 * step;
        let steps_to = |time: f64| ((time - start) / step - ROUNDING).ceil().max(0.0) as usize;
        let all = steps_to(self.timetable.end());
        self.begin(all.checked_sub(1).map_or(*start, |last| time_after(all).max(time_after(last) + step)))?;
        let (width, mut done, mut before) = (self.signals.readings.len(), 0, Vec::new());
        for together in rows.chunk_by(|a, b| steps_to(a.time) == steps_to(b.time)) {
            let needed = steps_to(together[0].time);
            let share = |row: &Row| (time_after(needed) - row.time) / step;
            let cells = |row: &Row| row.index * width..(row.index + 1) * width;
            while done < needed {
                if done + 1 == needed && share(&together[0]) > ROUNDING {
                    self.read(Row { time: time_after(done), is_early: false, ..together[0] })?;
                    before = self.signals.table[cells(&together[0])].to_vec();
                }
                self.signals.aim(time_after(done) + 0.5 * step);
                self.step(time_after(done), step)?;
                done += 1;
            }
            for row in together {
                if share(row) <= ROUNDING {
                    self.read(*row)?;
                    continue;
                }
                self.read(Row { time: time_after(done), is_early: false, ..*row })?;
                let Signals { table, readings, .. } = &mut *self.signals;
                for ((cell, before), reading) in table[cells(row)].iter_mut().zip(&before).zip(&*readings) {
                    *cell =
                        if reading.is_continuous { *cell + share(row) * (before - *cell) } else { *before };
                }
            }
        }
        Ok(())
    }

    #[inline]
    fn step(&mut self, time: f64, step: f64) -> Outcome {
        self.signals.set_inputs(self.instance)?;
        match self.instance.do_step(time, step)? {
            Some(reached) if reached < self.timetable.end() - ROUNDING * step => {
                Err(self.instance.ended_early(reached))
            }
            _ => Ok(()),
        }
    }

    /// An output on which inputs act at once needs those of its own moment, and not of the last step.
    #[inline]
    fn read(&mut self, row: Row) -> Outcome {
        if self.signals.has_feedthrough && !self.signals.drivers.is_empty() && !self.instance.has_ended() {
            self.signals.aim(if row.is_early { row.time.next_down() } else { row.time });
            self.signals.set_inputs(self.instance)?;
        }
        self.signals.record(self.instance, row)
    }
}
