# shellcheck shell=bash
# Sourced by the scripts beside it.

root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd -P)

# Puts the environment's petscnet and mpiexec first on PATH.
use_venv() {
    local venv
    venv=$(cd -- "${PETSCNET_VENV:-$root/.venv}" && pwd -P)
    export PATH=$venv/bin:$PATH
    # Open MPI refuses root unless told twice; containers and CI often have no other user.
    if ((EUID == 0)); then
        export OMPI_ALLOW_RUN_AS_ROOT=1 OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1
    fi
}

# Lets Open MPI 4 and 5 start more ranks than they count cores; MPICH always does.
allow_oversubscription() {
    export OMPI_MCA_rmaps_base_oversubscribe=1
    export PRTE_MCA_rmaps_default_mapping_policy=:oversubscribe
}
