//! An experiment's temperature over time, which is taken as linear between rows.

use crate::vector::padded;
use std::cell::OnceCell;
use swarmfit_plugin::{Column, Inputs, Setup, Value};

/// In kelvin. Wider gaps between rows are crossed in several steps.
const WIDEST_STEP: f64 = 5.0;

/// Where time and temperature come from. A condition can stand in for one of the two columns.
pub struct Sources {
    time: Option<Column>,
    temperature: Option<Column>,
    held: Option<Value>,
    heating_rate: Option<Value>,
}

impl Sources {
    pub fn find(setup: &mut Setup) -> swarmfit_plugin::Result<Self> {
        let (held, heating_rate) =
            (setup.optional_condition("temperature"), setup.optional_condition("heating_rate"));
        let mut column = |name, stand_in: Option<Value>| match stand_in {
            Some(_) => Ok(setup.optional_column(name)),
            None => setup.column(name).map(Some),
        };
        Ok(Self {
            time: column("time", heating_rate)?,
            temperature: column("temperature", held)?,
            held,
            heating_rate,
        })
    }

    pub fn programme(&self, inputs: &Inputs) -> Result<Programme, String> {
        let column = |column: Option<Column>| column.map_or(&[][..], |column| inputs.column(column));
        let condition = |value: Option<Value>| value.map(|value| inputs.value(value)).filter(|x| !x.is_nan());
        match (
            column(self.time),
            column(self.temperature),
            condition(self.held),
            condition(self.heating_rate),
        ) {
            (time @ [_, ..], kelvin @ [_, ..], ..) => Programme::new(time.to_vec(), kelvin.to_vec()),
            (time @ [_, ..], [], Some(held), _) => Programme::new(time.to_vec(), vec![held; time.len()]),
            ([], kelvin @ [first, ..], _, Some(rate)) => Programme::new(
                kelvin.iter().map(|kelvin| (kelvin - first) * 60.0 / rate).collect(),
                kelvin.to_vec(),
            ),
            _ => Err("the experiment needs the columns `time` (s) and `temperature` (K): \
                      name them in [experiments.columns]"
                .into()),
        }
    }
}

pub struct Programme {
    time: Vec<f64>,
    kelvin: Vec<f64>,
    pub hottest: f64,
    /// 1 / T at each row, padded for vectors.
    pub coldness: Vec<f64>,
    /// Half the time since the row before, padded likewise.
    pub half_step: Vec<f64>,
    simpson: OnceCell<Vec<f64>>,
}

/// From one row to the next.
pub struct Leg {
    pub span: f64,
    pub kelvin: f64,
    pub rise: f64,
    /// The fewest steps in which to cross it.
    pub steps: usize,
}

impl Programme {
    pub fn new(time: Vec<f64>, kelvin: Vec<f64>) -> Result<Self, String> {
        let mut half_step = Vec::new();
        for (index, (&now, &kelvin)) in time.iter().zip(&kelvin).enumerate() {
            let (row, before) = (index + 1, time[index.saturating_sub(1)]);
            if !(kelvin > 0.0 && kelvin < 1e4) {
                return Err(format!(
                    "the temperature in row {row} is {kelvin}: it must be in kelvin (unit = \"K\"), with no gaps"
                ));
            }
            if !(now >= before && now.is_finite()) {
                return Err(format!("the time in row {row} is {now}: it must never fall, and have no gaps"));
            }
            half_step.push((now - before) / 2.0);
        }
        half_step.resize(padded(time.len()), 0.0);
        let hottest = kelvin.iter().copied().fold(0.0, f64::max);
        Ok(Self {
            coldness: coldness(kelvin.clone()),
            time,
            kelvin,
            hottest,
            half_step,
            simpson: OnceCell::new(),
        })
    }

    pub fn rows(&self) -> usize {
        self.time.len()
    }

    /// The leg that ends at this row. The first row's has no length.
    pub fn leg(&self, row: usize) -> Leg {
        let before = row.saturating_sub(1);
        let (kelvin, rise) = (self.kelvin[before], self.kelvin[row] - self.kelvin[before]);
        let steps = if rise.abs() <= WIDEST_STEP { 1 } else { (rise.abs() / WIDEST_STEP).ceil() as usize };
        Leg { span: self.time[row] - self.time[before], kelvin, rise, steps }
    }

    /// 1 / T at the start, and then at the middle and the end of each step, padded for vectors.
    pub fn simpson_coldness(&self) -> &[f64] {
        self.simpson.get_or_init(|| {
            let nodes = (0..self.rows()).map(|row| self.leg(row)).flat_map(|leg| {
                let rise = leg.rise / leg.steps as f64;
                (1..=2 * leg.steps).map(move |half| leg.kelvin + half as f64 / 2.0 * rise)
            });
            coldness(std::iter::once(self.kelvin[0]).chain(nodes).collect())
        })
    }
}

fn coldness(mut kelvin: Vec<f64>) -> Vec<f64> {
    kelvin.resize(padded(kelvin.len()), kelvin[0]);
    kelvin.iter().map(|kelvin| 1.0 / kelvin).collect()
}
