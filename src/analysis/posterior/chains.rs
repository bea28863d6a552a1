//! Metropolis–Hastings with proposals from a mixture that learns the posterior.
//!
//! Places are in units of the linear model's covariance, and the first mixture has a t for each mode.
//! Every proposal is reversible with respect to the mixture q, and is accepted with the chance
//! p(y) q(x) / (p(x) q(y)). Where q is good, each draw is new; where it is not, short strides do as a random
//! walk would. The mixture and the choice of strides are renewed ever more seldom, whatever the budget.
//!
//! Tran, Pitt and Kohn (2016), Adaptive Metropolis–Hastings sampling using reversible dependent mixture
//! proposals, Statistics and Computing 26, 361–381.

use super::mixture::{Mixture, choose, largest};
use super::modes::Modes;
use crate::numeric::{Matrix, add_scaled, difference, nearest_quantile};
use crate::search::Random;
use rand::{RngExt, SeedableRng};

const STRIDES: [f64; 5] = [1.0, 0.6, 0.25, 0.08, 0.02];
/// Beside the best stride, each keeps this chance, since each may be the best somewhere.
const LEAST_CHANCE: f64 = 0.05;
/// The draws before the mixture is first renewed, and the factor on them until the next time.
const FIRST_RENEWAL: usize = 160;
const GROWTH: f64 = 1.25;
/// The most draws that a mixture is fitted to, for each dimension.
const MOST_DRAWS: usize = 400;
/// The most states that are searched for places where the mixture is too thin. It bounds the cost.
const MOST_VISITED: usize = 10_000;
/// The share of each chain, from its start, that is left out.
const WARM_UP: f64 = 0.25;
/// The fewest draws of a chain from which there is a result.
const LEAST_DRAWS: usize = 8;
/// A chain starts at the first of these draws around its mode that is not absurd. Each is this many times
/// as wide as the mode: R-hat needs starts that are spread more widely than the posterior.
const START_WIDTHS: [f64; 5] = [2.0, 1.0, 0.5, 0.2, 0.05];
/// This share of the proposals goes to all modes alike, so that none is forgotten.
const EVEN_SHARE: f64 = 0.2;
/// Where the posterior exceeds the mixture this many times more than usual, the chains may never go.
const UNREACHED: f64 = 50.0;

#[derive(Clone)]
pub struct State {
    pub place: Vec<f64>,
    /// Of the posterior, as a logarithm.
    pub density: f64,
}

/// The places that are nearest to one mode.
struct Region {
    /// The mode's own t.
    first: Mixture,
    /// To the draws in the region.
    fitted: Mixture,
}

enum Move {
    Start,
    /// One of [`STRIDES`].
    Stride(usize),
}

pub struct Chains {
    /// For each generation, the place of each chain.
    history: Vec<Vec<Vec<f64>>>,
    states: Vec<State>,
    /// For each chain, true while it waits at its mode for a start.
    is_waiting: Vec<bool>,
    proposals: Vec<(Vec<f64>, Move)>,
    /// The latest states that were accepted.
    visited: Vec<State>,
    regions: Vec<Region>,
    /// Those of all regions, and local components.
    mixture: Mixture,
    chances: [f64; STRIDES.len()],
    /// For each stride since the last renewal: how often it was tried, and how far it got.
    progress: [(f64, f64); STRIDES.len()],
    next_renewal: usize,
    pub accepted: usize,
    random: Random,
}

impl Chains {
    /// They are dealt out to the modes in turn, and start apart.
    pub fn new(count: usize, modes: &Modes, seed: u64) -> Self {
        let firsts = modes.list.iter().map(|mode| Mixture::single(mode.place.clone(), mode.scale.clone()));
        let regions: Vec<Region> = firsts.map(|first| Region { fitted: first.clone(), first }).collect();
        let states = modes.list.iter().map(|mode| State { place: mode.place.clone(), density: mode.density });
        Self {
            history: Vec::new(),
            states: states.cycle().take(count).collect(),
            is_waiting: vec![true; count],
            proposals: Vec::new(),
            visited: Vec::new(),
            mixture: joined(&regions, &modes.shares()),
            regions,
            chances: [1.0; STRIDES.len()],
            progress: Default::default(),
            next_renewal: FIRST_RENEWAL.div_ceil(count).max(4),
            accepted: 0,
            random: Random::seed_from_u64(seed),
        }
    }

    /// Takes these draws, as many for each chain, as its own. They have had their warm-up.
    pub fn go_on_from(&mut self, chains: &[Vec<State>]) {
        let length = chains[0].len();
        let warm_up = (length as f64 * WARM_UP / (1.0 - WARM_UP)).ceil() as usize;
        for generation in (0..warm_up).chain(0..length) {
            for (state, chain) in self.states.iter_mut().zip(chains) {
                if state.place != chain[generation].place {
                    *state = chain[generation].clone();
                    self.visited.push(state.clone());
                }
            }
            self.history.push(self.states.iter().map(|state| state.place.clone()).collect());
        }
        self.accepted = self.visited.len();
        self.is_waiting.fill(false);
        self.renew();
        self.next_renewal = self.history.len() + 1;
    }

    pub fn proposed(&self) -> usize {
        self.history.len() * self.states.len()
    }

    /// The places after the warm-up, an even number of each chain, chain after chain. `None` if they are too few.
    pub fn draws(&self) -> Option<Vec<&[f64]>> {
        let length = ((1.0 - WARM_UP) * self.history.len() as f64) as usize / 2 * 2;
        let kept = &self.history[self.history.len() - length..];
        let chain = |chain: usize| kept.iter().map(move |generation| &generation[chain][..]);
        (length >= LEAST_DRAWS).then(|| (0..self.states.len()).flat_map(chain).collect())
    }

    /// For each mode, the share of these places that are nearest to it.
    pub fn shares(&self, places: &[&[f64]]) -> Vec<f64> {
        self.by_region(places).iter().map(|own| own.len() as f64 / places.len() as f64).collect()
    }

    fn by_region<'a>(&self, places: &[&'a [f64]]) -> Vec<Vec<&'a [f64]>> {
        let mut sorted = vec![Vec::new(); self.regions.len()];
        for place in places {
            let densities =
                || self.regions.iter().map(|region| region.first.log_density(place)).collect::<Vec<_>>();
            sorted[if self.regions.len() > 1 { largest(&densities()) } else { 0 }].push(*place);
        }
        sorted
    }

    /// True if proposals come to a place about as often as the posterior there calls for.
    pub fn covers(&self, place: &[f64], density: f64) -> bool {
        const SAMPLE: usize = 200;
        let excess = |place: &[f64], density: f64| density - self.mixture.log_density(place);
        let excesses =
            self.visited.iter().rev().take(SAMPLE).map(|state| excess(&state.place, state.density));
        nearest_quantile(excesses.collect(), 0.5)
            .is_some_and(|usual| excess(place, density) - usual < UNREACHED.ln())
    }

    pub fn is_due_for_renewal(&self) -> bool {
        self.history.len() == self.next_renewal
    }

    /// A place for each chain.
    pub fn ask(&mut self) -> impl Iterator<Item = &[f64]> {
        if self.is_due_for_renewal() {
            self.renew();
        }
        let width = START_WIDTHS.get(self.history.len());
        let propose =
            |(chain, State { place, .. }): (usize, &State)| match width.filter(|_| self.is_waiting[chain]) {
                Some(&width) => {
                    let draw =
                        self.regions[chain % self.regions.len()].first.propose(place, 1.0, &mut self.random);
                    let mut start = place.clone();
                    add_scaled(&mut start, width, &difference(&draw, place));
                    (start, Move::Start)
                }
                None => {
                    let stride = choose(self.chances.into_iter(), &mut self.random);
                    (self.mixture.propose(place, STRIDES[stride], &mut self.random), Move::Stride(stride))
                }
            };
        self.proposals = self.states.iter().enumerate().map(propose).collect();
        self.proposals.iter().map(|(place, _)| &place[..])
    }

    /// The logarithm of the posterior at each of those places.
    pub fn tell(&mut self, densities: &[f64]) {
        let chains = self.states.iter_mut().zip(&mut self.is_waiting);
        for (((state, is_waiting), (place, kind)), &density) in
            chains.zip(self.proposals.drain(..)).zip(densities)
        {
            let Move::Stride(stride) = kind else {
                // About the most that a normal posterior falls at the first width.
                let absurd_fall = 2.0 * (place.len() as f64 + 10.0);
                if density > state.density - absurd_fall {
                    (*state, *is_waiting) = (State { place, density }, false);
                }
                continue;
            };
            let odds = density - state.density + self.mixture.log_density(&state.place)
                - self.mixture.log_density(&place);
            self.progress[stride].0 += 1.0;
            if self.random.random::<f64>().ln() < odds {
                self.progress[stride].1 += 1.0 - (1.0 - STRIDES[stride].powi(2)).sqrt();
                self.accepted += 1;
                *state = State { place, density };
                self.visited.push(state.clone());
            }
        }
        self.history.push(self.states.iter().map(|state| state.place.clone()).collect());
    }

    /// From the later half of the history. A quarter of the chains judge what the others teach.
    fn renew(&mut self) {
        let (recent, count) = (&self.history[self.history.len() / 2..], self.states.len());
        let size = self.states[0].place.len();
        let thinning =
            (recent.len() * count).div_ceil(MOST_DRAWS * size * self.regions.len()).min(recent.len());
        // A chain that is stuck where the mixture is thin must get its turn to teach.
        let first = self.random.random_range(0..count);
        let chains = (0..count).map(|chain| (first + chain) % count);
        let places = chains
            .flat_map(|chain| recent.iter().step_by(thinning).map(move |generation| &generation[chain][..]));
        let places: Vec<&[f64]> = places.collect();
        let (shares, sorted) = (self.shares(&places), self.by_region(&places));
        for (Region { fitted, .. }, own) in self.regions.iter_mut().zip(sorted) {
            *fitted = fitted.clone().improved(&own, own.len() / count * (count / 4));
        }
        self.visited.drain(..self.visited.len().saturating_sub(MOST_VISITED));
        let places = Matrix::from_columns(size, self.visited.iter().map(|state| &state.place));
        let densities: Vec<f64> = self.visited.iter().map(|state| state.density).collect();
        self.mixture = joined(&self.regions, &shares).with_local_components(&places, &densities);
        let rates = std::mem::take(&mut self.progress).map(|(tries, progress)| progress / tries.max(1.0));
        let best = rates.into_iter().fold(0.0, f64::max);
        self.chances = rates.map(|rate| LEAST_CHANCE + if best > 0.0 { (rate / best).powi(2) } else { 0.0 });
        self.next_renewal = (GROWTH * self.next_renewal as f64) as usize;
    }
}

/// `shares` are those of the posterior that the regions are thought to hold.
fn joined(regions: &[Region], shares: &[f64]) -> Mixture {
    let weight = |share: &f64| (1.0 - EVEN_SHARE) * share + EVEN_SHARE / regions.len() as f64;
    Mixture::joined(shares.iter().map(weight).zip(regions.iter().map(|region| &region.fitted)))
}
