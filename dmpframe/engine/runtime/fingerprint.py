"""A hash of all that decides a kernel's machine code.

It follows the names in the kernel to its callees and constants, and on from those, in whichever
folder or package they are. So an edit recompiles just the kernels that it can affect. It reads the
code that is loaded, which may be older than the file.
"""

import enum
import hashlib
import inspect
import sys
import types
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np

#: Code from these packages is known by its name and their versions, and is not followed.
_LIBRARIES = {"llvmlite", "numba", "numpy", *sys.stdlib_module_names}
_VERSIONS = (sys.version, llvmlite.__version__, numba.__version__, np.__version__)
#: These teach numba the operators of vectors, and how to compile. No name in a kernel leads there.
_EXTENSIONS = tuple(
    Path(__file__).with_name(name).read_bytes()
    for name in ("arithmetic.py", "compiler.py", "inlining.py", "lanes.py")
)
_DIGITS = 32


def fingerprint(*values: Any) -> str:
    """The same in every process for the same kernels, numba types and plain values."""
    digest = _Digest()
    digest.add((_VERSIONS, _EXTENSIONS, values))
    return digest.sha256.hexdigest()[:_DIGITS]


class _Digest:
    def __init__(self) -> None:
        self.sha256 = hashlib.sha256()
        #: A number for each function that was met, since functions may call each other in a ring.
        self._functions: dict[Any, int] = {}

    def add(self, value: Any) -> None:
        match value:
            case bytes():
                self.sha256.update(len(value).to_bytes(8, "little") + value)
            case tuple() | list():
                self.add(f"{len(value)} items named {getattr(value, '_fields', ())}")
                for item in value:
                    self.add(item)
            case dict():
                self.add(list(value.items()))
            case set() | frozenset():
                self.add(sorted(value, key=repr))
            case np.ndarray():
                self.add((value.dtype, value.shape, value.tobytes()))
            case types.CodeType():
                self.add((value.co_code, value.co_consts, value.co_names, value.co_varnames))
            case types.ModuleType():
                self.add(value.__name__)
            case numba.types.BaseTuple():  # Its text leaves out the names of the fields.
                parts = value.types  # type: ignore[attr-defined]
                self.add((str(value), getattr(value, "instance_class", None), parts))
            case enum.EnumType():
                self.add(dict(value.__members__))
            case type():
                self.add((repr(value), getattr(value, "_fields", ())))
            case _ if callable(value) and inspect.isfunction(inspect.unwrap(value)):
                self._add_function(value)
            case _:
                self.add(repr(value).encode())

    def _add_function(self, decorated: Any) -> None:
        function = inspect.unwrap(decorated)
        self.add((function.__module__, function.__qualname__))
        if _is_library(function.__module__):
            return
        if decorated in self._functions:
            self.add(self._functions[decorated])
            return
        self._functions[decorated] = len(self._functions)
        if numba.extending.is_jitted(decorated):
            compiler = decorated._compiler.pipeline_class  # type: ignore[attr-defined]
            self.add((decorated.targetoptions, decorated.locals, compiler))
        else:
            # What numba compiles in place of a plain function is declared beside it.
            self.add(_source_of_module(function))
        self.add((function.__code__, function.__defaults__))
        names = _names_in(function.__code__)
        outer = [cell.cell_contents for cell in function.__closure__ or ()]
        outer += [function.__globals__[name] for name in names if name in function.__globals__]
        self.add(_with_attributes(outer, names))


def _is_library(module: str | None) -> bool:
    return (module or "").partition(".")[0] in _LIBRARIES


def _names_in(code: types.CodeType) -> list[str]:
    """The globals and attributes that ``code`` and the functions inside it mention."""
    names = list(code.co_names)
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            names += _names_in(constant)
    return names


def _with_attributes(values: list[Any], names: list[str]) -> list[Any]:
    """Add what is reached through the modules among ``values``, as in ``package.module.callee``."""
    found = list(values)
    opened = set()
    for value in found:  # It grows meanwhile.
        if inspect.ismodule(value) and value not in opened and not _is_library(value.__name__):
            opened.add(value)
            found += [getattr(value, name) for name in names if hasattr(value, name)]
    return found


def _source_of_module(function: Any) -> bytes:
    try:
        return Path(function.__code__.co_filename).read_bytes()
    except OSError:  # It was typed at a prompt.
        return b""
