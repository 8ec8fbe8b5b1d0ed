"""What a plan achieves in worlds that took no part in choosing it, beside two simple rules."""

from typing import NamedTuple

import numpy as np
from scipy import special

from dmpframe.analysis.intervention.trials import Action, Plan, Trials
from dmpframe.data.network import Network
from dmpframe.engine.parameters.intervals import NORMAL_95

#: The bounds on the visits of nodes and arcs that a plan takes, and on the number of worlds.
_WORK = (1e7, 1e8)
_WORLDS = (400, 20_000)
#: Within them, there are enough worlds for a standard error of this share of the whole gain.
_PRECISION = 0.001
#: So many worlds show what one takes, and how much the gain varies.
_PILOT = 32
#: The worlds are divided among so many plans drawn at random.
_RANDOM_PLANS = 50


class Appraisal(NamedTuple):
    #: Each has an entry for each choice.
    columns: dict[str, np.ndarray]
    #: The expected size without any choice.
    baseline: float
    worlds: int
    #: Whether choosing by degree gains more in the end, beyond the noise.
    beaten: bool


def appraise(trials: Trials, plan: Plan, candidates: np.ndarray) -> Appraisal:
    """The ``trials`` must be fresh ones."""
    worlds = _worlds_needed(trials, plan)
    span = slice(worlds)
    sizes = trials.compare([], _beginnings(plan), span)[0]
    gains = trials.sign * (sizes[:, 1:] - sizes[:, :1])
    baseline = float(sizes[:, 0].mean())

    degrees = _degrees(trials.outlook.scenario.network, trials.action)[candidates]
    of_highest_degree = candidates[np.argsort(-degrees, kind="stable")[: len(plan)]]
    by_degree = trials.compare([], _beginnings(of_highest_degree.tolist()), span)[0]
    ahead = trials.sign * (by_degree[:, -1] - sizes[:, -1])

    columns: dict[str, np.ndarray] = {}
    for name, outcomes in (("size", sizes[:, 1:]), ("gain", gains)):
        mean, low, high = _with_interval(outcomes, trials.draw[span])
        columns |= {name: mean, f"{name}_low": low, f"{name}_high": high}
    columns["size_by_degree"] = by_degree[:, 1:].mean(axis=0)
    columns["size_at_random"] = _at_random(trials, candidates, len(plan), worlds)
    beaten = ahead.mean() > NORMAL_95 * ahead.std() / np.sqrt(worlds)
    return Appraisal(columns, baseline, worlds, bool(beaten))


def _worlds_needed(trials: Trials, plan: Plan) -> int:
    sizes, work = trials.compare([], _beginnings(plan), slice(_PILOT))
    gains = sizes[:, -1] - sizes[:, 0]
    # Where all of the pilot's worlds agree, the differences lie in rarer ones.
    varies = gains.std() > 0 and gains.mean() != 0
    wanted = gains.var(ddof=1) / (_PRECISION * gains.mean()) ** 2 if varies else np.inf
    fewest, most = np.divide(_WORK, work / _PILOT)
    return int(np.clip(np.clip(wanted, fewest, most), *_WORLDS))


def _beginnings(plan: Plan) -> list[Plan]:
    return [plan[: length + 1] for length in range(len(plan))]


def _degrees(network: Network, action: Action) -> np.ndarray:
    """A source's arcs out, a protected node's arcs, or the product of those of an arc's ends."""
    out = np.bincount(network.tails, minlength=len(network.nodes))
    if action == "spread":
        return out
    both = out + np.bincount(network.heads, minlength=len(network.nodes))
    return both if action == "protect" else both[network.tails] * both[network.heads]


def _at_random(trials: Trials, candidates: np.ndarray, count: int, worlds: int) -> np.ndarray:
    ends = np.linspace(0, worlds, _RANDOM_PLANS + 1).astype(int)
    total = np.zeros(count)
    for span in map(slice, ends[:-1], ends[1:]):
        plan = trials.outlook.scenario.rng.choice(candidates, count, replace=False).tolist()
        total += trials.compare([], _beginnings(plan), span)[0][:, 1:].sum(axis=0)
    return total / worlds


def _with_interval(outcomes: np.ndarray, draw: np.ndarray) -> tuple[np.ndarray, ...]:
    """The mean of each column, and a 95% interval for its expectation under the true values.

    That has the noise of simulation and, by an analysis of variance, the spread between the draws.
    """
    mean = outcomes.mean(axis=0)
    variance = outcomes.var(axis=0, ddof=1) / len(outcomes)
    quantile = NORMAL_95
    groups = [outcomes[draw == own] for own in np.flatnonzero(np.bincount(draw) > 1)]
    if len(groups) > 1:
        between = np.var([group.mean(axis=0) for group in groups], axis=0, ddof=1)
        noise = np.mean([group.var(axis=0, ddof=1) / len(group) for group in groups], axis=0)
        variance += (between - noise).clip(0) * (1 + 1 / len(groups))
        quantile = special.stdtrit(len(groups) - 1, special.ndtr(NORMAL_95))
    margin = quantile * np.sqrt(variance)
    low, high = np.clip([mean - margin, mean + margin], outcomes.min(axis=0), outcomes.max(axis=0))
    return mean, low, high
