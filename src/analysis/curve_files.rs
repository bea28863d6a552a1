//! curves/: a CSV file for each experiment, with every row and every digit.

use super::prediction::{PredictedRow, Prediction};
use crate::data::Experiment;
use crate::display::file_stem;
use crate::error::{Error, Result};
use crate::numeric::Arrange;
use crate::objective::{Criteria, Curve};
use crate::record::Row;
use crate::record::remove_folder;
use std::collections::HashSet;
use std::io::{self, Write};
use std::path::Path;

/// A file name for each experiment, different also where case does not count.
pub fn stems(experiments: &[Experiment]) -> Vec<String> {
    let mut taken = HashSet::new();
    let stem = |(index, experiment): (usize, &Experiment)| {
        let mut stem =
            Some(file_stem(&experiment.name)).filter(|stem| !stem.is_empty()).unwrap_or("experiment".into());
        while !taken.insert(stem.to_lowercase()) {
            stem += &format!("-{}", index + 1);
        }
        stem
    };
    experiments.iter().enumerate().map(stem).collect()
}

/// Replaces the folder. With no curves there is none.
pub fn write(folder: &Path, criteria: &Criteria, curves: &[Curve]) -> Result<()> {
    remove_folder(folder)?;
    let stems = stems(&criteria.interface.experiments);
    for curves in curves.chunk_by(|a, b| a.experiment == b.experiment) {
        let experiment = &criteria.interface.experiments[curves[0].experiment];
        let mut columns = Vec::from_iter(experiment.x_column().map(|x| (x.name.clone(), x.values.clone())));
        let mut curves: Vec<&Curve> =
            curves.iter().filter(|curve| curve.simulated.len() == experiment.rows()).collect();
        curves.arrange_by_key(|curve| curve.objective);
        let path = folder.join(format!("{}.csv", stems[curves[0].experiment]));
        for curve in curves {
            let name = &criteria.interface.outputs[curve.objective];
            columns.extend(
                experiment.column(name).map(|column| (format!("{name}_measured"), column.values.clone())),
            );
            columns.push((format!("{name}_simulated"), curve.simulated.clone()));
        }
        write_table(&path, &columns)?;
    }
    Ok(())
}

/// Adds a file for each of these experiments that has a predicted curve.
pub fn write_predictions(
    folder: &Path,
    predictions: &[Prediction],
    experiments: &[Experiment],
) -> Result<()> {
    let stems = stems(experiments);
    for predictions in predictions.chunk_by(|a, b| a.experiment == b.experiment) {
        let mut columns = Vec::new();
        for Prediction { quantity, along, rows, agreement, .. } in predictions {
            let Some(along) = along else { continue };
            let column = |value: &dyn Fn(&PredictedRow) -> f64| rows.iter().map(value).collect::<Vec<f64>>();
            let named = |ending: &str, value: &dyn Fn(&PredictedRow) -> f64| {
                (format!("{}_{ending}", quantity.name), column(value))
            };
            if columns.is_empty() {
                columns.push((along.name.clone(), column(&|row| row.x)));
            }
            columns.extend(agreement.as_ref().map(|_| named("measured", &|row| row.measured)));
            columns.extend([
                named("simulated", &|row| row.simulated),
                named("low", &|row| row.band[0]),
                named("high", &|row| row.band[1]),
                named("new_low", &|row| row.new_measurement[0]),
                named("new_high", &|row| row.new_measurement[1]),
            ]);
        }
        let place = experiments.iter().position(|experiment| experiment.name == predictions[0].experiment);
        if let Some(place) = place.filter(|_| !columns.is_empty()) {
            write_table(&folder.join(format!("{}.csv", stems[place])), &columns)?;
        }
    }
    Ok(())
}

/// Named columns, with an empty cell for what is no number.
pub fn write_table(path: &Path, columns: &[(String, Vec<f64>)]) -> Result<()> {
    std::fs::create_dir_all(path.parent().unwrap_or(path)).map_err(|cause| Error::writing(path, &cause))?;
    crate::record::write_atomically_with(path, |file| write_rows(file, columns))
}

fn write_rows(mut file: impl Write, columns: &[(String, Vec<f64>)]) -> io::Result<()> {
    let mut text = Row::default();
    columns.iter().for_each(|(name, _)| text.text(name));
    text.end();
    for row in 0..columns.iter().map(|(_, values)| values.len()).max().unwrap_or(0) {
        columns
            .iter()
            .for_each(|(_, values)| text.number(values.get(row).copied().filter(|value| value.is_finite())));
        text.end();
        if text.0.len() > 1 << 16 {
            file.write_all(&text.0)?;
            text.0.clear();
        }
    }
    file.write_all(&text.0)
}
