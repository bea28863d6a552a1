//! The bands of the curves that a study watches.
//!
//! A band is the linear interval at each row. Where that is wide, two runs at its ends test it. A curve that
//! fails gets the quantiles of draws instead. Each is a draw of Uᵀε, and of the parameters that move the
//! residuals so. A few Gauss–Newton steps keep those in a valley that is curved.

use super::differences::{BATCH_NUMBERS, Function};
use super::propagation::Propagation;
use super::study::{Finding, Study};
use crate::error::Result;
use crate::likelihood::Spread;
use crate::numeric::{Arrange, add_scaled, difference, dot, norm, quantile, scaled};
use crate::record::NoEstimate;
use rand::{RngExt, SeedableRng};
use std::ops::Range;

/// A prediction that moves by less than this share of the most in its curve does not move.
const NOTICEABLE: f64 = 0.01;
/// A margin of this share of its curve's range is tested, in so many curves at most.
const WIDE: f64 = 0.05;
const MOST_TESTED: usize = 4;
/// A curve fails if it strays from the linear one by this share of its largest margin.
const STRAY: f64 = 0.25;
/// They give the ends of a 95 % band to about a tenth of its half-width.
pub const DRAWS: usize = 300;
const MOST_CORRECTIONS: usize = 3;
/// A draw has left the valley if it moves the residuals this many times as far as was meant.
const ASTRAY: f64 = 1.5;

/// For each row, how far its ends lie from the value: the first below zero, and the second above.
pub type Band = Vec<[f64; 2]>;

struct Sampler<'a, 'b> {
    study: &'a Study<'a>,
    propagation: &'a Propagation<'a>,
    runs: usize,
    function: &'a mut Function<'b>,
}

impl Study<'_> {
    /// A band for each watched curve that the data do not leave open, in at most `runs` runs. It also tells
    /// whether one has stayed linear that should not have.
    pub(super) fn find_bands(
        &self,
        runs: usize,
        function: &mut Function,
    ) -> Result<(Vec<Option<Band>>, bool)> {
        let curves = &self.layout.predictions;
        let Some(propagation) = &self.propagation else { return Ok((vec![None; curves.len()], false)) };
        let margins: Vec<_> = curves.iter().map(|rows| self.margins(propagation, rows.clone())).collect();
        let band = |margins: &Vec<f64>| margins.iter().map(|&margin| [-margin, margin]).collect();
        let mut bands: Vec<Option<Band>> = margins.iter().map(|own| own.as_ref().map(band)).collect();

        let widest = |(curve, margins): (usize, &Option<Vec<f64>>)| {
            let rows = curves[curve].clone().zip(margins.as_ref()?).filter(|(_, margin)| margin.is_finite());
            let (row, &margin) = rows.max_by(|a, b| a.1.total_cmp(b.1))?;
            Some((curve, row, margin, margin / extent(&self.outputs[curves[curve].clone()])))
        };
        let mut wide: Vec<_> =
            margins.iter().enumerate().filter_map(widest).filter(|own| own.3 > WIDE).collect();
        wide.arrange_by(|a, b| b.3.total_cmp(&a.3));
        let spreads: Vec<_> = wide
            .iter()
            .take(MOST_TESTED)
            .map(|own| propagation.determined_spread(&self.gradient(own.1)))
            .collect();
        let mut sampler = Sampler { study: self, propagation, runs, function };
        let tests: Vec<_> =
            spreads.iter().flat_map(|spread| [-1.0, 1.0].map(|side| sampler.end(spread, side))).collect();
        let mut strays = vec![0.0f64; self.outputs.len()];
        for (change, found) in tests.iter().zip(sampler.draw(&tests)?) {
            let Some(found) = found else { continue };
            let offsets = propagation.solution.response(change);
            for row in wide.iter().flat_map(|own| curves[own.0].clone()) {
                strays[row] = strays[row].max((found[row] - dot(&self.gradient(row), &offsets)).abs());
            }
        }
        wide.retain(|own| strays[curves[own.0].clone()].iter().any(|&stray| stray > STRAY * own.2));
        if wide.is_empty() || sampler.runs < DRAWS {
            return Ok((bands, !wide.is_empty()));
        }

        let rows: Vec<usize> = wide.iter().flat_map(|own| curves[own.0].clone()).collect();
        let draws = sampler.draw_rows(&rows, spreads[0].freedom)?;
        if 2 * draws.len() < DRAWS {
            return Ok((bands, true));
        }
        let mut ends = (0..rows.len()).map(|place| {
            let own: Vec<f64> =
                draws.iter().map(|draw| draw[place]).filter(|change| change.is_finite()).collect();
            let [low, high] =
                self.fit.level.ends().map(|share| quantile(own.clone(), share).unwrap_or(f64::NAN));
            [if low > 0.0 { 0.0 } else { low }, if high < 0.0 { 0.0 } else { high }]
        });
        wide.iter().for_each(|own| bands[own.0] = Some(ends.by_ref().take(curves[own.0].len()).collect()));
        Ok((bands, false))
    }

    /// Half the width of the linear interval of each of these outputs. `None` if the data leave them open.
    fn margins(&self, propagation: &Propagation, outputs: Range<usize>) -> Option<Vec<f64>> {
        let gradients: Vec<_> = outputs.map(|place| self.gradient(place)).collect();
        // Where a curve hardly moves, its gradient is rounding and points anywhere.
        let size = |gradient: &[f64], counts: &dyn Fn(&Finding) -> bool| {
            let columns =
                gradient.iter().zip(&self.columns).filter(|(_, (at, _))| counts(&self.findings[at.index]));
            norm(&columns.map(|(slope, (at, _))| slope * at.typical()).collect::<Vec<_>>())
        };
        let sizes: Vec<f64> = gradients.iter().map(|gradient| size(gradient, &|_| true)).collect();
        let least = NOTICEABLE * sizes.iter().copied().fold(0.0, f64::max);
        let is_unfitted = |finding: &Finding| {
            matches!(finding, Finding::Missing(NoEstimate::NoEffect | NoEstimate::ModelNoise))
        };
        let margin = |(gradient, &own): (&Vec<f64>, &f64)| match own.is_finite() {
            _ if own > least && !propagation.solution.determines(gradient) => None,
            _ if size(gradient, &is_unfitted) > least => None,
            true => Some(propagation.determined_spread(gradient).margin(self.fit.level)),
            false => Some(f64::NAN),
        };
        gradients.iter().zip(&sizes).map(margin).collect()
    }
}

/// The range of a curve, or the size of one that is level.
fn extent(values: &[f64]) -> f64 {
    let (low, high) =
        values.iter().fold((f64::MAX, f64::MIN), |(low, high), value| (value.min(low), value.max(high)));
    let size = low.abs().max(high.abs());
    if high - low > NOTICEABLE * size { high - low } else { size }
}

impl Sampler<'_, '_> {
    /// The change of Uᵀr that takes a quantity to an end of its interval, or as far as the bounds allow.
    fn end(&self, spread: &Spread, side: f64) -> Vec<f64> {
        let cause = self.propagation.account.covariance.cause(spread);
        let change = scaled(side * self.study.fit.level.student(spread.freedom), &cause);
        let offsets = self.propagation.solution.response(&change).into_iter().zip(&self.study.columns);
        let room = offsets.map(|(offset, (at, _))| {
            (at.offset_to(if offset < 0.0 { at.min } else { at.max }) / offset).abs()
        });
        scaled(room.fold(1.0, f64::min), &change)
    }

    /// The changes of these outputs in each draw that succeeds. They are as wide as Student's t makes the band.
    fn draw_rows(&mut self, rows: &[usize], freedom: f64) -> Result<Vec<Vec<f64>>> {
        let Some(mut root) = self.propagation.account.covariance.total.power(0.5) else {
            return Ok(Vec::new());
        };
        root.scale(self.study.fit.level.student(freedom) / self.study.fit.level.student(f64::INFINITY));
        let (mut random, mut changes) = (rand_pcg::Pcg64Mcg::seed_from_u64(0), Vec::new());
        while changes.len() < DRAWS {
            let normal: Vec<f64> =
                (0..root.rows()).map(|_| random.sample(rand_distr::StandardNormal)).collect();
            changes.extend([-1.0, 1.0].map(|side| scaled(side, &root.times(&normal))));
        }
        let mut draws = Vec::new();
        for batch in changes.chunks((BATCH_NUMBERS / self.study.outputs.len()).max(1)) {
            let found = self.draw(batch)?.into_iter().flatten();
            draws.extend(found.map(|outputs| rows.iter().map(|&row| outputs[row]).collect::<Vec<_>>()));
        }
        Ok(draws)
    }

    /// For each change of Uᵀr, that of all outputs. `None` if no point in the valley was found for it.
    fn draw(&mut self, changes: &[Vec<f64>]) -> Result<Vec<Option<Vec<f64>>>> {
        let (study, solution) = (self.study, &self.propagation.solution);
        let mut found = vec![None; changes.len()];
        let mut open: Vec<(usize, Vec<f64>)> = changes.iter().cloned().enumerate().collect();
        for _ in 0..=MOST_CORRECTIONS {
            open.truncate(self.runs);
            self.runs -= open.len();
            let points: Vec<_> =
                open.iter().map(|(_, aim)| study.values_at(&solution.response(aim))).collect();
            let outputs = if points.is_empty() { Vec::new() } else { (self.function)(&points)? };
            let correct = |((index, mut aim), outputs): ((usize, Vec<f64>), Option<Vec<f64>>)| {
                let change = difference(&outputs?, &study.outputs);
                let reached = study.projected(solution, &change);
                if norm(&reached) <= ASTRAY * norm(&changes[index]) {
                    found[index] = Some(change);
                    return None;
                }
                add_scaled(&mut aim, 1.0, &difference(&changes[index], &reached));
                Some((index, aim))
            };
            open = open.into_iter().zip(outputs).filter_map(correct).collect();
        }
        Ok(found)
    }
}
