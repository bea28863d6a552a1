//! Formulas as trees. Only a tree is ever written into a project, and never the text that it was read from.

use crate::error::{Error, Result};
use crate::space::Value;
use Operator::*;
use std::fmt;

/// The most parts of one formula, with its functions written out.
const LARGEST: usize = 100_000;
/// The most levels of one formula. Its readers call themselves for each.
pub const DEEPEST: usize = 500;
/// The functions of one number that a project knows by the same name.
const PLAIN_FUNCTIONS: [&str; 15] = [
    "abs", "acos", "asin", "atan", "ceil", "cos", "cosh", "exp", "floor", "log10", "sin", "sinh", "sqrt",
    "tan", "tanh",
];
const OTHER_FUNCTIONS: [&str; 4] = ["fmod", "log", "max", "min"];

#[derive(Debug, Clone, PartialEq)]
pub enum Formula {
    Number(f64),
    Truth(bool),
    Time,
    Name(String),
    /// The name of something that is true or false.
    Flag(String),
    Text(String),
    Apply(Operator, Vec<Formula>),
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Operator {
    Add,
    Negate,
    Multiply,
    Divide,
    Power,
    Compare(&'static str),
    And,
    Or,
    Not,
    /// Pairs of a condition and a value, and then the value for all other cases.
    Choose,
    Function(&'static str),
}

/// True if a written formula may call a function of this name.
pub fn is_function(name: &str) -> bool {
    PLAIN_FUNCTIONS.contains(&name) || OTHER_FUNCTIONS.contains(&name)
}

pub fn too_deep() -> Error {
    Error::input(format!("a formula is nested more than {DEEPEST} deep"))
        .cure("give its parts rules of their own, and check that no function calls itself")
}

impl Formula {
    pub fn name(name: &str) -> Self {
        Self::Name(name.to_owned())
    }

    /// Makes numbers of conditions and the reverse, as the operator needs them, and leaves out what has no effect.
    pub fn apply(operator: Operator, operands: impl IntoIterator<Item = Self>) -> Self {
        let operands: Vec<Self> = operands.into_iter().collect();
        let last = operands.len().saturating_sub(1);
        let typed = |(place, operand): (usize, Self)| match operator {
            And | Or | Not => operand.truth(),
            Choose if place % 2 == 0 && place < last => operand.truth(),
            _ => operand.number(),
        };
        let operands = operands.into_iter().enumerate().map(typed);
        let neutral = match operator {
            Add => Self::Number(0.0),
            Multiply => Self::Number(1.0),
            And | Or => Self::Truth(operator == And),
            _ => {
                let mut operands: Vec<Self> = operands.collect();
                return match (operator, &operands[..]) {
                    (Negate, &[Self::Number(number)]) => Self::Number(0.0 - number),
                    // The solver needs no short steps to find `time < a`, as it does for `time - a < 0`.
                    (Compare(_), [Self::Apply(Add, terms), Self::Number(0.0)]) if terms.len() == 2 => {
                        Self::Apply(operator, vec![terms[0].clone(), -terms[1].clone()])
                    }
                    (Negate, [Self::Apply(Negate, inner)]) => inner[0].clone(),
                    (Not, &[Self::Truth(truth)]) => Self::Truth(!truth),
                    (Divide, [Self::Number(0.0), _]) | (Choose, [_]) => operands.remove(0),
                    _ => Self::Apply(operator, operands),
                };
            }
        };
        let mut flat = Vec::new();
        for operand in operands.filter(|operand| *operand != neutral) {
            match operand {
                Self::Apply(inner, operands) if inner == operator => flat.extend(operands),
                other => flat.push(other),
            }
        }
        if flat.len() > 1 { Self::Apply(operator, flat) } else { flat.pop().unwrap_or(neutral) }
    }

    pub fn compare(self, sign: &'static str, other: Self) -> Self {
        Self::apply(Compare(sign), [self, other])
    }

    fn is_truth(&self) -> bool {
        matches!(self, Self::Truth(_) | Self::Flag(_) | Self::Apply(Compare(_) | And | Or | Not, _))
    }

    /// True counts as 1, and false as 0.
    pub fn number(self) -> Self {
        match self.is_truth() {
            true => Self::Apply(Choose, vec![self, Self::Number(1.0), Self::Number(0.0)]),
            false => self,
        }
    }

    /// Any number but 0 counts as true.
    pub fn truth(self) -> Self {
        if self.is_truth() { self } else { self.compare("~=", Self::Number(0.0)) }
    }

    /// A function or an operator, by its name in MathML or in PEtab's formulas.
    pub fn call(name: &str, arguments: Vec<Self>) -> Result<Self> {
        let count = arguments.len();
        let formula = of_any_count(name, arguments).ok_or_else(|| {
            Error::input(format!("the function `{name}` with {count} arguments is not supported"))
                .cure("check its name and its arguments, or write it with other functions")
        })?;
        match formula.extent() {
            (_, depth) if depth > DEEPEST => Err(too_deep()),
            (size, _) if size > LARGEST => Err(Error::input("a formula has more than 100,000 parts")
                .cure("give its parts rules of their own")),
            _ => Ok(formula),
        }
    }

    /// The number of its parts, and of its levels.
    pub fn extent(&self) -> (usize, usize) {
        let extents = self.operands().iter().map(Self::extent);
        extents.fold((1, 1), |all, each| (all.0 + each.0, all.1.max(each.1 + 1)))
    }

    pub fn operands(&self) -> &[Self] {
        if let Self::Apply(_, operands) = self { operands } else { &[] }
    }

    /// Itself, and all that it is made of.
    pub fn parts(&self) -> impl Iterator<Item = &Self> {
        let mut open = vec![self];
        std::iter::from_fn(move || open.pop().inspect(|part| open.extend(part.operands().iter().rev())))
    }

    pub fn names(&self) -> impl Iterator<Item = &str> {
        self.parts().filter_map(|part| match part {
            Self::Name(name) | Self::Flag(name) => Some(name.as_str()),
            _ => None,
        })
    }

    /// Puts what `replace` gives in the place of each part, from the innermost outwards.
    pub fn rewrite(&self, replace: &mut impl FnMut(Self) -> Result<Self>) -> Result<Self> {
        let own = match self {
            Self::Apply(operator, operands) => {
                let operands = operands.iter().map(|operand| operand.rewrite(replace));
                Self::apply(*operator, operands.collect::<Result<Vec<_>>>()?)
            }
            other => other.clone(),
        };
        replace(own)
    }

    /// The same for the names alone.
    pub fn with_names(&self, mut meaning: impl FnMut(&str) -> Result<Self>) -> Result<Self> {
        self.rewrite(&mut |part| if let Self::Name(name) = &part { meaning(name) } else { Ok(part) })
    }

    fn binding(&self) -> Binding {
        match self {
            Self::Number(number) if number.is_nan() => Binding::Product,
            Self::Number(number) if number.is_sign_negative() => Binding::Sign,
            Self::Apply(Choose, _) => Binding::Choice,
            Self::Apply(Or, _) => Binding::Or,
            Self::Apply(And, _) => Binding::And,
            Self::Apply(Compare(_), _) => Binding::Comparison,
            Self::Apply(Add, _) => Binding::Sum,
            Self::Apply(Multiply | Divide, _) => Binding::Product,
            Self::Apply(Negate | Not, _) => Binding::Sign,
            Self::Apply(Power, _) => Binding::Power,
            _ => Binding::Whole,
        }
    }

    /// As text, in brackets if it binds less tightly than this.
    fn within(&self, least: Binding) -> String {
        if self.binding() < least { format!("({self})") } else { self.to_string() }
    }
}

fn of_any_count(name: &str, mut arguments: Vec<Formula>) -> Option<Formula> {
    let signs = [("eq", "=="), ("neq", "~="), ("lt", "<"), ("leq", "<="), ("gt", ">"), ("geq", ">=")];
    if let Some((_, sign)) = signs.into_iter().find(|sign| sign.0 == name && arguments.len() > 1) {
        let pairs = arguments.windows(2).map(|pair| pair[0].clone().compare(sign, pair[1].clone()));
        return Some(Formula::apply(And, pairs));
    }
    Some(match (name, arguments.len()) {
        ("plus", _) => Formula::apply(Add, arguments),
        ("times", _) => Formula::apply(Multiply, arguments),
        ("and", _) => Formula::apply(And, arguments),
        ("or", _) => Formula::apply(Or, arguments),
        ("xor", _) => {
            let count = Formula::apply(Add, arguments.into_iter().map(Formula::truth));
            Formula::apply(Function("fmod"), [count, Formula::Number(2.0)]).compare(">", Formula::Number(0.0))
        }
        ("min", 1..) => Formula::apply(Function("min"), arguments),
        ("max", 1..) => Formula::apply(Function("max"), arguments),
        ("piecewise", count @ 1..) => {
            arguments.as_chunks_mut::<2>().0.iter_mut().for_each(|piece| piece.swap(0, 1));
            arguments.extend((count % 2 == 0).then_some(Formula::Number(f64::NAN)));
            Formula::apply(Choose, arguments)
        }
        (_, 1) => of_one(name, arguments.pop()?)?,
        (_, 2) => of_two(name, arguments.remove(0), arguments.pop()?)?,
        _ => return None,
    })
}

fn of_one(name: &str, a: Formula) -> Option<Formula> {
    if let Some(plain) = PLAIN_FUNCTIONS.into_iter().find(|plain| *plain == name) {
        return Some(Formula::apply(Function(plain), [a]));
    }
    let number = Formula::Number;
    let square = |a: &Formula| Formula::apply(Power, [a.clone(), number(2.0)]);
    Some(match name {
        "minus" => -a,
        "not" => !a,
        "ln" | "log" => Formula::apply(Function("log"), [a]),
        "log2" => of_two("log", a, number(2.0))?,
        "ceiling" => of_one("ceil", a)?,
        "sign" => a.clone().compare(">", number(0.0)) + -a.compare("<", number(0.0)),
        "sec" => number(1.0) / of_one("cos", a)?,
        "csc" => number(1.0) / of_one("sin", a)?,
        "cot" => number(1.0) / of_one("tan", a)?,
        "sech" => number(1.0) / of_one("cosh", a)?,
        "csch" => number(1.0) / of_one("sinh", a)?,
        "coth" => number(1.0) / of_one("tanh", a)?,
        "arcsin" => of_one("asin", a)?,
        "arccos" => of_one("acos", a)?,
        "arctan" => of_one("atan", a)?,
        "arcsec" => of_one("acos", number(1.0) / a)?,
        "arccsc" => of_one("asin", number(1.0) / a)?,
        "arccot" => of_one("atan", number(1.0) / a)?,
        "arcsinh" => of_one("log", of_one("sqrt", square(&a) + number(1.0))? + a)?,
        "arccosh" => of_one("log", of_one("sqrt", square(&a) + number(-1.0))? + a)?,
        "arctanh" => of_one("log", (number(1.0) + a.clone()) / (number(1.0) + -a))? / number(2.0),
        "arcsech" => of_one("arccosh", number(1.0) / a)?,
        "arccsch" => of_one("arcsinh", number(1.0) / a)?,
        "arccoth" => of_one("arctanh", number(1.0) / a)?,
        _ => return None,
    })
}

fn of_two(name: &str, a: Formula, b: Formula) -> Option<Formula> {
    Some(match name {
        "minus" => a + -b,
        "divide" => a / b,
        "power" | "pow" => Formula::apply(Power, [a, b]),
        "root" if b == Formula::Number(2.0) => of_one("sqrt", a)?,
        "root" => Formula::apply(Power, [a, Formula::Number(1.0) / b]),
        "log" if b == Formula::Number(10.0) => of_one("log10", a)?,
        "log" => of_one("log", a)? / of_one("log", b)?,
        "rem" => Formula::apply(Function("fmod"), [a, b]),
        "quotient" => of_one("sign", a.clone() * b.clone())? * of_one("floor", of_one("abs", a / b)?)?,
        "implies" => !a | b,
        _ => return None,
    })
}

macro_rules! operators {
    ($($trait:ident $method:ident $operator:ident $($other:ident)?),+) => {$(
        impl std::ops::$trait for Formula {
            type Output = Self;

            fn $method(self $(, $other: Self)?) -> Self {
                Self::apply(Operator::$operator, [self $(, $other)?])
            }
        }
    )+};
}
operators!(
    Add add Add other, Mul mul Multiply other, Div div Divide other, Neg neg Negate,
    BitAnd bitand And other, BitOr bitor Or other, Not not Not
);

/// How tightly an operator of Lua holds its operands, from the weakest.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
enum Binding {
    Choice,
    Or,
    And,
    Comparison,
    Sum,
    Product,
    Sign,
    Power,
    Whole,
}

impl fmt::Display for Formula {
    /// As an expression of a project.
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let (operator, operands) = match self {
            Self::Number(number) if number.is_nan() => return f.write_str("0 / 0"),
            Self::Number(f64::INFINITY) => return f.write_str("math.huge"),
            Self::Number(f64::NEG_INFINITY) => return f.write_str("-math.huge"),
            Self::Number(number) => return Value::Number(*number).fmt(f),
            Self::Truth(truth) => return truth.fmt(f),
            Self::Time => return f.write_str("time"),
            Self::Name(name) | Self::Flag(name) => return f.write_str(name),
            Self::Text(text) => return write!(f, "\"{text}\""),
            Self::Apply(operator, operands) => (*operator, operands),
        };
        let joined = |sign: &str, least| {
            operands.iter().map(|operand| operand.within(least)).collect::<Vec<_>>().join(sign)
        };
        let term = |operand: &Self| match operand {
            Self::Apply(Negate, inner) => format!(" - {}", inner[0].within(Binding::Product)),
            Self::Number(number) if *number < 0.0 => format!(" - {}", Self::Number(-number)),
            other => format!(" + {}", other.within(Binding::Product)),
        };
        let piece = |piece: &[Self]| match piece {
            [condition, value] => {
                format!("{} and {}", condition.within(Binding::And), value.within(Binding::Sum))
            }
            otherwise => otherwise[0].to_string(),
        };
        f.write_str(&match operator {
            Add => operands[0].within(Binding::Sum) + &operands[1..].iter().map(term).collect::<String>(),
            Negate => format!("-{}", joined("", Binding::Power)),
            Not => format!("not {}", joined("", Binding::Power)),
            Multiply => joined(" * ", Binding::Product),
            Divide => {
                format!("{} / {}", operands[0].within(Binding::Product), operands[1].within(Binding::Power))
            }
            Power => joined(" ^ ", Binding::Whole),
            Compare(sign) => joined(&format!(" {sign} "), Binding::Sum),
            And => joined(" and ", Binding::Comparison),
            Or => joined(" or ", Binding::And),
            Choose => operands.chunks(2).map(piece).collect::<Vec<_>>().join(" or "),
            Function(name) => format!("{name}({})", joined(", ", Binding::Choice)),
        })
    }
}
