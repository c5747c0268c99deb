"""`MPI`, for code that must also run on a laptop: mpi4py's module, or a stand-in with one rank."""

from types import SimpleNamespace
from typing import TYPE_CHECKING, Any

__all__ = ["MPI"]


class _Alone:
    """A communicator of one rank, and the request of one of its operations, done at once."""

    rank, size = 0, 1

    def _same(self, value: Any, *_: Any, **__: Any) -> Any:
        return value

    def _listed(self, value: Any, *_: Any, **__: Any) -> list[Any]:
        return [value]

    def _itself(self, *_: Any, **__: Any) -> "_Alone":
        return self

    def _nothing(self, *_: Any, **__: Any) -> None:
        pass

    allreduce = bcast = _same
    gather = allgather = _listed
    Dup = Split_type = Ibarrier = _itself
    Barrier = Bcast = Free = exscan = _nothing

    def scatter(self, values: Any, root: int = 0) -> Any:
        return values[0]

    def Allreduce(self, sent: Any, received: Any, op: Any = None) -> None:
        if sent is not STAND_IN.IN_PLACE:
            received[...] = sent

    def Test(self) -> bool:
        return True


STAND_IN = SimpleNamespace(
    Comm=_Alone,
    COMM_WORLD=_Alone(),
    COMM_SELF=_Alone(),
    Op=str,
    **{name: name for name in ("SUM", "MAX", "MIN", "LOR", "LAND", "IN_PLACE", "COMM_TYPE_SHARED")},
)

try:
    from mpi4py import MPI
except (ImportError, RuntimeError):  # the latter is pip's mpi4py, where it finds no MPI library
    if not TYPE_CHECKING:
        MPI = STAND_IN
