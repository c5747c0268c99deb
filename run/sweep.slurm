#!/usr/bin/env bash
# One run for each value of an option, as a job array whose tasks requeue themselves:
#
#     sbatch --array=0-2 run/sweep.slurm sweep -gamma 0.5 0.75 1 -- -preset test_d
#
# Task i takes value i, counted from 0, and writes to a folder such as sweep/1_gamma_0.75.
# What follows -- goes to every run. docs/slurm.md has the rest.
#
#SBATCH --job-name=petscnet-sweep
#SBATCH --mincpus=2
#SBATCH --time=01:00:00
#SBATCH --signal=B:USR1@300
#SBATCH --requeue
#SBATCH --open-mode=append

# job.slurm acts on this; untrapped, an early warning would end the script.
trap 'time_is_short=1' USR1
set -u

refuse() { printf 'sweep: %s\n' "$*" >&2; exit 2; }

if (($# < 3)) || [[ $2 != -?* || $3 == -- ]]; then
    refuse "usage: sbatch --array=0-LAST run/sweep.slurm DIR -OPTION VALUE... [-- OPTIONS]"
fi
folder=$1 option=$2 values=()
shift 2
while (($#)) && [[ $1 != -- ]]; do
    values+=("$1")
    shift
done
if (($#)); then shift; fi

task=${SLURM_ARRAY_TASK_ID:-}
if [[ -z $task ]] || ((task >= ${#values[@]})); then
    refuse "there are ${#values[@]} values: submit with sbatch --array=0-$((${#values[@]} - 1))"
fi
value=${values[task]}
label=${value//[^[:alnum:].,+-]/_}

# Slurm runs a copy of this script, but remembers where the original lies. Some versions append
# the arguments, so drop words until a file is left.
original=$(squeue --noheader --jobs="${SLURM_ARRAY_JOB_ID}_$task" --format=%o)
while [[ ! -f $original && $original == *' '* ]]; do original=${original% *}; done
job_script=$(dirname -- "$original")/job.slurm
[[ -f $job_script ]] || refuse "found no $job_script; keep job.slurm beside sweep.slurm"

# shellcheck source=run/job.slurm
source "$job_script" "$@" "$option" "$value" -output "$folder/${task}_${option#-}_${label:0:60}"
