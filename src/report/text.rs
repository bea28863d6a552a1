//! Numbers and names as a reader wants them.

use crate::space::Value;

/// `digits` significant digits, with a power of ten where that is shorter: 0.00123, 4.56×10¹².
pub fn number(value: f64, digits: usize) -> String {
    if value == 0.0 || !value.is_finite() {
        return if value == 0.0 { "0" } else { "–" }.to_owned();
    }
    let scientific = format!("{value:.*e}", digits.max(1) - 1);
    let (mantissa, exponent) = scientific.split_once('e').unwrap_or_default();
    let exponent: i32 = exponent.parse().unwrap_or_default();
    let text = match exponent {
        -3..6 => format!("{value:.*}", (digits as i32 - 1 - exponent).max(0) as usize),
        _ => format!("{mantissa}×{}", power_of_ten(exponent)),
    };
    text.replace('-', "−")
}

/// Like [`number`], without the zeros at the end.
pub fn short_number(value: f64, digits: usize) -> String {
    let text = number(value, digits);
    let (mantissa, power) = text.split_at(text.find('×').unwrap_or(text.len()));
    match if mantissa.contains('.') { mantissa.trim_end_matches('0').trim_end_matches('.') } else { mantissa }
    {
        "1" if !power.is_empty() => power.trim_start_matches('×').to_owned(),
        mantissa => format!("{mantissa}{power}"),
    }
}

/// The significant digits of `value` that reach the second digit of `error`.
pub fn digits_for(value: f64, error: f64) -> usize {
    let digits = value.abs().log10().floor() - error.log10().floor() + 2.0;
    if digits.is_nan() { 2 } else { digits.clamp(2.0, 12.0) as usize }
}

pub fn power_of_ten(exponent: i32) -> String {
    const RAISED: [char; 10] = ['⁰', '¹', '²', '³', '⁴', '⁵', '⁶', '⁷', '⁸', '⁹'];
    let raise = |digit: char| digit.to_digit(10).map_or('⁻', |digit| RAISED[digit as usize]);
    "10".chars().chain(exponent.to_string().chars().map(raise)).collect()
}

/// 12,345.
pub fn count(count: u64) -> String {
    match count {
        ..1000 => count.to_string(),
        _ => format!("{},{:03}", self::count(count / 1000), count % 1000),
    }
}

pub fn value(value: &Value) -> String {
    match value {
        Value::Number(number) => short_number(*number, 6),
        other => one_line(&other.to_string(), 40),
    }
}

/// A unit, unless it only says that there is none.
pub fn unit(unit: Option<&str>) -> Option<&str> {
    unit.filter(|unit| !matches!(*unit, "" | "-" | "1"))
}

/// At most `length` characters, none of which XML forbids.
pub fn one_line(text: &str, length: usize) -> String {
    let is_forbidden = |c: char| c.is_control() || matches!(c, '\u{fffe}' | '\u{ffff}');
    let mut line: Vec<char> =
        text.chars().take(length + 1).map(|c| if is_forbidden(c) { ' ' } else { c }).collect();
    if line.len() > length {
        line.splice(length.saturating_sub(1).., ['…']);
    }
    line.into_iter().collect()
}

/// Text that stays text in HTML and SVG.
pub fn escaped(text: &str) -> String {
    text.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;").replace('"', "&quot;")
}

/// A name that any file system takes.
pub fn file_stem(name: &str) -> String {
    let words = name.split(|c: char| !c.is_alphanumeric() && c != '_').filter(|word| !word.is_empty());
    words.collect::<Vec<_>>().join("-").chars().take(40).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn numbers_are_rounded_once_and_keep_their_size() {
        assert_eq!(number(0.99996, 4), "1.000");
        assert_eq!(number(-0.0012349, 3), "−0.00123");
        assert_eq!(number(999_999.9, 3), "1.00×10⁶");
        assert_eq!(number(2.5e-300, 2), "2.5×10⁻³⁰⁰");
        assert_eq!(
            [1e22, 1500.0, 0.25, 2e-7].map(|value| short_number(value, 6)),
            ["10²²", "1500", "0.25", "2×10⁻⁷"]
        );
        assert_eq!(number(238.942, digits_for(238.942, 2.707)), "238.9");
        assert_eq!(count(1_000_020), "1,000,020");
    }

    #[test]
    fn names_become_one_short_line_and_a_plain_file_name() {
        assert_eq!(one_line("a\nb\u{1}cdef", 6), "a b c…");
        assert_eq!(file_stem("../10 K/min: </b>"), "10-K-min-b");
    }
}
