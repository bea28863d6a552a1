//! `swarmfit init`.

pub(super) mod equations;
mod fmu;
mod templates;

use super::console::{Console, say};
use crate::error::{Error, Result};
use crate::petab;
use crate::project::draft::{Content, Draft};
use crate::thermal::hints::settings;
use crate::thermal::{pyrolysis, tga};
use std::fs;
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use templates::Template;

const EXAMPLES: &str = "Examples:
  swarmfit init first
  swarmfit init mine data.csv more.csv
  swarmfit init fit --template tga run_5K.csv run_10K.csv run_20K.csv
  swarmfit init fit --template tga --reactions 3 --column mass=TG --format sheet=2 *.xlsx
  swarmfit init pmma --template pyrolysis --apparatus capa --thickness 6mm --density 1190 *.csv
  swarmfit init pathway --template petab problem.yaml
  swarmfit init house --template fmu House.fmu winter.csv --column T_int=Indoor
  swarmfit init fast --template plugin-c";

/// Write a new project that runs as it is.
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Init {
    /// The folder for the project. No file in it is ever overwritten.
    #[arg(value_name = "DIR")]
    folder: PathBuf,
    /// The kind of project [default: fmu if one is named, equations for other files, and else lua]
    #[arg(short, long, value_name = "NAME")]
    template: Option<Template>,
    #[command(flatten, next_help_heading = "For the templates that read your files")]
    tga: tga::Options,
    #[command(flatten, next_help_heading = "For the pyrolysis template")]
    pyrolysis: pyrolysis::Options,
}

impl Init {
    pub fn execute(self, console: &Console) -> Result<()> {
        if self.folder.is_file() {
            let error = Error::input(format!("{} is a file, not a folder", self.folder.display()));
            return Err(error.cure("name the new folder first: swarmfit init DIR FILES…"));
        }
        refuse_existing(&self.folder.join("project.toml"))?;
        let (files, format) = (&self.tga.files, &self.tga.flags.format);
        let draft = match self.template() {
            Template::Pyrolysis => self.pyrolysis.draft(&self.tga, &self.folder)?,
            _ if self.pyrolysis.is_used() => {
                let error =
                    Error::input("only the `pyrolysis` template takes the flags for slabs and materials");
                return Err(error.cure("add `--template pyrolysis`"));
            }
            Template::Tga => templates::with_kinetics_plugin(self.tga.draft(&self.folder)?),
            Template::Fmu if self.tga.reactions.is_none() => {
                fmu::draft(files, &self.folder, &self.tga.flags)?
            }
            _ if self.tga.is_used() => {
                let error = Error::input("only the `tga` and `pyrolysis` templates take these options");
                return Err(error.cure("add `--template tga`, or leave them out"));
            }
            Template::Equations => equations::draft(files, &self.folder, settings(format)?)?,
            Template::Petab if format.is_empty() => petab::draft(files)?,
            _ if !files.is_empty() || !format.is_empty() => {
                let error = Error::input("this template takes no data files");
                return Err(
                    error.cure("leave out `--template`, or name your files in project.toml afterwards")
                );
            }
            template => Draft { files: template.files(), account: String::new(), warnings: Vec::new() },
        };
        write(&self.folder, &draft.files)?;
        let written: String =
            draft.files.iter().map(|(path, _)| format!("  {}\n", self.folder.join(path).display())).collect();
        console.print(format!("{}Wrote\n{written}\nNext\n{}", draft.account, self.next_steps()))?;
        draft.warnings.iter().for_each(|warning| say(format!("warning: {warning}")));
        Ok(())
    }

    fn template(&self) -> Template {
        self.template.unwrap_or(match &self.tga.files[..] {
            [] => Template::Lua,
            files if files.iter().any(|file| fmu::is_fmu(file)) => Template::Fmu,
            _ => Template::Equations,
        })
    }

    fn next_steps(&self) -> String {
        let build = match self.template() {
            Template::PluginC | Template::PluginFortran => format!("  make -C {}\n", for_shell(&self.folder)),
            Template::PluginRust => {
                format!(
                    "  cargo build --release --manifest-path {}\n",
                    for_shell(&self.folder.join("Cargo.toml"))
                )
            }
            _ => String::new(),
        };
        let project = for_shell(&self.folder.join("project.toml"));
        format!("{build}  swarmfit check {project}\n  swarmfit run {project}")
    }
}

/// Writes none of the files if one of them exists.
pub(super) fn write(folder: &Path, files: &[(PathBuf, Content)]) -> Result<()> {
    files.iter().try_for_each(|(path, _)| refuse_existing(&folder.join(path)))?;
    files.iter().try_for_each(|(path, content)| {
        let path = folder.join(path);
        write_new(&path, content).map_err(|cause| Error::writing(&path, &cause))
    })
}

fn refuse_existing(path: &Path) -> Result<()> {
    if path.symlink_metadata().is_err() {
        return Ok(());
    }
    let error = Error::input(format!("{} exists already, and is never overwritten", path.display()));
    Err(error.cure("choose another folder, or move that file away"))
}

fn write_new(path: &Path, content: &Content) -> io::Result<()> {
    path.parent().map(fs::create_dir_all).transpose()?;
    let mut file = fs::File::create_new(path)?;
    match content {
        Content::Text(text) => file.write_all(text.as_bytes()),
        Content::Bytes(bytes) => file.write_all(bytes),
        Content::CopyOf(original) => io::copy(&mut fs::File::open(original)?, &mut file).map(drop),
    }
}

pub(super) fn for_shell(path: &Path) -> String {
    crate::system::shell_word(&path.to_string_lossy())
}
