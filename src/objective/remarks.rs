//! Liberties taken in matching a curve to the measured rows. A run counts them and tells of them.

use serde::{Deserialize, Serialize};

#[derive(Debug, Clone, Copy)]
pub enum Remark {
    Extended,
    AtJump,
    LastRowDropped,
    OneBranch,
    /// See [`crate::model::Outputs::is_inaccurate`]. It is not counted, since it matters only at the point that is shown.
    Inaccurate = 6,
    /// The model drew random numbers. It has no text: the search looks into it.
    Random = 7,
}

const TEXTS: [&str; 4] = [
    "a simulated curve fell short of the measured rows by less than one step, and was extended along its slope: \
     simulate a step further, or set `extend` on the objective",
    "measured rows lay at a jump of the model's curve, where their side is ambiguous, and each was compared with \
     the nearer value: settle it with `at_jump = \"before\"` or `\"after\"` on the objective",
    "the model's x dropped back to its start in the last row, and that row was left out: check what the model writes last",
    "the measured x turned round and the model's did not, so all branches were compared with one curve",
];

const INACCURATE: &str = "the smallest measured values of an output lie within the solver's error, so the fit to them \
    may be wrong: leave those rows out with `compare`, or make the logarithm of the decaying quantity a state";

/// Those of one evaluation.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub struct Remarks(u8);

impl Remarks {
    pub(super) fn add(&mut self, remark: Remark) {
        self.0 |= 1 << remark as u8;
    }

    pub(super) fn join(&mut self, other: Self) {
        self.0 |= other.0;
    }

    fn has(self, place: usize) -> bool {
        self.0 >> place & 1 == 1
    }

    pub fn is_random(self) -> bool {
        self.has(Remark::Random as usize)
    }

    pub fn inaccuracy(self) -> Option<&'static str> {
        self.has(Remark::Inaccurate as usize).then_some(INACCURATE)
    }

    fn places(self) -> impl Iterator<Item = usize> {
        (0..TEXTS.len()).filter(move |&place| self.has(place))
    }

    pub fn texts(self) -> impl Iterator<Item = &'static str> {
        self.places().map(|place| TEXTS[place]).chain(self.inaccuracy())
    }
}

/// For each remark, the evaluations that it was made of.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct RemarkCounts(Vec<u64>);

impl RemarkCounts {
    pub fn count(&mut self, remarks: Remarks) {
        for place in remarks.places() {
            self.0.resize(self.0.len().max(place + 1), 0);
            self.0[place] += 1;
        }
    }

    pub fn warnings(&self, evaluations: u64) -> impl Iterator<Item = String> {
        let made = self.0.iter().zip(TEXTS).filter(|(count, _)| **count > 0);
        made.map(move |(count, text)| format!("In {count} of {evaluations} evaluations, {text}"))
    }
}
