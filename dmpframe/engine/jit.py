"""How every kernel is compiled and cached."""

import functools
import hashlib
import inspect
import os
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
import platformdirs

# Full fastmath would make tests for infinity false.
_OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": {"contract", "nsz"}}


def kernel(function: Callable[..., Any]) -> Any:
    """Compile a function with numba, release the GIL in it, and cache it on disk.

    It takes its arrays from the caller and allocates none, which lets numba drop the reference
    counting that would otherwise dominate small inner functions.
    """
    compiled = numba.jit(_nrt=False, **_OPTIONS)(function)  # type: ignore[call-overload]
    chosen = numba.config.CACHE_DIR  # type: ignore[attr-defined]
    root = Path(chosen or platformdirs.user_cache_path("dmpframe") / "kernels")
    folder = root / _fingerprint(Path(inspect.getfile(function)).parent)
    try:
        numba.config.CACHE_DIR = os.fspath(folder)  # type: ignore[attr-defined]
        compiled.enable_caching()
    except (RuntimeError, OSError):
        pass  # Nowhere to write, so each process compiles for itself.
    finally:
        numba.config.CACHE_DIR = chosen  # type: ignore[attr-defined]
    return compiled


def piece(function: Callable[..., Any]) -> Any:
    """Compile a small function to be inlined into kernels."""
    return numba.jit(  # type: ignore[call-overload]
        _nrt=False, forceinline=True, no_cpython_wrapper=True, no_cfunc_wrapper=True, **_OPTIONS
    )(function)


def intrinsic(function: Callable[..., Any]) -> Any:
    """An operation of kernels that is written in LLVM. Callers leave out its first argument."""
    return numba.extending.intrinsic(function)


@functools.cache
def _fingerprint(folder: Path) -> str:
    """Key the cache on all compiled code nearby: numba misses a change in a callee's file."""
    folders = sorted({folder, Path(__file__).parent})
    sources = [path.read_bytes() for near in folders for path in sorted(near.glob("*.py"))]
    compiled = [text for text in sources if re.search(rb"@piece|@kernel|llvmlite|@intrinsic", text)]
    return hashlib.sha256(b"".join(compiled)).hexdigest()[:16]
