"""The fast path of the sweep, against enumeration and against the general form."""

import numpy as np
import pytest

import dmpframe
from dmpframe.engine.likelihood import edges, ensemble
from tests.engine.likelihood.test_sampler import DIAMOND, HORIZON, problem_of, study
from tests.spreading import both_ways, differences, network_of, table


@pytest.fixture
def abreast(monkeypatch):
    """Gives a problem's sampler with the fast path or without, however small the problem is."""
    monkeypatch.setattr(edges, "_MOST_REPEATS", 1)

    def sampler_of(problem, wanted=True):
        monkeypatch.setattr(ensemble, "WORTH_A_FAST_PATH", 0 if wanted else np.inf)
        sampler = problem.sampler()
        assert all(shard.abreast == wanted for shard in sampler._ensemble.shards)
        return sampler

    return sampler_of


def mean_and_error(sampler, x, sweeps=20, batches=30):
    gradients = [sampler.sweep(x)[0] for _ in range(sweeps * (batches + 1))]
    means = np.reshape(gradients, (batches + 1, sweeps, -1)).mean(axis=1)[1:]
    return means.mean(axis=0), means.std(axis=0, ddof=1) / np.sqrt(batches)


@pytest.mark.parametrize("seen", ["hidden", "snapshots", "final", "late", "missed"])
def test_the_mean_gradient_is_that_of_the_enumerated_likelihood(abreast, seen):
    problem, x, exact = study("si", seen, 61)
    mean, error = mean_and_error(abreast(problem), x)
    expected = differences(exact, x)
    assert error.max() < 0.02 * np.abs(expected).max()
    assert (np.abs(mean - expected) <= 4.5 * error + 1e-4).all()


@pytest.mark.parametrize("ties", [{}, {"share": {"alpha": "pair"}}])
def test_with_nothing_to_draw_it_gives_the_very_scores_of_the_general_form(abreast, ties):
    network = network_of(DIAMOND)
    cascades = dmpframe.simulate(network, values={"alpha": 0.4}, cascades=21, horizon=HORIZON)
    problem = problem_of(network, cascades, **ties)
    x = np.random.default_rng(0).uniform(0.2, 0.8, len(problem.parameters))
    fast, general = abreast(problem), abreast(problem, wanted=False)
    assert np.array(fast.sweep(x)) == pytest.approx(np.array(general.sweep(x)))
    sums = [own._ensemble.shards[0].groups for own in (fast, general)]
    assert sums[0] == pytest.approx(sums[1], abs=1e-5)


def test_it_measures_the_information_as_the_general_form_does(abreast):
    network = network_of(DIAMOND)
    cascades = dmpframe.simulate(network, values={"alpha": 0.4}, cascades=21, horizon=HORIZON)
    problem = problem_of(network, cascades)
    x = np.random.default_rng(0).uniform(0.2, 0.8, len(problem.parameters))
    samplers = abreast(problem), abreast(problem, wanted=False)
    fast, general = (own._tally(own._factors.chances(x), True, 1) for own in samplers)
    arcs = slice(len(x))
    assert general.fisher[arcs].min() > 0
    for name in ("score", "trials", "squares", "fisher"):
        assert getattr(fast, name)[arcs] == pytest.approx(getattr(general, name)[arcs])


def test_a_measuring_sweep_scores_the_histories_that_it_leaves(abreast):
    problem, x, _ = study("si", "hidden", 61)
    sampler = abreast(problem)
    chances = sampler._factors.chances(x)
    (shard,) = sampler._ensemble.shards
    measured = shard.sweep(chances, 0, True, 1)
    shard.abreast = False
    shard.chains.fault[:] = 0  # The general form then draws nothing.
    again = shard.sweep(chances, 0, True, 1)
    assert measured.score == pytest.approx(again.score)
    assert measured.fisher == pytest.approx(again.fisher)


def test_a_hidden_hub_neither_overflows_nor_underflows(abreast):
    """With 200 leaves that all activate at step 2, the hub can only have done so at step 1."""
    leaves = range(2, 202)
    network = network_of(both_ways([(0, 1)] + [(1, leaf) for leaf in leaves]))
    rows = table((0, 0, 0), *((0, leaf, 2) for leaf in leaves))
    problem = problem_of(network, rows, hidden=[1], share={"alpha": "all"})
    gradient, _ = abreast(problem).sweep(np.array([0.001]))
    assert gradient == pytest.approx([201 / 0.001])


@pytest.mark.parametrize(
    ("model", "seen"),
    [("sir", "hidden"), ("si", "background"), ("si", "unsourced"), ("si", "contacts")],
)
def test_what_it_cannot_take_goes_to_the_general_form(monkeypatch, model, seen):
    monkeypatch.setattr(ensemble, "WORTH_A_FAST_PATH", 0)
    problem, _, _ = study(model, seen, 20)
    assert not any(shard.abreast for shard in problem.sampler()._ensemble.shards)
