"""From a field to a graph of veins, and its measures. Serial; docs/network.md has the method."""

from pathlib import Path
from typing import Any

from petscnet.analysis.network.graph import DEFAULT_THRESHOLD, read_network
from petscnet.analysis.network.measures import measure

__all__ = ["measure_network"]


def measure_network(path: Path | str, threshold: float = DEFAULT_THRESHOLD) -> dict[str, Any]:
    """The content of network.json, for a fields file or a run's newest state. Writes nothing."""
    return measure(read_network(Path(path), threshold))
