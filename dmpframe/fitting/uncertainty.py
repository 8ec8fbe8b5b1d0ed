"""What a result keeps of an estimate's errors."""

import numpy as np
import pandas as pd
from scipy import sparse

from dmpframe.engine.parameters.intervals import probit_interval
from dmpframe.fitting.problem import Problem
from dmpframe.interfaces.estimator import Estimate
from dmpframe.interfaces.model import EdgeParameter
from dmpframe.results.uncertainty import Uncertainty


def uncertainty_of(problem: Problem, estimate: Estimate, x: np.ndarray) -> Uncertainty | None:
    """``None`` if the estimator gave neither intervals nor a covariance."""
    parameters = problem.parameters
    ends = estimate.interval or _interval(estimate, x, (parameters.lower, parameters.upper))
    if ends is None or np.isnan(ends).any():
        return None
    entries = {"value": x, "low": ends[0], "high": ends[1]}
    if estimate.mean is not None:
        entries["mean"] = estimate.mean
    of_arcs: dict[str, np.ndarray] = {}
    of_nodes: dict[str, np.ndarray] = {}
    for name, span in parameters.families.items():
        own = parameters._maps[name]
        places = own.rule.values(np.arange(span.start, span.stop)).astype(np.int32)
        by_name = of_arcs if isinstance(own.parameter, EdgeParameter) else of_nodes
        by_name[name] = places.reshape(-1, problem._process.shape(own.parameter)[-1])
    return Uncertainty(
        entries=pd.DataFrame({**entries, "least": parameters.lower, "most": parameters.upper}),
        correlation=_correlation(estimate),
        of_arcs=of_arcs,
        of_nodes=of_nodes,
        links=[
            {"first": span.start, "additive": link.additive, "units": link.units.tolist()}
            for link, span in parameters._regressions.values()
        ],
        log_factors=parameters._log_factors,
        kinds=parameters._kinds,
    )


def _interval(
    estimate: Estimate, x: np.ndarray, box: tuple[np.ndarray, np.ndarray]
) -> tuple[np.ndarray, np.ndarray] | None:
    if estimate.covariance is None:
        return None
    given = (estimate.covariance, estimate.robust_covariance)
    variances = [sparse.csr_array(own).diagonal() for own in given if own is not None]
    return probit_interval(x, np.sqrt(np.max(variances, axis=0)), box)


def _correlation(estimate: Estimate) -> sparse.csr_array:
    """Those under the model. The sandwich's are too noisy, and it widens the intervals alone."""
    correlation = sparse.eye_array(len(estimate.x), format="csr")
    if estimate.covariance is not None:
        covariance = sparse.csr_array(estimate.covariance)
        errors = np.sqrt(covariance.diagonal().clip(0))
        scale = sparse.diags_array(1 / np.where(errors > 0, errors, np.inf))
        correlation += sparse.triu(scale @ covariance @ scale, 1)
    return sparse.csr_array(correlation, dtype=np.float32)
