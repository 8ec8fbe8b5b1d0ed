"""What the models with their own marginals share: sums and counts over the arcs into each node.

Arrays here end in [arc or node, initial condition]. An arc's cavity is its sender's count with
the opposite arc left out.
"""

from collections.abc import Callable, Mapping
from functools import cached_property

import attrs
import numpy as np
from scipy import sparse

import dmpframe

#: Marginals, and the function that pulls a gradient in them back to the parameters.
Sweep = tuple[np.ndarray, Callable[[np.ndarray], Mapping[str, np.ndarray]]]

#: How many numbers the sweeps may remember for their way back.
_TAPE = 2**24


def blocks_of(initial: np.ndarray, size: int) -> list[np.ndarray]:
    """``initial`` as [node, condition], in blocks that fit if each condition takes ``size``."""
    width = max(_TAPE // size, 1)
    return [initial[k : k + width].T.astype(float, "C") for k in range(0, len(initial), width)]


def in_blocks(sweep: Callable[[np.ndarray], Sweep], initial: np.ndarray, size: int) -> Sweep:
    """Sweep in bounded memory: all blocks but the last are done again on the way back."""
    *earlier, last = blocks = blocks_of(initial, size)
    parts = [sweep(block)[0] for block in earlier]
    m, pull_back_last = sweep(last)

    def pull_back(d_m: np.ndarray) -> Mapping[str, np.ndarray]:
        cuts = np.cumsum([block.shape[1] for block in blocks])[:-1]
        *d_earlier, d_last = np.split(d_m.transpose(1, 2, 0), cuts, axis=2)
        gradient = pull_back_last(d_last)
        for block, d_block in zip(earlier, d_earlier, strict=True):
            more = sweep(block)[1](d_block)
            gradient = {name: gradient[name] + more[name] for name in gradient}
        return gradient

    return np.concatenate([*parts, m], axis=2).transpose(2, 0, 1), pull_back


@attrs.frozen(eq=False)
class Inbox:
    """The arcs into each node."""

    network: dmpframe.Network

    @cached_property
    def receivers(self) -> sparse.csr_array:
        """The matrix that sums over the arcs into each node."""
        return self._incidence(self.network.heads)

    @cached_property
    def senders(self) -> sparse.csr_array:
        """The matrix that sums over the arcs out of each node."""
        return self._incidence(self.network.tails)

    def influence(self, weight: np.ndarray) -> sparse.csr_array:
        """A value per arc, as the matrix [sender, receiver]."""
        return self.senders @ sparse.diags_array(weight) @ self.receivers.T

    def opposite(self, by_arc: np.ndarray) -> np.ndarray:
        """The value on the arc that runs the other way, or zero if there is none."""
        reverse = self.network.reverse
        return by_arc[..., reverse, :] * (reverse >= 0)[:, None]

    def count(
        self, own: np.ndarray, arriving: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, Callable[[np.ndarray, np.ndarray], np.ndarray]]:
        """Add independent counts: a node's ``own``, and one ``arriving`` on each arc into it.

        The first axis holds the probabilities of 0, 1, …, and last of "that many or more". Return
        each node's sum, each arc's cavity, and the function that pulls derivatives in those two
        back to ``arriving``. Scans from both ends leave an arc out without a division.
        """
        network, (first, links, last) = self.network, self._chains
        before, after = np.empty((2, len(own), *arriving.shape[1:]))
        before[..., first, :] = own[..., network.heads[first], :]
        after[..., last, :], after[0][..., last, :] = 0, 1
        scans = (before, links), (after, [link[::-1] for link in links[::-1]])
        for scan, moves in scans:
            for here, there in moves:
                scan[..., there, :] = _add(scan[..., here, :], arriving[..., here, :])
        total, paired = own.copy(), network.reverse[:, None] >= 0
        total[..., network.heads[last], :] = _add(before[..., last, :], arriving[..., last, :])
        cavity = np.where(paired, self.opposite(_add(before, after)), total[..., network.tails, :])

        def pull_back(d_total: np.ndarray, d_cavity: np.ndarray) -> np.ndarray:
            d_total, lone = d_total.copy(), np.flatnonzero(~paired)
            np.add.at(d_total.swapaxes(0, -2), network.tails[lone], d_cavity.swapaxes(0, -2)[lone])
            d_others, d_end = self.opposite(d_cavity), d_total[..., network.heads[last], :]
            d_scans, d = (_pull(d_others, after), _pull(d_others, before)), np.zeros_like(before)
            d_scans[0][..., last, :] += _pull(d_end, arriving[..., last, :])
            d[..., last, :] = _pull(d_end, before[..., last, :])
            for (scan, moves), d_scan in zip(scans, d_scans, strict=True):
                for here, there in moves[::-1]:
                    d_there = d_scan[..., there, :]
                    d_scan[..., here, :] += _pull(d_there, arriving[..., here, :])
                    d[..., here, :] += _pull(d_there, scan[..., here, :])
            return d[: len(arriving)]

        return total, cavity, pull_back

    @cached_property
    def _chains(self) -> tuple[np.ndarray, list[tuple[np.ndarray, np.ndarray]], np.ndarray]:
        """Each node's first arc, its k-th and next arc for each k, and its last arc."""
        order = np.argsort(self.network.heads, kind="stable")
        _, begin, degree = np.unique(self.network.heads[order], True, return_counts=True)
        places = (begin[degree > k + 1] + k for k in range(degree.max() - 1))
        return order[begin], [(order[k], order[k + 1]) for k in places], order[begin + degree - 1]

    def _incidence(self, ends: np.ndarray) -> sparse.csr_array:
        entries = np.ones(len(ends)), (ends, np.arange(len(ends)))
        return sparse.csr_array(entries, shape=(len(self.network.nodes), len(ends)))


def _add(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """The distribution of the sum of two counts, capped as ``a`` is."""
    total = a * b[0]
    for n in range(1, len(b)):
        total[n:] += a[:-n] * b[n]
        total[-1] += a[-n:].sum(axis=0) * b[n]
    return total


def _pull(d: np.ndarray, b: np.ndarray) -> np.ndarray:
    """The derivative in ``a``, given the derivative ``d`` in ``_add(a, b)``."""
    pulled = d * b[0]
    for n in range(1, len(b)):
        pulled[:-n] += d[n:] * b[n]
        pulled[-n:] += d[-1] * b[n]
    return pulled
