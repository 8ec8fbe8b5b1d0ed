"""Getting at what is inside compressed files, archives, workbooks and Parquet files."""

import bz2
import csv
import gzip
import io
import lzma
import re
import warnings
import zipfile
import zlib
from collections.abc import Callable
from pathlib import PurePosixPath
from typing import Any

from dmpframe.errors import InputError, suggestion
from dmpframe.extras import import_extra
from dmpframe.limits import require_at_most, require_memory

_STREAMS: dict[bytes, Callable[..., Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh91AY": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
_DAMAGE = (OSError, EOFError, RuntimeError, zipfile.BadZipFile, zlib.error, lzma.LZMAError)
#: Among several sheets or files, the only one with such a name is meant.
_USUAL_NAMES = {
    "network": "network|edge|link|arcs|contact|graph",
    "cascades": "cascade|activation|adoption|infection",
    "nodes": "hidden",
}
_ABOUT = re.compile("read ?me|notes|about|info|metadata|codebook|licen[cs]e", re.IGNORECASE)
_DEEPEST = 3


def require_size(size: int, name: str) -> None:
    """Refuse a file that is over the limit, or whose text and cells would not fit in memory."""
    require_at_most("unpacked bytes", size, f"Is {name} the right file?")
    require_memory(2 * size, f"Reading {name}", "Read a part of it.")


class Unpacker:
    """Opens the layers around one file. Sheets and Parquet tables come out as CSV."""

    def __init__(self, name: str, holds: str, part: str | None, notes: list[str]) -> None:
        self.name, self.holds, self.notes = name, holds, notes
        #: The part that was asked for, until a layer has it.
        self.part = part

    def unpack(self, data: bytes) -> bytes:
        for _ in range(_DEEPEST + 1):
            try:
                inner = self._open(data)
            except _DAMAGE as error:
                raise InputError(f"{self.name} cannot be unpacked: {error}.") from None
            if inner is None:
                return data
            data = inner
        raise InputError(f"{self.name} is packed more than {_DEEPEST} times. Unpack it first.")

    def _open(self, data: bytes) -> bytes | None:
        for magic, opener in _STREAMS.items():
            if re.sub(rb"^BZh\d", b"BZh9", data[:8]).startswith(magic):
                return self._drain(opener(io.BytesIO(data)))
        if data.startswith((b"PK\x03\x04", b"PK\x05\x06")):
            return self._zip(data)
        if data.startswith(b"PAR1") and b"\0" in data:
            return self._parquet(data)
        if data.startswith(b"\xd0\xcf\x11\xe0"):
            raise InputError(f"{self.name} is an old or locked workbook. Save it as .xlsx or CSV.")
        if data.startswith((b"RDX2\n", b"RDX3\n")):
            raise InputError(f"{self.name} is an R data file. Save its table with write.csv.")
        if data[257:262] == b"ustar":
            raise InputError(f"{self.name} is a tar archive. Unpack it first.")
        return None

    def _drain(self, stream: Any) -> bytes:
        unpacked = io.BytesIO()
        while chunk := stream.read(2**24):
            require_size(unpacked.tell() + len(chunk), self.name)
            unpacked.write(chunk)
        return unpacked.getvalue()

    def _choose(self, names: list[str], kind: str) -> str:
        listed = ", ".join(f'"{name}"' for name in names[:20])
        if not names:
            raise InputError(f"{self.name} is empty.")
        if self.part is not None:
            part, self.part = self.part, None
            for name in names:
                if part.casefold() in (name.casefold(), PurePosixPath(name).name.casefold()):
                    return name
            hint = suggestion(part, names) or f" It has {listed}."
            raise InputError(f'{self.name} has no {kind} "{part}".{hint}')
        if len(names) == 1:
            return names[0]
        pattern = re.compile(_USUAL_NAMES.get(self.holds, self.holds), re.IGNORECASE)
        usual = [name for name in names if pattern.search(PurePosixPath(name).name)]
        usual = usual or [name for name in names if not _ABOUT.search(name)]
        if len(usual) != 1:
            raise InputError(f'{self.name} has several {kind}s: {listed}. Set "part" to one.')
        self.notes.append(f'Read the {kind} "{usual[0]}" of {self.name}.')
        return usual[0]

    def _zip(self, data: bytes) -> bytes:
        archive = zipfile.ZipFile(io.BytesIO(data))
        if "xl/workbook.xml" in archive.namelist():
            require_size(sum(member.file_size for member in archive.infolist()), self.name)
            return self._workbook(data)
        if "content.xml" in archive.namelist():
            raise InputError(f"{self.name} is an OpenDocument file. Save it as .xlsx or CSV.")
        litter = re.compile(r"(^|/)(__MACOSX/|\.[^/]+$|readme[^/]*$)|/$", re.IGNORECASE)
        member = self._choose([n for n in archive.namelist() if not litter.search(n)], "file")
        require_size(archive.getinfo(member).file_size, self.name)
        return self._drain(archive.open(member))

    def _workbook(self, data: bytes) -> bytes:
        openpyxl = import_extra("openpyxl", "excel", f"Reading {self.name}")
        text = io.StringIO()
        try:
            with warnings.catch_warnings(action="ignore"):  # They are about styles.
                book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
                for sheet in book.worksheets:
                    sheet.reset_dimensions()  # Some programs write wrong ones.
                filled = [s.title for s in book.worksheets if any(map(any, s.values))]
                rows = book[self._choose(filled, "sheet")].values
                csv.writer(text).writerows([_cell_text(cell) for cell in row] for row in rows)
        except InputError:
            raise
        except (KeyError, SyntaxError, TypeError, ValueError) as error:
            raise InputError(f"{self.name} is a damaged workbook: {error}") from None
        return _as_csv(text.getvalue().encode())

    def _parquet(self, data: bytes) -> bytes:
        arrow = import_extra("pyarrow", "parquet", f"Reading {self.name}")
        import pyarrow.csv
        import pyarrow.parquet

        text = io.BytesIO()
        try:
            file = pyarrow.parquet.ParquetFile(io.BytesIO(data))
            require_at_most("rows", file.metadata.num_rows, f"Is {self.name} the right file?")
            require_size(8 * file.metadata.num_rows * file.metadata.num_columns, self.name)
            flat = [f.name for f in file.schema_arrow if not arrow.types.is_nested(f.type)]
            names = [name for name in flat if not name.startswith("__index_level_")]
            pyarrow.csv.write_csv(file.read(names), text)
        except arrow.ArrowException as error:
            raise InputError(f"{self.name} is not a readable Parquet table: {error}") from None
        return _as_csv(text.getvalue())


def _cell_text(cell: Any) -> str:
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))
    return "" if cell is None else " ".join(str(cell).splitlines())


def _as_csv(text: bytes) -> bytes:
    """Mark the text as UTF-8, so that no ``encoding`` meant for another file applies."""
    return b"\xef\xbb\xbf" + text
