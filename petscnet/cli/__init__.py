"""The `petscnet` command. Heavy libraries load only once signals and threads are settled."""

import importlib
import sys
import time
import warnings

from petscnet.runtime import interrupts
from petscnet.runtime.requirements import ask_for_funneled_mpi, require_petsc, start_one_thread
from petscnet.runtime.streams import make_streams_forgiving

_SERIAL_COMMANDS = ("plot", "preview")
_WITHOUT_PETSC = (*_SERIAL_COMMANDS, "network")
INTERRUPTED = 75


def main() -> int:
    started, words = time.monotonic(), sys.argv[1:]
    start_one_thread()
    ask_for_funneled_mpi()
    make_streams_forgiving()
    # Matplotlib says this beside Debian's own, which ParaView brings. No picture here needs it.
    warnings.filterwarnings("ignore", "Unable to import Axes3D")
    if words and words[0] in _WITHOUT_PETSC:
        return _report_errors(words[0], words[1:])
    interrupts.ignore_outside_listening()
    with interrupts.listening(started):
        if words and words[0] in ("study", "verify"):
            return _report_errors(words[0], words[1:])
        return _report_errors("run", words)


def _report_errors(command: str, words: list[str]) -> int:
    """Any failure becomes one message, printed once, and an exit status."""
    from petscnet.runtime.mpi import MPI
    from petscnet.runtime.parallel import describe, failing_together, speaks

    if command in _SERIAL_COMMANDS and not speaks():
        return 0
    alarm = (MPI.COMM_SELF if command in _SERIAL_COMMANDS else MPI.COMM_WORLD).Dup()
    try:
        with failing_together(alarm):
            if command not in _WITHOUT_PETSC:
                require_petsc()
            return importlib.import_module(f"petscnet.cli.{command}").main(words) or 0
    except KeyboardInterrupt:
        return 130
    except Exception as error:
        if speaks():
            print(f"petscnet: error: {describe(error)}", file=sys.stderr, flush=True)
        return getattr(error, "exit_status", 1)
    finally:
        alarm.Free()
