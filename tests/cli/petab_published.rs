//! PEtab's conformance cases, and published problems with their measurements.

use crate::support::{Ended, Folder, files, number, reference};
use std::path::Path;

/// The folder with the project, and how `init` ended.
fn import(problem: &Path) -> (Folder, Ended) {
    let listed =
        files(problem, ".yaml").into_iter().find(|file| !file.to_string_lossy().ends_with("_solution.yaml"));
    let folder = Folder::new();
    let ended = folder.swarmfit(&format!("init . --template petab '{}'", listed.unwrap().display()));
    (folder, ended)
}

/// What is wrong with the negative log-likelihood at the nominal values, if anything.
fn miss(problem: &Path, expected: f64, tolerance: f64) -> Option<String> {
    let (folder, imported) = import(problem);
    let ended = match imported.status {
        Some(0) => folder.swarmfit("eval project.toml --at nominal.toml --json"),
        _ => imported,
    };
    if ended.status != Some(0) {
        return Some(format!("{}: {}", problem.display(), ended.stderr));
    }
    let found = number(&ended.json(), "likelihood.negative_log");
    ((found - expected).abs() > tolerance)
        .then(|| format!("{}: {found} is not {expected}", problem.display()))
}

/// Each case but the `refused` ones gives its log-likelihood.
fn conforms(suite: &str, count: usize, refused: &[(&str, &str)]) {
    let solutions = files(&reference(&format!("data/petab/suite/{suite}")), "_solution.yaml");
    assert_eq!(solutions.len(), count);
    let mut misses = Vec::new();
    for solution in solutions {
        let (case, text) = (solution.parent().unwrap(), std::fs::read_to_string(&solution).unwrap());
        let value = |key: &str| {
            text.lines().find_map(|line| line.strip_prefix(key)?.trim().parse::<f64>().ok()).unwrap()
        };
        match refused.iter().find(|(name, _)| case.ends_with(name)) {
            Some((_, feature)) => drop(import(case).1.exits(2, &[feature, "is not supported"])),
            None => misses.extend(miss(case, -value("llh:"), value("tol_llh:"))),
        }
    }
    assert!(misses.is_empty(), "{}", misses.join("\n"));
}

#[test]
#[ignore = "needs SWARMFIT_REFERENCE"]
fn the_cases_of_petab_1_give_their_likelihoods() {
    conforms("v1", 20, &[]);
}

#[test]
#[ignore = "needs SWARMFIT_REFERENCE"]
fn the_cases_of_petab_2_give_their_likelihoods() {
    conforms("v2", 31, &[("0024", "cauchy"), ("0025", "cauchy")]);
}

#[test]
#[ignore = "needs SWARMFIT_REFERENCE"]
fn published_problems_give_the_likelihoods_of_their_fits() {
    let published = [
        ("Bachmann", -418.4057),
        ("Blasi", -642.8269),
        ("Boehm", 138.2220),
        ("Borghans", -83.3237),
        ("Brannmark", 141.8889),
        ("Bruno", -46.6882),
        // CVODE gives this at a tolerance of 1e-10 or less, and 190.966 at 1e-8.
        ("Crauste", 190.9640),
        ("Elowitz", -63.2028),
        ("Laske", 315.9059),
        ("Liu", 723.3575),
        ("Schwen", 943.9993),
        ("Sneyd", -319.7918),
        ("Zheng", -278.3335),
    ];
    let miss = |(name, value)| miss(&reference(&format!("data/petab/problems/{name}")), value, 1e-3);
    let misses: Vec<String> = published.into_iter().filter_map(miss).collect();
    assert!(misses.is_empty(), "{}", misses.join("\n"));
}
