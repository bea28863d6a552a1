//! The roles in which swarmfit starts itself. They are no commands for users.

use crate::error::{Error, Result};
use crate::objective::Evaluator;
use crate::project::{Outline, Project};
use crate::system::{self, signals};
use crate::workers::{self, Recipe};

/// True for the process in which a supervisor has the model run.
pub fn is_model_process() -> bool {
    std::env::args_os().nth(1).is_some_and(|role| role == "worker")
}

pub fn has_role() -> bool {
    std::env::args_os().nth(1).is_some_and(|role| role == "worker" || role == "relay" || role == "guard")
}

/// `None` if this process has no such role.
pub fn take_role() -> Option<Result<()>> {
    let streams =
        || Ok::<_, std::io::Error>((system::claim_standard_input()?, system::claim_standard_output()?));
    let served = match std::env::args_os().nth(1)?.to_str()? {
        "worker" => streams().map(|(input, output)| workers::serve(input, output, build)),
        "relay" => {
            signals::install().and_then(|()| streams()).map(|(input, output)| workers::relay(input, output))
        }
        "guard" => {
            system::guard();
            Ok(())
        }
        _ => return None,
    };
    Some(served.map_err(|cause| Error::other(format!("a worker cannot start: {cause}"))))
}

fn build(recipe: &Recipe) -> Result<Evaluator> {
    let project = Project::load(Outline::read(recipe.origin.clone())?)?;
    match &recipe.inputs.differences(&project.inputs)[..] {
        [] => project.evaluator(&recipe.work),
        changed => Err(Error::other(format!("{} is not what the host has read", changed.join(", ")))
            .cure("change no file during a run, and keep the project on a file system that all nodes share")),
    }
}
