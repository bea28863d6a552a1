//! A new project, before it is written.

pub use super::placed::{Placed, place, with_format_flag};
use std::path::PathBuf;

/// What `init` or `fit` is about to write.
pub struct Draft {
    /// By their paths inside the project's folder.
    pub files: Vec<(PathBuf, Content)>,
    /// What was found and assumed.
    pub account: String,
    pub warnings: Vec<String>,
}

pub enum Content {
    Text(String),
    Bytes(&'static [u8]),
    CopyOf(PathBuf),
}

/// The files of a folder of the repository, as pairs of a name and a text.
macro_rules! embed {
    ($folder:literal: $($name:literal),+) => {
        [$(($name, include_str!(concat!(env!("CARGO_MANIFEST_DIR"), "/", $folder, "/", $name)))),+].to_vec()
    };
}
pub(crate) use embed;

pub fn text_file((name, text): (&str, &str)) -> (PathBuf, Content) {
    (name.into(), Content::Text(text.to_owned()))
}
