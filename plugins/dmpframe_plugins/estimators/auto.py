"""The default estimator."""

import time

import attrs
import numpy as np
from scipy import optimize, special

import dmpframe
from dmpframe_plugins.estimators.dmprec import DMPrec
from dmpframe_plugins.estimators.refinement import STAGE, Refinement
from dmpframe_plugins.optimizers.lbfgsb import LBFGSB

_positive = attrs.validators.gt(0)


@attrs.frozen(kw_only=True)
class Auto(dmpframe.Estimator):
    """Start from DMPrec, then climb the true likelihood, and give intervals."""

    name = "auto"

    #: Learn a prior from the data. Without it, this is maximum likelihood.
    prior: bool = True
    #: Stop when the sampling noise in the estimate is this share of its standard error.
    tolerance: float = attrs.field(default=0.2, validator=attrs.validators.gt(0.0))
    #: The most sweeps over the cascades.
    sweeps: int = attrs.field(default=3000, validator=_positive)
    #: Return the best estimate so far after about this many seconds.
    seconds: float | None = attrs.field(
        default=None, validator=attrs.validators.optional(_positive)
    )

    def estimate(self, problem: dmpframe.Problem) -> dmpframe.Estimate:
        deadline = time.monotonic() + (self.seconds or np.inf)
        try:
            sampler = problem.sampler()
        except dmpframe.InputError as obstacle:
            return self._unrefined(self._dmprec(problem, LBFGSB(), deadline), str(obstacle))
        # With nothing to sample, a sweep is cheaper than message passing, and needs no good start.
        if problem.progress is None:
            level = problem.parameters.mild if sampler.exact else _common_levels(problem)
            problem.report("start", level)
        if not sampler.exact and problem.progress and problem.progress.stage != STAGE:
            rough = self._dmprec(problem, LBFGSB(iterations=30, tolerance=0.03), deadline)
            if time.monotonic() > deadline:
                return self._unrefined(attrs.evolve(rough, stop=self._late(0)), "Time ran out.")
        refinement = Refinement(problem, sampler, self.prior)
        stops = (self._verdict(refinement, deadline) for _ in refinement.run())
        return refinement.estimate(next(filter(None, stops)))

    def _verdict(self, refinement: Refinement, deadline: float) -> dmpframe.Stop | None:
        # Without sampling, more accuracy is nearly free.
        sweeps, exact = refinement.sweeps, refinement.sampler.exact
        tolerance, what = (self.tolerance / 20, "change") if exact else (self.tolerance, "noise")
        if refinement.error <= tolerance:
            reason = f"the {what} in the estimate fell below {tolerance:g} standard errors"
            return dmpframe.Stop(True, reason, sweeps)
        if sweeps >= self.sweeps:
            return dmpframe.Stop(False, f"the limit of {self.sweeps} sweeps was reached", sweeps)
        return self._late(sweeps) if time.monotonic() > deadline else None

    def _late(self, iterations: int) -> dmpframe.Stop:
        return dmpframe.Stop(False, f"the budget of {self.seconds:g} seconds ran out", iterations)

    def _dmprec(
        self, problem: dmpframe.Problem, optimizer: dmpframe.Optimizer, deadline: float
    ) -> dmpframe.Estimate:
        try:
            return DMPrec(optimizer=_Timed(optimizer, deadline)).estimate(problem)
        except TimeoutError:
            done = problem.progress.iteration if problem.progress else 0
            return dmpframe.Estimate(problem.start, self._late(done))

    @staticmethod
    def _unrefined(estimate: dmpframe.Estimate, why: str) -> dmpframe.Estimate:
        warning = f"This is DMPrec's estimate, which has no intervals and which loops bias. {why}"
        return attrs.evolve(estimate, warnings=(warning,))


def _common_levels(problem: dmpframe.Problem) -> np.ndarray:
    """The best ``x`` among those that shift each family's start as a whole, in probits.

    What the data say little about stays near the start, so that had better be typical.
    """
    free = problem.parameters
    width, family = free.upper - free.lower, np.full(len(free), len(free.families))
    for k, span in enumerate(free.families.values()):
        family[span] = k
    start = special.ndtri((free.mild - free.lower) / width)

    def probits(shifts: np.ndarray) -> np.ndarray:
        return (start + np.append(shifts, 0)[family]).clip(-5, 5)

    def energy(shifts: np.ndarray) -> tuple[float, np.ndarray]:
        z = probits(shifts)
        value, gradient = problem.free_energy(free.lower + width * special.ndtr(z))
        slopes = gradient * width * np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi)
        return value, np.bincount(family, slopes)[: len(shifts)]

    shifts = np.zeros(len(free.families))
    if len(shifts):
        options = {"ftol": 1e-3, "maxfun": 20}
        shifts = optimize.minimize(energy, shifts, jac=True, method="L-BFGS-B", options=options).x
    return free.lower + width * special.ndtr(probits(shifts))


@attrs.frozen
class _Timed(dmpframe.Optimizer):
    """Another optimizer, cut short after the first iteration that ends past the deadline."""

    inner: dmpframe.Optimizer
    deadline: float

    def minimize(
        self, objective: dmpframe.Objective, start: np.ndarray, rng: np.random.Generator
    ) -> dmpframe.Optimum:
        def report(x: np.ndarray, value: float) -> None:
            objective.report(x, value)
            if time.monotonic() > self.deadline:
                raise TimeoutError

        return self.inner.minimize(attrs.evolve(objective, report=report), start, rng)
