//! Fits a damped oscillation to synthetic measurements: `cargo run --release --example closure`.

use swarmfit::Calibration;

fn oscillation(p: &[f64]) -> Vec<f64> {
    let (amplitude, damping, frequency) = (p[0], p[1], p[2]);
    let times = (0..200).map(|step| f64::from(step) * 0.05);
    times.map(|time| amplitude * (-damping * time).exp() * (frequency * time).cos()).collect()
}

fn main() -> swarmfit::Result<()> {
    let measured = oscillation(&[2.0, 0.3, 4.5]);
    let solution = Calibration::new()
        .parameter("amplitude", 0.0..=10.0)
        .log_parameter("damping", 1e-3..=10.0)
        .parameter("frequency", 0.1..=20.0)
        .fit(&measured, oscillation)?;
    println!("{:.4?} after {} evaluations", solution.values, solution.evaluations);
    Ok(())
}
