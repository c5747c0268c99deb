"""What goes wrong in a format's library, told as a fault of the input."""

import locale
import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

from petscnet.runtime.errors import InputError


@contextmanager
def decoding(kind: str) -> Iterator[None]:
    """The libraries raise whatever a flaw leads to, and would print each one that they meet."""
    before, language = logging.root.manager.disable, locale.setlocale(locale.LC_ALL)
    logging.disable(logging.CRITICAL)
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except (InputError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # a panic in Rust is no Exception
        cause = str(error).strip().rpartition("\n")[2][-200:].rstrip(".") or type(error).__name__
        if isinstance(error, NotImplementedError | ImportError | MemoryError) or "support" in cause:
            fault = f"it is {kind} of a kind that cannot be read ({cause}). Save it more plainly."
        else:
            fault = f"it is damaged, cut short, or not {kind} ({cause}). Save it again."
        raise InputError(fault) from None
    finally:
        logging.disable(before)
        locale.setlocale(locale.LC_ALL, language)  # ITK leaves the process with ASCII
