//! Commands for /bin/sh.

use super::guard;
use super::tree::OWNER;
use crate::system::launcher::{added_variables, launcher_variables};

pub const SCRIPT_ENDING: &str = "sh";

/// Wraps a shell command that C's `popen` will start, so that it is guarded like any other program.
/// Unless `is_read`, what it prints goes to standard error.
pub fn guarded_shell_command(command: &str, is_read: bool) -> String {
    let unset: String = launcher_variables().iter().map(|name| format!("unset {name}; ")).collect();
    let set: String =
        added_variables().iter().map(|(name, value)| format!("{name}={} ", shell_word(value))).collect();
    let diversion = if is_read { "" } else { " >&2" };
    format!(
        "{unset}export {set}{OWNER}={}; exec /bin/sh -c {}{diversion}",
        guard::start(),
        shell_word(command)
    )
}

/// The text as one word of a shell command.
pub fn shell_word(text: &str) -> String {
    let is_plain = |c: char| c.is_ascii_alphanumeric() || "/._-+=,:".contains(c);
    if !text.is_empty() && text.chars().all(is_plain) {
        return text.to_owned();
    }
    format!("'{}'", text.replace('\'', r"'\''"))
}

/// A script that runs a command in the script's own folder.
pub fn shell_script(variables: &[(String, String)], command: Vec<String>) -> String {
    let line = variables.iter().map(|(name, value)| format!("{name}={value}")).chain(command);
    let line: Vec<String> = line.map(|word| shell_word(&word)).collect();
    format!("#!/bin/sh\ncd \"$(dirname \"$0\")\" && exec env {}\n", line.join(" "))
}
