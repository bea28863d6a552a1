//! The draws of a sampling that release 0.2.0 made. Its proposals cannot be repeated, so the chains go on
//! from its samples.csv.

use super::Posterior;
use crate::record::key;
use crate::record::outputs::{POSTERIOR, SAMPLES};
use crate::space::Space;
use foldhash::HashMap;
use serde::{Deserialize, Serialize};
use std::path::Path;

#[derive(Clone, Serialize, Deserialize)]
pub struct Inherited {
    pub seed: u64,
    pub evaluations: usize,
    pub failed: usize,
    /// For each chain, its draws, as places among the ledger's runs.
    pub chains: Vec<Vec<usize>>,
}

impl Inherited {
    /// `None` unless the run directory holds a posterior whose draws are all among these runs.
    pub fn read(directory: &Path, space: &Space, runs: &[(Vec<f64>, f64)]) -> Option<Self> {
        let Posterior { seed, evaluations, failed, chains, draws, .. } =
            serde_json::from_slice(&std::fs::read(directory.join(POSTERIOR)).ok()?).ok()?;
        let mut table = csv::Reader::from_path(directory.join(SAMPLES)).ok()?;
        let searched = |(column, name)| {
            Some((column, space.index_of(name).filter(|index| space.searched().contains(index))?))
        };
        let (columns, indices): (Vec<usize>, Vec<usize>) =
            table.headers().ok()?.iter().enumerate().filter_map(searched).unzip();
        let key_of = |values: &[f64]| key(&indices.iter().map(|&index| values[index]).collect::<Vec<_>>());
        let places: HashMap<_, usize> = runs.iter().map(|(values, _)| key_of(values)).zip(0..).collect();
        let place = |row: csv::Result<csv::StringRecord>| {
            let row = row.ok()?;
            let values: Option<Vec<f64>> =
                columns.iter().map(|&column| row.get(column)?.parse().ok()).collect();
            places.get(&key(&values?)).copied()
        };
        let all: Vec<usize> = table.records().map(place).collect::<Option<_>>()?;
        let length =
            draws.checked_div(chains).filter(|&length| length > 0 && length * chains == all.len())?;
        Some(Self { seed, evaluations, failed, chains: all.chunks(length).map(<[usize]>::to_vec).collect() })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::space::{Axis, Kind, Parameter};

    #[test]
    fn draws_are_inherited_only_if_each_is_a_stored_run() {
        let folder = tempfile::tempdir().unwrap();
        let posterior = r#"{"posterior": {}, "converged": false, "evaluations": 9, "failed": 0, "chains": 2,
            "draws": 4, "acceptance": 0.5, "seed": 7, "warnings": []}"#;
        std::fs::write(folder.path().join("posterior.json"), posterior).unwrap();
        std::fs::write(folder.path().join("samples.csv"), "a\n0.3\n0.3\n0.1\n0.2\n").unwrap();
        let space = Space::new(vec![Parameter::new("a", Kind::Searched(Axis::linear(0.0, 1.0)))]);
        let runs = [0.1, 0.2, 0.3].map(|value| (vec![value], 0.0));
        assert_eq!(Inherited::read(folder.path(), &space, &runs).unwrap().chains, [[2, 2], [0, 1]]);
        assert!(Inherited::read(folder.path(), &space, &runs[1..]).is_none());
    }
}
