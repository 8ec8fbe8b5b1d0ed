"""What an estimator is."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import attrs
import numpy as np

from dmpframe.interfaces.stop import Stop
from dmpframe.registry import Plugin

if TYPE_CHECKING:
    from dmpframe.fitting.problem import Problem


@attrs.frozen(eq=False)
class Estimate:
    """Values for the free parameters of a :class:`Problem`, and what is known of their errors."""

    x: np.ndarray
    stop: Stop
    #: The ends of a 95% interval for each entry of ``x``.
    interval: tuple[np.ndarray, np.ndarray] | None = attrs.field(default=None, kw_only=True)
    #: The mean of each entry's posterior, if it is known. Forecasts draw their values around it.
    mean: np.ndarray | None = attrs.field(default=None, kw_only=True)
    #: The covariance of ``x``, dense or sparse, for the intervals of values derived from several.
    covariance: Any = attrs.field(default=None, kw_only=True)
    #: A second covariance that allows for a wrong model. Each interval takes the wider of the two.
    robust_covariance: Any = attrs.field(default=None, kw_only=True)
    #: The log-likelihood of what was seen, at ``x``.
    log_likelihood: float | None = attrs.field(default=None, kw_only=True)
    #: The standard error that sampling leaves in ``log_likelihood``.
    log_likelihood_error: float = attrs.field(default=0.0, kw_only=True)
    #: How many parameters the AIC counts. By default it is all those that were learnt.
    degrees_of_freedom: float | None = attrs.field(default=None, kw_only=True)
    #: For each entry of ``x`` that is weakly measured, the reason.
    weak: Mapping[int, str] = attrs.field(factory=dict, kw_only=True)
    #: For each entry of ``x`` about which the data say nothing, the reason.
    unlearnt: Mapping[int, str] = attrs.field(factory=dict, kw_only=True)
    #: A sparse matrix of P(the node is the cascade's source), if better than message passing's.
    sources: Any = attrs.field(default=None, kw_only=True)
    warnings: tuple[str, ...] = attrs.field(default=(), kw_only=True)
    #: Plain values to keep in the result.
    details: Mapping[str, Any] = attrs.field(factory=dict, kw_only=True)


@attrs.frozen(eq=False)
class Progress:
    """The state of a fit after an iteration."""

    #: What is running, such as ``"dmprec"``.
    stage: str
    #: Iterations of this stage so far.
    iteration: int
    #: The free parameters.
    x: np.ndarray
    #: The objective, where the stage has one.
    value: float | None = None


class Estimator(Plugin):
    """A way to get from a :class:`Problem` to an :class:`Estimate`."""

    kind = "estimators"

    def honours(self, feature: str) -> bool:
        """Whether it allows for one of :attr:`Problem.features`. If not, the fit is refused.

        One that works through :meth:`Problem.sampler` alone honours them all.
        """
        return False

    def estimate(self, problem: Problem) -> Estimate:
        """Learn the free parameters, calling ``problem.report`` after each iteration.

        Raise :class:`InputError`, before computing, for a problem that it cannot handle.
        """
        raise NotImplementedError
