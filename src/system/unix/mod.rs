//! Linux and macOS.

pub mod files;
pub mod group;
mod guard;
pub mod own;
pub mod restart;
pub mod shell;
mod stack;
pub mod stream;
mod tree;
