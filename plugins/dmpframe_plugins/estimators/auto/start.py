"""Where the climb begins."""

import numpy as np
from scipy import optimize, special

import dmpframe
from dmpframe_plugins.estimators.auto.probit import Probit

#: DMPrec pays with at most so many edges for each node, and at least so many reports.
_SPARSE = 1.5
_MANY_REPORTS = 100_000
#: The sweeps that find common levels, and the longest step of one, in probits.
_LEVELLING_SWEEPS = 10
_STRIDE = 0.5
#: The search for common levels is rough, and stays within so many probits.
_ROUGH = {"ftol": 1e-3, "maxfun": 20}
_FARTHEST_LEVEL = 5
#: A family's centre lies within these probits, and its members start this close to it.
_CENTRES = (-4, 3)
_SPREAD = 1.5


def messages_pay(problem: dmpframe.Problem) -> bool:
    """Whether DMPrec's estimate is worth having as the start of a climb in many parameters.

    Many loops bias it, and the climb then takes longer from there than from common levels. On few
    data the sweeps that it saves cost less than compiling it.
    """
    if not isinstance(problem.model, dmpframe.EdgeModel):
        return True
    network = problem.network
    edges = len(network.tails) - (network.reverse >= 0).sum() / 2
    return edges <= _SPARSE * len(network.nodes) and len(problem.cascades.node) >= _MANY_REPORTS


def levels_by_sampling(parameters: dmpframe.Parameters, sampler: dmpframe.Sampler) -> np.ndarray:
    """As :func:`common_levels`, by some steps of EM on the true likelihood."""
    probit = Probit.of(parameters)
    z = probit.z(parameters.mild)
    for _ in range(_LEVELLING_SWEEPS):
        gradient, curvature = sampler.sweep(probit.x(z))
        slope = probit.slope(z)
        for span in parameters.families.values():
            # The 1 is the precision of a uniform prior, for a family that meets no data.
            step = gradient[span] @ slope[span] / (curvature[span] @ slope[span] ** 2 + 1)
            z[span] = (z[span] + step.clip(-_STRIDE, _STRIDE)).clip(*_CENTRES)
    return probit.x(z)


def common_levels(problem: dmpframe.Problem) -> np.ndarray:
    """The ``x`` of least free energy among those that shift each family's start as a whole.

    What the data say little about stays near the start, so that had better be typical.
    """
    parameters = problem.parameters
    probit = Probit.of(parameters)
    families = len(parameters.families)
    family = np.full(len(parameters), families)  # The others are not shifted.
    for k, span in enumerate(parameters.families.values()):
        family[span] = k

    def shifted(shifts: np.ndarray) -> np.ndarray:
        z = probit.z(parameters.mild) + np.append(shifts, 0)[family]
        return z.clip(-_FARTHEST_LEVEL, _FARTHEST_LEVEL)

    def energy(shifts: np.ndarray) -> tuple[float, np.ndarray]:
        z = shifted(shifts)
        value, gradient = problem.free_energy(probit.x(z))
        return value, np.bincount(family, gradient * probit.slope(z))[:families]

    shifts = np.zeros(families)
    if families:
        shifts = optimize.minimize(energy, shifts, jac=True, method="L-BFGS-B", options=_ROUGH).x
    return probit.x(shifted(shifts))


def off_the_bounds(parameters: dmpframe.Parameters, z: np.ndarray) -> np.ndarray:
    """DMPrec puts poorly measured values on a bound, from where the way back is long."""
    z = z.copy()
    for span in parameters.families.values():
        centre = special.ndtri(special.ndtr(z[span]).mean()).clip(*_CENTRES)
        z[span] = z[span].clip(centre - _SPREAD, centre + _SPREAD)
    return z
