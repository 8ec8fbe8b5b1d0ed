"""Handing named tuples of arrays to the small functions of a kernel, whole.

numba takes an argument apart into its numbers, seven for each array, and puts them together again
in the callee. The sampler passes some sixty arrays at each call, so that this was most of the code
that LLVM had to read and throw away. A function that is always inlined needs none of it.
"""

from typing import Any

from numba import types
from numba.core import imputils, ir, lowering
from numba.extending import models, register_model


class _Whole(types.Type):
    """A value of the type ``inner``, which is passed as one argument."""

    def __init__(self, inner: Any) -> None:
        self.inner = inner
        super().__init__(f"Whole({inner})")

    @property
    def key(self) -> Any:
        return self.inner


@register_model(_Whole)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, whole: _Whole) -> None:
        super().__init__(manager, whole, manager.lookup(whole.inner).get_value_type())


class Lower(lowering.Lower):
    """numba's translation of one function into LLVM."""

    def init(self) -> None:
        super().init()
        if self.fndesc.inline:
            self.fndesc.argtypes = tuple(
                _Whole(kind) if isinstance(kind, types.BaseTuple | types.Array) else kind
                for kind in self.fndesc.argtypes
            )
        # An argument that never changes needs no copy on the stack either.
        for statement in self.blocks[self.firstblk].find_insts(ir.Assign):
            name = statement.target.name
            if isinstance(statement.value, ir.Arg) and len(self.func_ir._definitions[name]) == 1:
                self._singly_assigned_vars.add(name)


def offer(state: Any) -> None:
    """Let kernels call the function that ``state`` has just been lowered for."""
    call = imputils.user_function(state.cr.fndesc, [state.library])
    state.targetctx._defns[state.cr.cfunc].append(call, state.args)
