//! Where a constraint meets a bound or another constraint, an axis may have no room for a difference on either
//! side. The model never runs outside a hard formula, so that difference is taken from a point a little inside.

use super::merit::{Iterate, Merit};
use crate::numeric::{add_scaled, dot};
use crate::search::Problem;
use crate::space::Point;
use serde::{Deserialize, Serialize};

/// The point lies inside a limit by this many times the most that a difference has added to its excess.
const ROOM: f64 = 4.0;
/// The way there is found by projecting onto each limit and the bounds in turn, so many times.
const PROJECTIONS: usize = 100;

/// What the differences have shown of the hard formulas, whose values are known even where the model does not run.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Corner(Vec<Side>);

#[derive(Debug, Clone, Serialize, Deserialize)]
struct Side {
    row: usize,
    gradient: Vec<f64>,
    /// The most by which a difference that broke the limit has raised its excess.
    rise: f64,
}

impl Corner {
    pub fn new(problem: &Problem, merit: &Merit) -> Self {
        let limits = (merit.first_limit()..).zip(&problem.limits);
        let hard =
            limits.filter(|(_, limit)| limit.is_formula && !limit.is_equality && limit.penalty.is_none());
        Self(
            hard.map(|(row, _)| Side { row, gradient: vec![0.0; problem.dimensions()], rise: 0.0 }).collect(),
        )
    }

    /// Takes the rows at an offset along one axis.
    pub fn note(&mut self, here: &Iterate, axis: usize, offset: f64, rows: &[f64]) {
        for Side { row, gradient, rise } in &mut self.0 {
            let change = rows[*row] - here.rows[*row];
            gradient[axis] = Some(change / offset).filter(|slope| slope.is_finite()).unwrap_or(0.0);
            *rise = if rows[*row] > 0.0 { rise.max(change) } else { *rise };
        }
    }

    /// `None` if no difference has broken a limit.
    pub fn inside(&self, here: &Iterate) -> Option<Point> {
        let broken = Vec::from_iter(self.0.iter().filter(|side| side.rise > 0.0));
        let mut shift = vec![0.0; here.point.len()];
        broken.first()?;
        for Side { gradient, rise, .. } in broken.iter().cycle().take(PROJECTIONS * broken.len()) {
            let lack = (dot(gradient, &shift) + ROOM * rise).max(0.0);
            add_scaled(&mut shift, -lack / dot(gradient, gradient), gradient);
            shift.iter_mut().zip(&here.point).for_each(|(shift, at)| *shift = shift.clamp(-at, 1.0 - at));
        }
        add_scaled(&mut shift, 1.0, &here.point);
        shift.iter().all(|coordinate| coordinate.is_finite()).then_some(shift)
    }
}
