"""The simplest optimizer."""

from collections import deque

import attrs
import numpy as np

import dmpframe
from dmpframe_plugins.optimizers.stopping import verdict

#: A step must fall below the highest of this many recent values, by this share of its promise.
_MEMORY, _SUFFICIENT = 10, 1e-4
_HALVINGS = 60


@attrs.frozen(kw_only=True)
class Descent(dmpframe.Optimizer):
    """Projected gradient descent, with the step lengths of Barzilai and Borwein."""

    name = "descent"

    #: The most iterations.
    iterations: int = attrs.field(default=20_000, validator=attrs.validators.gt(0))
    #: It has converged when the root mean square of the projected gradient is no larger.
    tolerance: float = attrs.field(default=1e-3, validator=attrs.validators.gt(0))

    def minimize(
        self, objective: dmpframe.Objective, start: np.ndarray, rng: np.random.Generator
    ) -> dmpframe.Optimum:
        x = objective.project(start)
        value, gradient = objective(x)
        recent, length, done = deque([value], _MEMORY), 1.0, 0
        while objective.slope(x, gradient) > self.tolerance and done < self.iterations:
            found = _backtrack(objective, x, gradient, length, max(recent))
            if found is None:
                break
            step, change = found[0] - x, found[2] - gradient
            length = step @ step / (step @ change) if step @ change > 0 else 1.0
            x, value, gradient = found
            recent.append(value)
            objective.report(x, value)
            done += 1
        stop = verdict(objective.slope(x, gradient), self.tolerance, done, self.iterations)
        return dmpframe.Optimum(x, value, stop)


def _backtrack(
    objective: dmpframe.Objective,
    x: np.ndarray,
    gradient: np.ndarray,
    length: float,
    ceiling: float,
) -> tuple[np.ndarray, float, np.ndarray] | None:
    """Halve a step until it is good enough, and return its end with the value and gradient."""
    for halvings in range(_HALVINGS):
        trial = objective.project(x - length / 2**halvings * gradient)
        value, slope = objective(trial)
        if value < ceiling + _SUFFICIENT * gradient @ (trial - x) and (trial != x).any():
            return trial, value, slope
    return None
