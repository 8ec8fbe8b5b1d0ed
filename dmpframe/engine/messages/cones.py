"""Light cones: the part of the network that a block of sources can have reached by each step."""

from typing import NamedTuple

import numpy as np

from dmpframe.data.network import Network
from dmpframe.engine.runtime.jit import branching_kernel, piece

#: Stands for a port whose node is not in the cone.
OUTSIDE = np.iinfo(np.int32).max
#: How many ports ahead the sweeps ask the memory for what they will need.
AHEAD = 12
#: Up to so many ports or nodes, their vectors are in the cache without being asked for.
CACHED = 1000
#: Nodes with at least so many ports are not sorted any further.
_MANY_PORTS = 15


class Ports(NamedTuple):
    """Each node has one port per neighbour, whichever way the arcs between them run."""

    first: np.ndarray  # the ports of node i are first[i] to first[i + 1]
    neighbour: np.ndarray
    arc: np.ndarray  # the arc to the neighbour, or -1
    facing: np.ndarray  # which of the neighbour's ports leads back

    @classmethod
    def of(cls, network: Network) -> "Ports":
        """Every arc has a port at its tail. An arc without a reverse adds one at its head."""
        arcs = len(network.tails)
        one_way = np.flatnonzero(network.reverse < 0)
        owner = np.concatenate([network.tails, network.heads[one_way]])
        neighbour = np.concatenate([network.heads, network.tails[one_way]])
        arc = np.concatenate([np.arange(arcs), np.full(len(one_way), -1)])
        back = np.concatenate([network.reverse, one_way])
        back[one_way] = arcs + np.arange(len(one_way))

        order = np.argsort(owner, kind="stable")
        first = np.searchsorted(owner[order], np.arange(len(network.nodes) + 1))
        rank_in_node = np.empty_like(order)
        rank_in_node[order] = np.arange(len(order)) - first[owner[order]]
        return cls(
            first=first,
            neighbour=neighbour[order].astype(np.int32),
            arc=arc[order].astype(np.int32),
            facing=rank_in_node[back][order].astype(np.int32),
        )


class Cone(NamedTuple):
    """Nodes and ports renumbered by distance from the sources, so each step covers a prefix.

    Nodes at one distance are sorted by degree. The processor can then foresee where each loop over
    a node's ports ends.
    """

    steps: np.ndarray  # one number: for how many steps it is grown
    nodes: np.ndarray  # by place in the cone
    place: np.ndarray  # by node; -1 outside
    reached: np.ndarray  # reached[t + 1] nodes lie within t hops
    first: np.ndarray  # the ports of the node at place l are first[l] to first[l + 1]
    arc: np.ndarray  # by port
    facing: np.ndarray  # by port: the neighbour's port that leads back, or OUTSIDE
    found: np.ndarray  # room for the nodes at one distance, before they are sorted
    by_degree: np.ndarray  # room for sorting them

    @classmethod
    def empty(cls, ports: Ports, horizon: int) -> "Cone":
        """Room for a cone over the whole network, with a margin for the sweeps to look ahead."""
        nodes = len(ports.first) - 1
        return cls(
            steps=np.zeros(1, np.int64),
            nodes=np.zeros(nodes, np.uint32),
            place=np.full(nodes, -1, np.int32),
            reached=np.zeros(horizon + 1, np.int64),
            first=np.zeros(nodes + 1, np.uint32),
            arc=np.zeros(len(ports.arc) + 2 * AHEAD, np.int32),
            facing=np.zeros(len(ports.arc) + AHEAD, np.uint32),
            found=np.zeros(nodes + 1, np.uint32),
            by_degree=np.zeros(_MANY_PORTS + 2, np.uint32),
        )


@piece
def _find(cone: Cone, node: int, reachable: bool, count: int) -> int:
    """Add a node to the ``count`` that are found, unless it is known. Return their new number."""
    new = reachable & (cone.place[np.uint32(node)] < 0)
    cone.found[count] = node
    cone.place[np.uint32(node)] += new
    return count + new


@piece
def _degree(ports: Ports, node: int) -> int:
    return ports.first[node + 1] - ports.first[node]


@piece
def _admit(cone: Cone, ports: Ports, count: int, size: int) -> int:
    """Append the nodes that are found to a cone of ``size``, by a counting sort on the degree."""
    before = cone.by_degree
    for degree in range(len(before)):
        before[degree] = 0
    for k in range(count):
        before[min(_degree(ports, cone.found[k]), _MANY_PORTS) + 1] += 1
    for degree in range(1, len(before)):
        before[degree] += before[degree - 1]
    for k in range(count):
        degree = min(_degree(ports, cone.found[k]), _MANY_PORTS)
        cone.nodes[size + before[degree]] = cone.found[k]
        before[degree] += 1
    for place in range(size, size + count):
        cone.place[cone.nodes[place]] = place
        cone.first[place + 1] = cone.first[place] + _degree(ports, cone.nodes[place])
    return size + count


@piece
def _renumber_ports(cone: Cone, ports: Ports, size: int) -> None:
    """Give each port of the cone its arc, and the number in the cone of the port that faces it."""
    for place in range(size):
        node = cone.nodes[place]
        own = cone.first[place]
        for port in range(np.uint32(ports.first[node]), np.uint32(ports.first[node + 1])):
            other = cone.place[np.uint32(ports.neighbour[port])]
            facing = cone.first[np.uint32(max(other, 0))] + ports.facing[port]
            cone.facing[own] = facing if other >= 0 else OUTSIDE
            cone.arc[own] = ports.arc[port]
            own += np.uint32(1)


@branching_kernel
def grow(cone: Cone, ports: Ports, sources: np.ndarray, horizon: int, everywhere: bool) -> None:
    """Make ``cone`` that of ``sources``, by breadth-first search.

    With a background any node can activate at once, so the cone begins ``everywhere``.
    """
    for place in range(cone.reached[cone.steps[0]]):
        cone.place[cone.nodes[place]] = -1
    count = 0
    for k in range(len(cone.place) if everywhere else len(sources)):
        count = _find(cone, k if everywhere else sources[k], True, count)
    cone.steps[0] = horizon
    size = 0
    for t in range(horizon):
        size = _admit(cone, ports, count, size)
        cone.reached[t + 1] = size
        count = 0
        for place in range(cone.reached[t], size if t + 1 < horizon else 0):
            node = cone.nodes[place]
            for port in range(np.uint32(ports.first[node]), np.uint32(ports.first[node + 1])):
                count = _find(cone, ports.neighbour[port], ports.arc[port] >= 0, count)
    _renumber_ports(cone, ports, size)


def rank_by_proximity(ports: Ports, load: np.ndarray, width: int) -> np.ndarray:
    """Rank the nodes so that each run of ``width`` units of ``load`` lies close together."""
    size = len(load)
    rank = np.full(size, -1)
    _rank_by_balls(ports, load, width, rank, np.full(size, -1), np.empty(size, np.int64))
    return rank


@piece
def _awaits_rank(load: np.ndarray, rank: np.ndarray, node: int) -> bool:
    return load[node] > 0 and rank[node] < 0


@branching_kernel
def _rank_by_balls(
    ports: Ports,
    load: np.ndarray,
    width: int,
    rank: np.ndarray,
    seen: np.ndarray,
    queue: np.ndarray,
) -> None:
    """Fill ``rank`` ball by ball. Each is a breadth-first search that ends once a run is full."""
    ranked = 0
    centre = 0
    lowest = 0  # No node below this one awaits a rank.
    for ball in range(len(load)):
        if not _awaits_rank(load, rank, centre):
            while lowest < len(load) and not _awaits_rank(load, rank, lowest):
                lowest += 1
            if lowest == len(load):
                return
            centre = lowest
        queue[0] = centre
        seen[centre] = ball
        head = 0
        size = 1
        end_of_run = (ranked // width + 1) * width
        while head < size:
            node = queue[head]
            head += 1
            if _awaits_rank(load, rank, node):
                if ranked >= end_of_run:
                    centre = node  # Going on from next door leaves few stragglers.
                    break
                rank[node] = ranked
                ranked += load[node]
            for port in range(ports.first[node], ports.first[node + 1]):
                neighbour = ports.neighbour[port]
                if seen[neighbour] != ball:
                    seen[neighbour] = ball
                    queue[size] = neighbour
                    size += 1
