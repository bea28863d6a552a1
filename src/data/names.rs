//! Names as people write them, and the one rule by which they are matched.
//!
//! Case, spaces and `_` do not matter, but a symbol keeps its case: `T` is a temperature and `t` a
//! time. python/swarmfit/_server.py has the same rule, and a test holds the two together.

use super::units;
use std::borrow::Cow;
use std::collections::BTreeSet;
use std::sync::{Mutex, PoisonError};

/// How nearly two names are the same, the nearest first.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Likeness {
    Exact,
    /// They differ in spacing, or in the case of a word: `Wall Time` and `wall_time`.
    Alike,
    /// They differ in the case of a symbol: `Y` is most likely `y`, but `V` need not be `v`.
    Doubtful,
}

/// `None` for two names of different things, such as `T` and `t`, or `dm/dT` and `dm/dt`.
pub fn likeness(a: &str, b: &str) -> Option<Likeness> {
    if a == b {
        return Some(Likeness::Exact);
    }
    if let Some(((a, unit), (b, other))) = name_and_unit(a).and_then(|a| Some((a, name_and_unit(b)?))) {
        return Some(likeness(a, b).filter(|_| units::are_same(unit, other))?.max(Likeness::Alike));
    }
    let folded = |name| letters(name).flat_map(char::to_lowercase);
    if !folded(a).eq(folded(b)) {
        return None;
    }
    let changed: String = letters(a).zip(letters(b)).filter(|(a, b)| a != b).map(|(a, _)| a).collect();
    let is_all_symbols = [a, b].iter().any(|name| words(name).all(is_symbol));
    let has_other_lead = [a, b].iter().any(|name| words(name).next().is_some_and(is_symbol))
        && letters(a).next() != letters(b).next();
    match is_all_symbols {
        true if changed.contains(['t', 'T']) => None,
        true if !changed.is_empty() => Some(Likeness::Doubtful),
        _ => Some(if has_other_lead { Likeness::Doubtful } else { Likeness::Alike }),
    }
}

fn letters(name: &str) -> impl Iterator<Item = char> {
    name.trim_end_matches('.').chars().map(narrow).filter(|c| !c.is_whitespace() && *c != '_')
}

fn words(name: &str) -> impl Iterator<Item = &str> {
    name.split(|c: char| !c.is_alphabetic()).filter(|word| !word.is_empty())
}

/// One letter, or its difference: `T`, `dT`, `ΔT`.
fn is_symbol(word: &str) -> bool {
    word.strip_prefix(['d', 'Δ']).unwrap_or(word).chars().count() <= 1
}

/// True if two names surely mean one thing.
pub fn same_name(a: &str, b: &str) -> bool {
    likeness(a, b).is_some_and(|likeness| likeness < Likeness::Doubtful)
}

/// The place of the name that is nearest to `wanted`, and how near it is. `None` if two are as near.
pub fn nearest_name(
    wanted: &str,
    names: impl IntoIterator<Item = impl AsRef<str>>,
) -> Option<(usize, Likeness)> {
    let mut alike = Vec::new();
    for (place, name) in names.into_iter().enumerate() {
        match likeness(wanted, name.as_ref()) {
            Some(Likeness::Exact) => return Some((place, Likeness::Exact)),
            other => alike.extend(other.map(|likeness| (likeness, place))),
        }
    }
    alike.sort_unstable();
    let &(best, place) = alike.first()?;
    alike.get(1).is_none_or(|second| second.0 != best).then_some((place, best))
}

/// The place of the name that `wanted` surely means.
pub fn find_name(wanted: &str, names: impl IntoIterator<Item = impl AsRef<str>>) -> Option<usize> {
    nearest_name(wanted, names).filter(|(_, likeness)| *likeness < Likeness::Doubtful).map(|(place, _)| place)
}

/// The same for a name that the user asks for, which a doubtful one serves with a warning.
pub fn find_asked_name(wanted: &str, names: &[impl AsRef<str>]) -> Option<usize> {
    let (place, likeness) = nearest_name(wanted, names)?;
    if likeness == Likeness::Doubtful {
        warn_of_case(wanted, names[place].as_ref());
    }
    Some(place)
}

/// Once for each pair, although every worker looks it up.
pub(super) fn warn_of_case(wanted: &str, found: &str) {
    static TOLD: Mutex<BTreeSet<String>> = Mutex::new(BTreeSet::new());
    let warning =
        format!("there is no `{wanted}`, so `{found}` is taken for it: if that is meant, spell both alike");
    if TOLD.lock().unwrap_or_else(PoisonError::into_inner).insert(warning.clone()) {
        tracing::warn!("{warning}");
    }
}

/// The ASCII character for a full-width one, as East Asian keyboards type them.
pub fn narrow(c: char) -> char {
    match c {
        '\u{ff01}'..='\u{ff5e}' => char::from((c as u32 - 0xfee0) as u8),
        _ => c,
    }
}

/// A name or label that a spreadsheet does not take for a formula.
pub fn as_spreadsheet_text(name: &str) -> Cow<'_, str> {
    let starts_formula =
        name.trim_start().starts_with(['=', '+', '-', '@']) || name.starts_with(['\t', '\r']);
    if starts_formula { format!("'{name}").into() } else { name.into() }
}

/// What stands between the brackets of `[K]`, `(K)` or `{K}`.
pub fn in_brackets(text: &str) -> Option<&str> {
    let (before, inside) = closing_brackets(text)?;
    before.is_empty().then_some(inside)
}

/// The text before the pair of brackets that ends it, and the text inside them.
fn closing_brackets(text: &str) -> Option<(&str, &str)> {
    let mut backwards = text.char_indices().rev().map(|(at, c)| (at, c.len_utf8(), narrow(c)));
    let (end, _, close) = backwards.next()?;
    let (open, _) = [('(', ')'), ('[', ']'), ('{', '}')].into_iter().find(|pair| pair.1 == close)?;
    let mut depth = 1;
    let (start, width, _) = backwards.find(|&(_, _, c)| {
        depth += i32::from(c == close) - i32::from(c == open);
        depth == 0
    })?;
    Some((&text[..start], text[start + width..end].trim()))
}

/// Splits `Mass (mg)`, `Time [s]`, `Temp./°C` and `Time, s`, but not `v(out)` or `dm/dt`.
pub fn name_and_unit(header: &str) -> Option<(&str, &str)> {
    let bracketed = closing_brackets(header).filter(|(name, unit)| {
        let set_apart = name.ends_with([' ', '/']) || header.ends_with(']') && unit.parse::<u32>().is_err();
        set_apart || *unit != "1" && units::is_known(unit)
    });
    let (name, unit) = bracketed.or_else(|| unit_after(header, &["/", ",", " in "]))?;
    let name = name.trim_end_matches([' ', '/', ',']);
    (!name.is_empty() && !unit.is_empty()).then_some((name, unit))
}

/// Splits `time_s` and `Temp °C`, where the ending may as well be part of the name.
pub fn name_and_likely_unit(header: &str) -> Option<(&str, &str)> {
    unit_after(header, &["_", " "])
}

fn unit_after<'a>(header: &'a str, marks: &[&str]) -> Option<(&'a str, &'a str)> {
    let places = marks.iter().flat_map(|mark| header.match_indices(mark).take(8));
    let mut splits = places.map(|(at, mark)| (&header[..at], header[at + mark.len()..].trim()));
    splits.find(|(name, unit)| !name.is_empty() && *unit != "1" && units::is_known(unit))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn units_are_split_from_headers() {
        for (header, name, unit) in [
            ("Mass (mg)", "Mass", "mg"),
            ("Mass(mg)", "Mass", "mg"),
            ("Mass（mg）", "Mass", "mg"),
            ("Time [s]", "Time", "s"),
            ("Temp./°C", "Temp.", "°C"),
            ("Time / min", "Time", "min"),
            ("Time, s", "Time", "s"),
            ("Time in h", "Time", "h"),
            ("DTG/(%/min)", "DTG", "%/min"),
            ("dm/dt/mg/s", "dm/dt", "mg/s"),
            ("Flux (kg/(m2 s))", "Flux", "kg/(m2 s)"),
            ("Signal (furlongs)", "Signal", "furlongs"),
        ] {
            assert_eq!(name_and_unit(header), Some((name, unit)));
        }
        for header in ["v(out)", "v(1)", "y[2]", "dm/dt", "(s)", "T_back_1", "time_s"] {
            assert_eq!(name_and_unit(header), None, "{header}");
        }
    }

    #[test]
    fn a_symbol_keeps_its_case() {
        for line in include_str!("../../tests/names.csv").lines().skip(1) {
            let [a, b, expected] = line.split(',').collect::<Vec<_>>()[..] else { panic!("{line}") };
            for found in [likeness(a, b), likeness(b, a)] {
                assert_eq!(
                    found.map_or("Different".into(), |found| format!("{found:?}")),
                    expected,
                    "{line}"
                );
            }
        }
    }

    #[test]
    fn units_in_names_are_compared_as_units() {
        assert!(same_name("Mass [MG]", "mass (mg)") && same_name("Temp (Middle)", "temp (middle)"));
        assert!(!same_name("T (min)", "t (min)") && !same_name("Power (mW)", "Power (MW)"));
    }

    #[test]
    fn an_exact_name_wins_and_two_alike_are_no_match() {
        assert_eq!(find_name("mass", ["Mass", "mass"]), Some(1));
        assert_eq!(find_name("mass", ["Mass", "MASS"]), None);
        assert_eq!((find_name("v", ["V"]), find_asked_name("v", &["V"])), (None, Some(0)));
    }

    #[test]
    fn formulas_stay_text() {
        assert_eq!(as_spreadsheet_text("=1+1"), "'=1+1");
        assert_eq!(as_spreadsheet_text(" @A1"), "' @A1");
        assert_eq!(as_spreadsheet_text("E=1"), "E=1");
    }
}
