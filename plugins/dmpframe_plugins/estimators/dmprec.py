"""Lokhov's estimator."""

from typing import Any

import attrs
import numpy as np

import dmpframe

#: The search keeps this share of the range clear of each bound, where the objective is infinite.
_MARGIN = 1e-10


def optimizer_field() -> Any:
    """An option that takes an optimizer, its name, or a table of its name and options."""
    return attrs.field(default="lbfgsb", converter=dmpframe.Optimizer.of)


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
        """Search over angles, with x = sin²(angle) across its range.

        A probability's standard error is the same at every angle, and an optimum on a bound
        becomes an ordinary one. Each angle is scaled by its curvature.
        """
        lower, width = problem.parameters.lower, problem.parameters.upper - problem.parameters.lower
        share = ((start - lower) / width).clip(1e-6, 1 - 1e-6)
        scale = np.sqrt(
            1 + problem.curvature(lower + width * share) * 4 * width**2 * share * (1 - share)
        )
        a, b = np.subtract(self.beta, 1)

        def shares(u: np.ndarray) -> np.ndarray:
            return _MARGIN + (1 - 2 * _MARGIN) * np.sin(u / scale) ** 2

        def function(u: np.ndarray, batch: np.ndarray | None) -> tuple[float, np.ndarray]:
            share = shares(u)
            value, gradient = problem.free_energy(lower + width * share, batch)
            gradient, part = gradient * width, 1 if batch is None else len(batch) / problem.terms
            if self.l1 or a or b:
                s, cost = share[penalised], self.l1 * width[penalised]
                value += part * (cost * s - a * np.log(s) - b * np.log1p(-s)).sum()
                gradient[penalised] += part * (cost - a / s + b / (1 - s))
            return value, gradient * np.sin(2 * u / scale) / scale

        def report(u: np.ndarray, value: float) -> None:
            if value < record:
                problem.report(self.name, lower + width * shares(u), value)

        free = np.full(len(start), np.inf)
        objective = dmpframe.Objective(
            function=function, lower=-free, upper=free, terms=problem.terms, report=report
        )
        found = self.optimizer.minimize(objective, scale * np.arcsin(np.sqrt(share)), problem.rng)
        return attrs.evolve(found, x=lower + width * shares(found.x))
