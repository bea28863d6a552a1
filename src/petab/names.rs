//! The names in a project: the problem's own, wherever an expression can hold them.

use super::formula::is_function;
use std::collections::HashSet;

/// Lua's keywords, and what has another meaning in an expression, a template or a data file.
const RESERVED: [&str; 28] = [
    "and",
    "break",
    "do",
    "else",
    "elseif",
    "end",
    "false",
    "for",
    "function",
    "goto",
    "if",
    "in",
    "local",
    "nil",
    "not",
    "or",
    "repeat",
    "return",
    "then",
    "true",
    "until",
    "while",
    "time",
    "math",
    "__select",
    "parameters",
    "nan",
    "inf",
];
/// A file's name must stay below the 255 bytes that systems allow.
const LONGEST: usize = 200;

#[derive(Default)]
pub struct Names {
    exact: HashSet<String>,
    /// Columns are matched without regard to case and `_`, so a new name must differ in more.
    folded: HashSet<String>,
}

fn fold(name: &str) -> String {
    name.replace('_', "").to_lowercase()
}

fn is_usable(name: &str) -> bool {
    name.starts_with(|first: char| !first.is_ascii_digit())
        && name.chars().all(|letter| letter.is_ascii_alphanumeric() || letter == '_')
        && !RESERVED.contains(&name)
        && !is_function(name)
}

/// The text as a plain word, and then that with one number after another.
fn variants(text: &str) -> impl Iterator<Item = String> {
    let plain = |letter: char| if letter.is_ascii_alphanumeric() { letter } else { '_' };
    let mut stem: String = text.chars().take(LONGEST).map(plain).collect();
    if !stem.starts_with(|first: char| !first.is_ascii_digit()) {
        stem.insert(0, '_');
    }
    (1..).map(move |number| if number == 1 { stem.clone() } else { format!("{stem}_{number}") })
}

/// A name for a file from each text. They differ in more than case, which some file systems ignore.
pub fn of_files<'a>(texts: impl Iterator<Item = &'a str>) -> Vec<String> {
    let mut taken = HashSet::new();
    texts.filter_map(|text| variants(text).find(|name| taken.insert(name.to_lowercase()))).collect()
}

impl Names {
    /// Takes this very name, if it is usable and free.
    pub fn claim(&mut self, name: &str) -> Option<String> {
        (is_usable(name) && self.exact.insert(name.to_owned())).then(|| {
            self.folded.insert(fold(name));
            name.to_owned()
        })
    }

    /// A new name that is like this text, and cannot be taken for any other.
    pub fn like(&mut self, text: &str) -> String {
        let is_free =
            |name: &String| is_usable(name) && fold(name) != "time" && !self.folded.contains(&fold(name));
        let name = variants(text).find(is_free).unwrap_or_default();
        self.claim(&name).unwrap_or(name)
    }
}
