"""``dmpframe demo``."""

from __future__ import annotations

import tempfile
from pathlib import Path
from typing import TYPE_CHECKING

import click

from dmpframe.cli.fit import fit_and_save
from dmpframe.cli.options import OVERWRITE
from dmpframe.cli.rehearsal import rehearse_the_sweep, side_by_side
from dmpframe.cli.resuming import Destination
from dmpframe.cli.terminal import say
from dmpframe.errors import InputError
from dmpframe.io.export import csv_bytes, place_of, write_file

if TYPE_CHECKING:
    from dmpframe import Result

CASCADES = 5000
HORIZON = 10
#: The range from which the true values are drawn.
_ALPHAS = (0.05, 0.95)


@click.command("demo")
@click.option("--out", metavar="DIR", help="Keep the input files and the result in this folder.")
@OVERWRITE
def command(out: str | None, overwrite: bool) -> None:
    """Simulate cascades, hide some nodes, fit, and show the error.

    The network is Padgett's marriages between Florentine families, which networkx ships.
    """
    from dmpframe.fitting.pipeline import pipeline_of

    if out is None and overwrite:
        raise InputError("--overwrite would do nothing without --out.")
    place = None if out is None else Destination.checked(out, [], overwrite=overwrite, resume=False)
    with side_by_side(threads=None), tempfile.TemporaryDirectory() as scratch:
        rehearse_the_sweep()
        files, hidden = _inputs()
        network, cascades, _ = _write(files, place_of(out or scratch))
        say(
            f"Simulated {CASCADES:,} cascades on the marriages between Florentine families, and "
            f"hid a quarter of the families: {', '.join(hidden)}."
        )
        pipeline = pipeline_of(network, cascades, {"horizon": HORIZON, "hidden": hidden})
        result = fit_and_save(pipeline, network, cascades, place=place)
    _say_error(result)


def _say_error(result: Result) -> None:
    from dmpframe.results.result import NOT_LEARNABLE

    learnt = result.edges["status"] != NOT_LEARNABLE
    truth = result.network.arc_attributes["true_alpha"][learnt]
    error = (result.edges["alpha"][learnt] - truth).abs().mean()
    error_of_median = (truth.median() - truth).abs().mean()
    say(
        f"Mean error of alpha: {error:.4f} on the {learnt.sum()} arcs that can be learnt. "
        f"The best single value has {error_of_median:.4f}."
    )


def _inputs() -> tuple[dict[str, bytes], list[str]]:
    """The content of each input file, and the hidden nodes."""
    import networkx as nx
    import numpy as np
    import pandas as pd

    from dmpframe import simulate

    rng = np.random.default_rng(0)
    graph = nx.florentine_families_graph()
    arcs = pd.DataFrame(sorted(graph.to_directed().edges), columns=["source", "target"])
    arcs["true_alpha"] = rng.uniform(*_ALPHAS, len(arcs)).round(3)
    hidden = sorted(rng.choice(sorted(graph), round(len(graph) / 4), replace=False).tolist())
    values = {"alpha": "true_alpha"}
    cascades = simulate(arcs, values=values, cascades=CASCADES, horizon=HORIZON, hidden=hidden)
    files = {
        "network.csv": b"".join(csv_bytes(arcs)),
        "cascades.csv": b"".join(csv_bytes(cascades)),
        "hidden.txt": "".join(f"{node}\n" for node in hidden).encode(),
    }
    return files, hidden


def _write(files: dict[str, bytes], folder: Path) -> list[Path]:
    """Even --overwrite replaces none of the user's own data."""
    for name, content in files.items():
        path = folder / name
        if path.exists() and path.read_bytes() != content:
            raise InputError(f"The demo would replace {path}. Move it, or choose another folder.")
    for name, content in files.items():
        write_file(folder / name, content)
    return [folder / name for name in files]
