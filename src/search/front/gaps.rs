//! Where a front is thin, and the weights and points that lead there.

use crate::numeric::{add_scaled, difference, distance, dot};
use crate::search::weights::{self, Extent};
use crate::search::{Problem, Random, Trial};
use crate::space::Point;
use rand::RngExt;
use serde::{Deserialize, Serialize};
use std::collections::VecDeque;

/// Half as many gaps as a front can have.
const REMEMBERED: usize = 100;
/// A gap is one that was tried before if its ends have moved by less than this share of its sides.
const SAME_GAP: f64 = 0.2;
/// A gap that stays open from both ends counts as this share of its area.
const FAILED_GAP: f64 = 0.05;
/// Each descent that leaves a hollow as it was makes it count as this share of its area.
const FAILED_HOLLOW: f64 = 0.3;
/// With more than two objectives, a member's neighbour is the nearest of so many drawn at random.
const NEIGHBOUR_DRAWS: usize = 8;

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct Gaps {
    descents: usize,
    /// True if a hollow is next.
    is_hollows_turn: bool,
    tried_gaps: Tried,
    tried_hollows: Tried,
}

/// The line between two members of a front of two objectives, by the costs at its ends.
#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
struct Chord([f64; 4]);

impl Chord {
    fn new(left: &Trial, right: &Trial) -> Self {
        let (left, right) = (&left.score.costs, &right.score.costs);
        Self([left[0], left[1], right[0], right[1]])
    }

    fn sides(self) -> [f64; 2] {
        [self.0[2] - self.0[0], self.0[1] - self.0[3]]
    }

    /// Those under which its ends cost the same (Aneja and Nair, Management Science 25, 1979).
    fn weights(self) -> Vec<f64> {
        self.sides().map(f64::recip).to_vec()
    }

    /// Twice the area of its triangle with a member. It is positive if the member lies behind it.
    fn area_to(self, member: &Trial) -> f64 {
        let (costs, [width, height]) = (&member.score.costs, self.sides());
        width * (costs[1] - self.0[1]) + height * (costs[0] - self.0[0])
    }
}

/// The chords that descents were last sent across.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
struct Tried(VecDeque<Chord>);

impl Tried {
    fn count(&self, chord: Chord) -> usize {
        let sides = chord.sides();
        let is_same =
            |other: &&Chord| (0..4).all(|at| (other.0[at] - chord.0[at]).abs() < SAME_GAP * sides[at % 2]);
        self.0.iter().filter(is_same).count()
    }

    /// The weights and the start of the candidate with the largest area, which then counts as tried.
    fn take_largest(&mut self, candidates: Vec<(f64, Chord, &Trial)>) -> Option<(Vec<f64>, Point)> {
        let open = candidates.into_iter().filter(|(area, ..)| area.is_normal());
        let (_, chord, start) = open.max_by(|a, b| a.0.total_cmp(&b.0))?;
        if self.0.len() == REMEMBERED {
            self.0.pop_front();
        }
        self.0.push_back(chord);
        Some((chord.weights(), start.point.clone()))
    }
}

impl Gaps {
    /// The weights and the start of the next descent. With two objectives that compare curves, every other one
    /// starts in a hollow. Of the rest, two in three go straight at the widest gap, and the others sweep the
    /// weights evenly, the extremes first.
    pub fn next_descent(&mut self, problem: &Problem, front: &[Trial]) -> (Vec<f64>, Point) {
        let (objectives, extent) = (problem.objectives(), Extent::of(front, problem));
        if std::mem::take(&mut self.is_hollows_turn)
            && let Some(found) = self.deepest(front)
        {
            return found;
        }
        self.is_hollows_turn = objectives == 2 && self.descents >= objectives && problem.has_curves();
        self.descents += 1;
        let index = match self.descents - 1 {
            index if objectives > 2 || index < 2 => index,
            index if index.is_multiple_of(3) => 1 + index / 3,
            index => match self.widest(front) {
                Some(found) => return found,
                None => index,
            },
        };
        // The extremes come round again, as a better valley may have been found since.
        let index = if index % (4 * objectives) < objectives { index % (4 * objectives) } else { index };
        let weights = extent.scaled(&weights::spread(objectives, index));
        let cost = |member: &&Trial| dot(&weights, &member.score.costs);
        let start =
            front.iter().min_by(|a, b| cost(a).total_cmp(&cost(b))).map(|member| member.point.clone());
        (weights, start.unwrap_or_else(|| vec![0.5; problem.dimensions()]))
    }

    /// A gap that stays open is tried from its other end, and then ever more seldom: weights cannot reach
    /// into a true hollow of the front.
    fn widest(&mut self, front: &[Trial]) -> Option<(Vec<f64>, Point)> {
        let gaps = front.windows(2).map(|pair| {
            let chord = Chord::new(&pair[0], &pair[1]);
            let ([width, height], tries) = (chord.sides(), self.tried_gaps.count(chord));
            (width * height * FAILED_GAP.powi(tries as i32 / 2), chord, &pair[tries % 2])
        });
        self.tried_gaps.take_largest(gaps.collect())
    }

    /// Most hollows are false. They are made of points that a descent passed on its way, or that lie between
    /// two valleys. A descent from such a point finds the valley that it belongs to, which those from the
    /// ends of the hollow never see.
    fn deepest(&mut self, front: &[Trial]) -> Option<(Vec<f64>, Point)> {
        let corners = convex_hull(front);
        let hollows = corners.windows(2).filter_map(|edge| {
            let (left, right) = (edge[0], edge[1]);
            let chord = Chord::new(&front[left], &front[right]);
            let area = |index: &usize| chord.area_to(&front[*index]);
            let bottom = (left + 1..right).max_by(|a, b| area(a).total_cmp(&area(b)))?;
            let tries = self.tried_hollows.count(chord);
            let start = [bottom, (bottom + right).div_ceil(2), left.midpoint(bottom)][tries % 3];
            Some((area(&bottom) * FAILED_HOLLOW.powi(tries as i32), chord, &front[start]))
        });
        self.tried_hollows.take_largest(hollows.collect())
    }
}

/// The places of the members that some weights prefer to all others (Andrew, Inform. Process. Lett. 9, 1979).
fn convex_hull(front: &[Trial]) -> Vec<usize> {
    let mut corners: Vec<usize> = Vec::new();
    for (index, member) in front.iter().enumerate() {
        while let [.., left, middle] = corners[..]
            && Chord::new(&front[left], member).area_to(&front[middle]) > 0.0
        {
            corners.pop();
        }
        corners.push(index);
    }
    corners
}

/// Points on the lines between neighbours of the front. Where the front is smooth each is a new
/// member, for one evaluation.
pub fn interpolate(problem: &Problem, front: &[Trial], count: usize, random: &mut Random) -> Vec<Point> {
    let extent = Extent::of(front, problem);
    let places: Vec<Vec<f64>> = front.iter().map(|member| extent.scaled(&member.score.costs)).collect();
    let size =
        |left: usize| difference(&places[left + 1], &places[left]).iter().product::<f64>().abs().sqrt();
    let running = |sum: &mut f64, left| Some(*sum + size(left)).inspect(|next| *sum = *next);
    let sums: Vec<f64> = (0..front.len() - 1).scan(0.0, running).collect();
    let mut one = |_| {
        let (from, to) = if problem.objectives() == 2 {
            let drawn = random.random::<f64>() * sums[sums.len() - 1];
            let left = sums.partition_point(|sum| *sum < drawn).min(sums.len() - 1);
            (left, left + 1)
        } else {
            let from = random.random_range(0..front.len());
            let others =
                (0..NEIGHBOUR_DRAWS).map(|_| (from + random.random_range(1..front.len())) % front.len());
            let apart = |&other: &usize| distance(&places[from], &places[other]);
            (from, others.min_by(|a, b| apart(a).total_cmp(&apart(b))).unwrap_or(from))
        };
        let mut point = front[from].point.clone();
        add_scaled(
            &mut point,
            random.random_range(0.2..0.8),
            &difference(&front[to].point, &front[from].point),
        );
        point
    };
    (0..count).map(&mut one).collect()
}
