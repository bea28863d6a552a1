use super::*;
use crate::seeded_cases;
use proptest::prelude::*;

fn any_axis() -> impl Strategy<Value = Axis> {
    let scale = || prop_oneof![Just(Scale::Linear), Just(Scale::Log)];
    prop_oneof![
        (-1e9..1e9, 1e-3..1e9).prop_map(|(min, width)| Axis::linear(min, min + width)),
        (-200.0..200.0, 0.01..100.0).prop_map(|(low, decades): (f64, f64)| Axis::Continuous {
            min: 10f64.powf(low),
            max: 10f64.powf(low + decades),
            scale: Scale::Log,
        }),
        (1..500, 1..50, 1.0..300.0, scale()).prop_map(|(min, step, steps, scale): (i32, i32, f64, _)| {
            let (min, step) = (f64::from(min) / 100.0, f64::from(step) / 10.0);
            Axis::stepped(min, min + step * steps, step, scale)
        }),
        (2..9).prop_map(|count| Axis::Numbers((0..count).map(|i| f64::from(i * i) - 7.0).collect())),
    ]
}

fn space_of(axes: Vec<Axis>) -> Space {
    let parameter = |(index, axis)| Parameter::new(format!("x{index}"), Kind::Searched(axis));
    Space::new(axes.into_iter().enumerate().map(parameter).collect())
}

proptest! {
    #![proptest_config(seeded_cases(512))]

    #[test]
    fn any_coordinate_gives_an_allowed_value(axis in any_axis(), unit in prop_oneof![-0.5..1.5, any::<f64>(), Just(f64::NAN)]) {
        let value = axis.value(unit);
        prop_assert!(axis.allows(value));
        if let Axis::Stepped { min, max, step, .. } = axis {
            let steps = (value - min) / step;
            prop_assert!((steps - steps.round()).abs() < 1e-8 && (min..=max).contains(&value));
        }
    }

    #[test]
    fn values_survive_the_way_back(axis in any_axis(), unit in 0.0..=1.0) {
        let value = axis.value(unit);
        let again = axis.value(axis.unit(value));
        match axis {
            Axis::Continuous { min, max, scale } => {
                let size = if scale == Scale::Log { value } else { min.abs().max(max.abs()) };
                prop_assert!((again - value).abs() <= 1e-12 * size);
            }
            _ => prop_assert_eq!(again, value),
        }
        prop_assert_eq!(axis.value(axis.snap(unit)), value);
    }

    #[test]
    fn a_group_has_no_repeats(mut point in prop::collection::vec(0.0..=1.0, 6)) {
        let mut space = space_of(vec![Axis::stepped(1.0, 6.0, 1.0, Scale::Linear); 6]);
        space.keep_distinct(&[0, 1, 2, 3, 4, 5]);
        space.snap(&mut point);
        let mut values = space.decode(&point);
        values.sort_by(f64::total_cmp);
        prop_assert_eq!(values, [1.0, 2.0, 3.0, 4.0, 5.0, 6.0]);
    }
}

#[test]
fn steps_are_the_decimals_that_the_user_means_and_own_equal_shares() {
    let axis = Axis::stepped(0.0, 0.3, 0.1, Scale::Linear);
    let values = [0.0, 0.24, 0.26, 0.49, 0.51, 0.74, 0.76, 1.0].map(|unit| axis.value(unit));
    assert_eq!(values, [0.0, 0.0, 0.1, 0.1, 0.2, 0.2, 0.3, 0.3]);
}
