"""Overrides, the sharing of runs, interruptions and bad input."""

import signal

import numpy as np
import pytest

from petscnet.cli.study import main
from petscnet.runtime.errors import InputError
from petscnet.studies.catalogue import STUDIES
from petscnet.studies.support.report import Report
from tests.support import command, contents, read_history, started, wait_until

TINY = "-N 8 -t_end 0.25"


@pytest.fixture
def runs_of(output, monkeypatch):
    """Runs a study without saving its report, and returns its runs' folders."""
    reports = []
    monkeypatch.setattr(Report, "save", lambda report, *where: reports.append(report))

    def run(line, *words):
        assert main([*line.split(), *map(str, words), "-output", str(output)]) == 0
        return [output / "runs" / row["run"] for row in reports[-1].rows]

    return run


def test_lists_the_studies(capsys):
    assert main([]) == 0
    listed = capsys.readouterr().out
    assert all(f"\n  {name} " in listed for name in STUDIES)


def test_studies_share_their_runs(runs_of, output):
    vector, tensor = runs_of(f"leaf {TINY}")
    before = contents(output)
    assert runs_of(f"diffusivity {TINY} -D 1e-2") == [vector, tensor]
    assert runs_of(f"regularization {TINY} -epsilon 0.001 -checkpoint_interval 9") == [tensor]
    assert runs_of(f"sweep {TINY} -model vector -vary epsilon 0.1 0.2") == [vector, vector]
    assert contents(output) == before


def test_runs_keep_the_names_that_the_first_release_gave_them(runs_of):
    folders = runs_of(f"sweep {TINY} -vary scheme adi adaptive")
    assert [each.name for each in folders] == ["tensor-8x8-f756c87c75", "tensor-8x8-344f6bd75e"]


def test_overwrite_computes_anew(runs_of):
    (folder,) = runs_of(f"leaf {TINY} -model tensor")
    (folder / "history.csv").write_text("")
    assert runs_of(f"leaf {TINY} -model tensor -overwrite") == [folder]
    assert list(read_history(folder)["step"]) == [0, 1, 2]


def test_changed_options_and_files_make_a_new_run(runs_of, tmp_path):
    options, r = tmp_path / "mine.opts", tmp_path / "r.npy"

    def run(text, value, more=""):
        options.write_text(f"{text}\n-r {r}\n")
        np.save(r, np.full((8, 8), value))
        return runs_of(f"leaf {TINY} -model tensor {more}", "-options_file", options)[0]

    first = run("-c 4", 0.1)
    assert run("-c 4.0  # a comment", 0.1) == first
    changed = [run("-c 3", 0.1), run("-c 4", 0.2), run("-c 4", 0.1, "-ksp_rtol 1e-9")]
    assert len({first, *changed, run("-c 4", 0.1, "-max_steps 1")}) == 5


@pytest.mark.parametrize(
    ("override", "pc_type"),
    [("", "python"), ("-preset gamg", "gamg"), ("-pc_type jacobi", "jacobi")],
)
def test_the_solver_is_geometric_unless_overridden(runs_of, override, pc_type):
    (folder,) = runs_of(f"leaf {TINY} -model tensor {override}")
    assert f"-pc_type {pc_type}\n" in (folder / "options.opts").read_text()


def test_a_file_yields_to_what_the_study_varies_with_a_warning(runs_of, tmp_path, capsys):
    (options := tmp_path / "mine.opts").write_text("-epsilon 0.5\n")
    assert len(set(runs_of(f"regularization {TINY}", "-options_file", options))) == 3
    assert capsys.readouterr().err.count("sets -epsilon run by run") == 1


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("leef", "Did you mean leaf"),
        ("-N 8 leaf", "name comes first"),
        ("leaf -alpah 1", "Did you mean -alpha"),
        ("leaf -N 8 -initial 1,1", "-initial has 2"),  # fine for the first run, not for the second
        ("leaf -N 8 -r missing.npy", "cannot be read"),
        ("leaf -N 8 -resume -overwrite", "contradicts"),
        ("leaf -N 8 -vary D 1 2", "no list for -D"),
        ("leaf -N 8 -measures", "belongs to the study sweep"),
        ("accuracy -N 30", "finest grid"),
        ("diffusivity -N 8 -D 0,01", "not a number"),
        ("regularization -N 8 -model vector", "sets -model run by run"),
        ("zero_diffusivity -N 8 -D 0.1", "sets -D run by run"),
        ("steady_states -N 8 -initial 1,1", "sets -initial run by run"),
        ("steady_states -N 8 -snapshot_interval 0", "compares snapshots"),
        ("discrepancy -N 8 -initial x,1", "constant start"),
        ("sweep -N 8", "needs a list"),
        ("sweep -N 8 -vary D 0.1,0.2", "spaces between"),
        ("sweep -N 8 -vary D 0.1 -1", "0 or more"),
        ("sweep -N 8 -vary r 1 x-0.5", "-r is not positive"),
        ("sweep -N 8 -D 1 -vary D 1 2", "contradicts -vary D"),
        ("sweep -N 8 -vary output a b", "steers a launch"),
    ],
)
def test_bad_input_writes_nothing(output, line, message):
    with pytest.raises(InputError, match=message):
        main([*line.split(), "-output", str(output)])
    assert not output.exists()


def test_a_study_needs_its_folder(tmp_path):
    assert "-output" in command("study", "leaf", status=2, cwd=tmp_path, ranks=2).stderr
    assert not list(tmp_path.iterdir())


def test_walltime_stops_a_study_and_the_same_command_resumes(runs_of, output, capsys):
    assert main(["leaf", *TINY.split(), "-walltime", "0", "-output", str(output)]) == 75
    assert [path.name for path in output.iterdir()] == ["runs"]
    assert len(runs_of(f"leaf {TINY}")) == len(list(output.glob("runs/*"))) == 2
    assert "Resuming at step 1" in capsys.readouterr().out


@pytest.mark.slow
def test_a_signal_stops_a_study_under_mpiexec(output):
    words = ["study", "leaf", "-N", 16, "-t_end", 1e6, "-output", output]
    with started("-m", "petscnet", *words, ranks=2) as process:
        wait_until(lambda: any(output.glob("runs/*/history.csv")) or process.poll() is not None)
        process.send_signal(signal.SIGUSR1)
        assert process.wait(60) == 75
    (folder,) = output.glob("runs/*")
    assert (folder / "checkpoint.h5").exists()
