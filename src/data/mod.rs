//! Measurements: reading tables, converting units, and preparing curves.

mod experiment;

pub use experiment::{Column, Experiment};

/// True if two names differ only in case and spacing.
pub fn same_name(a: &str, b: &str) -> bool {
    fn letters(name: &str) -> impl Iterator<Item = char> {
        name.chars().filter(|c| !c.is_whitespace() && *c != '_').flat_map(char::to_lowercase)
    }
    letters(a).eq(letters(b))
}
