//! Dates, with or without a time of day.

const DAY: f64 = 86_400.0;
pub const CURE: &str = "write dates as 2024-01-31 or 31.01.2024";

/// Seconds since 1970 of `2024-01-31`, `2024/01/31` or `31.01.2024`. A time may follow after a
/// space or a `T`: `12:30` or `12:30:05.5`, then `Z` or an offset such as `+01:00`.
pub fn moment(cell: &str) -> Option<f64> {
    let (date, time) = cell.split_once([' ', 'T']).map_or((cell, None), |(date, time)| (date, Some(time)));
    Some(DAY * days(date)? + time.map_or(Some(0.0), |time| time_of_day(time.trim_start()))?)
}

/// True for such cells as `01/02/24` and `1 Feb 2024`.
pub fn is_like_a_date(cell: &str) -> bool {
    let parts: Vec<&str> = cell.split(['/', '-', ' ']).collect();
    matches!(parts[..], [first, _, third, ..] if digits(first, 9999).is_some() && digits(third, 9999).is_some())
}

/// `01/02/2024` is not read: it is January in some countries and February in others.
fn days(date: &str) -> Option<f64> {
    let mark = date.chars().find(|c| matches!(c, '-' | '/' | '.'))?;
    let mut parts = date.split(mark);
    let (first, month, last) = (parts.next()?, parts.next()?, parts.next()?);
    let (year, day) = if mark == '.' { (last, first) } else { (first, last) };
    if parts.next().is_some() || year.len() != 4 {
        return None;
    }
    let (year, month, day) = (digits(year, 9999)?, digits(month, 12)?, digits(day, 31)?);
    let (start, end) = (first_of_month(year, month), first_of_month(year, month + 1));
    (month > 0 && (1..=end - start).contains(&day)).then(|| f64::from(start + day - 1))
}

/// Days since 1970 in the Gregorian calendar. Years count from March, so that a leap day comes last.
fn first_of_month(year: i32, month: i32) -> i32 {
    const MARCH_OF_YEAR_0: i32 = -719_468;
    let (year, month) = if month > 2 { (year, month - 3) } else { (year - 1, month + 9) };
    MARCH_OF_YEAR_0 + 365 * year + year / 4 - year / 100 + year / 400 + (153 * month + 2) / 5
}

fn time_of_day(time: &str) -> Option<f64> {
    let (time, zone) = time.split_at(time.find(['Z', '+', '-', ' ']).unwrap_or(time.len()));
    let mut parts = time.splitn(3, ':');
    let (hours, minutes) = (digits(parts.next()?, 24)?, digits(parts.next()?, 59)?);
    let seconds: f64 = parts.next().map_or(Some(0.0), |seconds| seconds.replace(',', ".").parse().ok())?;
    let minutes = 60 * hours + minutes - zone_minutes(zone.trim_start())?;
    (0.0..61.0).contains(&seconds).then(|| f64::from(60 * minutes) + seconds)
}

fn zone_minutes(zone: &str) -> Option<i32> {
    if matches!(zone, "" | "Z" | "UTC") {
        return Some(0);
    }
    let (hours, minutes) = zone.strip_prefix(['+', '-'])?.split_at_checked(2)?;
    let minutes = if minutes.is_empty() { 0 } else { digits(minutes.trim_start_matches(':'), 59)? };
    Some((60 * digits(hours, 14)? + minutes) * if zone.starts_with('-') { -1 } else { 1 })
}

fn digits(text: &str, most: i32) -> Option<i32> {
    text.parse().ok().filter(|&number| number <= most && text.bytes().all(|byte| byte.is_ascii_digit()))
}

#[cfg(test)]
mod tests {
    use super::*;
    use std::time::{Duration, UNIX_EPOCH};

    #[test]
    fn every_day_agrees_with_another_calendar() {
        for day in (0..60_000).step_by(7) {
            let text = humantime::format_rfc3339(UNIX_EPOCH + Duration::from_secs(86_400 * day)).to_string();
            assert_eq!([moment(&text), moment(&text[..10])], [Some(DAY * day as f64); 2], "{text}");
        }
    }

    #[test]
    fn dates_are_read_in_every_unambiguous_spelling() {
        for (cell, seconds) in [
            ("1969-12-31", -DAY),
            ("1970/1/2", DAY),
            ("01.02.1970 0:01", 31.0 * DAY + 60.0),
            ("1970-01-01T01:00:02,5+01:00", 2.5),
            ("1970-01-01 00:00:00 -0130", 5400.0),
        ] {
            assert_eq!(moment(cell), Some(seconds), "{cell}");
        }
        for cell in ["01/02/2024", "2023-02-29", "2024-00-10", "2024-01", "1.2.3", "2024-01-01 1:00 PM"] {
            assert_eq!(moment(cell), None, "{cell}");
        }
    }
}
