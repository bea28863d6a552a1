//! `swarmfit eval`.

use super::arguments::ProjectArguments;
use super::console::Console;
use super::verdict::point;
use crate::analysis::curves::misfits_of;
use crate::error::{Error, Result};
use crate::project::Project;
use crate::record::{Member, Misfits};
use crate::workers::{Folders, Outcome, Pool, Want};
use std::path::PathBuf;

const EXAMPLES: &str = "Examples:
  swarmfit eval project.toml E1=180 n1=1.2
  swarmfit eval project.toml --at runs/project-001/best.toml --json";

/// Evaluate the model once. A parameter with no value takes its start, or else its centre.
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Eval {
    #[command(flatten)]
    project: ProjectArguments,
    /// Take the values from this file, such as a best.toml.
    #[arg(long, value_name = "FILE")]
    at: Option<PathBuf>,
    /// Values, which go before those of the file.
    #[arg(value_name = "NAME=VALUE")]
    values: Vec<String>,
    /// Print JSON, with every digit.
    #[arg(long)]
    json: bool,
}

impl Eval {
    pub fn execute(self, console: &Console) -> Result<()> {
        let project = Project::load_for_given_values(self.project.outline()?)?;
        let values = project.outline.values(self.at.as_deref(), &self.values)?;
        let (member, misfits) =
            evaluate(&project, &mut project.pool_here(Folders::temporary()?)?, values, self.json)?;
        let layout = &project.outline.layout;
        match self.json {
            true => console.print_json(&layout.choice(&member)),
            false => console.print(format!("Parameters\n{}", point(layout, &member, &misfits))),
        }
    }
}

/// One evaluation that must give a result. Only text has the misfits of its curves.
pub fn evaluate(
    project: &Project,
    pool: &mut Pool,
    mut values: Vec<f64>,
    is_json: bool,
) -> Result<(Member, Misfits)> {
    let want = if is_json { Want::Costs } else { Want::Curves };
    let outcome = pool.evaluate(std::slice::from_ref(&values), want)?.remove(0);
    match &outcome {
        Outcome::Success(fit) => {
            fit.remarks.texts().for_each(|remark| tracing::warn!("{remark}"));
            let _ = pool.screen(&mut values);
            Ok((Member::new(&project.criteria, 1, values, &outcome), misfits_of(&project.criteria, fit)))
        }
        Outcome::Failed(failure) => Err(project.blame("the evaluation failed", failure)),
        Outcome::Rejected { excesses } => {
            let broken = project.criteria.broken(excesses).join("; ");
            let error = Error::input(format!(
                "these values break a hard constraint, so the model is not run: {broken}"
            ));
            Err(project.outline.locate(error.cure("give other values").under("constraints")))
        }
    }
}
