"""What a result keeps of its doubt about the free parameters, and drawing them from it.

Each entry of ``x`` is normal on the probit scale of its range, with one standard deviation below
its estimate and another above, so that its draws reproduce its interval. The entries are joined by
the correlations of the estimator's covariance: a Gaussian copula.
"""

from collections.abc import Iterator, Mapping
from typing import Any

import attrs
import numpy as np
import pandas as pd
from scipy import sparse, special
from scipy.sparse import csgraph

from dmpframe.engine.likelihood.arrowhead import SHARED, Layout
from dmpframe.engine.parameters.intervals import NORMAL_95
from dmpframe.engine.parameters.kinds import KindEntries
from dmpframe.io.archive import Archive

#: No entry lies further out on the probit scale. This is 2e-8 of its range away from a bound.
_EDGE = 5.5
#: An entry that is correlated with more others than this, or with most, is shared by the network.
_LARGEST_BLOCK = 1000
#: A smaller eigenvalue of a matrix of correlations is what rounding has left of a zero.
_ROUNDING = 1e-6


@attrs.frozen(eq=False, kw_only=True)
class Uncertainty:
    """The estimate of the free parameters, its errors, and the values that follow from it."""

    #: For each entry of ``x``: its ``value``, the ``low`` and ``high`` end of its 95% interval,
    #: and the ``least`` and ``most`` that it can be. Some estimators also give its ``mean``.
    entries: pd.DataFrame
    #: The upper triangle, as far as the estimator measured it.
    correlation: sparse.csr_array
    #: For each edge parameter whose values are entries, which they are, as [regime, arc].
    of_arcs: dict[str, np.ndarray]
    #: Likewise for the node parameters, as [1, node].
    of_nodes: dict[str, np.ndarray]
    #: For each link, in the order of the table of coefficients: its ``first`` entry, whether it is
    #: ``additive``, and the matrix ``units`` of its :class:`Regression`.
    links: list[dict[str, Any]]
    #: The span of the entries that are logarithms of the regimes' factors.
    log_factors: slice
    kinds: KindEntries

    def taken(self, arcs: Mapping[str, Any], nodes: Mapping[str, Any]) -> "Uncertainty":
        """For other rows of the tables. Each parameter has the old place of each new row."""
        return attrs.evolve(
            self,
            of_arcs={name: own[:, arcs[name]] for name, own in self.of_arcs.items()},
            of_nodes={name: own[:, nodes[name]] for name, own in self.of_nodes.items()},
        )

    def reordered(self, arc_place: np.ndarray, node_place: np.ndarray) -> "Uncertainty":
        """As :meth:`taken`, with the same places for all parameters."""
        return self.taken(
            dict.fromkeys(self.of_arcs, arc_place), dict.fromkeys(self.of_nodes, node_place)
        )

    def draws(self, count: int, rng: np.random.Generator) -> Iterator[np.ndarray]:
        """Values of ``x``, each within its range, and normal on either side on the probit scale."""
        least = self.entries["least"].to_numpy()
        width = self.entries["most"].to_numpy() - least
        place = (self.entries[["low", "value", "high"]].to_numpy().T - least) / width
        low, centre, high = special.ndtri(place.clip(0, 1)).clip(-_EDGE, _EDGE)
        middle = centre
        if "mean" in self.entries:  # Around the estimate, a weak value would be too often large.
            mean = special.ndtri((self.entries["mean"].to_numpy() - least) / width)
            middle = mean.clip(-_EDGE, _EDGE) * np.hypot(1, (high - low) / (2 * NORMAL_95))
        full = self.correlation + sparse.triu(self.correlation, 1).T
        for normal in _correlated_normals(sparse.csr_array(full, dtype=float), count, rng):
            half_width = np.where(normal < 0, centre - low, high - centre)
            z = middle + normal * half_width / NORMAL_95
            yield least + width * special.ndtr(z.clip(-_EDGE, _EDGE))

    def coefficients(self, x: np.ndarray) -> np.ndarray:
        """The leading rows of ``Result.coefficients``: those of the links, then the factors."""
        parts = []
        for link in self.links:
            own = x[link["first"] :][: len(link["units"])]
            parts.append(np.dot(link["units"], -np.log1p(-own) if link["additive"] else own))
        return np.concatenate([*parts, np.exp(x[self.log_factors])])

    def put(self, archive: Archive) -> None:
        """Store it, so that :meth:`stored_in` finds it."""
        archive.put_table("uncertainty/entries", self.entries)
        for part in ("data", "indices", "indptr"):
            archive.put_array(f"uncertainty/correlation/{part}", getattr(self.correlation, part))
        for k, places in enumerate([*self.of_arcs.values(), *self.of_nodes.values()]):
            archive.put_array(f"uncertainty/places/{k}", places)
        layout = {
            "of_arcs": list(self.of_arcs),
            "of_nodes": list(self.of_nodes),
            "links": self.links,
            "log_factors": [self.log_factors.start, self.log_factors.stop],
            "kinds": attrs.asdict(self.kinds),
        }
        archive.put_value("uncertainty/layout", layout)

    @classmethod
    def stored_in(cls, archive: Archive) -> "Uncertainty | None":
        """There is none in version 1 of the format, nor from a method without intervals."""
        if "uncertainty/layout" not in archive:
            return None
        layout = archive.value("uncertainty/layout")
        entries = archive.table("uncertainty/entries")
        parts = ("data", "indices", "indptr")
        arrays = tuple(archive.array(f"uncertainty/correlation/{part}") for part in parts)
        names = [*layout["of_arcs"], *layout["of_nodes"]]
        places = {name: archive.array(f"uncertainty/places/{k}") for k, name in enumerate(names)}
        return cls(
            entries=entries,
            correlation=sparse.csr_array(arrays, shape=(len(entries), len(entries))),
            of_arcs={name: places[name] for name in layout["of_arcs"]},
            of_nodes={name: places[name] for name in layout["of_nodes"]},
            links=layout["links"],
            log_factors=slice(*layout["log_factors"]),
            kinds=KindEntries(**layout["kinds"]),
        )


def _correlated_normals(
    correlation: sparse.csr_array, count: int, rng: np.random.Generator
) -> Iterator[np.ndarray]:
    """Standard normal vectors. The shared entries are drawn first, and then each block given them.

    An arrowhead leaves out the correlations between its blocks. This way they get those that the
    shared entries bring about, as they have in the inverse of the information.
    """
    layout = _layout_of(correlation)
    matrix = layout.kept(correlation)
    variances, directions = np.linalg.eigh(matrix.border[layout.shared])
    kept = variances > _ROUNDING
    loadings = matrix.border @ (directions[:, kept] / np.sqrt(variances[kept]))
    variance = (loadings**2).sum(axis=1)
    roots = []
    for stack, block in zip(layout.stacks, matrix.blocks, strict=True):
        variances, directions = np.linalg.eigh(block - loadings[stack] @ loadings[stack].mT)
        roots.append(directions * np.sqrt(variances.clip(0))[:, None])
        variance[stack] += (roots[-1] ** 2).sum(axis=2)
    for _ in range(count):
        normal = loadings @ rng.standard_normal(loadings.shape[1])
        for stack, root in zip(layout.stacks, roots, strict=True):
            normal[stack] += np.einsum("bij,bj->bi", root, rng.standard_normal(stack.shape))
        yield normal / np.sqrt(variance)  # That is 1, unless an eigenvalue was negative.


def _layout_of(correlation: sparse.csr_array) -> Layout:
    size = correlation.shape[0]
    local = np.flatnonzero(np.diff(correlation.indptr) <= min(size / 2, _LARGEST_BLOCK))
    labels = np.full(size, SHARED)
    labels[local] = csgraph.connected_components(correlation[local][:, local], directed=False)[1]
    return Layout.of(labels)
