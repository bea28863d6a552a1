//! Lua's errors in the user's terms: their own files, and hints at misspelt names.

use super::HOST_CHUNK;
use super::session::Session;
use crate::error::{Error, suggestion};
use mlua::{FromLua, Lua, Table, Value};
use std::path::Path;

const TRACEBACK: &str = "\nstack traceback:";

/// A name that the script looked for in one of the host's tables, and did not find.
pub struct Miss {
    table: String,
    name: String,
    known: Vec<String>,
}

impl FromLua for Miss {
    fn from_lua(value: Value, lua: &Lua) -> mlua::Result<Self> {
        let fields = Table::from_lua(value, lua)?;
        Ok(Self { table: fields.get(1)?, name: fields.get(2)?, known: fields.get(3)? })
    }
}

/// The message, then hints, then the traceback through the user's files.
pub fn explain(fault: &mlua::Error, session: &Session, misses: &[Miss]) -> String {
    const MAX_CHARACTERS: usize = 8000;
    let mut text = match fault {
        mlua::Error::RuntimeError(message) | mlua::Error::SyntaxError { message, .. } => message.clone(),
        other => other.to_string(),
    };
    for chunk in session.chunks.borrow().iter() {
        let name = chunk.file.strip_prefix(&session.folder).unwrap_or(&chunk.file);
        text = text.replace(&format!("{}:", chunk.label), &format!("{}:", name.display()));
    }
    let (message, traceback) = text.rsplit_once(TRACEBACK).unwrap_or((&text, ""));
    let frames: Vec<&str> = traceback.lines().map(str::trim).filter(|frame| is_users(frame)).collect();
    let mut message: String = message.trim_end().chars().take(MAX_CHARACTERS).collect();
    // An error raised inside the runtime is blamed on the line that called it.
    let own_place = message.strip_prefix(HOST_CHUNK).and_then(|rest| rest.split_once(": "));
    if let (Some((_, cause)), Some((place, _))) =
        (own_place, frames.first().and_then(|at| at.split_once(": ")))
    {
        message = format!("{place}: {cause}");
    }
    if message.contains("nil") {
        message += &hints(&message, misses);
    }
    if !frames.is_empty() {
        message += &format!("{TRACEBACK}\n    {}", frames.join("\n    "));
    }
    message
}

fn is_users(frame: &str) -> bool {
    !frame.is_empty() && ![HOST_CHUNK, "[C]", "[builtin"].iter().any(|host| frame.starts_with(host))
}

/// Scripts also look for names that may be absent, so the one that Lua blames comes alone.
fn hints(message: &str, misses: &[Miss]) -> String {
    let blamed = misses.iter().find(|miss| message.contains(&format!("'{}'", miss.name)));
    let suspects = blamed.map_or(&misses[misses.len().saturating_sub(3)..], std::slice::from_ref);
    let hint = |Miss { table, name, known }: &Miss| match known.as_slice() {
        [] => format!("\n  help: {table} has no `{name}`: it is empty"),
        known => format!("\n  help: {table} has no `{name}`: {}", suggestion(name, known)),
    };
    let mut hints: Vec<String> = suspects.iter().map(hint).collect();
    hints.dedup();
    hints.concat()
}

/// An explained error as the error of a script that does not load. It quotes the line at fault.
pub fn loading_error(explained: &str, session: &Session, script: &Path) -> Error {
    let error = Error::input(format!("the script does not load: {explained}"));
    let chunks = session.chunks.borrow();
    let place = |text: &str| {
        chunks.iter().find_map(|chunk| {
            let name = chunk.file.strip_prefix(&session.folder).unwrap_or(&chunk.file);
            let (line, _) =
                text.trim_start().strip_prefix(&format!("{}:", name.display()))?.split_once(':')?;
            Some((chunk, line.parse::<usize>().ok()?))
        })
    };
    match explained.lines().find_map(place) {
        Some((chunk, line)) => error.at_line(
            &chunk.file,
            line,
            chunk.text.lines().nth(line.saturating_sub(1)).unwrap_or_default(),
        ),
        None => error.in_file(script),
    }
}
