"""Scoring counts against vectors of probabilities, in all lanes at once."""

from typing import Any

import numpy as np
from llvmlite import ir

from dmpframe.engine.jit import intrinsic
from dmpframe.engine.lanes import NEGLIGIBLE, Lanes

#: Below this a probability may have lost digits to flushing, and only logarithms can tell.
DOUBTFUL = NEGLIGIBLE * 1e30
#: What a probability of exactly zero scores, so that the objective stays finite.
FLOOR = float(np.log(NEGLIGIBLE))


def _log(builder: Any, lanes: Lanes, p: Any) -> Any:
    """LLVM would call the scalar logarithm lane by lane.

    With p = 2^e m and m within a factor √2 of 1, log m = 2 artanh s, where s = (m - 1) / (m + 1).
    Eleven terms of that series reach the last bit.
    """
    words, real = ir.VectorType(ir.IntType(64), lanes.width), lanes.constant
    root_half, shift = (words([n] * lanes.width) for n in (0x3FE6A09E667F3BCD, 52))
    bits = builder.bitcast(p, words)
    e = builder.ashr(builder.sub(bits, root_half), shift)
    m = builder.bitcast(builder.sub(bits, builder.shl(e, shift)), lanes.llvm)
    s = builder.fdiv(builder.fsub(m, real(1.0)), builder.fadd(m, real(1.0)))
    square, series, fused = builder.fmul(s, s), real(2 / 21), {"flags": ("contract",)}
    for odd in range(19, 0, -2):
        series = builder.fadd(builder.fmul(series, square, **fused), real(2 / odd), **fused)
    octaves = builder.fmul(builder.sitofp(e, lanes.llvm), real(np.log(2)))
    return builder.fadd(octaves, builder.fmul(series, s))


@intrinsic
def scored(typing: Any, count: Any, p: Any) -> Any:
    """``count * log(p)``, as plain numbers. It is NaN where a counted ``p`` is doubtful."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        (times, chance), real = arguments, p.constant
        if p.logarithmic:
            log = builder.select(
                builder.fcmp_ordered(">", chance, real(-np.inf)), chance, real(FLOOR)
            )
        else:
            sound = builder.fcmp_ordered(">", chance, real(DOUBTFUL))
            log = builder.select(sound, _log(builder, p, chance), real(np.nan))
        counted = builder.fcmp_ordered(">", times, real(0.0))
        return builder.select(counted, builder.fmul(times, log), real(0.0))

    return count(count, p), generate


@intrinsic
def over(typing: Any, count: Any, p: Any) -> Any:
    """``count / p``, in the form of ``p``. It is zero where :func:`scored` is not a logarithm."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        times, chance = arguments
        if p.logarithmic:
            zero = least = p.constant(-np.inf)
            ratio = builder.fsub(p.call(builder, "log", times), chance)
        else:
            zero, least = p.constant(0.0), p.constant(DOUBTFUL)
            ratio = builder.fdiv(times, chance)
        return builder.select(builder.fcmp_ordered(">", chance, least), ratio, zero)

    return p(count, p), generate
