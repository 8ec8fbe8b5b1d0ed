"""The default estimator."""

import attrs

import dmpframe
from dmpframe_plugins.estimators.dmprec import DMPrec


@attrs.frozen(kw_only=True)
class Auto(dmpframe.Estimator):
    """The best estimator for the problem."""

    name = "auto"

    def estimate(self, problem: dmpframe.Problem) -> dmpframe.Estimate:
        return DMPrec().estimate(problem)
