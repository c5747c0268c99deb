"""One of two runs that take turns every few steps, so that both meet the same drift of the machine.

    relay.py FOLDER NUMBER OPTION...

It uses only what the last release has, and leaves its summary in FOLDER, as NUMBER.json.
"""

import json
import sys
import time
from pathlib import Path

from mpi4py import MPI

import petscnet

_STEPS_A_TURN = 25


class Baton:
    """A file named after the run that may go on. Waiting in MPI would keep the cores busy."""

    def __init__(self, folder: Path, number: int) -> None:
        self._mine, self._theirs = folder / str(number), folder / str(1 - number)
        self._alone = folder / "alone"
        self.waited = 0.0

    def wait(self) -> None:
        while not (self._mine.exists() or self._alone.exists()):
            time.sleep(0.01)
        MPI.COMM_WORLD.Barrier()

    def hand_over(self) -> None:
        MPI.COMM_WORLD.Barrier()
        self.waited -= time.monotonic()
        if MPI.COMM_WORLD.rank == 0 and self._mine.exists():
            self._mine.rename(self._theirs)
        MPI.COMM_WORLD.Barrier()
        self.wait()
        self.waited += time.monotonic()


def main(folder: Path, number: int, words: list[str]) -> None:
    def take_turns(run: petscnet.Simulation) -> None:
        if run.step % _STEPS_A_TURN == 0:
            baton.hand_over()

    baton, simulation = Baton(folder, number), petscnet.Simulation
    baton.wait()
    baton.hand_over()  # back only once the other has done its imports too
    baton.waited = 0.0
    with simulation(*words) as run:
        summary = run.run(take_turns)
    if MPI.COMM_WORLD.rank == 0:
        summary["seconds"] -= baton.waited
        (folder / f"{number}.json").write_text(json.dumps(summary))


if __name__ == "__main__":
    main(Path(sys.argv[1]), int(sys.argv[2]), sys.argv[3:])
