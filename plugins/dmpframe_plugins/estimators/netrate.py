"""The likelihood estimator for cascades that were seen in full."""

import attrs
import numpy as np

import dmpframe
from dmpframe_plugins.estimators.angles import optimizer_field
from dmpframe_plugins.estimators.likelihood.complete import Activations, Complete
from dmpframe_plugins.estimators.likelihood.search import Search


@attrs.frozen(kw_only=True)
class NetRate(dmpframe.Estimator):
    """Maximise the likelihood of fully observed cascades, as NetRate does in continuous time.

    With a value per arc this is one convex problem per receiving node. All are solved in the same
    search, which lets nodes share parameters.
    """

    name = "netrate"

    #: How to search.
    optimizer: dmpframe.Optimizer = optimizer_field()

    def estimate(self, problem: dmpframe.Problem) -> dmpframe.Estimate:
        search = Search(problem, self.name, self.optimizer)
        likelihood = Complete(search, _activations(problem))
        return search.conclude(likelihood, search.climb(likelihood, problem.start))


def _activations(problem: dmpframe.Problem) -> Activations:
    """The activations that the evidence shows, or a refusal if it leaves any time open."""
    evidence = problem.evidence
    possible = evidence.weights > 0
    first = possible.argmax(axis=1)

    def uncertain(kind: np.ndarray, cascade: np.ndarray) -> np.ndarray:
        return (possible.sum(axis=1) > 1)[kind] & (first[kind] < evidence.ends[cascade])

    rows = uncertain(evidence.kind, evidence.cascade)
    doubtful = [evidence.node[rows]]
    for window, cascade in enumerate(np.unique(evidence.window, return_index=True)[1]):
        own = evidence.window[evidence.cascade] == window
        listed = np.bincount(evidence.node[own], minlength=len(evidence.view))
        unlisted = listed < (evidence.window == window).sum()
        defaults = evidence.defaults[window, evidence.view]
        doubtful.append(np.flatnonzero(unlisted & uncertain(defaults, cascade)))
    if len(nodes := np.unique(np.concatenate(doubtful))):
        raise dmpframe.InputError(
            'method "netrate" needs the exact step of every activation, but that of node '
            f'"{problem.network.nodes[nodes[0]]}" is hidden or uncertain'
            + (f", as are those of {len(nodes) - 1:,} more" if len(nodes) > 1 else "")
            + ". Use auto, mle or hts."
        )
    step = first[evidence.kind]
    seen = step < evidence.ends[evidence.cascade]
    return Activations(evidence.cascade[seen], evidence.node[seen], step[seen], evidence.ends)
