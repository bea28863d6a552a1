//! Makes `x^2` the same number in LuaJIT's interpreter and in its compiled code.
//!
//! The compiler turns it into `x * x`. The interpreter calls C's `pow`, which rounds about one
//! square in a thousand the other way. Which of them runs depends on what a worker has done
//! before, so results would depend on the number of workers. LuaJIT is linked statically, and
//! the linker gives it this `pow` in place of the C library's.
//!
//! It is a module of the command and not of the library, since it replaces `pow` in a whole program.
//! Microsoft's linker, and a static C library, allow no second `pow`.

#![cfg(not(any(target_env = "msvc", all(unix, target_feature = "crt-static"))))]

use std::sync::LazyLock;

type Pow = extern "C" fn(f64, f64) -> f64;

static LIBRARY_POW: LazyLock<Pow> = LazyLock::new(|| library_pow().expect("the C library has `pow`"));

#[cfg(unix)]
fn library_pow() -> Option<Pow> {
    // SAFETY: the name is a C string, and the C library's `pow` has this signature.
    unsafe {
        std::mem::transmute::<*mut libc::c_void, Option<Pow>>(libc::dlsym(libc::RTLD_NEXT, c"pow".as_ptr()))
    }
}

#[cfg(windows)]
fn library_pow() -> Option<Pow> {
    // SAFETY: this is the system's C library, which stays loaded, and its `pow` has this signature.
    unsafe {
        let library = std::mem::ManuallyDrop::new(libloading::Library::new("ucrtbase.dll").ok()?);
        library.get::<Pow>("pow").ok().map(|function| *function)
    }
}

// SAFETY: it has the signature and the meaning of the function that it replaces.
#[unsafe(no_mangle)]
extern "C" fn pow(base: f64, exponent: f64) -> f64 {
    if exponent == 2.0 { base * base } else { LIBRARY_POW(base, exponent) }
}
