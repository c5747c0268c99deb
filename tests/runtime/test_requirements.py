"""People compute on a cluster, and look at the results where there is neither PETSc nor MPI."""

import json

import pytest

from tests.analysis.network.drawing import draw, draw_in_space, fork, save, tree_in_space
from tests.support import python, slow

ON_A_LAPTOP = """
import sys
sys.modules["petsc4py"] = sys.modules["mpi4py"] = None
from petscnet import *
from petscnet.analysis import animation
from petscnet.cli import main

animation.TURNING_FRAMES = 2
shape = sys.argv[1:]

def command(*words):
    sys.argv[1:] = words
    return main()

assert load("run").modulus.max() > 0.5
assert distance("run", "run/final.h5") == 0
assert measure_network("run")["junctions"] == 1
assert command("plot", "run", "-format", "svg") == command("network", "run") == 0
assert command("preview", *shape, "-output", "run") == 0
assert command("-N", "8") == command("study", "leaf") == command("verify", "run") == 1
try:
    simulate(N=8)
except ImportError as error:
    print(error, file=sys.stderr)
"""


@pytest.mark.parametrize("shape", ["-inlet stalk", slow("-N 20,20,20 -inlet 0.5,0.5,0.2")])
def test_results_open_without_petsc_and_a_simulation_says_what_to_install(tmp_path, shape):
    fields = draw(fork(), 100) if "stalk" in shape else draw_in_space(tree_in_space(1), 40)
    save(tmp_path / "run/final.h5", fields)
    result = python("-c", ON_A_LAPTOP, "-domain", "0.4-abs(y-0.5)", *shape.split(), cwd=tmp_path)
    assert result.returncode == 0, result.stderr
    assert result.stderr.count("conda install -c conda-forge petsc4py mpi4py") == 4
    assert json.loads((tmp_path / "run/network.json").read_text())["junctions"] == 1
    assert (tmp_path / "run/flux.svg").exists()
    assert [each.name for each in tmp_path.iterdir()] == ["run"]
