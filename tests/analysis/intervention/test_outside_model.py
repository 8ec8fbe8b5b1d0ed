"""Plans and reconstructions under a model that is written on the public names alone."""

import attrs
import numpy as np
import pandas as pd
import pytest

import dmpframe


@attrs.frozen
class Fading(dmpframe.EdgeModel):
    """A sender makes two attempts, the second with half the chance of the first."""

    name = "fading"
    states = ("fresh", "tired", "done")
    parameters = (dmpframe.EdgeParameter("alpha"),)

    def update(self, phi, p):
        sent = p.alpha * phi.fresh + p.alpha / 2 * phi.tired
        done = phi.done + (1 - p.alpha / 2) * phi.tired
        return sent, {"fresh": 0 * phi.fresh, "tired": (1 - p.alpha) * phi.fresh, "done": done}


def delays(alpha):
    """The chances that an arc transmits at the first attempt, and at the second."""
    return np.array([alpha, (1 - alpha) * alpha / 2])


def arcs(pairs, alpha):
    return pd.DataFrame(map(list, pairs), columns=["source", "target"]).assign(alpha=alpha)


TREE = arcs(["AB", "BC", "AD"], [0.6, 0.8, 0.3])
#: With three steps after the first, C is too late only if both arcs need their second attempt.
B, D = delays(0.6).sum(), delays(0.3).sum()
C = np.convolve(delays(0.6), delays(0.8))[:2].sum()


@pytest.mark.parametrize(
    ("action", "column", "choices", "gains"),
    [
        ("spread", "node", ["A", "D"], [1 + B + C + D, 2 + B + C]),
        ("protect", "node", ["B", "D"], [B + C, B + C + D]),
        ("cut", "target", ["B", "D"], [B + C, B + C + D]),
    ],
)
def test_a_plan_has_the_gains_of_the_closed_form(action, column, choices, gains):
    options = {"candidates": list("ACD")} if action == "spread" else {"sources": "A"}
    plan = dmpframe.intervene(TREE, model=Fading(), action=action, count=2, horizon=4, **options)
    assert plan[column].tolist() == choices
    assert plan["gain"].tolist() == pytest.approx(gains, abs=0.03)


def test_a_reconstruction_has_the_probabilities_of_the_closed_form():
    """C activates at step 3, when A is done. So B was reached at step 1 or 2, and reached C."""
    network = arcs(["AB", "BC", "AC", "AD"], [0.6, 0.8, 0.5, 0.3])
    seen = pd.DataFrame({"node": ["A", "C"], "time": [0, 3]})
    found = dmpframe.reconstruct(network, seen, model=Fading(), hidden=["B", "D"], sweeps=3000)
    of_b = delays(0.6) * delays(0.8)[::-1]
    cases = [1, *(of_b / of_b.sum() + delays(0.3)), 1]
    assert found.reproduction["cases"].tolist() == pytest.approx(cases, abs=0.02)
    links = found.infectors.set_index(["source", "target"])["probability"].to_dict()
    assert links == pytest.approx({("A", "B"): 1, ("B", "C"): 1, ("A", "D"): D}, abs=0.02)
