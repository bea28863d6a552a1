//! Text to lines, and lines to cells.

use super::cell::is_spreadsheet_error;
use super::format::Separator;

/// More cells than this in one line are not split further.
pub const MOST_COLUMNS: usize = 16_384;

#[derive(Debug, Clone, Copy)]
pub struct Line<'a> {
    /// Counted from 1.
    pub number: usize,
    pub text: &'a str,
}

/// Splits at any kind of line end, except inside a quoted cell.
pub fn lines(text: &str) -> impl Iterator<Item = Line<'_>> {
    let (mut rest, mut next_number) = (text, 1);
    std::iter::from_fn(move || {
        if rest.is_empty() {
            return None;
        }
        let (number, bytes) = (next_number, rest.as_bytes());
        let mut end = 0;
        loop {
            end = memchr::memchr3(b'\n', b'\r', b'"', &bytes[end..]).map_or(bytes.len(), |at| end + at);
            if bytes.get(end) != Some(&b'"') {
                break;
            }
            let (length, breaks) = quoted_cell(bytes, end).unwrap_or((1, 0));
            end += length;
            next_number += breaks;
        }
        let text = &rest[..end];
        rest = &rest[bytes.len().min(end + 1 + usize::from(bytes[end..].starts_with(b"\r\n")))..];
        next_number += 1;
        Some(Line { number, text })
    })
}

/// The length of the short, well-formed quoted cell that opens here, and the line ends inside it.
/// A stray quote must not swallow the rows below it.
fn quoted_cell(bytes: &[u8], open: usize) -> Option<(usize, usize)> {
    let is_edge = |byte: Option<&u8>| byte.is_none_or(|byte| b",;\t|\r\n".contains(byte));
    if !is_edge(bytes[..open].last()) {
        return None;
    }
    let inside = &bytes[open + 1..bytes.len().min(open + 400)];
    let inside = &inside[..closing_quote(inside)?];
    let is_break =
        |at: &usize| inside[*at] == b'\n' || inside[*at] == b'\r' && inside.get(at + 1) != Some(&b'\n');
    let starts_row = |at: usize| {
        let next_line = inside[at + 1..].split(|byte| b"\r\n".contains(byte)).next().unwrap_or_default();
        next_line.first().is_some_and(u8::is_ascii_digit) && next_line.iter().any(|byte| is_edge(Some(byte)))
    };
    let breaks = || (0..inside.len()).filter(is_break);
    let is_whole = is_edge(bytes.get(open + inside.len() + 2)) && !breaks().any(starts_row);
    is_whole.then(|| (inside.len() + 2, breaks().count()))
}

fn closing_quote(inside: &[u8]) -> Option<usize> {
    let mut at = 0;
    loop {
        at += memchr::memchr(b'"', &inside[at..])?;
        if inside.get(at + 1) != Some(&b'"') {
            return Some(at);
        }
        at += 2;
    }
}

impl<'a> Line<'a> {
    /// Empty, or a rule such as `-------`.
    pub fn is_blank(&self) -> bool {
        let text = self.text.trim();
        text.is_empty()
            || text.bytes().all(|byte| b"-=_+|: \t".contains(&byte))
                && ["----", "====", "____", "-|-"].iter().any(|rule| text.contains(rule))
    }

    /// The text after the comment sign, if this is a comment.
    pub fn comment(&self, signs: &[String]) -> Option<&'a str> {
        let text = self.text.trim_start().trim_start_matches('"');
        if let Some(comment) = signs.iter().find_map(|sign| text.strip_prefix(sign.trim())) {
            return Some(comment);
        }
        let is_comment = (text.starts_with(['#', '%', '!']) || text.starts_with("//"))
            && !text.split([',', ';', '\t', '|', ' ', '"']).next().is_some_and(is_spreadsheet_error);
        is_comment.then(|| self.text.trim_start().trim_start_matches(['#', '%', '!', '/']))
    }
}

/// Replaces `cells` by those of the line, trimmed and without their quotes.
pub fn split<'a>(line: &'a str, separator: Separator, cells: &mut Vec<&'a str>) {
    cells.clear();
    let (by_spaces, mark) = (separator == Separator::Spaces, separator.byte());
    let is_mark = |byte: u8| byte == mark || by_spaces && byte == b'\t';
    let mut rest = if by_spaces { line.trim() } else { line };
    while cells.len() <= MOST_COLUMNS {
        let padding = rest.bytes().take_while(|&byte| byte == b' ' || by_spaces && byte == b'\t').count();
        rest = &rest[padding..];
        let closing = rest.strip_prefix('"').and_then(|inside| closing_quote(inside.as_bytes()));
        let from = closing.map_or(0, |at| at + 2);
        let end = rest[from..].bytes().position(is_mark).map(|at| from + at);
        let cell = trimmed(&rest[..end.unwrap_or(rest.len())]);
        cells.push(if closing.is_some() && cell.len() == from { trimmed(&cell[1..from - 1]) } else { cell });
        match end {
            Some(end) => rest = &rest[end + 1..],
            None => return,
        }
    }
}

pub fn cells(line: &str, separator: Separator) -> Vec<&str> {
    let mut cells = Vec::new();
    split(line, separator, &mut cells);
    cells
}

#[inline]
fn trimmed(cell: &str) -> &str {
    match cell.as_bytes() {
        [first, .., last] if first.is_ascii_graphic() && last.is_ascii_graphic() => cell,
        _ => cell.trim_matches(|c: char| c.is_whitespace() || matches!(c, '\u{feff}' | '\u{200b}')),
    }
}
