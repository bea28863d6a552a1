//! Searching with no barrier: several batches are open at once, and each is told as soon as it is whole.

use super::{Problem, Random, Stencil, Trial};
use crate::space::Point;
use serde::{Deserialize, Serialize};

/// An algorithm under the eager schedule. It gives way to `ask` and `tell` only when no request is open.
pub trait Eager {
    /// The next request, or `None` to wait for a result. New work begins only while the `load` has room, and
    /// with nothing open there must be some. A second call after `None` changes nothing.
    fn propose(&mut self, problem: &Problem, load: Load, random: &mut Random) -> Option<Request>;

    /// The results of one request, in its order.
    fn receive(&mut self, problem: &Problem, label: Label, trials: &[Trial], random: &mut Random);

    /// The fewest requests that make an iteration.
    fn generation(&self) -> usize {
        1
    }
}

/// What the machine and the budget allow. Each change is recorded, since a search's course follows it.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub struct Capacity {
    /// The open candidates that keep all workers busy. It is 0 under the reproducible schedule.
    pub width: usize,
    pub budget: u64,
}

#[derive(Debug, Clone, Copy)]
pub struct Load {
    pub capacity: Capacity,
    /// True if a worker would otherwise have nothing to do.
    pub has_room: bool,
}

/// Whose a request is, within an algorithm.
#[derive(Debug, Clone, Copy, Default, Serialize, Deserialize)]
pub struct Label {
    pub search: usize,
    pub number: usize,
    pub purpose: Purpose,
}

/// What a request is to a descent.
#[derive(Debug, Clone, Copy, Default, Serialize, Deserialize)]
pub enum Purpose {
    /// A step that it does not wait for.
    #[default]
    OtherStep,
    /// What it asked for after so many evaluations.
    Asked(usize),
    /// A difference along this axis, which it does not wait for.
    Difference(usize),
}

pub struct Request {
    pub label: Label,
    /// Never empty.
    pub points: Vec<Point>,
    pub stencils: Vec<Stencil>,
    pub wants_detail: bool,
    /// Where there are too few workers, the lowest goes first.
    pub rank: usize,
}

impl Request {
    pub fn new(number: usize, points: Vec<Point>) -> Self {
        Self {
            label: Label { number, ..Label::default() },
            points,
            stencils: Vec::new(),
            wants_detail: false,
            rank: 1,
        }
    }

    /// For an algorithm that is made of several searches.
    pub fn by(self, search: usize) -> Self {
        Self { label: Label { search, ..self.label }, ..self }
    }
}
