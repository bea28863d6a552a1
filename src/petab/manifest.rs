//! The YAML file that lists the files of a problem.

use super::place;
use crate::error::{Error, Result};
use saphyr_parser::{Event, Parser};
use serde_json::{Map, Value};
use std::path::{Path, PathBuf};

const LARGEST_FILE: u64 = 1_000_000;
const DEEPEST: usize = 20;

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Version {
    One = 1,
    Two = 2,
}

pub struct Manifest {
    pub version: Version,
    pub model: PathBuf,
    pub parameters: Vec<PathBuf>,
    pub conditions: Vec<PathBuf>,
    pub experiments: Vec<PathBuf>,
    pub observables: Vec<PathBuf>,
    pub measurements: Vec<PathBuf>,
    pub mappings: Vec<PathBuf>,
}

impl Manifest {
    pub fn read(path: &Path) -> Result<Self> {
        let top = tree(&place::read(path, LARGEST_FILE)?, path)?;
        Self::from_tree(&top, path.parent().unwrap_or(Path::new(""))).map_err(|error| error.in_file(path))
    }

    fn from_tree(top: &Value, folder: &Path) -> Result<Self> {
        let refuse = |fault: String, cure: &str| Err(Error::input(fault).cure(cure));
        let version = match top["format_version"].as_str().map(|text| (text, text.split('.').next())) {
            Some((_, Some("1"))) => Version::One,
            Some((_, Some("2"))) => Version::Two,
            Some((other, _)) => {
                return refuse(
                    format!("PEtab {} is not supported", other.escape_debug()),
                    "use version 1 or 2",
                );
            }
            None => {
                return refuse(
                    "there is no `format_version`".into(),
                    "name the YAML file of a PEtab problem",
                );
            }
        };
        if let Some(name) = required_extension(&top["extensions"]) {
            let fault = format!("the PEtab extension `{}` is not supported", name.escape_debug());
            return refuse(fault, "state the problem without it");
        }
        let several =
            || refuse("a problem with several models is not supported".into(), "import each by itself");
        let problem = match top["problems"].as_array().map(Vec::as_slice) {
            Some([problem]) => problem,
            Some([_, _, ..]) => return several(),
            _ => top,
        };
        let files = |keys: &[&str]| {
            let listed =
                keys.iter().flat_map(|key| [top, problem].into_iter().find_map(|part| part.get(key)));
            listed.flat_map(items).map(|file| locate(file, folder)).collect::<Result<Vec<_>>>()
        };
        let mut models = files(&["sbml_files"])?;
        for model in problem["model_files"].as_object().into_iter().flat_map(Map::values) {
            match model["language"].as_str().unwrap_or_default() {
                language if language.eq_ignore_ascii_case("sbml") => {
                    models.push(locate(&model["location"], folder)?)
                }
                other => {
                    let fault = format!("the model language `{}` is not supported", other.escape_debug());
                    return refuse(fault, "export the model as SBML");
                }
            }
        }
        if models.len() > 1 {
            return several();
        }
        let missing = |what: &str| Error::input(format!("the problem names no {what}")).cure("list its file");
        let needed = |keys, what| {
            Some(files(keys))
                .filter(|files| !files.as_ref().is_ok_and(Vec::is_empty))
                .unwrap_or(Err(missing(what)))
        };
        Ok(Self {
            version,
            model: models.pop().ok_or_else(|| missing("model"))?,
            parameters: needed(&["parameter_file", "parameter_files"], "parameter table")?,
            conditions: files(&["condition_files"])?,
            experiments: files(&["experiment_files"])?,
            observables: needed(&["observable_files"], "observable table")?,
            measurements: needed(&["measurement_files"], "measurement table")?,
            mappings: files(&["mapping_files"])?,
        })
    }
}

/// One that says it is not required leaves the likelihood as it is.
fn required_extension(extensions: &Value) -> Option<&str> {
    match extensions {
        Value::Object(named) => {
            named.iter().find(|(_, each)| each["required"] != "false").map(|each| &**each.0)
        }
        Value::Array(listed) => listed.first().map(|first| first["name"].as_str().unwrap_or("?")),
        _ => None,
    }
}

/// The members of a list, or a value by itself.
fn items(value: &Value) -> &[Value] {
    match value {
        Value::Array(items) => items,
        Value::String(text) if ["", "~", "null"].contains(&text.as_str()) => &[],
        other => std::slice::from_ref(other),
    }
}

fn locate(file: &Value, folder: &Path) -> Result<PathBuf> {
    match file.as_str() {
        Some(address) if address.contains("://") => {
            let error = Error::input(format!("the address `{}` is not supported", address.escape_debug()));
            Err(error.cure("download the file, and give its path"))
        }
        Some(file) => Ok(folder.join(file)),
        None => Err(Error::input("something else stands where a file's name should").cure("give its path")),
    }
}

/// All its scalars are text. Aliases are refused, since a few can stand for a huge tree.
fn tree(text: &str, path: &Path) -> Result<Value> {
    let mut open: Vec<Vec<Value>> = vec![Vec::new()];
    for event in Parser::new_from_str(text) {
        let refuse = |fault: &str, line: usize, cure: &str| {
            let quoted = text.lines().nth(line.saturating_sub(1)).unwrap_or_default();
            Error::input(fault).at_line(path, line, quoted).cure(cure)
        };
        let (event, span) = event.map_err(|cause| {
            let fault = format!("this is not YAML: {}", cause.info());
            refuse(&fault, cause.marker().line(), "name the YAML file of a PEtab problem")
        })?;
        let line = span.start.line();
        let value = match event {
            Event::Scalar(text, ..) => Value::String(text.into_owned()),
            Event::SequenceStart(..) | Event::MappingStart(..) if open.len() > DEEPEST => {
                return Err(refuse(&format!("this is nested more than {DEEPEST} deep"), line, "flatten it"));
            }
            Event::SequenceStart(..) | Event::MappingStart(..) => {
                open.push(Vec::new());
                continue;
            }
            Event::SequenceEnd => Value::Array(open.pop().unwrap_or_default()),
            Event::MappingEnd => {
                let (mut members, mut map) = (open.pop().unwrap_or_default().into_iter(), Map::new());
                while let Some((key, value)) = members.next().zip(members.next()) {
                    let key = key.as_str().unwrap_or_default();
                    if map.insert(key.to_owned(), value).is_some() {
                        let error = Error::input(format!("the key `{}` is given twice", key.escape_debug()));
                        return Err(error.in_file(path).cure("remove one"));
                    }
                }
                Value::Object(map)
            }
            Event::Alias(_) => {
                return Err(refuse("YAML aliases are not supported", line, "write the value out"));
            }
            _ => continue,
        };
        if let Some(members) = open.last_mut() {
            members.push(value);
        }
    }
    Ok(open.into_iter().flatten().next().unwrap_or_default())
}
