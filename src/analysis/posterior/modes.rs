//! The separate peaks of the posterior. Chains that never visit one agree with each other all the same, so
//! no diagnostic of theirs can miss it: it has to be looked for.

use super::chains::Chains;
use super::target::Target;
use crate::analysis::rivals::{self, Rival};
use crate::analysis::surface::Spread;
use crate::error::Result;
use crate::likelihood::log_sum;
use crate::numeric::{Cholesky, Matrix, difference, dot};
use crate::record::LocalOptimum;
use crate::search::Random;
use rand::{RngExt, SeedableRng};

/// A peak cannot matter if both its height and its mass are less than e to the minus this of the fit's.
const NEGLIGIBLE: f64 = 5.0;
/// A peak may be e to the this times wider than the fit's, or as wide as some parameter's bounds.
const WIDER: f64 = 5.0;
const MOST_MODES: usize = 16;
/// The scouting ends after so many descents in a row for each mode, and for one more, have found nothing
/// new. That misses a further mode of a like basin less than once in a hundred times.
const FRUITLESS: usize = 5;
/// Draws that lie around a mode this many times more seldom than its mass says have not weighed it.
const STARVED: f64 = 30.0;
/// A smaller share of the posterior is not worth a word.
const NOTABLE: f64 = 0.01;

/// A peak, with the normal distribution that touches it. Places are in the units of the fit's [`Spread`].
pub struct Mode {
    values: Vec<f64>,
    pub place: Vec<f64>,
    /// Of the posterior, as a logarithm.
    pub density: f64,
    /// The covariance.
    pub scale: Cholesky,
}

impl Mode {
    /// As a logarithm, by Laplace's approximation.
    fn mass(&self) -> f64 {
        self.density + self.scale.log_determinant() / 2.0
    }

    /// True within the bulk of its normal distribution.
    fn holds(&self, place: &[f64]) -> bool {
        let deviations = self.scale.whiten(difference(place, &self.place));
        dot(&deviations, &deviations) < 9.0 + 2.0 * place.len() as f64
    }
}

/// The mass is not even estimated for a peak that is lower by this, as a logarithm. A missing bound does not count,
/// or any plateau beyond the data would outweigh the fit.
fn hopeless(target: &Target) -> f64 {
    let surface = &target.surface;
    let bounded = surface.coordinates.iter().enumerate();
    let bounded = bounded.filter(|(_, at)| !surface.fitted.problem.space.parameters()[at.index].is_open());
    let widths =
        bounded.map(|(axis, at)| (at.range() / 12f64.sqrt() / surface.spread.standard_error(axis)).ln());
    NEGLIGIBLE + widths.fold(WIDER, f64::max)
}

pub struct Modes {
    /// The fit's is the first.
    pub list: Vec<Mode>,
    /// True once descents from all over the bounds have found no more.
    pub are_scouted: bool,
    are_too_many: bool,
    /// Optima that are as probable at other discrete values, which the chains cannot reach.
    out_of_reach: Vec<Rival>,
}

impl Modes {
    /// The fit's, and those among the optima of the search.
    pub fn known(target: &mut Target, optima: &[LocalOptimum]) -> Result<Self> {
        let (values, size) = (target.surface.fitted.at.values.clone(), target.surface.coordinates.len());
        let others = rivals::others(&target.surface.fitted.criteria.interface.space, &values, optima);
        let mut others: Vec<Vec<f64>> =
            others.take(target.runs_left()).map(|optimum| optimum.values.clone()).collect();
        for index in target.surface.fitted.criteria.solved_parameters() {
            // An optimum that fits as well has about the same noise.
            others
                .iter_mut()
                .filter(|other| other[index].is_nan())
                .for_each(|other| other[index] = values[index]);
        }
        let density = target.log_prior(&values);
        let scale = Cholesky::new(&Matrix::identity(size)).unwrap_or_default();
        let list = vec![Mode { values, place: vec![0.0; size], density, scale }];
        let mut modes = Self { list, are_scouted: false, are_too_many: false, out_of_reach: Vec::new() };
        for (values, there) in others.iter().zip(target.densities(others.clone())?) {
            let (surface, rise) = (&target.surface, 2.0 * (density - there));
            if surface.has_same_levels(values) {
                modes.consider(target, values, there)?;
            } else if rise < surface.threshold(None) && surface.leaves_out(values) {
                modes.out_of_reach.push(Rival { values: values.clone(), rise });
            }
        }
        Ok(modes)
    }

    /// The share of the posterior that each has, by Laplace's approximation.
    pub fn shares(&self) -> Vec<f64> {
        let masses: Vec<f64> = self.list.iter().map(Mode::mass).collect();
        masses.iter().map(|mass| (mass - log_sum(&masses)).exp()).collect()
    }

    /// Adds an optimum if it is new and matters, and tells whether it is so.
    fn consider(&mut self, target: &mut Target, values: &[f64], density: f64) -> Result<bool> {
        let (fit, place) = (&self.list[0], target.place(values));
        if density < fit.density - hopeless(target) || self.list.iter().any(|mode| mode.holds(&place)) {
            return Ok(false);
        }
        let own = target
            .information_at(values)?
            .and_then(|information| Spread::new(&target.surface.coordinates, &information));
        let root = own.map(|own| target.surface.spread.whitening.product(&own.root));
        let scale = root.and_then(|root| Cholesky::new(&root.transposed().gram()));
        let mode = Mode {
            values: values.to_vec(),
            place,
            density,
            scale: scale.unwrap_or_else(|| fit.scale.clone()),
        };
        let matters = (mode.density - fit.density).max(mode.mass() - fit.mass()) > -NEGLIGIBLE;
        self.are_too_many |= matters && self.list.len() == MOST_MODES;
        if matters && !self.are_too_many {
            self.list.push(mode);
        }
        Ok(matters)
    }

    /// Descends from random starts, and adds the optima that these chains would not reach. Where few
    /// descents end in a good fit, it goes on for as many runs as were made before. The starts are the same
    /// for every seed, so that their results can be kept.
    pub fn scout(
        &mut self,
        target: &mut Target,
        chains: &Chains,
        goes_on: &mut dyn FnMut(usize) -> bool,
    ) -> Result<()> {
        let (mut random, allowance) = (Random::seed_from_u64(0), target.runs);
        let (mut descents, mut hits, mut since) = (0, 0, target.runs);
        while !self.are_too_many {
            let enough = FRUITLESS * (self.list.len() + 1);
            // Starts that break a constraint cost no run.
            let spent = (target.runs - since).max(descents);
            if hits >= enough || descents >= enough && spent >= allowance {
                break;
            }
            let start = target.surface.coordinates.iter().map(|_| random.random()).collect();
            let end = target.descend(start, 2.0 * hopeless(target))?;
            if target.is_out_of_runs || !goes_on(target.runs) {
                return Ok(());
            }
            descents += 1;
            let Some((values, density)) = end else { continue };
            hits += usize::from(density > self.list[0].density - NEGLIGIBLE - WIDER);
            if !chains.covers(&target.place(&values), density) && self.consider(target, &values, density)? {
                (descents, hits, since) = (0, 0, target.runs);
            }
        }
        self.are_scouted = !target.is_out_of_runs;
        Ok(())
    }

    /// Why the draws may not be the whole posterior. `shares` are those of the draws around each mode.
    pub fn doubts(&self, target: &Target, shares: &[f64]) -> Vec<String> {
        let (space, fit) = (&target.surface.fitted.criteria.interface.space, &self.list[0].values);
        let modes = self.list.iter().zip(self.shares()).zip(shares);
        let mut starved = modes.filter(|((_, mass), drawn)| *mass > NOTABLE.max(STARVED * **drawn));
        let doubts = [
            self.are_too_many.then(|| {
                format!(
                    "More than {MOST_MODES} optima fit about equally well, and the chains cannot weigh so many. Do not use \
                     these figures. If the optima only swap like terms, order those with a constraint."
                )
            }),
            starved.next().map(|((mode, _), _)| {
                format!(
                    "The chains could not weigh the optimum at {}, which may hold much of the posterior. Do not use \
                     these figures. Narrow the bounds to one optimum, and sample each in a run of its own.",
                    rivals::place(space, fit, &mode.values)
                )
            }),
            rivals::warning(
                space,
                fit,
                &self.out_of_reach,
                "The chains cannot change a discrete value, so this is only a part of the posterior: fix that value, and \
                 sample each in a run of its own.",
            ),
        ];
        doubts.into_iter().flatten().collect()
    }

    /// Says how the draws are shared out, if more than one mode has some.
    pub fn describe(&self, target: &Target, shares: &[f64]) -> Option<String> {
        let (space, fit) = (&target.surface.fitted.criteria.interface.space, &self.list[0].values);
        let others = self.list.iter().zip(shares).skip(1).filter(|(_, share)| **share >= NOTABLE);
        let others: Vec<String> = others
            .map(|(mode, share)| {
                format!("{:.0} % around {}", 100.0 * share, rivals::place(space, fit, &mode.values))
            })
            .collect();
        (!others.is_empty()).then(|| {
            format!(
                "There are other optima that fit as well, and the posterior spans them: {:.0} % of the draws lie around \
                 the chosen one; {}. A median may lie between them, where nothing fits. If the optima only swap like \
                 terms, order those with a constraint.",
                100.0 * shares[0],
                others.join("; ")
            )
        })
    }
}
