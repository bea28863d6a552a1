//! Numbers picked from a program's log.

use super::spec::NumberSpec;
use crate::error::{Error, Result};
use crate::keys::ShortOr;
use crate::model::printed::STDOUT;
use crate::model::work::inner_name;
use regex_lite::{Regex, RegexBuilder};
use std::path::PathBuf;

pub struct Picker {
    pub name: String,
    pub file: PathBuf,
    pattern: Regex,
}

impl Picker {
    pub fn new(name: &str, spec: ShortOr<String, NumberSpec>) -> Result<Self> {
        let NumberSpec { pattern, file } = match spec {
            ShortOr::Short(pattern) => NumberSpec { pattern, file: None },
            ShortOr::Table(spec) => spec,
        };
        let file = inner_name(&file.unwrap_or(STDOUT.into())).map_err(|error| error.under("file"))?;
        let built = RegexBuilder::new(&pattern).multi_line(true).crlf(true).build();
        let pattern = built.map_err(|fault| {
            let error = Error::input(format!("`{pattern}` is not a regular expression: {fault}"));
            error.cure(r"write it like 'peak = (\S+)', with \ before a bracket that stands for itself")
        })?;
        Ok(Self { name: name.to_owned(), file, pattern })
    }

    /// The last match counts, since a solver's log ends with its result. The error is what the
    /// program did.
    pub fn pick(&self, log: &str) -> Result<f64, String> {
        let Self { name, pattern, .. } = self;
        let last = pattern.find_iter(log).last().and_then(|found| pattern.captures_at(log, found.start()));
        let last =
            last.ok_or_else(|| format!("wrote nothing that matches `{pattern}`, the pattern for `{name}`"))?;
        let text = match last.iter().skip(1).flatten().next() {
            Some(group) => group.as_str().trim(),
            None if number(&last[0]).is_some() => &last[0],
            None => {
                let rest = &log[last.get(0).map_or(0, |whole| whole.end())..];
                rest.trim_start_matches([' ', '\t', '=', ':'])
                    .split(char::is_whitespace)
                    .next()
                    .unwrap_or_default()
            }
        };
        number(text.trim_end_matches([',', ';', '.', ')'])).ok_or_else(|| {
            format!(
                "wrote `{}` for `{name}`, which is not a number",
                text.chars().take(40).collect::<String>()
            )
        })
    }
}

/// Also reads Fortran's `1.5D+03`, and `1.5-103`, where the exponent has pushed out its letter.
pub fn number(text: &str) -> Option<f64> {
    let text = text.trim();
    let without_letter = || {
        let (digits, exponent) = text.split_at_checked(text.len().checked_sub(4)?)?;
        let is_fortran = digits.contains('.') && exponent.starts_with(['+', '-']);
        format!("{digits}e{exponent}").parse().ok().filter(|_| is_fortran)
    };
    text.parse().ok().or_else(|| text.replacen(['D', 'd'], "e", 1).parse().ok()).or_else(without_letter)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn pick(pattern: &str, log: &str) -> Result<f64, String> {
        Picker::new("peak", ShortOr::Short(pattern.into())).unwrap().pick(log)
    }

    #[test]
    fn the_last_match_gives_the_number() {
        assert_eq!(pick(r"peak = (\S+)", "peak = 1\r\npeak = 1.5D+03, done\r\n"), Ok(1500.0));
        assert_eq!(pick("^peak", "peak:  -2.5-103 K\nno peak: 7"), Ok(-2.5e-103));
        assert_eq!(pick(r"\d+\.\d+$", "step 1.5 gives 2.25\r\n"), Ok(2.25));
    }

    #[test]
    fn an_earlier_or_a_later_number_never_stands_in() {
        assert!(pick("peak", "peak 1\npeak ******\n").unwrap_err().contains("`******`"));
        assert!(pick("peak", "peak =\n3\n").is_err());
        assert!(pick("peak", "trough 3").unwrap_err().contains("nothing that matches"));
    }
}
