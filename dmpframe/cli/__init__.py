"""The command line. Each command is the ``command`` of the module with its name.

A module is imported only when its command is asked for, and imports the library only inside its
functions, so that ``--help`` never waits for NumPy.
"""

import atexit
import contextlib
import gc
import importlib
from collections.abc import Iterator
from typing import Any

import click

from dmpframe.cli.terminal import plain_messages

#: Each command, with its line in ``dmpframe --help``.
COMMANDS = {
    "demo": "Simulate cascades, hide some nodes, fit, and show the error.",
    "inspect": "Say what is understood of the files, before any fit.",
    "fit": "Learn each link's probability of transmission.",
    "run": "Run the fit that a pipeline file describes.",
    "reconstruct": "Say who was active, who activated whom, and where it began.",
    "predict": "Give each node's probability of being reached, step by step.",
    "intervene": "Choose the sources that spread most, or whom to protect or what to cut.",
    "simulate": "Draw cascades from a fit or from given values.",
    "discover": "Learn which arcs exist, from the cascades alone.",
    "missing": "Flag the traces of nodes that nobody listed.",
    "place": "Say which nodes to monitor, to learn the most.",
    "score": "Say how well a fit predicts other cascades.",
    "compare": "Rank models and estimators by cross-validation.",
    "paper": "Redraw the figures of the paper behind the method.",
    "plugins": "List the models, estimators and other plugins.",
    "cluster": "Start a Dask cluster on this machine, for --scheduler.",
    "check": "Test a plugin against the contract of its kind.",
}
#: Python looks for garbage after so many new objects.
_OBJECTS_PER_COLLECTION = 100_000


@contextlib.contextmanager
def _rare_collections() -> Iterator[None]:
    """The libraries' objects are no garbage. Scanning them would be a tenth of a short command."""
    thresholds = gc.get_threshold()
    gc.set_threshold(_OBJECTS_PER_COLLECTION)
    atexit.register(gc.freeze)  # Python would scan them all once more as it ends.
    try:
        yield
    finally:
        gc.set_threshold(*thresholds)


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in COMMANDS:
            return None
        return importlib.import_module(f"{__name__}.{cmd_name}").command

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Commands"):
            formatter.write_dl(list(COMMANDS.items()))

    def resolve_command(self, ctx: click.Context, args: list[str]) -> Any:
        if args[0] not in COMMANDS and not ctx.resilient_parsing:
            from dmpframe.errors import suggestion

            ctx.fail(f"No such command {args[0]!r}.{suggestion(args[0], COMMANDS)}")
        return super().resolve_command(ctx, args)

    def invoke(self, ctx: click.Context) -> Any:
        with _rare_collections(), plain_messages():
            return super().invoke(ctx)


@click.group("dmpframe", cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="dmpframe")
def main() -> None:
    """Learn how things spread on a network from cascades seen only in part."""
