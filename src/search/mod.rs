//! Search algorithms. Each asks for points in the unit cube and is told their results.

mod annealing;
mod auto;
mod cma_es;
mod descent;
mod eager;
mod forecast;
mod front;
mod genetic;
mod least_squares;
mod loss;
mod norm;
mod optima;
mod population;
mod problem;
mod pso;
mod response_surface;
mod scheduler;
mod surrogate;
#[cfg(test)]
mod tests;
mod tribes;
mod weights;

pub use descent::{Aim, LocalSearch, Termination};
pub use eager::{Capacity, Eager, Label, Load, Request};
pub use forecast::{Continuations, Forecast, Likely};
pub use least_squares::{mean_batch as mean_batch_of_descent, most_descents};
pub use loss::Loss;
pub use norm::{LocalModel, Norm};
pub use problem::{Detail, Limit, Part, Problem, Span, Term, Trial};
pub use response_surface::ResponseSurface;

use crate::error::{Error, Result};
use crate::keys;
use crate::pareto::Score;
use crate::space::Point;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

/// The one source of randomness: portable, and small enough to store in a checkpoint.
pub type Random = rand_pcg::Pcg64Mcg;

/// The accepted chance of stopping short of a better optimum, unless the project says otherwise.
pub const USUAL_RISK: f64 = 0.01;
/// The smallest that a project can ask for.
pub const LEAST_RISK: f64 = 1e-6;

/// The places in a batch of a point and of finite differences around it. The model runs once, at that first point,
/// and its derivatives answer the others. Where it has none, they fail.
pub type Stencil = std::ops::Range<usize>;

/// A search method. Its whole state is stored in checkpoints, between any two calls.
pub trait Algorithm {
    /// The next batch of candidates, never empty. They are evaluated side by side. A point that
    /// was evaluated before is answered from memory and costs nothing.
    fn ask(&mut self, problem: &Problem, random: &mut Random) -> Vec<Point>;

    /// The results of the whole last batch, in its order.
    fn tell(&mut self, problem: &Problem, trials: &[Trial], random: &mut Random);

    /// True if the trials of the last batch asked for must carry their [`Detail`].
    fn wants_detail(&self) -> bool {
        false
    }

    /// Those in the last batch asked for, in order. There are none unless the problem has derivatives.
    fn stencils(&self) -> Vec<Stencil> {
        Vec::new()
    }

    /// What it can tell the stop rules.
    fn convergence(&self) -> Convergence {
        Convergence::default()
    }

    /// The distinct local optima found so far, best first.
    fn optima(&self) -> Vec<Optimum> {
        Vec::new()
    }

    /// Its form with no barrier, if it has one. Any other goes on in whole batches under the eager schedule.
    fn eager(&mut self) -> Option<&mut dyn Eager> {
        None
    }

    /// Names the points that are likely to follow the open batch, for idle workers to run ahead on. After
    /// a `false`, a copy of the search is told the results so far, and asked.
    fn foresee(&self, _problem: &Problem, _random: &Random, _forecast: &mut Forecast) -> bool {
        false
    }
}

/// An algorithm that a project can name.
pub trait Method: Algorithm + Serialize + DeserializeOwned {
    /// Its keys under `[algorithm]`.
    type Settings: DeserializeOwned + schemars::JsonSchema;

    /// Checks the settings against the problem. An error names its key with [`Error::under`].
    fn new(settings: Self::Settings, problem: &Problem, random: &mut Random) -> Result<Self>;

    fn describe(&self, problem: &Problem) -> Description;
}

/// What people are told of a search. None of it changes the search's course.
pub struct Description {
    /// One line for the user: what this search does now, and why if it chose that itself.
    pub line: String,
    /// What it has done, as the end of the sentence "The search was by …". It cites "Author year"
    /// from the references in docs/methods.md.
    pub for_paper: String,
    /// The candidates of a usual batch, for an estimate of the wait.
    pub mean_batch: usize,
}

/// How near a search is to its end, as far as it knows.
#[derive(Debug, Clone, Copy, Default)]
pub struct Convergence {
    /// The estimated chance that a better optimum is still unseen.
    pub chance_of_better: Option<f64>,
    /// True if nothing is left to do around the best points.
    pub is_settled: bool,
    /// How often it has settled and started again, for a search that roams before it settles. A
    /// lucky best point of such a search can stand for long, which is no sign of convergence.
    pub restarts: Option<usize>,
}

impl Convergence {
    fn estimated(chance_of_better: f64, is_settled: bool) -> Self {
        Self { chance_of_better: Some(chance_of_better), is_settled, restarts: None }
    }

    fn roaming(restarts: usize) -> Self {
        Self { restarts: Some(restarts), ..Self::default() }
    }

    /// True once more evaluations are unlikely to pay, at this `risk` of leaving a better optimum
    /// unseen. The search must still be able to go on.
    pub fn is_reached(self, risk: f64) -> bool {
        self.is_settled && self.chance_of_better.is_some_and(|chance| chance <= risk)
    }
}

/// A point where local searches ended.
#[derive(Debug, Clone)]
pub struct Optimum {
    pub point: Point,
    pub score: Score,
    /// How many searches ended there, of those whose starts owe nothing to an earlier result.
    pub hits: usize,
}

fn unknown(name: &str) -> Error {
    Error::input(format!("unknown algorithm `{name}`")).suggest(name, Search::NAMES).under("name")
}

macro_rules! algorithms {
    ($($name:literal => $variant:ident($method:ty),)*) => {
        /// Any of the algorithms, in a form that a checkpoint can hold.
        #[derive(Serialize, Deserialize)]
        pub enum Search {
            $(#[serde(rename = $name)] $variant(Box<$method>),)*
        }

        impl Search {
            pub const NAMES: &[&str] = &[$($name),*];

            pub fn new(name: &str, settings: toml::Table, problem: &Problem, random: &mut Random) -> Result<Self> {
                match name {
                    $($name => Ok(Self::$variant(Box::new(<$method>::new(keys::read(settings)?, problem, random)?))),)*
                    _ => Err(unknown(name)),
                }
            }

            /// Checks the name and the keys, as far as that needs no problem.
            pub fn check(name: &str, settings: toml::Table) -> Result<()> {
                match name {
                    $($name => keys::read::<<$method as Method>::Settings>(settings).map(drop),)*
                    _ => Err(unknown(name)),
                }
            }

            pub fn describe(&self, problem: &Problem) -> Description {
                match self { $(Self::$variant(method) => method.describe(problem),)* }
            }

            /// Each algorithm's name, and the schema of its settings.
            pub fn schemas(generator: &mut schemars::SchemaGenerator) -> Vec<(&'static str, schemars::Schema)> {
                vec![$(($name, <<$method as Method>::Settings as schemars::JsonSchema>::json_schema(generator))),*]
            }
        }

        impl std::ops::Deref for Search {
            type Target = dyn Algorithm;

            fn deref(&self) -> &Self::Target {
                match *self { $(Self::$variant(ref method) => method.as_ref(),)* }
            }
        }

        impl std::ops::DerefMut for Search {
            fn deref_mut(&mut self) -> &mut Self::Target {
                match *self { $(Self::$variant(ref mut method) => method.as_mut(),)* }
            }
        }
    };
}

algorithms! {
    "auto" => Auto(auto::Auto),
    "least-squares" => LeastSquares(least_squares::LeastSquares),
    "cma-es" => CmaEs(cma_es::CmaEs),
    "surrogate" => Surrogate(surrogate::Surrogate),
    "pso" => Pso(pso::Pso),
    "tribes" => Tribes(tribes::Tribes),
    "annealing" => Annealing(annealing::Annealing),
    "genetic" => Genetic(genetic::Genetic),
}
