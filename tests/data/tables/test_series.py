import dataclasses
import json
import pickle

import numpy as np
import pandas as pd
import pytest

from predprey.data import MAX_HORIZON, Labels, Series, check_horizon, to_csv
from predprey.errors import InputError

NAN = np.nan


def test_arrays_are_sorted_read_only_copies():
    prey = np.array([3.0, 1, 2])
    series = Series([2, 0, 1], prey, [6, 4, None])
    prey[0] = 99
    np.testing.assert_array_equal(series.counts, [[1, 4], [2, NAN], [3, 6]])
    with pytest.raises(ValueError, match="read-only"):
        series.prey[0] = 0


def test_arrays_and_labels_hold_the_whole_table():
    series = Series([0, 1.5], [1, 2], [3, 4], Labels("date", origin="2020-01-01T00:00:00"))
    labels = Labels(**json.loads(json.dumps(dataclasses.asdict(series.labels))))
    assert to_csv(Series.from_arrays(series.to_arrays(), labels).to_frame()) == (
        "time,prey,predator\n2020-01-01 00:00:00,1,3\n2020-01-02 12:00:00,2,4\n"
    )


@pytest.mark.parametrize(
    ("time", "prey", "cause"),
    [
        ([0, 1], [1, -1], "Row 2.*negative"),
        ([0, 1], [np.inf, 1], "Row 1.*infinite"),
        ([1, 1], [1, 1], "Row 2.*twice"),
        ([0, NAN], [1, 1], "Row 2.*finite time"),
        ([0, 1], [1], "one number for each row"),
        ([0, 1], ["a", 1], "must hold numbers"),
        (pd.date_range("2020", periods=2), [1, 1], "DataFrame"),
    ],
)
def test_faulty_arrays(time, prey, cause):
    with pytest.raises(InputError, match=cause) as caught:
        Series(time, prey, [1, 1])
    assert str(pickle.loads(pickle.dumps(caught.value))) == str(caught.value)


@pytest.mark.parametrize(
    ("prey", "cause"),
    [
        ([1, 2, 3], "Too few rows"),
        ([1, 2, NAN, NAN, 3, 4], "Too few counts: the prey has 4"),
        ([NAN] * 6, "One species only"),
        ([2] * 6, "constant"),
    ],
)
def test_series_that_cannot_be_fitted(prey, cause):
    with pytest.raises(InputError, match=cause):
        Series(range(len(prey)), prey, range(len(prey))).require_fittable()


@pytest.mark.parametrize("horizon", [0, -1, 1.5, True, "3", MAX_HORIZON + 1])
def test_faulty_horizons(horizon):
    with pytest.raises(InputError, match="horizon"):
        check_horizon(horizon)


def test_csv_never_holds_a_formula():
    frame = pd.DataFrame({"=a": ["=1+1", " +A1", "-x", "@y", "\tz", "a;=b", 'c,"d'], "n": -1.5})
    assert to_csv(frame).splitlines() == [
        "'=a,n",
        "'=1+1,-1.5",
        "' +A1,-1.5",
        "'-x,-1.5",
        "'@y,-1.5",
        '"\'\tz",-1.5',
        '"a;=b",-1.5',
        '"c,""d",-1.5',
    ]


def test_csv_loses_no_digits_and_keeps_a_named_index():
    frame = pd.DataFrame(
        {"x": [0.1 + 0.2, NAN], "n": [2**62 + 1, 0]}, pd.Index(["a", "b"], name="p")
    )
    assert to_csv(frame) == f"p,x,n\na,0.30000000000000004,{2**62 + 1}\nb,,0\n"
