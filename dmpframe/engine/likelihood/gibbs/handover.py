"""Moving an unknown source: a Metropolis-Hastings step that hands the role to another node.

If a cascade has one source, no change of one node's path can move it. This step makes an heir a
second source, and compares the two. If the old source is the easier to explain as an ordinary
node, it is redrawn as one. Otherwise the heir is, and the step has been an ordinary Gibbs update.
"""

import numpy as np

from dmpframe.engine.dynamics.chains import entries_of
from dmpframe.engine.likelihood.gibbs.histories import Histories, Reports
from dmpframe.engine.likelihood.gibbs.node import Trellis, condition, draw
from dmpframe.engine.likelihood.gibbs.table import Law, Table
from dmpframe.engine.runtime.jit import piece, routine
from dmpframe.engine.runtime.random import uniform

#: The share of heirs that are drawn among all candidates, and not among the source's receivers.
#: A receiver that is no candidate passes its turn to such a leap too.
_LEAPS = 0.2
#: A sweep has one proposal, and another for so many members.
_MEMBERS_PER_PROPOSAL = 16


@piece
def _candidates(histories: Histories, reports: Reports, c: int) -> tuple[int, int]:
    """The first and the end of the members that may be the source. They joined before the rest."""
    first = end = histories.first[c]
    while end < histories.first[c + 1] and reports.weights[histories.kind[end], 0] > 0:
        end += 1
    return first, end


@piece
def _as_candidate(
    table: Table, histories: Histories, candidates: tuple[int, int], node: int
) -> int:
    """The node's member if it is a candidate, or else -1."""
    member: int = np.int64(table.member[node])  # type: ignore[assignment]
    first, end = candidates
    return member if first <= member < end and histories.node[member] == node else -1


@piece
def _chance_to_propose(
    table: Table,
    law: Law,
    histories: Histories,
    candidates: tuple[int, int],
    source: int,
    heir: int,
) -> float:
    node = histories.node[source]
    by_an_arc = (1 - _LEAPS) / max(law.out.first[node + 1] - law.out.first[node], 1)
    leaps = 1.0
    direct = 0.0
    for j in entries_of(law.out, node):
        member = _as_candidate(table, histories, candidates, law.out.other[j])
        leaps -= by_an_arc * (member >= 0)
        direct += by_an_arc * (member == heir)
    return direct + leaps / (candidates[1] - candidates[0])


@piece
def _propose(
    table: Table,
    law: Law,
    histories: Histories,
    candidates: tuple[int, int],
    source: int,
    stream: np.ndarray,
) -> int:
    """The member that is the heir. It may be the ``source`` itself."""
    node = histories.node[source]
    degree = law.out.first[node + 1] - law.out.first[node]
    if degree > 0 and uniform(stream) >= _LEAPS:
        receiver = law.out.other[law.out.first[node] + int(uniform(stream) * degree)]
        heir = _as_candidate(table, histories, candidates, receiver)
        if heir >= 0:
            return heir
    first, end = candidates
    return first + int(uniform(stream) * (end - first))


@routine
def _condition(
    trellis: Trellis,
    table: Table,
    law: Law,
    histories: Histories,
    reports: Reports,
    c: int,
    member: int,
    fault: float,
) -> float:
    """:func:`condition` with the node's prior odds, compiled once for its three uses."""
    odds = condition(trellis, table, law, histories, reports, c, member, True, fault)
    return odds * reports.prior.by_node[histories.node[member]]


@piece
def count_sources(histories: Histories, c: int) -> int:
    sources = 0
    for member in range(histories.first[c], histories.first[c + 1]):
        sources += histories.step[member] == 0
    return sources


@piece
def _any_source(histories: Histories, c: int, stream: np.ndarray) -> int:
    """One of the cascade's sources at random, or -1 if it has none."""
    left = int(uniform(stream) * count_sources(histories, c))
    for member in range(histories.first[c], histories.first[c + 1]):
        left -= histories.step[member] == 0
        if left < 0:
            return member
    return -1


@routine
def hand_over(
    trellis: Trellis,
    table: Table,
    law: Law,
    histories: Histories,
    reports: Reports,
    c: int,
    stream: np.ndarray,
    fault: float,
) -> None:
    """Make some proposals in a cascade that is laid out."""
    members = histories.first[c + 1] - histories.first[c]
    source = _any_source(histories, c, stream)
    candidates = _candidates(histories, reports, c)
    if not candidates[0] <= source < candidates[1]:
        return
    for _ in range(1 + members // _MEMBERS_PER_PROPOSAL):
        heir = _propose(table, law, histories, candidates, source, stream)
        if histories.step[heir] == 0:
            continue
        heir_odds = _condition(trellis, table, law, histories, reports, c, heir, fault)
        if not heir_odds > 0:
            continue
        draw(trellis, table, law, histories, reports, c, heir, True, True, stream)
        source_odds = _condition(trellis, table, law, histories, reports, c, source, fault)
        forth = _chance_to_propose(table, law, histories, candidates, source, heir)
        back = _chance_to_propose(table, law, histories, candidates, heir, source)
        if uniform(stream) * source_odds * forth < heir_odds * back:
            loser = source
            source = heir
        else:
            loser = heir
            _condition(trellis, table, law, histories, reports, c, heir, fault)
        draw(trellis, table, law, histories, reports, c, loser, True, False, stream)
