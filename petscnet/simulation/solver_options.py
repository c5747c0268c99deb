"""PETSc's options for one run: our defaults, when they are in force, and which had an effect."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager

from petscnet.models import model_of
from petscnet.pressure.tolerance import default_rtol
from petscnet.runtime import petsc
from petscnet.schemes import scheme_named
from petscnet.settings import resolve
from petscnet.settings.entries import Entry
from petscnet.settings.options import Settings
from petscnet.simulation.given import Given

_READ_BY_US = ("da_processors_x", "da_processors_y", "da_processors_z", "help")
_NEED_SYMMETRY = ("cg", "cr", "minres", "symmlq", "fcg", "groppcg", "pipecg", "pipecr", "pipefcg")
_STORAGE_TYPES = ("mat_type", "vec_type", "dm_mat_type", "dm_vec_type")


class SolverOptions:
    """Later wins: our defaults, the `stored` ones of a resumed run, and the `given` ones."""

    def __init__(
        self, settings: Settings, stored: Mapping[str, Entry], given: Given, ranks: int
    ) -> None:
        self._given, self._is_symmetric = given, settings.stencil == "symmetric"
        chosen = {**stored, **given.petsc}
        defaults = _defaults(settings, chosen, ranks)
        is_mg = "pc_type" in chosen and chosen["pc_type"].text == "mg"
        preset = "mg" if is_mg else model_of(settings).default_solver
        defaults += given.expand([Entry("preset", preset)])[0]
        self._entries = {entry.name: entry for entry in defaults} | chosen
        self.values = {name: entry.text for name, entry in self._entries.items()}
        self._used: set[str] | None = set()
        self._not_in_database = {
            name: value
            for name, value in self.values.items()
            if given.database.get(name) != value
            and not (resolve.acts_on_petsc_itself(name) or name in _STORAGE_TYPES)
        }

    def doubts(self) -> Iterator[str]:
        if not self._is_symmetric and (method := self.values["ksp_type"]) in _NEED_SYMMETRY:
            yield (
                f"-ksp_type {method} needs a symmetric matrix, which -stencil paper does not give. "
                "Use -ksp_type fgmres, or -stencil symmetric."
            )

    @contextmanager
    def in_force(self) -> Iterator[Mapping[str, str]]:
        """Holds them in PETSc's database. May be nested."""
        missing, self._not_in_database = self._not_in_database, {}
        try:
            with petsc.options_in_force(missing, self._given.database):
                try:
                    yield self.values
                finally:  # PETSc forgets that an option was used as it leaves the database
                    if self._used is not None:
                        self._used.update(filter(petsc.option_was_used, self.values))
        finally:
            self._not_in_database = missing

    def review(self, stored: Mapping[str, str], warn: Callable[[str], None]) -> dict[str, str]:
        """After the first solve: warn of those that have no effect, and return those to keep."""
        kept, used, self._used = {}, self._used or set(), None
        for name, entry in self._entries.items():
            is_used = name in used
            if not entry.shipped and (why := _why_idle(name, is_used)):
                warn(f"-{name} {why}")
            if (is_used or not entry.shipped) and not resolve.belongs_to_launch(name):
                kept[name] = entry.text
        is_same_solver = all(
            stored.get(name) == kept[name] for name in {*self._given.petsc} & {*kept}
        )
        return {**stored, **kept} if is_same_solver else kept  # what is used varies with the ranks


def _why_idle(name: str, is_used: bool) -> str | None:
    if name in _STORAGE_TYPES:
        return "has no effect: petscnet's matrix is always AIJ, with plain vectors, on the CPU."
    if resolve.acts_on_petsc_itself(name):
        if name in ("log_view", "petsc_help") or petsc.has_option(name):
            return None
        return "has no effect once PETSc has started. Put it in PETSC_OPTIONS."
    if is_used or name in _READ_BY_US:
        return None
    meant = resolve.synonym_of(name)
    remedy = f"Did you mean -{meant}?" if meant else "Check its spelling, and the solver."
    return f"was not used by PETSc or petscnet, and has no effect. {remedy}"


def _defaults(settings: Settings, chosen: Mapping[str, Entry], ranks: int) -> list[Entry]:
    pc = chosen["pc_type"].text if "pc_type" in chosen else "gamg"
    method = "cg" if settings.stencil == "symmetric" else "gcr" if pc == "python" else "fgmres"
    rtol = default_rtol(settings, pc, scheme_named(settings.scheme).controls_error)
    values = {"ksp_type": method, "ksp_rtol": rtol, "ksp_max_it": "400"}
    if ranks > 1:  # GAMG's peak memory is A·P, which this method does not store
        values["matptap_via"] = "allatonce"
    return [Entry(name, value, shipped=True) for name, value in values.items()]
