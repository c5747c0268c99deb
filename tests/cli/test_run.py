"""The command line: what it prints, what it refuses, and how it fails."""

import os
import pty
import re
import shlex
from contextlib import suppress

import numpy as np
import pytest

import petscnet
from petscnet.settings.files import presets
from petscnet.settings.options import DECLARED
from tests.support import (
    ROOT,
    command,
    contents,
    python,
    read_fields,
    read_history,
    read_summary,
    slow,
    started,
)

BAD_INPUT = {
    "-n 4": "mpiexec -n 4",
    "-np 4": "mpiexec -np 4",
    "-alpah 1": "Did you mean -alpha?",
    "-tend 1": "Did you mean -t_end?",
    "-eps 1": "Did you mean -epsilon?",
    "-regularisation norm": "Did you mean -regularization?",
    "-gamma abc": "-gamma abc: it is not a number",
    "-gamma nan": "-gamma nan: it is not a number",
    "-gamma 0": "-gamma 0: it must be above 0",
    "-D -1": "-D -1: it must be 0 or more",
    "-dt 0": "-dt 0: it must be above 0",
    "-N 3": "-N 3: it must be a whole number, 4 or more",
    "-N 8.5": "-N 8.5: it must be a whole number",
    "-model matrix": "choose one of tensor, vector",
    "-r x-0.5": "-r is not positive at x = 0.0625",
    "-source 1/(x-0.0625)": "-source is not finite at x = 0.0625",
    "-initial 1,1": "-initial has 2 component(s)",
    "-initial 1,2,1": "-initial is not positive semidefinite",
    "-initial -1,0,-1": "-initial is not positive semidefinite",
    "-r absent.npy": "absent.npy: the file cannot be read",
    "-initial absent.h5": "absent.h5 does not exist",
    "-domain absent.png": "absent.png",
    "-options_file absent": "-options_file absent: the file cannot be read",
    "-N 4000000000": "-bit indices",
    "-N 5000 -memory_limit 1": "-memory_limit 0",
    "-resume -overwrite": "contradicts",
    "-source x,y -loads 2": "-loads goes with one -source",
    "-walltime 2h": "D-H:M:S",
    "leaf": "'leaf' belongs to no option",
}


@pytest.mark.parametrize(("words", "message"), BAD_INPUT.items())
def test_bad_input_is_refused_before_anything_is_written(tmp_path, words, message):
    with pytest.raises(petscnet.InputError) as refusal:
        petscnet.simulate("-N", "8", *shlex.split(words), output=tmp_path / "run")
    assert message in str(refusal.value)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("ranks", "words", "message"),
    [
        (1, "-gama 1", "Did you mean -gamma?"),
        (3, "-N 9 -r 0.9-y", "-r is not positive"),  # on the last rank alone
        (3, "-N 5", "run on 1, 2, 4 ranks"),
        (2, "-N 8 -pc_type none_such", "-pc_type none_such"),
    ],
)
def test_bad_input_is_one_message_and_status_2(tmp_path, ranks, words, message):
    assert message in command(*words.split(), ranks=ranks, status=2, cwd=tmp_path).stderr
    assert not list(tmp_path.iterdir())


def test_a_folder_with_a_run_is_refused_unless_overwritten(tmp_path):
    petscnet.simulate(N=8, t_end=3, output=tmp_path)
    (tmp_path / "notes.txt").write_text("mine")
    before = contents(tmp_path)
    for options in ({}, {"overwrite": True, "r": 0}):
        with pytest.raises(petscnet.InputError, match=r"already holds a run|-r is not positive"):
            petscnet.simulate(N=8, output=tmp_path, **options)
        assert contents(tmp_path) == before
    petscnet.simulate(N=6, t_end=1, output=tmp_path, overwrite=True)
    assert len(list((tmp_path / "snapshots").iterdir())) == 2
    assert len(read_history(tmp_path)["step"]) == 7
    assert (tmp_path / "notes.txt").read_text() == "mine"


def test_a_vanishing_pivot_stops_all_ranks_and_keeps_the_last_good_state(tmp_path):
    words = ["-model", "vector", "-N", 60, "-dt", 0.25, "-output", tmp_path]
    error = command(*words, ranks=3, status=1).stderr
    u, attributes = read_fields(tmp_path / "checkpoint.h5")
    assert f"step {attributes['step'] + 1}, " in error
    assert "pivot" in error and "-dt" in error
    assert np.isfinite(u).all()
    assert read_history(tmp_path)["step"][-1] == attributes["step"] > 0
    assert read_summary(tmp_path)["status"] == "failed"
    assert not (tmp_path / "final.h5").exists()
    assert petscnet.simulate(output=tmp_path, resume=True, dt=0.01, t_end=7)["time"] == 7


def test_a_blow_up_is_an_error():
    with pytest.raises(petscnet.NumericalError, match=r"step 1, .* blown up.* -dt"):
        petscnet.simulate(N=8, c=1e30, source="1e30*x", alpha=0)


def test_an_indefinite_operator_gets_a_warning(capsys):
    with suppress(petscnet.NumericalError):
        petscnet.simulate(N=12, D=1.5, initial="1+x,0.5*sin(4*x+y),1+y*y", source="20*x", t_end=1)
    assert capsys.readouterr().err.count("rI + C is indefinite") == 1


def test_the_environment_lies_between_presets_and_flags(tmp_path):
    env = {"PETSC_OPTIONS": "-N 6 -gamma 2 -domain -x+0.9 -ksp_rtol 1d-9"}
    command("-preset", "test_d", "-gamma", 1.5, "-max_steps", 1, "-output", tmp_path, env=env)
    stored = (tmp_path / "options.opts").read_text().splitlines()
    assert {"-N 6,6", "-gamma 1.5", '-domain "-x+0.9"', "-ksp_rtol 1e-9"} <= set(stored)


def test_help_and_docs_name_every_option_and_preset():
    text, manual = command("--help", ranks=2).stdout, (ROOT / "docs/options.md").read_text("utf-8")
    assert text.count("Presets") == 1
    assert len(text.splitlines()) < 80
    options, _, shipped = text.partition("Presets")
    rows = dict(re.findall(r"(?m)^  -(\w+) (.*)", options))
    table = " ".join(re.findall(r"(?m)^\| (`-.*?`) \|", manual))
    names = {each.name for each in DECLARED.values()} | {"preset", "options_file"}
    assert set(rows) == names
    assert set(re.findall(r"`-(\w+)", table)) == names
    for each in DECLARED.values():
        if each.metadata["default"] and each.metadata["value"]:
            assert rows[each.name].endswith(f"[{each.metadata['default']}]")
    assert set(presets()) <= set(shipped.split())
    assert set(presets()) <= set(re.findall(r"`(\w+)`", manual))


def test_version():
    assert f"petscnet {petscnet.__version__}\npetsc 3." in command("-version").stdout


def test_a_launcher_of_another_mpi_is_refused(tmp_path):
    foreign = "PMI_SIZE" if "Open MPI" in command("-version").stdout else "OMPI_COMM_WORLD_SIZE"
    error = command("-N", 8, cwd=tmp_path, env={foreign: "4"}, status=2).stderr
    assert "4 copies, and each thinks it is alone" in error
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("scalar", ["complex128", "float32"])
def test_a_complex_or_single_precision_petsc_is_refused(monkeypatch, scalar):
    monkeypatch.setattr("petscnet.runtime.petsc.PETSc.ScalarType", np.dtype(scalar).type)
    with pytest.raises(petscnet.InputError, match=f"computes in {scalar}"):
        petscnet.simulate(N=8)


@pytest.mark.parametrize("ranks", [1, slow(2)])
def test_a_bar_on_a_terminal_and_none_in_a_log(tmp_path, ranks):
    words = ("-m", "petscnet", "-N", 8, "-t_end", 2, "-overwrite")
    log = python(*words, ranks=ranks, cwd=tmp_path).stdout
    assert "%|" not in log and "of memory" in log and "of disk" in log

    screen, terminal = pty.openpty()
    shown = b""
    with started(*words, ranks=ranks, cwd=tmp_path, stdout=terminal) as process:
        os.close(terminal)
        assert process.wait(60) == 0
        with suppress(OSError):
            while chunk := os.read(screen, 4096):
                shown += chunk
    os.close(screen)
    assert all(word in shown for word in (b"%|", b"energy", b"iterations", b"left"))


def test_a_log_gets_a_line_now_and_then(monkeypatch, capsys):
    monkeypatch.setattr("petscnet.runtime.console._FIRST_LINE_SECONDS", 0)
    petscnet.simulate(N=8, t_end=30)
    assert 1 <= capsys.readouterr().out.count(" left\n") < 40
