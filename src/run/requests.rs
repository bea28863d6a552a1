//! The batches that are open side by side under the eager schedule.

use super::batch::{Batch, Job};
use crate::objective::{Criteria, Outcome};
use crate::pareto::Score;
use crate::record::Key;
use crate::search::{Capacity, Label};
use serde::{Deserialize, Serialize};

#[derive(Default, Serialize, Deserialize)]
pub struct Requests {
    pub capacity: Capacity,
    /// By rank, and then by age.
    open: Vec<OpenRequest>,
    /// Those that have all their results, and are not told yet.
    whole: Vec<OpenRequest>,
    /// The jobs in `open` that have no result.
    unsettled: usize,
    /// Those that were told in this iteration.
    told: usize,
}

#[derive(Serialize, Deserialize)]
pub struct OpenRequest {
    pub label: Label,
    pub rank: usize,
    pub wants_detail: bool,
    pub batch: Batch,
}

impl Requests {
    pub fn is_empty(&self) -> bool {
        self.open.is_empty() && self.whole.is_empty()
    }

    /// How many have no result. `None` if no request is left to tell.
    pub fn open_jobs(&self) -> Option<u64> {
        (!self.is_empty()).then_some(self.unsettled as u64)
    }

    pub fn has_room(&self) -> bool {
        self.unsettled < self.capacity.width
    }

    pub fn add(&mut self, request: OpenRequest) {
        if request.batch.is_complete() {
            return self.whole.push(request);
        }
        self.unsettled += request.batch.jobs.len();
        self.open.insert(self.open.partition_point(|other| other.rank <= request.rank), request);
    }

    /// Those with no result, the most urgent first.
    pub fn jobs(&self) -> impl Iterator<Item = &Job> {
        self.open.iter().flat_map(|OpenRequest { batch, .. }| batch.unsettled().map(|job| &batch.jobs[job]))
    }

    /// True if a request that wants residuals waits for this point.
    pub fn wants_detail(&self, key: Key) -> bool {
        let mut wanting = self.open.iter().filter(|request| request.batch.wants_detail);
        wanting.any(|request| request.batch.jobs.iter().any(|job| job.key == key))
    }

    /// One result serves every request that waits for its point.
    pub fn settle(&mut self, key: Key, criteria: &Criteria, outcome: &Outcome, score: &Score) {
        let is_whole = |OpenRequest { batch, .. }: &mut OpenRequest| {
            let found = batch.unsettled().find(|&job| batch.jobs[job].key == key);
            if let Some(job) = found {
                batch.settle(job, criteria, outcome.clone(), score.clone());
                self.unsettled -= 1;
            }
            batch.is_complete()
        };
        self.whole.extend(self.open.extract_if(.., is_whole));
    }

    pub fn take_whole(&mut self) -> Option<OpenRequest> {
        self.whole.pop()
    }

    /// Counts a request that is told. An iteration is a `generation` of them, and at least as many as are open.
    pub fn ends_iteration(&mut self, generation: usize) -> bool {
        self.told += 1;
        let ends = self.told >= generation.max(self.open.len() + 1);
        if ends {
            self.told = 0;
        }
        ends
    }
}
