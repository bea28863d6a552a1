//! Who informs whom.

use crate::search::Random;
use rand::seq::index;
use serde::{Deserialize, Serialize};

/// Whose best positions a particle hears of. It always knows its own.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize, schemars::JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub enum Topology {
    /// Everyone: the fastest to converge, and the easiest to trap.
    #[serde(alias = "everyone")]
    Global,
    /// Its neighbours on a ring.
    Ring,
    /// Others at random, drawn again after an iteration that brings no gain.
    Random,
    /// Its four neighbours on a grid that wraps round.
    VonNeumann,
    /// Its own quarter of the swarm. One link joins each two quarters.
    FourClusters,
    /// Its neighbours on the wire frame of a pyramid with three sides.
    Pyramid,
    /// Its own group, which hears nothing of the others.
    Groups,
}

/// A topology, laid over a swarm.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Network {
    topology: Topology,
    size: usize,
    /// The informants of a particle, itself included, where the topology leaves that open.
    count: usize,
    /// For the random topology: each particle's other informants.
    drawn: Vec<Vec<usize>>,
}

impl Network {
    pub fn new(topology: Topology, size: usize, count: usize, random: &mut Random) -> Self {
        let mut network = Self { topology, size, count: count.min(size), drawn: Vec::new() };
        network.redraw(random);
        network
    }

    pub fn redraw(&mut self, random: &mut Random) {
        if self.topology == Topology::Random {
            let others = |own: usize| {
                let offsets = index::sample(random, self.size - 1, self.count - 1);
                offsets.into_iter().map(|offset| (own + 1 + offset) % self.size).collect()
            };
            self.drawn = (0..self.size).map(others).collect();
        }
    }

    /// Fills `list` with the informants of a particle, each once.
    pub fn informants(&self, own: usize, list: &mut Vec<usize>) {
        let (size, count) = (self.size, self.count);
        list.clear();
        match self.topology {
            Topology::Global => list.extend(0..size),
            Topology::Ring => {
                list.extend((0..count).map(|step| (own + size + step - (count - 1) / 2) % size))
            }
            Topology::Random => list.extend(self.drawn[own].iter().chain([&own])),
            Topology::Groups => list.extend((own % (size / count)..size).step_by(size / count)),
            Topology::VonNeumann => {
                let row = size.isqrt();
                list.extend([0, 1, size - 1, row, size - row].map(|step| (own + step) % size));
            }
            Topology::FourClusters | Topology::Pyramid if size <= 4 => list.extend(0..size),
            Topology::FourClusters => four_clusters(own, size, list),
            Topology::Pyramid => pyramid(own, size, list),
        }
        if matches!(self.topology, Topology::VonNeumann | Topology::FourClusters) {
            list.sort_unstable();
            list.dedup();
        }
    }
}

/// Particle i is in cluster i mod 4.
fn four_clusters(own: usize, size: usize, list: &mut Vec<usize>) {
    let gate = |from: usize, to: usize| from + 4 * (to % (size - from).div_ceil(4));
    let cluster = own % 4;
    list.extend((cluster..size).step_by(4));
    list.extend((0..4).filter(|&other| gate(cluster, other) == own).map(|other| gate(other, cluster)));
}

/// The first four particles are the corners. The others are dealt out along the six edges.
fn pyramid(own: usize, size: usize, list: &mut Vec<usize>) {
    const EDGES: [(usize, usize); 6] = [(0, 1), (2, 3), (0, 2), (1, 3), (0, 3), (1, 2)];
    list.push(own);
    if own >= 4 {
        let (start, end) = EDGES[(own - 4) % 6];
        list.extend([if own < 10 { start } else { own - 6 }, if own + 6 < size { own + 6 } else { end }]);
        return;
    }
    for (edge, (start, end)) in EDGES.into_iter().enumerate() {
        let mut along = (4 + edge..size).step_by(6);
        if own == start {
            list.push(along.next().unwrap_or(end));
        } else if own == end {
            list.push(along.next_back().unwrap_or(start));
        }
    }
}

#[cfg(test)]
mod tests {
    use super::Topology::*;
    use super::*;
    use rand::SeedableRng;

    fn lists(topology: Topology, size: usize, count: usize) -> Vec<Vec<usize>> {
        let network = Network::new(topology, size, count, &mut SeedableRng::seed_from_u64(1));
        let list = |own| {
            let mut list = Vec::new();
            network.informants(own, &mut list);
            list.sort_unstable();
            list
        };
        (0..size).map(list).collect()
    }

    #[test]
    fn each_particle_informs_itself_and_no_one_twice() {
        for topology in [Global, Ring, Random, VonNeumann, FourClusters, Pyramid, Groups] {
            for (size, count) in (1..30).flat_map(|size| [1, 2, 3, 40].map(|count| (size, count))) {
                for (own, list) in lists(topology, size, count).iter().enumerate() {
                    assert!(list.contains(&own) && list.is_sorted_by(|a, b| a < b), "{topology:?} {size}");
                    assert!(list.iter().all(|&other| other < size), "{topology:?} {size}");
                }
            }
        }
    }

    #[test]
    fn fixed_topologies_are_symmetric_and_connected() {
        for topology in [Ring, VonNeumann, FourClusters, Pyramid] {
            for size in 1..30 {
                let lists = lists(topology, size, 3);
                let mut reached = std::collections::BTreeSet::from([0]);
                for own in (0..size * size).map(|turn| turn % size) {
                    assert!(
                        lists[own].iter().all(|&other| lists[other].contains(&own)),
                        "{topology:?} {size}"
                    );
                    if reached.contains(&own) {
                        reached.extend(&lists[own]);
                    }
                }
                assert_eq!(reached.len(), size, "{topology:?}");
            }
        }
    }

    #[test]
    fn the_shapes_are_the_usual_ones() {
        assert_eq!(lists(Ring, 10, 3)[0], [0, 1, 9]);
        assert_eq!(lists(VonNeumann, 16, 3)[5], [1, 4, 5, 6, 9]);
        assert_eq!(lists(FourClusters, 20, 3)[4], [0, 1, 4, 8, 12, 16]);
        assert_eq!(lists(Pyramid, 10, 3)[0], [0, 4, 6, 8]);
        assert_eq!(lists(Groups, 9, 3)[4], [1, 4, 7]);
        assert!(lists(Random, 20, 4).iter().all(|list| list.len() == 4));
    }
}
