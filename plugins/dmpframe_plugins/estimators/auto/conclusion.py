"""From the end of the climb to an estimate: sources, intervals, statuses and the log-likelihood."""

from collections.abc import Callable

import attrs
import numpy as np
from scipy import sparse

import dmpframe
from dmpframe_plugins.estimators.auto.laplace import Laplace, degrees_of_freedom
from dmpframe_plugins.estimators.auto.refinement import Refinement
from dmpframe_plugins.estimators.auto.remeasuring import remeasured
from dmpframe_plugins.estimators.auto.statuses import weak_and_unlearnt

#: Chains disagree about the sources from this total variation distance on.
_DISAGREEMENT = 0.3
#: From this share of noise in the information on, the intervals are called rough.
_ROUGH = 0.4


def conclude(
    refinement: Refinement, stop: dmpframe.Stop, flat_prior: bool, time_is_up: Callable[[], bool]
) -> dmpframe.Estimate:
    """The best so far. It has intervals once the climb has settled."""
    summit = refinement.summit
    if summit is None or not refinement.climb.settled:
        early = "The search ended too early to give intervals or a log-likelihood."
        return dmpframe.Estimate(refinement.problem.start, stop, warnings=(early,))
    sampler = refinement.sampler
    probit = refinement.probit
    precision = refinement.precision
    x = probit.x(summit.z)
    warnings = []

    sources, disagreement = (sampler.sources(), 0.0) if time_is_up() else sampler.locate(x)
    if disagreement > _DISAGREEMENT:
        warnings.append(
            f"Chains that began at different nodes disagree about the sources, by "
            f"{disagreement:.0%} of the probability. Take the table of sources as a rough guide, "
            "and compare fits with different values of rng."
        )

    if summit.information.noise.any() and not time_is_up():
        summit = attrs.evolve(summit, information=remeasured(refinement, summit.z, time_is_up))
    if summit.information.roughness(precision) > _ROUGH:
        warnings.append(
            "So much is hidden that the widths of the intervals are themselves rough. "
            "A smaller tolerance, as in --method auto:tolerance=0.05, measures them for longer."
        )
    slope = probit.slope(summit.z)
    scores = sampler.scores(x)
    scores = np.multiply(scores, slope, dtype=scores.dtype)  # Very many come in single precision.
    laplace = Laplace.at(summit, scores, refinement.prior, precision)
    weak, unlearnt = weak_and_unlearnt(summit, refinement.problem.parameters)
    to_x = sparse.diags_array(slope)
    estimate = dmpframe.Estimate(
        x,
        stop,
        interval=laplace.interval(probit, flat_prior),
        mean=laplace.mean(probit),
        covariance=to_x @ laplace.covariance @ to_x,
        robust_covariance=None if laplace.sandwich is None else to_x @ laplace.sandwich @ to_x,
        degrees_of_freedom=degrees_of_freedom(
            summit.information, refinement.prior, precision, list(unlearnt)
        ),
        weak=weak,
        unlearnt=unlearnt,
        sources=sources,
        warnings=tuple(warnings),
        details={"sampled": not sampler.exact, "prior": refinement.learnt_priors()},
    )
    if time_is_up() and not sampler.exact:
        late = "Time ran out, so there is no log-likelihood, and the intervals may be rough."
        return attrs.evolve(estimate, warnings=(*estimate.warnings, late))
    found = sampler.log_likelihood(x)
    return attrs.evolve(
        estimate,
        log_likelihood=found.value,
        log_likelihood_error=found.error,
        details={**estimate.details, "unexplained": found.unexplained},
    )
