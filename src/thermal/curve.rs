//! A run's time, temperature and mass, row for row.

use crate::analysis::statistics::mean;

/// Water has left a sample by this temperature, in K.
pub const DRY: f64 = 425.0;

/// How quickly the mass falls, as means over `span` rows.
pub fn rates(time: &[f64], mass: &[f64], span: usize) -> impl Iterator<Item = f64> {
    (span..time.len()).map(move |row| (mass[row - span] - mass[row]) / (time[row] - time[row - span]))
}

#[derive(Clone, Default)]
pub struct Thermogram {
    /// In s.
    pub time: Vec<f64>,
    pub kelvin: Vec<f64>,
    /// As a share of the first.
    pub mass: Vec<f64>,
}

impl Thermogram {
    fn each(&self, change: impl Fn(&[f64]) -> Vec<f64>) -> Self {
        Self { time: change(&self.time), kelvin: change(&self.kelvin), mass: change(&self.mass) }
    }

    /// At most this many rows, each the mean of its neighbours.
    pub fn averaged(&self, most: usize) -> Self {
        self.each(|values| values.chunks(values.len().div_ceil(most)).map(mean).collect())
    }

    pub fn rows(&self, rows: impl Iterator<Item = usize> + Clone) -> Self {
        self.each(|values| rows.clone().map(|row| values[row]).collect())
    }

    /// The first row that is this hot.
    pub fn row_at(&self, kelvin: f64) -> Option<usize> {
        self.kelvin.iter().position(|&now| now >= kelvin)
    }

    /// True if the mass still falls quickly where the rows end.
    pub fn is_unfinished(&self) -> bool {
        /// The last rate, as a share of the highest, that is more than a char's slow tail.
        const QUICK: f64 = 0.1;
        /// A rate is the mean over one of this many parts of the rows.
        const PARTS: usize = 40;
        let span = (self.mass.len() / PARTS).max(1);
        let rates = Vec::from_iter(rates(&self.time, &self.mass, span).filter(|rate| rate.is_finite()));
        rates.last().is_some_and(|&last| last > QUICK * rates.iter().copied().fold(0.0, f64::max))
    }

    /// The share of the sample that leaves as water: a loss below [`DRY`] that has died down by then.
    pub fn moisture(&self) -> Option<f64> {
        const LEAST: f64 = 0.005;
        const SPAN_KELVIN: f64 = 30.0;
        let mass_at = |kelvin: f64| Some(self.mass[self.row_at(kelvin)?]);
        let lost_around =
            |kelvin: f64| Some(mass_at(kelvin - SPAN_KELVIN / 2.0)? - mass_at(kelvin + SPAN_KELVIN / 2.0)?);
        let fastest =
            (310..410).step_by(10).filter_map(|kelvin| lost_around(f64::from(kelvin))).fold(0.0, f64::max);
        let (water, rest) = (1.0 - mass_at(DRY)?, mass_at(DRY)? - self.mass.last()?);
        (water >= LEAST && rest > water && lost_around(DRY)? < fastest / 2.0).then_some(water)
    }
}
