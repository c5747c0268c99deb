"""Whole-grid arrays written by all ranks at once, each its own block.

Rank 0 lays the file out, and everyone fills it through MPI-IO. That needs no parallel HDF5.
"""

import ctypes
import errno
import os
import shutil
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from mpi4py import MPI
from numpy.typing import NDArray

from petscnet.grid import Grid
from petscnet.output.atomic import partial_name, publish, writing
from petscnet.parallel import agreeing, on_root

_SLAB_BYTES = 1 << 22  # far below the 2 GiB that one MPI call can move
_HEADER_BYTES = 1 << 16


class BlockWriter:
    def __init__(self, grid: Grid, hints: Sequence[tuple[str, str]]) -> None:
        self._grid, self._hints = grid, hints

    def write_hdf5(
        self,
        path: Path,
        blocks: Mapping[str, NDArray],
        attributes: Mapping[str, Any],
        keep_old_as: Path | None = None,
    ) -> None:
        def lay_out(partial: Path) -> list[int]:
            with h5py.File(partial, "w", locking=False, libver=("v108", "v108")) as file:
                file.attrs.update(attributes)
                return [self._allocate(file, name, each.dtype) for name, each in blocks.items()]

        self._write(path, list(blocks.values()), lay_out, keep_old_as)

    def write_npy(self, path: Path, block: NDArray) -> None:
        def lay_out(partial: Path) -> list[int]:
            header = {"descr": block.dtype.str, "fortran_order": False, "shape": self._grid.shape}
            with partial.open("r+b") as file:
                np.lib.format.write_array_header_1_0(file, header)
                file.truncate(file.tell() + self._bytes([block]))
                return [file.tell()]

        self._write(path, [block], lay_out, None)

    def _allocate(self, file: h5py.File, name: str, dtype: np.dtype) -> int:
        properties = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
        properties.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
        properties.set_fill_time(h5py.h5d.FILL_TIME_NEVER)
        properties.set_obj_track_times(False)
        kind, space = h5py.h5t.py_create(dtype), h5py.h5s.create_simple(self._grid.shape)
        return h5py.h5d.create(file.id, name.encode(), kind, space, properties).get_offset()

    def _bytes(self, blocks: list[NDArray]) -> int:
        return self._grid.shape[0] * self._grid.shape[1] * sum(each.itemsize for each in blocks)

    def _write(
        self,
        path: Path,
        blocks: list[NDArray],
        lay_out: Callable[[Path], list[int]],
        keep_old_as: Path | None,
    ) -> None:
        comm, partial = self._grid.comm, partial_name(path)

        def prepare() -> list[int]:
            with writing(path), _as_system_errors():
                partial.unlink(missing_ok=True)
                if self._hints:  # striping is fixed when a file is created
                    self._open(MPI.COMM_SELF, partial, MPI.MODE_CREATE).Close()
                # HDF5 and MPI-IO both cope badly with a full disk, so meet it here first.
                _reserve(partial, self._bytes(blocks) + _HEADER_BYTES)
                offsets = lay_out(partial)
                _reserve(partial, partial.stat().st_size)
                return offsets

        def finish() -> None:
            with writing(path):
                if keep_old_as and path.exists():
                    path.replace(keep_old_as)
                publish(partial, path)

        try:
            offsets = on_root(comm, prepare)
            self._fill(path, partial, blocks, offsets)
            on_root(comm, finish)
        finally:
            if comm.rank == 0:
                with suppress(OSError):
                    partial.unlink()

    def _fill(self, path: Path, partial: Path, blocks: list[NDArray], offsets: list[int]) -> None:
        grid = self._grid

        @contextmanager
        def together() -> Iterator[None]:
            with agreeing(grid.comm), writing(path), _as_system_errors():
                yield

        tallest, widest = (int(np.diff(cuts).max()) for cuts in grid.cuts())
        height = max(1, _SLAB_BYTES // (8 * widest))
        with together():
            file = self._open(grid.comm, partial)
        try:
            for block, offset in zip(blocks, offsets, strict=True):
                element = MPI.DOUBLE if block.itemsize == 8 else MPI.BYTE
                corner = [part.start for part in grid.block]
                view = element.Create_subarray(grid.shape, grid.block_shape, corner).Commit()
                file.Set_view(offset, element, view)
                view.Free()
                for row in range(0, tallest, height):  # every rank makes the same number of calls
                    slab, status = np.ascontiguousarray(block[row : row + height]), MPI.Status()
                    with together():
                        file.Write_at_all(row * block.shape[1], [slab, element], status)
                        if slab.size and status.Get_count(element) != slab.size:
                            raise OSError("only a part of the data was written")
            with together():
                file.Sync()
        finally:
            with together():
                file.Close()

    def _open(self, comm: MPI.Comm, path: Path, mode: int = 0) -> MPI.File:
        info = MPI.Info.Create()
        for key, value in self._hints:
            info.Set(key, value)
        # MPI-IO reads a colon as a file system's prefix, and some overflow on long names. The
        # folder's descriptor gives any path a short, plain alias.
        folder = os.open(path.parent, os.O_RDONLY)
        alias = Path(f"/proc/self/fd/{folder}")
        try:
            is_awkward = ":" in str(path) or len(os.fsencode(path)) > 180
            name = alias / path.name if is_awkward and alias.exists() else path
            return MPI.File.Open(comm, str(name), MPI.MODE_WRONLY | mode, info)
        finally:
            os.close(folder)
            info.Free()


@contextmanager
def _as_system_errors() -> Iterator[None]:
    try:
        yield
    except RuntimeError as error:  # MPI's exceptions, and some of HDF5's
        raise OSError(str(error)) from None


def _reserve(path: Path, size: int) -> None:
    """Claim disk space. os.posix_fallocate would write to every block where it cannot."""
    with path.open("ab") as file:
        fallocate = getattr(ctypes.CDLL(None, use_errno=True), "fallocate", None)
        if fallocate and not fallocate(file.fileno(), 0, ctypes.c_int64(0), ctypes.c_int64(size)):
            return
        code = ctypes.get_errno() if fallocate else 0
    if code in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
        raise OSError(code, os.strerror(code))
    if shutil.disk_usage(path.parent).free < size:
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
