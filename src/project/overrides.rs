//! `--set KEY=VALUE`.

use super::file::AlgorithmSpec;
use crate::error::{Error, Result, nearest};
use toml::{Table, Value};

pub struct Override {
    key: Vec<String>,
    value: Value,
}

pub fn blame(text: &str, error: Error) -> Error {
    error.prefixed(&format!("--set {text}"))
}

impl Override {
    /// The value is TOML, or else plain text.
    pub fn parse(text: &str) -> Result<Self> {
        let malformed =
            || Error::input("this is not KEY=VALUE").cure("write it as in `--set stop.evaluations=5000`");
        let (key, value) = text.split_once('=').ok_or_else(malformed)?;
        let mut nest = Value::Table(format!("{key} = 0").parse().map_err(|_| malformed())?);
        let mut key = Vec::new();
        while let Value::Table(table) = nest {
            let (part, inner) = table.into_iter().next().ok_or_else(malformed)?;
            key.push(part);
            nest = inner;
        }
        Ok(Self { key, value: value.trim().parse().unwrap_or_else(|_| value.trim().into()) })
    }

    /// True if it sets the blamed key, or makes the unknown table that is blamed.
    pub fn touches(&self, blamed: &[String]) -> bool {
        let is_same = |(own, blamed): (&String, &String)| {
            own == blamed || blamed.parse().is_ok_and(|index: usize| *own == (index + 1).to_string())
        };
        self.key.iter().zip(blamed).all(is_same)
    }

    pub fn apply(self, table: &mut Table) -> Result<()> {
        self.warn_of_a_slip(table);
        self.clear_the_way(table);
        let mut root = Value::Table(std::mem::take(table));
        *self.key.iter().try_fold(&mut root, |value, part| entry(value, part))? = self.value;
        if let Value::Table(changed) = root {
            *table = changed;
        }
        Ok(())
    }

    /// Any name is a valid parameter, so a slip would add one without a word.
    fn warn_of_a_slip(&self, table: &Table) {
        if let ([section, name, ..], Some(Value::Table(known))) = (&self.key[..], table.get("parameters"))
            && section == "parameters"
            && !known.contains_key(name)
            && let Some(near) = nearest(name, &known.keys().collect::<Vec<_>>())
        {
            tracing::warn!("--set adds a new parameter `{name}`; the project has a `{near}`");
        }
    }

    /// Another kind of model, or another algorithm, drops the keys of the one before.
    fn clear_the_way(&self, table: &mut Table) {
        let [section, key] = &self.key[..] else { return };
        let Some(Value::Table(keys)) = table.get_mut(section) else { return };
        match (section.as_str(), key.as_str()) {
            ("model", "lua" | "plugin") => keys.retain(|key, _| key == "options"),
            ("model", "python") => keys.retain(|key, _| key == "options" || key == "interpreter"),
            ("model", "fmu") if !keys.contains_key("fmu") => {
                keys.retain(|key, _| ["from", "tolerance"].contains(&key))
            }
            ("model", "command") => {
                keys.retain(|key, _| !["lua", "python", "interpreter", "plugin", "fmu"].contains(&key));
            }
            ("algorithm", "name") if keys.get("name").is_some_and(|name| *name != self.value) => {
                keys.retain(|key, _| AlgorithmSpec::KEYS.contains(&key));
            }
            _ => {}
        }
    }
}

/// An entry of a list goes by its `name`, or by its position from 1.
fn entry<'a>(value: &'a mut Value, part: &str) -> Result<&'a mut Value> {
    match value {
        Value::Table(table) => Ok(table.entry(part).or_insert(Table::new().into())),
        Value::Array(list) => {
            let named = list.iter().position(|entry| entry.get("name").and_then(Value::as_str) == Some(part));
            let (index, count) = (named.or_else(|| part.parse::<usize>().ok()?.checked_sub(1)), list.len());
            index.and_then(|index| list.get_mut(index)).ok_or_else(|| {
                let error = Error::input(format!("the list has no entry `{part}`"));
                error.cure(format!("give an entry's `name`, or its position from 1 to {count}"))
            })
        }
        value => {
            let error = Error::input(format!("`{part}` cannot be set inside the value {value}"));
            Err(error.cure("set the whole entry, as in `--set \"parameters.k={min = 0, max = 1}\"`"))
        }
    }
}
