//! What the command line says about the files.

use super::columns::Role;
use crate::data::{ExperimentSpec, Survey, is_convertible, without_gaps};
use crate::error::{Error, Result};
use crate::keys;
use crate::project::draft::Placed;
use std::path::Path;
use toml::{Table, Value};

#[derive(clap::Args)]
pub struct Flags {
    /// Names a column that is not found by itself, as in `mass=TG` or `temperature=3`.
    #[arg(long, value_name = "ROLE=COLUMN")]
    pub column: Vec<String>,
    /// The unit of a column whose file gives none or a wrong one, as in `time=min`.
    #[arg(long, value_name = "ROLE=UNIT")]
    pub unit: Vec<String>,
    /// A key of the files' `format`, as in `decimal=,` or `sheet=2`.
    #[arg(long, value_name = "KEY=VALUE")]
    pub format: Vec<String>,
    /// The segments of an instrument's export to use, as in `2,3` [default: all]
    #[arg(long, value_name = "NUMBERS", value_delimiter = ',')]
    pub segments: Vec<u32>,
}

impl Flags {
    /// True if it has more than a format.
    pub fn is_used(&self) -> bool {
        self.column.len() + self.unit.len() + self.segments.len() > 0
    }

    /// Of the flags that may be for some of the files.
    pub fn values(&self) -> impl Iterator<Item = &String> {
        [&self.column, &self.unit, &self.format].into_iter().flatten()
    }

    /// The flags that hold for the file of this name.
    pub fn of_file(&self, name: &str) -> Self {
        let [column, unit, format] =
            [&self.column, &self.unit, &self.format].map(|values| for_file(values, name));
        Self { column, unit, format, segments: self.segments.clone() }
    }

    /// `roles` are those that the flags may name.
    pub fn hints(&self, roles: &[&Role]) -> Result<Hints> {
        let (columns, units) = (settings(&self.column)?, settings(&self.unit)?);
        let role = |flag: &str, name: &str| {
            roles.iter().find(|role| role.name == name).ok_or_else(|| {
                Error::input(format!("`--{flag}` cannot name `{name}`"))
                    .suggest(name, roles.iter().map(|role| role.name))
            })
        };
        columns.keys().try_for_each(|name| role("column", name).map(drop))?;
        for (name, unit) in &units {
            let known = role("unit", name)?.units;
            if !unit.as_str().is_some_and(|unit| known.iter().any(|own| is_convertible(unit, own))) {
                let error = Error::input(format!("{unit} is not a unit of {name}"));
                return Err(error.cure(format!("write it as in `--unit {name}={}`", known[0])));
            }
        }
        let mut keys = Table::new();
        if !self.format.is_empty() {
            keys.insert("format".to_owned(), settings(&self.format)?.into());
        }
        if !self.segments.is_empty() {
            keys.insert("segments".to_owned(), self.segments.clone().into());
        }
        Ok(Hints { columns, units, keys })
    }
}

#[derive(Default)]
pub struct Hints {
    columns: Table,
    units: Table,
    /// The keys that every experiment gets.
    pub keys: Table,
}

impl Hints {
    pub fn column(&self, role: &Role) -> Option<&Value> {
        self.columns.get(role.name)
    }

    pub fn unit(&self, role: &Role) -> Option<&str> {
        self.units.get(role.name)?.as_str()
    }

    pub fn survey(&self, file: &Path) -> Result<Survey> {
        Survey::open(file, &keys::read(self.keys.clone())?)
    }

    /// These columns of `mapping`, in the rows that have the last, as a project that compares it will read them.
    pub fn curves<const N: usize>(
        &self,
        file: &Path,
        mapping: &Table,
        names: [&str; N],
    ) -> Result<[Vec<f64>; N]> {
        let mut keys = self.keys.clone();
        keys.insert("file".to_owned(), file.to_string_lossy().as_ref().into());
        keys.insert("x".to_owned(), "time".into());
        keys.insert("columns".to_owned(), mapping.clone().into());
        let spec: ExperimentSpec = keys::read(keys)?;
        let columns = spec.comparing([names[N - 1]]).load(Path::new(""), 0)?.0.columns;
        let values =
            |name| columns.iter().find(|column| column.name == name).map_or(&[][..], |it| &it.values);
        Ok(names.map(|name| without_gaps(values(name), values(names[N - 1])).0))
    }
}

/// A flag's value `PART:VALUE` is only for the files that have PART in their names.
fn aim(value: &str) -> Option<(&str, &str)> {
    value.split_once(':').filter(|(part, _)| !part.contains('='))
}

pub fn is_aimed(value: &str, name: &str) -> bool {
    aim(value).is_some_and(|(part, _)| name.to_lowercase().contains(&part.to_lowercase()))
}

/// The values for all files, and then those for this one, which so win.
pub fn for_file(values: &[String], name: &str) -> Vec<String> {
    let general = values.iter().filter(|value| aim(value).is_none()).map(String::as_str);
    let own = values.iter().filter(|value| is_aimed(value, name)).filter_map(|value| Some(aim(value)?.1));
    general.chain(own).map(str::to_owned).collect()
}

pub fn refuse_unmatched<'a>(values: impl Iterator<Item = &'a String>, files: &[Placed]) -> Result<()> {
    let mut unmatched = values.filter(|value| !files.iter().any(|file| is_aimed(value, &file.name)));
    let Some((part, _)) = unmatched.find_map(|value| aim(value)) else { return Ok(()) };
    let error =
        Error::input(format!("a flag is for the files with `{part}` in their names, and there are none"));
    Err(error.cure("before the `:`, give a part of a file's name, without its folder and its ending"))
}

pub fn settings(pairs: &[String]) -> Result<Table> {
    let setting = |pair: &String| match pair.split_once('=') {
        Some((key, value)) => Ok((key.trim().to_owned(), value.parse().unwrap_or_else(|_| value.into()))),
        None => {
            Err(Error::input(format!("`{pair}` has no `=`")).cure("write it as in `mass=TG` or `sheet=2`"))
        }
    };
    pairs.iter().map(setting).collect()
}
