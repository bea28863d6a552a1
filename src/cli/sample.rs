//! `swarmfit sample`.

use super::console::{Console, log};
use super::fitted::{FittedRun, stop_at_a_signal, tell};
use super::report::amend;
use crate::analysis::Sampled;
use crate::analysis::curve_files::write_table;
use crate::analysis::posterior::{Marginal, Sampling, sample};
use crate::display::{digits_of_end, rounded, table};
use crate::error::Result;
use crate::record::outputs::{POSTERIOR, SAMPLES, check_own};
use crate::record::write_atomically;
use std::time::{Duration, Instant};

const EXAMPLES: &str = "Examples:
  swarmfit sample runs/project-001
  swarmfit sample runs/project-001 --evaluations 50000 --json";

/// Sample the posterior of a finished run. Called again, it goes on where it stopped.
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Sample {
    #[command(flatten)]
    run: FittedRun,
    /// The runs of the model, earlier calls' included. The default is until it has converged, or 100,000.
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(1..=100_000_000))]
    evaluations: Option<u32>,
    /// How many chains there are, and so how many runs can go side by side.
    #[arg(long, value_name = "N", default_value_t = 8, value_parser = clap::value_parser!(u32).range(4..=10_000))]
    chains: u32,
    /// The same seed gives the same samples. The default is the run's.
    #[arg(long, value_name = "N")]
    seed: Option<u64>,
    /// Print posterior.json, and nothing else, on standard output.
    #[arg(long)]
    json: bool,
}

impl Sample {
    pub fn execute(self, console: &Console) -> Result<()> {
        self.run.with_workers(None, &self.run.directory, |project, runner, results, point| {
            let (stored, folder) = (&results.stored, &results.folder);
            check_own(folder, &[SAMPLES, POSTERIOR])?;
            let sampling = Sampling {
                evaluations: self.evaluations.map(|count| count as usize),
                chains: self.chains as usize,
                seed: self.seed.unwrap_or(stored.manifest.seed),
                optima: &stored.progress.optima,
                directory: folder,
            };
            let (is_stopped, start, mut next_line) =
                (stop_at_a_signal(), Instant::now(), Duration::from_secs(2));
            let (posterior, samples) = sample(project, runner, point, &sampling, &mut |runs| {
                if start.elapsed() > next_line {
                    next_line = start.elapsed().mul_f64(1.5);
                    log(format!("Sampling: {runs} runs of the model"));
                }
                !is_stopped()
            })?;
            let record = results.record(&posterior);
            write_atomically(&folder.join(POSTERIOR), format!("{record:#}\n"))?;
            let sampled = Sampled::new(posterior.clone(), &samples, &project.outline.layout.space);
            write_table(&folder.join(SAMPLES), &Vec::from_iter(samples))?;
            amend(results, |findings| {
                findings.sampled = Some(sampled);
                Ok(())
            })?;
            let header = [
                "",
                "median",
                &format!("{} interval", project.criteria.noise.confidence),
                "effective size",
                "R-hat",
            ]
            .map(str::to_owned);
            let rows: Vec<_> = std::iter::once(header).chain(posterior.posterior.iter().map(row)).collect();
            let text = format!(
                "{}{} {} draws in {} chains, after {} runs of the model.\nFiles:   {}",
                table(&rows),
                if posterior.converged { "Converged:" } else { "NOT CONVERGED:" },
                posterior.draws,
                posterior.chains,
                posterior.evaluations,
                folder.join(SAMPLES).display()
            );
            tell(console, self.json.then_some(&record), text, &posterior.warnings)
        })
    }
}

fn row((name, marginal): (&String, &Marginal)) -> [String; 5] {
    let text = |number: f64| rounded(number, digits_of_end(number, marginal.median, marginal.sd).max(3));
    let [low, high] = marginal.interval.map(text);
    let (size, rhat) = (format!("{:.0}", marginal.ess), format!("{:.3}", marginal.rhat));
    [name.clone(), text(marginal.median), format!("{low} to {high}"), size, rhat]
}
