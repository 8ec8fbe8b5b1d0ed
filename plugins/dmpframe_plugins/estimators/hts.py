"""The paper's heuristic two-stage estimator."""

import attrs
import numpy as np

import dmpframe
from dmpframe_plugins.estimators.angles import optimizer_field
from dmpframe_plugins.estimators.likelihood.cases import cases_of, graph_of
from dmpframe_plugins.estimators.likelihood.complete import Activations, Complete
from dmpframe_plugins.estimators.likelihood.completion import GAIN, improve, proposal_of
from dmpframe_plugins.estimators.likelihood.search import Search

#: How many cases to complete between chances to interrupt.
_BATCH = 1000


@attrs.frozen(kw_only=True)
class HTS(dmpframe.Estimator):
    """Fill in the most probable hidden times, fit as if they had been seen, and repeat.

    Treating guesses as data biases the arcs of hidden nodes, however many cascades there are.
    """

    name = "hts"

    #: How to search in each fit.
    optimizer: dmpframe.Optimizer = optimizer_field()
    #: How many auxiliary cascades to draw for each completion: the paper's L.
    samples: int = attrs.field(default=16, validator=attrs.validators.gt(0))
    #: The most rounds of completing and fitting.
    rounds: int = attrs.field(default=200, validator=attrs.validators.gt(0))

    def estimate(self, problem: dmpframe.Problem) -> dmpframe.Estimate:
        search = Search(problem, self.name, self.optimizer)
        completions, x = Completions(search, self.samples), problem.start
        completions.improve(x)
        for rounds in range(1, self.rounds + 1):
            likelihood = Complete(search, completions.activations())
            optimum = search.climb(likelihood, x, quiet=True)
            x = optimum.x
            problem.report(self.name, x, optimum.value)
            if not (changed := completions.improve(x)):
                fit = optimum.stop
                reason = "no completion changed" if fit.converged else fit.reason
                stop = dmpframe.Stop(fit.converged, reason, rounds)
                break
        else:
            reason = f"{changed:,} completions still changed in round {self.rounds}"
            stop = dmpframe.Stop(False, reason, self.rounds)
        estimate = search.conclude(likelihood, attrs.evolve(optimum, stop=stop))
        details = {"completed_log_likelihood": -optimum.value}
        warnings = tuple(f"{text} More samples may find one, too." for text in estimate.warnings)
        return attrs.evolve(estimate, details=details, warnings=warnings)


class Completions:
    """The most probable times found so far, for each cascade and each source it may have."""

    def __init__(self, search: Search, samples: int) -> None:
        cases, self._pattern_of = cases_of(search)
        # A hidden time is guessed up to the cascade's end, even after the last report.
        ends = np.zeros(self._pattern_of.max() + 1, np.int64)
        ends[self._pattern_of] = search.problem.evidence.ends
        self._cases = cases._replace(last=np.maximum(cases.last, ends[cases.pattern]))
        self._graph, self._hazards = graph_of(search), search.ages.hazards
        self._proposal = proposal_of(self._graph, cases, samples, search.problem.rng)
        self._times = cases.steps[cases.kinds, 0]
        self._best = np.searchsorted(cases.pattern, np.arange(len(ends)))
        rivals = np.bincount(cases.pattern)[cases.pattern] > 1
        self._open = np.flatnonzero((cases.options > 1)[cases.kinds].any(axis=1) | rivals)

    def improve(self, x: np.ndarray) -> int:
        """Look for better completions under ``x``, and return how many cascades have one."""
        cases, hazards, before = self._cases, self._hazards(x)[0], self._times[self._best]
        scores, trials = np.zeros(len(self._times)), np.empty((2, before.shape[1]), np.int64)
        for batch in np.split(self._open, range(_BATCH, len(self._open), _BATCH)):
            improve(self._graph, cases, batch, hazards, self._proposal, self._times, scores, trials)
        scores[self._best] += GAIN
        ranking = np.lexsort((-scores, cases.pattern))
        self._best = ranking[np.searchsorted(cases.pattern, np.arange(len(self._best)))]
        return int((self._times[self._best] != before).any(axis=1)[self._pattern_of].sum())

    def activations(self) -> Activations:
        case = self._best[self._pattern_of]
        times, ends = self._times[case], self._cases.last[case]
        cascade, node = np.nonzero(times < ends[:, None])
        return Activations(cascade, node, times[cascade, node], ends)
