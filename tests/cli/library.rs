//! What a `Solution` gives.

use crate::support::assert_near;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use swarmfit::{Calibration, StopReason};

#[test]
fn a_fit_has_the_textbook_error_within_its_budget_of_calls() {
    let measured = [1.0, 3.0, 2.5, 1.5, 3.0, 1.0, 2.0, 2.0];
    for budget in [5, 10_000] {
        let (calls, calibration) =
            (Arc::new(AtomicU64::new(0)), Calibration::new().parameter("level", 0.0..=9.0));
        let counter = calls.clone();
        let level = move |p: &[f64]| {
            counter.fetch_add(1, Relaxed);
            vec![p[0]; measured.len()]
        };
        let solution = calibration.evaluations(budget).fit(&measured, level).unwrap();
        assert!(solution.evaluations == calls.load(Relaxed) && solution.evaluations <= budget);
        if budget == 5 {
            assert_eq!((solution.stopped_by, solution.uncertainty.len()), (StopReason::Evaluations, 0));
        } else {
            assert_eq!(
                (solution.stopped_by, &solution.front[0].values),
                (StopReason::Converged, &solution.values)
            );
            assert_near(solution.uncertainty[0].standard_error.unwrap(), (4.5f64 / 7.0 / 8.0).sqrt(), 0.05);
        }
    }
}

#[test]
fn two_costs_give_their_front() {
    let calibration = Calibration::new().parameter("x", -3.0..=3.0).evaluations(400);
    let solution = calibration.minimise_each(|p| [p[0].powi(2), (p[0] - 2.0).powi(2)]).unwrap();
    assert!(solution.front.len() > 20 && (solution.values[0] - 1.0).abs() < 0.1);
    let ends = [&solution.front[0], solution.front.last().unwrap()];
    assert!(ends[0].costs[0] < 1e-6 && ends[1].costs[1] < 1e-6);
}

#[cfg(target_os = "linux")]
#[test]
fn a_program_that_links_the_library_keeps_its_own_pow() {
    type Pow = unsafe extern "C" fn(f64, f64) -> f64;
    // SAFETY: this program has loaded the library already, and `pow` has this signature.
    let square = |x: f64| unsafe {
        libloading::Library::new("libm.so.6").unwrap().get::<Pow>(b"pow").unwrap()(x, 2.0)
    };
    let mut bases = (1..20_000).map(|step| 1.0 + f64::from(step) / 7919.0);
    let base = bases.find(|&x| square(x) != x * x).expect("`pow` rounds some squares the other way");
    assert_eq!(base.powf(std::hint::black_box(2.0)), square(base));
}
