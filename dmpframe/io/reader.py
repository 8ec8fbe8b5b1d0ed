"""The extension point for file formats."""

import abc
import os
from typing import Any, ClassVar

from dmpframe.data.provenance import Provenance
from dmpframe.errors import InputError, suggestion
from dmpframe.io.files import InputFile
from dmpframe.io.options import FileOptions
from dmpframe.registry import Plugin, registry

#: The reader of files that no reader detects.
DEFAULT_FORMAT = "table"


class Reader(Plugin, abc.ABC):
    """A file format. Its ``name`` is a value of the ``format`` option.

    A reader only lays the content out as a table. Checking it, dropping loops, parsing times and
    binning them are the same for all formats, and are done afterwards.
    """

    kind = "readers"
    #: What files of this format hold: ``"network"``, ``"cascades"`` or both.
    reads: ClassVar[tuple[str, ...]]

    def detect(self, file: InputFile) -> bool:
        """Whether the content shows this format beyond doubt. By default it has to be named."""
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
    name = file.options.format
    if name is None:
        detected = [name for name, reader in readers.items() if _detects(reader, file)]
        if len(detected) > 1:
            raise InputError(f'{file.name} could be {" or ".join(detected)}. Set "format" to one.')
        name = detected[0] if detected else DEFAULT_FORMAT
    if name not in readers:
        raise InputError(
            f'format: "{name}" is not among the formats of {file.holds} files: '
            f"{', '.join(sorted(readers))}.{suggestion(name, readers)}"
        )
    return readers[name].read(file)


def _detects(reader: Reader, file: InputFile) -> bool:
    try:
        return reader.detect(file)
    except InputError:  # Not a table, or not text: another reader's format, perhaps.
        return False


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
        options=options.chosen(),
        notes=tuple(dict.fromkeys(filter(None, notes))),
    )
