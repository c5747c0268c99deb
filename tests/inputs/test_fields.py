import h5py
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import petscnet
from petscnet.runtime.resampling import resample
from tests.support import command, final_state, read_fields, relative

SOURCE = np.arange(54).reshape(6, 9) ** 2 % 11


@pytest.mark.parametrize("order", ["C", "F"])
@pytest.mark.parametrize("dtype", ["<f8", ">f8", "<f4", ">f2", "u1", ">i4", "<i8", np.longdouble])
def test_npy_of_any_type_and_order(tmp_path, dtype, order):
    np.save(tmp_path / "s.npy", SOURCE.astype(dtype, order=order))
    found, *_ = final_state(N=(9, 6), source=tmp_path / "s.npy", max_steps=1, c=0.1)
    assert np.array_equal(found, final_state(N=(9, 6), source=SOURCE, max_steps=1, c=0.1)[0])


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (SOURCE.T, r"shape \(9, 6\).*needs \(6, 9\)"),
        (SOURCE * 1j, "real numbers"),
        (SOURCE.astype(str), "real numbers"),
        (SOURCE.astype(object), "no whole .npy"),
        (np.where(SOURCE == 3, np.nan, 1), "not finite at x = "),
    ],
)
def test_bad_npy(tmp_path, content, cause):
    np.save(tmp_path / "s.npy", content)
    with pytest.raises(petscnet.InputError, match=f"-source.*{cause}"):
        petscnet.simulate(N=(9, 6), source=tmp_path / "s.npy")


def test_a_truncated_npy(tmp_path):
    np.save(file := tmp_path / "s.npy", SOURCE)
    file.write_bytes(file.read_bytes()[:-8])
    with pytest.raises(petscnet.InputError, match=r"no whole \.npy"):
        petscnet.simulate(N=(9, 6), r=file)


@pytest.mark.slow
def test_a_coarse_run_seeds_a_fine_one(tmp_path):
    start = "1+x,0.2*y,2-x*y"
    petscnet.simulate(N=(10, 12), initial=start, t_end=0, output=tmp_path / "coarse")
    words = ["-N", "31,23", "-initial", "coarse/final.h5", "-t_end", 0, "-output", "fine"]
    command(*words, ranks=3, cwd=tmp_path)
    found, exact = (
        read_fields(tmp_path / "fine/final.h5")[0],
        final_state(N=(31, 23), initial=start, t_end=0)[0],
    )
    assert relative(found[:, 1:-1, 2:-2], exact[:, 1:-1, 2:-2]) < 1e-14
    assert relative(found, exact) < 0.02
    with pytest.raises(petscnet.InputError, match="Give -model tensor"):
        petscnet.simulate(model="vector", initial=tmp_path / "coarse/final.h5")


@given(*[st.tuples(st.integers(4, 30), st.integers(4, 30))] * 2)
def test_resampling_makes_no_new_extremes_and_coarsening_keeps_the_mean(stored, wanted):
    field = np.random.default_rng(0).random((1, *stored))
    result = resample(
        lambda y, x: field[:, y, x], stored, wanted, (slice(0, wanted[0]), slice(0, wanted[1]))
    )
    assert field.min() - 1e-14 <= result.min() and result.max() <= field.max() + 1e-14
    if wanted[0] <= stored[0] and wanted[1] <= stored[1]:
        assert result.mean() == pytest.approx(field.mean())


def test_distance_averages_the_finer_modulus(tmp_path):
    for N in (8, 16):
        petscnet.simulate(N=N, model="vector", t_end=0.5, output=tmp_path / str(N))
    coarse, fine = (np.hypot(*read_fields(tmp_path / f"{N}/final.h5")[0]) for N in (8, 16))
    expected = relative(coarse, fine.reshape(8, 2, 8, 2).mean(axis=(1, 3)))
    assert petscnet.distance(tmp_path / "8/final.h5", tmp_path / "16/final.h5") == pytest.approx(
        expected
    )
    with h5py.File(tmp_path / "8/final.h5", "r+") as file:
        file.attrs["size"] = (2.0, 1.0)
    with pytest.raises(petscnet.InputError, match="differ in -size"):
        petscnet.distance(tmp_path / "8/final.h5", tmp_path / "16/final.h5")
