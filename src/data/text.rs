//! Files to text, whatever their encoding.

use crate::error::{Error, Result};
use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};
use std::io::Read;
use std::path::Path;

/// Reads a text file in UTF-8, UTF-16 or Windows-1252. Line ends stay as they are.
pub fn read_text(path: &Path, limit_bytes: u64) -> Result<String> {
    Ok(decode(read_bytes(path, limit_bytes)?, None).0)
}

pub fn read_bytes(path: &Path, limit: u64) -> Result<Vec<u8>> {
    let too_large = || {
        let limit = match limit {
            1_000_000_000.. => format!("{} GB", limit / 1_000_000_000),
            1_000_000.. => format!("{} MB", limit / 1_000_000),
            _ => format!("{limit} bytes"),
        };
        Error::input(format!("{} is too large: the limit is {limit}", path.display()))
            .cure("check that this is the right file, or cut it down")
    };
    let unreadable = |cause| Error::reading(path, &cause);
    let file = std::fs::File::open(path).map_err(unreadable)?;
    let size = file.metadata().map_err(unreadable)?.len();
    if size > limit {
        return Err(too_large());
    }
    // Pipes and devices have no size, so the limit also holds while reading.
    let mut bytes = Vec::with_capacity(size as usize + 1);
    file.take(limit.saturating_add(1)).read_to_end(&mut bytes).map_err(unreadable)?;
    if bytes.len() as u64 > limit { Err(too_large()) } else { Ok(bytes) }
}

/// The text, and the name of the encoding that it had. A byte-order mark overrules `given`.
pub fn decode(bytes: Vec<u8>, given: Option<&'static Encoding>) -> (String, &'static str) {
    let marked = Encoding::for_bom(&bytes).map(|(encoding, _)| encoding);
    let (mut text, encoding) = match marked.or(given).or_else(|| unmarked_utf16(&bytes)) {
        Some(encoding) if encoding != UTF_8 => (encoding.decode(&bytes).0.into_owned(), encoding),
        _ => match String::from_utf8(bytes) {
            Ok(text) => (text, UTF_8),
            Err(error) => (with_legacy_bytes(error.as_bytes()), WINDOWS_1252),
        },
    };
    let marks = text.len() - text.trim_start_matches('\u{feff}').len();
    text.drain(..marks);
    (text, encoding.name())
}

/// In UTF-16, every other byte of Latin text is zero.
fn unmarked_utf16(bytes: &[u8]) -> Option<&'static Encoding> {
    let start = &bytes[..bytes.len().min(400)];
    let zeros = |offset| start.iter().skip(offset).step_by(2).filter(|&&byte| byte == 0).count();
    match (zeros(0) * 4 > start.len(), zeros(1) * 4 > start.len()) {
        (false, true) => Some(UTF_16LE),
        (true, false) => Some(UTF_16BE),
        _ => None,
    }
}

/// Keeps what is valid UTF-8, since files edited on two systems mix it with Windows-1252.
fn with_legacy_bytes(bytes: &[u8]) -> String {
    let mut text = String::with_capacity(bytes.len());
    for chunk in bytes.utf8_chunks() {
        text += chunk.valid();
        text += &WINDOWS_1252.decode_without_bom_handling(chunk.invalid()).0;
    }
    text
}
