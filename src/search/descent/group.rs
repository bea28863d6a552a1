//! Descents that run side by side: in one batch, or each at its own pace under the eager schedule.

use super::{Descent, StopRule};
use crate::numeric::Arrange;
use crate::search::eager::Purpose;
use crate::search::{Forecast, Label, Problem, Random, Request, Stencil, Trial};
use crate::space::Point;
use rand::SeedableRng;
use serde::{Deserialize, Serialize};

/// Each descent carries a label of type `T`, which says what it was started for.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct DescentGroup<T> {
    members: Vec<Member<T>>,
    /// How many descents have been added.
    pub started: usize,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
struct Member<T> {
    /// Counted from 1, for the log.
    number: usize,
    label: T,
    descent: Descent,
    /// How many points of the last batch are its own.
    asked: usize,
    /// True while it has a request of its own open.
    is_waiting: bool,
}

impl<T> Default for DescentGroup<T> {
    fn default() -> Self {
        Self { members: Vec::new(), started: 0 }
    }
}

impl<T: std::fmt::Debug> DescentGroup<T> {
    pub fn size(&self) -> usize {
        self.members.len()
    }

    pub fn labels(&self) -> impl Iterator<Item = &T> {
        self.members.iter().map(|member| &member.label)
    }

    pub fn add(&mut self, label: T, descent: Descent) {
        self.started += 1;
        tracing::debug!(from = ?label, "descent {} starts", self.started);
        self.members.push(Member { number: self.started, label, descent, asked: 0, is_waiting: false });
    }

    pub fn drain(&mut self) -> impl Iterator<Item = (T, Descent)> {
        self.members.drain(..).map(|member| (member.label, member.descent))
    }

    /// Follows each descent to its end, which is the same whenever it has its turns.
    pub fn foresee<'a>(
        &self,
        problem: &Problem,
        rule: impl Fn(&T) -> StopRule<'a>,
        chance: f64,
        forecast: &mut Forecast,
    ) {
        for Member { label, descent, .. } in &self.members {
            // Only a probe of the noise draws numbers, and those cannot be foreseen.
            forecast.follow(problem, descent, (&rule(label), 0), &mut Random::seed_from_u64(0), chance);
        }
    }

    pub fn ask(&mut self, problem: &Problem) -> Vec<Point> {
        let ask = |member: &mut Member<T>| {
            let points = member.descent.ask(problem);
            member.asked = points.len();
            points
        };
        self.members.iter_mut().flat_map(ask).collect()
    }

    /// Those in the last batch.
    pub fn stencils(&self) -> Vec<Stencil> {
        let mut end = 0;
        let own = self.members.iter().flat_map(|Member { descent, asked, .. }| {
            end += asked;
            descent.stencils(end - asked..end)
        });
        own.collect()
    }

    /// The request of a descent that has none open. The lowest go first, as they are likeliest to win, and
    /// the oldest, as the search cannot stop before they have ended.
    pub fn propose(&mut self, problem: &Problem) -> Option<Request> {
        let place = self.members.iter().position(|member| !member.is_waiting)?;
        let Member { number, descent, .. } = &self.members[place];
        let below = self.descents().filter(|other| other.is_below(descent)).count();
        let rank = below.min(place);
        let label = Label { search: 0, number: *number, purpose: Purpose::Asked(descent.evaluations) };
        let points = descent.ask(problem);
        let stencils = descent.stencils(0..points.len()).collect();
        let request = Request { label, points, stencils, wants_detail: true, rank };
        self.members[place].is_waiting = true;
        Some(request)
    }

    /// Work that a descent does not wait for: a difference for one of the `count` lowest, and if it `races`,
    /// first another length of the lowest one's step.
    pub fn propose_spare(&mut self, problem: &Problem, count: usize, races: bool) -> Option<Request> {
        let mut lowest: Vec<&mut Member<T>> = self.members.iter_mut().collect();
        lowest.arrange_by(|a, b| b.descent.is_below(&a.descent).cmp(&a.descent.is_below(&b.descent)));
        lowest.into_iter().take(count).enumerate().find_map(|(rank, Member { number, descent, .. })| {
            let other_step = (races && rank == 0).then(|| descent.other_step(problem)).flatten();
            let (purpose, point, rank) = match other_step {
                Some(point) => (Purpose::OtherStep, point, rank),
                None => {
                    let (axis, point) = descent.spare_difference(problem)?;
                    (Purpose::Difference(axis), point, 1 + rank)
                }
            };
            let label = Label { search: 0, number: *number, purpose };
            Some(Request { label, points: vec![point], stencils: Vec::new(), wants_detail: true, rank })
        })
    }

    /// Lets the next [`Self::tell`] be for this request alone.
    pub fn turn_to(&mut self, problem: &Problem, label: Label, trials: &[Trial]) {
        self.members.iter_mut().for_each(|member| member.asked = 0);
        let Some(member) = self.members.iter_mut().find(|member| member.number == label.number) else {
            return;
        };
        let is_told = match label.purpose {
            Purpose::Difference(axis) => return member.descent.hear_difference(problem, axis, &trials[0]),
            Purpose::Asked(after) if after == member.descent.evaluations => true,
            Purpose::Asked(_) | Purpose::OtherStep => member.descent.prefers(problem, &trials[0]),
        };
        if is_told {
            (member.asked, member.is_waiting) = (trials.len(), false);
        }
    }

    /// The descents that have ended before an older one.
    pub fn out_of_turn(&self) -> usize {
        self.members.first().map_or(0, |oldest| self.started + 1 - oldest.number - self.members.len())
    }

    pub fn descents(&self) -> impl Iterator<Item = &Descent> {
        self.members.iter().map(|member| &member.descent)
    }

    /// Returns the descents that have ended.
    pub fn tell<'a>(
        &mut self,
        problem: &Problem,
        mut trials: &[Trial],
        rule: impl Fn(&T) -> StopRule<'a>,
        random: &mut Random,
    ) -> Vec<(T, Descent)> {
        for Member { number, label, descent, asked, .. } in
            self.members.iter_mut().filter(|each| each.asked > 0)
        {
            let Some(own) = trials.split_off(..*asked) else { break };
            let _span = tracing::debug_span!("descent", number).entered();
            descent.tell(problem, own, &rule(label), random);
            if let Some(termination) = descent.termination() {
                tracing::debug!(?termination, evaluations = descent.evaluations, "ended");
            }
        }
        let ended = self.members.extract_if(.., |member| member.descent.termination().is_some());
        ended.map(|member| (member.label, member.descent)).collect()
    }
}
