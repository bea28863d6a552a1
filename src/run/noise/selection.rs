//! The last stage of a noisy search: from lucky draws to the point with the best mean.
//!
//! The leaders race by sequential halving (Karnin, Koren and Somekh 2013, "Almost optimal exploration
//! in multi-armed bandits", ICML). A response surface around the winner proposes a better point, and
//! the two are compared. Fresh repeats then give the mean, so that no choice has biased it. The points
//! of a front only get their means.

use super::NextBatch;
use super::contender::{Contender, deviation};
use crate::numeric::Arrange;
use crate::objective::{Criteria, Outcome};
use crate::pareto::{knee, spread_out};
use crate::record::{Member, Progress};
use crate::search::{Problem, Random, ResponseSurface, Trial};
use crate::space::Point;
use crate::workers::Candidate;
use serde::{Deserialize, Serialize};

pub const MOST_LEADERS: usize = 16;
// Shares of the stage's evaluations. The rest gives the mean.
const RACE: f64 = 0.15;
const SURFACE: f64 = 0.55;
const COMPARISON: f64 = 0.1;
/// The repeats that each point of a front gets, at the least. If they do not suffice, it is thinned.
const FRONT_REPEATS: usize = 8;
/// The surface rests on far more results, so its point stands unless it is worse by so many standard errors.
const SIGNIFICANT: f64 = 2.0;
/// The limits of the surface's first radii, in the unit cube.
const FIRST_RADII: (f64, f64) = (0.003, 0.2);

#[derive(Serialize, Deserialize)]
pub struct Selection {
    step: SelectionStep,
    contenders: Vec<Contender>,
    /// How far the leaders spread along each axis.
    radii: Vec<f64>,
    evaluations: usize,
    /// The run's count of evaluations at which the stage ends.
    end: u64,
}

#[derive(Serialize, Deserialize)]
enum SelectionStep {
    /// With the evaluations of each round.
    Race(usize),
    Surface(ResponseSurface),
    /// The surface's point, which the constraints may yet move or refuse.
    Proposal(Point),
    Comparison,
    Mean,
    Done,
}

impl Selection {
    /// `leaders` are the best single results, if there is one cost.
    pub fn new(problem: &Problem, progress: &Progress, leaders: &[Trial], evaluations: usize) -> Self {
        let (front, end) = (progress.front(), progress.evaluations + evaluations as u64);
        let spread = |axis: usize| 2.0 * deviation(leaders.iter().map(|leader| leader.point[axis]));
        let radii = (0..problem.dimensions()).map(|axis| spread(axis).clamp(FIRST_RADII.0, FIRST_RADII.1));
        let mut stage = Self {
            step: SelectionStep::Mean,
            contenders: Vec::new(),
            radii: radii.collect(),
            evaluations,
            end,
        };
        let costs: Vec<&[f64]> = front.iter().map(|member| &member.score.costs[..]).collect();
        let rows = spread_out(&costs, &Vec::from_iter(knee(&costs)), (evaluations / FRONT_REPEATS).max(1));
        let mut points: Vec<Vec<f64>> = rows.into_iter().map(|row| front[row].values.clone()).collect();
        if problem.objectives() == 1 {
            // With no surface to come, the race gets its share too.
            let has_surface = stage.surface(problem, Vec::new(), 1.0).is_some();
            let runs = stage.share(if has_surface { RACE } else { RACE + SURFACE });
            let others = leaders.iter().filter(|leader| front.iter().all(|best| best.score != leader.score));
            points.extend(others.map(|leader| problem.space.decode(&leader.point)));
            let rounds = |count: usize| count.next_power_of_two().ilog2() as usize;
            let count = (1..=points.len()).rfind(|&count| count * rounds(count) <= runs).unwrap_or(1);
            points.truncate(count);
            stage.step =
                if runs < 2 { SelectionStep::Mean } else { SelectionStep::Race(runs / rounds(count).max(1)) };
        }
        Self { contenders: points.into_iter().map(Contender::new).collect(), ..stage }
    }

    fn share(&self, share: f64) -> usize {
        (share * self.evaluations as f64) as usize
    }

    fn surface(&self, problem: &Problem, centre: Point, noise: f64) -> Option<ResponseSurface> {
        ResponseSurface::new(problem, centre, &self.radii, noise, self.share(SURFACE))
    }

    pub fn ask(&mut self, progress: &Progress, random: &mut Random) -> NextBatch {
        let runs = match self.step {
            SelectionStep::Surface(ref mut surface) => return NextBatch::Points(surface.ask(random)),
            SelectionStep::Proposal(ref point) => return NextBatch::Points(vec![point.clone()]),
            SelectionStep::Race(runs) => runs,
            SelectionStep::Comparison => self.share(COMPARISON).max(2),
            SelectionStep::Mean | SelectionStep::Done => {
                self.end.saturating_sub(progress.evaluations) as usize
            }
        };
        NextBatch::Repeats(
            self.contenders.iter().map(|each| each.values.clone()).cycle().take(runs).collect(),
        )
    }

    pub fn tell(
        &mut self,
        criteria: &Criteria,
        problem: &Problem,
        trials: &[Trial],
        repeats: Vec<(Candidate, Outcome)>,
    ) {
        for (index, (candidate, outcome)) in (0..self.contenders.len()).cycle().zip(repeats) {
            self.contenders[index].add(candidate, outcome);
        }
        self.step = match std::mem::replace(&mut self.step, SelectionStep::Done) {
            SelectionStep::Race(runs) => self.halve(criteria, problem, runs),
            SelectionStep::Surface(mut surface) => {
                surface.tell(trials);
                if surface.is_done() {
                    SelectionStep::Proposal(surface.centre)
                } else {
                    SelectionStep::Surface(surface)
                }
            }
            SelectionStep::Proposal(_) if trials[0].score.costs[0].is_finite() => {
                let values = [self.contenders[0].values.clone(), problem.space.decode(&trials[0].point)];
                self.contenders = values.map(Contender::new).into();
                SelectionStep::Comparison
            }
            SelectionStep::Proposal(_) => self.choose(0),
            SelectionStep::Comparison => {
                let [winner, proposed] = [0, 1].map(|index| self.contenders[index].score(criteria));
                let error = self.contenders[0].error(criteria).hypot(self.contenders[1].error(criteria));
                let stands = (proposed.violation, proposed.costs[0])
                    <= (winner.violation, winner.costs[0] + SIGNIFICANT * error);
                self.choose(usize::from(stands))
            }
            SelectionStep::Mean | SelectionStep::Done => SelectionStep::Done,
        };
    }

    fn halve(&mut self, criteria: &Criteria, problem: &Problem, runs: usize) -> SelectionStep {
        self.contenders.arrange_by(|a, b| a.score(criteria).order(&b.score(criteria)));
        self.contenders.truncate(self.contenders.len().div_ceil(2));
        let [winner] = &self.contenders[..] else { return SelectionStep::Race(runs) };
        let surface = self.surface(problem, problem.space.encode(&winner.values), winner.noise(criteria));
        surface.map_or_else(|| self.choose(0), SelectionStep::Surface)
    }

    fn choose(&mut self, index: usize) -> SelectionStep {
        self.contenders = vec![Contender::new(self.contenders[index].values.clone())];
        SelectionStep::Mean
    }

    /// The means, once the stage is over.
    pub fn result(&self, criteria: &Criteria) -> Option<Vec<Member>> {
        let members = || self.contenders.iter().cloned().filter_map(|each| each.member(criteria)).collect();
        matches!(self.step, SelectionStep::Done).then(members)
    }
}
