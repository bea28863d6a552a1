//! Model exchange: the FMU gives rates and event indicators, and our integrator solves them.

use super::Instances;
use super::course::{Row, Signals, Timetable};
use super::description::{Description, Offer};
use super::instance::{Fault, Instance, Outcome, Vector};
use super::values::Phase;
use crate::model::Failure;
use crate::numeric::ode::{self, Dense, Integrator, Stall, System};
use std::cell::{Cell, RefCell};

/// Events chatter if so many fall within this share of the span.
const CHATTER: (usize, f64) = (200, 1e-6);
/// The first step after a state event, as a share of the span. A longer one might pass the next event unseen.
const FIRST_STEP_AFTER_EVENT: f64 = 1e-10;
/// An FMU adds up the times of its events. One within this share of the span after a row is meant to be at it.
const ROUNDING: f64 = 1e-10;
/// The rounds of one event.
const MOST_ROUNDS: usize = 1000;
const MOST_TIME_EVENTS: usize = 10_000_000;
/// A start below this share of the nominal value stands for 0, and says nothing of a state's size.
const NEGLIGIBLE: f64 = 1e-15;

pub struct Exchange<'a> {
    pub description: &'a Description,
    pub offer: &'a Offer,
    pub timetable: &'a Timetable,
    pub tolerance: f64,
}

impl Exchange<'_> {
    pub fn simulate(&self, instances: &mut Instances, signals: &mut Signals) -> Outcome {
        let count = self.description.states;
        let first = Solution::begin(self, instances.fresh()?, signals)?;
        // An FMU with no states still has events to find, so the integrator gets one that stays at 0.
        let mut scales = vec![1.0; count.max(1)];
        first.rates.instance.get(Vector::Nominals, &mut scales[..count])?;
        for (scale, start) in scales.iter_mut().zip(&first.progress.states) {
            let nominal = if scale.is_normal() { scale.abs() } else { 1.0 };
            *scale = if start.abs() > NEGLIGIBLE * nominal { start.abs() } else { nominal };
        }
        let (stated, mut begun) = (vec![None; scales.len()], Some(first.progress));
        ode::with_scales(scales, &stated, (self.tolerance, self.timetable.corners.len()), |integrator| {
            let mut solution = match begun.take() {
                Some(progress) => Solution::new(self, instances.current()?, signals, progress),
                None => Solution::begin(self, instances.fresh()?, signals)?,
            };
            solution.follow(integrator)?;
            solution.rates.instance.terminate()
        })
    }

    fn span(&self) -> f64 {
        self.timetable.end() - self.timetable.start
    }

    fn slack(&self) -> f64 {
        ROUNDING * self.span()
    }
}

/// The FMU as a function of time and states, until the next stop.
struct Rates<'a> {
    instance: &'a Instance,
    signals: RefCell<&'a mut Signals>,
    states: usize,
    /// The integrator may look beyond this time, and the FMU need not allow that.
    end: f64,
    /// The latest of the integrator's calls that has failed. After any but a discard, the FMU is left alone.
    fault: RefCell<Option<Box<Fault>>>,
    is_broken: Cell<bool>,
}

impl Rates<'_> {
    #[inline]
    fn load(&self, time: f64, states: &[f64]) -> Outcome {
        let (mut signals, time) = (self.signals.borrow_mut(), time.min(self.end));
        self.instance.set_time(time)?;
        self.instance.set_states(&states[..self.states])?;
        signals.move_to(time);
        self.instance.set(&mut signals.values, Phase::ContinuousInput)
    }

    fn record(&self, row: Row) -> Outcome {
        self.signals.borrow_mut().record(self.instance, row)
    }
}

impl System for Rates<'_> {
    fn rates(&self, time: f64, states: &[f64], rates: &mut [f64]) {
        if self.states == 0 {
            return rates.fill(0.0);
        }
        if self.is_broken.get() || states.iter().any(|state| !state.is_finite()) {
            return rates.fill(f64::NAN);
        }
        if let Err(fault) = self.load(time, states).and_then(|()| self.instance.get(Vector::Rates, rates)) {
            self.is_broken.set(!fault.is_discard);
            self.fault.replace(Some(fault));
            rates.fill(f64::NAN);
        }
    }
}

/// Where a solution stands.
#[derive(Default)]
struct Progress {
    /// After the last event, and then a place for those within a step.
    states: Vec<f64>,
    /// For each event indicator, whether it was above 0 after the last event.
    sides: Vec<bool>,
    indicators: Vec<f64>,
    next_event: Option<f64>,
    has_ended: bool,
    /// The number of rows that are recorded.
    recorded: usize,
}

/// What has stopped the integrator before its end.
#[derive(Clone, Copy, PartialEq)]
enum Event {
    State,
    Step,
}

struct Solution<'a> {
    exchange: &'a Exchange<'a>,
    rates: Rates<'a>,
    progress: Progress,
}

impl<'a> Solution<'a> {
    fn new(
        exchange: &'a Exchange,
        instance: &'a Instance,
        signals: &'a mut Signals,
        progress: Progress,
    ) -> Self {
        let (states, end) = (exchange.description.states, exchange.timetable.start);
        let (signals, (fault, is_broken)) = (RefCell::new(signals), Default::default());
        Self { exchange, rates: Rates { instance, signals, states, end, fault, is_broken }, progress }
    }

    fn begin(exchange: &'a Exchange, instance: &'a Instance, signals: &'a mut Signals) -> Outcome<Self> {
        let Exchange { description, timetable, tolerance, .. } = *exchange;
        signals.aim(timetable.start);
        let times = (timetable.start, timetable.end() + exchange.slack());
        instance.initialise(&mut signals.values, times, Some(tolerance))?;
        let (states, indicators) = (vec![0.0; description.states.max(1)], vec![0.0; description.indicators]);
        let mut solution =
            Self::new(exchange, instance, signals, Progress { states, indicators, ..Progress::default() });
        solution.settle_event(timetable.start).map(|()| solution)
    }

    /// Lets the FMU work through an event, and reads what it has changed.
    fn settle_event(&mut self, now: f64) -> Outcome {
        let (instance, progress) = (self.rates.instance, &mut self.progress);
        let mut has_repeated = false;
        for _ in 0..MOST_ROUNDS {
            let update = instance.update()?;
            (progress.next_event, progress.has_ended) = (update.next_time, update.terminates);
            if update.terminates {
                return Ok(());
            }
            if !update.needs_more {
                instance.enter_continuous_mode()?;
                // A time event may be due at once. One that stays due is only out of date.
                if update.next_time == Some(now) && !std::mem::replace(&mut has_repeated, true) {
                    instance.enter_event_mode()?;
                    continue;
                }
                instance.get(Vector::States, &mut progress.states[..self.rates.states])?;
                instance.get(Vector::Indicators, &mut progress.indicators)?;
                progress.sides.clear();
                progress.sides.extend(progress.indicators.iter().map(|&indicator| indicator > 0.0));
                return Ok(());
            }
        }
        Err(Failure::new("the FMU's events keep setting each other off").into())
    }

    fn follow(&mut self, integrator: &mut Integrator) -> Outcome {
        let (exchange, timetable) = (self.exchange, self.exchange.timetable);
        let (span, slack, instance) = (exchange.span(), exchange.slack(), self.rates.instance);
        (integrator.time, integrator.states) = (timetable.start, self.progress.states.clone());
        // An FMU does not say whether its rates and its indicators follow the time itself.
        integrator.longest_step = (span / ode::LEAST_STEPS).min(timetable.step.unwrap_or(f64::INFINITY));
        let (mut corners, mut first_step) = (&timetable.corners[..], f64::INFINITY);
        let (mut time_events, mut crowd) = (0, (timetable.start, 0));
        loop {
            let (now, next_event) = (integrator.time, self.progress.next_event);
            let next_event = next_event.filter(|&time| time > now && !self.progress.has_ended);
            let is_imminent =
                next_event.is_some_and(|time| time <= (now + slack).min(timetable.end() + slack));
            let due = |row: &Row| row.time <= now && (row.is_early || !is_imminent);
            while let Some(row) = self.next_row().filter(due) {
                self.rates.record(row)?;
                self.progress.recorded += 1;
            }
            match (self.next_row(), self.progress.has_ended) {
                (None, _) => return Ok(()),
                (Some(_), true) => return Err(instance.ended_early(now)),
                _ => {}
            }
            let stop = corners.first().copied().unwrap_or(timetable.end());
            let end = next_event.filter(|&time| time <= stop || is_imminent).unwrap_or(stop);
            let end = corners.first().map_or(end, |&corner| corner.min(end));
            let last_row = if next_event.is_some_and(|time| time <= end + slack) { end - slack } else { end };
            let event =
                self.advance(integrator, (end, last_row), std::mem::replace(&mut first_step, f64::INFINITY))?;

            let is_timed = Some(integrator.time) == next_event;
            let corner = corners.first().filter(|&&corner| corner == integrator.time);
            let jumps = corner.is_some() && self.rates.signals.get_mut().aim(integrator.time);
            corners = &corners[usize::from(corner.is_some())..];
            if !self.progress.has_ended && (event.is_some() || is_timed || jumps) {
                instance.enter_event_mode()?;
                if jumps {
                    self.rates.signals.get_mut().set_inputs(instance)?;
                }
                self.settle_event(integrator.time)?;
                integrator.states.copy_from_slice(&self.progress.states);
            }
            if is_timed && time_events < MOST_TIME_EVENTS {
                time_events += 1;
                integrator.allow_stop();
            }
            if event == Some(Event::State) {
                first_step = FIRST_STEP_AFTER_EVENT * span;
                crowd = if integrator.time - crowd.0 > CHATTER.1 * span {
                    (integrator.time, 0)
                } else {
                    (crowd.0, crowd.1 + 1)
                };
                if crowd.1 == CHATTER.0 {
                    let cure = "give the model's switch a gap between on and off, or let a bouncing body come to rest";
                    return Err(self.failure(integrator, ("the FMU's events chatter", cure)));
                }
            }
        }
    }

    fn next_row(&self) -> Option<Row> {
        self.exchange.timetable.rows.get(self.progress.recorded).copied()
    }

    /// Goes on to the `end` or to an event, and records the rows before both that and `last_row`.
    /// The FMU then has the time and the states of the integrator.
    fn advance(
        &mut self,
        integrator: &mut Integrator,
        (end, last_row): (f64, f64),
        first_step: f64,
    ) -> Outcome<Option<Event>> {
        self.rates.end = end;
        let (exchange, rates, progress) = (self.exchange, &self.rates, &mut self.progress);
        let mut outcome = Ok(None);
        let advanced = integrator.advance(rates, end, first_step, &mut |step, dense| {
            outcome = progress.watch((exchange, rates), step, last_row, dense);
            outcome.as_ref().map_or(Some(step.1), |event| event.map(|(time, _)| time))
        });
        let event = outcome?.map(|(_, event)| event);
        match (advanced, self.rates.fault.take()) {
            (Ok(()), _) if !self.rates.is_broken.get() => Ok(event),
            (_, Some(fault)) => Err(fault),
            (stall, None) => {
                let (fault, cure) = match stall {
                    Err(Stall::TooManySteps) => Stall::TooManySteps.explain(),
                    _ => (
                        Stall::NoStep.explain().0,
                        "look for a state that runs away, or a rate that is no number",
                    ),
                };
                Err(self.failure(integrator, (fault, cure)))
            }
        }
    }

    fn failure(&self, integrator: &Integrator, fault_and_cure: (&str, &str)) -> Box<Fault> {
        let names = self.exchange.description.state_names.iter().take(self.rates.states);
        Failure::new(integrator.describe(&self.rates, fault_and_cure, "the FMU's time", names)).into()
    }
}

impl Progress {
    /// Looks through a step for rows and events, and completes it up to the first event.
    fn watch(
        &mut self,
        (exchange, rates): (&Exchange, &Rates),
        (mut low, reached): (f64, f64),
        last_row: f64,
        dense: Dense,
    ) -> Outcome<Option<(f64, Event)>> {
        if rates.is_broken.get() {
            return Ok(Some((reached, Event::Step)));
        }
        let mut loaded = None;
        let crossing = loop {
            let row = exchange.timetable.rows.get(self.recorded).copied();
            let row = row.filter(|row| row.time <= reached && (row.time < last_row || row.is_early));
            let high = row.map_or(reached, |row| row.time.max(low));
            if loaded.replace(high) != Some(high) && self.has_crossed(rates, high, dense)? {
                break Some(self.find_crossing(rates, (low, high), dense)?);
            }
            let Some(row) = row else { break None };
            rates.record(row)?;
            (low, self.recorded) = (high, self.recorded + 1);
        };
        let (wants_event, ends) = match exchange.offer.hears_of_steps {
            true => rates.instance.complete_step()?,
            false => (false, false),
        };
        self.has_ended = ends;
        Ok(crossing
            .map(|time| (time, Event::State))
            .or((wants_event || ends).then_some((reached, Event::Step))))
    }

    /// Brings the FMU to a time within the step. True if an indicator has changed its side there.
    fn has_crossed(&mut self, rates: &Rates, time: f64, dense: Dense) -> Outcome<bool> {
        dense(time, &mut self.states);
        rates.load(time, &self.states)?;
        rates.instance.get(Vector::Indicators, &mut self.indicators)?;
        Ok(self.indicators.iter().zip(&self.sides).any(|(&indicator, &side)| (indicator > 0.0) != side))
    }

    /// The first time at which one has, where it leaves the FMU. Some indicators are only ±1, so it bisects.
    fn find_crossing(
        &mut self,
        rates: &Rates,
        (mut low, mut high): (f64, f64),
        dense: Dense,
    ) -> Outcome<f64> {
        for _ in 0..f64::MANTISSA_DIGITS {
            let middle = low.midpoint(high);
            if middle <= low || middle >= high {
                break;
            }
            *(if self.has_crossed(rates, middle, dense)? { &mut high } else { &mut low }) = middle;
        }
        self.has_crossed(rates, high, dense).map(|_| high)
    }
}
