"""The error of a fit with observers chosen by ``place``, at random, and by degree."""

import warnings

import networkx as nx
import numpy as np

import dmpframe
from tests.benchmarks import cases
from tests.benchmarks.measuring import table

HORIZON, CASCADES = 8, 1000


def networks():
    yield "tree", cases.undirected(nx.balanced_tree(2, 3).edges)
    yield "power law", cases.undirected(nx.powerlaw_cluster_graph(20, 2, 0.1, 0).edges)
    yield (
        "Florentine families",
        cases.undirected(nx.convert_node_labels_to_integers(nx.florentine_families_graph()).edges),
    )
    monastery = cases.monastery()
    yield monastery.name, monastery.network


def error(network, observers, draw):
    """The mean absolute error over all arcs. One ``draw`` is the same cascades for every rule."""
    alpha = np.random.default_rng(draw).random(len(network.tails))
    hidden = sorted(set(network.nodes) - set(observers))
    cascades = dmpframe.simulate(
        network, cascades=CASCADES, horizon=HORIZON, values={"alpha": alpha}, rng=draw
    )
    fit = dmpframe.fit(network, cascades, horizon=HORIZON, hidden=hidden)
    return np.abs(fit.edges["alpha"] - alpha).mean()


def compare(name, network, share, draws):
    nodes = np.array(network.nodes)
    count, degree = round(share * len(nodes)), np.bincount([*network.tails, *network.heads])
    # It is given the bare network, and knows nothing of the true values.
    placed = dmpframe.place(network, count, horizon=HORIZON, cascades=CASCADES)["node"]
    errors = {"place": [], "Random": [], "Highest degree": []}
    for draw in range(draws):
        shuffled = np.random.default_rng([1, draw]).permutation(len(nodes))
        by_degree = shuffled[np.argsort(-degree[shuffled], kind="stable")]
        choices = placed, nodes[shuffled[:count]], nodes[by_degree[:count]]
        for own, observers in zip(errors.values(), choices, strict=True):
            own.append(error(network, observers.tolist(), draw))
    row = {"Network": name, "Observers": f"{count} of {len(nodes)}"}
    return row | {rule: f"{np.mean(own):.4f}" for rule, own in errors.items()}


def main(small=False):
    warnings.simplefilter("ignore", dmpframe.FitWarning)
    draws = 1 if small else 3
    shares = (0.75,) if small else (0.5, 0.75)
    rows = [compare(*named, share, draws) for named in networks() for share in shares]
    note = f"Means of {draws} draws of α from [0, 1], each with {CASCADES:,} SI cascades."
    table("Mean absolute error of α", rows, note)
