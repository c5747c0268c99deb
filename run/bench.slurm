#!/usr/bin/env bash
# Strong and weak scaling on a cluster, submitted from the top of the checkout:
#
#     sbatch -N 8 --ntasks-per-node=64 run/bench.slurm
#
# It halves the job's tasks five times, and draws bench-results/full/scaling.png. The arguments go
# to run/bench, such as --launcher "srun -n" or your own --ranks.
#
#SBATCH --job-name=petscnet-bench
#SBATCH --time=02:00:00
set -eu

[[ ${SLURM_NTASKS:-} && -x ${SLURM_SUBMIT_DIR:-}/run/bench ]] || {
    echo "bench: submit this with sbatch, from the checkout, with -n or --ntasks-per-node" >&2
    exit 2
}
ranks=$SLURM_NTASKS
for ((n = SLURM_NTASKS / 2; n > 0 && 32 * n >= SLURM_NTASKS; n /= 2)); do ranks+=,$n; done
exec "$SLURM_SUBMIT_DIR/run/bench" --full --only scaling --ranks "$ranks" "$@"
