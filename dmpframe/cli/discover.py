"""``dmpframe discover``."""

from typing import Any

import click

from dmpframe.cli.options import FITTING, OVERWRITE, options_of, value
from dmpframe.cli.terminal import progress_bar, say, say_notes


@click.command("discover")
@click.argument("cascades")
@click.option("--out", metavar="DIR", required=True, help="The folder for the result.")
@OVERWRITE
@click.option("--candidates", metavar="NETWORK", help="The arcs that may exist; by default any.")
@value("--false-discoveries", "SHARE", "The share of the accepted arcs that may be false [0.01].")
@FITTING
def command(cascades: str, out: str, overwrite: bool, **flags: Any) -> None:
    """Learn which arcs exist, from the cascades alone.

    CASCADES lists the activations as cascade,node,time. The folder gets a fit whose edges.csv holds
    the accepted arcs, and candidates.csv, which scores every candidate.
    """
    import attrs

    from dmpframe.analysis.discovery import CANDIDATES, discover, require_room

    require_room(out, overwrite)
    with progress_bar():
        found = discover(cascades, **options_of(flags))
    found.save(out, overwrite=overwrite)
    say(attrs.evolve(found, notes=(), warnings=()))
    say(f"Saved in {out}. Open report.html there to see the result, and {CANDIDATES} for scores.")
    say_notes(found.notes)
