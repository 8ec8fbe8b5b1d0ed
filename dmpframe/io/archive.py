"""Values, arrays and tables as JSON and ``.npy`` members of a zip file: exact, and no pickle.

This is part of the stored format. A tag or a kind of column may be added under a new format
version, but none may change its meaning.
"""

import datetime
import json
import math
import zipfile
from collections.abc import Callable, Mapping
from typing import Any

import attrs
import numpy as np
import pandas as pd

from dmpframe.io.export import encoded

# What JSON has no word for is written as {"$tag": content}.
_TAGS: dict[str, Callable[[Any], Any]] = {
    "$tuple": tuple,
    "$set": set,
    "$frozenset": frozenset,
    "$dict": dict,
    "$float": float,
    "$bytes": bytes.fromhex,
    "$date": datetime.date.fromisoformat,
    "$datetime": datetime.datetime.fromisoformat,
    "$timestamp": pd.Timestamp,
    "$duration": pd.Timedelta,
    "$missing": lambda _: pd.NA,
}


def to_json(value: Any, *, indent: int | None = None) -> str:
    """Strict JSON from which :func:`from_json` gives ``value`` back.

    NumPy values become Python's. An object of any other class becomes its text, which is what
    labels are matched by.
    """
    return json.dumps(_tagged(value), indent=indent, allow_nan=False, ensure_ascii=False)


def from_json(text: str | bytes) -> Any:
    """The value that :func:`to_json` wrote."""
    return json.loads(text, object_hook=_untagged)


def _tagged(value: Any) -> Any:
    match value:
        case None | str() | int():
            return value
        case float() | np.floating():
            return float(value) if math.isfinite(value) else {"$float": str(float(value))}
        case list():
            return [item if type(item) is str else _tagged(item) for item in value]
        case tuple():
            return {"$tuple": _tagged(list(value))}
        case set() | frozenset():
            tag = "$set" if isinstance(value, set) else "$frozenset"
            return {tag: _tagged(sorted(value, key=str))}
        case Mapping() if all(isinstance(key, str) and not key.startswith("$") for key in value):
            return {key: _tagged(item) for key, item in value.items()}
        case Mapping():
            return {"$dict": _tagged([list(pair) for pair in value.items()])}
        case bytes():
            return {"$bytes": value.hex()}
        case pd.Timestamp() | np.datetime64() | pd.api.typing.NaTType():
            return {"$timestamp": pd.Timestamp(value).isoformat()}
        case datetime.datetime():
            return {"$datetime": value.isoformat()}
        case datetime.date():
            return {"$date": value.isoformat()}
        case datetime.timedelta() | np.timedelta64():
            return {"$duration": str(pd.Timedelta(value))}
        case np.ndarray() | np.integer() | np.bool_():
            return _tagged(value.tolist())
    return {"$missing": None} if value is pd.NA else str(value)


def _untagged(table: dict[str, Any]) -> Any:
    tag = next(iter(table), "")
    return _TAGS[tag](table[tag]) if tag.startswith("$") else table


@attrs.frozen
class Archive:
    """Named members of an open zip file."""

    file: zipfile.ZipFile

    def __contains__(self, name: str) -> bool:
        return not {f"{name}.json", f"{name}.npy"}.isdisjoint(self.file.namelist())

    def put_value(self, name: str, value: Any) -> None:
        with self.file.open(f"{name}.json", "w", force_zip64=True) as member:
            member.write(encoded(to_json(value)))

    def value(self, name: str) -> Any:
        return from_json(self.file.read(f"{name}.json"))

    def put_array(self, name: str, array: np.ndarray) -> None:
        with self.file.open(f"{name}.npy", "w", force_zip64=True) as member:
            np.lib.format.write_array(member, array, allow_pickle=False)

    def array(self, name: str) -> np.ndarray:
        with self.file.open(f"{name}.npy") as member:
            return np.lib.format.read_array(member, allow_pickle=False)

    def put_table(self, name: str, table: pd.DataFrame) -> None:
        """Store the columns by position, since their names may be anything."""
        self.put_value(name, {"rows": len(table), "columns": table.columns.tolist()})
        for position, (_, column) in enumerate(table.items()):
            self._put_column(f"{name}/{position}", column)
        if not table.index.equals(pd.RangeIndex(len(table))):
            self._put_column(f"{name}/index", table.index.to_flat_index().to_series())

    def table(self, name: str) -> pd.DataFrame:
        shape = self.value(name)
        columns = {i: self._column(f"{name}/{i}") for i in range(len(shape["columns"]))}
        table = pd.DataFrame(columns, index=pd.RangeIndex(shape["rows"]))
        if columns:
            table.columns = pd.Index(shape["columns"], tupleize_cols=False)
        if f"{name}/index" in self:
            table.index = pd.Index(self._column(f"{name}/index"))
        return table

    def _put_column(self, name: str, column: pd.Series) -> None:
        dtype = column.dtype
        if isinstance(dtype, pd.CategoricalDtype):
            self.put_array(name, column.cat.codes.to_numpy())
            self.put_value(name, {"type": "category", "ordered": bool(dtype.ordered)})
            self._put_column(f"{name}/categories", dtype.categories.to_series())
        elif isinstance(dtype, np.dtype) and dtype.kind != "O":
            self.put_array(name, column.to_numpy())
            self.put_value(name, {"type": "array"})
        else:
            kind = str(dtype) if _is_portable(dtype) else "object"
            self.put_value(name, {"type": kind, "values": column.tolist()})

    def _column(self, name: str) -> pd.Series:
        match self.value(name):
            case {"type": "category", "ordered": ordered}:
                categories = pd.Index(self._column(f"{name}/categories"))
                return pd.Series(pd.Categorical.from_codes(self.array(name), categories, ordered))
            case {"type": "array"}:
                return pd.Series(self.array(name))
            case column:
                return pd.Series(column["values"], dtype=column["type"])


def _is_portable(dtype: Any) -> bool:
    """Whether pandas alone, with no other library, can make this type from its name."""
    if isinstance(dtype, pd.DatetimeTZDtype):
        return pd.DatetimeTZDtype.is_dtype(str(dtype))
    masked = dtype.kind in "biuf" and str(dtype).isalnum()
    return masked or isinstance(dtype, pd.StringDtype)
