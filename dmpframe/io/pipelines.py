"""Pipeline files: TOML, with paths that are relative to the file."""

import contextlib
import os
import re
import tomllib
import unicodedata
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import attrs

from dmpframe.errors import FitWarning, InputError
from dmpframe.io.files import open_input, without_options
from dmpframe.io.keywords import shorthands, spelt_out
from dmpframe.io.nodes import read_nodes
from dmpframe.io.options import ATTRIBUTE_TABLES, INPUTS, FileOptions, reading_of
from dmpframe.options.config import structure

#: The most characters of a faulty line that a refusal repeats.
_SHOWN = 80


@attrs.frozen
class PipelineFile:
    """What a pipeline file says."""

    #: The file itself.
    path: Path
    #: The pipeline, as plain values.
    config: dict[str, Any]
    #: The folder for the result, if the file names one.
    out: Path | None
    #: Every file that it names for reading.
    inputs: list[Path]


@contextlib.contextmanager
def pipeline_file(path: str | os.PathLike[str]) -> Iterator[PipelineFile]:
    """Read a pipeline file. A refusal inside the block begins with the name of the file."""
    file = open_input(path, "pipeline", FileOptions())
    text = file.text
    for note in file.notes:
        message = note.replace("set --encoding", "save it as UTF-8")
        warnings.warn(message, FitWarning, stacklevel=4)
    try:
        yield _resolved(Path(path).expanduser(), _parsed(text))
    except InputError as error:
        raise InputError(f"{file.name}: {error}") from None
    except RecursionError:
        raise InputError(
            f"{file.name}: its lists or tables are nested far deeper than those of any pipeline. "
            "Is it the right file?"
        ) from None


def _parsed(text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except ValueError as error:
        line = _faulty_line(text, error)
        advice = 'A line is key = value, with text in straight quotes: model = "si".'
        if "\\" in line:
            advice = "Write a path with / or in single quotes."
        shown = f": {line[:_SHOWN]}" if line else ""
        raise InputError(f"this is not TOML. {error}{shown}. {advice}") from None


def _faulty_line(text: str, error: ValueError) -> str:
    number = re.search(r"at line (\d+)", str(error))
    return text.split("\n")[int(number[1]) - 1].strip() if number else ""


def _resolved(path: Path, config: dict[str, Any]) -> PipelineFile:
    """Find the files that ``config`` names, and take out the keys that only a file has."""
    inputs = []
    _nest_tables(config)
    for key in INPUTS:
        table = reading_of(config, key)
        if "path" in table:
            table["path"] = _beside(path, table["path"], f"{key}.path")
            inputs.append(table["path"])
    if isinstance(config.get("hidden"), str):
        inputs.append(_beside(path, config["hidden"], "hidden"))
        with without_options():
            config["hidden"] = read_nodes(inputs[-1])
    short = {name: config.pop(name) for name in shorthands() if name in config}
    if short:
        listed = structure(config.get("observations", ()), tuple[Any, ...], "observations")
        config["observations"] = [*listed, *spelt_out(short)]
    listed = config.get("observations")
    for table in listed if isinstance(listed, list) else ():
        if isinstance(table, dict) and isinstance(table.get("table"), str):
            table["table"] = _beside(path, table["table"], "table")
            inputs.append(table["table"])
    out = _beside(path, config.pop("out"), "out") if "out" in config else None
    return PipelineFile(path, config, out, inputs)


def _nest_tables(config: dict[str, Any]) -> None:
    """Put each table of attributes under its input, and a bare path under the key ``path``."""
    for key, name in ATTRIBUTE_TABLES.items():
        options = config.get(name)
        if not isinstance(options, dict):
            continue
        if key in config and key not in options:
            options[key] = config.pop(key)
        if isinstance(options.get(key), str):
            options[key] = {"path": options[key]}


def _beside(file: Path, name: Any, key: str) -> Path:
    name = structure(name, str, key)
    composed = file.parent / Path(name).expanduser()
    # Decoding composed the accents, which some systems keep apart in the names of files.
    decomposed = file.parent / Path(unicodedata.normalize("NFD", name)).expanduser()
    if os.path.lexists(decomposed) and not os.path.lexists(composed):
        return decomposed
    return composed
