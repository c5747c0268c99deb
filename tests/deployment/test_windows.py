"""The commands for a laptop, in a Python from which all that only Unix has is taken away."""

import shutil
import sys

import h5py
import numpy as np
import pytest
from PIL import Image

PROGRAM = """
import mmap, os, signal, sys
import matplotlib.pyplot, numba, psutil, xarray  # these ask which system it is, and see this one

for name in '''pread preadv pwrite pwritev posix_fadvise fdatasync getuid geteuid getgid fork killpg
        sched_getaffinity sched_setaffinity statvfs sysconf uname fchmod fchown getpgid setsid
        getloadavg O_DIRECTORY O_NONBLOCK O_NOFOLLOW O_CLOEXEC O_SYNC'''.split():
    vars(os).pop(name, None)
for name in list(vars(signal)):
    kept = "SIGABRT SIGFPE SIGILL SIGINT SIGSEGV SIGTERM SIG_DFL SIG_IGN".split()
    if name.startswith(("SIG", "pthread_", "alarm", "setitimer", "sigwait")) and name not in kept:
        delattr(signal, name)
for name in list(vars(mmap)):
    if name.startswith(("MADV_", "MAP_", "PROT_")):
        delattr(mmap, name)
sys.modules.update(dict.fromkeys("fcntl resource pwd grp termios petsc4py mpi4py".split()))

import numpy, petscnet
from petscnet.cli import main

numpy.save("pressure.npy", petscnet.load("run").pressure)
for words in "plot run", "preview -N 16 -domain 0.4-abs(x-0.5) -output look":
    sys.argv[1:] = words.split()
    assert not main(), words
"""


@pytest.mark.slow
def test_load_plot_and_preview_use_no_call_that_windows_lacks(shell, root, tmp_path):
    run = shutil.copytree(root / "tests/fixtures/format_1/adi", tmp_path / "run")
    shell(sys.executable, "-c", PROGRAM, cwd=tmp_path)
    with h5py.File(run / "checkpoint.h5") as file:
        assert np.array_equal(np.load(tmp_path / "pressure.npy"), file["pressure"], equal_nan=True)
    pictures = [*run.rglob("*.png"), tmp_path / "look/preview.png"]
    assert len(pictures) > 2 and all(np.ptp(Image.open(each)) for each in pictures)
