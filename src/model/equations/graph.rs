//! Arithmetic as a graph in which each value stands once, with its derivatives, and the tapes that work it out.

use foldhash::HashMap;
use std::cell::Cell;

/// A node, and the register that holds its value. Operands come before their results.
pub type Id = u32;

/// What a value changes with during one call of the model, as bits.
pub type Changes = u8;
pub const WITH_ROWS: Changes = 1;
pub const WITH_TIME: Changes = 2;
pub const WITH_STATES: Changes = 4;

/// True is 1, and false 0.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Operation {
    Add,
    Subtract,
    Multiply,
    /// A product of the chain rule. It is 0 if one factor is, even where the other is infinite, as a root's slope at 0.
    Chain,
    Divide,
    Power,
    Min,
    Max,
    Atan2,
    Less,
    AtMost,
    Equal,
    /// The second operand if the first is true, and else the third.
    Select,
    Negate,
    Floor,
    Abs,
    Sqrt,
    Exp,
    Log,
    Log10,
    Sin,
    Cos,
    Tan,
    Asin,
    Acos,
    Atan,
    Sinh,
    Cosh,
    Tanh,
}

use Operation::*;

impl Operation {
    #[inline(always)]
    fn of(self, a: f64, b: f64, c: impl FnOnce() -> f64) -> f64 {
        // Unlike `f64::min`, these do not hide an operand that is no number.
        let unless_undefined = |value: f64| if a.is_nan() || b.is_nan() { f64::NAN } else { value };
        match self {
            Add => a + b,
            Subtract => a - b,
            Multiply => a * b,
            Chain if a == 0.0 || b == 0.0 => 0.0,
            Chain => a * b,
            Divide => a / b,
            Power => a.powf(b),
            Min => unless_undefined(a.min(b)),
            Max => unless_undefined(a.max(b)),
            Atan2 => a.atan2(b),
            Less => f64::from(a < b),
            AtMost => f64::from(a <= b),
            Equal => f64::from(a == b),
            Select if a != 0.0 => b,
            Select => c(),
            Negate => -a,
            Floor => a.floor(),
            Abs => a.abs(),
            Sqrt => a.sqrt(),
            Exp => a.exp(),
            Log => a.ln(),
            Log10 => a.log10(),
            Sin => a.sin(),
            Cos => a.cos(),
            Tan => a.tan(),
            Asin => a.asin(),
            Acos => a.acos(),
            Atan => a.atan(),
            Sinh => a.sinh(),
            Cosh => a.cosh(),
            Tanh => a.tanh(),
        }
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Node {
    /// The bits of a number.
    Constant(u64),
    /// Its register is filled from outside.
    Input,
    /// Operands that it does not take repeat the first.
    Result(Operation, [Id; 3]),
}

#[derive(Default)]
pub struct Graph {
    nodes: Vec<(Node, Changes)>,
    known: HashMap<Node, Id>,
}

impl Graph {
    pub fn node(&self, id: Id) -> Node {
        self.nodes[id as usize].0
    }

    pub fn changes(&self, id: Id) -> Changes {
        self.nodes[id as usize].1
    }

    fn add(&mut self, node: Node, changes: Changes) -> Id {
        let next = self.nodes.len() as Id;
        let id = if node == Node::Input { next } else { *self.known.entry(node).or_insert(next) };
        self.nodes.extend((id == next).then_some((node, changes)));
        id
    }

    pub fn input(&mut self, changes: Changes) -> Id {
        self.add(Node::Input, changes)
    }

    pub fn constant(&mut self, value: f64) -> Id {
        self.add(Node::Constant(value.to_bits()), 0)
    }

    pub fn value(&self, id: Id) -> Option<f64> {
        if let Node::Constant(bits) = self.node(id) { Some(f64::from_bits(bits)) } else { None }
    }

    pub fn unary(&mut self, operation: Operation, a: Id) -> Id {
        self.apply(operation, [a; 3])
    }

    pub fn binary(&mut self, operation: Operation, a: Id, b: Id) -> Id {
        self.apply(operation, [a, b, a])
    }

    /// Works out what it can at once, which also keeps derivatives small.
    pub fn apply(&mut self, operation: Operation, operands @ [a, b, c]: [Id; 3]) -> Id {
        match (operation, operands.map(|id| self.value(id))) {
            (_, [Some(a), Some(b), Some(c)]) => self.constant(operation.of(a, b, || c)),
            (Add, [Some(0.0), ..]) | (Multiply | Chain, [Some(1.0), ..]) => b,
            (Add | Subtract, [_, Some(0.0), _]) | (Multiply | Chain | Divide | Power, [_, Some(1.0), _]) => a,
            (Subtract, [Some(0.0), ..]) => self.unary(Negate, b),
            // Products take a tenth of a power's time.
            (Power, [_, Some(power @ (2.0 | 3.0 | 4.0)), _]) => {
                let less = self.constant(power - 1.0);
                let rest = self.binary(Power, a, less);
                self.binary(Multiply, rest, a)
            }
            (Select, _) if b == c => b,
            _ => {
                let changes = self.changes(a) | self.changes(b) | self.changes(c);
                self.add(Node::Result(operation, operands), changes)
            }
        }
    }

    /// All that these rest on, themselves included, in order.
    pub fn sources(&self, results: impl IntoIterator<Item = Id>) -> Vec<Id> {
        let mut is_needed = vec![false; self.nodes.len()];
        results.into_iter().for_each(|id| is_needed[id as usize] = true);
        for id in (0..self.nodes.len()).rev() {
            if let (true, Node::Result(_, operands)) = (is_needed[id], self.nodes[id].0) {
                operands.into_iter().for_each(|operand| is_needed[operand as usize] = true);
            }
        }
        (0..).zip(is_needed).filter_map(|(id, is_needed)| is_needed.then_some(id)).collect()
    }

    /// The tape for these results, once [`Self::fixed_tape`] has run.
    pub fn tape(&self, results: impl IntoIterator<Item = Id>) -> Tape {
        self.tape_of(self.sources(results).into_iter().filter(|&id| self.changes(id) != 0))
    }

    /// The tape for all that stays the same during a call.
    pub fn fixed_tape(&self) -> Tape {
        self.tape_of((0..self.nodes.len() as Id).filter(|&id| self.changes(id) == 0))
    }

    fn tape_of(&self, ids: impl Iterator<Item = Id>) -> Tape {
        let step = |id| match self.node(id) {
            Node::Result(operation, operands) => Some((operation, id, operands)),
            _ => None,
        };
        Tape(ids.filter_map(step).collect())
    }

    /// With the constants in their places.
    pub fn registers(&self) -> Registers {
        Registers(
            (0..self.nodes.len() as Id).map(|id| Cell::new(self.value(id).unwrap_or(f64::NAN))).collect(),
        )
    }
}

/// The value of each node.
pub struct Registers(Box<[Cell<f64>]>);

impl Registers {
    #[inline]
    pub fn get(&self, id: Id) -> f64 {
        self.0[id as usize].get()
    }

    #[inline]
    pub fn set(&self, id: Id, value: f64) {
        self.0[id as usize].set(value);
    }
}

/// Operations in order, each with its result and its operands.
#[derive(Default)]
pub struct Tape(Vec<(Operation, Id, [Id; 3])>);

impl Tape {
    pub fn run(&self, registers: &Registers) {
        for &(operation, result, [a, b, c]) in &self.0 {
            registers.set(result, operation.of(registers.get(a), registers.get(b), || registers.get(c)));
        }
    }
}
