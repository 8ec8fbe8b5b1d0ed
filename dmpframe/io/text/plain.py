"""The quick way to read a long table of cascades that needs no care."""

import io
import re
import warnings

import numpy as np
import pandas as pd

from dmpframe.limits import require_at_most

_COLUMNS = [b"cascade", b"node", b"time"]
#: Without other bytes in its cells a file has no quotes, comments, padding or second separator.
_IN_CELLS = bytes(k for k in range(128) if chr(k).isalnum()) + b"._-+:@"
#: What is left of a row without its cells.
_SEPARATORS = b",,\n"


def plain_table(text: bytes, name: str) -> pd.DataFrame | None:
    """The text cells under the header ``cascade,node,time``, or None if anything is unusual."""
    lines = io.BytesIO(text)
    header = lines.readline().rstrip(b"\n")
    if sorted(header.split(b",")) != _COLUMNS:
        return None
    # Rows of another width, empty rows and joined files are left to the careful way.
    separators = text.translate(None, _IN_CELLS) + (b"" if text.endswith(b"\n") else b"\n")
    height = len(separators) // len(_SEPARATORS) - 1
    if separators != _SEPARATORS * (height + 1) or b",," in text or text.find(header, 1) > 0:
        return None
    first_row = lines.readline()
    last_row = text[text.rfind(b"\n", 0, -1) :]
    if not re.search(rb"\d", first_row) or re.search(rb"(?i)total|sum", last_row):
        return None  # So are rows of units and of totals.
    require_at_most("rows", height + 1, f"Is {name} the right file?")
    rows = _cells(text, body=len(text) - len(header) - text.endswith(b"\n"))
    return rows.set_axis(pd.RangeIndex(2, height + 2, name="line"))


def _cells(text: bytes, body: int) -> pd.DataFrame:
    """The cells as text. ``body`` counts the bytes of all cells, with one separator each.

    pandas reads whole numbers several times faster than text. Python spells each in the shortest
    way, so if the lengths add up, no cell such as 007 has lost its spelling.
    """
    with warnings.catch_warnings(action="ignore", category=pd.errors.DtypeWarning):
        rows = pd.read_csv(io.BytesIO(text), na_filter=False)
    if all(pd.api.types.infer_dtype(rows[name]) in ("integer", "string") for name in rows):
        for name in rows:
            codes, distinct = pd.factorize(rows[name])
            texts = list(map(str, distinct.tolist()))
            body -= np.bincount(codes) @ (np.fromiter(map(len, texts), int) + 1)
            categories = pd.Index(texts, dtype=object)
            rows[name] = pd.Categorical.from_codes(codes, categories, validate=False)
        if body == 0:
            return rows
    return pd.read_csv(io.BytesIO(text), dtype=object, na_filter=False)
