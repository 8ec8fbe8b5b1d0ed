"""Lokhov's estimator."""

import attrs
import numpy as np

import dmpframe
from dmpframe_plugins.estimators import angles
from dmpframe_plugins.estimators.angles import optimizer_field


@attrs.frozen(kw_only=True)
class DMPrec(dmpframe.Estimator):
    """Minimise the free energy: the paper's method."""

    name = "dmprec"

    #: How to search.
    optimizer: dmpframe.Optimizer = optimizer_field()
    #: How many searches to run. All but the first begin at random, and the best one counts.
    starts: int = attrs.field(default=1, validator=attrs.validators.gt(0))
    #: Add this multiple of the sum of the edge parameters, which drives weak ones to zero.
    l1: float = attrs.field(default=0.0, validator=attrs.validators.ge(0))
    #: The two shapes, each at least 1, of a Beta prior on each edge parameter.
    beta: tuple[float, float] = attrs.field(
        default=(1.0, 1.0), validator=attrs.validators.deep_iterable(attrs.validators.ge(1))
    )

    def estimate(self, problem: dmpframe.Problem) -> dmpframe.Estimate:
        lower, upper = problem.parameters.lower, problem.parameters.upper
        penalised = self._penalised(problem)
        best = self._search(problem, problem.start, penalised, np.inf)
        for _ in range(self.starts - 1):
            start = problem.parameters.start
            reach = np.minimum(start - lower, upper - start).clip(max=1)
            start = start + reach * problem.rng.uniform(-0.9, 0.9, len(start))
            found = self._search(problem, start, penalised, best.value)
            best = min(best, found, key=lambda optimum: optimum.value)
        return dmpframe.Estimate(best.x, best.stop, details={"objective": best.value})

    def _penalised(self, problem: dmpframe.Problem) -> np.ndarray:
        """The entries of ``x`` that the priors act on."""
        chosen = np.zeros(len(problem.parameters), bool)
        for parameter in problem.model.parameters:
            if isinstance(parameter, dmpframe.EdgeParameter):
                chosen[problem.parameters.families.get(parameter.name, slice(0))] = True
        if not chosen.any() and (self.l1 or tuple(self.beta) != (1, 1)):
            raise dmpframe.InputError(
                "l1 and beta act on edge parameters, but those are all fixed or linked."
            )
        return chosen

    def _search(
        self, problem: dmpframe.Problem, start: np.ndarray, penalised: np.ndarray, record: float
    ) -> dmpframe.Optimum:
        """Only values below the ``record`` of earlier searches are reported."""
        lower, upper = problem.parameters.lower, problem.parameters.upper
        (a, b), width = np.subtract(self.beta, 1), (upper - lower)[penalised]

        def function(x: np.ndarray, batch: np.ndarray | None) -> tuple[float, np.ndarray]:
            value, gradient = problem.free_energy(x, batch)
            if self.l1 or a or b:
                s, cost = (x - lower)[penalised] / width, self.l1 * width
                part = 1 if batch is None else len(batch) / problem.terms
                value += part * (cost * s - a * np.log(s) - b * np.log1p(-s)).sum()
                gradient[penalised] += part * (cost - a / s + b / (1 - s)) / width
            return value, gradient

        def report(x: np.ndarray, value: float) -> None:
            if value < record:
                problem.report(self.name, x, value)

        objective = dmpframe.Objective(
            function=function, lower=lower, upper=upper, terms=problem.terms, report=report
        )
        return angles.minimize(problem, self.optimizer, objective, start, inset=1e-6)
