//! modelDescription.xml, of FMI 2 and 3.

use super::spec::FmiInterface;
use super::units::{BASES, Scaling, Unit, Units};
use super::variable::{Role, Type, Variable};
use crate::error::{Error, Result};
use roxmltree::{Document, Node};
use std::collections::{HashMap, HashSet};
use std::sync::Arc;

/// With each element of an array as one.
const MOST_VARIABLES: usize = 2_000_000;

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Version {
    Two,
    Three,
}

/// What an FMU says of one of its interfaces.
#[derive(Debug, Clone)]
pub struct Offer {
    pub interface: FmiInterface,
    /// The name of its library.
    pub identifier: String,
    pub is_once_per_process: bool,
    pub needs_tool: bool,
    pub has_variable_step: bool,
    pub internal_step: Option<f64>,
    pub hears_of_steps: bool,
}

/// Its `DefaultExperiment`.
#[derive(Debug, Clone, Copy, Default)]
pub struct Defaults {
    pub start: Option<f64>,
    pub stop: Option<f64>,
    pub step: Option<f64>,
    pub tolerance: Option<f64>,
}

pub struct Description {
    pub version: Version,
    pub token: String,
    /// Model exchange comes first.
    pub offers: Vec<Offer>,
    pub defaults: Defaults,
    pub variables: Vec<Variable>,
    pub units: Units,
    /// The variable that x stands for, also if the FMU lists none.
    pub time: Variable,
    pub states: usize,
    /// As far as the FMU names them.
    pub state_names: Vec<String>,
    pub indicators: usize,
    places: HashMap<String, usize>,
}

impl Description {
    pub fn parse(text: &str) -> Result<Self> {
        let document = Document::parse(text).map_err(|cause| malformed(&cause.to_string()))?;
        let root = document.root_element();
        let version = match root.attribute("fmiVersion").unwrap_or_default() {
            "" => return Err(malformed("it has no `fmiVersion`")),
            version if version.starts_with("2.") => Version::Two,
            // The drafts of version 3 have other functions under the same names.
            version if version.starts_with("3.") && !version.contains('-') => Version::Three,
            version => {
                let error = Error::input(format!("the FMU is of FMI {version}"));
                return Err(error.cure("export it as FMI 2 or 3"));
            }
        };
        let defaults = child(root, "DefaultExperiment").map(|node| {
            Ok::<_, Error>(Defaults {
                start: number(node, "startTime")?,
                stop: number(node, "stopTime")?,
                step: number(node, "stepSize")?.filter(|step| *step > 0.0),
                tolerance: number(node, "tolerance")?.filter(|tolerance| *tolerance > 0.0),
            })
        });
        let mut reader = Reader::new(root, version);
        children(root, "ModelVariables").try_for_each(|node| reader.add(node))?;
        let (states, state_names, indicators) = reader.structure(root)?;
        let variables = reader.variables;
        let time = variables.iter().find(|variable| variable.role == Role::Time).cloned();
        let time = time.unwrap_or_else(plain_time);
        Ok(Self {
            version,
            token: root.attribute("guid").or(root.attribute("instantiationToken")).unwrap_or_default().into(),
            offers: offers(root)?,
            defaults: defaults.transpose()?.unwrap_or_default(),
            units: Units(children(root, "UnitDefinitions").map(unit).collect::<Result<_>>()?),
            time: Variable { unit: time.unit.clone().or(Some("s".into())), ..time },
            places: variables.iter().enumerate().map(|(place, each)| (key(&each.name), place)).collect(),
            variables,
            states,
            state_names,
            indicators,
        })
    }

    /// The place of the variable of just this name.
    pub fn find(&self, name: &str) -> Option<usize> {
        self.places.get(&key(name)).copied()
    }
}

/// `A[1, 2]` is `A[1,2]`.
fn key(name: &str) -> String {
    name.replace(", ", ",")
}

fn plain_time() -> Variable {
    Variable {
        name: "time".into(),
        description: String::new(),
        reference: 0,
        kind: Type::Float64,
        role: Role::Time,
        is_output: false,
        is_continuous: true,
        is_fixed: false,
        has_feedthrough: false,
        start: None,
        min: None,
        max: None,
        unit: None,
        is_difference: false,
        items: Arc::default(),
        array: 0..0,
    }
}

fn offers(root: Node) -> Result<Vec<Offer>> {
    let tags = [("ModelExchange", FmiInterface::ModelExchange), ("CoSimulation", FmiInterface::CoSimulation)];
    let offer = |(node, interface): (Node, FmiInterface)| {
        let identifier = required(node, "modelIdentifier")?;
        if identifier.contains(['/', '\\', ':']) {
            return Err(faulty(node, "its `modelIdentifier` is no plain name"));
        }
        Ok(Offer {
            interface,
            identifier: identifier.to_owned(),
            is_once_per_process: flag(node, "canBeInstantiatedOnlyOncePerProcess"),
            needs_tool: flag(node, "needsExecutionTool"),
            has_variable_step: flag(node, "canHandleVariableCommunicationStepSize"),
            internal_step: number(node, "fixedInternalStepSize")?.filter(|step| *step > 0.0),
            hears_of_steps: !flag(node, "completedIntegratorStepNotNeeded"),
        })
    };
    let found = tags.into_iter().filter_map(|(tag, interface)| Some((child(root, tag)?, interface)));
    match found.map(offer).collect::<Result<Vec<_>>>()? {
        offers if offers.is_empty() => {
            Err(Error::input("the FMU has neither model exchange nor co-simulation")
                .cure("export it with one of them; scheduled execution is not supported"))
        }
        offers => Ok(offers),
    }
}

fn unit(node: Node) -> Result<(String, Unit)> {
    let scaling = |node| {
        let (factor, offset) = (number(node, "factor")?, number(node, "offset")?);
        Ok::<_, Error>(Scaling { factor: factor.unwrap_or(1.0), offset: offset.unwrap_or(0.0) })
    };
    let base = |node: Node<'_, '_>| {
        BASES.map(|base| node.attribute(base).and_then(|power| power.trim().parse().ok()).unwrap_or(0))
    };
    let displays = node.children().filter(|each| each.has_tag_name("DisplayUnit") && !flag(*each, "inverse"));
    let displays = displays.map(|each| Ok((required(each, "name")?.to_owned(), scaling(each)?)));
    let unit = Unit {
        base: child(node, "BaseUnit").map(|node| scaling(node).map(|way| (base(node), way))).transpose()?,
        displays: displays.collect::<Result<_>>()?,
    };
    Ok((required(node, "name")?.to_owned(), unit))
}

struct Reader<'a> {
    version: Version,
    /// The element with the attributes of each declared type.
    types: HashMap<&'a str, Node<'a, 'a>>,
    /// By the number by which others name them: in FMI 2 their position from 1, and in FMI 3 their reference.
    nodes: HashMap<u32, Node<'a, 'a>>,
    /// By that number too: where each stands among the variables, with its elements and aliases.
    places: HashMap<u32, std::ops::Range<usize>>,
    variables: Vec<Variable>,
}

impl<'a> Reader<'a> {
    fn new(root: Node<'a, 'a>, version: Version) -> Self {
        let typed = |node: Node<'a, 'a>| {
            if version == Version::Two { node.first_element_child() } else { Some(node) }
        };
        let types =
            children(root, "TypeDefinitions").filter_map(|node| node.attribute("name").zip(typed(node)));
        let numbered =
            (1..).zip(children(root, "ModelVariables")).filter_map(|(position, node)| match version {
                Version::Two => Some((position, node)),
                Version::Three => Some((whole(node, "valueReference").ok()?, node)),
            });
        let (types, nodes) = (types.collect(), numbered.collect());
        Self { version, types, nodes, places: HashMap::new(), variables: Vec::new() }
    }

    /// The element that says of which type a variable is.
    fn typed(&self, node: Node<'a, 'a>) -> Node<'a, 'a> {
        let inner = node.children().find(|each| each.is_element() && !each.has_tag_name("Annotations"));
        inner.filter(|_| self.version == Version::Two).unwrap_or(node)
    }

    fn add(&mut self, node: Node<'a, 'a>) -> Result<()> {
        let (reference, first) = (whole(node, "valueReference")?, self.variables.len());
        if let Some(variable) = self.variable(node, reference)? {
            self.add_elements(node, variable)?;
        }
        let number = if self.version == Version::Two { self.places.len() as u32 + 1 } else { reference };
        self.places.insert(number, first..self.variables.len());
        Ok(())
    }

    /// `None` for a type that holds no numbers or text.
    fn variable(&self, node: Node<'a, 'a>, reference: u32) -> Result<Option<Variable>> {
        let typed = self.typed(node);
        let causality = node.attribute("causality").unwrap_or("local");
        let kind = match (typed.tag_name().name(), self.version) {
            ("Real", _) => Type::Float64,
            ("Integer" | "Enumeration", Version::Two) => Type::Int32,
            ("Enumeration", Version::Three) => Type::Int64,
            ("Clock", _) if causality == "input" => {
                let error =
                    Error::input(format!("the FMU needs its clock `{}` driven", required(node, "name")?));
                return Err(error.cure("export it without input clocks, which are not supported"));
            }
            ("String", _) if child(node, "Dimension").is_some() => return Ok(None),
            (tag, _) => match Type::ALL.into_iter().find(|kind| format!("{kind:?}") == tag) {
                Some(kind) => kind,
                None => return Ok(None),
            },
        };
        let declared = typed.attribute("declaredType").and_then(|name| self.types.get(name)).copied();
        let holder = |name: &str| declared.filter(|_| !typed.has_attribute(name)).unwrap_or(typed);
        let variability = node.attribute("variability").unwrap_or("continuous");
        let role = match (causality, node.attribute("initial")) {
            ("independent", _) => Role::Time,
            ("structuralParameter", _) => Role::Structural,
            _ if variability == "constant" => Role::Constant,
            ("parameter", _) => Role::Parameter,
            ("input", _) => Role::Input,
            (_, Some("exact")) => Role::Started,
            (_, Some("approx")) => Role::Guessed,
            _ => Role::Calculated,
        };
        let items = declared.iter().flat_map(Node::children).filter(|item| item.has_tag_name("Item"));
        let items =
            items.map(|item| Ok((required(item, "name")?.into(), number(item, "value")?.unwrap_or(0.0))));
        let is_fixed =
            ["constant", "fixed", "tunable"].contains(&variability) || causality.ends_with("arameter");
        Ok(Some(Variable {
            name: required(node, "name")?.to_owned(),
            description: node.attribute("description").unwrap_or_default().to_owned(),
            reference,
            kind,
            role,
            is_output: causality == "output",
            is_continuous: kind.is_real() && variability == "continuous" && !is_fixed,
            is_fixed,
            has_feedthrough: !is_fixed,
            start: None,
            min: number(holder("min"), "min")?,
            max: number(holder("max"), "max")?,
            unit: holder("unit").attribute("unit").filter(|unit| !unit.is_empty()).map(str::to_owned),
            is_difference: flag(holder("relativeQuantity"), "relativeQuantity"),
            items: items.collect::<Result<_>>()?,
            array: 0..0,
        }))
    }

    /// An array's elements are named as in `A[1,2]`, counted from 1, with the last index running fastest.
    fn add_elements(&mut self, node: Node<'a, 'a>, variable: Variable) -> Result<()> {
        let size = |dimension: Node<'a, 'a>| match dimension.has_attribute("start") {
            true => whole(dimension, "start"),
            false => {
                let holder = self.nodes.get(&whole(dimension, "valueReference")?);
                whole(*holder.ok_or_else(|| faulty(dimension, "it names no variable"))?, "start")
            }
        };
        let sizes = node.children().filter(|each| each.has_tag_name("Dimension")).map(size);
        let sizes: Vec<u32> = sizes.collect::<Result<_>>()?;
        let length = sizes.iter().fold(1_usize, |length, &size| length.saturating_mul(size as usize));
        let starts = self.typed(node).attribute("start").filter(|_| variable.kind != Type::String);
        let starts: Option<Vec<f64>> =
            starts.unwrap_or_default().split_whitespace().map(parse_number).collect();
        let starts = starts.ok_or_else(|| faulty(node, "its `start` is no number"))?;
        for named in std::iter::once(node).chain(node.children().filter(|each| each.has_tag_name("Alias"))) {
            let (name, first) = (required(named, "name")?, self.variables.len());
            if length > MOST_VARIABLES - first {
                let error = Error::input("the FMU has more than 2,000,000 variables and elements of arrays");
                return Err(error.cure("export it without its protected variables"));
            }
            self.variables.extend((0..length).map(|element| Variable {
                name: element_name(name, &sizes, element),
                start: starts.get(if starts.len() == 1 { 0 } else { element }).copied(),
                array: first..first + length,
                ..variable.clone()
            }));
        }
        Ok(())
    }

    /// Notes the feedthrough, and gives the number and the names of the states, and the number of event indicators.
    fn structure(&mut self, root: Node<'a, 'a>) -> Result<(usize, Vec<String>, usize)> {
        let is_two = self.version == Version::Two;
        let listed = |list: &'static str, tag: &'static str| -> Result<Vec<(Node, u32)>> {
            let nodes: Vec<Node> = match child(root, "ModelStructure") {
                Some(structure) if is_two => children(structure, list).collect(),
                _ => children(root, "ModelStructure").filter(|node| node.has_tag_name(tag)).collect(),
            };
            let attribute = if is_two { "index" } else { "valueReference" };
            nodes.into_iter().map(|node| Ok((node, whole(node, attribute)?))).collect()
        };
        let is_input = |(_, node): &(&u32, &Node)| node.attribute("causality") == Some("input");
        let inputs: HashSet<u32> = self.nodes.iter().filter(is_input).map(|(number, _)| *number).collect();
        for (node, number) in listed("Outputs", "Output")? {
            // An output that lists nothing may depend on everything.
            let is_input = |source: &str| source.parse().is_ok_and(|source| inputs.contains(&source));
            let acts =
                node.attribute("dependencies").is_none_or(|list| list.split_whitespace().any(is_input));
            let places = self.places.get(&number).cloned().unwrap_or_default();
            self.variables[places].iter_mut().for_each(|variable| variable.has_feedthrough = acts);
        }
        let elements = |number: u32| {
            let first = self.places.get(&number).and_then(|places| self.variables[places.clone()].first());
            first.map_or(&[][..], |first| &self.variables[first.array.clone()])
        };
        let (mut states, mut names) = (0, Vec::new());
        for (_, number) in listed("Derivatives", "ContinuousStateDerivative")? {
            let state = self.nodes.get(&number).and_then(|node| whole(self.typed(*node), "derivative").ok());
            names.extend(elements(state.unwrap_or(number)).iter().map(|state| state.name.clone()));
            states += if is_two { 1 } else { elements(number).len() };
        }
        let indicators = match is_two {
            true if root.has_attribute("numberOfEventIndicators") => {
                whole(root, "numberOfEventIndicators")? as usize
            }
            _ => listed("", "EventIndicator")?.into_iter().map(|(_, number)| elements(number).len()).sum(),
        };
        if indicators > MOST_VARIABLES {
            return Err(malformed("it has more than 2,000,000 event indicators"));
        }
        Ok((states, names, indicators))
    }
}

fn element_name(array: &str, sizes: &[u32], mut element: usize) -> String {
    let mut indices = Vec::new();
    for &size in sizes.iter().rev() {
        indices.insert(0, (element % size as usize + 1).to_string());
        element /= size as usize;
    }
    if sizes.is_empty() { array.to_owned() } else { format!("{array}[{}]", indices.join(",")) }
}

fn child<'a>(node: Node<'a, 'a>, tag: &str) -> Option<Node<'a, 'a>> {
    node.children().find(|each| each.has_tag_name(tag))
}

/// The elements within the child of this tag.
fn children<'a>(node: Node<'a, 'a>, tag: &str) -> impl Iterator<Item = Node<'a, 'a>> + use<'a> {
    child(node, tag).into_iter().flat_map(|list| list.children()).filter(Node::is_element)
}

fn required<'a>(node: Node<'a, 'a>, name: &str) -> Result<&'a str> {
    node.attribute(name).ok_or_else(|| faulty(node, &format!("it has no `{name}`")))
}

fn flag(node: Node, name: &str) -> bool {
    node.attribute(name).and_then(parse_number) == Some(1.0)
}

fn parse_number(text: &str) -> Option<f64> {
    match text.trim() {
        "true" => Some(1.0),
        "false" => Some(0.0),
        text => text.parse().ok(),
    }
}

/// An infinite one is as good as none.
fn number(node: Node, name: &str) -> Result<Option<f64>> {
    let read = |text| parse_number(text).ok_or_else(|| faulty(node, &format!("its `{name}` is no number")));
    Ok(node.attribute(name).map(read).transpose()?.filter(|number| number.is_finite()))
}

fn whole(node: Node, name: &str) -> Result<u32> {
    required(node, name)?
        .trim()
        .parse()
        .map_err(|_| faulty(node, &format!("its `{name}` is no whole number")))
}

fn faulty(node: Node, fault: &str) -> Error {
    let line = node.document().text_pos_at(node.range().start).row;
    malformed(&format!("line {line} has a <{}>, and {fault}", node.tag_name().name()))
}

fn malformed(fault: &str) -> Error {
    Error::input(format!("cannot read the FMU's modelDescription.xml: {fault}")).cure("export the FMU again")
}
