"""Signals that ask a run to checkpoint and stop. Light, so that it can listen during start-up."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

_SIGNALS = (signal.SIGTERM, signal.SIGUSR1, signal.SIGINT)


@dataclass
class Listener:
    since: float  # on the monotonic clock; -walltime counts from here
    received: int = 0


_active: list[Listener] = []


@contextmanager
def listening(since: float) -> Iterator[Listener]:
    """Note the signals instead of dying of them. Nested uses share the outermost listener."""
    if _active:
        yield _active[0]
        return
    listener = Listener(since)

    def note(number: int, frame: object) -> None:
        listener.received = number

    can_listen = threading.current_thread() is threading.main_thread()
    earlier = {number: signal.signal(number, note) for number in _SIGNALS if can_listen}
    _active.append(listener)
    try:
        yield listener
    finally:
        _active.clear()
        for number, handler in earlier.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)


def ignore_outside_listening() -> None:
    """For the command line: a signal that comes as the job exits must not change its status."""
    for number in _SIGNALS:
        signal.signal(number, signal.SIG_IGN)
