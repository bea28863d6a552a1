//! The least point of a quadratic model within the trust region |s| ≤ 1, the bounds and the modelled
//! limits, by a few rounds of sequential quadratic programming (Nocedal and Wright, "Numerical
//! Optimization", 2006, chapter 18).

use super::quadratic::Quadratic;
use super::tuning::*;
use crate::numeric::step::{Condition, nearest_point};
use crate::numeric::{add_scaled, dot, norm, scaled};

const ROUNDS: usize = 4;
/// The shift of the Hessian lies between these multiples of the gradient's length.
const SHIFTS: (f64, f64) = (1e-7, 1e3);
/// They leave the shift within 0.2 %.
const BISECTIONS: usize = 14;

/// excess + rise(s) ≤ 0
pub struct ModelledLimit {
    pub rise: Quadratic,
    pub excess: f64,
}

impl ModelledLimit {
    /// How much less of it is broken after the step.
    pub fn relief(&self, step: &[f64]) -> f64 {
        self.excess.max(0.0) - (self.excess + self.rise.at(step)).max(0.0)
    }

    fn tangent(&self, step: &[f64]) -> Condition {
        let mut normal = self.rise.hessian.times(step);
        add_scaled(&mut normal, 1.0, &self.rise.gradient);
        let margin = OVERSHOOT * self.excess.max(0.0);
        let room = dot(&normal, step) - self.rise.at(step) - self.excess - margin;
        Condition::at_most(normal, room)
    }
}

pub fn solve(model: &Quadratic, bounds: &[Condition], limits: &[ModelledLimit]) -> Option<Vec<f64>> {
    let (mut step, mut multipliers) = (vec![0.0; model.gradient.len()], Vec::new());
    for _ in 0..if limits.is_empty() { 1 } else { ROUNDS } {
        let mut lagrangian = model.clone();
        for (limit, &multiplier) in limits.iter().zip(&multipliers) {
            lagrangian.hessian.add_scaled(multiplier, &limit.rise.hessian);
            add_scaled(&mut lagrangian.gradient, -multiplier, &limit.rise.hessian.times(&step));
        }
        let tangents = limits.iter().map(|limit| limit.tangent(&step));
        let spaces: Vec<Condition> = tangents.chain(bounds.iter().cloned()).collect();
        (step, multipliers) = within_region(&lagrangian, &spaces)?;
    }
    Some(step)
}

/// The least point for H + λI, with the least λ at which it is short enough, and its multipliers. If
/// the half-spaces are out of reach, it is a step towards them.
fn within_region(model: &Quadratic, spaces: &[Condition]) -> Option<(Vec<f64>, Vec<f64>)> {
    let (curvatures, basis) = model.hessian.eigen()?;
    let gradient = basis.transposed_times(&model.gradient);
    let turned = |space: &Condition| Condition { normal: basis.transposed_times(&space.normal), ..*space };
    let spaces: Vec<Condition> = spaces.iter().map(turned).collect();
    let shifted = |shift: f64| {
        let shift = shift - curvatures[0].min(0.0);
        let units: Vec<f64> = curvatures.iter().map(|curvature| 1.0 / (curvature + shift).sqrt()).collect();
        minimum_of_diagonal(&gradient, &units, &spaces)
    };
    let size = norm(&gradient).max(SHIFTS.0 * curvatures[curvatures.len() - 1]);
    let (mut long, mut short) = (SHIFTS.0 * size, SHIFTS.1 * size);
    let (mut step, mut multipliers) = shifted(long)?;
    if norm(&step) > 1.0 {
        for _ in 0..BISECTIONS {
            let middle = long.sqrt() * short.sqrt();
            *if norm(&shifted(middle)?.0) > 1.0 { &mut long } else { &mut short } = middle;
        }
        (step, multipliers) = shifted(short)?;
    }
    let length = norm(&step);
    if length > 1.0 {
        step.iter_mut().for_each(|part| *part /= length);
        multipliers.clear();
    }
    length.is_finite().then(|| (basis.times(&step), multipliers))
}

/// For a diagonal Hessian: the step and the multipliers. In these `units` the model is round, so its
/// least point is the one nearest to its centre.
fn minimum_of_diagonal(
    gradient: &[f64],
    units: &[f64],
    spaces: &[Condition],
) -> Option<(Vec<f64>, Vec<f64>)> {
    let rescaled = |vector: &[f64]| -> Vec<f64> { vector.iter().zip(units).map(|(a, b)| a * b).collect() };
    let spaces: Vec<Condition> =
        spaces.iter().map(|space| Condition { normal: rescaled(&space.normal), ..*space }).collect();
    let (point, multipliers) = nearest_point(scaled(-1.0, &rescaled(gradient)), &spaces)?;
    Some((rescaled(&point), multipliers))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::numeric::Matrix;
    use crate::seeded_cases;
    use proptest::prelude::*;

    proptest! {
        #![proptest_config(seeded_cases(100))]

        #[test]
        fn no_allowed_point_is_lower_than_the_step(
            gradient in prop::collection::vec(-2.0..2.0, 3),
            root in prop::collection::vec(-1.0..1.0, 9),
            sides in prop::collection::vec((prop::collection::vec(-1.0..1.0, 3), 0.0..0.5), 0..6),
            rivals in prop::collection::vec(prop::collection::vec(-1.0..1.0, 3), 50),
        ) {
            let hessian = Matrix::from_fn(3, 3, |row, column| root[3 * row + column]).gram();
            let model = Quadratic { gradient, hessian, misfit: 0.0 };
            let bounds: Vec<_> = sides.into_iter().map(|(normal, room)| Condition::at_most(normal, room)).collect();
            let excess = |point: &[f64]| {
                bounds.iter().map(|side| dot(&side.normal, point) - side.room).fold(norm(point) - 1.0, f64::max)
            };
            let step = solve(&model, &bounds, &[]).unwrap();
            prop_assert!(excess(&step) < 1e-6);
            for rival in rivals.iter().filter(|rival| excess(rival) <= 0.0) {
                prop_assert!(model.at(&step) <= model.at(rival) + 1e-2);
            }
        }
    }
}
