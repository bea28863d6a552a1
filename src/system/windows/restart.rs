//! A model that crashes on a thread takes its process with it. The command then starts anew, to go on with
//! worker processes.
//!
//! No process can replace itself here. So the one that the user starts only runs the command in a child, and
//! waits. While a model runs on its threads, the child keeps the arguments that would go on in a note. If it
//! ends and leaves the note, it has crashed.

use super::group::STOPS;
use super::own::take_charge;
use crate::system::memory::EXHAUSTED;
use crate::system::own::{NO_MEMORY_NOTE, restart_warning};
use crate::system::{Ending, TemporaryFolder, signals};
use signal_hook::consts::{SIGINT, SIGTERM};
use std::ffi::OsString;
use std::fs::{self, File};
use std::os::windows::fs::OpenOptionsExt;
use std::process::{Command, ExitStatus};
use std::sync::OnceLock;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::{env, io};
use windows_sys::Win32::Globalization::CP_UTF8;
use windows_sys::Win32::Storage::FileSystem::FILE_FLAG_DELETE_ON_CLOSE;
use windows_sys::Win32::System::Console::{GetConsoleOutputCP, SetConsoleOutputCP};

/// The variables that hold the path of the note, and what crashed the first child.
const VARIABLES: [&str; 2] = ["SWARMFIT_NOTE", "SWARMFIT_CRASH"];

static GIVEN: OnceLock<[Option<OsString>; 2]> = OnceLock::new();
static IS_ARMED: AtomicBool = AtomicBool::new(false);

/// While this lives, the process may start anew. Only the `swarmfit` command makes one, before any thread.
pub struct Permission(());

impl Permission {
    /// In the process that the user has started, this does not return. A worker has a supervisor already.
    pub fn new(is_worker: bool) -> Self {
        take_charge();
        // A model's programs must not inherit them: one of them may be swarmfit.
        // SAFETY: on Windows, the environment may be changed at any time.
        let take = |name| env::var_os(name).inspect(|_| unsafe { env::remove_var(name) });
        let [note, _] = GIVEN.get_or_init(|| VARIABLES.map(take));
        // If no child can be started, this process does the work, and a crash ends it.
        if let (None, false) = (note, is_worker)
            && let Ok(status) = supervise()
        {
            std::process::exit(Ending::from(status).status());
        }
        signals::stop_deferring();
        Self(())
    }
}

impl Drop for Permission {
    fn drop(&mut self) {
        forbid();
    }
}

fn supervise() -> io::Result<ExitStatus> {
    let mut options = File::options();
    options.write(true).create_new(true).custom_flags(FILE_FLAG_DELETE_ON_CLOSE);
    let note = tempfile::Builder::new().prefix("swarmfit-note-").make(|path| options.open(path))?;
    // The child shares the console, and acts on Ctrl-C.
    signals::defer();
    signals::install()?;
    let _console = Utf8Console::new();
    let executable = env::current_exe()?;
    let mut status =
        Command::new(&executable).args(env::args_os().skip(1)).env(VARIABLES[0], note.path()).status()?;
    let arguments =
        fs::read(note.path()).ok().and_then(|text| serde_json::from_slice::<Vec<OsString>>(&text).ok());
    if let Some((arguments, cause)) = arguments.zip(crash(status.into())) {
        let variables = VARIABLES.into_iter().zip([note.path().as_os_str(), cause.as_ref()]);
        status = Command::new(executable).args(arguments).envs(variables).status().unwrap_or(status);
    }
    // The child could not remove the libraries that it had loaded.
    TemporaryFolder::remove_abandoned(&env::temp_dir());
    Ok(status)
}

/// The cause, for an end that the child has not announced. `None` if it was told to stop.
fn crash(ending: Ending) -> Option<String> {
    match ending.status() {
        EXHAUSTED => Some(NO_MEMORY_NOTE.to_owned()),
        status if [128 + SIGINT, 128 + SIGTERM, STOPS[0]].contains(&status) => None,
        _ => Some(format!("its process {ending}")),
    }
}

/// While this lives, the console takes what is written to it as UTF-8. It holds the code page from before.
struct Utf8Console(u32);

impl Utf8Console {
    fn new() -> Self {
        // SAFETY: without a console, these calls only fail.
        unsafe {
            let before = GetConsoleOutputCP();
            SetConsoleOutputCP(CP_UTF8);
            Self(before)
        }
    }
}

impl Drop for Utf8Console {
    fn drop(&mut self) {
        // SAFETY: as in `new`.
        unsafe { SetConsoleOutputCP(self.0) };
    }
}

/// An empty note means no restart.
fn write_note(content: &[u8]) {
    if let Some([Some(note), _]) = GIVEN.get() {
        IS_ARMED.store(fs::write(note, content).is_ok() && !content.is_empty(), SeqCst);
    }
}

/// The process is about to end of its own accord.
pub fn forbid() {
    write_note(&[]);
}

/// What to tell the user, if this is the command's second life.
pub fn warning() -> Option<String> {
    let [_, cause] = GIVEN.get()?;
    Some(restart_warning(&cause.as_ref()?.to_string_lossy()))
}

/// From now on a crash repeats the command.
pub fn arm(_threads: usize) {
    IS_ARMED.store(true, SeqCst);
    redirect(env::args_os().skip(1).collect());
}

/// The command that goes on from here is another than the one that was given.
pub fn redirect(arguments: Vec<OsString>) {
    if IS_ARMED.load(SeqCst) {
        write_note(&serde_json::to_vec(&arguments).unwrap_or_default());
    }
}

/// Starts anew with more memory to spare. It allocates nothing, and returns only if it cannot.
pub fn for_lack_of_memory() {
    if IS_ARMED.load(SeqCst) && GIVEN.get().is_some() {
        signal_hook::low_level::exit(EXHAUSTED);
    }
}
