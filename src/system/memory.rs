//! The command's allocator, and what happens when it finds no memory.
//!
//! Rust would abort, which cannot be told from a crash of the model.

use super::restart;
use mimalloc::MiMalloc;
use std::alloc::{GlobalAlloc, Layout};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

/// The exit status by which a worker process tells its supervisor.
pub const EXHAUSTED: i32 = 112;

const MESSAGE: &str = "error: swarmfit ran out of memory\n  help: allow it more (`ulimit -v`, or the job's `--mem`), \
    or use fewer workers or rows (`max_rows`); `swarmfit resume` goes on from there\n";

const STANDARD_ERROR: libc::c_int = 2;

static IS_WORKER: AtomicBool = AtomicBool::new(false);

/// From now on a lack of memory costs one evaluation, and is the supervisor's to report.
pub fn leave_to_supervisor() {
    IS_WORKER.store(true, Relaxed);
}

/// With the cheapest models, the system's allocator would take a tenth of a run.
pub struct Allocator;

// SAFETY: each method hands its arguments to mimalloc, and returns what that does or not at all.
unsafe impl GlobalAlloc for Allocator {
    #[inline]
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        // SAFETY: the caller's promise, here and below.
        granted(unsafe { MiMalloc.alloc(layout) })
    }

    #[inline]
    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        // SAFETY: see `alloc`.
        granted(unsafe { MiMalloc.alloc_zeroed(layout) })
    }

    #[inline]
    unsafe fn realloc(&self, block: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        // SAFETY: see `alloc`.
        granted(unsafe { MiMalloc.realloc(block, layout, size) })
    }

    #[inline]
    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        // SAFETY: see `alloc`.
        unsafe { MiMalloc.dealloc(block, layout) }
    }
}

#[inline]
fn granted(block: *mut u8) -> *mut u8 {
    if block.is_null() { give_up() } else { block }
}

/// It allocates nothing.
#[cold]
fn give_up() -> ! {
    // A model on a thread may have taken the memory. In a process of its own, it fails alone.
    restart::for_lack_of_memory();
    let is_worker = IS_WORKER.load(Relaxed);
    // SAFETY: the pointer and the length are of one text, and `_exit` is safe at any moment.
    unsafe {
        if !is_worker {
            libc::write(STANDARD_ERROR, MESSAGE.as_ptr().cast(), MESSAGE.len() as _);
        }
        libc::_exit(if is_worker { EXHAUSTED } else { 1 })
    }
}
