//! The keys that overrule the reader's guesses.

use crate::error::{Error, Result};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use std::fmt;

/// How a file is laid out. The reader finds out whatever is left out.
#[derive(Debug, Clone, Default, PartialEq, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Format {
    /// The text encoding, such as "utf-8", "utf-16le", "windows-1250" or "shift_jis".
    pub(super) encoding: Option<String>,
    /// The sheet of a workbook: its name, or its position counted from 1.
    pub(super) sheet: Option<Pick>,
    /// What stands between cells; " " means runs of spaces and tabs.
    pub(super) separator: Option<Separator>,
    /// The decimal mark. The other one of the two then groups thousands.
    pub(super) decimal: Option<Mark>,
    /// The line with the names of the columns, counted from 1; 0 if there is none.
    pub(super) header_line: Option<usize>,
    /// The line with the units, counted from 1; 0 if there is none.
    pub(super) units_line: Option<usize>,
    /// The first line of numbers, counted from 1.
    pub(super) data_line: Option<usize>,
    /// The last line to read.
    pub(super) last_line: Option<usize>,
    /// Lines that start with one of these are skipped, like those that start with #, %, ! or //.
    #[serde(default)]
    pub(super) comments: Vec<String>,
    /// Cells that stand for a gap, such as "-9999" or "OVL", besides blank ones, NaN and #N/A.
    #[serde(default)]
    pub(super) missing: Vec<String>,
    /// The rows are meant as they stand: a last row whose x drops back is kept, and x may run backwards unremarked.
    #[serde(default)]
    pub(in crate::data) verbatim: bool,
    /// The columns that label rows. They are text, whatever their cells look like.
    #[serde(skip)]
    pub(super) labels: Vec<Pick>,
}

impl Format {
    /// The keys that also hold for an experiment's other files, whatever their layout.
    pub fn for_other_files(&self) -> Self {
        Self { comments: self.comments.clone(), missing: self.missing.clone(), ..Self::default() }
    }

    pub fn with_labels(&self, labels: Vec<Pick>) -> Self {
        Self { labels, ..self.clone() }
    }

    /// True if the keys say where the rows are, which overrules an instrument's dialect.
    pub(super) fn places_rows(&self) -> bool {
        self.header_line.or(self.units_line).or(self.data_line).or(self.last_line).is_some()
            || !self.comments.is_empty()
    }

    /// The last of the lines that are said to hold names or units.
    pub(super) fn heading_end(&self) -> usize {
        self.header_line.max(self.units_line).unwrap_or(0)
    }

    pub fn check(&self) -> Result<()> {
        let wrong = |key: &str, rule: &str, cure: &str| {
            Err(Error::input(format!("`{key}` {rule}")).cure(cure).under(key).under("format"))
        };
        let counting = "count the file's lines from 1, empty ones too";
        if self.data_line.is_some_and(|line| line <= self.heading_end()) {
            return wrong("data_line", "must be 1 or more, and below the header and the units", counting);
        }
        if self.last_line.is_some_and(|line| line < self.data_line.unwrap_or(1)) {
            return wrong("last_line", "lies above the first line of data", counting);
        }
        if self.comments.iter().any(|start| start.trim().is_empty()) {
            return wrong("comments", "holds an empty text", "give the characters that start a comment");
        }
        Ok(())
    }

    pub fn encoding(&self) -> Result<Option<&'static encoding_rs::Encoding>> {
        let named = |name: &String| {
            encoding_rs::Encoding::for_label_no_replacement(name.as_bytes()).ok_or_else(|| {
                let known =
                    ["utf-8", "utf-16le", "utf-16be", "windows-1250", "windows-1252", "shift_jis", "gbk"];
                let error = Error::input(format!("unknown encoding `{name}`")).suggest(name, known);
                error.under("encoding").under("format")
            })
        };
        self.encoding.as_ref().map(named).transpose()
    }
}

/// A name, or a position counted from 1.
#[derive(Debug, Clone, PartialEq, Deserialize, JsonSchema)]
#[serde(untagged, expecting = "expected a name in quotes, or a position counted from 1")]
pub enum Pick {
    Position(usize),
    Name(String),
}

impl fmt::Display for Pick {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Position(position) => write!(f, "{position}"),
            Self::Name(name) => write!(f, "`{name}`"),
        }
    }
}

/// In order of preference, where a file can be read in two ways.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize, JsonSchema)]
pub enum Separator {
    #[serde(rename = "\t", alias = "tab", alias = "\\t")]
    Tab,
    #[serde(rename = ";", alias = "semicolon")]
    Semicolon,
    #[serde(rename = "|")]
    Bar,
    #[serde(rename = ",", alias = "comma")]
    Comma,
    #[serde(rename = " ", alias = "spaces", alias = "space")]
    Spaces,
}

impl Separator {
    pub(super) const ALL: [Self; 5] = [Self::Tab, Self::Semicolon, Self::Bar, Self::Comma, Self::Spaces];

    pub(super) fn byte(self) -> u8 {
        b"\t;|, "[self as usize]
    }
}

impl fmt::Display for Separator {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(["tab", "semicolon", "bar", "comma", "spaces"][*self as usize])
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize, JsonSchema)]
pub enum Mark {
    #[serde(rename = ".", alias = "point")]
    Point,
    #[serde(rename = ",", alias = "comma")]
    Comma,
}

impl Mark {
    pub(super) fn other(self) -> Self {
        if self == Self::Point { Self::Comma } else { Self::Point }
    }

    pub(super) fn byte(self) -> u8 {
        b".,"[self as usize]
    }
}

impl fmt::Display for Mark {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(["decimal point", "decimal comma"][*self as usize])
    }
}
