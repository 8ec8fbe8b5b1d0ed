"""What commands print: answers on standard output, and everything else on standard error."""

from __future__ import annotations

import contextlib
import io
import logging
import sys
import warnings
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING

import click

from dmpframe.errors import FitWarning, InputError, PluginError
from dmpframe.io.export import printable, write_csv

if TYPE_CHECKING:
    import pandas as pd

    from dmpframe.interfaces.estimator import Progress

#: The exit status by which shells know that Ctrl-C ended a program.
INTERRUPTED = 130


def say(text: object, *, err: bool = False) -> None:
    """Print lines of text, in which no label can steer the terminal."""
    click.echo("\n".join(map(printable, str(text).split("\n"))), err=err)


def say_notes(notes: Iterable[str]) -> None:
    """Tell what was changed or assumed."""
    for note in dict.fromkeys(notes):
        say(f"Note: {printable(note)}", err=True)


def write_table(table: pd.DataFrame, out: str | None) -> None:
    """Write CSV to the file ``out``, or else to standard output."""
    write_csv(table, sys.stdout if out is None else out)


@contextlib.contextmanager
def plain_messages() -> Iterator[None]:
    """Turn warnings, and the errors that a user can mend, into sentences and an exit status."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A terminal shows what it can, but a file or a pipe must get every label whole.
        encoding = None if sys.stdout.isatty() else "utf-8"
        sys.stdout.reconfigure(encoding=encoding, errors="backslashreplace")
    try:
        with _warnings_at_the_end(), on_compiling(_CompilingNotice(), wanted=sys.stderr.isatty()):
            yield
            sys.stdout.flush()
    except BrokenPipeError:
        raise  # Click leaves quietly.
    except KeyboardInterrupt:
        say("Interrupted.", err=True)
        sys.exit(INTERRUPTED)
    except (InputError, PluginError, OSError, MemoryError) as error:
        say(f"Error: {_cause(error)}", err=True)
        sys.exit(1)


def _cause(error: Exception) -> str:
    if isinstance(error, MemoryError):
        return "The memory ran out. Try a shorter --horizon, a longer --step or fewer --threads."
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}." if error.filename else f"{error.strerror}."
    return str(error)


@contextlib.contextmanager
def _warnings_at_the_end() -> Iterator[None]:
    """There they are seen, and do not break the progress bar."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", FitWarning)
        try:
            yield
        finally:
            for message in dict.fromkeys(str(warning.message) for warning in caught):
                say(f"Warning: {printable(message)}", err=True)


class _CompilingNotice(logging.Handler):
    """Tells whoever waits at a terminal why."""

    def emit(self, record: logging.LogRecord) -> None:
        from tqdm import tqdm

        notice = "Compiling for this machine. That takes some seconds, and is kept for next time."
        tqdm.write(notice, file=sys.stderr)  # This leaves a progress bar whole.
        self.setLevel(logging.CRITICAL)  # Once is enough.


@contextlib.contextmanager
def on_compiling(handler: logging.Handler, *, wanted: bool) -> Iterator[None]:
    """If it is ``wanted``, the handler hears of each kernel that is compiled inside the block."""
    logger = logging.getLogger("dmpframe.compiling")
    if wanted:
        logger.setLevel(logging.INFO)
        logger.addHandler(handler)
    try:
        yield
    finally:
        logger.removeHandler(handler)


@contextlib.contextmanager
def progress_bar() -> Iterator[None]:
    """Count the iterations of any fit inside the block, if standard error is a terminal."""
    if not sys.stderr.isatty():
        yield
        return
    from tqdm import tqdm

    from dmpframe import hookimpl, register, unregister

    @hookimpl
    def dmpframe_iteration(progress: Progress) -> None:
        if progress.iteration <= bar.n or progress.stage != bar.desc:
            bar.set_description_str(progress.stage, refresh=False)
            bar.reset()
        value = "" if progress.value is None else f"objective {progress.value:.8g}"
        bar.set_postfix_str(value, refresh=False)
        bar.update(progress.iteration - bar.n)

    layout = "{desc}: {n} iterations [{elapsed}{postfix}]"
    with tqdm(desc="preparing", bar_format=layout, leave=False, miniters=1) as bar:
        register(dmpframe_iteration)
        try:
            yield
        finally:
            unregister(dmpframe_iteration)
