//! The C functions of a plugin, for any [`Model`]. Only [`export!`](crate::export!) uses them.

use crate::{Inputs, Model, Outputs, Result, Setup, abi, c_text};
use std::cell::{Cell, RefCell};
use std::ffi::{c_int, c_void};
use std::panic::{self, AssertUnwindSafe};
use std::sync::Once;

/// Makes this library a plugin, with the given [`Model`].
#[macro_export]
macro_rules! export {
    ($model:ty) => {
        const _: () = {
            use ::std::ffi::{c_int, c_void};

            #[unsafe(no_mangle)]
            extern "C" fn swarmfit_abi_version() -> c_int {
                $crate::abi::ABI_VERSION
            }

            #[unsafe(no_mangle)]
            extern "C" fn swarmfit_thread_safe() -> c_int {
                <$model as $crate::Model>::THREAD_SAFE.into()
            }

            #[unsafe(no_mangle)]
            extern "C" fn swarmfit_has_derivatives() -> c_int {
                <$model as $crate::Model>::HAS_DERIVATIVES.into()
            }

            // SAFETY, in all three: swarmfit calls them as its header says.
            #[unsafe(no_mangle)]
            unsafe extern "C" fn swarmfit_create(
                setup: *mut $crate::abi::Setup,
                model: *mut *mut c_void,
            ) -> c_int {
                unsafe { $crate::export::create::<$model>(setup, model) }
            }

            #[unsafe(no_mangle)]
            unsafe extern "C" fn swarmfit_evaluate(
                model: *mut c_void,
                call: *mut $crate::abi::Call,
            ) -> c_int {
                unsafe { $crate::export::evaluate::<$model>(model, call) }
            }

            #[unsafe(no_mangle)]
            unsafe extern "C" fn swarmfit_destroy(model: *mut c_void) {
                unsafe { $crate::export::destroy::<$model>(model) }
            }

            const _: ($crate::abi::Query, $crate::abi::Create, $crate::abi::Evaluate, $crate::abi::Destroy) =
                (swarmfit_abi_version, swarmfit_create, swarmfit_evaluate, swarmfit_destroy);
        };
    };
}

/// # Safety
/// The arguments are those of `swarmfit_create`.
pub unsafe fn create<M: Model>(setup: *mut abi::Setup, model: *mut *mut c_void) -> c_int {
    keep_panic_messages();
    // SAFETY: the caller's promise.
    unsafe {
        match guarded(|| M::new(&mut Setup(setup))) {
            Ok(made) => *model = Box::into_raw(Box::new(made)).cast(),
            Err(error) => return ((*setup).fail)(setup, c_text(&error.message).as_ptr()),
        }
    }
    abi::OK
}

/// # Safety
/// The arguments are those of `swarmfit_evaluate`, and `model` comes from [`create`].
pub unsafe fn evaluate<M: Model>(model: *mut c_void, call: *mut abi::Call) -> c_int {
    // SAFETY: the caller's promise.
    let (model, inputs) = unsafe { (&mut *model.cast::<M>(), Inputs::new(call)) };
    let Err(error) = guarded(|| model.evaluate(&inputs, &mut Outputs(call))) else { return abi::OK };
    // SAFETY: the caller's promise.
    unsafe { ((*call).fail)(call, c_text(&error.message).as_ptr()) };
    error.status
}

/// # Safety
/// `model` comes from [`create`], and is not used again.
pub unsafe fn destroy<M: Model>(model: *mut c_void) {
    // SAFETY: the caller's promise.
    let model = unsafe { Box::from_raw(model.cast::<M>()) };
    // The results are in, so a panic here is only printed.
    let _ = panic::catch_unwind(AssertUnwindSafe(|| drop(model)));
}

thread_local! {
    #[allow(clippy::missing_const_for_thread_local, reason = "for MinGW, Clippy overlooks the `const`")]
    static IS_GUARDED: Cell<bool> = const { Cell::new(false) };
    #[allow(clippy::missing_const_for_thread_local, reason = "for MinGW, Clippy overlooks the `const`")]
    static LAST_PANIC: RefCell<Option<String>> = const { RefCell::new(None) };
}

/// A panic goes into the record of the run, and not once more over the progress bar.
fn keep_panic_messages() {
    static HOOK: Once = Once::new();
    HOOK.call_once(|| {
        let print = panic::take_hook();
        panic::set_hook(Box::new(move |panic| match panic.location() {
            Some(place) if IS_GUARDED.get() && cfg!(panic = "unwind") => {
                let message = panic.payload_as_str().unwrap_or("no message");
                LAST_PANIC.set(Some(format!("the plugin panicked at {place}: {message}")));
            }
            _ => print(panic),
        }));
    });
}

fn guarded<T>(work: impl FnOnce() -> Result<T>) -> Result<T> {
    IS_GUARDED.set(true);
    let result = panic::catch_unwind(AssertUnwindSafe(work));
    IS_GUARDED.set(false);
    result.unwrap_or_else(|_| Err(LAST_PANIC.take().unwrap_or_else(|| "the plugin panicked".into()).into()))
}
