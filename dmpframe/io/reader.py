"""The extension point for file formats."""

import abc
import numbers
import os
from typing import Any, ClassVar

from dmpframe.data.provenance import Provenance
from dmpframe.errors import InputError, suggestion
from dmpframe.io.files import InputFile, forget_cells, refuse_foreign_format
from dmpframe.io.options import ATTRIBUTE_TABLES, FileOptions
from dmpframe.io.text.plain import plain_table
from dmpframe.registry import Plugin, registry

#: The reader of delimited text that no other reader detects.
DEFAULT_FORMAT = "table"
#: How sure it is that text which looks like JSON, XML or the like is not for a less sure reader.
_FOREIGN = 0.7


class Reader(Plugin, abc.ABC):
    """A file format. Its ``name`` is a value of the ``format`` option.

    A reader only lays the content out as a table. Checking it, dropping loops, parsing times and
    binning them are the same for all formats, and are done afterwards.
    """

    kind = "readers"
    #: What files of this format hold: ``"network"``, ``"cascades"`` or both.
    reads: ClassVar[tuple[str, ...]]

    def detect(self, file: InputFile) -> bool | float:
        """How sure it is that the file has this format, from 0 to 1. The surest reader is chosen.

        ``True`` means beyond doubt, as when the file names its format. By default a format is
        never detected, and has to be named.
        """
        return False

    @abc.abstractmethod
    def read(self, file: InputFile) -> Any:
        """Return what :func:`read_network` or :func:`read_cascades` accepts in memory.

        That is a DataFrame, and for a network also a networkx graph, a sparse matrix, or a pair
        of DataFrames: the edges, and the attributes of the nodes indexed by their labels. Name
        the index of a DataFrame ``"line"`` if it holds lines of the file, for messages to cite.
        """


def read_content(file: InputFile) -> Any:
    """What the named or detected reader finds in the file."""
    known = registry().classes["readers"]
    readers = {name: cls() for name, cls in known.items() if file.holds in cls.reads}
    name = file.options.format or _surest(readers, file)
    if name not in readers:
        hint = suggestion(name, readers)
        if name in known:
            hint = f" For the other file alone, write --format {known[name].reads[0]}={name}."
        raise InputError(
            f'format: "{name}" is not among the formats of {file.holds} files: '
            f"{', '.join(sorted(readers))}.{hint}"
        )
    if name == DEFAULT_FORMAT and file.holds == "cascades" and not _has_dialect(file.options):
        rows = plain_table(file._utf8, file.name)
        if rows is not None:
            return rows
    return readers[name].read(file)


def _has_dialect(options: FileOptions) -> bool:
    return bool(options.columns or options.decimal)


def _surest(readers: dict[str, Reader], file: InputFile) -> str:
    certainties = {name: _certainty(reader, file) for name, reader in readers.items()}
    forget_cells(file)
    highest = max(certainties.values(), default=0)
    if highest < _FOREIGN:
        refuse_foreign_format(file)
    if highest == 0:
        return DEFAULT_FORMAT
    surest = [name for name, certainty in certainties.items() if certainty == highest]
    if len(surest) > 1:
        raise InputError(
            f"{file.name} could be {' or '.join(surest)}. Choose one, as in "
            f"--format {file.holds}={surest[0]}."
        )
    return surest[0]


def _certainty(reader: Reader, file: InputFile) -> float:
    try:
        answer = reader.detect(file)
    except InputError:  # Not a table, or not text: another reader's format, perhaps.
        return 0
    return min(max(float(answer), 0), 1) if isinstance(answer, numbers.Real) else bool(answer)


def given_source(source: Any, options: FileOptions, what: str) -> Any:
    """The source, which is given either as an argument or as the ``path`` option."""
    if source is None and options.path is None:
        raise InputError(f"No {what} given. Pass a file or a table, or set the path.")
    same = isinstance(source, str | os.PathLike) and os.fspath(source) == options.path
    if source is not None and options.path is not None and not same:
        raise InputError(f'The option "path" would do nothing: the {what} is already given.')
    return options.path if source is None else source


def provenance_of(
    source: Any, file: InputFile | None, options: FileOptions, notes: list[str]
) -> Provenance:
    """The record of a reading."""
    on_disk = file is not None and isinstance(source, str | os.PathLike)
    return Provenance(
        path=os.fspath(source) if on_disk else None,
        sha256=file._sha256 if file and on_disk else None,
        options={k: v for k, v in options.chosen().items() if k not in ATTRIBUTE_TABLES},
        notes=tuple(dict.fromkeys(filter(None, notes))),
    )
