import numpy as np
import pytest
from matplotlib import colormaps
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from petscnet.analysis.pictures import draw_energy, draw_modulus, field_axes, save_modulus
from petscnet.runtime.errors import OutputError


def colours_at(field, points):
    axes = field_axes((2, 1))
    draw_modulus(axes, field, (2, 1), label="modulus")
    canvas = FigureCanvasAgg(axes.figure)
    canvas.draw()
    column, row = axes.transData.transform(points).astype(int).T
    return np.asarray(canvas.buffer_rgba())[::-1][row, column, :3] / 255


def test_the_picture_is_upright_blank_outside_and_shows_a_hundredth_of_the_peak():
    field = np.array([[100, 1], [np.nan, 0]])
    peak, faint, outside, zero = colours_at(field, [(0.5, 0.2), (1.5, 0.2), (0.5, 0.8), (1.5, 0.8)])
    assert peak == pytest.approx(colormaps["inferno"](1.0)[:3], abs=0.01)
    assert outside.tolist() == [1, 1, 1]
    assert zero.max() < 0.05
    assert faint.max() > 0.3


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("value", "shade"), [(0, 0.0), (1e-310, 0.0), (2.5, 1.0)])
def test_a_constant_field_has_one_end_of_the_scale(value, shade):
    (colour,) = colours_at(np.full((4, 4), value), [(1, 0.5)])
    assert colour == pytest.approx(colormaps["inferno"](shade)[:3], abs=0.01)


@pytest.mark.parametrize(
    ("curves", "scale"),
    [([[2, 1]], "linear"), ([[2, 0.01]], "log"), ([[2, 0]], "linear"), ([[2, 1], [50, 40]], "log")],
)
def test_the_energy_axis_suits_all_its_curves(curves, scale):
    axes = Figure().add_subplot()
    for energy in curves:
        draw_energy(axes, [0, 1], energy, label="run")
    assert axes.get_yscale() == scale


def test_a_failed_write_is_an_output_error(tmp_path):
    with pytest.raises(OutputError, match=r"network\.png"):
        save_modulus(tmp_path / "lost/network.png", np.eye(4), (1, 1), model="vector", time=1)
