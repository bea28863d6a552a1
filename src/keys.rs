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

/// A name as TOML writes it before `=`. A string's quotes will not do: they may be triple ones.
pub fn written(name: &str) -> String {
    let entry = toml::Table::from_iter([(name.to_owned(), true.into())]).to_string();
    entry.trim_end().trim_end_matches(" = true").to_owned()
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

/// Removes the keys `names` from a table, and reads them. What is left is read by someone else,
/// who does not know these keys: so a slip for one of them is refused here.
pub fn take<T: DeserializeOwned>(table: &mut toml::Table, names: &[&str]) -> Result<T> {
    let taken: toml::Table = names.iter().filter_map(|&name| table.remove_entry(name)).collect();
    for key in table.keys() {
        if let Some(name) =
            names.iter().find(|name| strsim::osa_distance(key, name) <= name.len().div_ceil(4))
        {
            return Err(Error::input(format!("unknown key `{key}`")).suggest(key, [name]).under(key));
        }
    }
    read(taken)
}

/// A whole number, 1 or more. It may be written as `1e6`.
#[derive(Debug, Clone, Copy, PartialEq, Deserialize, schemars::JsonSchema)]
#[serde(try_from = "f64")]
#[schemars(inline, extend("minimum" = 1))]
pub struct Count(pub u64);

impl TryFrom<f64> for Count {
    type Error = String;

    fn try_from(number: f64) -> Result<Self, String> {
        let is_count = number >= 1.0 && number.fract() == 0.0;
        is_count
            .then_some(Self(number as u64))
            .ok_or(format!("invalid value: {number}, expected a whole number, 1 or more"))
    }
}

/// A length of time: "90s", "10m", "1h 30m", or a number of seconds.
#[derive(Debug, Clone, Copy, PartialEq, Deserialize, schemars::JsonSchema)]
#[serde(try_from = "crate::space::Value")]
#[schemars(inline)]
pub struct Span(pub std::time::Duration);

impl TryFrom<crate::space::Value> for Span {
    type Error = String;

    fn try_from(value: crate::space::Value) -> Result<Self, String> {
        let text = value.to_string();
        let seconds =
            text.parse().ok().and_then(|seconds| std::time::Duration::try_from_secs_f64(seconds).ok());
        // To humantime, "10M" is ten months.
        let span = seconds.or_else(|| humantime::parse_duration(&text.to_lowercase()).ok());
        let span = span.filter(|span| !span.is_zero() && span.as_secs() <= u32::MAX.into());
        span.map(Self)
            .ok_or(format!("invalid value: `{text}`, expected a time such as \"90s\", \"10m\" or \"2h\""))
    }
}
