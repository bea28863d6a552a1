//! The call in progress, as runtime.lua reaches it through LuaJIT's FFI.

use crate::model::{Call, Outputs, transcript};
use std::cell::Cell;
use std::ffi::c_int;
use std::path::PathBuf;
use std::ptr;

/// runtime.lua declares the first four fields. The pointers are null between calls.
#[repr(C)]
pub struct Frame {
    values: Cell<*const f64>,
    set_number: extern "C" fn(&Frame, c_int, f64),
    curve: extern "C" fn(&Frame, c_int, c_int) -> *mut f64,
    seed: extern "C" fn(&Frame) -> f64,
    call: Cell<*const Call<'static>>,
    outputs: Cell<*mut Outputs>,
}

impl Frame {
    pub fn new() -> Self {
        let (values, call, outputs) = Default::default();
        Self { values, set_number, curve, seed, call, outputs }
    }

    /// Lends the call and its outputs to Lua while `run` runs.
    #[inline]
    pub fn lend<T>(&self, call: &Call, outputs: &mut Outputs, run: impl FnOnce() -> T) -> T {
        struct Loan<'a>(&'a Frame);
        impl Drop for Loan<'_> {
            fn drop(&mut self) {
                self.0.values.set(ptr::null());
                self.0.call.set(ptr::null());
                self.0.outputs.set(ptr::null_mut());
            }
        }
        let _loan = Loan(self);
        self.values.set(call.values.as_ptr());
        self.call.set(ptr::from_ref(call).cast());
        self.outputs.set(outputs);
        run()
    }

    /// Looks at the call in progress, if there is one.
    pub fn with_call<T>(&self, look: impl FnOnce(&Call) -> T) -> Option<T> {
        // SAFETY: the pointer is set only while `lend` borrows the call, and `look` cannot keep it.
        unsafe { self.call.get().as_ref() }.map(look)
    }

    pub fn work_directory(&self) -> Option<PathBuf> {
        self.with_call(|call| (call.directory)())
    }

    pub fn print(&self, text: &[u8]) {
        self.with_outputs(|outputs| outputs.transcript.print(text)).unwrap_or_else(|| transcript::show(text));
    }

    fn with_outputs<T>(&self, fill: impl FnOnce(&mut Outputs) -> T) -> Option<T> {
        // SAFETY: the pointer is set only while `lend` holds the one borrow of the outputs.
        unsafe { self.outputs.get().as_mut() }.map(fill)
    }
}

extern "C" fn set_number(frame: &Frame, slot: c_int, number: f64) {
    frame.with_outputs(|outputs| outputs.set_number(slot as usize, number));
}

extern "C" fn curve(frame: &Frame, slot: c_int, length: c_int) -> *mut f64 {
    let length = usize::try_from(length).unwrap_or(0);
    frame.with_outputs(|outputs| outputs.curve(slot as usize, length).as_mut_ptr()).unwrap_or_default()
}

extern "C" fn seed(frame: &Frame) -> f64 {
    frame.with_outputs(|outputs| outputs.is_random = true);
    (frame.with_call(|call| call.seed()).unwrap_or(0) >> 16) as f64
}
