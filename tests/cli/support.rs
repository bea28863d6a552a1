//! A folder to be a user in, and the binary to run there.

use crate::system;
use serde_json::Value;
use std::collections::HashMap;
use std::fs;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Output, Stdio};
use std::time::{Duration, Instant};

pub use system::{CAT, CRASHES, KILLED, LUA, STOP, is_alive};

pub const BINARY: &str = env!("CARGO_BIN_EXE_swarmfit");

/// A path in the checkout.
pub fn checkout(path: &str) -> PathBuf {
    std::path::absolute(Path::new(env!("CARGO_MANIFEST_DIR")).join(path)).unwrap()
}

/// A path in the folder of outside data, which only ignored tests may use.
pub fn reference(path: &str) -> PathBuf {
    let folder = std::env::var("SWARMFIT_REFERENCE").expect("SWARMFIT_REFERENCE names the reference folder");
    dunce::canonicalize(checkout(&folder).join(path)).expect("the reference folder has this path")
}

/// The files in and below a folder whose names end so, but for builds and runs.
pub fn files(folder: &Path, ending: &str) -> Vec<PathBuf> {
    let entries = fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path());
    let found = entries.flat_map(|path| match path.file_name().unwrap().to_str().unwrap() {
        "runs" | "target" => Vec::new(),
        _ if path.is_dir() => files(&path, ending),
        name => Vec::from_iter(name.ends_with(ending).then(|| path.clone())),
    });
    found.collect()
}

/// A temporary folder, in which commands run.
pub struct Folder(tempfile::TempDir);

impl Folder {
    pub fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    /// With a project.toml for a model.lua. `project` is all that follows the `lua = …` line.
    pub fn with_lua(script: &str, project: &str) -> Self {
        let folder = Self::new();
        folder
            .write("model.lua", script)
            .write("project.toml", format!("[model]\nlua = \"model.lua\"\n{project}"));
        folder
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn write(&self, name: &str, content: impl AsRef<[u8]>) -> &Self {
        fs::create_dir_all(self.path(name).parent().unwrap()).unwrap();
        fs::write(self.path(name), content).unwrap();
        self
    }

    /// Windows keeps a file for as long as a model has it open.
    #[track_caller]
    pub fn remove(&self, name: &str) {
        assert!(self.path(name).exists(), "{name}");
        wait_until("the file is gone", || fs::remove_file(self.path(name)).is_ok());
    }

    #[track_caller]
    pub fn read(&self, name: &str) -> String {
        fs::read_to_string(self.path(name)).unwrap_or_else(|cause| panic!("{name}: {cause}"))
    }

    #[track_caller]
    pub fn json(&self, name: &str) -> Value {
        serde_json::from_str(&self.read(name)).unwrap()
    }

    /// The rows of a CSV file, by its header.
    #[track_caller]
    pub fn rows(&self, name: &str) -> Vec<HashMap<String, String>> {
        csv::Reader::from_reader(self.read(name).as_bytes()).deserialize().map(Result::unwrap).collect()
    }

    #[track_caller]
    pub fn column(&self, name: &str, column: &str) -> Vec<f64> {
        self.rows(name).iter().map(|row| row[column].parse().unwrap()).collect()
    }

    /// A program that runs here, with its output captured.
    pub fn program(&self, program: &str) -> Command {
        let mut command = Command::new(program);
        command.current_dir(self.0.path()).env_remove("SLURM_JOB_ID");
        command.env("TMPDIR", self.0.path()).env("TMP", self.0.path());
        command.stdin(Stdio::null()).stdout(Stdio::piped()).stderr(Stdio::piped());
        command
    }

    /// Runs swarmfit. The arguments are split at spaces, but not inside single quotes.
    pub fn swarmfit(&self, arguments: &str) -> Ended {
        Running::start(self.program(BINARY).args(split(arguments))).wait()
    }

    /// The same, for a command that the test may stop.
    pub fn start(&self, arguments: &str) -> Running {
        Running::start(system::apart(&mut self.program(BINARY)).args(split(arguments)))
    }

    /// The objective `y` of project.toml at one point.
    #[track_caller]
    pub fn misfit(&self, arguments: &str) -> f64 {
        number(&self.swarmfit(&format!("eval project.toml --json {arguments}")).json(), "objectives.y")
    }

    /// Runs project.toml into `out` with seed 1, and gives the summary.
    #[track_caller]
    pub fn run(&self, out: &str, arguments: &str) -> Value {
        let seed = if arguments.contains("--seed") { "" } else { "--seed 1" };
        self.swarmfit(&format!("run project.toml --json --out {out} {seed} {arguments}")).json()
    }
}

pub fn split(arguments: &str) -> Vec<&str> {
    let parts = arguments.split('\'').enumerate();
    parts
        .flat_map(|(index, part)| if index % 2 == 1 { vec![part] } else { part.split_whitespace().collect() })
        .collect()
}

/// A process that is killed if the test leaves it running.
pub struct Running(Option<Child>);

impl Running {
    pub fn start(command: &mut Command) -> Self {
        Self(Some(command.spawn().unwrap()))
    }

    pub fn id(&self) -> u32 {
        self.0.as_ref().unwrap().id()
    }

    pub fn has_ended(&mut self) -> bool {
        self.0.as_mut().unwrap().try_wait().unwrap().is_some()
    }

    /// Sends a signal by its name, such as `INT`, and waits for the end.
    pub fn signal(self, name: &str) -> Ended {
        system::signal(self.id(), name);
        self.wait()
    }

    /// It reads no output: Wine never closes the pipes of a child that a killed process was about to start.
    pub fn kill(self) {
        drop(self);
    }

    pub fn wait(mut self) -> Ended {
        self.0.take().unwrap().wait_with_output().unwrap().into()
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        if let Some(child) = &mut self.0 {
            let _ = child.kill().and_then(|()| child.wait());
        }
    }
}

#[derive(Debug)]
pub struct Ended {
    /// `None` after a fatal signal.
    pub status: Option<i32>,
    pub stdout: String,
    pub stderr: String,
}

impl From<Output> for Ended {
    fn from(output: Output) -> Self {
        let text = |bytes| String::from_utf8_lossy(bytes).into_owned();
        Self { status: output.status.code(), stdout: text(&output.stdout), stderr: text(&output.stderr) }
    }
}

impl Ended {
    #[track_caller]
    pub fn succeeds(self) -> Self {
        self.exits(0, &[])
    }

    /// It has this exit status, and standard error holds each of the phrases.
    #[track_caller]
    pub fn exits(self, status: i32, phrases: &[&str]) -> Self {
        assert_eq!(self.status, Some(status), "stdout:\n{}\nstderr:\n{}", self.stdout, self.stderr);
        for phrase in phrases {
            assert!(self.stderr.contains(phrase), "no `{phrase}` in:\n{}", self.stderr);
        }
        self
    }

    /// It succeeded, and standard output is this JSON and nothing else.
    #[track_caller]
    pub fn json(self) -> Value {
        let stdout = self.succeeds().stdout;
        serde_json::from_str(&stdout).unwrap_or_else(|cause| panic!("{cause}:\n{stdout}"))
    }
}

/// The number at a dotted path, such as `best.objectives.cost`.
#[track_caller]
pub fn number(json: &Value, path: &str) -> f64 {
    let found = json.pointer(&format!("/{}", path.replace('.', "/")));
    found.and_then(Value::as_f64).unwrap_or_else(|| panic!("no number at {path} in {json:#}"))
}

/// True if one of the warnings in a summary holds the phrase.
pub fn warns(summary: &Value, phrase: &str) -> bool {
    summary["warnings"].as_array().unwrap().iter().any(|warning| warning.as_str().unwrap().contains(phrase))
}

/// CSV text with a row for each x: the x, and then its cells.
pub fn csv(header: &str, x: impl IntoIterator<Item = f64>, cells: impl Fn(f64) -> String) -> String {
    x.into_iter().fold(format!("{header}\n"), |text, x| format!("{text}{x},{}\n", cells(x)))
}

/// `count` values from `start`, a `step` apart.
pub fn grid(start: f64, step: f64, count: u32) -> impl DoubleEndedIterator<Item = f64> + Clone {
    (0..count).map(move |index| start + step * f64::from(index))
}

#[track_caller]
pub fn assert_near(actual: f64, expected: f64, relative: f64) {
    assert!(
        (actual - expected).abs() <= relative * expected.abs(),
        "{actual} is not {expected} within {relative}"
    );
}

/// The limit only keeps a broken test from hanging.
#[track_caller]
pub fn wait_until(what: &str, mut holds: impl FnMut() -> bool) {
    let start = Instant::now();
    while !holds() {
        assert!(start.elapsed() < Duration::from_secs(120), "waited in vain until {what}");
        std::thread::sleep(Duration::from_millis(5));
    }
}
