"""A prior learnt from the data, which pulls poorly measured parameters towards the rest.

It is normal on the probit scale, where the standard normal is the uniform distribution. Each
family of parameters has its own mean and spread, and a correlation between the two directions of
an edge.

Where enough of them are, only the parameters of nodes that report teach the prior. A hidden node
also soaks up whatever common cause the model lacks, and would widen the prior that should hold it.
"""

import attrs
import numpy as np
from scipy import optimize

import dmpframe

#: A family with fewer members keeps the uniform prior.
_FEWEST = 5
#: With fewer members that touch no hidden node, all members teach the prior.
_ENOUGH = 20
#: For the mean, the log of the spread and the artanh of the correlation: how far each is expected
#: from 0, and how far it may go.
_HYPERPRIOR, _BOUNDS = np.array([3.0, 1.0, 1.0]), [(-5, 5), (-4, 1.5), (-2, 2)]


@attrs.define(eq=False)
class _Family:
    span: slice
    #: By member: its reverse arc or else itself, and whether it teaches the prior.
    twin: np.ndarray
    teaches: np.ndarray
    hyper: np.ndarray
    #: For each of ``hyper``: its last change, and how often its changes have turned round.
    change: np.ndarray = attrs.field(factory=lambda: np.zeros(3))
    turns: np.ndarray = attrs.field(factory=lambda: np.zeros(3))

    @property
    def paired(self) -> np.ndarray:
        return self.twin != np.arange(len(self.twin))

    def learn(self, precision: np.ndarray, shift: np.ndarray) -> None:
        """What the data seem to say depends on the prior, so steps that turn round get shorter."""
        data = precision * self.teaches, shift * self.teaches, self.twin, self.paired
        change = optimize.minimize(_surprise, self.hyper, data, bounds=_BOUNDS).x - self.hyper
        self.turns, self.change = self.turns + (change * self.change < 0), change
        self.hyper = self.hyper + change / (1 + self.turns / 2)


class Prior:
    """By free parameter: its prior, and its twin, which is itself if it has no reverse arc."""

    def __init__(self, size: int, spread: float = 1.0) -> None:
        self.mean, self.correlation = np.zeros((2, size))
        self.spread, self.twin = np.full(size, spread), np.arange(size)
        #: The variance with which the mean is known.
        self.doubt = np.zeros(size)
        self.families: dict[str, _Family] = {}

    @classmethod
    def around(cls, problem: dmpframe.Problem, z: np.ndarray) -> "Prior":
        """A broad first prior for each family."""
        prior, network, seen = cls(len(z)), problem.network, ~problem.evidence.hidden
        edges = {q.name for q in problem.model.parameters if isinstance(q, dmpframe.EdgeParameter)}
        for name, span in problem.parameters.families.items():
            if (size := len(z[span])) < _FEWEST:
                continue
            twin, teaches = np.arange(size), np.ones(size, bool)
            direct = seen[network.tails] & seen[network.heads] if name in edges else seen
            if size == len(direct):  # Otherwise its members are ties of several arcs or nodes.
                teaches = direct | (direct.sum() < _ENOUGH)
                twin = (
                    np.where(network.reverse < 0, twin, network.reverse) if name in edges else twin
                )
            prior.mean[span], prior.twin[span] = z[span].mean(), span.start + twin
            prior.families[name] = _Family(span, twin, teaches, np.array([z[span].mean(), 0, 0]))
        return prior

    def gradient(self, z: np.ndarray) -> np.ndarray:
        """That of the log-density."""
        offset = z - self.mean
        pull = offset - self.correlation * offset[self.twin]
        return -pull / (self.spread**2 * (1 - self.correlation**2))

    @property
    def curvature(self) -> np.ndarray:
        """A bound on that of minus the log-density."""
        return 1 / (self.spread**2 * (1 - np.abs(self.correlation)))

    def variance(self, precision: np.ndarray) -> np.ndarray:
        """Each parameter's prior variance, once its twin is measured with this precision."""
        known = (self.spread**2 * precision)[self.twin]
        return self.spread**2 * (1 - self.correlation**2 * known / (1 + known))

    def learn(self, precision: np.ndarray, shift: np.ndarray) -> None:
        """Move to the likeliest prior, if the data on z say exp(shift z - precision z² / 2)."""
        for family in self.families.values():
            span = family.span
            family.learn(precision[span], shift[span])
            self.mean[span], self.spread[span] = family.hyper[0], np.exp(family.hyper[1])
            self.correlation[span] = np.tanh(family.hyper[2]) * family.paired
            weights = (
                family.teaches * precision[span] / (1 + precision[span] * self.spread[span] ** 2)
            )
            self.doubt[span] = 1 / (weights.sum() + _HYPERPRIOR[0] ** -2)


def _surprise(
    hyper: np.ndarray,
    precision: np.ndarray,
    shift: np.ndarray,
    twin: np.ndarray,
    paired: np.ndarray,
) -> float:
    """Minus the log of the evidence, with each pair's two values integrated out."""
    mean, variance, rho = hyper[0], np.exp(2 * hyper[1]), np.tanh(hyper[2]) * paired
    a, slope = variance * precision, shift - precision * mean
    determinant = (1 + a) * (1 + a[twin] * paired) - rho**2 * a * a[twin]
    pull = (1 + a[twin] * paired * (1 - rho**2)) * slope + rho * slope[twin]
    evidence = (
        shift * mean
        - precision * mean**2 / 2
        + variance * slope * pull / (2 * determinant)
        - np.log(determinant) / (2 + 2 * paired)
        - np.divide(shift**2, 2 * precision, out=np.zeros_like(a), where=precision > 1)
    )
    return float(((hyper / _HYPERPRIOR) ** 2).sum() / 2 - evidence.sum())
