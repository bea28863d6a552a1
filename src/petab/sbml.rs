//! An SBML model of Level 2 or 3, as quantities and the formulas that they follow.

use super::formula::{Formula, Operator};
use super::mathml::{Bindings, MathReader, child, content, elements};
use super::place::{self, Place};
use crate::error::{Error, Result};
use indexmap::IndexMap;
use roxmltree::{Document, Node, ParsingOptions};
use std::path::Path;
use std::rc::Rc;

const LARGEST_FILE: u64 = 100_000_000;
const MOST_NODES: u32 = 10_000_000;
const VALIDATE: &str = "check the model with an SBML validator";

#[derive(Default)]
pub struct Model {
    /// By their ids. That of a local parameter is `reaction.parameter`.
    pub quantities: IndexMap<String, Quantity>,
    /// In the order in which they are carried out at one moment.
    pub events: Vec<Event>,
}

/// A compartment, a species, a parameter, a stoichiometry or the rate of a reaction.
pub struct Quantity {
    pub place: Place,
    pub initial: Option<Formula>,
    pub law: Law,
    pub species: Option<Species>,
}

pub enum Law {
    /// Only events and conditions change it.
    None,
    Assignment(Formula),
    /// The kinetic law of a reaction.
    Kinetic(Formula),
    Rate(Formula),
    /// The amount of a species that its reactions make in unit time.
    Flux(Formula),
}

pub struct Species {
    /// The compartment, if its id stands for a concentration and not for an amount.
    pub concentration_in: Option<String>,
    /// True if reactions do not change it.
    is_given: bool,
    conversion_factor: Option<String>,
}

pub struct Event {
    pub place: Place,
    pub trigger: Formula,
    /// True if it fires when its trigger holds from the very start.
    pub fires_at_start: bool,
    /// True if it assigns the values from before all events of its moment.
    pub uses_values_from_trigger: bool,
    pub assignments: IndexMap<String, Formula>,
}

impl Quantity {
    pub fn new(place: Place, value: Option<f64>) -> Self {
        Self { place, initial: value.map(Formula::Number), law: Law::None, species: None }
    }

    /// The formula that gives its value at all times, if there is one.
    pub fn rule(&self) -> Option<&Formula> {
        if let Law::Assignment(formula) | Law::Kinetic(formula) = &self.law { Some(formula) } else { None }
    }

    pub fn compartment(&self) -> Option<&str> {
        self.species.as_ref()?.concentration_in.as_deref()
    }
}

pub fn read(path: &Path) -> Result<Model> {
    let text = place::read(path, LARGEST_FILE)?;
    let options = ParsingOptions { nodes_limit: MOST_NODES, ..ParsingOptions::default() };
    let document = Document::parse_with_options(text.trim_start(), options).map_err(|cause| {
        Error::input(format!("cannot read the model as XML: {cause}")).in_file(path).cure(VALIDATE)
    })?;
    let skipped = text.len() - text.trim_start().len();
    let line_ends = text.match_indices('\n').map(|(at, _)| at.saturating_sub(skipped)).collect();
    let mut reader =
        Reader { file: path.into(), line_ends, math: MathReader::default(), model: Model::default() };
    let model = reader.check_document(document.root_element())?;
    for function in list(model, "listOfFunctionDefinitions") {
        reader.math.functions.extend(function.attribute("id").zip(content(function)));
    }
    reader.add_quantities(model)?;
    let fluxes = reader.add_reactions(model)?;
    reader.add_rules(model)?;
    reader.add_fluxes(fluxes)?;
    reader.add_events(model)?;
    Ok(reader.model)
}

/// The members of a list, without its notes and what packages have added.
fn list<'a>(parent: Node<'a, 'a>, tag: &str) -> impl Iterator<Item = Node<'a, 'a>> + use<'a> {
    child(parent, tag).into_iter().flat_map(elements).filter(move |member| {
        let tag = member.tag_name();
        !["notes", "annotation"].contains(&tag.name()) && tag.namespace() == parent.tag_name().namespace()
    })
}

fn flag(node: Node, name: &str) -> Option<bool> {
    node.attribute(name).map(|text| ["true", "1"].contains(&text.trim()))
}

/// For each species, what each reaction adds to it.
type Fluxes<'a> = IndexMap<&'a str, Vec<Formula>>;

struct Reader<'a> {
    file: Rc<Path>,
    line_ends: Vec<usize>,
    math: MathReader<'a>,
    model: Model,
}

impl<'a> Reader<'a> {
    fn place(&self, node: Node) -> Place {
        Place {
            file: self.file.clone(),
            line: 1 + self.line_ends.partition_point(|&end| end <= node.range().start),
        }
    }

    fn unsupported(&self, node: Node, what: &str) -> Error {
        self.place(node).error(format!("{what} is not supported"), "write the model without it")
    }

    fn attribute(&self, node: Node<'a, 'a>, name: &str) -> Result<&'a str> {
        let missing =
            || self.place(node).error(format!("a `{}` has no `{name}`", node.tag_name().name()), VALIDATE);
        node.attribute(name).map(str::trim).ok_or_else(missing)
    }

    /// `None` also for `NaN`, which programs write for a value that is not set.
    fn number(&self, node: Node, name: &str) -> Result<Option<f64>> {
        let Some(text) = node.attribute(name) else { return Ok(None) };
        let wrong = |_| self.place(node).error(format!("`{name}` is not a number"), VALIDATE);
        Ok(Some(text.trim().parse().map_err(wrong)?).filter(|number: &f64| !number.is_nan()))
    }

    fn formula(&self, node: Node<'a, 'a>, bindings: &Bindings) -> Result<Option<Formula>> {
        let formula = content(node).map(|math| self.math.read(math, bindings)).transpose();
        formula.map_err(|error| self.place(node).blame(error))
    }

    fn value(&self, node: Node<'a, 'a>) -> Result<Option<Formula>> {
        Ok(self.formula(node, &Bindings::new())?.map(Formula::number))
    }

    /// Gives its model.
    fn check_document(&self, root: Node<'a, 'a>) -> Result<Node<'a, 'a>> {
        let model = child(root, "model").filter(|_| root.tag_name().name() == "sbml");
        let model = model.ok_or_else(|| self.place(root).error("this is no SBML model", VALIDATE))?;
        let level = self.attribute(root, "level")?;
        if !["2", "3"].contains(&level) {
            let fault = format!("SBML Level {} is not supported", level.escape_debug());
            return Err(self.place(root).error(fault, "convert the model to Level 2 or 3"));
        }
        let is_required = |each: &roxmltree::Attribute| {
            each.name() == "required" && ["true", "1"].contains(&each.value().trim())
        };
        for package in root.attributes().filter(is_required).filter_map(|each| each.namespace()) {
            // Programs often declare a package that the model makes no use of.
            let is_of_it = |node: &Node| {
                node.tag_name().namespace() == Some(package)
                    || node.attributes().any(|each| each.namespace() == Some(package))
            };
            if let Some(user) = model.descendants().find(is_of_it) {
                let name = root.lookup_prefix(package).unwrap_or(package);
                return Err(self.unsupported(user, &format!("the SBML package `{}`", name.escape_debug())));
            }
        }
        Ok(model)
    }

    fn add(&mut self, id: &str, quantity: Quantity) -> Result<()> {
        let place = quantity.place.clone();
        match self.model.quantities.insert(id.to_owned(), quantity) {
            Some(_) => Err(place.error(format!("the id `{}` is used twice", id.escape_debug()), VALIDATE)),
            None => Ok(()),
        }
    }

    fn add_plain(&mut self, id: &str, node: Node, attribute: &str) -> Result<()> {
        self.add(id, Quantity::new(self.place(node), self.number(node, attribute)?))
    }

    fn add_quantities(&mut self, model: Node<'a, 'a>) -> Result<()> {
        let mut points = Vec::new();
        for compartment in list(model, "listOfCompartments") {
            let id = self.attribute(compartment, "id")?;
            let is_point = self.number(compartment, "spatialDimensions")? == Some(0.0);
            points.extend((is_point && !compartment.has_attribute("size")).then_some(id));
            self.add_plain(id, compartment, "size")?;
        }
        for node in list(model, "listOfSpecies") {
            let compartment = self.attribute(node, "compartment")?;
            let is_amount =
                flag(node, "hasOnlySubstanceUnits") == Some(true) || points.contains(&compartment);
            let (amount, concentration) =
                (self.number(node, "initialAmount")?, self.number(node, "initialConcentration")?);
            let size = Formula::name(compartment);
            let initial = match (amount.map(Formula::Number), concentration.map(Formula::Number)) {
                (Some(amount), _) => Some(if is_amount { amount } else { amount / size }),
                (_, Some(concentration)) => {
                    Some(if is_amount { concentration * size } else { concentration })
                }
                _ => None,
            };
            let species = Species {
                concentration_in: (!is_amount).then(|| compartment.to_owned()),
                is_given: ["boundaryCondition", "constant"]
                    .into_iter()
                    .any(|name| flag(node, name) == Some(true)),
                conversion_factor: [node, model]
                    .iter()
                    .find_map(|each| each.attribute("conversionFactor"))
                    .map(str::to_owned),
            };
            let quantity =
                Quantity { initial, species: Some(species), ..Quantity::new(self.place(node), None) };
            self.add(self.attribute(node, "id")?, quantity)?;
        }
        list(model, "listOfParameters")
            .try_for_each(|node| self.add_plain(self.attribute(node, "id")?, node, "value"))
    }

    fn add_reactions(&mut self, model: Node<'a, 'a>) -> Result<Fluxes<'a>> {
        let mut fluxes = Fluxes::new();
        for reaction in list(model, "listOfReactions") {
            let id = self.attribute(reaction, "id")?;
            if flag(reaction, "fast") == Some(true) {
                return Err(self.unsupported(reaction, "a fast reaction"));
            }
            let (law, mut locals) = (child(reaction, "kineticLaw"), Bindings::new());
            for tag in ["listOfParameters", "listOfLocalParameters"] {
                for local in law.into_iter().flat_map(|law| list(law, tag)) {
                    let own = self.attribute(local, "id")?;
                    self.add_plain(&format!("{id}.{own}"), local, "value")?;
                    locals.insert(own, Formula::Name(format!("{id}.{own}")));
                }
            }
            let rate = law.map(|law| self.formula(law, &locals)).transpose()?.flatten();
            let rate = rate.ok_or_else(|| self.unsupported(reaction, "a reaction without a kinetic law"))?;
            self.add(
                id,
                Quantity { law: Law::Kinetic(rate.number()), ..Quantity::new(self.place(reaction), None) },
            )?;

            let mut net: IndexMap<&str, (f64, Vec<Formula>)> = IndexMap::new();
            for (tag, sign) in [("listOfReactants", -1.0), ("listOfProducts", 1.0)] {
                for reference in list(reaction, tag) {
                    let species = self.attribute(reference, "species")?;
                    if self.model.quantities.get(species).is_none_or(|each| each.species.is_none()) {
                        let fault = format!("there is no species `{}`", species.escape_debug());
                        return Err(self.place(reference).error(fault, VALIDATE));
                    }
                    let (count, others) = net.entry(species).or_default();
                    match self.stoichiometry(reference)? {
                        Formula::Number(own) => *count += sign * own,
                        other => others.push(signed(sign, other * Formula::name(id))),
                    }
                }
            }
            for (species, (count, others)) in net {
                let plain =
                    (count != 0.0).then(|| signed(count, Formula::Number(count.abs()) * Formula::name(id)));
                fluxes.entry(species).or_default().extend(plain.into_iter().chain(others));
            }
        }
        Ok(fluxes)
    }

    fn stoichiometry(&mut self, reference: Node<'a, 'a>) -> Result<Formula> {
        if let Some(formula) =
            child(reference, "stoichiometryMath").map(|math| self.value(math)).transpose()?.flatten()
        {
            return Ok(formula);
        }
        let count = self.number(reference, "stoichiometry")?.unwrap_or(1.0);
        let Some(id) = reference.attribute("id") else { return Ok(Formula::Number(count)) };
        self.add(id, Quantity::new(self.place(reference), Some(count))).map(|()| Formula::name(id))
    }

    fn target(&mut self, node: Node<'a, 'a>, attribute: &str) -> Result<&mut Quantity> {
        let (id, place) = (self.attribute(node, attribute)?, self.place(node));
        let unknown = || place.error(format!("the model has no quantity `{}`", id.escape_debug()), VALIDATE);
        let quantity = self.model.quantities.get_mut(id).ok_or_else(unknown)?;
        match quantity.law {
            Law::Rate(_) | Law::Flux(_) if !node.tag_name().name().ends_with("Rule") => Ok(quantity),
            Law::None => Ok(quantity),
            _ => Err(place.error(format!("`{}` follows a rule already", id.escape_debug()), VALIDATE)),
        }
    }

    fn add_rules(&mut self, model: Node<'a, 'a>) -> Result<()> {
        for assignment in list(model, "listOfInitialAssignments") {
            let Some(formula) = self.value(assignment)? else { continue };
            self.target(assignment, "symbol")?.initial = Some(formula);
        }
        for rule in list(model, "listOfRules") {
            let law = match rule.tag_name().name() {
                "assignmentRule" => Law::Assignment,
                "rateRule" => Law::Rate,
                "algebraicRule" => return Err(self.unsupported(rule, "an algebraic rule")),
                other => return Err(self.unsupported(rule, &format!("a `{other}`"))),
            };
            let (Some(formula), place) = (self.value(rule)?, self.place(rule)) else { continue };
            let quantity = self.target(rule, "variable")?;
            (quantity.law, quantity.place) = (law(formula), place);
        }
        Ok(())
    }

    fn add_fluxes(&mut self, fluxes: Fluxes) -> Result<()> {
        for (id, terms) in fluxes.into_iter().filter(|(_, terms)| !terms.is_empty()) {
            let quantity = &mut self.model.quantities[id];
            let Some(species) = quantity.species.as_ref().filter(|species| !species.is_given) else {
                continue;
            };
            if !matches!(quantity.law, Law::None) {
                let fault = format!("both a rule and reactions change `{}`", id.escape_debug());
                return Err(quantity.place.error(fault, "make it a boundary species, or remove the rule"));
            }
            let factor = species.conversion_factor.as_deref().map_or(Formula::Number(1.0), Formula::name);
            quantity.law = Law::Flux(factor * Formula::apply(Operator::Add, terms));
        }
        Ok(())
    }

    fn add_events(&mut self, model: Node<'a, 'a>) -> Result<()> {
        let mut events = Vec::new();
        for event in list(model, "listOfEvents") {
            let part = |tag| child(event, tag).map(|node| self.value(node)).transpose().map(Option::flatten);
            if part("delay")?.is_some_and(|delay| delay != Formula::Number(0.0)) {
                return Err(self.unsupported(event, "an event with a delay"));
            }
            let priority = match part("priority")? {
                None => f64::NEG_INFINITY,
                Some(Formula::Number(priority)) => priority,
                Some(_) => return Err(self.unsupported(event, "an event whose priority is a formula")),
            };
            let Some(node) = child(event, "trigger") else { continue };
            let Some(trigger) = self.formula(node, &Bindings::new())? else { continue };
            let mut assignments = IndexMap::new();
            for assignment in list(event, "listOfEventAssignments") {
                self.target(assignment, "variable")?;
                let id = self.attribute(assignment, "variable")?.to_owned();
                assignments.extend(self.value(assignment)?.map(|value| (id, value)));
            }
            let event = Event {
                place: self.place(event),
                trigger: trigger.truth(),
                fires_at_start: flag(node, "initialValue") == Some(false),
                uses_values_from_trigger: flag(event, "useValuesFromTriggerTime") != Some(false),
                assignments,
            };
            events.extend((!event.assignments.is_empty()).then_some((priority, event)));
        }
        events.sort_by(|a, b| b.0.total_cmp(&a.0));
        self.model.events = events.into_iter().map(|(_, event)| event).collect();
        Ok(())
    }
}

fn signed(sign: f64, term: Formula) -> Formula {
    if sign < 0.0 { -term } else { term }
}
