//! Derivatives of a graph, and its form without jumps.

use super::graph::Operation::*;
use super::graph::{Graph, Id, Node, Registers, Tape, WITH_ROWS, WITH_STATES};
use foldhash::HashMap;

/// A comparison or a `floor` that can change during a solution. The rates use the value that it `held` at the
/// last stop, so that they are smooth, and the solution stops where its value `now` differs.
#[derive(Debug, Clone, Copy)]
pub struct Switch {
    pub held: Id,
    pub now: Id,
    /// False if the time and the inputs alone decide it.
    pub follows_states: bool,
}

/// The derivatives of some results by some inputs.
#[derive(Default)]
pub struct Gradient {
    /// Those that are not 0: the places of the result and of the input, and the node.
    entries: Vec<(usize, usize, Id)>,
    tape: Tape,
}

impl Gradient {
    /// Works them out from the registers, and gives each with the places of its result and its input.
    #[inline]
    pub fn entries<'a>(
        &'a self,
        registers: &'a Registers,
    ) -> impl Iterator<Item = (usize, usize, f64)> + Clone {
        self.tape.run(registers);
        self.entries.iter().map(|&(result, input, id)| (result, input, registers.get(id)))
    }
}

impl Graph {
    /// Each of the `inputs` comes with its place.
    pub fn gradient(&mut self, results: &[Id], inputs: impl Iterator<Item = (usize, Id)>) -> Gradient {
        let (sources, mut entries) = (self.sources(results.iter().copied()), Vec::new());
        for (input, id) in inputs.filter(|(_, id)| sources.binary_search(id).is_ok()) {
            let slopes = self.derivatives(&sources, id);
            let entry = |(place, result)| Some((place, input, *slopes.get(result)?));
            entries.extend(results.iter().enumerate().filter_map(entry));
        }
        Gradient { tape: self.tape(entries.iter().map(|entry| entry.2)), entries }
    }

    /// What passes 0, or a whole number, where a switch changes.
    pub fn gap_of(&mut self, switch: Switch) -> Id {
        match self.node(switch.now) {
            Node::Result(Floor, [a, ..]) => a,
            Node::Result(_, [a, b, _]) => self.binary(Subtract, a, b),
            _ => switch.now,
        }
    }

    /// Replaces these results by ones that use held switches, and gives the switches, the innermost first.
    pub fn hold_switches(&mut self, results: &mut [Id]) -> Vec<Switch> {
        let (mut smooth, mut switches) = (HashMap::default(), Vec::new());
        for id in self.sources(results.iter().copied()) {
            let (Node::Result(operation, operands), 1..) = (self.node(id), self.changes(id)) else {
                continue;
            };
            let operands @ [a, b, _] = operands.map(|operand| *smooth.get(&operand).unwrap_or(&operand));
            let follows_states = self.changes(id) & WITH_STATES != 0;
            let mut hold = |graph: &mut Self, now: Id| {
                let held = graph.input(WITH_ROWS);
                switches.push(Switch { held, now, follows_states });
                held
            };
            let now = match operation {
                Less | AtMost | Equal | Floor => {
                    let now = self.apply(operation, operands);
                    hold(self, now)
                }
                // The corners of a given course are stops too: a pulse may lie between them.
                Abs | Min | Max if !follows_states => {
                    let b = if operation == Abs { self.unary(Negate, a) } else { b };
                    let is_less = self.binary(Less, a, b);
                    let is_less = hold(self, is_less);
                    self.apply(Select, if operation == Min { [is_less, a, b] } else { [is_less, b, a] })
                }
                _ => self.apply(operation, operands),
            };
            smooth.insert(id, now);
        }
        results.iter_mut().for_each(|result| *result = *smooth.get(result).unwrap_or(result));
        switches
    }

    /// The derivative by one input of each of these nodes that depends on it. They hold all their sources, in order.
    pub fn derivatives(&mut self, nodes: &[Id], by: Id) -> HashMap<Id, Id> {
        let mut slopes: HashMap<Id, Id> = [(by, self.constant(1.0))].into_iter().collect();
        for &id in nodes {
            let Node::Result(operation, operands @ [a, b, _]) = self.node(id) else { continue };
            let [da, db, dc] = operands.map(|operand| slopes.get(&operand).copied());
            if da.or(db).or(dc).is_none() {
                continue;
            }
            let [zero, one] = [0.0, 1.0].map(|value| self.constant(value));
            let either = |graph: &mut Self, condition, first: Option<Id>, second: Option<Id>| {
                graph.apply(Select, [condition, first.unwrap_or(zero), second.unwrap_or(zero)])
            };
            let slope = match operation {
                Less | AtMost | Equal | Floor => continue,
                Select => either(self, a, db, dc),
                Min | Max => {
                    let is_first =
                        if operation == Min { self.binary(AtMost, a, b) } else { self.binary(AtMost, b, a) };
                    either(self, is_first, da, db)
                }
                _ => {
                    let is_binary =
                        matches!(operation, Add | Subtract | Multiply | Chain | Divide | Power | Atan2);
                    let mut sum = zero;
                    for (is_first, slope) in [(true, da), (false, db.filter(|_| is_binary))] {
                        let Some(slope) = slope else { continue };
                        let partial = self.partial(id, is_first, one);
                        let term = self.binary(Chain, partial, slope);
                        sum = self.binary(Add, sum, term);
                    }
                    sum
                }
            };
            slopes.extend((slope != zero).then_some((id, slope)));
        }
        slopes
    }

    /// The derivative of a smooth node by its first operand, or else by its second.
    fn partial(&mut self, id: Id, is_first: bool, one: Id) -> Id {
        let Node::Result(operation, [a, b, _]) = self.node(id) else { return one };
        let with_square = |graph: &mut Self, operation, of: Id| {
            let square = graph.binary(Multiply, of, of);
            graph.binary(operation, one, square)
        };
        // Each is a quotient, with or without a minus.
        let (above, below, is_negated) = match (operation, is_first) {
            (Negate, _) | (Subtract, false) => (one, one, true),
            (Multiply | Chain, _) => (if is_first { b } else { a }, one, false),
            (Divide, true) => (one, b, false),
            (Divide, false) => (id, b, true),
            (Power, true) => {
                let less = self.binary(Subtract, b, one);
                let power = self.binary(Power, a, less);
                (self.binary(Multiply, b, power), one, false)
            }
            (Power, false) => {
                let log = self.unary(Log, a);
                (self.binary(Chain, id, log), one, false)
            }
            (Atan2, _) => {
                let [first, second] = [a, b].map(|side| self.binary(Multiply, side, side));
                (if is_first { b } else { a }, self.binary(Add, first, second), !is_first)
            }
            (Abs, _) => (a, id, false),
            (Sqrt, _) => (one, self.binary(Add, id, id), false),
            (Exp, _) => (id, one, false),
            (Log, _) => (one, a, false),
            (Log10, _) => (self.constant(std::f64::consts::LOG10_E), a, false),
            (Sin, _) => (self.unary(Cos, a), one, false),
            (Cos, _) => (self.unary(Sin, a), one, true),
            (Tan, _) => (with_square(self, Add, id), one, false),
            (Asin | Acos, _) => {
                let rest = with_square(self, Subtract, a);
                (one, self.unary(Sqrt, rest), operation == Acos)
            }
            (Atan, _) => (one, with_square(self, Add, a), false),
            (Sinh, _) => (self.unary(Cosh, a), one, false),
            (Cosh, _) => (self.unary(Sinh, a), one, false),
            (Tanh, _) => (with_square(self, Subtract, id), one, false),
            (Add | Subtract | Min | Max | Less | AtMost | Equal | Select | Floor, _) => (one, one, false),
        };
        let quotient = self.binary(Divide, above, below);
        if is_negated { self.unary(Negate, quotient) } else { quotient }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use proptest::prelude::*;

    proptest! {
        #![proptest_config(crate::seeded_cases(20))]

        #[test]
        fn each_derivative_is_the_slope_of_its_operation(at in 0.1..0.6f64) {
            let smooth = [Add, Subtract, Multiply, Divide, Power, Min, Max, Atan2, Select, Negate, Abs, Sqrt, Exp, Log];
            for operation in smooth.into_iter().chain([Log10, Sin, Cos, Tan, Asin, Acos, Atan, Sinh, Cosh, Tanh]) {
                let mut graph = Graph::default();
                let x = graph.input(WITH_ROWS);
                let (a, b) = (graph.unary(Sinh, x), graph.unary(Exp, x));
                let result = graph.binary(operation, a, b);
                let slope = graph.derivatives(&graph.sources([result]), x)[&result];
                let (tape, registers) = (graph.tape([result, slope]), graph.registers());
                let value = |x_value: f64, id| {
                    registers.set(x, x_value);
                    tape.run(&registers);
                    registers.get(id)
                };
                let difference = (value(at + 1e-6, result) - value(at - 1e-6, result)) / 2e-6;
                prop_assert!((value(at, slope) - difference).abs() < 1e-7 * (1.0 + difference.abs()), "{operation:?}");
            }
        }
    }
}
