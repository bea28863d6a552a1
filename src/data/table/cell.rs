//! One cell: a number in any of its spellings, a gap, or text.

use super::date::moment;
use super::format::Mark;
use crate::data::names::narrow;
use crate::data::units::is_known;
use smallvec::SmallVec;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Kind {
    Blank,
    Gap,
    Number,
    Text,
}

impl Kind {
    pub fn of(cell: &str, missing: &[String]) -> Self {
        if cell.is_empty() {
            Self::Blank
        } else if is_gap(cell, missing) {
            Self::Gap
        } else if number(cell, Mark::Point).or_else(|| number(cell, Mark::Comma)).is_some() {
            Self::Number
        } else {
            Self::Text
        }
    }
}

/// How a number is written. A column keeps to one style.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Style {
    Plain,
    Percent,
    /// `1:02:03.5`, in seconds.
    Clock,
    /// `2024-01-31` or `2024-01-31 12:00:00`, in seconds since 1970.
    Date,
}

/// The side of a detection limit on which a value lies that was not measured exactly.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Censored {
    Below,
    Above,
}

/// Splits `<0.05` into its side and its limit.
pub fn censored(cell: &str) -> Option<(Censored, &str)> {
    let below = cell.strip_prefix(['<', '≤']).map(|limit| (Censored::Below, limit));
    let (side, limit) = below.or_else(|| Some((Censored::Above, cell.strip_prefix(['>', '≥'])?)))?;
    Some((side, limit.trim_start_matches(['=', ' '])))
}

/// Splits `12.5 mg` into its number and its unit, which must be a known one.
pub fn quantity(cell: &str) -> Option<(&str, &str)> {
    let is_digit_or_sign = |c: char| c.is_ascii_digit() || "+-−".contains(c);
    if !cell.starts_with(|c| is_digit_or_sign(c) || c == '.') {
        return None;
    }
    let is_exponent = |at: usize| {
        cell[at..].strip_prefix(['e', 'E']).is_some_and(|rest| rest.starts_with(is_digit_or_sign))
    };
    let (at, _) =
        cell.char_indices().find(|&(at, c)| (c.is_alphabetic() || "°℃℉%".contains(c)) && !is_exponent(at))?;
    let (value, unit) = (cell[..at].trim_end(), &cell[at..]);
    // `5D-02` is a number of Fortran's, not 5 over a day squared.
    (Kind::of(value, &[]) == Kind::Number && is_known(unit) && Kind::of(cell, &[]) == Kind::Text)
        .then_some((value, unit))
}

pub fn is_infinity(cell: &str) -> bool {
    ["inf", "infinity", "∞"].iter().any(|word| word.eq_ignore_ascii_case(cell.trim_start_matches(['-', '+'])))
}

pub fn is_gap(cell: &str, missing: &[String]) -> bool {
    const WORDS: [&str; 8] = ["nan", "na", "n/a", "n.a.", "null", "none", "nan(ind)", "<na>"];
    if missing.iter().any(|mark| mark == cell) {
        return true;
    }
    let word = cell.trim_start_matches(['-', '+']);
    // NONMEM, SAS and Stata write a point. Fortran fills a field that overflows with stars.
    cell == "."
        || cell.chars().all(|c| matches!(c, '-' | '–' | '—' | '*'))
        || WORDS.iter().any(|gap| gap.eq_ignore_ascii_case(word))
        || is_infinity(cell)
        || word.starts_with("1.#")
        || is_spreadsheet_error(cell)
}

/// `#N/A`, `#DIV/0!`, `#WERT!` and the like.
pub fn is_spreadsheet_error(cell: &str) -> bool {
    let Some(word) = cell.strip_prefix('#') else { return false };
    let is_shouted = word.len() < 12 && !word.contains(|c: char| c.is_lowercase() || c == ' ');
    ["N/A", "NV", "N/D", "N/B", "NA"].iter().any(|known| known.eq_ignore_ascii_case(word))
        || is_shouted && word.len() > 2 && word.ends_with(['!', '?'])
}

/// The decimal mark that this cell can only be read with.
pub fn telling_mark(cell: &str) -> Option<Mark> {
    match (number(cell, Mark::Point), number(cell, Mark::Comma)) {
        (Some(_), None) => Some(Mark::Point),
        (None, Some(_)) => Some(Mark::Comma),
        _ => None,
    }
}

/// The quick way, for a finite number with nothing but a sign, a decimal mark and an exponent.
#[inline]
pub fn plain_number(cell: &str, mark: Mark) -> Option<f64> {
    let value: f64 = match mark {
        Mark::Point => fast_float2::parse(cell).ok()?,
        Mark::Comma => {
            let mut buffer = [0; 40];
            let swapped = buffer.get_mut(..cell.len())?;
            for (swapped, byte) in swapped.iter_mut().zip(cell.bytes()) {
                *swapped = if matches!(byte, b',' | b'.') { byte ^ b',' ^ b'.' } else { byte };
            }
            fast_float2::parse(swapped).ok()?
        }
    };
    value.is_finite().then_some(value)
}

pub fn number(cell: &str, mark: Mark) -> Option<(f64, Style)> {
    if let Some(value) = plain_number(cell, mark) {
        return Some((value, Style::Plain));
    }
    let cell = cell.split_once(" #").map_or(cell, |(value, _comment)| value).trim();
    if let Some(seconds) = moment(cell) {
        return Some((seconds, Style::Date));
    }
    if cell.contains(':') {
        return Some((clock(cell, mark)?, Style::Clock));
    }
    let cell = censored(cell).map_or(cell, |(_, limit)| limit);
    match cell.strip_suffix('%') {
        Some(share) => Some((spelled_number(share.trim_end(), mark)?, Style::Percent)),
        None => Some((spelled_number(cell, mark)?, Style::Plain)),
    }
}

/// Reads thousands separators, Fortran's exponents and typographic signs.
fn spelled_number(cell: &str, mark: Mark) -> Option<f64> {
    let mut plain = SmallVec::<[u8; 32]>::new();
    for c in cell.chars() {
        plain.push(match narrow(c) {
            c @ ('0'..='9' | '+' | '-') => c as u8,
            '−' | '–' => b'-',
            'e' | 'E' | 'd' | 'D' => b'e',
            c if c == char::from(mark.byte()) => b'.',
            '.' | ',' | ' ' | '\u{a0}' | '\u{202f}' | '\u{2009}' | '\'' | '’' => b'_',
            _ => return None,
        });
    }
    if plain.contains(&b'_') {
        if !has_groups_of_three(&plain) {
            return None;
        }
        plain.retain(|byte| *byte != b'_');
    }
    // Fortran drops the E before an exponent of three digits.
    if let [.., b'0'..=b'9', b'+' | b'-', b'1'..=b'3', b'0'..=b'9', b'0'..=b'9'] = plain[..]
        && plain.contains(&b'.')
    {
        plain.insert(plain.len() - 4, b'e');
    }
    fast_float2::parse(plain).ok()
}

fn has_groups_of_three(number: &[u8]) -> bool {
    let digits = number.strip_prefix(b"-").or(number.strip_prefix(b"+")).unwrap_or(number);
    let (whole, fraction) =
        digits.split_at(digits.iter().position(|&byte| byte == b'.').unwrap_or(digits.len()));
    let mut groups = whole.split(|&byte| byte == b'_');
    groups.next().is_some_and(|first| matches!(first, [b'1'..=b'9', rest @ ..] if rest.len() < 3))
        && groups.all(|group| group.len() == 3)
        && !fraction.contains(&b'_')
        && !digits.contains(&b'e')
}

fn clock(cell: &str, mark: Mark) -> Option<f64> {
    let (hours, rest) = cell.split_once(':')?;
    let (minutes, seconds) = rest.split_once(':')?;
    let minutes = minutes.parse::<u8>().ok().filter(|&minutes| minutes < 60)?;
    let seconds = plain_number(seconds, mark).filter(|seconds| (0.0..61.0).contains(seconds))?;
    Some(3600.0 * f64::from(hours.parse::<u32>().ok()?) + 60.0 * f64::from(minutes) + seconds)
}

#[cfg(test)]
mod tests {
    use super::*;
    use Mark::{Comma, Point};

    #[test]
    fn numbers_are_read_in_every_spelling() {
        for (cell, mark, value) in [
            ("1.5D-03", Point, 1.5e-3),
            ("1.2E+001", Point, 12.0),
            ("0.25-101", Point, 0.25e-101),
            ("−1,5e−2", Comma, -0.015),
            ("+.5", Point, 0.5),
            ("1,234,567.5", Point, 1234567.5),
            ("-1.234,5", Comma, -1234.5),
            ("1\u{a0}234,5", Comma, 1234.5),
            ("1'234.5", Point, 1234.5),
            ("１２．５", Point, 12.5),
            ("12,5 %", Comma, 12.5),
            ("1:02:03.5", Point, 3723.5),
            ("1970-01-02 00:00:01", Point, 86401.0),
            ("< 0,05", Comma, 0.05),
            ("7 # checked", Point, 7.0),
        ] {
            assert_eq!(number(cell, mark).map(|read| read.0), Some(value), "{cell}");
        }
    }

    #[test]
    fn near_numbers_are_text() {
        for cell in
            ["1,23,4", "1.2.3", "01/02/2024", "2024-01-32", "5-100", "1 2", "12:30", "e", "5 mg", "<LOD"]
        {
            assert_eq!(Kind::of(cell, &[]), Kind::Text, "{cell}");
        }
    }

    #[test]
    fn only_some_cells_tell_the_decimal_mark() {
        let marks = ["1,234", "1.234", "12", "0,234", "1234,567", "1,234E3", "1,234,567"].map(telling_mark);
        assert_eq!(marks, [None, None, None, Some(Comma), Some(Comma), Some(Comma), Some(Point)]);
    }
}
