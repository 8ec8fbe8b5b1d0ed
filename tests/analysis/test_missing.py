import pandas as pd
import pytest

import dmpframe
from tests.spreading import both_ways, network_of

RING = both_ways([(k, (k + 1) % 8) for k in range(8)])
#: Node 8 hears from 0 and passes it on to 2, 4 and 6.
UNLISTED = [(0, 8), (8, 2), (8, 4), (8, 6)]


def fitted(arcs, count, rng=0, background=False, **options):
    """A fit on the ring alone, of cascades on these arcs that start in the ring."""
    options |= {"horizon": 5}
    drawn = dmpframe.simulate(
        network_of(arcs), cascades=count, values={"alpha": 0.4}, rng=rng, **options
    )
    outside = drawn["cascade"][(drawn["node"] == 8) & (drawn["time"] == 0)]
    drawn = drawn[(drawn["node"] != 8) & ~drawn["cascade"].isin(outside)]
    return dmpframe.fit(network_of(RING), drawn, background=background, **options), drawn


@pytest.mark.filterwarnings("ignore::dmpframe.FitWarning")
@pytest.mark.parametrize(
    "options", [{}, {"background": True}, {"hidden": [1]}, {"snapshots": [0, 2, 4]}], ids=str
)
def test_the_receivers_of_an_unlisted_node_are_flagged_as_one_group(options):
    table = dmpframe.missing_nodes(*fitted(RING + UNLISTED, 2000, **options), false_alarms=0.1)
    assert set(table["group"]) == {1}
    # A snapshot can show a receiver together with its sender, so those follow with lower scores.
    table = table.head(3) if "snapshots" in options else table
    assert set(table["node"]) == {2, 4, 6}
    assert (table["p_value"] == 1 / 50).all()


@pytest.mark.parametrize("options", [{}, {"hidden": [1, 4], "snapshots": [0, 2, 4]}], ids=str)
def test_false_alarms_keep_to_their_level(options):
    """The hidden nodes do make their neighbours coincide, but the fit knows of them."""
    fit, _ = fitted(RING, 2000, **options)
    truth = {"cascades": 200, "horizon": 5, "values": {"alpha": 0.4}, **options}
    alarms = sum(
        not dmpframe.missing_nodes(
            fit, dmpframe.simulate(network_of(RING), rng=k, **truth), false_alarms=0.25, rng=k
        ).empty
        for k in range(100, 116)
    )
    assert alarms <= 8  # 4 are expected, and more than 8 has a chance below 1%.


def test_bad_input_is_refused():
    fit, drawn = fitted(RING, 50)
    with pytest.raises(dmpframe.InputError, match="came from no file"):
        dmpframe.missing_nodes(fit)
    with pytest.raises(dmpframe.InputError, match="false_alarms"):
        dmpframe.missing_nodes(fit, drawn, false_alarms=0)
    with pytest.raises(dmpframe.InputError, match="against a fit"):
        dmpframe.missing_nodes(fit.network, drawn)
    vague = pd.DataFrame({"cascade": 0, "node": [0, 1], "earliest": [0, 1], "latest": [0, 3]})
    with pytest.raises(dmpframe.InputError, match="the time is an interval"):
        dmpframe.missing_nodes(fit, vague)
