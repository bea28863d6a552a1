//! The few statistics that the analyses share.

/// The mean of some numbers; NaN if there are none.
pub fn mean(values: &[f64]) -> f64 {
    values.iter().sum::<f64>() / values.len() as f64
}

/// The sample standard deviation.
pub fn deviation(values: &[f64]) -> f64 {
    let mean = mean(values);
    norm(values.iter().map(|value| value - mean)) / (values.len() as f64 - 1.0).sqrt()
}

/// Half the width of the 95 % interval of the mean.
pub fn margin(values: &[f64]) -> f64 {
    let count = values.len() as f64;
    student_95(count - 1.0) * deviation(values) / count.sqrt()
}

/// The Euclidean length.
pub fn norm(values: impl IntoIterator<Item = f64>) -> f64 {
    values.into_iter().fold(0.0, |sum, value| sum + value * value).sqrt()
}

/// The correlation of each value with the next, about zero. `None` if all are zero.
pub fn autocorrelation(values: &[f64]) -> Option<f64> {
    let products: f64 = values.windows(2).map(|pair| pair[0] * pair[1]).sum();
    Some(products / norm(values.iter().copied()).powi(2)).filter(|ratio| ratio.is_finite())
}

/// The 95 % point of χ², by Wilson and Hilferty's cube: within 3 % at one degree of freedom.
pub fn chi_square_95(freedom: f64) -> f64 {
    let variance = 2.0 / (9.0 * freedom);
    freedom * (1.0 - variance + 1.644_853_6 * variance.sqrt()).powi(3)
}

/// The t that holds 95 % of Student's distribution between −t and t. The degrees of freedom need
/// not be whole; fewer than one count as one.
pub fn student_95(freedom: f64) -> f64 {
    let freedom = if freedom >= 1.0 { freedom.min(1e9) } else { 1.0 };
    let peak = gamma_half_step(freedom / 2.0) / (freedom * std::f64::consts::PI).sqrt();
    // Newton's method climbs the concave distribution function from the normal quantile.
    let mut t: f64 = 1.959_963_984_540_054;
    for _ in 0..30 {
        let density = peak * (-(freedom + 1.0) / 2.0 * (t * t / freedom).ln_1p()).exp();
        // The area from 0 to t is t · density · ₂F₁(1, (ν + 1) / 2; 3 / 2; x).
        let x = t * t / (freedom + t * t);
        let (mut series, mut term, mut k) = (0.0, 1.0, 0.0);
        while term > 1e-17 * series {
            series += term;
            term *= x * ((freedom + 1.0) / 2.0 + k) / (1.5 + k);
            k += 1.0;
        }
        let step = 0.475 / density - t * series;
        t += step;
        if step.abs() < 1e-9 {
            break;
        }
    }
    t
}

/// Γ(a + ½) / Γ(a), by recurrence up to where Stirling's series is exact enough.
fn gamma_half_step(mut a: f64) -> f64 {
    let mut factor = 1.0;
    while a < 50.0 {
        factor *= a / (a + 0.5);
        a += 1.0;
    }
    factor * a.sqrt() * (1.0 / (192.0 * a.powi(3)) - 1.0 / (8.0 * a)).exp()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn student_quantiles_match_the_tables() {
        let table = [
            (1.0, 12.706_204_736),
            (2.0, 4.302_652_730),
            (2.5, 3.574_654_842),
            (12.0, 2.178_812_830),
            (1000.0, 1.962_339_081),
            (f64::INFINITY, 1.959_963_985),
        ];
        for (freedom, t) in table {
            assert!((student_95(freedom) / t - 1.0).abs() < 1e-8, "{freedom}: {}", student_95(freedom));
        }
    }

    #[test]
    fn chi_square_quantiles_are_near_the_tables() {
        for (freedom, quantile) in [(1.0, 3.841), (4.0, 9.488), (30.0, 43.773)] {
            assert!((chi_square_95(freedom) / quantile - 1.0).abs() < 0.03);
        }
    }
}
