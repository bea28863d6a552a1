//! Options and parameters, and the reactions that they describe.

use crate::law::{Law, Reaction};
use crate::scheme::Scheme;
use std::f64::consts::LN_10;
use swarmfit_plugin::{Choice, Inputs, Result, Setup, Value};

const GAS_CONSTANT: f64 = 8.314462618;
const MOST_REACTIONS: f64 = 100.0;

pub struct Parameters {
    scheme: Word,
    /// The heating rate at which peak temperatures are given, in K/min.
    reference_rate: f64,
    reactions: Vec<Handles>,
}

/// The parameters of one reaction.
struct Handles {
    law: Word,
    form: Form,
    factor: Number,
    energy: Number,
    share: Number,
    n: Option<Number>,
    m: Option<Number>,
    q: Option<Number>,
}

/// How the pre-exponential factor is given.
#[derive(Clone, Copy)]
enum Form {
    Plain,
    Logarithm,
    PeakTemperature,
}

const FORMS: [(&str, Form); 3] =
    [("A", Form::Plain), ("logA", Form::Logarithm), ("Tp", Form::PeakTemperature)];

/// A position in a list of words.
#[derive(Clone, Copy)]
enum Word {
    Parameter(Choice),
    Option(usize),
}

struct Number {
    name: String,
    value: Value,
}

impl Parameters {
    pub fn find(setup: &mut Setup) -> Result<Self> {
        let names = setup.parameter_names();
        let exists =
            |i: &usize| ["E", "A", "logA", "Tp"].iter().any(|stem| names.contains(&format!("{stem}{i}")));
        let count =
            setup.option("reactions").unwrap_or_else(|| (2..).take_while(exists).count() as f64 + 1.0);
        if count.fract() != 0.0 || !(1.0..=MOST_REACTIONS).contains(&count) {
            return Err(
                format!("the option `reactions` must be a whole number from 1 to {MOST_REACTIONS}").into()
            );
        }
        let reference_rate = setup.option("reference_rate").unwrap_or(10.0);
        if reference_rate <= 0.0 {
            return Err("the option `reference_rate` must be a heating rate above 0, in K/min".into());
        }
        let scheme =
            Word::find(setup, "scheme", names.iter().find(|name| *name == "scheme"), &Scheme::NAMES)?;
        let reactions =
            (1..=count as usize).map(|i| Handles::find(setup, &names, i)).collect::<Result<_>>()?;
        Ok(Self { scheme, reference_rate, reactions })
    }

    /// Replaces `reactions` by this candidate's.
    pub fn read(&self, inputs: &Inputs, reactions: &mut Vec<Reaction>) -> Result<Scheme> {
        reactions.clear();
        for handles in &self.reactions {
            reactions.push(handles.read(inputs, self.reference_rate)?);
        }
        Ok(Scheme::ALL[self.scheme.read(inputs)])
    }
}

impl Handles {
    /// A name without a number serves every reaction that has none of its own.
    fn find(setup: &mut Setup, names: &[String], i: usize) -> Result<Self> {
        let suffixes = [i.to_string(), String::new()];
        let known =
            |stem: &str, suffix: &str| names.iter().find(|name| name.strip_prefix(stem) == Some(suffix));
        let name = |stem: &str| suffixes.iter().find_map(|suffix| known(stem, suffix));
        let with_suffix = |suffix| FORMS.iter().find_map(|(stem, form)| Some((known(stem, suffix)?, *form)));
        let Some((factor, form)) = suffixes.iter().find_map(|suffix| with_suffix(suffix)) else {
            return Err(
                format!("reaction {i} needs one of the parameters `A{i}`, `logA{i}` and `Tp{i}`").into()
            );
        };
        let required = |stem: &str| name(stem).cloned().unwrap_or_else(|| format!("{stem}{i}"));
        let law = Word::find(setup, "law", name("law"), &Law::NAMES)?;
        let mut number = |name: String| setup.parameter(&name).map(|value| Number { name, value });
        Ok(Self {
            law,
            form,
            factor: number(factor.clone())?,
            energy: number(required("E"))?,
            share: number(required("c"))?,
            n: name("n").cloned().map(&mut number).transpose()?,
            m: name("m").cloned().map(&mut number).transpose()?,
            q: name("q").cloned().map(&mut number).transpose()?,
        })
    }

    fn read(&self, inputs: &Inputs, reference_rate: f64) -> Result<Reaction> {
        let optional = |number: &Option<Number>, low, high, default| {
            number.as_ref().map_or(Ok(default), |number| number.read(inputs, low, high))
        };
        let law = Law::ALL[self.law.read(inputs)];
        let activation = self.energy.read(inputs, 0.0, 2000.0)? * 1000.0 / GAS_CONSTANT;
        let log_a = match self.form {
            Form::Plain => self.factor.read(inputs, 0.0, 1e200)?.ln(),
            Form::Logarithm => self.factor.read(inputs, -200.0, 200.0)? * LN_10,
            // A first-order reaction that is heated at the reference rate is fastest at this temperature.
            Form::PeakTemperature => {
                let peak = self.factor.read(inputs, 100.0, 1e4)?;
                (reference_rate / 60.0 * activation / (peak * peak)).ln() + activation / peak
            }
        };
        Ok(Reaction {
            law,
            log_a,
            activation,
            gas: self.share.read(inputs, -10.0, 10.0)?,
            n: optional(&self.n, if law == Law::Avrami { 0.1 } else { 0.0 }, 100.0, 1.0)?,
            m: optional(&self.m, 0.0, 10.0, 1.0)?,
            q: optional(&self.q, 0.0, 0.999999, 0.99)?,
        })
    }
}

impl Word {
    /// The parameter if there is one, else the option, else the first word.
    fn find(setup: &mut Setup, option: &str, parameter: Option<&String>, words: &[&str]) -> Result<Self> {
        let word = setup.text_option(option).unwrap_or_else(|| words[0].into());
        match (parameter, words.iter().position(|known| *known == word)) {
            (Some(name), _) => setup.parameter_choice(name, words).map(Self::Parameter),
            (None, Some(position)) => Ok(Self::Option(position)),
            (None, None) => {
                Err(format!("there is no {option} `{word}`: use one of {}", words.join(", ")).into())
            }
        }
    }

    fn read(self, inputs: &Inputs) -> usize {
        match self {
            Self::Parameter(choice) => inputs.choice(choice),
            Self::Option(position) => position,
        }
    }
}

impl Number {
    fn read(&self, inputs: &Inputs, low: f64, high: f64) -> Result<f64> {
        match inputs.value(self.value) {
            value if (low..=high).contains(&value) => Ok(value),
            value => {
                Err(format!("`{}` is {value:?}, but must be a number from {low:?} to {high:?}", self.name)
                    .into())
            }
        }
    }
}
