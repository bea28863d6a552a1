//! Which Python runs a model, and how it is started.

use crate::error::{Error, Result};
use crate::model::launch::find_on_path;
use crate::system::{self, Companion, Program, Stream};
use std::env::var_os;
use std::path::{Path, PathBuf};

const SERVER: &str = include_str!("../../../python/swarmfit/_server.py");

/// The server's source comes in a variable, which keeps the list of processes readable. Modules in
/// the current directory must not stand in for those that it imports.
const BOOTSTRAP: &str = "import os, sys; sys.path[:] = filter(None, sys.path); \
    exec(compile(os.environ.pop('SWARMFIT_SERVER'), '<swarmfit>/server', 'exec')); main()";
const _: () = assert!(SERVER.len() < 32_767, "Windows allows no longer variable");

/// Where it cannot fork, the Python module leaves its caller's function in a file: its `sys.path`, and then a
/// server for the function.
const PICKLED: &str = "SWARMFIT_PICKLE";
const UNPICKLE: &str = "import os, sys; sys.path[:] = filter(None, sys.path); import pickle; \
    file = open(os.environ.pop('SWARMFIT_PICKLE'), 'rb'); sys.path[:] = pickle.load(file); \
    serve = pickle.load(file); file.close(); serve()";

/// A limit in the first holds for most of the others' libraries too.
const THREAD_LIMITS: [&str; 7] = [
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "BLIS_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
    "NUMEXPR_NUM_THREADS",
    "NUMBA_NUM_THREADS",
];

pub enum Environment {
    Interpreter {
        executable: PathBuf,
        threads: u64,
    },
    /// The Python module has started us, and serves a function of its caller at this address.
    Caller(PathBuf),
}

impl Environment {
    pub fn find(named: Option<&Path>, folder: &Path, threads: u64) -> Result<Self> {
        if let Some(socket) = var_os("SWARMFIT_FUNCTION") {
            return Ok(Self::Caller(socket.into()));
        }
        let executable = match named {
            Some(name) => find_named(name, folder).ok_or_else(|| {
                let error = Error::input(format!("the interpreter `{}` was not found", name.display()));
                error.cure("give a name on the PATH, or a path such as .venv/bin/python").under("interpreter")
            })?,
            None => find_active().ok_or_else(|| {
                Error::input("no Python was found")
                    .cure("activate an environment with NumPy, or name its `interpreter` under [model]")
            })?,
        };
        Ok(Self::Interpreter { executable: crate::origin::absolute(&executable)?, threads })
    }

    /// A stream to a new server, whose current directory is `folder`.
    pub fn connect(&self, folder: &Path) -> Result<(Option<Companion>, Stream)> {
        let connected = match self {
            Self::Caller(socket) => Stream::connect(socket).map(|stream| (None, stream)),
            Self::Interpreter { executable, threads } => {
                let mut command = Program::command(executable);
                match var_os(PICKLED) {
                    Some(_) => command.args(["-u", "-c", UNPICKLE]),
                    None => command.args(["-u", "-c", BOOTSTRAP]).env("SWARMFIT_SERVER", SERVER),
                };
                command.current_dir(folder).env("PWD", folder);
                if var_os(THREAD_LIMITS[0]).is_none() {
                    let unset = THREAD_LIMITS.iter().filter(|name| var_os(name).is_none());
                    command.envs(unset.map(|name| (name, threads.to_string())));
                }
                // The order of a set of strings must be the same on every worker.
                command.env("PYTHONHASHSEED", var_os("PYTHONHASHSEED").unwrap_or("0".into()));
                // What it prints joins our own messages.
                command.env("PYTHONIOENCODING", "utf-8:backslashreplace");
                Companion::start(command).map(|(process, stream)| (Some(process), stream))
            }
        };
        connected.map_err(|cause| Error::other(format!("cannot start {self}: {cause}")))
    }
}

impl std::fmt::Display for Environment {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        match self {
            Self::Interpreter { executable, .. } => executable.display().fmt(f),
            Self::Caller(_) => f.write_str("the caller's function"),
        }
    }
}

fn find_named(name: &Path, folder: &Path) -> Option<PathBuf> {
    let bare = name.to_str().filter(|name| !name.contains(std::path::is_separator));
    bare.and_then(find_on_path).or_else(|| system::executable(folder.join(name)))
}

/// The module's own, the active environment's, that of the environment that we are installed in, or the PATH's.
fn find_active() -> Option<PathBuf> {
    let set = |name| var_os(name).filter(|value| !value.is_empty()).map(PathBuf::from);
    let own = system::own_executable().ok().and_then(|file| Some(file.parent()?.parent()?.to_owned()));
    let own = own.filter(|prefix| prefix.join("pyvenv.cfg").exists() || prefix.join("conda-meta").exists());
    let prefixes = [set("VIRTUAL_ENV"), set("CONDA_PREFIX"), own].into_iter().flatten();
    let mut interpreters =
        prefixes.flat_map(|prefix| system::PYTHON_IN_ENVIRONMENT.iter().map(move |file| prefix.join(file)));
    set("SWARMFIT_PYTHON")
        .map(|name| find_named(&name, Path::new("")).unwrap_or(name))
        .or_else(|| interpreters.find_map(system::executable))
        .or_else(|| system::PYTHON_NAMES.into_iter().find_map(find_on_path))
}
