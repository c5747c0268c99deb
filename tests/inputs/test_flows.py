"""Inlets, sinks and leaks, as a run sees them."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import Image

import petscnet
from petscnet import InputError
from tests.oracle import Oracle
from tests.ranks import on_ranks
from tests.support import command, final_state, read_fields, relative, slow, whole

DISC = "0.45-hypot(x-0.5,y-0.5)"
TIGHT = {"ksp_rtol": 1e-11}


def start(**options):
    """The first pressure. With the start C = I, rI + C is twice the identity."""
    with petscnet.Simulation(r=1, **TIGHT, **options) as run:
        return whole(run.comm, run.block, run.fields["pressure"])


def leaked(**options):
    """∫k·p for k = 3 in the unit square or cube: all that enters must leak out."""
    with petscnet.Simulation(leak=3, quiet=True, **TIGHT, **options) as run:
        pressure = run.fields["pressure"]
        return 3 * run.comm.allreduce(pressure.sum()) / run.comm.allreduce(pressure.size)


def drawn(path, side, rows, columns):
    pixels = np.full((side, side), 255, np.uint8)
    pixels[rows, columns] = 0
    Image.fromarray(pixels).save(path)
    return path


@settings(max_examples=15)
@given(st.integers(6, 40), st.integers(6, 40), st.floats(0, 2 * np.pi), st.floats(0, 0.45))
def test_the_inflow_is_exact_on_any_grid(nx, ny, angle, radius):
    inlet = f"{0.5 + radius * np.cos(angle)},{0.5 + radius * np.sin(angle)}"
    assert leaked(N=(nx, ny), domain=DISC, inlet=inlet, inflow=0.7) == pytest.approx(0.7, rel=1e-8)


def inflows(picture):
    egg = "0.4*sin(pi*y^0.7)*(1-0.5*y)-abs(x-0.5)"
    cases = [
        {"N": (31, 17), "inlet": "0,0;1,0.4"},
        {"N": 40, "inlet": "stalk", "domain": egg},
        {"N": (9, 13), "inlet": picture},
        {"N": (9, 8, 7), "inlet": "0.5,0.5,0;1,1,1"},
    ]
    return [leaked(**case, inflow=2.5) for case in cases]


@pytest.mark.parametrize("ranks", [1, slow(3)])
def test_the_inflow_is_exact_for_every_kind_of_inlet(tmp_path, ranks):
    picture = drawn(tmp_path / "dot.png", 300, 100, 200)
    assert on_ranks(ranks, inflows, picture) == pytest.approx([2.5] * 4, rel=1e-8)


def test_the_inflow_is_a_hundredth_of_the_area_unless_given():
    assert leaked(N=20, domain="0.4-x", inlet="0.2,0.5") == pytest.approx(0.004)


def test_a_corner_inlet_gets_as_much_as_one_in_the_middle():
    def bump(a, b):
        return lambda x, y: np.exp(-1000 * ((x - a) ** 2 + (y - b) ** 2))

    bumps = [Oracle(N=(30, 30)).sample(bump(*point)) for point in [(0, 0), (0.6, 0.5)]]
    oracle = Oracle(N=(30, 30), r=1, source=(sum(each / each.mean() for each in bumps),))
    assert relative(start(N=30, inlet="0,0;0.6,0.5", inflow=2), oracle.pressures()[0]) < 1e-8


def test_all_the_inflow_passes_from_a_drawn_inlet_to_a_drawn_sink(tmp_path):
    inlet, sink = (
        drawn(tmp_path / f"{left}.png", 100, slice(30, 60), slice(left, left + 10))
        for left in (10, 80)
    )
    p = start(N=20, inlet=inlet, sink=sink, inflow=0.3)
    through_columns = -2 * np.diff(p, axis=1).sum(axis=0)
    assert through_columns[3:16] == pytest.approx(0.3)
    assert through_columns[[0, 1, 17, 18]] == pytest.approx(0, abs=1e-9)


def test_a_leak_gives_the_exact_pressure_at_second_order():
    def error(n):
        x = (np.arange(n) + 0.5) / n
        p = start(N=(n, 4), source="1+cos(pi*x)", leak=5)
        return np.abs(p - 1 / 5 - np.cos(np.pi * x) / (2 * np.pi**2 + 5)).max()

    assert error(16) / error(32) == pytest.approx(4, rel=0.02)


def test_a_strong_leak_is_an_outlet_at_zero_pressure():
    p = start(N=20, inlet="0.1,0.5", inflow=1, leak="1e8*(x>0.9)")
    assert np.abs(p[:, 18:]).max() < 1e-6
    assert p[:, 8].mean() == pytest.approx(0.5 / 2, rel=1e-5)  # distance over conductivity


LEAKS = {"outlet": lambda x, y: 1e4 * (x > 0.9), "faint": 1e-3}


def leaking_runs(solver):
    return [
        final_state(N=(24, 20), preset=solver, leak=leak, max_steps=3, ksp_rtol=1e-9)[:2]
        for leak in LEAKS.values()
    ]


@pytest.mark.parametrize("solver", ["gamg", "gamg_anisotropic", "geometric", "hypre", "direct"])
@pytest.mark.parametrize("ranks", [1, slow(2)])
def test_a_leak_works_with_every_solver(solver, ranks):
    try:
        petscnet.simulate(N=8, preset=solver, max_steps=0)
    except InputError as error:
        pytest.skip(str(error))
    runs = leaking_runs(solver) if ranks == 1 else on_ranks(ranks, leaking_runs, solver)
    for leak, (u, p) in zip(LEAKS.values(), runs, strict=True):
        oracle = Oracle(N=(24, 20), leak=leak)
        for _ in range(3):
            oracle.step()
        assert relative(u, oracle.u) < 1e-7
        assert relative(p, oracle.pressures()[0]) < 1e-6


def test_a_leak_costs_the_multigrid_no_iterations(tmp_path):
    """All solves start from zero on one grown network, which a leak would otherwise change."""
    leaf = {"preset": "fast", "N": 96, "domain": DISC, "inlet": "0.5,0.1", "quiet": True}
    petscnet.simulate(**leaf, t_end=4, tolerance=1e-2, noise=0.2, output=tmp_path)
    cold = {"initial": tmp_path / "final.h5", "max_steps": 0, "ksp_rtol": 1e-8}
    plain, *leaking = (
        petscnet.simulate(**leaf, **cold, leak=leak)["iterations"]
        for leak in [0, 1e-6, 1e-3, 1, "1e4*(y>0.85)"]
    )
    print(plain, leaking)
    assert max(leaking[:-1]) <= plain and leaking[-1] <= plain + 1


@pytest.mark.parametrize("scheme", ["adi", "adaptive"])
def test_a_run_resumes_without_its_pictures(tmp_path, scheme):
    places = {"inlet": 5, "sink": 25, "leak": 45}
    pictures = {
        name: drawn(tmp_path / f"{name}.png", 60, slice(20, 40), slice(left, left + 9))
        for name, left in places.items()
    }
    options = {"N": 16, "inflow": 0.05, "scheme": scheme, **pictures, **TIGHT}
    straight, *_ = final_state(**options, max_steps=8)
    petscnet.simulate(**options, max_steps=4, output=tmp_path / "run")
    for path in pictures.values():
        path.unlink()
    petscnet.simulate(resume=True, max_steps=8, output=tmp_path / "run")
    assert relative(read_fields(tmp_path / "run/final.h5")[0], straight) < 1e-9


@pytest.mark.parametrize("option", ["r", "source", "sink", "leak", "inlet"])
def test_an_array_of_another_resolution_is_resampled_with_a_note(option, capsys):
    def field(nx, ny):
        return 1 + np.add.outer((np.arange(ny) + 0.5) / ny, 2 * (np.arange(nx) + 0.5) / nx)

    def pressure(array):
        return final_state(N=(12, 8), max_steps=0, **TIGHT, **{option: array})[1]

    exact = pressure(field(12, 8))
    assert "resampled" not in capsys.readouterr().err
    assert relative(pressure(field(36, 16)), exact) < 1e-8
    assert "(16, 36), and is resampled to (8, 12)" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"inlet": "0,0", "domain": DISC}, "from the nearest cell"),
        ({"inlet": "stalk"}, "needs a leaf's outline"),
        ({"inlet": "0.5,0.5,0.5"}, "does not suit"),
        ({"inlet": "0.5,0.5", "dim": 3}, "Give x,y,z"),
        ({"inlet": np.zeros((20, 20))}, "marks no cell"),
        ({"inlet": "0.5,0.5", "inflow": 0}, "inflow"),
        ({"sink": "x-0.5"}, "-sink is negative"),
        ({"sink": "x>2"}, "cannot leave"),
        ({"leak": -1}, "-leak is negative"),
        ({"leak": "t"}, "-source"),
    ],
)
def test_what_cannot_flow_is_refused(options, cause):
    with pytest.raises(InputError, match=cause):
        petscnet.Simulation(N=20, **options)


def test_the_command_names_the_inflow_and_a_doubtful_stalk(tmp_path):
    words = ["-N", 40, "-domain", "0.3*sin(pi*y^0.7)-abs(x-0.5)", "-inlet", "stalk", "-inflow", 2]
    result = command(*words, "-max_steps", 1, cwd=tmp_path, ranks=2)
    assert "inflow of 2 at 0." in result.stdout
    assert result.stderr.count("the stalk is doubtful") == 1


def test_an_inlet_beside_the_domain_is_moved_to_it(capsys):
    petscnet.simulate(N=50, domain="0.7-x", inlet="0.8,0.31", t_end=0)
    said = capsys.readouterr()
    assert "is moved there, to 0.69,0.31" in said.err and "at 0.69,0.31" in said.out


def cut_stalk():
    domain = "max(0.3-hypot(x-0.5,y-0.65),min(0.008-abs(x-0.5),0.5-y))"
    return leaked(N=20, domain=domain, inlet="stalk", inflow=1)


def test_a_stalk_that_the_grid_misses_is_fed_at_the_blade(capsys):
    assert cut_stalk() == pytest.approx(1)
    assert "is moved there" in capsys.readouterr().err
    assert on_ranks(2, cut_stalk) == pytest.approx(1)
