"""Searching over angles, with x = sin²(angle) across its range.

A probability's standard error is the same at every angle, and an optimum on a bound becomes an
ordinary one. Each angle is scaled by its curvature.
"""

from typing import Any

import attrs
import numpy as np

import dmpframe

#: The search keeps this share of the range clear of each bound, where the objective is infinite.
_MARGIN = 1e-10


def optimizer_field() -> Any:
    """An option that takes an optimizer, its name, or a table of its name and options."""
    return attrs.field(default="lbfgsb", converter=dmpframe.Optimizer.of)


def minimize(
    problem: dmpframe.Problem,
    optimizer: dmpframe.Optimizer,
    objective: dmpframe.Objective,
    start: np.ndarray,
    inset: float,
) -> dmpframe.Optimum:
    """The gradient in an angle vanishes on a bound, so the search begins ``inset`` away from it."""
    lower, width = objective.lower, objective.upper - objective.lower
    share = ((start - lower) / width).clip(inset, 1 - inset)
    curvature = problem.curvature(lower + width * share)
    scale = np.sqrt(1 + curvature * 4 * width**2 * share * (1 - share))

    def point(u: np.ndarray) -> np.ndarray:
        return lower + width * (_MARGIN + (1 - 2 * _MARGIN) * np.sin(u / scale) ** 2)

    def function(u: np.ndarray, batch: np.ndarray | None) -> tuple[float, np.ndarray]:
        value, gradient = objective(point(u), batch)
        return value, gradient * width * np.sin(2 * u / scale) / scale

    def report(u: np.ndarray, value: float) -> None:
        objective.report(point(u), value)

    free = np.full(len(start), np.inf)
    in_angles = attrs.evolve(objective, function=function, lower=-free, upper=free, report=report)
    found = optimizer.minimize(in_angles, scale * np.arcsin(np.sqrt(share)), problem.rng)
    return attrs.evolve(found, x=point(found.x))
