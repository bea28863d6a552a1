//! Where a particle goes next, from its best position p and its leader's g.

use super::swarm::Particle;
use crate::numeric::{difference, norm};
use crate::search::Random;
use crate::search::population::normal;
use crate::space::Point;
use rand::RngExt;

const CHI: f64 = 0.714;

/// x + χ (v + N(p − x, |p − x| / 2) + N(g − x, |g − x| / 2)), for each parameter apart.
pub fn gaussians(particle: &Particle, leader: &[f64], random: &mut Random) -> Point {
    let axes = particle.position.iter().zip(&particle.step).zip(particle.memory.point.iter().zip(leader));
    // The sum of two normal draws is one normal draw.
    let next = |((x, v), (p, g)): ((&f64, &f64), (&f64, &f64))| {
        let (own, social) = (p - x, g - x);
        x + CHI * (v + own + social + (own * own + social * social).sqrt() / 2.0 * normal(random))
    };
    axes.map(next).collect()
}

/// A weighted mean of a point in each of two balls of radius ‖p − g‖, centred on p and on g.
/// Unless the particle is excellent, noise is added.
///
/// The weights come from ranks and not from costs, which may be negative or infinite. The noise is
/// scaled to the balls: as a factor on the position it would pull towards the origin.
pub fn pivot(particle: &Particle, leader: &[f64], leader_rank: usize, random: &mut Random) -> Point {
    let own = &particle.memory.point;
    let radius = norm(&difference(own, leader));
    let (own_cost, leader_cost) = ((particle.rank + 1) as f64, (leader_rank + 1) as f64);
    let weight = leader_cost / (own_cost + leader_cost);
    let noise =
        if particle.is_excellent() { 0.0 } else { (1.0 - 2.0 * weight) * radius / (own.len() as f64).sqrt() };
    let (near_own, near_leader) = (in_ball(own, radius, random), in_ball(leader, radius, random));
    let mean = near_own.iter().zip(near_leader).map(|(p, g)| weight * p + (1.0 - weight) * g);
    mean.map(|x| x + noise * normal(random)).collect()
}

fn in_ball(centre: &[f64], radius: f64, random: &mut Random) -> Point {
    let direction: Vec<f64> = centre.iter().map(|_| normal(random)).collect();
    let distance = radius * random.random::<f64>().powf(1.0 / centre.len() as f64);
    let scale = distance / norm(&direction).max(f64::MIN_POSITIVE);
    centre.iter().zip(direction).map(|(x, way)| x + scale * way).collect()
}
