"""How every kernel is compiled."""

import functools
from collections.abc import Callable
from typing import Any, NoReturn

import numba

from dmpframe.engine.runtime.cache import KernelCache
from dmpframe.engine.runtime.compiler import BranchingCompiler, Compiler
from dmpframe.errors import InputError

# Full fastmath would make tests for infinity false.
_OPTIONS = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"contract", "nsz"},
    "forceinline": False,  # Unless it is set, numba takes it from the first caller.
    "no_cfunc_wrapper": True,
    "pipeline_class": Compiler,
    "_nrt": False,
}


def kernel(function: Callable[..., Any]) -> Any:
    """Compile a function with numba, release the GIL in it, and cache it on disk.

    It takes its arrays from the caller and allocates none, which lets numba drop the reference
    counting that would otherwise dominate small inner functions.
    """
    return _cached(function, Compiler)


def branching_kernel(function: Callable[..., Any]) -> Any:
    """A kernel whose loops are too short to gain from being unrolled, which is slow to compile."""
    return _cached(function, BranchingCompiler)


def _cached(function: Callable[..., Any], compiler: type[Compiler]) -> Any:
    if numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
        return _refusing(function)
    options = _OPTIONS | {"pipeline_class": compiler}
    compiled = numba.jit(**options)(function)  # type: ignore[call-overload]
    compiled._cache = KernelCache(compiled)  # numba has no public way to choose a cache.
    return compiled


def routine(function: Callable[..., Any]) -> Any:
    """Compile a large function that only kernels call, and so needs no way in from Python."""
    return _callee(function, inline=False)


def piece(function: Callable[..., Any]) -> Any:
    """Compile a small function to be inlined into kernels."""
    return _callee(function, inline=True)


def _callee(function: Callable[..., Any], inline: bool) -> Any:
    options = _OPTIONS | {"forceinline": inline, "no_cpython_wrapper": True}
    compiled = numba.jit(**options)(function)  # type: ignore[call-overload]
    if not numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
        # numba would compile it again for each constant that it is given, such as 0 or True.
        for_types = compiled.get_call_template
        compiled.get_call_template = lambda given, keywords: for_types(
            tuple(map(numba.types.unliteral, given)), keywords
        )
    return compiled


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
