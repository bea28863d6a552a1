//! The convex problem with its kinks, by a primal-dual path-following method.

use super::convex::{Bounds, Convex, Solution};
use crate::search::algebra::{Cholesky, Matrix, add_scaled, dot, norm};

impl Convex {
    /// A bound is a kink too steep to climb.
    pub(super) fn by_interior_point(
        &self,
        hessian: &Matrix,
        Bounds { low, high }: &Bounds,
    ) -> Option<Solution> {
        const ROUNDS: usize = 60;
        let (axes, kinks) = (low.len(), self.kinks.len());
        let mut free: Vec<usize> = (0..axes).filter(|&axis| low[axis] < high[axis]).collect();
        let moving = free.len();
        free.extend(axes..axes + self.level_prices.len());
        let size = free.len();
        let mut step: Vec<f64> =
            (0..axes).map(|axis| if low[axis] < high[axis] { 0.0 } else { low[axis] }).collect();

        let shift = hessian.times(&step);
        let mut gradient: Vec<f64> =
            free[..moving].iter().map(|&axis| self.gradient[axis] + shift[axis]).collect();
        gradient.extend(&self.level_prices);
        let curvature =
            Matrix::from_fn(
                size,
                size,
                |i, j| if i.max(j) < moving { hessian[(free[i], free[j])] } else { 0.0 },
            );
        let slopes = Matrix::from_fn(kinks, size, |kink, unknown| match unknown.checked_sub(moving) {
            None => self.kinks[kink].slope[free[unknown]],
            level => -f64::from(self.kinks[kink].level == level),
        });

        let offsets = self.kinks.iter().map(|kink| kink.offset + dot(&kink.slope, &step));
        let forces = self.kinks.iter().map(|kink| kink.prices.1 * norm(&kink.slope));
        let wall = 1e3 * (norm(&gradient) + forces.sum::<f64>()) + f64::MIN_POSITIVE;
        let mut hinges: Vec<Hinge> =
            offsets.zip(&self.kinks).map(|(x, kink)| Hinge::new(x, kink.prices)).collect();
        for &axis in &free[..moving] {
            hinges.extend([Hinge::new(-high[axis], (0.0, wall)), Hinge::new(-low[axis], (-wall, 0.0))]);
        }
        let along = |unknowns: &[f64]| {
            let mut values = slopes.times(unknowns);
            values.extend(unknowns[..moving].iter().flat_map(|&value| [value, value]));
            values
        };

        let start = hinges[..kinks].iter().map(|hinge| {
            hinge.offset.abs().min(1e100) * hinge.span().min(norm(&gradient) + hinge.span() * 1e-3)
        });
        let mut barrier = (start.sum::<f64>() + norm(&gradient[..moving])) / hinges.len() as f64 + 1e-300;
        let goal = barrier * 1e-12;
        hinges.iter_mut().for_each(|hinge| hinge.centre(barrier));
        let (mut unknowns, mut last, mut shrink) = (vec![0.0; size], None, 0.5);
        for _ in 0..ROUNDS {
            let target = shrink * barrier;
            let values = along(&unknowns);
            let (stiffness, pull): (Vec<f64>, Vec<f64>) =
                hinges.iter().zip(&values).map(|(hinge, &value)| hinge.linearised(value, target)).unzip();
            let mut system = slopes.weighted_gram(0, &stiffness[..kinks]);
            system.add_scaled(1.0, &curvature);
            let mut force = slopes.transposed_times(0, &pull[..kinks]);
            add_scaled(&mut force, 1.0, &gradient);
            add_scaled(&mut force, 1.0, &curvature.times(&unknowns));
            for (unknown, at) in (kinks..hinges.len()).step_by(2).enumerate() {
                system[(unknown, unknown)] += stiffness[at] + stiffness[at + 1];
                force[unknown] += pull[at] + pull[at + 1];
            }
            let Some(factor) = Cholesky::new(system) else { break };
            let newton = factor.solve(force.iter().map(|force| -force).collect());
            last = Some(factor);
            let changes: Vec<[f64; 3]> = (along(&newton).iter().enumerate())
                .map(|(at, value)| hinges[at].change(pull[at] + stiffness[at] * value, target))
                .collect();
            let share =
                hinges.iter().zip(&changes).map(|(hinge, change)| hinge.room(change)).fold(1.0, f64::min);
            if !newton.iter().all(|value| value.is_finite()) {
                break;
            }
            add_scaled(&mut unknowns, share, &newton);
            hinges.iter_mut().zip(&changes).for_each(|(hinge, change)| hinge.advance(change, share));
            barrier = hinges.iter().map(Hinge::gap).sum::<f64>() / hinges.len() as f64;
            shrink = (1.0 - share).powi(2).clamp(0.02, 0.5);
            if barrier < goal {
                break;
            }
        }
        for (&axis, value) in free[..moving].iter().zip(unknowns) {
            step[axis] = value.clamp(low[axis], high[axis]);
        }
        let multipliers = hinges[..kinks].iter().map(Hinge::price).collect();
        Some(Solution { step, multipliers, free, factor: last? })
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
