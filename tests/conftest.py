import os
import subprocess

import pytest
from hypothesis import settings
from hypothesis.internal.conjecture import providers

from tests.ranks import end_jobs
from tests.support import NO_PICTURES, environment

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")
# Hypothesis also draws the constants of whichever modules are imported, which undoes the seed.
if hasattr(providers, "_local_constants"):
    providers._get_local_constants = lambda: providers._local_constants


@pytest.fixture(autouse=True)
def without_pictures(request, monkeypatch):
    """At the tests' sizes, network.png takes ten times as long as the run."""
    if not request.node.get_closest_marker("draws"):
        monkeypatch.setattr("petscnet.simulation.recorder.save_picture", lambda *arguments: None)
        monkeypatch.setenv(NO_PICTURES, "1")


def keep_to_own_cpus():
    """Ranks that wait give their turn away, and beside another worker they would lose it all."""
    workers = int(os.environ.get("PYTEST_XDIST_WORKER_COUNT", 1))
    if workers > 1 and hasattr(os, "sched_setaffinity"):
        number, cpus = int(os.environ["PYTEST_XDIST_WORKER"][2:]), sorted(os.sched_getaffinity(0))
        os.sched_setaffinity(0, cpus[number::workers] or cpus)


def pytest_configure():
    """Start MPI, then drop the variables it exports: they would stop a test's own mpiexec."""
    os.environ.update(environment())
    from mpi4py import MPI

    assert MPI.COMM_WORLD.size == 1, "run pytest without mpiexec; the tests start their own"
    if MPI.get_vendor()[0] == "Open MPI":  # MPICH's ranks never give way to each other
        keep_to_own_cpus()
    exported = subprocess.run(["env", "-0"], capture_output=True, check=True).stdout.split(b"\0")
    for name in {entry.partition(b"=")[0] for entry in exported if entry} - set(os.environb):
        os.unsetenv(name)


def pytest_sessionfinish():
    end_jobs()
