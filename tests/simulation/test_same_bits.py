"""A run that is stopped and resumed has the bits of one that is not."""

import h5py
import numpy as np
import pytest

import petscnet
from tests.ranks import on_ranks
from tests.support import slow

LEAF = {"N": "44,52", "noise": 0.2, "quiet": True, "snapshot_interval": 0.07}
DISC = {"domain": "0.47-hypot(x-0.5,y-0.5)", "inlet": "0.5,0.1"}
PATCHY = {"fluctuation_model": "gaussian", "fluctuation": 4, "loads": 10}
GROWING = {"growth": "2^min(0,t/0.3-1)", "refine": True}
CASES = {
    "fast": {"preset": "fast"},
    "geometric": {"preset": "geometric"},
    "gamg": {"preset": "gamg"},
    "gamg, adaptive": {"scheme": "adaptive", "stencil": "symmetric"},
    "vector": {"preset": "fast", "model": "vector"},
    "scalar": {"preset": "geometric", "model": "scalar", **DISC},
    "space": {"preset": "fast", "N": "14,12,16"},
    "to a steady state": {"preset": "fast", "steady_tolerance": 1e-6},
    "arrays": {"preset": "fast", "r": lambda x, y: 0.005 + x / 99, "source": lambda x, y: x**9},
    "varying": {"preset": "fast", "source": "exp(-99*((x-t)^2+y^2))", "leak": "x"},
    "log-normal": {"preset": "geometric", "fluctuation": 2, "loads": 4, "growth": "1+t"},
    "reticulate": {"preset": "fast", **DISC, **PATCHY, **GROWING},
}


def stored(folder):
    """All that the run has written of its states."""
    found = {"history": (folder / "history.csv").read_text()}
    for path in [folder / "final.h5", *folder.glob("snapshots/*")]:
        with h5py.File(path) as file:
            found |= {f"{path.name} {name}": file[name][...].tobytes() for name in file}
            found[f"{path.name} clock"] = file.attrs["clock_lag"]
    return found


def differences(folder, names, stops=(0, 1, 6, 16, 17, 29, 40), steps=55):
    """By case, what differs after stops at these steps."""
    found = {}
    for name in names:
        options = LEAF | CASES[name] | {"resume": True}
        petscnet.simulate(**options, max_steps=steps, output=folder / name / "unbroken")
        for stop in stops:
            with petscnet.Simulation(**options, output=folder / name / "broken") as run:
                run.run(lambda run, stop=stop: run.step == stop and run.stop())
        petscnet.simulate(**options, max_steps=steps, output=folder / name / "broken")
        a, b = (stored(folder / name / each) for each in ("unbroken", "broken"))
        found[name] = [key for key in a | b if a.get(key) != b.get(key)]
    return {name: keys for name, keys in found.items() if keys}


@pytest.mark.parametrize("name", CASES)
def test_in_serial(name, tmp_path):
    assert not differences(tmp_path, [name])


@pytest.mark.parametrize(
    ("ranks", "names"),
    [
        (3, ["geometric", "reticulate"]),
        *(slow(ranks, [*CASES]) for ranks in (2, 4, 8)),
    ],
)
def test_in_parallel(ranks, names, tmp_path):
    assert not on_ranks(ranks, differences, tmp_path, names, (6, 16), 30, timeout=900)


def test_at_the_end_of_a_whole_run(tmp_path):
    """From a periodic checkpoint as veins form, and with other intervals of output."""
    options = LEAF | {"preset": "fast", "N": 64, "D": 0.03, "snapshot_interval": 0, "resume": True}

    def crash(run):
        if run.step == 50:
            raise KeyboardInterrupt

    assert petscnet.simulate(**options, output=tmp_path / "a")["steps"] > 200
    broken = petscnet.Simulation(**options, checkpoint_interval=0, output=tmp_path / "b")
    with pytest.raises(KeyboardInterrupt), broken:
        broken.run(crash)
    intervals = {"snapshot_interval": 4, "checkpoint_interval": 999}
    petscnet.simulate(**options | intervals, output=tmp_path / "b")
    a, b = (petscnet.load(tmp_path / each) for each in "ab")
    assert np.array_equal(a.modulus, b.modulus) and np.array_equal(a.pressure, b.pressure)


@pytest.mark.parametrize(
    ("options", "planes_in_format_2"),
    [
        ({"preset": "geometric"}, 6),
        ({"preset": "fast"}, 12),
        ({"preset": "geometric", "model": "scalar"}, 4),
        ({"preset": "geometric", "model": "vector"}, 5),
        ({"preset": "geometric", "N": 40, "dim": 3}, 9),
    ],
)
def test_it_costs_at_most_half_a_checkpoint(options, planes_in_format_2, tmp_path):
    petscnet.simulate(**{"N": 300} | options, max_steps=3, quiet=True, output=tmp_path)
    plane = petscnet.load(tmp_path).pressure.nbytes
    assert (tmp_path / "checkpoint.h5").stat().st_size <= 1.5 * planes_in_format_2 * plane
