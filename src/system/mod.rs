//! All that depends on the operating system.

mod library;

pub use library::load_library;
