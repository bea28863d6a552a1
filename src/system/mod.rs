//! All that depends on the operating system. unix/ and windows/ offer the same items, and the other files build on them.

mod binding;
mod companion;
mod launcher;
mod library;
pub mod memory;
#[cfg_attr(unix, path = "unix/mod.rs")]
#[cfg_attr(windows, path = "windows/mod.rs")]
mod native;
mod own;
mod paths;
mod program;
pub mod signals;
mod temporary;

pub use binding::{Processor, binding_variables, relative_binding_variables, withhold_binding};
pub use companion::Companion;
pub use launcher::{confine_launchers, detach_from_launcher};
pub use library::{file_address, fmu_platforms, has_fortran_runtime, has_symbol, load_library};
pub use native::files::{
    LOCKS_OPEN_FILES, PYTHON_IN_ENVIRONMENT, PYTHON_NAMES, START_CURE, executable, is_disk_full, is_in_use,
    is_shortage, make_executable, not_executable_cure,
};
pub use native::own::{
    HAS_AWK, HAS_SLURM, claim_standard_input, claim_standard_output, divert_standard_output, end_own_tree,
    end_programs, expand_pattern, guard, host_name, kill_tree, lead_own_group, reserve_signal_stack,
    stack_size, thread_time,
};
pub use native::restart;
pub use native::shell::{SCRIPT_ENDING, guarded_shell_command, shell_script, shell_word};
pub use native::stream::Stream;
pub use own::{own_executable, with_large_stack};
pub use paths::{cut_file, is_device_name, is_usable_name, portable, real_path, rename};
pub use program::{Aftermath, Ending, Program};
pub use temporary::{SharedFolder, TemporaryFolder};
