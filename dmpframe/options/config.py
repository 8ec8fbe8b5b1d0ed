"""Strict conversion between attrs classes and plain values, as TOML and JSON hold them."""

import contextlib
import datetime
import os
import types
import typing
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, ClassVar

import attrs
import numpy as np

from dmpframe.errors import InputError, suggestion
from dmpframe.options.typed import Typed

_WORDS = {bool: "true or false", int: "a whole number", float: "a number", str: "text"}


class Named:
    """The base of classes among which a user chooses by name, as plugins are chosen."""

    #: What users call it.
    name: ClassVar[str]

    @classmethod
    def _class_named(cls, name: str) -> type[Any]:
        """The subclass that ``name`` chooses. Raises an ``InputError`` if there is none."""
        raise NotImplementedError


def structure(value: Any, kind: Any, path: str = "") -> Any:
    """Build a ``kind`` from plain values, or say at which ``path`` they do not fit.

    A plugin is given as an instance, a name, or a table of its ``name`` and options.
    """
    base = typing.get_origin(kind) or kind
    arguments = typing.get_args(kind)
    value = value.item() if isinstance(value, np.generic) else value
    if kind is Any:
        return value
    if base in (typing.Union, types.UnionType):
        return _first_that_fits(value, arguments, path)
    if isinstance(value, Typed):
        with _refusing_at(path):
            value = _spelt_out(value, base)
    if base is typing.Literal:
        return _one_of(value, arguments, path)
    if not _has_form(value, base):
        raise _refusal(path, f"expected {_words(kind)}, not {value!r}.")
    if base in _WORDS:
        value = os.fspath(value) if isinstance(value, os.PathLike) else value
        return value.isoformat() if isinstance(value, datetime.date) else kind(value)
    if base is tuple:
        return _sequence(value, arguments, path)
    if base in (dict, Mapping):
        return {str(k): structure(v, arguments[1], _join(path, k)) for k, v in value.items()}
    if isinstance(value, base):
        return value
    if issubclass(base, Named):
        return _plugin(value, base, path)
    return instance_of(value, base, path)


def unstructure(value: Any) -> Any:
    """The plain values from which :func:`structure` builds ``value`` again."""
    if type(value) is str:  # Lists of labels can be long.
        return value
    if attrs.has(type(value)):
        fields = {alias: getattr(value, f.name) for alias, f in _fields(type(value)).items()}
        named = {"name": value.name} if isinstance(value, Named) else {}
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


@contextlib.contextmanager
def _refusing_at(path: str) -> Iterator[None]:
    """Validators raise either error, with the message as its first argument."""
    try:
        yield
    except (TypeError, ValueError) as error:
        raise _refusal(path, str(error.args[0])) from None


def _fields(cls: type[Any]) -> dict[str, Any]:
    return {field.alias: field for field in attrs.fields(cls) if field.init}


def _is_plugin(base: Any) -> bool:
    return isinstance(base, type) and issubclass(base, Named)


def _has_form(value: Any, base: Any) -> bool:
    """Whether ``value`` is the sort of thing to build a ``base`` from, whatever it holds."""
    if base is typing.Literal:
        return isinstance(value, str | int)
    if base is tuple:
        return isinstance(value, Iterable) and not isinstance(value, str | Mapping)
    if isinstance(value, bool) and base in (int, float):
        return False
    if _is_plugin(base):
        return isinstance(value, base | str | Mapping | type)
    if attrs.has(base):
        return isinstance(value, base | Mapping)
    stand_ins = {float: int, str: os.PathLike | datetime.date, dict: Mapping}
    return isinstance(value, (base, stand_ins.get(base, base)))


def _words(kind: Any) -> str:
    """What a refusal calls a value of this type."""
    base = typing.get_origin(kind) or kind
    if base is typing.Literal:
        return " or ".join(map(repr, typing.get_args(kind)))
    if _is_plugin(base):
        return 'a name, or a table with a "name"'
    if base in (dict, Mapping) or attrs.has(base):
        return "a table"
    return "a list" if base is tuple else _WORDS.get(base) or f"a {base.__name__}"


def _spelt_out(text: Typed, base: Any) -> Any:
    """The plain value that text from the command line means, where a ``base`` is expected."""
    if base is tuple:
        return text.items()
    if _is_plugin(base):
        name, _, options = text.partition(":")
        fields = _fields(base._class_named(name))
        return Typed(options).table(next(iter(fields), None)) | {"name": name}
    if base in (dict, Mapping) or attrs.has(base):
        return text.table(next(iter(_fields(base))) if attrs.has(base) else None)
    return text.scalar(base if base in _WORDS else str)


def _one_of(value: Any, allowed: tuple[Any, ...], path: str) -> Any:
    if value not in allowed:
        choices = [str(choice) for choice in allowed]
        hint = suggestion(str(value), choices)
        raise _refusal(path, f"{value!r} is not one of {', '.join(choices)}.{hint}")
    return value


def _first_that_fits(value: Any, kinds: tuple[Any, ...], path: str) -> Any:
    if type(value) in kinds and not isinstance(value, Mapping):
        return value
    kinds = tuple(kind for kind in kinds if kind is not types.NoneType)
    refusals = []
    for kind in kinds:
        try:
            return structure(value, kind, path)
        except InputError as refusal:
            refusals.append(refusal)
    # The kind that has the value's form gives the most helpful reason.
    for kind, error in zip(kinds, refusals, strict=True):
        if len(kinds) == 1 or _has_form(value, typing.get_origin(kind) or kind):
            raise error
    words = [_words(kind) for kind in kinds if not (kind is int and float in kinds)]
    raise _refusal(path, f"expected {' or '.join(dict.fromkeys(words))}, not {value!r}.")


def _sequence(value: Any, kinds: tuple[Any, ...], path: str) -> tuple[Any, ...]:
    items = sorted(value, key=str) if isinstance(value, set | frozenset) else list(value)
    if kinds[-1] is Ellipsis:
        kinds = kinds[:1] * len(items)
    if len(items) != len(kinds):
        raise _refusal(path, f"expected {len(kinds)} values, not {value!r}.")
    return tuple(structure(item, kinds[i], f"{path}[{i}]") for i, item in enumerate(items))


def _plugin(value: Any, base: type[Named], path: str) -> Any:
    if isinstance(value, type) and issubclass(value, base):
        return instance_of({}, value, path)
    options = dict(value) if isinstance(value, Mapping) else {"name": value}
    name = options.pop("name", None)
    if not isinstance(name, str):
        raise _refusal(path, f"expected {_words(base)}, not {value!r}.")
    with _refusing_at(path):
        cls = base._class_named(name)
    return instance_of(options, cls, path)


def instance_of(options: Mapping[str, Any], cls: type[Any], path: str) -> Any:
    """Build an attrs class from a table of its options."""
    fields = _fields(cls)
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
    with _refusing_at(path):
        return cls(**values)
