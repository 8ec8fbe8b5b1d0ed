"""Reconstructions against sums over every history, and against closed forms."""

import itertools

import attrs
import numpy as np
import pandas as pd
import pytest
from scipy import special

import dmpframe
from dmpframe.analysis.reconstruction.inference import SamplingOptions, posterior_of
from dmpframe.analysis.reconstruction.outbreaks import Outbreaks
from dmpframe.engine.likelihood.posterior import chains
from tests.enumeration import Enumeration
from tests.spreading import both_ways, table

#: Two triangles that share the edge from 1 to 2, and a tail.
LOOPS = both_ways([(0, 1), (0, 2), (1, 2), (1, 3), (2, 3), (3, 4)])
ALPHA = np.random.default_rng(0).uniform(0.15, 0.6, len(LOOPS))
PATH = [(0, 1), (1, 2), (2, 3)]


def arcs(pairs, alpha):
    return pd.DataFrame(pairs, columns=["source", "target"]).assign(alpha=alpha)


def by_node(rows, column, size=5):
    return np.bincount(rows["node"].astype(int), rows[column], size)


def links_of(found, size=5):
    """As [source, target]. The last row is the background."""
    links = np.zeros((size + 1, size))
    rows = found.infectors
    source = [size if pd.isna(label) else int(label) for label in rows["source"]]
    links[source, rows["target"].astype(int)] = rows["probability"]
    return links


def si_histories(horizon, background=0.0):
    """Every history on ``LOOPS``, its probability given its sources, and its infectors."""
    steps = np.array(list(itertools.product(range(horizon + 1), repeat=5)))
    hazard = np.zeros((6, 5))
    hazard[tuple(np.transpose(LOOPS))] = -np.log1p(-ALPHA)
    hazard[5] = -np.log1p(-background)
    since = np.column_stack([steps, np.zeros(len(steps), int)])[:, :, None]
    escaped = (np.minimum(steps, horizon)[:, None] - 1 - since).clip(0)
    caused = (steps > 0) & (steps < horizon)
    pressure = hazard * (since < steps[:, None]) * caused[:, None]
    total = pressure.sum(axis=1)
    chance = np.exp(-(escaped * hazard).sum(axis=(1, 2)))
    chance *= np.where(caused, -np.expm1(-total), 1).prod(axis=1)
    return steps, chance, pressure / total.clip(1e-300)[:, None]


CHANCES = {0: 0.1, 1: 0.3, 2: 0.2, 3: 0.05, 4: 0.25}
ODDS = np.array([chance / (1 - chance) for chance in CHANCES.values()])


@pytest.mark.parametrize(
    ("options", "odds", "by_count"),
    [
        ({"sweeps": None}, 1, [0, 1]),
        ({"source_count": 2}, 1, [0, 0, 1]),
        ({"source_count": [0.5, 0.3, 0.2], "source_prior": CHANCES}, ODDS, [0, 0.5, 0.3, 0.2]),
        ({"source_prior": CHANCES}, ODDS, None),
        ({"source_count": 2, "values": {"background": 0.05}}, 1, [0, 0, 1]),
    ],
)
def test_noisy_tests_and_unknown_sources_agree_with_enumeration(options, odds, by_count):
    horizon, sensitivity, specificity = 4, 0.85, 0.9
    tests = [(0, 1, True), (4, 1, True), (4, 3, True), (2, 1, False), (2, 3, True), (3, 2, False)]
    steps, weight, infectors = si_histories(horizon, options.get("values", {}).get("background", 0))
    prior = np.where(steps == 0, odds, 1).prod(axis=1)
    if by_count:
        count = (steps == 0).sum(axis=1)
        prior = prior / np.bincount(count, prior * weight)[count] * np.pad(by_count, (0, 6))[count]
    weight = weight * prior
    for node, time, positive in tests:
        chance = np.where(steps[:, node] <= time, sensitivity, 1 - specificity)
        weight *= chance if positive else 1 - chance
    weight /= weight.sum()
    links = np.tensordot(weight, infectors, 1)
    active = weight @ (steps < horizon)

    rows = pd.DataFrame(tests, columns=["node", "time", "result"])
    seen = {"name": "tests", "table": rows, "sensitivity": sensitivity, "specificity": specificity}
    given = {"observations": [seen], "origin": 0, "horizon": horizon, "sweeps": 4000, **options}
    found = dmpframe.reconstruct(arcs(LOOPS, ALPHA), **given)
    assert by_node(found.activations, "active") == pytest.approx(active, abs=0.02)
    assert by_node(found.sources, "probability") == pytest.approx(weight @ (steps == 0), abs=0.02)
    assert links_of(found) == pytest.approx(links, abs=0.02)
    offspring = links[:5].sum(axis=1) / active
    assert by_node(found.activations, "reproduction") == pytest.approx(offspring, abs=0.04)
    so_far = np.cumsum([weight @ (steps == t) for t in range(horizon)], axis=0) / active
    for column, level in (("time_low", 0.025), ("time", 0.5), ("time_high", 0.975)):
        time = by_node(found.activations, column).astype(int)
        assert (so_far[time, range(5)] > level - 0.02).all()
        assert (np.pad(so_far, ((1, 0), (0, 0)))[time, range(5)] < level + 0.02).all()
    at_step = [steps == t for t in range(horizon)]
    expected = [weight @ (infectors[:, :5].sum(axis=2) * at).sum(axis=1) for at in at_step]
    cases = [weight @ at.sum(axis=1) for at in at_step]
    assert list(found.reproduction["cases"]) == pytest.approx(cases, abs=0.04)
    by_step = found.reproduction["reproduction"]
    assert list(by_step) == pytest.approx(np.divide(expected, cases), abs=0.04)
    assert not found.activations["seen"].any()
    assert found.chains["agreed"].all()


def test_whole_histories_and_their_last_states_follow_the_enumeration():
    pairs, values = both_ways([(0, 1), (0, 2), (1, 2), (2, 3)]), {"alpha": 0.4, "mu": 0.3}
    exact = Enumeration("sir", pairs, values, np.eye(4)[0], 4)
    seen = {3: exact.activation == 3}
    chances = np.array([exact.expectation(seen, keep=[node]) for node in range(4)])
    last = np.array([history[-1] for history in exact.histories])
    expected = chances @ (last[:, None] == ["I", "R"]) / exact.expectation(seen)

    config = {
        "model": "sir",
        "values": values,
        "observations": [{"name": "hidden", "nodes": [1, 2]}],
    }
    outbreaks = Outbreaks.of(arcs(pairs, 0.4), table((0, 0, 0), (0, 3, 3)), config)
    labels = np.array(outbreaks.process.network.nodes, int)
    counts = np.zeros((4, 2))
    for drawn in posterior_of(outbreaks, SamplingOptions(sweeps=4000)).draw(3000):
        counts[labels[drawn.node], drawn.state] += 1
    assert counts / 3000 == pytest.approx(expected, abs=0.035)


def test_a_cascade_of_unknown_origin_has_one_source_at_any_time():
    pairs = both_ways([(0, 1), (0, 2), (1, 2)])
    cascades = dmpframe.read_cascades(table((0, 1, 5), (0, 2, 6)), origin="unknown")
    chances = np.zeros(3)
    for before, source in itertools.product(range(8), range(3)):
        exact = Enumeration("si", pairs, {"alpha": 0.4}, np.eye(3)[source], before + 2)
        step = exact.activation - before
        chances[source] += exact.expectation({1: step == 0, 2: step == 1})
    found = dmpframe.reconstruct(arcs(pairs, 0.4), cascades, hidden=[0], sweeps=4000)
    assert by_node(found.sources, "probability", 3) == pytest.approx(
        chances / chances.sum(), abs=0.03
    )
    assert list(by_node(found.activations, "time", 3)[1:]) == [5, 6]
    assert found.reproduction["step"].max() == 1


def test_known_times_share_each_activation_by_the_hazards():
    rows = table((0, 0, 0), (0, 1, 1), (0, 2, 2)).assign(
        time=pd.date_range("2024-03-01", periods=3)
    )
    network = arcs([(0, 1), (0, 2), (1, 2), (2, 3)], [0.5, 0.2, 0.6, 0.5])
    found = dmpframe.reconstruct(network, rows, values={"background": 0.1})
    first, second = (np.log(kept) / np.log(kept).sum() for kept in ([0.5, 0.9], [0.8, 0.4, 0.9]))
    links = links_of(found, 4)
    assert links[[0, 4], 1] == pytest.approx(first)
    assert links[[0, 1, 4], 2] == pytest.approx(second)
    by_step = found.reproduction
    assert list(by_step["time"]) == list(rows["time"])
    assert list(by_step["reproduction"]) == pytest.approx([first[0] + second[0], second[1], 0])
    assert by_step[["low", "high"]].to_numpy().tolist() == [[0, 2], [0, 1], [0, 0]]
    assert list(by_step["unfinished"]) == [0, 0, 1]
    assert found.chains["error"].tolist() == [0]


def test_each_cascade_follows_the_regime_of_its_own_time():
    network = arcs([(0, 2), (1, 2)], [0.5, 0.1]).assign(alpha_late=[0.1, 0.5])
    rows = table((0, 0, 0), (0, 1, 0), (0, 2, 1), (1, 0, 10), (1, 1, 10), (1, 2, 11))
    links = dmpframe.reconstruct(network, rows, regimes={"late": 5}).infectors
    best = links.drop_duplicates("cascade")
    assert list(best["source"].astype(int)) == [0, 1]
    assert list(best["probability"]) == pytest.approx([np.log(0.5) / np.log(0.45)] * 2)


def test_populations_keep_the_background_within_their_own_cascade():
    nodes = pd.DataFrame({"node": range(4), "home": list("aabb")})
    rows = pd.DataFrame({"node": [0, 2], "time": [2, 1]})
    values = {"alpha": 0.3, "background": 0.1}
    seen = {"origin": 0, "horizon": 4, "hidden": [1], "sweeps": 3000}
    found = dmpframe.reconstruct(
        nodes, rows, pairs="home", population="home", values=values, **seen
    )
    exact = Enumeration("si", [(0, 1), (1, 0)], values, [0, 0], 4)
    chances = exact.expectation({0: exact.activation == 2}, keep=[1])
    active = chances @ (exact.activation < 4) / chances.sum()
    assert by_node(found.activations, "active", 4) == pytest.approx([1, active, 1, 0], abs=0.02)
    assert found.sources.empty


def test_the_draws_depend_on_the_rng_and_not_on_the_threads():
    rows = table((0, 4, 3), (1, 0, 2), (1, 4, 2))
    seen = {"origin": 0, "hidden": [1, 2, 3], "sweeps": 1500}
    one, two, other = (
        dmpframe.reconstruct(arcs(LOOPS, ALPHA), rows, **seen, **more)
        for more in ({"threads": 1}, {"threads": 2}, {"rng": 1})
    )
    for name in ("activations", "infectors", "sources", "reproduction", "chains"):
        pd.testing.assert_frame_equal(getattr(one, name), getattr(two, name), check_exact=True)
    assert not one.infectors.equals(other.infectors)


def test_chains_that_cannot_meet_are_reported():
    """Either path can have begun it, and no history lies between the two."""
    pairs = [(f"{side}{k}", f"{side}{k + 1}") for side in "ab" for k in range(5)]
    pairs += [("a5", "end"), ("b5", "end")]
    hidden = [f"{side}{k}" for side in "ab" for k in range(6)]
    seen = {"origin": 0, "hidden": hidden, "sweeps": 50}
    with pytest.warns(dmpframe.FitWarning, match="disagree in 1 of 1 cascade.*--sweeps 500"):
        found = dmpframe.reconstruct(arcs(pairs, 0.999), table((0, "end", 6)), **seen)
    assert not found.chains["agreed"].any()


@pytest.mark.parametrize("model", ["si", "sir"])
def test_what_is_counted_under_a_bridge_follows_the_posterior_without_it(model, monkeypatch):
    monkeypatch.setattr(chains, "_agreed", lambda summary: False)
    pairs = both_ways([(0, 1), (0, 2), (1, 2), (2, 3)])
    values = {"alpha": 0.25, "mu": 0.3} if model == "sir" else {"alpha": 0.25}
    joint = np.zeros((4, 4))  # [source, active node]
    for source in range(3):
        exact = Enumeration(model, pairs, values, np.eye(4)[source], 4)
        for node in range(3):
            chances = exact.expectation({3: exact.activation == 3}, keep=[node])
            joint[source, node] = chances @ (exact.activation < 4)
    sources = joint.diagonal() / joint.trace()
    active = joint.sum(axis=0)[:3] / joint.trace()

    options = {"model": model, "values": values, "origin": 0, "hidden": [0, 1, 2], "sweeps": 8000}
    found = dmpframe.reconstruct(arcs(pairs, 0.25), table((0, 3, 3)), **options)
    assert found.chains["draws"][0] < 0.6 * 8000 * chains.CHAINS
    assert by_node(found.sources, "probability", 4) == pytest.approx(sources, abs=0.015)
    assert by_node(found.activations, "active")[:3] == pytest.approx(active, abs=0.015)


def test_a_bridge_joins_explanations_that_single_moves_hardly_do():
    """One of two paths carried it without a pause, and the first is likelier by its last arc."""
    pairs = [(f"{side}{k}", f"{side}{k + 1}") for side in "ab" for k in range(3)]
    network = arcs([*pairs, ("a3", "end"), ("b3", "end")], [0.6] * 7 + [0.2])
    hidden = [f"{side}{k}" for side in "ab" for k in range(4)]
    seen = {"origin": 0, "hidden": hidden, "source_prior": {"a0": 0.5, "b0": 0.5}}
    found = dmpframe.reconstruct(network, table((0, "end", 4)), source_count=1, sweeps=8000, **seen)
    sources = found.sources.set_index("node")["probability"].to_dict()
    assert sources == pytest.approx({"a0": 0.75, "b0": 0.25}, abs=0.05)


@pytest.fixture(scope="module")
def fitted():
    cascades = dmpframe.simulate(arcs(LOOPS, 0.3), horizon=5, cascades=30, sources=[0], hidden=[2])
    options = {"share": {"alpha": "all"}, "horizon": 5}
    options["hidden"] = {str(name): [2] for name in cascades["cascade"].unique()}
    return dmpframe.fit(
        arcs(LOOPS, 0.3), cascades, method="dmprec", checks=False, **options
    ), cascades


def test_a_fit_supplies_its_values_and_how_its_cascades_were_seen(fitted):
    fit, cascades = fitted
    found = dmpframe.reconstruct(fit, cascades, sweeps=1000)
    network = arcs(LOOPS, fit.edges["alpha"].iloc[0])
    direct = dmpframe.reconstruct(network, cascades, hidden=[2], horizon=5, sweeps=1000, rng=1)
    both = found.activations.merge(direct.activations, on=["cascade", "node"], how="outer")
    assert (both["active_x"] - both["active_y"]).abs().max() < 0.05
    assert set(both.loc[~both["seen_x"], "node"].astype(int)) == {2}


def test_what_a_fit_knew_of_its_own_cascades_is_not_applied_to_others(fitted):
    rows = table((0, 0, 0), (0, 1, 1))
    with pytest.raises(dmpframe.InputError, match="hidden: the fit has these for each of its own"):
        dmpframe.reconstruct(fitted[0], rows)
    found = dmpframe.reconstruct(fitted[0], rows, observations=[])
    assert any("observed for 5 steps" in note for note in found.notes)


UNSOURCED = {"origin": -1, "hidden": [1, 2]}


@pytest.mark.parametrize(
    ("rows", "options", "message"),
    [
        ([(0, 0), (3, 1)], {}, r'cascade "0", node "3": no history.*background'),
        ([(0, 0), (3, 2)], {"hidden": [1, 2]}, r'cascade "0", node "\d": no history'),
        ([(0, 0), (1, 1)], {"values": {"alpha": 0}}, 'node "1": no history'),
        ([(0, 0), (1, 2)], {"values": {"alpha": 1}}, 'node "1": .* has probability 1'),
        ([(0, 0), (1, 1)], {"source_count": 2}, "source_count: this would do nothing"),
        ([(3, 1)], {"source_count": 3, **UNSOURCED}, "3 sources .* only 2 nodes"),
        ([(3, 1)], {"source_count": [0.5, 0.1], **UNSOURCED}, "which add up to 1"),
        ([(3, 1)], {"source_count": [0.5, 0, 0.5], **UNSOURCED}, "one at a time"),
        ([(3, 1)], {"source_prior": {"9": 0.1}, **UNSOURCED}, 'node "9" is not in the network'),
        ([(3, 1)], {"source_prior": 2, **UNSOURCED}, r"outside \[0, 1\]"),
        ([(3, 1)], {"source_prior": {"0": 0.5}, **UNSOURCED}, "source_prior: .* only 0 nodes"),
        ([(3, 1)], {"source_count": 2, "origin": "unknown"}, 'combined with origin="unknown"'),
        ([(0, 0), (1, 1)], {"model": "threshold", "values": {"weight": 0.3}}, "An edge model"),
    ],
)
def test_what_cannot_work_is_refused_by_name(rows, options, message):
    cascades = pd.DataFrame(rows, columns=["node", "time"]).assign(cascade=0)
    with pytest.raises(dmpframe.InputError, match=message):
        dmpframe.reconstruct(arcs(PATH, 0.5), cascades, sweeps=100, **options)


def test_an_onset_leaves_the_time_of_activation_uncertain():
    """Exposure at step t takes t - 1 escapes, and then 3 - t steps without an onset."""
    values = {"sigma": 0.3, "mu": 0.0}
    options = {"model": "seir", "onset": "I", "values": values, "sweeps": 2000}
    found = dmpframe.reconstruct(arcs([(0, 1)], 0.5), table((0, 0, 0), (0, 1, 4)), **options)
    chances = np.array([0.5 ** (t - 1) * 0.7 ** (3 - t) for t in (1, 2, 3)])
    expected = [1, *(chances / chances.sum())]
    assert list(found.reproduction["cases"]) == pytest.approx(expected, abs=0.02)


def test_several_sets_of_values_are_averaged_over():
    outbreaks = Outbreaks.of(
        arcs([(0, 2), (1, 2)], 0.5), table((0, 0, 0), (0, 1, 0), (0, 2, 1)), {}
    )
    sets = np.array([[0.2, 0.6], [0.5, 0.4], [0.1, 0.7], [0.3, 0.2]])
    outbreaks = attrs.evolve(outbreaks, values=[{"alpha": alpha} for alpha in sets])
    summary, _ = posterior_of(outbreaks, SamplingOptions(sweeps=256)).summarise()
    hazards = np.log1p(-sets)
    expected = (hazards / hazards.sum(axis=1, keepdims=True)).mean(axis=0)
    assert summary.share[summary.share > 0] == pytest.approx(expected)


def test_arcs_that_agree_in_some_sets_of_values_are_told_apart():
    outbreaks = Outbreaks.of(
        arcs([(0, 2), (1, 2)], 0.5), table((0, 0, 0), (0, 1, 0), (0, 2, 1)), {}
    )
    sets = np.array([[0.5, 0.5], [0.5, 0.5], [0.75, 0.5], [0.5, 0.5]])
    outbreaks = attrs.evolve(outbreaks, values=[{"alpha": alpha} for alpha in sets])
    summary, _ = posterior_of(outbreaks, SamplingOptions(sweeps=256)).summarise()
    assert summary.share.max() == pytest.approx((3 / 2 + 2 / 3) / 4)


def posterior_values(successes, attempts=5):
    """Equally likely values of a chance under a uniform prior."""
    return special.betaincinv(1 + successes, 1 + attempts - successes, (np.arange(400) + 0.5) / 400)


@pytest.fixture(scope="module")
def weak_fit():
    """Nodes 0 and 1 each had five attempts on node 2. One succeeded 4 times, the other once."""
    rows = [(cascade, cascade // 5, 0) for cascade in range(10)]
    rows += [(cascade, 2, 1) for cascade in (0, 1, 2, 3, 5)]
    network = arcs([(0, 2), (1, 2)], 0.5)
    return dmpframe.fit(network, table(*rows), horizon=2, checks=False)


def test_a_weak_fit_is_less_sure_of_an_infector_than_its_estimates_are(weak_fit):
    first, second = (-np.log1p(-posterior_values(k)) for k in (4, 1))
    expected = np.mean(first[:, None] / (first[:, None] + second))
    rows = table((0, 0, 0), (0, 1, 0), (0, 2, 1))
    at_the_estimates = links_of(dmpframe.reconstruct(weak_fit.edges, rows), 3)[0, 2]
    again, *found = (
        links_of(dmpframe.reconstruct(weak_fit, rows, rng=rng), 3)[0, 2] for rng in (0, *range(8))
    )
    assert np.mean(found) == pytest.approx(expected, abs=0.012)
    assert at_the_estimates > expected + 0.015
    assert again == found[0] != found[1]


def test_a_hidden_node_has_the_mean_of_its_risks_over_the_doubt(weak_fit):
    alpha = posterior_values(1)
    expected = np.mean(1 - (1 - alpha) ** 8)
    found = dmpframe.reconstruct(weak_fit, table((0, 1, 0)), hidden=[2], horizon=9)
    risk = by_node(found.activations, "active")[2]
    assert risk == pytest.approx(expected, abs=0.03)
    assert risk < 1 - (1 - weak_fit.edges["alpha"][1]) ** 8 - 0.04
