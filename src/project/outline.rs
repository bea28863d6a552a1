//! All that the project file says by itself. Only the names of split experiments and of groups come
//! from data files, and the origin keeps them, so that a stored run is outlined with no other file read.

use super::experiments::{self, Listed};
use super::file::{self, AlgorithmSpec, ProjectFile, ReportSpec, RunSpec};
use super::model::ModelSpec;
use super::prediction::PredictionSpec;
use super::{constraints, document, objectives, parameters, per_experiment};
use crate::data::Role;
use crate::error::{Error, Result};
use crate::keys::{self, Count};
use crate::model::names_in;
use crate::objective::NoiseSpec;
use crate::origin::Origin;
use crate::record::Layout;
use crate::run::Rules;
use crate::search::Search;
use crate::space::Kind;
use indexmap::IndexSet;
use std::path::PathBuf;

pub struct Outline {
    pub origin: Origin,
    pub layout: Layout,
    pub model: ModelSpec,
    /// Those that are fitted come first.
    pub experiments: Vec<Listed>,
    pub algorithm: AlgorithmSpec,
    /// The algorithm's own keys.
    pub settings: toml::Table,
    pub rules: Rules,
    /// True if the project gives no budget, and `rules` holds the default.
    pub has_default_budget: bool,
    pub run: RunSpec,
    pub report: ReportSpec,
    pub noise: NoiseSpec,
    pub prediction: PredictionSpec,
    table: toml::Table,
}

impl Outline {
    pub fn read(origin: Origin) -> Result<Self> {
        Self::check(origin.clone(), document::table(&origin)?)
            .map_err(|error| document::locate(&origin, error))
    }

    fn check(mut origin: Origin, table: toml::Table) -> Result<Self> {
        let file: ProjectFile = keys::read(table.clone())?;
        let mut model = ModelSpec::read(file.model).map_err(|error| error.under("model"))?;
        let groupings = parameters::groupings(&file.parameters);
        let experiments = experiments::list(file.experiments, &mut origin, &groupings)?;
        let fitted = experiments.partition_point(|listed| listed.spec.role == Role::Calibration);
        let mut space =
            parameters::read(file.parameters, &experiments).map_err(|error| error.under("parameters"))?;
        let mut specs =
            objectives::check(file.objectives, &origin, &space).map_err(|error| error.under("objectives"))?;
        for names in specs.iter_mut().filter_map(|spec| spec.experiments.as_mut()) {
            experiments::expand_tables(names, &experiments);
        }
        let mut constraints = constraints::read(file.constraints, &mut space, &specs)
            .map_err(|error| error.under("constraints"))?;
        per_experiment::repeat(&mut constraints, &space, fitted);
        let derived = space.parameters().iter().filter_map(|parameter| match &parameter.kind {
            Kind::Derived(formula) => Some(formula),
            _ => None,
        });
        let formulas = derived.chain(specs.iter().filter_map(|spec| spec.sd.as_ref()));
        model.spare_names =
            formulas.flat_map(|formula| names_in(formula)).map(str::to_owned).chain(groupings).collect();
        file.prediction.check(&space).map_err(|error| error.under("prediction"))?;
        let mut settings = file.algorithm;
        let algorithm = keys::take(&mut settings, &AlgorithmSpec::KEYS)
            .and_then(|spec: AlgorithmSpec| Search::check(&spec.name, settings.clone()).map(|()| spec))
            .map_err(|error| error.under("algorithm"))?;
        // Descents on curves find their way among so many decades. A population would be lost in them.
        if fitted > 0 && ["auto", "least-squares"].contains(&algorithm.name.as_str()) {
            space.resolve_below_starts(parameters::ANY_SIZE.recip());
        }
        let mut rules = file.stop;
        file::check_rules(&rules).map_err(|error| error.under("stop"))?;
        file.run.check().map_err(|error| error.under("run"))?;
        let default_budget = rules.default_budget(space.dimensions());
        rules.evaluations = rules.evaluations.or(default_budget.map(Count));
        Ok(Self {
            origin,
            layout: Layout { space, objectives: specs, constraints },
            model,
            experiments,
            algorithm,
            settings,
            rules,
            has_default_budget: default_budget.is_some(),
            run: file.run,
            report: file.report,
            noise: file.uncertainty,
            prediction: file.prediction,
            table,
        })
    }

    /// Turns the key that an error blames into its line.
    pub fn locate(&self, error: Error) -> Error {
        document::locate(&self.origin, error)
    }

    pub(super) fn section(&self, name: &str) -> Option<&toml::Value> {
        self.table.get(name)
    }

    pub fn data_files(&self) -> impl Iterator<Item = PathBuf> {
        IndexSet::<PathBuf>::from_iter(self.experiments.iter().flat_map(Listed::files)).into_iter()
    }

    /// The text of the sections that a likelihood depends on.
    pub fn meaning(&self) -> Vec<Option<String>> {
        let sections =
            ["model", "parameters", "experiments", "objectives", "constraints", "algorithm", "uncertainty"];
        sections.iter().map(|section| self.text_of(section)).collect()
    }

    pub(super) fn text_of(&self, section: &str) -> Option<String> {
        self.table.get(section).map(ToString::to_string)
    }

    /// The sections that results depend on, and that differ.
    pub fn differences(&self, other: &Self) -> Vec<&'static str> {
        let sections = ["model", "parameters", "experiments", "objectives", "constraints", "algorithm"];
        // It decides how much the priors weigh, and the curves of a likelihood.
        let weighing = |outline: &Self| (outline.noise.sigma, outline.noise.correlated);
        let is_weighed = self.layout.space.priors().next().is_some() || self.layout.has_likelihood();
        sections
            .into_iter()
            .chain((is_weighed && weighing(self) != weighing(other)).then_some("uncertainty"))
            .filter(|section| self.text_of(section) != other.text_of(section))
            .collect()
    }
}
