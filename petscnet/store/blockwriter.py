"""Whole-grid arrays written by many ranks at once, and verified before the file gets its name.

Rank 0 writes the file's skeleton, and the ranks fill it in bands, with plain system calls. That
needs no parallel HDF5. MPI-IO moves no data: Open MPI's writers hide a failed write, or hang on it.
"""

import math
import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import Any

from mpi4py import MPI
from numpy.typing import NDArray

from petscnet.mesh.blocks import Blocks
from petscnet.mesh.grid import Grid
from petscnet.mesh.regrouping import boxes_of, regroup
from petscnet.runtime.parallel import agreeing, on_root
from petscnet.store.atomic import discard, partial_name, publish, writing
from petscnet.store.bands import bands_of, slabs_of
from petscnet.store.checked import CheckedFile
from petscnet.store.skeleton import Skeleton, hdf5_skeleton, npy_skeleton

_SLAB_BYTES = 1 << 22


class BlockWriter:
    """Of MPI-IO's `hints`, cb_nodes bounds the ranks that write and cb_buffer_size a write's bytes.

    The others go to MPI as it creates the file, which is when the striping is fixed.
    """

    def __init__(
        self, grid: Grid, hints: Sequence[tuple[str, str]], blocks: Blocks | None = None
    ) -> None:
        """The arrays are split into these `blocks`, or else as the grid is."""
        blocks = blocks or grid.blocks
        self._comm, self._shape, self._blocks = grid.comm, blocks.shape, boxes_of(blocks)
        self._hints = dict(hints)
        slab_bytes = _count(self._hints.pop("cb_buffer_size", "")) or _SLAB_BYTES
        self._slab_height = max(1, slab_bytes // (8 * math.prod(blocks.shape[1:])))
        slabs = math.ceil(blocks.shape[0] / self._slab_height)
        writers = _count(self._hints.pop("cb_nodes", "")) or slabs
        self._bands = bands_of(blocks.shape, grid.comm.size, writers)

    def write_hdf5(
        self,
        path: Path,
        blocks: Mapping[str, NDArray],
        attributes: Mapping[str, Any],
        keep_old_as: Path | None = None,
    ) -> None:
        def lay_out() -> Skeleton:
            dtypes = {name: block.dtype for name, block in blocks.items()}
            return hdf5_skeleton(self._shape, dtypes, attributes)

        self._write(path, list(blocks.values()), lay_out, keep_old_as)

    def write_npy(self, path: Path, block: NDArray) -> None:
        self._write(path, [block], lambda: npy_skeleton(self._shape, block.dtype), None)

    def _write(
        self,
        path: Path,
        blocks: list[NDArray],
        lay_out: Callable[[], Skeleton],
        keep_old_as: Path | None,
    ) -> None:
        comm, file = self._comm, None
        first_row, end_row = self._bands[comm.rank, :, 0]

        @contextmanager
        def together() -> Iterator[None]:
            with agreeing(comm), writing(path):
                yield

        def begin() -> tuple[str, list[int]]:
            nonlocal file
            skeleton, partial = lay_out(), partial_name(path)
            cleanup.callback(discard, partial)
            with writing(path):
                if self._hints:
                    _create_with_hints(partial, self._hints)
                file = cleanup.enter_context(closing(CheckedFile(partial, create=not self._hints)))
                os.truncate(partial, skeleton.size)
                for offset, piece in skeleton.pieces.items():
                    file.write(offset, piece)
            return partial.name, skeleton.offsets

        with ExitStack() as cleanup:
            name, offsets = on_root(comm, begin)
            partial = path.with_name(name)
            with together():
                if comm.rank > 0 and first_row < end_row:
                    file = cleanup.enter_context(closing(CheckedFile(partial)))
            for offset, slab in self._slabs(blocks, offsets):
                with together():
                    if file:
                        file.write(offset, slab)
            for step in (CheckedFile.sync, CheckedFile.verify):
                with together():
                    if file:
                        step(file)
            with together():
                if comm.rank == 0:
                    if keep_old_as and path.exists():
                        path.replace(keep_old_as)
                    publish(partial, path)

    def _slabs(self, blocks: list[NDArray], offsets: list[int]) -> Iterator[tuple[int, NDArray]]:
        """This rank's pieces of the file, with their places. Collective."""
        comm, row_cells = self._comm, math.prod(self._shape[1:])
        for block, offset in zip(blocks, offsets, strict=True):
            for slabs in slabs_of(self._bands, self._slab_height):
                place = offset + int(slabs[comm.rank, 0, 0]) * row_cells * block.itemsize
                yield place, regroup(comm, block, self._blocks, slabs)


def _count(hint: str) -> int:
    """0 for a hint that is no count, which MPI would ignore too."""
    return int(hint) if hint.isdecimal() else 0


def _create_with_hints(path: Path, hints: Mapping[str, str]) -> None:
    # MPI-IO reads a colon as a file system's prefix, and some overflow on long names. The
    # folder's descriptor gives any path a short, plain alias.
    folder, info = os.open(path.parent, os.O_RDONLY), MPI.Info.Create()
    alias = Path(f"/proc/self/fd/{folder}")
    try:
        for key, value in hints.items():
            info.Set(key, value)
        is_awkward = ":" in str(path) or len(os.fsencode(path)) > 180
        name = alias / path.name if is_awkward and alias.exists() else path
        MPI.File.Open(MPI.COMM_SELF, str(name), MPI.MODE_WRONLY | MPI.MODE_CREATE, info).Close()
    except MPI.Exception as error:
        raise OSError(f"MPI cannot create it with these -io_hints ({error})") from None
    finally:
        os.close(folder)
        info.Free()
