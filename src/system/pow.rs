//! Makes `x^2` the same number in LuaJIT's interpreter and in its compiled code.
//!
//! The compiler turns it into `x * x`. The interpreter calls C's `pow`, which rounds about one
//! square in a thousand the other way. Which of them runs depends on what a worker has done
//! before, so results would depend on the number of workers. LuaJIT is linked statically, and
//! the linker gives it this `pow` in place of the C library's.

use std::ffi::{c_char, c_void};
use std::sync::LazyLock;

type Pow = extern "C" fn(f64, f64) -> f64;

unsafe extern "C" {
    fn dlsym(handle: *mut c_void, name: *const c_char) -> Option<Pow>;
}

static LIBRARY_POW: LazyLock<Pow> = LazyLock::new(|| {
    const RTLD_NEXT: *mut c_void = usize::MAX as _;
    // SAFETY: the name is a C string, and the C library's `pow` has this signature.
    unsafe { dlsym(RTLD_NEXT, c"pow".as_ptr()) }.expect("the C library has `pow`")
});

// SAFETY: it has the signature and the meaning of the function that it replaces.
#[unsafe(no_mangle)]
extern "C" fn pow(base: f64, exponent: f64) -> f64 {
    if exponent == 2.0 { base * base } else { LIBRARY_POW(base, exponent) }
}
