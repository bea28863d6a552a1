//! TOML tables to typed settings, with errors that name the key at fault.

use crate::error::{Error, Result};
use serde::de::{DeserializeOwned, MapAccess, Visitor, value};
use serde::{Deserialize, Deserializer, de::IntoDeserializer};
use serde_path_to_error::Segment;
use std::marker::PhantomData;

/// Reads settings. An unknown key or word gets the nearest known one as its cure.
pub fn read<T: DeserializeOwned>(table: impl Into<toml::Value>) -> Result<T> {
    serde_path_to_error::deserialize(table.into()).map_err(|error| {
        let path = error.path().iter().filter_map(|segment| match segment {
            Segment::Seq { index } => Some(index.to_string()),
            Segment::Map { key } => Some(key.clone()),
            _ => None,
        });
        let path: Vec<String> = path.collect();
        let key = path.last().map_or("", String::as_str);
        path.iter().rev().fold(in_users_words(error.inner().message(), key), Error::under)
    })
}

fn in_users_words(message: &str, key: &str) -> Error {
    let message = message.lines().next().unwrap_or_default();
    let mut quoted = message.split('`').skip(1).step_by(2);
    let word = quoted.next().unwrap_or_default();
    if message.starts_with("unknown field") {
        return Error::input(format!("unknown key `{word}`")).suggest(word, quoted);
    }
    if message.starts_with("unknown variant") {
        return Error::input(format!("`{key}` cannot be `{word}`")).suggest(word, quoted);
    }
    if message.starts_with("missing field") {
        return Error::input(format!("the key `{word}` is missing")).cure(format!("add `{word} = …`"));
    }
    let Some((found, expected)) = message.rsplit_once("expected ") else {
        return Error::input(format!("`{key}`: {message}"));
    };
    let expected = match expected {
        "f64" => "a number",
        "u8" | "u32" | "u64" | "usize" => "a whole number, 0 or more",
        "a sequence" => "a list in [ ]",
        "path string" | "a string" => "text in quotes",
        "a boolean" => "true or false",
        _ if expected.starts_with("a nonzero") => "a whole number, 1 or more",
        _ if expected.starts_with("struct ") || expected == "a map" => "a table",
        _ => expected,
    };
    let found = found.split_once(": ").map_or("this", |(_, found)| found.trim_end_matches(", "));
    Error::input(format!("`{key}` cannot be {found}")).cure(format!("give {expected}"))
}

/// A setting with a short form and a table form. Unlike an untagged enum, it keeps the errors
/// of the table's keys.
#[derive(Debug, Clone, schemars::JsonSchema)]
#[serde(untagged)]
#[schemars(inline)]
pub enum ShortOr<S, T> {
    Short(S),
    Table(T),
}

impl<'de, S: Deserialize<'de>, T: Deserialize<'de>> Deserialize<'de> for ShortOr<S, T> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(EitherForm(PhantomData))
    }
}

struct EitherForm<S, T>(PhantomData<(S, T)>);

macro_rules! short_forms {
    ($($visit:ident: $type:ty),*) => {$(
        fn $visit<E: serde::de::Error>(self, short: $type) -> Result<Self::Value, E> {
            S::deserialize(short.into_deserializer()).map(ShortOr::Short)
        }
    )*};
}

impl<'de, S: Deserialize<'de>, T: Deserialize<'de>> Visitor<'de> for EitherForm<S, T> {
    type Value = ShortOr<S, T>;

    fn expecting(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        f.write_str("one value, or a table in { }")
    }

    short_forms!(visit_bool: bool, visit_i64: i64, visit_f64: f64, visit_str: &str);

    fn visit_map<A: MapAccess<'de>>(self, table: A) -> Result<Self::Value, A::Error> {
        T::deserialize(value::MapAccessDeserializer::new(table)).map(ShortOr::Table)
    }
}
