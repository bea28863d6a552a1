//! Lua's expressions, read into a graph. They are arithmetic, and can reach nothing else.

use super::graph::Operation::{self, *};
use super::graph::{Graph, Id, WITH_STATES, WITH_TIME};
use crate::error::{Error, Result};
use std::f64::consts::PI;

/// Of brackets and signs. The reader calls itself for each.
const DEEPEST: usize = 100;
/// The operators, from the weakest. A sign comes after these, and then `^`.
const OPERATORS: [&[&str]; 5] =
    [&["or"], &["and"], &["<", "<=", ">", ">=", "==", "~="], &["+", "-"], &["*", "/", "%"]];
const OF_ONE_NUMBER: [(&str, Operation); 15] = [
    ("abs", Abs),
    ("acos", Acos),
    ("asin", Asin),
    ("atan", Atan),
    ("cos", Cos),
    ("cosh", Cosh),
    ("exp", Exp),
    ("floor", Floor),
    ("log", Log),
    ("log10", Log10),
    ("sin", Sin),
    ("sinh", Sinh),
    ("sqrt", Sqrt),
    ("tan", Tan),
    ("tanh", Tanh),
];
const OTHER_FUNCTIONS: [&str; 8] = ["atan2", "ceil", "deg", "fmod", "max", "min", "pow", "rad"];

/// What an expression gives.
#[derive(Debug, Clone, Copy)]
pub enum Typed {
    Number(Id),
    Truth(Id),
    /// The number that stands for it, which can only be compared with another.
    Text(Id),
    /// Lua's `condition and value`, which is false unless the condition holds.
    Either {
        condition: Id,
        value: Id,
    },
}

impl Typed {
    /// True counts as 1, and false as 0.
    pub fn number(self) -> Result<Id> {
        match self {
            Self::Number(id) | Self::Truth(id) => Ok(id),
            Self::Text(_) => Err(Error::input("text stands where a number is needed")
                .cure("compare it, as in `kind == \"a\" and 1 or 2`")),
            Self::Either { .. } => {
                Err(Error::input("an `and` has no value for the case that its condition is false")
                    .cure("write `condition and this or that`"))
            }
        }
    }

    pub fn truth(self) -> Result<Id> {
        match self {
            Self::Truth(condition) | Self::Either { condition, .. } => Ok(condition),
            _ => {
                Err(Error::input("a value stands where a condition is needed")
                    .cure("compare it, as in `x > 0`"))
            }
        }
    }
}

/// What the names of an expression mean.
pub trait Scope {
    fn graph(&mut self) -> &mut Graph;

    fn name(&mut self, name: &str) -> Result<Typed>;

    fn text(&mut self, text: &str) -> Id;
}

/// The constants that any other meaning of their names hides.
pub fn built_in(name: &str) -> Option<f64> {
    [("pi", PI), ("huge", f64::INFINITY)].into_iter().find(|each| each.0 == name).map(|each| each.1)
}

pub fn tokens(text: &str) -> Vec<&str> {
    static TOKEN: std::sync::LazyLock<regex_lite::Regex> = std::sync::LazyLock::new(|| {
        let name = r"[A-Za-z_\x{80}-\x{10FFFF}][\w\x{80}-\x{10FFFF}]*";
        let pattern = format!(
            r#"--.*|"[^"]*"|'[^']*'|(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?|(?:math\.)?{name}|[<>=~!]=|\*\*|\S"#
        );
        regex_lite::Regex::new(&pattern).expect("the pattern is fixed")
    });
    TOKEN.find_iter(text).map(|token| token.as_str()).filter(|token| !token.starts_with("-- ")).collect()
}

pub fn parse(text: &str, scope: &mut dyn Scope) -> Result<Typed> {
    let mut tokens = tokens(text);
    tokens.reverse();
    let mut reader = Reader { tokens, scope, depth: 0 };
    let value = reader.operators(0)?;
    match value {
        _ if !reader.tokens.is_empty() => Err(reader.unexpected("an operator")),
        Typed::Either { .. } => value.number().map(Typed::Number),
        _ => Ok(value),
    }
}

struct Reader<'a> {
    /// The next one is the last.
    tokens: Vec<&'a str>,
    scope: &'a mut dyn Scope,
    depth: usize,
}

impl<'a> Reader<'a> {
    fn take(&mut self, any: &[&str]) -> Option<&'a str> {
        self.tokens.pop_if(|token| any.contains(token))
    }

    fn unexpected(&self, wanted: &str) -> Error {
        let Some(&token) = self.tokens.last() else {
            return Error::input(format!("the expression ends where {wanted} should follow"))
                .cure("complete it");
        };
        Error::input(format!("the expression has `{token}` where {wanted} should stand")).cure(match token {
            "**" => "write a power as `a ^ 2`",
            "!=" => "write \"is not equal\" as `~=`",
            "=" => "write only the right-hand side; to compare, write `==`",
            _ if token.starts_with("--") => {
                "Lua takes `--` for a comment: write `- (-a)`, or put a space after it"
            }
            _ => "write arithmetic, such as `2 * a + exp(-k * x) ^ 2`, with each `*`",
        })
    }

    fn operators(&mut self, level: usize) -> Result<Typed> {
        let Some(operators) = OPERATORS.get(level) else { return self.signed() };
        let mut left = self.operators(level + 1)?;
        while let Some(operator) = self.take(operators) {
            let right = self.operators(level + 1)?;
            left = combine(self.scope.graph(), operator, left, right)?;
        }
        Ok(left)
    }

    fn signed(&mut self) -> Result<Typed> {
        self.depth += 1;
        if self.depth > DEEPEST {
            let error = Error::input(format!("the expression is nested more than {DEEPEST} deep"));
            return Err(error.cure("give its parts equations of their own"));
        }
        let value = match self.take(&["-", "+", "not"]) {
            Some("not") => {
                let condition = self.signed()?.truth()?;
                Typed::Truth(not(self.scope.graph(), condition))
            }
            Some(sign) => {
                let value = self.signed()?.number()?;
                Typed::Number(if sign == "-" { self.scope.graph().unary(Negate, value) } else { value })
            }
            None => {
                let base = self.operand()?;
                match self.take(&["^"]) {
                    Some(_) => {
                        let exponent = self.signed()?.number()?;
                        Typed::Number(self.scope.graph().binary(Power, base.number()?, exponent))
                    }
                    None => base,
                }
            }
        };
        self.depth -= 1;
        Ok(value)
    }

    fn operand(&mut self) -> Result<Typed> {
        let starts_operand = |token: &mut &str| {
            token.starts_with(|first: char| {
                first.is_alphanumeric() || "_(".contains(first) || !first.is_ascii()
            }) && !["and", "or"].contains(token)
                || token.len() > 1 && token.starts_with(['.', '"', '\''])
        };
        let Some(token) = self.tokens.pop_if(starts_operand) else { return Err(self.unexpected("a value")) };
        Ok(match token {
            "(" => {
                let inner = self.operators(0)?;
                self.take(&[")"]).ok_or_else(|| self.unexpected("`)`"))?;
                inner
            }
            "true" | "false" => Typed::Truth(self.scope.graph().constant(f64::from(token == "true"))),
            _ if token.starts_with(['"', '\'']) => Typed::Text(self.scope.text(&token[1..token.len() - 1])),
            _ if token.starts_with(|first: char| first.is_ascii_digit() || first == '.') => {
                Typed::Number(self.scope.graph().constant(token.parse().unwrap_or(f64::NAN)))
            }
            _ if self.take(&["("]).is_some() => Typed::Number(self.call(token.trim_start_matches("math."))?),
            _ => match token.strip_prefix("math.").and_then(built_in) {
                Some(constant) => Typed::Number(self.scope.graph().constant(constant)),
                None => self.scope.name(token)?,
            },
        })
    }

    fn call(&mut self, name: &str) -> Result<Id> {
        let of_one = OF_ONE_NUMBER.iter().find(|each| each.0 == name).map(|each| each.1);
        if of_one.is_none() && !OTHER_FUNCTIONS.contains(&name) {
            let error = Error::input(format!("there is no function `{name}`"));
            return Err(match name {
                "ln" => error.cure("write `log`, which is the natural logarithm"),
                _ => error.suggest(name, OF_ONE_NUMBER.iter().map(|each| each.0).chain(OTHER_FUNCTIONS)),
            });
        }
        let mut arguments = vec![self.operators(0)?.number()?];
        while self.take(&[","]).is_some() {
            arguments.push(self.operators(0)?.number()?);
        }
        self.take(&[")"]).ok_or_else(|| self.unexpected("`)`"))?;
        let graph = self.scope.graph();
        let by = |graph: &mut Graph, operation, id, number| {
            let number = graph.constant(number);
            graph.binary(operation, id, number)
        };
        Ok(match (name, of_one, &arguments[..]) {
            (_, Some(operation), &[a]) => graph.unary(operation, a),
            ("min" | "max", _, &[first, ref rest @ ..]) => {
                rest.iter().fold(first, |a, &b| graph.binary(if name == "min" { Min } else { Max }, a, b))
            }
            ("pow", _, &[a, b]) => graph.binary(Power, a, b),
            ("atan2", _, &[a, b]) => graph.binary(Atan2, a, b),
            ("deg", _, &[a]) => by(graph, Multiply, a, 180.0 / PI),
            ("rad", _, &[a]) => by(graph, Multiply, a, PI / 180.0),
            ("log", _, &[a, base]) => {
                let [a, base] = [a, base].map(|id| graph.unary(Log, id));
                graph.binary(Divide, a, base)
            }
            ("ceil", _, &[a]) => {
                [Negate, Floor, Negate].into_iter().fold(a, |id, step| graph.unary(step, id))
            }
            ("fmod", _, &[a, b]) => {
                let [size, divisor] = [a, b].map(|id| graph.unary(Abs, id));
                let rest = remainder(graph, size, divisor);
                let operands = [by(graph, Less, a, 0.0), graph.unary(Negate, rest), rest];
                graph.apply(Select, operands)
            }
            _ => {
                let error = Error::input(format!("`{name}` does not take {} numbers", arguments.len()));
                return Err(error.cure("check its commas and brackets; a decimal mark is a point"));
            }
        })
    }
}

fn not(graph: &mut Graph, condition: Id) -> Id {
    let one = graph.constant(1.0);
    graph.binary(Subtract, one, condition)
}

fn remainder(graph: &mut Graph, a: Id, b: Id) -> Id {
    let ratio = graph.binary(Divide, a, b);
    let count = graph.unary(Floor, ratio);
    let whole = graph.binary(Multiply, count, b);
    graph.binary(Subtract, a, whole)
}

fn combine(graph: &mut Graph, operator: &str, left: Typed, right: Typed) -> Result<Typed> {
    use Typed::*;
    Ok(match (operator, left, right) {
        ("and", _, Truth(b)) => Truth(graph.binary(Multiply, left.truth()?, b)),
        ("and", _, Either { condition, value }) => {
            Either { condition: graph.binary(Multiply, left.truth()?, condition), value }
        }
        ("and", ..) => Either { condition: left.truth()?, value: right.number()? },
        ("or", Either { condition, value }, Either { condition: other, value: otherwise }) => Either {
            condition: graph.binary(Max, condition, other),
            value: graph.apply(Select, [condition, value, otherwise]),
        },
        ("or", Either { condition, value }, _) => {
            Number(graph.apply(Select, [condition, value, right.number()?]))
        }
        ("or", _, Either { .. }) => {
            return Err(
                Error::input("`and` binds more tightly than `or`").cure("write `(a or b) and this or that`")
            );
        }
        ("or", ..) => Truth(graph.binary(Max, left.truth()?, right.truth()?)),
        ("==" | "~=", ..) => {
            let (a, b) = if let (Text(a), Text(b)) = (left, right) {
                (a, b)
            } else {
                (left.number()?, right.number()?)
            };
            if (graph.changes(a) | graph.changes(b)) & (WITH_TIME | WITH_STATES) != 0 {
                let error = Error::input(format!(
                    "`{operator}` compares a value that changes in time, and would miss the moment"
                ));
                return Err(error.cure("use `>=` or `<`"));
            }
            let equal = graph.binary(Equal, a, b);
            Truth(if operator == "==" { equal } else { not(graph, equal) })
        }
        ("<" | "<=" | ">" | ">=", Truth(_), _) => {
            return Err(Error::input("comparisons cannot be chained").cure("write `a < x and x < b`"));
        }
        _ => {
            let (a, b) = (left.number()?, right.number()?);
            match operator {
                "<" => Truth(graph.binary(Less, a, b)),
                ">" => Truth(graph.binary(Less, b, a)),
                "<=" => Truth(graph.binary(AtMost, a, b)),
                ">=" => Truth(graph.binary(AtMost, b, a)),
                "+" => Number(graph.binary(Add, a, b)),
                "-" => Number(graph.binary(Subtract, a, b)),
                "*" => Number(graph.binary(Multiply, a, b)),
                "/" => Number(graph.binary(Divide, a, b)),
                _ => Number(remainder(graph, a, b)),
            }
        }
    })
}
