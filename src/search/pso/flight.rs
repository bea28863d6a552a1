//! One step of one particle: the velocity rules, and what happens at a bound.

use crate::search::Random;
use crate::search::population::normal;
use crate::space::Point;
use rand::{Rng, RngExt};
use serde::{Deserialize, Serialize};

/// How a velocity v changes. x is the position, p the particle's best position, g the best among
/// its informants, and U(a, b) a fresh uniform draw for each parameter.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize, schemars::JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub enum Rule {
    /// w v + U(0, c₁)(p − x) + U(0, c₂)(g − x)
    Inertia,
    /// The same with c₁ = c₂ = (w + 1)² / 2, in separate groups.
    OneSetting,
    /// χ (v + U(0, φ/2)(p − x) + U(0, φ/2)(g − x))
    Constriction,
    /// χ (v + Σ U(0, φ/K)(pₖ − x)) over all K informants.
    #[serde(alias = "fips")]
    FullyInformed,
    /// No velocity: x is normal, with mean (p + g) / 2 and deviation |p − g|.
    BareBones,
}

/// What a particle does when it would leave the box.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize, schemars::JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub enum Bounds {
    /// It stops on the bound.
    Stop,
    /// It stops on the bound, and turns back at half its speed.
    #[default]
    Reverse,
    /// It is reflected, like a ball from a wall.
    Bounce,
    /// It flies on, and is not evaluated until it is back.
    Fly,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Particle {
    pub position: Point,
    pub velocity: Vec<f64>,
}

/// A rule with its constants. χ is multiplied into all three weights.
#[derive(Debug, Clone, Copy)]
pub struct Flight {
    pub rule: Rule,
    pub inertia: f64,
    pub own_pull: f64,
    pub social_pull: f64,
    pub speed_limit: f64,
    pub bounds: Bounds,
}

impl Flight {
    /// Sets the velocity from the particle's own best position and its leader's.
    pub fn steer(&self, particle: &mut Particle, own: &[f64], leader: &[f64], random: &mut Random) {
        let axes = particle.velocity.iter_mut().zip(&particle.position).zip(own.iter().zip(leader));
        if self.rule == Rule::BareBones {
            axes.for_each(|((v, x), (p, g))| *v = (p + g) / 2.0 + (p - g).abs() * normal(random) - x);
            return;
        }
        // Each draw of 64 bits serves as two of 32.
        let (own_pull, social_pull) = (self.own_pull / 2f64.powi(32), self.social_pull / 2f64.powi(32));
        for ((v, x), (p, g)) in axes {
            let bits = random.next_u64();
            let (first, second) = (f64::from(bits as u32), f64::from((bits >> 32) as u32));
            *v = self.inertia * *v + own_pull * first * (p - x) + social_pull * second * (g - x);
        }
    }

    /// Sets the velocity from the best positions of all informants.
    pub fn steer_by_all<'a>(
        &self,
        particle: &mut Particle,
        informants: impl ExactSizeIterator<Item = &'a Point>,
        random: &mut Random,
    ) {
        let pull = (self.own_pull + self.social_pull) / informants.len() as f64;
        particle.velocity.iter_mut().for_each(|v| *v *= self.inertia);
        for best in informants {
            for ((v, x), p) in particle.velocity.iter_mut().zip(&particle.position).zip(best) {
                *v += pull * random.random::<f64>() * (p - x);
            }
        }
    }

    /// Moves the particle by its velocity. False if that leaves it outside the box.
    pub fn advance(&self, particle: &mut Particle) -> bool {
        let mut is_inside = true;
        for (x, v) in particle.position.iter_mut().zip(&mut particle.velocity) {
            *v = v.clamp(-self.speed_limit, self.speed_limit);
            *x += *v;
            is_inside &= (0.0..=1.0).contains(x);
        }
        if is_inside || self.bounds == Bounds::Fly {
            return is_inside;
        }
        for (x, v) in particle.position.iter_mut().zip(&mut particle.velocity) {
            let wall = x.clamp(0.0, 1.0);
            (*x, *v) = match self.bounds {
                _ if wall == *x => continue,
                Bounds::Bounce => (2.0 * wall - *x, -*v),
                Bounds::Reverse => (wall, -0.5 * *v),
                Bounds::Stop | Bounds::Fly => (wall, 0.0),
            };
        }
        true
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::search::pso::Settings;

    fn after_a_step(settings: Settings) -> (bool, f64, f64) {
        let mut particle = Particle { position: vec![0.75], velocity: vec![0.5] };
        (settings.flight(0.0).advance(&mut particle), particle.position[0], particle.velocity[0])
    }

    #[test]
    fn each_bound_rule_does_what_it_says() {
        let at = |bounds| after_a_step(Settings { bounds, ..Settings::default() });
        assert_eq!(at(Bounds::Stop), (true, 1.0, 0.0));
        assert_eq!(at(Bounds::Reverse), (true, 1.0, -0.25));
        assert_eq!(at(Bounds::Bounce), (true, 0.75, -0.5));
        assert_eq!(at(Bounds::Fly), (false, 1.25, 0.5));
        assert_eq!(
            after_a_step(Settings { speed_limit: Some(0.125), ..Settings::default() }),
            (true, 0.875, 0.125)
        );
    }

    #[test]
    fn the_constants_are_the_published_ones() {
        let has = |settings: Settings, spent, inertia: f64, pull: f64| {
            let flight = settings.flight(spent);
            (flight.inertia - inertia).abs() < 1e-3 && (flight.social_pull - pull).abs() < 1e-3
        };
        let rule = |rule| Settings { rule: Some(rule), ..Settings::default() };
        assert!(has(rule(Rule::Constriction), 0.0, 0.7298, 0.7298 * 2.05));
        assert!(has(rule(Rule::Inertia), 0.0, 0.738, 1.51));
        assert!(has(rule(Rule::OneSetting), 0.0, 0.6, 1.28));
        assert!(has(
            Settings { inertia: Some(0.9), final_inertia: Some(0.7), ..Settings::default() },
            0.5,
            0.8,
            1.62
        ));
    }
}
