"""The quick way to read a long table of cascades that needs no care."""

import io
import re
import warnings

import numpy as np
import pandas as pd

_COLUMNS = [b"cascade", b"node", b"time"]
#: Without any other bytes a file has no quotes, comments, padding or second separator.
_PLAIN = bytes(k for k in range(128) if chr(k).isalnum()) + b",\n._-+:@"
#: The first and the last rows are looked at in this many bytes.
_EDGE = 200


def plain_table(text: bytes) -> pd.DataFrame | None:
    """The text cells under the header ``cascade,node,time``, or None if anything is unusual."""
    header, _, below = text[:_EDGE].partition(b"\n")
    if sorted(header.split(b",")) != _COLUMNS or text.translate(None, _PLAIN):
        return None
    height = text.count(b"\n") - text.endswith(b"\n")
    # Rows of another width, empty rows and joined files are left to the careful way.
    if text.count(b",") != 2 * (height + 1) or b",," in text or text.find(header, 1) > 0:
        return None
    first_row, last_row = below.partition(b"\n")[0], text[-_EDGE:].split()[-1]
    if not re.search(rb"\d", first_row) or re.search(rb"(?i)total|sum", last_row):
        return None  # So are rows of units and of totals.
    try:
        rows = _cells(text, body=len(text) - len(header) - text.endswith(b"\n"))
    except pd.errors.ParserError:
        return None
    if len(rows) != height or not isinstance(rows.index, pd.RangeIndex):
        return None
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
            texts = pd.Index([str(value) for value in distinct.tolist()], dtype=object)
            body -= np.bincount(codes) @ (texts.str.len().to_numpy() + 1)
            rows[name] = pd.Categorical.from_codes(codes, texts, validate=False)
        if body == 0:
            return rows
    return pd.read_csv(io.BytesIO(text), dtype=object, na_filter=False)
