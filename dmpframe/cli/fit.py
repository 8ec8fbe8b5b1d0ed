"""``dmpframe fit``."""

from __future__ import annotations

import sys
from typing import TYPE_CHECKING, Any

import click

from dmpframe.cli.options import FITTING, OVERWRITE, options_of
from dmpframe.cli.terminal import INTERRUPTED, progress_bar, say, say_notes

if TYPE_CHECKING:
    from dmpframe import Pipeline, Result


@click.command("fit")
@click.argument("network")
@click.argument("cascades")
@click.option("--out", metavar="DIR", required=True, help="The folder for the result.")
@OVERWRITE
@FITTING
def command(network: str, cascades: str, out: str, overwrite: bool, **flags: Any) -> None:
    """Learn each link's probability of transmission.

    NETWORK lists the arcs as source,target and CASCADES the activations as cascade,node,time;
    many other layouts are read too. The folder gets edges.csv, nodes.csv, report.html and a
    pipeline.toml that repeats the fit.
    """
    from dmpframe.pipeline import pipeline_of

    pipeline = pipeline_of(network, cascades, options_of(flags))
    fit_and_save(pipeline, network, cascades, out=out, overwrite=overwrite)


def fit_and_save(pipeline: Pipeline, *inputs: Any, out: str | None, overwrite: bool) -> Result:
    """Fit, save and sum up. An interrupted fit is saved too, and ends the program."""
    import attrs

    from dmpframe.io.storage import require_free

    if out is not None:
        require_free(out, overwrite)
    with progress_bar():
        result = pipeline.fit(*inputs)
    if out is not None:
        result.save(out, overwrite=overwrite)
    say(attrs.evolve(result, notes=(), warnings=()))
    if out is not None:
        say(f"Saved in {out}. Open report.html there to see the result.")
    say_notes(result.notes)
    if result.stop.reason.startswith("interrupted"):
        sys.exit(INTERRUPTED)
    return result
