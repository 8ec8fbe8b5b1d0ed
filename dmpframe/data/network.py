"""The network on which things spread."""

from collections.abc import Hashable, Iterable, Sequence
from functools import cached_property
from pathlib import Path

import attrs
import numpy as np
import pandas as pd

from dmpframe.data.clock import Clock
from dmpframe.data.labels import as_whole, loosely, trimmed
from dmpframe.data.provenance import Provenance
from dmpframe.errors import InputError, counted, suggestion


@attrs.frozen(eq=False)
class Contacts:
    """When each arc of a temporal network was open: one entry per record, in any order."""

    arc: np.ndarray
    #: Numbers or ``datetime64``, not yet binned into steps.
    time: np.ndarray
    count: np.ndarray
    #: The zone in which the times were written, if they had one. They are then held in UTC.
    zone: str | None = None

    def steps(self, clock: Clock) -> np.ndarray:
        """The step of each contact."""
        return clock.steps(clock.local(self.time, self.zone))


@attrs.frozen(eq=False, repr=False)
class Network:
    """A directed network without loops or repeated arcs. An undirected edge is two arcs.

    Build one with :func:`read_network`. Labels match by their text, so ``1`` and ``"1"``
    are the same node.
    """

    #: The labels of the nodes.
    nodes: tuple[Hashable, ...]
    #: For each arc, the position in ``nodes`` of its sender.
    tails: np.ndarray
    #: For each arc, the position in ``nodes`` of its receiver.
    heads: np.ndarray
    #: One row per arc; a column per attribute.
    arc_attributes: pd.DataFrame = attrs.field(factory=pd.DataFrame, kw_only=True)
    #: One row per node; a column per attribute.
    node_attributes: pd.DataFrame = attrs.field(factory=pd.DataFrame, kw_only=True)
    contacts: Contacts | None = attrs.field(default=None, kw_only=True)
    #: For each arc, its line in the file.
    lines: np.ndarray | None = attrs.field(default=None, kw_only=True)
    #: Its ``notes`` say what the reader changed or assumed.
    provenance: Provenance = attrs.field(factory=Provenance, kw_only=True)

    def __repr__(self) -> str:
        return f"<Network of {len(self.nodes)} nodes and {len(self.tails)} arcs>"

    @cached_property
    def edges(self) -> list[tuple[Hashable, Hashable]]:
        """The ``(source, target)`` labels of each arc."""
        arcs = zip(self.tails.tolist(), self.heads.tolist(), strict=True)
        return [(self.nodes[tail], self.nodes[head]) for tail, head in arcs]

    @cached_property
    def reverse(self) -> np.ndarray:
        """For each arc, the position of the arc that runs the other way, or -1."""
        tails, heads = self.tails.astype(np.int64), self.heads.astype(np.int64)
        size = len(self.nodes)
        return pd.Index(tails * size + heads).get_indexer(heads * size + tails)

    @cached_property
    def _texts(self) -> pd.Index:
        return pd.Index([str(node) for node in self.nodes], dtype=object)

    def where(self, arc: int) -> str:
        """Name an arc for a message."""
        if self.provenance.path and self.lines is not None:
            return f"{Path(self.provenance.path).name}, line {self.lines[arc]}"
        return f'arc "{self.nodes[self.tails[arc]]}" → "{self.nodes[self.heads[arc]]}"'

    def find(self, labels: Iterable[Hashable]) -> np.ndarray:
        """The position of each label in ``nodes``, or -1."""
        texts = [str(label) for label in labels]
        found = self._texts.get_indexer(texts)
        for k in np.flatnonzero(found < 0):
            found[k] = self._by_plain_text.get(as_whole(trimmed(texts[k])), -1)
        return found

    @cached_property
    def _by_plain_text(self) -> dict[str, int]:
        return {as_whole(trimmed(text)): k for k, text in enumerate(self._texts)}

    def positions(self, labels: Iterable[Hashable], where: str) -> np.ndarray:
        """The position of each label in ``nodes``. An unknown one is blamed on ``where``."""
        texts = [str(label) for label in labels]
        found = self.find(texts)
        if (found < 0).any():
            label = texts[int(np.argmin(found))]
            others = int((found < 0).sum()) - 1
            remedy = " If it has no edge, add it to the network as a row with a source alone."
            raise InputError(
                f'{where}: node "{label}" is not in the network'
                + (f", nor are {others} more." if others else ".")
                + (suggestion(label, self._texts) or remedy)
            )
        return found

    def _with_isolated(self, labels: Sequence[str]) -> "Network":
        """The network with those of ``labels`` that it lacks, unless they look misspelt."""
        new = [labels[k] for k in np.flatnonzero(self.find(labels) < 0).tolist()]
        if len(new) in (0, len(labels)):
            return self
        known = {loosely(text).lstrip("0") for text in self._texts}
        if any(loosely(label).lstrip("0") in known for label in new):
            return self
        note = (
            f"Added {counted(len(new), 'node')} of the cascades that the network lacks, such as "
            f'"{new[0]}". They have no edges, so only the background can activate them.'
        )
        return attrs.evolve(
            self,
            nodes=(*self.nodes, *new),
            node_attributes=self.node_attributes.reindex(range(len(self.nodes) + len(new))),
            provenance=self.provenance.noting(note),
        )

    def _with_arcs(self, kept: np.ndarray) -> "Network":
        """The network with only the arcs for which the mask ``kept`` is true."""
        contacts = self.contacts
        if contacts is not None:
            on_kept = kept[contacts.arc]
            arc = (kept.cumsum() - 1)[contacts.arc[on_kept]]
            contacts = Contacts(arc, contacts.time[on_kept], contacts.count[on_kept], contacts.zone)
        return attrs.evolve(
            self,
            tails=self.tails[kept],
            heads=self.heads[kept],
            lines=None if self.lines is None else self.lines[kept],
            arc_attributes=self.arc_attributes.reindex(np.flatnonzero(kept)).reset_index(drop=True),
            contacts=contacts,
        )

    def _sorted(self) -> tuple["Network", np.ndarray, np.ndarray]:
        """The network in label order, and the place there of each of these nodes and arcs."""
        texts = self._texts.tolist()
        node_order = np.array(sorted(range(len(texts)), key=texts.__getitem__), np.int64)
        node_place = _inverse(node_order).astype(self.tails.dtype)
        tails, heads = node_place[self.tails], node_place[self.heads]
        arc_order = np.argsort(tails.astype(np.int64) * len(texts) + heads, kind="stable")
        arc_place = _inverse(arc_order)
        network = attrs.evolve(
            self,
            nodes=tuple(self.nodes[i] for i in node_order.tolist()),
            tails=tails[arc_order],
            heads=heads[arc_order],
            lines=None if self.lines is None else self.lines[arc_order],
            arc_attributes=self.arc_attributes.reindex(arc_order).reset_index(drop=True),
            node_attributes=self.node_attributes.reindex(node_order).reset_index(drop=True),
            contacts=self.contacts
            and attrs.evolve(self.contacts, arc=arc_place[self.contacts.arc]),
        )
        return network, node_place, arc_place


def _inverse(order: np.ndarray) -> np.ndarray:
    """The place of each item in this order."""
    place = np.empty_like(order)
    place[order] = np.arange(len(order))
    return place
