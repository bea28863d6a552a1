//! Numbers and names as a reader wants them.

use crate::display::{rounded, significant, typeset};
use crate::record::NoEstimate;
use crate::space::{Parameter, Value};

pub fn number(value: f64, digits: usize) -> String {
    typeset(&significant(value, digits))
}

/// Like [`number`], without the zeros at the end.
pub fn short_number(value: f64, digits: usize) -> String {
    typeset(&rounded(value, digits))
}

/// 12,345.
pub fn count(count: u64) -> String {
    match count {
        ..1000 => count.to_string(),
        _ => format!("{},{:03}", self::count(count / 1000), count % 1000),
    }
}

/// A parameter's value that has no standard error.
pub fn parameter_value(parameter: &Parameter, number: f64) -> String {
    match parameter.value(number) {
        Value::Number(number) => short_number(number, parameter.digits(number, None)),
        label => value(&label),
    }
}

pub fn value(value: &Value) -> String {
    match value {
        Value::Number(number) => short_number(*number, 6),
        other => one_line(&other.to_string(), 40),
    }
}

/// Why there is no standard error.
pub fn reason(reason: NoEstimate) -> &'static str {
    match reason {
        NoEstimate::Discrete => "discrete",
        NoEstimate::OnBound => "on a bound",
        NoEstimate::OnConstraint => "held by a constraint",
        NoEstimate::NoEffect => "no effect on the fit",
        NoEstimate::Undetermined => "not determined by the data",
        NoEstimate::ModelNoise => "hidden by the model's noise",
        NoEstimate::ModelFails => "the model fails nearby",
    }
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

#[cfg(test)]
mod tests {
    use super::*;
    use crate::display::digits_for;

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
    fn names_become_one_short_line() {
        assert_eq!(one_line("a\nb\u{1}cdef", 6), "a b c…");
    }
}
