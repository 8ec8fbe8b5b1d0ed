"""From ``simulate`` to ``fit``, ``score`` and ``compare``, under the keywords of a study."""

import numpy as np
import pandas as pd
import pytest

import dmpframe
from tests.fitting.checks.test_features import villages
from tests.spreading import LOOPS, network_of

RING = network_of(LOOPS)
TRUTH = {"alpha": 0.15, "background": 0.02}
SHARED = {"share": dict.fromkeys(TRUTH, "all"), "background": True, "checks": False}


@pytest.fixture(scope="module")
def closed():
    network = villages(60)
    study = {"horizon": 8, "population": "village"}
    rows = dmpframe.simulate(network, values=TRUTH, random_sources=0, **study)
    return network, rows, dmpframe.fit(network, rows, origin=0, **study, **SHARED)


@pytest.fixture(scope="module")
def with_onsets():
    values = {"alpha": 0.3, "sigma": 0.4, "mu": 0.3}
    study = {"model": "seir", "onset": "I", "horizon": 8}
    rows = dmpframe.simulate(RING, values=values, cascades=100, **study)
    fixed = {"fix": {"sigma": 0.4, "mu": 0.3}, "share": {"alpha": "all"}, "checks": False}
    return rows, dmpframe.fit(RING, rows, **study, **fixed)


def test_a_score_of_populations_is_per_member(closed):
    _, rows, fit = closed
    assert fit.edges["alpha"].iloc[0] == pytest.approx(0.15, abs=0.03)
    found = dmpframe.score(fit, rows)
    assert found.log_likelihood == pytest.approx(fit.log_likelihood)
    assert found.loss == pytest.approx(-fit.log_likelihood / (60 * 12))


def test_a_fit_hands_its_populations_on(closed):
    rows = dmpframe.simulate(closed[2], random_sources=2)
    assert (rows["node"] // 12 == rows["cascade"].astype(int)).all()
    assert rows.query("time == 0").groupby("cascade").size().tolist() == [2] * 60
    found = dmpframe.score(closed[2], rows, underreporting=0.01, particles=20).calibration
    assert found["count"].sum() == 60 * 10 * 7
    assert abs(found.eval("count * (predicted - observed)").sum()) < 0.05 * found["count"].sum()
    with pytest.raises(dmpframe.InputError, match="is drawn once"):
        dmpframe.simulate(closed[2], cascades=5, population="village")


def test_the_floors_keep_to_the_populations(closed):
    network, rows, _ = closed
    study = {"horizon": 8, "population": "village", "origin": 0, **SHARED}
    del study["checks"]
    loss = dmpframe.compare(network, rows, folds=2, **study).set_index("model")["loss"]
    assert loss["si"] < loss["shuffled network"] < loss["background alone"]


def test_a_fit_hands_its_onsets_on(with_onsets):
    rows, fit = with_onsets
    found = dmpframe.score(fit, rows)
    assert found.log_likelihood == pytest.approx(fit.log_likelihood, abs=2.5)
    assert 1 not in set(dmpframe.simulate(fit)["time"])  # An onset follows an activation.
    assert dmpframe.simulate(fit).equals(dmpframe.simulate(fit, onset="I"))
    assert not dmpframe.simulate(fit).equals(dmpframe.simulate(fit, onset="E"))
    assert dmpframe.missing_nodes(fit, rows).empty


@pytest.mark.parametrize("method", ["auto", "dmprec", "mle", "netrate", "hts"])
def test_cascades_without_a_source_are_all_written_and_fitted(method):
    rows = dmpframe.simulate(RING, values=TRUTH, horizon=6, cascades=2000, random_sources=0)
    assert rows["cascade"].nunique() == 2000
    assert np.isinf(rows["time"]).mean() > 0.2
    fit = dmpframe.fit(RING, rows, horizon=6, origin=0, method=method, **SHARED)
    assert fit.nodes["background"].iloc[0] == pytest.approx(0.02, rel=0.1)
    assert fit.edges["alpha"].iloc[0] == pytest.approx(0.15, rel=0.15)


def test_an_unknown_origin_is_scored_as_it_was_fitted():
    rows = dmpframe.simulate(RING, values={"alpha": 0.2}, horizon=6, cascades=60)
    study = {"origin": "unknown", "horizon": 6, "share": {"alpha": "all"}}
    table = dmpframe.compare(RING, rows, folds=2, **study).set_index("model")
    assert "needs a background" in table["remark"]["background alone"]
    fit = dmpframe.fit(RING, rows, checks=False, **study)
    assert dmpframe.score(fit, rows).log_likelihood == pytest.approx(fit.log_likelihood)
    with pytest.raises(dmpframe.InputError, match='cannot honour origin="unknown"'):
        dmpframe.missing_nodes(fit, rows)


def test_what_would_be_ignored_is_refused_by_name(closed, with_onsets):
    rows, fit = with_onsets
    with pytest.raises(dmpframe.InputError, match="observers cannot honour population"):
        dmpframe.place(closed[2], 2)
    with pytest.raises(dmpframe.InputError, match="nodes cannot honour population"):
        dmpframe.missing_nodes(closed[2], closed[1])
    with pytest.raises(dmpframe.InputError, match="marginals cannot honour onset"):
        dmpframe.score(fit, rows, marginals=True)
    with pytest.raises(dmpframe.InputError, match="Discovery cannot honour onset"):
        dmpframe.discover(rows, model="seir", onset="I")
    with pytest.raises(dmpframe.InputError, match='Discovery cannot honour origin="unknown"'):
        dmpframe.discover(rows, origin="unknown")


def test_under_reporting_is_learnt_within_households():
    people = pd.DataFrame({"node": range(1500), "home": np.arange(1500) // 5})
    study = {"pairs": "home", "population": "home", "horizon": 8}
    rows = dmpframe.simulate(people, values={"alpha": 0.15}, underreporting=0.25, **study)
    fit = dmpframe.fit(
        people, rows, observations=["underreporting"], share={"alpha": "all"}, **study
    )
    assert fit.edges.alpha[0] == pytest.approx(0.15, abs=0.02)
    assert fit.coefficients.value.tolist() == pytest.approx([0.25], abs=0.05)
