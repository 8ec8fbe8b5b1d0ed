"""How every kernel is compiled."""

import functools
from collections.abc import Callable
from typing import Any, NoReturn

import numba

from dmpframe.engine.runtime.cache import KernelCache
from dmpframe.engine.runtime.compiler import Compiler
from dmpframe.errors import InputError

# Full fastmath would make tests for infinity false.
_OPTIONS = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"contract", "nsz"},
    "no_cfunc_wrapper": True,
    "pipeline_class": Compiler,
    "_nrt": False,
}


def kernel(function: Callable[..., Any]) -> Any:
    """Compile a function with numba, release the GIL in it, and cache it on disk.

    It takes its arrays from the caller and allocates none, which lets numba drop the reference
    counting that would otherwise dominate small inner functions.
    """
    if numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
        return _refusing(function)
    compiled = numba.jit(**_OPTIONS)(function)  # type: ignore[call-overload]
    compiled._cache = KernelCache(compiled)  # numba has no public way to choose a cache.
    return compiled


def routine(function: Callable[..., Any]) -> Any:
    """Compile a large function that only kernels call, and so needs no way in from Python."""
    return numba.jit(no_cpython_wrapper=True, **_OPTIONS)(function)  # type: ignore[call-overload]


def piece(function: Callable[..., Any]) -> Any:
    """Compile a small function to be inlined into kernels."""
    return numba.jit(  # type: ignore[call-overload]
        forceinline=True, no_cpython_wrapper=True, **_OPTIONS
    )(function)


def intrinsic(function: Callable[..., Any]) -> Any:
    """An operation of kernels that is written in LLVM. Callers leave out its first argument."""
    return numba.extending.intrinsic(function)


def _refusing(function: Callable[..., Any]) -> Callable[..., NoReturn]:
    """Intrinsics have no form in Python. The refusal waits for a call, so that files still read."""

    @functools.wraps(function)
    def refuse(*arguments: Any, **keywords: Any) -> NoReturn:
        raise InputError(
            "dmpframe's kernels run only when compiled, so unset the environment variable "
            "NUMBA_DISABLE_JIT."
        )

    return refuse
