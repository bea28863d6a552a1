#!/bin/bash
# Calibrates a project over as many Slurm jobs as it takes:
#   sbatch --ntasks=32 --time=12:00:00 calibrate.sbatch project.toml runs/first
# Each job stops shortly before its time limit and goes back into the queue, until the run is done.
#SBATCH --job-name=swarmfit
#SBATCH --requeue
#SBATCH --open-mode=append

set -u
project=${1:?give the project file}
run=${2:?give the run directory}

if [[ -e $run/state/run.json ]]; then
  command=(resume "$run")
else
  command=(run "$project" --out "$run")
fi

# If the job is cancelled or preempted, this shell waits until the results are written.
trap : TERM
"${SWARMFIT:-swarmfit}" "${command[@]}" --set run.backend=slurm || exit

if grep -q '"stopped_by": "job_time"' "$run/summary.json"; then
  scontrol requeue "$SLURM_JOB_ID"
fi
