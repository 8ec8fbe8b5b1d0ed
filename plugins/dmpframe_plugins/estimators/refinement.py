"""Climbing the true likelihood, on the probit scale of each parameter's range."""

from collections.abc import Iterator

import attrs
import numpy as np
from scipy import sparse, special

import dmpframe
from dmpframe_plugins.estimators.laplace import REACH, Information, doubts, measurements
from dmpframe_plugins.estimators.prior import Prior

STAGE = "refinement"
#: Sweeps between two looks at the prior and the errors.
_ROUND = 25
#: Plain EM, which is a step of 1 without momentum, crawls where most information is missing.
_STEP, _MOMENTUM = 0.8, 0.9
#: The longest step and the farthest point, in probits.
_STRIDE, _EDGE = 0.3, 5.5


@attrs.frozen(eq=False)
class _Summary:
    z: np.ndarray
    #: How far ``z`` may be from where endless sweeps would take it.
    noise: np.ndarray
    information: Information
    covariance: sparse.csr_array


class Refinement:
    """Stochastic gradient ascent with Nesterov's momentum, averaged over the later sweeps."""

    def __init__(
        self, problem: dmpframe.Problem, sampler: dmpframe.Sampler, learn_prior: bool
    ) -> None:
        self.problem, self.sampler, self.sweeps = problem, sampler, 0
        self._lower = problem.parameters.lower
        self._width = problem.parameters.upper - self._lower
        self._z = self._start()
        self._prior = Prior.around(problem, self._z) if learn_prior else Prior(len(self._z), 100)
        self._rounds: list[tuple[np.ndarray, np.ndarray]] = []
        self._summary: _Summary | None = None

    @property
    def error(self) -> float:
        """The root mean square of the estimate's noise, in standard errors."""
        if self._summary is None or len(self._rounds) < (2 if self.sampler.exact else 6):
            return np.inf
        error = np.sqrt(np.mean(self._summary.noise**2 / self._summary.covariance.diagonal()))
        # A short run understates its own noise, and hides a slow drift.
        return float(error * (1 if self.sampler.exact else max(12 / len(self._rounds), 1)))

    def run(self) -> Iterator[None]:
        """Sweep for as long as the caller iterates."""
        velocity = np.zeros_like(self._z)
        while True:
            visited, felt = np.zeros((2, len(velocity)))
            for _ in range(_ROUND):
                z = (self._z + _MOMENTUM * velocity).clip(-_EDGE, _EDGE)
                gradient, curvature = self.sampler.sweep(self._x(z))
                gradient, curvature = gradient * self._slope(z), curvature * self._slope(z) ** 2
                step = (gradient + self._prior.gradient(z)) / (curvature + self._prior.curvature)
                velocity = (z + _STEP * step - self._z).clip(-_STRIDE, _STRIDE)
                self._z = (self._z + velocity).clip(-_EDGE, _EDGE)
                visited, felt, self.sweeps = visited + z, felt + gradient, self.sweeps + 1
                self.problem.report(STAGE, self._x(self._summary.z if self._summary else self._z))
                if self.sweeps % _ROUND:
                    yield
            self._rounds.append(
                (z, gradient) if self.sampler.exact else (visited / _ROUND, felt / _ROUND)
            )
            self._take_stock()
            yield

    def estimate(self, stop: dmpframe.Stop) -> dmpframe.Estimate:
        """The best so far. It has intervals once the sampler has had time to settle."""
        if (summary := self._summary) is None or len(self._rounds) < (
            1 if self.sampler.exact else 4
        ):
            return dmpframe.Estimate(self.problem.start, stop)
        z, slope = summary.z, sparse.diags_array(self._slope(summary.z))
        reach = REACH * np.sqrt(summary.covariance.diagonal() + summary.noise**2)
        weak, unlearnt = doubts(summary.information, z)
        priors = {
            name: {
                "median": float(self._x(self._prior.mean)[span][0]),
                "spread": float(self._prior.spread[span][0]),
                "reciprocity": float(max(self._prior.correlation[span], key=abs)),
            }
            for name, span in self.problem.parameters.families.items()
            if name in self._prior.families
        }
        return dmpframe.Estimate(
            self._x(z),
            stop,
            interval=(self._x(z - reach), self._x(z + reach)),
            covariance=slope @ summary.covariance @ slope,
            weak=weak,
            unlearnt=unlearnt,
            sources=self.sampler.sources(),
            details={"sampled": not self.sampler.exact, "prior": priors},
        )

    def _take_stock(self) -> None:
        """Average the later rounds, find the errors there, and learn the prior from them."""
        visited, felt = map(np.array, zip(*self._rounds, strict=True))
        first = len(visited) - 1 if self.sampler.exact else len(visited) // 3
        z, gradient = visited[first:].mean(axis=0), felt[first:].mean(axis=0)
        if self.sampler.exact:
            noise = z - visited[max(first - 1, 0)]
        else:
            noise = z - visited[(first + len(visited)) // 2 :].mean(axis=0)
        information = Information.of(self.sampler.information(self._x(z)), self._slope(z))
        if self.sampler.exact or len(visited) <= 2:
            self.sampler.forget()
        precision, shift = measurements(information, self._prior, z, gradient)
        (prior := self._prior).learn(precision, shift)
        covariance = information.covariance(variance := prior.variance(precision))
        # A parameter that leans on the prior inherits the doubt about the prior's mean.
        covariance += sparse.diags_array(prior.doubt * (covariance.diagonal() / variance) ** 2)
        self._summary = _Summary(z, noise, information, covariance)

    def _start(self) -> np.ndarray:
        """DMPrec puts poorly measured values on a bound, from where the way back is long."""
        share = (self.problem.start - self._lower) / self._width
        z = special.ndtri(share).clip(-_EDGE, _EDGE)
        if self.problem.progress is None or self.problem.progress.stage != STAGE:
            for span in self.problem.parameters.families.values():
                centre = special.ndtri(share[span].mean()).clip(-4, 3)
                z[span] = z[span].clip(centre - 1.5, centre + 1.5)
        return z

    def _x(self, z: np.ndarray) -> np.ndarray:
        return self._lower + self._width * special.ndtr(z)

    def _slope(self, z: np.ndarray) -> np.ndarray:
        return self._width * np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi)
