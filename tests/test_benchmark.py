"""The benchmark's probes reach inside the package, so a change there can break them."""

import json
import subprocess

import pytest

from tests.support import ROOT, environment, python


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
    plane = 8 * 2 * 42 * 22
    assert (3 + 2) * plane < kernels["solution._combine"]["bytes"] < (3 + 2 + 1) * plane


def test_traffic_sees_messages_and_reductions(probe):
    found = probe("traffic", warm_up=1, steps=2, preset="geometric")
    assert found["bytes"] > 8 * 40 * 3 and found["messages"] > 3 and found["reductions"] > 3
    assert found["lines"] == 2


def test_stock_gamg_solves_our_matrix(probe):
    assert probe("stock", pc="gamg")["converged"]


@pytest.mark.parametrize(("tasks", "ranks"), [(6, "6,3,1"), (512, "512,256,128,64,32,16")])
def test_the_batch_script_scales_over_its_allocation(tasks, ranks, tmp_path):
    (tmp_path / "run").mkdir()
    (tmp_path / "run/bench").write_text('#!/bin/sh\necho "$@"')
    (tmp_path / "run/bench").chmod(0o755)
    job = environment(SLURM_NTASKS=str(tasks), SLURM_SUBMIT_DIR=str(tmp_path))
    said = subprocess.check_output([ROOT / "run/bench.slurm", "--output", "x"], env=job, text=True)
    assert said == f"--full --only scaling --ranks {ranks} --output x\n"
