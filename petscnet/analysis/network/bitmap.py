"""A bit for each pixel: all that is kept of a whole field at its own resolution."""

from collections.abc import Callable
from itertools import product

import numpy as np

from petscnet.analysis.network import tiles
from petscnet.analysis.network.ties import SLACK
from petscnet.runtime.jit import Bytes, Indices, Line, Places, kernel
from petscnet.runtime.mpi import MPI
from petscnet.runtime.resampling import Box, add_up, share_of


class Bitmap:
    """Boxes go by array axis, and points have x first."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        self.shape = shape
        self._bytes = np.zeros((*shape[:-1], -(-shape[-1] // 8)), np.uint8)

    @classmethod
    def from_tiles(
        cls, shape: tuple[int, ...], task: Callable[[Box], tuple[Box, np.ndarray]], comm: MPI.Comm
    ) -> "Bitmap":
        """`task` gives for a tile a box, which may reach beyond it, and the bits to set there."""

        def packed(tile: Box) -> tuple[Box, np.ndarray]:
            box, bits = task(tile)
            margin = [(0, 0)] * (len(box) - 1) + [(box[-1].start % 8, 0)]
            return _in_bytes(box), np.packbits(np.pad(bits, margin), axis=-1, bitorder="little")

        bitmap = cls(shape)
        for box, part in tiles.shared_out(comm, packed, tiles.tiles_of(shape)):
            bitmap._bytes[box] |= part
        return bitmap

    def __getitem__(self, box: Box) -> np.ndarray:
        bits = np.unpackbits(self._bytes[_in_bytes(box)], axis=-1, bitorder="little")
        first = box[-1].start % 8
        return bits[..., first : first + box[-1].stop - box[-1].start].view(bool)

    def shares(self, shape: tuple[int, ...]) -> np.ndarray:
        """The share of each pixel of a coarser grid whose bits are set."""
        parts = (
            share_of(self[tile][None].astype(np.float32), tile, self.shape, shape)
            for tile in tiles.tiles_of(self.shape)
        )
        return add_up(parts, shape)[0]

    def has(self, points: np.ndarray) -> np.ndarray:
        """The bit of the nearest pixel; midway between pixels, whether any is set."""
        return (
            self._nearest(points, lambda at: self._bytes[*at[:-1], at[-1] >> 3] >> (at[-1] & 7) & 1)
            > 0
        )

    def radius(self, points: np.ndarray) -> np.ndarray:
        """The distance to a clear pixel, from the nearest pixel; midway, the largest of theirs."""

        def distances(at: np.ndarray) -> np.ndarray:
            pixels, found = np.zeros((at.shape[1], 3), np.int64), np.empty(at.shape[1])
            pixels[:, -len(at) :] = at.T
            rows = self._bytes.reshape(-1, self._bytes.shape[-1])
            _search_edge(rows, np.array((1, *self.shape)[-3:]), len(at), pixels, found)
            return found

        return self._nearest(points, distances)

    def _nearest(self, points: np.ndarray, look_up: Callable[..., np.ndarray]) -> np.ndarray:
        flat, last = points.reshape(-1, len(self.shape)).T[::-1], np.array(self.shape)[:, None] - 1
        low, high = ((flat + (0.5 + nudge)).astype(int).clip(0, last) for nudge in (-SLACK, SLACK))
        values = look_up(low)
        if (is_midway := (low != high).any(axis=0)).any():
            choices = product(*zip(low[:, is_midway], high[:, is_midway], strict=True))
            values[is_midway] = np.max([look_up(np.array(each)) for each in choices], axis=0)
        return values.reshape(points.shape[:-1])


def _in_bytes(box: Box) -> Box:
    return *box[:-1], slice(box[-1].start // 8, -(-box[-1].stop // 8))


@kernel
def _search_edge(rows: Bytes, shape: Places, dimension: int, pixels: Indices, found: Line) -> None:
    """In ever larger cubes. Beyond the grid all is clear."""
    for n in range(len(pixels)):
        z, y, x = pixels[n, 0], pixels[n, 1], pixels[n, 2]
        wall = min(x + 1, shape[2] - x, y + 1, shape[1] - y)
        wall = min(wall, z + 1, shape[0] - z) if dimension == 3 else wall
        least, reach = wall * wall, 0
        while True:
            depth = reach if dimension == 3 else 0
            for k in range(-depth, depth + 1):
                for j in range(-reach, reach + 1):
                    row, i = (z + k) * shape[1] + y + j, 0
                    while i <= reach and i * i + j * j + k * k < least:
                        left, right = x - i, x + i
                        both = rows[row, left >> 3] >> (left & 7)
                        if not both & rows[row, right >> 3] >> (right & 7) & 1:
                            least = i * i + j * j + k * k
                        i += 1
            if least <= (reach + 1) ** 2:
                break
            reach = min(2 * reach + 2, wall - 1)
        found[n] = np.sqrt(least)
