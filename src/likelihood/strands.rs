//! Curves whose rows take turns between several series, such as two sensors listed time by time. The noise
//! of a row is then like that of the last row of its own *strand*, and not like that of its neighbour.

use super::LEAST_ROWS;
use crate::numeric::{Arrange, dot};
use foldhash::HashMap;

/// The most strands that take turns in a fixed order, with no column to tell them apart.
const LONGEST_PERIOD: usize = 16;
/// A column tells strands apart if its values each have this many rows, on average.
const LEAST_STRAND: usize = 4;
/// Neighbours must become more alike by this many times what chance gives, about 1.4 / √rows.
const SIGNIFICANT: f64 = 3.0;
const CHANCE: f64 = 1.4;
/// The least logarithm of that gain. A smaller one would hardly change an interval.
const LEAST_GAIN: f64 = 0.2;

#[derive(Debug, Clone)]
pub struct Strands {
    /// The places of the rows, strand after strand.
    pub order: Vec<usize>,
    /// The share of their drift that the strands have in common.
    pub shared: f64,
}

impl Strands {
    /// `rows` are those of the residuals in the table, whose `columns` may tell the strands apart.
    pub fn find<'a>(
        residuals: &[f64],
        rows: &[usize],
        columns: impl Iterator<Item = &'a [f64]>,
    ) -> Option<Self> {
        let count = Some(rows.len()).filter(|&count| count >= LEAST_ROWS)?;
        let by_column = columns.filter_map(|column| group(rows.iter().map(|&row| column[row].to_bits())));
        let by_turns =
            (2..=LONGEST_PERIOD).filter_map(|period| group(rows.iter().map(|row| (row % period) as u64)));
        let likeness = |(strands, is_guess): (Vec<Vec<usize>>, bool)| {
            let mut ordered = Vec::with_capacity(count);
            for strand in &strands {
                // A misfit with this period would pass for strands, each with an offset.
                let sum: f64 = strand.iter().map(|&place| residuals[place]).sum();
                let offset = if is_guess { sum / strand.len() as f64 } else { 0.0 };
                ordered.extend(strand.iter().map(|&place| residuals[place] - offset));
            }
            Some((autocorrelation(&ordered)?, strands.concat()))
        };
        let candidates =
            by_column.map(|strands| (strands, false)).chain(by_turns.map(|strands| (strands, true)));
        let (within, order) = candidates.filter_map(likeness).max_by(|a, b| a.0.total_cmp(&b.0))?;
        let across = autocorrelation(residuals)?.max(0.0);
        let gain = ((1.0 - across) / (1.0 - within)).ln();
        (gain > LEAST_GAIN.max(SIGNIFICANT * CHANCE / (count as f64).sqrt()))
            .then_some(Self { order, shared: across / within })
    }

    /// What puts rows that are in [`Self::order`] back as they were.
    pub(super) fn listed_order(&self) -> Vec<usize> {
        let mut places: Vec<usize> = (0..self.order.len()).collect();
        places.arrange_by_key(|&place| self.order[place]);
        places
    }
}

/// The places that have each label. `None` if there are too many labels.
fn group(labels: impl ExactSizeIterator<Item = u64>) -> Option<Vec<Vec<usize>>> {
    let most = labels.len() / LEAST_STRAND;
    let (mut numbers, mut strands) = (HashMap::default(), Vec::<Vec<usize>>::new());
    for (place, label) in labels.enumerate() {
        let number = *numbers.entry(label).or_insert(strands.len());
        if number == strands.len() {
            strands.push(Vec::new());
        }
        strands.get_mut(number).filter(|_| number < most)?.push(place);
    }
    Some(strands)
}

/// The correlation of each value with the next, about zero. `None` if all are zero.
pub fn autocorrelation(values: &[f64]) -> Option<f64> {
    let products: f64 = values.windows(2).map(|pair| pair[0] * pair[1]).sum();
    Some(products / dot(values, values)).filter(|ratio| ratio.is_finite())
}
