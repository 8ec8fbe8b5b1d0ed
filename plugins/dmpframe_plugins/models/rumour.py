"""Rumours, which stop when their spreaders meet.

Two spreaders act on each other, so the message on an arc depends on its receiver's history. That
matters only through the step u at which the receiver begins to spread. At step t each arc carries,
for each u ≤ t, a pair of probabilities that the sender has not stifled the receiver since u:
``P`` with no conversion by u either, and ``D`` with the first conversion at exactly u. Pairs
combine as the counts 0 and "1 or more" do, and a node's ``D`` is then the probability that it has
been spreading from u to t.
"""

from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple

import attrs
import numpy as np

import dmpframe
from dmpframe_plugins.models.cavity import Inbox, Sweep, blocks_of, in_blocks

Values = Mapping[str, np.ndarray]

#: The most arcs × steps²: of one initial condition, which bounds the memory, and of all together.
LIMITS = 10**7, 10**9
#: The numbers that a sweep remembers, per arc and squared step.
_REMEMBERED = 7


class _Rates(NamedTuple):
    """What one step needs of the parameters, or the derivative in that. Each is [arc, 1]."""

    alpha: np.ndarray
    stifling: np.ndarray
    back: np.ndarray  # alpha of the opposite arc
    calm: np.ndarray  # neither of two spreaders stifles the other


@attrs.frozen
class Rumour(dmpframe.MarginalModel):
    """A spreader converts an ignorant neighbour with alpha, and stifles a spreading one."""

    name = "rumour"
    states = ("spreader", "stifler")
    parameters = (
        dmpframe.EdgeParameter("alpha"),
        dmpframe.EdgeParameter("stifling", start=0.2, shared=True),
    )

    def marginals(
        self, network: dmpframe.Network, values: Values, initial: np.ndarray, horizon: int
    ) -> Sweep:
        inbox, size = Inbox(network), _affordable(network, len(initial), horizon)
        return in_blocks(lambda block: _sweep(inbox, values, block, horizon), initial, size)

    def occupancy(
        self, network: dmpframe.Network, values: Values, initial: np.ndarray, horizon: int
    ) -> np.ndarray:
        inbox, parts = Inbox(network), []
        for block in blocks_of(initial, _affordable(network, len(initial), horizon)):
            spells = [node[1] for node, *_ in _steps(inbox, _rates(inbox, values), block, horizon)]
            spreading = np.stack([spell.sum(axis=0) for spell in spells])
            reached = np.cumsum([spell[-1] for spell in spells], axis=0)
            parts.append(np.stack([spreading, (reached - spreading).clip(0)], axis=1))
        return np.moveaxis(np.concatenate(parts, axis=3), 3, 0)

    def simulate(
        self,
        network: dmpframe.Network,
        values: Values,
        initial: np.ndarray,
        horizon: int,
        rng: np.random.Generator,
    ) -> np.ndarray:
        receivers = Inbox(network).receivers.T
        steps, spreading = np.where(initial, 0, horizon), initial
        for t in range(1, horizon):
            chance = np.where(spreading[:, network.heads], values["stifling"], values["alpha"])
            told = spreading[:, network.tails] & (rng.random(chance.shape) < chance)
            heard = told @ receivers > 0
            steps[heard & (steps == horizon)] = t
            spreading = (spreading & ~heard) | (steps == t)
        return steps


def _affordable(network: dmpframe.Network, conditions: int, horizon: int) -> int:
    """The numbers that one initial condition takes, or a refusal."""
    arcs = max(len(network.tails), len(network.nodes))
    for count, limit in zip((1, conditions), LIMITS, strict=True):
        if (size := count * arcs * horizon**2) > limit:
            sources = f"{count:,} sets of sources × " if count > 1 else ""
            raise dmpframe.InputError(
                f"The problem is too large for the rumour equations: {sources}{arcs:,} arcs × "
                f"{horizon:,}² steps is {size:,}, over the limit of {limit:,}. Give a horizon of "
                f"at most {int(min(LIMITS[0] / arcs, LIMITS[1] / arcs / conditions) ** 0.5)}, "
                "with a longer step if need be, or a smaller network."
            )
    return _REMEMBERED * arcs * horizon**2


def _rates(inbox: Inbox, values: Values) -> _Rates:
    alpha, stifling = values["alpha"][:, None], values["stifling"][:, None]
    calm = (1 - stifling) * (1 - inbox.opposite(stifling))
    return _Rates(alpha, stifling, inbox.opposite(alpha), calm)


def _steps(
    inbox: Inbox, rates: _Rates, initial: np.ndarray, horizon: int
) -> Iterator[tuple[np.ndarray, Callable[..., np.ndarray], Callable[..., tuple]]]:
    """For each step, the nodes' pairs as [P or D, u], and the pull-backs of its two halves."""
    own = np.zeros((2, horizon, *initial.shape))
    own[0], own[1, 0] = 1 - initial, initial
    pairs = np.zeros((2, 1, len(rates.alpha), initial.shape[1]))
    pairs[0] = 1
    for t in range(horizon):
        node, cavity, uncount = inbox.count(own[:, : t + 1], pairs)
        pairs, retreat = _advance(pairs, cavity, rates)
        yield node, uncount, retreat


def _sweep(inbox: Inbox, values: Values, initial: np.ndarray, horizon: int) -> Sweep:
    rates = _rates(inbox, values)
    tape = list(_steps(inbox, rates, initial, horizon))

    def pull_back(d_m: np.ndarray) -> Values:
        d_pairs = np.zeros((2, horizon + 1, len(rates.alpha), initial.shape[1]))
        d_rates = np.zeros((len(rates), *rates.alpha.shape))
        for t, (node, uncount, retreat) in reversed(list(enumerate(tape))):
            d_node = np.zeros_like(node)
            d_node[0, t], d_node[1, t] = d_m[horizon] * (t == horizon - 1), d_m[t]
            d_pairs, d_cavity, more = retreat(d_pairs)
            d_pairs, d_rates = d_pairs + uncount(d_node, d_cavity), d_rates + more
        d = _Rates(*d_rates)
        d_stifling = (d.calm + inbox.opposite(d.calm)) * (1 - inbox.opposite(rates.stifling))
        d_alpha = d.alpha + inbox.opposite(d.back)
        return {"alpha": d_alpha[:, 0], "stifling": (d.stifling - d_stifling)[:, 0]}

    return np.stack([*(node[1, -1] for node, *_ in tape), tape[-1][0][0, -1]]), pull_back


def _advance(
    pairs: np.ndarray, cavity: np.ndarray, rates: _Rates
) -> tuple[np.ndarray, Callable[..., tuple]]:
    """One move on every arc, and the function that reverses it.

    A sender that is spreading now began before u, at u or after u. ``elder[u]`` sums the first
    kind, ``elder[u + 1]`` the first two, and ``junior[u]`` the last, which the receiver itself may
    have converted. ``peace[u]`` is the chance of no stifling either way from u until now.
    """
    (alpha, stifling, back, calm), (P, D) = rates, cavity
    ages = np.arange(len(D))[::-1, None, None]
    peace, recruit = calm**ages, D + back * P
    elder = _discounted(D, 1 - alpha)
    junior = _discounted((peace * recruit)[::-1], 1 - back)
    exposed = np.stack([peace * elder[1:] + junior[-2::-1], alpha * peace * elder[:-1]])
    sent = alpha * elder[-1]
    newest = np.stack([pairs[0, -1] - sent, sent])[:, None]

    def retreat(d_new: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        d_pairs, d_sent = d_new[:, :-1].copy(), d_new[1, -1] - d_new[0, -1]
        d_stifling, (d_P, d_D) = -d_pairs * exposed, -stifling * d_pairs
        d_pairs[0, -1] += d_new[0, -1]
        d_elder = np.concatenate([alpha * peace * d_D, [alpha * d_sent]])
        d_elder[1:] += peace * d_P
        d_junior = np.concatenate([d_P[::-1], [np.zeros_like(d_sent)]])
        d_begun = _discounted(d_elder[::-1], 1 - alpha)[-2:0:-1]
        d_later = _discounted(d_junior[::-1], 1 - back)[1:-1]
        d_peace = d_P * elder[1:] + alpha * d_D * elder[:-1] + d_later * recruit
        d_alpha = (d_D * peace - d_begun) * elder[:-1]
        d_alpha[-1] += d_sent * elder[-1]
        d_back = d_later * (peace * P - junior[-2::-1])
        d_calm = d_peace * ages * calm ** (ages - 1).clip(0)
        parts = d_alpha, d_stifling.sum(axis=0), d_back, d_calm
        d_cavity = np.stack([back * peace * d_later, d_begun + peace * d_later])
        return d_pairs, d_cavity, np.stack([part.sum(axis=(0, 2))[:, None] for part in parts])

    return np.concatenate([pairs - stifling * exposed, newest], axis=1).clip(0), retreat


def _discounted(terms: np.ndarray, factor: np.ndarray) -> np.ndarray:
    """The sums of the first 0, 1, … terms, in which each shrinks by ``factor`` per later term."""
    sums = np.zeros((len(terms) + 1, *terms.shape[1:]))
    for k, term in enumerate(terms):
        sums[k + 1] = factor * sums[k] + term
    return sums
