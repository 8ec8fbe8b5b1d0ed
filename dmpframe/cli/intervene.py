"""``dmpframe intervene``."""

from typing import Any

import click

from dmpframe.cli.options import (
    FILES,
    NETWORK,
    OUTLOOK,
    RNG,
    SCENARIO,
    THREADS,
    options_of,
    switch,
    value,
)
from dmpframe.cli.outputs import require_free_file
from dmpframe.cli.terminal import progress_bar, say_notes, write_table


@click.command("intervene")
@value("--action", "spread|protect|cut", "Add sources, make nodes immune, or remove arcs.")
@value("--count", "K", "How many nodes or arcs to choose.")
@click.option(
    "--candidates",
    metavar="FILE",
    help="The nodes to choose from, one a line; to cut, a table source,target [all].",
)
@switch("--random-source", "Each cascade begins at one node, drawn at random.")
@SCENARIO
@OUTLOOK
@NETWORK
@FILES
@RNG
@THREADS
def command(source: str, out: str | None, overwrite: bool, **flags: Any) -> None:
    """Choose the sources that spread most, or whom to protect or what to cut.

    FIT_OR_NETWORK is the folder of a fit, or a network with a column for each edge parameter. The
    table has a row for each choice, with the expected size after it, beside the sizes after
    choosing by degree and at random.
    """
    from dmpframe import intervene
    from dmpframe.io.files import without_options
    from dmpframe.io.nodes import read_nodes

    require_free_file(out, overwrite)
    options = options_of(flags)
    if "candidates" in options and options.get("action") != "cut":
        with without_options():
            options["candidates"] = read_nodes(options["candidates"])
    with progress_bar():
        plan = intervene(source, **options)
    write_table(plan, out)
    say_notes(plan.attrs["notes"])
