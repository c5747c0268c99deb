"""People compute on a cluster, and look at the results where there is neither PETSc nor MPI."""

import json

from tests.analysis.network.drawing import draw, fork, save
from tests.support import python

ON_A_LAPTOP = """
import sys
sys.modules["petsc4py"] = sys.modules["mpi4py"] = None
from petscnet import *
from petscnet.cli import main

def command(*words):
    sys.argv[1:] = words
    return main()

assert load("run").modulus.max() > 0.5
assert distance("run", "run/final.h5") == 0
assert measure_network("run")["junctions"] == 1
assert command("plot", "run", "-format", "svg") == command("network", "run") == 0
assert command("preview", "-domain", "0.4-abs(y-0.5)", "-inlet", "stalk", "-output", "run") == 0
assert command("-N", "8") == command("study", "leaf") == command("verify", "run") == 1
try:
    simulate(N=8)
except ImportError as error:
    print(error, file=sys.stderr)
"""


def test_results_open_without_petsc_and_a_simulation_says_what_to_install(tmp_path):
    save(tmp_path / "run/final.h5", draw(fork(), 100))
    result = python("-c", ON_A_LAPTOP, cwd=tmp_path)
    assert result.returncode == 0, result.stderr
    assert result.stderr.count("conda install -c conda-forge petsc4py mpi4py") == 4
    assert json.loads((tmp_path / "run/network.json").read_text())["junctions"] == 1
    assert (tmp_path / "run/flux.svg").exists()
    assert [each.name for each in tmp_path.iterdir()] == ["run"]
