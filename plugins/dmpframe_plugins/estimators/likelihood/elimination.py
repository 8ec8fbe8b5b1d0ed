"""The sum over all open times, one node at a time: equation 4 of the paper, factorised.

Each node has a table of its log-chance over its own time and those of its uncertain senders.
Eliminating a node adds up the tables that mention it, and sums its time out. The order is the same
for all cascades, but the tables' sizes are not: times that a table cannot tell apart, such as all
those after its node's activation, share the last entry of their axis.
"""

import heapq
import math
from typing import NamedTuple

import numpy as np

from dmpframe import kernel
from dmpframe_plugins.estimators.likelihood.cases import Cases, Graph, credit, log_chance

#: Planning stops at a table over this many nodes.
WIDEST = 48


class Plan(NamedTuple):
    """The tables: one per node, then one per elimination. Each is added to a later one."""

    first: np.ndarray  # the axes of table f are first[f] to first[f + 1]
    node: np.ndarray  # by axis; the sooner a node is eliminated, the later its axis
    parent: np.ndarray  # by table, or -1 once no axis is left
    above: np.ndarray  # by axis: the parent's axis of the same node, or -1


class Layout(NamedTuple):
    """The shapes of the tables in one cascade."""

    size: np.ndarray  # by axis
    offset: np.ndarray  # the entries of table f are offset[f] to offset[f + 1]


class Tables(NamedTuple):
    """Room for the entries of all tables, in logarithms on the way up."""

    joint: np.ndarray  # on the way down, the posterior
    summed: np.ndarray  # the joint, less the axis that is eliminated
    d_summed: np.ndarray
    aligned: np.ndarray
    times: np.ndarray  # by node


def plan_of(graph: Graph, uncertain: np.ndarray) -> Plan | None:
    """Eliminate the node with the fewest neighbours first. ``None`` if a table gets too wide."""
    scopes = [
        {int(k) for k in (node, *senders) if uncertain[k]}
        for node, senders in enumerate(np.split(graph.sender, graph.first[1:-1]))
    ]
    if max(map(len, scopes)) > WIDEST:
        return None
    near: dict[int, set[int]] = {node: set() for node in np.flatnonzero(uncertain).tolist()}
    for scope in scopes:
        for node in scope:
            near[node] |= scope
    queue, table_of = sorted((len(near[node]), node) for node in near), dict[int, int]()
    while queue:
        width, node = heapq.heappop(queue)
        if node in table_of or width != len(near[node]):
            continue
        if width > WIDEST:
            return None
        table_of[node] = len(scopes)
        scopes.append(near[node])
        for other in near[node] - {node}:
            near[other] = (near[other] | near[node]) - {node}
            heapq.heappush(queue, (len(near[other]), other))
    return _linked([sorted(s, key=table_of.__getitem__, reverse=True) for s in scopes], table_of)


def _linked(scopes: list[list[int]], table_of: dict[int, int]) -> Plan:
    first, parents, above = np.cumsum([0, *map(len, scopes)]), [], []
    for f, scope in enumerate(scopes):
        left = [node for node in scope if table_of[node] != f]
        parents.append(table_of[left[-1]] if left else -1)
        above += [first[parents[f]] + scopes[parents[f]].index(node) for node in left]
        above += [-1] * (len(scope) - len(left))
    nodes = [node for scope in scopes for node in scope]
    return Plan(first, np.array(nodes, np.int64), np.array(parents), np.array(above, np.int64))


@kernel
def _lay_out(plan: Plan, cases: Cases, c: int, layout: Layout) -> float:
    """Size the tables of case ``c``, and return their number of entries."""
    kinds, last, size, total = cases.kinds[c], cases.last[c], layout.size, 0.0
    size[:] = 1
    for f in range(len(plan.parent)):
        entries = 1.0
        for axis in range(plan.first[f], plan.first[f + 1]):
            if f < len(kinds):
                latest = min(cases.steps[kinds[f], cases.options[kinds[f]] - 1], last - 1)
                cut, kind = last if plan.node[axis] == f else latest, kinds[plan.node[axis]]
                while size[axis] < cases.options[kind] and cases.steps[kind, size[axis] - 1] < cut:
                    size[axis] += 1
            if plan.above[axis] >= 0:
                size[plan.above[axis]] = max(size[plan.above[axis]], size[axis])
            entries *= size[axis]
        total += entries
        layout.offset[f + 1] = min(total, 2.0**62)
    return total


@kernel
def count_entries(plan: Plan, cases: Cases, layout: Layout, entries: np.ndarray) -> None:
    """Fill in the number of table entries of each case."""
    for c in range(len(entries)):
        entries[c] = _lay_out(plan, cases, c, layout)


@kernel
def _set_times(
    plan: Plan, cases: Cases, c: int, size: np.ndarray, f: int, entry: int, times: np.ndarray
) -> None:
    for axis in range(plan.first[f + 1] - 1, plan.first[f] - 1, -1):
        node = plan.node[axis]
        times[node] = cases.steps[cases.kinds[c, node], entry % size[axis]]
        entry //= size[axis]


@kernel
def _align(plan: Plan, layout: Layout, f: int, index: np.ndarray) -> int:
    """For each entry of the parent of table ``f``, find that of ``f`` summed. Return how many."""
    parent, own, size = plan.parent[f], plan.first[f + 1] - 1, layout.size
    own -= plan.above[own] < 0
    index[0], filled, stride = layout.offset[f], 1, 1
    for axis in range(plan.first[parent + 1] - 1, plan.first[parent] - 1, -1):
        shared = own >= plan.first[f] and plan.above[own] == axis
        extent = size[own] if shared else 1
        for digit in range(1, size[axis]):
            shift = stride * min(digit, extent - 1)
            for k in range(filled):
                index[digit * filled + k] = index[k] + shift
        filled, stride, own = filled * size[axis], stride * extent, own - shared
    return filled


@kernel
def _up(
    plan: Plan, graph: Graph, cases: Cases, c: int, hazards: np.ndarray, at: Layout, room: Tables
) -> float:
    """The log-likelihood of case ``c``."""
    kinds, slots, joint, total = cases.kinds[c], cases.slots[cases.window[c]], room.joint, 0.0
    joint[: at.offset[-1]] = 0.0
    for node in range(len(kinds)):
        room.times[node] = cases.steps[kinds[node], 0]
    for f in range(len(plan.parent)):
        begin, end = at.offset[f], at.offset[f + 1]
        width = 1 if f < len(kinds) else at.size[plan.first[f + 1] - 1]
        for entry in range(end - begin if f < len(kinds) else 0):
            _set_times(plan, cases, c, at.size, f, entry, room.times)
            chance = log_chance(graph, slots, hazards, room.times, f, cases.last[c])
            joint[begin + entry] = chance + cases.log_weights[kinds[f], room.times[f]]
        for row in range((end - begin) // width):
            room.summed[begin + row] = _log_sum(joint, begin + row * width, width)
        if plan.parent[f] < 0:
            total += room.summed[begin]
        else:
            for k in range(_align(plan, at, f, room.aligned)):
                joint[at.offset[plan.parent[f]] + k] += room.summed[room.aligned[k]]
    return total


@kernel
def _log_sum(logs: np.ndarray, begin: int, count: int) -> float:
    largest, total = logs[begin], 0.0
    if count == 1:
        return largest
    for k in range(begin + 1, begin + count):
        largest = max(largest, logs[k])
    for k in range(begin, begin + count):
        total += math.exp(logs[k] - largest)
    return largest + math.log(total)


@kernel
def _down(plan: Plan, nodes: int, weight: float, at: Layout, room: Tables) -> None:
    """Turn each table into ``weight`` times the posterior of its times."""
    joint, d_summed = room.joint, room.d_summed
    for f in range(len(plan.parent) - 1, -1, -1):
        begin, end = at.offset[f], at.offset[f + 1]
        width = 1 if f < nodes else at.size[plan.first[f + 1] - 1]
        d_summed[begin:end] = weight if plan.parent[f] < 0 else 0.0
        for k in range(_align(plan, at, f, room.aligned) if plan.parent[f] >= 0 else 0):
            d_summed[room.aligned[k]] += joint[at.offset[plan.parent[f]] + k]
        for row in range((end - begin) // width):
            for k in range(begin + row * width, begin + (row + 1) * width):
                share = 1.0 if width == 1 else math.exp(joint[k] - room.summed[begin + row])
                joint[k] = d_summed[begin + row] * share


@kernel
def add_up(
    plan: Plan,
    graph: Graph,
    cases: Cases,
    chosen: np.ndarray,
    hazards: np.ndarray,
    weights: np.ndarray,
    at: Layout,
    room: Tables,
    values: np.ndarray,
    d_hazards: np.ndarray,
) -> float:
    """Fill in the log-likelihood of the ``chosen`` cases, and add their weighted gradients.

    Return the weighted number of impossible activations.
    """
    nodes, impossible = cases.kinds.shape[1], 0.0
    for c in chosen:
        _lay_out(plan, cases, c, at)
        values[c] = _up(plan, graph, cases, c, hazards, at, room)
        if weights[c] == 0:
            continue
        _down(plan, nodes, weights[c], at, room)
        slots, last = cases.slots[cases.window[c]], cases.last[c]
        for f in range(nodes):
            for entry in range(at.offset[f + 1] - at.offset[f]):
                weight = room.joint[at.offset[f] + entry]
                if weight > 1e-18:
                    _set_times(plan, cases, c, at.size, f, entry, room.times)
                    impossible += credit(
                        graph, slots, hazards, room.times, f, last, weight, d_hazards
                    )
    return impossible
