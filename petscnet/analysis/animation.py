"""GIFs: the network as it grows and, in three dimensions, as it turns."""

from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.image import AxesImage
from PIL import Image

from petscnet.analysis import pictures
from petscnet.analysis.preview import Coarse, read_coarse
from petscnet.store.atomic import replacing

# Pillow holds all frames until it writes them, so their number bounds the memory.
MAX_FRAMES = 200
TURNING_FRAMES = 40
_MAX_SIDE = 600
_DPI = 140
_FRAME_MILLISECONDS = 120
_LAST_FRAME_MILLISECONDS = 2000


def save_animation(path: Path, snapshots: Sequence[Path]) -> None:
    """Animate the modulus on one colour scale. A long series is thinned out evenly."""
    chosen = np.linspace(0, len(snapshots) - 1, min(len(snapshots), MAX_FRAMES)).round()

    def state_at(frame: int) -> Coarse:
        return read_coarse(snapshots[int(chosen[frame])], max_side=_MAX_SIDE)

    states = map(state_at, range(len(chosen)))
    peak, largest = np.max(
        [(pictures.peak_of(each.values), each.growth) for each in states], axis=0
    )
    image = _draw(state_at(-1), peak)
    left, right, bottom, top = image.get_extent()
    image.axes.set_autoscale_on(False)

    def show(frame: int) -> None:
        state = state_at(frame)
        field = state.values
        if field.ndim == 3:
            field = pictures.scene_of(field, state.size, image, state.frame).view(_MAX_SIDE)
        image.set_data(field)
        share, middle = state.growth / largest, (left + right) / 2  # it grows up from its base
        half = share * (right - middle)
        image.set_extent((middle - half, middle + half, bottom, bottom + share * (top - bottom)))
        image.axes.set_title(pictures.time_title(state.time, state.note))

    _save(path, image, show, [_FRAME_MILLISECONDS] * (len(chosen) - 1) + [_LAST_FRAME_MILLISECONDS])


def save_turning(path: Path, state: Coarse) -> None:
    """One turn about the z axis."""
    image = _draw(state)
    scene = pictures.scene_of(state.values, state.size, image, state.frame)

    def show(frame: int) -> None:
        image.set_data(scene.view(_MAX_SIDE, turned=360 * frame / TURNING_FRAMES))

    _save(path, image, show, [_FRAME_MILLISECONDS] * TURNING_FRAMES)


def _draw(state: Coarse, peak: float | None = None) -> AxesImage:
    label, title = pictures.modulus_label(state.model), pictures.time_title(state.time, state.note)
    axes = pictures.field_axes(state.size)
    return pictures.draw_modulus(
        axes, state.values, state.size, label=label, title=title, peak=peak, frame=state.frame
    )


def _save(path: Path, image: AxesImage, show: Callable[[int], None], durations: list[int]) -> None:
    """All frames share a palette: their own would flicker."""
    figure = image.axes.figure.figure
    figure.set_dpi(_DPI)
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    figure.set_layout_engine("none")  # or the picture would shift with the width of its title

    def photograph(frame: int) -> Image.Image:
        show(frame)
        canvas.draw()
        return Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")

    numbers = range(len(durations))
    palette = _palette([photograph(frame) for frame in (0, numbers[-1])])
    frames = (photograph(n).quantize(palette=palette, dither=Image.Dither.NONE) for n in numbers)
    with replacing(path) as temporary:
        next(frames).save(
            temporary, "GIF", save_all=True, append_images=frames, duration=durations, loop=0
        )


def _palette(frames: list[Image.Image]) -> Image.Image:
    """Some colours for what covers much, as the ground does, and the rest spread over all hues."""
    sample = Image.fromarray(np.vstack([np.asarray(each)[::2, ::2] for each in frames]))
    common = sample.quantize(64, Image.Quantize.MEDIANCUT)
    spread = sample.quantize(191, Image.Quantize.MAXCOVERAGE)
    colours = np.array([*(common.getpalette() or ()), *(spread.getpalette() or ())], np.uint8)
    colours = colours.reshape(-1, 3)
    colours[colours.min(axis=1) > 240] = 255  # Pillow matches roughly, and would grey the paper
    common.putpalette(colours.tobytes())
    return common
