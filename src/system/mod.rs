//! All that depends on the operating system.

mod guard;
mod launcher;
mod library;
#[cfg(all(unix, not(target_feature = "crt-static")))]
mod pow;
mod program;
mod tree;

pub use guard::{end_programs, guard};
pub use library::load_library;
pub use program::{
    Ending, Program, guarded_shell_command, is_disk_full, is_executable, is_shortage, make_executable,
    shell_word,
};
pub use tree::kill_tree;
