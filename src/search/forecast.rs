//! What a search is likely to ask for after its open batch, so that idle workers can run ahead.
//!
//! A forecast is made from copies and changes nothing. A wrong one costs idle workers' time, and no more.

use super::descent::{Descent, StopRule};
use super::{Problem, Random, Search, Trial};
use crate::numeric::Arrange;
use crate::space::Point;
use foldhash::HashMap;
use rand::RngExt;
use std::hash::BuildHasher;

/// Points that are less likely to be asked for are not worth a run.
pub const LEAST_CHANCE: f64 = 0.02;

/// Points that the search would ask for together.
pub struct Likely {
    pub chance: f64,
    pub points: Vec<Point>,
    /// True if more can be foreseen once their results are there.
    pub leads_on: bool,
}

/// The result at a point, with its detail, if there is one yet.
pub type Known<'a> = dyn FnMut(&[f64]) -> Option<Trial> + 'a;

/// Copies of descents as far as the known results take them, by where they began. They save the next
/// forecast the same algebra.
#[derive(Default)]
pub struct Continuations(HashMap<u64, Continuation>);

struct Continuation {
    descent: Descent,
    /// `None` if it has drawn no random number.
    random: Option<Random>,
}

pub struct Forecast<'a> {
    known: &'a mut Known<'a>,
    /// How many more points it has use for.
    room: usize,
    likely: Vec<Likely>,
    before: Continuations,
    now: Continuations,
}

impl<'a> Forecast<'a> {
    pub fn new(known: &'a mut Known<'a>, room: usize, before: Continuations) -> Self {
        Self { known, room, likely: Vec::new(), before, now: Continuations::default() }
    }

    /// The likeliest first.
    pub fn finish(mut self) -> (Vec<Likely>, Continuations) {
        self.likely.arrange_by(|a, b| b.chance.total_cmp(&a.chance));
        (self.likely, self.now)
    }

    pub(super) fn has_room(&self) -> bool {
        self.room > 0
    }

    pub(super) fn add(&mut self, chance: f64, points: Vec<Point>, leads_on: bool) {
        if chance >= LEAST_CHANCE {
            self.room = self.room.saturating_sub(points.len());
            self.likely.push(Likely { chance, points, leads_on });
        }
    }

    /// Takes a copy of a descent on as far as the results are known, and notes what it then needs.
    /// `epoch` changes whenever the `rule` does so for certain.
    pub(super) fn follow(
        &mut self,
        problem: &Problem,
        descent: &Descent,
        (rule, epoch): (&StopRule, usize),
        random: &mut Random,
        chance: f64,
    ) -> &Descent {
        let first: Vec<u64> = descent.ask(problem).iter().take(1).flatten().map(|x| x.to_bits()).collect();
        let origin = (first, descent.evaluations, epoch, random.clone().random::<u64>());
        let origin = foldhash::quality::FixedState::default().hash_one(origin);
        let fresh = || Continuation { descent: descent.clone(), random: None };
        let mut copy = self.before.0.remove(&origin).unwrap_or_else(fresh);
        let mut own = copy.random.take().unwrap_or_else(|| random.clone());
        while copy.descent.termination().is_none() {
            let points = copy.descent.ask(problem);
            let Some(trials) = points.iter().map(|point| (self.known)(point)).collect::<Option<Vec<_>>>()
            else {
                self.add(chance, points, true);
                for (share, points) in copy.descent.likely_differences(problem) {
                    self.add(share * chance, points, false);
                }
                break;
            };
            copy.descent.tell(problem, &trials, rule, &mut own);
        }
        copy.random = (own != *random).then(|| own.clone());
        *random = own;
        &self.now.0.entry(origin).insert_entry(copy).into_mut().descent
    }
}

impl Search {
    /// The batch that would follow these `trials`, by a copy of the search. It is for any algorithm that
    /// has no forecast of its own. A result that is still out stands as a failure, since most candidates of
    /// a population change nothing in it.
    pub fn batch_after(&self, problem: &Problem, trials: &[Trial], mut random: Random) -> Option<Vec<Point>> {
        let mut copy: Self = postcard::from_bytes(&postcard::to_stdvec(self).ok()?).ok()?;
        copy.tell(problem, trials, &mut random);
        Some(copy.ask(problem, &mut random))
    }
}
