//! Stands in for the MPI back end in a build without it.

use super::{Setup, Team};
use crate::error::{Error, Result};

pub enum Session {}

pub fn join() -> Result<Option<Session>> {
    Err(refusal())
}

pub(super) fn team(_: &Setup) -> Result<Team> {
    Err(refusal())
}

fn refusal() -> Error {
    Error::input("this swarmfit was built without MPI")
        .cure("build it with `--features mpi`, or run here with `--set run.backend=processes`")
}
