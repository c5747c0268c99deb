"""The released name of `petscnet.measure_network`."""

from petscnet.analysis.network import measure_network

__all__ = ["measure_network"]
