import os
import subprocess

from hypothesis import settings
from hypothesis.internal.conjecture import providers

from tests.support import environment

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")
# Hypothesis also draws the constants of whichever modules are imported, which undoes the seed.
if hasattr(providers, "_local_constants"):
    providers._get_local_constants = lambda: providers._local_constants


def pytest_configure():
    """Start MPI, then drop the variables it exports: they would stop a test's own mpiexec."""
    os.environ.update(environment())
    from mpi4py import MPI

    assert MPI.COMM_WORLD.size == 1, "run pytest without mpiexec; the tests start their own"
    exported = subprocess.run(["env", "-0"], capture_output=True, check=True).stdout.split(b"\0")
    for name in {entry.partition(b"=")[0] for entry in exported if entry} - set(os.environb):
        os.unsetenv(name)
