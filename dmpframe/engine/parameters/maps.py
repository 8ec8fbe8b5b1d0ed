"""How one parameter's values follow from its entries of the vector of free parameters."""

from typing import Any

import attrs
import numpy as np
from scipy import sparse

from dmpframe.engine.parameters.budget import Budget, receivers
from dmpframe.engine.parameters.regression import Regression
from dmpframe.engine.parameters.ties import Ties, about_link, groups, numeric_attribute
from dmpframe.engine.parameters.variables import Variables
from dmpframe.engine.process import Process
from dmpframe.errors import InputError
from dmpframe.interfaces.model import EdgeParameter, Parameter

#: A start keeps this share of the range from each bound, on which possible observations would
#: look impossible.
_MARGIN = 1e-6
#: At the mild start, a node escapes all attempts on it with a chance of at least exp(-this).
_MILD_HAZARD = 100
#: One step's contacts count so many times over, because they must stay clear of certainty too.
_SINGLE_STEP_WEIGHT = 10


@attrs.frozen(eq=False)
class Selection:
    """Each value is one entry of ``x``, which ``design`` picks. Or all are ``fixed``."""

    design: sparse.csr_array
    fixed: np.ndarray | None = None

    def values(self, x: np.ndarray) -> np.ndarray:
        return x.take(self.design.indices) if self.fixed is None else self.fixed.copy()

    def jacobian(self, x: np.ndarray, places: np.ndarray | None = None) -> sparse.csr_array:
        return self.design if places is None else self.design[places]

    def pull_back(self, x: np.ndarray, gradient: np.ndarray) -> np.ndarray:
        return gradient @ self.design

    def start(self, value: float) -> np.ndarray:
        return np.full(self.design.shape[1], value, float)


@attrs.frozen(eq=False, kw_only=True)
class ParameterMap:
    """One parameter's flattened values, which its ``rule`` gives from ``x[span]``."""

    parameter: Parameter
    span: slice
    rule: Selection | Regression
    #: The least value of each entry of ``x[span]``.
    lower: np.ndarray
    #: The greatest value of each entry.
    upper: np.ndarray
    #: Where the search for each entry begins.
    start: np.ndarray
    budget: Budget | None = None


def map_of(process: Process, ties: Ties, parameter: Parameter, first: int) -> ParameterMap:
    """The map of a parameter whose entries of ``x`` begin at ``first``."""
    if parameter.name in ties.fix:
        return _fixed(process, ties, parameter, first)
    low, high, start = _bounds_and_start(parameter, ties)
    total = parameter.total if isinstance(parameter, EdgeParameter) else None
    if total is not None:
        start = _start_within(process, ties, parameter, total)
    rule: Selection | Regression
    if parameter.name in ties.link:
        rule = _linked(process, ties, parameter, (low, high))
        low, high = rule.box
    else:
        rule = _shared(process, ties, parameter)
    entries = rule.start(start)
    free = ParameterMap(
        parameter=parameter,
        span=slice(first, first + len(entries)),
        rule=rule,
        lower=np.full(len(entries), low, float),
        upper=np.full(len(entries), high, float),
        start=entries,
    )
    return free if total is None else _budgeted(process, free, total)


def _copies(process: Process, ties: Ties, parameter: Parameter) -> int:
    """An edge parameter has values of its own in each regime, unless the regimes only scale it."""
    per_regime = isinstance(parameter, EdgeParameter) and not ties.scaled
    return process.timeline.regimes if per_regime else 1


def _fixed(process: Process, ties: Ties, parameter: Parameter, first: int) -> ParameterMap:
    """Values that the user gave, as a number or as the name of an attribute."""
    given: Any = ties.fix[parameter.name]
    if isinstance(given, str):
        given = numeric_attribute(process, parameter, given, "fix")
    size = process.shape(parameter)[-1] * _copies(process, ties, parameter)
    values = process.checked_one(parameter, given).ravel()[:size]
    return ParameterMap(
        parameter=parameter,
        span=slice(first, first),
        rule=Selection(sparse.csr_array((len(values), 0)), fixed=values),
        lower=np.empty(0),
        upper=np.empty(0),
        start=np.empty(0),
    )


def _shared(process: Process, ties: Ties, parameter: Parameter) -> Selection:
    """One entry for each group of arcs or nodes that share their value."""
    share = ties.share.get(parameter.name, "all" if parameter.shared else "each")
    group = groups(process, parameter, share)
    copies = np.arange(_copies(process, ties, parameter))
    entry = np.add.outer(copies * (group.max() + 1), group).ravel()
    return Selection(sparse.csr_array((np.ones(len(entry)), entry, np.arange(len(entry) + 1))))


def _linked(
    process: Process, ties: Ties, parameter: Parameter, bounds: tuple[float, float]
) -> Regression:
    """One entry for each column of the link's design."""
    variables = Variables.of(process, parameter)
    copies = _copies(process, ties, parameter)
    with about_link(parameter.name):
        return Regression.of(ties.link[parameter.name], parameter, variables, bounds, copies)


def _budgeted(process: Process, free: ParameterMap, total: float) -> ParameterMap:
    """The same map, with the values on the arcs into each node kept within ``total``."""
    rule = free.rule
    size = len(rule.values(free.start))
    heads = receivers(process.network, size)
    if isinstance(rule, Regression):
        return attrs.evolve(free, budget=Budget.of(heads, total, np.full(size, rule.bounds[1])))

    # A value shared by several arcs into one node can take only its part of the total.
    uses = sparse.csr_array((np.ones(size), (heads, np.arange(size)))) @ rule.design
    upper = np.minimum(free.upper, total / uses.max(axis=0).toarray().ravel())
    start = np.minimum(free.start, upper - _MARGIN * (upper - free.lower))
    budget = Budget.of(heads, total, rule.values(upper))
    return attrs.evolve(free, upper=upper, start=start, budget=budget)


def _bounds_and_start(parameter: Parameter, ties: Ties) -> tuple[float, float, float]:
    """The user's bounds and start where they are given, and otherwise the model's."""
    name = parameter.name
    least, most = parameter.bounds
    low, high = ties.bounds.get(name, parameter.bounds)
    if not least <= low < high <= most:
        raise InputError(
            f"bounds: those of {name} must rise and lie within [{least:g}, {most:g}], "
            f"not [{low:g}, {high:g}]."
        )
    usual = parameter.start if low < parameter.start < high else (low + high) / 2
    start = ties.start.get(name, usual)
    if not low <= start <= high:
        raise InputError(f"start: {name} is {start:g}, outside [{low:g}, {high:g}].")
    margin = _MARGIN * (high - low)
    return low, high, min(max(start, low + margin), high - margin)


def _start_within(process: Process, ties: Ties, parameter: Parameter, total: float) -> float:
    """The user's start, unless it is over the total; by default one that leaves room."""
    low, _, start = _bounds_and_start(parameter, ties)
    process.checked_one(parameter, ties.start.get(parameter.name, low))
    most = total / np.bincount(process.network.heads).max()
    return start if parameter.name in ties.start else min(start, (low + most) / 2)


def mild_start(process: Process, ties: Ties, parameter: Parameter, horizon: int) -> float | None:
    """A weaker start, if at the usual one a node's chance to escape all attempts is minute."""
    if process.transitions is None or not isinstance(parameter, EdgeParameter) or parameter.total:
        return None
    attempts = _most_attempts(process, horizon)
    low, _, start = _bounds_and_start(parameter, ties)
    return low + _MILD_HAZARD / attempts if attempts * (start - low) > _MILD_HAZARD else None


def _most_attempts(process: Process, horizon: int) -> float:
    """A bound on the number of attempts that any one node has to escape in a cascade."""
    heads = process.network.heads
    timeline = process.timeline
    attempts = horizon * np.bincount(heads).max()
    if timeline.contacts is None:
        return attempts
    in_all = np.bincount(heads[timeline.origin % timeline.arcs], timeline.contacts).max()
    in_one_step = timeline.contacts.max()
    return max(min(in_all, attempts * in_one_step), _SINGLE_STEP_WEIGHT * in_one_step)
