//! The default search: it looks at the problem, and at how its own searches fare.

mod portfolio;

use super::descent::{Goal, is_affordable};
use super::front::Front;
use super::least_squares::{Settings, side_by_side};
use super::{Algorithm, Method, Optimum, Problem, Random, Search, Trial};
use crate::error::Result;
use crate::space::Point;
use portfolio::Portfolio;
use serde::{Deserialize, Serialize};

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Auto {
    plan: Plan,
    width: usize,
    is_polish: bool,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
enum Plan {
    Best(Box<Portfolio>),
    Front(Box<Front>),
}

impl Method for Auto {
    type Settings = Settings;

    fn new(settings: Settings, problem: &Problem, random: &mut Random) -> Result<Self> {
        let width = settings.width(problem)?;
        let plan = match problem.objectives() {
            1 => Plan::Best(Box::new(Portfolio::new(problem, width, random)?)),
            _ => Plan::Front(Box::new(Front::new(problem, width, true, random)?)),
        };
        Ok(Self { plan, width, is_polish: false })
    }
}

impl Search {
    /// A local refinement of the `starts`, best first. It has converged when that is done, and
    /// searches like `auto` if it is asked on.
    pub fn polish(problem: &Problem, starts: &[Trial], random: &mut Random) -> Result<Self> {
        let problem = &Problem { guesses: Vec::new(), ..problem.clone() };
        let mut auto = Auto::new(Settings::default(), problem, random)?;
        match &mut auto.plan {
            Plan::Best(portfolio) => portfolio.polish(starts),
            Plan::Front(front) => front.polish(problem, starts),
        }
        Ok(Self::Auto(Box::new(Auto { is_polish: true, ..auto })))
    }
}

impl Algorithm for Auto {
    fn ask(&mut self, problem: &Problem, random: &mut Random) -> Vec<Point> {
        match &mut self.plan {
            Plan::Best(portfolio) => portfolio.ask(problem, random),
            Plan::Front(front) => front.ask(problem, random),
        }
    }

    fn tell(&mut self, problem: &Problem, trials: &[Trial], random: &mut Random) {
        match &mut self.plan {
            Plan::Best(portfolio) => portfolio.tell(problem, trials, random),
            Plan::Front(front) => front.tell(problem, trials, random),
        }
    }

    fn describe(&self, problem: &Problem) -> String {
        let (axes, residuals) = (problem.dimensions(), Goal::residuals(problem));
        let (method, reason) = match problem.has_curves() {
            true if Goal::keeps_residuals(problem) => {
                ("least squares", format!("the model gives {residuals} residuals"))
            }
            true => ("quasi-Newton descents", format!("{residuals} residuals are too many to keep")),
            false => ("quasi-Newton descents", "the model gives no residuals".to_owned()),
        };
        let width = side_by_side(self.width);
        match &self.plan {
            Plan::Best(_) if !is_affordable(problem) => {
                format!("CMA-ES, as {axes} parameters are too many for descents")
            }
            Plan::Front(_) if !is_affordable(problem) => {
                format!("NSGA-II, as {axes} parameters are too many for descents")
            }
            _ if self.is_polish => format!("a polish by {method}"),
            Plan::Best(portfolio) => {
                format!("{method} from many starts{width}, as {reason}; {}", portfolio.backing(problem))
            }
            Plan::Front(_) => {
                format!("{method} on changing weights{width}, as {reason}; NSGA-II for the rest of the front")
            }
        }
    }

    fn wants_detail(&self) -> bool {
        match &self.plan {
            Plan::Best(portfolio) => portfolio.wants_detail(),
            Plan::Front(front) => front.wants_detail(),
        }
    }

    fn has_converged(&self) -> bool {
        match &self.plan {
            Plan::Best(portfolio) => portfolio.has_converged,
            Plan::Front(front) => front.has_converged(),
        }
    }

    fn optima(&self) -> Vec<Optimum> {
        match &self.plan {
            Plan::Best(portfolio) => portfolio.optima(),
            Plan::Front(_) => Vec::new(),
        }
    }
}
