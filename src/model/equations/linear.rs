//! How the outputs rest on the parameters, as the graph tells it.

use super::Wanted;
use super::graph::Operation::*;
use super::graph::{Graph, Id, Node};
use super::names::Names;
use crate::model::{Coefficient, Dependence, Interface, Structure};
use foldhash::HashMap;
use indexmap::IndexSet;

/// The parameters that a node rests on.
#[derive(Default, Clone)]
struct Inputs<'a> {
    names: IndexSet<&'a String>,
    is_sum: bool,
}

/// The states rest on the nodes `always`.
pub(super) fn structure(names: &Names, interface: &Interface, wanted: &[Wanted], always: &[Id]) -> Structure {
    let (graph, parameters) = (&names.graph, parameters(names, interface));
    let mut outputs = vec![Dependence::default(); interface.outputs.len()];
    wanted.iter().for_each(|each| outputs[each.slot] = dependence(graph, &parameters, each.id));
    let of_states = graph.sources(always.iter().copied());
    Structure {
        of_states: of_states.iter().filter_map(|id| Some((*parameters.get(id)?).clone())).collect(),
        outputs,
    }
}

/// The outputs that [`Interface::coefficients`] asks for, from the others.
pub(super) fn coefficients(names: &mut Names, interface: &Interface, wanted: &[Wanted]) -> Vec<Wanted> {
    let ids: HashMap<&String, Id> =
        parameters(names, interface).into_iter().map(|(id, name)| (name, id)).collect();
    let graph = &mut names.graph;
    let coefficient = |Coefficient { slot, output, parameter }: &Coefficient| {
        let (sum, _) = under_logarithm(graph, wanted.iter().find(|each| each.slot == *output)?.id);
        let id = match parameter {
            Some(name) => {
                let slope = graph.derivatives(&graph.sources([sum]), *ids.get(name)?).get(&sum).copied();
                slope.unwrap_or_else(|| graph.constant(0.0))
            }
            None => sum,
        };
        Some(Wanted { slot: *slot, id, is_fixed: false })
    };
    interface.coefficients.iter().filter_map(coefficient).collect()
}

fn parameters<'a>(names: &Names, interface: &'a Interface) -> HashMap<Id, &'a String> {
    names.parameters.places().map(|(id, index)| (id, &interface.space.parameters()[index].name)).collect()
}

/// The argument and the multiple, if a node is a multiple of a natural logarithm. Or else the node itself.
fn under_logarithm(graph: &Graph, id: Id) -> (Id, Option<f64>) {
    let (mut inner, mut multiple) = (id, 1.0_f64);
    while let (Node::Result(operation, [a, b, _]), true) = (graph.node(inner), multiple.is_normal()) {
        (inner, multiple) = match (operation, graph.value(a), graph.value(b)) {
            (Log, ..) => return (a, Some(multiple)),
            (Log10, ..) => return (a, Some(multiple * std::f64::consts::LOG10_E)),
            (Negate, ..) => (a, -multiple),
            (Multiply, Some(factor), _) => (b, multiple * factor),
            (Multiply, _, Some(factor)) => (a, multiple * factor),
            (Divide, _, Some(divisor)) => (a, multiple / divisor),
            _ => break,
        };
    }
    (id, None)
}

fn dependence(graph: &Graph, parameters: &HashMap<Id, &String>, output: Id) -> Dependence {
    let (sum, logarithm) = under_logarithm(graph, output);
    let mut found = Dependence { logarithm, ..Dependence::default() };
    let (mut inputs, none) = (HashMap::<Id, Inputs>::default(), Inputs::default());
    let owned = |inputs: &Inputs| inputs.names.iter().map(|&name| name.clone()).collect::<IndexSet<_>>();
    for id in graph.sources([sum]) {
        let Node::Result(operation, operands) = graph.node(id) else {
            let name = parameters.get(&id);
            inputs.extend(name.map(|&name| (id, Inputs { names: [name].into(), is_sum: false })));
            continue;
        };
        let all @ [a, b, _] = operands.map(|operand| inputs.get(&operand).unwrap_or(&none));
        let names: IndexSet<&String> = all.iter().flat_map(|each| &each.names).copied().collect();
        let is_sum = matches!(operation, Add | Subtract) || all.iter().any(|each| each.is_sum);
        let own = Inputs { is_sum: is_sum && !names.is_empty(), names };
        match operation {
            Add | Subtract | Negate => {}
            Multiply if a.names.is_empty() || b.names.is_empty() => {}
            Multiply => {
                found.nonlinear.extend(a.names.intersection(&b.names).map(|&name| name.clone()));
                found.in_brackets.extend([a, b].into_iter().filter(|side| side.is_sum).flat_map(owned));
                found.products.push([a, b].map(owned));
            }
            Divide => found.nonlinear.extend(owned(b)),
            Select => found.nonlinear.extend(owned(a)),
            _ => found.nonlinear.extend(owned(&own)),
        }
        inputs.insert(id, own);
    }
    Dependence { parameters: owned(inputs.get(&sum).unwrap_or(&none)), ..found }
}
