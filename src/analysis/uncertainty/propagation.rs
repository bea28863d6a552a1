//! The solved fit together with the account of its noise: an interval for any quantity with a gradient.

use super::linear::Decomposition;
use super::study::Study;
use crate::likelihood::{
    Account, Covariance, CurveRows, PriorRows, Rows, Series, Spread, size_and_direction,
};
use crate::numeric::{Matrix, dot, scaled};
use crate::record::{ChiSquare, CurveNoise};

/// A curve with fewer rows cannot show its own noise, and shares that of the other short ones.
const LEAST_ROWS: usize = 6;

impl<'a> Study<'a> {
    /// The weighted rows by their kind of noise, and the places of each series in the layout.
    pub(super) fn rows(&self, solution: &Decomposition) -> (Rows<'a>, Vec<Vec<usize>>) {
        let basis = |places: &[usize], factor: f64| {
            let mut basis = solution.basis(&self.jacobian(places));
            basis.scale(factor);
            basis
        };
        let (mut series, mut all_places) = (Vec::new(), Vec::new());
        for (term, weight) in self.layout.terms.iter().zip(&self.weights).filter(|(_, weight)| **weight > 0.0)
        {
            let is_own = |curve: &&CurveRows| curve.term == term.index && !curve.rows.is_empty();
            let (short, long): (Vec<_>, Vec<_>) =
                self.fit.curves.iter().filter(is_own).partition(|curve| curve.rows.len() < LEAST_ROWS);
            let long = long.into_iter().map(|curve| vec![curve]);
            let short = short.chunk_by(|a, b| a.objective == b.objective).map(<[_]>::to_vec);
            for members in
                long.chain(short).chain(self.fit.others.iter().filter(is_own).map(|rows| vec![rows]))
            {
                let rows = members.iter().flat_map(|curve| &curve.rows);
                let places: Vec<usize> = rows.map(|row| term.measured.start + row).collect();
                let stated: Option<Vec<_>> = members.iter().map(|curve| curve.stated.clone()).collect();
                series.push(Series {
                    members,
                    residuals: places.iter().map(|&place| self.outputs[place] * weight.sqrt()).collect(),
                    basis: basis(&places, weight.sqrt()),
                    stated: stated.map(|stated| scaled(weight.sqrt() / term.length, &stated.concat())),
                });
                all_places.push(places);
            }
        }
        // Every term holds the same priors, so together they are one block of rows.
        let pulls =
            self.layout.terms.iter().zip(&self.weights).map(|(term, weight)| weight * term.pull.powi(2));
        let (pull, places) = (pulls.sum::<f64>().sqrt(), Vec::from_iter(self.layout.deviations.clone()));
        let priors =
            PriorRows { pull, residuals: scaled(pull, &self.fit.at.deviations), basis: basis(&places, pull) };
        let errors = self.model_errors.iter().map(|errors| self.projected(solution, errors));
        let model_errors = Matrix::from_columns(solution.rank(), errors).transposed();
        (Rows { series, priors, model_errors }, all_places)
    }

    /// Uᵀ times a change of the outputs, weighted.
    pub(super) fn projected(&self, solution: &Decomposition, change: &[f64]) -> Vec<f64> {
        let along = |slope: &[f64]| {
            let terms = self.layout.terms.iter().map(|term| term.measured.start..term.priors.end);
            terms
                .zip(&self.weights)
                .map(|(rows, weight)| weight * dot(&slope[rows.clone()], &change[rows]))
                .sum()
        };
        solution.influence(&self.columns.iter().map(|(_, slope)| along(&slope.values)).collect::<Vec<f64>>())
    }
}

pub struct Propagation<'a> {
    pub solution: Decomposition,
    pub rows: Rows<'a>,
    pub account: Account,
    if_independent: Covariance,
    /// For each curve of the fit.
    pub curves: Vec<CurveNoise>,
}

impl<'a> Propagation<'a> {
    /// `None` if nothing was measured.
    pub fn new(study: &Study<'a>, solution: Decomposition) -> Option<Self> {
        let rows = Some(study.rows(&solution).0).filter(|rows| !rows.series.is_empty())?;
        let account = Account::new(&rows, study.fit.may_be_correlated);
        let costs = (rows.priors.pull > 0.0).then(|| {
            // The bounds tell as much as a normal prior of their variance.
            let vague = study.columns.iter().map(|(at, _)| rows.priors.pull * 12f64.sqrt() / at.range());
            rows.cost_of_priors(&solution.basis(&Matrix::from_diagonal(&vague.collect::<Vec<_>>())))
        });
        let noise = |curve: &CurveRows| {
            let count = curve.rows.len();
            CurveNoise { rows: count, effective_rows: count as f64, ..CurveNoise::default() }
        };
        let mut curves: Vec<CurveNoise> = study.fit.curves.iter().map(noise).collect();
        for (index, series) in rows.series.iter().enumerate() {
            for member in &series.members {
                let is_own = |own: &CurveRows| {
                    (own.experiment, own.objective) == (member.experiment, member.objective)
                };
                let noise = &mut curves[study.fit.curves.iter().position(is_own)?];
                let share = member.rows.len() as f64 / series.residuals.len() as f64;
                noise.parameters += share * series.leverage();
                if series.is_measured() {
                    noise.effective_rows = member.rows.len() as f64
                        * (account.effective_rows[index] / series.residuals.len() as f64);
                    noise.cost_of_priors =
                        costs.iter().flatten().map(|costs| costs[index]).find(|cost| cost.is_finite());
                }
            }
        }
        Some(Self { curves, if_independent: Account::new(&rows, false).covariance, account, rows, solution })
    }

    /// `None` if the noise is not known, or the fit passes through every row.
    pub fn chi_square(&self) -> Option<ChiSquare> {
        let (squares, freedom) = self.account.chi_square.filter(|(_, freedom)| *freedom > 1e-6)?;
        Some(ChiSquare { reduced: squares / freedom, freedom })
    }

    /// `None` if the data do not determine such a quantity.
    pub fn spread(&self, gradient: &[f64]) -> Option<Spread> {
        self.solution.determines(gradient).then(|| self.determined_spread(gradient))
    }

    /// What the directions that are determined give.
    pub fn determined_spread(&self, gradient: &[f64]) -> Spread {
        self.account.covariance.spread(self.solution.influence(gradient))
    }

    /// The textbook's standard error of the same quantity.
    pub fn error_if_independent(&self, spread: &Spread) -> f64 {
        self.if_independent.spread(spread.influence.clone()).standard_error
    }

    pub fn correlations(&self, spreads: &[&Spread]) -> Vec<Vec<f64>> {
        let standardised =
            spreads.iter().map(|spread| scaled(spread.standard_error.recip(), &spread.influence));
        let influences = Matrix::from_columns(self.solution.rank(), standardised);
        let matrix = influences.transposed_product(&self.account.covariance.total.product(&influences));
        let entry =
            |i: usize, j: usize| if i == j { 1.0 } else { matrix[(i.min(j), i.max(j))].clamp(-1.0, 1.0) };
        (0..spreads.len()).map(|i| (0..spreads.len()).map(|j| entry(i, j)).collect()).collect()
    }

    /// How each column is likeliest to move when a quantity moves by one standard error.
    pub fn path(&self, spread: &Spread) -> Vec<f64> {
        self.solution.response(&self.account.covariance.cause(spread))
    }

    /// How far a quantity moves when one of the priors shifts by its standard deviation.
    pub fn pull_of_prior(&self, spread: &Spread, prior: usize) -> f64 {
        self.rows.priors.pull * dot(&self.rows.priors.basis.row(prior), &spread.influence)
    }

    /// The share by which a quantity follows when all the priors shift as the fit would have to, to move it.
    pub fn share_following_priors(&self, spread: &Spread) -> f64 {
        let direction = size_and_direction(&spread.influence).1;
        let of_priors = self.rows.priors.basis.times(&direction);
        dot(&of_priors, &of_priors) / dot(&direction, &direction).max(f64::MIN_POSITIVE)
    }
}
