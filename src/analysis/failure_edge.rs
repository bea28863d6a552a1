//! Whether a fit lies at the edge of a region in which the model fails. It takes no run of the model.
//!
//! Among the evaluations nearest to such a point, a plane parts the failures from the successes. No plane parts
//! failures that strike at random, and those of a distant region are not among the nearest.

use crate::numeric::{Arrange, Cholesky, Matrix, add_scaled, difference, distance, dot, norm, scaled};
use crate::record::{Layout, Member, Reason, Stored, rows};

/// The evaluations that are looked at: so many and so many more for each parameter, within this distance in the
/// unit cube.
const NEAREST: (usize, usize) = (30, 10);
const FARTHEST: f64 = 0.05;
/// Evaluations count as one if they are nearer to each other than this share of their distance, as a descent's
/// differences are.
const SAME_PLACE: f64 = 0.03;
/// An edge may bend, so this share of the smaller group may lie on the wrong side of the plane.
const STRAYS: f64 = 0.1;
/// With more parameters, finding the plane would take seconds.
const MOST_PARAMETERS: usize = 60;
/// The rows of evaluations.csv that are read: so many, or after a search so many for each of its seconds. That takes
/// about a hundredth of its time.
const MOST_ROWS: (f64, f64) = (20_000.0, 10_000.0);

struct Neighbour {
    /// From the point, in the unit cube.
    offset: Vec<f64>,
    distance: f64,
    has_failed: bool,
}

/// A warning, if failures hold the fit back.
pub fn warning(stored: &Stored, layout: &Layout, point: &Member) -> Option<String> {
    let (progress, space) = (&stored.progress, &layout.space);
    // A plane can part fewer by chance.
    let least = space.dimensions() + 2;
    if progress.failed < progress.failed_before + least as u64
        || progress.stopped_by == Some(Reason::Failures)
        || space.dimensions() > MOST_PARAMETERS
    {
        return None;
    }
    let near = nearest(stored, layout, point)?;
    let failed = near.iter().filter(|each| each.has_failed).count();
    let fewer = failed.min(near.len() - failed);
    if fewer < least || near.len() < 4 * least {
        return None;
    }
    let edge = near[..near.len() / 2].iter().find(|each| each.has_failed)?.distance;
    let side = failing_side(&near, edge, (STRAYS * fewer as f64) as usize)?;
    let axis = (0..space.dimensions()).max_by(|&a, &b| side[a].abs().total_cmp(&side[b].abs()))?;
    Some(format!(
        "Failures hold the fit back: {failed} of the {} evaluations nearest to this point failed, on the side of {} \
         `{}`. A better fit may lie where the model fails.",
        near.len(),
        if side[axis] > 0.0 { "larger" } else { "smaller" },
        space.parameters()[space.searched()[axis]].name
    ))
}

/// The nearest first.
fn nearest(stored: &Stored, layout: &Layout, point: &Member) -> Option<Vec<Neighbour>> {
    let (progress, centre) = (&stored.progress, layout.space.encode(&point.values));
    let seconds = progress.stopped_by.map_or(0.0, |_| progress.seconds);
    let rows =
        rows::read(&stored.directory, layout).ok()?.take(MOST_ROWS.0.max(MOST_ROWS.1 * seconds) as usize);
    let (mut near, mut of_earlier_model) = (Vec::new(), progress.failed_before);
    for row in rows {
        let has_failed = row.failure.is_some();
        if of_earlier_model > 0 {
            of_earlier_model -= u64::from(has_failed);
            continue;
        }
        let offset = difference(&layout.space.encode(&row.values), &centre);
        let distance = norm(&offset);
        near.extend((distance > 0.0 && distance < FARTHEST).then_some(Neighbour {
            offset,
            distance,
            has_failed,
        }));
    }
    near.arrange_by(|a, b| a.distance.total_cmp(&b.distance));
    let mut apart: Vec<Neighbour> = Vec::new();
    for next in near {
        if apart.len() < NEAREST.0 + NEAREST.1 * centre.len()
            && apart.iter().all(|each| distance(&each.offset, &next.offset) > SAME_PLACE * next.distance)
        {
            apart.push(next);
        }
    }
    Some(apart)
}

/// The normal of a plane that has all but a few failures on its side, and all but a few successes behind it. It is
/// found by logistic regression with Newton's method. The plane is about `edge` away.
fn failing_side(near: &[Neighbour], edge: f64, most_strays: usize) -> Option<Vec<f64>> {
    const STEPS: usize = 60;
    /// Full steps can overshoot once the groups are nearly parted, and the points may not span all directions.
    const DAMPING: f64 = 0.5;
    const RIDGE: f64 = 1e-13;
    // Distances span many decades, so each row gets the length 1. A success's is turned round.
    let row = |each: &Neighbour| {
        let sign = if each.has_failed { 1.0 } else { -1.0 };
        scaled(sign / each.distance.hypot(edge), &[&each.offset[..], &[edge]].concat())
    };
    let rows: Vec<Vec<f64>> = near.iter().map(row).collect();
    let mut normal = vec![0.0; rows[0].len()];
    for _ in 0..STEPS {
        let mut slope = vec![0.0; normal.len()];
        let mut curvature = Matrix::from_diagonal(&vec![RIDGE; normal.len()]);
        for row in &rows {
            let doubt = 1.0 / (1.0 + dot(row, &normal).exp());
            add_scaled(&mut slope, doubt, row);
            curvature.add_outer(doubt * (1.0 - doubt), row, row);
        }
        add_scaled(&mut normal, DAMPING, &Cholesky::new(&curvature)?.solve(slope));
        if rows.iter().filter(|row| dot(row, &normal) <= 0.0).count() <= most_strays {
            return Some(normal);
        }
    }
    None
}
