//! A [`Likelihood`] as the textbook has it, at any distance from the fit. It holds if the rows are independent.
//!
//! A fitted level is still solved at each point. For the posterior that is the same as integrating it out
//! under Jeffreys's prior. A parameter that a search solves as a level is free here, like any other.

use super::{Level, Likelihood, Measured, Residuals};
use crate::search::Term;
use crate::space::Space;
use std::ops::Range;

pub struct Textbook {
    sum: Likelihood,
    /// The curves whose level is a parameter: their objective, their rows, and that parameter.
    scaled: Vec<(usize, Range<usize>, usize)>,
}

impl Textbook {
    pub fn new(likelihood: &Likelihood, space: &Space) -> Self {
        let mut scaled = Vec::new();
        let free = |curve: &Measured| match curve.level {
            Level::Parameter { index, .. } => {
                scaled.push((curve.objective, curve.rows.clone(), index));
                Measured { level: Level::One, has_sd: true, sd_varies: true, ..curve.clone() }
            }
            _ => curve.clone(),
        };
        Self { sum: Likelihood::new(likelihood.curves().map(free).collect(), space, false), scaled }
    }

    /// −2 ln of the likelihood and of the priors, as a function of [`Self::rows`].
    pub fn term(&self) -> Term {
        Term { weight: 2.0, ..self.sum.term() }
    }

    pub fn rows(&self, residuals: Residuals, values: &[f64]) -> Vec<f64> {
        let (mut of_rows, mut log_sds) = (residuals.of_rows.to_vec(), residuals.log_sds.to_vec());
        for (objective, rows, index) in &self.scaled {
            of_rows[*objective][rows.clone()].iter_mut().for_each(|row| *row /= values[*index]);
            log_sds[*objective][rows.clone()].iter_mut().for_each(|log_sd| *log_sd += values[*index].ln());
        }
        self.sum.rows(Residuals { of_rows: &of_rows, log_sds: &log_sds, ..residuals })
    }
}
