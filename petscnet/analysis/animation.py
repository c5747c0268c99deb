"""The growth of the network, as a GIF of the snapshots."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
from matplotlib import colormaps
from matplotlib.backends.backend_agg import FigureCanvasAgg
from PIL import Image

from petscnet.analysis import pictures
from petscnet.analysis.preview import read_preview
from petscnet.store.atomic import replacing

# Pillow holds all frames until it writes them, so their number bounds the memory.
MAX_FRAMES = 200
_MAX_SIDE = 600
_DPI = 140
_FRAME_MILLISECONDS = 120
_LAST_FRAME_MILLISECONDS = 2000


def save_animation(path: Path, snapshots: Sequence[Path]) -> None:
    """Animate the modulus on one colour scale. A long series is thinned out evenly."""
    chosen = np.linspace(0, len(snapshots) - 1, min(len(snapshots), MAX_FRAMES)).round()
    frames = _draw_frames([snapshots[int(index)] for index in chosen])
    durations = [_FRAME_MILLISECONDS] * (len(chosen) - 1) + [_LAST_FRAME_MILLISECONDS]
    first = next(frames)
    with replacing(path) as temporary:
        first.save(
            temporary, "GIF", save_all=True, append_images=frames, duration=durations, loop=0
        )


def _draw_frames(snapshots: Sequence[Path]) -> Iterator[Image.Image]:
    peak = max(pictures.peak_of(read_preview(path, _MAX_SIDE).modulus) for path in snapshots)
    first = read_preview(snapshots[0], _MAX_SIDE)
    axes = pictures.field_axes(first.size)
    label, title = pictures.modulus_label(first.model), pictures.time_title(first.time)
    image = pictures.draw_modulus(
        axes, first.modulus, first.size, label=label, title=title, peak=peak
    )
    figure = axes.figure.figure
    figure.set_dpi(_DPI)
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    figure.set_layout_engine("none")  # or the picture would shift with the width of its title

    palette = _palette(image.get_cmap().name)
    for path in snapshots:
        preview = read_preview(path, _MAX_SIDE)
        image.set_data(preview.modulus)
        axes.set_title(pictures.time_title(preview.time))
        canvas.draw()
        frame = Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")
        yield frame.quantize(palette=palette, dither=Image.Dither.NONE)


def _palette(colours: str) -> Image.Image:
    """The colour map, and greys for the lettering. A palette for each frame would flicker."""
    shades = [
        colormaps[name](np.linspace(0, 1, count), bytes=True)[:, :3]
        for name, count in [(colours, 239), ("gray", 16)]
    ]
    palette = Image.new("P", (1, 1))
    palette.putpalette(np.concatenate(shades).tobytes())
    return palette
