"""The normal approximation to the posterior, and what it says about each parameter."""

import attrs
import numpy as np
from scipy import sparse, special

from dmpframe_plugins.estimators.prior import Prior

#: The normal quantile of a 95% interval.
REACH = 1.959964
#: A value is well measured if the data alone confine it to this share of its range.
_NARROW = 0.2
#: Data with less precision than this, where a uniform prior has 1, have taught nothing.
_NOTHING = 0.02

_TOGETHER = "It acts only together with another arc or parameter: the data cannot tell them apart."
_CONFOUNDED = "It is hard to tell from another arc or parameter that has much the same effect."
_FEW = "Few observations bear on it, so it leans on what is typical of the others."
_NONE = "Next to no observation bears on it."


@attrs.frozen(eq=False)
class Information:
    """A block-diagonal precision. Blocks of one size are stacked, beside their entries."""

    stacks: list[tuple[np.ndarray, np.ndarray]]

    @classmethod
    def of(cls, blocks: list[tuple[np.ndarray, np.ndarray]], slope: np.ndarray) -> "Information":
        """Carry blocks over to variables in which ``x`` has this ``slope``."""
        stacks = []
        for size in sorted({len(entries) for entries, _ in blocks}):
            same = [block for block in blocks if len(block[0]) == size]
            entries, matrices = map(np.stack, zip(*same, strict=True))
            matrices = matrices * slope[entries][:, :, None] * slope[entries][:, None, :]
            values, vectors = np.linalg.eigh(matrices)  # Noise can make an eigenvalue negative.
            stacks.append((entries, (vectors * values.clip(0)[:, None, :]) @ vectors.mT))
        return cls(stacks)

    def diagonal(self) -> np.ndarray:
        return self._matrix([matrices for _, matrices in self.stacks]).diagonal()

    def covariance(self, prior_variance: np.ndarray) -> sparse.csr_array:
        """That of the posterior under independent priors."""
        inverses = [
            np.linalg.inv(matrices + np.eye(entries.shape[1]) / prior_variance[entries][:, None])
            for entries, matrices in self.stacks
        ]
        return self._matrix(inverses)

    def _matrix(self, blocks: list[np.ndarray]) -> sparse.csr_array:
        rows = [np.repeat(entries, entries.shape[1]) for entries, _ in self.stacks]
        columns = [np.tile(entries, entries.shape[1]).ravel() for entries, _ in self.stacks]
        data = np.concatenate([block.ravel() for block in blocks])
        return sparse.csr_array((data, (np.concatenate(rows), np.concatenate(columns))))


def measurements(
    information: Information, prior: Prior, z: np.ndarray, gradient: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """What the data say of each parameter, given the log-likelihood's ``gradient`` at ``z``.

    That is its marginal posterior divided by its prior, as a precision and a shift.
    """
    prior_variance = prior.spread**2
    covariance = information.covariance(prior_variance)
    mean = z + covariance @ (gradient - (z - prior.mean) / prior_variance)
    precision = (1 / covariance.diagonal() - 1 / prior_variance).clip(0)
    shift = mean / covariance.diagonal() - prior.mean / prior_variance
    # Where the data say next to nothing, noise in the gradient must not pass for a far-off value.
    most = 4 * np.sqrt(precision * (1 + precision * prior_variance))
    return precision, precision * prior.mean + (shift - precision * prior.mean).clip(-most, most)


def doubts(information: Information, z: np.ndarray) -> tuple[dict[int, str], dict[int, str]]:
    """The parameters that are weakly measured and not learnable, each with its reason.

    They are judged under a nearly flat prior, so that the verdict is on the data alone.
    """
    own, variance = information.diagonal(), information.covariance(np.full(len(z), 25.0)).diagonal()
    reach = REACH * np.sqrt(variance)
    weak = special.ndtr(z + reach) - special.ndtr(z - reach) > _NARROW
    inflation = own * variance
    unlearnt = weak & ((own < _NOTHING) | ((inflation > 30) & (variance > 0.5)))
    reasons = np.where(
        unlearnt,
        np.where(own < _NOTHING, _NONE, _TOGETHER),
        np.where(inflation > 4, _CONFOUNDED, _FEW),
    )
    weakly, never = (np.flatnonzero(chosen).tolist() for chosen in (weak & ~unlearnt, unlearnt))
    return {k: str(reasons[k]) for k in weakly}, {k: str(reasons[k]) for k in never}
