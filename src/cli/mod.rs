//! The commands: the only code that prints.

mod arguments;
mod caller;
mod check;
mod compare;
mod console;
mod eval;
mod finish;
mod fit;
mod fitted;
mod init;
mod live;
mod meter;
mod outdated;
mod pick;
mod predict;
mod profile;
mod rank;
mod report;
mod results;
mod resume;
mod run;
mod sample;
mod search;
mod sensitivity;
mod status;
mod verdict;
mod worker;

use crate::error::{Error, Result};
use crate::system::{self, restart, signals};
use clap::{ArgAction, CommandFactory, Parser, Subcommand};
use console::{Console, say};
use std::process::ExitCode;

const EXAMPLES: &str = "Examples:
  swarmfit fit data.csv \"y = a * exp(-k * x)\"
  swarmfit init fit --template tga run_5K.csv run_10K.csv run_20K.csv
  swarmfit check fit/project.toml
  swarmfit run fit/project.toml --seed 1
  swarmfit status fit/runs/project-001
  swarmfit resume fit/runs/project-001 --set stop.evaluations=50000";

/// Finds the parameters that make a simulation reproduce measurements.
#[derive(Parser)]
#[command(name = "swarmfit", version, after_help = EXAMPLES)]
struct Arguments {
    #[command(subcommand)]
    command: Command,
    /// Log more on standard error: -v for each kind of failure, -vv for each step of the search.
    #[arg(short, long, global = true, action = ArgAction::Count)]
    verbose: u8,
    #[arg(long, hide = true)]
    for_module: bool,
}

#[derive(Subcommand)]
enum Command {
    Fit(fit::Fit),
    Init(init::Init),
    Check(check::Check),
    Eval(eval::Eval),
    Run(run::Calibrate),
    Status(status::Status),
    Resume(resume::Resume),
    Compare(compare::Compare),
    Report(report::Report),
    Pick(pick::Pick),
    Profile(profile::ProfileLikelihood),
    Sample(sample::Sample),
    Predict(predict::Predict),
    Sensitivity(sensitivity::Sensitivity),
    /// Print the JSON Schema of the project file, for editors.
    #[command(after_help = "Example:\n  swarmfit schema > project.schema.json")]
    Schema,
    /// Print the completions for a shell.
    #[command(after_help = "Example:\n  source <(swarmfit completions bash)")]
    Completions {
        shell: clap_complete::Shell,
    },
}

/// Runs the `swarmfit` command with this process's arguments.
pub fn command_line() -> ExitCode {
    if !worker::is_model_process() {
        // SAFETY: this is the first thing that `main` does.
        unsafe { system::withhold_binding() };
    }
    let _permission = restart::Permission::new(worker::has_role());
    let as_given = || execute(Arguments::try_parse_from(words()).map_err(caller::refuse)?);
    let outcome = system::with_large_stack(|| worker::take_role().unwrap_or_else(as_given));
    system::end_programs();
    match outcome {
        Ok(()) => signals::received().map_or(ExitCode::SUCCESS, ExitCode::from),
        Err(error) => {
            say(format!("error: {error}"));
            ExitCode::from(signals::received().unwrap_or(if error.is_input() { 2 } else { 1 }))
        }
    }
}

/// The command line, with its patterns expanded. The equations that follow the file of `fit` are none.
fn words() -> Vec<std::ffi::OsString> {
    let mut words = Vec::from_iter(std::env::args_os());
    let command = words.iter().skip(1).position(|word| !word.to_string_lossy().starts_with('-'));
    let fit = command.map(|place| place + 1).filter(|&place| words[place] == "fit");
    let equations = words.split_off(fit.map_or(words.len(), |place| words.len().min(place + 2)));
    words.into_iter().flat_map(system::expand_pattern).chain(equations).collect()
}

fn execute(arguments: Arguments) -> Result<()> {
    console::start_logging(arguments.verbose);
    signals::install().map_err(|cause| Error::other(format!("cannot handle signals: {cause}")))?;
    if arguments.for_module {
        caller::serve_module().map_err(|cause| Error::other(format!("cannot watch the caller: {cause}")))?;
    }
    restart::warning().inspect(|warning| tracing::warn!("{warning}"));
    let console = Console::claim()?;
    match arguments.command {
        Command::Fit(command) => command.execute(&console),
        Command::Init(command) => command.execute(&console),
        Command::Check(command) => command.execute(&console),
        Command::Eval(command) => command.execute(&console),
        Command::Run(command) => command.execute(&console),
        Command::Status(command) => command.execute(&console),
        Command::Resume(command) => command.execute(&console),
        Command::Compare(command) => command.execute(&console),
        Command::Report(command) => command.execute(&console),
        Command::Pick(command) => command.execute(&console),
        Command::Profile(command) => command.execute(&console),
        Command::Sample(command) => command.execute(&console),
        Command::Predict(command) => command.execute(&console),
        Command::Sensitivity(command) => command.execute(&console),
        Command::Schema => console.print_json(&crate::project::schema()),
        Command::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Arguments::command(), "swarmfit", &mut script);
            console.print(String::from_utf8_lossy(&script))
        }
    }
}
