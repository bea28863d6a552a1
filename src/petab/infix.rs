//! The formulas in PEtab's tables.

use super::formula::{DEEPEST, Formula, too_deep};
use crate::error::{Error, Result};
use regex_lite::Regex;
use std::sync::LazyLock;

/// In bytes. A sum over a thousand species with long names fits.
const LONGEST: usize = 100_000;
/// Functions such as `sign` are written out with their argument twice, so nested ones multiply.
const MOST_PARTS_PER_BYTE: usize = 20;
const LOGICAL: [(&str, &str); 2] = [("&&", "and"), ("||", "or")];
const COMPARISONS: [(&str, &str); 6] =
    [("<", "lt"), ("<=", "leq"), (">", "gt"), (">=", "geq"), ("==", "eq"), ("!=", "neq")];

/// `time` is left as a name, since a model may have a quantity that is called so.
pub fn parse(text: &str) -> Result<Formula> {
    static TOKEN: LazyLock<Regex> = LazyLock::new(|| {
        let pattern = r"(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?|\w+|[<>=!]=|\*\*|&&|\|\||\S";
        Regex::new(pattern).expect("the pattern is fixed")
    });
    let too_long = || Error::input("a formula is too long").cure("give its parts rules in the model");
    if text.len() > LONGEST {
        return Err(too_long());
    }
    let mut tokens: Vec<&str> = TOKEN.find_iter(text).map(|token| token.as_str()).collect();
    tokens.reverse();
    let mut reader = Reader { tokens, depth: 0 };
    let formula = reader.logical()?;
    match formula.extent() {
        _ if !reader.tokens.is_empty() => Err(reader.unexpected("an operator")),
        (size, _) if size > MOST_PARTS_PER_BYTE * text.len() => Err(too_long()),
        _ => Ok(formula.number()),
    }
}

struct Reader<'a> {
    /// The next one is the last.
    tokens: Vec<&'a str>,
    depth: usize,
}

impl<'a> Reader<'a> {
    fn take(&mut self, any: &[&str]) -> Option<&'a str> {
        self.tokens.pop_if(|token| any.contains(token))
    }

    fn unexpected(&self, wanted: &str) -> Error {
        let fault = match self.tokens.last() {
            Some(token) => format!("a formula has `{}` where {wanted} should stand", token.escape_debug()),
            None => format!("a formula ends where {wanted} should follow"),
        };
        Error::input(fault)
            .cure("write arithmetic such as `2.5 * a + exp(b)`, with a point as the decimal mark")
    }

    /// Operators that bind alike, from left to right.
    fn chain(
        &mut self,
        operators: &[(&str, &str)],
        next: fn(&mut Self) -> Result<Formula>,
    ) -> Result<Formula> {
        let mut left = next(self)?;
        while let Some((_, name)) = operators.iter().find(|(sign, _)| self.take(&[sign]).is_some()) {
            left = Formula::call(name, vec![left, next(self)?])?;
        }
        Ok(left)
    }

    fn logical(&mut self) -> Result<Formula> {
        self.chain(&LOGICAL, |reader| reader.chain(&COMPARISONS, Self::sum))
    }

    fn sum(&mut self) -> Result<Formula> {
        let mut terms = vec![self.product()?];
        while let Some(sign) = self.take(&["+", "-"]) {
            let term = self.product()?;
            terms.push(if sign == "-" { -term } else { term });
        }
        if terms.len() == 1 { Ok(terms.remove(0)) } else { Formula::call("plus", terms) }
    }

    fn product(&mut self) -> Result<Formula> {
        self.chain(&[("*", "times"), ("/", "divide")], Self::signed)
    }

    fn signed(&mut self) -> Result<Formula> {
        self.depth += 1;
        if self.depth > DEEPEST {
            return Err(too_deep());
        }
        let formula = match self.take(&["-", "+", "!"]) {
            Some("-") => -self.signed()?,
            Some("!") => !self.signed()?,
            Some(_) => self.signed()?,
            None => {
                let base = self.operand()?;
                match self.take(&["^", "**"]) {
                    Some(_) => Formula::call("power", vec![base, self.signed()?])?,
                    None => base,
                }
            }
        };
        self.depth -= 1;
        Ok(formula)
    }

    fn operand(&mut self) -> Result<Formula> {
        let is_operand = |token: &mut &str| {
            *token == "(" || token.contains(|letter: char| letter.is_ascii_alphanumeric() || letter == '_')
        };
        let token = self.tokens.pop_if(is_operand).ok_or_else(|| self.unexpected("a value"))?;
        Ok(match token {
            "(" => {
                let inner = self.logical()?;
                self.take(&[")"]).ok_or_else(|| self.unexpected("`)`"))?;
                inner
            }
            _ if token.starts_with(|first: char| first.is_ascii_digit() || first == '.') => {
                Formula::Number(token.parse().unwrap_or(f64::NAN))
            }
            _ if self.take(&["("]).is_some() => {
                let mut arguments = vec![self.logical()?];
                while self.take(&[","]).is_some() {
                    arguments.push(self.logical()?);
                }
                self.take(&[")"]).ok_or_else(|| self.unexpected("`)`"))?;
                // SymPy, which writes many of these tables, has capitals in these.
                let is_capitalised = ["Abs", "Max", "Min"].contains(&token);
                Formula::call(
                    &if is_capitalised { token.to_lowercase() } else { token.to_owned() },
                    arguments,
                )?
            }
            _ => Formula::name(token),
        })
    }
}
