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
#: How far the mean, the log of the spread and the artanh of the correlation are expected from 0.
_HYPERPRIOR = np.array([3.0, 1.0, 1.0])


@attrs.frozen(eq=False)
class Prior:
    """By free parameter: its prior, and its twin, which is itself if it has no reverse arc."""

    mean: np.ndarray
    spread: np.ndarray
    correlation: np.ndarray
    twin: np.ndarray
    #: The variance with which the mean is known.
    doubt: np.ndarray
    teaches: np.ndarray
    families: dict[str, slice]

    @classmethod
    def flat(cls, size: int, spread: float = 1.0) -> "Prior":
        zeros = np.zeros(size)
        return cls(zeros, zeros + spread, zeros, np.arange(size), zeros, np.ones(size, bool), {})

    @classmethod
    def around(cls, problem: dmpframe.Problem, z: np.ndarray) -> "Prior":
        """A broad first prior for each family."""
        prior, network, seen = cls.flat(len(z)), problem.network, ~problem.evidence.hidden
        mean, twin, teaches = prior.mean.copy(), prior.twin, prior.teaches
        families = {n: s for n, s in problem.parameters.families.items() if len(z[s]) >= _FEWEST}
        edges = {q.name for q in problem.model.parameters if isinstance(q, dmpframe.EdgeParameter)}
        for name, span in families.items():
            mean[span] = np.mean(z[span])
            direct = seen[network.tails] & seen[network.heads] if name in edges else seen
            if len(z[span]) != len(direct):
                continue  # Its members are ties of several arcs or nodes.
            teaches[span] = direct | (direct.sum() < _ENOUGH)
            if name in edges:
                twin[span] = np.where(network.reverse < 0, twin[span], span.start + network.reverse)
        return attrs.evolve(prior, mean=mean, twin=twin, teaches=teaches, families=families)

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

    def refitted(self, precision: np.ndarray, shift: np.ndarray) -> "Prior":
        """The likeliest prior, if the data on each ``z`` say exp(shift z - precision z² / 2)."""
        mean, spread, correlation, doubt = map(
            np.copy, (self.mean, self.spread, self.correlation, self.doubt)
        )
        precision, shift = precision * self.teaches, shift * self.teaches
        for span in self.families.values():
            twin = self.twin[span] - span.start
            paired = twin != np.arange(len(twin))
            start = [
                mean[span][0],
                np.log(spread[span][0]),
                np.arctanh(correlation[span][paired.argmax()]),
            ]
            data = precision[span], shift[span], twin, paired
            found = optimize.minimize(
                _surprise, start, data, bounds=[(-5, 5), (-4, 1.5), (-2, 2)]
            ).x
            mean[span], spread[span] = found[0], np.exp(found[1])
            correlation[span] = np.tanh(found[2]) * paired
            weights = precision[span] / (1 + precision[span] * spread[span] ** 2)
            doubt[span] = 1 / (weights.sum() + _HYPERPRIOR[0] ** -2)
        return attrs.evolve(self, mean=mean, spread=spread, correlation=correlation, doubt=doubt)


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
