//! The messages between us and python/swarmfit/_server.py. Both ends are of one release and on one
//! machine, so there is no version, and numbers are in the machine's byte order.
//!
//! We send a frame with the setup, and then calls. A reply is a letter for its kind, and a frame.

use crate::data::Experiment;
use crate::model::{Call, Failure, Interface, Outputs};
use crate::space::{self, Axis, Kind, Parameter};
use std::io::{self, ErrorKind, Read};
use std::path::{Path, PathBuf};
use toml::{Table, Value};

/// In the place of a curve's length.
const IS_MISSING: i64 = -1;
const IS_NUMBER: i64 = -2;

/// What a model says of itself once it is loaded.
pub struct Loaded {
    pub has_derivatives: bool,
    /// The files of the modules that it has imported from its folder.
    pub modules: Vec<PathBuf>,
}

pub enum Reply<'a> {
    Ready(Loaded),
    /// The call waits for a frame with the path of its work directory.
    WantsDirectory,
    /// The call has printed this, and goes on.
    Printed(&'a [u8]),
    /// For [`fill`].
    Outputs(&'a [u8]),
    Failed(Failure),
    /// From the parent of a server that has died: how it did.
    Ended(String),
}

/// The content, after its length in 8 bytes.
pub fn frame(content: &[u8]) -> Vec<u8> {
    [&(content.len() as u64).to_ne_bytes(), content].concat()
}

pub fn setup(file: &Path, interface: &Interface) -> Vec<u8> {
    let parameters = interface.space.parameters();
    let name = |parameter: &Parameter| parameter.name.clone();
    let labels = parameters.iter().filter(|each| !each.labels().is_empty());
    let labels = labels.map(|each| (name(each), Vec::from_iter(each.labels().iter().map(plain)).into()));
    let setup = table([
        ("file", file.to_string_lossy().as_ref().into()),
        ("parameters", Vec::from_iter(parameters.iter().map(name)).into()),
        ("labels", Table::from_iter(labels).into()),
        ("whole", Vec::from_iter(parameters.iter().filter(|each| is_whole(each)).map(name)).into()),
        ("experiments", Vec::from_iter(interface.experiments.iter().map(experiment)).into()),
        ("outputs", interface.outputs.clone().into()),
        ("required", (interface.required as i64).into()),
        ("options", interface.options.clone().into()),
    ]);
    frame(json(&setup).as_bytes())
}

/// True if it is searched among whole numbers.
fn is_whole(parameter: &Parameter) -> bool {
    match &parameter.kind {
        Kind::Searched(Axis::Stepped { min, step, .. }) => min.fract() == 0.0 && step.fract() == 0.0,
        Kind::Searched(Axis::Numbers(numbers)) => numbers.iter().all(|number| number.fract() == 0.0),
        _ => false,
    }
}

fn experiment(experiment: &Experiment) -> Value {
    let conditions = experiment.conditions.iter().map(|(name, value)| {
        let integer = value.as_number().filter(|_| experiment.integer_conditions.contains(name));
        (name.clone(), integer.map_or_else(|| plain(value), |number| (number as i64).into()))
    });
    let data = experiment.columns.iter().map(|column| (column.name.clone(), column.values.clone().into()));
    table([
        ("name", experiment.name.as_str().into()),
        ("rows", (experiment.rows() as i64).into()),
        ("conditions", Table::from_iter(conditions).into()),
        ("data", Table::from_iter(data).into()),
    ])
}

fn table<const N: usize>(entries: [(&str, Value); N]) -> Value {
    Table::from_iter(entries.map(|(key, value)| (key.to_owned(), value))).into()
}

fn plain(value: &space::Value) -> Value {
    match value {
        space::Value::Number(number) => (*number).into(),
        space::Value::Switch(switch) => (*switch).into(),
        space::Value::Text(text) => text.as_str().into(),
    }
}

/// In Python's dialect, which has NaN and Infinity.
fn json(value: &Value) -> String {
    let quoted = |text: &str| serde_json::Value::from(text).to_string();
    match value {
        Value::Float(number) => format!("{number:?}").replace("inf", "Infinity"),
        Value::Integer(_) | Value::Boolean(_) => value.to_string(),
        Value::String(text) => quoted(text),
        Value::Datetime(moment) => quoted(&moment.to_string()),
        Value::Array(items) => format!("[{}]", Vec::from_iter(items.iter().map(json)).join(",")),
        Value::Table(members) => {
            let members = members.iter().map(|(key, member)| format!("{}:{}", quoted(key), json(member)));
            format!("{{{}}}", Vec::from_iter(members).join(","))
        }
    }
}

/// The experiment, the seed and the number of wanted derivatives in 4 bytes each. Then come the values, and
/// the places of those by which the derivatives are wanted.
pub fn call(call: &Call, message: &mut Vec<u8>) {
    message.clear();
    message.extend((call.experiment as u32).to_ne_bytes());
    message.extend((call.seed() as u32).to_ne_bytes());
    message.extend((call.derivatives_by.len() as u32).to_ne_bytes());
    call.values.iter().for_each(|value| message.extend(value.to_ne_bytes()));
    call.derivatives_by.iter().for_each(|&place| message.extend((place as u32).to_ne_bytes()));
}

pub fn receive<'a>(stream: &mut impl Read, content: &'a mut Vec<u8>) -> io::Result<Reply<'a>> {
    let mut header = [0; 9];
    stream.read_exact(&mut header)?;
    let [kind, length @ ..] = header;
    let length = u64::from_ne_bytes(length);
    content.clear();
    if stream.take(length).read_to_end(content)? as u64 != length {
        return Err(ErrorKind::UnexpectedEof.into());
    }
    let content = content.as_slice();
    Ok(match kind {
        b'O' => Reply::Outputs(content),
        b'R' => {
            let (&has_derivatives, files) = content.split_first().ok_or(ErrorKind::InvalidData)?;
            let modules = words(files).into_iter().map(PathBuf::from).collect();
            Reply::Ready(Loaded { has_derivatives: has_derivatives != 0, modules })
        }
        b'D' => Reply::WantsDirectory,
        b'P' => Reply::Printed(content),
        b'F' => Reply::Failed(Failure::new(String::from_utf8_lossy(content))),
        b'M' => Reply::Failed(Failure::mismatch(String::from_utf8_lossy(content))),
        b'E' => Reply::Ended(String::from_utf8_lossy(content).into()),
        _ => return Err(ErrorKind::InvalidData.into()),
    })
}

/// Reads whether random numbers were drawn, in a byte, and each slot's length and numbers. The
/// slots come again for each of so many `derivatives`. What follows are names, which it returns.
pub fn fill(outputs: &mut Outputs, slots: usize, derivatives: usize, bytes: &[u8]) -> Option<Vec<String>> {
    let (&is_random, mut rest) = bytes.split_first()?;
    outputs.is_random = is_random != 0;
    let mut take = |count: usize| Some(rest.split_off(..count.checked_mul(8)?)?.as_chunks::<8>().0);
    for slot in 0..slots {
        match i64::from_ne_bytes(take(1)?[0]) {
            IS_MISSING => {}
            IS_NUMBER => outputs.set_number(slot, f64::from_ne_bytes(take(1)?[0])),
            length => {
                let numbers = take(length.try_into().ok()?)?;
                for (row, number) in outputs.curve(slot, numbers.len()).iter_mut().zip(numbers) {
                    *row = f64::from_ne_bytes(*number);
                }
            }
        }
    }
    for (place, slot) in (0..derivatives).flat_map(|place| (0..slots).map(move |slot| (place, slot))) {
        let numbers = match i64::from_ne_bytes(take(1)?[0]) {
            IS_MISSING => continue,
            IS_NUMBER => take(1)?,
            length => take(length.try_into().ok()?)?,
        };
        // A number holds for every row.
        for (row, number) in outputs.derivative(slot, place).iter_mut().zip(numbers.iter().cycle()) {
            *row = f64::from_ne_bytes(*number);
        }
    }
    Some(words(rest))
}

/// They are apart by zeros.
fn words(bytes: &[u8]) -> Vec<String> {
    String::from_utf8_lossy(bytes).split_terminator('\0').map(str::to_owned).collect()
}
