"""One rank's block of a field that is given as an expression, a file, an array or a function."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from petscnet.mesh.block import Block
from petscnet.runtime.errors import InputError
from petscnet.runtime.memory import Array
from petscnet.runtime.parallel import agreeing, describe, on_root
from petscnet.settings.expressions import evaluate, parse_expression
from petscnet.settings.frame import UserFrame
from petscnet.settings.options import Settings
from petscnet.settings.values import FIELDS_SUFFIXES, Field, as_text, time_parameter, varies

Formula = str | Callable[..., Any]
Warn = Callable[[str], None]
_MARKED = ("source", "inlet", "sink", "leak")  # in a picture of these, the background is 0


class Sampler:
    """Samples each field once, and holds on to what no expression could give again."""

    def __init__(
        self,
        grid: Block,
        settings: Settings,
        warn: Warn = lambda warning: None,
        time: float = 0.0,
        frame: UserFrame | None = None,
    ) -> None:
        self.frame = frame or UserFrame.scaled(grid.dimension)  # that of -inlet's points
        self.grid, self.settings, self.warn, self.time = grid, settings, warn, time
        self.blocks: dict[tuple[str, int], Array] = {}

    def stack(self, option: str, fields: Sequence[Field]) -> Array:
        """A new array, with a plane for each of an option's fields."""
        planes = np.empty((len(fields), *self.grid.block_shape))
        for k, field in enumerate(fields):
            planes[k] = block = self.sample(option, field)
            if not isinstance(field, str):
                self.blocks[option, k] = block
        return planes

    def sample(self, option: str, field: Field) -> Array:
        """The field in the block's cells, which must be finite in the domain."""
        grid = self.grid
        if isinstance(field, Path) and field.suffix.lower() not in (".npy", *FIELDS_SUFFIXES):
            return self._picture(option, field)
        with agreeing(grid.comm):
            given = self._block_of(option, at_time(field, self.time))
            values = _unmasked(option, given)
        if option != "domain":
            remedy = "Say what those cells hold, as with .filled(0), or leave them out of -domain"
            require(~np.ma.getmaskarray(given), grid, f"-{option} is masked", remedy)
        require(np.isfinite(values), grid, f"-{option} is not finite", "Correct the field")
        return values

    def _picture(self, option: str, path: Path) -> Array:
        from petscnet.inputs.images import image_field  # its libraries are slow to import

        def read() -> Any:
            try:
                return image_field(path, self.settings, marks=option in _MARKED)
            except InputError as error:
                raise InputError(f"-{option} {path}: {error}") from None

        picture = on_root(self.grid.comm, read)
        for note in picture.notes:
            self.warn(f"-{option} {path.name}: {note}")
        with agreeing(self.grid.comm):
            return np.array(picture(*self.grid.centres, self.grid.spacing), dtype=float)

    def _block_of(self, option: str, field: Field) -> NDArray:
        grid = self.grid
        if isinstance(field, str):
            return _evaluate(field, grid.centres)
        if callable(field):
            try:
                values = _evaluate(field, grid.centres)
            except Exception as error:
                raise InputError(
                    f"the function given as -{option} failed: {describe(error)}. It must take "
                    f"arrays {'x and y' if grid.dimension == 2 else 'x, y and z'}, and return an "
                    "array of their shape."
                ) from error
            return _real(f"-{option}", values)
        name = f"-{option} {field}" if isinstance(field, Path) else f"-{option}"
        whole = _real(name, _map_file(name, field) if isinstance(field, Path) else field)
        if whole.shape == grid.shape:
            return whole[grid.block]
        is_transposed = whole.shape == grid.shape[::-1]
        if whole.ndim != grid.dimension or min(whole.shape) < 2 or is_transposed:
            remedy = "Transpose it" if is_transposed else "Change the array"
            raise InputError(
                f"{name} has the shape {whole.shape}, and -N {as_text(grid.cells)} needs "
                f"{grid.shape}, indexed [{', '.join('zyx'[-grid.dimension :])}]. {remedy}."
            )
        self.warn(f"{name} has the shape {whole.shape}, and is resampled to {grid.shape}.")
        return _resampled(option, whole, grid)


def at_time(field: Field, t: float) -> Any:
    """A field that may vary, as one that does not."""
    if isinstance(field, str) and varies(field):
        return lambda *point: evaluate(parse_expression(field), *point, t=t)
    if callable(field) and varies(field):
        parameter = time_parameter(field)
        if parameter and parameter.kind == parameter.POSITIONAL_ONLY:
            return lambda *point: field(*point, t)
        return lambda *point: field(*point, t=t)
    return field


def try_at(option: str, formula: Formula, *lines: Array) -> Array | None:
    """Its values on the lattice of these coordinates, or None if it cannot give them."""
    try:
        with np.errstate(all="ignore"):
            return _unmasked(option, _evaluate(formula, np.ix_(*lines[::-1])[::-1]))
    except Exception:
        return None


def require(holds: NDArray[np.bool_], grid: Block, fault: str, remedy: str) -> None:
    """Refuse, on every rank, a condition that fails in some cell of the domain."""
    with agreeing(grid.comm):
        broken = ~holds & grid.in_domain
        if broken.any():
            point = (np.broadcast_to(each, broken.shape)[broken][0] for each in grid.centres)
            place = ", ".join(f"{name} = {at:.4g}" for name, at in zip("xyz", point, strict=False))
            raise InputError(f"{fault} at {place}. {remedy}.")


def _evaluate(formula: Formula, centres: Sequence[Array]) -> NDArray:
    shape = np.broadcast(*centres).shape
    if isinstance(formula, str):
        return np.broadcast_to(evaluate(parse_expression(formula), *centres), shape)
    values = formula(*(np.broadcast_to(each, shape).copy() for each in centres))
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


def _resampled(option: str, whole: NDArray, grid: Block) -> Array:
    """Cells without a value, as there may be outside the domain, are left out of the means."""
    from petscnet.runtime.resampling import resample  # its libraries are slow to import

    def read(*window: slice) -> Array:
        values = _unmasked(option, whole[window])
        known = np.isfinite(values)
        return np.array([np.where(known, values > 0 if option == "domain" else values, 0), known])

    values, share = resample(read, whole.shape, grid.shape, grid.block)
    with np.errstate(invalid="ignore"):
        return values / share - (0.4999 if option == "domain" else 0)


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
