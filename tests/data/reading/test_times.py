import pandas as pd
import pytest

from predprey.data import to_csv
from predprey.errors import InputError


def table(*times, name="date", separator=";"):
    rows = [(name, "prey", "predator"), *((time, "5", "7") for time in times)]
    return "".join(separator.join(row) + "\n" for row in rows)


def printed(times):
    return to_csv(pd.DataFrame({"time": times})).splitlines()[1:]


@pytest.mark.parametrize("separator", [";", "  "])
@pytest.mark.parametrize(
    "times",
    [
        ("2020-02-01", "2020-02-13"),
        ("2020/2/1", "2020/2/13"),
        ("01/02/2020", "13/02/2020"),
        ("2/1/2020", "2/13/2020"),
        ("01.02.20", "13.02.20"),
        ("1 Feb 2020", "13 February 2020"),
        ("Feb 1, 2020", "Feb 13, 2020"),
        ("01-FEB-20", "13feb2020"),
        ("20200201", "20200213"),
        ("43862", "43874"),
        ("2020-02-01T00:00:00Z", "2020-02-13T01:00:00+01:00"),
        ("2/1/2020 12:00 AM", "2/13/2020 12:00 AM"),
    ],
)
def test_spellings_of_dates(rows, times, separator):
    assert rows(table(*times, separator=separator)) == ["2020-02-01,5,7", "2020-02-13,5,7"]


@pytest.mark.parametrize(
    ("header", "times", "expected"),
    [
        ("year;month;day", ("2020;2;1", "2020;Feb;13"), ["2020-02-01", "2020-02-13"]),
        ("Month;Year", ("12;2020", "1;2021"), ["2020-12-01", "2021-01-01"]),
        ("year;doy", ("2020;366", "2021;32"), ["2020-12-31", "2021-02-01"]),
        ("month", ("2011-12", "2012-01"), ["2011-12-01", "2012-01-01"]),
        ("month", ("Dec 2011", "März 2012"), ["2011-12-01", "2012-03-01"]),
        ("t", ("2020Q4", "2021-W01"), ["2020-10-01", "2021-01-04"]),
        ("date", ("31/12/68", "31/12/69"), ["1968-12-31", "1969-12-31"]),
        ("time", ("0:00", "36:30"), ["0", "36.5"]),
        ("year;week", ("2020;51", "2020;52"), ["51", "52"]),
        (
            "date;time",
            ("2020-02-01;6:30 pm", "2020-02-02;06:30"),
            ["2020-02-01 18:30:00", "2020-02-02 06:30:00"],
        ),
    ],
)
def test_other_forms_of_time(read, header, times, expected):
    assert printed(read(table(*times, name=header)).to_frame()["time"]) == expected


def test_ambiguous_dates_name_the_option(read, rows):
    text = table("01/02/2020", "01/03/2020")
    with pytest.raises(InputError, match=r"Row 2.*ambiguous.*--day-first.*day_first="):
        read(text)
    assert rows(text, day_first=True) == ["2020-02-01,5,7", "2020-03-01,5,7"]
    assert rows(text, day_first=False) == ["2020-01-02,5,7", "2020-01-03,5,7"]


@pytest.mark.parametrize(
    ("header", "times", "cause"),
    [
        ("date", ("2021-02-01", "2021-02-30"), "Row 3.*not a valid date"),
        ("date", ("13/02/2020", "14/02/2020", "02/15/2020"), "Row 4.*day first"),
        ("date", ("2021-02-01", "2021-02-02", "spring"), "Row 4.*not a date"),
        ("time", ("22:00", "23:00", "01:00"), "Row 4.*Add the date"),
        ("year;month;day", ("2020;1;31", "2020;2;31"), "Row 3.*not a valid date"),
    ],
)
def test_faulty_times(read, header, times, cause):
    with pytest.raises(InputError, match=cause):
        read(table(*times, name=header))


@pytest.mark.parametrize(
    ("times", "expected"),
    [
        (("2020-01-01", "2020-01-08", "2020-01-15"), ["2020-01-22", "2020-01-29"]),
        (("2019-11-15", "2019-12-15", "2020-01-15"), ["2020-02-15", "2020-03-15"]),
        (("2019-11-30", "2019-12-31", "2020-01-31"), ["2020-02-29", "2020-03-31"]),
        (("2017-07-01", "2018-07-01", "2019-07-01"), ["2020-07-01", "2021-07-01"]),
        (("2020-01-01 06:00", "2020-01-01 18:00"), ["2020-01-02 06:00:00", "2020-01-02 18:00:00"]),
        (("0.1", "0.2", "0.3"), ["0.4", "0.5"]),
    ],
)
def test_future_times_keep_the_form(read, times, expected):
    series = read(table(*times, name="time"))
    assert printed(series.labels.times(series.future_times(2))) == expected
