//! What a host and a worker say to each other, over any byte stream.
//!
//! The worker starts with a plain line that gives its version. The host sends a [`Recipe`], and
//! then lists of tasks. Each message is one line: a marker, and postcard bytes in Base64. Lines pass
//! through `srun` at once and unharmed, and whatever else a cluster prints is skipped.

use super::Share;
use crate::model::{Failure, Timer};
use crate::objective::Partial;
use crate::origin::{Fingerprints, Origin};
use base64::prelude::{BASE64_STANDARD, Engine};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use std::io::{self, BufRead, Write};
use std::path::PathBuf;
use std::time::Duration;

/// The number counts changes to the messages below.
pub const VERSION: &str = concat!(env!("CARGO_PKG_VERSION"), " protocol 6");
const HELLO: &str = "swarmfit worker ";
const MARKER: &str = "swarmfit: ";

/// How a worker builds the same model as its host.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct Recipe {
    pub origin: Origin,
    pub inputs: Fingerprints,
    /// Where model calls make their directories.
    pub work: PathBuf,
    /// For one model call.
    pub timeout: Option<Duration>,
    /// The back end fills this in for each worker.
    pub share: Share,
}

#[derive(Debug, Serialize, Deserialize)]
pub enum Reply {
    Ready,
    /// The worker cannot go on, and why.
    Refused(String),
    /// Only if there is a time-out. An answer restarts the timer too.
    Timer(Timer),
    Answer {
        result: Result<Partial, Failure>,
        time: Duration,
    },
}

pub fn say_hello(writer: &mut dyn Write) -> io::Result<()> {
    write_line(writer, format!("{HELLO}{VERSION}"))
}

/// The worker's version.
pub fn hear_hello(reader: &mut dyn BufRead) -> io::Result<String> {
    line_after(reader, HELLO).map(|version| String::from_utf8_lossy(&version).into_owned())
}

pub fn send(writer: &mut dyn Write, message: &(impl Serialize + ?Sized)) -> io::Result<()> {
    let mut line = MARKER.to_owned();
    BASE64_STANDARD.encode_string(postcard::to_stdvec(message).map_err(io::Error::other)?, &mut line);
    write_line(writer, line)
}

pub fn receive<T: DeserializeOwned>(reader: &mut dyn BufRead) -> io::Result<T> {
    let bytes = BASE64_STANDARD.decode(line_after(reader, MARKER)?).map_err(io::Error::other)?;
    postcard::from_bytes(&bytes).map_err(io::Error::other)
}

fn write_line(writer: &mut dyn Write, mut line: String) -> io::Result<()> {
    line.push('\n');
    writer.write_all(line.as_bytes())?;
    writer.flush()
}

/// The rest of the next whole line that starts so.
fn line_after(reader: &mut dyn BufRead, start: &str) -> io::Result<Vec<u8>> {
    loop {
        let mut line = Vec::new();
        reader.read_until(b'\n', &mut line)?;
        if !line.ends_with(b"\n") {
            return Err(io::ErrorKind::UnexpectedEof.into());
        }
        if let Some(rest) = line.strip_prefix(start.as_bytes()) {
            return Ok(rest.trim_ascii_end().to_vec());
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn messages_keep_their_bits_among_other_lines() {
        let values = vec![0.1 + 0.2, -0.0, f64::MIN_POSITIVE, f64::NAN];
        let mut stream = b"prolog: welcome\n\xff\xfe\n".to_vec();
        say_hello(&mut stream).unwrap();
        stream.extend(b"more noise\n");
        send(&mut stream, &values).unwrap();
        send(&mut stream, &values).unwrap();
        stream.pop();

        let mut reader = stream.as_slice();
        assert_eq!(hear_hello(&mut reader).unwrap(), VERSION);
        let received: Vec<f64> = receive(&mut reader).unwrap();
        assert!(received.iter().map(|value| value.to_bits()).eq(values.iter().map(|value| value.to_bits())));
        assert!(receive::<Vec<f64>>(&mut reader).is_err(), "a torn line is no message");
    }
}
