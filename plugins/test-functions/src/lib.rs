//! Test functions with known optima: `scripts/test-functions.lua`, compiled, with the same options.

#![forbid(unsafe_code)]

use std::f64::consts::PI;
use swarmfit_plugin::{Inputs, Model, Output, Outputs, Result, Setup};

#[derive(Clone, Copy)]
enum Function {
    Single(fn(&[f64]) -> f64),
    Pair(fn(&[f64]) -> [f64; 2]),
    Dtlz2,
}

const FUNCTIONS: [(&str, Function); 12] = [
    ("sphere", Function::Single(sphere)),
    ("rosenbrock", Function::Single(rosenbrock)),
    ("griewank", Function::Single(griewank)),
    ("rastrigin", Function::Single(|x| sum(x, |x| x * x + 10.0 - 10.0 * (2.0 * PI * x).cos()))),
    ("alpine", Function::Single(|x| sum(x, |x| (x * x.sin()).abs().sqrt()))),
    ("sqrt", Function::Single(|x| sum(x, |x| x.abs().sqrt()))),
    ("zdt1", Function::Pair(|x| convex(x[0], 1.0 + 9.0 * distance(x)))),
    ("zdt2", Function::Pair(|x| concave(x[0], 1.0 + 9.0 * distance(x)))),
    ("zdt3", Function::Pair(zdt3)),
    ("zdt4", Function::Pair(zdt4)),
    ("zdt6", Function::Pair(zdt6)),
    ("dtlz2", Function::Dtlz2),
];

fn sum(x: &[f64], term: impl Fn(f64) -> f64) -> f64 {
    x.iter().map(|&x| term(x)).sum()
}

fn sphere(x: &[f64]) -> f64 {
    sum(x, |x| x * x)
}

fn rosenbrock(x: &[f64]) -> f64 {
    x.windows(2).map(|x| 100.0 * (x[1] - x[0] * x[0]).powi(2) + (1.0 - x[0]).powi(2)).sum()
}

fn griewank(x: &[f64]) -> f64 {
    let product: f64 = x.iter().zip(1..).map(|(x, i)| (x / f64::from(i).sqrt()).cos()).product();
    sphere(x) / 4000.0 - product + 1.0
}

/// How far a ZDT point is from its front.
fn distance(x: &[f64]) -> f64 {
    sum(&x[1..], f64::abs) / (x.len() - 1) as f64
}

fn convex(f1: f64, g: f64) -> [f64; 2] {
    [f1, g * (1.0 - (f1 / g).sqrt())]
}

fn concave(f1: f64, g: f64) -> [f64; 2] {
    [f1, g * (1.0 - (f1 / g).powi(2))]
}

fn zdt3(x: &[f64]) -> [f64; 2] {
    let [f1, f2] = convex(x[0], 1.0 + 9.0 * distance(x));
    [f1, f2 - f1 * (10.0 * PI * f1).sin()]
}

fn zdt4(x: &[f64]) -> [f64; 2] {
    convex(x[0], 1.0 + sum(&x[1..], |x| x * x + 10.0 - 10.0 * (4.0 * PI * x).cos()))
}

fn zdt6(x: &[f64]) -> [f64; 2] {
    concave(1.0 - (-4.0 * x[0]).exp() * (6.0 * PI * x[0]).sin().powi(6), 1.0 + 9.0 * distance(x).powf(0.25))
}

struct TestFunction {
    function: Function,
    outputs: Vec<Output>,
    shifts: Vec<f64>,
    x: Vec<f64>,
}

impl Model for TestFunction {
    fn new(setup: &mut Setup) -> Result<Self> {
        let name = setup.text_option("name").unwrap_or_default();
        let Some(&(_, function)) = FUNCTIONS.iter().find(|(known, _)| *known == name) else {
            let names = FUNCTIONS.map(|(name, _)| name).join(", ");
            return Err(format!("set the option `name` to one of {names}").into());
        };
        let objectives = setup.option("objectives").unwrap_or(3.0);
        if objectives < 2.0 || objectives.fract() != 0.0 {
            return Err("the option `objectives` must be a whole number, 2 or more".into());
        }
        let objectives = match function {
            Function::Single(_) => 1,
            Function::Pair(_) => 2,
            Function::Dtlz2 => objectives as usize,
        };
        let names = setup.parameter_names();
        let least = if name == "rosenbrock" { 2 } else { objectives };
        if names.len() < least {
            return Err(format!("{name} needs {least} parameters or more").into());
        }
        for name in &names {
            setup.parameter(name)?;
        }
        let mut shifts = shifts(setup, names.len())?;
        // These coordinates run along the front.
        shifts[..objectives - 1].fill(0.0);
        let outputs = match objectives {
            1 => vec![setup.output("cost")],
            _ => (1..=objectives).map(|i| setup.output(&format!("f{i}"))).collect(),
        };
        Ok(Self { function, outputs, shifts, x: Vec::new() })
    }

    fn evaluate(&mut self, inputs: &Inputs, outputs: &mut Outputs) -> Result<()> {
        self.x.clear();
        self.x.extend(inputs.values().iter().zip(&self.shifts).map(|(value, shift)| value - shift));
        match self.function {
            Function::Single(function) => outputs.number(self.outputs[0], function(&self.x)),
            Function::Pair(function) => {
                self.outputs
                    .iter()
                    .zip(function(&self.x))
                    .for_each(|(&output, value)| outputs.number(output, value));
            }
            Function::Dtlz2 => {
                let (angles, others) = self.x.split_at(self.outputs.len() - 1);
                let mut radius = 1.0 + sum(others, |x| (x - 0.5).powi(2));
                for (&output, angle) in self.outputs.iter().rev().zip(angles) {
                    outputs.number(output, radius * (angle * PI / 2.0).sin());
                    radius *= (angle * PI / 2.0).cos();
                }
                outputs.number(self.outputs[0], radius);
            }
        }
        Ok(())
    }
}

/// The option `shift`: one number for all coordinates, or a list with one for each.
fn shifts(setup: &mut Setup, count: usize) -> Result<Vec<f64>> {
    let listed: Vec<f64> = (1..).map_while(|i| setup.option(&format!("shift.{i}"))).collect();
    match listed.len() {
        0 => Ok(vec![setup.option("shift").unwrap_or(0.0); count]),
        length if length == count => Ok(listed),
        _ => Err(format!("the option `shift` must be a number, or a list of {count}").into()),
    }
}

swarmfit_plugin::export!(TestFunction);
