"""The options of the default estimator, and the order of its work."""

import time

import attrs
import numpy as np

import dmpframe
from dmpframe_plugins.estimators.auto.climb import FEW
from dmpframe_plugins.estimators.auto.conclusion import conclude
from dmpframe_plugins.estimators.auto.refinement import STAGE, Refinement
from dmpframe_plugins.estimators.auto.start import common_levels, levels_by_sampling, messages_pay
from dmpframe_plugins.estimators.dmprec import DMPrec
from dmpframe_plugins.optimizers.lbfgsb import LBFGSB

_positive = attrs.validators.gt(0)

#: DMPrec is only a start, so it need not converge.
_ROUGH_SEARCH = LBFGSB(iterations=30, tolerance=0.03)
#: Without sampling, more accuracy is nearly free. The tolerance is divided by this.
_EXACT_ACCURACY = 20
#: What follows the search grows with the data, and takes about so many times as long as reading it.
_COST_OF_CONCLUDING = 2


@attrs.frozen(kw_only=True)
class Auto(dmpframe.Estimator):
    """Climb the true likelihood, from DMPrec's estimate where that pays, and give intervals."""

    name = "auto"

    #: Learn a prior from the data. Without it, this is maximum likelihood.
    prior: bool = True
    #: Stop when the sampling noise in the estimate is this share of its standard error.
    tolerance: float = attrs.field(default=0.2, validator=attrs.validators.gt(0.0))
    #: The most sweeps over the cascades.
    sweeps: int = attrs.field(default=3000, validator=_positive)
    #: Return the best estimate so far, so that the whole fit takes about this many seconds.
    seconds: float | None = attrs.field(
        default=None, validator=attrs.validators.optional(_positive)
    )

    def honours(self, feature: str) -> bool:
        return True

    def estimate(self, problem: dmpframe.Problem) -> dmpframe.Estimate:
        deadline = self._deadline(problem)
        try:
            sampler = problem.sampler()
        except dmpframe.InputError as obstacle:
            if problem.features:
                raise
            return _unrefined(self._dmprec(problem, LBFGSB(), deadline), str(obstacle))

        # With nothing to sample or few parameters, the climb is short from anywhere.
        needs_start = not (sampler.exact or problem.features or len(problem.parameters) <= FEW)
        by_messages = needs_start and messages_pay(problem)
        if problem.progress is None:
            if by_messages:
                start = common_levels(problem)
            elif needs_start:
                start = levels_by_sampling(problem.parameters, sampler)
            else:
                start = sampler.start(problem.parameters.mild)
            problem.report("start", start)
        if by_messages and problem.progress and problem.progress.stage != STAGE:
            rough = self._dmprec(problem, _ROUGH_SEARCH, deadline)
            if time.monotonic() > deadline:
                return _unrefined(attrs.evolve(rough, stop=self._late(0)), "Time ran out.")

        refinement = Refinement(problem, sampler, self.prior)
        refinement.step()
        while (stop := self._reason_to_stop(refinement, deadline)) is None:
            refinement.step()
        return conclude(refinement, stop, not self.prior, lambda: time.monotonic() > deadline)

    def _deadline(self, problem: dmpframe.Problem) -> float:
        """When to stop searching, so that the intervals, checks and tables still fit in."""
        if self.seconds is None:
            return np.inf
        reserve = min(_COST_OF_CONCLUDING * problem.preparation, self.seconds / 2)
        return time.monotonic() + self.seconds - problem.preparation - reserve

    def _reason_to_stop(self, refinement: Refinement, deadline: float) -> dmpframe.Stop | None:
        steps = refinement.steps
        exact = refinement.sampler.exact
        tolerance = self.tolerance / _EXACT_ACCURACY if exact else self.tolerance
        if refinement.error <= tolerance:
            what = "change" if exact else "noise"
            reason = f"the {what} in the estimate fell below {tolerance:g} standard errors"
            return dmpframe.Stop(True, reason, steps)
        if steps >= self.sweeps:
            return dmpframe.Stop(False, f"the limit of {self.sweeps} sweeps was reached", steps)
        return self._late(steps) if time.monotonic() > deadline else None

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


def _unrefined(estimate: dmpframe.Estimate, why: str) -> dmpframe.Estimate:
    warning = f"This is DMPrec's estimate, which has no intervals and which loops bias. {why}"
    return attrs.evolve(estimate, warnings=(warning,))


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
