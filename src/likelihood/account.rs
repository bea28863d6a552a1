//! The noise of the measurements, as the residuals show it.
//!
//! A fit sees the noise ε only through Uᵀε, so all that is needed is the covariance of that vector. It
//! is a sum of parts, each with its own degrees of freedom: the curves with independent noise, each other
//! curve by its spectrum, the scatter between replicates, the priors, and the model's numerical noise.

use super::covariance::{Covariance, Origin, size_and_direction};
use super::{CurveRows, LEAST_ROWS, Rows, Series, Spectrometer, Spectrum, chi_square_share};
use crate::numeric::{Cholesky, Matrix, add_scaled, difference, dot};
use std::collections::BTreeMap;

/// The level of the tests for unequal noise and for scatter between replicates.
const SIGNIFICANT: f64 = 0.95;

pub struct Account {
    pub covariance: Covariance,
    /// For each series, how many independent rows would tell as much.
    pub effective_rows: Vec<f64>,
    /// χ² and its degrees of freedom, if the noise is known.
    pub chi_square: Option<(f64, f64)>,
    /// For each series, the variance of independent noise that would move the fit as far as its own does.
    /// A derivative of another has none.
    felt: Vec<Option<f64>>,
}

impl Account {
    /// Without `may_be_correlated`, this is the textbook's noise.
    pub fn new(rows: &Rows, may_be_correlated: bool) -> Self {
        let noise = Noise::new(&rows.series, may_be_correlated);
        let (mut covariance, felt) = noise.within_curves(rows.rank());
        let measured = || rows.series.iter().zip(&noise.levels).filter(|(series, _)| series.is_measured());
        if may_be_correlated && !measured().any(|(series, _)| series.stated.is_some()) {
            noise.add_replicates(&mut covariance);
        }
        let mut of_priors = rows.priors.basis.clone();
        of_priors.scale(rows.priors.pull);
        covariance.add_root(Origin::Priors, of_priors, f64::INFINITY);
        let (mut of_model, draws) = (rows.model_errors.clone(), rows.model_errors.rows() as f64);
        of_model.scale(draws.powf(-0.5));
        covariance.add_root(Origin::Model, of_model, draws);

        let effective_rows = |(series, waves): (&Series, &Option<Waves>)| {
            waves.as_ref().map_or(series.residuals.len() as f64, |waves| waves.spectrum.effective_rows)
        };
        let Level { squares, freedom } = Level::sum(measured().map(|(_, level)| level));
        Self {
            covariance,
            effective_rows: rows.series.iter().zip(&noise.spectra).map(effective_rows).collect(),
            chi_square: measured().all(|(series, _)| series.stated.is_some()).then_some((squares, freedom)),
            felt,
        }
    }

    /// For a quantity with each of these influences, how many times smaller its standard error would be
    /// if each series and the priors counted in the fit as their noise deserves.
    pub fn inefficiencies(&self, rows: &Rows, influences: &[&[f64]]) -> Option<Vec<f64>> {
        let series =
            rows.series.iter().zip(&self.felt).filter_map(|(series, felt)| Some((&series.basis, (*felt)?)));
        let blocks = series.chain([(&rows.priors.basis, rows.priors.pull.powi(2))]);
        let [mut curvature, mut noise, mut information] =
            [(); 3].map(|()| Matrix::zeros(rows.rank(), rows.rank()));
        for (basis, variance) in blocks.filter(|(_, variance)| variance.is_normal()) {
            let gram = basis.gram();
            curvature.add_scaled(1.0, &gram);
            noise.add_scaled(variance, &gram);
            information.add_scaled(variance.recip(), &gram);
        }
        let (curvature, information) = (Cholesky::new(&curvature)?, Cholesky::new(&information)?);
        let ratio = |influence: &&[f64]| {
            let direction = size_and_direction(influence).1;
            let (weighted, ideal) = (curvature.solve(direction.clone()), information.whiten(direction));
            (dot(&weighted, &noise.times(&weighted)) / dot(&ideal, &ideal)).sqrt()
        };
        Some(influences.iter().map(ratio).collect())
    }
}

#[derive(Debug, Clone, Copy)]
struct Level {
    squares: f64,
    freedom: f64,
}

impl Level {
    fn variance(&self) -> f64 {
        self.squares / self.freedom
    }

    fn sum<'a>(levels: impl Iterator<Item = &'a Self>) -> Self {
        let zero = Self { squares: 0.0, freedom: 0.0 };
        levels.fold(zero, |sum, each| Self {
            squares: sum.squares + each.squares,
            freedom: sum.freedom + each.freedom,
        })
    }
}

struct Waves {
    spectrometer: Spectrometer,
    spectrum: Spectrum,
    /// Of the residuals.
    amplitudes: Vec<f64>,
}

impl Waves {
    /// From the residuals and the basis of some fit to the series.
    fn new(series: &Series, residuals: &[f64], basis: &Matrix) -> Option<Self> {
        let curve = series.curve().filter(|curve| curve.rows.len() >= LEAST_ROWS)?;
        let spectrometer = Spectrometer::new(curve.rows.len(), curve.is_derivative);
        // A curve that moves no parameter is worth as many rows as its mean is.
        let mut leverages = vec![0.0; curve.rows.len()];
        leverages[usize::from(curve.is_derivative)] = 1e-100;
        for column in basis.each_column().filter(|column| column.iter().any(|&entry| entry != 0.0)) {
            leverages
                .iter_mut()
                .zip(spectrometer.amplitudes(column))
                .for_each(|(sum, own)| *sum += own * own);
        }
        let amplitudes = spectrometer.amplitudes(&curve.centred(series.in_stated_units(residuals)));
        Some(Self { spectrum: spectrometer.spectrum(&amplitudes, &leverages)?, spectrometer, amplitudes })
    }

    /// A matrix R, with a row for each wave, for which the series adds RᵀR to the covariance.
    fn root(&self, series: &Series) -> Matrix {
        let (basis, Self { spectrometer, spectrum, .. }) = (series.standardised_basis(), self);
        let mut root =
            Matrix::from_columns(basis.rows(), basis.each_column().map(|own| spectrometer.amplitudes(own)));
        let variance = if series.stated.is_some() { spectrum.variance } else { 1.0 };
        root.scale_rows(&spectrum.levels.iter().map(|level| (level / variance).sqrt()).collect::<Vec<_>>());
        root
    }
}

/// What is known of the noise of each series.
struct Noise<'a> {
    series: &'a [Series<'a>],
    levels: Vec<Level>,
    /// For those whose noise is correlated, and for the sources of derivatives.
    spectra: Vec<Option<Waves>>,
}

impl<'a> Noise<'a> {
    fn new(series: &'a [Series], may_be_correlated: bool) -> Self {
        let level = |series: &Series| {
            let residuals = series.in_stated_units(&series.residuals);
            Level {
                squares: dot(&residuals, &residuals),
                freedom: residuals.len() as f64 - series.leverage(),
            }
        };
        let mut spectra: Vec<Option<Waves>> = series.iter().map(|_| None).collect();
        if may_be_correlated {
            let is_source = |own: usize| series.iter().any(|other| source(series, other) == Some(own));
            let refit = Refit::new(series);
            for (index, own) in series.iter().enumerate().filter(|(_, own)| own.residuals.len() >= LEAST_ROWS)
            {
                let waves = match &refit {
                    Some(refit) => Waves::new(own, &own.after(&refit.step), &refit.basis(index, own)),
                    None => Waves::new(own, &own.residuals, &own.basis),
                };
                spectra[index] = waves.filter(|waves| !waves.spectrum.is_flat || is_source(index));
            }
        }
        Self { series, levels: series.iter().map(level).collect(), spectra }
    }

    /// Also gives the variance that each series is felt to have.
    fn within_curves(&self, rank: usize) -> (Covariance, Vec<Option<f64>>) {
        let (plain, pooled) = self.plain_levels();
        let (mut covariance, mut of_pool, mut felt) =
            (Covariance::new(rank), Matrix::zeros(rank, rank), Vec::new());
        for (index, series) in self.series.iter().enumerate() {
            let Some((root, freedom)) = self.root(index, plain[index], pooled) else {
                felt.push(None);
                continue;
            };
            let own = self.spectra[index].as_ref().map(|waves| waves.root(series));
            let own = own.as_ref().unwrap_or(&root).values();
            felt.push(Some(dot(own, own) / series.leverage()));
            let most = series.most_freedom();
            match most.map(|most| most.min(freedom.unwrap_or(pooled.freedom))).or(freedom) {
                Some(freedom) => covariance.add_root(Origin::Curves, root, freedom),
                None => of_pool.add_scaled(1.0, &root.gram()),
            }
            if let Some((root, freedom)) =
                self.spectra[index].as_ref().and_then(|_| shared_by_strands(series))
            {
                covariance.add_root(Origin::Curves, root, freedom);
            }
        }
        covariance.add(Origin::Curves, of_pool, pooled.freedom);
        (covariance, felt)
    }

    /// A matrix R for which a series adds RᵀR, and its degrees of freedom unless they are the pool's. A
    /// derivative brings no noise of its own: it is in its source's.
    fn root(&self, index: usize, own: Option<Level>, pooled: Level) -> Option<(Matrix, Option<f64>)> {
        let series = &self.series[index];
        Some(match (&self.spectra[index], &series.stated) {
            (Some(_), _) if self.tied_to(index).is_some() => return None,
            (Some(waves), _) => (self.root_with_derivatives(index, waves), Some(waves.spectrum.freedom)),
            (None, Some(_)) => (series.standardised_basis(), Some(f64::INFINITY)),
            (None, None) => {
                let mut root = series.basis.clone();
                root.scale(own.unwrap_or(pooled).variance().sqrt());
                (root, own.map(|level| level.freedom))
            }
        })
    }

    /// The level of each series with independent noise, and the one for those that have none. They
    /// all share that one if Bartlett's test finds no difference.
    fn plain_levels(&self) -> (Vec<Option<Level>>, Level) {
        let is_plain = |index: usize| self.spectra[index].is_none() && self.series[index].stated.is_none();
        let plain = || self.levels.iter().enumerate().map(|(index, level)| is_plain(index).then_some(level));
        let mut own: Vec<Option<Level>> =
            plain().map(|level| level.copied().filter(|level| level.freedom >= 1.0)).collect();
        if are_alike(&own.iter().copied().flatten().collect::<Vec<_>>()) {
            own.fill(None);
        }
        let pooled = Some(Level::sum(plain().flatten())).filter(|pooled| pooled.freedom > 0.5);
        (own, pooled.unwrap_or_else(|| Level::sum(self.levels.iter())))
    }

    /// The series whose noise this one repeats, wave by wave.
    fn tied_to(&self, index: usize) -> Option<usize> {
        source(self.series, &self.series[index]).filter(|&source| self.spectra[source].is_some())
    }

    fn root_with_derivatives(&self, index: usize, own: &Waves) -> Matrix {
        let mut sum = own.root(&self.series[index]);
        for other in (0..self.series.len()).filter(|&other| self.tied_to(other) == Some(index)) {
            let Some(waves) = &self.spectra[other] else { continue };
            let agreement: f64 = own.amplitudes.iter().zip(&waves.amplitudes).map(|(a, b)| a * b).sum();
            let root = waves.root(&self.series[other]);
            let entry = |of: &Matrix, row: usize, column: usize| {
                of.column(column).get(row).map_or(0.0, |entry| *entry)
            };
            sum = Matrix::from_fn(sum.rows().max(root.rows()), sum.columns(), |row, column| {
                entry(&sum, row, column) + agreement.signum() * entry(&root, row, column)
            });
        }
        sum
    }

    /// Replicates each pull the fit their own way, by Uᵀr. Where those pulls scatter more than the
    /// noise within the curves explains, the excess is a part of its own.
    fn add_replicates(&self, covariance: &mut Covariance) -> Option<()> {
        let (rank, (plain, pooled)) = (covariance.total.rows(), self.plain_levels());
        let mut pulls = BTreeMap::<(usize, usize), Vec<f64>>::new();
        let (mut explained, mut is_correlated) = (Matrix::zeros(rank, rank), false);
        for (index, series) in self.series.iter().enumerate() {
            if let Some(&CurveRows { replicates: Some(group), experiment, is_derivative, .. }) =
                series.curve()
            {
                let pull = pulls.entry((group, experiment)).or_insert_with(|| vec![0.0; rank]);
                add_scaled(pull, 1.0, &series.basis.transposed_times(&series.residuals));
                if let Some((root, _)) = self.root(index, plain[index], pooled) {
                    explained.add_scaled(1.0, &root.gram());
                }
                is_correlated |= !is_derivative
                    && self.spectra[index].as_ref().is_some_and(|waves| !waves.spectrum.is_flat);
            }
        }
        let pulls: Vec<_> = pulls.into_iter().collect();
        let (mut between, mut freedom) = (Matrix::zeros(rank, rank), 0.0);
        for group in pulls.chunk_by(|a, b| a.0.0 == b.0.0).filter(|group| group.len() > 1) {
            let (count, mut mean) = (group.len() as f64, vec![0.0; rank]);
            group.iter().for_each(|(_, pull)| add_scaled(&mut mean, count.recip(), pull));
            for offset in group.iter().map(|(_, pull)| difference(pull, &mean)) {
                between.add_outer(count / (count - 1.0), &offset, &offset);
            }
            freedom += count - 1.0;
        }
        let total = Some(&covariance.total).filter(|_| freedom > 0.0)?;
        let (root, whitening) = (total.power(0.5)?, total.power(-0.5)?);
        let [mut between, explained] =
            [between, explained].map(|matrix| whitening.product(&matrix).product(&whitening));
        let is_significant =
            chi_square_share(freedom * between.trace(), freedom * explained.trace()) > SIGNIFICANT;
        between.add_scaled(-1.0, &explained);
        let excess = between.map_eigenvalues(|value, _| value.max(0.0))?;
        (is_correlated || is_significant)
            .then(|| covariance.add(Origin::Replicates, root.product(&excess).product(&root), freedom))
    }
}

/// The drift that strands have in common shows in the order in which their rows are listed.
fn shared_by_strands(series: &Series) -> Option<(Matrix, f64)> {
    let strands = series.curve()?.strands.as_ref()?;
    let listed = series.reordered(&strands.listed_order());
    let waves = Waves::new(&listed, &listed.residuals, &listed.basis)?;
    let mut root = waves.root(&listed);
    root.scale(strands.shared.sqrt());
    Some((root, waves.spectrum.freedom))
}

/// A noisy curve pulls the fit off a precise one, whose residuals then seem to drift. This is the fit
/// under weights that suit their noise.
struct Refit {
    weights: Vec<f64>,
    step: Vec<f64>,
    whitening: Matrix,
}

impl Refit {
    /// `None` if it would be the same fit.
    fn new(series: &[Series]) -> Option<Self> {
        const MOST_WEIGHT: f64 = 1e4;
        let variance = |series: &Series| {
            let rows =
                Some(series.residuals.len()).filter(|&rows| rows >= LEAST_ROWS && series.is_measured())?;
            Some(dot(&series.residuals, &series.residuals) / rows as f64)
        };
        let largest = series.iter().filter_map(variance).fold(0.0, f64::max);
        let weight = |series: &Series| variance(series).map_or(1.0, |own| (largest / own).min(MOST_WEIGHT));
        let weights: Vec<f64> = series.iter().map(weight).collect();
        let rank =
            weights.iter().position(|&weight| weight > 1.0).map(|index| series[index].basis.columns())?;
        let (mut curvature, mut slope) = (Matrix::identity(rank), vec![0.0; rank]);
        for (series, weight) in series.iter().zip(&weights) {
            curvature.add_scaled(weight - 1.0, &series.basis.gram());
            add_scaled(&mut slope, weight - 1.0, &series.basis.transposed_times(&series.residuals));
        }
        let whitening = curvature.power(-0.5)?;
        Some(Self { step: whitening.times(&whitening.times(&slope)), weights, whitening })
    }

    fn basis(&self, index: usize, series: &Series) -> Matrix {
        let mut basis = series.basis.product(&self.whitening);
        basis.scale(self.weights[index].sqrt());
        basis
    }
}

/// The series that one is the derivative of.
fn source(all: &[Series], series: &Series) -> Option<usize> {
    let curve = series.curve()?;
    let place = (curve.experiment, curve.source?);
    all.iter()
        .position(|other| other.curve().is_some_and(|other| (other.experiment, other.objective) == place))
}

/// Bartlett's test of equal variances.
fn are_alike(levels: &[Level]) -> bool {
    if levels.len() < 2 {
        return true;
    }
    let sum = |part: &dyn Fn(&Level) -> f64| levels.iter().map(part).sum::<f64>();
    let (pooled, others) = (Level::sum(levels.iter()), levels.len() as f64 - 1.0);
    let statistic = sum(&|level| level.freedom * (pooled.variance() / level.variance()).ln());
    let correction = 1.0 + (sum(&|level| 1.0 / level.freedom) - 1.0 / pooled.freedom) / (3.0 * others);
    pooled.squares == 0.0 || chi_square_share(statistic / correction, others) < SIGNIFICANT
}
