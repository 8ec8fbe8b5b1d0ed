"""A parameter whose values are a function of attributes, through a link."""

import attrs
import numpy as np
from scipy import sparse

from dmpframe.engine.parameters.links import (
    ADDITIVE,
    LinkFunction,
    link_function,
    per_typical_entry,
    require_hazards,
    require_identified,
    standardising,
)
from dmpframe.engine.parameters.terms import Terms
from dmpframe.engine.parameters.ties import Link
from dmpframe.engine.parameters.variables import Variables
from dmpframe.interfaces.model import Parameter

#: The bound on a coefficient of a standardised column. The logit of 2e-9 is about -20.
_LARGEST_COEFFICIENT = 20.0
#: The bound on the chance that one additive term gives. Its hazard is about 20.
_LARGEST_CHANCE = 1 - 2e-9
#: A smaller entry of a standardised column is what rounding has left of a zero.
_ROUNDING = 1e-13


@attrs.frozen(eq=False, kw_only=True)
class Regression:
    """The values ``inverse(design @ b)[rows]``, where ``b`` follows from the free entries ``x``.

    For logit and cloglog, ``b`` is ``x``. For hazards that add, ``x`` is the chance that a term
    gives by itself at its typical size, and ``b = -log(1 - x)``. So an estimator treats each route
    as it does any probability, however small that is, and none can fall below 0.
    """

    terms: Terms
    function: str
    #: The range of the values.
    bounds: tuple[float, float]
    link: LinkFunction
    #: The distinct rows of the standardised design, with a block for each regime.
    design: sparse.csr_array
    #: For each value, its row.
    rows: np.ndarray
    #: Turns ``b`` into the coefficients of the terms in their own units.
    units: np.ndarray

    @classmethod
    def of(
        cls,
        link: Link,
        parameter: Parameter,
        variables: Variables,
        bounds: tuple[float, float],
        regimes: int,
    ) -> "Regression":
        """Each of the ``regimes`` has coefficients of its own."""
        terms = link.terms(variables)
        design = terms.design(variables)
        require_identified(terms, design)
        if link.function == ADDITIVE:
            require_hazards(terms, design, variables)
            units = per_typical_entry(design)
            matrix = design.matrix * units.diagonal()
        else:
            units = standardising(terms, design)
            matrix = design.matrix @ units
            matrix[np.abs(matrix) < _ROUNDING] = 0
        return cls(
            terms=terms,
            function=link.function,
            bounds=bounds,
            link=link_function(link.function, parameter, bounds),
            design=sparse.block_diag([sparse.csr_array(matrix)] * regimes, format="csr"),
            rows=(len(matrix) * np.arange(regimes)[:, None] + design.rows).ravel(),
            units=np.kron(np.eye(regimes), units),
        )

    @property
    def additive(self) -> bool:
        return self.function == ADDITIVE

    @property
    def names(self) -> list[str]:
        """Those of the coefficients."""
        return self.terms.names_in(regimes=len(self.units) // len(self.terms.columns))

    @property
    def baseline(self) -> np.ndarray:
        """For each coefficient, whether it is an intercept rather than an effect."""
        return np.resize([column.baseline for column in self.terms.columns], len(self.units))

    @property
    def box(self) -> tuple[float, float]:
        """The least and the greatest value of each entry of ``x``."""
        if self.additive:
            return 0.0, _LARGEST_CHANCE
        return -_LARGEST_COEFFICIENT, _LARGEST_COEFFICIENT

    def start(self, value: float) -> np.ndarray:
        """An ``x`` inside the box at which the values are about ``value``."""
        linear = self.link.function(value)
        if self.additive:
            hazard = min(linear / len(self.terms.columns), _LARGEST_COEFFICIENT - 1)
            return np.full(len(self.units), -np.expm1(-hazard))
        baseline = self.baseline
        if not baseline.any():  # The columns are nearly orthogonal, so project on each.
            counts = np.bincount(self.rows)
            baseline = (counts @ self.design) / (counts @ self.design.power(2))
        return (linear * baseline).clip(1 - _LARGEST_COEFFICIENT, _LARGEST_COEFFICIENT - 1)

    def values(self, x: np.ndarray) -> np.ndarray:
        return self.link.inverse(self.design @ self._b(x)[0]).take(self.rows)

    def jacobian(self, x: np.ndarray, places: np.ndarray | None = None) -> sparse.csr_array:
        """The derivative of :meth:`values`, or only of those at some ``places``."""
        b, in_x = self._b(x)
        design = self.design
        in_linear = self.link.inverse_slope(design @ b).repeat(np.diff(design.indptr))
        entries = in_linear * design.data * in_x[design.indices], design.indices, design.indptr
        rows = self.rows if places is None else self.rows[places]
        return sparse.csr_array(entries, shape=design.shape)[rows]

    def pull_back(self, x: np.ndarray, gradient: np.ndarray) -> np.ndarray:
        """Carry a gradient in :meth:`values` on to ``x``."""
        b, in_x = self._b(x)
        in_linear = self.link.inverse_slope(self.design @ b)
        return (np.bincount(self.rows, gradient) * in_linear) @ self.design * in_x

    def coefficients(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Those of the terms in their own units, and their derivative in ``x``."""
        b, in_x = self._b(x)
        return self.units @ b, self.units * in_x

    def _b(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The coefficients of :attr:`design`, and the derivative of each in its entry of ``x``."""
        return (-np.log1p(-x), 1 / (1 - x)) if self.additive else (x, np.ones(len(x)))
