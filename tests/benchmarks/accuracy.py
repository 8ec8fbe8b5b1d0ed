"""The error of the estimators where the truth is known, and their loss on real cascades."""

import warnings

import attrs
import networkx as nx
import numpy as np
import pandas as pd

import dmpframe
from dmpframe.paper.experiments import power_law
from tests.benchmarks import cases
from tests.benchmarks.measuring import duration, once, table


def trial(network, count, hidden, rng, alpha=None, values=None, **options):
    """The errors and the coverage over the arcs that some method could learn."""
    draws = np.random.default_rng([rng, 7])
    alpha = draws.random(len(network.tails)) if alpha is None else alpha
    nodes = [network.nodes[k] for k in draws.permutation(len(network.nodes))[:hidden]]
    share, unsourced = options.pop("share", None), "origin" in options
    options = {"horizon": 10, "hidden": nodes or None, "rng": rng} | options
    values = {"alpha": alpha, **(values or {})}
    drawn = dmpframe.simulate(
        network, cascades=count, values=values, hide_sources=unsourced, **options
    )
    paper, ours = (
        dmpframe.fit(network, drawn, method=method, share=share, **options).edges.assign(
            truth=alpha
        )
        for method in ("dmprec", "auto")
    )
    learnable = paper.status != "not learnable"
    paper, ours = paper[learnable], ours[learnable]
    covered = ours.truth.between(ours.alpha_low, ours.alpha_high)
    return {
        "One value": (ours.truth - ours.truth.mean()).abs().mean(),
        "dmprec": (paper.alpha - paper.truth).abs().mean(),
        "auto": (ours.alpha - ours.truth).abs().mean(),
        "Covered": covered.mean(),
        "At hidden nodes": covered[ours.source.isin(nodes) | ours.target.isin(nodes)].mean(),
    }


def known_truth(shrink, draws):
    tree, loopy = dmpframe.read_network(nx.balanced_tree(2, 4)), power_law(1)
    monastery, airports = cases.monastery(), cases.airports()
    sir = {"model": "sir", "values": {"mu": 0.3}, "share": {"mu": "all"}}
    settings = {
        "tree": (tree, 20_000, 6, {}),
        "tree, `ic`": (tree, 20_000, 6, {"model": "ic"}),
        "tree, `sir`": (tree, 20_000, 6, sir),
        "power law": (loopy, 6400, 5, {}),
        "power law, every other step": (loopy, 6400, 0, {"snapshots": range(0, 10, 2)}),
        monastery.name: (monastery.network, 6400, 4, {}),
        f"{monastery.name}, `ic`": (monastery.network, 6400, 4, {"model": "ic"}),
        f"{monastery.name}, unknown sources": (monastery.network, 6400, 4, {"origin": 0}),
        airports.name: (airports.network, 10_000, 15, {"alpha": airports.alpha}),
    }
    for name, (network, count, hidden, options) in settings.items():
        trials = [trial(network, count // shrink, hidden, rng, **options) for rng in range(draws)]
        row = {"Case": name, "Cascades": count // shrink}
        row["Hidden"] = f"{hidden} of {len(network.nodes)}"
        for column, mean in pd.DataFrame(trials).mean().dropna().items():
            row[column] = (
                f"{mean:.0%}" if column in ("Covered", "At hidden nodes") else f"{mean:.4f}"
            )
        yield row


def baselines(count):
    case = cases.monastery(count)
    for method in ("dmprec", "hts", "mle", "auto"):
        attrs.evolve(case, count=50).fit(method=method)  # loads the kernels
        seconds, result = once(lambda method=method: case.fit(method=method))
        yield {"Method": method, "Time": duration(seconds), "Error": case.error(result.edges.alpha)}


def policies():
    """Each quarter of the policies is scored in full, by a fit to the other three."""
    borders, rows = dmpframe.datasets.policies()
    rows = rows[rows.groupby("cascade").time.transform("min") <= 1995]
    fold, options = rows.groupby("cascade").ngroup() % 4, {"horizon": 20, "background": True}
    fits = {
        "Background alone": {"fix": {"alpha": 0.0}},
        "One α for all borders": {"share": {"alpha": "all"}},
        "`dmprec`": {"method": "dmprec"},
        "`auto` without its prior": {"method": {"name": "auto", "prior": False}},
        "`auto`": {},
    }

    def loss(k, hidden, own):
        nodes = np.random.default_rng([k, 7]).choice(borders.nodes, hidden, replace=False).tolist()
        fit = dmpframe.fit(borders, rows[fold != k], hidden=nodes or None, **options, **own)
        return dmpframe.score(fit, rows[fold == k], observations=[]).loss

    for name, own in fits.items():
        losses = {
            f"{h} states hidden": np.mean([loss(k, h, own) for k in range(4)]) for h in (0, 12)
        }
        yield {"Fit": name} | {column: f"{value:.3f}" for column, value in losses.items()}


def main(small=False):
    warnings.simplefilter("ignore", dmpframe.FitWarning)
    shrink, draws = (50, 1) if small else (1, 3)
    note = f"Means of {draws} draws of the values, the hidden nodes and the cascades."
    table("Mean absolute error of α", known_truth(shrink, draws), note)
    table("The baselines on the monastery, with 4 nodes hidden", baselines(6400 // shrink))
    if cases._public("policies/policies.RData"):
        table("Loss on held-out policies", policies())
