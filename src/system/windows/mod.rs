//! Windows 10 and later.

pub mod files;
pub mod group;
mod job;
pub mod own;
pub mod restart;
pub mod shell;
pub mod stream;
