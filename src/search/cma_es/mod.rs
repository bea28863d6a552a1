//! The covariance matrix adaptation evolution strategy, with the active update (Hansen, "The CMA
//! evolution strategy: a tutorial", 2016), restarted with twice the population each time (Auger
//! and Hansen, 2005).
//!
//! Each generation is drawn from `N(m, σ² C)`. The mean `m` moves to the better half, `C` grows along
//! their steps and shrinks along the others, and `σ` follows the length of the recent path.
//!
//! It uses only the order of the results, so noise, jumps and failures do it little harm. Unlike
//! in the papers, a run ends as soon as it is plain that it will not beat an earlier one. For a
//! front, each run minimises the largest of the weighted objectives, with new weights.

mod strategy;

use super::optima::{LocalMinimum, Optima, Standing};
use super::{
    Algorithm, Convergence, Description, Method, Optimum, Problem, Random, Trial, USUAL_RISK, weights,
};
use crate::error::{Error, Result};
use crate::pareto::{Archive, Score};
use crate::space::Point;
use rand::RngExt;
use serde::{Deserialize, Serialize};
use strategy::Strategy;

/// The most coordinates in one generation.
const LARGEST_GENERATION: usize = 1 << 22;

/// A run is hopeless if the incumbent is this many times further off than its recent costs are apart.
const HOPELESS: f64 = 10.0;
/// The search is believed once so many runs have ended at the incumbent, or the second number in a
/// row have not beaten it. By then the population has grown a hundredfold.
const CONVINCING_HITS: usize = 4;
const CONVINCING_RUNS: usize = 7;

/// A chance that falls by the same factor with each run, to the usual risk after `convincing` ones.
pub fn chance_after(runs: usize, convincing: usize) -> f64 {
    USUAL_RISK.powf(runs as f64 / convincing as f64)
}

#[derive(Debug, Clone, Default, Deserialize, schemars::JsonSchema)]
#[serde(deny_unknown_fields)]
#[schemars(rename = "CmaEsSettings")]
pub struct Settings {
    /// Candidates in each generation of the first run; each restart doubles it. Default: 4 + 3 ln D,
    /// for D parameters.
    pub population: Option<usize>,
    /// The first standard deviation, as a share of each parameter's range. Default: 0.25.
    pub sigma: Option<f64>,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct CmaEs {
    pub optima: Optima,
    /// The runs that have ended.
    pub runs: usize,
    population: usize,
    sigma: f64,
    /// How often the population has doubled.
    doublings: u32,
    /// Runs that ended at the best, and runs since the best last improved.
    hits: usize,
    fruitless: usize,
    /// The guesses, until they are evaluated.
    guesses: Vec<Point>,
    run: Restart,
    front: Archive<Trial>,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
struct Restart {
    strategy: Strategy,
    scalarisation: Scalarisation,
    best: Option<LocalMinimum>,
    /// The best and the median height of each generation.
    history: Vec<[Height; 2]>,
}

/// The violation and the cost.
type Height = (f64, f64);

/// Makes one cost of several: the largest weighted distance from an ideal point, and a little of
/// their sum. This is the augmented Chebyshev function (Steuer and Choo, Math. Programming 26, 1983).
/// Without an ideal point, the sum alone.
#[derive(Debug, Clone, Serialize, Deserialize)]
struct Scalarisation {
    weights: Vec<f64>,
    ideal: Option<Vec<f64>>,
}

impl Scalarisation {
    fn height(&self, score: &Score) -> Height {
        let weighted = |origin: &dyn Fn(usize) -> f64| {
            let parts = score
                .costs
                .iter()
                .zip(&self.weights)
                .enumerate()
                .map(|(index, (cost, weight))| weight * (cost - origin(index)));
            parts.fold((0.0, f64::NEG_INFINITY), |(sum, largest), part| (sum + part, part.max(largest)))
        };
        let cost = match &self.ideal {
            None => weighted(&|_| 0.0).0,
            Some(ideal) => {
                let (sum, largest) = weighted(&|index| ideal[index]);
                largest + 0.01 * sum
            }
        };
        (score.violation, if cost.is_nan() { f64::INFINITY } else { cost })
    }
}

impl Method for CmaEs {
    type Settings = Settings;

    fn new(settings: Settings, problem: &Problem, random: &mut Random) -> Result<Self> {
        let population = settings.population.unwrap_or(Self::usual_population(problem));
        let most = Self::largest_population(problem);
        if !(4..=most).contains(&population) {
            let error = Error::input(format!("`population` cannot be {population}"));
            return Err(error.cure(format!("give a number from 4 to {most}")).under("population"));
        }
        let sigma = settings.sigma.unwrap_or(0.25);
        if !(1e-12..=1.0).contains(&sigma) {
            let error = Error::input(format!("`sigma` cannot be {sigma}"));
            return Err(error.cure("give a share of the range, from 1e-12 to 1").under("sigma"));
        }
        let scalarisation = Scalarisation { weights: weights::of_project(problem), ideal: None };
        Ok(Self {
            optima: Optima::default(),
            runs: 0,
            population,
            sigma,
            doublings: 0,
            hits: 0,
            fruitless: 0,
            guesses: problem.guesses.clone(),
            run: Restart::new(Strategy::new(&somewhere(problem, random), sigma, population), scalarisation),
            front: Archive::new(200),
        })
    }

    fn describe(&self, problem: &Problem) -> Description {
        let restarts = if problem.objectives() > 1 { "new weights" } else { "twice as many" };
        let line =
            format!("CMA-ES with {} candidates in a generation, restarted with {restarts}", self.population);
        let for_paper = format!("{line} (Hansen 2016; Auger and Hansen 2005)");
        Description { line, for_paper, mean_batch: self.population }
    }
}

impl CmaEs {
    pub fn usual_population(problem: &Problem) -> usize {
        4 + (3.0 * (problem.dimensions() as f64).ln()) as usize
    }

    pub fn largest_population(problem: &Problem) -> usize {
        (LARGEST_GENERATION / problem.dimensions().max(1)).clamp(64, 100_000)
    }

    /// Lets the runs that are still to start have generations for this many workers.
    pub fn widen(&mut self, problem: &Problem, width: usize) {
        /// A larger generation gains little more, and would spend the budget in a few.
        const MOST_TIMES_USUAL: usize = 4;
        let most =
            (MOST_TIMES_USUAL * Self::usual_population(problem)).min(Self::largest_population(problem));
        self.population = self.population.max(width.min(most));
    }

    /// Replaces the present run by one around a good point.
    pub fn search_around(&mut self, point: &[f64], sigma: f64) {
        self.run = Restart::new(Strategy::new(point, sigma, self.population), self.run.scalarisation.clone());
    }

    fn restart(&mut self, problem: &Problem, random: &mut Random) {
        self.runs += 1;
        tracing::debug!(
            cost = self.run.best.as_ref().map(|best| best.cost),
            "run {} of CMA-ES ended",
            self.runs
        );
        if problem.objectives() > 1 {
            return self.restart_with_new_weights(problem, random);
        }
        if let Some(optimum) = self.run.best.take() {
            let standing = self.optima.standing(&optimum);
            (self.hits, self.fruitless) = match standing {
                Standing::Better => (1, 0),
                _ => (self.hits + usize::from(standing == Standing::Equal), self.fruitless + 1),
            };
            self.optima.add(optimum);
        }
        // After nine doublings it begins again, as a run must still end within a budget.
        self.doublings = (self.doublings + 1) % 10;
        let population = (self.population << self.doublings).min(Self::largest_population(problem));
        self.run = Restart::new(
            Strategy::new(&somewhere(problem, random), self.sigma, population),
            self.run.scalarisation.clone(),
        );
    }

    /// Starts from the member of the front that is best under new weights.
    fn restart_with_new_weights(&mut self, problem: &Problem, random: &mut Random) {
        let extent = weights::Extent::of(self.front.members(), problem);
        let scalarisation = Scalarisation {
            weights: extent.scaled(&weights::spread(problem.objectives(), self.runs - 1)),
            ideal: Some(extent.low),
        };
        let members = self.front.members().iter();
        let nearest =
            members.min_by(|a, b| order(scalarisation.height(&a.score), scalarisation.height(&b.score)));
        let strategy = match nearest.filter(|_| !self.runs.is_multiple_of(8)) {
            Some(nearest) => Strategy::new(&nearest.point, 0.2 * self.sigma, self.population),
            None => Strategy::new(&somewhere(problem, random), self.sigma, self.population),
        };
        self.run = Restart::new(strategy, scalarisation);
    }
}

fn somewhere(problem: &Problem, random: &mut Random) -> Point {
    (0..problem.dimensions()).map(|_| random.random_range(0.1..0.9)).collect()
}

fn order(a: Height, b: Height) -> std::cmp::Ordering {
    a.0.total_cmp(&b.0).then(a.1.total_cmp(&b.1))
}

impl Algorithm for CmaEs {
    fn ask(&mut self, problem: &Problem, random: &mut Random) -> Vec<Point> {
        match self.guesses.is_empty() {
            true => self.run.strategy.sample(problem.space.axes(), random),
            false => self.guesses.clone(),
        }
    }

    fn tell(&mut self, problem: &Problem, trials: &[Trial], random: &mut Random) {
        let heights: Vec<Height> =
            trials.iter().map(|trial| self.run.scalarisation.height(&trial.score)).collect();
        let mut ranking: Vec<usize> = (0..trials.len()).collect();
        ranking.sort_by(|&a, &b| order(heights[a], heights[b]));
        let (best, median) = (ranking[0], ranking[ranking.len() / 2]);
        if problem.objectives() > 1 {
            for trial in trials.iter().filter(|trial| !trial.score.is_failure()) {
                if self.front.admits(&trial.score) {
                    self.front.insert(trial.clone());
                }
            }
            self.front.trim();
        }
        let has_guesses = !std::mem::take(&mut self.guesses).is_empty();
        if has_guesses && !trials[best].score.is_failure() {
            self.search_around(&trials[best].point, self.sigma);
        }
        let run = &mut self.run;
        let leads = |optimum: &LocalMinimum| {
            order(heights[best], (optimum.trial.score.violation, optimum.cost)).is_lt()
        };
        if !trials[best].score.is_failure() && run.best.as_ref().is_none_or(leads) {
            run.best = Some(LocalMinimum::new(&trials[best], heights[best].1));
        }
        if has_guesses {
            return;
        }
        if run.history.is_empty() && run.strategy.spread() > 0.1 {
            self.optima.note_random_cost(heights[median].1);
        }
        let points: Vec<&Point> = trials.iter().map(|trial| &trial.point).collect();
        run.strategy.learn(&ranking, &points, problem.space.axes());
        run.history.push([heights[best], heights[median]]);
        let tolerance = if problem.objectives() > 1 { 1e-3 } else { 1e-12 };
        if run.has_ended(problem, self.optima.incumbent(), tolerance) {
            self.restart(problem, random);
        }
    }

    fn optima(&self) -> Vec<Optimum> {
        self.optima.for_user()
    }

    fn convergence(&self) -> Convergence {
        let chance =
            chance_after(self.hits, CONVINCING_HITS).min(chance_after(self.fruitless, CONVINCING_RUNS));
        self.optima.incumbent().map(|_| Convergence::estimated(chance, true)).unwrap_or_default()
    }
}

impl Restart {
    fn new(strategy: Strategy, scalarisation: Scalarisation) -> Self {
        Self { strategy, scalarisation, best: None, history: Vec::new() }
    }

    fn has_ended(&mut self, problem: &Problem, incumbent: Option<f64>, tolerance: f64) -> bool {
        let scale = problem.dimensions() as f64 / self.strategy.population() as f64;
        let recent =
            |count: f64| self.history.len().checked_sub(count as usize).map(|first| &self.history[first..]);
        let range = |generations: &[[Height; 2]]| {
            let least = generations.iter().map(|[best, _]| *best).min_by(|a, b| order(*a, *b))?;
            let most = generations.iter().map(|[_, median]| *median).max_by(|a, b| order(*a, *b))?;
            Some(match (least, most) {
                _ if least == most => (0.0, 0.0),
                ((0.0, least), (0.0, most)) => (least, most - least),
                _ => return None,
            })
        };
        let is_over = |(least, range): (f64, f64)| {
            range <= tolerance * least.abs()
                || incumbent.is_some_and(|incumbent| HOPELESS * range < least - incumbent)
        };
        if self.strategy.is_spent() || recent(5.0 + 10.0 * scale).and_then(range).is_some_and(is_over) {
            return true;
        }
        // Under noise the range stays wide, but the generations stop getting better.
        let period = (40.0 + 30.0 * scale) as usize;
        if self.history.len() < 3 * period {
            return false;
        }
        let middle = |generations: &[[Height; 2]], which: usize| {
            let mut heights: Vec<Height> = generations.iter().map(|generation| generation[which]).collect();
            *heights.select_nth_unstable_by(period / 2, |a, b| order(*a, *b)).1
        };
        let (old, new) = (&self.history[..period], &self.history[2 * period..]);
        let has_stalled = (0..2).all(|which| order(middle(new, which), middle(old, which)).is_ge());
        self.history.drain(..period);
        has_stalled
    }
}
