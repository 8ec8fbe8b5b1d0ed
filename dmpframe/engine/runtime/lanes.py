"""Vectors that kernels use like numbers, with one lane per initial condition or cascade.

The element type of an array says how many lanes it has, and whether they hold plain doubles, which
are fast, or wide ones, which cannot underflow. So the same kernel source serves both.
"""

import math
import operator
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

from dmpframe.engine.runtime.arithmetic import NEGLIGIBLE, Plain, Wide
from dmpframe.engine.runtime.jit import intrinsic, piece

#: What a probability of exactly zero scores, so that the objective stays finite.
FLOOR = float(np.log(NEGLIGIBLE))
#: The bytes of a cache line, and of a double.
_ALIGNMENT = 64
_DOUBLE = 8


def empty(shape: tuple[int, ...], width: int, wide: bool = False) -> np.ndarray:
    """An uninitialised array of vectors that starts on a cache line."""
    fields = ("value", "exponent") if wide else ("value",)
    dtype = np.dtype([(name, np.float64, (width,)) for name in fields])
    size = math.prod(shape) * dtype.itemsize
    raw = np.empty(size + _ALIGNMENT, np.uint8)
    offset = -raw.ctypes.data % _ALIGNMENT
    return raw[offset : offset + size].view(dtype).reshape(shape)


def numbers(vectors: np.ndarray) -> np.ndarray:
    """The memory of plain vectors as doubles, with the lane as the last axis."""
    return vectors.view(np.float64).reshape(*vectors.shape, vectors.itemsize // _DOUBLE)


class Lanes(types.Type):
    """The type by which numba knows a vector."""

    def __init__(self, width: int, wide: bool) -> None:
        self.width = width
        self.wide = wide
        self.llvm = ir.VectorType(ir.DoubleType(), 2 * width if wide else width)
        super().__init__(f"Lanes({width}, {wide})")

    @classmethod
    def of(cls, array: Any) -> "Lanes":
        fields = len(array.dtype.fields)
        return cls(array.dtype.size // _DOUBLE // fields, fields > 1)

    def arithmetic(self, builder: Any) -> Plain:
        return (Wide if self.wide else Plain)(builder, self.width)


@register_model(Lanes)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: Lanes) -> None:
        super().__init__(manager, lanes, lanes.llvm)


def _define(operation: Any, method: str) -> None:
    type_callable(operation)(lambda _: lambda a, b: a if isinstance(a, Lanes) and a == b else None)

    @lower_builtin(operation, Lanes, Lanes)
    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return getattr(signature.return_type.arithmetic(builder), method)(*arguments)


_define(operator.add, "add")
_define(operator.sub, "subtract")
_define(operator.mul, "multiply")
_define(operator.truediv, "divide")


def _address(context: Any, builder: Any, signature: Any, arguments: Any, kind: Any) -> Any:
    array_type, index_type = signature.args[:2]
    array = context.make_array(array_type)(context, builder, arguments[0])
    parts = zip(cgutils.unpack_tuple(builder, arguments[1]), index_type, strict=True)
    index = [context.cast(builder, part, kind, types.intp) for part, kind in parts]
    item = cgutils.get_item_pointer(context, builder, array_type, array, index)
    return builder.bitcast(item, kind.as_pointer())


@intrinsic
def load(typing: Any, array: Any, index: Any) -> Any:
    """``array[index]``, where ``index`` is a tuple."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(
            _address(context, builder, signature, arguments, Lanes.of(array).llvm), align=_DOUBLE
        )

    return Lanes.of(array)(array, index), generate


@intrinsic
def store(typing: Any, array: Any, index: Any, value: Any) -> Any:
    """``array[index] = value``."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(
            arguments[2],
            _address(context, builder, signature, arguments, value.llvm),
            align=_DOUBLE,
        )

    return types.none(array, index, value), generate


@intrinsic
def prefetch(typing: Any, array: Any, index: Any) -> Any:
    """Ask for ``array[index]`` to be brought into the cache. Any array and index will do."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        pointer = ir.IntType(8).as_pointer()
        word = ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [pointer, word, word, word])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        address = _address(context, builder, signature, arguments, ir.IntType(8))
        builder.call(function, [address, word(0), word(3), word(1)])  # to read, keep, data

    return types.none(array, index), generate


@intrinsic
def spread(typing: Any, like: Any, probability: Any) -> Any:
    """One probability in every lane, as a vector for the array ``like``."""
    lanes = Lanes.of(like)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        do = lanes.arithmetic(builder)
        vector = builder.insert_element(do.number(0.0), arguments[1], ir.IntType(32)(0))
        return do.of(do.pick(vector, vector, [0] * lanes.width))

    return lanes(like, types.float64), generate


@piece
def add(array: np.ndarray, index: tuple[int, ...], more: Any) -> None:
    """``array[index] += more``."""
    store(array, index, load(array, index) + more)


@piece
def fill(array: np.ndarray, row: int, begin: int, end: int, value: float) -> None:
    """``array[row, begin:end] = value``."""
    filling = spread(array, value)
    for k in range(begin, end):
        store(array, (row, k), filling)


@intrinsic
def in_lane(typing: Any, lane: Any, one: Any, other: Any) -> Any:
    """``one`` in this lane, and ``other`` in the rest."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        do = one.arithmetic(builder)
        bit = ir.DoubleType()(1.0)
        mask = do.above(builder.insert_element(do.number(0.0), bit, arguments[0]), 0.0)
        return do.select(mask, *arguments[1:])

    return one(types.intp, one, other), generate


@intrinsic
def if_below(typing: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    """``then`` in the lanes where ``a < b``, and ``otherwise`` in the rest. All are plain."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.select(builder.fcmp_ordered("<", *arguments[:2]), *arguments[2:])

    return then(a, b, then, otherwise), generate


@intrinsic
def flushed(typing: Any, x: Any) -> Any:
    """The vector with its negligible lanes set to zero."""
    return x(x), lambda _, builder, __, values: x.arithmetic(builder).flushed(*values)


@intrinsic
def nonzero(typing: Any, x: Any) -> Any:
    """The vector with its zeros raised to less than negligible, so that it can be divided by."""
    return x(x), lambda _, builder, __, values: x.arithmetic(builder).nonzero(*values)


@intrinsic
def capped(typing: Any, x: Any) -> Any:
    """The vector with what overflowed lowered to 1 / ``nonzero(0)``."""
    return x(x), lambda _, builder, __, values: x.arithmetic(builder).capped(*values)


def _sums(do: Plain, one: Any, other: Any) -> Any:
    """A vector of two: the sums over the lanes of each. Interleaved, they share the additions."""
    one = do.doubles(one)
    other = do.doubles(other)
    width = do.width
    if width == 1:
        return do.pick(one, other, (0, 1))
    even = np.add.outer(range(0, width, 2), [0, width]).ravel()
    both = do.builder.fadd(do.pick(one, other, even), do.pick(one, other, even + 1))
    while (width := width // 2) > 1:
        halves = (do.pick(both, both, range(first, first + width)) for first in (0, width))
        both = do.builder.fadd(*halves)
    return both


@intrinsic
def total(typing: Any, lanes: Any) -> Any:
    """The sum over the lanes, as a double."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        double = ir.DoubleType()
        value = lanes.arithmetic(builder).doubles(arguments[0])
        name = f"llvm.vector.reduce.fadd.v{lanes.width}f64"
        kind = ir.FunctionType(double, [double, value.type])
        reduce = cgutils.get_or_insert_function(builder.module, kind, name)
        return builder.call(reduce, [double(-0.0), value], fastmath=("reassoc",))

    return types.float64(lanes), generate


@intrinsic
def add_totals(typing: Any, pair: Any, one: Any, other: Any) -> Any:
    """``pair += total(one), total(other)``, in about half the instructions."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        sums = _sums(one.arithmetic(builder), *arguments[1:])
        data = context.make_array(pair)(context, builder, arguments[0]).data
        address = builder.bitcast(data, sums.type.as_pointer())
        builder.store(
            builder.fadd(builder.load(address, align=_DOUBLE), sums), address, align=_DOUBLE
        )

    return types.none(pair, one, other), generate


@intrinsic
def scored(typing: Any, count: Any, p: Any) -> Any:
    """``count * log(p)`` for a plain ``count``. It is NaN where only a wide ``p`` can tell."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        times, chance = arguments
        do = p.arithmetic(builder)
        otherwise = do.number(FLOOR if p.wide else np.nan)
        log = builder.select(do.sound(chance), do.log(chance), otherwise)
        return builder.select(do.above(times, 0.0), builder.fmul(times, log), do.number(0.0))

    return count(count, p), generate


@intrinsic
def over(typing: Any, count: Any, p: Any) -> Any:
    """The derivative of :func:`scored` in ``p``."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        times, chance = arguments
        do = p.arithmetic(builder)
        return do.select(do.sound(chance), do.divide(do.of(times), chance), do.of(do.number(0.0)))

    return p(count, p), generate


@intrinsic
def unexplained(typing: Any, count: Any, p: Any) -> Any:
    """The part of ``count`` for which :func:`scored` takes no logarithm."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        do = p.arithmetic(builder)
        return builder.select(do.sound(arguments[1]), do.number(0.0), arguments[0])

    return count(count, p), generate
