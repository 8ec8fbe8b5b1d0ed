"""Strict conversion between attrs classes and plain values, as TOML and JSON hold them."""

import datetime
import os
import types
import typing
from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np

from dmpframe.errors import InputError, suggestion
from dmpframe.registry import Plugin, registry
from dmpframe.typed import Typed

_WORDS = {bool: "true or false", int: "a whole number", float: "a number", str: "text"}


def structure(value: Any, kind: Any, path: str = "") -> Any:
    """Build a ``kind`` from plain values, or say at which ``path`` they do not fit.

    A plugin is given as an instance, a name, or a table of its ``name`` and options.
    """
    origin, arguments = typing.get_origin(kind), typing.get_args(kind)
    if isinstance(value, np.generic):
        value = value.item()
    if kind is Any:
        return value
    if origin in (typing.Union, types.UnionType):
        return _first_that_fits(value, arguments, path)
    if isinstance(value, Typed):
        value = _spelt_out(value, origin or kind)
    if origin is typing.Literal:
        if value not in arguments:
            choices = [str(choice) for choice in arguments]
            hint = suggestion(str(value), choices)
            raise _refusal(path, f"{value!r} is not one of {', '.join(choices)}.{hint}")
        return value
    if origin is tuple:
        return _sequence(value, arguments, path)
    if origin in (dict, Mapping):
        if not isinstance(value, Mapping):
            raise _refusal(path, f"expected a table, not {value!r}.")
        return {str(k): structure(v, arguments[1], _join(path, k)) for k, v in value.items()}
    if kind in _WORDS:
        return _scalar(value, kind, path)
    if isinstance(value, origin or kind):
        return value
    if isinstance(kind, type) and issubclass(kind, Plugin):
        return _plugin(value, kind, path)
    if attrs.has(kind) and isinstance(value, Mapping):
        return _instance(value, kind, path)
    raise _refusal(path, f"expected {'a table' if attrs.has(kind) else kind}, not {value!r}.")


def unstructure(value: Any) -> Any:
    """The plain values from which :func:`structure` builds ``value`` again."""
    if attrs.has(type(value)):
        fields = {f.alias: getattr(value, f.name) for f in attrs.fields(type(value)) if f.init}
        named = {"name": value.name} if isinstance(value, Plugin) else {}
        return unstructure(named | fields)
    if isinstance(value, Mapping):
        return {str(k): unstructure(v) for k, v in value.items() if v is not None}
    if isinstance(value, list | tuple | np.ndarray):
        return [unstructure(item) for item in value]
    return value.item() if isinstance(value, np.generic) else value


def check_fields(instance: Any) -> None:
    """Structure the fields of a frozen instance, so that Python gets the checks of TOML."""
    hints = typing.get_type_hints(type(instance))
    for field in attrs.fields(type(instance)):
        value = structure(getattr(instance, field.name), hints[field.name], field.name)
        object.__setattr__(instance, field.name, value)


def _join(path: str, key: object) -> str:
    return f"{path}.{key}" if path else str(key)


def _refusal(path: str, reason: str) -> InputError:
    return InputError(f"{path}: {reason}" if path else reason)


def _spelt_out(text: Typed, kind: Any) -> Any:
    if kind is tuple:
        return text.items()
    if isinstance(kind, type) and issubclass(kind, Plugin):
        name, _, options = text.partition(":")
        first = [f.alias for f in attrs.fields(registry().find(kind.kind, name))]
        return {**Typed(options).table(*first[:1]), "name": name}
    if kind in (dict, Mapping) or attrs.has(kind):
        return text.table(attrs.fields(kind)[0].alias if attrs.has(kind) else None)
    return text.scalar(kind if kind in _WORDS else str)


def _scalar(value: Any, kind: type, path: str) -> Any:
    if kind is str and isinstance(value, os.PathLike):
        return os.fspath(value)
    if kind is str and isinstance(value, datetime.date):
        return value.isoformat()
    if kind is float and type(value) is int:
        return float(value)
    if not isinstance(value, kind) or (kind is int and isinstance(value, bool)):
        raise _refusal(path, f"expected {_WORDS[kind]}, not {value!r}.")
    return value


def _first_that_fits(value: Any, kinds: tuple[Any, ...], path: str) -> Any:
    if type(value) in kinds and not isinstance(value, Mapping):
        return value
    refusals = []
    for kind in kinds:
        if kind is not types.NoneType:
            try:
                return structure(value, kind, path)
            except InputError as refusal:
                refusals.append(refusal)
    raise refusals[0]


def _sequence(value: Any, kinds: tuple[Any, ...], path: str) -> tuple[Any, ...]:
    if isinstance(value, str | Mapping) or not isinstance(value, typing.Iterable):
        raise _refusal(path, f"expected a list, not {value!r}.")
    items = sorted(value, key=str) if isinstance(value, set | frozenset) else list(value)
    if kinds[-1] is Ellipsis:
        kinds = kinds[:1] * len(items)
    if len(items) != len(kinds):
        raise _refusal(path, f"expected {len(kinds)} values, not {value!r}.")
    return tuple(structure(item, kinds[i], f"{path}[{i}]") for i, item in enumerate(items))


def _plugin(value: Any, base: type[Plugin], path: str) -> Any:
    if isinstance(value, type) and issubclass(value, base):
        return _instance({}, value, path)
    options = dict(value) if isinstance(value, Mapping) else {"name": value}
    name = options.pop("name", None)
    if not isinstance(name, str):
        raise _refusal(path, f'expected a name, or a table with a "name", not {value!r}.')
    try:
        cls = registry().find(base.kind, name)
    except InputError as error:
        raise _refusal(path, str(error)) from None
    return _instance(options, cls, path)


def _instance(options: Mapping[str, Any], cls: type[Any], path: str) -> Any:
    fields = {field.alias: field for field in attrs.fields(cls) if field.init}
    hints = typing.get_type_hints(cls)
    for key in options:
        if key not in fields:
            known = f" The keys are {', '.join(fields)}." if fields else " There are no options."
            raise _refusal(_join(path, key), f"unknown key.{suggestion(key, fields) or known}")
    for key, field in fields.items():
        if field.default is attrs.NOTHING and key not in options:
            raise _refusal(_join(path, key), "this key is required.")
    values = {
        key: structure(value, hints.get(fields[key].name, Any), _join(path, key))
        for key, value in options.items()
    }
    try:
        return cls(**values)
    except (TypeError, ValueError) as error:
        raise _refusal(path, str(error.args[0])) from None
