//! `swarmfit profile`.

use super::console::{Console, log};
use super::fitted::{FittedRun, stop_at_a_signal, tell};
use super::report::amend;
use crate::analysis::profile::{Profile, Profiles, profile};
use crate::display::{rounded, table};
use crate::error::Result;
use crate::record::outputs::{PROFILE, check_own};
use crate::record::write_atomically;

const EXAMPLES: &str = "Examples:
  swarmfit profile runs/project-001
  swarmfit profile runs/project-001 E1 A1 --json";

/// Find intervals that need no linear model, and that can be one-sided or open.
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct ProfileLikelihood {
    #[command(flatten)]
    run: FittedRun,
    /// The parameters, searched or derived. The default is all that are searched and continuous.
    #[arg(value_name = "NAME")]
    names: Vec<String>,
    /// Print the profiles as JSON, and nothing else, on standard output.
    #[arg(long)]
    json: bool,
}

impl ProfileLikelihood {
    pub fn execute(self, console: &Console) -> Result<()> {
        self.run.with_workers(None, &self.run.directory, |project, mut runner, results, point| {
            let (stored, folder, is_stopped) = (&results.stored, &results.folder, stop_at_a_signal());
            check_own(folder, &[PROFILE])?;
            // Each is saved as it is found, beside those of earlier calls.
            let profiles =
                profile(project, &mut runner, point, &stored.progress.optima, &self.names, &mut |found| {
                    log(format!("Profiles: {}, after {} runs of the model", found.profile.len(), found.runs));
                    amend(results, |findings| {
                        let mut all = findings.profiles.take().unwrap_or_default().profile;
                        all.extend(found.profile.clone());
                        let all = findings.profiles.insert(Profiles { profile: all, ..found.clone() });
                        write_atomically(&folder.join(PROFILE), format!("{:#}\n", results.record(all)))
                    })?;
                    Ok(!is_stopped())
                })?;
            let header =
                ["", "value", &format!("{} interval", project.criteria.noise.confidence)].map(str::to_owned);
            let rows: Vec<_> = std::iter::once(header).chain(profiles.profile.iter().map(row)).collect();
            let text = format!("{}Report:  {}", table(&rows), folder.join("report.html").display());
            tell(console, self.json.then_some(&results.record(&profiles)), text, &profiles.all_warnings())
        })
    }
}

fn row((name, profile): (&String, &Profile)) -> [String; 3] {
    [name.clone(), rounded(profile.value, profile.digits(profile.value)), profile.in_words(rounded)]
}
