"""Building a plan: greedy choices, each the winner of a race among a short list, and then swaps.

Sources are chosen by coverage instead, for as long as that can measure their gains.
"""

from collections.abc import Sequence

import numpy as np

from dmpframe.analysis.intervention.coverage import Coverage, is_reversible
from dmpframe.analysis.intervention.gradient import first_order_gains
from dmpframe.analysis.intervention.trials import MOST_WORLDS, Plan, Trials
from dmpframe.analysis.prediction.outlook import announce
from dmpframe.engine.simulation.variants import LANES

#: The visits of nodes and arcs that all choices may take, and any one of them.
_WORK = 1e9
_WORK_PER_CHOICE = 1e8
#: The steps of nodes and arcs that all gradients may take. Beyond that, one serves several choices.
_GRADIENT_WORK = 2e7
_PER_PASS = LANES - 1
#: The bounds on the length of a short list. One lane of its passes stays free for a swap.
_SHORT_LIST = (12, 8 * _PER_PASS - 1)
#: A race begins with worlds that take this share of its work, within bounds, and then doubles them.
_FIRST_SHARE = 1 / 16
_FIRST_WORLDS = (128, 1024)
#: A candidate drops out if it is behind the leader by so many standard errors.
_BEHIND = 2.5
#: A race ends once no candidate can be ahead of the leader by this share of its gain.
_NEGLIGIBLE = 0.02


class Search:
    def __init__(self, trials: Trials, candidates: np.ndarray, count: int) -> None:
        self._trials = trials
        self._candidates = candidates
        self._count = count
        self._budget = min(_WORK / count, _WORK_PER_CHOICE)
        self._races_per_gradient = int(np.ceil(trials.outlook.work * count / _GRADIENT_WORK))
        self._choices = 0
        self._gradient = np.empty(0)
        self._gradient_age = self._races_per_gradient
        #: By node or arc, its gain when it last raced.
        self._measured = np.zeros(candidates.max() + 1)
        #: What one world took for a full pass of candidates, when the last race began.
        self._work_per_world = 0.0

    def plan(self) -> list[int]:
        """The choices, each the best after those before it."""
        plan = self._greedy(self._candidates)
        if self._trials.action == "spread" or self._count == 1:
            return plan
        # Unlike sources, barriers have no diminishing returns: one may need another.
        swapped = list(plan)
        for place, choice in enumerate(plan):
            others = swapped[:place] + swapped[place + 1 :]
            rivals = self._short_list(others, np.setdiff1d(self._candidates, swapped))
            left = self._race(others, np.append(choice, rivals))
            swapped[place] = choice if choice in left else int(left[0])
        return plan if swapped == plan else self._greedy(np.array(swapped))

    def _greedy(self, candidates: np.ndarray) -> list[int]:
        plan = self._by_coverage(candidates) if is_reversible(self._trials) else []
        while len(plan) < self._count:
            rivals = self._short_list(plan, np.setdiff1d(candidates, plan))
            plan.append(int(self._race(plan, rivals)[0]))
        return plan

    def _by_coverage(self, candidates: np.ndarray) -> list[int]:
        coverage = Coverage(self._trials)
        plan: list[int] = []
        while len(plan) < self._count:
            choice = coverage.choose(candidates)
            if choice is None:
                self._measured[candidates] = coverage.gains()[candidates]
                break
            plan.append(choice)
            candidates = candidates[candidates != choice]
            self._announce()
        return plan

    def _announce(self) -> None:
        self._choices += 1
        announce("intervention", self._choices)

    def _first_worlds(self) -> int:
        if not self._work_per_world:
            return _FIRST_WORLDS[0]
        return int(np.clip(_FIRST_SHARE * self._budget / self._work_per_world, *_FIRST_WORLDS))

    def _short_list(self, plan: Plan, candidates: np.ndarray) -> np.ndarray:
        """Those that rank highest by any of the measures, as many as the budget allows."""
        if len(candidates) < _PER_PASS:
            return candidates
        if self._gradient_age == self._races_per_gradient:
            self._gradient = first_order_gains(self._trials, plan)
            self._gradient_age = 0
        self._gradient_age += 1
        measures = [self._gradient, self._measured]
        worlds = self._first_worlds()
        if self._trials.action != "spread":
            # The gradient misses a bottleneck that is all but sure to transmit, and this does not.
            traced = self._trials.run(plan, [], slice(worlds), traced=True)
            cutting = self._trials.action == "cut"
            measures.append(traced.through_arcs if cutting else traced.through_nodes)
        affordable = self._budget / 2 / worlds / max(self._work_per_world, 1)
        passes = affordable if affordable < 1 else np.floor(affordable)
        size = int(np.clip(passes * _PER_PASS - 1, *_SHORT_LIST))
        return _highest(candidates, measures, size)

    def _race(self, plan: Plan, rivals: np.ndarray) -> np.ndarray:
        """Successive elimination. Return those that may be the best addition, the leader first."""
        gains = np.empty((0, len(rivals)))
        worlds = self._first_worlds()
        spent = 0
        while True:
            span = slice(len(gains), worlds)
            sizes, work = self._trials.compare(plan, rivals[:, None].tolist(), span)
            if not spent:
                self._work_per_world = work / worlds * _PER_PASS / len(rivals)
            spent += work
            gains = np.concatenate([gains, self._trials.sign * (sizes[:, 1:] - sizes[:, :1])])
            means = gains.mean(axis=0)
            self._measured[rivals] = means
            order = np.argsort(-means, kind="stable")[: max(len(rivals) // 4, _PER_PASS)]
            leads = gains[:, order] - gains[:, order[:1]]
            at_most = leads.mean(axis=0) + _BEHIND * leads.std(axis=0) / np.sqrt(worlds)
            left = order[at_most >= 0]
            rivals = rivals[left]
            gains = gains[:, left]
            # Without any gain so far, it may yet come in rarer worlds.
            settled = means.max() > 0 and at_most.max() <= _NEGLIGIBLE * means.max()
            if settled or spent + 2 * work > self._budget or worlds == MOST_WORLDS:
                break
            worlds = min(2 * worlds, MOST_WORLDS)
        self._announce()
        return rivals


def _highest(candidates: np.ndarray, measures: Sequence[np.ndarray], size: int) -> np.ndarray:
    """The first by each measure, then the second by each, and so on."""
    ranks = np.full(len(candidates), np.inf)
    for measure in measures:
        own = measure[candidates]
        positive = np.flatnonzero(own > 0)
        top = positive[np.argsort(-own[positive], kind="stable")[:size]]
        ranks[top] = np.minimum(ranks[top], np.arange(len(top)))
    return candidates[np.argsort(ranks, kind="stable")[:size]]
