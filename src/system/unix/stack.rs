//! Room for the large arrays that Fortran keeps on the stack.

use crate::system::own::LEAST_STACK;
use rustix::process::{Resource, getrlimit};

/// A thread's stack must end somewhere, even where `ulimit -s` is unlimited.
const UNLIMITED: usize = 1 << 30;

/// What `ulimit -s` gives the main thread.
pub fn main_stack_size() -> usize {
    getrlimit(Resource::Stack).current.map_or(UNLIMITED, |bytes| bytes.try_into().unwrap_or(UNLIMITED))
}

/// For a thread that may run a model.
pub fn stack_size() -> usize {
    main_stack_size().max(LEAST_STACK)
}

/// Lets this thread handle a signal although its stack has overflowed. Rust sees to that only if
/// no library has set a handler before `main`, and UCX, which comes with MPI, does.
pub fn reserve_signal_stack() {
    thread_local!(static STACK: SignalStack = SignalStack::install());
    STACK.with(|_| ());
}

struct SignalStack(Vec<u8>);

impl SignalStack {
    /// Many times what the largest set of registers takes.
    const SIZE: usize = 256 << 10;

    fn install() -> Self {
        let mut stack = Self(Vec::with_capacity(Self::SIZE));
        stack.set(0);
        stack
    }

    fn set(&mut self, ss_flags: libc::c_int) {
        let stack = libc::stack_t { ss_sp: self.0.as_mut_ptr().cast(), ss_flags, ss_size: Self::SIZE };
        // SAFETY: nothing else uses the memory, and `drop` withdraws it before it is freed.
        unsafe { libc::sigaltstack(&stack, std::ptr::null_mut()) };
    }
}

impl Drop for SignalStack {
    fn drop(&mut self) {
        self.set(libc::SS_DISABLE);
    }
}
