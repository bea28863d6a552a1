//! Lua expressions of the parameters.

use super::Failure;
use crate::error::{Error, Result};
use crate::space::{Kind, Parameter, Space, Value};
use mlua::{Function, IntoLua, Lua, LuaOptions, MultiValue, StdLib, Table};

const KEYWORDS: [&str; 6] = ["and", "or", "not", "true", "false", "nil"];

/// The formulas of the derived parameters, and a place to compile others.
pub struct Formulas {
    lua: Lua,
    library: Table,
    parameters: Vec<Parameter>,
    derived: Vec<(usize, Formula)>,
}

pub struct Formula {
    text: String,
    function: Function,
    /// The parameters that it names, which are its arguments.
    inputs: Vec<usize>,
}

impl Formulas {
    /// An error blames its key under `parameters`.
    pub fn new(space: &Space) -> Result<Self> {
        let lua = Lua::new_with(StdLib::MATH, LuaOptions::new()).map_err(internal)?;
        let library = library(&lua).map_err(internal)?;
        let parameters = space.parameters();
        let mut derived = Vec::new();
        for (index, parameter) in parameters.iter().enumerate() {
            if let Kind::Derived(text) = &parameter.kind {
                let (name, experiment) =
                    parameter.per.as_ref().map_or((&parameter.name, 0), |per| (&per.name, per.experiment));
                let blame = |error: Error| error.under("formula").under(name).under("parameters");
                derived.push((
                    index,
                    Formula::new((&lua, &library), text, parameters, index, experiment, &[])
                        .map_err(blame)?,
                ));
            }
        }
        Ok(Self { lua, library, parameters: parameters.to_vec(), derived })
    }

    /// A formula of all the parameters, as one experiment knows them.
    pub fn compile(&self, text: &str, experiment: usize) -> Result<Formula> {
        self.compile_with(text, experiment, &[])
    }

    /// The same, with `others` that are given at each call.
    pub fn compile_with(&self, text: &str, experiment: usize, others: &[&str]) -> Result<Formula> {
        Formula::new(
            (&self.lua, &self.library),
            text,
            &self.parameters,
            self.parameters.len(),
            experiment,
            others,
        )
    }

    /// True for the names that every formula knows.
    pub fn is_built_in(name: &str) -> bool {
        static NAMES: std::sync::LazyLock<Vec<String>> = std::sync::LazyLock::new(|| {
            let formulas = Formulas::new(&Space::default());
            let names = |formulas: Formulas| {
                formulas.library.pairs::<String, mlua::Value>().flatten().map(|pair| pair.0).collect()
            };
            formulas.map(names).unwrap_or_default()
        });
        KEYWORDS.contains(&name) || NAMES.iter().any(|known| known == name)
    }

    /// Fills in the derived values. The failure is that of the first with no finite value.
    pub fn derive(&self, values: &mut [f64]) -> Result<(), Failure> {
        let mut outcome = Ok(());
        for (index, formula) in &self.derived {
            values[*index] = self.evaluate(formula, values)?;
            if !values[*index].is_finite() {
                outcome = outcome.and(Err(formula.undefined(values[*index])));
            }
        }
        outcome
    }

    /// True counts as 1, and false as 0.
    pub fn evaluate(&self, formula: &Formula, values: &[f64]) -> Result<f64, Failure> {
        self.evaluate_with(formula, values, &[])
    }

    pub fn evaluate_with(&self, formula: &Formula, values: &[f64], others: &[Value]) -> Result<f64, Failure> {
        let inputs = formula.inputs.iter().map(|&index| self.parameters[index].value(values[index]));
        let argument = |value| match value {
            Value::Number(number) => Ok(mlua::Value::Number(number)),
            Value::Switch(switch) => Ok(mlua::Value::Boolean(switch)),
            Value::Text(text) => text.into_lua(&self.lua),
        };
        let arguments: mlua::Result<MultiValue> =
            inputs.chain(others.iter().cloned()).map(argument).collect();
        let fault = match arguments.and_then(|arguments| formula.function.call(arguments)) {
            Ok(mlua::Value::Number(number)) => return Ok(number),
            Ok(mlua::Value::Integer(whole)) => return Ok(whole as f64),
            Ok(mlua::Value::Boolean(holds)) => return Ok(f64::from(u8::from(holds))),
            Ok(other) => format!("it gives a {}, not a number", other.type_name()),
            Err(error) => cause(&error),
        };
        Err(Failure::mismatch(format!("the formula `{}` fails: {fault}", formula.text)))
    }
}

impl Formula {
    pub fn parameters(&self) -> &[usize] {
        &self.inputs
    }

    pub fn undefined(&self, value: f64) -> Failure {
        Failure::new(format!("the formula `{}` gives {value}", self.text))
    }

    /// The formula may name the first `visible` parameters.
    fn new(
        (lua, library): (&Lua, &Table),
        text: &str,
        parameters: &[Parameter],
        visible: usize,
        experiment: usize,
        others: &[&str],
    ) -> Result<Self> {
        let mut inputs = Vec::new();
        for name in names_in(text).filter(|name| !others.contains(name)) {
            match parameters.iter().position(|parameter| parameter.name_in(experiment) == Some(name)) {
                Some(index) if inputs.contains(&index) => {}
                Some(index) if index < visible => inputs.push(index),
                // Below the formula, a parameter still hides a constant such as `pi`, but no function that is called.
                Some(index) if index > visible && !is_called(name, text) => return Err(stands_below(name)),
                _ if library.contains_key(name).map_err(internal)? || KEYWORDS.contains(&name) => {}
                Some(_) => return Err(stands_below(name)),
                None => {
                    let known =
                        parameters[..visible].iter().filter_map(|parameter| parameter.name_in(experiment));
                    let error = Error::input(format!("the formula uses `{name}`, which is not a parameter"));
                    return Err(error.suggest(name, known));
                }
            }
        }
        // Globals of its own hold the inputs: Lua allows only 200 locals.
        let names = inputs.iter().filter_map(|&index| parameters[index].name_in(experiment));
        let names: Vec<&str> = names.chain(others.iter().copied()).collect();
        let scope =
            lua.create_table_from(library.pairs::<String, mlua::Value>().flatten()).map_err(internal)?;
        let assignments = names
            .chunks(100)
            .enumerate()
            .map(|(block, names)| format!("{} = __select({}, ...) ", names.join(", "), 100 * block + 1));
        let source = format!("{}return ({text}\n)", assignments.collect::<String>());
        let function = lua.load(source).set_name("=formula").set_environment(scope).into_function();
        let function = function.map_err(|error| {
            let error = Error::input(format!("`{text}` is not a formula: {}", cause(&error)));
            error.cure("write one Lua expression, such as `2 * a + math.exp(b)`; a power is `a ^ 2`")
        })?;
        Ok(Self { text: text.to_owned(), function, inputs })
    }
}

fn stands_below(name: &str) -> Error {
    Error::input(format!("the formula uses `{name}`, which does not stand above it"))
        .cure("a formula can use only the parameters above it: change their order")
}

/// True if `name`, which is a part of `text`, stands as in `max(a, b)` or `math.pi`.
fn is_called(name: &str, text: &str) -> bool {
    let end = name.as_ptr().addr() - text.as_ptr().addr() + name.len();
    text[end..].trim_start().starts_with(['(', '.'])
}

/// `math`, and its members by their bare names, less what would spoil reproducibility.
fn library(lua: &Lua) -> mlua::Result<Table> {
    let math: Table = lua.globals().get("math")?;
    math.raw_remove("random")?;
    math.raw_remove("randomseed")?;
    let library = lua.create_table_from(math.pairs::<String, mlua::Value>().flatten())?;
    library.set("math", math)?;
    library.set("__select", lua.globals().get::<Function>("select")?)?;
    Ok(library)
}

/// The identifiers of an expression, less fields such as `exp` in `math.exp`, and those in quotes.
pub fn names_in(text: &str) -> impl Iterator<Item = &str> {
    static TOKEN: std::sync::LazyLock<regex_lite::Regex> = std::sync::LazyLock::new(|| {
        let pattern = r#"--.*|"(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*'|\.\.|\d[\w.]*|[.:]\s*\w+|([A-Za-z_][\w\x{80}-\x{10FFFF}]*|[\x{80}-\x{10FFFF}][\w\x{80}-\x{10FFFF}]*)"#;
        regex_lite::Regex::new(pattern).expect("the pattern is fixed")
    });
    TOKEN.captures_iter(text).filter_map(|token| Some(token.get(1)?.as_str()))
}

fn cause(error: &mlua::Error) -> String {
    let message = error.to_string();
    let line = message.lines().next().unwrap_or_default();
    let after_place = line.split_once("formula:").and_then(|(_, rest)| rest.split_once(": "));
    after_place.map_or(line, |(_, cause)| cause).to_owned()
}

fn internal(error: mlua::Error) -> Error {
    Error::other(format!("cannot start Lua for the formulas: {error}"))
}
