"""Layouts of the data that mislead a fit unless an option says what they are."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from dmpframe.data.cascades import Cascades
from dmpframe.data.network import Network
from dmpframe.errors import counted
from dmpframe.io.groups import Groups
from dmpframe.io.options import UNKNOWN

#: An absence is telling if chance would have given this many: e⁻¹⁰ is 1 in 22,000.
_TELLING = 10
#: The share from which a pattern counts as the rule.
_NEARLY_ALL = 0.9


def own_populations(network: Network, cascades: Cascades) -> dict[str, str]:
    """Suggest ``population`` if each cascade keeps to a part of the network that is its own."""
    cascade, node = _activations(network, cascades)
    if cascades.closed or len(np.unique(cascade)) < 2 or len(np.unique(node)) < len(node):
        return {}
    owner = np.full(len(network.nodes), -1)
    owner[node] = cascade
    if not (_in_own_components(network, cascade, node) or _apart_beyond_chance(network, owner)):
        return {}
    column = _column_of_names(network, cascades, cascade, node)
    advice = "" if column else " Give each node's cascade as a column of --node-table."
    return {
        f"--population {column or 'COLUMN'}": (
            "Each cascade keeps to its own part of the network, as if it were a village or a "
            "household. Yet every node counts as one that escaped all the other cascades, which "
            f"makes a background too small and the arcs too strong.{advice}"
        )
    }


def final_states(cascades: Cascades) -> dict[str, str]:
    """Suggest ``origin`` if the rows of a cascade have one time, which makes them all sources."""
    if cascades.provenance.options.get("origin", UNKNOWN) != UNKNOWN:
        return {}
    sizes, sources = _sizes(cascades)
    several = sizes > 1
    if not several.any() or (sources == sizes)[several].mean() < _NEARLY_ALL:
        return {}
    return {
        "--final --origin TIME": (
            "In nearly every cascade all rows fall in one step, so all were taken for sources. "
            "If they are final states, give the time at which the cascades began."
        )
    }


def missing_small_cascades(network: Network, cascades: Cascades) -> dict[str, str]:
    """Suggest ``min_size`` if the sizes pile up at their least, with none just below it."""
    sizes, sources = _sizes(cascades)
    least = int(sizes.min())
    if least < 2:
        return {}
    # A cascade that is only its sources could not be smaller, and one that has filled its
    # component owes its size to the network.
    free = (sources < least) & ~_are_full(network, cascades)
    smallest, next_smallest = ((free & (sizes == size)).sum() for size in (least, least + 1))
    # The trend between the two counts, continued to the size below but never upwards.
    expected = smallest * min(smallest / next_smallest, 1) if next_smallest else 0
    if expected < _TELLING:
        return {}
    return {
        f"--min-size {least}": (
            f"There are {counted(int((sizes == least).sum()), 'cascade')} with {least} activations "
            "and none with fewer. If smaller ones went unrecorded, the arcs look too strong."
        )
    }


def _are_full(network: Network, cascades: Cascades) -> np.ndarray:
    """Whether each cascade has all the nodes of its component that are ever seen to be reached.

    The others may be hidden.
    """
    cascade, node = _activations(network, cascades)
    later = cascades.node[(cascades.latest > 0) & (cascades.latest < cascades.horizon)]
    reports = np.isin(np.arange(len(network.nodes)), network.find(cascades.nodes)[later])
    component = _components(network)
    room = np.zeros(len(cascades))
    np.maximum.at(room, cascade, np.bincount(component, reports)[component[node]])
    return np.bincount(cascade, reports[node], len(cascades)) == room


def _activations(network: Network, cascades: Cascades) -> tuple[np.ndarray, np.ndarray]:
    """The cascade and the node of each reported activation in the network."""
    node = network.find(cascades.nodes)[cascades.node]
    rows = (cascades.latest < cascades.horizon) & (node >= 0)
    return cascades.cascade[rows], node[rows]


def _sizes(cascades: Cascades) -> tuple[np.ndarray, np.ndarray]:
    """For each cascade, its reported activations, and those of them that are at step 0."""
    active = cascades.cascade[cascades.latest < cascades.horizon]
    first = cascades.cascade[cascades.latest == 0]
    return np.bincount(active, minlength=len(cascades)), np.bincount(first, minlength=len(cascades))


def _components(network: Network) -> np.ndarray:
    """The component of each node, whichever way the arcs run."""
    size = len(network.nodes)
    arcs = np.ones(len(network.tails), dtype=bool), (network.tails, network.heads)
    return connected_components(sparse.csr_array(arcs, shape=(size, size)), directed=False)[1]


def _in_own_components(network: Network, cascade: np.ndarray, node: np.ndarray) -> bool:
    """Whether no two cascades share a component, and at least two of them spread."""
    component = _components(network)[node]
    visitor = np.zeros(len(network.nodes), dtype=cascade.dtype)
    visitor[component] = cascade
    return bool((visitor[component] == cascade).all() and (np.bincount(cascade) > 1).sum() > 1)


def _apart_beyond_chance(network: Network, owner: np.ndarray) -> bool:
    """Whether cascades that share no node would by chance share many, and few arcs join them."""
    sizes = np.bincount(owner[owner >= 0]).astype(float)
    shared_by_chance = (sizes.sum() ** 2 - (sizes**2).sum()) / 2 / len(owner)
    tails, heads = owner[network.tails], owner[network.heads]
    within = (tails == heads)[(tails >= 0) & (heads >= 0)]
    return bool(shared_by_chance >= _TELLING and within.size and within.mean() >= _NEARLY_ALL)


def _column_of_names(
    network: Network, cascades: Cascades, cascade: np.ndarray, node: np.ndarray
) -> str | None:
    """The attribute of the nodes that names the cascade of each activation, if one does."""
    for column in network.node_attributes:
        if isinstance(column, str):
            groups = Groups.of(network, column, "population")
            named = groups.find(cascades.names)[cascade]
            if (named >= 0).all() and (named == groups.group[node]).all():
                return column
    return None
