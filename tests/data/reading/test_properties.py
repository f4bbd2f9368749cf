"""Any table in any dialect reads back equal, and any bytes give a table or an InputError."""

import io
import warnings
from datetime import date, timedelta
from unittest import mock

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from predprey.data import read_table, to_csv
from predprey.errors import InputError

COUNT = st.none() | st.integers(0, 10**9) | st.integers(0, 10**9).map(lambda n: n / 100)
ROWS = st.lists(st.tuples(st.integers(1, 40), COUNT, COUNT), max_size=8)
DATES = [None, "%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d %b %Y", "%Y%m%d"]
SAMPLES = [
    "# a note\nyear,hare,lynx\n1900,30,4\n1901,47.2,6.1\n1902,70.2,9.8\n1903,77,35\n",
    "date  species  n\n2020-01-13  prey  5\n2020-01-13  predator  6\n2020-02-13  prey  7\n",
    "time;species;caught;recaptured;newly_marked\n1;prey;9;0;9\n1;predator;4;0;4\n2;prey;8;2;6\n",
    "lineage,generation,predator,prey,eaten,consumption_2\na,0,2,9,,\na,1,3,7,6,3\nb,0,1,1,,\n",
    "Prey\t\tPredator\t\nday\tn\tday\tn\n0\t5\t0.5\t1\n1\t6\t1.5\t2\n2\t7\t\t\n",
    "1 30 4\n2 47 6\n3 70 9\n4 77 35\n",
]
PIECES = st.text(max_size=3) | st.sampled_from(
    [
        *',;\t\n\r "#-.09|',
        "NA",
        "1e400",
        "1e-400",
        "9" * 30,
        "12:30",
        "1/2/03",
        "prey",
        "year",
        "month",
    ]
)


def read_bytes(data, **options):
    with mock.patch("sys.stdin", io.TextIOWrapper(io.BytesIO(data))), warnings.catch_warnings():
        warnings.simplefilter("error")
        return read_table("-", **options)


@st.composite
def dialects(draw):
    """A table's bytes in some dialect, with the times and counts that it holds."""

    def choose(*options):
        return draw(st.sampled_from(options))

    # The first row settles the decimal mark and the order of day and month.
    rows = [(0, 12.5, 3.25), *draw(ROWS)]
    days = np.cumsum([row[0] for row in rows]).tolist()
    separator, dates = choose(",", ";", "\t", "|", "   "), choose(*DATES)
    marks = str.maketrans(",.", choose(",.", ".,", "'.", "\xa0,"))
    grouping, missing = choose("", ","), choose("NA", "n/a", "-", *[""] * (separator != "   "))

    def number(value):
        return missing if value is None else format(value, grouping).translate(marks)

    def when(day):
        return (date(2020, 1, 25) + timedelta(day)).strftime(dates) if dates else str(day)

    cells = [[when(d), number(x), number(y)] for d, (_, x, y) in zip(days, rows, strict=True)]
    header = ["date" if dates else "day", "prey", "predator"]
    if draw(st.booleans()):
        cells = [[row[0], header[s], row[s]] for row in cells for s in (1, 2)]
        header = [header[0], "species", "count"]
    header = [choose(str.lower, str.upper, str.title)(name) for name in header]
    order, quote_all = draw(st.permutations(range(3))), draw(st.booleans())
    lines = [
        separator.join(f'"{row[i]}"' if quote_all or separator in row[i] else row[i] for i in order)
        for row in [header, *draw(st.permutations(cells))]
    ]
    lines = [*choose([], ["# from 3 sites, 2020"], ["Pond survey", ""]), *lines, *choose([], [""])]
    data = (
        choose("\n", "\r\n", "\r")
        .join(lines)
        .encode(choose("utf-8", "utf-8-sig", "utf-16", "cp1252"))
    )
    return data, days, np.array([row[1:] for row in rows], float)


@settings(max_examples=200)
@given(dialects())
@example((b"prey  day  predator\n1.5  0  3\nNA  1  NA", [0, 1], [[1.5, 3], [np.nan, np.nan]]))
def test_any_dialect_reads_back_equal(case):
    data, days, counts = case
    series = read_bytes(data)
    assert series.time.tolist() == days
    np.testing.assert_array_equal(series.counts, counts)


@st.composite
def damaged(draw):
    text = draw(st.sampled_from(SAMPLES))
    for _ in range(draw(st.integers(1, 5))):
        at = draw(st.integers(0, len(text)))
        text = text[:at] + draw(PIECES) + text[at + draw(st.integers(0, 12)) :]
    return text.encode()


@pytest.mark.parametrize("files", [st.binary(max_size=200), damaged()], ids=["bytes", "damaged"])
def test_any_file_gives_a_table_or_one_clear_line(files):
    @settings(max_examples=300)
    @given(files, st.sampled_from([None, None, "series", "captures", "generations"]))
    def check(data, kind):
        try:
            table = read_bytes(data, kind=kind)
        except InputError as error:
            message = str(error)
        else:
            message, printed = "", to_csv(table.to_frame())
            assert to_csv(read_bytes(printed.encode()).to_frame()) == printed
        assert message.isprintable()

    check()
