"""Stochastic gradient ascent, for a likelihood whose gradient can only be drawn.

By Fisher's identity, the gradient of the drawn histories' log-likelihood is on average that of the
log-likelihood of what was seen. The steps have Nesterov's momentum. The estimate is their mean over
the later rounds, which is Polyak averaging.
"""

import numpy as np

import dmpframe
from dmpframe_plugins.estimators.auto.climb import FEW, Summit
from dmpframe_plugins.estimators.auto.prior import Prior
from dmpframe_plugins.estimators.auto.probit import EDGE, Probit

#: The sweeps of a round.
_ROUND = 10
#: The first histories are far from typical, so the gradient of the first sweeps is not followed.
_WARM_UP = 5
#: Plain EM, which is a step of 1 without momentum, crawls where most information is missing.
_STEP = 0.8
_MOMENTUM = 0.9
#: The longest step, in probits.
_STRIDE = 0.3
#: The first rounds are left out of the information, and it is used after so many in all.
_BURN_IN_ROUNDS = 2
_SETTLED_ROUNDS = 4
#: From then on, that of many parameters is measured again when the run has grown by this factor.
_GROWTH = 1.3
#: A run of few rounds understates its own noise, and hides a slow drift.
_FEWEST_ROUNDS = 6
_TRUSTED_ROUNDS = 20
#: A few parameters have no slow combinations, and are trusted sooner.
_TRUSTED_ROUNDS_OF_FEW = 12


class StochasticAscent:
    """A :class:`Climb`."""

    def __init__(
        self, sampler: dmpframe.Sampler, probit: Probit, prior: Prior, z: np.ndarray
    ) -> None:
        self.z = z
        self.rounds = 0
        self._sampler = sampler
        self._probit = probit
        self._prior = prior
        self._velocity = np.zeros_like(z)
        self._sweeps = 0
        self._few = len(z) <= FEW
        # By round: the mean of the positions, and that of the gradients there.
        self._positions: list[np.ndarray] = []
        self._gradients: list[np.ndarray] = []
        #: The last round in which the information was measured, and what was found.
        self._measured: tuple[int, dmpframe.Information] | None = None

    @property
    def settled(self) -> bool:
        return self.rounds >= _SETTLED_ROUNDS

    @property
    def caution(self) -> float:
        trusted = _TRUSTED_ROUNDS_OF_FEW if self._few else _TRUSTED_ROUNDS
        return np.inf if self.rounds < _FEWEST_ROUNDS else max(trusted / self.rounds, 1)

    def step(self) -> Summit | None:
        ahead = (self.z + _MOMENTUM * self._velocity).clip(-EDGE, EDGE)
        gradient, curvature = self._sampler.sweep(self._probit.x(ahead))
        slope = self._probit.slope(ahead)
        gradient = gradient * slope
        curvature = curvature * slope**2 + self._prior.curvature
        target = ahead + _STEP * (gradient + self._prior.gradient(ahead)) / curvature
        if self._few or self._sweeps >= _WARM_UP:
            self._velocity = (target - self.z).clip(-_STRIDE, _STRIDE)
            self.z = (self.z + self._velocity).clip(-EDGE, EDGE)

        if self._sweeps % _ROUND == 0:
            self._positions.append(np.zeros_like(ahead))
            self._gradients.append(np.zeros_like(ahead))
        self._positions[-1] += ahead / _ROUND
        self._gradients[-1] += gradient / _ROUND
        self._sweeps += 1
        return self._end_round() if self._sweeps % _ROUND == 0 else None

    def _end_round(self) -> Summit:
        """Average the last two thirds. Their noise shows in how the last third differs."""
        self.rounds += 1
        first = self.rounds // 3
        z = np.mean(self._positions[first:], axis=0)
        gradient = np.mean(self._gradients[first:], axis=0)
        noise = z - np.mean(self._positions[(first + self.rounds) // 2 :], axis=0)
        if self._few and self.rounds > 1:  # Then one difference may be small by chance.
            scatter = np.std(self._positions[first:], axis=0, ddof=1)
            noise = np.maximum(np.abs(noise), scatter / np.sqrt(self.rounds - first))
        return Summit(z, gradient, noise, self._information(z))

    def _information(self, z: np.ndarray) -> dmpframe.Information:
        """Measuring it can take as long as a round, and it changes ever less."""
        if self._measured is not None and not self._few:
            round_of_last, information = self._measured
            if round_of_last >= _SETTLED_ROUNDS and self.rounds < _GROWTH * round_of_last:
                return information
        information = self._probit.information(self._sampler, z)
        self._measured = self.rounds, information
        if self.rounds <= _BURN_IN_ROUNDS:
            self._sampler.forget()
        return information
