//! Whether chains have mixed, and how many independent draws they are worth.
//!
//! Vehtari, Gelman, Simpson, Carpenter and Bürkner (2021), Rank-normalization, folding, and localization:
//! an improved R̂ for assessing convergence of MCMC, Bayesian Analysis 16, 667–718.

use crate::analysis::statistics::{deviation, mean};
use crate::likelihood::ConfidenceLevel;
use crate::numeric::{Arrange, quantile};
use serde::{Deserialize, Serialize};
use statrs::distribution::{ContinuousCDF, Normal};

/// The posterior of one parameter, in its own unit.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Marginal {
    pub median: f64,
    /// The central interval, at the project's confidence level.
    pub interval: [f64; 2],
    pub mean: f64,
    pub sd: f64,
    /// The effective sample size of the bulk, and that of the 5 % and the 95 % point.
    pub ess: f64,
    pub ess_tail: f64,
    /// Infinite for chains that never moved.
    pub rhat: f64,
}

impl Marginal {
    /// `draws` are those of chains of this even `length`, one chain after another.
    pub fn new(draws: &[f64], length: usize, level: ConfidenceLevel) -> Self {
        let quantile = |share: f64| quantile(draws.to_vec(), share).unwrap_or(f64::NAN);
        let (median, half) = (quantile(0.5), length / 2);
        let mapped =
            |change: &dyn Fn(f64) -> f64| draws.iter().map(|&draw| change(draw)).collect::<Vec<f64>>();
        let (bulk, folded) = (normal_scores(draws), normal_scores(&mapped(&|draw| (draw - median).abs())));
        let tail = |share: f64| {
            let end = quantile(share);
            effective_size(&mapped(&|draw| f64::from(draw <= end)), half)
        };
        Self {
            median,
            interval: level.ends().map(quantile),
            mean: mean(draws),
            sd: deviation(draws),
            ess: effective_size(&bulk, half),
            ess_tail: tail(0.05).min(tail(0.95)),
            rhat: rhat(&bulk, half).max(rhat(&folded, half)),
        }
    }
}

/// Equal draws share their mean rank.
fn normal_scores(draws: &[f64]) -> Vec<f64> {
    let mut order: Vec<usize> = (0..draws.len()).collect();
    order.arrange_by(|&a, &b| draws[a].total_cmp(&draws[b]));
    let (mut scores, mut below) = (vec![0.0; draws.len()], 0.0);
    for equal in order.chunk_by(|&a, &b| draws[a] == draws[b]) {
        let rank = below + (equal.len() as f64 + 1.0) / 2.0;
        let score = Normal::standard().inverse_cdf((rank - 0.375) / (draws.len() as f64 + 0.25));
        equal.iter().for_each(|&place| scores[place] = score);
        below += equal.len() as f64;
    }
    scores
}

/// The mean variance within chains of this length, and the estimate of the whole variance.
fn variances(draws: &[f64], length: usize) -> (f64, f64) {
    let of_chains =
        |statistic: &dyn Fn(&[f64]) -> f64| draws.chunks(length).map(statistic).collect::<Vec<f64>>();
    let within = mean(&of_chains(&|chain| deviation(chain).powi(2)));
    (within, within * (length - 1) as f64 / length as f64 + deviation(&of_chains(&mean)).powi(2))
}

fn rhat(draws: &[f64], length: usize) -> f64 {
    let (within, whole) = variances(draws, length);
    if within > 0.0 { (whole / within).sqrt() } else { f64::INFINITY }
}

/// Sums pairs of autocorrelations while they are positive, and lets none rise: Geyer's initial sequence.
fn effective_size(draws: &[f64], length: usize) -> f64 {
    let (within, whole) = variances(draws, length);
    if within <= 0.0 {
        return 1.0;
    }
    let centred = |chain: &[f64]| {
        let mean = mean(chain);
        chain.iter().map(|draw| draw - mean).collect::<Vec<f64>>()
    };
    let chains: Vec<Vec<f64>> = draws.chunks(length).map(centred).collect();
    let correlation = |lag: usize| {
        let products = chains.iter().flat_map(|chain| chain.iter().zip(&chain[lag..]).map(|(a, b)| a * b));
        if lag == 0 { 1.0 } else { 1.0 - (within - products.sum::<f64>() / draws.len() as f64) / whole }
    };
    let pairs = (0..length / 2).map(|pair| correlation(2 * pair) + correlation(2 * pair + 1));
    let falling = pairs.take_while(|&pair| pair > 0.0).scan(f64::INFINITY, |least, pair| {
        *least = pair.min(*least);
        Some(*least)
    });
    draws.len() as f64 / (2.0 * falling.sum::<f64>() - 1.0).max(1.0 / (draws.len() as f64).log10())
}

#[cfg(test)]
mod tests {
    use super::*;
    use rand::{RngExt, SeedableRng};

    #[test]
    fn an_autoregression_has_its_known_size_and_a_stray_chain_shows() {
        let mut random = rand_pcg::Pcg64Mcg::seed_from_u64(1);
        let draws = (0..20_000).scan(0.0, |last, _| {
            *last = 0.6 * *last + 0.8 * random.sample::<f64, _>(rand_distr::StandardNormal);
            Some(*last)
        });
        let mut draws: Vec<f64> = draws.collect();
        let Marginal { ess, rhat, interval, .. } = Marginal::new(&draws, 5000, ConfidenceLevel::USUAL);
        assert!(
            (ess / 5000.0 - 1.0).abs() < 0.1 && rhat < 1.003 && (interval[1] - 1.96).abs() < 0.1,
            "{ess} {rhat}"
        );
        draws[..5000].iter_mut().for_each(|draw| *draw *= 2.0);
        assert!(Marginal::new(&draws, 5000, ConfidenceLevel::USUAL).rhat > 1.03);
    }
}
