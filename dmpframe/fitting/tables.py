"""The tables of a result: each value with its interval and its status."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from dmpframe.engine.parameters.intervals import NORMAL_95, probit_interval
from dmpframe.engine.parameters.regression import Regression
from dmpframe.engine.parameters.varying import shares_of_rows
from dmpframe.fitting.problem import Problem
from dmpframe.interfaces.estimator import Estimate
from dmpframe.interfaces.model import EdgeParameter, Parameter
from dmpframe.results.result import NOT_LEARNABLE

#: From best to worst. A value that rests on several free parameters takes their worst.
STATUSES = np.array(["fixed", "well measured", "estimated", "weakly measured", NOT_LEARNABLE])
_FIXED, _WELL, _ESTIMATED, _WEAK, _UNLEARNT = range(len(STATUSES))
#: A well measured value has an interval narrower than itself, and than this share of its range.
_NARROW = 0.2
#: A route is present from so many standard errors on. The mode on the probit scale lies this far
#: from 0 when the maximum of a normal likelihood lies 1.96 from it.
_PRESENT = 2.58
_WIDE = "Its interval is wider than the value itself, or than a fifth of its range."


def value_tables(
    problem: Problem,
    estimate: Estimate,
    x: np.ndarray,
    unlearnt: Mapping[int, str],
    regimes: list[str],
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The table of the arcs, and that of the nodes."""
    network = problem.network
    labels = pd.Series(network.nodes)
    ends = {"source": network.tails, "target": network.heads}
    edges = pd.DataFrame({end: labels.array[nodes] for end, nodes in ends.items()})
    nodes = pd.DataFrame({"node": labels, "hidden": problem.evidence.hidden})
    grades, reasons = _graded(estimate, unlearnt)
    values = problem.parameters.values(x)
    uses = problem.parameters.jacobian(problem.parameters.start)

    # A rank is a grade times this, plus the place of its reason. The greatest is the worst.
    base = len(reasons)
    ranks = grades * base + np.arange(len(x))
    rank_of_arc = np.zeros(len(edges), int)
    for parameter in problem._process.parameters:
        name = parameter.name
        value, low, high = _with_interval(problem, estimate, x, parameter)
        rank = (uses[name] != 0).multiply(ranks).max(axis=1).toarray().reshape(values[name].shape)
        if rank.shape != value.shape:
            # A mean over contexts is known as well as it is in the best of them, or by its width.
            rank = rank.min(axis=0)
        wide = (rank // base == _WELL) & _is_wide(value, high - low, parameter)
        rank = np.where(wide, _WEAK * base + len(x), rank).astype(int)
        if isinstance(parameter, EdgeParameter):
            columns = np.stack([np.atleast_2d(a) for a in (value, low, high)], axis=-1)
            rows = {name: 0} | {f"{name}_{label}": r for r, label in enumerate(regimes) if label}
            for title, row in rows.items():
                edges[_with_ends(title)] = columns[row]
            rank_of_arc = np.maximum(rank_of_arc, np.atleast_2d(rank).max(axis=0))
        else:
            nodes[_with_ends(name)] = np.stack([value, low, high], axis=1)
            nodes[f"{name}_status"] = STATUSES[rank // base]
    grade, place = np.divmod(rank_of_arc, base)
    edges["status"] = pd.Series(STATUSES).array[grade]
    edges["reason"] = pd.Series([*reasons, ""]).array[np.where(grade == _FIXED, -1, place)]
    return edges, nodes


def coefficient_table(
    problem: Problem, estimate: Estimate, x: np.ndarray, regimes: list[str]
) -> pd.DataFrame:
    """The coefficients of the links, the factors of the regimes, and the channels' unknowns."""
    names, values, jacobian = problem.parameters._coefficients(x, regimes[1:])
    margin = NORMAL_95 * standard_errors(estimate, jacobian)
    others = pd.DataFrame(
        {"name": names, "value": values, "low": values - margin, "high": values + margin}
    )
    of_links = [
        _link_table(name, regression, span, estimate, x)
        for name, (regression, span) in problem.parameters._regressions.items()
    ]
    parts = [part for part in (*of_links, others, channel_table(problem, estimate, x)) if len(part)]
    table = pd.concat(parts or [others], ignore_index=True)
    return table.fillna(dict.fromkeys(("ratio_of", "status", "reason"), ""))


def channel_table(problem: Problem, estimate: Estimate, x: np.ndarray) -> pd.DataFrame:
    """The unknowns of the observation models, each with its status."""
    span = problem.parameters._of_channels
    low, high = estimate.interval or np.full((2, len(x)), np.nan)
    grades, reasons = _graded(estimate, estimate.unlearnt)
    columns = {"value": x, "low": low, "high": high, "status": STATUSES[grades], "reason": reasons}
    own = {title: column[span] for title, column in columns.items()}
    return pd.DataFrame({"name": problem.parameters._unknowns.names, **own})


def _link_table(
    name: str, regression: Regression, span: slice, estimate: Estimate, x: np.ndarray
) -> pd.DataFrame:
    """The coefficients of one link, also as ratios where they are such."""
    value, in_own = regression.coefficients(x[span])
    if not regression.additive:
        own = sparse.eye_array(len(x), format="csr")[span]
        margin = NORMAL_95 * standard_errors(estimate, sparse.csr_array(in_own) @ own)
        low = value - margin
        high = value + margin
    else:  # Each coefficient rises with its own entry, whose interval stays within the box.
        least, most = _route_interval(estimate, x, span, regression.box)
        low = regression.coefficients(least)[0]
        high = regression.coefficients(most)[0]
    names = [f"{name}: {term}" for term in regression.names]
    table = pd.DataFrame({"name": names, "value": value, "low": low, "high": high})
    is_ratio = ~regression.baseline & bool(regression.link.ratio_of)
    with np.errstate(over="ignore"):
        table[_with_ends("ratio")] = np.exp(np.where(is_ratio, [value, low, high], np.nan)).T
    table["ratio_of"] = np.where(is_ratio, regression.link.ratio_of, "")
    return table


def _route_interval(
    estimate: Estimate, x: np.ndarray, span: slice, box: tuple[float, float]
) -> tuple[np.ndarray, np.ndarray]:
    """That of additive terms. It begins at 0 for a route that may not exist.

    An interval on the probit scale never would, and so would show every route as present.
    """
    errors = standard_errors(estimate, sparse.eye_array(len(x), format="csr")[span])
    low, high = probit_interval(x[span], errors, box)
    if estimate.interval:
        low, high = (end[span] for end in estimate.interval)
    return np.where(x[span] < _PRESENT * errors, 0.0, low), high


def _with_ends(title: str) -> list[str]:
    return [title, f"{title}_low", f"{title}_high"]


def _graded(estimate: Estimate, unlearnt: Mapping[int, str]) -> tuple[np.ndarray, np.ndarray]:
    """Each free parameter's grade and reason. One more reason is that of a wide interval."""
    grades = np.full(len(estimate.x), _WELL if estimate.interval else _ESTIMATED)
    reasons = np.array([""] * len(estimate.x) + [_WIDE], object)
    for grade, entries in ((_WEAK, estimate.weak), (_UNLEARNT, unlearnt)):
        grades[list(entries)] = grade
        reasons[list(entries)] = list(entries.values())
    return grades, reasons


def _is_wide(value: np.ndarray, width: np.ndarray, parameter: Parameter) -> np.ndarray:
    least, most = parameter.bounds
    return (width > value - least) | (width > _NARROW * (most - least))


def _with_interval(
    problem: Problem, estimate: Estimate, x: np.ndarray, parameter: Parameter
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A parameter's values and their ends. For one that varies, they are those of its mean.

    The interval of a value that rests on several free parameters is found by the delta method.
    """
    parameters = problem.parameters
    name = parameter.name
    value = parameters.values(x)[name]
    if estimate.interval and parameters._direct(name):
        low, high = estimate.interval
        return value, parameters.values(low)[name], parameters.values(high)[name]
    jacobian = parameters._jacobian(name, x)
    contexts = problem._process.timeline.contexts
    if contexts is not None and name in contexts.tables:
        shares = shares_of_rows(contexts, name, problem.evidence.ends)
        value = shares @ value
        jacobian = sparse.kron(shares[None], sparse.eye_array(len(value)), "csr") @ jacobian
    error = standard_errors(estimate, jacobian).reshape(value.shape)
    return value, *probit_interval(value, error, parameter.bounds)


def standard_errors(estimate: Estimate, jacobian: Any) -> np.ndarray:
    """Those of values with this derivative in ``x``, under the wider of the two covariances."""
    jacobian = sparse.csr_array(jacobian)
    if estimate.covariance is None:
        return np.full(jacobian.shape[0], np.nan)
    variance = np.zeros(jacobian.shape[0])
    for covariance in (estimate.covariance, estimate.robust_covariance):
        if covariance is not None:
            own = jacobian.multiply(jacobian @ sparse.csr_array(covariance)).sum(axis=1)
            variance = np.maximum(variance, own)
    return np.sqrt(variance)
