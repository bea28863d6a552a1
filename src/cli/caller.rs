//! Working for the Python module, whose first argument is the hidden flag `--for-module`.

use crate::error::Error;
use crate::system::{self, signals};
use std::io::{self, Read, Write};
use std::sync::LazyLock;

/// The module holds our standard input open, and passes on Ctrl-C as a byte there. If it dies, we stop as after SIGTERM.
pub fn serve_module() -> io::Result<()> {
    let mut lifeline = system::claim_standard_input()?;
    std::thread::spawn(move || {
        while lifeline.read_exact(&mut [0]).is_ok() {
            signals::interrupt();
        }
        signals::terminate();
    });
    Ok(())
}

pub fn is_module() -> bool {
    static IS_MODULE: LazyLock<bool> =
        LazyLock::new(|| std::env::args_os().nth(1).is_some_and(|first| first == "--for-module"));
    *IS_MODULE
}

/// The module raises wrong arguments like any other error. Anyone else gets the parser's own words.
pub fn refuse(arguments: clap::Error) -> Error {
    if !is_module() {
        arguments.exit();
    }
    let text = arguments.to_string();
    let lines = text.lines().filter(|line| !line.is_empty() && !line.starts_with("For more"));
    Error::input(Vec::from_iter(lines).join("\n").trim_start_matches("error: "))
}

/// Writes one line of a JSON text sequence (RFC 7464), which the module can tell from what a model prints.
pub fn tell(record: &serde_json::Value) {
    if is_module() {
        let _ = io::stderr().write_all(format!("\x1e{record}\n").as_bytes());
    }
}
