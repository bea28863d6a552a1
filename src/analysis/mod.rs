//! All that runs the model outside a search: curves, uncertainty and sensitivity.

pub mod compare;
pub mod curve_files;
pub mod curves;
mod descents;
mod elimination;
mod examination;
pub mod failure_edge;
mod findings;
pub mod fitted;
mod least_squares;
mod live_curves;
mod new_measurement;
pub mod posterior;
pub mod prediction;
pub mod profile;
mod provenance;
pub mod ranking;
mod replicates;
mod rivals;
mod run_limit;
pub mod sensitivity;
pub mod statistics;
mod surface;
pub mod uncertainty;

pub use examination::Examination;
pub use findings::{Findings, Sampled};
pub use live_curves::LiveCurves;
pub use provenance::{Basis, NamedValues, Provenance};
pub use run_limit::RunLimit;

/// "a", "a and b", "a, b and c", and for many "a, b, … and 7 more". `None` if there is none.
pub fn listed(names: impl IntoIterator<Item = String>) -> Option<String> {
    const MOST: usize = 12;
    let mut names: Vec<String> = names.into_iter().collect();
    let last = match names.len() {
        ..=MOST => names.pop()?,
        _ => format!("{} more", names.drain(MOST - 1..).count()),
    };
    Some(if names.is_empty() { last } else { format!("{} and {last}", names.join(", ")) })
}
