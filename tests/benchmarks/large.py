"""Small cascades on large networks, where cost must follow the cascades; and the budget of time."""

import tempfile
from pathlib import Path

import networkx as nx

from tests.benchmarks import cases
from tests.benchmarks.cases import Case
from tests.benchmarks.fits import fit_command
from tests.benchmarks.measuring import duration, memory, run_python, table

#: Prints the seconds of reading the network, and then those of the rest of the fit.
_FIT = """
import sys, time, dmpframe
network, cascades, _, hidden, _, horizon = sys.argv[1:]
options = {"hidden": open(hidden).read().split(), "horizon": int(horizon)}
dmpframe.fit(network, cascades, share={"alpha": "all"}, **options)  # loads the kernels
started = time.perf_counter()
network = dmpframe.read_network(network)
read = time.perf_counter()
result = dmpframe.fit(network, cascades, share={"alpha": "all"}, **options)
print(read - started, time.perf_counter() - read, result.edges.alpha[0])
"""


def small_cascades(nodes):
    """A thousand of some 25 nodes each, on a small world of which a fifth is hidden."""
    network = cases.undirected(nx.watts_strogatz_graph(nodes, 6, 0.1, seed=1).edges)
    return Case("", network, 1000, horizon=12, hidden=nodes // 5, truth=(0.1, 0.1))


def fit_and_score(nodes, folder):
    case = small_cascades(nodes)
    inside = run_python("-c", _FIT, *case.write(folder))
    reading, fitting, alpha = map(float, inside.output.split())
    whole = run_python(*fit_command(case, folder, "--share", "alpha=all"))
    score = run_python("-m", "dmpframe", "score", Path(folder, "fit"), Path(folder, "cascades.csv"))
    return {
        "Nodes": nodes,
        "Reading the network": duration(reading),
        "The fit": duration(fitting),
        "Estimate of 0.1": f"{alpha:.4f}",
        "Whole command": duration(whole.seconds),
        "Its memory": memory(whole.peak),
        "`score`": duration(score.seconds),
        "Memory of `score`": memory(score.peak),
    }


def within_budget(case, seconds, folder):
    method = f"auto:seconds={seconds},tolerance=0.001"
    run = run_python(*fit_command(case, folder, "--method", method))
    assert "seconds ran out" in run.output
    return {"Case": case.name, "Budget": duration(seconds), "Whole command": duration(run.seconds)}


def main(small=False):
    sizes = (1000, 2000) if small else (10_000, 50_000, 100_000)
    with tempfile.TemporaryDirectory() as folder:
        fit_and_score(1000, folder)  # fills the cache
        table("Small cascades", [fit_and_score(nodes, folder) for nodes in sizes])
        grid = cases.power_grid(4000 if small else 200_000)
        table("A fit that needs more time", [within_budget(grid, 5 if small else 60, folder)])
