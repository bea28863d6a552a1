//! The variables by which an MPI launcher speaks to the processes that it starts.
//!
//! A simulator that is built with MPI would take them for its own, try to join the job of the
//! process that started it, and hang or abort.

use std::sync::LazyLock;

/// One of these is set in each process that a launcher has started.
const SIGNS: [&str; 6] = ["PMI_RANK", "PMI_FD", "PMI_PORT", "PMI_ID", "PMIX_RANK", "OMPI_COMM_WORLD_RANK"];

const PREFIXES: [&str; 9] =
    ["PMI_", "PMIX_", "OMPI_", "ORTE_", "PRTE_", "HYDRA_", "HYDI_", "I_MPI_", "MPI_LOCAL"];

/// Families of settings that users and site modules make.
const SETTINGS: [&str; 8] = [
    "OMPI_MCA_",
    "PMIX_MCA_",
    "PRTE_MCA_",
    "I_MPI_",
    "OMPI_ALLOW_RUN_AS_ROOT",
    "HYDRA_BOOTSTRAP",
    "HYDRA_LAUNCHER",
    "HYDRA_IFACE",
];

/// What launchers set within those families.
const WIRING: [&str; 14] = [
    "OMPI_MCA_ess",
    "OMPI_MCA_orte_",
    "OMPI_MCA_pmix",
    "OMPI_MCA_initial_wdir",
    "OMPI_MCA_num_procs",
    "OMPI_MCA_cpu_type",
    "OMPI_MCA_shmem_RUNTIME_QUERY_hint",
    "I_MPI_INFO_",
    "I_MPI_MPIRUN",
    "I_MPI_PMI",
    "I_MPI_PIN_INFO",
    "I_MPI_PIN_MAPPING",
    "I_MPI_PIN_UNIT",
    "I_MPI_HYDRA_UUID",
];

/// The names to remove from a program's environment. There are none without a launcher.
pub fn launcher_variables() -> &'static [String] {
    static NAMES: LazyLock<Vec<String>> = LazyLock::new(|| {
        select(std::env::vars_os().filter_map(|(name, _)| name.into_string().ok()).collect())
    });
    &NAMES
}

fn select(mut names: Vec<String>) -> Vec<String> {
    let is_launched = names.iter().any(|name| SIGNS.contains(&name.as_str()));
    names.retain(|name| {
        let is_in = |family: &[&str]| family.iter().any(|prefix| name.starts_with(prefix));
        let is_plain = name.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'_');
        is_launched && is_plain && is_in(&PREFIXES) && (is_in(&WIRING) || !is_in(&SETTINGS))
    });
    names
}

#[cfg(test)]
mod tests {
    fn removed(names: &str) -> String {
        super::select(names.split(' ').map(String::from).collect()).join(" ")
    }

    #[test]
    fn the_launchers_variables_go_and_the_users_stay() {
        let launchers = "PMI_RANK PMIX_NAMESPACE HYDI_CONTROL_FD MPI_LOCALRANKID OMPI_MCA_ess_base_vpid";
        assert_eq!(removed(&format!("PATH OMPI_MCA_btl I_MPI_ROOT {launchers} OMP_NUM_THREADS")), launchers);
    }

    #[test]
    fn all_stay_without_a_launcher() {
        assert_eq!(removed("HYDRA_HOST_FILE OMPI_MCA_orte_tmpdir_base I_MPI_PMI_LIBRARY"), "");
    }
}
