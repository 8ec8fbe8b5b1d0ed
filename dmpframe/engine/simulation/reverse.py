"""Reverse-reachable sets: the nodes that, as a source, would activate a given node in time.

If no chance changes with time, a world fixes the delay of each arc: the sender's age at its first
attempt that succeeds. A node then activates after the least sum of delays from any source, under
every edge model. So one search backwards from a *root* finds all sources that would reach it, and a
source's gain is the share of the sets that hold it.

The worlds are those of ``variants.py``, except in how the background is drawn.
"""

from typing import NamedTuple

import attrs
import numpy as np

from dmpframe.engine.dynamics.chains import Adjacency, Chances, Moves, entries_of
from dmpframe.engine.runtime.jit import kernel, piece
from dmpframe.engine.runtime.workers import stop_if_abandoned
from dmpframe.engine.simulation.variants import move_at, number_at

#: One call of the kernel returns after about so many members of sets.
_MEMBERS_PER_CALL = 2**20


class Roots(NamedTuple):
    """Each array is by set."""

    node: np.ndarray
    stream: np.ndarray  # of its world
    law: np.ndarray  # which set of chances holds


class Sets(NamedTuple):
    """A set is empty if its root activates without a further source."""

    sizes: np.ndarray
    members: np.ndarray  # of one set after another
    work: np.ndarray  # one number: the visits of nodes and arcs


class _Scratch(NamedTuple):
    inside: np.ndarray  # by node: it is in the present set
    # For each arc into the set whose sender may yet join:
    entry: np.ndarray  # its place in the adjacency
    age: np.ndarray  # the sender's, at its last attempt
    state: np.ndarray  # the sender's, after that
    stream: np.ndarray  # the world's stream, and room to draw from it


@piece
def _starts_anyway(
    stream: np.ndarray, initial: np.ndarray, calm: np.ndarray, node: int, steps: int
) -> bool:
    """Whether the node is a source already, or the background activates it within these steps."""
    chance = initial[node]
    if len(calm):
        chance = 1 - (1 - chance) * calm[node] ** steps
    return chance > 0 and number_at(stream, node) < chance


@piece
def _try_arcs(
    members: np.ndarray,
    scratch: _Scratch,
    into: Adjacency,
    moves: Moves,
    chances: Chances,
    size: int,
    pending: int,
) -> tuple[int, int]:
    """Give each pending arc one more step. Return the new numbers of members and of such arcs."""
    nodes = len(scratch.inside)
    places = 2 * nodes + len(into.arc)
    remaining = 0
    for k in range(pending):
        entry = scratch.entry[k]
        sender = np.int64(into.other[entry])
        if scratch.inside[sender]:
            continue
        arc = np.int64(into.arc[entry])
        age = scratch.age[k] + 1
        place = age * places + nodes
        chain = chances.chain[sender]
        move = move_at(scratch.stream, moves, chain, scratch.state[k], place + sender)
        escape = chances.escape[arc, move]
        if moves.sends[move] and number_at(scratch.stream, place + nodes + arc) >= escape:
            scratch.inside[sender] = True
            members[size] = sender
            size += 1
        elif not moves.spent[moves.after[move]]:
            scratch.entry[remaining] = entry
            scratch.age[remaining] = age
            scratch.state[remaining] = moves.after[move]
            remaining += 1
    return size, remaining


@piece
def _search(
    members: np.ndarray,
    scratch: _Scratch,
    into: Adjacency,
    moves: Moves,
    chances: Chances,
    initial: np.ndarray,
    horizon: int,
) -> tuple[int, bool, int]:
    """Go back from the root, which is the first member, one step at a time.

    Return the number of members, whether the root activates anyway, and the work.
    """
    scratch.inside[members[0]] = True
    size = 1
    first_new = pending = work = 0
    for step in range(horizon - 1, -1, -1):
        # The new members reach the root in time if they are active by this step.
        for node in members[first_new:size]:
            if _starts_anyway(scratch.stream, initial, chances.calm, node, step):
                return size, True, work
            for entry in entries_of(into, node):
                scratch.entry[pending] = entry
                scratch.age[pending] = 0
                scratch.state[pending] = 0
                pending += 1
        if step == 0 or pending == 0:
            break
        first_new = size
        work += pending
        size, pending = _try_arcs(members, scratch, into, moves, chances, size, pending)
    return size, False, work


@kernel
def _fill(
    sets: Sets,
    scratch: _Scratch,
    into: Adjacency,
    moves: Moves,
    laws: Chances,
    initial: np.ndarray,
    roots: Roots,
    horizon: int,
    done: int,
) -> tuple[int, int]:
    """Go on after ``done`` roots while any set would fit. Return how many are, and the members."""
    filled = 0
    while done < len(roots.node) and filled + len(initial) <= len(sets.members):
        law = roots.law[done]
        chances = Chances(laws.escape[law], laws.chain[law], laws.calm[law])
        scratch.stream[0] = roots.stream[done]
        members = sets.members[filled:]
        members[0] = roots.node[done]
        size, anyway, work = _search(members, scratch, into, moves, chances, initial, horizon)
        for node in members[:size]:
            scratch.inside[node] = False
        sets.sizes[done] = 0 if anyway else size
        sets.work[0] += work + size
        filled += sets.sizes[done]
        done += 1
    return done, filled


@attrs.frozen(eq=False, kw_only=True)
class Shard:
    """Some roots, which one thread searches from."""

    into: Adjacency
    moves: Moves
    #: Each array has a first axis more, for the law. A slot is an arc, and a node slot a node.
    laws: Chances
    horizon: int
    roots: Roots

    def sets(self, initial: np.ndarray) -> Sets:
        """``initial`` has each node's probability to be a source already."""
        nodes = len(initial)
        sets = Sets(
            sizes=np.empty(len(self.roots.node), np.int32),
            members=np.empty(nodes + _MEMBERS_PER_CALL, np.int32),
            work=np.zeros(1, np.int64),
        )
        entry, age, state = np.empty((3, len(self.into.arc)), np.int64)
        scratch = _Scratch(np.zeros(nodes, bool), entry, age, state, np.zeros(2, np.uint64))
        process = self.into, self.moves, self.laws, initial
        parts = []
        done = 0
        while done < len(sets.sizes):
            stop_if_abandoned()
            done, filled = _fill(sets, scratch, *process, self.roots, self.horizon, done)
            parts.append(sets.members[:filled].copy())
        return sets._replace(members=np.concatenate(parts))
