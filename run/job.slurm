#!/usr/bin/env bash
# One run as a batch job that checkpoints before its time limit and requeues itself until done:
#
#     sbatch -n 16 -t 12:00:00 run/job.slurm -preset test_d -output leaf
#
# The arguments go to petscnet. docs/slurm.md has the rest. The default size is given as CPUs,
# since an --ntasks here would override a submission's --nodes and --ntasks-per-node.
#
#SBATCH --job-name=petscnet
#SBATCH --mincpus=2
#SBATCH --time=01:00:00
#SBATCH --signal=B:USR1@300
#SBATCH --requeue
#SBATCH --open-mode=append

# First of all, since either signal would end the script. sweep.slurm may have had the warning.
trap 'time_is_short=1' USR1
trap 'cancelled=1' TERM
time_is_short=${time_is_short:-0} cancelled=0
set -u

say() { printf 'job: %s\n' "$*" >&2; }
refuse() { say "$@"; exit 2; }

[[ ${SLURM_JOB_ID:-} ]] || refuse "submit this script with sbatch"
for argument; do
    if [[ ${argument,,} == -overwrite ]]; then
        refuse "-overwrite would start afresh at every requeue; remove the old folder instead"
    fi
done

# Slurm runs a copy of this script, so the checkout cannot be found from its path.
if [[ ${PETSCNET_VENV:-} ]]; then
    PATH=$(realpath -m -- "$PETSCNET_VENV")/bin:$PATH
elif ! command -v petscnet >/dev/null; then
    PATH=$SLURM_SUBMIT_DIR/.venv/bin:$PATH
fi
petscnet=$(command -v petscnet) ||
    refuse "found no petscnet; activate its environment before sbatch, or set PETSCNET_VENV"

# Without a number of tasks, fill the allocation. Slurm lists it node by node, as in 128(x31),64.
if [[ -z ${SLURM_NTASKS:-} ]]; then
    export SLURM_NTASKS=$(($(tr ',x(' '+* ' <<<"${SLURM_TASKS_PER_NODE//)/}")))
fi
read -ra launcher <<<"${PETSCNET_LAUNCHER:-mpiexec -n $SLURM_NTASKS}"

restarts=${SLURM_RESTART_COUNT:-0}
say "start $((restarts + 1)) of job $SLURM_JOB_ID, $(date '+%F %T'): ${launcher[*]}"

# SIGUSR1 kills a process that has no handler yet. So the launcher and the ranks start out
# ignoring it, and it is sent again until they have left.
(
    trap '' USR1
    # shellcheck disable=SC2016
    exec "${launcher[@]}" /bin/sh -c 'trap "" USR1; exec "$0" "$@"' "$petscnet" "$@" -resume
) &
pid=$!
while kill -0 "$pid" 2>/dev/null; do
    sleep 2
    if ((time_is_short)); then kill -USR1 "$pid" 2>/dev/null; fi
done
wait "$pid"
status=$?

# A rank may still be hit in the instant before its shell ignores the signal. MPICH then returns
# the signal's number, Open MPI 128 more.
if ((time_is_short && status % 128 == $(kill -l USR1))); then status=75; fi
if ((status != 75 || cancelled)); then exit "$status"; fi

if ((restarts >= ${PETSCNET_MAX_REQUEUES:-100})); then
    say "not done after $restarts requeues (PETSCNET_MAX_REQUEUES); submit it again to go on"
    exit 75
fi
# One task of an array has the array's own job id, which would requeue all the others too.
job=$SLURM_JOB_ID
if [[ ${SLURM_ARRAY_JOB_ID:-} ]]; then job=${SLURM_ARRAY_JOB_ID}_$SLURM_ARRAY_TASK_ID; fi
say "not done yet; requeueing $job"
scontrol requeue "$job" || say "Slurm refused to requeue the job; submit it again to go on"
exit 75
