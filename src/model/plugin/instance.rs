//! One worker's instance of a plugin, and the functions that take its results.

use super::bindings::Bindings;
use super::library::Functions;
use super::setup::Session;
use super::{abi, text};
use crate::error::Result;
use crate::model::{Call, Failure, Interface, Model, Outputs};
use std::ffi::{c_char, c_int, c_void};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

const LONGEST_CURVE: usize = 100_000_000;

pub struct Instance {
    state: State,
    bindings: Bindings,
    /// For each output of the plugin, its slot if the project uses it.
    slots: Vec<Option<usize>>,
    /// Takes the curves that the project does not use.
    unused: Outputs,
    values: Vec<f64>,
}

/// The parameters of [`Call::derivatives_by`], as the plugin knows them.
#[derive(Default)]
struct Wanted {
    /// Indices into its values.
    indices: Vec<c_int>,
    /// The place of each among those of the call.
    places: Vec<usize>,
    /// The places of those that it never asked for, and that so have no effect.
    unknown: Vec<usize>,
}

impl Wanted {
    fn new(bindings: &Bindings, derivatives_by: &[usize]) -> Self {
        let mut wanted = Self::default();
        for (place, &parameter) in derivatives_by.iter().enumerate() {
            match Vec::from_iter(bindings.places_of(parameter))[..] {
                [] => wanted.unknown.push(place),
                [index] => {
                    wanted.indices.push(index as c_int);
                    wanted.places.push(place);
                }
                // By one of several indices, the plugin might give the whole derivative or a part of it.
                _ => {}
            }
        }
        wanted
    }
}

/// What the plugin made, and frees when this is dropped.
struct State {
    pointer: *mut c_void,
    functions: Functions,
}

impl Instance {
    pub fn new(functions: Functions, interface: &Arc<Interface>) -> Result<Self> {
        let mut session = Session::new(interface);
        let mut state = State { pointer: std::ptr::null_mut(), functions };
        let status = {
            let _turn = take_turn(&functions);
            // SAFETY: the session and both pointers outlive the call.
            unsafe { (functions.create)(&mut session.for_plugin(), &mut state.pointer) }
        };
        if status != abi::OK {
            state.functions.destroy = None;
        }
        let bindings = session.finish(status)?;
        let slots = bindings.output_slots()?;
        Ok(Self { state, bindings, unused: Outputs::new(slots.len()), slots, values: Vec::new() })
    }
}

impl Model for Instance {
    fn call(&mut self, call: &Call, outputs: &mut Outputs) -> Result<(), Failure> {
        self.bindings.gather(call.values, call.experiment, &mut self.values);
        let (columns, rows) = self.bindings.columns(call.experiment);
        let (wanted, names) =
            (&Wanted::new(&self.bindings, call.derivatives_by), self.bindings.output_names());
        let mut results =
            Results { slots: &self.slots, names, wanted, outputs, unused: &mut self.unused, failure: None };
        let mut call = abi::Call {
            size: size_of::<abi::Call>(),
            host: std::ptr::from_mut(&mut results).cast(),
            experiment: call.experiment,
            rows,
            value_count: self.values.len(),
            column_count: columns.len(),
            values: self.values.as_ptr(),
            columns: columns.as_ptr(),
            number,
            curve,
            fail,
            wanted_count: wanted.indices.len(),
            wanted: wanted.indices.as_ptr(),
            derivative,
        };
        let _turn = take_turn(&self.state.functions);
        // SAFETY: the state is this plugin's own, and all that `call` points to outlives the call.
        let status = unsafe { (self.state.functions.evaluate)(self.state.pointer, &mut call) };
        let mut failure = match results.failure {
            None if status == abi::OK => {
                for &place in &wanted.unknown {
                    self.slots.iter().flatten().for_each(|&slot| outputs.derivative(slot, place).fill(0.0));
                }
                return Ok(());
            }
            None => Failure::new(format!("the plugin returned {status}")),
            Some(failure) => failure,
        };
        failure.is_mismatch |= status == abi::MISMATCH;
        Err(failure)
    }

    fn has_derivatives(&self) -> bool {
        self.state.functions.has_derivatives
    }
}

impl Drop for State {
    fn drop(&mut self) {
        if let Some(destroy) = self.functions.destroy {
            let _turn = take_turn(&self.functions);
            // SAFETY: the plugin made this state, and it is not used again.
            unsafe { destroy(self.pointer) }
        }
    }
}

/// Workers keep such plugins in separate processes. This keeps apart the runs that a program
/// starts through the library.
fn take_turn(functions: &Functions) -> Option<MutexGuard<'static, ()>> {
    static TURN: Mutex<()> = Mutex::new(());
    (!functions.is_thread_safe).then(|| TURN.lock().unwrap_or_else(PoisonError::into_inner))
}

struct Results<'a> {
    slots: &'a [Option<usize>],
    names: &'a [String],
    wanted: &'a Wanted,
    outputs: &'a mut Outputs,
    unused: &'a mut Outputs,
    failure: Option<Failure>,
}

impl Results<'_> {
    /// # Safety
    /// `call` is the pointer that `swarmfit_evaluate` was given, as the header asks.
    unsafe fn of<'a>(call: *mut abi::Call) -> &'a mut Results<'a> {
        // SAFETY: the caller's promise.
        unsafe { &mut *(*call).host.cast() }
    }

    /// The buffers that hold this output, and its slot there.
    fn place(&mut self, output: c_int) -> Option<(&mut Outputs, usize)> {
        match self.slots.get(output as usize) {
            Some(Some(slot)) => Some((self.outputs, *slot)),
            Some(None) => Some((self.unused, output as usize)),
            None => {
                let message = format!("the plugin wrote to output {output}, which it has not declared");
                self.failure.get_or_insert(Failure::mismatch(message));
                None
            }
        }
    }

    fn derivative(&mut self, output: c_int, parameter: c_int, length: usize) -> Option<&mut [f64]> {
        let place = self.wanted.places[self.wanted.indices.iter().position(|&index| index == parameter)?];
        self.place(output)?;
        let (slot, name) = (self.slots[output as usize]?, &self.names[output as usize]);
        let fault = match self.outputs.get(slot).values().map(<[f64]>::len) {
            Some(own) if own == length => return Some(self.outputs.derivative(slot, place)),
            Some(own) => format!("with the length {length}, and that output has the length {own}"),
            None => "before that output itself\nhelp: return the output first".to_owned(),
        };
        self.failure
            .get_or_insert(Failure::mismatch(format!("the plugin gave a derivative of `{name}` {fault}")));
        None
    }
}

unsafe extern "C" fn number(call: *mut abi::Call, output: c_int, value: f64) {
    // SAFETY: see `Results::of`.
    if let Some((outputs, slot)) = unsafe { Results::of(call) }.place(output) {
        outputs.set_number(slot, value);
    }
}

unsafe extern "C" fn curve(call: *mut abi::Call, output: c_int, length: usize) -> *mut f64 {
    // SAFETY: see `Results::of`.
    let results = unsafe { Results::of(call) };
    if length > LONGEST_CURVE {
        let message = format!("the plugin asked for a curve of length {length}; the most is {LONGEST_CURVE}");
        results.failure.get_or_insert(Failure::new(message));
        return std::ptr::null_mut();
    }
    results
        .place(output)
        .map_or(std::ptr::null_mut(), |(outputs, slot)| outputs.curve(slot, length).as_mut_ptr())
}

unsafe extern "C" fn derivative(
    call: *mut abi::Call,
    output: c_int,
    parameter: c_int,
    length: usize,
) -> *mut f64 {
    // SAFETY: see `Results::of`.
    let buffer = unsafe { Results::of(call) }.derivative(output, parameter, length);
    buffer.map_or(std::ptr::null_mut(), <[f64]>::as_mut_ptr)
}

unsafe extern "C" fn fail(call: *mut abi::Call, message: *const c_char) -> c_int {
    // SAFETY: see `Results::of`; the header asks that text ends in a zero.
    let (results, message) = unsafe { (Results::of(call), text(message).unwrap_or_default()) };
    results.failure.get_or_insert(Failure::new(message));
    abi::FAILED
}
