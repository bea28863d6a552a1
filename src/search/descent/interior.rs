//! The convex problem with its kinks, by a primal-dual path-following method.

use super::convex::{Bounds, Convex, Solution};
use crate::search::algebra::{Cholesky, Matrix, add_scaled, dot, norm};

const MOST_ROUNDS: usize = 60;

impl Convex {
    pub(super) fn by_interior_point(&self, hessian: &Matrix, bounds: &Bounds) -> Option<Solution> {
        let (Bounds { low, high }, axes) = (bounds, bounds.low.len());
        let mut free: Vec<usize> = (0..axes).filter(|&axis| low[axis] < high[axis]).collect();
        let mut step = low.clone();
        free.iter().for_each(|&axis| step[axis] = 0.0);

        let mut path = Path::new(self, hessian, bounds, &free, &step);
        let (goal, mut shrink, mut factor) = (1e-12 * path.barrier(), 0.5, None);
        for _ in 0..MOST_ROUNDS {
            let Some((share, last)) = path.advance(shrink * path.barrier()) else { break };
            (shrink, factor) = ((1.0 - share).powi(2).clamp(0.02, 0.5), Some(last));
            if path.barrier() < goal {
                break;
            }
        }

        for (&axis, value) in free.iter().zip(path.unknowns) {
            step[axis] = value.clamp(low[axis], high[axis]);
        }
        free.extend(axes..axes + self.level_prices.len());
        let multipliers = path.hinges[..self.kinks.len()].iter().map(Hinge::price).collect();
        Some(Solution { step, multipliers, free, factor: factor? })
    }
}

/// The problem in its unknowns, the free axes and then the levels, and a point on the way.
struct Path {
    unknowns: Vec<f64>,
    hessian: Matrix,
    gradient: Vec<f64>,
    /// A row for each kink.
    slopes: Matrix,
    /// The kinks, then both bounds of each free axis. A bound is a kink too steep to climb.
    hinges: Vec<Hinge>,
}

impl Path {
    /// `fixed` is the step on the axes that are not `free`.
    fn new(convex: &Convex, hessian: &Matrix, bounds: &Bounds, free: &[usize], fixed: &[f64]) -> Self {
        let (kinks, size, shift) =
            (&convex.kinks, free.len() + convex.level_prices.len(), hessian.times(fixed));
        let mut gradient: Vec<f64> = free.iter().map(|&axis| convex.gradient[axis] + shift[axis]).collect();
        let pull = norm(&gradient);
        gradient.extend(&convex.level_prices);
        let entry =
            |i: usize, j: usize| if i.max(j) < free.len() { hessian[(free[i], free[j])] } else { 0.0 };
        let slopes =
            Matrix::from_fn(kinks.len(), size, |kink, unknown| match unknown.checked_sub(free.len()) {
                None => kinks[kink].slope[free[unknown]],
                level => -f64::from(kinks[kink].level == level),
            });

        let mut hinges: Vec<Hinge> =
            kinks.iter().map(|kink| Hinge::new(kink.offset + dot(&kink.slope, fixed), kink.prices)).collect();
        // About what there is to gain. The full price of a hard limit would overstate it.
        let stake =
            |hinge: &Hinge| hinge.offset.abs() * hinge.span().min(norm(&gradient) + 1e-3 * hinge.span());
        let stakes = pull + hinges.iter().map(stake).sum::<f64>();
        let forces: f64 = kinks.iter().map(|kink| kink.prices.1 * norm(&kink.slope)).sum();
        let wall = 1e3 * (norm(&gradient) + forces) + f64::MIN_POSITIVE;
        for &axis in free {
            hinges.extend([
                Hinge::new(-bounds.high[axis], (0.0, wall)),
                Hinge::new(-bounds.low[axis], (-wall, 0.0)),
            ]);
        }
        let barrier = stakes / hinges.len() as f64 + 1e-300;
        hinges.iter_mut().for_each(|hinge| hinge.centre(barrier));
        Self {
            unknowns: vec![0.0; size],
            hessian: Matrix::from_fn(size, size, entry),
            gradient,
            slopes,
            hinges,
        }
    }

    fn barrier(&self) -> f64 {
        self.hinges.iter().map(Hinge::gap).sum::<f64>() / self.hinges.len() as f64
    }

    /// What these unknowns add to the `x` of each hinge.
    fn along(&self, unknowns: &[f64]) -> Vec<f64> {
        let mut values = self.slopes.times(unknowns);
        values.extend(unknowns.iter().flat_map(|&value| [value, value]));
        values.truncate(self.hinges.len());
        values
    }

    /// One Newton step towards the central path at this barrier. Returns the share of it that
    /// kept every hinge inside, and the factor of its system.
    fn advance(&mut self, barrier: f64) -> Option<(f64, Cholesky)> {
        let kinks = self.slopes.rows();
        let values = self.hinges.iter().zip(self.along(&self.unknowns));
        let (stiffness, pull): (Vec<f64>, Vec<f64>) =
            values.map(|(hinge, value)| hinge.linearised(value, barrier)).unzip();
        let mut system = self.slopes.weighted_gram(0, &stiffness[..kinks]);
        system.add_scaled(1.0, &self.hessian);
        let mut force = self.slopes.transposed_times(0, &pull[..kinks]);
        add_scaled(&mut force, 1.0, &self.gradient);
        add_scaled(&mut force, 1.0, &self.hessian.times(&self.unknowns));
        for (unknown, at) in (kinks..self.hinges.len()).step_by(2).enumerate() {
            system[(unknown, unknown)] += stiffness[at] + stiffness[at + 1];
            force[unknown] += pull[at] + pull[at + 1];
        }
        let factor = Cholesky::new(system)?;
        let newton = Some(factor.solve(force.iter().map(|force| -force).collect()))
            .filter(|newton| norm(newton).is_finite())?;

        let change =
            |(at, value): (usize, f64)| self.hinges[at].change(pull[at] + stiffness[at] * value, barrier);
        let changes: Vec<[f64; 3]> = self.along(&newton).into_iter().enumerate().map(change).collect();
        let share =
            self.hinges.iter().zip(&changes).map(|(hinge, change)| hinge.room(change)).fold(1.0, f64::min);
        add_scaled(&mut self.unknowns, share, &newton);
        self.hinges.iter_mut().zip(&changes).for_each(|(hinge, change)| hinge.advance(change, share));
        Some((share, factor))
    }
}

/// A kink during the interior-point method: `x = above − below`, at a price strictly between the
/// two slopes. On the central path `above × to_high` and `below × to_low` both equal the barrier.
struct Hinge {
    offset: f64,
    prices: (f64, f64),
    above: f64,
    below: f64,
    to_high: f64,
    to_low: f64,
}

impl Hinge {
    fn new(offset: f64, prices: (f64, f64)) -> Self {
        Self { offset, prices, above: 0.0, below: 0.0, to_high: 0.0, to_low: prices.1 - prices.0 }
    }

    fn span(&self) -> f64 {
        self.prices.1 - self.prices.0
    }

    /// Starts on the central path, as if `x` were no nearer to zero than `barrier` allows.
    fn centre(&mut self, barrier: f64) {
        let reach = self.offset.abs() * self.span() / barrier;
        let near = 2.0 * self.span() / (2.0 + reach + reach.hypot(2.0));
        let far = self.span() - near;
        (self.to_high, self.to_low) = if self.offset > 0.0 { (near, far) } else { (far, near) };
        (self.above, self.below) = (barrier / self.to_high, barrier / self.to_low);
    }

    fn price(&self) -> f64 {
        if self.to_low < self.to_high { self.prices.0 + self.to_low } else { self.prices.1 - self.to_high }
    }

    fn gap(&self) -> f64 {
        0.5 * (self.above * self.to_high + self.below * self.to_low)
    }

    /// The next price is `pull + stiffness × the change of x`.
    fn linearised(&self, value: f64, barrier: f64) -> (f64, f64) {
        let stiffness = 1.0 / (self.above / self.to_high + self.below / self.to_low);
        let slack = self.offset + value - barrier / self.to_high + barrier / self.to_low;
        (stiffness, self.price() + stiffness * slack)
    }

    /// The changes of the price, of `above` and of `below`.
    fn change(&self, price: f64, barrier: f64) -> [f64; 3] {
        let rise = price - self.price();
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
