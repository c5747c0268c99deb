"""A file system that fails on cue, in this process."""

import errno
import itertools
import os
from contextlib import ExitStack, contextmanager
from unittest import mock

CHANGES = ("pwrite", "fsync", "truncate", "replace")


@contextmanager
def failing(calls, fault, *, after=0, times=1, when=lambda *arguments: True):
    """Let `after` of these calls of `os` pass, then give some to `fault(call, *arguments)`.

    Yields the list of the calls that it got.
    """
    counter, struck = itertools.count(), []

    def wrap(call):
        def wrapped(*arguments, **keywords):
            if when(*arguments) and after <= next(counter) < after + times:
                struck.append(call.__name__)
                return fault(call, *arguments)
            return call(*arguments, **keywords)

        return wrapped

    with ExitStack() as patches:
        for name in calls:
            patches.enter_context(mock.patch.object(os, name, wrap(getattr(os, name))))
        yield struck


def on_file(name):
    """A `when` for the calls on a path or a descriptor with this in its name."""

    def when(file, *rest):
        path = os.readlink(f"/proc/self/fd/{file}") if isinstance(file, int) else file
        return name in os.path.basename(path)

    return when


def refuse(code):
    def fault(call, *arguments):
        raise OSError(code, os.strerror(code))

    return fault


def lose(call, descriptor, data, offset):
    return len(data)


def garble(call, descriptor, data, offset):
    return call(descriptor, bytes([data[0] ^ 1]) + bytes(data[1:]), offset)


def has_content(descriptor, data, offset):
    """Zeros that are lost are not missed."""
    return any(bytes(data))


WRITE_FAULTS = {
    "quota": {"calls": CHANGES, "fault": refuse(errno.EDQUOT)},
    "late quota": {"calls": ["fsync"], "fault": refuse(errno.EDQUOT)},
    "lost": {"calls": ["pwrite"], "fault": lose, "when": has_content},
    "garbled": {"calls": ["pwrite"], "fault": garble},
}
