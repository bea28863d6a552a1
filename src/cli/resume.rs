//! `swarmfit resume`.

use super::arguments::{Changes, on_backend};
use super::console::{Console, say};
use super::search::search;
use crate::display::duration;
use crate::error::{Error, Result};
use crate::origin::{Fingerprints, Origin};
use crate::project::{Outline, Project};
use crate::record::{DirectoryLock, Manifest, Stored};
use crate::run::Past;
use crate::workers::Folders;
use std::path::{Path, PathBuf};

const EXAMPLES: &str = "Examples:
  swarmfit resume runs/project-001
  swarmfit resume runs/project-001 --set stop.evaluations=50000 --set run.backend=slurm";

/// Continue a run that has stopped or was killed.
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Resume {
    /// The run directory.
    #[arg(value_name = "DIR")]
    directory: PathBuf,
    #[command(flatten)]
    changes: Changes,
    /// Go on although the project, the model or the data have changed.
    #[arg(long)]
    force: bool,
    /// Print summary.json, and nothing else, on standard output.
    #[arg(long)]
    json: bool,
}

impl Resume {
    pub fn execute(self, console: &Console) -> Result<()> {
        let manifest = Manifest::read(&self.directory)?;
        let overrides = [manifest.origin.overrides.clone(), self.changes.overrides()].concat();
        let outline = Outline::read(Origin::read(&manifest.origin.path, overrides)?)?;
        on_backend(outline, |outline| self.resume(manifest, outline, console))
    }

    fn resume(&self, manifest: Manifest, outline: Outline, console: &Console) -> Result<()> {
        let lock = DirectoryLock::existing(&self.directory)?;
        super::outdated::adopt_earlier_results(&lock)?;
        let before = Outline::read(manifest.origin.clone())?;
        let project = Project::load(outline)?;
        check_fixed_keys(&before, &project.outline)?;
        let Outline { origin, layout, run: settings, .. } = &project.outline;
        let changes = changes(&manifest, &before, &project);
        if !changes.is_empty() && !self.force {
            let error = Error::input(format!("changed since the run began: {}", changes.join(", ")));
            return Err(error.cure(
                "undo that, or go on from the best points so far with `--force`; \
                 a larger budget needs no edit: `--set stop.evaluations=N`",
            ));
        }
        let mut pool = project.pool(Folders::in_run(&self.directory)?)?;
        let mut run = project.start(project.plan()?, manifest.seed)?;
        let data = Fingerprints::of(origin.folder(), &project.outline.data_files().collect::<Vec<_>>())?;
        let is_same_data = data.0.iter().all(|(name, digest)| manifest.inputs.0.get(name) == Some(digest));
        let past = Past {
            layout: &before.layout,
            rules: &before.rules,
            has_changed: !changes.is_empty(),
            is_forced: self.force,
            may_score_otherwise: manifest.has_scores_of_format_1() && !project.is_scored_as_in_format_1(),
            is_same_search: is_same_data
                && before.differences(&project.outline).iter().all(|key| *key == "model"),
        };
        lock.migrate(&manifest, &before.layout)?;
        announce_check(&self.directory);
        run.resume(&lock, &past, layout, settings.keep, &mut pool)?;
        let mut renewed = Manifest::new(&self.directory, manifest.seed, origin, &project.inputs);
        renewed.started = manifest.started;
        lock.write_manifest(&renewed)?;
        search(&project, run, pool, &lock, console, self.json)
    }
}

/// A slow model would leave the user wondering.
fn announce_check(directory: &Path) {
    let Ok(Stored { progress, .. }) = Stored::open(directory) else { return };
    let seconds = progress.model_seconds / progress.evaluations.max(1) as f64;
    if seconds > 1.0 && progress.success().is_some() {
        say(format!(
            "One run of about {} checks that the model still gives the same result.",
            duration(seconds)
        ));
    }
}

/// What has changed that results depend on.
fn changes(manifest: &Manifest, before: &Outline, project: &Project) -> Vec<String> {
    let origin = &project.outline.origin;
    let file = (origin.text != before.origin.text)
        .then(|| origin.path.file_name().unwrap_or_default().display().to_string());
    let sections =
        before.differences(&project.outline).into_iter().map(|section| format!("the project's `{section}`"));
    file.into_iter().chain(sections).chain(manifest.changed_inputs(&project.inputs)).collect()
}

/// The stored results would not fit these changes.
fn check_fixed_keys(before: &Outline, now: &Outline) -> Result<()> {
    let what = if before.layout.journal_columns() != now.layout.journal_columns() {
        "the names of the searched parameters, of the objectives or the kinds of constraint"
    } else if before.run.seed != now.run.seed {
        "`run.seed`"
    } else if before.run.front_size != now.run.front_size {
        "`run.front_size`"
    } else {
        return Ok(());
    };
    let cure = "start a new run from this one's front, with `--set algorithm.guesses=DIR`";
    Err(Error::input(format!(
        "{what} changed in {}, so this run cannot be continued",
        now.origin.path.display()
    ))
    .cure(cure))
}
