"""What a network's latency costs, on the tests' hosts with a delay between them."""

import dataclasses
import os
import shlex
import tempfile
from unittest import mock

from run.benchmark.bench import Bench, Lines

_HOSTS = "abcd"
_DELAYS = (1, 4)  # milliseconds on each link: far above the noise of ranks that share cores


def latency(bench: Bench) -> Lines:
    from tests.deployment.hosts import Hosts, obstacle

    if reason := obstacle(delayed=True):
        yield "skipped", reason
        return
    options = {"N": 512, "initial": bench.snapshot(2), "preset": "fast", "dt": 1 / 600}
    runs = []
    for delay in _DELAYS:
        with (
            tempfile.TemporaryDirectory() as folder,
            Hosts(folder, _HOSTS, delay) as hosts,
            mock.patch.dict(os.environ, OMPI_MCA_mpi_yield_when_idle="1"),
        ):
            launcher = hosts.launcher(dict.fromkeys(_HOSTS, 1))
            there = dataclasses.replace(bench, launcher=shlex.join(launcher), ranks=[])
            runs.append(
                there.measure(f"delay {delay}", "across_hosts", warm_up=8, steps=20, **options)
            )
    near, far = runs
    added = {name: far[name] - near[name] for name in ("latency", "reduction", "seconds")}
    hops, waits = (added[name] / added["latency"] for name in ("reduction", "seconds"))
    yield "a short message", " and ".join(f"{run['latency'] * 1e3:.1f} ms" for run in runs)
    yield "a step of fast", " and ".join(f"{run['seconds'] * 1e3:.0f} ms" for run in runs)
    yield f"a reduction over {len(_HOSTS)} hosts", f"{hops:.1f} latencies"
    yield "a step, as measured", f"{waits:.0f} latencies"
    for name in ("exchanges", "messages"):
        counts = f"{far[name]:.0f} {name} and {far['reductions']:.1f} reductions"
        yield f"  from its {counts}", f"{far[name] + hops * far['reductions']:.0f} latencies"
