//! The types of `swarmfit.h`, which documents them. The host and the Rust SDK share this file.

use std::ffi::{c_char, c_int, c_void};

pub const ABI_VERSION: c_int = 1;

pub const OK: c_int = 0;
pub const FAILED: c_int = 1;
pub const MISMATCH: c_int = 2;

pub const PARAMETER: c_int = 0;
pub const CONDITION: c_int = 1;
pub const COLUMN: c_int = 2;
pub const OUTPUT: c_int = 3;

#[repr(C)]
pub struct Setup {
    pub size: usize,
    pub host: *mut c_void,
    pub parameter_count: usize,
    pub experiment_count: usize,
    pub find: unsafe extern "C" fn(*mut Setup, c_int, *const c_char, c_int, *const c_char) -> c_int,
    pub parameter_name: unsafe extern "C" fn(*mut Setup, usize) -> *const c_char,
    pub option: unsafe extern "C" fn(*mut Setup, *const c_char, f64) -> f64,
    pub text_option: unsafe extern "C" fn(*mut Setup, *const c_char, *const c_char) -> *const c_char,
    pub fail: unsafe extern "C" fn(*mut Setup, *const c_char) -> c_int,
}

#[repr(C)]
pub struct Call {
    pub size: usize,
    pub host: *mut c_void,
    pub experiment: usize,
    pub rows: usize,
    pub value_count: usize,
    pub column_count: usize,
    pub values: *const f64,
    pub columns: *const *const f64,
    pub number: unsafe extern "C" fn(*mut Call, c_int, f64),
    pub curve: unsafe extern "C" fn(*mut Call, c_int, usize) -> *mut f64,
    pub fail: unsafe extern "C" fn(*mut Call, *const c_char) -> c_int,
    // An earlier host's call ends here, so a plugin makes no reference to a whole one.
    pub wanted_count: usize,
    pub wanted: *const c_int,
    pub derivative: unsafe extern "C" fn(*mut Call, c_int, c_int, usize) -> *mut f64,
}

pub type Query = unsafe extern "C" fn() -> c_int;
pub type Create = unsafe extern "C" fn(*mut Setup, *mut *mut c_void) -> c_int;
pub type Evaluate = unsafe extern "C" fn(*mut c_void, *mut Call) -> c_int;
pub type Destroy = unsafe extern "C" fn(*mut c_void);
