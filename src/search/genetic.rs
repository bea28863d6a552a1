//! A real-coded, elitist genetic algorithm. With several objectives it is NSGA-II (Deb, Pratap, Agarwal
//! and Meyarivan, IEEE Trans. Evol. Comput. 6, 2002). The crossover is that of Deb and Agrawal (Complex
//! Systems 9, 1995): children lie at `(x₁ + x₂) / 2 ± β (x₁ − x₂) / 2`, with `β` drawn near 1.
//!
//! Parents win tournaments on the rank of their front. Their children come from simulated binary
//! crossover and mutation, and compete with them for the places of the next generation. The last
//! front that fits is thinned as the archive is, which unlike the crowding distance of NSGA-II
//! still drives the search forward with three to five objectives. Some children are mutants of the
//! first front, which refine it and follow slanted valleys.
//!
//! Under the eager schedule each child competes as soon as it has its result, as in the steady-state NSGA-II of
//! Durillo, Nebro, Luna and Alba (Proc. IPDPS, 2008).

use super::population::steady::{Population, Steady, size_for};
use super::population::{Mutator, Stall, Start, check, mutate, mutate_axis, select};
use super::{Algorithm, Description, Eager, Method, Problem, Random, Trial};
use crate::error::Result;
use crate::space::{Axis, Point};
use rand::RngExt;
use serde::{Deserialize, Serialize};

/// The larger, the nearer to its parents a child's gene lies.
const CROSSOVER_INDEX: f64 = 15.0;
/// The share of children that are mutants of a member of the first front.
const ELITE_SHARE: f64 = 0.3;
/// A smaller population would be replaced many times over before a child returns.
const MEMBERS_FOR_EACH_CANDIDATE: f64 = 0.4;

/// A genetic algorithm; NSGA-II for several objectives.
#[derive(Debug, Clone, Default, Serialize, Deserialize, schemars::JsonSchema)]
#[serde(default, deny_unknown_fields)]
#[schemars(rename = "GeneticSettings")]
pub struct Settings {
    /// The number of members. Default: 30 + 2√D for D searched parameters, or 100 for a front.
    pub size: Option<usize>,
    /// The chance that a child has more than one parent. Default: 0.9.
    pub crossover: Option<f64>,
    /// The chance that a gene mutates. Default: 1 / D, and at most 0.25. 0 turns all mutation off.
    pub mutation: Option<f64>,
    /// How many members compete to be each parent. More converge sooner. Default: 2.
    pub tournament: Option<usize>,
    /// How the first generation is spread. Default: `latin-hypercube`.
    pub start: Start,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Genetic {
    size: usize,
    /// True if the project leaves the size open.
    may_grow: bool,
    crossover: f64,
    mutation: f64,
    tournament: usize,
    start: Start,
    /// Sorted by front. Empty before the first batch and after a collapse.
    members: Vec<Trial>,
    /// The front of each member.
    ranks: Vec<usize>,
    mutator: Mutator,
    stall: Stall,
    /// True once a child of this generation was no worse than every member in some way.
    has_new_trade_off: bool,
    steady: Steady<()>,
}

impl Method for Genetic {
    type Settings = Settings;

    fn new(settings: Settings, problem: &Problem, _: &mut Random) -> Result<Self> {
        check::size("size", settings.size, 2, problem)?;
        check::within("crossover", settings.crossover, 0.0..=1.0)?;
        check::within("mutation", settings.mutation, 0.0..=1.0)?;
        check::within("tournament", settings.tournament, 1..=100)?;
        let dimensions = problem.dimensions();
        let size = if problem.objectives() > 1 { 100 } else { 30 + (4 * dimensions).isqrt() };
        Ok(Self {
            size: settings.size.unwrap_or(size),
            crossover: settings.crossover.unwrap_or(0.9),
            mutation: settings.mutation.unwrap_or(1.0 / dimensions.max(4) as f64),
            tournament: settings.tournament.unwrap_or(2),
            start: settings.start,
            members: Vec::new(),
            ranks: Vec::new(),
            mutator: Mutator::default(),
            stall: Stall::default(),
            may_grow: settings.size.is_none(),
            has_new_trade_off: false,
            steady: Steady::default(),
        })
    }

    fn describe(&self, problem: &Problem) -> Description {
        let name = if problem.objectives() > 1 { "NSGA-II" } else { "a genetic algorithm" };
        let line = format!("{name} with a population of {}", self.size);
        let for_paper = format!("{line} (Deb and Agrawal 1995; Deb et al. 2002)");
        Description { line, for_paper, mean_batch: self.size }
    }
}

impl Algorithm for Genetic {
    fn ask(&mut self, problem: &Problem, random: &mut Random) -> Vec<Point> {
        if !self.is_founded() {
            return self.stall.first_batch(self.start, self.size, problem, random);
        }
        (0..self.size).map(|place| self.candidate(problem, place, random).0).collect()
    }

    fn tell(&mut self, problem: &Problem, trials: &[Trial], random: &mut Random) {
        self.mutator.learn(trials);
        self.compete(problem, trials);
        self.end_generation(problem, trials, random);
    }

    fn eager(&mut self) -> Option<&mut dyn Eager> {
        Some(self)
    }
}

impl Population for Genetic {
    type Role = ();

    fn steady(&mut self) -> &mut Steady<()> {
        &mut self.steady
    }

    fn is_founded(&self) -> bool {
        self.members.first().is_some_and(|best| !best.score.is_failure())
    }

    fn founders(&mut self, problem: &Problem, width: usize, random: &mut Random) -> Vec<Point> {
        if self.may_grow {
            self.size = self.size.max(size_for(width, MEMBERS_FOR_EACH_CANDIDATE));
        }
        self.ask(problem, random)
    }

    fn candidate(&mut self, problem: &Problem, number: usize, random: &mut Random) -> (Point, ()) {
        let axes = problem.space.axes();
        if self.mutation == 0.0 || !random.random_bool(ELITE_SHARE) {
            return (self.child(axes, random), ());
        }
        let elite = self.ranks.partition_point(|&rank| rank == 0);
        let parent = &self.members[random.random_range(0..elite)];
        (self.mutator.mutant(number, parent, &self.members, axes, random), ())
    }

    fn take_in(
        &mut self,
        problem: &Problem,
        (number, _): (usize, Option<()>),
        trial: &Trial,
        _: &mut Random,
    ) {
        self.mutator.learn_one(number, trial);
        self.compete(problem, std::slice::from_ref(trial));
    }

    fn generation_size(&self) -> usize {
        self.size
    }

    fn end_generation(&mut self, problem: &Problem, trials: &[Trial], _: &mut Random) {
        let has_new_trade_off = std::mem::take(&mut self.has_new_trade_off);
        let has_gained = self.stall.is_gain(&self.members[0]) || has_new_trade_off;
        if self.stall.is_over(has_gained, trials.len(), problem.dimensions()) {
            (self.members, self.mutator) = Default::default();
        }
    }
}

impl Genetic {
    fn compete(&mut self, problem: &Problem, children: &[Trial]) {
        let is_new = |child: &Trial| !self.members.iter().any(|member| member.score.covers(&child.score));
        self.has_new_trade_off |= problem.objectives() > 1 && children.iter().any(is_new);
        // Children go first, so that they replace their equals and drift across a plateau.
        let fronts = select(children.iter().cloned().chain(self.members.drain(..)).collect(), self.size);
        self.ranks = fronts.iter().enumerate().flat_map(|(rank, front)| vec![rank; front.len()]).collect();
        self.members = fronts.into_iter().flatten().collect();
    }

    fn parent(&self, random: &mut Random) -> &Point {
        let rivals = (0..self.tournament).map(|_| random.random_range(0..self.members.len()));
        &self.members[rivals.min_by_key(|&rival| self.ranks[rival]).unwrap_or(0)].point
    }

    fn child(&self, axes: &[Axis], random: &mut Random) -> Point {
        let mother = self.parent(random);
        let mut child = mother.clone();
        if random.random_bool(self.crossover) {
            for ((gene, &other), axis) in child.iter_mut().zip(self.parent(random)).zip(axes) {
                *gene = cross(*gene, other, axis, random);
            }
        }
        for (gene, axis) in child.iter_mut().zip(axes) {
            if random.random_bool(self.mutation) {
                *gene = mutate_axis(*gene, axis, random);
            }
        }
        if child == *mother && self.mutation > 0.0 { mutate(mother, axes, random) } else { child }
    }
}

/// Half of the genes stay the mother's. Of the rest, a choice becomes the father's, and a number
/// falls near that of either parent.
fn cross(mother: f64, father: f64, axis: &Axis, random: &mut Random) -> f64 {
    if mother == father || random.random() {
        return mother;
    }
    if axis.is_categorical() {
        return father;
    }
    let draw: f64 = random.random();
    let spread = if draw < 0.5 { 2.0 * draw } else { 0.5 / (1.0 - draw) }.powf(1.0 / (CROSSOVER_INDEX + 1.0));
    let side = if random.random() { 0.5 } else { -0.5 };
    axis.snap((mother + father) / 2.0 + side * spread * (father - mother))
}
