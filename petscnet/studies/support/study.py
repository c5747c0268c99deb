"""What a study works with: it plans runs under the user's overrides, then has them completed."""

from collections.abc import Mapping, Sequence
from typing import Any

from mpi4py import MPI

from petscnet.pressure.tolerance import default_rtol
from petscnet.runtime.console import Console
from petscnet.runtime.errors import InputError, NumericalError
from petscnet.runtime.parallel import on_root, speaks
from petscnet.schemes import scheme_named
from petscnet.settings.entries import Entry
from petscnet.settings.files import expand
from petscnet.settings.options import Settings
from petscnet.settings.resolve import resolve
from petscnet.simulation.given import Given
from petscnet.simulation.launch import Launch, settle_options
from petscnet.studies.support import execution
from petscnet.studies.support.identity import run_name
from petscnet.studies.support.request import Request, as_words, spelling
from petscnet.studies.support.run import Run


class Study:
    """Later wins: a run's preset and defaults, the user's options, and what the study varies.

    `given` are the user's options from all sources, with presets and files expanded.
    """

    def __init__(self, request: Request, given: Sequence[Entry]) -> None:
        self.request = request
        settings, _ = resolve(given)
        if settings.output is None:
            raise InputError("a study needs a folder for its runs and results. Give -output DIR.")
        execution.check_groups(request.groups, MPI.COMM_WORLD)
        self.output = settings.output
        self.console = Console(speaks())
        self.console.quiet = settings.quiet
        self._given = {spelling(entry.name): entry for entry in given}
        for name in filter(self._is_typed, request.lists):
            raise InputError(f"-{name} contradicts -vary {name}. Give one of the two.")
        self._accepted: set[str] = set()
        self._listed: set[str] = set()
        self._has_members = False
        self._runs: list[Run] = []

    def values(self, name: str, *defaults: Any) -> list[Any]:
        """The values to run an option over: the user's -vary list or flag, or else `defaults`."""
        texts = self.request.lists.get(name, [])
        if not texts and self._is_typed(name):
            texts = [self._given[name].text]
            self.accept(name)
        self._listed.add(name)
        parsed = [getattr(resolve([Entry(name.lower(), text)])[0], name) for text in texts]
        return list(dict.fromkeys(parsed or defaults))

    def lists(self) -> dict[str, list[str]]:
        """All the user's -vary lists, as they were typed."""
        self._listed.update(self.request.lists)
        return self.request.lists

    def seeds(self, first: int, members: int) -> range:
        """One for each of the user's -members, or else for `members`."""
        self.accept("seed")
        self._has_members = True
        return range(first, first + (self.request.members or members))

    def accept(self, *names: str) -> None:
        """The study derives its runs from the user's value of these options, so it is not lost."""
        self._accepted.update(names)

    def need_snapshots(self) -> None:
        for name in {"snapshot_content", "snapshot_coarsen"}.intersection(self._given):
            raise self._given[name].refuse("this study compares whole snapshots. Leave it out")
        if "snapshot_interval" in self._given and not self.settings(None).snapshot_interval:
            raise self._given["snapshot_interval"].refuse(
                "this study compares snapshots. Give an interval above 0, or leave it out"
            )

    def settings(self, preset: str | None, defaults: Mapping[str, Any] | None = None) -> Settings:
        """What a preset comes to under the user's overrides."""
        return settle(self._words(preset, defaults or {}), {}, MPI.COMM_WORLD).settings

    def plan(
        self,
        label: str,
        preset: str | None,
        varied: Mapping[str, Any],
        defaults: Mapping[str, Any] | None = None,
        *,
        timed: bool = False,
        functions: Mapping[str, Any] | None = None,
    ) -> Run:
        """Describe a run. Nothing is computed or written before `complete`.

        `functions` are fields too. They enter the run's name by their `repr`.
        """
        keywords = dict(functions or {})
        for name in (*varied, *keywords):
            self._check_override(name)
        words = self._words(preset, defaults or {}) + as_words(varied)
        launch = settle(words, keywords, MPI.COMM_WORLD)
        if "ksp_rtol" not in {*self._given, *(defaults or {}), *varied}:
            solver = (
                launch.petsc.values["pc_type"],
                scheme_named(launch.settings.scheme).controls_error,
            )
            rtol = default_rtol(launch.settings, *solver, is_cautious=True)
            words += ["-ksp_rtol", rtol]
            launch = settle(words, keywords, MPI.COMM_WORLD)
        name = on_root(MPI.COMM_WORLD, lambda: run_name(launch.settings, launch.petsc.values))
        folder = self.output / "runs" / name
        self._runs.append(Run(label, words, launch.settings, folder, timed, keywords))
        return self._runs[-1]

    def complete(self, *, report_failures: bool = False) -> None:
        """Finish all planned runs. A study that can `report_failures` gets to see failed ones."""
        for name in self.request.lists:
            if name not in self._listed:
                raise InputError(
                    f"-vary {name}: this study takes no list for -{name}. Use the study sweep."
                )
        if self.request.members and not self._has_members:
            raise InputError("-members belongs to the studies ensemble and loops. Leave it out.")
        execution.complete(self._runs, MPI.COMM_WORLD, self.console, self.request.groups)
        if not report_failures:
            self.raise_failures()

    def raise_failures(self) -> None:
        if failed := [run for run in self._runs if not run.is_done]:
            raise NumericalError(
                f"{len(failed)} of {len(self._runs)} runs failed, and the others are kept. The "
                f"first was {failed[0].label}: {failed[0].failure}"
            )

    def _words(self, preset: str | None, defaults: Mapping[str, Any]) -> list[str]:
        presets = [preset, None if "pc_type" in self._given else "geometric"]
        # As flags these would beat the user's presets, so each is left out if the user has set it.
        flags = {"snapshot_interval": 0, **defaults}
        return [
            *(word for name in presets if name for word in ("-preset", name)),
            *as_words({name: value for name, value in flags.items() if name not in self._given}),
            *self.request.words,
        ]

    def _is_typed(self, name: str) -> bool:
        return name in self._given and not self._given[name].place

    def _check_override(self, name: str) -> None:
        """A flag is meant for this study. A file may well describe a whole run of the user's."""
        if name not in self._given or name in self._accepted:
            return
        if self._is_typed(name):
            raise self._given[name].refuse(
                f"this study sets -{name} run by run. Leave it out, or choose the runs yourself "
                "with the study sweep"
            )
        self.console.warn(
            f"this study sets -{name} run by run, whatever {self._given[name].place} says."
        )
        self.accept(name)


def preset_options(name: str) -> dict[str, str]:
    """A preset as options, for a study that varies what the preset sets."""
    return {spelling(entry.name): entry.text for entry in expand([Entry("preset", name)])[0]}


def settle(words: Sequence[str], keywords: Mapping[str, Any], comm: MPI.Comm) -> Launch:
    """The options as a run would settle them, the solver's defaults included."""
    given = Given(comm, words, keywords, warn=lambda warning: None)
    return settle_options(given, comm.size)  # -output is the study's folder, and holds no run
