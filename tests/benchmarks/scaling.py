"""How one gradient grows with the problem, and the shapes of problem that could slow it."""

import json
import tracemalloc

import attrs
import numpy as np

from tests.benchmarks import cases
from tests.benchmarks.cases import Case
from tests.benchmarks.measuring import (
    duration,
    figure,
    memory,
    once,
    run_python,
    side_by_side,
    table,
)


def costs(case):
    """The ports that the sweeps visit, the rows, the seconds and the peak of allocated bytes."""
    work, rows = cases.cone_sizes(case.shards())[1].sum(), len(case.table)
    tracemalloc.start()
    call = case.gradient(threads=1)
    call()
    allocated = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return np.array([work, rows, side_by_side(call, window=0.1)[0], allocated])


def tenfold(nodes):
    base = Case("", cases.regular(nodes), 640, sources=64, truth=(0.02, 0.2))
    larger = {
        "arcs": {"network": cases.regular(10 * nodes)},
        "cascades": {"count": 10 * base.count},
        "sources": {"sources": 10 * base.sources},
        "horizon": {"horizon": 10 * base.horizon},
    }
    before = costs(base)
    columns = "Cone size", "Rows", "Time", "Memory"
    ratios = {name: costs(attrs.evolve(base, **change)) / before for name, change in larger.items()}
    table(
        f"Ten times as much as {base.arcs:,} arcs",
        (
            {"Ten times the": name, **dict(zip(columns, map(figure, ratio), strict=True))}
            | {"Time over cone size": figure(ratio[2] / ratio[0])}
            for name, ratio in ratios.items()
        ),
        f"Each figure is a ratio to {base.arcs:,} arcs, {base.count} cascades from {base.sources} "
        f"sources and horizon {base.horizon}, which take {duration(before[2])} on one thread and "
        f"{memory(before[3])}. Cone size is the ports visited, over all steps and blocks. Memory "
        "is the peak allocated while setting up and evaluating.",
    )


def one_large_gradient(kind, nodes, sources):
    """Runs in a process of its own, for the sake of its peak memory."""
    Case("", cases.regular(100), 64).gradient()()  # loads the kernels
    case = Case("", getattr(cases, kind)(nodes), sources, sources=sources, truth=(0.01, 0.1))
    rows = len(case.cascades.node)
    setup, call = once(case.gradient)
    print(json.dumps([case.arcs, rows, setup, once(call)[0]]))


def large(nodes, sources):
    for kind in ("regular", "scale_free"):
        call = f"one_large_gradient({kind!r}, {nodes}, {sources})"
        run = run_python("-c", f"from {__name__} import one_large_gradient; {call}")
        arcs, rows, setup, seconds = json.loads(run.output)
        yield {
            "Network": kind.replace("_", "-"),
            "Arcs": arcs,
            "Rows": rows,
            "Set-up": duration(setup),
            "Gradient": duration(seconds),
            "Per arc, step and source": duration(seconds / arcs / 10 / sources),
            "Peak memory": memory(run.peak),
            "Per arc": f"{run.peak / arcs:,.0f} B",
        }


def awkward(degree, nodes):
    def star(leaves):
        network = cases.undirected([(0, leaf + 1) for leaf in range(leaves)])
        return Case("", network, 8, truth=(1e-4, 1e-3)).gradient(threads=1)

    def everywhere(sources):
        return Case("", huge, sources, horizon=20, truth=(0.01, 0.05)).gradient(threads=1)

    def at(alpha):
        return unspread.gradient({"alpha": alpha}, threads=1)

    huge = cases.regular(nodes)
    # Only sources are seen, so every probability that is scored is near 1 while messages shrink.
    unspread = Case("", cases.undirected((k, k + 1) for k in range(500)), 64, 100, truth=(0, 0))
    pairs = [
        (
            f"A hub of degree {degree:,}",
            star(degree),
            f"degree {degree // 10:,}",
            star(degree // 10),
        ),
        (f"One source on {len(huge.tails):,} arcs", everywhere(1), "eight", everywhere(8)),
        ("alpha = 1e-6 on a path, horizon 100", at(1e-6), "alpha = 0.3", at(0.3)),
        ("alpha = 1e-155 there", at(1e-155), "alpha = 0.3", at(0.3)),
    ]
    for name, call, other, baseline in pairs:
        seconds, usual = side_by_side(call, baseline)
        yield {
            "Case": name,
            "Time": duration(seconds),
            "Beside": other,
            "Its time": duration(usual),
            "Ratio": figure(seconds / usual),
        }


def main(small=False):
    shrink = 25 if small else 1
    for nodes in (700,) if small else (1000, 30_000):  # within the processor's cache, and beyond
        tenfold(nodes)
    sources = 1000 // shrink
    table(
        f"One gradient with {sources:,} sources and horizon 10",
        large(250_000 // shrink, sources),
        "All cores. The peak is that of the whole process, which also makes the network and data.",
    )
    table("Awkward shapes", awkward(10_000, 100_000 // shrink), "One thread.")
