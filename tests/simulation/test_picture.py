from unittest import mock

import numpy as np
import pytest
from PIL import Image

import petscnet
from tests.ranks import on_ranks

ROD = "exp(-60*((x-0.3-z/4)^2+(y-0.4)^2))"


@mock.patch("petscnet.simulation.picture._MOST_PIXELS", 40)
def draw_a_rod(folder):
    """Returns the number of values that reached rank 0."""
    from petscnet.runtime import resampling

    sizes, add_up = [], resampling.add_up

    def counting(shares, shape):
        shares = list(shares)
        sizes.append(sum(values.size for _, values in shares))
        return add_up(shares, shape)

    problem = {"N": (41, 31, 47), "size": (1, 0.8, 1.2), "domain": "1.7-x-z", "initial": ROD}
    with mock.patch.object(resampling, "add_up", counting):
        petscnet.simulate(preset="fast", model="scalar", t_end=0, output=folder, **problem)
    return max(sizes, default=0)


@pytest.mark.draws
def test_a_volume_is_drawn_from_coarse_shares_and_alike_on_any_ranks(tmp_path):
    pictures = []
    for ranks in (1, 4):
        assert 0 < on_ranks(ranks, draw_a_rod, tmp_path / str(ranks)) < 41 * 31 * 47 / 5
        with Image.open(tmp_path / f"{ranks}/network.png") as picture:
            pictures.append(np.array(picture.convert("RGB"), int))
    one, four = pictures
    assert np.mean(abs(one - four) > 8) < 1e-4
    scene = one[:, : len(one) * 9 // 10]
    assert np.mean(scene[..., 0] > scene[..., 2] + 30) > 0.02
