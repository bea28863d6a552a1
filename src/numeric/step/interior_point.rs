//! The convex problem with its hinges, by a primal-dual path-following method (Wright,
//! "Primal-Dual Interior-Point Methods", 1997).

use super::{Minimum, StepBounds, Subproblem};
use crate::numeric::{Cholesky, Matrix, add_scaled, dot, norm};

const MOST_ROUNDS: usize = 60;

impl Subproblem {
    pub(super) fn by_interior_point(&self, hessian: &Matrix, bounds: &StepBounds) -> Option<Minimum> {
        let (StepBounds { low, high }, axes) = (bounds, bounds.low.len());
        let mut free: Vec<usize> = (0..axes).filter(|&axis| low[axis] < high[axis]).collect();
        let mut step = low.clone();
        free.iter().for_each(|&axis| step[axis] = 0.0);

        let mut path = CentralPath::new(self, hessian, bounds, &free, &step);
        let (last_barrier, mut shrink, mut factor) = (1e-12 * path.barrier(), 0.5, None);
        for _ in 0..MOST_ROUNDS {
            let Some((share, last)) = path.advance(shrink * path.barrier()) else { break };
            (shrink, factor) = ((1.0 - share).powi(2).clamp(0.02, 0.5), Some(last));
            if path.barrier() < last_barrier {
                break;
            }
        }

        for (&axis, value) in free.iter().zip(path.unknowns) {
            step[axis] = value.clamp(low[axis], high[axis]);
        }
        free.extend(axes..axes + self.level_weights.len());
        let multipliers = path.pairs[..self.hinges.len()].iter().map(Complementarity::multiplier).collect();
        Some(Minimum { step, multipliers, free, factor: factor? })
    }
}

/// The problem in its unknowns, the free axes and then the levels, and a point on the way.
struct CentralPath {
    unknowns: Vec<f64>,
    hessian: Matrix,
    gradient: Vec<f64>,
    /// A row for each hinge.
    slopes: Matrix,
    /// The hinges, then both bounds of each free axis. A bound is a hinge too steep to climb.
    pairs: Vec<Complementarity>,
}

impl CentralPath {
    /// `fixed` is the step on the axes that are not `free`.
    fn new(
        subproblem: &Subproblem,
        hessian: &Matrix,
        bounds: &StepBounds,
        free: &[usize],
        fixed: &[f64],
    ) -> Self {
        let (hinges, size, shift) =
            (&subproblem.hinges, free.len() + subproblem.level_weights.len(), hessian.times(fixed));
        let mut gradient: Vec<f64> =
            free.iter().map(|&axis| subproblem.gradient[axis] + shift[axis]).collect();
        let slope = norm(&gradient);
        gradient.extend(&subproblem.level_weights);
        let entry =
            |i: usize, j: usize| if i.max(j) < free.len() { hessian[(free[i], free[j])] } else { 0.0 };
        let slopes =
            Matrix::from_fn(hinges.len(), size, |hinge, unknown| match unknown.checked_sub(free.len()) {
                None => hinges[hinge].slope[free[unknown]],
                level => -f64::from(hinges[hinge].level == level),
            });

        let mut pairs: Vec<Complementarity> = hinges
            .iter()
            .map(|hinge| Complementarity::new(hinge.offset + dot(&hinge.slope, fixed), hinge.penalties))
            .collect();
        // About what there is to gain. The full penalty of a hard limit would overstate it.
        let reduction = |pair: &Complementarity| {
            pair.offset.abs() * pair.span().min(norm(&gradient) + 1e-3 * pair.span())
        };
        let reductions = slope + pairs.iter().map(reduction).sum::<f64>();
        let hinge_slopes: f64 = hinges.iter().map(|hinge| hinge.penalties.1 * norm(&hinge.slope)).sum();
        let bound_penalty = 1e3 * (norm(&gradient) + hinge_slopes) + f64::MIN_POSITIVE;
        for &axis in free {
            pairs.extend([
                Complementarity::new(-bounds.high[axis], (0.0, bound_penalty)),
                Complementarity::new(-bounds.low[axis], (-bound_penalty, 0.0)),
            ]);
        }
        let barrier = reductions / pairs.len() as f64 + 1e-300;
        pairs.iter_mut().for_each(|pair| pair.centre(barrier));
        Self {
            unknowns: vec![0.0; size],
            hessian: Matrix::from_fn(size, size, entry),
            gradient,
            slopes,
            pairs,
        }
    }

    fn barrier(&self) -> f64 {
        self.pairs.iter().map(Complementarity::gap).sum::<f64>() / self.pairs.len() as f64
    }

    /// What these unknowns add to the `x` of each pair.
    fn along(&self, unknowns: &[f64]) -> Vec<f64> {
        let mut values = self.slopes.times(unknowns);
        values.extend(unknowns.iter().flat_map(|&value| [value, value]));
        values.truncate(self.pairs.len());
        values
    }

    /// One Newton step towards the central path at this barrier. Returns the share of it that
    /// kept every pair positive, and the factor of its system.
    fn advance(&mut self, barrier: f64) -> Option<(f64, Cholesky)> {
        let hinges = self.slopes.rows();
        let values = self.pairs.iter().zip(self.along(&self.unknowns));
        let (curvature, intercept): (Vec<f64>, Vec<f64>) =
            values.map(|(pair, value)| pair.linearised(value, barrier)).unzip();
        let mut system = self.slopes.weighted_gram(0, &curvature[..hinges]);
        system.add_scaled(1.0, &self.hessian);
        let mut gradient = self.slopes.transposed_times(&intercept[..hinges]);
        add_scaled(&mut gradient, 1.0, &self.gradient);
        add_scaled(&mut gradient, 1.0, &self.hessian.times(&self.unknowns));
        for (unknown, at) in (hinges..self.pairs.len()).step_by(2).enumerate() {
            system[(unknown, unknown)] += curvature[at] + curvature[at + 1];
            gradient[unknown] += intercept[at] + intercept[at + 1];
        }
        let factor = Cholesky::new(&system)?;
        let newton = Some(factor.solve(gradient.iter().map(|gradient| -gradient).collect()))
            .filter(|newton| norm(newton).is_finite())?;

        let change =
            |(at, value): (usize, f64)| self.pairs[at].change(intercept[at] + curvature[at] * value, barrier);
        let changes: Vec<[f64; 3]> = self.along(&newton).into_iter().enumerate().map(change).collect();
        let share =
            self.pairs.iter().zip(&changes).map(|(pair, change)| pair.room(change)).fold(1.0, f64::min);
        add_scaled(&mut self.unknowns, share, &newton);
        self.pairs.iter_mut().zip(&changes).for_each(|(pair, change)| pair.advance(change, share));
        Some((share, factor))
    }
}

/// A hinge during the interior-point method: `x = above − below`, at a multiplier strictly between the
/// two slopes. On the central path `above × to_high` and `below × to_low` both equal the barrier.
struct Complementarity {
    offset: f64,
    penalties: (f64, f64),
    above: f64,
    below: f64,
    to_high: f64,
    to_low: f64,
}

impl Complementarity {
    fn new(offset: f64, penalties: (f64, f64)) -> Self {
        Self { offset, penalties, above: 0.0, below: 0.0, to_high: 0.0, to_low: penalties.1 - penalties.0 }
    }

    fn span(&self) -> f64 {
        self.penalties.1 - self.penalties.0
    }

    /// Starts on the central path, as if `x` were no nearer to zero than `barrier` allows.
    fn centre(&mut self, barrier: f64) {
        let reach = self.offset.abs() * self.span() / barrier;
        let near = 2.0 * self.span() / (2.0 + reach + reach.hypot(2.0));
        let far = self.span() - near;
        (self.to_high, self.to_low) = if self.offset > 0.0 { (near, far) } else { (far, near) };
        (self.above, self.below) = (barrier / self.to_high, barrier / self.to_low);
    }

    fn multiplier(&self) -> f64 {
        if self.to_low < self.to_high {
            self.penalties.0 + self.to_low
        } else {
            self.penalties.1 - self.to_high
        }
    }

    fn gap(&self) -> f64 {
        0.5 * (self.above * self.to_high + self.below * self.to_low)
    }

    /// The next multiplier is `intercept + curvature × the change of x`.
    fn linearised(&self, value: f64, barrier: f64) -> (f64, f64) {
        let curvature = 1.0 / (self.above / self.to_high + self.below / self.to_low);
        let slack = self.offset + value - barrier / self.to_high + barrier / self.to_low;
        (curvature, self.multiplier() + curvature * slack)
    }

    /// The changes of the multiplier, of `above` and of `below`.
    fn change(&self, multiplier: f64, barrier: f64) -> [f64; 3] {
        let rise = multiplier - self.multiplier();
        let above = (barrier + self.above * rise) / self.to_high - self.above;
        [rise, above, (barrier - self.below * rise) / self.to_low - self.below]
    }

    fn room(&self, &[rise, above, below]: &[f64; 3]) -> f64 {
        let falls = [-rise / self.to_low, rise / self.to_high, -above / self.above, -below / self.below];
        0.995 / falls.into_iter().fold(0.0, f64::max)
    }

    fn advance(&mut self, &[rise, above, below]: &[f64; 3], share: f64) {
        self.to_low += share * rise;
        self.to_high -= share * rise;
        self.above += share * above;
        self.below += share * below;
    }
}
