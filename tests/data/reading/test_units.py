"""Tables of several units."""

import tempfile
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import predprey as pp

ROWS = [
    f"{jar},{heat},{day},{10 * k + day + 1},{day + 2}"
    for k, (jar, heat) in enumerate([("007", "warm"), ("7", "cold"), ("A1", "warm")])
    for day in range(5)
]


def read(rows, **options):
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "jars.csv")).write_text(
            "\n".join(["jar,heat,day,prey,predator", *rows])
        )
        return pp.read_series(path, **options)


@given(st.permutations(ROWS))
def test_each_unit_gets_its_own_rows_in_any_order(rows):
    series = read(rows, group="jar")
    assert sorted(series.units) == ["007", "7", "A1"]
    assert series.select("7").prey.tolist() == [11, 12, 13, 14, 15]
    assert set(series.select("7").covariates["heat"]) == {"cold"}


def test_without_the_flag_the_message_gives_it():
    with pytest.raises(pp.InputError, match="--group jar"):
        read(ROWS)


def test_two_columns_name_a_unit():
    assert read(ROWS, group="heat,jar").units == ("warm/007", "cold/7", "warm/A1")


def test_repeated_times_stay_separate_unless_combined():
    rows = [*ROWS, "7,cold,2,17,4"]
    assert read(rows, group="jar").select("7").prey.tolist() == [11, 12, 13, 17, 14, 15]
    assert read(rows, group="jar", replicates="mean").select("7").prey[2] == 15


def test_the_arrays_hold_the_whole_table():
    series = read([*ROWS, "7,cold,2,17,"], group="jar")
    again = pp.Series.from_arrays(series.to_arrays(), series.labels)
    assert again.to_frame(covariates=True).equals(series.to_frame(covariates=True))
    assert series.spacing == 1
    np.testing.assert_array_equal(series.head(3).visits, [0, 1, 2, 0, 1, 2, 2, 0, 1, 2])
