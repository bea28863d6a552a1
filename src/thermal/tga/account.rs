//! What `init` says about the files and the reactions.

use super::proposal::{Proposal, Reaction};
use super::run::TgaRun;
use crate::display::{rounded, significant, table};

/// A quick fit that misses by more than this share of the range says nothing about the steps.
const POOR_FIT: f64 = 0.05;

pub fn of_runs(runs: &[TgaRun]) -> String {
    let of_run = |run: &TgaRun| {
        let (low, high) = run.temperatures;
        let found =
            format!("{}, {low:.0} to {high:.0} K, {:.1} % of the mass lost", run.programme, 100.0 * run.loss);
        let mut rows = run.found.rows();
        rows.push(["rate".to_owned(), format!("derived from the mass, smoothed over {} rows", run.window)]);
        rows.push(["rows".to_owned(), format!("{} of {} used", run.rows.min(run.max_rows), run.rows)]);
        format!("{}: {found}\n{}", run.name, table(&rows))
    };
    runs.iter().map(of_run).collect()
}

/// `shown` is the number of reactions that the curves show, unless the user has given one.
pub fn of_proposal(Proposal { reactions, errors }: &Proposal, shown: Option<usize>) -> String {
    let scheme = match reactions.len() {
        1 => "one reaction".to_owned(),
        count => format!("{count} parallel reactions"),
    };
    let row = |(reaction, number): (&Reaction, usize)| {
        let Reaction { peak, energy, order, share, is_drying } = *reaction;
        let remark = if is_drying { "drying" } else { "" };
        [
            number.to_string(),
            format!("{peak:.0}"),
            format!("{energy:.0}"),
            rounded(order, 2),
            format!("{share:.3}"),
            remark.to_owned(),
        ]
    };
    let head = ["", "Tp (K)", "E (kJ/mol)", "n", "c", ""].map(str::to_owned);
    let rows: Vec<_> = [head].into_iter().chain(reactions.iter().zip(1..).map(row)).collect();
    let mut text = format!("\nAssumed {scheme} of n-th order, starting from\n{}", table(&rows));
    if let Some(shown) = shown {
        let tried =
            errors.iter().map(|(count, error)| format!("{} % with {count}", significant(100.0 * error, 2)));
        text += &format!(
            "For each number of reactions, a quick fit misses the curves by {}.\n",
            tried.collect::<Vec<_>>().join(", ")
        );
        text += match shown == 1 && errors[0].1 < POOR_FIT {
            true => "The curves show a single step: `--reactions 1` fits it with one reaction.\n",
            false => "`--reactions N` chooses another number.\n",
        };
    }
    text + "\n"
}
