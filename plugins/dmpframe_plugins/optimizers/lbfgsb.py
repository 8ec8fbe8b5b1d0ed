"""The default optimizer."""

import attrs
import numpy as np
from scipy import optimize

import dmpframe
from dmpframe_plugins.optimizers.stopping import verdict


@attrs.frozen(kw_only=True)
class LBFGSB(dmpframe.Optimizer):
    """SciPy's limited-memory quasi-Newton method with bounds."""

    name = "lbfgsb"

    #: The most iterations.
    iterations: int = attrs.field(default=5000, validator=attrs.validators.gt(0))
    #: It has converged when the root mean square of the projected gradient is no larger.
    tolerance: float = attrs.field(default=1e-3, validator=attrs.validators.gt(0))

    def minimize(
        self, objective: dmpframe.Objective, start: np.ndarray, rng: np.random.Generator
    ) -> dmpframe.Optimum:
        slope = np.inf

        def function(x: np.ndarray) -> tuple[float, np.ndarray]:
            nonlocal slope
            value, gradient = objective(x)
            slope = objective.slope(x, gradient)
            return value, gradient

        def report(intermediate_result: optimize.OptimizeResult) -> None:
            objective.report(intermediate_result.x.copy(), intermediate_result.fun)
            if slope <= self.tolerance:
                raise StopIteration

        # SciPy also reports success when the value merely stalls, so the gradient alone decides.
        options = {"maxiter": self.iterations, "maxfun": np.inf, "ftol": 0, "gtol": self.tolerance}
        bounds = optimize.Bounds(objective.lower, objective.upper)
        found = optimize.minimize(
            function,
            start,
            jac=True,
            method="L-BFGS-B",
            bounds=bounds,
            callback=report,
            options=options,
        )
        slope = objective.slope(found.x, found.jac)
        stop = verdict(slope, self.tolerance, int(found.nit), self.iterations)
        return dmpframe.Optimum(found.x, float(found.fun), stop)
