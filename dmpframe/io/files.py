"""An input file, as readers see it."""

import contextlib
import hashlib
import os
import re
from collections.abc import Iterator, Sequence
from functools import cached_property
from pathlib import Path

import pandas as pd

from dmpframe.errors import InputError, suggestion
from dmpframe.io.containers import Unpacker, part_advice, require_size
from dmpframe.io.options import FileOptions
from dmpframe.io.text.cells import head_of, split_cells
from dmpframe.io.text.decoding import to_utf8
from dmpframe.io.text.foreign import foreign_format
from dmpframe.io.text.headers import Layout
from dmpframe.io.text.values import NO_LABEL, Place


class InputFile:
    """The content of a file, unpacked, and decoded on demand. A :class:`Reader` is given one.

    A sheet of a workbook and a Parquet table appear as CSV text.
    """

    #: The name to use in messages.
    name: str
    #: ``"network"`` or ``"cascades"``.
    holds: str
    #: The user's options as attributes, such as ``columns``.
    options: FileOptions
    #: Append a sentence for each thing that was changed, dropped or assumed.
    notes: list[str]
    #: The bytes, unpacked but not decoded.
    data: bytes

    def __init__(self, name: str, data: bytes, holds: str, options: FileOptions) -> None:
        self.name = name
        self.holds = holds
        self.options = options
        self.notes = []
        self._sha256 = hashlib.sha256(data).hexdigest()
        unpacker = Unpacker(name, holds, options.part, self.notes)
        self.data = unpacker.unpack(data)
        self._part_left = unpacker.part
        self._is_delimited = False
        self._networks: list[str] = []
        self._grids: dict[str | None, tuple[pd.DataFrame, list[str]]] = {}

    @cached_property
    def _utf8(self) -> bytes:
        text = to_utf8(self.data, self.options.encoding, self.name, self.notes)
        if not text or text.isspace():
            raise InputError(f"{self.name} is empty.")
        return text

    @cached_property
    def text(self) -> str:
        """The whole text. Each line ends with a line feed alone."""
        return self._utf8.decode()

    @cached_property
    def head(self) -> list[str]:
        """The first 200 lines that follow any blank ones, trimmed, to detect a format from."""
        return [line.strip() for line in head_of(self._utf8.lstrip())]

    def cells(self, separator: str | None = None) -> pd.DataFrame:
        """The trimmed text cells, indexed by line, without comments or empty rows and columns.

        The ``separator`` is detected by default. A space stands for any run of spaces and tabs.
        """
        if separator not in self._grids:
            notes: list[str] = []
            self._grids[separator] = split_cells(self._utf8, self.name, notes, separator), notes
        self._is_delimited = True
        cells, notes = self._grids[separator]
        self.notes += [note for note in notes if note not in self.notes]
        return cells

    def table(
        self, separator: str | None = None, names: Sequence[str] | None = None
    ) -> pd.DataFrame:
        """The rows of :meth:`cells` below any titles, under their header in lower case.

        A format without a header gives the ``names`` of its columns.
        """
        self._note_points()
        return Layout(self.cells(separator), self.name, self.options, self.notes).table(names)

    def choose(self, names: Sequence[str]) -> int:
        """Which of several networks in the file to read: that of the option ``part``, or the first.

        A network without a name is called by its position, counted from 1.
        """
        names = [name or str(position) for position, name in enumerate(names, 1)]
        if self._part_left in names:
            part = self._part_left
            self._part_left = None
            return names.index(part)
        if len(names) > 1:
            self._networks = names
            listed = ", ".join(f'"{name}"' for name in names[:20])
            self.notes.append(
                f"Read only the first of the networks in {self.name}: {listed}. "
                + part_advice(self.holds, names[1])
            )
        return 0

    def _note_points(self) -> None:
        """Where semicolons part the cells, a point is as likely to mark thousands."""
        head = "\n".join(self.head)
        unclear = re.search(r"(?m)(?:^|;)([1-9]\d{0,2}\.\d{3})(?:;|$)", head)
        settled = re.search(r"\d,\d|\b0\.\d|\d\.(\d\d?|\d{4,})\b", head)
        if unclear and ";" in head and not settled and self.options.decimal is None:
            self.notes.append(
                f"Took the point in {unclear[1]} for a decimal point. If it marks thousands, set "
                "--decimal to comma."
            )


def forget_cells(file: InputFile) -> None:
    """Take back the notes from splitting a file into cells, as readers do to detect a format."""
    tentative = {note for _, notes in file._grids.values() for note in notes}
    file.notes[:] = [note for note in file.notes if note not in tentative]
    file._is_delimited = False


def place_of(rows: pd.DataFrame, file: InputFile) -> Place:
    """The names in messages of the ``rows`` that were read from a file."""
    if not file._is_delimited:
        return Place(file.name, rows.index)
    text = file._utf8
    has_quotes = b'"' in text
    unquoted = [word for word in NO_LABEL if not (has_quotes and f'"{word}"'.encode() in text)]
    return Place(file.name, rows.index, frozenset(unquoted))


def refuse_unused_part(file: InputFile) -> None:
    """Refuse an option ``part`` that named nothing in the file."""
    if file._part_left is None:
        return
    if file._networks:
        listed = ", ".join(file._networks[:20])
        raise InputError(f'{file.name} has no network "{file._part_left}". It has {listed}.')
    raise InputError(
        f'The option "part" would do nothing: {file.name} has only one. If it is meant for the '
        "other file, write --part network=NAME or --part cascades=NAME."
    )


def refuse_foreign_format(file: InputFile) -> None:
    """Refuse text that is plainly no table, and say what it looks like."""
    if foreign := foreign_format(file.head):
        others = ", GraphML or GML" if file.holds == "network" else ""
        raise InputError(
            f"{file.name} looks like {foreign}, in a form that dmpframe does not read. Save it as "
            f"CSV{others}."
        )


@contextlib.contextmanager
def without_options() -> Iterator[None]:
    """For a table that takes no options: add what to do instead to a refusal that names one."""
    try:
        yield
    except InputError as error:
        if " --" not in str(error):
            raise
        raise InputError(
            f"{error} No option applies to this table, though: save it as a file of its own in "
            "UTF-8, with dates as 2024-01-31 and numbers with a decimal point."
        ) from None


def open_input(path: str | os.PathLike[str], holds: str, options: FileOptions) -> InputFile:
    """Read the file at ``path``."""
    file = Path(path).expanduser()
    if file.is_dir():
        raise InputError(f"{path} is a folder. Name a file in it.")
    try:
        require_size(file.stat().st_size, file.name)
        return InputFile(file.name, file.read_bytes(), holds, options)
    except FileNotFoundError:
        neighbours = (other.name for other in file.parent.glob("*"))
        raise InputError(f"There is no file {path}.{suggestion(file.name, neighbours)}") from None
    except OSError as error:
        raise InputError(f"{path} cannot be read: {(error.strerror or '').lower()}.") from None
