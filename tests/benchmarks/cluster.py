"""What Dask adds to a call, with two worker processes on this machine."""

import warnings

import attrs
import distributed
import numpy as np

import dmpframe
from dmpframe.engine.runtime.cluster import Cluster, local_cluster
from tests.benchmarks import cases
from tests.benchmarks.cases import Case
from tests.benchmarks.measuring import duration, figure, once, side_by_side, table


@attrs.frozen
class Idle:
    state: np.ndarray

    def nothing(self):
        return None


def overheads(client):
    shards = [Idle(np.zeros(10_000)) for _ in range(64)]
    calls = [Cluster(client).hold(shards, stateful=stateful) for stateful in (False, True)]
    names = "One empty Dask task", "64 shards that do nothing", "The same, as changing shards"
    times = side_by_side(
        lambda: client.submit(int, pure=False).result(),
        *(lambda call=call: call("nothing") for call in calls),
        window=1,
    )
    return ({"Call": name, "Time": duration(t)} for name, t in zip(names, times, strict=True))


def gradients(client, sizes):
    for nodes, sources in sizes:
        case = Case("", cases.regular(nodes), sources, sources=sources, truth=(0.01, 0.1))
        here, there = side_by_side(case.gradient(), case.gradient(scheduler=client))
        yield {
            "Arcs": case.arcs,
            "Sources": sources,
            "Threads": duration(here),
            "Dask": duration(there),
        }


def whole_fits(case):
    """The default estimator on one and two threads, and on as many workers."""
    method = {"name": "auto", "sweeps": 40}
    answers = []

    def timed(**options):
        seconds, result = once(lambda: case.fit(method=method, checks=False, **options))
        answers.append(result.edges)
        return seconds

    timed()  # The first fit also draws the cascades, loads the kernels and claims its memory.
    times = {"Threads": [timed(threads=1), timed(threads=2)]}
    with local_cluster(2) as cluster, distributed.Client(cluster) as client:
        timed(scheduler=client)
        on_two = timed(scheduler=client)
        client.retire_workers(list(client.nthreads())[:1])
        times["Dask"] = [timed(scheduler=client), on_two]
    assert all(edges.equals(answers[0]) for edges in answers)
    for name, (one, two) in times.items():
        yield {"": name, "One": duration(one), "Two": duration(two), "Gain": figure(one / two)}


def main(small=False):
    sizes = [(1000, 256)] if small else [(1000, 256), (10_000, 1000), (50_000, 1000)]
    with local_cluster(2) as cluster, distributed.Client(cluster) as client:
        table("The cost of a call", overheads(client))
        table("One gradient, on the same cores", gradients(client, sizes))
    warnings.simplefilter("ignore", dmpframe.FitWarning)  # Forty sweeps are not enough.
    grid = cases.power_grid(4000 if small else 200_000)
    table(f"Forty sweeps of auto on {grid.name}", whole_fits(grid), "All four answers are equal.")
