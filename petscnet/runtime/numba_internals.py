"""All that petscnet takes from the parts of numba that are not its public interface.

A new numba may change any of it. Check this file, and then raise `UNTESTED` and the bound in
pyproject.toml.
"""

import pickle
from collections.abc import Callable
from typing import Any

import numba

UNTESTED = (0, 69)  # the first version that nobody has tried
_BEYOND = (
    f"numba {numba.__version__} is newer than this petscnet has been tested with. If the kernels "
    f'fail to compile, pip install "numba<{UNTESTED[0]}.{UNTESTED[1]}".'
)

try:
    from numba.core import caching, compiler, serialize
    from numba.core.runtime import rtsys
    from numba.core.typeconv import Conversion
    from numba.core.typing.templates import AbstractTemplate, infer_global
except ImportError as error:
    raise ImportError(f"{_BEYOND} ({error})") from None

NullCache: Any = caching.NullCache
SAFE_CONVERSION = Conversion.safe
NO_REFERENCE_COUNTS = {"_nrt": False}


def doubt() -> str | None:
    return _BEYOND if numba.version_info.short >= UNTESTED else None


def declare_typing(function: Any, signature: Callable[[Any], Any]) -> None:
    """`signature` takes the arguments' types, and returns None for those that it does not serve."""
    members = {"key": function, "generic": lambda template, given, keywords: signature(given)}
    infer_global(function, numba.types.Function(type("Typing", (AbstractTemplate,), members)))


def use_cache(compiled: Any, cache: Any) -> None:
    compiled._cache = cache


def freeze(result: Any) -> bytes | None:
    """A compiled function as bytes, unless it holds addresses in this process."""
    return None if result.library.has_dynamic_globals else serialize.dumps(result._reduce())


def thaw(payload: bytes, context: Any) -> Any:
    rtsys.initialize(context)  # not all of numba, which would be half of a run's start
    return compiler.CompileResult._rebuild(context, *pickle.loads(payload))


def target_cpu(context: Any) -> object:
    return context.codegen().magic_tuple()
