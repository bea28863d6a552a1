//! What each name means: an equation, a state, a parameter, a condition or a column, in that order.

use super::graph::{Graph, Id, Registers, WITH_ROWS, WITH_STATES, WITH_TIME};
use super::parse::{Scope, Typed, built_in, parse, tokens};
use super::spec::{Expression, differentiated, how_to_write_state};
use crate::data::{Experiment, same_name};
use crate::error::{Error, Result};
use crate::model::{Interface, names_in};
use crate::space::{Kind, Value};
use indexmap::{IndexMap, IndexSet};

/// Says of which type a node is.
type Type = fn(Id) -> Typed;

/// Where one experiment has the value of a name.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Feed {
    Constant(f64),
    X,
    Column(usize),
    Missing,
}

/// A condition or a column.
pub struct Given {
    pub name: String,
    pub id: Id,
    /// For each experiment.
    pub feeds: Vec<Feed>,
}

/// The parameters that the equations use.
#[derive(Default)]
pub struct Parameters {
    /// The place of each among the values, and the numbers of its labels if it has any.
    used: Vec<(Id, usize, Vec<f64>)>,
}

impl Parameters {
    /// The node of each, and its place among the values.
    pub fn places(&self) -> impl Iterator<Item = (Id, usize)> {
        self.used.iter().map(|used| (used.0, used.1))
    }

    pub fn load(&self, values: &[f64], registers: &Registers) {
        for (id, index, labels) in &self.used {
            registers.set(*id, labels.get(values[*index] as usize).copied().unwrap_or(values[*index]));
        }
    }
}

pub struct Names<'a> {
    pub graph: Graph,
    pub parameters: Parameters,
    pub givens: Vec<Given>,
    interface: &'a Interface,
    /// True if x is the time of states.
    has_time: bool,
    meanings: IndexMap<String, Typed>,
    /// Text stands for its place among these.
    texts: IndexSet<String>,
    /// The equations, for the message about an unknown name.
    own: Vec<String>,
}

impl<'a> Names<'a> {
    pub fn new(interface: &'a Interface, has_time: bool) -> Self {
        let (graph, parameters, givens, meanings, texts, own) = Default::default();
        Self { graph, parameters, givens, interface, has_time, meanings, texts, own }
    }

    pub fn add_state(&mut self, name: &str) -> Id {
        let id = self.graph.input(WITH_STATES);
        self.meanings.insert(name.to_owned(), Typed::Number(id));
        id
    }

    /// True if a name with this node is a parameter, a condition or a column.
    pub fn is_from_outside(&self, name: &str, id: Id) -> bool {
        let inputs =
            self.givens.iter().map(|given| given.id).chain(self.parameters.used.iter().map(|used| used.0));
        !self.own.iter().any(|own| own == name) && inputs.into_iter().any(|input| input == id)
    }

    /// The parameters in use whose formulas rest on this name, each with its node.
    pub fn derived_from<'b>(&'b self, name: &'b str) -> impl Iterator<Item = (Id, &'b str)> {
        let (parameters, mut changed) = (self.interface.space.parameters(), vec![name]);
        for parameter in parameters {
            if matches!(&parameter.kind, Kind::Derived(formula) if names_in(formula).any(|own| changed.contains(&own)))
            {
                changed.push(&parameter.name);
            }
        }
        let used = self.parameters.places().map(|(id, index)| (id, parameters[index].name.as_str()));
        used.filter(move |(_, name)| changed[1..].contains(name))
    }

    /// The place among the givens of a column, whatever else has its name.
    pub fn column(&mut self, name: &str) -> Result<usize> {
        let known = |names: &Self| names.givens.iter().position(|given| given.name == name);
        if known(self).is_none() {
            self.given(name)?;
        }
        let is_column =
            |&place: &usize| self.givens[place].feeds.iter().any(|feed| matches!(feed, Feed::Column(_)));
        let is_condition =
            |place: usize| self.givens[place].feeds.iter().any(|feed| matches!(feed, Feed::Constant(_)));
        if known(self).is_some_and(is_condition) {
            let error = Error::input(format!(
                "`{name}` is a condition of an experiment, and has no rows to be events"
            ));
            return Err(error.cure("give every experiment a column of that name; for one moment, use `when`"));
        }
        known(self).filter(is_column).ok_or_else(|| {
            let columns = self.interface.experiments.iter().flat_map(|each| &each.columns);
            let columns: IndexSet<&String> = columns.map(|column| &column.name).collect();
            Error::input(format!("no experiment has a column `{name}`")).suggest(name, columns)
        })
    }

    /// Reads the equations, each after those that it names. An error blames its equation.
    pub fn add_equations(&mut self, equations: &IndexMap<String, Expression>) -> Result<()> {
        self.own = equations.keys().cloned().collect();
        self.own.iter().try_for_each(|name| self.refuse_rate(name))?;
        let named = |text: &Expression| {
            let tokens = tokens(&text.0);
            let values = (0..tokens.len()).filter(|&at| tokens.get(at + 1) != Some(&"("));
            values.filter_map(|at| equations.get_index_of(tokens[at])).collect()
        };
        let mut waits_for: Vec<Vec<usize>> = equations.values().map(named).collect();
        let mut is_read = vec![false; equations.len()];
        for first in 0..equations.len() {
            let mut path = vec![first];
            while let Some(&index) = path.last().filter(|_| !is_read[first]) {
                match waits_for[index].pop() {
                    Some(next) if is_read[next] => {}
                    Some(next) if path.contains(&next) => {
                        let circle = path.iter().skip_while(|&&each| each != next).chain([&next]);
                        let circle: Vec<_> = circle.map(|&each| format!("`{}`", self.own[each])).collect();
                        let error =
                            Error::input(format!("the equations go in a circle: {}", circle.join(" needs ")));
                        let cure = "solve it for one of them; to use a measured column, give the equation another name";
                        return Err(error.cure(cure).under(&self.own[next]));
                    }
                    Some(next) => path.push(next),
                    None => {
                        let name = self.own[index].clone();
                        let meaning = parse(&equations[index].0, self).map_err(|error| error.under(&name))?;
                        self.meanings.insert(name, meaning);
                        is_read[index] = true;
                        path.pop();
                    }
                }
            }
        }
        Ok(())
    }

    /// An equation may have a name such as `dm/dt` only as an output.
    fn refuse_rate(&self, name: &str) -> Result<()> {
        let Interface { outputs, experiments, .. } = self.interface;
        let is_output = || {
            outputs.iter().any(|output| same_name(output, name))
                || experiments.iter().any(|each| each.column(name).is_some())
        };
        differentiated(name).filter(|_| !is_output()).map_or(Ok(()), |state| {
            let error =
                Error::input(format!("`{name}` looks like a differential equation, which needs a state"));
            Err(error.cure(how_to_write_state(state)).under(name))
        })
    }

    /// The value as a number, and a way to say of which type it is.
    fn coded(&mut self, value: &Value) -> (f64, Type) {
        match value {
            Value::Number(number) => (*number, Typed::Number),
            Value::Switch(switch) => (f64::from(*switch), Typed::Truth),
            Value::Text(text) => (self.texts.insert_full(text.clone()).0 as f64, Typed::Text),
        }
    }

    /// The numbers of values that must be of one type.
    fn all_coded(&mut self, name: &str, values: &[&Value]) -> Result<(Vec<f64>, Type)> {
        if values.windows(2).any(|pair| std::mem::discriminant(pair[0]) != std::mem::discriminant(pair[1])) {
            let error =
                Error::input(format!("`{name}` is of several types: numbers, text, or true and false"));
            return Err(error.cure("give it values of one type"));
        }
        let typed = values.first().map_or(Typed::Number as Type, |first| self.coded(first).1);
        Ok((values.iter().map(|value| self.coded(value).0).collect(), typed))
    }

    fn parameter(&mut self, name: &str) -> Result<Option<Typed>> {
        let space = &self.interface.space;
        let Some(index) = space.index_of(name) else { return Ok(None) };
        let (labels, typed) =
            self.all_coded(name, &space.parameters()[index].labels().iter().collect::<Vec<_>>())?;
        let id = self.graph.input(0);
        self.parameters.used.push((id, index, labels));
        Ok(Some(typed(id)))
    }

    fn given(&mut self, name: &str) -> Result<Option<Typed>> {
        if let Some(column) = self.givens.iter().find(|given| given.name == name) {
            return Ok(Some(Typed::Number(column.id)));
        }
        let experiments = &self.interface.experiments;
        let conditions: Vec<&Value> =
            experiments.iter().filter_map(|each| each.conditions.get(name)).collect();
        let (numbers, typed) = self.all_coded(name, &conditions)?;
        let mut numbers = numbers.into_iter();
        let feed = |experiment: &Experiment| {
            let column = experiment.column(name);
            match column.and_then(|column| experiment.columns.element_offset(column)) {
                _ if experiment.conditions.contains_key(name) => {
                    numbers.next().map_or(Feed::Missing, Feed::Constant)
                }
                Some(column) if Some(column) == experiment.x => Feed::X,
                Some(column) => Feed::Column(column),
                None if name == "time" && self.has_time && experiment.x.is_some() => Feed::X,
                None => Feed::Missing,
            }
        };
        let feeds: Vec<Feed> = experiments.iter().map(feed).collect();
        if feeds.iter().all(|feed| *feed == Feed::Missing) {
            return Ok(None);
        }
        let changes = |feed: &Feed| match feed {
            Feed::X if self.has_time => WITH_TIME,
            Feed::X | Feed::Column(_) => WITH_ROWS,
            _ => 0,
        };
        let id = self.graph.input(feeds.iter().map(changes).fold(0, |all, each| all | each));
        self.givens.push(Given { name: name.to_owned(), id, feeds });
        Ok(Some(typed(id)))
    }

    fn unknown(&self, name: &str) -> Error {
        let Interface { space, experiments, .. } = self.interface;
        if experiments.iter().flat_map(|each| each.text_columns.iter()).any(|header| same_name(header, name))
        {
            return Error::input(format!("`{name}` is a column of text, and equations read only numbers")).cure(format!(
                "give the experiment `conditions.{name} = {{ column = \"{name}\" }}`, and compare it, as in \
                 `{name} == \"a\" and 1 or 2`; if it changes from row to row, `split` by it"
            ));
        }
        let of_experiments = experiments
            .iter()
            .flat_map(|each| each.conditions.keys().chain(each.columns.iter().map(|column| &column.name)));
        let parameters = space.parameters().iter().map(|parameter| &parameter.name);
        let known: IndexSet<&String> =
            self.own.iter().chain(self.meanings.keys()).chain(parameters).chain(of_experiments).collect();
        Error::input(format!("`{name}` is no equation, state, parameter, condition or column"))
            .suggest(name, known)
    }
}

impl Scope for Names<'_> {
    fn graph(&mut self) -> &mut Graph {
        &mut self.graph
    }

    fn name(&mut self, name: &str) -> Result<Typed> {
        if let Some(&meaning) = self.meanings.get(name) {
            return Ok(meaning);
        }
        let meaning = match self.parameter(name)? {
            None => self.given(name)?,
            parameter => parameter,
        };
        let meaning =
            meaning.or_else(|| built_in(name).map(|value| Typed::Number(self.graph.constant(value))));
        let meaning = meaning.ok_or_else(|| self.unknown(name))?;
        self.meanings.insert(name.to_owned(), meaning);
        Ok(meaning)
    }

    fn text(&mut self, text: &str) -> Id {
        let number = self.coded(&Value::Text(text.to_owned())).0;
        self.graph.constant(number)
    }
}
