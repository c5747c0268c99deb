"""Loads that share their passes give what each gives by itself."""

import functools

import numpy as np
import pytest

import petscnet
from petscnet.pressure import on_stencil
from tests.oracle import Oracle
from tests.ranks import on_ranks
from tests.support import SHEARED, SHEARED_IN_SPACE, final_state, relative, slow

FLAT = {"N": (53, 50), "initial": SHEARED}
CASES = {
    "a bundle and a part of one": (11, FLAT | {"stencil": "symmetric"}),
    "a bundle and two more": (10, FLAT | {"stencil": "paper"}),
    "a leak": (3, FLAT | {"stencil": "symmetric", "leak": lambda x, y: 5 * (x > 0.8)}),
    "solid": (5, {"N": (13, 12, 9), "initial": SHEARED_IN_SPACE, "stencil": "symmetric"}),
}


def waves(count):
    return tuple(
        lambda x, y, *z, k=k: (k + 1) * np.sin(k + (3 + k) * x * y + sum(z)) for k in range(count)
    )


def ours(name):
    count, options = CASES[name]
    return final_state(
        **options, source=waves(count), c=0.1, preset="geometric", ksp_rtol=1e-11, max_steps=6
    )


@functools.cache
def the_oracles(name):
    count, options = CASES[name]
    oracle = Oracle(**options, source=waves(count), c=0.1)
    for _ in range(6):
        oracle.step()
    return oracle.u, np.mean(oracle.pressures(), axis=0), oracle.energy()


def all_of(*names):
    return {name: ours(name) for name in names}


@pytest.mark.parametrize(
    ("ranks", "names"),
    [
        (1, [*CASES][:3]),
        (3, [*CASES][:3]),
        slow(4, [*CASES]),
        slow(8, ["solid"]),
    ],
)
def test_against_the_oracle(ranks, names):
    found = on_ranks(ranks, all_of, *names) if ranks > 1 else all_of(*names)
    for name, (u, pressure, energies) in found.items():
        expected = the_oracles(name)
        assert relative(u, expected[0]) < 1e-9
        assert relative(pressure, expected[1]) < 1e-8
        assert energies[-1] == pytest.approx(expected[2], rel=1e-9)


def test_at_the_end_of_a_long_run_in_a_domain():
    options = {"preset": "fast", "N": 40, "D": 0.06, "t_end": 6, "loads": 8, "fluctuation": 2}
    options |= {"domain": "0.49-hypot(x-0.5,y-0.5)", "inlet": "0.5,0.1", "quiet": True}
    runs = [petscnet.Simulation(**options, **more) for more in ({}, {"ksp_type": "fcg"})]
    with runs[0] as bundled, runs[1] as singly:
        ours, theirs = bundled.run(), singly.run()
        assert relative(bundled.modulus, singly.modulus) < 5e-3
    assert ours["iterations"] < 2 * theirs["iterations"]


def test_petscs_method_takes_over_a_bundle_that_stalls(monkeypatch):
    monkeypatch.setitem(on_stencil._PATIENCE, "cg", 2)
    assert relative(ours("a leak")[0], the_oracles("a leak")[0]) < 1e-9


@pytest.mark.parametrize("preset", ["gamg", "fast"])
def test_a_constant_in_the_source_does_not_loosen_a_solve_with_a_leak(preset):
    options = {"N": 24, "D": 0.08, "t_end": 3, "dt": 0.02, "leak": 0.01, "preset": preset}
    plain, raised = (
        final_state(**options, source=f"{level}+exp(-300*((x-0.2)^2+(y-0.3)^2))")[0]
        for level in (0, 100)
    )
    assert relative(raised, plain) < 2e-3
