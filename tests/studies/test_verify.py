import json
import shutil

import numpy as np
import pytest
from PIL import Image, ImageDraw

import petscnet
from petscnet.analysis.network.overlap import shared_by_width
from petscnet.analysis.network.reading import read_network
from tests.support import command, contents

SMOOTH = {"gamma": 1.5, "D": 0.1, "r": 0.05, "t_end": 1, "preset": "geometric", "quiet": True}


def bump(x, y):
    return 3 * np.exp(-40 * ((x - 0.45) ** 2 + (y - 0.3) ** 2))


def log_cost(s):
    return np.log1p(s)


def scan(folder):
    image = Image.new("L", (400, 400), 255)
    ImageDraw.Draw(image).ellipse((60, 10, 340, 390), fill=0)
    image.save(folder / "scan.png")
    return {"domain": folder / "scan.png"}


def arrays(folder):
    return {
        "domain": lambda x, y: 0.47 - np.hypot(x - 0.5, y - 0.5),
        "r": lambda x, y: np.where(np.hypot(x - 0.5, y - 0.5) < 0.47, 0.05 + 0.1 * x, np.nan),
        "initial": (lambda x, y: 1 + x, 0, lambda x, y: 1 + y),
    }


PROBLEMS = {
    "adi": lambda folder: {},
    "adaptive vector": lambda folder: {"model": "vector", "scheme": "adaptive"},
    "scan": scan,
    "arrays": arrays,
    "own cost": lambda folder: {"cost": log_cost, "scheme": "adaptive", "tolerance": 3e-3},
}


@pytest.mark.parametrize("name", PROBLEMS)
def test_the_error_is_near_the_distance_to_a_far_finer_run(name, tmp_path):
    problem = SMOOTH | {"source": bump, "snapshot_interval": 0} | PROBLEMS[name](tmp_path)
    petscnet.simulate(N=30, output=tmp_path / "run", **problem)
    finer = {"scheme": "adaptive", "tolerance": 3e-5, "N": 150, "output": tmp_path / "finer"}
    petscnet.simulate(**problem | finer)
    true = petscnet.distance(tmp_path / "run/final.h5", tmp_path / "finer/final.h5")
    (tmp_path / "scan.png").unlink(missing_ok=True)
    moved = shutil.move(tmp_path / "run", tmp_path / "moved")
    result = petscnet.verify(moved, cost=problem.get("cost"), quiet=True)
    assert 0.7 < result["error"] / true < 3
    assert (result["verdict"], result["next"]) == ("reproducible", {})


def test_a_symmetric_problem_is_sensitive_and_is_told_to_use_noise(tmp_path):
    source = "exp(-300*((x-0.5)^2+(y-0.5)^2))"
    disc = {"domain": "0.49-hypot(x-0.5,y-0.5)", "source": source, "c": 10, "D": 0.02}
    petscnet.simulate(preset="fast", N=72, t_end=4, tolerance=3e-3, output=tmp_path, **disc)
    result = petscnet.verify(tmp_path)
    assert result["verdict"] == "sensitive"
    assert result["error"] >= result["sensitivity"] > 0.4
    assert result["next"]["noise"] == 0.05


def test_a_coarse_grid_is_unresolved_and_is_told_a_finer_one(tmp_path, capsys):
    petscnet.simulate(preset="fast", model="vector", N=36, noise=0.2, t_end=8, output=tmp_path)
    capsys.readouterr()
    result = petscnet.verify(tmp_path)
    assert result["verdict"] == "unresolved"
    assert result["grid"] > 0.1 > result["time"]
    assert not result["measures"]["total_length"]["held"]
    said = capsys.readouterr()
    assert result["next"]["N"][0] >= 72 and "-N {},{}".format(*result["next"]["N"]) in said.out
    assert said.err == ""


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = tmp_path_factory.mktemp("verify") / "run"
    petscnet.simulate(N=(21, 18), source=bump, ksp_rtol=1e-9, output=folder, **SMOOTH)
    return folder


@pytest.fixture
def run(finished, tmp_path):
    return shutil.copytree(finished, tmp_path / "run")


@pytest.mark.slow
def test_it_resumes_on_other_ranks_and_adds_only_its_two_files(run, tmp_path):
    before = contents(run)
    serial = petscnet.verify(run, output=tmp_path / "elsewhere")
    assert contents(run) == before and len(list(tmp_path.glob("elsewhere/runs/*"))) == 3
    command("verify", run, "-walltime", 0, ranks=2, status=75)
    assert command("verify", run, ranks=3).stdout.count("Verdict: reproducible") == 1
    after = contents(run)
    parallel = json.loads(after.pop(run / "verify.json"))
    assert after.pop(run / "verify.png").startswith(b"\x89PNG")
    assert after == before and not (run / ".verify").exists()
    for part in ("error", "grid", "time", "sensitivity"):
        assert parallel[part] == pytest.approx(serial[part], rel=1e-4)

    assert petscnet.verify(run) == parallel
    petscnet.simulate(output=run, resume=True, t_end=1.2)
    assert not (run / "verify.json").exists()


def spoil_the_source(run):
    for path in run.glob("input_fields/source*.npy"):
        np.save(path, 9 * np.load(path))


def go_on(**changes):
    return lambda run: petscnet.simulate(output=run, resume=True, t_end=2, **changes)


@pytest.mark.parametrize(
    ("spoil", "words", "message"),
    [
        (lambda run: (run / "options.opts").unlink(), "", "holds no run"),
        (lambda run: (run / "summary.json").unlink(), "", "not finished"),
        (lambda run: (run / "final.h5").write_text("text"), "", "damaged"),
        (go_on(max_steps=25), "", "not finished"),
        (spoil_the_source, "", "began with the energy"),
        (lambda run: None, "-N 40", "repeats the run as it was"),
    ],
)
def test_bad_input_changes_nothing(run, spoil, words, message):
    spoil(run)
    before = contents(run)
    with pytest.raises(petscnet.InputError, match=message):
        petscnet.verify(run, *words.split())
    assert contents(run) == before


def test_a_problem_that_changed_on_the_way_is_unresolved_and_says_why(run):
    go_on(alpha=2)(run)
    result = petscnet.verify(run)
    assert (result["verdict"], result["error"]) == ("unresolved", None)
    assert "changed -alpha at t = 1" in result["untested"][0]


@pytest.mark.parametrize(
    ("options", "verdict"),
    [
        ({"N": 4}, "unresolved"),
        ({"N": 30, "sink": "x>0.98"}, "unresolved"),
        ({"t_end": 0}, "reproducible"),
    ],
)
def test_every_finished_run_gets_a_verdict(options, verdict, tmp_path):
    petscnet.simulate(**{"preset": "fast", "N": 12, "t_end": 0.1} | options, output=tmp_path)
    assert petscnet.verify(tmp_path)["verdict"] == verdict


def test_a_start_from_another_run_is_named_as_untested(run, tmp_path, capsys):
    petscnet.simulate(
        N=12, initial=run / "final.h5", output=tmp_path / "next", **SMOOTH | {"noise": 0}
    )
    result = petscnet.verify(tmp_path / "next", quiet=True)
    assert "-initial is another run's state" in capsys.readouterr().err
    assert all(
        any(v is not None for k, v in each.items() if k != "held")
        for each in result["measures"].values()
    )


def test_a_run_with_its_own_cost_needs_that_very_cost(tmp_path):
    petscnet.simulate(N=12, cost=log_cost, output=tmp_path, **SMOOTH)
    assert "petscnet.verify(path, cost=" in command("verify", tmp_path, status=2).stderr
    with pytest.raises(petscnet.InputError, match="pass the same functions"):
        petscnet.verify(tmp_path, cost=np.square)


@pytest.mark.slow
@pytest.mark.parametrize("preset", ["ovate", "lobed", "disc"])
def test_the_examples_are_reproducible(preset, tmp_path):
    command("-preset", preset, "-output", tmp_path, ranks=2, timeout=900)
    assert "Verdict: reproducible" in command("verify", tmp_path, ranks=2, timeout=2700).stdout


def test_veins_are_held_against_the_probes_by_their_width(tmp_path):
    def with_twig_at(y):
        veins = f"max(2^(-((x-0.3)/0.04)^2),(x>0.3)*2^(-((y-{y})/0.012)^2))"
        petscnet.simulate(
            N=120, preset="geometric", t_end=0, initial=(0, 0, veins), output=tmp_path / y
        )
        return read_network(tmp_path / y, inlet="0.3,0")

    run, moved = with_twig_at("0.4"), with_twig_at("0.7")
    (widest, kept), *_, (thinnest, lost) = shared_by_width(run, [run, moved])
    assert widest > 2 * thinnest
    assert kept > 0.99 and lost < 0.2
