"""The message-passing sweep and its reverse, on the light cone of one block of initial conditions.

``twin.py`` has the same equations in plain NumPy, and is the place to start. Here a message is one
number: the *odds* that an arc transmits now, given that it has not yet. Odds combine without
subtraction, so small probabilities keep all their digits. The reverse sweep is reverse-mode
differentiation written by hand. It works in *hazards*, log(1 + odds), which simply add.

Each step updates first the arcs and then the nodes. Kept apart, the first pass runs straight
through memory, and the second jumps about in little of it.

Every quantity is a vector with one lane for each initial condition of the block. ``load``,
``store`` and ``add`` read and write such vectors, and ``spread`` makes one from a number.
"""

from typing import Any, NamedTuple

import numpy as np

from dmpframe.engine.dynamics.matrices import Dynamics, Pattern
from dmpframe.engine.messages.cones import AHEAD, CACHED, Cone
from dmpframe.engine.runtime.jit import piece, routine
from dmpframe.engine.runtime.lanes import (
    add,
    add_totals,
    capped,
    fill,
    flushed,
    load,
    nonzero,
    prefetch,
    spread,
    store,
    total,
)


class Tape(NamedTuple):
    """What the forward sweep leaves for the reverse one, and room for both to work.

    A port describes its node as if the neighbour there were absent, which is the cavity of the
    paper. A name that begins with ``d_`` is the derivative of the log-likelihood in that quantity.
    """

    marginals: np.ndarray  # [step, place], and a row for "still susceptible"
    susceptible: np.ndarray  # [step, port]
    phi: np.ndarray  # [step, port × state]
    messages: np.ndarray  # [parity of the step, port]: odds forwards. Backwards, [0] is d_hazard
    d_marginals: np.ndarray
    d_phi: np.ndarray  # [0, port × state], at the step in hand
    d_incoming: np.ndarray  # [0, port]: in the hazard from the other ports, at the step in hand
    scratch: np.ndarray  # [0, port of one node, or state of one arc]


@piece
def _has_one_state(pattern: Pattern) -> bool:
    """Whether there is one state, as in SI. The compiler knows, and keeps it in a register."""
    return len(pattern.states) == len(pattern.before) == 1


@piece
def _live_ports(cone: Cone, t: int) -> Any:
    """How many ports can have sent a message before step ``t``."""
    return np.int64(cone.first[cone.reached[t]])


@piece
def _facing(cone: Cone, port: int, live: int) -> int:
    """The port whose message arrives here. Those not yet live all read as the zero at ``live``."""
    return min(cone.facing[np.uint64(port)], live)


@piece
def _prefetch_matrix(matrices: np.ndarray, slot: np.ndarray, cone: Cone, port: int) -> None:
    """Fetch the matrix of a later port into the cache, and the slot of one later still."""
    prefetch(slot, (cone.arc[port + 2 * AHEAD],))
    prefetch(matrices, (slot[max(cone.arc[port + AHEAD], 0)], 0))


@piece
def _odds_of_either(a: Any, b: Any, one: Any) -> Any:
    """The odds of at least one of two independent events."""
    return a * (one + b) + b


@piece
def _expose(susceptible: Any, odds: Any, one: Any) -> Any:
    """What stays susceptible at these odds, and what is activated."""
    odds = capped(odds)
    escape = one / (one + odds)
    return flushed(susceptible * escape), susceptible * odds * escape


@piece
def _sent_and_theta(tape: Tape, pattern: Pattern, matrix: np.ndarray, t: int, port: int) -> Any:
    """What an arc sends at this step, and theta: the chance that it has still sent nothing."""
    phi = tape.phi
    first = port * len(pattern.states)
    one_state = _has_one_state(pattern)
    sent = spread(phi, 0.0)
    theta = nonzero(load(tape.susceptible, (t, port)))
    for k in range(len(pattern.sends)):
        mass = load(phi, (t, port if one_state else first + pattern.sends[k]))
        sent = sent + spread(phi, matrix[k]) * mass
    for k in range(len(pattern.before)):
        mass = load(phi, (t, port if one_state else first + pattern.before[k]))
        theta = theta + spread(phi, matrix[len(pattern.sends) + k]) * mass
    return sent, theta


@piece
def _advance_arc(
    tape: Tape, pattern: Pattern, matrix: np.ndarray, t: int, port: int, incoming: Any
) -> None:
    """Go from step t - 1 to t: expose the sender to the ``incoming`` odds, and move phi on."""
    phi = tape.phi
    before = load(tape.susceptible, (t - 1, port))
    susceptible, activated = _expose(before, incoming, spread(phi, 1.0))
    store(tape.susceptible, (t, port), susceptible)
    if _has_one_state(pattern):
        kept = spread(phi, matrix[1]) * load(phi, (t - 1, port))
        store(phi, (t, port), flushed(kept + activated))
        return
    first = port * len(pattern.states)
    fill(phi, t, first, first + len(pattern.states), 0.0)
    for k in range(len(pattern.before)):
        mass = load(phi, (t - 1, first + pattern.before[k]))
        kept = spread(phi, matrix[len(pattern.sends) + k]) * mass
        add(phi, (t, first + pattern.after[k]), kept)
    store(phi, (t, first), flushed(load(phi, (t, first)) + activated))


@piece
def _update_nodes(tape: Tape, cone: Cone, background: np.ndarray, t: int) -> None:
    """Expose each node to all that comes in, and hand each port what comes in at the others.

    "The others" are the ports to its left and those to its right, so one scan in each direction
    gives them all without a division.
    """
    horizon = cone.steps[0]
    zero = spread(tape.phi, 0.0)
    one = spread(tape.phi, 1.0)
    now = t & 1
    later = (t + 1) & 1
    live = _live_ports(cone, t)
    store(tape.messages, (now, live), zero)
    for place in range(cone.reached[t + 1]):
        begin = np.int64(cone.first[place])
        end = np.int64(cone.first[place + 1])
        left = zero
        if len(background):
            chance = background[cone.nodes[place]]
            left = spread(tape.phi, chance) / nonzero(spread(tape.phi, 1 - chance))
        for port in range(begin, end):
            if live > CACHED:
                prefetch(tape.messages, (now, _facing(cone, port + AHEAD, live)))
            store(tape.scratch, (0, port - begin), left)
            incoming = load(tape.messages, (now, _facing(cone, port, live)))
            left = _odds_of_either(left, incoming, one)

        susceptible, activated = _expose(load(tape.marginals, (horizon, place)), left, one)
        store(tape.marginals, (horizon, place), susceptible)
        store(tape.marginals, (t, place), activated)
        if t + 1 == horizon:
            continue

        right = zero
        for port in range(end - 1, begin - 1, -1):
            left = load(tape.scratch, (0, port - begin))
            store(tape.messages, (later, port), _odds_of_either(left, right, one))
            incoming = load(tape.messages, (now, _facing(cone, port, live)))
            right = _odds_of_either(right, incoming, one)


@routine
def forward(
    tape: Tape, cone: Cone, pattern: Pattern, dynamics: Dynamics, slots: np.ndarray
) -> None:
    """Fill ``tape.marginals``, from what the sources hold at step 0."""
    states = len(pattern.states)
    matrices = dynamics.matrices
    for t in range(cone.steps[0] - 1):
        slot = slots[min(t, len(slots) - 1)]
        last_slot = slots[min(max(t - 1, 0), len(slots) - 1)]
        later = (t + 1) & 1
        live = _live_ports(cone, t + 1)
        if t > 0:  # The ports that the cone has just reached were wholly susceptible.
            fill(tape.susceptible, t - 1, _live_ports(cone, t), live, 1.0)
            fill(tape.phi, t - 1, _live_ports(cone, t) * states, live * states, 0.0)
        for port in range(live):
            if live > CACHED:
                _prefetch_matrix(matrices, slot, cone, port)
            arc = cone.arc[port]
            odds = spread(tape.phi, 0.0)
            if arc >= 0:
                if t > 0:
                    incoming = load(tape.messages, (later, port))
                    _advance_arc(tape, pattern, matrices[last_slot[arc]], t, port, incoming)
                sent, theta = _sent_and_theta(tape, pattern, matrices[slot[arc]], t, port)
                odds = sent / theta
            store(tape.messages, (later, port), odds)
        _update_nodes(tape, cone, dynamics.background, t + 1)


@piece
def _reverse_matrix(
    tape: Tape,
    pattern: Pattern,
    matrix: np.ndarray,
    d_matrix: np.ndarray,
    t: int,
    port: int,
    d_sent: Any,
    d_theta: Any,
) -> Any:
    """Reverse the product of an arc's matrix and phi: step ``d_phi`` back, add to ``d_matrix``.

    Return what is gained if the sender is in its first state at this step, and not a step later.
    The matrix conserves probability, so that is a sum over what leaves the state.
    """
    phi = tape.phi
    d_phi = tape.d_phi
    if _has_one_state(pattern):  # The loops below, with both sums over the lanes taken at once.
        mass = load(phi, (t, port))
        d_kept = d_theta + load(d_phi, (0, port))
        add_totals(d_matrix, d_sent * mass, d_kept * mass)
        d_mass = spread(phi, matrix[0]) * d_sent + spread(phi, matrix[1]) * d_kept
        store(d_phi, (0, port), d_mass)
        return spread(phi, matrix[0]) * (d_sent - d_kept)
    first = port * len(pattern.states)
    sends = len(pattern.sends)
    for state in range(len(pattern.states)):
        store(tape.scratch, (0, state), d_theta + load(d_phi, (0, first + state)))
        store(d_phi, (0, first + state), spread(phi, 0.0))
    gain = spread(phi, 0.0)
    for k in range(sends + len(pattern.before)):
        if k < sends:
            state = first + pattern.sends[k]
            d_product = d_sent
        else:
            state = first + pattern.before[k - sends]
            d_product = load(tape.scratch, (0, pattern.after[k - sends]))
        add(d_phi, (0, state), spread(phi, matrix[k]) * d_product)
        d_matrix[k] += total(d_product * load(phi, (t, state)))
        if state == first:
            gain = gain + spread(phi, matrix[k]) * (d_product - load(tape.scratch, (0, 0)))
    return gain


@piece
def _reverse_arc(
    tape: Tape,
    pattern: Pattern,
    matrix: np.ndarray,
    d_matrix: np.ndarray,
    t: int,
    port: int,
    d_hazard: Any,
) -> None:
    """From the derivative in the hazard that an arc sends, to that in the one that comes in.

    A hazard takes the same share of all later chances to be susceptible, and has it activated
    instead. So its derivative is the sum, over the later steps, of that chance times the gain.
    """
    sent, theta = _sent_and_theta(tape, pattern, matrix, t, port)
    d_sent = d_hazard / (theta + sent)
    d_theta = spread(tape.phi, 0.0) - d_sent * (sent / theta)
    gain = _reverse_matrix(tape, pattern, matrix, d_matrix, t, port, d_sent, d_theta)
    add(tape.d_incoming, (0, port), load(tape.susceptible, (t, port)) * gain)


@piece
def _reverse_nodes(tape: Tape, cone: Cone, dynamics: Dynamics, gradient: Dynamics, t: int) -> None:
    """Reverse ``_update_nodes``: an incoming hazard acts on the node, and on its other ports."""
    horizon = cone.steps[0]
    last_step = t + 1 == horizon
    for place in range(cone.reached[t + 1]):
        begin = np.int64(cone.first[place])
        end = np.int64(cone.first[place + 1])
        # In the row for "not yet", d_marginals begins as the derivative in the chance to be
        # susceptible. From the last step back, it holds the derivative in its logarithm.
        not_yet = horizon, place
        susceptible = load(tape.marginals, not_yet)
        d_not_yet = load(tape.d_marginals, not_yet)
        d_log_susceptible = d_not_yet * susceptible if last_step else d_not_yet
        activated = load(tape.marginals, (t, place))
        d_activated = load(tape.d_marginals, (t, place))
        left = susceptible * d_activated - d_log_susceptible
        store(tape.marginals, not_yet, susceptible + activated)
        store(tape.d_marginals, not_yet, d_log_susceptible + activated * d_activated)
        if last_step:
            for port in range(begin, end):
                store(tape.messages, (0, port), left)
        else:
            for port in range(begin, end):
                store(tape.messages, (0, port), left)
                left = left + load(tape.d_incoming, (0, port))
            right = spread(tape.phi, 0.0)
            for port in range(end - 1, begin - 1, -1):
                add(tape.messages, (0, port), right)
                right = right + load(tape.d_incoming, (0, port))
        if len(dynamics.background):
            node = cone.nodes[place]
            gradient.background[node] += total(left) / (1 - dynamics.background[node])


@routine
def backward(
    tape: Tape,
    cone: Cone,
    pattern: Pattern,
    dynamics: Dynamics,
    slots: np.ndarray,
    gradient: Dynamics,
) -> None:
    """Pull ``d_marginals`` back through ``forward`` and add to ``gradient``. Uses up the tape."""
    horizon = cone.steps[0]
    fill(tape.d_incoming, 0, 0, _live_ports(cone, horizon - 1), 0.0)
    fill(tape.d_phi, 0, 0, _live_ports(cone, horizon - 1) * len(pattern.states), 0.0)
    for t in range(horizon - 2, -1, -1):
        _reverse_nodes(tape, cone, dynamics, gradient, t + 1)
        slot = slots[min(t, len(slots) - 1)]
        live = _live_ports(cone, t + 1)
        for port in range(live):
            if live > CACHED:
                prefetch(tape.messages, (0, cone.facing[port + AHEAD]))
                _prefetch_matrix(dynamics.matrices, slot, cone, port)
                _prefetch_matrix(gradient.matrices, slot, cone, port)
            arc = cone.arc[port]
            if arc >= 0:
                matrix = dynamics.matrices[slot[arc]]
                d_matrix = gradient.matrices[slot[arc]]
                d_hazard = load(tape.messages, (0, cone.facing[port]))
                _reverse_arc(tape, pattern, matrix, d_matrix, t, port, d_hazard)
