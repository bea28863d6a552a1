//! Trust-region descents on the residuals from many starts, and nothing else.

mod evidence;
mod multistart;
mod open;
mod starts;

pub use multistart::{MOST_GUESSES, Multistart};
pub use starts::central;

use super::descent::{Merit, most_axes};
use super::front::Front;
use super::{
    Algorithm, Capacity, Convergence, Description, Eager, Forecast, Method, Optimum, Problem, Random,
    Stencil, Trial,
};
use crate::error::{Error, Result};
use crate::space::Point;
use serde::{Deserialize, Serialize};

#[derive(Debug, Clone, Default, Deserialize, schemars::JsonSchema)]
#[serde(deny_unknown_fields)]
#[schemars(rename = "LocalSearchSettings")]
pub struct Settings {
    /// How many local searches run side by side, to fill a machine with many workers. `swarmfit
    /// check` suggests a value. Default: 1.
    pub width: Option<usize>,
}

impl Settings {
    pub fn width(&self, problem: &Problem) -> Result<usize> {
        let (width, most) = (self.width.unwrap_or(1), largest_width(problem));
        if (1..=most).contains(&width) {
            return Ok(width);
        }
        let error = Error::input(format!("`width` cannot be {width}"));
        Err(error.cure(format!("give a number from 1 to {most}, the most that fit in memory")).under("width"))
    }
}

/// As many searches as have 1 GB of matrices between them.
fn largest_width(problem: &Problem) -> usize {
    let axes = problem.dimensions().max(1);
    let numbers = Merit::residual_count(problem).saturating_add(4 * axes).saturating_mul(axes);
    ((1 << 27) / numbers).clamp(1, 4096)
}

/// The most descents at once under the eager schedule: few enough that the budget lets each reach its end.
pub fn most_descents(problem: &Problem, capacity: Capacity) -> usize {
    /// A long descent takes this many Jacobians' worth of evaluations.
    const LONG_DESCENT: u64 = 20;
    let affordable = capacity.budget / (LONG_DESCENT * (problem.dimensions() as u64 + 2));
    affordable.clamp(1, largest_width(problem) as u64) as usize
}

/// A descent asks for a Jacobian, and then for about three single steps.
pub fn mean_batch(problem: &Problem) -> usize {
    (problem.dimensions() + 3).div_ceil(4)
}

/// Says how many searches run at once, if more than one.
pub fn side_by_side(width: usize) -> String {
    if width > 1 { format!(", {width} side by side") } else { String::new() }
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct LeastSquares {
    search: Mode,
    width: usize,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
enum Mode {
    Best(Box<Multistart>),
    Front(Box<Front>),
}

impl Method for LeastSquares {
    type Settings = Settings;

    fn new(settings: Settings, problem: &Problem, random: &mut Random) -> Result<Self> {
        let most = most_axes(problem);
        if problem.dimensions() > most {
            let error =
                Error::input(format!("`least-squares` takes at most {most} searched parameters here"));
            return Err(error.cure("use `auto` or `cma-es`").under("name"));
        }
        let width = settings.width(problem)?;
        let search = if problem.objectives() > 1 {
            Mode::Front(Box::new(Front::new(problem, width, false, random)?))
        } else {
            let starts = Multistart::new(Merit::new(problem, &[1.0]), &problem.guesses, width);
            Mode::Best(Box::new(starts))
        };
        Ok(Self { search, width })
    }

    fn describe(&self, problem: &Problem) -> Description {
        let (aim, for_paper) = match &self.search {
            Mode::Best(starts) => ("from many starts", starts.describe_for_paper()),
            Mode::Front(front) => ("on changing weights", front.describe_for_paper(problem)),
        };
        let line = format!("Levenberg–Marquardt least squares {aim}{}", side_by_side(self.width));
        Description { line, for_paper, mean_batch: self.width * mean_batch(problem) }
    }
}

impl Algorithm for LeastSquares {
    fn ask(&mut self, problem: &Problem, random: &mut Random) -> Vec<Point> {
        match &mut self.search {
            Mode::Best(starts) => starts.ask(problem, random),
            Mode::Front(front) => front.ask(problem, random),
        }
    }

    fn tell(&mut self, problem: &Problem, trials: &[Trial], random: &mut Random) {
        match &mut self.search {
            Mode::Best(starts) => starts.tell(problem, trials, random),
            Mode::Front(front) => front.tell(problem, trials, random),
        }
    }

    fn foresee(&self, problem: &Problem, random: &Random, forecast: &mut Forecast) -> bool {
        match &self.search {
            Mode::Best(starts) => starts.foresee(problem, Some(random), 1.0, forecast),
            Mode::Front(front) => front.foresee(problem, forecast),
        }
        true
    }

    fn eager(&mut self) -> Option<&mut dyn Eager> {
        Some(match &mut self.search {
            Mode::Best(starts) => starts.as_mut(),
            Mode::Front(front) => front.as_mut(),
        })
    }

    fn wants_detail(&self) -> bool {
        match &self.search {
            Mode::Best(_) => true,
            Mode::Front(front) => front.wants_detail(),
        }
    }

    fn stencils(&self) -> Vec<Stencil> {
        match &self.search {
            Mode::Best(starts) => starts.stencils(),
            Mode::Front(front) => front.stencils(),
        }
    }

    fn optima(&self) -> Vec<Optimum> {
        match &self.search {
            Mode::Best(starts) => starts.optima.for_user(),
            Mode::Front(_) => Vec::new(),
        }
    }

    fn convergence(&self) -> Convergence {
        match &self.search {
            Mode::Best(starts) => {
                Convergence::estimated(starts.evidence.chance_of_better(), starts.is_settled())
            }
            Mode::Front(front) => front.convergence(),
        }
    }
}
