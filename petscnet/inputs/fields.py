"""One rank's block of a field that is given as an expression, a file, an array or a function."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from petscnet.mesh.grid import Grid
from petscnet.runtime.errors import InputError
from petscnet.runtime.memory import Array
from petscnet.runtime.parallel import agreeing, describe
from petscnet.settings.expressions import evaluate, parse_expression
from petscnet.settings.values import Field

Formula = str | Callable[..., Any]


class Sampler:
    """Samples each field once, and holds on to what no expression could give again."""

    def __init__(self, grid: Grid) -> None:
        self.grid = grid
        self.blocks: dict[tuple[str, int], Array] = {}

    def stack(self, option: str, fields: Sequence[Field]) -> Array:
        """A new array, with a plane for each of an option's fields."""
        planes = np.empty((len(fields), *self.grid.block_shape))
        for k, field in enumerate(fields):
            planes[k] = block = sample(option, field, self.grid)
            if not isinstance(field, str):
                self.blocks[option, k] = block
        return planes


def sample(option: str, field: Field, grid: Grid) -> Array:
    """The field at the centres of the block's cells, which must be finite in the domain."""
    with agreeing(grid.comm):
        given = _block_of(option, field, grid)
        values = _unmasked(option, given)
    if option != "domain":
        remedy = "Say what those cells hold, as with .filled(0), or leave them out of -domain"
        require(~np.ma.getmaskarray(given), grid, f"-{option} is masked", remedy)
    require(np.isfinite(values), grid, f"-{option} is not finite", "Correct the field")
    return values


def try_at(option: str, formula: Formula, x: Array, y: Array) -> Array | None:
    """Its values on the lattice of these coordinates, or None if it cannot give them."""
    try:
        with np.errstate(all="ignore"):
            return _unmasked(option, _evaluate(formula, x[np.newaxis, :], y[:, np.newaxis]))
    except Exception:
        return None


def require(holds: NDArray[np.bool_], grid: Grid, fault: str, remedy: str) -> None:
    """Refuse, on every rank, a condition that fails in some cell of the domain."""
    with agreeing(grid.comm):
        broken = ~holds & (grid.inside[grid.owned] > 0)
        if broken.any():
            point = (np.broadcast_to(each, broken.shape)[broken][0] for each in grid.centres)
            place = ", ".join(f"{name} = {at:.4g}" for name, at in zip("xyz", point, strict=False))
            raise InputError(f"{fault} at {place}. {remedy}.")


def _evaluate(formula: Formula, x: Array, y: Array) -> NDArray:
    shape = (y.size, x.size)
    if isinstance(formula, str):
        return np.broadcast_to(evaluate(parse_expression(formula), x, y), shape)
    values = formula(*np.meshgrid(x, y))
    if np.ma.is_masked(values):
        parts = (np.broadcast_to(part, shape) for part in (values.data, values.mask))
        return np.ma.array(next(parts), mask=next(parts))
    return np.broadcast_to(values, shape)


def _unmasked(option: str, values: NDArray) -> Array:
    """A new array. What a mask hides is no data: it lies outside the domain, or has no value."""
    result = np.array(values, dtype=float, order="C")
    if np.ma.is_masked(values):
        result[np.ma.getmaskarray(values)] = 0.0 if option == "domain" else np.nan
    return result


def _block_of(option: str, field: Field, grid: Grid) -> NDArray:
    if isinstance(field, str):
        return _evaluate(field, *grid.centres)
    if callable(field):
        try:
            values = _evaluate(field, *grid.centres)
        except Exception as error:
            raise InputError(
                f"the function given as -{option} failed: {describe(error)}. It must take arrays "
                "x and y, and return an array of their shape."
            ) from error
        return _real(f"-{option}", values)
    name = f"-{option} {field}" if isinstance(field, Path) else f"-{option}"
    whole = _map_file(name, field) if isinstance(field, Path) else field
    if whole.shape != grid.shape:
        raise InputError(
            f"{name} has the shape {whole.shape}, and -N {grid.cells[0]},{grid.cells[1]} needs "
            f"{grid.shape}, indexed [y, x]. Change -N, or the array."
        )
    return _real(name, whole)[grid.block]


def _real(name: str, values: NDArray) -> NDArray:
    if values.dtype.kind not in "biuf":
        raise InputError(f"{name} holds values of type {values.dtype}. It must hold real numbers.")
    return values


def _map_file(name: str, path: Path) -> NDArray:
    """Mapped, not read, so that a rank touches only its own block."""
    if path.suffix.lower() != ".npy":
        raise InputError(
            f"{name}: a {path.suffix} file cannot stand there. Save the values with numpy.save, "
            "indexed [y, x]."
        )
    try:
        return np.lib.format.open_memmap(path, mode="r")
    except OSError as error:
        raise InputError(
            f"{name}: the file cannot be read ({error.strerror}). Check the path."
        ) from None
    except Exception as error:  # a damaged header fails in many ways
        raise InputError(
            f"{name}: this is no whole .npy file of numbers ({error}). Write it with numpy.save."
        ) from None
