//! The C functions of FMI 2 and 3 that are used, with the types of the standard's headers.

use super::description::Version;
use super::log::{Keep, Logger};
use super::variable::Type;
use crate::error::{Error, Result};
use libloading::Library;
use std::ffi::{c_char, c_int, c_void};

pub const OK: c_int = 0;
pub const DISCARD: c_int = 2;
pub const ERROR: c_int = 3;
pub const FATAL: c_int = 4;

pub type Handle = *mut c_void;
type Text = *const c_char;

/// A function that the library may lack. That matters only once it is needed.
pub struct Function<F> {
    pub name: String,
    pub pointer: Option<F>,
}

/// A function of an instance, which returns a status.
macro_rules! function {
    ($($argument:ty),*) => { Function<unsafe extern "C" fn(Handle, $($argument),*) -> c_int> };
}

/// `fmi2CallbackFunctions`.
#[repr(C)]
pub struct Callbacks {
    pub logger: Logger,
    pub allocate: unsafe extern "C" fn(usize, usize) -> *mut c_void,
    pub free: unsafe extern "C" fn(*mut c_void),
    pub step_finished: *const c_void,
    pub environment: *const c_void,
}

/// `fmi2EventInfo`.
#[repr(C)]
#[derive(Default)]
pub struct EventInfo {
    pub needs_more: c_int,
    pub terminates: c_int,
    pub has_new_nominals: c_int,
    pub has_new_states: c_int,
    pub has_next_time: c_int,
    pub next_time: f64,
}

/// Those whose types are the same in both versions.
pub struct Functions {
    pub free: Function<unsafe extern "C" fn(Handle)>,
    pub reset: function!(),
    pub terminate: function!(),
    pub exit_initialisation: function!(),
    pub enter_event_mode: function!(),
    pub enter_continuous_mode: function!(),
    pub set_time: function!(f64),
    pub set_states: function!(*const f64, usize),
    pub get_states: function!(*mut f64, usize),
    pub get_nominals: function!(*mut f64, usize),
    pub get_rates: function!(*mut f64, usize),
    pub get_indicators: function!(*mut f64, usize),
    pub own: Versioned,
}

pub enum Versioned {
    Two(Box<Two>),
    Three(Box<Three>),
}

type Instantiate2 = unsafe extern "C" fn(Text, c_int, Text, Text, *const Callbacks, c_int, c_int) -> Handle;
type Transfer2 = function!(*const u32, usize, *mut c_void);

pub struct Two {
    pub instantiate: Function<Instantiate2>,
    pub set_logging: function!(c_int, usize, *const Text),
    pub set_up: function!(c_int, f64, f64, c_int, f64),
    pub enter_initialisation: function!(),
    pub update: function!(*mut EventInfo),
    pub complete_step: function!(c_int, *mut c_int, *mut c_int),
    pub do_step: function!(f64, f64, c_int),
    pub get_real_status: function!(c_int, *mut f64),
    pub get_boolean_status: function!(c_int, *mut c_int),
    /// The getter and the setter of each [`Type`].
    pub transfers: [[Transfer2; 2]; Type::ALL.len()],
}

/// `fmi3Boolean`, as a byte: an FMU may write any value into it.
pub type Flag = u8;
type InstantiateExchange = unsafe extern "C" fn(Text, Text, Text, bool, bool, *const c_void, Keep) -> Handle;
type InstantiateCoSimulation = unsafe extern "C" fn(
    Text,
    Text,
    Text,
    bool,
    bool,
    bool,
    bool,
    *const u32,
    usize,
    *const c_void,
    Keep,
    *const c_void,
) -> Handle;
type Transfer3 = function!(*const u32, usize, *mut c_void, usize);

pub struct Three {
    pub instantiate_exchange: Function<InstantiateExchange>,
    pub instantiate_co_simulation: Function<InstantiateCoSimulation>,
    pub set_logging: function!(bool, usize, *const Text),
    pub enter_initialisation: function!(bool, f64, f64, bool, f64),
    pub update: function!(*mut Flag, *mut Flag, *mut Flag, *mut Flag, *mut Flag, *mut f64),
    pub complete_step: function!(bool, *mut Flag, *mut Flag),
    pub do_step: function!(f64, f64, bool, *mut Flag, *mut Flag, *mut Flag, *mut f64),
    pub transfers: [[Transfer3; 2]; Type::ALL.len()],
}

impl Functions {
    pub fn new(library: &'static Library, version: Version) -> Result<Self> {
        let is_two = version == Version::Two;
        let symbols = Symbols { library, prefix: if is_two { "fmi2" } else { "fmi3" } };
        // SAFETY: each field has the type that the standard gives to the function of that name.
        let functions = unsafe {
            Self {
                free: symbols.find("FreeInstance"),
                reset: symbols.find("Reset"),
                terminate: symbols.find("Terminate"),
                exit_initialisation: symbols.find("ExitInitializationMode"),
                enter_event_mode: symbols.find("EnterEventMode"),
                enter_continuous_mode: symbols.find("EnterContinuousTimeMode"),
                set_time: symbols.find("SetTime"),
                set_states: symbols.find("SetContinuousStates"),
                get_states: symbols.find("GetContinuousStates"),
                get_nominals: symbols.find("GetNominalsOfContinuousStates"),
                get_rates: symbols.find(if is_two {
                    "GetDerivatives"
                } else {
                    "GetContinuousStateDerivatives"
                }),
                get_indicators: symbols.find("GetEventIndicators"),
                own: if is_two {
                    Versioned::Two(symbols.two().into())
                } else {
                    Versioned::Three(symbols.three().into())
                },
            }
        };
        if functions.exit_initialisation.pointer.is_none() {
            let name = &functions.exit_initialisation.name;
            let error =
                Error::input(format!("the FMU's library does not fit its description: it has no `{name}`"));
            return Err(error.cure("export the FMU again"));
        }
        Ok(functions)
    }
}

struct Symbols {
    library: &'static Library,
    prefix: &'static str,
}

impl Symbols {
    /// # Safety
    /// `F` is the type of the function of that name.
    unsafe fn find<F: Copy>(&self, name: &str) -> Function<F> {
        let name = format!("{}{name}", self.prefix);
        // SAFETY: the caller's promise.
        let pointer = unsafe { self.library.get::<F>(name.as_str()) }.ok().map(|symbol| *symbol);
        Function { name, pointer }
    }

    fn two(&self) -> Two {
        let name = |kind| match kind {
            Type::Float64 => "Real".to_owned(),
            Type::Int32 => "Integer".to_owned(),
            kind => format!("{kind:?}"),
        };
        // SAFETY: as in `Functions::new`.
        unsafe {
            Two {
                instantiate: self.find("Instantiate"),
                set_logging: self.find("SetDebugLogging"),
                set_up: self.find("SetupExperiment"),
                enter_initialisation: self.find("EnterInitializationMode"),
                update: self.find("NewDiscreteStates"),
                complete_step: self.find("CompletedIntegratorStep"),
                do_step: self.find("DoStep"),
                get_real_status: self.find("GetRealStatus"),
                get_boolean_status: self.find("GetBooleanStatus"),
                transfers: Type::ALL
                    .map(|kind| ["Get", "Set"].map(|way| self.find(&format!("{way}{}", name(kind))))),
            }
        }
    }

    fn three(&self) -> Three {
        // SAFETY: as in `Functions::new`.
        unsafe {
            Three {
                instantiate_exchange: self.find("InstantiateModelExchange"),
                instantiate_co_simulation: self.find("InstantiateCoSimulation"),
                set_logging: self.find("SetDebugLogging"),
                enter_initialisation: self.find("EnterInitializationMode"),
                update: self.find("UpdateDiscreteStates"),
                complete_step: self.find("CompletedIntegratorStep"),
                do_step: self.find("DoStep"),
                transfers: Type::ALL
                    .map(|kind| ["Get", "Set"].map(|way| self.find(&format!("{way}{kind:?}")))),
            }
        }
    }
}
