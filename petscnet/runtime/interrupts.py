"""Signals that ask a run to checkpoint and stop. Light, so that it can listen during start-up."""

import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from petscnet.runtime.streams import print_line


def signals_named(*names: str) -> tuple[signal.Signals, ...]:
    """Those that this system has. Windows has few."""
    return tuple(getattr(signal, name) for name in names if hasattr(signal, name))


_SIGNALS = signals_named("SIGTERM", "SIGUSR1", "SIGINT")


@dataclass
class Listener:
    since: float  # on the monotonic clock; -walltime counts from here
    received: int = 0


_active: list[Listener] = []
_unanswered: list[int] = []  # signals that asked the whole program to end, and so far ended a run


@contextmanager
def listening(since: float) -> Iterator[Listener]:
    """Note the signals instead of dying of them. Nested uses share the outermost listener."""
    if threading.current_thread() is not threading.main_thread():  # only that one gets signals
        yield Listener(since)
        return
    if _active:
        yield _active[0]
        return
    listener = Listener(since)

    def note(number: int, frame: object) -> None:
        listener.received = number

    earlier = {number: signal.signal(number, note) for number in _SIGNALS}
    _active.append(listener)
    try:
        yield listener
    finally:
        _active.clear()
        for number, handler in earlier.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)
        if listener.received in (signal.SIGINT, signal.SIGTERM) and not _is_interactive():
            _unanswered[:] = [listener.received]


def take_unanswered() -> int:
    """The Ctrl-C or SIGTERM that a script's last run absorbed, or 0."""
    return _unanswered.pop() if _unanswered else 0


def end_script(number: int) -> None:
    """As that signal would have done, but with the script's clean-up."""
    if number == signal.SIGINT:
        raise KeyboardInterrupt
    print_line("petscnet: SIGTERM stopped the last run, so no other starts.", sys.stderr)
    raise SystemExit(128 + number)


def _is_interactive() -> bool:
    return hasattr(sys, "ps1") or bool(sys.flags.interactive)  # IPython and notebooks set ps1 too


def ignore_outside_listening() -> None:
    """For the command line: a signal that comes as the job exits must not change its status."""
    for number in _SIGNALS:
        signal.signal(number, signal.SIG_IGN)
