"""What a fit found."""

from __future__ import annotations

import os
from typing import Any

import attrs
import pandas as pd

from dmpframe.data.clock import Clock
from dmpframe.data.network import Network


@attrs.frozen
class Stop:
    """Why a search ended."""

    converged: bool
    reason: str
    iterations: int = 0


@attrs.frozen(eq=False, repr=False, kw_only=True)
class Result:
    """The estimates of a fit, how far to trust them, and all that is needed to repeat it."""

    #: One row per arc, in ``network.edges`` order: ``source``, ``target``, then each edge
    #: parameter with its ``_low`` and ``_high``, then ``status`` and ``reason``.
    edges: pd.DataFrame
    #: One row per node, in ``network.nodes`` order: ``node``, ``hidden``, then each node
    #: parameter with its ``_low``, ``_high`` and ``_status``.
    nodes: pd.DataFrame
    #: Link coefficients and regime factors: ``name``, ``value``, ``low``, ``high``.
    coefficients: pd.DataFrame
    #: For cascades without a known source: ``cascade``, ``node``, ``probability``.
    sources: pd.DataFrame
    #: Mean reported activations per cascade by each ``step``: ``observed`` and ``predicted``.
    curves: pd.DataFrame
    network: Network
    clock: Clock
    #: The pipeline as plain values; ``Pipeline.from_dict`` builds it again.
    config: dict[str, Any]
    #: For ``network`` and ``cascades``, the ``path``, the ``sha256`` and some counts.
    inputs: dict[str, dict[str, Any]]
    stop: Stop
    #: What may make the estimates wrong.
    warnings: tuple[str, ...] = ()
    #: What was changed or assumed on the way, such as dropped loops.
    notes: tuple[str, ...] = ()
    #: Figures that the estimator reports, as plain values.
    details: dict[str, Any] = attrs.field(factory=dict)
