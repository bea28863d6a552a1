//! Text for people: numbers, durations and tables. Files get every digit instead.

mod number;

pub use number::{
    TYPED_DIGITS, digits_for, digits_of_end, power_of_ten, rounded, short, significant, typeset,
};

/// Indented rows in aligned columns.
pub fn table<R: AsRef<[String]>>(rows: &[R]) -> String {
    let width =
        |column: usize| rows.iter().filter_map(|row| Some(row.as_ref().get(column)?.chars().count())).max();
    let widths: Vec<usize> = (0..).map_while(width).collect();
    let line = |row: &R| {
        let cells = row
            .as_ref()
            .iter()
            .zip(&widths)
            .map(|(cell, &width)| format!("  {cell:width$}", width = width.min(100)));
        format!("{}\n", cells.collect::<String>().trim_end())
    };
    rows.iter().map(line).collect()
}

/// A unit, unless it only says that there is none.
pub fn unit(unit: Option<&str>) -> Option<&str> {
    unit.filter(|unit| !matches!(*unit, "" | "-" | "1"))
}

/// What follows a number: a space and its unit, or nothing.
pub fn unit_suffix(of: Option<&str>) -> String {
    unit(of).map_or(String::new(), |unit| format!(" {unit}"))
}

pub fn duration(seconds: f64) -> String {
    let units =
        [(86_400.0, "days", 2.0), (3600.0, "h", 2.0), (60.0, "min", 2.0), (1.0, "s", 1.0), (1e-3, "ms", 1.0)];
    let (length, name, _) =
        units.into_iter().find(|(length, _, from)| seconds >= length * from).unwrap_or((1e-6, "µs", 0.0));
    let count = seconds / length;
    format!("{count:.*} {name}", usize::from(count < 10.0))
}

/// "2026-03-01 14:05:09 UTC".
pub fn moment(time: std::time::SystemTime) -> String {
    let time = time.max(std::time::SystemTime::UNIX_EPOCH);
    humantime::format_rfc3339_seconds(time).to_string().replace('T', " ").replace('Z', " UTC")
}

/// A name that any file system takes.
pub fn file_stem(name: &str) -> String {
    let words = name.split(|c: char| !c.is_alphanumeric() && c != '_').filter(|word| !word.is_empty());
    let stem: String = words.collect::<Vec<_>>().join("-").chars().take(40).collect();
    if crate::system::is_device_name(&stem) { stem + "-" } else { stem }
}

#[test]
fn a_name_becomes_a_plain_file_name() {
    assert_eq!(file_stem("../10 K/min: </b>"), "10-K-min-b");
    assert_eq!(
        ["CON", "nul.", "Com1", "COM10", "a:b"].map(file_stem),
        ["CON-", "nul-", "Com1-", "COM10", "a-b"]
    );
}
