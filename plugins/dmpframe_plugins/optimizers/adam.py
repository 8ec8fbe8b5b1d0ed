"""An optimizer that steps after seeing only some of the initial conditions."""

import attrs
import numpy as np

import dmpframe
from dmpframe_plugins.optimizers.stopping import verdict

#: How slowly the means of the gradient and of its square forget.
_MOMENTUM, _INERTIA = 0.9, 0.99
#: The search has stalled once the rate has shrunk by this factor.
_EXHAUSTED = 1e-12


@attrs.define
class _Moments:
    mean: np.ndarray
    square: np.ndarray
    steps: int = 0

    def direction(self, gradient: np.ndarray) -> np.ndarray:
        self.steps += 1
        self.mean += (1 - _MOMENTUM) * (gradient - self.mean)
        self.square += (1 - _INERTIA) * (gradient**2 - self.square)
        size = np.sqrt(self.square / (1 - _INERTIA**self.steps))
        # Curvatures are of order one, so a gradient below 1 is already the right length of step.
        return self.mean / (1 - _MOMENTUM**self.steps) / (size + 1)


@attrs.frozen(kw_only=True)
class Adam(dmpframe.Optimizer):
    """Adam on minibatches of initial conditions.

    An iteration is a pass over all of them, and ends with the full gradient. That judges
    convergence, and takes the sampling noise out of the next pass (as in SVRG), without which
    the search would hover around the optimum. A pass that ends higher is undone.
    """

    name = "adam"

    #: The most passes over the data.
    iterations: int = attrs.field(default=5000, validator=attrs.validators.gt(0))
    #: It has converged when the root mean square of the projected gradient is no larger.
    tolerance: float = attrs.field(default=1e-3, validator=attrs.validators.gt(0))
    #: Into how many minibatches each pass is split, if the objective has as many terms.
    batches: int = attrs.field(default=8, validator=attrs.validators.gt(0))
    #: The first learning rate. It halves after a pass that is undone, and else grows a little.
    rate: float = attrs.field(default=1.0, validator=attrs.validators.gt(0))

    def minimize(
        self, objective: dmpframe.Objective, start: np.ndarray, rng: np.random.Generator
    ) -> dmpframe.Optimum:
        x = objective.project(start)
        value, gradient = objective(x)
        moments, rate, done = _Moments(*np.zeros((2, len(x)))), self.rate, 0
        while objective.slope(x, gradient) > self.tolerance and done < self.iterations:
            if rate < _EXHAUSTED * self.rate:
                break
            trial = self._pass(objective, x, gradient, moments, rate, rng)
            found = objective(trial)
            if found[0] < value:
                x, (value, gradient), rate = trial, found, rate * 1.05
            else:
                moments, rate = _Moments(*np.zeros((2, len(x)))), rate / 2
            objective.report(x, value)
            done += 1
        stop = verdict(objective.slope(x, gradient), self.tolerance, done, self.iterations)
        return dmpframe.Optimum(x, value, stop)

    def _pass(
        self,
        objective: dmpframe.Objective,
        anchor: np.ndarray,
        gradient: np.ndarray,
        moments: _Moments,
        rate: float,
        rng: np.random.Generator,
    ) -> np.ndarray:
        x, terms = anchor, objective.terms
        for batch in np.array_split(rng.permutation(terms), min(self.batches, terms)):
            change = 0.0 if x is anchor else objective(x, batch)[1] - objective(anchor, batch)[1]
            estimate = gradient + terms / len(batch) * change
            x = objective.project(x - rate * moments.direction(estimate))
        return x
