//! A reaction on its own: its state follows from the integral of k over time.

use crate::law::{Reaction, Solvable};
use crate::programme::Programme;
use crate::scheme::Curves;
use crate::vector;
use fearless_simd::{Level, dispatch};

pub struct ClosedForm {
    level: Option<Level>,
    /// At each row.
    k: Vec<f64>,
    integral: Vec<f64>,
    scratch: Vec<f64>,
}

impl ClosedForm {
    pub fn new(level: Option<Level>) -> Self {
        Self { level, k: Vec::new(), integral: Vec::new(), scratch: Vec::new() }
    }

    pub fn add(&mut self, reaction: &Reaction, law: Solvable, programme: &Programme, curves: &mut Curves) {
        self.integral.resize(programme.coldness.len(), 0.0);
        self.k.resize(programme.coldness.len(), 0.0);
        match law {
            Solvable::Order => self.trapezoid(reaction, programme),
            _ => self.simpson(reaction, programme),
        }
        let (k, integral, last) = (&self.k, &mut self.integral, programme.rows() - 1);
        if let Some(level) = self.level {
            let total = integral[last];
            integral[last..].fill(total);
            let scratch = first(&mut self.scratch, k.len()).as_chunks_mut().0;
            let rows = vector::Rows { k: k.as_chunks().0, integral: integral.as_chunks().0, scratch };
            return dispatch!(level, simd => vector::add_reaction(simd, reaction, law, rows, curves));
        }
        for row in 0..programme.rows() {
            let (y, speed) = law.solve(reaction.n, integral[row]);
            curves.mass[row] -= reaction.gas * (1.0 - y);
            curves.rate[row] += reaction.gas * k[row] * speed;
        }
    }

    fn trapezoid(&mut self, reaction: &Reaction, programme: &Programme) {
        let (k, integral) = (&mut self.k, &mut self.integral);
        if let Some(level) = self.level {
            return dispatch!(level, simd => vector::trapezoid(simd, reaction, programme, k, integral));
        }
        rate_constants(None, reaction, &programme.coldness, k);
        let (mut sum, mut previous) = (0.0, 0.0);
        for ((integral, &k), half_step) in integral.iter_mut().zip(&*k).zip(&programme.half_step) {
            sum += (k + previous) * half_step;
            (*integral, previous) = (sum, k);
        }
    }

    fn simpson(&mut self, reaction: &Reaction, programme: &Programme) {
        let coldness = programme.simpson_coldness();
        let nodes = first(&mut self.scratch, coldness.len());
        rate_constants(self.level, reaction, coldness, nodes);
        let (mut sum, mut k) = (0.0, &*nodes);
        for row in 0..programme.rows() {
            let leg = programme.leg(row);
            let sixth = leg.span / (6 * leg.steps) as f64;
            for _ in 0..leg.steps {
                sum += (k[0] + 4.0 * k[1] + k[2]) * sixth;
                k = &k[2..];
            }
            (self.integral[row], self.k[row]) = (sum, k[0]);
        }
    }
}

fn rate_constants(level: Option<Level>, reaction: &Reaction, coldness: &[f64], k: &mut [f64]) {
    if let Some(level) = level {
        return dispatch!(level, simd => vector::rate_constants(simd, reaction, coldness, k));
    }
    for (k, coldness) in k.iter_mut().zip(coldness) {
        *k = (reaction.log_a - reaction.activation * coldness).exp();
    }
}

/// Grows the buffer if it must.
fn first(buffer: &mut Vec<f64>, length: usize) -> &mut [f64] {
    buffer.resize(length.max(buffer.len()), 0.0);
    &mut buffer[..length]
}
