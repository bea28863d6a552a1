//! Commands for cmd.exe.

pub const SCRIPT_ENDING: &str = "bat";

/// A command that C's `popen` will start is in our job, and our standard output is standard error already.
pub fn guarded_shell_command(command: &str, _is_read: bool) -> String {
    command.to_owned()
}

/// The text as one word of a command.
pub fn shell_word(text: &str) -> String {
    let is_plain = |c: char| c.is_ascii_alphanumeric() || r"\/._-+:".contains(c);
    if !text.is_empty() && text.chars().all(is_plain) {
        return text.to_owned();
    }
    // A program takes backslashes before a quote as escapes. A doubled quote keeps cmd.exe inside the word.
    let escaped = |part: &str| format!("{part}{}", &part[part.trim_end_matches('\\').len()..]);
    format!("\"{}\"", Vec::from_iter(text.split('"').map(escaped)).join("\"\""))
}

/// A batch file that runs a command in the file's own folder.
pub fn shell_script(variables: &[(String, String)], command: Vec<String>) -> String {
    let escaped = |sign: char| if "^&|<>()\"".contains(sign) { format!("^{sign}") } else { sign.to_string() };
    let set = |(name, value): &(String, String)| {
        format!("set {}", String::from_iter(format!("{name}={value}").chars().map(escaped)))
    };
    let line = Vec::from_iter(command.iter().map(|word| shell_word(word))).join(" ");
    // A batch file has no way to write a line break inside a word.
    let literal = |line: String| format!("{}\r\n", line.replace('%', "%%").replace(['\r', '\n'], " "));
    let lines: String = variables.iter().map(set).chain([line]).map(literal).collect();
    format!("@echo off\r\nchcp 65001 >nul\r\nsetlocal DisableDelayedExpansion\r\ncd /d \"%~dp0\"\r\n{lines}")
}
