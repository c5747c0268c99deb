"""All of an HDF5 or .npy file but its arrays' values, laid out in memory.

So no library meets a failing disk, which HDF5 does not survive.
"""

import io
import math
from collections.abc import Mapping
from typing import Any

import h5py
import numpy as np

_PAGE_BYTES = 1 << 12


class Skeleton(io.RawIOBase):
    """A stream that notes what is written where. `offsets` are where the arrays' values belong."""

    def __init__(self) -> None:
        self.pieces: dict[int, bytes] = {}
        self.offsets: list[int] = []
        self.size = self._position = 0

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        self._position = offset + (0, self._position, self.size)[whence]
        return self._position

    def write(self, data: Any) -> int:
        self.pieces[self._position] = piece = bytes(data)
        self._position += len(piece)
        self.size = max(self.size, self._position)
        return len(piece)

    def truncate(self, size: int | None = None) -> int:
        self.size = self._position if size is None else size
        return self.size


def hdf5_skeleton(
    shape: tuple[int, ...], dtypes: Mapping[str, np.dtype], attributes: Mapping[str, Any]
) -> Skeleton:
    properties = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
    properties.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
    properties.set_fill_time(h5py.h5d.FILL_TIME_NEVER)
    properties.set_obj_track_times(False)
    skeleton, space = Skeleton(), h5py.h5s.create_simple(shape)
    aligned = {"alignment_threshold": 16 * _PAGE_BYTES, "alignment_interval": _PAGE_BYTES}
    with h5py.File(skeleton, "w", libver=("v108", "v108"), **aligned) as file:
        file.attrs.update(attributes)
        for name, dtype in dtypes.items():
            kind = h5py.h5t.py_create(dtype)
            dataset = h5py.h5d.create(file.id, name.encode(), kind, space, properties)
            skeleton.offsets.append(dataset.get_offset())
    return skeleton


def npy_skeleton(shape: tuple[int, ...], dtype: np.dtype) -> Skeleton:
    skeleton, header = Skeleton(), {"descr": dtype.str, "fortran_order": False, "shape": shape}
    np.lib.format.write_array_header_1_0(skeleton, header)
    skeleton.offsets.append(skeleton.size)
    skeleton.size += math.prod(shape) * dtype.itemsize
    return skeleton
