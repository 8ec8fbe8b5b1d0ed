"""Writing files whole or not at all, and labels so that they stay text."""

from __future__ import annotations

import errno
import functools
import os
import re
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, BinaryIO, TextIO

if TYPE_CHECKING:
    import pandas as pd

# Apostrophes in front count too, so that a label which looks escaped already comes back as it was.
_FORMULA = re.compile(r"'*(?!-(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?\Z)(\s*[=+\-@]|[\t\r])")
# What a reader could take for a separator, a comment or padding.
_NEEDS_QUOTES = re.compile(r'[",;\t\r\n]|\A[\s#%]|\s\Z')
# Control codes, line separators, overrides of the writing direction, and non-characters.
_UNPRINTABLE = re.compile(
    r"[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]"
)
_ROWS_AT_ONCE = 100_000


def printable(text: object) -> str:
    """``text`` with its control characters spelt out, so that it cannot steer a terminal."""
    return _UNPRINTABLE.sub(lambda found: ascii(found[0])[1:-1], str(text))


def escape_formula(label: str) -> str:
    """Put an apostrophe before a label that a spreadsheet would compute, such as ``=1+1``."""
    return f"'{label}" if _FORMULA.match(label) else label


def unescape_formula(cell: str) -> str:
    """The label that :func:`escape_formula` wrote as ``cell``. Other cells are unchanged."""
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell) else cell


@contextmanager
def explaining_failure(path: str | os.PathLike[str]) -> Iterator[None]:
    """Word an ``OSError`` from an atomic write in terms of ``path``, not of a temporary file."""
    try:
        yield
    except OSError as error:
        full = error.errno in (errno.ENOSPC, errno.EDQUOT)
        cause = "the disk is full" if full else (error.strerror or str(error)).lower()
        advice = "Free some space or choose" if full else "Choose"
        failure = type(error)(
            f"Could not write {path}: {cause}. Nothing there was changed. {advice} another place."
        )
        failure.errno = error.errno
        raise failure from error


def place_of(path: str | os.PathLike[str]) -> Path:
    """Where writing to ``path`` leads. Nothing exists at ``absent/../file``, though a file may."""
    place = Path(path).expanduser()
    return Path(os.path.realpath(place)) if ".." in place.parts else place


def draft_name() -> str:
    """A hidden name for something that is still being written."""
    return f".dmpframe-{secrets.token_hex(6)}.part"


@contextmanager
def new_file(path: Path) -> Iterator[BinaryIO]:
    """Create a file, and wait until it is on disk: some systems report a full disk only then."""
    with path.open("xb") as file:
        yield file
        file.flush()
        os.fsync(file.fileno())


@contextmanager
def atomic_file(path: str | os.PathLike[str]) -> Iterator[BinaryIO]:
    """A binary file that takes the place of ``path`` only if the block ends without an error."""
    target = Path(path).expanduser()
    if target.is_char_device() or target.is_fifo():  # /dev/stdout must not be replaced
        with target.open("wb") as file:
            yield file
        return
    target = target.resolve()
    draft = target.parent / draft_name()
    with explaining_failure(path):
        target.parent.mkdir(parents=True, exist_ok=True)
        try:
            with new_file(draft) as created:
                yield created
            if target.is_file():
                shutil.copymode(target, draft)
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)


def encoded(content: bytes | str) -> bytes:
    """Text as UTF-8. A stray surrogate, as in an undecodable file name, is spelt out."""
    return content.encode("utf-8", "backslashreplace") if isinstance(content, str) else content


def write_file(path: str | os.PathLike[str], content: bytes | str) -> None:
    """Write ``content`` to ``path`` atomically."""
    with atomic_file(path) as file:
        file.write(encoded(content))


def write_csv(frame: pd.DataFrame, destination: str | os.PathLike[str] | TextIO) -> None:
    """Write a table, without its index, atomically to a path or else to a text stream.

    Numbers keep all their digits, and a missing value is an empty cell.
    """
    if isinstance(destination, str | os.PathLike):
        with atomic_file(destination) as file:
            file.writelines(csv_bytes(frame))
    else:
        destination.writelines(_csv_text(frame, terminal=destination.isatty()))


def csv_bytes(frame: pd.DataFrame) -> Iterator[bytes]:
    """The pieces of a CSV file."""
    texts = [frame.columns, *(column for _, column in frame.items() if column.dtype.kind == "O")]
    if not all("".join(map(str, text.tolist())).isascii() for text in texts):
        yield encoded("\ufeff")  # without the mark, Excel assumes a legacy code page
    yield from map(encoded, _csv_text(frame, terminal=False))


def _csv_text(frame: pd.DataFrame, *, terminal: bool) -> Iterator[str]:
    # The csv module is not used, because it cannot be told which cells need quotes.
    @functools.cache
    def quoted(label: str) -> str:
        text = escape_formula(printable(label) if terminal else label)
        return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text

    def cells(column: pd.Series) -> list[str]:
        if column.dtype.kind == "f":  # Digits are slow to find, and tied arcs repeat them.
            codes, distinct = column.factorize()
            digits = [*map(str, distinct.tolist()), ""]  # A missing value has the code -1.
            return [digits[code] for code in codes.tolist()]
        texts = map(str, column.tolist())
        written = list(map(quoted, texts) if column.dtype.kind == "O" else texts)
        for row in column.isna().to_numpy().nonzero()[0].tolist():
            written[row] = ""
        return written

    # Dates are spelt for a whole column at once, so that all have a time of day or none has.
    columns = [
        column.astype(str).where(column.notna()) if column.dtype.kind == "M" else column
        for _, column in frame.items()
    ]
    yield ",".join(quoted(str(name)) for name in frame.columns) + "\n"
    for start in range(0, len(frame), _ROWS_AT_ONCE):
        block = [cells(column.iloc[start : start + _ROWS_AT_ONCE]) for column in columns]
        yield "\n".join(map(",".join, zip(*block, strict=True))) + "\n"
