//! Linear least squares inside a box, by active sets (Stark and Parker, Computational Statistics 10, 1995). It
//! never squares the matrix, so it keeps the digits of columns that are nearly alike.

use super::step::StepBounds;
use super::{Matrix, Qr, difference, dot, norm};

/// A column adds nothing to those before it, if less than this share of it is its own.
const LEAST_SHARE: f64 = 1e-11;
/// For each column: a guard against a cycle of holding and freeing.
const MOST_EXCHANGES: usize = 4;

/// The x with the least |A x − right|. The box must hold 0, where a column that adds nothing stays.
pub fn bounded_least_squares(
    matrix: &Matrix,
    right: &[f64],
    StepBounds { low, high }: &StepBounds,
) -> Vec<f64> {
    let count = matrix.columns();
    let (mut x, mut rest, mut free) = (vec![0.0; count], right.to_vec(), Vec::from_iter(0..count));
    for _ in 0..=MOST_EXCHANGES * count {
        let step = free_step(matrix, rest, free.clone());
        let end = |axis: usize| if step[axis] > 0.0 { high[axis] } else { low[axis] };
        let rooms = (0..count)
            .filter(|&axis| step[axis] != 0.0)
            .map(|axis| (axis, (end(axis) - x[axis]) / step[axis]));
        let stop = rooms.filter(|room| room.1 < 1.0).min_by(|a, b| a.1.total_cmp(&b.1));
        let share = stop.map_or(1.0, |stop| stop.1);
        (0..count).for_each(|axis| x[axis] = (x[axis] + share * step[axis]).clamp(low[axis], high[axis]));
        if let Some((stopped, _)) = stop {
            x[stopped] = end(stopped);
            free.retain(|&axis| axis != stopped);
        } else if free.len() == count {
            break;
        }
        rest = difference(right, &matrix.times(&x));
        if stop.is_none() {
            let is_pulled_inside = |axis: &usize| {
                let column = matrix.column(*axis);
                let pull = if x[*axis] == low[*axis] { dot(column, &rest) } else { -dot(column, &rest) };
                !free.contains(axis) && pull > f64::EPSILON * norm(column) * norm(&rest)
            };
            let Some(axis) = (0..count).find(is_pulled_inside) else { break };
            free.push(axis);
        }
    }
    x
}

/// The solution without bounds, along the `free` columns alone.
fn free_step(matrix: &Matrix, right: Vec<f64>, mut free: Vec<usize>) -> Vec<f64> {
    let mut step = vec![0.0; matrix.columns()];
    loop {
        let qr = Qr::new(Matrix::from_columns(matrix.rows(), free.iter().map(|&axis| matrix.column(axis))));
        match qr.first_dependent(LEAST_SHARE) {
            Some(place) => _ = free.remove(place),
            None => {
                free.iter()
                    .zip(qr.solve(right).unwrap_or_default())
                    .for_each(|(&axis, own)| step[axis] = own);
                return step;
            }
        }
    }
}
