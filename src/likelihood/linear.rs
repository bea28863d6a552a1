//! The most likely scale factors and offsets at one point of a search (Loos, Krause and Hasenauer,
//! Bioinformatics 34, 2018; Schmiester et al., Bioinformatics 36, 2020).
//!
//! Each row compares a sum, which is linear in those parameters, or the logarithm of that sum. Parameters that
//! share no row are solved apart. Plain sums with one level of noise take one linear solution. Logarithms take
//! Newton's method, and several levels take reweighting, both until only rounding is left.

use super::Likelihood;
use crate::numeric::step::{StepBounds, Subproblem};
use crate::numeric::{Matrix, bounded_least_squares, dot};
use crate::space::{Prior, Scale};

/// A descent ends with a step that moves the residuals by less than the root of this share.
const SETTLED: f64 = 1e-20;
/// Steps take in the curvature of logarithms once they gain less than this share of the squares.
const NEAR: f64 = 0.1;
/// Guards against no end. Most descents take under ten steps.
const MOST_STEPS: usize = 200;
const MOST_SWEEPS: usize = 50;
const MOST_HALVINGS: i32 = 30;
/// Curves with levels of their own may disagree, and each then makes a valley. So many of those are tried.
const MOST_VALLEYS: usize = 16;
/// The other curves then keep this share of their weights.
const BARELY: f64 = 1e-8;
/// The steps that bring the cost near the floor of such a valley.
const TRIAL_STEPS: usize = 2;
/// A row whose sum has no logarithm gains this factor in weight, up to so many times.
const INSISTENCE: (f64, usize) = (10.0, 8);

#[derive(Debug, Clone, Copy)]
pub struct LinearParameter {
    /// Among all parameters.
    pub index: usize,
    pub min: f64,
    pub max: f64,
    pub scale: Scale,
    /// Its value where no row tells it.
    pub start: f64,
    pub prior: Option<Prior>,
}

/// Its residual is `weight · (sum − measured)`, or the same with the logarithm of the sum.
#[derive(Clone, Copy)]
pub struct LinearRow {
    /// The sum where all the parameters are 0.
    pub constant: f64,
    pub measured: f64,
    pub weight: f64,
    pub is_log: bool,
    /// Its place among the groups. The priors come after the last.
    pub group: usize,
}

impl LinearRow {
    fn residual(&self, sum: f64) -> f64 {
        self.weight * (if self.is_log { sum.ln() } else { sum } - self.measured)
    }
}

#[derive(Default)]
pub struct LinearRows {
    /// Each with the end of its own among the slopes.
    rows: Vec<(LinearRow, usize)>,
    slopes: Vec<(usize, f64)>,
}

impl LinearRows {
    /// Each slope comes with the place of its parameter.
    pub fn push(&mut self, row: LinearRow, slopes: impl Iterator<Item = (usize, f64)>) {
        self.slopes.extend(slopes.filter(|slope| slope.1 != 0.0));
        self.rows.push((row, self.slopes.len()));
    }

    fn each(&self) -> impl Iterator<Item = (LinearRow, &[(usize, f64)])> {
        let own =
            |start: &mut usize, &(row, end)| Some((row, &self.slopes[std::mem::replace(start, end)..end]));
        self.rows.iter().scan(0, own)
    }

    /// The rows that no parameter moves go to the `totals` of their groups.
    fn blocks(&self, parameters: &[LinearParameter], totals: &mut [f64]) -> Vec<Block> {
        let mut leaders = Vec::from_iter(0..parameters.len());
        let leader = |leaders: &[usize], mut place: usize| {
            while leaders[place] != place {
                place = leaders[place];
            }
            place
        };
        for pair in self.each().flat_map(|(_, slopes)| slopes.windows(2)) {
            let [a, b] = [pair[0].0, pair[1].0].map(|place| leader(&leaders, place));
            leaders[a.max(b)] = a.min(b);
        }
        let mut members = vec![(Vec::new(), Vec::new()); parameters.len()];
        (0..parameters.len()).for_each(|place| members[leader(&leaders, place)].0.push(place));
        for (row, slopes) in self.each() {
            match slopes.first() {
                Some(first) => members[leader(&leaders, first.0)].1.push((row, slopes)),
                None => totals[row.group] += row.residual(row.constant).powi(2),
            }
        }
        members.retain(|(_, rows)| !rows.is_empty());
        members.into_iter().map(|(places, rows)| Block::new(parameters, places, &rows)).collect()
    }
}

impl Likelihood {
    /// The value of each parameter. `totals` has each group's sum of squares, without these rows.
    pub fn solve_linear(
        &self,
        parameters: &[LinearParameter],
        mut rows: LinearRows,
        mut totals: Vec<f64>,
    ) -> Vec<f64> {
        for (place, parameter) in parameters.iter().enumerate() {
            let (measured, weight, is_log) = match parameter.prior {
                Some(Prior::Normal { mean, sd }) => (mean, sd.recip(), false),
                Some(Prior::LogNormal { median, factor }) => (median.ln(), factor.ln().recip(), true),
                None => continue,
            };
            let row = LinearRow { constant: 0.0, measured, weight, is_log, group: self.groups.len() };
            rows.push(row, std::iter::once((place, 1.0)));
        }
        totals.push(0.0);
        let blocks = rows.blocks(parameters, &mut totals);
        let mut points: Vec<Point> =
            blocks.iter().map(|block| block.solve(&vec![1.0; block.groups.len()])).collect();

        // The weights within a block that spans several groups depend on all other blocks.
        let spanning: Vec<usize> = (0..blocks.len()).filter(|&at| blocks[at].groups.len() > 1).collect();
        for sweep in 0..if spanning.len() > 1 { MOST_SWEEPS } else { spanning.len() } {
            let mut totals = totals.clone();
            blocks.iter().zip(&points).for_each(|(block, point)| block.add(1.0, point, &mut totals));
            let mut has_moved = sweep == 0;
            for &at in &spanning {
                let (block, point) = (&blocks[at], &mut points[at]);
                block.add(-1.0, point, &mut totals);
                // Only in the second sweep do the others have their own values.
                has_moved |= self.reweigh(block, point, &totals, sweep < 2);
                block.add(1.0, point, &mut totals);
            }
            if !has_moved {
                break;
            }
        }
        let mut values: Vec<f64> = parameters.iter().map(|parameter| parameter.start).collect();
        for (block, point) in blocks.iter().zip(points) {
            block.places.iter().zip(point.values).for_each(|(&place, value)| values[place] = value);
        }
        values
    }

    /// Moves a block to its least cost beside the totals of the `others`. True if it has moved.
    fn reweigh(&self, block: &Block, point: &mut Point, others: &[f64], tries_valleys: bool) -> bool {
        // A group's cost, and its slope.
        let loss = |(&group, own): (&usize, &f64)| {
            let total = others[group].max(0.0) + own;
            self.groups.get(group).map_or((0.5 * total, 0.5), |group| group.loss_at(total))
        };
        let cost =
            |point: &Point| block.groups.iter().zip(&point.totals).map(|each| loss(each).0).sum::<f64>();
        let weigh =
            |totals: &[f64]| block.groups.iter().zip(totals).map(|each| loss(each).1).collect::<Vec<_>>();
        let mut has_moved = block.descend(point, &weigh, MOST_STEPS);
        for favoured in (0..block.groups.len()).rev().take(if tries_valleys { MOST_VALLEYS } else { 0 }) {
            let mut weights: Vec<f64> = weigh(&point.totals).iter().map(|weight| BARELY * weight).collect();
            weights[favoured] /= BARELY;
            let mut trial = block.solve(&weights);
            block.descend(&mut trial, &weigh, TRIAL_STEPS);
            if cost(&trial) < cost(point) {
                block.descend(&mut trial, &weigh, MOST_STEPS);
                (*point, has_moved) = (trial, true);
            }
        }
        has_moved
    }
}

/// Parameters that are tied together by their rows.
struct Block {
    places: Vec<usize>,
    bounds: Vec<(f64, f64)>,
    /// Those of its rows, in order. Each row has its place among these.
    groups: Vec<usize>,
    rows: Vec<LinearRow>,
    slopes: Matrix,
    has_logs: bool,
}

/// Values of a block, and what its rows make of them.
struct Point {
    values: Vec<f64>,
    sums: Vec<f64>,
    residuals: Vec<f64>,
    /// The sum of squares in each of its groups.
    totals: Vec<f64>,
}

impl Block {
    fn new(
        parameters: &[LinearParameter],
        places: Vec<usize>,
        rows: &[(LinearRow, &[(usize, f64)])],
    ) -> Self {
        let mut groups: Vec<usize> = rows.iter().map(|(row, _)| row.group).collect();
        groups.sort_unstable();
        groups.dedup();
        let mut slopes = Matrix::zeros(rows.len(), places.len());
        for (row, (_, own)) in rows.iter().enumerate() {
            own.iter().for_each(|&(place, slope)| {
                slopes[(row, places.partition_point(|&each| each < place))] = slope
            });
        }
        let among_own =
            |row: LinearRow| LinearRow { group: groups.partition_point(|&each| each < row.group), ..row };
        Self {
            bounds: places.iter().map(|&place| (parameters[place].min, parameters[place].max)).collect(),
            rows: rows.iter().map(|(row, _)| among_own(*row)).collect(),
            has_logs: rows.iter().any(|(row, _)| row.is_log),
            places,
            groups,
            slopes,
        }
    }

    fn add(&self, sign: f64, point: &Point, totals: &mut [f64]) {
        self.groups.iter().zip(&point.totals).for_each(|(&group, own)| totals[group] += sign * own);
    }

    fn sums(&self, values: &[f64]) -> Vec<f64> {
        let mut sums = self.slopes.times(values);
        sums.iter_mut().zip(&self.rows).for_each(|(sum, row)| *sum += row.constant);
        sums
    }

    fn at(&self, values: Vec<f64>) -> Point {
        let (sums, mut totals) = (self.sums(&values), vec![0.0; self.groups.len()]);
        let residuals: Vec<f64> = self.rows.iter().zip(&sums).map(|(row, &sum)| row.residual(sum)).collect();
        self.rows.iter().zip(&residuals).for_each(|(row, residual)| totals[row.group] += residual * residual);
        Point { values, sums, residuals, totals }
    }

    fn room(&self, values: &[f64]) -> StepBounds {
        let (low, high) = self.bounds.iter().zip(values).map(|((min, max), at)| (min - at, max - at)).unzip();
        StepBounds { low, high }
    }

    /// A step that reaches a bound ends just on it.
    fn moved(&self, values: &[f64], share: f64, step: &[f64]) -> Vec<f64> {
        let moved = |(&(min, max), (at, step)): (&(f64, f64), (&f64, &f64))| match share * step {
            step if step <= min - at => min,
            step if step >= max - at => max,
            step => (at + step).clamp(min, max),
        };
        self.bounds.iter().zip(values.iter().zip(step)).map(moved).collect()
    }

    /// The least sum of squares, with these weights of its groups.
    fn solve(&self, weights: &[f64]) -> Point {
        let origin: Vec<f64> = self.bounds.iter().map(|&(min, max)| 0.0_f64.clamp(min, max)).collect();
        // A logarithm is first made linear at its measurement.
        let linear = |(row, sum): (&LinearRow, f64)| {
            let measured = if row.is_log { row.measured.exp() } else { row.measured };
            let unit = if row.is_log { measured } else { 1.0 };
            (weights[row.group].sqrt() * row.weight / unit, measured - sum)
        };
        let (mut factors, gaps): (Vec<f64>, Vec<f64>) =
            self.rows.iter().zip(self.sums(&origin)).map(linear).unzip();
        let solution = |factors: &[f64]| {
            let mut slopes = self.slopes.clone();
            slopes.scale_rows(factors);
            let right: Vec<f64> = gaps.iter().zip(factors).map(|(gap, factor)| gap * factor).collect();
            self.at(self.moved(&origin, 1.0, &bounded_least_squares(&slopes, &right, &self.room(&origin))))
        };
        let mut point = solution(&factors);
        if self.has_logs {
            for _ in 0..INSISTENCE.1 {
                if point.totals.iter().all(|total| total.is_finite()) {
                    break;
                }
                let undefined = factors.iter_mut().zip(&point.residuals).filter(|(_, own)| !own.is_finite());
                undefined.for_each(|(factor, _)| *factor *= INSISTENCE.0);
                point = solution(&factors);
            }
            self.descend(&mut point, &|_| weights.to_vec(), MOST_STEPS);
        }
        point
    }

    /// `weigh` gives the weights of its groups from their totals. True if the point was not settled.
    fn descend(&self, point: &mut Point, weigh: &dyn Fn(&[f64]) -> Vec<f64>, most_steps: usize) -> bool {
        let mut is_near = false;
        for count in 0..most_steps {
            let weights = weigh(&point.totals);
            let squares = dot(&weights, &point.totals);
            if !squares.is_finite() {
                return false;
            }
            let (mut factors, mut right, mut rounding) = (Vec::new(), Vec::new(), 0.0);
            for (row, (sum, residual)) in self.rows.iter().zip(point.sums.iter().zip(&point.residuals)) {
                let root = weights[row.group].sqrt();
                factors.push(root * row.weight / if row.is_log { *sum } else { 1.0 });
                right.push(-root * residual);
                let size = row.measured.abs() + if row.is_log { 1.0 } else { row.constant.abs() };
                rounding += (4.0 * f64::EPSILON * root * row.weight * size).powi(2);
            }
            let (mut jacobian, room) = (self.slopes.clone(), self.room(&point.values));
            jacobian.scale_rows(&factors);
            let newton = is_near.then(|| self.newton_step(point, &jacobian, &right, &room)).flatten();
            let step = newton.unwrap_or_else(|| bounded_least_squares(&jacobian, &right, &room));
            let change = jacobian.times(&step);
            let gain = dot(&change, &change);

            let highest = squares + 2.0 * (squares * rounding).sqrt() + rounding;
            let trials = (0..MOST_HALVINGS).map(|count| self.moved(&point.values, 0.5f64.powi(count), &step));
            let lower =
                trials.map(|values| self.at(values)).find(|there| dot(&weights, &there.totals) <= highest);
            let Some(lower) = lower else { return count > 0 };
            *point = lower;
            if gain <= SETTLED * squares + rounding {
                return count > 0;
            }
            is_near = self.has_logs && gain < NEAR * squares;
        }
        true
    }

    /// `None` where the squares are not convex.
    fn newton_step(
        &self,
        point: &Point,
        jacobian: &Matrix,
        right: &[f64],
        room: &StepBounds,
    ) -> Option<Vec<f64>> {
        let curvature =
            |(row, residual): (&LinearRow, &f64)| if row.is_log { 1.0 - residual / row.weight } else { 1.0 };
        let (mut curved, size) = (jacobian.clone(), self.places.len());
        curved.scale_rows(&self.rows.iter().zip(&point.residuals).map(curvature).collect::<Vec<_>>());
        let hessian = Matrix::from_fn(size, size, |a, b| dot(jacobian.column(a), curved.column(b)));
        let gradient = jacobian.each_column().map(|column| -dot(column, right)).collect();
        Some(Subproblem::smooth(hessian, gradient).minimise(0.0, room, &vec![0.0; size])?.step)
    }
}
