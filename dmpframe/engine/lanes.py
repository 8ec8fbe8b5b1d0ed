"""Vectors of probabilities, one lane per initial condition, that kernels use like numbers.

The element type of an array says how many lanes it has, and whether they hold probabilities or
their logarithms. The messages need only sums and products of non-negative numbers, so the same
kernel source serves both: the first is fast, and the second cannot underflow.
"""

import operator
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

from dmpframe.engine.jit import intrinsic

#: Messages below this are flushed to zero, before they become denormal and stall the processor.
NEGLIGIBLE = 1e-300
_ALIGNMENT = 64
_FLAGS = ("contract", "nsz")


def empty(shape: tuple[int, ...], width: int, logarithmic: bool = False) -> np.ndarray:
    """An uninitialised array of vectors that starts on a cache line."""
    dtype = np.dtype([("log" if logarithmic else "linear", np.float64, (width,))])
    size = int(np.prod(shape)) * dtype.itemsize
    raw = np.empty(size + _ALIGNMENT, np.uint8)
    offset = -raw.ctypes.data % _ALIGNMENT
    return raw[offset : offset + size].view(dtype).reshape(shape)


def numbers(vectors: np.ndarray) -> np.ndarray:
    """The same memory as plain numbers, with the lane as the last axis."""
    return vectors.view(np.float64).reshape(*vectors.shape, vectors.itemsize // 8)


class Lanes(types.Type):
    def __init__(self, width: int, logarithmic: bool) -> None:
        self.width, self.logarithmic = width, logarithmic
        self.llvm = ir.VectorType(ir.DoubleType(), width)
        super().__init__(f"Lanes({width}, {logarithmic})")

    @classmethod
    def of(cls, array: Any) -> "Lanes":
        return cls(array.dtype.size // 8, "log" in array.dtype.fields)

    def constant(self, value: float) -> Any:
        return ir.Constant(self.llvm, [value] * self.width)

    def call(self, builder: Any, name: str, value: Any) -> Any:
        signature = ir.FunctionType(self.llvm, [self.llvm])
        name = f"llvm.{name}.v{self.width}f64"
        return builder.call(
            cgutils.get_or_insert_function(builder.module, signature, name), [value]
        )


@register_model(Lanes)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: Lanes) -> None:
        super().__init__(manager, lanes, lanes.llvm)


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    array_type, index_type = signature.args[:2]
    array = context.make_array(array_type)(context, builder, arguments[0])
    parts = zip(cgutils.unpack_tuple(builder, arguments[1]), index_type, strict=True)
    index = [context.cast(builder, part, kind, types.intp) for part, kind in parts]
    item = cgutils.get_item_pointer(context, builder, array_type, array, index)
    return builder.bitcast(item, Lanes.of(array_type).llvm.as_pointer())


@intrinsic
def load(typing: Any, array: Any, index: Any) -> Any:
    """``array[index]``, where ``index`` is a tuple."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments), align=8)

    return Lanes.of(array)(array, index), generate


@intrinsic
def store(typing: Any, array: Any, index: Any, value: Any) -> Any:
    """``array[index] = value``."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(arguments[2], _address(context, builder, signature, arguments), align=8)

    return types.none(array, index, value), generate


@intrinsic
def prefetch(typing: Any, array: Any, index: Any) -> Any:
    """Ask for ``array[index]`` to be brought into the cache. Any index is safe."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        byte, word = ir.IntType(8).as_pointer(), ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [byte, word, word, word])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        address = builder.bitcast(_address(context, builder, signature, arguments), byte)
        builder.call(function, [address, word(0), word(3), word(1)])  # to read, keep, data

    return types.none(array, index), generate


@intrinsic
def spread(typing: Any, like: Any, probability: Any) -> Any:
    """One probability in every lane, as a vector for the array ``like``."""
    lanes = Lanes.of(like)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        value = arguments[1]
        if lanes.logarithmic:
            value = builder.call(
                builder.module.declare_intrinsic("llvm.log", [value.type]), [value]
            )
        vector = builder.insert_element(lanes.constant(0.0), value, ir.IntType(32)(0))
        first = ir.Constant(ir.VectorType(ir.IntType(32), lanes.width), None)
        return builder.shuffle_vector(vector, vector, first)

    return lanes(like, types.float64), generate


def _plain(builder: Any, lanes: Lanes, value: Any) -> Any:
    """The vector as finite numbers, and not their logarithms."""
    if not lanes.logarithmic:
        return value
    most = lanes.constant(600.0)
    capped = builder.select(builder.fcmp_ordered("<", value, most), value, most)
    return lanes.call(builder, "exp", capped)


def _sums(builder: Any, one: Any, other: Any) -> Any:
    """A vector of two: the sums over the lanes of each. Interleaved, they share the additions."""

    def pick(a: Any, b: Any, lanes: Any) -> Any:
        return builder.shuffle_vector(a, b, ir.VectorType(ir.IntType(32), len(lanes))(list(lanes)))

    width = one.type.count
    if width == 1:
        return pick(one, other, (0, 1))
    even = np.add.outer(range(0, width, 2), [0, width]).ravel()
    both = builder.fadd(pick(one, other, even.tolist()), pick(one, other, (even + 1).tolist()))
    while (width := width // 2) > 1:
        halves = (pick(both, both, range(first, first + width)) for first in (0, width))
        both = builder.fadd(*halves)
    return both


@intrinsic
def total(typing: Any, lanes: Any) -> Any:
    """The sum over the lanes, as a plain finite number."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        double = ir.DoubleType()
        name = f"llvm.vector.reduce.fadd.v{lanes.width}f64"
        kind = ir.FunctionType(double, [double, lanes.llvm])
        reduce = cgutils.get_or_insert_function(builder.module, kind, name)
        value = _plain(builder, lanes, arguments[0])
        return builder.call(reduce, [double(-0.0), value], fastmath=("reassoc",))

    return types.float64(lanes), generate


@intrinsic
def add_totals(typing: Any, pair: Any, one: Any, other: Any) -> Any:
    """``pair += total(one), total(other)``, in about half the instructions."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        sums = _sums(builder, *(_plain(builder, one, value) for value in arguments[1:]))
        data = context.make_array(pair)(context, builder, arguments[0]).data
        address = builder.bitcast(data, sums.type.as_pointer())
        builder.store(builder.fadd(builder.load(address, align=8), sums), address, align=8)

    return types.none(pair, one, other), generate


@intrinsic
def flushed(typing: Any, lanes: Any) -> Any:
    """The vector with its negligible lanes set to zero."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        if lanes.logarithmic:
            return arguments[0]
        large = builder.fcmp_ordered(">", arguments[0], lanes.constant(NEGLIGIBLE))
        return builder.select(large, arguments[0], lanes.constant(0.0))

    return lanes(lanes), generate


def _log_add_exp(module: Any, lanes: Lanes) -> Any:
    """One copy per module, never inlined: it is large, and rarely run."""
    kind = ir.FunctionType(lanes.llvm, [lanes.llvm] * 2)
    function = cgutils.get_or_insert_function(module, kind, f"log_add_exp_{lanes.width}")
    if function.is_declaration:
        function.linkage = "internal"
        function.attributes.add("noinline")
        builder = ir.IRBuilder(function.append_basic_block())
        a, b = function.args
        larger = builder.fcmp_ordered(">", a, b)
        high, low = builder.select(larger, a, b), builder.select(larger, b, a)
        ratio = lanes.call(builder, "exp", builder.fsub(low, high))
        excess = lanes.call(builder, "log", builder.fadd(lanes.constant(1.0), ratio))
        nothing = builder.fcmp_ordered("==", low, lanes.constant(-np.inf))
        builder.ret(builder.select(nothing, high, builder.fadd(high, excess)))
    return function


for _operation in (operator.add, operator.mul):
    type_callable(_operation)(lambda _: lambda a, b: a if isinstance(a, Lanes) and a == b else None)


@lower_builtin(operator.add, Lanes, Lanes)
def _add(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    lanes = signature.return_type
    if lanes.logarithmic:
        return builder.call(_log_add_exp(builder.module, lanes), arguments)
    return builder.fadd(*arguments, flags=_FLAGS)


@lower_builtin(operator.mul, Lanes, Lanes)
def _multiply(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    multiply = builder.fadd if signature.return_type.logarithmic else builder.fmul
    return multiply(*arguments, flags=_FLAGS)
