//! What a model can tell of how it uses its parameters, by their names.

use indexmap::IndexSet;

#[derive(Debug)]
pub struct Structure {
    /// Those that the states rest on.
    pub of_states: IndexSet<String>,
    /// For each of [`super::Interface::outputs`].
    pub outputs: Vec<Dependence>,
}

/// How an output rests on parameters, other than through the states.
#[derive(Debug, Clone, Default)]
pub struct Dependence {
    /// Present if the output is this multiple of a natural logarithm. The other fields then tell of its argument.
    pub logarithm: Option<f64>,
    pub parameters: IndexSet<String>,
    /// It is linear in each of the others, taken alone.
    pub nonlinear: IndexSet<String>,
    /// The two sides of each product. It is not linear in one from each side together.
    pub products: Vec<[IndexSet<String>; 2]>,
    /// Those in a sum that another multiplies, as `b` is in `s * (x + b)`.
    pub in_brackets: IndexSet<String>,
}

/// An output that the host adds: a part of another output, or of the argument of its logarithm.
#[derive(Debug, Clone)]
pub struct Coefficient {
    pub slot: usize,
    pub output: usize,
    /// It is the slope by this linear parameter, or else the value itself.
    pub parameter: Option<String>,
}

impl Structure {
    pub fn reads(&self, name: &str) -> bool {
        self.of_states.contains(name) || self.outputs.iter().any(|output| output.parameters.contains(name))
    }
}

impl Dependence {
    pub fn multiplies(&self, first: &str, second: &str) -> bool {
        let meet = |a: &IndexSet<String>, b: &IndexSet<String>| a.contains(first) && b.contains(second);
        self.products.iter().any(|[a, b]| meet(a, b) || meet(b, a))
    }
}
