//! Results go to standard output; progress, warnings and logs to standard error.

use super::caller;
use crate::error::{Error, Result};
use std::fmt::{self, Display};
use std::fs::File;
use std::io::{self, IsTerminal, Write};
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::SystemTime;
use tracing::{Event, Level, Subscriber};
use tracing_subscriber::fmt::format::{FormatEvent, FormatFields, Writer};
use tracing_subscriber::{fmt::FmtContext, fmt::FormattedFields, registry::LookupSpan};

/// False for someone who watches at a terminal, and has not asked for a log.
static HAS_TIMES: AtomicBool = AtomicBool::new(false);
static IS_UNDER_WAY: AtomicBool = AtomicBool::new(false);

/// Standard output, which no model can write to.
#[derive(Clone)]
pub struct Console(Arc<File>);

impl Console {
    pub fn claim() -> Result<Self> {
        crate::system::claim_standard_output().map(|output| Self(Arc::new(output))).map_err(unwritable)
    }

    /// Prints text, ending its last line. A reader that has left is no error.
    pub fn print(&self, text: impl Display) -> Result<()> {
        self.write(format!("{}\n", text.to_string().trim_end()).as_bytes())
    }

    /// Prints exactly these bytes.
    pub fn write(&self, bytes: &[u8]) -> Result<()> {
        match (&*self.0).write_all(bytes) {
            Err(cause) if cause.kind() != io::ErrorKind::BrokenPipe => Err(unwritable(cause)),
            _ => Ok(()),
        }
    }

    pub fn print_json(&self, value: &impl serde::Serialize) -> Result<()> {
        self.print(serde_json::to_string_pretty(value).map_err(|cause| unwritable(cause.into()))?)
    }
}

fn unwritable(cause: io::Error) -> Error {
    Error::other(format!("cannot write to standard output: {cause}"))
}

/// A line on standard error. A run goes on when its terminal has gone.
pub fn say(text: impl Display) {
    if caller::is_module() {
        return caller::tell(&serde_json::json!({ "text": text.to_string() }));
    }
    let _ = io::stderr().write_all(format!("{text}\n").as_bytes());
}

/// A line on how some long work is going. In a log it has the time, and so have the warnings after it.
pub fn log(text: impl Display) {
    IS_UNDER_WAY.store(true, Relaxed);
    say(format!("{}{text}", timestamp()));
}

fn timestamp() -> String {
    match HAS_TIMES.load(Relaxed) {
        true => format!("{} ", humantime::format_rfc3339_seconds(SystemTime::now())),
        false => String::new(),
    }
}

pub fn start_logging(verbosity: u8) {
    HAS_TIMES.store(!caller::is_module() && (verbosity > 0 || !io::stderr().is_terminal()), Relaxed);
    let level = [Level::WARN, Level::INFO, Level::DEBUG].get(usize::from(verbosity)).unwrap_or(&Level::TRACE);
    let logger = tracing_subscriber::fmt().with_max_level(*level).log_internal_errors(false);
    let _ = logger.with_writer(|| Log).event_format(Plain).try_init();
}

/// The logger writes each event in one piece.
struct Log;

impl Write for Log {
    fn write(&mut self, event: &[u8]) -> io::Result<usize> {
        say(String::from_utf8_lossy(event).trim_end());
        Ok(event.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

struct Plain;

impl<S: Subscriber + for<'a> LookupSpan<'a>, N: for<'a> FormatFields<'a> + 'static> FormatEvent<S, N>
    for Plain
{
    fn format_event(&self, context: &FmtContext<S, N>, mut writer: Writer, event: &Event) -> fmt::Result {
        let level = event.metadata().level();
        if *level > Level::WARN || IS_UNDER_WAY.load(Relaxed) {
            writer.write_str(&timestamp())?;
        }
        write!(
            writer,
            "{}: ",
            if *level == Level::WARN { "warning".into() } else { level.as_str().to_lowercase() }
        )?;
        for span in context.event_scope().into_iter().flat_map(|scope| scope.from_root()) {
            let extensions = span.extensions();
            let fields = extensions.get::<FormattedFields<N>>().map_or("", |fields| fields.as_str());
            write!(writer, "{} {}: ", span.name(), fields.trim_start_matches("number="))?;
        }
        context.format_fields(writer.by_ref(), event)?;
        writeln!(writer)
    }
}

/// A path from the current directory, if it lies below it.
pub fn nearby(path: &Path) -> &Path {
    std::env::current_dir().ok().and_then(|here| path.strip_prefix(here).ok()).unwrap_or(path)
}
