//! A worker's share of its machine's processors and GPUs.

use crate::error::{Error, Result};
use crate::system::{self, Processor};
use serde::{Deserialize, Serialize};
use std::env;
use std::ffi::OsString;

/// Each lists the GPUs that a program may use.
const GPU_LISTS: [&str; 4] =
    ["CUDA_VISIBLE_DEVICES", "HIP_VISIBLE_DEVICES", "GPU_DEVICE_ORDINAL", "ZE_AFFINITY_MASK"];
/// On AMD's GPUs the first three count within this list, so it must stay whole beside them.
const OUTER_GPU_LIST: &str = "ROCR_VISIBLE_DEVICES";

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct Share {
    /// The worker's place among those of its machine, from 0, and their number.
    pub index: usize,
    pub workers: usize,
    /// The cores that one model call uses, if that is known.
    pub cores: Option<usize>,
    /// What the machine's workers have together. `None` for those that the supervisor may use.
    pub processors: Option<Vec<Processor>>,
    /// True if the machine's workers all see the same GPUs, and should divide them.
    pub divides_gpus: bool,
    pub is_on_cluster: bool,
}

impl Share {
    /// Moves this thread to the share's processors, and gives the variables for a worker process.
    pub fn take(&self) -> Vec<(OsString, OsString)> {
        let mut variables = Vec::new();
        let all = self.processors.clone().unwrap_or_else(Processor::allowed);
        match self.own_processors(&all) {
            Some(own) if Processor::confine_to(&own) => {
                variables.extend(system::relative_binding_variables())
            }
            // A launcher may have bound this thread to less.
            _ => _ = Processor::confine_to(&all),
        }
        if let (Some(cores @ 2..), None) = (self.cores, env::var_os("OMP_NUM_THREADS")) {
            variables.push(("OMP_NUM_THREADS".into(), cores.to_string().into()));
        }
        if let (Some(cores), true) = (self.cores, self.is_on_cluster && super::allocation::job().is_some()) {
            variables.push(("SLURM_CPUS_PER_TASK".into(), cores.to_string().into()));
        }
        let lists = gpu_lists().into_iter().filter(|_| self.divides_gpus);
        variables.extend(lists.map(|(name, list)| (name.into(), self.own_gpus(&list).into())));
        variables
    }

    /// Whole cores if there are enough, or else hardware threads. `None` if those are too few too.
    fn own_processors(&self, all: &[Processor]) -> Option<Vec<Processor>> {
        let cores: Vec<&[Processor]> = all.chunk_by(|a, b| a.core == b.core).collect();
        let is_enough = |own: &Vec<Processor>| own.len() >= self.cores.unwrap_or(1);
        Some(self.part(&cores).concat()).filter(is_enough).or(Some(self.part(all).to_vec()).filter(is_enough))
    }

    /// With more workers than GPUs, they take them in turn.
    fn own_gpus(&self, list: &str) -> String {
        let gpus: Vec<&str> = list.split(',').collect();
        match self.part(&gpus) {
            [] => gpus[self.index % gpus.len()].to_owned(),
            own => own.join(","),
        }
    }

    /// All parts are equal, so that a result cannot depend on its worker.
    fn part<'a, T>(&self, all: &'a [T]) -> &'a [T] {
        let size = all.len() / self.workers.max(1);
        &all[self.index * size..][..size]
    }
}

/// The lists of GPUs in this process's environment that can be divided, by name.
fn gpu_lists() -> Vec<(String, String)> {
    let read = |name: &str| Some((name.to_owned(), env::var(name).ok()?));
    let lists: Vec<_> = GPU_LISTS.into_iter().filter_map(read).collect();
    let has_inner = lists.iter().any(|(name, _)| GPU_LISTS[..3].contains(&name.as_str()));
    lists.into_iter().chain(read(OUTER_GPU_LIST).filter(|_| !has_inner)).collect()
}

/// The GPUs that an MPI rank sees.
#[cfg(any(feature = "mpi", test))]
#[derive(Serialize, Deserialize)]
pub struct GpuView {
    lists: Vec<(String, String)>,
    /// The Slurm task that it runs in, if Slurm gives each task GPUs of its own.
    task: Option<String>,
    /// True if the job has asked for GPUs for each task.
    is_per_task: bool,
}

#[cfg(any(feature = "mpi", test))]
impl GpuView {
    #[cfg(feature = "mpi")]
    pub fn here() -> Self {
        Self::new(gpu_lists(), |name| env::var(name).ok())
    }

    fn new(lists: Vec<(String, String)>, variable: impl Fn(&str) -> Option<String>) -> Self {
        let is_per_task = variable("SLURM_GPUS_PER_TASK").is_some();
        let binding = variable("SLURM_GPU_BIND").or(variable("SLURM_TRES_BIND"));
        let is_bound = binding.map_or(is_per_task, |how| !how.ends_with("none"));
        Self { lists, task: variable("SLURM_PROCID").filter(|_| is_bound), is_per_task }
    }

    /// True if so many workers must take turns at these GPUs, although the job has one for each. Slurm
    /// may take the daemon of `mpirun` for one task, and give it only that task's.
    pub fn is_short_for(&self, workers: usize) -> bool {
        self.is_per_task && self.lists.iter().any(|(_, list)| list.split(',').count() < workers)
    }

    /// Tasks with their own GPUs may all know them by the same numbers. But `mpirun` starts all of a
    /// node's ranks inside one task, whose variables they inherit.
    pub fn is_same_as(&self, other: &Self) -> bool {
        self.lists == other.lists && self.task.as_ref().zip(other.task.as_ref()).is_none_or(|(a, b)| a == b)
    }
}

/// How many workers a node of a cluster takes.
pub struct Room {
    pub usual: usize,
    pub most: usize,
}

/// The node and the share of each worker. Nodes take them in turn: first their usual number, then more.
/// If the user asks for no number, it is that of the `tasks`, or else the usual one.
pub fn place(
    rooms: &[Room],
    asked: Option<usize>,
    tasks: Option<usize>,
    cores: usize,
) -> Result<Vec<(usize, Share)>> {
    let places = |(node, room): (usize, &Room)| {
        let usual = room.usual;
        (0..room.most).map(move |index| (index >= usual, index, node))
    };
    let mut places: Vec<_> = rooms.iter().enumerate().flat_map(places).collect();
    places.sort_unstable();
    if places.is_empty() {
        return Err(Error::input(format!(
            "no node of the allocation has the {cores} cores that a worker needs"
        )));
    }
    if asked.is_some_and(|workers| workers > places.len()) {
        tracing::warn!("the allocation has room for only {} workers", places.len());
    }
    let usual = places.iter().filter(|(is_extra, ..)| !is_extra).count();
    places.truncate(asked.or(tasks).unwrap_or(usual).max(1));
    let mut workers = vec![0; rooms.len()];
    places.iter().for_each(|&(.., node)| workers[node] += 1);
    let share = |(_, index, node): (bool, usize, usize)| {
        let (workers, cores) = (workers[node], Some(cores));
        (node, Share { index, workers, cores, processors: None, divides_gpus: true, is_on_cluster: true })
    };
    Ok(places.into_iter().map(share).collect())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn each<T>(workers: usize, cores: usize, own: impl Fn(Share) -> T) -> Vec<T> {
        (0..workers)
            .map(|index| own(Share { index, workers, cores: Some(cores), ..Share::default() }))
            .collect()
    }

    #[test]
    fn workers_get_whole_cores_before_hyperthreads() {
        let all = [0, 4, 1, 5, 2, 6, 3, 7].map(|number| Processor { core: (0, number % 4), number });
        let numbers = |share: Share| {
            share
                .own_processors(&all)
                .into_iter()
                .flatten()
                .map(|own| own.number.to_string())
                .collect::<String>()
        };
        assert_eq!(each(2, 2, numbers), ["0415", "2637"]);
        assert_eq!(each(3, 1, numbers), ["04", "15", "26"]);
        assert_eq!(each(5, 1, numbers), ["0", "4", "1", "5", "2"]);
        assert_eq!(each(3, 4, numbers), ["", "", ""]);
    }

    #[test]
    fn nodes_take_workers_in_turn() {
        let rooms = [Room { usual: 3, most: 4 }, Room { usual: 1, most: 2 }, Room { usual: 1, most: 0 }];
        let nodes = |asked| {
            let seats = place(&rooms, asked, None, 1).unwrap().into_iter();
            seats
                .map(|(node, share)| format!("{node}:{}/{} ", share.index, share.workers))
                .collect::<String>()
        };
        assert_eq!(nodes(None), "0:0/3 1:0/1 0:1/3 0:2/3 ");
        assert_eq!(nodes(Some(2)), "0:0/1 1:0/1 ");
        assert_eq!(nodes(Some(9)), "0:0/4 1:0/2 0:1/4 0:2/4 1:1/2 0:3/4 ");
    }

    #[test]
    fn ranks_have_their_own_gpus_only_as_tasks_of_their_own() {
        let are_same = |variables: &[(&str, &str)], tasks: [Option<&str>; 2]| {
            let [one, other] = tasks.map(|task| {
                let all = || variables.iter().copied().chain(task.map(|task| ("SLURM_PROCID", task)));
                let lists = vec![("CUDA_VISIBLE_DEVICES".into(), "0,1".into())];
                GpuView::new(lists, |name| all().find(|own| own.0 == name).map(|own| own.1.into()))
            });
            one.is_same_as(&other)
        };
        let (per_task, apart) = (("SLURM_GPUS_PER_TASK", "2"), [Some("0"), Some("1")]);
        assert!(are_same(&[per_task], [Some("0"); 2]) && are_same(&[per_task], [None; 2]));
        assert!(!are_same(&[per_task], apart) && !are_same(&[("SLURM_GPU_BIND", "closest")], apart));
        assert!(are_same(&[], apart) && are_same(&[per_task, ("SLURM_GPU_BIND", "none")], apart));
    }

    #[test]
    fn too_few_gpus_matter_only_in_a_job_that_has_one_for_each_task() {
        let view = |per_task: Option<&str>| {
            let variable = |name: &str| per_task.filter(|_| name == "SLURM_GPUS_PER_TASK").map(String::from);
            GpuView::new(vec![("CUDA_VISIBLE_DEVICES".into(), "0,1".into())], variable)
        };
        assert!(
            view(Some("1")).is_short_for(3)
                && !view(Some("1")).is_short_for(2)
                && !view(None).is_short_for(3)
        );
    }

    #[test]
    fn gpus_are_divided_or_taken_in_turn() {
        assert_eq!(each(2, 1, |share| share.own_gpus("2,3,6,7")), ["2,3", "6,7"]);
        assert_eq!(each(3, 1, |share| share.own_gpus("GPU-a,GPU-b")), ["GPU-a", "GPU-b", "GPU-a"]);
        assert_eq!(each(2, 1, |share| share.own_gpus("")), ["", ""]);
    }
}
