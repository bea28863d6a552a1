//! A reaction runs at the speed k f(y), where y is what is left of its reactant and f is its law.

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Law {
    Order,
    Avrami,
    Contracting,
    Diffusion,
    Autocatalytic,
}

impl Law {
    pub const ALL: [Self; 5] =
        [Self::Order, Self::Avrami, Self::Contracting, Self::Diffusion, Self::Autocatalytic];
    pub const NAMES: [&str; 5] = ["order", "avrami", "contracting", "diffusion", "autocatalytic"];
}

/// The laws that can be solved for a reaction on its own.
#[derive(Clone, Copy, PartialEq)]
pub enum Solvable {
    Order,
    Avrami,
    Contracting,
    Diffusion,
}

#[derive(Debug, Clone, Copy)]
pub struct Reaction {
    pub law: Law,
    /// The natural logarithm of A.
    pub log_a: f64,
    /// E / R, in kelvin.
    pub activation: f64,
    /// The mass of gas that the whole reaction makes.
    pub gas: f64,
    pub n: f64,
    pub m: f64,
    pub q: f64,
}

impl Reaction {
    pub fn rate_constant(&self, kelvin: f64) -> f64 {
        (self.log_a - self.activation / kelvin).exp()
    }

    /// f(y). `a` is 1 − y, which keeps its digits when y is close to 1.
    pub fn speed(&self, y: f64, a: f64) -> f64 {
        match self.law {
            Law::Order => y.powf(self.n),
            Law::Avrami => {
                let depth = if a > 0.5 { -y.ln() } else { a * log_slope(1.0 - a) };
                self.n * y * depth.powf(1.0 - 1.0 / self.n)
            }
            Law::Contracting => 3.0 * y.powf(2.0 / 3.0),
            Law::Diffusion => {
                let radius = y.powf(1.0 / 3.0);
                1.5 * radius * radius * (1.0 + radius + radius * radius) / a
            }
            Law::Autocatalytic => y.powf(self.n) * (1.0 - self.q + self.q * a).powf(self.m),
        }
    }

    pub fn solvable(&self) -> Option<Solvable> {
        match self.law {
            Law::Order => Some(Solvable::Order),
            Law::Avrami => Some(Solvable::Avrami),
            Law::Contracting => Some(Solvable::Contracting),
            Law::Diffusion => Some(Solvable::Diffusion),
            Law::Autocatalytic => None,
        }
    }
}

impl Solvable {
    /// y and f(y), from the integral of k over time. Where f is infinite, at the start, it is given as 0.
    pub fn solve(self, n: f64, integral: f64) -> (f64, f64) {
        match self {
            Self::Order => {
                let base = 1.0 + (n - 1.0) * integral;
                if base <= 0.0 {
                    return (0.0, 0.0);
                }
                let y = (-integral * log_slope(base)).exp();
                (y, y / base)
            }
            Self::Avrami if integral <= 0.0 => (1.0, f64::from(n == 1.0)),
            Self::Avrami => {
                let depth = (n * integral.ln()).exp();
                if depth >= 700.0 {
                    return (0.0, 0.0);
                }
                let y = (-depth).exp();
                (y, n * y * depth / integral)
            }
            Self::Contracting => {
                let radius = (1.0 - integral).max(0.0);
                (radius * radius * radius, 3.0 * radius * radius)
            }
            Self::Diffusion if integral <= 0.0 => (1.0, 0.0),
            Self::Diffusion => {
                let shell = integral.sqrt();
                let radius = (1.0 - shell).max(0.0);
                (radius * radius * radius, 1.5 * radius * radius / shell)
            }
        }
    }
}

/// ln x / (x − 1), which stays exact as x comes close to 1.
fn log_slope(x: f64) -> f64 {
    if x == 1.0 { 1.0 } else { x.ln() / (x - 1.0) }
}
