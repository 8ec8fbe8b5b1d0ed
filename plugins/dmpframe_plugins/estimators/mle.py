"""The exact maximum of the likelihood, summed over all times that were not seen."""

import attrs
import numpy as np
from scipy import sparse

import dmpframe
from dmpframe_plugins.estimators.angles import optimizer_field
from dmpframe_plugins.estimators.dmprec import DMPrec
from dmpframe_plugins.estimators.likelihood import elimination
from dmpframe_plugins.estimators.likelihood.cases import cases_of, graph_of
from dmpframe_plugins.estimators.likelihood.search import IMPOSSIBLE, Evaluation, Search

#: For the estimate in a refusal: about 100 evaluations, at about 30 ns per entry.
_SECONDS_PER_ENTRY = 3e-6
#: The entries of one cascade are all held at once, at 32 bytes each.
_MOST_AT_ONCE = 30_000_000
#: How many entries to work through between chances to interrupt.
_BATCH = 5_000_000


@attrs.frozen(kw_only=True)
class MLE(dmpframe.Estimator):
    """Maximise the exact likelihood of what was seen, starting from DMPrec's estimate."""

    name = "mle"

    #: How to search.
    optimizer: dmpframe.Optimizer = optimizer_field()
    #: Refuse a problem in which one evaluation of the likelihood has more terms than this.
    terms: float = attrs.field(default=1e9, validator=attrs.validators.gt(0))

    def estimate(self, problem: dmpframe.Problem) -> dmpframe.Estimate:
        search = Search(problem, self.name, self.optimizer)
        likelihood = Marginal(search, self.terms)
        start = problem.start if problem.progress else DMPrec().estimate(problem).x
        # Message passing puts on a bound many values that do not belong there.
        optimum = search.climb(likelihood, start, inset=0.01)
        sources = likelihood.sources(search.ages.hazards(optimum.x)[0])
        return attrs.evolve(search.conclude(likelihood, optimum), sources=sources)


class Marginal:
    """The log-likelihood of the evidence. An unknown source is any node that it allows."""

    def __init__(self, search: Search, most: float) -> None:
        self._evidence = search.problem.evidence
        nodes = len(self._evidence.view)
        _require_affordable(len(self._evidence.ends) * nodes, 0, most)
        self._graph, (self._cases, self._pattern_of) = graph_of(search), cases_of(search)
        plan = elimination.plan_of(self._graph, (self._cases.options > 1)[self._cases.kinds].any(0))
        if plan is None:
            raise dmpframe.InputError(
                f'method "mle" would have to sum over the times of more than {elimination.WIDEST} '
                f"nodes at once, up to {self._evidence.horizon}^{elimination.WIDEST} terms per "
                "cascade. Use auto, which samples them."
            )
        self._plan, entries = plan, np.empty(len(self._cases.last))
        sizes, offsets = np.zeros_like(plan.node), np.zeros_like(plan.first)
        self._layout = elimination.Layout(sizes, offsets)
        elimination.count_entries(plan, self._cases, self._layout, entries)
        _require_affordable(entries.sum(), entries.max(), most)
        size = int(entries.max())
        self._room = elimination.Tables._make(
            [*np.empty((3, size)), np.empty(size, np.int64), np.empty(nodes, np.int64)]
        )
        self._batch = entries.cumsum() // _BATCH
        self._counts = np.bincount(self._pattern_of)
        self._first = np.searchsorted(self._cases.pattern, np.arange(len(self._counts)))

    def __call__(self, hazards: np.ndarray) -> Evaluation:
        weights = self._counts[self._cases.pattern] * self._posterior(hazards)
        joint, d_hazards, expected = self._add_up(hazards, weights, np.arange(len(weights)))
        value, impossible = (
            self._counts @ np.logaddexp.reduceat(joint, self._first),
            round(expected),
        )
        return Evaluation(float(value - IMPOSSIBLE * impossible), d_hazards, impossible)

    def sources(self, hazards: np.ndarray) -> sparse.csr_array:
        """P(source | reports), as [cascade, node], for the cascades without a known one."""
        case, node = np.nonzero(self._cases.kinds == 0)
        entries = self._posterior(hazards)[case], (self._cases.pattern[case], node)
        table = sparse.csr_array(entries, (len(self._counts), len(self._evidence.view)))
        guessed = sparse.diags_array(1.0 * self._evidence.unsourced) @ table[self._pattern_of]
        return guessed.sorted_indices()

    def _posterior(self, hazards: np.ndarray) -> np.ndarray:
        """The probability of each case among those of its cascade."""
        pattern = self._cases.pattern
        rivals = np.flatnonzero(np.bincount(pattern)[pattern] > 1)
        joint = self._add_up(hazards, np.zeros(len(pattern)), rivals)[0]
        return np.exp(joint - np.logaddexp.reduceat(joint, self._first)[pattern])

    def _add_up(
        self, hazards: np.ndarray, weights: np.ndarray, chosen: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, float]:
        values, d_hazards = np.zeros(len(weights)), np.zeros(len(hazards))
        problem = self._plan, self._graph, self._cases
        scratch = self._layout, self._room, values, d_hazards
        batches = np.split(chosen, np.flatnonzero(np.diff(self._batch[chosen])) + 1)
        impossible = sum(
            elimination.add_up(*problem, batch, hazards, weights, *scratch) for batch in batches
        )
        return values + self._cases.log_prior, d_hazards, impossible


def _require_affordable(terms: float, at_once: float, most: float) -> None:
    if terms <= most and at_once <= _MOST_AT_ONCE:
        return
    seconds = terms * _SECONDS_PER_ENTRY
    units = {"years": 31_557_600, "days": 86_400, "hours": 3600, "minutes": 60}
    unit = next((name for name, length in units.items() if seconds > 2 * length), "seconds")
    obstacle = (
        f"One cascade alone needs {32e-9 * at_once:.3g} GB. Use auto, which samples instead."
        if at_once > _MOST_AT_ONCE
        else f'Use auto, which samples instead, or raise the option "terms" above {most:.3g}.'
    )
    raise dmpframe.InputError(
        f'method "mle" would add up {terms:.2g} terms for each evaluation of the likelihood, and '
        f"take roughly {seconds / units.get(unit, 1):.2g} {unit}. {obstacle}"
    )
