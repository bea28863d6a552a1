//! The one number formatter.

/// Enough for any number that a person typed, and too few for the rounding of a step.
pub const TYPED_DIGITS: usize = 14;

/// `digits` significant digits, with a power of ten where that is shorter: 0.00120, 4.56e12.
pub fn significant(value: f64, digits: usize) -> String {
    if value == 0.0 || !value.is_finite() {
        return (value + 0.0).to_string();
    }
    let scientific = format!("{value:.*e}", digits.max(1) - 1);
    let exponent: i32 = scientific.split_once('e').and_then(|(_, power)| power.parse().ok()).unwrap_or(0);
    if !(-3..(digits as i32).max(6)).contains(&exponent) {
        return scientific;
    }
    let decimals = (digits as i32 - 1 - exponent).max(0) as usize;
    format!("{:.decimals$}", scientific.parse().unwrap_or(value))
}

/// Like [`significant`], without the zeros at the end.
pub fn rounded(value: f64, digits: usize) -> String {
    let text = significant(value, digits);
    let (mantissa, power) = text.split_at(text.find('e').unwrap_or(text.len()));
    match mantissa.contains('.') {
        true => format!("{}{power}", mantissa.trim_end_matches('0').trim_end_matches('.')),
        false => text,
    }
}

/// Six digits: enough for the eye, where no error says how many count.
pub fn short(value: f64) -> String {
    rounded(value, 6)
}

/// The significant digits of `value` that reach the second digit of `error`, or its first if it
/// starts with 3.55 or more. That is the rule of the Particle Data Group.
pub fn digits_for(value: f64, error: f64) -> usize {
    let digits = value.abs().log10().floor() - (error / 3.55).log10().floor() + 1.0;
    if digits.is_nan() { 2 } else { digits.clamp(2.0, 16.0) as usize }
}

/// The same for an `end` of an interval about a `value`. On a log scale it may lie far beyond the error.
pub fn digits_of_end(end: f64, value: f64, error: f64) -> usize {
    digits_for(end, error.max((end - value).abs() / 4.0))
}

/// One of these numbers for a page: −4.56×10¹², and a dash for no number.
pub fn typeset(number: &str) -> String {
    let text =
        match number.split_once('e').and_then(|(mantissa, power)| Some((mantissa, power.parse().ok()?))) {
            Some(("1", power)) => power_of_ten(power),
            Some((mantissa, power)) => format!("{mantissa}×{}", power_of_ten(power)),
            None if number.contains(char::is_alphabetic) => "–".to_owned(),
            None => number.to_owned(),
        };
    text.replace('-', "−")
}

pub fn power_of_ten(exponent: i32) -> String {
    const RAISED: [char; 10] = ['⁰', '¹', '²', '³', '⁴', '⁵', '⁶', '⁷', '⁸', '⁹'];
    let raise = |digit: char| digit.to_digit(10).map_or('⁻', |digit| RAISED[digit as usize]);
    "10".chars().chain(exponent.to_string().chars().map(raise)).collect()
}
