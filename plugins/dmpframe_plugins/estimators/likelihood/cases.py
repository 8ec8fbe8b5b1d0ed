"""Cascades with some times left open, and the probability of one node's time given the others."""

import math
from typing import NamedTuple

import numpy as np

import dmpframe
from dmpframe import kernel
from dmpframe_plugins.estimators.likelihood.search import IMPOSSIBLE, Search


class Graph(NamedTuple):
    """The arcs into node ``i`` are those from ``first[i]`` to ``first[i + 1]``, in this order."""

    first: np.ndarray
    sender: np.ndarray
    arc: np.ndarray
    state: np.ndarray  # [node, age]


class Cases(NamedTuple):
    """The distinct cascades, each once for every source that it may have."""

    kinds: np.ndarray  # [case, node]
    window: np.ndarray
    last: np.ndarray  # no report tells apart the steps from this one on
    log_prior: np.ndarray  # of the source, times the weight of its report
    pattern: np.ndarray  # which of the distinct cascades it is; ascending
    slots: np.ndarray  # [window, move, arc]
    steps: np.ndarray  # [kind, :options[kind]]: when such a node may activate, ascending
    options: np.ndarray
    log_weights: np.ndarray  # [kind, step]


def graph_of(search: Search) -> Graph:
    network = search.problem.network
    arc = np.argsort(network.heads, kind="stable")
    first = np.searchsorted(network.heads[arc], np.arange(len(network.nodes) + 1))
    return Graph(first, network.tails[arc].astype(np.int64), arc, search.ages.state)


def cases_of(search: Search) -> tuple[Cases, np.ndarray]:
    """The cases, and the pattern of each cascade."""
    evidence: dmpframe.Evidence = search.problem.evidence
    weights, horizon = evidence.weights, evidence.horizon
    table = np.column_stack([evidence.dense(), search.ages.window, evidence.ends])
    table, pattern_of = np.unique(table, axis=0, return_inverse=True)
    kinds = table[:, :-2]

    unsourced = (kinds != 0).all(axis=1)
    candidate = (weights[:, 0] > 0)[kinds] & unsourced[:, None]
    pattern, source = np.nonzero(np.column_stack([candidate, ~unsourced]))
    guessed, log_prior, kinds = np.flatnonzero(unsourced[pattern]), 0.0 * pattern, kinds[pattern]
    reports = weights[kinds[guessed, source[guessed]], 0]
    log_prior[guessed] = np.log(reports / candidate.sum(axis=1)[pattern[guessed]])
    kinds[guessed, source[guessed]] = 0

    # Only sources activate at step 0, and so does a node whose report allows nothing else.
    possible = weights > 0
    possible[:, 0] = ~possible[:, 1:].any(axis=1)
    differs = ~np.isclose(weights, weights[:, -1:], rtol=1e-12, atol=0)
    settled = (differs * np.arange(1, horizon + 2)).max(axis=1)
    cases = Cases(
        kinds=kinds.astype(np.int32),
        window=table[pattern, -2],
        last=settled[kinds].max(axis=1),
        log_prior=log_prior,
        pattern=np.ascontiguousarray(pattern),
        slots=search.ages.slots,
        steps=np.argsort(~possible, axis=1, kind="stable"),
        options=possible.sum(axis=1),
        log_weights=np.log(weights, out=np.full_like(weights, -np.inf), where=weights > 0),
    )
    return cases, pattern_of


@kernel
def exposure(
    graph: Graph, slots: np.ndarray, hazards: np.ndarray, times: np.ndarray, node: int, last: int
) -> tuple[float, float]:
    """The hazard that ``node`` survived, and that of the move which activated it, if any."""
    calm = min(times[node], last) - 1
    survived, final = calm * hazards[node], hazards[node]
    for j in range(graph.first[node], graph.first[node + 1]):
        sender, arc = graph.sender[j], graph.arc[j]
        since = times[sender]
        for move in range(since, calm):
            survived += hazards[slots[move, arc] + graph.state[sender, move - since]]
        if since <= calm < last - 1:
            final += hazards[slots[calm, arc] + graph.state[sender, calm - since]]
    return survived, final


@kernel
def log_chance(
    graph: Graph, slots: np.ndarray, hazards: np.ndarray, times: np.ndarray, node: int, last: int
) -> float:
    """Equation 2 of the paper. A time from ``last`` on means "not yet"."""
    if times[node] == 0:
        return 0.0
    survived, final = exposure(graph, slots, hazards, times, node, last)
    if times[node] >= last:
        return -survived
    return (math.log(-math.expm1(-final)) if final > 0 else IMPOSSIBLE) - survived


@kernel
def credit(
    graph: Graph,
    slots: np.ndarray,
    hazards: np.ndarray,
    times: np.ndarray,
    node: int,
    last: int,
    weight: float,
    d_hazards: np.ndarray,
) -> float:
    """Add ``weight`` times the gradient of :func:`log_chance`. Return it if that is impossible."""
    if times[node] == 0:
        return 0.0
    calm, final = min(times[node], last) - 1, exposure(graph, slots, hazards, times, node, last)[1]
    activated = times[node] < last
    gain = weight / math.expm1(final) if activated and final > 0 else 0.0
    d_hazards[node] += gain - calm * weight
    for j in range(graph.first[node], graph.first[node + 1]):
        sender, arc = graph.sender[j], graph.arc[j]
        since = times[sender]
        for move in range(since, calm + activated):
            place = slots[move, arc] + graph.state[sender, move - since]
            d_hazards[place] += gain if move == calm else -weight
    return weight if activated and final == 0 else 0.0
