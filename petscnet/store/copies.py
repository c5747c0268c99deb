"""Copies of a run's inputs, taken as they are read and held until the folder may be written."""

import hashlib
import shutil
import tempfile
from pathlib import Path
from typing import IO

import numpy as np
from numpy.typing import NDArray

from petscnet.mesh.grid import Grid
from petscnet.runtime.parallel import on_root
from petscnet.settings.stored import COPY_NAME
from petscnet.store.atomic import replacing, writing
from petscnet.store.blockwriter import BlockWriter

_IN_MEMORY_BYTES = 1 << 26


class Copies:
    """Its methods are collective. Each copy is named after its option and its content."""

    def __init__(self, folder: Path, grid: Grid) -> None:
        self.folder, self._grid = folder, grid
        self._blocks: dict[Path, NDArray] = {}
        self._files: dict[Path, IO[bytes]] = {}  # on rank 0

    def of_block(self, option: str, block: NDArray) -> Path:
        path = self.folder / f"{option}-{_digest(block, self._grid):016x}.npy"
        self._blocks[path] = block
        return path

    def of_file(self, option: str, original: Path) -> Path:
        def hold() -> Path:
            with writing(self.folder), original.open("rb") as stream:
                # A large file goes, nameless, to the run's file system: a node's own may be tiny.
                nearest = next(str(each) for each in self.folder.parents if each.exists())
                held = tempfile.SpooledTemporaryFile(_IN_MEMORY_BYTES, dir=nearest)  # noqa: SIM115
                digest = hashlib.sha256()
                while chunk := stream.read(1 << 22):
                    digest.update(chunk)
                    held.write(chunk)
            suffix = ".nii.gz" if original.suffix.lower() == ".gz" else original.suffix.lower()
            path = self.folder / f"{option}-{digest.hexdigest()[:16]}{suffix}"
            self._files[path] = held
            return path

        return on_root(self._grid.comm, hold)

    def write(self, writer: BlockWriter) -> None:
        """This harms no earlier run in the folder, so it can come before that is removed."""

        def write_files() -> None:
            if self._blocks or self._files:
                with writing(self.folder):
                    self.folder.mkdir(exist_ok=True)
            for path, held in self._files.items():
                with replacing(path) as stream:
                    held.seek(0)
                    shutil.copyfileobj(held, stream)

        on_root(self._grid.comm, write_files)
        for path, block in self._blocks.items():
            writer.write_npy(path, block)

    def remove_others(self) -> None:
        """Those of a run that has been overwritten."""

        def remove() -> None:
            with writing(self.folder):
                for path in set(self.folder.glob("*")) - {*self._blocks, *self._files}:
                    if COPY_NAME.fullmatch(path.name):
                        path.unlink()

        on_root(self._grid.comm, remove)

    def close(self) -> None:
        for held in self._files.values():
            held.close()
        self._blocks, self._files = {}, {}


def is_copy_of(copy: Path | None, original: object) -> bool:
    """Whether `original` is a file with the content after which `copy` is named."""
    named = COPY_NAME.fullmatch(copy.name) if copy else None
    if not named or not isinstance(original, Path) or original.suffix.lower() == ".npy":
        return False
    try:
        with original.open("rb") as stream:
            return hashlib.file_digest(stream, "sha256").hexdigest().startswith(named[2])
    except OSError:
        return False


def _digest(block: NDArray, grid: Grid) -> int:
    """Σ of a hash of each cell's place and value: the same however the grid is split."""
    within = np.ravel_multi_index(np.ogrid[grid.block[1:]], grid.shape[1:]).astype(np.uint64)
    total = 0
    for j, layer in enumerate(block, grid.block[0].start):
        place = _scramble(within + np.uint64((j << 32) + 1))
        total += int(_scramble(place ^ layer.astype(np.float64).view(np.uint64)).sum())
    return grid.comm.allreduce(total) % 2**64


def _scramble(bits: NDArray[np.uint64]) -> NDArray[np.uint64]:
    for _ in range(3):
        bits = (bits ^ (bits >> np.uint64(32))) * np.uint64(0x9E3779B97F4A7C15)  # 2⁶⁴/φ, odd
    return bits
