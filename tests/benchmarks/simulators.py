"""Drawing cascades, beside CyNetDiff, EoN and NDlib: one thread, the same network and sources."""

import importlib.metadata

import EoN
import networkx as nx
import numpy as np
from cynetdiff.utils import networkx_to_ic_model
from ndlib.models import ModelConfig, epidemics

import dmpframe
from tests.benchmarks import cases
from tests.benchmarks.measuring import duration, figure, side_by_side, table

SOURCES = list(range(100, 110))
#: Steps by which an independent cascade has ended, and those for which SIR runs.
TO_THE_END, HORIZON = 100, 10


def cynetdiff(graph, alpha):
    model, number = networkx_to_ic_model(graph, activation_prob=alpha, rng=0)
    model.set_seeds([number[node] for node in SOURCES])

    def size():
        model.reset_model()
        model.advance_until_completion()
        return model.get_num_activated_nodes()

    return size


def eon(graph, alpha, mu):
    """Its discrete SIR always recovers after one step."""
    rng = np.random.default_rng(0)
    return lambda: (
        len(graph) - EoN.basic_discrete_SIR(graph, alpha, SOURCES, tmax=HORIZON - 1, rng=rng)[1][-1]
    )


def ndlib(graph, alpha, mu):
    model, settings = epidemics.SIRModel(graph, 0), ModelConfig.Configuration()
    settings.add_model_parameter("beta", alpha)
    settings.add_model_parameter("gamma", mu)
    settings.add_model_initial_configuration("Infected", SOURCES)
    model.set_initial_status(settings)

    def size():
        model.reset(SOURCES)
        return len(graph) - model.iteration_bunch(HORIZON, node_status=False)[-1]["node_count"][0]

    return size


def race(graph, peer, model, values, count, theirs):
    """``count`` cascades of ours against ``theirs``, once their mean sizes agree."""
    network, draw = cases.undirected(graph.edges), peer(graph, **values)
    options = {"model": model, "values": values, "sources": SOURCES, "threads": 1}
    options["horizon"] = TO_THE_END if model == "ic" else HORIZON
    calls = (
        lambda: dmpframe.simulate(network, cascades=count, **options),
        lambda: [draw() for _ in range(theirs)],
    )
    sizes, expected = np.bincount(calls[0]().cascade), np.mean(calls[1]())
    assert abs(sizes.mean() - expected) < 5 * sizes.std() * np.sqrt(1 / count + 1 / theirs)
    ours, other = side_by_side(*calls) / (count, theirs)
    return {
        "Peer": f"{peer.__name__} {importlib.metadata.version(peer.__name__)}",
        "Model": ", ".join([model, *(f"{name} {value}" for name, value in values.items())]),
        "Mean size": figure(sizes.mean()),
        "Peer's mean size": figure(expected),
        "Peer, per cascade": duration(other),
        "dmpframe": duration(ours),
        "Times faster": figure(other / ours),
    }


def main(small=False):
    shrink = 10 if small else 1
    graph = nx.barabasi_albert_graph(10_000 // shrink, 3, 1)
    races = [
        (cynetdiff, "ic", {"alpha": 0.05}, 20_000, 20_000),
        (cynetdiff, "ic", {"alpha": 0.2}, 1000, 1000),
        (eon, "sir", {"alpha": 0.2, "mu": 1}, 1000, 50),
        (ndlib, "sir", {"alpha": 0.1, "mu": 0.3}, 1000, 20),
    ]
    table(
        "Simulation",
        (race(graph, *head, ours // shrink, theirs // shrink) for *head, ours, theirs in races),
        f"A scale-free network of {2 * len(graph.edges):,} arcs, and {len(SOURCES)} sources. The "
        "time of `dmpframe.simulate` includes its set-up and a table of every activation; the "
        "peers are set up beforehand, and only count.",
    )
