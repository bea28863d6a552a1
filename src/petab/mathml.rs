//! SBML's formulas, with its function definitions written out.

use super::formula::{DEEPEST, Formula, too_deep};
use crate::error::{Error, Result};
use roxmltree::Node;
use std::cell::Cell;
use std::collections::HashMap;
use std::f64::consts::{E, PI};

/// The most parts of all formulas together. Functions that call each other can multiply them.
const MOST_PARTS: usize = 5_000_000;
/// As SBML Level 3 fixes it.
const AVOGADRO: f64 = 6.02214179e23;

/// What the arguments of a function, or the local parameters of a reaction, stand for.
pub type Bindings<'a> = HashMap<&'a str, Formula>;

#[derive(Default)]
pub struct MathReader<'a> {
    /// The `lambda` of each function definition.
    pub functions: HashMap<&'a str, Node<'a, 'a>>,
    parts: Cell<usize>,
}

pub fn elements<'a>(node: Node<'a, 'a>) -> impl Iterator<Item = Node<'a, 'a>> {
    node.children().filter(Node::is_element)
}

pub fn child<'a>(node: Node<'a, 'a>, tag: &str) -> Option<Node<'a, 'a>> {
    elements(node).find(|child| child.tag_name().name() == tag)
}

/// What the `math` of an element holds, if it has any.
pub fn content<'a>(node: Node<'a, 'a>) -> Option<Node<'a, 'a>> {
    let mut inner = elements(child(node, "math")?).next()?;
    while inner.tag_name().name() == "semantics" {
        inner = elements(inner).next()?;
    }
    Some(inner)
}

fn texts<'a>(node: Node<'a, 'a>) -> impl Iterator<Item = &'a str> {
    let texts = node.children().filter(Node::is_text).filter_map(|text| text.text());
    texts.map(str::trim).filter(|text| !text.is_empty())
}

fn text<'a>(node: Node<'a, 'a>) -> &'a str {
    texts(node).next().unwrap_or_default()
}

/// The end of the address that says what a `csymbol` is.
fn symbol<'a>(node: Node<'a, 'a>) -> &'a str {
    node.attribute("definitionURL").and_then(|address| address.trim().rsplit('/').next()).unwrap_or_default()
}

fn unsupported(what: &str) -> Error {
    Error::input(format!("`{}` in a formula is not supported", what.escape_debug()))
        .cure("write the model without it")
}

fn malformed(node: Node) -> Error {
    Error::input(format!("a `{}` in a formula is malformed", node.tag_name().name()))
        .cure("check the model with an SBML validator")
}

impl<'a> MathReader<'a> {
    pub fn read(&self, node: Node<'a, 'a>, bindings: &Bindings) -> Result<Formula> {
        let formula = self.formula(node, bindings, 0)?;
        self.count(formula.extent().0).map(|()| formula)
    }

    fn count(&self, parts: usize) -> Result<()> {
        self.parts.set(self.parts.get() + parts);
        match self.parts.get() > MOST_PARTS {
            true => Err(Error::input("the model's formulas have more than 5,000,000 parts")
                .cure("use rules in the place of functions that call each other")),
            false => Ok(()),
        }
    }

    fn formula(&self, node: Node<'a, 'a>, bindings: &Bindings, depth: usize) -> Result<Formula> {
        if depth > DEEPEST {
            return Err(too_deep());
        }
        self.count(1)?;
        let inner = |node| self.formula(node, bindings, depth + 1);
        Ok(match node.tag_name().name() {
            "ci" => match bindings.get(text(node)) {
                Some(bound) => self.count(bound.extent().0).map(|()| bound.clone())?,
                None => Formula::name(text(node)),
            },
            "cn" => Formula::Number(number(node).ok_or_else(|| malformed(node))?),
            "csymbol" => match symbol(node) {
                "time" => Formula::Time,
                "avogadro" => Formula::Number(AVOGADRO),
                other => return Err(unsupported(other)),
            },
            "true" => Formula::Truth(true),
            "false" => Formula::Truth(false),
            "pi" => Formula::Number(PI),
            "exponentiale" => Formula::Number(E),
            "infinity" => Formula::Number(f64::INFINITY),
            "notanumber" => Formula::Number(f64::NAN),
            "semantics" | "degree" | "logbase" => {
                inner(elements(node).next().ok_or_else(|| malformed(node))?)?
            }
            "piecewise" => {
                let mut pieces: Vec<Vec<Node>> =
                    elements(node).map(|piece| elements(piece).collect()).collect();
                pieces.sort_by_key(|piece| piece.len() == 1);
                if pieces.iter().rev().skip(1).any(|piece| piece.len() != 2) {
                    return Err(malformed(node));
                }
                Formula::call("piecewise", pieces.into_iter().flatten().map(inner).collect::<Result<_>>()?)?
            }
            "apply" => self.apply(node, bindings, depth)?,
            other => return Err(unsupported(other)),
        })
    }

    fn apply(&self, node: Node<'a, 'a>, bindings: &Bindings, depth: usize) -> Result<Formula> {
        let mut operands: Vec<Node> = elements(node).collect();
        if operands.is_empty() {
            return Err(malformed(node));
        }
        let head = operands.remove(0);
        // A root's degree and a logarithm's base go last, as in PEtab's formulas.
        operands.sort_by_key(|operand| ["degree", "logbase"].contains(&operand.tag_name().name()));
        let arguments = operands.into_iter().map(|operand| self.formula(operand, bindings, depth + 1));
        let arguments: Vec<Formula> = arguments.collect::<Result<_>>()?;
        match (head.tag_name().name(), arguments.len()) {
            ("csymbol", _) => Err(unsupported(symbol(head))),
            ("ci", _) => self.call(text(head), arguments, depth),
            ("root", 1) => Formula::call("sqrt", arguments),
            ("log", 1) => Formula::call("log10", arguments),
            (name, _) => Formula::call(name, arguments),
        }
    }

    fn call(&self, name: &str, arguments: Vec<Formula>, depth: usize) -> Result<Formula> {
        let refuse = |fault: &str| {
            let error = Error::input(format!("the function `{}` {fault}", name.escape_debug()));
            error.cure("check its function definition")
        };
        let lambda = *self.functions.get(name).ok_or_else(|| refuse("is not defined"))?;
        let (variables, body): (Vec<Node>, Vec<Node>) =
            elements(lambda).partition(|part| part.tag_name().name() == "bvar");
        let (&[body], true) = (&body[..], variables.len() == arguments.len()) else {
            return Err(refuse(&format!("does not take {} arguments", arguments.len())));
        };
        let names = variables.into_iter().map(|variable| child(variable, "ci").map_or("", text));
        self.formula(body, &names.zip(arguments).collect(), depth + 1)
    }
}

fn number(node: Node) -> Option<f64> {
    if node.attribute("base").is_some_and(|base| base.trim() != "10") {
        return None;
    }
    match (node.attribute("type").unwrap_or("real").trim(), &texts(node).collect::<Vec<_>>()[..]) {
        ("real" | "integer" | "double", [digits]) => digits.parse().ok(),
        ("e-notation", [digits, exponent]) => format!("{digits}e{exponent}")
            .parse()
            .ok()
            .or_else(|| Some(digits.parse::<f64>().ok()? * 10f64.powf(exponent.parse().ok()?))),
        ("rational", [above, below]) => Some(above.parse::<f64>().ok()? / below.parse::<f64>().ok()?),
        _ => None,
    }
}
