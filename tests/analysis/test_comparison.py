import numpy as np
import pytest

import dmpframe
from tests.spreading import LOOPS, activations, network_of, process_of, random_values, table

NETWORK = network_of(LOOPS)


def simulated(model, count):
    rng, process = np.random.default_rng(0), process_of(model, NETWORK)
    return activations(process, random_values(process, rng), count, 6, rng)


def test_the_true_model_wins_and_the_floors_follow():
    options = {"models": ["si", "sir"], "methods": ["dmprec"], "share": {"mu": "all"}}
    ranked = dmpframe.compare(NETWORK, simulated("sir", 900), folds=2, particles=100, **options)
    assert ranked["model"].tolist() == ["sir", "si", "si, one alpha for all", "background alone"]
    assert ranked["measure"].tolist() == ["sampled", "exact", "exact", "exact"]
    assert (ranked["excess"][1:] > 2 * ranked["excess_error"][1:]).all()


def test_each_cascade_is_predicted_from_the_others():
    delays = np.array([1, 2, 4])
    rows = table(*[(c, 0, 0) for c in range(3)], *[(c, 1, t) for c, t in enumerate(delays)])
    ranked = dmpframe.compare(network_of([(0, 1)]), rows, methods=["netrate"], folds=3)
    alpha = 2 / (delays.sum() - delays)
    expected = -np.log(alpha * (1 - alpha) ** (delays - 1)).mean() / 2
    assert ranked.set_index("method")["loss"]["netrate"] == pytest.approx(expected, abs=1e-3)


def test_a_refusal_is_a_row_and_hidden_nodes_follow_their_cascades():
    hidden = {str(c): [c % 4] for c in range(60)}
    methods = ["netrate", {"name": "dmprec", "l1": 2}]
    ranked = dmpframe.compare(NETWORK, simulated("si", 60), methods=methods, hidden=hidden, folds=2)
    assert ranked["loss"].isna().tolist() == [False, False, False, True]
    assert "dmprec:l1=2.0" in ranked["method"].tolist()
    assert "needs the exact step" in ranked["remark"].iloc[-1]


def test_a_model_without_a_likelihood_puts_all_on_marginals():
    options = {"models": ["si", "threshold"], "methods": ["dmprec"], "folds": 2}
    ranked = dmpframe.compare(NETWORK, simulated("si", 60), **options)
    assert ranked["measure"].tolist() == ["marginals"] * 4


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"folds": 11}, "11 folds need"),
        ({"folds": 1}, "folds"),
        ({"model": "si"}, "models="),
        ({"share": {"nu": "all"}}, 'no parameter "nu"'),
        ({"marginals": True, "particles": 5}, "would do nothing"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(dmpframe.InputError, match=message):
        dmpframe.compare(NETWORK, simulated("si", 10), **options)
