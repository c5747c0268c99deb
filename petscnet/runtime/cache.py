"""Compiled kernels on disk: a file for each, named by all that went into it, with a checksum.

numba's own cache runs whatever a damaged file holds, overlooks a change in another module, and
creates a file for each kernel at every start to see whether it can.
"""

import functools
import hashlib
import inspect
import os
import pickle
import sys
import tempfile
import uuid
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

import numba
import numpy as np

from petscnet.runtime import numba_internals

_CHECKSUM_BYTES = hashlib.sha256().digest_size
_USER = os.getuid() if hasattr(os, "getuid") else 0  # on Windows every file has the owner 0


class KernelCache(numba_internals.NullCache):
    """What numba asks before and after it compiles `function`. `recipe` says how it compiles."""

    def __init__(self, function: Callable[..., Any], recipe: str) -> None:
        self._function, self._recipe = function, recipe

    def load_overload(self, signature: Any, context: Any) -> Any:
        if path := self._path(signature, context):
            with suppress(OSError):
                content = path.read_bytes()
                checksum, payload = content[:_CHECKSUM_BYTES], content[_CHECKSUM_BYTES:]
                if checksum == _checksum(path, payload):
                    return numba_internals.thaw(payload, context)
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        path = self._path(signature, result.target_context)
        if not (path and (payload := numba_internals.freeze(result))):
            return
        partial = path.with_name(uuid.uuid4().hex)
        try:
            partial.write_bytes(_checksum(path, payload) + payload)
            partial.replace(path)
        except OSError:  # a full disk costs the cache, not the run
            with suppress(OSError):
                partial.unlink()

    def _path(self, signature: Any, context: Any) -> Path | None:
        function, folder = self._function, cache_folder()
        cpu = numba_internals.target_cpu(context)  # so that unlike nodes never share a file
        tools = (numba.__version__, np.__version__, sys.version, numba.config.BOUNDSCHECK)
        types = [(str(each), getattr(each, "fields", ())) for each in signature]
        identity = [cpu, tools, self._recipe, types, *_ingredients(function, set())]
        key = hashlib.sha256(repr(identity).encode()).hexdigest()[:16]
        return folder and folder / f"{function.__module__}.{function.__name__}-{key}"


@functools.cache
def cache_folder() -> Path | None:
    for candidate in (_folder_at_home, _temporary_folder):
        with suppress(OSError):
            if not (folder := candidate()).is_dir():
                folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            # The cache holds code that we run: never take it from another user's folder.
            if folder.stat().st_uid == _USER and os.access(folder, os.W_OK):
                return folder
    return None


def _folder_at_home() -> Path:
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    return Path(os.environ.get("NUMBA_CACHE_DIR") or home, "petscnet")


def _temporary_folder() -> Path:
    return Path(tempfile.gettempdir(), f"petscnet-{_USER}")


@functools.cache
def source_of(module: str) -> str:
    """A digest of the module's file, as it was when first asked for."""
    return hashlib.sha256(Path(inspect.getfile(sys.modules[module])).read_bytes()).hexdigest()


def _ingredients(function: Any, seen: set[Any]) -> Iterator[object]:
    """The sources of a function and of all that it calls, and the constants that they freeze."""
    seen.add(function)
    yield source_of(function.__module__)
    names = sorted(_names(function.__code__))
    values = [function.__globals__.get(name) for name in names]
    for value in values:  # it grows by what the function may take from a module
        if isinstance(value, ModuleType):
            if value.__name__.partition(".")[0] == function.__module__.partition(".")[0]:
                inside = (vars(value).get(name) for name in names)
                values += [each for each in inside if not isinstance(each, ModuleType)]
        elif isinstance(value, int | float | str | tuple | np.generic | np.ndarray):
            yield pickle.dumps(value)
        elif hasattr(value, "py_func") and value.py_func not in seen:
            yield from _ingredients(value.py_func, seen)


def _names(code: CodeType) -> set[str]:
    inner = (_names(each) for each in code.co_consts if isinstance(each, CodeType))
    return set(code.co_names).union(*inner)


def _checksum(path: Path, payload: bytes) -> bytes:
    return hashlib.sha256(path.name.encode() + payload).digest()
