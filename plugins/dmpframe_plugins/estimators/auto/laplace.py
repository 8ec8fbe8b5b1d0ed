"""Intervals from Laplace's approximation: the posterior is taken to be normal about its mode.

That covariance holds if the model is right. The sandwich also holds if cascades differ more than
the model allows, but it needs many of them. Each interval takes the wider of the two.
"""

import attrs
import numpy as np
from scipy import sparse, special

import dmpframe
from dmpframe_plugins.estimators.auto.climb import Summit
from dmpframe_plugins.estimators.auto.prior import Prior
from dmpframe_plugins.estimators.auto.probit import Probit

#: The normal quantile of a 95% interval.
NORMAL_95 = 1.959964
#: From so many cascades on, the sandwich always counts.
_MANY_CASCADES = 30
#: With fewer, it counts if it exceeds the model's variance by more than this chance allows.
_SIGNIFICANCE = 0.005


@attrs.frozen(eq=False)
class Laplace:
    """Both covariances are on the probit scale."""

    summit: Summit
    covariance: sparse.csr_array
    sandwich: sparse.csr_array | None
    #: By parameter: the share of its precision that is the prior's.
    leaning: np.ndarray

    @classmethod
    def at(
        cls, summit: Summit, scores: np.ndarray, prior: Prior, precision: np.ndarray
    ) -> "Laplace":
        """``scores`` are those of groups of cascades, and ``precision`` is the prior's."""
        information = summit.information
        # A parameter that leans on the prior inherits the variance of the prior's mean.
        leaning = information.variance(precision) * precision
        further = sparse.diags_array(prior.variance_of_mean * leaning**2 + summit.noise**2)
        sandwich = _sandwich(information, scores, precision)
        return cls(
            summit,
            information.covariance(precision) + further,
            None if sandwich is None else sandwich + further,
            leaning,
        )

    def mean(self, probit: Probit) -> np.ndarray:
        """That of the posterior of ``x``.

        If z is normal with the variance v, the mean of Φ(z) is Φ(mode / √(1 + v)). But only the
        prior is normal. The likelihood of a few events is skewed just so that the mean stays at the
        mode, as it does exactly for a beta posterior and the logit. So only the prior's share of v
        counts.
        """
        return probit.x(self.summit.z / np.sqrt(1 + self.covariance.diagonal() * self.leaning))

    def interval(self, probit: Probit, flat_prior: bool) -> tuple[np.ndarray, np.ndarray]:
        """The ends of the 95% interval of each entry of ``x``."""
        z = self.summit.z
        variance = self.covariance.diagonal()
        if self.sandwich is not None:
            variance = np.maximum(variance, self.sandwich.diagonal())
        half_width = NORMAL_95 * np.sqrt(variance)
        low = probit.x(z - half_width)
        high = probit.x(z + half_width)
        if not flat_prior:
            return low, high
        # A maximum on a bound has no curvature. The log-likelihood falls away from it at least as
        # fast as its tangent, and the interval ends where it has fallen by 1.92.
        slope = self.summit.gradient / probit.slope(z)
        with np.errstate(divide="ignore"):
            end = probit.x(z) - NORMAL_95**2 / 2 / slope
        low = np.where((slope > 0) & (z > 0), np.maximum(low, end), low)
        high = np.where((slope < 0) & (z < 0), np.minimum(high, end), high)
        return low, high


def _sandwich(
    information: dmpframe.Information, scores: np.ndarray, precision: np.ndarray
) -> sparse.csr_array | None:
    """Widened as Student's t is against the normal, or ``None`` where it is too rough to count."""
    freedom = scores.shape[1] - 1
    if freedom == 0:
        return None
    sandwich = information.sandwich(precision, scores)
    if scores.shape[1] < _MANY_CASCADES:
        excess = sandwich.diagonal() / information.variance(precision)
        if excess.max() < special.chdtri(freedom, _SIGNIFICANCE / len(excess)) / freedom:
            return None
    return sandwich * (special.stdtrit(freedom, 0.975) / NORMAL_95) ** 2


def degrees_of_freedom(
    information: dmpframe.Information, prior: Prior, precision: np.ndarray, unlearnt: list[int]
) -> float:
    """For the AIC. Under a learnt prior, a parameter counts as far as the data decide it."""
    counts = np.ones(len(precision))
    counts[unlearnt] = 0
    by_data = (1 - information.variance(precision) * precision).clip(0)
    for family in prior.families.values():
        counts[family.span] = by_data[family.span]
        counts[family.span.start] += 1  # Their mean.
    return float(counts.sum())
