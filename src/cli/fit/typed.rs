//! Equations as people type them, in the notation of Python, R, gnuplot or a textbook.

use crate::cli::init::equations::identifier;
use crate::data::Survey;
use crate::error::{Error, Result};
use crate::model::Formulas;
use crate::numeric::Arrange;
use indexmap::IndexMap;
use regex_lite::{Captures, Regex};
use toml::Table;

const NAME: &str = r"[A-Za-z_\x{80}-\x{10FFFF}][\w\x{80}-\x{10FFFF}]*";
const SIGNS: [(&str, &str); 11] = [
    ("**", "^"),
    ("!=", "~="),
    ("[", "("),
    ("]", ")"),
    ("−", "-"),
    ("–", "-"),
    ("×", "*"),
    ("·", "*"),
    ("²", "^2"),
    ("³", "^3"),
    ("\u{a0}", " "),
];

pub struct Typed {
    /// The left-hand side, if there is one, and the right as a Lua expression.
    pub equations: Vec<(Option<String>, String)>,
    /// The keys of each parameter that has a start or a bound.
    pub given: IndexMap<String, Table>,
}

pub fn read(first: &str, more: &[String], survey: &Survey) -> Result<Typed> {
    let (mut texts, mut given) = (vec![first], IndexMap::<String, Table>::new());
    for argument in more {
        match argument.split_once('=').and_then(|(name, value)| Some((name, keys(value)?))) {
            Some((name, keys)) => given.entry(name.trim().to_owned()).or_default().extend(keys),
            None if argument.contains(['=', '~']) && !argument.contains(':') => texts.push(argument),
            None => {
                let error = Error::input(format!("`{argument}` is no equation, NAME=START or NAME=MIN:MAX"));
                return Err(
                    error.cure("put each equation in quotes, and write the others as in `k=0.5` or `k=0:10`")
                );
            }
        }
    }
    let texts =
        texts.into_iter().flat_map(|text| text.split([';', '\n'])).filter(|text| !text.trim().is_empty());
    let equations: Vec<_> =
        texts.map(|text| equation(&with_identifiers(text, survey))).collect::<Result<_>>()?;
    if equations.is_empty() {
        return Err(Error::input("the equation is empty").cure("write it as in \"y = a * exp(-k * x)\""));
    }
    Ok(Typed { equations, given })
}

/// Of `START` or `MIN:MAX`.
fn keys(text: &str) -> Option<Table> {
    let parts = match text.split_once(':') {
        Some((min, max)) => {
            vec![("min", min), ("max", max)].into_iter().filter(|part| !part.1.trim().is_empty()).collect()
        }
        None => vec![("start", text)],
    };
    let key = |(key, number): (&str, &str)| Some((key.to_owned(), number.trim().parse::<f64>().ok()?.into()));
    parts.into_iter().map(key).collect()
}

/// Puts a name in the place of each header that is none, such as `Wall time (s)`, in quotes or bare.
fn with_identifiers(text: &str, survey: &Survey) -> String {
    let spellings = survey.labels().flat_map(|(position, label)| {
        [&label.header, &label.name].map(|spelling| (spelling.trim(), identifier(survey, position)))
    });
    let mut spellings: Vec<_> =
        spellings.filter(|(spelling, _)| spelling.contains(char::is_alphabetic)).collect();
    spellings.arrange_by_key(|(spelling, _)| std::cmp::Reverse(spelling.len()));
    let mut text = text.to_owned();
    for (spelling, name) in spellings {
        for quote in ['`', '"', '\''] {
            text = text.replace(&format!("{quote}{spelling}{quote}"), &name);
        }
        let is_of_a_name = |sign: char| sign.is_alphanumeric() || sign == '_';
        let places: Vec<usize> = text.rmatch_indices(spelling).map(|(at, _)| at).collect();
        for at in places.into_iter().filter(|_| !spelling.chars().all(is_of_a_name)) {
            if !text[..at].ends_with(is_of_a_name) && !text[at + spelling.len()..].starts_with(is_of_a_name) {
                text.replace_range(at..at + spelling.len(), &name);
            }
        }
    }
    text
}

fn equation(text: &str) -> Result<(Option<String>, String)> {
    let sides = pattern(r"^([^=~<>!]*)(?:=|~)([^=].*)?$").captures(text.trim());
    let Some(sides) = sides else { return Ok((None, expression(text))) };
    let (left, right) = (sides[1].trim(), sides.get(2).map_or("", |right| right.as_str()));
    let name = pattern(&format!(r"^({NAME})\s*(\([^()]*\))?$")).captures(left);
    match name.map(|name| (name[1].to_owned(), name.get(2).is_some())) {
        Some((name, true)) if Formulas::is_built_in(&function(&name)) => {
            Err(Error::input(format!("the left-hand side, `{left}`, is not the name of a column")).cure(
                "solve the equation for the column; in the project, an objective's `transform` compares logarithms",
            ))
        }
        Some((name, true)) if name == "f" => Ok((None, expression(right))),
        Some((name, _)) => Ok((Some(name), expression(right))),
        None if left.is_empty() => Ok((None, expression(right))),
        None => Err(Error::input(format!("the left-hand side, `{left}`, is not the name of a column")).cure(
            "write it as in \"y = a * exp(-k * x)\"; for a differential equation, begin with `swarmfit init DIR FILE`",
        )),
    }
}

fn expression(text: &str) -> String {
    let text = SIGNS.iter().fold(text.trim().to_owned(), |text, (typed, meant)| text.replace(typed, meant));
    let text = pattern(r"\b(?:np|numpy|math)\.").replace_all(&text, "");
    let called = pattern(&format!(r"({NAME})\s*\("));
    let call = |found: &Captures| match function(&found[1]) {
        name if Formulas::is_built_in(&name) && !["and", "or", "not"].contains(&&*name) => format!("{name}("),
        _ => found[0].to_owned(),
    };
    called.replace_all(&text, call).into_owned()
}

/// The name that Lua has for a function.
fn function(name: &str) -> String {
    match name.to_lowercase().as_str() {
        "ln" => "log".to_owned(),
        "power" => "pow".to_owned(),
        "fabs" => "abs".to_owned(),
        name => name.strip_prefix("arc").map_or(name.to_owned(), |rest| format!("a{rest}")),
    }
}

/// The expression with each name that is not called put through `change`, which is also given what follows it.
pub fn map_names(text: &str, mut change: impl FnMut(&str, &str) -> Option<String>) -> String {
    let token = pattern(&format!(r"(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?|({NAME})"));
    let replace = |found: &Captures| {
        let name = found.get(1).map(|name| (name.as_str(), text[name.end()..].trim_start()));
        let name = name.filter(|(name, rest)| {
            !rest.starts_with('(') && !["and", "or", "not", "true", "false"].contains(name)
        });
        name.and_then(|(name, rest)| change(name, rest)).unwrap_or_else(|| found[0].to_owned())
    };
    token.replace_all(text, replace).into_owned()
}

fn pattern(text: &str) -> Regex {
    Regex::new(text).expect("the pattern is fixed")
}
