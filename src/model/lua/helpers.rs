//! The host's functions for scripts: templates, programs, tables and interpolation.

use super::convert;
use super::session::{self, Session};
use crate::data::{self, Format, Mapping};
use crate::error::suggestion;
use crate::model::late_files::LateFiles;
use crate::model::launch::{Launch, Words};
use crate::model::work::{Copied, inner_name};
use crate::model::{Context, Failure, Template};
use crate::{keys, space, system};
use mlua::{FromLuaMulti, Function, IntoLua, Lua, MultiValue, Table, Value};
use std::collections::HashMap;
use std::collections::hash_map::Entry;
use std::path::PathBuf;
use std::rc::Rc;

/// The functions that runtime.lua uses, and under `helpers` those that it hands to the script.
pub fn host(lua: &Lua, session: &Rc<Session>) -> mlua::Result<Table> {
    let maker = Maker { lua, session };
    let mut filler = Filler::default();
    let helpers = lua.create_table_from([
        (
            "directory",
            maker
                .make("swarmfit.directory()", |_, session, ()| Ok(session.directory()?.path().to_owned()))?,
        ),
        (
            "fill",
            maker.make("swarmfit.fill(template, file, values)", move |_, session, given| {
                filler.fill(session, given)
            })?,
        ),
        ("copy", maker.make("swarmfit.copy(file)", copy)?),
        ("run", maker.make("swarmfit.run{ program, argument, … }", run)?),
        ("interpolate", maker.make("swarmfit.interpolate(x, y, at)", interpolate)?),
        ("solve", maker.make(super::solve::USAGE, super::solve::solve)?),
    ])?;
    let host = lua.create_table_from([
        ("find_module", maker.make("require(name)", find_module)?),
        ("find_library", maker.make("a name", |_, session, name: String| Ok(session.find_library(&name)))?),
        ("print", maker.make("a text", print)?),
        ("note_file", maker.make("a file", note_file)?),
        ("read_table", maker.make("swarmfit.read_table(file, { columns = …, format = … })", read_table)?),
        ("find_name", maker.make("a name", find_name)?),
        ("output_keys", maker.make("names", output_keys)?),
        ("is_respelt", maker.make("a name", is_respelt)?),
        (
            "shell_command",
            maker.make("a command", |_, _, (command, is_read): (String, bool)| {
                Ok(system::guarded_shell_command(&command, is_read))
            })?,
        ),
    ])?;
    host.set("helpers", helpers)?;
    Ok(host)
}

struct Maker<'a> {
    lua: &'a Lua,
    session: &'a Rc<Session>,
}

impl Maker<'_> {
    /// A function that returns its result, or nil and a message. The runtime raises the message,
    /// so that it is a plain string that starts with the script's line.
    fn make<A: FromLuaMulti, R: IntoLua>(
        &self,
        usage: &'static str,
        mut helper: impl FnMut(&Lua, &Session, A) -> Result<R, Failure> + 'static,
    ) -> mlua::Result<Function> {
        let session = Rc::clone(self.session);
        self.lua.create_function_mut(move |lua, arguments: MultiValue| {
            let misuse = |fault| Failure::new(format!("expected {usage}: {fault}"));
            let arguments = A::from_lua_multi(arguments, lua).map_err(misuse);
            Ok(match arguments.and_then(|arguments| helper(lua, &session, arguments)) {
                Ok(result) => (Some(result), None),
                Err(failure) => {
                    session.note(&failure);
                    (None, Some(failure.message))
                }
            })
        })
    }
}

impl From<mlua::Error> for Failure {
    fn from(fault: mlua::Error) -> Self {
        match fault {
            mlua::Error::RuntimeError(message) | mlua::Error::SyntaxError { message, .. } => {
                Self::new(message)
            }
            other => Self::new(other.to_string()),
        }
    }
}

/// A loader of `package.loaders`: the module's chunk, or where it was sought.
fn find_module(lua: &Lua, session: &Session, name: String) -> Result<Value, Failure> {
    Ok(match session.find_module(&name) {
        Some(file) => Value::Function(session.compile(lua, &file, &session::read_source(&file)?)?),
        None => format!("\n\tno file '{}.lua' beside the script", name.replace('.', "/")).into_lua(lua)?,
    })
}

fn print(_: &Lua, session: &Session, text: mlua::BString) -> Result<bool, Failure> {
    session.frame.print(&text);
    Ok(true)
}

fn note_file(
    _: &Lua,
    session: &Session,
    (file, is_compiled): (Option<PathBuf>, bool),
) -> Result<bool, Failure> {
    Ok(file.inspect(|file| session.note_file(file, is_compiled)).is_some())
}

fn find_name(
    _: &Lua,
    _: &Session,
    (wanted, names): (mlua::BString, Vec<String>),
) -> Result<Option<String>, Failure> {
    Ok(data::find_asked_name(&wanted.to_string(), &names).map(|place| names[place].clone()))
}

/// For each output of the project, its key among those that the script has returned.
fn output_keys(_: &Lua, session: &Session, keys: Vec<mlua::BString>) -> Result<Vec<String>, Failure> {
    let keys: Vec<String> = keys.iter().map(ToString::to_string).collect();
    let sources = session.interface.sources(&keys).into_iter().zip(&session.interface.outputs);
    Ok(sources.map(|(source, name)| source.map_or(name, |place| &keys[place]).clone()).collect())
}

/// True for a key that may stand for an output of the project, in another spelling.
fn is_respelt(_: &Lua, session: &Session, key: mlua::BString) -> Result<bool, Failure> {
    let (key, outputs) = (key.to_string(), &session.interface.outputs);
    Ok(!outputs.contains(&key) && outputs.iter().any(|name| data::likeness(name, &key).is_some()))
}

/// Keeps templates, and what they see of each experiment, from one call to the next.
#[derive(Default)]
struct Filler {
    templates: HashMap<PathBuf, Template>,
    contexts: HashMap<usize, Context>,
}

impl Filler {
    fn fill(
        &mut self,
        session: &Session,
        (source, name, values): (PathBuf, PathBuf, Option<Table>),
    ) -> Result<PathBuf, Failure> {
        let (source, directory) = (session.folder.join(source), session.directory()?);
        let template = match self.templates.entry(source.clone()) {
            Entry::Occupied(known) => known.into_mut(),
            Entry::Vacant(new) => new.insert(Template::open(&source)?),
        };
        let context = session.frame.with_call(|call| {
            let fixed = || session.interface.context(call.experiment, &session.folder);
            self.contexts
                .entry(call.experiment)
                .or_insert_with(fixed)
                .at(&session.interface.space, call.values)
        });
        let mut context = context.unwrap_or_default();
        if let Some(values) = values {
            context.cover(&convert::to_table(&values)?);
        }
        directory.write(&inner_name(&name)?, &template.render(&context)?)
    }
}

fn copy(_: &Lua, session: &Session, source: PathBuf) -> Result<PathBuf, Failure> {
    let (copies, directory) = (Copied::list(&session.folder, &source)?, session.directory()?);
    directory.copy(&copies)?;
    Ok(directory.path().join(&copies[0].name))
}

fn run(lua: &Lua, session: &Session, command: Table) -> Result<Table, Failure> {
    let words = (1..=command.raw_len()).map(|place| word(command.raw_get(place)?));
    let words = words.collect::<Result<Vec<String>, Failure>>()?;
    let (mut variables, mut awaited, mut wait) = (Vec::new(), None, None);
    for member in command.pairs::<Value, Value>() {
        match member? {
            (Value::Integer(place), _) if (1..=words.len() as i64).contains(&place) => {}
            (Value::Integer(_), _) => return Err(Failure::new("a word of the command is nil")),
            (key, Value::Table(environment)) if key.to_string()? == "env" => {
                for variable in environment.pairs::<String, Value>() {
                    let (name, value) = variable?;
                    variables.push((name, word(value)?));
                }
            }
            (key, Value::String(file)) if key.to_string()? == "output" => {
                awaited = Some(file.to_string_lossy())
            }
            (key, Value::String(span)) if key.to_string()? == "wait" => {
                let span = keys::Span::try_from(space::Value::Text(span.to_string_lossy()));
                wait = Some(span.map_err(Failure::new)?.0);
            }
            (key, _) => {
                let key = key.to_string()?;
                let cure = match key.as_str() {
                    "env" => "give a table".to_owned(),
                    "output" | "wait" => {
                        "give text, as in `output = \"result.csv\", wait = \"30s\"`".to_owned()
                    }
                    _ => suggestion(&key, ["env", "output", "wait"]),
                };
                return Err(Failure::new(format!("swarmfit.run cannot use `{key}`: {cure}")));
            }
        }
    }
    let directory = session.directory()?;
    let launch = Launch::find(&words, &session.folder, |name| directory.path().join(name).exists())?;
    if wait.is_some() && awaited.is_none() {
        return Err(Failure::new("swarmfit.run cannot use `wait` without `output`, the file to wait for"));
    }
    let late = LateFiles::new(Vec::from_iter(awaited.map(|file| directory.path().join(file))), wait);
    let mut finished = launch.run(&Words { arguments: words[1..].to_vec(), variables }, &directory, late)?;
    finished.printed.save()?;
    let result = lua.create_table()?;
    result.set("status", finished.ending.status())?;
    result.set("stdout", lua.create_string(finished.printed.stdout.bytes())?)?;
    result.set("stderr", lua.create_string(finished.printed.stderr.bytes())?)?;
    result.set("failure", finished.failure().map(|failure| failure.message))?;
    Ok(result)
}

/// Lua's own conversion would keep only 14 digits of a number.
fn word(value: Value) -> Result<String, Failure> {
    match value {
        Value::String(text) => Ok(text.to_string_lossy()),
        Value::Integer(whole) => Ok(space::Value::Number(whole as f64).to_string()),
        Value::Number(number) => Ok(space::Value::Number(number).to_string()),
        Value::Boolean(switch) => Ok(switch.to_string()),
        other => {
            Err(Failure::new(format!("a word of the command is {}, not text or a number", other.type_name())))
        }
    }
}

/// A relative name starts in the work directory during a call, and beside the script before.
fn read_table(
    lua: &Lua,
    session: &Session,
    (name, settings): (PathBuf, Option<Table>),
) -> Result<Table, Failure> {
    #[derive(Default, serde::Deserialize)]
    #[serde(deny_unknown_fields, default)]
    struct Settings {
        columns: Mapping,
        format: Format,
    }
    let Settings { columns, format } = match settings {
        Some(settings) => keys::read(convert::to_table(&settings)?)?,
        None => Settings::default(),
    };
    let file = match session.frame.with_call(|_| ()) {
        Some(()) if name.is_relative() => session.directory()?.path().join(&name),
        _ => session.folder.join(&name),
    };
    if !file.is_file() {
        return Err(Failure::new(format!("there is no file `{}`\n  --> {}", name.display(), file.display())));
    }
    session.note_file(&file, false);
    // Before the first call, dates count from the origin that all experiments share.
    let experiments = &session.interface.experiments;
    let concerned =
        session.frame.with_call(|call| call.experiment..call.experiment + 1).unwrap_or(0..experiments.len());
    let mut origins = experiments[concerned].iter().filter_map(|experiment| experiment.origin);
    let origin = origins.next();
    let (columns, has_dates) = data::read_dated_table(&file, &format, &columns, origin)?;
    if has_dates && origins.any(|other| Some(other) != origin) {
        return Err(Failure::new(format!(
            "`{}` has dates, and the experiments count theirs from different days\n\
             help: give them one `origin` under [experiment_defaults]",
            name.display()
        )));
    }
    Ok(convert::columns(lua, &columns)?)
}

/// Linear. A curve that runs backwards or stops short is an error, and never a guess.
fn interpolate(lua: &Lua, _: &Session, (x, y, at): (Vec<f64>, Vec<f64>, Value)) -> Result<Value, Failure> {
    let refuse = |fault: String| Err(Failure::new(format!("cannot interpolate: {fault}")));
    let points: Vec<f64> =
        if at.is_table() { lua.unpack(at.clone())? } else { vec![lua.unpack(at.clone())?] };
    if x.is_empty() || x.len() != y.len() {
        return refuse(format!("x has {} values and y has {}", x.len(), y.len()));
    }
    if let Some(row) = x.iter().position(|value| !value.is_finite()) {
        return refuse(format!("x is {} at row {}", x[row], row + 1));
    }
    if let Some(row) = x.windows(2).position(|pair| pair[1] < pair[0]) {
        return refuse(format!("x runs backwards at row {}, from {} to {}", row + 2, x[row], x[row + 1]));
    }
    // Programs round the x that they print. Where x spans decades, that is far less than a share of the span.
    let (first, last) = (x[0], x[x.len() - 1]);
    let slack =
        |point: f64| (1e-6 * (last - first)).min(if point == 0.0 { f64::MAX } else { 1e-3 * point.abs() });
    if let Some(point) =
        points.iter().find(|&&point| point < first - slack(point) || point > last + slack(point))
    {
        return refuse(format!("the curve covers {first} to {last}, and does not reach {point}"));
    }
    let mut values = vec![0.0; points.len()];
    data::interpolate(&x, &y, &points, &mut values);
    Ok(if at.is_table() { values.into_lua(lua)? } else { Value::Number(values[0]) })
}
