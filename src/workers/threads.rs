//! Workers in this process.

use super::protocol::Reply;
use super::{Setup, Team, Trouble, Worker};
use crate::objective::{Evaluator, Task};
use std::cell::RefCell;
use std::sync::Arc;
use std::time::Instant;

pub(super) fn team(setup: &Setup) -> Team {
    let size = if setup.source.is_thread_safe() { setup.workers_on_this_machine() } else { 1 };
    let (criteria, source, work) = (setup.criteria.clone(), setup.source.clone(), setup.recipe.work.clone());
    let launch = move |_, _: &_| {
        crate::system::reserve_signal_stack();
        let model = source.instantiate(&criteria.interface).map_err(Trouble::Fatal)?;
        Ok(Box::new(Evaluator::new(&criteria, model, &work)) as Box<dyn Worker>)
    };
    Team { size, launch: Arc::new(launch) }
}

impl Worker for Evaluator {
    fn work(&mut self, tasks: &[Task], reply: &mut dyn FnMut(Reply)) -> Result<(), Trouble> {
        let reply = RefCell::new(reply);
        let reply = |message| reply.borrow_mut()(message);
        for task in tasks {
            let start = Instant::now();
            let result = self.evaluate(task, &|order| reply(Reply::Timer(order)));
            reply(Reply::Answer { result, time: start.elapsed() });
        }
        Ok(())
    }
}
