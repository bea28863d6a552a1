//! All that knows about fire: telling test files apart, model-free kinetics, and writing projects.

mod columns;
mod curve;
pub mod hints;
mod isoconversional;
mod model_free;
pub mod pyrolysis;
mod stated;
pub mod tga;

/// In J/(mol K).
const GAS_CONSTANT: f64 = 8.314462618;

/// With this many significant digits.
fn tidy(value: f64, digits: usize) -> f64 {
    crate::display::significant(value, digits).parse().unwrap_or(value)
}

/// The value with this share of the others below it; NaN if there are none.
fn quantile(values: Vec<f64>, share: f64) -> f64 {
    crate::numeric::nearest_quantile(values, share).unwrap_or(f64::NAN)
}
