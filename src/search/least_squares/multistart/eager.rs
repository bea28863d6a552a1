//! Descents that each go at their own pace. A new one starts whenever a worker would be idle.

use super::{Multistart, Running, Start};
use crate::search::least_squares::most_descents;
use crate::search::{Eager, Label, Load, Problem, Random, Request, Trial};

/// For each descent whose Jacobian is renewed, the budget must allow this many plain ones.
const RENEWAL_COST: usize = 8;
/// A race of step lengths takes up to four candidates, and must leave as many for other work.
const LEAST_WIDTH_TO_RACE: usize = 8;

impl Multistart {
    pub fn running(&self) -> usize {
        self.descents.size()
    }

    /// The request of a running descent that has none open.
    pub fn go_on(&mut self, problem: &Problem) -> Option<Request> {
        self.descents.propose(problem)
    }

    /// Spare work for the lowest descents: for one of them with each Jacobian's worth of workers.
    pub fn renew(&mut self, problem: &Problem, load: Load) -> Option<Request> {
        let affordable = most_descents(problem, load.capacity) / RENEWAL_COST;
        let count = (load.capacity.width / problem.dimensions()).min(affordable);
        self.descents.propose_spare(problem, count, load.capacity.width >= LEAST_WIDTH_TO_RACE)
    }

    /// True if it may start a descent, of which at most so many run at once.
    pub fn may_start(&self, most: usize) -> bool {
        self.running() < most && (self.guesses.is_empty() || !self.are_guesses_out)
    }

    pub fn start(&mut self, problem: &Problem, random: &mut Random) -> Option<Request> {
        if !self.guesses.is_empty() {
            self.are_guesses_out = true;
            return Some(Request { wants_detail: true, ..Request::new(0, self.guesses.clone()) });
        }
        let (start, descent) = self.next_descent(problem, random);
        self.descents.add(start, descent);
        self.go_on(problem)
    }

    /// Lets the next [`Self::tell`] be for this request alone.
    pub fn turn_to(&mut self, problem: &Problem, label: Label, trials: &[Trial]) {
        self.descents.turn_to(problem, label, trials);
        self.evidence.running.count = self.running();
    }

    pub(super) fn survey(&self) -> Running {
        let rule = self.stop_rule(Start::Guess);
        Running {
            count: self.running(),
            out_of_turn: self.descents.out_of_turn(),
            has_leader: self.descents.descents().any(|descent| descent.has_overtaken(&rule)),
        }
    }
}

impl Eager for Multistart {
    fn propose(&mut self, problem: &Problem, load: Load, random: &mut Random) -> Option<Request> {
        let may_start = load.has_room && self.may_start(most_descents(problem, load.capacity));
        self.go_on(problem)
            .or_else(|| self.renew(problem, load))
            .or_else(|| may_start.then(|| self.start(problem, random))?)
    }

    fn receive(&mut self, problem: &Problem, label: Label, trials: &[Trial], random: &mut Random) {
        self.turn_to(problem, label, trials);
        self.tell(problem, trials, random);
    }
}
