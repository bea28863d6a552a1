//! How reactions are joined, and which method solves them.

use crate::chain::Chain;
use crate::closed_form::ClosedForm;
use crate::law::Reaction;
use crate::programme::Programme;
use crate::vector::padded;
use fearless_simd::Level;

/// The largest ln k. It leaves room for products with any time.
const FASTEST: f64 = 460.0;

#[derive(Debug, Clone, Copy)]
pub enum Scheme {
    /// Each reaction has a reactant of its own, and turns the share c of the sample into gas.
    Parallel,
    /// Each turns the share c of its reactant into gas. The residue is the next one's reactant.
    Consecutive,
    /// All consume one reactant. Each turns the share c of what it takes into gas.
    Competing,
}

impl Scheme {
    pub const ALL: [Self; 3] = [Self::Parallel, Self::Consecutive, Self::Competing];
    pub const NAMES: [&str; 3] = ["parallel", "consecutive", "competing"];
}

/// One value for each row, padded for vectors.
#[derive(Default)]
pub struct Curves {
    pub mass: Vec<f64>,
    pub rate: Vec<f64>,
}

/// Keeps all buffers between calls.
pub struct Solver {
    curves: Curves,
    closed_form: ClosedForm,
    chain: Chain,
}

impl Solver {
    /// Without a level, it uses no vectors.
    pub fn new(level: Option<Level>) -> Self {
        Self { curves: Curves::default(), closed_form: ClosedForm::new(level), chain: Chain::default() }
    }

    pub fn solve(
        &mut self,
        scheme: Scheme,
        reactions: &[Reaction],
        programme: &Programme,
    ) -> Result<&Curves, String> {
        if let Some(index) =
            reactions.iter().position(|r| r.log_a - r.activation / programme.hottest > FASTEST)
        {
            return Err(format!("the rate constant of reaction {} is too large", index + 1));
        }
        let Self { curves, closed_form, chain } = self;
        for (curve, start) in [(&mut curves.mass, 1.0), (&mut curves.rate, 0.0)] {
            curve.clear();
            curve.resize(padded(programme.rows()), start);
        }
        match scheme {
            Scheme::Parallel => {
                for reaction in reactions {
                    match reaction.solvable() {
                        Some(law) => closed_form.add(reaction, law, programme, curves),
                        None => chain.add([*reaction], 1, programme, curves)?,
                    }
                }
            }
            Scheme::Consecutive => {
                let steps = reactions.iter().scan(1.0, |solid, reaction| {
                    let gas = *solid * reaction.gas;
                    *solid *= 1.0 - reaction.gas;
                    Some(Reaction { gas, ..*reaction })
                });
                chain.add(steps, 1, programme, curves)?;
            }
            Scheme::Competing => chain.add(reactions.iter().copied(), reactions.len(), programme, curves)?,
        }
        Ok(curves)
    }
}
