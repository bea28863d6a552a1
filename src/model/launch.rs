//! Finding an external program, and running it in a work directory.

use super::Failure;
use super::late_files::LateFiles;
use super::printed::Printed;
use super::work::{WorkDirectory, write_failure};
use crate::error::{Error, Result};
use crate::system::{self, Ending, Program};
use std::ffi::OsStr;
use std::io::ErrorKind;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

/// After this, what a program prints goes straight to its files, so that a time-out loses nothing.
const BRIEF: Duration = Duration::from_millis(15);

/// What a program is given in one run.
pub struct Words {
    pub arguments: Vec<String>,
    pub variables: Vec<(String, String)>,
}

/// A command whose files have been found.
pub struct Launch {
    /// As the user wrote it.
    name: String,
    /// Relative for a file of the work directory.
    executable: PathBuf,
    /// The script of an interpreter, as in `python3 model.py`: its argument, and its file.
    script: Option<(usize, PathBuf)>,
}

impl Launch {
    /// Looks in the work directory, for which `is_made` answers, beside the user's files in
    /// `folder`, and on the PATH. A bare name is sought on the PATH first.
    pub fn find(words: &[String], folder: &Path, is_made: impl Fn(&Path) -> bool) -> Result<Self> {
        let Some((name, arguments)) = words.split_first().filter(|(name, _)| !name.is_empty()) else {
            let error = Error::input("the command names no program");
            return Err(error.cure("list the program and then its arguments"));
        };
        let script = find_script(arguments, folder, &is_made);
        let is_bare = !name.contains(std::path::is_separator);
        let executable = match is_bare.then(|| find_on_path(name)).flatten() {
            Some(executable) => executable,
            None if Path::new(name).is_relative() && is_made(Path::new(name)) => name.into(),
            None => check_executable(name, folder.join(name).components().collect())?,
        };
        Ok(Self { name: name.clone(), executable, script })
    }

    /// The program and its script, where they are the user's own files in `folder`.
    pub fn files(&self, folder: &Path) -> impl Iterator<Item = PathBuf> {
        let program = Some(&self.executable).filter(|executable| executable.starts_with(folder));
        program.into_iter().chain(self.script.as_ref().map(|(_, file)| file)).cloned()
    }

    pub fn arguments<'a>(&'a self, words: &'a Words) -> impl Iterator<Item = &'a OsStr> {
        words.arguments.iter().enumerate().map(|(index, argument)| match &self.script {
            Some((place, file)) if *place == index => file.as_os_str(),
            _ => argument.as_ref(),
        })
    }

    /// Writes a shell script that does what [`Self::run`] would.
    pub fn write_script(&self, words: &Words, directory: &WorkDirectory) -> Result<(), Failure> {
        let program = Path::new(".").join(&self.executable);
        let command = [program.as_os_str()].into_iter().chain(self.arguments(words));
        let command = command.map(|word| word.to_string_lossy().into_owned()).collect();
        let script = system::shell_script(&words.variables, command);
        let file = directory.path().join("program").with_extension(system::SCRIPT_ENDING);
        let written = std::fs::write(&file, script).and_then(|()| system::make_executable(&file));
        written.map_err(|cause| write_failure(&file, &cause))
    }

    pub fn run(
        &self,
        words: &Words,
        directory: &WorkDirectory,
        mut late: LateFiles,
    ) -> Result<Finished, Failure> {
        let mut command = Program::command(&directory.path().join(&self.executable));
        command.args(self.arguments(words)).current_dir(directory.path());
        command.env("PWD", directory.path()).envs(words.variables.iter().cloned());
        let program = self.start(&mut command)?;
        let (mut printed, start) = (Printed::new(directory), Instant::now());
        let ended =
            program.finish(|stream, bytes| printed.append(stream, bytes, start.elapsed() > BRIEF), &mut late);
        let ending = ended.map_err(|cause| match cause.kind() {
            ErrorKind::OutOfMemory => {
                Failure::new(format!("`{}` printed more than 100 MB of output, and was killed", self.name))
            }
            _ => write_failure(directory.path(), &cause),
        })?;
        if ending.was_stopped() {
            // The whole job may be being stopped. The host should hear that first, or it would
            // record a failure that a resumed run does not have.
            std::thread::sleep(Duration::from_millis(200));
        }
        if ending != Ending::Exited(0) || system::is_disk_full(directory.path()) {
            directory.check_room()?;
        }
        let mut finished = Finished { name: self.name.clone(), ending, printed };
        if late.has_run_out {
            finished.printed.save()?;
            let limit = crate::display::duration(late.limit().as_secs_f64());
            let mut failure = finished
                .blame(&format!("exited with status 0, but its result was not written {limit} later"));
            failure.message += "\nhelp: allow more time with `wait`";
            return Err(failure);
        }
        Ok(finished)
    }

    fn start(&self, command: &mut std::process::Command) -> Result<Program, Failure> {
        let mut patience = 200;
        let cause = loop {
            match Program::start(command) {
                Ok(program) => return Ok(program),
                // A child of another thread briefly holds each open file, a new script too.
                Err(cause) if cause.kind() == ErrorKind::ExecutableFileBusy && patience > 0 => patience -= 1,
                Err(cause) => break cause,
            }
            std::thread::sleep(Duration::from_millis(5));
        };
        let error = Error::input(format!("cannot start `{}`: {cause}", self.name));
        if system::is_shortage(&cause) {
            return Err(Failure::host(error.cure("use fewer workers, or raise the limits").to_string()));
        }
        Err(Failure::mismatch(error.cure(system::START_CURE).to_string()))
    }
}

pub(super) fn find_on_path(name: &str) -> Option<PathBuf> {
    let folders = std::env::var_os("PATH")?;
    let file = std::env::split_paths(&folders).find_map(|folder| system::executable(folder.join(name)))?;
    std::path::absolute(file).ok()
}

/// Other arguments are left alone: one might name an output, which must not land in `folder`.
fn find_script(
    arguments: &[String],
    folder: &Path,
    is_made: impl Fn(&Path) -> bool,
) -> Option<(usize, PathBuf)> {
    const ENDINGS: [&str; 13] =
        ["py", "sh", "bash", "ps1", "lua", "jl", "m", "R", "r", "pl", "rb", "js", "jar"];
    let place = arguments.iter().position(|argument| !argument.starts_with('-'))?;
    let name = Path::new(&arguments[place]);
    let is_script = ENDINGS.contains(&name.extension()?.to_str()?) && name.is_relative() && !is_made(name);
    is_script.then(|| (place, folder.join(name))).filter(|(_, file)| file.is_file())
}

fn check_executable(name: &str, file: PathBuf) -> Result<PathBuf> {
    if let Some(executable) = system::executable(file.clone()) {
        return Ok(executable);
    }
    if file.exists() {
        let error = Error::input(format!("the program `{name}` is not executable"));
        return Err(error.cure(system::not_executable_cure(&file)));
    }
    let cure = if name.contains(char::is_whitespace) {
        "there is no shell: give the program and each argument as an item of their own".to_owned()
    } else if name.contains(std::path::is_separator) {
        format!("there is no {}: check the name, or build the program", file.display())
    } else {
        "install it in a folder on the PATH, or give its path".to_owned()
    };
    Err(Error::input(format!("the program `{name}` was not found")).cure(cure))
}

pub struct Finished {
    name: String,
    pub ending: Ending,
    pub printed: Printed,
}

impl Finished {
    /// `None` for the status 0.
    pub fn failure(&self) -> Option<Failure> {
        (self.ending != Ending::Exited(0)).then(|| self.blame(&self.ending.to_string()))
    }

    /// A failure that says what the program did, and shows the last lines that it printed.
    pub fn blame(&self, deed: &str) -> Failure {
        let mut message = format!("`{}` {deed}", self.name);
        let (errors, output) = (self.printed.stderr.last_lines(), self.printed.stdout.last_lines());
        if let Some(line) = errors.last() {
            message += &format!(": {}", line.trim());
        }
        for (stream, lines, shown) in [("error", errors, 1), ("output", output, 0)] {
            if lines.len() > shown {
                message += &format!("\nthe end of its standard {stream}:\n    {}", lines.join("\n    "));
            }
        }
        Failure::new(message)
    }
}
