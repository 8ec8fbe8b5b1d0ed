"""Fifty choices on the Gnutella network, and on a part of it beside lazy greedy on CyNetDiff.

The model is the independent cascade, with α one over the receiver's in-degree.
"""

import heapq
import json
import time

import networkx as nx
import numpy as np
import pandas as pd
from cynetdiff.utils import networkx_to_ic_model

import dmpframe
from tests.benchmarks import cases
from tests.benchmarks.measuring import duration, figure, memory, run_python, table

#: By this step the cascades have ended, as they do in CyNetDiff.
HORIZON = 30
#: Lazy greedy averages so many cascades for each gain. Both plans are judged on more.
TRIALS = 1000
JUDGED = 5000
#: The cascades to hold back begin at so many nodes, drawn at random.
SOURCES = 200


def gnutella(nodes=None):
    """The arcs among the first so many nodes of the crawl. Without the data, a made-up network."""
    path = cases._public("gnutella/p2p-Gnutella31.txt")
    if path:
        arcs = pd.read_csv(path, sep="\t", skiprows=1, names=["source", "target"])
    else:
        arcs = nx.to_pandas_edgelist(nx.gnm_random_graph(62_586, 147_892, 0, directed=True))
    if nodes:
        arcs = arcs[arcs.max(axis=1) < nodes]
    return arcs.assign(alpha=1 / arcs.groupby("target")["source"].transform("size"))


def planned(arcs, action, count, threads=None):
    """The seconds and the plan, once the kernels are loaded."""
    options = {"action": action, "model": "ic", "horizon": HORIZON, "threads": threads}
    dmpframe.intervene(gnutella(300), count=1, **options)
    if action != "spread":
        options["sources"] = (
            arcs["source"].drop_duplicates().sample(SOURCES, random_state=0).tolist()
        )
    started = time.perf_counter()
    plan = dmpframe.intervene(arcs, count=count, **options)
    return time.perf_counter() - started, plan


def report(nodes, action, count):
    seconds, plan = planned(gnutella(nodes), action, count)
    sizes = plan[["size", "size_by_degree", "size_at_random"]].iloc[-1]
    print(json.dumps([seconds, plan.attrs["baseline"], *sizes]))


def alone(nodes, action, count):
    script = f"from {__name__} import report; report({nodes}, {action!r}, {count})"
    run = run_python("-c", script)
    seconds, *sizes = json.loads(run.output)
    titles = ("Size before", "After", "By degree", "At random")
    row = {"Action": f"`{action}`", "Time": duration(seconds), "Memory": memory(run.peak)}
    return row | dict(zip(titles, map(figure, sizes), strict=True))


def lazy_greedy(model, nodes, count):
    """CELF. CyNetDiff gives the gain of each new seed in turn, after those that are chosen."""

    def gain(node):
        return model.compute_marginal_gains(chosen, [node], TRIALS)[1]

    chosen = []
    queue = [(-gain(node), node, 0) for node in range(nodes)]
    heapq.heapify(queue)
    while len(chosen) < count:
        _, node, measured_after = heapq.heappop(queue)
        if measured_after == len(chosen):
            chosen.append(node)
        else:
            heapq.heappush(queue, (-gain(node), node, len(chosen)))
    return chosen


def beside_lazy_greedy(nodes, count):
    arcs = gnutella(nodes)
    weighted = arcs.rename(columns={"alpha": "activation_prob"})
    graph = nx.from_pandas_edgelist(weighted, edge_attr=True, create_using=nx.DiGraph)
    model, number = networkx_to_ic_model(graph, rng=0)
    started = time.perf_counter()
    theirs = lazy_greedy(model, len(number), count)
    their_seconds = time.perf_counter() - started
    seconds, plan = planned(arcs, "spread", count, threads=1)  # The peer has only one.
    plans = {
        "Lazy greedy on CyNetDiff": (their_seconds, theirs),
        "`intervene`": (seconds, [number[node] for node in plan["node"]]),
    }
    rows = [
        {
            "Method": name,
            "Time": duration(spent),
            "Size": figure(np.sum(model.compute_marginal_gains(seeds, [], JUDGED))),
        }
        for name, (spent, seeds) in plans.items()
    ]
    table(f"{count} sources among {len(number):,} nodes", rows, "CyNetDiff measures both sizes.")


def main(small=False):
    nodes, count = (3000, 3) if small else (None, 50)
    table(
        f"{count} choices", [alone(nodes, action, count) for action in ("spread", "protect", "cut")]
    )
    beside_lazy_greedy(nodes or 2500, count)  # Lazy greedy is far too slow for the whole network.
