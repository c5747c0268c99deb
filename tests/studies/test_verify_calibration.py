"""The table in docs/reproducible.md: run/test -m slow -k calibration -rP."""

import numpy as np
import pytest
from PIL import Image, ImageDraw

import petscnet

VEINS = {"preset": "fast", "noise": 0.2, "t_end": 6}
THICK = VEINS | {"D": 0.03, "c": 20, "r": 0.002, "t_end": 4}
CREEP = {"N": 120, "D": 0.04, "noise": 0.05, "noise_length": 0.05, "t_end": 25}
DISC = {"domain": "0.49-hypot(x-0.5,y-0.5)", "source": "exp(-1000*((x-0.5)^2+(y-0.1)^2))"}


def scanned_leaf(folder):
    along = np.linspace(0, 1, 200)
    half = 520 * np.sin(np.pi * along**0.7) * (1 - 0.4 * along)
    outline = [*zip(600 + half, 1180 - 1160 * along, strict=True)]
    image = Image.new("L", (1200, 1200), 235)
    ImageDraw.Draw(image).polygon(outline + [(1200 - x, y) for x, y in outline[::-1]], fill=40)
    image.save(folder / "leaf.jpg")
    source = "exp(-1000*((x-0.5)^2+(y-0.1)^2))"
    return THICK | {"N": 120, "domain": folder / "leaf.jpg", "source": source}


def arrays(folder):
    """A run stores these as arrays, which is all that verify gets to see."""
    return THICK | {
        "N": 120,
        "domain": lambda x, y: 1 - ((x - 0.5) / 0.49) ** 2 - ((y - 0.5) / 0.4) ** 2,
        "source": lambda x, y: np.exp(-1000 * ((x - 0.12) ** 2 + (y - 0.5) ** 2)),
        "r": lambda x, y: 0.002 * (1 + y),
        "initial": (lambda x, y: 1 + x, 0, 1),
    }


PROBLEMS = {
    "TestA": lambda _: {"preset": "test_a,geometric", "N": 80},
    "TestB": lambda _: {"preset": "test_b,geometric", "N": 100},
    "vector TestD, adi": lambda _: (
        VEINS | {"preset": "geometric", "model": "vector", "N": 100, "dt": 1e-3}
    ),
    "vector TestD": lambda _: VEINS | {"model": "vector", "N": 120, "t_end": 15},
    "a scanned leaf": scanned_leaf,
    "arrays": arrays,
    "creep to t = 25": lambda _: VEINS | CREEP,
    "the same, loosely": lambda _: VEINS | CREEP | {"tolerance": 1e-2},
    "a disc to t = 30": lambda _: VEINS | CREEP | DISC | {"t_end": 30},
    "TestD": lambda _: VEINS | {"N": 200},
}
BEYOND_AN_ESTIMATE = {"TestD"}  # its coarse probe grows other veins


@pytest.mark.slow
@pytest.mark.parametrize("name", PROBLEMS)
def test_calibration_of_the_error(name, tmp_path):
    problem = PROBLEMS[name](tmp_path) | {"snapshot_interval": 0, "quiet": True}
    petscnet.simulate(**problem, output=tmp_path / "run")
    finer = {"N": 3 * problem["N"], "scheme": "adaptive", "tolerance": 1e-4}
    petscnet.simulate(**problem | finer, output=tmp_path / "finer")
    true = petscnet.distance(tmp_path / "run/final.h5", tmp_path / "finer/final.h5")
    found = petscnet.verify(tmp_path / "run", quiet=True)
    parts = (f"{found[part]:.1%}" for part in ("grid", "time", "sensitivity", "error"))
    print(name, found["verdict"], *parts, f"{true:.1%}", f"{found['error'] / true:.2f}", sep=" | ")
    assert found["error"] / true > 0.7
    if name in BEYOND_AN_ESTIMATE:
        assert found["verdict"] == "unresolved"
        assert not found["probes"]["grid"]["same_veins"]
    else:
        assert found["error"] / true < 2.5
