"""The sampler's state for a share of the cascades, which stays with one worker."""

import copy
from functools import cached_property
from typing import Any

import attrs
import numpy as np
import pandas as pd
from scipy import sparse

from dmpframe.engine.dynamics.chains import Moves
from dmpframe.engine.dynamics.timeline import Schedule
from dmpframe.engine.likelihood.complete import UNCAUSED, CompleteLikelihood
from dmpframe.engine.likelihood.gibbs.abreast import suits, sweep_abreast
from dmpframe.engine.likelihood.gibbs.cascade import Chains, Saved
from dmpframe.engine.likelihood.gibbs.counting import counted
from dmpframe.engine.likelihood.gibbs.histories import (
    Histories,
    Reports,
    Search,
    choose_sources,
    enlist,
)
from dmpframe.engine.likelihood.gibbs.node import Trellis
from dmpframe.engine.likelihood.gibbs.scores import Tally
from dmpframe.engine.likelihood.gibbs.sweep import Copies, sweep
from dmpframe.engine.likelihood.gibbs.table import Law, Table, Terms

#: A fault's weight is this over the places where one can occur, so most histories have none.
_FAULTS_PER_HISTORY = 0.3
#: The most entries that the copies of the histories hold at once.
_COPIED = 10_000_000


def count_members(law: Law, reports: Reports) -> int:
    """How many nodes can have been active, added up over the cascades."""
    histories = Histories.empty(len(reports.start), 0, 0)
    search = Search.empty(len(reports.views))
    return enlist(histories, reports, search, law.out, len(law.chances.calm) > 0)


@attrs.define(eq=False, slots=False)
class Shard:
    law: Law
    schedule: Schedule
    reports: Reports
    histories: Histories
    chains: Chains
    #: Two running sums of the scores, as [half, group of cascades, factor].
    groups: np.ndarray
    #: By member: in how many sweeps it was a source. Empty if all sources are known.
    source_counts: np.ndarray
    #: Whether single sweeps take the fast path of ``abreast.py``.
    abreast: bool

    @classmethod
    def of(
        cls,
        law: Law,
        schedule: Schedule,
        reports: Reports,
        members: int,
        streams: np.ndarray,
        groups: int,
        late: bool,
        large: bool,
    ) -> "Shard":
        """Begin with histories in which every node activates as early as it can.

        If the cascades begin ``late``, a source is no node at step 0, but the one fault that each
        history must have. Only a ``large`` problem is worth compiling a fast path for.
        """
        horizon = reports.weights.shape[1] - 1
        background = len(law.chances.calm) > 0
        histories = Histories.empty(len(streams), members, horizon * (len(law.moves.before) > 1))
        search = Search.empty(len(reports.views))
        enlist(histories, reports, search, law.out, background)
        if reports.unsourced.any():
            choose_sources(histories, reports, search, law.out, background, streams)
        source_counts = np.zeros(members * reports.unsourced.any(), np.int32)
        if late:
            later = np.minimum(histories.step + 1, horizon)
            histories.step[:] += (later > histories.step) & (
                reports.possible[histories.kind, later] > 0
            )
            reports = reports._replace(unsourced=np.zeros_like(reports.unsourced))
        if histories.move.size:
            histories.move[:] = _eager_paths(law.moves, horizon)[histories.step]
        factors = sum(part.size for part in law.chances)
        chains = Chains(streams, _fault_weights(law, schedule, histories, reports))
        sums = np.zeros((2, groups, factors), np.float32)
        abreast = large and not late and suits(law, reports, histories)
        return cls(law, schedule, reports, histories, chains, sums, source_counts, abreast)

    def __deepcopy__(self, memo: dict[int, Any]) -> "Shard":
        """A cluster copies a shard at each call, and most of it never changes."""
        histories = self.histories
        fixed = histories.node, histories.kind, histories.recovery, histories.uncertain
        memo.update({id(part): part for part in (self.reports, *fixed)})
        twin = copy.copy(self)
        vars(twin).update(copy.deepcopy(vars(self), memo))
        return twin

    def settle(self, chances: Terms) -> None:
        """Draw every path once, whatever faults that leaves, so that it fits its recovery."""
        self._copies(chances, 1, np.full(len(self.chains.fault), UNCAUSED))

    def sweep(self, chances: Terms, half: int, fisher: bool, repeats: int) -> Tally:
        """Redraw the histories, and add their mean scores to one ``half`` of the sums."""
        tally = self._tally(chances, fisher)
        sums = self.groups[half]
        if self.abreast and repeats == 1:
            law = self._own_law(chances)
            sweep_abreast(tally, sums, law, self.histories, self.reports, self.chains.stream)
        else:
            none = Copies.empty(self.histories, 0)
            self._run(tally, sums, none, chances, self.chains.fault, repeats)
        if len(self.source_counts):
            self.source_counts += self._are_sources(self.histories.step)
        return tally._replace(group=tally.group[:0], met=tally.met[:0])

    def advance(self, chances: Terms, sweeps: int) -> None:
        """Only redraw the histories."""
        self._score(chances, self.chains.fault, sweeps)

    def wander(self, chances: Terms, repeats: int) -> np.ndarray:
        """Redraw under chances that have a background, and return the mean score."""
        return self._score(chances, self.chains.fault.clip(max=UNCAUSED), repeats)

    def count_sources(self, chances: Terms, sweeps: int) -> None:
        """Redraw the histories, and only count their sources."""
        at_once = max(_COPIED // (self.histories.step.size + self.histories.move.size), 1)
        for done in range(0, sweeps, at_once):
            copies = self._copies(chances, min(at_once, sweeps - done), self.chains.fault)
            if len(self.source_counts):
                self.source_counts += self._are_sources(copies.step).sum(axis=0)

    def copies(self, chances: Terms, sweeps: int) -> tuple[Copies, Law]:
        """The histories after each of some sweeps, and a law of one's own to read them by."""
        if self.chains.fault.any():
            copies = self._copies(chances, sweeps, self.chains.fault)
        else:
            copies = Copies._make(part.repeat(sweeps, axis=0) for part in self._present())
        return copies, self._own_law(chances)

    def draw(
        self, chances: Terms, hazards: np.ndarray, slopes: sparse.csr_array, draws: int
    ) -> tuple[np.ndarray, sparse.csr_array, np.ndarray]:
        """What Louis's identity needs of some new histories.

        That is their mean gradient in the hazards, their mean curvature, and their scores as
        ``[draw, group, parameter]``.
        """
        copies = self._copies(chances, draws, self.chains.fault)
        likelihood = self._by_group(self._counted(copies), draws)
        scores = likelihood.scores(hazards, slopes).toarray().reshape(draws, -1, slopes.shape[1])
        curvature = likelihood.curvature(hazards, slopes)
        return likelihood.gradient(hazards) / draws, curvature / draws, scores

    def known(self, method: str, *arguments: object) -> object:
        """Call a method of the likelihood of the groups of cascades, if nothing is uncertain."""
        return getattr(self._known, method)(*arguments)

    def known_value(self, hazards: np.ndarray) -> tuple[float, int]:
        """The log-likelihood of what is explained, and how many activations are not."""
        explained = self._known.explained(hazards)
        left_out = self._known.activations.sum() - explained.activations.sum()
        return explained.values(hazards).sum(), int(left_out)

    def unexplained(self, hazards: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Cascade, node and step of the activations that have no cause in the present histories."""
        cascade, node, step, _ = self.drawn()
        later = np.flatnonzero(step > 0)
        uncaused = later[self._counted(self._present()).causes @ hazards <= UNCAUSED]
        return cascade[uncaused], node[uncaused], step[uncaused]

    def forget(self) -> None:
        self.groups[:] = 0
        self.source_counts[:] = 0

    def summed_scores(self, half: int) -> np.ndarray:
        """One half of the running sums, as ``[group, factor]``."""
        return self.groups[half]

    def sources(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Cascade, node and count, for each node that has been a source."""
        if len(self.source_counts):
            counts = self.source_counts
        else:
            counts = (self.histories.step == 0).astype(np.int32)
        member = np.flatnonzero(counts)
        return self.histories.cascade[member], self.histories.node[member], counts[member]

    def drawn(self) -> tuple[np.ndarray, ...]:
        """Cascade, node, step and moves of each activation."""
        histories = self.histories
        cascade = histories.cascade
        active = histories.step < self.reports.steps[cascade]
        node = histories.node[active].astype(np.int64)
        return cascade[active], node, histories.step[active], histories.move[active]

    def keep(self) -> None:
        """Remember the histories, for :meth:`restore`."""
        self._kept = self.histories.step.copy(), self.histories.move.copy()

    def restore(self) -> None:
        self.histories.step[:], self.histories.move[:] = self._kept
        del self._kept

    @cached_property
    def _known(self) -> CompleteLikelihood:
        return without_repetitions(self._by_group(self._counted(self._present()), 1))

    @cached_property
    def _room(self) -> tuple[Trellis, Saved, Table]:
        horizon = self.reports.weights.shape[1] - 1
        table = Table.empty(self.histories, len(self.reports.views), horizon)
        return Trellis.empty(self.law, horizon), Saved.empty(self.histories), table

    def _are_sources(self, step: np.ndarray) -> np.ndarray:
        """For each member of some copies. In a cascade that begins late, the earliest is."""
        if self.reports.unsourced.any():
            return step == 0
        first = self.histories.first
        return step == np.minimum.reduceat(step, first[:-1], axis=-1).repeat(
            np.diff(first), axis=-1
        )

    def _own_law(self, chances: Terms) -> Law:
        return self.law.own_copy()._replace(chances=chances)

    def _tally(self, chances: Terms, fisher: bool) -> Tally:
        return Tally.empty(sum(part.size for part in chances), len(self.reports.views), fisher)

    def _score(self, chances: Terms, faults: np.ndarray, repeats: int) -> np.ndarray:
        tally = self._tally(chances, fisher=False)
        sums = np.zeros((1, len(tally.score)), np.float32)
        self._run(tally, sums, Copies.empty(self.histories, 0), chances, faults, repeats)
        return tally.score

    def _present(self) -> Copies:
        return Copies(self.histories.step[None], self.histories.move[None])

    def _copies(self, chances: Terms, count: int, faults: np.ndarray) -> Copies:
        copies = Copies.empty(self.histories, count)
        no_sums = np.zeros((1, 0), np.float32)
        self._run(Tally.empty(0, 0, fisher=False), no_sums, copies, chances, faults, count)
        return copies

    def _run(
        self,
        tally: Tally,
        sums: np.ndarray,
        copies: Copies,
        chances: Terms,
        faults: np.ndarray,
        repeats: int,
    ) -> None:
        unsourced = self.reports.unsourced if self.reports.unsourced.any() else None
        reports = (
            self.reports._replace(weights=chances.report) if len(chances.report) else self.reports
        )
        state = self.histories, reports, self.chains._replace(fault=faults), unsourced
        law = self._own_law(chances)
        sweep(tally, sums, copies, *self._room, law, self.schedule, *state, repeats)

    def _counted(self, copies: Copies) -> CompleteLikelihood:
        law = self._own_law(self.law.chances)
        return counted(copies, law, self.schedule, self.histories, self.reports)

    def _by_group(self, likelihood: CompleteLikelihood, draws: int) -> CompleteLikelihood:
        """From a history for each cascade and draw, to one for each draw and group."""
        cascades = len(self.reports.start)
        groups = self.groups.shape[1]
        group = np.arange(groups).repeat(np.diff(np.arange(groups + 1) * cascades // groups))
        row = (group[:, None] + groups * np.arange(draws)).ravel()
        pooling = sparse.csr_array((np.ones(len(row)), (row, np.arange(len(row)))))
        return likelihood.pooled(pooling)


def without_repetitions(likelihood: CompleteLikelihood) -> CompleteLikelihood:
    """Count activations with the same causes together. Two random sums tell them apart."""
    causes = likelihood.causes
    if not causes.shape[0]:
        return likelihood
    keys = causes @ np.random.default_rng(0).integers(2**36, size=(causes.shape[1], 2))
    kind = pd.factorize(keys[:, 0] + 1j * keys[:, 1])[0]
    merging = sparse.csr_array((np.ones(len(kind)), (np.arange(len(kind)), kind)))
    distinct = causes[np.unique(kind, return_index=True)[1]]
    distinct.sum_duplicates()
    return CompleteLikelihood(likelihood.survived, distinct, likelihood.activations @ merging)


def _eager_paths(moves: Moves, horizon: int) -> np.ndarray:
    """As ``[step of activation, t]``: moves that transmit as soon and as long as they can."""
    sends = np.isin(np.arange(len(moves.spent)), moves.before[moves.sends])
    appeal = 4 * sends[moves.after] + 2 * ~moves.spent[moves.after] + (moves.after != moves.before)
    by_age = np.empty(horizon, np.uint16)
    state = 0
    for age in range(horizon):
        choices = slice(moves.first[state], moves.first[state + 1])
        by_age[age] = choices.start + appeal[choices].argmax()
        state = moves.after[by_age[age]]
    return by_age[(np.arange(horizon) - np.arange(horizon + 1)[:, None]).clip(0)]


def _fault_weights(
    law: Law, schedule: Schedule, histories: Histories, reports: Reports
) -> np.ndarray:
    """:attr:`Chains.fault`, by cascade."""
    cascade = histories.cascade
    cascades = len(reports.start)
    uncertain = np.bincount(cascade, histories.uncertain, cascades)
    weights = _FAULTS_PER_HISTORY / (np.maximum(uncertain, 1) * reports.steps)
    # With a background, or senders that never stop, no history is beyond a fault.
    if len(law.chances.calm) or (len(law.moves.spent) == 1 and not len(schedule.step)):
        weights[:] = UNCAUSED
    open_paths = np.bincount(cascade, _has_open_path(law, histories, reports), cascades)
    weights[uncertain == 0] = UNCAUSED * (open_paths[uncertain == 0] > 0)
    return weights


def _has_open_path(law: Law, histories: Histories, reports: Reports) -> np.ndarray:
    """By member: whether its moves are uncertain even if its step of activation is not."""
    moves = law.moves
    steps = reports.steps[histories.cascade]
    if law.onset.state:
        return histories.step < steps
    moving = (histories.step < steps - 1) & (len(moves.before) > len(moves.spent))
    # A recovery tells all if no state has two moves that both end in it, or both do not.
    if np.bincount(2 * moves.before + moves.spent[moves.after]).max() == 1:
        return moving & ((histories.recovery < 0) | (reports.end[histories.cascade] < steps))
    return moving
