//! The way along one quantity from an optimum to where the fit gets too bad.

use crate::analysis::descents::{Ending, Refit, Refitter};
use crate::analysis::uncertainty::Coordinate;
use crate::error::Result;
use crate::numeric::Arrange;
use crate::search::Aim;
use crate::space::Scale;

/// A step that promises to lower χ² by less is not worth a run. The intervals end at about 4.
pub const CLOSELY: Aim = Aim { least_gain: 1e-4, cost: None };
/// The steps to the end of an interval, if the model is linear.
const STEPS: f64 = 3.5;
/// The most fits on one side. Steps can treble, so these span any range.
const MOST_FITS: usize = 60;
/// The share of a step that a pull gives way by, for one standard deviation.
const SLACK: f64 = 0.01;
/// A fit is stuck if it follows less than this share of a pull.
const STUCK: f64 = 0.01;
/// An end is found when τ is this near to t, relatively.
const TOLERANCE: f64 = 1e-3;
/// Where fits fail, an end is still placed before a bad fit that is within the first number of steps in τ, or within
/// the second share of its value, as on data without noise.
const NARROW_BRACKET: (f64, f64) = (2.0, 1e-9);
/// A walk within a known branch aims past its end by this share of the way, which is more than its error.
const PAST_BRANCH: f64 = 3.0 * TOLERANCE;
/// Beyond a jump the fit is tried at so many places, each this share of the interval further.
const BEYOND_JUMP: (usize, f64) = (24, 0.125);
/// That ends where τ is this many times t.
const HOPELESS: f64 = 2.0;
/// A fit that takes a long step can lose its valley. So a bad one is tried again once the good ones are within the
/// first share of that step, and aims the second many times as far, to be sure of passing it.
const SECOND_LOOK: (f64, f64) = (0.125, 1.5);
/// See [`Walk::has_run_away`].
const RUNAWAY: f64 = 1e4;
/// The share of the way that is nearly its end.
const NEARLY: f64 = 0.8;
/// A profile is straight if τ is within this share of t of the line to its end.
const STRAIGHT: f64 = 0.25;
/// A τ of this share of t is more than the fits' error.
const RISEN: f64 = 0.05;
/// The most optima that one profile starts from.
const MOST_ORIGINS: usize = 32;

/// A parameter on the scale on which it is profiled.
#[derive(Clone, Copy)]
pub struct Gauge {
    pub index: usize,
    pub scale: Scale,
}

impl Gauge {
    fn of(self, value: f64) -> f64 {
        self.scale.stretched(value)
    }

    pub fn back(self, reading: f64) -> f64 {
        self.scale.unstretched(reading)
    }

    /// The change of a reading by which the value changes by its own size.
    pub fn size_at(self, reading: f64) -> f64 {
        if self.scale == Scale::Linear { reading.abs() } else { 1.0 }
    }

    pub fn read(self, values: &[f64]) -> f64 {
        self.of(values[self.index])
    }
}

/// What ends a walk.
#[derive(Clone, Copy, PartialEq)]
pub enum Cause {
    /// The profile rises through the threshold.
    Threshold,
    /// It jumps over it, and may come down again.
    Jump,
    /// A bound or a constraint comes first, or the profile stays flat.
    Open,
    /// The model fails, or the fit does not converge.
    Lost,
}

#[derive(Clone, Copy)]
pub struct End {
    pub reading: f64,
    pub cause: Cause,
}

/// The part of a profile that one optimum gives.
pub struct Branch {
    /// The lower and the upper one.
    pub ends: [End; 2],
    /// Readings, and the rise of χ² at each, from left to right.
    pub points: Vec<[f64; 2]>,
}

pub struct Walk {
    pub gauge: Gauge,
    /// `None` for a derived parameter.
    pub coordinate: Option<Coordinate>,
    /// χ² at the peak.
    pub least: f64,
    /// The standard error of the reading, roughly.
    pub error: f64,
    pub t: f64,
}

impl Walk {
    /// A branch from each of these optima that lies below the threshold, and from any found on the way.
    pub fn branches(&self, refitter: &mut Refitter, optima: &[Refit]) -> Result<Vec<Branch>> {
        let mut origins: Vec<Refit> = optima.iter().filter(|at| self.state(at).1 < self.t).cloned().collect();
        let mut branches: Vec<Branch> = Vec::new();
        while let Some(origin) = origins.get(branches.len()).filter(|_| branches.len() < MOST_ORIGINS) {
            let mut points = vec![self.point(origin)];
            let (low, lowest) = self.one_way(refitter, origin, -1.0, &branches, &mut points)?;
            let (high, highest) = self.one_way(refitter, origin, 1.0, &branches, &mut points)?;
            let width = high.reading - low.reading;
            for (end, last, direction) in [(low, lowest, -1.0), (high, highest, 1.0)] {
                if end.cause == Cause::Jump {
                    let found = self.beyond_jump(refitter, last, direction * width)?;
                    let is_new = |at: &Refit| branches.iter().all(|known| !known.holds(self.state(at).0));
                    origins.extend(found.filter(is_new));
                }
            }
            points.arrange_by(|a, b| a[0].total_cmp(&b[0]));
            branches.push(Branch { ends: [low, high], points });
        }
        Ok(branches)
    }

    /// True if the way down to a bound of 0 has ended before it, on the rise but at no limit.
    pub fn has_stopped_short_of_zero(&self, branches: &[Branch]) -> bool {
        let lower_ends = || branches.iter().map(|branch| branch.ends[0]);
        self.gauge.scale != Scale::Log
            && self.coordinate.is_some_and(|at| at.min == 0.0 && at.value > 0.0)
            && lower_ends().all(|end| end.reading > 0.0)
            && branches.iter().any(|branch| {
                let has_risen = branch.points[0][1].sqrt() > RISEN * self.t;
                has_risen && matches!(branch.ends[0].cause, Cause::Open | Cause::Lost)
            })
    }

    /// True if the profile is straight in the value's logarithm between two readings, as a prefactor's is, and a
    /// point in the middle shows that. Before a wall that rounding has made, it is level.
    pub fn rises_by_decades(&self, points: &[[f64; 2]], from: f64, to: f64) -> bool {
        let decades = |reading: f64| (self.gauge.back(reading) / self.gauge.back(from)).log10();
        let shares =
            points.iter().map(|&[at, rise]| (decades(at) / decades(to), rise.max(0.0).sqrt() / self.t));
        let mut on_the_way = shares.filter(|(way, _)| (0.0..1.0).contains(way));
        on_the_way.clone().all(|(way, height)| (height - way).abs() < STRAIGHT)
            && on_the_way.any(|(way, _)| (STRAIGHT..1.0 - STRAIGHT).contains(&way))
    }

    fn point(&self, at: &Refit) -> [f64; 2] {
        [self.gauge.read(&at.values), at.chi_square - self.least]
    }

    /// The reading and τ.
    fn state(&self, at: &Refit) -> (f64, f64) {
        let [reading, rise] = self.point(at);
        (reading, rise.max(0.0).sqrt())
    }

    fn room(&self, from: f64, direction: f64) -> f64 {
        let bound = self.coordinate.map(|at| self.gauge.of(if direction < 0.0 { at.min } else { at.max }));
        bound.map_or(f64::INFINITY, |bound| direction * (bound - from))
    }

    /// True if the walk from `origin` has ended at no limit of the data. Parameters without bounds may trade against
    /// each other for ever, until only rounding or the end of an open range worsens the fit.
    fn has_run_away(
        &self,
        refitter: &mut Refitter,
        origin: &Refit,
        end: &Refit,
        points: &[[f64; 2]],
    ) -> Result<bool> {
        let space = &refitter.surface.fitted.problem.space;
        let growth = |&index: &usize| {
            let growth = (end.values[index] / origin.values[index]).abs();
            // A value that leaves or reaches a bound of 0 has not gone far for that.
            let is_far = growth.is_normal() && growth.max(growth.recip()) > RUNAWAY;
            (is_far && space.parameters()[index].is_open()).then_some(growth)
        };
        let far: Vec<f64> = space.searched().iter().filter_map(growth).collect();
        let (from, to) = (self.state(origin).0, self.state(end).0);
        if far.is_empty() || self.rises_by_decades(points, from, to) {
            return Ok(false);
        }
        if growth(&self.gauge.index).is_some() && far.len() > 1 && far.iter().any(|&growth| growth > 1.0) {
            return Ok(true);
        }
        // A fit that lies on a plateau, or has itself run away, comes back so to a true limit. But there the other
        // parameters cannot follow.
        let is_level_near_end = |&[reading, rise]: &[f64; 2]| {
            (reading - from) / (to - from) > NEARLY && rise < (RISEN * self.t).powi(2)
        };
        Ok(points.iter().any(is_level_near_end) && refitter.is_redundant(end, self.gauge.index)?)
    }

    /// The best fit with a residual that draws the reading this far. Wherever it ends, it lies on the profile.
    fn pulled(&self, refitter: &mut Refitter, start: &Refit, change: f64) -> Result<(Refit, Ending)> {
        let target = self.gauge.read(&start.values) + change;
        let pull = |values: &[f64]| (self.gauge.read(values) - target) / (SLACK * change);
        let (end, ending) = refitter.refit(start, Some(&pull), CLOSELY)?;
        let has_moved = (self.gauge.read(&end.values) - self.gauge.read(&start.values)) / change >= STUCK;
        let may_be_steep = ending == Ending::Converged || start.values[self.gauge.index] == 0.0;
        if has_moved || !may_be_steep || !self.is_free(refitter) {
            return Ok((end, ending));
        }
        // No descent leaves a point where a residual has an infinite slope, as a count's has at a mean of 0, or
        // the pull itself on a scale of decades.
        let mut values = start.values.clone();
        values[self.gauge.index] = self.gauge.back(target);
        let there = refitter.start(refitter.surface.fitted.problem.space.encode(&values));
        refitter.refit(&there, Some(&pull), CLOSELY)
    }

    /// True if nothing but its own bounds can hold the parameter back.
    fn is_free(&self, refitter: &Refitter) -> bool {
        self.coordinate.is_some() && refitter.surface.fitted.problem.limits.is_empty()
    }

    /// Steps outwards until τ passes t, and then closes in on that place: by false position, or by halving
    /// where that gains little. It also gives the last fit below the threshold.
    fn one_way(
        &self,
        refitter: &mut Refitter,
        origin: &Refit,
        direction: f64,
        known: &[Branch],
        points: &mut Vec<[f64; 2]>,
    ) -> Result<(End, Refit)> {
        let (t, stride, start) = (self.t, self.t / STEPS, self.state(origin).0);
        let (mut inner, mut outer, mut step) = (origin.clone(), None::<(f64, f64)>, stride * self.error);
        // `leap` is the length of the step that gave `outer`.
        let (mut cause, mut is_closing_in, mut leap) = (Cause::Open, true, 0.0);
        for fits in 1..=MOST_FITS {
            let (from, tau) = self.state(&inner);
            let around = || known.iter().filter(|branch| branch.holds(from));
            if let Some((to, beyond)) = outer {
                let gap = (to - from).abs();
                let is_near = (beyond - t).min(t - tau) < TOLERANCE * t;
                let size = (to - start).abs().min(self.gauge.size_at(to));
                if is_near || gap < TOLERANCE * size.max(TOLERANCE * self.error) {
                    cause =
                        if is_near || beyond - tau < 0.1 * stride { Cause::Threshold } else { Cause::Jump };
                    break;
                }
                step = gap * if is_closing_in { ((t - tau) / (beyond - tau)).clamp(0.02, 0.98) } else { 0.5 };
                if beyond - tau > stride && gap < SECOND_LOOK.0 * leap {
                    step = SECOND_LOOK.1 * gap;
                }
                if around().any(|branch| branch.holds(to - direction * 2.0 * PAST_BRANCH * gap)) {
                    return Ok((End { reading: from, cause: Cause::Threshold }, inner));
                }
            } else if cause != Cause::Lost {
                // Within another branch, all that matters is whether this one reaches further.
                let distances =
                    around().flat_map(|branch| branch.ends).map(|end| direction * (end.reading - from));
                step = distances.map(|distance| (1.0 + PAST_BRANCH) * distance).fold(step, f64::max);
            }
            let room = self.room(from, direction);
            if !(step > TOLERANCE * TOLERANCE * self.error && room > TOLERANCE * step) {
                break;
            }
            // Aimed past a bound, the pull ends just on it.
            let distance = step.min((1.0 + SLACK) * room);
            let (next, ending) = self.pulled(refitter, &inner, direction * distance)?;
            let (to, next_tau) = self.state(&next);
            let is_stuck = direction * (to - from) < STUCK * distance;
            let is_unexplained = is_stuck && next_tau < t && self.is_free(refitter) && ending != Ending::Jump;
            if is_unexplained || ending == Ending::Lost && (is_stuck || next_tau >= t) {
                (cause, step) = (Cause::Lost, distance / 4.0);
                // A bad fit far ahead does not tell where the limit is.
                outer = outer.filter(|&(place, beyond)| {
                    beyond - tau < NARROW_BRACKET.0 * stride
                        || (place - from).abs() < NARROW_BRACKET.1 * self.gauge.size_at(place)
                });
                if outer.is_some() || step < TOLERANCE * (from - start).abs() {
                    break;
                }
                continue;
            }
            if is_stuck && next_tau < t {
                cause = if ending == Ending::Jump { Cause::Jump } else { Cause::Open };
                break;
            }
            points.push(self.point(&next));
            cause = Cause::Open;
            if next_tau >= t {
                is_closing_in = outer.is_none_or(|(_, beyond)| next_tau - t < 0.5 * (beyond - t));
                (outer, leap) = (Some((to, next_tau)), distance);
            } else {
                outer = outer.filter(|(place, _)| direction * (place - to) > 0.0);
                is_closing_in = t - next_tau < 0.5 * (t - tau);
                step = (to - from).abs() * (stride / (next_tau - tau).max(0.0)).clamp(0.5, 3.0);
                inner = next;
                if fits == MOST_FITS && step < stride * self.error {
                    cause = Cause::Lost;
                }
            }
        }
        let (from, tau) = self.state(&inner);
        let is_open = outer.is_none() && cause == Cause::Open;
        let end = match outer {
            _ if is_open || self.has_run_away(refitter, origin, &inner, points)? => {
                End { reading: from, cause: Cause::Open }
            }
            Some((to, beyond)) => End {
                reading: from + (to - from) * (t - tau) / (beyond - tau),
                cause: if cause == Cause::Jump { cause } else { Cause::Threshold },
            },
            None => End { reading: from, cause },
        };
        Ok((end, inner))
    }

    /// The first fit past a jump that lies below the threshold again, as where a step in the model passes
    /// the measured rows one by one. `width` has the sign of the way there.
    fn beyond_jump(&self, refitter: &mut Refitter, mut last: Refit, width: f64) -> Result<Option<Refit>> {
        let (places, share) = BEYOND_JUMP;
        for _ in 0..places {
            let from = self.state(&last).0;
            let distance = (share * width.abs()).min(self.room(from, width.signum()));
            if distance <= TOLERANCE * width.abs() {
                break;
            }
            last = self.pulled(refitter, &last, distance.copysign(width))?.0;
            let (to, tau) = self.state(&last);
            if (to - from).abs() < 0.5 * distance || tau > HOPELESS * self.t {
                break;
            } else if tau < self.t {
                return Ok(Some(last));
            }
        }
        Ok(None)
    }
}

impl Branch {
    pub fn holds(&self, reading: f64) -> bool {
        (self.ends[0].reading..=self.ends[1].reading).contains(&reading)
    }

    /// The rise at a reading, on the line between its points. `None` outside them.
    pub fn rise_at(&self, reading: f64) -> Option<f64> {
        let pair = self.points.windows(2).find(|pair| (pair[0][0]..pair[1][0]).contains(&reading))?;
        let ([from, low], [to, high]) = (pair[0], pair[1]);
        Some(low + (high - low) * (reading - from) / (to - from))
    }
}
