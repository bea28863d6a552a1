//! The default search: it looks at the problem, and at how its own searches fare.

mod description;
mod opening;
mod portfolio;

use super::front::Front;
use super::least_squares::{Settings, mean_batch};
use super::surrogate::Surrogate;
use super::{
    Algorithm, Convergence, Description, Eager, Forecast, Label, Load, Method, Optimum, Problem, Random,
    Request, Search, Stencil, Trial,
};
use crate::error::Result;
use crate::space::Point;
use portfolio::Portfolio;
use serde::{Deserialize, Serialize};

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Auto {
    /// It has the turn until it is over.
    opening: Option<Surrogate>,
    has_opening: bool,
    mode: Mode,
    width: usize,
    is_polish: bool,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
enum Mode {
    Best(Box<Portfolio>),
    Front(Box<Front>),
}

impl Method for Auto {
    type Settings = Settings;

    fn new(settings: Settings, problem: &Problem, random: &mut Random) -> Result<Self> {
        let width = settings.width(problem)?;
        let mode = match problem.objectives() {
            1 => Mode::Best(Box::new(Portfolio::new(problem, width, random)?)),
            _ => Mode::Front(Box::new(Front::new(problem, width, true, random)?)),
        };
        let opening = opening::new(problem, width, random)?;
        Ok(Self { has_opening: opening.is_some(), opening, mode, width, is_polish: false })
    }

    fn describe(&self, problem: &Problem) -> Description {
        Description {
            line: self.describe_in_a_line(problem),
            for_paper: self.describe_for_paper(problem),
            mean_batch: self.width * mean_batch(problem),
        }
    }
}

impl Auto {
    fn hand_over_if_due(&mut self, problem: &Problem) {
        let is_due =
            |search: &mut Surrogate| opening::is_over(search, problem) && !search.has_open_requests();
        let Some(search) = self.opening.take_if(is_due) else { return };
        tracing::debug!("the surrogate search hands over");
        match &mut self.mode {
            Mode::Best(portfolio) => portfolio.take_over(&search.leaders(), &search.optima()),
            Mode::Front(front) => _ = front.take_in(problem, &search.leaders()),
        }
    }
}

impl Mode {
    fn eager(&mut self) -> &mut dyn Eager {
        match self {
            Self::Best(portfolio) => portfolio.as_mut(),
            Self::Front(front) => front.as_mut(),
        }
    }
}

/// During the opening. At its end the workers wait once, for its last results.
impl Eager for Auto {
    fn propose(&mut self, problem: &Problem, load: Load, random: &mut Random) -> Option<Request> {
        self.opening
            .as_mut()
            .filter(|search| !opening::is_over(search, problem))?
            .propose(problem, load, random)
    }

    fn receive(&mut self, problem: &Problem, label: Label, trials: &[Trial], random: &mut Random) {
        self.opening.iter_mut().for_each(|search| search.receive(problem, label, trials, random));
        self.hand_over_if_due(problem);
    }
}

impl Search {
    /// True if it is mainly descents, and has a `width`.
    pub fn descends(&self) -> bool {
        matches!(self, Self::Auto(_) | Self::LeastSquares(_))
    }

    /// A local refinement of the `starts`, best first. It has converged when that is done, and
    /// searches like `auto` if it is asked on.
    pub fn polish(problem: &Problem, starts: &[Trial], random: &mut Random) -> Result<Self> {
        let problem = &Problem { guesses: Vec::new(), ..problem.clone() };
        let mut auto = Auto::new(Settings::default(), problem, random)?;
        match &mut auto.mode {
            Mode::Best(portfolio) => portfolio.polish(starts),
            Mode::Front(front) => front.polish(problem, starts),
        }
        Ok(Self::Auto(Box::new(Auto { is_polish: true, opening: None, has_opening: false, ..auto })))
    }
}

impl Algorithm for Auto {
    fn ask(&mut self, problem: &Problem, random: &mut Random) -> Vec<Point> {
        if let Some(opening) = &mut self.opening {
            return opening.ask(problem, random);
        }
        match &mut self.mode {
            Mode::Best(portfolio) => portfolio.ask(problem, random),
            Mode::Front(front) => front.ask(problem, random),
        }
    }

    fn tell(&mut self, problem: &Problem, trials: &[Trial], random: &mut Random) {
        if let Some(opening) = &mut self.opening {
            opening.tell(problem, trials, random);
            return self.hand_over_if_due(problem);
        }
        match &mut self.mode {
            Mode::Best(portfolio) => portfolio.tell(problem, trials, random),
            Mode::Front(front) => front.tell(problem, trials, random),
        }
    }

    fn foresee(&self, problem: &Problem, random: &Random, forecast: &mut Forecast) -> bool {
        match &self.mode {
            _ if self.opening.is_some() => {}
            Mode::Best(portfolio) => portfolio.foresee(problem, random, forecast),
            Mode::Front(front) => front.foresee(problem, forecast),
        }
        true
    }

    fn eager(&mut self) -> Option<&mut dyn Eager> {
        Some(if self.opening.is_some() { self } else { self.mode.eager() })
    }

    fn wants_detail(&self) -> bool {
        match &self.mode {
            _ if self.opening.is_some() => true,
            Mode::Best(portfolio) => portfolio.wants_detail(),
            Mode::Front(front) => front.wants_detail(),
        }
    }

    fn stencils(&self) -> Vec<Stencil> {
        match &self.mode {
            _ if self.opening.is_some() => Vec::new(),
            Mode::Best(portfolio) => portfolio.stencils(),
            Mode::Front(front) => front.stencils(),
        }
    }

    fn optima(&self) -> Vec<Optimum> {
        match (&self.opening, &self.mode) {
            (Some(opening), _) => opening.optima(),
            (None, Mode::Best(portfolio)) => portfolio.optima(),
            (None, Mode::Front(_)) => Vec::new(),
        }
    }

    fn convergence(&self) -> Convergence {
        match &self.mode {
            Mode::Best(portfolio) => portfolio.convergence(),
            Mode::Front(front) => front.convergence(),
        }
    }
}
