//! The one error type: what is wrong, where, and what to do about it.

use std::fmt;
use std::path::{Path, PathBuf};

/// A result whose error is an [`Error`].
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// Why a command could not do its work. It prints as a message for the user.
#[derive(Debug, Clone)]
pub struct Error(Box<Details>);

#[derive(Debug, Clone, Default)]
struct Details {
    is_input: bool,
    message: String,
    places: Vec<Place>,
    key: Vec<String>,
    cure: Option<String>,
}

#[derive(Debug, Clone)]
struct Place {
    file: PathBuf,
    line: Option<usize>,
    quote: Option<String>,
}

impl Error {
    /// A wrong call, project or data file.
    pub(crate) fn input(message: impl Into<String>) -> Self {
        let mut error = Self::other(message);
        error.0.is_input = true;
        error
    }

    /// Any other failure.
    pub(crate) fn other(message: impl Into<String>) -> Self {
        Self(Box::new(Details { message: message.into(), ..Details::default() }))
    }

    /// A file of the user's that cannot be read.
    pub(crate) fn reading(file: &Path, cause: &std::io::Error) -> Self {
        let error = Self::input(format!("cannot read {}: {cause}", file.display()));
        match cause.kind() {
            std::io::ErrorKind::NotFound if crate::system::portable(file).contains('\\') => {
                error.cure("only Windows takes a backslash between folders: write a forward slash, which works everywhere")
            }
            std::io::ErrorKind::InvalidFilename if file.to_string_lossy().contains(['*', '?']) => {
                error.cure("no file matches this pattern: check the folder and the ending")
            }
            std::io::ErrorKind::NotFound => {
                error.cure("check the name; paths in a project are relative to the project file")
            }
            _ => error.cure("check that this is a file and that you may read it"),
        }
    }

    /// A file of ours that cannot be written.
    pub(crate) fn writing(file: &Path, cause: &std::io::Error) -> Self {
        use std::io::ErrorKind::{FileTooLarge, QuotaExceeded, StorageFull};
        let error = Self::other(format!("cannot write {}: {cause}", file.display()));
        match cause.kind() {
            StorageFull | QuotaExceeded | FileTooLarge => {
                error.cure("the disk is full: free some space; `swarmfit resume` continues a run")
            }
            _ if crate::system::is_in_use(cause) => {
                error.cure("close it if it is open in another program, and check that you may write there")
            }
            _ => error.cure("check that the folder exists and that you may write there"),
        }
    }

    /// Says first what the message is about.
    pub(crate) fn prefixed(mut self, subject: &str) -> Self {
        self.0.message = format!("{subject}: {}", self.0.message);
        self
    }

    /// Says what to do.
    pub(crate) fn cure(mut self, cure: impl Into<String>) -> Self {
        self.0.cure = Some(cure.into());
        self
    }

    /// Adds a line to the cure.
    pub(crate) fn cure_also(mut self, more: &str) -> Self {
        self.0.cure = Some(self.0.cure.map_or(more.to_owned(), |cure| format!("{cure}\n        {more}")));
        self
    }

    /// Names the nearest of the `known` words as the cure, or lists them.
    pub(crate) fn suggest<S: AsRef<str>>(self, word: &str, known: impl IntoIterator<Item = S>) -> Self {
        self.cure(suggestion(word, known))
    }

    /// Points at a file as a whole.
    pub(crate) fn in_file(self, file: &Path) -> Self {
        self.place(file, None, None)
    }

    /// Points at a line, counted from 1, and quotes it unless `text` is empty.
    pub(crate) fn at_line(self, file: &Path, line: usize, text: &str) -> Self {
        let printable = text.trim_end().chars().map(|c| if c.is_control() { ' ' } else { c });
        let quote: String = printable.take(160).collect();
        self.place(file, Some(line), Some(quote).filter(|quote| !quote.is_empty()))
    }

    fn place(mut self, file: &Path, line: Option<usize>, quote: Option<String>) -> Self {
        self.0.places.push(Place { file: file.to_owned(), line, quote });
        self
    }

    /// Points at other files in the place of these. Where there is none, only the quoted line is kept.
    pub(crate) fn relocated(mut self, other: impl Fn(&Path) -> Option<PathBuf>) -> Self {
        for place in std::mem::take(&mut self.0.places) {
            match (other(&place.file), &place.quote) {
                (Some(file), _) => self.0.places.push(Place { file, ..place }),
                (None, Some(quote)) => self.0.message += &format!("\n      | {quote}"),
                (None, None) => {}
            }
        }
        self
    }

    /// Blames a key or an array index of the project file. Each caller on the way out adds the
    /// key above, and the project turns the whole path into a line.
    pub(crate) fn under(mut self, key: impl ToString) -> Self {
        self.0.key.insert(0, key.to_string());
        self
    }

    /// Blames `key` unless a key is blamed already.
    pub(crate) fn or_under(self, key: &str) -> Self {
        if self.0.key.is_empty() { self.under(key) } else { self }
    }

    /// Removes and returns the path that [`Self::under`] has built.
    pub(crate) fn take_key(&mut self) -> Vec<String> {
        std::mem::take(&mut self.0.key)
    }

    /// What is wrong, without the place or the cure.
    pub(crate) fn message(&self) -> &str {
        &self.0.message
    }

    /// True for a wrong call, project or data file.
    pub fn is_input(&self) -> bool {
        self.0.is_input
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(&self.0.message)?;
        for place in &self.0.places {
            write!(f, "\n  --> {}", place.file.display())?;
            if let Some(line) = place.line {
                write!(f, ":{line}")?;
                if let Some(quote) = &place.quote {
                    write!(f, "\n{line:>5} | {quote}")?;
                }
            }
        }
        match &self.0.cure {
            Some(cure) => write!(f, "\n  help: {cure}"),
            None => Ok(()),
        }
    }
}

impl std::error::Error for Error {}

/// The known word that `word` is most likely a slip for.
pub(crate) fn nearest<S: AsRef<str>>(word: &str, known: &[S]) -> Option<String> {
    let word: String = word.to_lowercase().chars().take(80).collect();
    let likeness = |other: &S| {
        let other = other.as_ref().to_lowercase();
        let edits = strsim::normalized_damerau_levenshtein(&word, &other);
        edits.max(strsim::jaro_winkler(&word, &other) - 0.3)
    };
    let best = known.iter().rev().max_by(|a, b| likeness(a).total_cmp(&likeness(b)))?;
    (likeness(best) >= 0.5).then(|| best.as_ref().to_owned())
}

/// "did you mean …?", or a list of the `known` words.
pub(crate) fn suggestion<S: AsRef<str>>(word: &str, known: impl IntoIterator<Item = S>) -> String {
    const LISTED: usize = 24;
    let known: Vec<S> = known.into_iter().collect();
    if let Some(nearest) = nearest(word, &known) {
        return format!("did you mean `{nearest}`?");
    }
    if known.is_empty() {
        return "remove it: there is none to choose from".to_owned();
    }
    let names: Vec<_> = known.iter().take(LISTED).map(|name| format!("`{}`", name.as_ref())).collect();
    let more = if known.len() > LISTED { ", …" } else { "" };
    format!("use one of {}{more}", names.join(", "))
}
