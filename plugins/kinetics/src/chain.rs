//! Coupled reactions, by the two-stage, L-stable diagonally implicit Runge–Kutta method.
//!
//! A pool is a reactant, and each feeds the next. A step only moves amounts from pool to pool, and
//! never more than there is, so it conserves mass. The arithmetic is the script's, operation for
//! operation, so that both choose the same steps.

use crate::law::Reaction;
use crate::programme::{Leg, Programme};
use crate::scheme::Curves;
use std::f64::consts::FRAC_1_SQRT_2;

const GAMMA: f64 = 1.0 - FRAC_1_SQRT_2;
const TOLERANCE: f64 = 1e-5;
/// Between two rows.
const MOST_STEPS: usize = 100_000;

#[derive(Default)]
pub struct Chain {
    pools: Vec<Pool>,
    /// The same number for each pool, in the pools' order.
    drains: Vec<Drain>,
}

#[derive(Default, Clone)]
struct Pool {
    left: f64,
    gone: f64,
    /// The last solution of [`Pool::consume`], where the next one starts.
    odds: f64,
    sum_k: f64,
    first_taken: f64,
    next_left: f64,
}

/// A reaction that consumes a pool.
struct Drain {
    reaction: Reaction,
    k: f64,
    /// How much it has consumed, and how much more the step under trial would add.
    extent: f64,
    advance: f64,
    /// Its speed at the latest stage, and at the first.
    flow: f64,
    first_flow: f64,
}

impl Chain {
    /// Adds a chain to the curves, in which `per_pool` reactions consume each pool.
    pub fn add(
        &mut self,
        reactions: impl IntoIterator<Item = Reaction>,
        per_pool: usize,
        programme: &Programme,
        curves: &mut Curves,
    ) -> Result<(), String> {
        self.drains.clear();
        for (index, reaction) in reactions.into_iter().enumerate() {
            let speed = if index < per_pool { reaction.speed(1.0, 0.0) } else { 0.0 };
            let k = reaction.rate_constant(programme.leg(0).kelvin);
            let flow = if speed.is_finite() { k * speed } else { 0.0 };
            self.drains.push(Drain { reaction, k, extent: 0.0, advance: 0.0, flow, first_flow: 0.0 });
        }
        self.pools.clear();
        self.pools.resize(self.drains.len() / per_pool, Pool::default());
        self.pools[0].left = 1.0;
        let mut h = f64::INFINITY;
        for row in 0..programme.rows() {
            let too_abrupt = || format!("the reactions are too abrupt to follow at row {}", row + 1);
            h = self.cross(&programme.leg(row), h).ok_or_else(too_abrupt)?;
            for drain in &self.drains {
                curves.mass[row] -= drain.reaction.gas * drain.extent;
                curves.rate[row] += drain.reaction.gas * drain.flow;
            }
        }
        Ok(())
    }

    fn links(&mut self) -> impl Iterator<Item = (&mut Pool, &mut [Drain])> {
        let per_pool = self.drains.len() / self.pools.len();
        self.pools.iter_mut().zip(self.drains.chunks_mut(per_pool))
    }

    /// Goes from one row to the next, starting with steps of `h`. Returns the `h` to go on with.
    fn cross(&mut self, &Leg { span, kelvin, rise, steps }: &Leg, mut h: f64) -> Option<f64> {
        let mut done = 0.0;
        for _ in 0..MOST_STEPS {
            if done >= span {
                return Some(h);
            }
            h = h.min(span / steps as f64);
            let is_last = h >= (span - done) * (1.0 - 1e-9);
            let step = if is_last { span - done } else { h };
            let estimate = self.try_step(step, kelvin + rise * done / span, rise * step / span);
            let proposal = step * (0.8 * (TOLERANCE / estimate).sqrt()).clamp(0.1, 5.0);
            if estimate <= TOLERANCE {
                self.accept_step();
                (done, h) = if is_last { (span, h.max(proposal)) } else { (done + step, proposal) };
            } else {
                h = proposal;
            }
        }
        None
    }

    /// Tries a step of length `h`, and returns an estimate of its error.
    fn try_step(&mut self, h: f64, kelvin: f64, rise: f64) -> f64 {
        let (mut inflow, mut upstream) = (0.0, 0.0);
        for (pool, drains) in self.links() {
            let (available, converted) = (pool.left + inflow, upstream + pool.gone);
            let (taken, left) = pool.consume(drains, available, converted, GAMMA * h, kelvin + GAMMA * rise);
            drains.iter_mut().for_each(|drain| drain.first_flow = drain.flow);
            (pool.first_taken, inflow, upstream) = (taken, taken, upstream + left);
        }
        let (mut inflow, mut upstream, mut inflow_bend, mut estimate) = (0.0, 0.0, 0.0, 0.0_f64);
        for (pool, drains) in self.links() {
            let (supply, wanted) = (pool.left + inflow, pool.first_taken * (1.0 - GAMMA) / GAMMA);
            let early = wanted.min(supply);
            let converted = upstream + pool.gone + early;
            let (taken, left) = pool.consume(drains, supply - early, converted, GAMMA * h, kelvin + rise);
            // Where a law starts slowly, a small error in the amount is a large one in time.
            let pace = if left > 0.5 && taken > 0.0 { taken / (GAMMA * h * pool.sum_k) } else { 1.0 };
            let scale = (pace * (pace + 0.2)).min(1.0);
            let granted = if wanted > supply { supply / wanted } else { 1.0 };
            for drain in drains {
                drain.advance = h * ((1.0 - GAMMA) * granted * drain.first_flow + GAMMA * drain.flow);
                estimate = estimate.max(GAMMA * h * (drain.flow - drain.first_flow).abs() / scale);
            }
            // The speed depends most on the amount when little is left.
            let bend = taken - pool.first_taken;
            estimate = estimate.max((bend - inflow_bend).abs() / (left + 0.1));
            (pool.next_left, inflow, upstream, inflow_bend) = (left, early + taken, upstream + left, bend);
        }
        estimate
    }

    fn accept_step(&mut self) {
        for (pool, drains) in self.links() {
            pool.left = pool.next_left;
            for drain in drains {
                drain.extent += drain.advance;
                pool.gone += drain.advance;
            }
        }
    }
}

impl Pool {
    /// One implicit stage: solves taken = h Σ k f(available − taken), sets each drain's flow, and
    /// returns what is taken and what is left. The unknown is ln (taken / left), in which every
    /// law is nearly a straight line at both ends, so that the secant method is quick.
    fn consume(
        &mut self,
        drains: &mut [Drain],
        available: f64,
        converted: f64,
        h: f64,
        kelvin: f64,
    ) -> (f64, f64) {
        self.sum_k = 0.0;
        for drain in &mut *drains {
            (drain.k, drain.flow) = (drain.reaction.rate_constant(kelvin), 0.0);
            self.sum_k += drain.k;
        }
        if available < 1e-30 {
            return (0.0, available);
        }
        let (mut low, mut high, mut odds) = (-250.0, 50.0, self.odds);
        let (mut taken, mut left, mut total, mut last) = (0.0, 0.0, 0.0, None);
        for _ in 0..100 {
            let ratio = odds.exp();
            left = available / (1.0 + ratio);
            (taken, total) = (left * ratio, 0.0);
            for drain in &mut *drains {
                drain.flow = drain.k * drain.reaction.speed(left, converted + taken);
                total += drain.flow;
            }
            let miss = (taken / (h * total)).ln();
            (low, high) = if miss > 0.0 { (low, odds) } else { (odds, high) };
            if miss.abs() < 1e-8 || low > 40.0 || high < -230.0 {
                break;
            }
            let slope = last.map_or(1.0, |(last_odds, last_miss)| (miss - last_miss) / (odds - last_odds));
            last = Some((odds, miss));
            let secant = odds - miss / slope;
            odds = if secant > low && secant < high { secant } else { (low + high) / 2.0 };
        }
        self.odds = odds;
        if total == 0.0 {
            return (0.0, available);
        }
        drains.iter_mut().for_each(|drain| drain.flow = drain.flow / total * taken / h);
        (taken, left)
    }
}
