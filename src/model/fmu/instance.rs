//! One instance of an FMU, with the same safe calls for both versions.

use super::description::Description;
use super::functions::{Callbacks, DISCARD, EventInfo, FATAL, Flag, Function, Functions, Handle, Versioned};
use super::log::{self, Log};
use super::spec::FmiInterface;
use super::values::{Batch, Phase, Values};
use super::variable::Type;
use crate::model::Failure;
use smallvec::SmallVec;
use std::cell::Cell;
use std::ffi::{CString, c_int, c_void};
use std::ptr;

const GET: usize = 0;
const SET: usize = 1;
/// Of `fmi2StatusKind`.
const LAST_SUCCESSFUL_TIME: c_int = 2;
const TERMINATED: c_int = 3;

unsafe extern "C" {
    fn calloc(count: usize, size: usize) -> *mut c_void;
    fn free(memory: *mut c_void);
}

/// Why a run has ended early. It is boxed, since it passes through the innermost loops.
pub type Outcome<T = ()> = Result<T, Box<Fault>>;

pub struct Fault {
    pub failure: Failure,
    /// True if the FMU has failed, and not the solver.
    pub is_fmus: bool,
    /// True if the FMU has failed and given no reason.
    pub is_unexplained: bool,
    /// True if the FMU only declines these values, and can go on with others.
    pub is_discard: bool,
    /// The FMU's time, once it has started.
    pub time: Option<f64>,
}

impl From<Failure> for Box<Fault> {
    fn from(failure: Failure) -> Self {
        Box::new(Fault { failure, is_fmus: false, is_unexplained: false, is_discard: false, time: None })
    }
}

/// The texts that an FMU is made with.
pub struct Birth {
    pub interface: FmiInterface,
    pub name: CString,
    pub token: CString,
    pub resources: CString,
}

/// What an FMU says after a round of an event.
pub struct Update {
    pub needs_more: bool,
    pub terminates: bool,
    pub next_time: Option<f64>,
}

pub struct Instance {
    handle: Handle,
    functions: &'static Functions,
    /// The FMU holds pointers to these two.
    log: Box<Log>,
    callbacks: Box<Callbacks>,
    /// After a fatal error, the standard allows no other call.
    is_lost: Cell<bool>,
    /// True once a co-simulation has asked to stop.
    has_ended: Cell<bool>,
    time: Cell<Option<f64>>,
}

/// Calls a function of the instance, and turns its status into an outcome.
macro_rules! call {
    ($instance:expr, $function:expr $(, $argument:expr)*) => {{
        let pointer = pointer(&$function)?;
        // SAFETY: the instance lives, and each pointer is to as many values as its count says.
        let status = unsafe { pointer($instance.handle $(, $argument)*) };
        if (0..DISCARD).contains(&status) { Ok(()) } else { Err($instance.fault(&$function.name, status)) }
    }};
}

#[inline]
fn pointer<F: Copy>(function: &Function<F>) -> Outcome<F> {
    let missing = || format!("the FMU's library has no `{}`\nhelp: export the FMU again", function.name);
    function.pointer.ok_or_else(|| Failure::mismatch(missing()).into())
}

impl Instance {
    pub fn new(functions: &'static Functions, birth: &Birth, is_logging: bool) -> Outcome<Self> {
        let log = Box::new(Log::new(!is_logging));
        let environment = ptr::from_ref(&*log).cast();
        let logger = log::swarmfit_fmi2_logger;
        let callbacks = Callbacks { logger, allocate: calloc, free, step_finished: ptr::null(), environment };
        let (is_lost, has_ended, time) = Default::default();
        let mut instance = Self {
            handle: ptr::null_mut(),
            functions,
            log,
            callbacks: callbacks.into(),
            is_lost,
            has_ended,
            time,
        };
        let [name, token, resources] =
            [&birth.name, &birth.token, &birth.resources].map(|text| text.as_ptr());
        let is_exchange = birth.interface == FmiInterface::ModelExchange;
        // SAFETY: the texts end in a zero, and the log and the callbacks outlive the instance.
        instance.handle = unsafe {
            match &functions.own {
                Versioned::Two(own) => {
                    let (kind, callbacks) = (c_int::from(!is_exchange), &raw const *instance.callbacks);
                    pointer(&own.instantiate)?(name, kind, token, resources, callbacks, 0, is_logging.into())
                }
                Versioned::Three(own) if is_exchange => {
                    let instantiate = pointer(&own.instantiate_exchange)?;
                    instantiate(name, token, resources, false, is_logging, environment, log::keep)
                }
                // With no event mode, no early return and no intermediate updates.
                Versioned::Three(own) => pointer(&own.instantiate_co_simulation)?(
                    name,
                    token,
                    resources,
                    false,
                    is_logging,
                    false,
                    false,
                    ptr::null(),
                    0,
                    environment,
                    log::keep,
                    ptr::null(),
                ),
            }
        };
        if instance.handle.is_null() { Err(instance.fault("its instantiation", FATAL)) } else { Ok(instance) }
    }

    #[cold]
    fn fault(&self, function: &str, status: c_int) -> Box<Fault> {
        self.is_lost.set(self.is_lost.get() || status >= FATAL);
        let (messages, has_reason) = self.log.take();
        let message = match messages.is_empty() {
            true => format!("the FMU failed in {function}"),
            false => format!(
                "the FMU failed in {function}: {}",
                messages.join("\n    ").trim_start_matches(&format!("{function}: "))
            ),
        };
        let (failure, time) = (Failure::new(message), self.time.get());
        Box::new(Fault {
            failure,
            is_fmus: true,
            is_unexplained: !has_reason,
            is_discard: status == DISCARD,
            time,
        })
    }

    /// The fault of an FMU that has asked to stop at this time, before the last row.
    pub fn ended_early(&self, time: f64) -> Box<Fault> {
        let said: String = self.log.take().0.iter().map(|message| format!(": {message}")).collect();
        let message = format!("the FMU ended the simulation before the last row{said}");
        Box::new(Fault { is_fmus: true, time: Some(time), ..*Box::<Fault>::from(Failure::new(message)) })
    }

    /// Makes it as good as new, if it can.
    pub fn reset(&self, is_logging: bool) -> Outcome {
        if self.is_lost.get() {
            return Err(Failure::new("the instance is lost").into());
        }
        self.time.set(None);
        self.has_ended.set(false);
        call!(self, self.functions.reset)?;
        self.log.take();
        // One that cannot log is still of use.
        let _ = is_logging.then(|| self.start_logging());
        Ok(())
    }

    fn start_logging(&self) -> Outcome {
        match &self.functions.own {
            Versioned::Two(own) => call!(self, own.set_logging, 1, 0, ptr::null()),
            Versioned::Three(own) => call!(self, own.set_logging, true, 0, ptr::null()),
        }
    }

    /// Sets all values, and works out the first state.
    pub fn initialise(
        &self,
        values: &mut Values,
        (start, stop): (f64, f64),
        tolerance: Option<f64>,
    ) -> Outcome {
        self.set(values, Phase::Start)?;
        let (has_tolerance, tolerance, has_stop) =
            (tolerance.is_some(), tolerance.unwrap_or(0.0), stop > start);
        match &self.functions.own {
            Versioned::Two(own) => {
                call!(self, own.set_up, has_tolerance.into(), tolerance, start, has_stop.into(), stop)?;
                call!(self, own.enter_initialisation)?;
            }
            Versioned::Three(own) => {
                call!(self, own.enter_initialisation, has_tolerance, tolerance, start, has_stop, stop)?;
            }
        }
        self.set(values, Phase::ContinuousInput)?;
        self.set(values, Phase::DiscreteInput)?;
        call!(self, self.functions.exit_initialisation)?;
        self.time.set(Some(start));
        Ok(())
    }

    pub fn terminate(&self) -> Outcome {
        call!(self, self.functions.terminate)
    }

    #[inline]
    pub fn set(&self, values: &mut Values, phase: Phase) -> Outcome {
        let (batches, texts) = values.batches(phase);
        batches.iter_mut().try_for_each(|batch| self.transfer(batch, SET, texts))
    }

    #[inline]
    pub fn get_outputs(&self, values: &mut Values) -> Outcome {
        values.batches(Phase::Output).0.iter_mut().try_for_each(|batch| self.transfer(batch, GET, &[]))
    }

    #[inline]
    fn transfer(&self, batch: &mut Batch, way: usize, texts: &[CString]) -> Outcome {
        let Batch { kind, references, numbers, .. } = batch;
        let (kind, count) = (*kind, numbers.len());
        let pass = |buffer: *mut c_void| match &self.functions.own {
            Versioned::Two(own) => {
                call!(self, own.transfers[kind as usize][way], references.as_ptr(), references.len(), buffer)
            }
            Versioned::Three(own) => {
                call!(
                    self,
                    own.transfers[kind as usize][way],
                    references.as_ptr(),
                    references.len(),
                    buffer,
                    count
                )
            }
        };
        if kind == Type::Float64 {
            return pass(numbers.as_mut_ptr().cast());
        }
        macro_rules! pass_as {
            ($type:ty) => {{
                let mut buffer: SmallVec<[$type; 8]> =
                    numbers.iter().map(|&number| number as $type).collect();
                pass(buffer.as_mut_ptr().cast())?;
                numbers.iter_mut().zip(buffer).for_each(|(number, value)| *number = value as f64);
            }};
        }
        match kind {
            Type::String => {
                let mut buffer: Vec<_> =
                    numbers.iter().map(|&place| texts[place as usize].as_ptr()).collect();
                pass(buffer.as_mut_ptr().cast())?;
            }
            Type::Boolean if matches!(self.functions.own, Versioned::Two(_)) => pass_as!(c_int),
            Type::Float64 | Type::Float32 => pass_as!(f32),
            Type::Int8 => pass_as!(i8),
            Type::UInt8 | Type::Boolean => pass_as!(u8),
            Type::Int16 => pass_as!(i16),
            Type::UInt16 => pass_as!(u16),
            Type::Int32 => pass_as!(i32),
            Type::UInt32 => pass_as!(u32),
            Type::Int64 => pass_as!(i64),
            Type::UInt64 => pass_as!(u64),
        }
        Ok(())
    }

    /// A step of a co-simulation. It gives the time at which the FMU has ended the simulation, if it has.
    #[inline]
    pub fn do_step(&self, time: f64, step: f64) -> Outcome<Option<f64>> {
        self.time.set(Some(time));
        let mut reached = time;
        let ending = match &self.functions.own {
            Versioned::Two(own) => match call!(self, own.do_step, time, step, 1) {
                Err(fault) if fault.is_discard => {
                    let mut has_ended = 0;
                    let mut ask = || {
                        call!(self, own.get_boolean_status, TERMINATED, &mut has_ended)?;
                        call!(self, own.get_real_status, LAST_SUCCESSFUL_TIME, &mut reached)
                    };
                    // With a reason, the FMU's own words say more than that it has ended.
                    let is_orderly = ask().is_ok() && has_ended != 0 && fault.is_unexplained;
                    if is_orderly { Ok(Some(reached)) } else { Err(fault) }
                }
                outcome => outcome.map(|()| None),
            },
            Versioned::Three(own) => {
                let [mut event, mut ends, mut early]: [Flag; 3] = [0; 3];
                call!(self, own.do_step, time, step, true, &mut event, &mut ends, &mut early, &mut reached)?;
                Ok((ends != 0).then_some(reached))
            }
        }?;
        self.has_ended.set(ending.is_some());
        Ok(ending)
    }

    pub fn has_ended(&self) -> bool {
        self.has_ended.get()
    }

    #[inline]
    pub fn set_time(&self, time: f64) -> Outcome {
        self.time.set(Some(time));
        call!(self, self.functions.set_time, time)
    }

    #[inline]
    pub fn set_states(&self, states: &[f64]) -> Outcome {
        if states.is_empty() {
            Ok(())
        } else {
            call!(self, self.functions.set_states, states.as_ptr(), states.len())
        }
    }

    #[inline]
    pub fn get(&self, vector: Vector, into: &mut [f64]) -> Outcome {
        let function = match vector {
            Vector::States => &self.functions.get_states,
            Vector::Nominals => &self.functions.get_nominals,
            Vector::Rates => &self.functions.get_rates,
            Vector::Indicators => &self.functions.get_indicators,
        };
        if into.is_empty() { Ok(()) } else { call!(self, *function, into.as_mut_ptr(), into.len()) }
    }

    pub fn enter_event_mode(&self) -> Outcome {
        call!(self, self.functions.enter_event_mode)
    }

    pub fn enter_continuous_mode(&self) -> Outcome {
        call!(self, self.functions.enter_continuous_mode)
    }

    pub fn update(&self) -> Outcome<Update> {
        let mut info = EventInfo::default();
        match &self.functions.own {
            Versioned::Two(own) => call!(self, own.update, &mut info)?,
            Versioned::Three(own) => {
                let [mut more, mut ends, mut nominals, mut states, mut timed]: [Flag; 5] = [0; 5];
                let time = &mut info.next_time;
                call!(self, own.update, &mut more, &mut ends, &mut nominals, &mut states, &mut timed, time)?;
                (info.needs_more, info.terminates, info.has_next_time) =
                    (more.into(), ends.into(), timed.into());
            }
        }
        Ok(Update {
            needs_more: info.needs_more != 0,
            terminates: info.terminates != 0,
            next_time: (info.has_next_time != 0).then_some(info.next_time),
        })
    }

    /// Whether the FMU wants an event, and whether it ends the simulation.
    #[inline]
    pub fn complete_step(&self) -> Outcome<(bool, bool)> {
        match &self.functions.own {
            Versioned::Two(own) => {
                let (mut event, mut ends) = (0, 0);
                call!(self, own.complete_step, 1, &mut event, &mut ends).map(|()| (event != 0, ends != 0))
            }
            Versioned::Three(own) => {
                let (mut event, mut ends) = (0, 0);
                call!(self, own.complete_step, true, &mut event, &mut ends).map(|()| (event != 0, ends != 0))
            }
        }
    }
}

/// What model exchange reads.
#[derive(Clone, Copy)]
pub enum Vector {
    States,
    Nominals,
    Rates,
    Indicators,
}

impl Drop for Instance {
    fn drop(&mut self) {
        if let (Some(free), false) =
            (self.functions.free.pointer, self.is_lost.get() || self.handle.is_null())
        {
            // SAFETY: this library has made the instance, and it is not used again.
            unsafe { free(self.handle) }
        }
    }
}

/// Puts names in the place of an FMU's references: `#r12#` in FMI 2, and `#12#` in FMI 3.
pub fn with_names(message: &str, description: &Description) -> String {
    let pattern = regex_lite::Regex::new("##|#([ribs]?)([0-9]+)#").expect("the pattern is fixed");
    let name = |found: &regex_lite::Captures| {
        let Some(reference) = found.get(2) else { return "#".to_owned() };
        let kind = [("r", Type::Float64), ("i", Type::Int32), ("b", Type::Boolean), ("s", Type::String)];
        let kind = kind.into_iter().find(|kind| kind.0 == &found[1]).map(|kind| kind.1);
        let mut variables =
            description.variables.iter().filter(|each| kind.is_none_or(|kind| kind == each.kind));
        let named = variables.find(|each| reference.as_str().parse() == Ok(each.reference));
        named.map_or(&found[0], |variable| &variable.name).to_owned()
    };
    pattern.replace_all(message, name).into_owned()
}
