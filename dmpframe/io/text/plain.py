"""The quick way to read a long table of cascades that needs no care."""

import io
import re
import warnings

import numpy as np
import pandas as pd

from dmpframe.io.text.values import holds_counts
from dmpframe.limits import require_at_most

_COLUMNS = [b"cascade", b"node", b"time"]
#: Without other bytes in its cells a file has no quotes, comments, padding or second separator.
_IN_CELLS = bytes(k for k in range(128) if chr(k).isalnum()) + b"._-+:@"
#: What is left of a row without its cells.
_SEPARATORS = b",,\n"


def plain_table(text: bytes, name: str) -> pd.DataFrame | None:
    """The cells under the header ``cascade,node,time``, or None if anything is unusual."""
    lines = io.BytesIO(text)
    header = lines.readline().rstrip(b"\n")
    if sorted(header.split(b",")) != _COLUMNS:
        return None
    # Rows of another width are left to the careful way.
    separators = text.translate(None, _IN_CELLS) + (b"" if text.endswith(b"\n") else b"\n")
    height = len(separators) // len(_SEPARATORS) - 1
    if separators != _SEPARATORS * (height + 1):
        return None
    first_row = lines.readline()
    last_row = text[text.rfind(b"\n", 0, -1) :]
    if not re.search(rb"\d", first_row) or re.search(rb"(?i)total|sum", last_row):
        return None  # So are rows of units and of totals.
    require_at_most("rows", height + 1, f"Is {name} the right file?")
    rows = _cells(text, body=len(text) - len(header) - text.endswith(b"\n"))
    middle = rows.iloc[:, 1]
    if middle.dtype != np.int64 and middle.isin(["", middle.name]).any():
        return None  # And so are empty rows, and joined files with their headers.
    return rows.set_axis(pd.RangeIndex(2, height + 2, name="line"))


def _cells(text: bytes, body: int) -> pd.DataFrame:
    """The cells as whole numbers or as text. ``body`` counts their bytes, with one separator each.

    pandas reads whole numbers several times faster than text. Python spells each in the shortest
    way, so if the lengths add up, no cell such as 007 has lost its spelling.
    """
    with warnings.catch_warnings(action="ignore", category=pd.errors.DtypeWarning):
        rows = pd.read_csv(io.BytesIO(text), na_filter=False)
    for name in rows:
        column = rows[name]
        if holds_counts(column):
            body -= _count_digits(column.to_numpy()) + len(column)
        elif pd.api.types.infer_dtype(column) in ("integer", "string"):
            codes, distinct = pd.factorize(column)
            texts = list(map(str, distinct.tolist()))
            body -= np.bincount(codes) @ (np.fromiter(map(len, texts), int) + 1)
            categories = pd.Index(texts, dtype=object)
            rows[name] = pd.Categorical.from_codes(codes, categories, validate=False)
    return rows if body == 0 else pd.read_csv(io.BytesIO(text), dtype=object, na_filter=False)


def _count_digits(numbers: np.ndarray) -> int:
    powers = range(1, len(str(numbers.max())))
    return len(numbers) + sum(int(np.count_nonzero(numbers >= 10**power)) for power in powers)
