//! How values are written, and the filters and functions that templates have beyond Jinja's.

use minijinja::formatting::{self, FormatStyle};
use minijinja::value::{Rest, ValueKind};
use minijinja::{Environment, Error, ErrorKind, Value};
use regex_lite::Regex;
use std::sync::LazyLock;

/// The kind of error for a value that does not suit its place. The second line is the cure.
pub const MISFIT: ErrorKind = ErrorKind::NonPrimitive;

const MAX_WIDTH: usize = 1000;

pub fn add_to(environment: &mut Environment) {
    environment.set_formatter(|output, _, value| Ok(output.write_str(&text(value)?)?));
    environment.add_filter("format", format);
    environment.add_filter("width", width);
    environment
        .add_function("fail", |why: String| Err::<(), _>(Error::new(ErrorKind::InvalidOperation, why)));
    environment.add_function("exp", f64::exp);
    environment.add_function("log", f64::ln);
    environment.add_function("log10", f64::log10);
    environment.add_function("sqrt", f64::sqrt);
}

fn real(value: &Value) -> Option<f64> {
    f64::try_from(value.clone()).ok().filter(|_| value.is_number() && !value.is_integer())
}

/// A real has the fewest digits that read back to the same bits.
fn text(value: &Value) -> Result<String, Error> {
    match (value.kind(), real(value)) {
        (_, Some(number)) => Ok(zmij::Buffer::new().format(number).to_owned()),
        (ValueKind::Bool, _) => Ok(value.is_true().to_string()),
        (ValueKind::Number | ValueKind::String | ValueKind::Undefined, _) => Ok(value.to_string()),
        (kind, _) => {
            let cure = "use one member, a {% for %} loop, or `| join(\", \")`";
            Err(Error::new(MISFIT, format!("a placeholder must be a number or text, not a {kind}\n{cure}")))
        }
    }
}

fn overflow(text: &str, width: usize) -> Error {
    let cure = "give a wider field, fewer digits or narrower bounds; `| width(N)` fits the digits to a field";
    Error::new(MISFIT, format!("the value `{text}` overflows its width of {width} characters\n{cure}"))
}

/// Like C's `printf`, but a width is also a limit. The pattern may come first or second.
fn format(first: Value, others: Rest<Value>) -> Result<String, Error> {
    static FIELD: LazyLock<Regex> =
        LazyLock::new(|| Regex::new(r"%[-+ #0]*(\d*)(?:\.(\d*))?[hlL]?.?").expect("the pattern is fixed"));
    let mut values: Vec<Value> = std::iter::once(first).chain(others.0).collect();
    let is_pattern = |value: &Value| value.as_str().is_some_and(|text| text.contains('%'));
    let misuse =
        |fault: &str| Error::new(MISFIT, format!("{fault}\nwrite, for example, \"%10.3e\" | format(x)"));
    let place =
        values.iter().take(2).position(is_pattern).ok_or_else(|| misuse("`format` has no pattern"))?;
    let pattern = values.remove(place).to_string();
    let (mut values, mut filled, mut copied) = (values.into_iter(), String::new(), 0);
    for field in FIELD.captures_iter(&pattern) {
        let whole = field.get(0).expect("a match has a whole");
        filled.push_str(&pattern[std::mem::replace(&mut copied, whole.end())..whole.start()]);
        if whole.as_str() == "%%" {
            filled.push('%');
            continue;
        }
        let size = |group| field.get(group).filter(|size| !size.is_empty()).map(|size| size.as_str().parse());
        let [width, precision] = [1, 2].map(|group| size(group).map(|size| size.unwrap_or(usize::MAX)));
        if width.max(precision) > Some(MAX_WIDTH) {
            return Err(misuse("a field cannot be wider than 1000 characters"));
        }
        let value = values.next().ok_or_else(|| misuse("`format` has more fields than values"))?;
        let text = format_field(whole.as_str(), value)?;
        match width {
            Some(width) if text.chars().count() > width => return Err(overflow(&text, width)),
            _ => filled.push_str(&text),
        }
    }
    match values.next() {
        Some(_) => Err(misuse("`format` has more values than fields")),
        None => Ok(filled + &pattern[copied..]),
    }
}

fn format_field(field: &str, mut value: Value) -> Result<String, Error> {
    require(&value)?;
    match real(&value) {
        Some(number) if field.ends_with(['d', 'i']) && number.fract() == 0.0 => {
            value = (number as i128).into()
        }
        _ if field.ends_with('s') => value = text(&value)?.into(),
        _ => {}
    }
    formatting::format(FormatStyle::Printf, field, std::slice::from_ref(&value)).map_err(|_| {
        let cure = "use %e, %f or %g for a real, %d for a whole number and %s for text";
        Error::new(MISFIT, format!("`{value}` cannot be written as `{field}`\n{cure}"))
    })
}

/// Lets minijinja raise the error for an unknown name, since it knows which name that was.
fn require(value: &Value) -> Result<(), Error> {
    if value.is_undefined() { value.get_attr("").map(drop) } else { Ok(()) }
}

/// Right-aligns a value in a field. A real keeps its point, and as many digits as fit.
fn width(value: Value, width: usize) -> Result<String, Error> {
    require(&value)?;
    let (whole, width) = (text(&value)?, width.min(MAX_WIDTH));
    let fits = |text: &String| text.chars().count() <= width;
    let fitted = match real(&value) {
        Some(number) if number.is_finite() && !(fits(&whole) && whole.contains('.')) => {
            let forms =
                (1..=17).flat_map(|digits| [format!("{number:.digits$}"), format!("{number:.digits$e}")]);
            let miss = |text: &String| text.parse().map_or(f64::INFINITY, |read: f64| (read - number).abs());
            let close = forms.filter(|text| fits(text) && miss(text) <= 0.05 * number.abs());
            close.min_by(|a, b| miss(a).total_cmp(&miss(b)))
        }
        _ => Some(whole.clone()).filter(fits),
    };
    fitted.map(|text| format!("{text:>width$}")).ok_or_else(|| overflow(&whole, width))
}
