"""``dmpframe fit``."""

from __future__ import annotations

import sys
from typing import TYPE_CHECKING, Any

import click

from dmpframe.cli.options import FITTING, OVERWRITE, RESUME, options_of
from dmpframe.cli.outputs import named_inputs
from dmpframe.cli.rehearsal import side_by_side
from dmpframe.cli.resuming import Destination
from dmpframe.cli.terminal import INTERRUPTED, progress_bar, say, say_notes

if TYPE_CHECKING:
    from dmpframe import Pipeline, Result


@click.command("fit")
@click.argument("network")
@click.argument("cascades", required=False)
@click.option("--out", metavar="DIR", required=True, help="The folder for the result.")
@OVERWRITE
@RESUME
@FITTING
def command(
    network: str, cascades: str | None, out: str, overwrite: bool, resume: bool, **flags: Any
) -> None:
    """Learn each link's probability of transmission.

    NETWORK lists the arcs as source,target and CASCADES the activations as cascade,node,time;
    many other layouts are read too. The folder gets edges.csv, nodes.csv, report.html and a
    pipeline.toml that repeats the fit. With --tests and --origin, CASCADES may be left out.
    With --pairs, NETWORK is a table of nodes, and without CASCADES it has their times too.
    """
    from dmpframe.fitting.pipeline import pipeline_of

    if cascades is None and flags["pairs"] and not flags["tests"]:
        cascades = network
    if cascades is None and not (flags["tests"] or flags["observations"]):
        raise click.UsageError("Missing argument 'CASCADES'.")
    pipeline = pipeline_of(network, cascades, options_of(flags))
    place = Destination.checked(out, named_inputs(), overwrite=overwrite, resume=resume)
    fit_and_save(pipeline, network, cascades, place=place)


def fit_and_save(pipeline: Pipeline, *inputs: Any, place: Destination | None) -> Result:
    """Fit, save and sum up. An interrupted fit is saved too, and ends the program."""
    if place is None:
        with side_by_side(pipeline.threads), progress_bar():
            result = pipeline.fit(*inputs)
    else:
        with place.keeping_progress() as checkpoint, side_by_side(pipeline.threads), progress_bar():
            result = pipeline.fit(*inputs, checkpoint=checkpoint)
        place.save(result)
    sum_up(result, None if place is None else place.out)
    if result.stop._interrupted:
        if place is not None:
            say("To continue, run the same command with --resume.", err=True)
        sys.exit(INTERRUPTED)
    return result


def sum_up(result: Result, out: str | None) -> None:
    """The notes go to standard error, where the warnings follow."""
    import attrs

    say(attrs.evolve(result, notes=(), warnings=()))
    if out is not None:
        say(f"Saved in {out}. Open report.html there to see the result.")
    say_notes(result.notes)
