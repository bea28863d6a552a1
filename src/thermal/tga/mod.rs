//! The `tga` template: a kinetics project made to measure for thermogravimetry files.

mod account;
pub(super) mod doubts;
pub(super) mod mapping;
mod project;
pub(super) mod proposal;
pub(super) mod run;

pub(super) use project::factor_formula;

use super::columns::{MASS, TEMPERATURE, TIME};
use super::hints::Flags;
use super::model_free::ModelFree;
use crate::error::{Error, Result};
use crate::project::draft::{Content, Draft, embed, text_file};
use crate::project::draft::{Placed, place, with_format_flag};
use proposal::{ORDERS, propose};
use run::TgaRun;
use std::path::{Path, PathBuf};

/// The second takes up what is uneven about the step, and drops out if nothing is.
const REACTIONS_FOR_ONE_STEP: usize = 2;

#[derive(clap::Args)]
pub struct Options {
    /// The measurements. For `tga`: files with time, temperature and mass, one for each run. With none, synthetic ones are used.
    pub files: Vec<PathBuf>,
    /// The number of reactions [default: as many as the curves show, and for `tga` at least 2]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u8).range(1..=20))]
    pub reactions: Option<u8>,
    #[command(flatten)]
    pub flags: Flags,
}

impl Options {
    /// True if it has more than files and their format.
    pub fn is_used(&self) -> bool {
        self.reactions.is_some() || self.flags.is_used()
    }

    pub fn draft(&self, folder: &Path) -> Result<Draft> {
        let hints = self.flags.hints(&[&TIME, &TEMPERATURE, &MASS])?;
        let mut files =
            Vec::from_iter(embed!("scripts": "kinetics.lua", "fds-matl.template").into_iter().map(text_file));
        let examples = self.files.is_empty().then(unpack_examples).transpose()?;
        let placed = match &examples {
            Some((_, paths)) => place(paths, None),
            None => place(&self.files, Some(folder)),
        };
        let runs: Vec<TgaRun> = placed
            .iter()
            .map(|file| TgaRun::read(file, &hints))
            .collect::<Result<_>>()
            .map_err(with_format_flag)?;
        files.extend(placed.iter().filter_map(Placed::copy));
        // The unpacked examples are gone by the time the project is written.
        if examples.is_some() {
            let copies = files.iter_mut().filter(|(_, content)| matches!(content, Content::CopyOf(_)));
            copies.zip(tga_examples()).for_each(|(file, (_, text))| file.1 = Content::Text(text.to_owned()));
        }
        let count = self.reactions.map(usize::from);
        let mut proposal = propose(&runs, count, ORDERS)?;
        let shown = proposal.reactions.len();
        if shown == 1 {
            proposal.reactions = proposal::evenly_spread(&runs, count.unwrap_or(REACTIONS_FOR_ONE_STEP));
        }
        files.insert(
            0,
            ("project.toml".into(), Content::Text(project::text(&runs, &proposal.reactions, &hints))),
        );
        let mut account = account::of_runs(&runs);
        let mut warnings = doubts::about(&runs);
        if doubts::programmes(&runs) > 1 {
            let curves: Vec<_> = runs.iter().map(|run| &run.curve).collect();
            let look = ModelFree::new(&curves, proposal::drying(&runs).is_some());
            account += &look.to_string();
            files.extend(look.files()?);
        }
        account += &account::of_proposal(&proposal, count.is_none().then_some(shown));
        warnings
            .extend(examples.map(|_| "no files were given, so the project fits synthetic data".to_owned()));
        Ok(Draft { files, account, warnings })
    }
}

/// Synthetic measurements, for a project that is given no files.
fn tga_examples() -> Vec<(&'static str, &'static str)> {
    embed!("examples/tga/data": "synthetic-5K.csv", "synthetic-10K.csv", "synthetic-20K.csv")
}

fn unpack_examples() -> Result<(tempfile::TempDir, Vec<PathBuf>)> {
    let folder = tempfile::tempdir().map_err(|cause| Error::writing(&std::env::temp_dir(), &cause))?;
    let unpack = |(name, text)| {
        let path = folder.path().join::<&str>(name);
        std::fs::write(&path, text).map_err(|cause| Error::writing(&path, &cause))?;
        Ok(path)
    };
    let paths = tga_examples().into_iter().map(unpack).collect::<Result<_>>()?;
    Ok((folder, paths))
}
