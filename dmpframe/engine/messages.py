"""The message-passing sweep and its reverse, on the light cone of one block of initial conditions.

``reference.py`` has the same equations in the paper's form. Here a pair (P, D) holds the
probabilities that nothing has arrived by now and that the first arrival is now. Pairs combine by
sums and products alone, so small probabilities keep all their digits.
"""

from typing import Any, NamedTuple

import numpy as np

from dmpframe.engine.cones import AHEAD, Cone
from dmpframe.engine.jit import kernel, piece
from dmpframe.engine.lanes import (
    add_totals,
    flushed,
    if_likely,
    load,
    prefetch,
    spread,
    store,
    total,
)

Pair = tuple[Any, Any]
#: Up to this many ports, the messages are in the cache without being asked for.
_CACHED = 1000


class Pattern(NamedTuple):
    """The entries of a model's matrix that are not always zero: first ``sends``, then the moves.

    A tuple's length is known to the compiler, which unrolls the loops over these.
    """

    states: tuple[int, ...]
    sends: tuple[int, ...]  # the states that can transmit
    before: tuple[int, ...]  # a move keeps mass that was in this state
    after: tuple[int, ...]  # and puts it in this one


class Dynamics(NamedTuple):
    """The parameters as the kernels take them, and also the shape of their gradient."""

    matrices: np.ndarray  # [slot, entry of the pattern]
    background: np.ndarray  # by node; empty if there is none


class Tape(NamedTuple):
    """What the forward sweep leaves for the reverse one, and room for both to work."""

    pairs: np.ndarray  # [step, port × 2]: theta and sent
    phi: np.ndarray  # [step, port × state]
    alone: np.ndarray  # [step, place]: still susceptible, were it not for the neighbours
    marginals: np.ndarray  # [step or "not yet", place]
    d_pairs: np.ndarray  # d_ is the log-likelihood's derivative; here steps alternate in 2 rows
    d_phi: np.ndarray
    d_theta: np.ndarray  # [0, port]: the part of its derivative that comes through the next theta
    d_alone: np.ndarray  # [0, place]
    d_marginals: np.ndarray
    scan: np.ndarray  # [2, port of one node × 2]


@piece
def _read(pairs: np.ndarray, row: int, port: int) -> Pair:
    return load(pairs, (row, 2 * port)), load(pairs, (row, 2 * port + 1))


@piece
def _write(pairs: np.ndarray, row: int, port: int, pair: Pair) -> None:
    store(pairs, (row, 2 * port), pair[0])
    store(pairs, (row, 2 * port + 1), pair[1])


@piece
def _ports(cone: Cone, t: int) -> Any:
    """How many ports have spoken before step ``t``."""
    return np.int64(cone.first[cone.reached[t]])


@piece
def _sender(cone: Cone, port: int, live: int) -> int:
    """Ports past ``live`` have not spoken yet: all of them read as the silent pair put there."""
    return min(cone.inbox[np.uint64(port)], live)


@piece
def _expect(pairs: np.ndarray, row: int, port: int) -> None:
    prefetch(pairs, (row, 2 * port))
    prefetch(pairs, (row, 2 * port + 1))


@piece
def _combine(a: Pair, b: Pair) -> Pair:
    return a[0] * b[0], a[1] * (b[0] + b[1]) + a[0] * b[1]


@piece
def _pull(d: Pair, a: Pair) -> Pair:
    """The derivative in ``b``, given the derivative ``d`` in ``_combine(a, b)``."""
    return d[0] * a[0] + d[1] * a[1], d[1] * (a[0] + a[1])


@piece
def _pull_both(d: Pair, a: Pair, e: Pair, b: Pair) -> Pair:
    first, second = _pull(d, a), _pull(e, b)
    return first[0] + second[0], first[1] + second[1]


@piece
def _own_pair(tape: Tape, background: np.ndarray, t: int, place: int, node: int) -> Pair:
    """What happens to a node at step ``t`` without its neighbours."""
    if t == 0:
        return load(tape.alone, (0, place)), load(tape.marginals, (0, place))
    if len(background) == 0:
        return load(tape.alone, (0, place)), spread(tape.phi, 0.0)
    before, chance = load(tape.alone, (t - 1, place)), background[node]
    return flushed(before * spread(tape.phi, 1 - chance)), before * spread(tape.phi, chance)


@piece
def _clear(phi: np.ndarray, pattern: Pattern, row: int, port: int) -> None:
    for state in range(len(pattern.states)):
        store(phi, (row, port * len(pattern.states) + state), spread(phi, 0.0))


@piece
def _send(
    tape: Tape, pattern: Pattern, matrix: np.ndarray, t: int, port: int, live: int, cavity: Pair
) -> None:
    """Admit the newly activated mass to one arc, and apply the model's update to it.

    With a ``single`` state, which the compiler knows, the sums never leave the registers.
    """
    phi, first, single = tape.phi, port * len(pattern.states), len(pattern.before) == 1
    theta, sent, fresh = cavity[0], spread(phi, 0.0), load(phi, (t, first))
    if t > 0:
        fresh = flushed(fresh + cavity[1])
        store(phi, (t, first), fresh)
    if not single:
        _clear(phi, pattern, t + 1, port)
    for k in range(len(pattern.sends)):
        mass = fresh if single else load(phi, (t, first + pattern.sends[k]))
        sent = sent + spread(phi, matrix[k]) * mass
    for k in range(len(pattern.before)):
        mass = fresh if single else load(phi, (t, first + pattern.before[k]))
        kept = spread(phi, matrix[len(pattern.sends) + k]) * mass
        after = t + 1, first if single else first + pattern.after[k]
        store(phi, after, kept if single else load(phi, after) + kept)
        theta = theta + kept
    # Near 1, the sum would pass on the rounding errors of all the sender's neighbours, and they
    # would multiply at each step. Down to a half the difference loses nothing, and below it the
    # errors no longer grow.
    difference = load(tape.pairs, (t, 2 * min(port, live))) - sent
    _write(tape.pairs, t + 1, port, (if_likely(difference, difference, flushed(theta)), sent))


@kernel
def forward(
    tape: Tape, cone: Cone, pattern: Pattern, dynamics: Dynamics, slots: np.ndarray
) -> None:
    """Fill ``tape.marginals``, from row 0 of ``alone``, ``marginals`` and ``phi``."""
    horizon, zero, one = cone.steps[0], spread(tape.phi, 0.0), spread(tape.phi, 1.0)
    for t in range(horizon):
        last, slot, live = t + 1 == horizon, slots[min(t, len(slots) - 1)], _ports(cone, t)
        _write(tape.pairs, t, live, (one, zero))
        for port in range(live, _ports(cone, t + 1) if t > 0 and not last else 0):
            _clear(tape.phi, pattern, t, port)
        for place in range(cone.reached[t + 1]):
            begin, end = np.int64(cone.first[place]), np.int64(cone.first[place + 1])
            prefix = _own_pair(tape, dynamics.background, t, place, cone.nodes[place])
            if len(dynamics.background):
                store(tape.alone, (t, place), prefix[0])
            for port in range(begin, end):
                if live > _CACHED:
                    _expect(tape.pairs, t, _sender(cone, port + AHEAD, live))
                _write(tape.scan, 0, port - begin, prefix)
                prefix = _combine(prefix, _read(tape.pairs, t, _sender(cone, port, live)))
            store(tape.marginals, (t, place), prefix[1])
            if last:
                store(tape.marginals, (horizon, place), prefix[0])
                continue
            suffix = one, zero
            for port in range(end - 1, begin - 1, -1):
                arc = cone.arc[np.uint64(port)]
                if arc >= 0:
                    cavity = _combine(_read(tape.scan, 0, port - begin), suffix)
                    _send(tape, pattern, dynamics.matrices[slot[arc]], t, port, live, cavity)
                suffix = _combine(suffix, _read(tape.pairs, t, _sender(cone, port, live)))


@piece
def _unsend(
    tape: Tape, pattern: Pattern, matrix: np.ndarray, d_matrix: np.ndarray, t: int, port: int
) -> None:
    """Reverse ``_send``: fill ``d_phi``, and add to ``d_matrix``."""
    phi, d_phi, first = tape.phi, tape.d_phi, port * len(pattern.states)
    now, later = t & 1, (t + 1) & 1
    d_theta, d_sent = _read(tape.d_pairs, later, port)
    d_theta, theta = d_theta + load(tape.d_theta, (0, port)), load(tape.pairs, (t + 1, 2 * port))
    d_difference = if_likely(theta, d_theta, spread(phi, 0.0))
    d_theta, d_sent = d_theta - d_difference, d_sent - d_difference
    store(tape.d_theta, (0, port), d_difference)
    store(tape.d_pairs, (later, 2 * port), d_theta)
    if len(pattern.before) == 1:  # The loop below, with both sums over the lanes taken at once.
        mass, d_kept = load(phi, (t, port)), d_theta + load(d_phi, (later, port))
        pulled = spread(phi, matrix[0]) * d_sent + spread(phi, matrix[1]) * d_kept
        store(d_phi, (now, port), pulled)
        add_totals(d_matrix, d_sent * mass, d_kept * mass)
        return
    _clear(d_phi, pattern, now, port)
    for k in range(len(pattern.sends) + len(pattern.before)):
        move = k - len(pattern.sends)
        if move < 0:
            state, d = first + pattern.sends[k], d_sent
        else:
            state = first + pattern.before[move]
            d = d_theta + load(d_phi, (later, first + pattern.after[move]))
        store(d_phi, (now, state), load(d_phi, (now, state)) + spread(phi, matrix[k]) * d)
        d_matrix[k] += total(d * load(phi, (t, state)))


@piece
def _d_cavity(tape: Tape, pattern: Pattern, t: int, port: int) -> Pair:
    """A cavity's P goes into the next theta, and its D into the first state."""
    d_theta = load(tape.d_pairs, ((t + 1) & 1, 2 * port))
    return d_theta, load(tape.d_phi, (t & 1, port * len(pattern.states)))


@piece
def _pull_background(
    tape: Tape, dynamics: Dynamics, gradient: Dynamics, t: int, place: int, node: int, d: Pair
) -> None:
    """Reverse ``_own_pair``, given the derivative ``d`` in it."""
    chance, before = dynamics.background[node], load(tape.alone, (t - 1, place))
    d_alone = d[0] + load(tape.d_alone, (0, place))
    gradient.background[node] += total(d[1] * before) - total(d_alone * before)
    d_before = d_alone * spread(tape.phi, 1 - chance) + d[1] * spread(tape.phi, chance)
    store(tape.d_alone, (0, place), d_before)


@kernel
def backward(
    tape: Tape,
    cone: Cone,
    pattern: Pattern,
    dynamics: Dynamics,
    slots: np.ndarray,
    gradient: Dynamics,
) -> None:
    """Pull ``tape.d_marginals`` back through ``forward``, and add the result to ``gradient``."""
    horizon, zero, one = cone.steps[0], spread(tape.phi, 0.0), spread(tape.phi, 1.0)
    for place in range(len(dynamics.background)):
        store(tape.d_alone, (0, place), zero)
    for t in range(horizon - 1, -1, -1):
        last, slot, live = t + 1 == horizon, slots[min(t, len(slots) - 1)], _ports(cone, t)
        for place in range(cone.reached[t + 1]):
            begin, end = np.int64(cone.first[place]), np.int64(cone.first[place + 1])
            # `left` and `right` gather the derivatives from the cavities on each side of a port.
            prefix, left = (
                _own_pair(tape, dynamics.background, t, place, cone.nodes[place]),
                (zero, zero),
            )
            for port in range(begin, end):
                if live > _CACHED:
                    _expect(tape.pairs, t, _sender(cone, port + AHEAD, live))
                    _expect(tape.d_pairs, t & 1, _sender(cone, port + AHEAD, live))
                arc = cone.arc[np.uint64(port)]
                if arc >= 0 and not last:
                    matrix, d_matrix = dynamics.matrices[slot[arc]], gradient.matrices[slot[arc]]
                    _unsend(tape, pattern, matrix, d_matrix, t, port)
                else:
                    store(tape.d_pairs, ((t + 1) & 1, 2 * port), zero)
                    store(tape.d_theta, (0, port), zero)
                    _clear(tape.d_phi, pattern, t & 1, port)
                heard, d_cavity = (
                    _read(tape.pairs, t, _sender(cone, port, live)),
                    _d_cavity(tape, pattern, t, port),
                )
                _write(tape.scan, 0, port - begin, prefix)
                _write(tape.scan, 1, port - begin, left)
                left, prefix = _pull_both(left, heard, d_cavity, prefix), _combine(prefix, heard)
            d_susceptible = load(tape.d_marginals, (horizon, place)) if last else zero
            suffix, right = (one, zero), (d_susceptible, load(tape.d_marginals, (t, place)))
            for port in range(end - 1, begin - 1, -1):
                sender, k = _sender(cone, port, live), port - begin
                d_heard = _pull_both(_read(tape.scan, 1, k), suffix, right, _read(tape.scan, 0, k))
                heard = _read(tape.pairs, t, sender)
                right = _pull_both(right, heard, _d_cavity(tape, pattern, t, port), suffix)
                suffix = _combine(suffix, heard)
                _write(tape.d_pairs, t & 1, sender, d_heard)
            if t > 0 and len(dynamics.background):
                _pull_background(tape, dynamics, gradient, t, place, cone.nodes[place], right)
