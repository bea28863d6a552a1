//! `[model]`: which kind of model, and where it is.

use super::document::check_path;
use crate::error::{Error, Result};
use crate::keys;
use crate::model::command::{Command, CommandSpec};
use crate::model::equations::EquationsSpec;
use crate::model::fmu::{Fmu, FmuSpec};
use crate::model::lua::Script;
use crate::model::plugin::Plugin;
use crate::model::python::PythonFile;
use crate::model::{Copied, Interface, Source};
use serde::Deserialize;
use std::path::{Path, PathBuf};
use std::sync::Arc;

/// The keys of a model that is one file.
#[derive(Deserialize, schemars::JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct FileKeys {
    /// A Lua script with a function `evaluate`.
    lua: Option<PathBuf>,
    /// A compiled plugin: `dir/name` finds libname.so, libname.dylib or name.dll there.
    plugin: Option<PathBuf>,
    /// A Python file with a function `evaluate`.
    python: Option<PathBuf>,
    /// For `python`: the interpreter, by its name or its path. The default is the active environment's.
    interpreter: Option<PathBuf>,
    /// More files and folders that the model reads. `resume` refuses to go on once they have changed.
    #[serde(default)]
    files: Vec<PathBuf>,
    /// With `false`, derivatives are taken by differences even if the model can give them.
    derivatives: Option<bool>,
    /// Handed to the model as it is.
    #[serde(default)]
    #[schemars(with = "serde_json::Map<String, serde_json::Value>")]
    options: toml::Table,
}

pub struct ModelSpec {
    kind: Kind,
    files: Vec<PathBuf>,
    pub options: toml::Table,
    pub allows_derivatives: bool,
    /// The names that formulas and groups use. An FMU need not know these.
    pub spare_names: Vec<String>,
}

enum Kind {
    Lua(PathBuf),
    Plugin(PathBuf),
    Python { file: PathBuf, interpreter: Option<PathBuf> },
    Command(toml::Table),
    Equations(Box<EquationsSpec>),
    Fmu(FmuSpec),
}

impl ModelSpec {
    pub fn read(mut table: toml::Table) -> Result<Self> {
        let is_command = table.contains_key("command");
        let FileKeys { lua, plugin, python, interpreter, files, derivatives, options } = keys::take(
            &mut table,
            &["lua", "python", "interpreter", "plugin", "files", "derivatives", "options"],
        )?;
        if interpreter.is_some() && python.is_none() {
            let error = Error::input("only a `python` model has an `interpreter`");
            return Err(error.cure("remove it").under("interpreter"));
        }
        let one_of = "a model is one of `[model.equations]`, `lua = \"model.lua\"`, `python = \"model.py\"`, \
                      `plugin = \"…\"`, `fmu = \"model.fmu\"` and `command = […]`";
        let is_equations = EquationsSpec::KEYS.iter().any(|key| table.contains_key(*key));
        let checked = |key, path: PathBuf| check_path(&path).map(|()| path).map_err(|error| error.under(key));
        let is_fmu = table.contains_key("fmu");
        let kind = match (lua, python, plugin, is_command) {
            (None, None, None, false) if is_fmu && !is_equations => {
                let spec: FmuSpec = keys::read(std::mem::take(&mut table))?;
                spec.check()?;
                if !options.is_empty() {
                    let error = Error::input("an FMU takes no `options`");
                    return Err(error.cure("set its variables under [parameters]").under("options"));
                }
                Kind::Fmu(FmuSpec { fmu: checked("fmu", spec.fmu.clone())?, ..spec })
            }
            _ if is_fmu => return Err(Error::input("`[model]` names more than one model").cure(one_of)),
            (None, None, None, false) if is_equations => {
                Kind::Equations(Box::new(EquationsSpec::read(std::mem::take(&mut table))?))
            }
            _ if is_equations => return Err(Error::input("`[model]` names more than one model").cure(one_of)),
            (Some(path), None, None, false) => Kind::Lua(checked("lua", path)?),
            (None, Some(path), None, false) => Kind::Python { file: checked("python", path)?, interpreter },
            (None, None, Some(path), false) => Kind::Plugin(checked("plugin", path)?),
            (None, None, None, false) if table.is_empty() => {
                return Err(Error::input("`[model]` names no model").cure(one_of));
            }
            (None, None, None, _) => {
                let read = keys::read::<CommandSpec>(table.clone());
                let spec = read.map_err(|error| if is_command { error } else { error.cure_also(one_of) })?;
                spec.paths().try_for_each(check_path).map_err(|error| error.under("command"))?;
                Kind::Command(std::mem::take(&mut table))
            }
            _ => return Err(Error::input("`[model]` names more than one model").cure(one_of)),
        };
        keys::read::<FileKeys>(table)?;
        let files = files.into_iter().map(|path| checked("files", path)).collect::<Result<_>>()?;
        let allows_derivatives = derivatives != Some(false);
        Ok(Self { kind, files, options, allows_derivatives, spare_names: Vec::new() })
    }

    /// Those that `files` names, and those in its folders.
    pub fn named_files(&self, folder: &Path) -> Result<Vec<PathBuf>> {
        let mut files = Vec::new();
        for path in &self.files {
            let listed = match path.file_name() {
                Some(_) => Copied::list(folder, path),
                None => {
                    Err(Error::input(format!("`{}` would take in the run directories too", path.display()))
                        .cure("name the files, or a folder that holds only the model's"))
                }
            };
            let listed = listed.map_err(|error| error.under("files").under("model"))?;
            files.extend(listed.into_iter().filter_map(|each| each.source));
        }
        Ok(files)
    }

    /// The columns whose rows are events of the model.
    pub fn event_columns(&self) -> Vec<&String> {
        let Kind::Equations(spec) = &self.kind else { return Vec::new() };
        spec.events.iter().filter_map(|event| event.each_row.as_ref()).collect()
    }

    /// Warnings about what the model says.
    pub fn doubts(&self, interface: &Interface) -> Vec<String> {
        let Kind::Equations(spec) = &self.kind else { return Vec::new() };
        spec.doubts(interface).into_iter().collect()
    }

    /// If it is one.
    pub fn fmu(&self, folder: &Path) -> Option<Result<Fmu>> {
        let Kind::Fmu(spec) = &self.kind else { return None };
        Some(Fmu::open(spec, folder, &self.spare_names).map_err(|error| self.blame(error)))
    }

    /// `cores` is how many one call may use.
    pub fn open(&self, folder: &Path, cores: u64) -> Result<Arc<dyn Source>> {
        fn shared(source: impl Source + 'static) -> Arc<dyn Source> {
            Arc::new(source)
        }
        let opened = match &self.kind {
            Kind::Lua(path) => Script::open(&folder.join(path)).map(shared),
            Kind::Equations(spec) => Ok(shared(EquationsSpec::clone(spec))),
            Kind::Fmu(spec) => Fmu::open(spec, folder, &self.spare_names).map(shared),
            Kind::Plugin(path) => Plugin::open(&folder.join(path)).map(shared),
            Kind::Python { file, interpreter } => {
                PythonFile::open(folder, file, interpreter.as_deref(), cores).map(shared)
            }
            Kind::Command(table) => {
                keys::read(table.clone()).and_then(|spec| Command::new(spec, folder)).map(shared)
            }
        };
        opened.map_err(|error| self.blame(error))
    }

    /// Blames the key that the error names, from the root or from `[model]`, or else the model's own.
    pub fn blame(&self, mut error: Error) -> Error {
        let own = match self.kind {
            Kind::Lua(_) => "lua",
            Kind::Plugin(_) => "plugin",
            Kind::Fmu(_) => "fmu",
            Kind::Python { .. } => "python",
            Kind::Command(_) => "command",
            Kind::Equations(ref spec) if spec.equations.is_empty() => "states",
            Kind::Equations(_) => "equations",
        };
        let key = error.take_key();
        let error = key.iter().rev().fold(error, Error::under);
        match key.first().map(String::as_str) {
            Some("model" | "parameters" | "experiments" | "objectives") => error,
            Some(_) => error.under("model"),
            None => error.under(own).under("model"),
        }
    }
}

impl std::fmt::Display for ModelSpec {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        match &self.kind {
            Kind::Lua(path) => write!(f, "the Lua script {}", path.display()),
            Kind::Plugin(path) => write!(f, "the plugin {}", path.display()),
            Kind::Fmu(spec) => write!(f, "the FMU {}", spec.fmu.display()),
            Kind::Python { file, .. } => write!(f, "the Python file {}", file.display()),
            Kind::Equations(_) => write!(f, "the project's equations"),
            Kind::Command(table) => write!(f, "the command {}", table["command"]),
        }
    }
}
