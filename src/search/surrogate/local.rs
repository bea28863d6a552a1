//! The local step: a trust-region search without derivatives (Conn, Scheinberg and Vicente,
//! "Introduction to Derivative-Free Optimization", 2009, chapter 10).
//!
//! It steps to the minimum of a quadratic model, within the bounds and the modelled limits. After a miss
//! the region shrinks, and if the results near it do not span all directions, the next point goes where
//! they are lacking. The region is an ellipsoid that lies along the valley. From an infeasible centre,
//! the step is the shortest one that meets the modelled limits.

use super::history::{History, Sample};
use super::quadratic::Quadratic;
use super::subproblem::{self, ModelledLimit};
use super::tuning::*;
use crate::numeric::step::Condition;
use crate::numeric::{Arrange, Matrix, dot, norm, scaled};
use crate::search::population::normal;
use crate::search::{Problem, Random};
use crate::space::Point;
use serde::{Deserialize, Serialize};

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Local {
    pub centre: Sample,
    pub radius: f64,
    /// True if it has ended at a minimum of a model that the results bear out.
    pub has_converged: bool,
    /// The axes that it moves.
    axes: Vec<usize>,
    /// Of the last model, in the unit cube.
    hessian: Matrix,
    /// The distance at which the higher terms are as large as the quadratic one.
    reach: f64,
    has_missed: bool,
    /// True while every step has gained just what was predicted.
    is_exact: bool,
    /// True if the last step was not cut short by the radius.
    was_inside: bool,
    /// True if the last model saw no step worth taking, and the region has shrunk to check that.
    is_level: bool,
    /// The points since the last step that only filled a direction.
    fillers: usize,
    /// For each limit, how far a step of length 1 keeps from it, to allow for the error of its model.
    margins: Vec<f64>,
    /// True if the last step broke a limit, and got a second try.
    is_retry: bool,
    /// The length and the predicted gain of the step that is out, unless it only fills a direction.
    step: Option<(f64, f64)>,
}

/// Offsets are in trust radii, along the axes of the ellipsoid.
struct Frame {
    /// A move in the unit cube is `outward × offset`, and an offset is `inward × move`.
    outward: Matrix,
    inward: Matrix,
}

/// A sample, after its offset.
type Neighbour<'a> = (Vec<f64>, &'a Sample);

/// The axes with enough values for slopes.
pub fn smooth_axes(problem: &Problem) -> Vec<usize> {
    let axes = problem.space.axes();
    let is_smooth = |&index: &usize| {
        !axes[index].is_categorical() && axes[index].levels().is_none_or(|levels| levels > MOST_HELD_LEVELS)
    };
    (0..axes.len()).filter(is_smooth).collect()
}

impl Local {
    /// The radius is for each axis.
    pub fn new(problem: &Problem, centre: &Sample, radius: f64) -> Self {
        let axes = smooth_axes(problem);
        Self {
            centre: centre.clone(),
            radius: radius * (axes.len() as f64).sqrt(),
            has_converged: false,
            hessian: Matrix::zeros(axes.len(), axes.len()),
            axes,
            reach: 1.0,
            has_missed: false,
            is_exact: true,
            was_inside: false,
            is_level: false,
            fillers: 0,
            margins: vec![0.0; centre.excesses.len()],
            is_retry: false,
            step: None,
        }
    }

    /// `None` once no step is worth an evaluation. The centre's cost is so far `behind` the best.
    pub fn ask(&mut self, problem: &Problem, history: &History, behind: f64) -> Option<Point> {
        let is_feasible = self.centre.score.is_feasible();
        let least_gain =
            LEAST_GAIN * if is_feasible { history.spread() } else { self.centre.score.violation };
        while self.radius > LEAST_RADIUS {
            let frame = self.frame()?;
            let neighbours = self.neighbours(history, &frame);
            // Equalities and failures can keep a direction empty for ever.
            let gap = least_covered(&neighbours, self.axes.len()).filter(|_| self.fillers <= self.axes.len());
            let model = match is_feasible {
                true => self.fit(&neighbours, &frame),
                false => Some(Quadratic::bowl(self.axes.len())),
            };
            if let Some(model) = model.as_ref().filter(|_| !self.has_missed || gap.is_none()) {
                let (step, gain) = self.best_step(model, &neighbours, &frame);
                let (point, length) = (self.moved(problem, &self.centre.point, &frame, &step), norm(&step));
                let is_hopeless = length < FULL_STEP && gain <= HOPELESS * behind;
                if gain > least_gain && !is_hopeless && !history.has(&point) {
                    (self.step, self.is_level, self.fillers) = (Some((length * self.radius, gain)), false, 0);
                    return Some(point);
                } else if gap.is_none() && (self.has_missed || self.is_level) {
                    self.has_converged = is_feasible;
                    return None;
                } else if !std::mem::replace(&mut self.is_level, true) {
                    self.radius *= length.clamp(LEVEL_CONTRACTION, CONTRACTION);
                    continue;
                }
            }
            if let Some(point) = gap.and_then(|gap| self.filler(problem, history, &frame, model, &gap)) {
                (self.step, self.fillers) = (None, self.fillers + 1);
                return Some(point);
            }
            self.radius *= CONTRACTION;
        }
        None
    }

    /// Half a radius along the direction, on the side that no bound cuts short, or else downhill.
    fn filler(
        &self,
        problem: &Problem,
        history: &History,
        frame: &Frame,
        model: Option<Quadratic>,
        direction: &[f64],
    ) -> Option<Point> {
        let sides = [0.5, -0.5].map(|share| {
            let step = scaled(share, direction);
            let point = self.moved(problem, &self.centre.point, frame, &step);
            let is_cut = self.axes.iter().any(|&axis| point[axis] % 1.0 == 0.0);
            (is_cut, model.as_ref().map_or(0.0, |model| model.at(&step)), point)
        });
        let new = sides.into_iter().filter(|(.., point)| !history.has(point));
        new.min_by(|a, b| a.0.cmp(&b.0).then(a.1.total_cmp(&b.1))).map(|(.., point)| point)
    }

    /// One more point for a batch, near the one that was asked for. It gives the next model a slope there.
    pub fn companion(&self, problem: &Problem, asked: &[f64], random: &mut Random) -> Option<Point> {
        let mut direction: Vec<f64> = self.axes.iter().map(|_| normal(random)).collect();
        let length = COMPANION_STEP * self.step.map_or(1.0, |(length, _)| length / self.radius);
        let factor = length / norm(&direction);
        direction.iter_mut().for_each(|part| *part *= factor);
        Some(self.moved(problem, asked, &self.frame()?, &direction))
    }

    pub fn has_solved_quadratic(&self) -> bool {
        self.is_exact && self.was_inside
    }

    /// Takes the result of the point that was asked for, and returns its gain.
    pub fn tell(&mut self, sample: &Sample) -> f64 {
        let gain = match (self.centre.score.is_feasible(), sample.score.is_feasible()) {
            (true, true) => self.centre.cost() - sample.cost(),
            (true, false) => f64::NEG_INFINITY,
            (false, _) => self.centre.score.violation - sample.score.violation,
        };
        match self.step.take() {
            Some((length, predicted)) => {
                self.is_exact &= self.centre.score.is_feasible() && (gain / predicted - 1.0).abs() < EXACT;
                self.was_inside = length < FULL_STEP * self.radius;
                let errors = sample.excesses.iter().filter(|_| self.centre.score.is_feasible());
                for (margin, excess) in self.margins.iter_mut().zip(errors) {
                    *margin += MARGIN_UPDATE * (excess.max(0.0) / length.powi(2) - *margin);
                }
                let is_cut_off = !sample.score.is_feasible() && !sample.score.is_failure();
                self.is_retry = is_cut_off && gain <= 0.0 && !self.is_retry;
                if !self.is_retry {
                    self.resize(length, gain / predicted);
                }
            }
            None if sample.score.is_failure() => self.radius *= CONTRACTION,
            None => self.has_missed = false,
        }
        self.offer(sample);
        gain
    }

    pub fn offer(&mut self, sample: &Sample) {
        if sample.score.order(&self.centre.score).is_lt() {
            self.centre = sample.clone();
        }
    }

    fn resize(&mut self, length: f64, gain_ratio: f64) {
        self.has_missed = gain_ratio < POOR_GAIN_RATIO;
        let smaller = CONTRACTION * self.radius;
        self.radius = match gain_ratio {
            ratio if ratio >= GOOD_GAIN_RATIO => (EXPANSION * length).max(smaller).min(1.0),
            ratio if ratio >= POOR_GAIN_RATIO => length.max(smaller),
            _ => length.clamp(CONTRACTION * smaller, smaller),
        };
    }

    fn frame(&self) -> Option<Frame> {
        let (curvatures, basis) = self.hessian.eigen()?;
        let largest = curvatures.iter().fold(f64::MIN_POSITIVE, |most, curvature| most.max(curvature.abs()));
        let log_length = |curvature: &f64| -STRETCH * (curvature.abs() / largest + LEAST_CURVATURE).ln();
        let logs: Vec<f64> = curvatures.iter().map(log_length).collect();
        let (size, mean) = (logs.len(), logs.iter().sum::<f64>() / logs.len() as f64);
        let lengths: Vec<f64> = logs.iter().map(|log| self.radius * (log - mean).exp()).collect();
        Some(Frame {
            outward: Matrix::from_fn(size, size, |row, column| basis[(row, column)] * lengths[column]),
            inward: Matrix::from_fn(size, size, |row, column| basis[(column, row)] / lengths[row]),
        })
    }

    /// The nearest samples that differ from the centre only on the moving axes.
    fn neighbours<'a>(&self, history: &'a History, frame: &Frame) -> Vec<Neighbour<'a>> {
        let centre = &self.centre.point;
        let held: Vec<usize> = (0..centre.len()).filter(|axis| !self.axes.contains(axis)).collect();
        let mut near = Vec::new();
        for sample in history.samples.iter().filter(|sample| !sample.score.is_failure()) {
            let moves: Vec<f64> = self.axes.iter().map(|&axis| sample.point[axis] - centre[axis]).collect();
            let offset = frame.inward.times(&moves);
            let length = norm(&offset);
            if length > 0.0 && held.iter().all(|&axis| sample.point[axis] == centre[axis]) {
                near.push((length, offset, sample));
            }
        }
        near.arrange_by(|a, b| a.0.total_cmp(&b.0));
        let coefficients = (self.axes.len() + 1) * (self.axes.len() + 2) / 2;
        let count =
            ((NEIGHBOURS * coefficients as f64) as usize).min(MOST_NEIGHBOURS.max(3 * self.axes.len()));
        near.into_iter().take(count).map(|(_, offset, sample)| (offset, sample)).collect()
    }

    fn rises<'a>(&self, neighbours: &'a [Neighbour], output: usize) -> Vec<(&'a [f64], f64)> {
        let rise = |sample: &Sample| sample.output(output) - self.centre.output(output);
        let rises = neighbours.iter().map(|(offset, sample)| (offset.as_slice(), rise(sample)));
        rises.filter(|(_, rise)| rise.is_finite()).collect()
    }

    /// The model of the cost, with the most likely of three reaches.
    fn fit(&mut self, neighbours: &[Neighbour], frame: &Frame) -> Option<Quadratic> {
        let data = self.rises(neighbours, 0);
        let before = congruent(&self.hessian, &frame.outward);
        // So few results show no more than a parabola along each axis.
        let is_bare = data.len() <= 2 * self.axes.len();
        let fits = [1.0, 0.5, 2.0].into_iter().filter_map(|factor: f64| {
            let reach = (factor * self.reach).clamp(self.radius, LONGEST_REACH);
            let roughness = if is_bare { 0.0 } else { (self.radius / reach).powi(2) };
            Some((reach, Quadratic::fit(&data, before.clone(), roughness)?))
        });
        let (reach, model) = fits.min_by(|a, b| a.1.misfit.total_cmp(&b.1.misfit))?;
        (self.reach, self.hessian) = (reach, congruent(&model.hessian, &frame.inward));
        Some(model)
    }

    /// With its predicted gain: in the cost, or from an infeasible centre in the violation.
    fn best_step(&self, model: &Quadratic, neighbours: &[Neighbour], frame: &Frame) -> (Vec<f64>, f64) {
        let size = self.axes.len();
        let limit = |(index, &excess): (usize, &f64)| {
            let data = self.rises(neighbours, 1 + index);
            // The cost's reach says nothing of a limit's.
            let fit =
                |reach: f64| Quadratic::fit(&data, Matrix::zeros(size, size), (self.radius / reach).powi(2));
            let fits = LIMIT_REACHES.into_iter().filter_map(|reach| fit(reach.max(self.radius)));
            let mut rise = fits.min_by(|a, b| a.misfit.total_cmp(&b.misfit))?;
            // As curvature, the margin shortens a step and cannot turn it uphill.
            let margin = self.margins[index] * self.radius.powi(2) + LEAST_MARGIN * norm(&rise.gradient);
            rise.hessian.add_scaled(2.0 * margin, &Matrix::identity(size));
            (norm(&rise.gradient) > 0.0).then_some(ModelledLimit { rise, excess })
        };
        let limits: Vec<_> = self.centre.excesses.iter().enumerate().filter_map(limit).collect();
        let step = subproblem::solve(model, &self.bounds(frame), &limits).unwrap_or_else(|| vec![0.0; size]);
        let gain = match self.centre.score.is_feasible() {
            true => -model.at(&step),
            false => limits.iter().map(|limit| limit.relief(&step)).sum(),
        };
        (step, gain)
    }

    /// Those that cut the region.
    fn bounds(&self, frame: &Frame) -> Vec<Condition> {
        let sides = self.axes.iter().enumerate().flat_map(|(row, &axis)| {
            let (up, unit) = (frame.outward.row(row), self.centre.point[axis]);
            let down = scaled(-1.0, &up);
            [Condition::at_most(up, 1.0 - unit), Condition::at_most(down, unit)]
        });
        sides.filter(|side| side.room < norm(&side.normal)).collect()
    }

    fn moved(&self, problem: &Problem, from: &[f64], frame: &Frame, step: &[f64]) -> Point {
        let mut point = from.to_vec();
        for (&axis, change) in self.axes.iter().zip(frame.outward.times(step)) {
            let unit = (point[axis] + change).clamp(0.0, 1.0);
            // A step to a bound lands beside it, by rounding.
            point[axis] = if (unit - unit.round()).abs() < 1e-5 * change.abs() { unit.round() } else { unit };
        }
        problem.space.snap(&mut point);
        point
    }
}

/// `basisᵀ matrix basis`
fn congruent(matrix: &Matrix, basis: &Matrix) -> Matrix {
    basis.transposed_product(&matrix.product(basis))
}

/// The direction in which the near results say least, if that is too little.
fn least_covered(neighbours: &[Neighbour], size: usize) -> Option<Vec<f64>> {
    let mut cover = Matrix::zeros(size, size);
    for (offset, _) in neighbours {
        let square = dot(offset, offset);
        cover.add_outer((COVER_REACH * COVER_REACH / square).min(1.0).powi(2) / square, offset, offset);
    }
    let (covers, directions) = cover.eigen()?;
    (covers[0] < LEAST_COVER).then(|| directions.column(0).to_vec())
}
