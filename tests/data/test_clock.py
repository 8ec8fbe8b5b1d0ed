import datetime

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dmpframe import InputError
from dmpframe.data.clock import Clock


def test_a_time_on_the_grid_is_not_rounded_into_the_step_before():
    assert Clock(step=0.1).steps([0.3, 0.7, 0.29999, -0.1]).tolist() == [3, 7, 2, -1]
    assert Clock(step=0.1, zero=1.7e9).steps([1700000000.3]).tolist() == [3]


@pytest.mark.parametrize(
    ("step", "origin", "begins"),
    [
        ("day", None, "2024-02-29"),
        ("6h", None, "2024-02-29T12:00"),
        ("week", None, "2024-02-26"),
        ("7D", None, "2024-02-26"),
        ("1w", "2024-02-04", "2024-02-25"),
        ("month", None, "2024-02-01"),
        ("1mo", "2023-11-15", "2024-02-15"),
        ("quarter", None, "2024-01-01"),
        ("1 year", "2020-03-01", "2023-03-01"),
    ],
)
def test_steps_follow_the_calendar(step, origin, begins):
    time = "2024-02-29T13:30"
    clock = Clock.of([time], step, origin)
    assert clock.times(clock.steps(time)) == np.datetime64(begins)


@settings(derandomize=True, max_examples=40, deadline=None)
@given(
    st.datetimes(datetime.datetime(1600, 1, 1), datetime.datetime(2400, 1, 1)),
    st.sampled_from(["90s", "5h", "3d", "2w", "1mo", "5mo", "2y"]),
)
def test_a_time_lies_between_the_beginnings_of_its_step_and_the_next(time, step):
    time = np.datetime64(time)
    clock = Clock.of([time], step, "2001-05-17T08:00")
    begins, ends = clock.times(clock.steps(time) + np.arange(2))
    assert begins <= time < ends


@pytest.mark.parametrize(
    ("times", "step", "origin", "message"),
    [
        ([0, 2.5, 10], None, None, "Try --step 0.5"),
        (["2024-01-01T00:00", "2024-01-01T20:00"], None, None, "Try --step 1h"),
        ([1, 2], "1d", None, "--step 86400 if that is seconds"),
        (["2024-01-01"], 7, None, "as in 7d"),
        (["2024-01-01"], "1m", None, "15min"),
        (["2024-01-01"], None, 5, "origin: the time 5 is a number"),
        (["2024-01-01"], "1mo", "2023-01-31", "by the 28th"),
        (["2024-01-01", "3"], None, None, "mix numbers"),
        (["3", "soon"], None, None, '"soon" is neither'),
        ([1e300], 1, None, "too far"),
    ],
)
def test_refusals(times, step, origin, message):
    with pytest.raises(InputError, match=message):
        Clock.of(times, step, origin)
