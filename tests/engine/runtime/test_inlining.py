"""Arguments reach the small functions of a kernel unharmed."""

from typing import NamedTuple

import numba
import numpy as np

from dmpframe.engine.runtime.jit import branching_kernel, kernel, piece


class Pair(NamedTuple):
    values: np.ndarray
    on: bool


@kernel
def total(pair):
    return pair.values.sum() if pair.on else 0.0


@piece
def weighed(pair, other, count):
    """It changes two of its arguments, and calls a kernel."""
    found = 0.0
    while count > 0:
        found += count * total(pair)
        pair, other = other, pair
        count -= 1
    return found


@branching_kernel
def twice(pair, other):
    return weighed(pair, other, 3), weighed(other, pair, 2)


def test_tuples_of_arrays_pass_through_pieces_and_kernels():
    one, other = Pair(np.array([1.0, 2.0]), True), Pair(np.array([10.0]), True)
    assert twice(one, other) == (3 * 3 + 2 * 10 + 3, 2 * 10 + 3)
    assert twice(one, other._replace(on=False)) == (3 * 3 + 3, 3)
    assert total(one) == 3


def test_a_piece_is_compiled_once_whatever_its_constants():
    @piece
    def scaled(x, factor):
        return x * factor

    caller = kernel(lambda x: scaled(x, 2) + scaled(x, 3))
    caller._cache = numba.core.caching.NullCache()
    assert caller(1.5) == 7.5
    assert len(scaled.signatures) == 1


def test_a_plain_numba_function_can_call_a_kernel():
    pair = Pair(np.array([1.0, 2.0]), True)
    assert numba.njit(lambda pair: twice(pair, pair)[1])(pair) == 9
