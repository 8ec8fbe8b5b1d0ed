"""Compiled kernels on disk. Whatever is wrong with a file there costs a compile, and no more.

numba's own cache overlooks a change to a callee in another file, and raises an error if a file is
damaged or the disk is full. Here each compiled form of a kernel is one file, which is named by the
fingerprint of all that went into it, and begins with a checksum of the rest.
"""

import contextlib
import hashlib
import logging
import pickle
from pathlib import Path
from typing import Any

import numba
import platformdirs
from numba.core import caching, compiler, serialize

from dmpframe.engine.runtime.fingerprint import fingerprint
from dmpframe.io.export import write_file

_log = logging.getLogger("dmpframe.compiling")
_CHECKSUM_BYTES = hashlib.sha256().digest_size


class KernelCache(caching.NullCache):
    """What numba asks before it compiles ``kernel``, and tells afterwards."""

    def __init__(self, kernel: Any) -> None:
        self._kernel = kernel

    @property
    def cache_path(self) -> Path:
        chosen = numba.config.CACHE_DIR  # type: ignore[attr-defined]
        return Path(chosen) if chosen else platformdirs.user_cache_path("dmpframe") / "kernels"

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        """The kernel as compiled for the types ``sig``, or nothing if it has to be compiled."""
        compiled = self._load(sig, target_context)
        if compiled is None:
            _log.info("Compiling %s.", self._kernel.__name__)
        return compiled

    def _load(self, sig: Any, target_context: Any) -> Any:
        try:
            stored = self._file(sig, target_context.codegen()).read_bytes()
        except OSError:
            return None
        checksum = stored[:_CHECKSUM_BYTES]
        content = stored[_CHECKSUM_BYTES:]
        # Damaged machine code would not raise an error, but end the process.
        if checksum != hashlib.sha256(content).digest():
            return None
        try:
            parts = pickle.loads(content)
        except (AttributeError, ImportError):  # It names a class that has moved since.
            return None
        return compiler.CompileResult._rebuild(target_context, *parts)

    def save_overload(self, sig: Any, cres: Any) -> None:
        """Keep the compiled kernel ``cres`` if there is a place for it."""
        if cres.library.has_dynamic_globals:  # It holds addresses within this process.
            return
        content = serialize.dumps(cres._reduce())
        with contextlib.suppress(OSError):
            write_file(self._file(sig, cres.codegen), hashlib.sha256(content).digest() + content)

    def _file(self, signature: Any, codegen: Any) -> Path:
        processor = codegen.magic_tuple()
        key = fingerprint(self._kernel, signature, processor)
        name = self._kernel.__name__.strip("<>")
        return self.cache_path / f"{name}-{key}.kernel"
