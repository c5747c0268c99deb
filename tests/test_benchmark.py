"""The benchmark's probes reach inside the package, so a change there can break them."""

import json

import pytest

from tests.support import ROOT, python


@pytest.fixture
def probe(tmp_path):
    def measure(name, **arguments):
        words = (name, json.dumps({"N": 40, **arguments}), tmp_path / "answer.json")
        result = python("-m", "mpi4py", "-m", "run.benchmark.probes", *words, ranks=2, cwd=ROOT)
        assert result.returncode == 0, result.stderr
        return json.loads(words[-1].read_text())

    return measure


def test_a_window_counts_builds_and_each_ranks_memory(probe):
    found = probe("window", warm_up=1, steps=2, rebuild_interval=1, ksp_rtol=1e-10)
    assert found["builds"] == 4 and found["iterations"] > 1 and len(found["peaks"]) == 2


def test_the_profile_counts_a_kernels_bytes(probe):
    kernels = probe("profile", steps=3, preset="geometric")["kernels"]
    assert kernels["reaction.tensor_modulus"]["bytes"] == (3 + 2) * 8 * 2 * 42 * 22


def test_traffic_sees_messages_and_reductions(probe):
    found = probe("traffic", warm_up=1, steps=2, preset="geometric")
    assert found["bytes"] > 8 * 40 * 3 and found["messages"] > 3 and found["reductions"] > 3


def test_stock_gamg_solves_our_matrix(probe):
    assert probe("stock", pc="gamg")["converged"]
