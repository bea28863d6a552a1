//! The stage after a search.

use crate::error::Result;
use crate::project::Project;
use crate::run::{Stored, Summary};
use crate::workers::Pool;

/// pareto.csv, best.toml and summary.json are on disk already.
pub fn finish(_project: &Project, _pool: &mut Pool, stored: &Stored, summary: &mut Summary) -> Result<()> {
    summary.write(&stored.directory)
}
