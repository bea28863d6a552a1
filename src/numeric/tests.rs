use super::*;
use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64;

/// Square, tall and wide, on both sides of the sizes at which the loops change.
const SHAPES: [(usize, usize); 7] = [(1, 1), (5, 5), (9, 4), (3, 7), (2, 41), (70, 3), (45, 41)];

pub fn vector(size: usize, random: &mut Pcg64) -> Vec<f64> {
    (0..size).map(|_| random.random_range(-1.0..1.0)).collect()
}

pub fn matrix(rows: usize, columns: usize, random: &mut Pcg64) -> Matrix {
    Matrix::new(rows, columns, vector(rows * columns, random))
}

#[track_caller]
fn assert_near(a: &Matrix, b: &Matrix) {
    assert_eq!((a.rows(), a.columns()), (b.rows(), b.columns()));
    assert!(norm(&difference(a.values(), b.values())) < 1e-9, "{a:?} is not {b:?}");
}

#[test]
fn products_are_the_sums_that_define_them() {
    let random = &mut Pcg64::seed_from_u64(1);
    for (terms, size) in SHAPES {
        let (a, b) = (matrix(terms, size, random), matrix(terms, size + 1, random));
        let by_definition = |b: &Matrix| {
            Matrix::from_fn(size, b.columns(), |i, j| (0..terms).map(|k| a[(k, i)] * b[(k, j)]).sum())
        };
        assert_near(&a.transposed_product(&b), &by_definition(&b));
        assert_near(&a.transposed().product(&b), &by_definition(&b));
        assert_near(&a.gram(), &by_definition(&a));
    }
}

#[test]
fn a_cholesky_factor_restores_its_matrix_and_its_determinant() {
    let random = &mut Pcg64::seed_from_u64(2);
    for size in [1, 5, 40] {
        let system = matrix(2 * size, size, random).gram();
        let mut factor = Cholesky::new(&system).unwrap();
        assert!(factor.extend(system.row(0), 0.5 * system[(0, 0)]).is_none());
        assert_near(&factor.lower().transposed().gram(), &system);
        let logs = system.eigen().unwrap().0.into_iter().map(f64::ln);
        assert!((factor.log_determinant() - logs.sum::<f64>()).abs() < 1e-9);
    }
}

#[test]
fn qr_restores_its_matrix_and_solves_least_squares() {
    let random = &mut Pcg64::seed_from_u64(3);
    for (rows, columns) in SHAPES {
        let (system, right) = (matrix(rows, columns, random), vector(rows, random));
        let qr = Qr::new(system.clone());
        assert_near(&Matrix::from_columns(rows, qr.triangle().each_column().map(|r| qr.times(r))), &system);
        let solution = qr.solve(right.clone());
        assert_eq!(solution.is_some(), rows >= columns);
        if let Some(solution) = solution {
            assert!(norm(&system.transposed_times(&difference(&system.times(&solution), &right))) < 1e-9);
        }
    }
    assert!(Qr::new(Matrix::zeros(2, 2)).inverse().is_none());
}

#[test]
fn singular_values_restore_their_matrix() {
    let random = &mut Pcg64::seed_from_u64(4);
    for (rows, columns) in SHAPES {
        let whole = matrix(rows, columns, random);
        let Svd { mut u, values, v } = whole.svd().unwrap();
        assert!(values.is_sorted_by(|a, b| a >= b));
        assert_near(&u.gram(), &Matrix::identity(rows.min(columns)));
        assert_near(&v.gram(), &Matrix::identity(rows.min(columns)));
        u.scale_columns(&values);
        assert_near(&u.product(&v.transposed()), &whole);
    }
    assert!(Matrix::from_diagonal(&[1.0, f64::NAN]).svd().is_none());
}

#[test]
fn the_root_of_a_covariance_squares_to_it() {
    let covariance = matrix(12, 6, &mut Pcg64::seed_from_u64(5)).gram();
    assert_near(&covariance.power(0.5).unwrap().gram(), &covariance);
}

#[test]
fn quantiles_lie_between_the_values_or_on_the_nearest() {
    let sample = || vec![8.0, 1.0, 4.0, 2.0];
    let shares = [0.0, 0.25, 0.5, 1.0];
    assert_eq!(shares.map(|share| quantile(sample(), share).unwrap()), [1.0, 1.75, 3.0, 8.0]);
    assert_eq!(shares.map(|share| nearest_quantile(sample(), share).unwrap()), [1.0, 2.0, 4.0, 8.0]);
    assert_eq!(quantile(vec![1.0, 2.0, f64::INFINITY], 0.5), Some(2.0));
    assert_eq!(quantile(Vec::new(), 0.5), None);
}

#[test]
fn factors_solve_their_systems() {
    let random = &mut Pcg64::seed_from_u64(1);
    for size in [1, 5, 47, 48, 90] {
        let (system, answer) = (matrix(2 * size, size, random).gram(), vector(size, random));
        let right = system.times(&answer);
        assert!(distance(&Cholesky::new(&system).unwrap().solve(right), &answer) < 1e-9);
        assert!(Cholesky::new(&Matrix::zeros(size, size)).is_none());
    }
}

#[test]
fn products_do_not_depend_on_where_the_numbers_lie() {
    let random = &mut Pcg64::seed_from_u64(1);
    for (rows, columns) in [(7, 1), (333, 1), (333, 2), (333, 12), (1001, 70)] {
        let (numbers, weights) = (matrix(rows, columns, random), vector(rows, random));
        let products = |padding: usize| {
            let moved = Matrix::from_fn(rows + padding, columns, |row, column| {
                numbers[(row.saturating_sub(padding), column)]
            });
            let gram = moved.gram_of(padding..padding + rows);
            (
                (0..columns).map(|row| gram.row(row)).collect::<Vec<_>>(),
                moved.transposed_times_from(padding, &weights),
            )
        };
        (1..8).for_each(|padding| assert_eq!(products(padding), products(0), "{rows} by {columns}"));
    }
}

#[test]
fn arranging_is_a_stable_sort() {
    let random = &mut Pcg64::seed_from_u64(1);
    for count in 0..70 {
        let mut items: Vec<(u8, usize)> =
            (0..count).map(|place| (random.random_range(0..9), place)).collect();
        let mut sorted = items.clone();
        sorted.sort();
        items.arrange_by_key(|item| item.0);
        assert_eq!(items, sorted);
    }
}
