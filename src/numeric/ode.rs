//! Ordinary differential equations, stiff or not, with no setting but a tolerance.
//!
//! The steps are diffsol's. A stretch begins with Tsitouras's explicit method (Comput. Math. Appl. 62,
//! 2011), which needs no Jacobian and no history. It goes on with backward differences (Shampine and
//! Reichelt, SIAM J. Sci. Comput. 18, 1997) once stability and not accuracy holds the steps back.

use crate::display::short;
use diffsol::{
    ConstantOp, MatrixCommon, NalgebraContext, NalgebraLU, NalgebraMat, NalgebraVec, NonLinearOp,
    NonLinearOpJacobian, OdeBuilder, OdeEquations, OdeEquationsRef, OdeSolverMethod, OdeSolverStopReason, Op,
    ParameterisedOp, UnitCallable,
};
use diffsol::{Matrix as _, Vector as _};

/// The Jacobian is dense, so its factors take the cube of this.
pub const MOST_STATES: usize = 1000;
/// Tighter, the steps would need more digits than a number has. Looser, a search would see the solver's noise.
pub const TOLERANCES: std::ops::RangeInclusive<f64> = 1e-11..=1e-2;
/// Below the noise of any measurement, and enough for slopes.
pub const USUAL_TOLERANCE: f64 = 1e-6;
/// The steps of a solution, besides and for each stop. Hard problems take some thousands.
const MOST_STEPS: (usize, usize) = (200_000, 200);
/// A repeat that follows a decay further down may take so many steps, besides and for each of the last solution's.
/// More mean that it has reached the rounding error of a rate.
const DEEPER_STEPS: (usize, usize) = (2000, 10);
/// Errors add up over the steps, so each step gets this share of the tolerance.
const STEP_SHARE: f64 = 0.01;
/// Below this share of its scale, a state's error is held to a fixed size and not to a share of its value.
pub(super) const FAINT: f64 = 1e-3;
/// A solution is repeated if a state has stayed below this share of the scale that was guessed for it.
const OVERRATED: f64 = 1e-3;
/// A guess that was too high hides some of the peak, so the repeat may have to be repeated.
const MOST_ATTEMPTS: usize = 4;
/// The explicit method is stable up to steps of about 3 times the fastest decay time, and accurate only well below.
const STIFF_STEP: f64 = 0.5;
/// It gives way at once where the stretch is this many times that decay time.
const STIFF_STRETCH: f64 = 2000.0;
/// The steps between two looks at the stiffness.
const STEPS_BETWEEN_LOOKS: usize = 25;
/// A stiff oscillation has no decay time to tell it by, so the explicit method also gives way after so many steps.
const MOST_EXPLICIT_STEPS: usize = 20_000;
/// Where rates can have a pulse, a solution takes at least so many steps. A state at rest would
/// otherwise let one step pass a smooth pulse unseen.
pub const LEAST_STEPS: f64 = 200.0;
/// The states that a message has room for.
const MOST_SHOWN: usize = 6;

/// dy/dt = f(t, y).
pub trait System {
    fn rates(&self, time: f64, states: &[f64], rates: &mut [f64]);

    /// ∂f/∂y, column after column. It arrives as zeros. Rough differences will do, since it only speeds up
    /// the iteration within a step.
    fn jacobian(&self, time: f64, states: &[f64], jacobian: &mut [f64]) {
        let (mut rates, mut moved) = (vec![0.0; states.len()], states.to_vec());
        self.rates(time, states, &mut rates);
        let least = FAINT * states.iter().fold(1e-100, |largest: f64, state| largest.max(state.abs()));
        for (index, column) in jacobian.chunks_exact_mut(states.len()).enumerate() {
            let step = f64::EPSILON.sqrt()
                * if states[index].is_normal() { states[index].abs().max(FAINT * least) } else { least };
            moved[index] += step;
            self.rates(time, &moved, column);
            moved[index] = states[index];
            column.iter_mut().zip(&rates).for_each(|(slope, rate)| *slope = (*slope - rate) / step);
        }
    }

    /// The largest −∂fᵢ/∂yᵢ: one over the fastest decay time.
    fn fastest_decay(&self, time: f64, states: &[f64]) -> f64 {
        let mut jacobian = vec![0.0; states.len() * states.len()];
        self.jacobian(time, states, &mut jacobian);
        jacobian.into_iter().step_by(states.len() + 1).fold(0.0, |fastest, slope| fastest.max(-slope))
    }
}

/// Why a solution cannot go on.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Stall {
    TooManySteps,
    /// No step is short enough, as where a rate is no number or a state runs away.
    NoStep,
}

impl Stall {
    /// The fault, and its cure.
    pub fn explain(self) -> (&'static str, &'static str) {
        match self {
            Self::TooManySteps => {
                ("the solution stalls", "look for a very fast oscillation, or loosen the `tolerance`")
            }
            Self::NoStep => (
                "the solution cannot go on",
                "look for a state that runs away, or for the root or logarithm of one that reaches 0: `max(y, 0)` guards it",
            ),
        }
    }
}

/// Gives the states at any time within the last step.
pub type Dense<'a> = &'a mut dyn FnMut(f64, &mut [f64]);

/// Hears of each step by its start and its end. It may give a time within it at which to stop.
pub type Watch<'a> = &'a mut dyn FnMut((f64, f64), Dense) -> Option<f64>;

pub struct Integrator {
    pub time: f64,
    pub states: Vec<f64>,
    /// The size of each state, to which its error is relative where it is small.
    pub scales: Vec<f64>,
    pub tolerance: f64,
    pub longest_step: f64,
    steps: usize,
    most_steps: usize,
    /// The largest size that each state has had.
    peaks: Vec<f64>,
}

/// Runs a whole solution with so many `stops`, and again if the `guessed` scales turn out to be too large for it.
/// `solve` may ask for that too, by lowering some.
pub fn with_scales<T, E>(
    guessed: Vec<f64>,
    stated: &[Option<f64>],
    (tolerance, stops): (f64, usize),
    mut solve: impl FnMut(&mut Integrator) -> Result<T, E>,
) -> Result<T, E> {
    let mut scales: Vec<f64> =
        guessed.into_iter().zip(stated).map(|(guess, stated)| stated.unwrap_or(guess)).collect();
    let steps = MOST_STEPS.0 + MOST_STEPS.1 * stops;
    // The scales of a solution that was good enough but for what `solve` asked, and the steps that a repeat may take.
    let mut fallback: Option<(Vec<f64>, usize)> = None;
    for attempt in 1.. {
        let mut integrator =
            Integrator::new(scales.clone(), tolerance, fallback.as_ref().map_or(steps, |own| own.1));
        let result = solve(&mut integrator);
        if let (Err(_), Some((scales, _))) = (&result, &fallback) {
            return solve(&mut Integrator::new(scales.clone(), tolerance, steps));
        }
        let earlier = std::mem::replace(&mut scales, integrator.scales);
        if scales != earlier {
            fallback = Some((earlier.clone(), steps.min(DEEPER_STEPS.0 + DEEPER_STEPS.1 * integrator.steps)));
        }
        for ((scale, peak), stated) in scales.iter_mut().zip(integrator.peaks).zip(stated) {
            if stated.is_none() && peak > 0.0 && peak < OVERRATED * *scale {
                *scale = peak.max(1e-200);
            }
        }
        if scales == earlier || attempt == MOST_ATTEMPTS {
            return result;
        }
    }
    unreachable!("the last attempt returns")
}

/// The size that each state may reach from a `start` within a span of time. A state that starts at 0 gets what
/// flows into it, as far as its own outflow allows. A guess that is too small only costs some steps.
pub fn guess_scales(system: &dyn System, start: &[f64], (time, span): (f64, f64)) -> Vec<f64> {
    let mut sizes = start.to_vec();
    let (mut inflows, mut rates) = (vec![0.0; start.len()], vec![0.0; start.len()]);
    loop {
        system.rates(time, &sizes, &mut inflows);
        let is_reached = |&index: &usize| sizes[index] == 0.0 && (inflows[index] * span).is_normal();
        let reached: Vec<usize> = (0..start.len()).filter(is_reached).collect();
        if reached.is_empty() {
            return sizes.into_iter().map(|size| if size.is_normal() { size.abs() } else { 1.0 }).collect();
        }
        reached.iter().for_each(|&index| sizes[index] = inflows[index] * span);
        // Each round takes the root of the excess, which is exact for an outflow of second order.
        for _ in 0..6 {
            system.rates(time, &sizes, &mut rates);
            let excess = |index: usize| (1.0 - rates[index] / inflows[index]).clamp(1.0, 1e100);
            if !reached.iter().any(|&index| excess(index) > 10.0) {
                break;
            }
            for &index in reached.iter().filter(|&&index| excess(index) > 1.0) {
                sizes[index] = (sizes[index].abs() / excess(index).sqrt()).max(1e-200).copysign(sizes[index]);
            }
        }
    }
}

/// How a method has left a stretch.
enum Left {
    AtTheEnd,
    Stiff,
}

impl Integrator {
    fn new(scales: Vec<f64>, tolerance: f64, most_steps: usize) -> Self {
        let (states, peaks) = (vec![0.0; scales.len()], vec![0.0; scales.len()]);
        Self {
            time: 0.0,
            states,
            scales,
            tolerance,
            longest_step: f64::INFINITY,
            steps: 0,
            most_steps,
            peaks,
        }
    }

    /// Goes on to the `end`, or to where the `watch` stops it. The system must be smooth on the way.
    pub fn advance(
        &mut self,
        system: &dyn System,
        end: f64,
        first_step: f64,
        watch: Watch,
    ) -> Result<(), Stall> {
        self.note_peaks();
        if end <= self.time {
            return Ok(());
        }
        let is_stiff = system.fastest_decay(self.time, &self.states) * (end - self.time) > STIFF_STRETCH;
        for is_explicit in [true, false].into_iter().skip(usize::from(is_stiff)) {
            let stretch = Stretch {
                system,
                start: self.time,
                states: self.states.clone(),
                context: Default::default(),
            };
            let builder = OdeBuilder::<Square>::new().rtol(STEP_SHARE * self.tolerance);
            let builder = builder.atol(self.absolute_errors());
            let mut problem = builder.build_from_eqn(stretch).map_err(|_| Stall::NoStep)?;
            (problem.ode_options.max_number_timesteps, problem.ode_options.min_timestep) =
                (usize::MAX, f64::MIN_POSITIVE);
            let left = match is_explicit {
                true => problem
                    .tsit45()
                    .ok()
                    .and_then(|method| self.step_with(method, (system, true), (end, first_step), watch)),
                false => problem
                    .bdf::<NalgebraLU<f64>>()
                    .ok()
                    .and_then(|method| self.step_with(method, (system, false), (end, first_step), watch)),
            };
            match left {
                Some(Left::AtTheEnd) => return Ok(()),
                _ if self.steps == self.most_steps => return Err(Stall::TooManySteps),
                _ => {}
            }
        }
        Err(Stall::NoStep)
    }

    /// `None` if the method fails. The time and the states are then those of its last good step.
    fn step_with<'a, 'system: 'a>(
        &mut self,
        mut method: impl OdeSolverMethod<'a, Stretch<'system>>,
        (system, is_explicit): (&dyn System, bool),
        (end, first_step): (f64, f64),
        watch: Watch,
    ) -> Option<Left> {
        let (start, mut before) = (self.time, 0.0);
        let mut between = Column::zeros(self.states.len(), Default::default());
        if !(method.state().h > 0.0 && method.state().h <= first_step) {
            *method.state_mut().h = first_step.min(end - start);
        }
        // diffsol has no longest step, so it is given stops that far apart.
        let (length, mut next_stop) = (end - start, None);
        for step in 1.. {
            if next_stop.is_none() {
                let is_near_the_end = before + 1.5 * self.longest_step >= length;
                let stop =
                    *next_stop.insert(if is_near_the_end { length } else { before + self.longest_step });
                if step == 1 && method.state().h > stop {
                    *method.state_mut().h = stop;
                }
                method.set_stop_time(stop).ok()?;
            }
            self.steps = (self.steps < self.most_steps).then_some(self.steps + 1)?;
            let has_stopped = method.step().ok()? == OdeSolverStopReason::TstopReached;
            let is_last = next_stop.take_if(|_| has_stopped) == Some(length);
            let (after, states) = (method.state().t, method.state().y.batch_as_slice(0));
            if after <= before || states.iter().any(|state| !state.is_finite()) {
                return None;
            }
            let mut dense = |time: f64, into: &mut [f64]| {
                let is_inside = time - start < after
                    && method.interpolate_inplace((time - start).max(before), &mut between).is_ok();
                into.copy_from_slice(if is_inside { between.batch_as_slice(0) } else { states });
            };
            let reached = if is_last { end } else { (start + after).min(end) };
            let stop = watch((self.time, reached), &mut dense);
            match stop {
                Some(time) => dense(time, &mut self.states),
                None => self.states.copy_from_slice(states),
            }
            self.time = stop.unwrap_or(reached);
            self.note_peaks();
            if stop.is_some() || self.time == end {
                return Some(Left::AtTheEnd);
            }
            let is_held_back =
                || system.fastest_decay(self.time, &self.states) * (after - before) > STIFF_STEP;
            if is_explicit
                && step % STEPS_BETWEEN_LOOKS == 0
                && (step >= MOST_EXPLICIT_STEPS || is_held_back())
            {
                break;
            }
            before = after;
        }
        Some(Left::Stiff)
    }

    /// A message on where the solution stands, with the states that change fastest for their size.
    pub fn describe(
        &self,
        system: &dyn System,
        (fault, cure): (&str, &str),
        time: &str,
        names: impl Iterator<Item = impl std::fmt::Display>,
    ) -> String {
        let mut rates = vec![0.0; self.states.len()];
        system.rates(self.time, &self.states, &mut rates);
        let mut states: Vec<_> = names.enumerate().collect();
        let pace =
            |index: usize| (rates[index] / (self.states[index].abs() + FAINT * self.scales[index])).abs();
        states.sort_by(|a, b| pace(b.0).total_cmp(&pace(a.0)));
        let state = |(index, name): &(usize, _)| {
            let rate = if rates[*index].is_finite() {
                String::new()
            } else {
                format!(" (its rate is {})", rates[*index])
            };
            format!("{name} = {}{rate}", short(self.states[*index]))
        };
        let shown: Vec<String> = states.iter().take(MOST_SHOWN).map(state).collect();
        format!("{fault} at {time} = {}, where {}\nhelp: {cure}", short(self.time), shown.join(", "))
    }

    /// The error that a step may leave in each state, however small the state is.
    pub fn absolute_errors(&self) -> impl Iterator<Item = f64> {
        self.scales.iter().map(|scale| STEP_SHARE * self.tolerance * FAINT * scale)
    }

    /// Makes room for the steps of a stop that was not known at the start.
    pub fn allow_stop(&mut self) {
        self.most_steps += MOST_STEPS.1;
    }

    fn note_peaks(&mut self) {
        self.peaks.iter_mut().zip(&self.states).for_each(|(peak, state)| *peak = peak.max(state.abs()));
    }

    /// True if the states differ from these `earlier` ones by no more than a step may err.
    pub fn is_near(&self, earlier: &[f64]) -> bool {
        let allowed =
            |(state, scale): (&f64, &f64)| 10.0 * STEP_SHARE * self.tolerance * (state.abs() + FAINT * scale);
        let allowed = self.states.iter().zip(&self.scales).map(allowed);
        self.states
            .iter()
            .zip(earlier)
            .zip(allowed)
            .all(|((now, then), allowed)| (now - then).abs() <= allowed)
    }
}

type Column = NalgebraVec<f64>;
type Square = NalgebraMat<f64>;

/// A system for diffsol. Its time counts from the start of the stretch, so that short steps keep their digits.
struct Stretch<'a> {
    system: &'a dyn System,
    start: f64,
    states: Vec<f64>,
    context: NalgebraContext,
}

impl Op for Stretch<'_> {
    type T = f64;
    type V = Column;
    type M = Square;
    type C = NalgebraContext;

    fn context(&self) -> &NalgebraContext {
        &self.context
    }

    fn nstates(&self) -> usize {
        self.states.len()
    }

    fn nout(&self) -> usize {
        self.states.len()
    }

    fn nparams(&self) -> usize {
        0
    }
}

impl NonLinearOp for Stretch<'_> {
    fn call_inplace(&self, states: &Column, time: f64, rates: &mut Column) {
        self.system.rates(self.start + time, states.batch_as_slice(0), rates.batch_as_mut_slice(0));
    }
}

impl NonLinearOpJacobian for Stretch<'_> {
    fn jac_mul_inplace(&self, states: &Column, time: f64, direction: &Column, product: &mut Column) {
        self.jacobian(states, time).gemv(1.0, direction, 0.0, product);
    }

    fn jacobian_inplace(&self, states: &Column, time: f64, jacobian: &mut Square) {
        let jacobian: &mut <Square as MatrixCommon>::Inner = jacobian.inner_mut();
        jacobian.fill(0.0);
        self.system.jacobian(self.start + time, states.batch_as_slice(0), jacobian.as_mut_slice());
    }
}

impl ConstantOp for Stretch<'_> {
    fn call_inplace(&self, _: f64, states: &mut Column) {
        states.batch_as_mut_slice(0).copy_from_slice(&self.states);
    }
}

type Unused<'a> = ParameterisedOp<'a, UnitCallable<Square>>;

impl<'a, 'system> OdeEquationsRef<'a> for Stretch<'system> {
    type Rhs = &'a Self;
    type Init = &'a Self;
    type Mass = Unused<'a>;
    type Root = Unused<'a>;
    type Out = Unused<'a>;
    type Reset = Unused<'a>;
}

impl OdeEquations for Stretch<'_> {
    fn rhs(&self) -> &Self {
        self
    }

    fn init(&self) -> &Self {
        self
    }

    fn mass(&self) -> Option<Unused<'_>> {
        None
    }

    fn set_params(&mut self, _: &Column) {}

    fn get_params(&self, _: &mut Column) {}
}
