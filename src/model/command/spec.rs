//! The keys of `[model]` for an external program.

use crate::data::{Format, Mapping};
use crate::keys::{ShortOr, Span};
use indexmap::IndexMap;
use schemars::JsonSchema;
use serde::Deserialize;
use std::path::{Component, Path, PathBuf};

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct CommandSpec {
    /// A program and its arguments, which may hold {{ placeholders }}. It runs without a shell, in
    /// a new, empty directory. A relative path to the program starts at the project file.
    pub(super) command: Vec<String>,
    /// The files to write before each run, each with its template, as in
    /// `{ "case.in" = "case.template" }`.
    #[serde(default)]
    pub(super) templates: IndexMap<PathBuf, PathBuf>,
    /// Files and folders to copy into the work directory before each run.
    #[serde(default)]
    pub(super) copy: Vec<PathBuf>,
    /// Environment variables for the program. Text may hold {{ placeholders }}.
    #[serde(default)]
    pub(super) env: IndexMap<String, crate::space::Value>,
    /// The table that the program writes: each column is a curve, or a number if there is one row.
    /// Default: standard output, unless `numbers` is given.
    pub(super) output: Option<ShortOr<PathBuf, OutputSpec>>,
    /// Numbers to pick from a log, each by a pattern, as in `{ peak = 'peak = (\S+)' }`.
    #[serde(default)]
    pub(super) numbers: IndexMap<String, ShortOr<String, NumberSpec>>,
    /// How long result files may take after the program has ended, such as "30s". Default: 10 s,
    /// and only while a process that it started is running.
    pub(super) wait: Option<Span>,
}

impl CommandSpec {
    /// The words that are surely paths: the program, and those that begin with a drive on Windows.
    pub fn paths(&self) -> impl Iterator<Item = &Path> {
        let mut words = self.command.iter().map(Path::new);
        let has_drive = |word: &&Path| matches!(word.components().next(), Some(Component::Prefix(_)));
        words.next().into_iter().chain(words.filter(has_drive))
    }
}

#[derive(Default, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct OutputSpec {
    /// Its name in the work directory. Default: standard output.
    pub file: Option<PathBuf>,
    #[serde(default)]
    pub columns: Mapping,
    #[serde(default)]
    pub format: Format,
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct NumberSpec {
    /// A regular expression. The number is the first group of its last match or, without a group,
    /// what follows that match.
    pub pattern: String,
    /// The log's name in the work directory. Default: standard output.
    pub file: Option<PathBuf>,
}
