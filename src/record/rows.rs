//! Reading evaluations.csv back.

use super::journal::{self, JOURNAL};
use super::{Evaluation, Layout};
use crate::data::as_spreadsheet_text;
use crate::error::{Error, Result};
use crate::likelihood::Assessment;
use crate::objective::{Constraint, Screen, Subject};
use crate::pareto::Costs;
use crate::space::{Parameter, Value};
use std::fs::File;
use std::io::{self, ErrorKind, Read, Seek};
use std::path::Path;

/// The rows that are whole, in the order of the file. One that cannot be read answers nothing.
pub fn read(directory: &Path, layout: &Layout) -> Result<impl Iterator<Item = Evaluation>> {
    let path = directory.join(JOURNAL);
    let open = || -> io::Result<_> {
        let mut file = File::open(&path)?;
        let length = journal::end_of_last_row(&mut file)?;
        file.rewind().map(|()| csv::ReaderBuilder::new().flexible(true).from_reader(file.take(length)))
    };
    let reader = match open() {
        Err(cause) if cause.kind() == ErrorKind::NotFound => None,
        opened => Some(opened.map_err(|cause| Error::reading(&path, &cause))?),
    };
    let (screen, blank) = (Screen::new(&layout.space, &layout.constraints)?, layout.space.start());
    let rows = reader.into_iter().flat_map(csv::Reader::into_records).flatten();
    Ok(rows.filter_map(move |row| evaluation(&row, layout, &screen, blank.clone())))
}

fn evaluation(
    row: &csv::StringRecord,
    layout: &Layout,
    screen: &Screen,
    mut values: Vec<f64>,
) -> Option<Evaluation> {
    let mut cells = row.iter();
    let number = cells.next()?.parse().ok()?;
    for &index in layout.space.searched() {
        values[index] = value(&layout.space.parameters()[index], cells.next()?)?;
    }
    let screened = screen.pass(&mut values);
    let reason = cells.next_back()?;
    if !reason.is_empty() {
        return Some(Evaluation {
            number,
            values,
            failure: Some(reason.to_owned()),
            ..Evaluation::default()
        });
    }
    let mut next = |is_there: bool| if is_there { cells.next()?.parse().ok() } else { Some(0.0) };
    let objectives: Costs = layout.objectives.iter().map(|_| next(true)).collect::<Option<_>>()?;
    let cost = next(layout.has_likelihood())?;
    let likelihood = layout.has_likelihood().then_some(Assessment { cost, ..Assessment::default() });
    let (penalty, violation) = (next(layout.has_penalties())?, next(layout.has_hard_outputs())?);
    let excesses = with_outputs(&layout.constraints, screened.ok()?, penalty, violation);
    Some(Evaluation { number, values, objectives, excesses, likelihood, ..Evaluation::default() })
}

fn value(parameter: &Parameter, cell: &str) -> Option<f64> {
    let is_written_so = |label: &Value| {
        let text = label.to_string();
        text == cell || as_spreadsheet_text(&text) == cell
    };
    match parameter.labels() {
        [] => cell.parse().ok(),
        labels => labels.iter().position(is_written_so).map(|index| index as f64),
    }
}

/// A row has only the totals of the limits on outputs. The first hard one and the first soft one
/// get all of theirs, which gives the same score.
fn with_outputs(
    constraints: &[Constraint],
    mut excesses: Vec<f64>,
    penalty: f64,
    mut violation: f64,
) -> Vec<f64> {
    let limits = || constraints.iter().flat_map(|each| each.bounds.iter().map(move |_| each));
    let charge = |(limit, excess): (&Constraint, &f64)| limit.penalty.unwrap_or(0.0) * excess.max(0.0);
    let mut penalty = penalty - limits().zip(&excesses).map(charge).sum::<f64>();
    for (limit, excess) in limits().zip(&mut excesses) {
        if let Subject::Output { .. } = limit.subject {
            *excess = match limit.penalty {
                Some(price) => std::mem::take(&mut penalty) / price,
                None => std::mem::take(&mut violation),
            };
        }
    }
    excesses
}
