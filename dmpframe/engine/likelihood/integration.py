"""The log-likelihood of what was seen, by thermodynamic integration where something is hidden.

A path of models leads from one without arcs, at λ = 0, to the true one, at λ = 1. On it the hazards
of the arcs and of the background are multiplied by λ, and every member of a cascade has a further
background of (1 - λ) b. At λ = 0 the nodes are independent, so the likelihood is a product. The
derivative of the log-likelihood in λ is the mean score of the histories, which the sampler draws.
"""

import numpy as np
from scipy import special

from dmpframe.engine.likelihood.ensemble import Ensemble
from dmpframe.engine.likelihood.factors import hazards_of
from dmpframe.engine.likelihood.filtering import FLOOR
from dmpframe.engine.likelihood.gibbs.table import Terms
from dmpframe.engine.likelihood.independent import log_likelihood_without_arcs
from dmpframe.engine.likelihood.sampler import LogLikelihood

#: How many members are redrawn in all, unless one sweep at each point of the path takes more.
_BUDGET = 5e5
#: If that leaves an error somewhat above this, the path is walked again with so many times as many.
_SMALL_ERROR = 0.4
_SECOND_WALK = 6
#: The points of the quadrature: few if there is only one sweep for each.
_FEW_POINTS = 16
_MANY_POINTS = 32
_MOST_SWEEPS = 300
#: The points crowd at both ends of the path as this power, since most changes there.
_CROWDING = 3
#: The sweeps in which the chains of a new sample forget how they began.
_BURN_IN = 40


def integrated(ensemble: Ensemble, chances: Terms) -> LogLikelihood:
    """The log-likelihood under these ``chances``. The histories should be drawn near them."""
    values, error, unexplained = _walk(ensemble, chances, _BUDGET)
    # Where the first error is large, the second would be too, and no comparison could use it.
    if _SMALL_ERROR < error < _SECOND_WALK * _SMALL_ERROR:
        values, error, unexplained = _walk(ensemble, chances, _SECOND_WALK * _BUDGET)
    return LogLikelihood(float(values.sum() + unexplained * np.log(FLOOR)), error, unexplained)


def extrapolated(sample: Ensemble, whole: Ensemble, chances: Terms) -> LogLikelihood:
    """That of the ``whole``, in proportion to the reports in a new ``sample`` of its cascades.

    This is a ratio estimator. Its error comes from the scatter between the shards of the sample.
    """
    sample.call("advance", chances, _BURN_IN)
    values, error, _ = _walk(sample, chances, _BUDGET)
    sizes = _sizes(sample)
    scale = _sizes(whole).sum() / sizes.sum()
    residuals = values - sizes * values.sum() / sizes.sum()
    scatter = np.sqrt(len(values)) * residuals.std(ddof=1)
    unexplained = len(whole.unexplained(chances)[0])
    value = scale * values.sum() + unexplained * np.log(FLOOR)
    return LogLikelihood(float(value), float(scale * np.hypot(error, scatter)), unexplained)


def _sizes(ensemble: Ensemble) -> np.ndarray:
    """By shard: its cascades and their reports."""
    return np.array([len(own.reports.start) + len(own.reports.node) for own in ensemble.shards])


def _walk(ensemble: Ensemble, chances: Terms, budget: float) -> tuple[np.ndarray, float, int]:
    """Go down the path and up again. The two estimates lag in opposite directions.

    Return each shard's log-likelihood without the activations that nothing explains, the error of
    the sum, and the number of those activations.
    """
    points = _MANY_POINTS if 2 * _MANY_POINTS * ensemble.cost < budget else _FEW_POINTS
    sweeps = int(np.clip(budget / (2 * points * ensemble.cost), 1, _MOST_SWEEPS))
    path, weights = quadrature(points)

    ensemble.call("advance", chances, sweeps)  # A first history may have faults that need not be.
    uncaused = ensemble.call("unexplained", hazards_of(chances))
    unexplained = np.array([len(cascade) for cascade, _, _ in uncaused])
    rate = _rate_of_activation(ensemble)
    ensemble.call("keep")
    down = [_derivative(ensemble, chances, rate, at, sweeps) for at in path[::-1]][::-1]
    up = [_derivative(ensemble, chances, rate, at, sweeps) for at in path]
    ensemble.call("restore")

    # An unexplained activation has the chance (1 - λ) b, which is taken out.
    derivatives = np.mean([down, up], axis=0) + unexplained / (1 - path[:, None])
    at_zero = [log_likelihood_without_arcs(shard, chances, rate) for shard in ensemble.shards]
    values = np.array(at_zero) + weights @ derivatives - unexplained * np.log(rate)
    gaps = weights * np.subtract(down, up).sum(axis=1) / 2
    error = max(np.sqrt(gaps @ gaps), abs(gaps.sum()))
    return values, float(error), int(unexplained.sum())


def quadrature(points: int) -> tuple[np.ndarray, np.ndarray]:
    """Values of λ and their weights: Gauss-Legendre in s, with logit λ a multiple of logit s."""
    roots, weights = np.polynomial.legendre.leggauss(points)
    s = (roots + 1) / 2
    path = special.expit(_CROWDING * special.logit(s))
    return path, weights / 2 * _CROWDING * path * (1 - path) / (s * (1 - s))


def _derivative(
    ensemble: Ensemble, chances: Terms, rate: float, at: float, sweeps: int
) -> np.ndarray:
    """That of each shard's log-likelihood in λ. A quarter of the sweeps lets it catch up."""
    log_escape = np.log(chances.escape)
    log_calm = np.log(chances.calm) if len(chances.calm) else np.zeros(len(chances.chain))
    calm = np.exp(at * log_calm - (1 - at) * rate)
    on_path = chances._replace(escape=np.exp(at * log_escape), calm=calm)
    if sweeps // 4:
        ensemble.call("wander", on_path, sweeps // 4)
    score = np.array(ensemble.call("wander", on_path, sweeps - sweeps // 4))
    of_calm = score[:, log_escape.size + chances.chain.size :][:, : len(calm)]
    return score[:, : log_escape.size] @ log_escape.ravel() + of_calm @ (log_calm + rate)


def _rate_of_activation(ensemble: Ensemble) -> float:
    """The hazard b at which about as many members activate as in the present histories."""
    drawn = ensemble.drawn()
    steps = np.concatenate([shard.reports.steps for shard in ensemble.shards])
    members = np.concatenate([np.diff(shard.histories.first) for shard in ensemble.shards])
    exposure = members @ (steps - 1) - (steps[drawn.cascade] - 1 - drawn.step).sum()
    return float(((drawn.step > 0).sum() + 1) / (exposure + 1))
