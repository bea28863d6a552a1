//! `swarmfit run`.

use super::arguments::{Changes, ProjectArguments, on_backend, seed_or_drawn};
use super::console::{Console, nearby};
use super::search::search;
use crate::error::{Error, Result};
use crate::origin::Origin;
use crate::project::{Outline, Project};
use crate::record::{DirectoryLock, Manifest, Store};
use crate::workers::Folders;
use std::fs;
use std::path::PathBuf;

const EXAMPLES: &str = "Examples:
  swarmfit run project.toml
  swarmfit run project.toml --out fit --seed 1 --algorithm pso --set stop.time=10m";

/// Calibrate: search for the best parameters, and write a run directory.
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Calibrate {
    #[command(flatten)]
    project: ProjectArguments,
    /// The run directory. The default is a new one under runs/, beside the project file.
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,
    /// Replace an earlier run in that directory.
    #[arg(long, requires = "out")]
    overwrite: bool,
    /// The same seed gives the same results.
    #[arg(long, value_name = "N")]
    seed: Option<u64>,
    /// Use this algorithm in the place of the project's.
    #[arg(long, value_name = "NAME", value_parser = crate::search::Search::NAMES.to_vec())]
    algorithm: Option<String>,
    /// Print summary.json, and nothing else, on standard output.
    #[arg(long)]
    json: bool,
}

impl Calibrate {
    pub fn new(project: PathBuf, changes: Changes, out: PathBuf, seed: Option<u64>, json: bool) -> Self {
        let project = ProjectArguments { project, changes };
        Self { project, out: Some(out), overwrite: false, seed, algorithm: None, json }
    }

    pub fn execute(self, console: &Console) -> Result<()> {
        on_backend(self.project.outline_for(self.algorithm.as_deref())?, |outline| {
            self.calibrate(outline, console)
        })
    }

    fn calibrate(&self, outline: Outline, console: &Console) -> Result<()> {
        let seed = seed_or_drawn(self.seed, &outline);
        let project = Project::load(outline)?;
        let Outline { origin, layout, run: settings, .. } = &project.outline;
        let mut run = project.start(project.plan()?, seed)?;
        let directory = self.out.clone().map_or_else(|| new_directory(origin), Ok)?;
        let pool = Folders::in_run(&directory).and_then(|folders| project.pool(folders));
        let pool = pool.inspect_err(|_| _ = self.out.is_none().then(|| fs::remove_dir(&directory)))?;
        let lock = DirectoryLock::fresh(&directory, self.overwrite)?;
        lock.write_manifest(&Manifest::new(&directory, seed, origin, &project.inputs))?;
        run.keep_in(Store::open(&lock, None, layout, settings.keep)?);
        search(&project, run, pool, &lock, console, self.json)
    }
}

/// Making the directory is what takes its name, so runs that start together get one each.
fn new_directory(origin: &Origin) -> Result<PathBuf> {
    let runs = nearby(origin.folder()).join("runs");
    let unwritable = |cause| Error::writing(&runs, &cause).cure("name another place with `--out DIR`");
    fs::create_dir_all(&runs).map_err(unwritable)?;
    let name = origin.path.file_stem().unwrap_or_default().display();
    let mut number = 0;
    loop {
        number += 1;
        let directory = runs.join(format!("{name}-{number:03}"));
        match fs::create_dir(&directory) {
            Err(cause) if cause.kind() == std::io::ErrorKind::AlreadyExists => {}
            made => return made.map(|()| directory).map_err(unwritable),
        }
    }
}
