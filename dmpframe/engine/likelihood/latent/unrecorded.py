"""Drawing the cascades that went unrecorded.

If a cascade is recorded with probability p, the number of attempts that fail before one is recorded
is geometric. Summed over those failures, the joint likelihood is that of the recorded cascade
divided by p. So they are missing data like any other, and their scores add to its own.

The kernel does not depend on the model's number of states, so it is compiled only once.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from dmpframe.engine.dynamics.timeline import Schedule
from dmpframe.engine.likelihood.complete import CompleteLikelihood
from dmpframe.engine.likelihood.gibbs.counting import counted
from dmpframe.engine.likelihood.gibbs.histories import Histories, Reports
from dmpframe.engine.likelihood.gibbs.sweep import Copies
from dmpframe.engine.likelihood.gibbs.table import (
    Law,
    chance_of_move,
    class_of,
    follow_clock,
    slot_of,
)
from dmpframe.engine.likelihood.latent.mixture import Mixture
from dmpframe.engine.likelihood.latent.recording import Recording
from dmpframe.engine.runtime.jit import kernel, piece
from dmpframe.engine.runtime.random import uniform
from dmpframe.errors import InputError
from dmpframe.limits import require_memory

#: The draws give up after so many failures for each cascade, and so many besides.
_FAILURES_EACH = 1000
_FAILURES_BESIDES = 200_000
#: The memory for each member of a failure and each step, with the counts that are made of it.
_BYTES_PER_MOVE = 20


class _Kinds(NamedTuple):
    """The chances by kind, which stand in for those of the law."""

    cumulative_share: np.ndarray
    escape: np.ndarray
    calm: np.ndarray


class _Cascade(NamedTuple):
    """The cascade at hand, and one attempt at it."""

    views: np.ndarray  # by node
    population: np.ndarray  # the nodes that take part
    cumulative_odds: np.ndarray  # by place in the population: of being the unknown source
    joined: np.ndarray  # the active nodes, in the order of their activation
    step: np.ndarray  # by node; the horizon if it is not active
    state: np.ndarray  # by node
    move: np.ndarray  # [node, t]

    @classmethod
    def empty(cls, reports: Reports, columns: int) -> "_Cascade":
        nodes = len(reports.views)
        return cls(
            views=reports.views.astype(np.int64),
            population=np.arange(nodes),
            cumulative_odds=np.zeros(nodes),
            joined=np.zeros(nodes, np.int64),
            step=np.full(nodes, reports.weights.shape[1] - 1),
            state=np.zeros(nodes, np.int64),
            move=np.zeros((nodes, columns), np.uint16),
        )


class _Failures(NamedTuple):
    """The attempts that went unrecorded. Without room, only their numbers are found."""

    before: np.ndarray  # by cascade: how many came before it
    size: np.ndarray  # the histories and their members so far
    steps: np.ndarray  # by history: for how many it was followed
    histories: Histories

    @classmethod
    def empty(
        cls, cascades: int, count: int = 0, members: int = 0, columns: int = 0
    ) -> "_Failures":
        histories = Histories.empty(count, members, columns)
        steps = np.empty(count, np.int64)
        return cls(np.zeros(cascades, np.int64), np.zeros(2, np.int64), steps, histories)


@piece
def _choose(cumulative: np.ndarray, count: int, stream: np.ndarray) -> int:
    """Draw one of the first ``count`` places, by bisection."""
    target = uniform(stream) * cumulative[count - 1]
    low = 0
    high = count - 1
    while low < high:
        middle = (low + high) // 2
        if cumulative[middle] > target:
            high = middle
        else:
            low = middle + 1
    return low


@piece
def _prepare(cascade: _Cascade, reports: Reports, rule: Recording, c: int) -> int:
    """Note who takes part and who is watched, and return the size of the population."""
    for row in range(reports.first[c], reports.first[c + 1]):
        if rule.unwatched[reports.kind[row]]:
            cascade.views[reports.node[row]] = len(rule.unnamed) - 1
        if reports.closed:
            cascade.population[row - reports.first[c]] = reports.node[row]
    people = reports.first[c + 1] - reports.first[c] if reports.closed else len(cascade.views)
    if reports.unsourced[c] or rule.lead:
        total = 0.0
        for k in range(people):
            total += rule.unnamed[cascade.views[cascade.population[k]]]
            cascade.cumulative_odds[k] = total
    return people


@piece
def _join(cascade: _Cascade, size: int, node: int, step: int, state: int) -> int:
    cascade.joined[size] = node
    cascade.step[node] = step
    cascade.state[node] = state
    return size + 1


@piece
def _draw_move(cascade: _Cascade, law: Law, node: int, t: int, stream: np.ndarray) -> int:
    move = law.moves.first[cascade.state[node]]
    last = law.moves.first[cascade.state[node] + 1] - 1
    remainder = uniform(stream) if move < last else 0.0
    while move < last and remainder >= chance_of_move(law, node, t, move):
        remainder -= chance_of_move(law, node, t, move)
        move += 1
    cascade.state[node] = law.moves.after[move]
    if cascade.move.shape[1]:
        cascade.move[node, t] = move
    return move


@piece
def _advance(
    cascade: _Cascade,
    law: Law,
    escape: np.ndarray,
    chance: np.ndarray,
    size: int,
    t: int,
    stream: np.ndarray,
) -> tuple[int, int]:
    """Let the active nodes move and transmit. Return the new size, and the onsets reported."""
    onsets = 0
    grown = size
    for k in range(size):
        node = cascade.joined[k]
        move = _draw_move(cascade, law, node, t, stream)
        if law.onset.pending[law.moves.before[move]] and cascade.state[node] == law.onset.state:
            onsets += uniform(stream) < chance[cascade.views[node], t + 1]
        if law.moves.sends[move]:
            for j in range(law.out.first[node], law.out.first[node + 1]):
                other = np.int64(law.out.other[j])
                at_risk = cascade.step[other] > t + 1
                if at_risk and uniform(stream) >= escape[slot_of(law, t, law.out.arc[j]), move]:
                    grown = _join(cascade, grown, other, t + 1, 0)
    return grown, onsets


@piece
def _begin(
    cascade: _Cascade,
    law: Law,
    reports: Reports,
    rule: Recording,
    c: int,
    people: int,
    stream: np.ndarray,
) -> tuple[int, int]:
    """Activate the sources. Return how many there are, and how many of them are reported."""
    if reports.unsourced[c] or rule.lead:
        node = cascade.population[_choose(cascade.cumulative_odds, people, stream)]
        state = 0 if rule.lead else law.onset.state
        shows = uniform(stream) < rule.chance[reports.window[c], cascade.views[node], 0]
        return _join(cascade, 0, node, 0, state), int(shows and state == law.onset.state)
    size = 0
    for row in range(reports.first[c], reports.first[c + 1]):
        if rule.source[reports.kind[row]]:
            size = _join(cascade, size, np.int64(reports.node[row]), 0, law.onset.state)
    return size, size


@piece
def _attempt(
    cascade: _Cascade,
    law: Law,
    kinds: _Kinds,
    reports: Reports,
    rule: Recording,
    c: int,
    people: int,
    stream: np.ndarray,
) -> tuple[int, int]:
    """Return how many nodes activated, and the steps followed, or 0 once it is recorded."""
    kind = _choose(kinds.cumulative_share, len(kinds.cumulative_share), stream)
    escape = kinds.escape[kind]
    chance = rule.chance[reports.window[c]]
    size, reported = _begin(cascade, law, reports, rule, c, people, stream)
    # Of unknown origin, it has the lead for its first report, and is followed from then on.
    waiting = rule.lead > 0
    steps = rule.lead if waiting else reports.steps[c]
    t = 0
    while reported < rule.min_size:
        if waiting and reported:
            waiting = False
            steps = t + reports.steps[c] - rule.lead
        if t >= steps - 1:
            return size, steps
        before = size
        size, onsets = _advance(cascade, law, escape, chance, size, t, stream)
        reported += onsets
        for k in range(people if kinds.calm.shape[1] else 0):
            node = cascade.population[k]
            at_risk = cascade.step[node] > t + 1
            if at_risk and uniform(stream) >= kinds.calm[kind, class_of(law, node, t)]:
                size = _join(cascade, size, node, t + 1, 0)
        t += 1
        if not law.onset.state:
            for k in range(before, size):
                reported += uniform(stream) < chance[cascade.views[cascade.joined[k]], t]
    return size, 0


@piece
def _keep(failures: _Failures, cascade: _Cascade, members: np.ndarray, steps: int) -> None:
    histories = failures.histories
    if len(failures.steps):
        for k in range(len(members)):
            member = failures.size[1] + k
            histories.node[member] = members[k]
            histories.step[member] = cascade.step[members[k]]
            for t in range(cascade.move.shape[1]):
                histories.move[member, t] = cascade.move[members[k], t]
        failures.steps[failures.size[0]] = steps
        histories.first[failures.size[0] + 1] = failures.size[1] + len(members)
    failures.size[0] += 1
    failures.size[1] += len(members)


@kernel
def _draw(
    failures: _Failures,
    cascade: _Cascade,
    law: Law,
    kinds: _Kinds,
    schedule: Schedule,
    reports: Reports,
    rule: Recording,
    streams: np.ndarray,
    most: int,
) -> None:
    """Attempt each cascade until it is recorded, unless more than ``most`` fail in all."""
    for c in range(len(reports.start)):
        follow_clock(law, schedule, reports, c)
        people = _prepare(cascade, reports, rule, c)
        stream = streams[c : c + 1]
        steps = 1
        while steps and failures.size[0] <= most:
            size, steps = _attempt(cascade, law, kinds, reports, rule, c, people, stream)
            if steps:  # With a background everyone was exposed, and is a member.
                exposed = cascade.population[:people]
                members = exposed if kinds.calm.shape[1] else cascade.joined[:size]
                _keep(failures, cascade, members, steps)
                failures.before[c] += 1
            for k in range(size):
                cascade.step[cascade.joined[k]] = reports.weights.shape[1] - 1
        for row in range(reports.first[c], reports.first[c + 1]):
            cascade.views[reports.node[row]] = reports.views[reports.node[row]]


class Unrecorded:
    """Draws the failures that came before some recorded cascades. It advances their streams."""

    def __init__(
        self, law: Law, schedule: Schedule, reports: Reports, rule: Recording, mixture: Mixture
    ) -> None:
        self._law = law
        self._schedule = schedule
        self._reports = reports
        self._rule = rule
        self._columns = (reports.weights.shape[1] - 1) * (len(law.moves.before) > 1)
        chances = [mixture.chances(kind) for kind in range(len(mixture))]
        self._kinds = _Kinds(
            mixture.kinds.share.cumsum(),
            np.array([own.escape for own in chances]),
            np.array([own.calm for own in chances]),
        )

    def surprisals(self, streams: np.ndarray) -> np.ndarray:
        """By cascade, an estimate of -log p. For n failures, 1 + 1/2 + … + 1/n is unbiased."""
        count = self._filled(_Failures.empty(len(streams)), streams).before
        return special.digamma(count + 1) + np.euler_gamma

    def histories(self, streams: np.ndarray) -> tuple[CompleteLikelihood, np.ndarray]:
        """Their likelihood, and for each the cascade before which it came."""
        count, members = self._filled(_Failures.empty(len(streams)), streams.copy()).size
        size = _BYTES_PER_MOVE * members * self._reports.weights.shape[1]
        require_memory(size, "Drawing the cascades below min_size", "Use fewer cascades.")
        room = _Failures.empty(len(streams), count, members, self._columns)
        failures = self._filled(room, streams)
        owner = np.arange(len(streams)).repeat(failures.before)
        reports = self._reports._replace(start=self._reports.start[owner], steps=failures.steps)
        histories = failures.histories
        copies = Copies(histories.step[None], histories.move[None])
        return counted(copies, self._law, self._schedule, histories, reports), owner

    def _filled(self, failures: _Failures, streams: np.ndarray) -> _Failures:
        most = _FAILURES_EACH * len(streams) + _FAILURES_BESIDES
        cascade = _Cascade.empty(self._reports, self._columns)
        given = self._law, self._kinds, self._schedule, self._reports, self._rule
        _draw(failures, cascade, *given, streams, most)
        if failures.size[0] > most:
            raise InputError(
                f"min_size: under the model, fewer than one cascade in {_FAILURES_EACH:,} would "
                f"reach {self._rule.min_size} reports, so the data cannot say how many went "
                "unrecorded. That happens if hardly any cascade is larger than min_size, or if the "
                "model cannot explain one. Add smaller cascades, or use --background."
            )
        return failures
