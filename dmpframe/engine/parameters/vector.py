"""From a vector of free parameters to a value for each arc and node, and back."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import sparse, special

from dmpframe.engine.observation.unknowns import LearntWeights, Unknowns
from dmpframe.engine.parameters.kinds import KindEntries
from dmpframe.engine.parameters.maps import ParameterMap, Selection, map_of, mild_start
from dmpframe.engine.parameters.regression import Regression
from dmpframe.engine.parameters.ties import Ties, check_ties
from dmpframe.engine.process import Process
from dmpframe.interfaces.model import EdgeParameter

#: The bound on the logarithm of a regime's factor, which so stays within 3,000-fold.
_LARGEST_LOG_FACTOR = 8.0


class Parameters:
    """The free parameters of a problem: one vector ``x``, in a finite box."""

    #: The least value of each entry.
    lower: np.ndarray
    #: The greatest value of each entry.
    upper: np.ndarray
    #: Where the search begins, strictly inside the box.
    start: np.ndarray
    #: The start, with arcs so weak that a hub's long escape does not underflow, which is slow.
    mild: np.ndarray

    def __init__(
        self, process: Process, ties: Ties, horizon: int = 1, learnt: LearntWeights | None = None
    ) -> None:
        check_ties(process, ties)
        self._process = process
        self._maps: dict[str, ParameterMap] = {}
        size = 0
        for parameter in process.parameters:
            self._maps[parameter.name] = map_of(process, ties, parameter, first=size)
            size = self._maps[parameter.name].span.stop

        # The next entries are the logarithms of the factors of all regimes but the first.
        factors = process.timeline.regimes - 1 if ties.scaled else 0
        self._log_factors = slice(size, size + factors)
        self._kinds = KindEntries(ties.kinds, process.background, first=size + factors)
        largest = np.append(np.full(factors, _LARGEST_LOG_FACTOR), self._kinds.upper)
        maps = self._maps.values()
        self.lower = np.concatenate([*(own.lower for own in maps), -largest])
        self.upper = np.concatenate([*(own.upper for own in maps), largest])
        self.start = np.concatenate(
            [*(own.start for own in maps), np.zeros(factors), self._kinds.start]
        )

        # Then come the unknowns of the observation models.
        self._learnt = learnt
        self._unknowns = Unknowns(()) if learnt is None else learnt.unknowns
        self._of_channels = slice(len(self), len(self) + len(self._unknowns))
        box = self._unknowns.box
        self.lower = np.append(self.lower, box[0])
        self.upper = np.append(self.upper, box[1])
        self.start = np.append(self.start, box.mean(axis=0))

        self.mild = self.start.copy()
        for own in maps:
            if weaker := mild_start(process, ties, own.parameter, horizon):
                self.mild[own.span] = own.rule.start(weaker)

    def __len__(self) -> int:
        return len(self.start)

    @property
    def families(self) -> dict[str, slice]:
        """For each parameter whose values are entries of ``x``, the span of those entries."""
        maps = self._maps.items()
        return {name: m.span for name, m in maps if isinstance(m.rule, Selection) and len(m.start)}

    def values(self, x: np.ndarray) -> dict[str, np.ndarray]:
        """Each parameter's value by node, by arc, or by regime and arc."""
        values = {}
        for name, own in self._maps.items():
            value = self._unscaled(own, x)
            if (scaled := self._scaled(own)) is not None:
                value, _ = scaled.repeated(value, self._factors(x))
            values[name] = value.reshape(self._process.shape(own.parameter))
        return values

    def jacobian(self, x: np.ndarray) -> dict[str, sparse.csr_array]:
        """The derivative of each parameter's flattened :meth:`values` in ``x``."""
        return {name: self._jacobian(name, x) for name in self._maps}

    def _jacobian(
        self, name: str, x: np.ndarray, places: np.ndarray | None = None
    ) -> sparse.csr_array:
        """That of one parameter's values, or only of those at some ``places``."""
        own = self._maps[name]
        scaled = self._scaled(own)
        if places is not None and (own.budget is not None or scaled is not None):
            return self._jacobian(name, x)[places]
        in_own = own.rule.jacobian(x[own.span], places)
        entries = in_own.data, in_own.indices + own.span.start, in_own.indptr
        jacobian = sparse.csr_array(entries, shape=(in_own.shape[0], len(self)))
        if own.budget is not None:
            jacobian = own.budget.jacobian(own.rule.values(x[own.span])) @ jacobian
        if scaled is not None:
            value = self._unscaled(own, x)
            factors = self._factors(x)
            _, in_value = scaled.repeated(value, factors)
            per_regime = sparse.vstack([jacobian] * len(factors))
            jacobian = sparse.diags_array(in_value.ravel()) @ per_regime
            jacobian += self._jacobian_in_factors(scaled, value, factors)
        return sparse.csr_array(jacobian)

    def pull_back(self, x: np.ndarray, gradient: Mapping[str, np.ndarray]) -> np.ndarray:
        """Carry a gradient in :meth:`values` on to ``x``."""
        maps = self._maps.items()
        if any(own.budget or self._scaled(own) for _, own in maps):
            parts = self.jacobian(x).items()
            return np.sum([gradient[name].ravel() @ part for name, part in parts], 0)
        pulled = np.zeros(len(self))
        for name, own in maps:
            pulled[own.span] = own.rule.pull_back(x[own.span], gradient[name].ravel())
        return pulled

    def _penalty(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        """What leads ``x`` back when it exceeds a parameter's total, and its gradient."""
        penalty = 0.0
        gradient = np.zeros(len(self))
        for own in self._maps.values():
            if own.budget is not None:
                more, d_value = own.budget.penalty(own.rule.values(x[own.span]))
                penalty += more
                gradient[own.span] = own.rule.pull_back(x[own.span], d_value)
        return penalty, gradient

    @property
    def _regressions(self) -> dict[str, tuple[Regression, slice]]:
        """For each parameter that has a link: that, and the span of its entries."""
        maps = self._maps.items()
        return {name: (m.rule, m.span) for name, m in maps if isinstance(m.rule, Regression)}

    def _penalty_curvature(self, x: np.ndarray) -> sparse.csr_array:
        """The second derivative of :meth:`_penalty`, but for the bend of a link."""
        curvature = sparse.csr_array((len(self), len(self)))
        for own in self._maps.values():
            if own.budget is not None:
                shares = own.budget.shares
                exceeded = shares[np.flatnonzero(shares @ own.rule.values(x[own.span]) > 1)]
                placing = sparse.eye_array(len(x[own.span]), len(self), k=own.span.start)
                in_x = exceeded @ own.rule.jacobian(x[own.span]) @ placing
                curvature += 2 * in_x.T @ in_x
        return curvature

    def _coefficients(
        self, x: np.ndarray, regimes: list[str]
    ) -> tuple[list[str], np.ndarray, np.ndarray]:
        """Names, values and Jacobian of the coefficients other than those of links."""
        names = []
        rows = [np.zeros((0, len(self)))]
        values = np.exp(x[self._log_factors])
        for regime, k in zip(regimes, range(len(self))[self._log_factors], strict=False):
            names.append(f"factor: {regime}")
            rows.append(np.exp(x[k]) * np.eye(1, len(self), k))
        return names, values, np.concatenate(rows)

    def _learnt_values(self, x: np.ndarray) -> list[dict[str, Any]]:
        """What ``x`` says of the observation models, as :func:`with_learnt` takes it."""
        return self._unknowns.records(x[self._of_channels])

    def _direct(self, name: str) -> bool:
        """Whether each value of the parameter is one entry of ``x``, or fixed."""
        own = self._maps[name]
        return isinstance(own.rule, Selection) and own.budget is None and self._scaled(own) is None

    def _unscaled(self, own: ParameterMap, x: np.ndarray) -> np.ndarray:
        """The parameter's flattened values before the regimes scale them."""
        value = own.rule.values(x[own.span])
        return value if own.budget is None else own.budget.within(value)

    def _factors(self, x: np.ndarray) -> np.ndarray:
        """Each regime's factor, as a column. That of the first is 1."""
        return np.exp(np.concatenate([[0.0], x[self._log_factors]]))[:, None]

    def _scaled(self, own: ParameterMap) -> EdgeParameter | None:
        """The parameter, if the regimes scale it.

        A regime's factor acts as a number of contacts does, so a probability stays one.
        """
        has_factors = self._log_factors.stop > self._log_factors.start
        return own.parameter if has_factors and isinstance(own.parameter, EdgeParameter) else None

    def _jacobian_in_factors(
        self, parameter: EdgeParameter, value: np.ndarray, factors: np.ndarray
    ) -> sparse.csr_array:
        """The derivative of the scaled values in the logarithms of the factors."""
        # The strength of n tries has n d/dn = hazard × d/d(hazard).
        hazard = value if parameter.rate else -special.xlog1py(1 - value, -value)
        _, in_value = parameter.repeated(value, factors[1:])
        size = len(value) * len(factors)
        rows = np.arange(len(value), size)
        columns = self._log_factors.start + rows // len(value) - 1
        return sparse.csr_array(((hazard * in_value).ravel(), (rows, columns)), (size, len(self)))
