//! Descents that run side by side, in one batch.

use super::{Descent, Standard};
use crate::search::{Problem, Random, Trial};
use crate::space::Point;
use serde::{Deserialize, Serialize};

/// Each descent carries a note of type `T` on what it was started for.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Crew<T> {
    members: Vec<(T, Descent)>,
    /// How many points of the last batch each one asked for.
    asked: Vec<usize>,
}

impl<T> Crew<T> {
    pub fn new() -> Self {
        Self { members: Vec::new(), asked: Vec::new() }
    }

    /// True until the first descent is added.
    pub fn is_new(&self) -> bool {
        self.members.is_empty() && self.asked.is_empty()
    }

    pub fn size(&self) -> usize {
        self.members.len()
    }

    pub fn notes(&self) -> impl Iterator<Item = &T> {
        self.members.iter().map(|(note, _)| note)
    }

    pub fn add(&mut self, note: T, descent: Descent) {
        self.members.push((note, descent));
    }

    pub fn ask(&mut self, problem: &Problem) -> Vec<Point> {
        let batches: Vec<Vec<Point>> = self.members.iter().map(|(_, descent)| descent.ask(problem)).collect();
        self.asked = batches.iter().map(Vec::len).collect();
        batches.into_iter().flatten().collect()
    }

    /// Returns the descents that have ended.
    pub fn tell(
        &mut self,
        problem: &Problem,
        mut trials: &[Trial],
        standard: impl Fn(&T) -> Standard,
        random: &mut Random,
    ) -> Vec<(T, Descent)> {
        for ((note, descent), &count) in self.members.iter_mut().zip(&self.asked) {
            let Some(own) = trials.split_off(..count) else { break };
            descent.tell(problem, own, &standard(note), random);
        }
        self.members.extract_if(.., |(_, descent)| descent.ending().is_some()).collect()
    }
}
