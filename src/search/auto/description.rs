//! What `auto` says that it does, and why.

use super::{Auto, Mode};
use crate::search::descent::{Merit, is_affordable};
use crate::search::least_squares::side_by_side;
use crate::search::{Problem, surrogate};

impl Auto {
    pub(super) fn describe_in_a_line(&self, problem: &Problem) -> String {
        let (axes, residuals) = (problem.dimensions(), Merit::residual_count(problem));
        let (method, reason) = match problem.has_curves() {
            true if Merit::keeps_residuals(problem) => {
                ("Levenberg–Marquardt least squares", format!("the model gives {residuals} residuals"))
            }
            true => ("quasi-Newton (BFGS) descents", format!("{residuals} residuals are too many to keep")),
            false => ("quasi-Newton (BFGS) descents", "the model gives no residuals".to_owned()),
        };
        let width = side_by_side(self.width);
        let opening = if self.has_opening { "a surrogate search, then " } else { "" };
        match &self.mode {
            Mode::Best(_) if !is_affordable(problem) => {
                format!("CMA-ES, as {axes} parameters are too many for descents")
            }
            Mode::Front(_) if !is_affordable(problem) => {
                format!("NSGA-II, as {axes} parameters are too many for descents")
            }
            _ if self.is_polish => format!("a polish by {method}"),
            Mode::Best(portfolio) => {
                format!(
                    "{opening}{method} from many starts{width}, as {reason}; {}",
                    portfolio.describe_populations(problem)
                )
            }
            Mode::Front(_) => {
                format!(
                    "{opening}{method} on changing weights{width}, as {reason}; NSGA-II for the rest of the front"
                )
            }
        }
    }

    pub(super) fn describe_for_paper(&self, problem: &Problem) -> String {
        let rest = match &self.mode {
            Mode::Best(portfolio) => portfolio.describe_for_paper(problem),
            Mode::Front(front) => front.describe_for_paper(problem),
        };
        match self.opening {
            Some(_) => surrogate::describe_for_paper(problem),
            None if self.has_opening => format!("{}, then by {rest}", surrogate::describe_for_paper(problem)),
            None => rest,
        }
    }
}
