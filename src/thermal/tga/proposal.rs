//! How many reactions the curves show, and where each starts.
//!
//! Parallel reactions of n-th order are added one at a time to a quick fit of thinned curves, for
//! as long as each explains much of what is left. That finds shoulders and tails as well as peaks.

use super::run::{Programme, TgaRun};
use crate::analysis::statistics::mean;
use crate::error::Result;
use crate::library::Calibration;
use crate::thermal::GAS_CONSTANT;
use crate::thermal::columns::highest;
use crate::thermal::curve::{DRY, Thermogram, rates};
use std::ops::RangeInclusive;
use std::sync::Arc;

/// In kJ/mol.
pub const ENERGIES: RangeInclusive<f64> = 30.0..=400.0;
pub const ORDERS: RangeInclusive<f64> = 0.5..=5.0;
/// In K.
const DRYING_PEAKS: RangeInclusive<f64> = 280.0..=410.0;
/// The heating rate that peak temperatures refer to, in K/s.
const REFERENCE_RATE: f64 = 10.0 / 60.0;

/// More reactions than this are not told apart by thermogravimetry.
const MOST_PROPOSED: usize = 6;
/// A further reaction must bring the error down to this share of what it was…
const WORTHWHILE: f64 = 0.8;
/// …and by this share of the curves' range. Smaller gains do not come back when a test is repeated.
const LEAST_GAIN: f64 = 0.005;
/// The rows of the quick fit, over all runs, and its limits for one.
const ROWS: (usize, RangeInclusive<usize>) = (240, 40..=80);
/// A rate is the mean over this many rows, since the balance's noise would hide a small reaction.
const RATE_ROWS: usize = 3;
/// The first share of a reaction that is tried before or after all others.
const SMALL_SHARE: f64 = 0.03;
/// The steps of the search that one quick fit has room for.
const ITERATIONS: usize = 20;

#[derive(Debug, Clone, Copy)]
pub struct Reaction {
    /// The temperature at which it would be fastest at 10 K/min if its order were 1, in K.
    pub peak: f64,
    /// In kJ/mol.
    pub energy: f64,
    pub order: f64,
    /// The share of the sample that it turns into gas.
    pub share: f64,
    pub is_drying: bool,
}

pub struct Proposal {
    /// By rising temperature.
    pub reactions: Vec<Reaction>,
    /// For 1, 2, … reactions that were tried: the error of the quick fit, as a share of the curves' range.
    pub errors: Vec<(usize, f64)>,
}

/// The reactions that the runs show, or the best `count`, with orders in this range.
pub fn propose(runs: &[TgaRun], count: Option<usize>, orders: RangeInclusive<f64>) -> Result<Proposal> {
    if let Some(count) = count.filter(|count| !(2..=MOST_PROPOSED).contains(count)) {
        return Ok(Proposal { reactions: evenly_spread(runs, count), errors: Vec::new() });
    }
    let trial = QuickFit::new(runs, orders);
    let drying = drying(runs);
    // A given number may be better spent without the drying.
    let beginnings = match (drying, count) {
        (Some(_), Some(_)) => vec![drying, None],
        _ => vec![drying],
    };
    let mut best: Option<(f64, Proposal)> = None;
    for drying in beginnings {
        let (error, proposal) = trial.grow(drying, count)?;
        best = best.filter(|best| best.0 <= error).or(Some((error, proposal)));
    }
    let (_, mut proposal) = best.expect("there is a beginning");
    proposal.reactions.sort_by(|a, b| a.peak.total_cmp(&b.peak));
    Ok(proposal)
}

fn average(runs: &[TgaRun], value: impl Fn(&TgaRun) -> f64) -> f64 {
    mean(&Vec::from_iter(runs.iter().map(value)))
}

/// First-order reactions with equal parts of the loss of mass.
pub fn evenly_spread(runs: &[TgaRun], count: usize) -> Vec<Reaction> {
    spread_after(runs, count, 0.0)
}

fn spread_after(runs: &[TgaRun], count: usize, moisture: f64) -> Vec<Reaction> {
    let loss = average(runs, |run| run.loss);
    let dried = (100.0 * moisture / loss) as usize;
    let reaction = |index: usize| Reaction {
        peak: average(runs, |run| run.milestones[dried + (100 - dried) * (2 * index + 1) / (2 * count)]),
        energy: 150.0,
        order: 1.0,
        share: (loss - moisture) / count as f64,
        is_drying: false,
    };
    (0..count).map(reaction).collect()
}

/// The drying step, if at least half of the runs show one.
pub fn drying(runs: &[TgaRun]) -> Option<Reaction> {
    let moist: Vec<f64> = runs.iter().filter_map(|run| run.curve.moisture()).collect();
    let share = moist.iter().sum::<f64>() / runs.len() as f64;
    (2 * moist.len() >= runs.len()).then_some(Reaction {
        peak: 340.0,
        energy: 60.0,
        order: 1.5,
        share,
        is_drying: true,
    })
}

/// Where a reaction's peak may lie: the range in which mass is lost, with a margin for other
/// heating rates and orders. Drying and decomposition keep to their own sides.
pub fn peak_bounds(runs: &[TgaRun], reaction: &Reaction, all: &[Reaction]) -> RangeInclusive<f64> {
    if reaction.is_drying {
        return DRYING_PEAKS;
    }
    let margin = |run: &TgaRun| if matches!(run.programme, Programme::Hold(_)) { 200.0 } else { 60.0 };
    let low = runs.iter().map(|run| run.milestones[1] - 40.0).fold(f64::INFINITY, f64::min);
    let high =
        runs.iter().map(|run| run.milestones[99].max(run.milestones[1]) + margin(run)).fold(0.0, f64::max);
    let least = if all.iter().any(|other| other.is_drying) { DRY } else { 200.0 };
    (low.max(least) / 10.0).floor() * 10.0..=(high.max(least + 100.0) / 10.0).ceil() * 10.0
}

/// The largest share that a reaction may have. Drying must not stand in for early decomposition.
pub fn most_share(runs: &[TgaRun], reaction: &Reaction) -> f64 {
    let most = |of: fn(&TgaRun) -> f64| runs.iter().map(of).fold(0.0, f64::max);
    let percent = match () {
        _ if reaction.is_drying => 125.0 * most(|run| run.curve.moisture().unwrap_or(0.0)),
        // A hold may end long before its reactions do.
        _ if runs.iter().all(|run| matches!(run.programme, Programme::Hold(_))) => 100.0,
        _ => 105.0 * most(|run| run.loss),
    };
    percent.ceil().min(100.0) / 100.0
}

impl Reaction {
    /// Takes from each row's mass the gas that has left by then.
    fn consume(&self, curve: &Thermogram, mass: &mut [f64]) {
        let depth = 1000.0 * self.energy / (GAS_CONSTANT * self.peak);
        let speed =
            |kelvin: f64| REFERENCE_RATE * depth / self.peak * (depth * (1.0 - self.peak / kelvin)).exp();
        let (mut integral, mut before) = (0.0, speed(curve.kelvin[0]));
        for (row, mass) in mass.iter_mut().enumerate().skip(1) {
            let now = speed(curve.kelvin[row]);
            // The logarithmic mean is exact for a speed that grows exponentially, so rows may lie far apart.
            let average =
                if (now / before - 1.0).abs() > 1e-6 { (now - before) / (now / before).ln() } else { now };
            (integral, before) = (integral + average * (curve.time[row] - curve.time[row - 1]), now);
            let excess = self.order - 1.0;
            let depletion =
                if excess == 0.0 { integral } else { (excess * integral).max(-1.0).ln_1p() / excess };
            *mass += self.share * (-depletion).exp_m1();
        }
    }
}

/// The quick fit.
struct QuickFit<'a> {
    runs: &'a [TgaRun],
    orders: RangeInclusive<f64>,
    curves: Arc<Vec<Thinned>>,
}

struct Thinned {
    curve: Thermogram,
    loss: f64,
    top_rate: f64,
}

impl Thinned {
    /// Rows are spread evenly along the path of temperature, mass and time.
    fn new(run: &TgaRun, rows: usize) -> Self {
        let Thermogram { time, kelvin, mass } = &run.curve;
        let (rise, duration) =
            ((run.temperatures.1 - run.temperatures.0).max(100.0), time[time.len() - 1] - time[0]);
        let (mut hottest, mut lightest) = (kelvin[0], mass[0]);
        let along = |row: usize| {
            (hottest, lightest) = (hottest.max(kelvin[row]), lightest.min(mass[row]));
            (hottest - kelvin[0]) / rise
                + 0.5 * (mass[0] - lightest) / run.loss
                + 0.5 * (time[row] - time[0]) / duration
        };
        let path: Vec<f64> = (0..time.len()).map(along).collect();
        let row = |index: usize| {
            path.partition_point(|&at| at < path[path.len() - 1] * (index as f64 / rows as f64))
        };
        let mut kept: Vec<usize> = (0..=rows).map(row).collect();
        kept.dedup_by(|later, earlier| time[*later] == time[*earlier]);
        let curve = run.curve.rows(kept.into_iter());
        let top_rate = highest(&rates(&curve.time, &curve.mass, RATE_ROWS).collect::<Vec<_>>());
        Self { curve, loss: run.loss, top_rate }
    }

    /// The measured less the fitted mass, each as a share of its range, and then the same for the rate.
    fn residuals(&self, reactions: &[Reaction]) -> Vec<f64> {
        let mut excess: Vec<f64> = self.curve.mass.iter().map(|measured| 1.0 - measured).collect();
        reactions.iter().for_each(|reaction| reaction.consume(&self.curve, &mut excess));
        let in_rate = rates(&self.curve.time, &excess, RATE_ROWS).map(|rate| -rate / self.top_rate);
        excess.iter().map(|excess| -excess / self.loss).chain(in_rate).collect()
    }
}

impl<'a> QuickFit<'a> {
    fn new(runs: &'a [TgaRun], orders: RangeInclusive<f64>) -> Self {
        let rows = (ROWS.0 / runs.len()).clamp(*ROWS.1.start(), *ROWS.1.end());
        Self { runs, orders, curves: Arc::new(runs.iter().map(|run| Thinned::new(run, rows)).collect()) }
    }

    /// Adds reactions up to `count`, or while that pays. It also gives the last error.
    fn grow(&self, drying: Option<Reaction>, count: Option<usize>) -> Result<(f64, Proposal)> {
        let spread = |total: usize| {
            let others =
                spread_after(self.runs, total - drying.iter().len(), drying.map_or(0.0, |water| water.share));
            drying.into_iter().chain(others).collect::<Vec<_>>()
        };
        let (mut error, mut reactions) = self.fit(spread(drying.iter().len() + 1))?;
        let mut errors = vec![(reactions.len(), error)];
        while reactions.len() < count.unwrap_or(MOST_PROPOSED) && (count.is_some() || error > LEAST_GAIN) {
            let pays = |next: f64| next < (WORTHWHILE * error).min(error - LEAST_GAIN);
            // Each start is tried only if those before it did not pay.
            let mut next = self.fit(self.with_one_more(&reactions, self.least_explained(&reactions)))?;
            let at_edge = |percent: usize| {
                self.with_one_more(
                    &reactions,
                    (SMALL_SHARE, average(self.runs, |run| run.milestones[percent])),
                )
            };
            for starts in [spread(reactions.len() + 1), at_edge(2), at_edge(97)] {
                if !pays(next.0) || count.is_some() {
                    next = std::cmp::min_by(next, self.fit(starts)?, |a, b| a.0.total_cmp(&b.0));
                }
            }
            errors.push((next.1.len(), next.0));
            let is_worthwhile = pays(next.0);
            match count {
                None if !is_worthwhile => break,
                // A lone step shows no place for further reactions.
                Some(count) if !is_worthwhile && reactions.len() == 1 => {
                    return Ok((next.0, Proposal { reactions: spread(count), errors: Vec::new() }));
                }
                _ => (error, reactions) = next,
            }
        }
        Ok((error, Proposal { reactions, errors }))
    }

    /// The most mass that is lost over a few rows and that these reactions do not explain, and its temperature.
    fn least_explained(&self, reactions: &[Reaction]) -> (f64, f64) {
        /// The intervals between rows over which that mass is summed.
        const WIDTH: usize = 6;
        let unexplained = self.curves.iter().flat_map(|thinned| {
            let (residuals, kelvin) = (thinned.residuals(reactions), &thinned.curve.kelvin);
            (WIDTH..kelvin.len()).map(move |row| {
                ((residuals[row - WIDTH] - residuals[row]) * thinned.loss, kelvin[row - WIDTH / 2])
            })
        });
        unexplained.max_by(|a, b| a.0.total_cmp(&b.0)).unwrap_or((0.0, DRY))
    }

    fn with_one_more(&self, reactions: &[Reaction], (share, peak): (f64, f64)) -> Vec<Reaction> {
        let total: f64 = reactions.iter().map(|reaction| reaction.share).sum();
        let rest =
            reactions.iter().map(|old| Reaction { share: old.share * total / (total + share.abs()), ..*old });
        rest.chain([Reaction { peak, energy: 100.0, order: 1.5, share, is_drying: false }]).collect()
    }

    /// The root-mean-square error, and the reactions that give it.
    fn fit(&self, starts: Vec<Reaction>) -> Result<(f64, Vec<Reaction>)> {
        /// Keeps the sum of the shares within about a thousandth of 1.
        const WEIGHT_OF_EXCESS: f64 = 100.0;
        let evaluations = ITERATIONS * (4 * starts.len() + 2);
        let mut search =
            Calibration::new().algorithm("least-squares").workers(1).evaluations(evaluations as u64);
        for (index, start) in starts.iter().enumerate() {
            search = search
                .parameter_from(&format!("Tp{index}"), peak_bounds(self.runs, start, &starts), start.peak)
                .parameter_from(&format!("E{index}"), ENERGIES, start.energy)
                .parameter_from(&format!("n{index}"), self.orders.clone(), start.order)
                .parameter_from(&format!("c{index}"), 0.0..=most_share(self.runs, start), start.share);
        }
        let reactions_at = move |values: &[f64]| -> Vec<Reaction> {
            let each = values.as_chunks().0.iter().zip(&starts);
            each.map(|(&[peak, energy, order, share], start)| Reaction {
                peak,
                energy,
                order,
                share,
                ..*start
            })
            .collect()
        };
        let (curves, at) = (self.curves.clone(), reactions_at.clone());
        let residuals = move |values: &[f64]| {
            let reactions = at(values);
            let excess = (reactions.iter().map(|reaction| reaction.share).sum::<f64>() - 1.0).max(0.0);
            let mut all = vec![WEIGHT_OF_EXCESS * excess * excess];
            curves.iter().for_each(|thinned| all.append(&mut thinned.residuals(&reactions)));
            all
        };
        let zeros = vec![0.0; residuals(&[]).len()];
        let solution = search.fit(&zeros, residuals)?;
        Ok(((solution.cost / zeros.len() as f64).sqrt(), reactions_at(&solution.values)))
    }
}
