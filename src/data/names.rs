//! Names as people write them.

use super::units;
use std::borrow::Cow;

/// True if two names differ only in case and spacing.
pub fn same_name(a: &str, b: &str) -> bool {
    fn letters(name: &str) -> impl Iterator<Item = char> {
        let kept = name.trim_end_matches('.').chars().map(narrow);
        kept.filter(|c| !c.is_whitespace() && *c != '_').flat_map(char::to_lowercase)
    }
    letters(a).eq(letters(b))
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
    fn formulas_stay_text() {
        assert_eq!(as_spreadsheet_text("=1+1"), "'=1+1");
        assert_eq!(as_spreadsheet_text(" @A1"), "' @A1");
        assert_eq!(as_spreadsheet_text("E=1"), "E=1");
    }
}
