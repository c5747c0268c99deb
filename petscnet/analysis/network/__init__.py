"""From a field to a graph of veins, and its measures. Serial; docs/network.md has the method."""

from pathlib import Path
from typing import Any

from petscnet.analysis.network.measures import measure
from petscnet.analysis.network.reading import read_network

__all__ = ["measure_network"]


def measure_network(
    path: Path | str,
    threshold: float | None = None,
    *,
    inlet: Any = None,
    size: Any = None,
    veins: str | None = None,
) -> dict[str, Any]:
    """The content of network.json, for a run's newest state, a fields file or a picture of veins.

    The other arguments are the flags of `petscnet network`. It writes nothing.
    """
    return measure(read_network(Path(path), threshold, inlet, size, veins))
