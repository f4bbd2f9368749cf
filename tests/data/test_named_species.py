"""Tables with any number of species."""

import numpy as np
import pandas as pd
import pytest

import predprey as pp

WIDE = pd.DataFrame(
    {"day": range(6), "Fish (kg)": [1, 2, 3, 2, 1, 2], "algae": [9, 7, 5, 6, 8, 9]}
    | {"warmth": [1.5, 2, 2, 3, 1, 0], "grazers": [3, None, 6, 5, 4, 3]}
)
NAMES = ["algae", "grazers", "fish"]


def test_wide_and_long_tables_agree():
    long = WIDE.drop(columns="warmth").melt("day", var_name="taxon", value_name="count")
    long["taxon"] = long["taxon"].str.removesuffix(" (kg)")
    for table in (WIDE, long, long.sort_values("day")):
        series = pp.read_series(table, species=NAMES)
        assert series.species == tuple(NAMES)
        np.testing.assert_array_equal(series.counts, WIDE[["algae", "grazers", "Fish (kg)"]])


def test_two_named_species_are_the_prey_and_predator_and_the_rest_is_kept():
    series = pp.read_series(WIDE, species="grazers, algae")
    assert (series.species, series.labels.names) == (("prey", "predator"), ("grazers", "algae"))
    np.testing.assert_array_equal(series.head(3).covariates["warmth"], [1.5, 2, 2])


def test_a_species_without_a_column_is_unobserved():
    series = pp.read_series(WIDE, species="nitrogen,algae,grazers")
    assert series.hidden.tolist() == [True, False, False]
    assert series.seen().species == ("algae", "grazers")


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"species": "algae,grazer,fish"}, "Did you mean 'grazers'"),
        ({"species": "algae,algae"}, "each once"),
        ({"species": "cats,dogs"}, "None of"),
        ({"species": "algae,day"} | {"time": "day"}, "both the time and a count"),
        ({"species": NAMES, "prey": "algae"}, "named already"),
    ],
)
def test_faults(options, words):
    with pytest.raises(pp.InputError, match=words):
        pp.read_series(WIDE, **options)
