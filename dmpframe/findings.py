"""From an estimate to a result: tables, statuses, curves and warnings."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from dmpframe.analysis.inspection import binning_note
from dmpframe.data.result import NOT_LEARNABLE, Result
from dmpframe.engine.curves import activation_curves
from dmpframe.engine.problem import Problem
from dmpframe.engine.timeline import regimes_of
from dmpframe.engine.workers import Threads
from dmpframe.errors import InputError, PluginError
from dmpframe.interfaces.estimator import Estimate
from dmpframe.interfaces.model import EdgeParameter, Parameter

#: From best to worst. A value that rests on several free parameters takes their worst.
STATUSES = np.array(["fixed", "well measured", "estimated", "weakly measured", NOT_LEARNABLE])
_FIXED, _WELL, _ESTIMATED, _WEAK, _UNLEARNT = range(5)
_NORMAL_95 = 1.959964


def conclude(
    problem: Problem, estimate: Estimate, config: dict[str, Any], threads: int | None
) -> Result:
    """Put into tables and words what ``estimate`` says."""
    network, cascades, parameters = problem.network, problem.cascades, problem.parameters
    if np.shape(estimate.x) != (len(parameters),) or not np.isfinite(estimate.x).all():
        raise PluginError(f"the estimator did not return {len(parameters)} finite values.")
    unlearnt = {**estimate.unlearnt, **problem._unlearnable}
    if len(unlearnt) == len(parameters):
        raise InputError(
            "Nothing can be learnt from these cascades. " + next(iter(unlearnt.values()))
        )
    x = estimate.x if estimate.interval else _typical(problem, estimate.x, list(unlearnt))
    regimes, changes = regimes_of(config.get("regimes", {}), cascades)
    edges, nodes = _tables(problem, estimate, x, unlearnt, regimes)
    sources = _source_probabilities(problem, estimate, x)
    binning = binning_note(network, cascades)
    stalled = f"The fit did not converge: {estimate.stop.reason}."
    return Result(
        edges=edges,
        nodes=nodes,
        coefficients=_coefficients(problem, estimate, x, regimes),
        sources=pd.DataFrame(
            {
                "cascade": [cascades.names[c] for c in sources.coords[0]],
                "node": [network.nodes[i] for i in sources.coords[1]],
                "probability": sources.data,
            }
        ),
        curves=activation_curves(problem, parameters.values(x), sources, Threads(threads)),
        network=network,
        clock=cascades.clock,
        config=config,
        inputs=_inputs(problem),
        stop=estimate.stop,
        warnings=(
            *([] if estimate.stop.converged else [stalled]),
            *impossibility(problem),
            *([binning] if binning else []),
            *estimate.warnings,
        ),
        notes=(*network.provenance.notes, *cascades.provenance.notes, *problem.evidence.notes),
        details={**estimate.details}
        | ({"regimes": {"names": regimes, "changes": changes.tolist()}} if len(changes) else {}),
    )


def impossibility(problem: Problem) -> list[str]:
    """The warning about observations that the model rules out, if there are any."""
    pairs, evidence, cascades = problem._energy.impossible, problem.evidence, problem.cascades
    examples = []
    for cascade, node in pairs[:3]:
        example = f'node "{problem.network.nodes[node]}" in cascade "{cascades.names[cascade]}"'
        for row in evidence.origin[(evidence.cascade == cascade) & (evidence.node == node)]:
            example += f" at step {cascades.latest[row]}"
            example += f" ({cascades.where(row)})" if cascades.provenance.path else ""
        examples.append(example)
    advice = (
        "Check the times against the model."
        if problem._process.background
        else "If activations can come from outside the network, use --background."
    )
    message = (
        f"{len(pairs):,} of {len(cascades.node):,} observations are impossible under the model "
        f"whatever its parameters, and were left out: for example {'; '.join(examples)}. {advice}"
    )
    return [message] if examples else []


def _typical(problem: Problem, x: np.ndarray, unlearnt: list[int]) -> np.ndarray:
    """Replace the start values that nothing moved by the median of those that were learnt."""
    x, arbitrary = x.copy(), np.isin(np.arange(len(x)), unlearnt)
    unmoved = arbitrary & np.isclose(x, problem.parameters.start)
    for span in problem.parameters.families.values():
        if not arbitrary[span].all():
            x[span][unmoved[span]] = np.median(x[span][~arbitrary[span]])
    return x


def _delta(estimate: Estimate, value: np.ndarray, jacobian: Any) -> tuple[np.ndarray, np.ndarray]:
    """The interval of values that depend on several free parameters, to first order."""
    if estimate.covariance is None:
        return np.full_like(value, np.nan), np.full_like(value, np.nan)
    jacobian = sparse.csr_array(jacobian)
    variance = jacobian.multiply(jacobian @ sparse.csr_array(estimate.covariance)).sum(axis=1)
    margin = _NORMAL_95 * np.sqrt(variance.clip(0))
    return value - margin, value + margin


def _tables(
    problem: Problem,
    estimate: Estimate,
    x: np.ndarray,
    unlearnt: Mapping[int, str],
    regimes: list[str],
) -> tuple[pd.DataFrame, pd.DataFrame]:
    network, parameters = problem.network, problem.parameters
    grades = np.full(len(x), _WELL if estimate.interval else _ESTIMATED)
    reasons = np.full(len(x) + 1, "", object)
    for grade, doubts in ((_WEAK, estimate.weak), (_UNLEARNT, unlearnt)):
        grades[list(doubts)], reasons[list(doubts)] = grade, list(doubts.values())
    labels = pd.Series(network.nodes)
    ends = {"source": network.tails, "target": network.heads}
    edges = pd.DataFrame({end: labels.iloc[nodes].to_numpy() for end, nodes in ends.items()})
    nodes = pd.DataFrame({"node": labels, "hidden": problem.evidence.hidden})
    values, jacobians = parameters.values(x), parameters.jacobian(parameters.start)
    verdicts: list[np.ndarray] = []
    for parameter in problem._process.parameters:
        name = parameter.name
        low, high = _interval(problem, estimate, x, parameter)
        # Ranking by grade and then by position finds each value's worst free parameter.
        ranks = (jacobians[name] != 0).multiply(grades * len(x) + np.arange(len(x)))
        worst = ranks.max(axis=1).toarray().reshape(values[name].shape).astype(int)
        if isinstance(parameter, EdgeParameter):
            columns = [np.atleast_2d(a) for a in (values[name], low, high)]
            for title, r in {
                name: 0,
                **{f"{name}_{n}": r for r, n in enumerate(regimes) if n},
            }.items():
                edges[[title, f"{title}_low", f"{title}_high"]] = np.stack(
                    [c[r] for c in columns], 1
                )
            verdicts.extend(np.atleast_2d(worst))
        else:
            nodes[[name, f"{name}_low", f"{name}_high"]] = np.stack([values[name], low, high], 1)
            nodes[f"{name}_status"] = STATUSES[worst // len(x)]
    grade, entry = np.divmod(np.max([np.zeros(len(edges), int), *verdicts], axis=0), len(x))
    return edges.assign(status=STATUSES[grade], reason=reasons[np.where(grade, entry, -1)]), nodes


def _interval(
    problem: Problem, estimate: Estimate, x: np.ndarray, parameter: Parameter
) -> tuple[np.ndarray, ...]:
    parameters, name = problem.parameters, parameter.name
    if estimate.interval and parameters._direct(name):
        return tuple(parameters.values(end)[name] for end in estimate.interval)
    value = parameters.values(x)[name]
    ends = _delta(estimate, value.ravel(), parameters.jacobian(x)[name])
    return tuple(end.reshape(value.shape).clip(*parameter.bounds) for end in ends)


def _coefficients(
    problem: Problem, estimate: Estimate, x: np.ndarray, regimes: list[str]
) -> pd.DataFrame:
    names, values, jacobian = problem.parameters._coefficients(x, regimes[1:])
    low, high = _delta(estimate, values, jacobian)
    return pd.DataFrame({"name": names, "value": values, "low": low, "high": high})


def _source_probabilities(problem: Problem, estimate: Estimate, x: np.ndarray) -> sparse.coo_array:
    if estimate.sources is not None:
        return sparse.coo_array(estimate.sources)
    if problem._energy.mixture is None or not problem.evidence.unsourced.any():
        return sparse.coo_array(problem.evidence.sources.shape)
    return problem._energy.mixture.sources(problem.parameters.values(x))


def _inputs(problem: Problem) -> dict[str, dict[str, Any]]:
    network, cascades = problem.network, problem.cascades
    files = [
        {"path": d.provenance.path, "sha256": d.provenance.sha256} for d in (network, cascades)
    ]
    return {
        "network": files[0] | {"nodes": len(network.nodes), "arcs": len(network.tails)},
        "cascades": files[1]
        | {
            "count": len(cascades),
            "rows": len(cascades.node),
            "horizon": cascades.horizon,
            "first_step": int(cascades.starts.min()),
            "last_step": int((cascades.starts + cascades.ends).max()) - 1,
        },
    }
