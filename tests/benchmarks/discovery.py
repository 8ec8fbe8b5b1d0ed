"""How many of the arcs ``discover`` finds, and what it costs on 1,000 nodes."""

import tempfile
import warnings
from pathlib import Path

import attrs
import networkx as nx
import numpy as np
import pandas as pd

import dmpframe
from tests.benchmarks import cases
from tests.benchmarks.measuring import duration, memory, once, run_python, table


def accuracy(found, truth, alpha=None):
    found = {(str(tail), str(head)) for tail, head in found}
    hits = np.array([(str(tail), str(head)) in found for tail, head in truth])
    row = {"True arcs": len(hits), "Accepted": len(found)}
    row |= {"Precision": f"{hits.sum() / len(found):.3f}", "Recall": f"{hits.mean():.3f}"}
    return row | {"Recall, α > 0.05": "" if alpha is None else f"{hits[alpha > 0.05].mean():.3f}"}


def monastery(hidden, count):
    case = attrs.evolve(cases.monastery(count), hidden=hidden)
    cascades, unseen = case.cascades, case.hidden_nodes.tolist() or None
    seconds, found = once(lambda: dmpframe.discover(cascades, hidden=unseen))
    row = {"Case": f"{case.name}, {hidden} hidden", "Cascades": count}
    row |= accuracy(found.network.edges, case.network.edges, case.alpha)
    return row | {"Time": duration(seconds)}


def netinf(folder):
    """The example that comes with NetInf (Gomez-Rodriguez, Leskovec and Krause)."""
    cascades = dmpframe.read_cascades(folder / "netinf-cascades.txt", step=1)
    seconds, found = once(lambda: dmpframe.discover(cascades))
    truth = dmpframe.read_network(folder / "netinf-network.txt").edges
    row = {"Case": "NetInf's example", "Cascades": len(cascades)}
    return row | accuracy(found.network.edges, truth) | {"Time": duration(seconds)}


def large(nodes):
    """The whole command, from the file of cascades to the saved result."""
    network = cases.undirected(nx.gnm_random_graph(nodes, 2 * nodes, 0).edges)
    case = cases.Case(f"random, {nodes:,} nodes", network, 10 * nodes, horizon=6, truth=(0, 1))
    with tempfile.TemporaryDirectory() as folder:
        cascades, out = Path(folder, "cascades.csv"), Path(folder, "found")
        case.table.to_csv(cascades, index=False)
        run = run_python("-m", "dmpframe", "discover", cascades, "--horizon", 6, "--out", out)
        found = pd.read_csv(out / "edges.csv")[["source", "target"]].to_numpy()
    row = {"Case": case.name, "Cascades": case.count} | accuracy(found, network.edges, case.alpha)
    return row | {"Time": duration(run.seconds), "Memory": memory(run.peak)}


def main(small=False):
    warnings.simplefilter("ignore", dmpframe.FitWarning)
    rows = [large(60 if small else 1000)]
    rows += [monastery(hidden, 400 if small else 6400) for hidden in (0, 4)]
    if folder := cases._public("netinf"):
        rows.append(netinf(folder))
    table("Arcs found from the cascades alone", rows, "The limits for 1,000 nodes: 5 min and 4 GB.")
