"""Regular calendars in every spelling come back with their own spacing, or not at all."""

import calendar
from datetime import datetime, timedelta

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from predprey.data import read_series
from predprey.errors import InputError

DAYS = {"years": 365.25, "months": 30.44, "weeks": 7, "days": 1, "hours": 1 / 24}
SEASONS = ["winter", "spring", "summer", "autumn"]


def written(*patterns):
    """strftime, with %q and %s, unpadded %-m and %-d, and ~ for a trip through a spreadsheet."""

    def cell(pattern, moment):
        quarter = (moment.month - 1) // 3
        for code, value in {
            "%q": quarter + 1,
            "%s": SEASONS[quarter],
            "%h": quarter // 2 + 1,
            "%-m": moment.month,
            "%-d": moment.day,
        }.items():
            pattern = pattern.replace(code, str(value))
        text = moment.strftime(pattern.lstrip("~"))
        return f"{float(text):.12g}" if pattern[0] == "~" else text

    return lambda moment: [cell(pattern, moment) for pattern in patterns]


def spellings(unit, steps, headers, *patterns):
    return [
        pytest.param(unit, steps, headers, written(*pattern.split("|")), id=f"{unit}:{pattern}")
        for pattern in patterns
    ]


MONTHS, DATES = ["Month", "date", "time"], ["Date", "time"]
SPELLINGS = [
    *spellings("years", [1, 2], ["Year"], "%Y", "%y", "~%y", "'%y"),
    *spellings("years", [1], DATES, "%Y-%m-%d", "%d %b %y", "%Y%m%d"),
    *spellings("months", [1, 2, 3], MONTHS, "%Y.%m", "~%Y.%m", "%Y%m", "%m.%Y", "~%m.%Y", "%m%Y"),
    *spellings("months", [1, 2, 3], MONTHS, "%b-%y", "%y-%b", "%B %Y", "%m/%y", "%y%m", "%y.%m"),
    *spellings("months", [1, 2, 3], MONTHS, "%b", "%Y-%m", "%Y,%m", "%b%y", "%YM%m"),
    *spellings("months", [1, 2], ["Month"], "%-m", "%Y.%-m"),
    *spellings("months", [1, 3], ["Year|Month"], "%Y|%-m", "%y|%b", "%Y|%B"),
    *spellings("months", [3], ["Quarter", "time"], "%YQ%q", "Q%q %Y", "Q%q-%y", "%Y.%q", "%Y%q"),
    *spellings("months", [3, 6], ["Season", "time"], "%s %Y", "%Y %s", "%s %y"),
    *spellings("months", [3, 6], ["Year|Season", "Year|period"], "%Y|%s"),
    *spellings("months", [3], ["Year|Quarter"], "%Y|%q", "%Y|Q%q"),
    *spellings("months", [6], ["Year|Half"], "%Y|%h"),
    *spellings("weeks", [1, 2], ["Week"], "%G-W%V", "%G%V", "%G.%V", "~%G.%V", "%V", "W%V %G"),
    *spellings("weeks", [1, 2], ["Year|Week"], "%G|%V", "%G|W%V"),
    *spellings("days", [1, 3, 7, 14], DATES, "%d.%m", "~%d.%m", "%m.%d", "%-d/%-m", "%d.%m."),
    *spellings("days", [1, 3, 7, 14], DATES, "%d %b", "%b %-d", "%-d-%b", "%y%m%d", "%d%m%y"),
    *spellings("days", [1, 3, 7, 14], DATES, "%d%m%Y", "~%d%m%Y", "%m%d%Y", "%Y%j", "%m%d"),
    *spellings("days", [1, 3, 7, 14], DATES, "%y-%m-%d", "%d.%m.%y", "%m/%d/%y", "%Y%m%d"),
    *spellings("days", [1, 7, 14], ["doy", "Day"], "%j", "~%j"),
    *spellings("days", [1, 7], ["Year|Day", "Year|doy"], "%Y|~%j"),
    *spellings("days", [1, 7], ["Year|Date"], "%Y|%d %b"),
    *spellings("days", [1, 7], ["Month|Day"], "%-m|%-d"),
    *spellings("hours", [2, 6], ["time"], "%H:%M", "%H%M", "%Y%m%d%H", "%Y%m%d%H%M"),
    *spellings("hours", [2, 6], ["hour"], "~%H"),
    *spellings("hours", [6], ["Date|Hour", "Date|Time"], "%Y-%m-%d|%H:%M"),
    *spellings("hours", [6], ["Year|Month|Day|Hour"], "%Y|%-m|%-d|~%H"),
]


def moments(first, unit, step, rows):
    if unit in ("years", "months"):
        months = [first.month - 1 + i * step * (12 if unit == "years" else 1) for i in range(rows)]
        return [datetime(first.year + m // 12, m % 12 + 1, min(first.day, 28)) for m in months]
    return [first + timedelta(**{unit: i * step}) for i in range(rows)]


def outcome(unit, step, header, spell, first, rows, newest_first=False):
    """Whether the calendar was read. Fails if it was read with another spacing or order."""
    cells = [spell(moment) for moment in moments(first, unit, step, rows)]
    frame = pd.DataFrame(cells, columns=header.split("|"))
    frame = frame.assign(prey=np.arange(rows) + 100.5, predator=np.arange(rows) % 5 + 1.5)
    try:
        series = read_series(frame[:: -1 if newest_first else 1].reset_index(drop=True))
    except InputError:
        return False
    steps = np.diff(series.time)
    assert series.prey.tolist() == frame["prey"].tolist(), cells
    # Where the header has no unit and the numbers do not start again, any unit will do.
    days = DAYS.get(series.labels.time_unit, step * DAYS[unit] / steps[0])
    tolerance = 0.09 if unit in ("years", "months") else 1e-6
    np.testing.assert_allclose(steps * days, step * DAYS[unit], tolerance, err_msg=str(cells))
    return True


@pytest.mark.parametrize(("unit", "steps", "headers", "spell"), SPELLINGS)
def test_a_regular_calendar_keeps_its_spacing_or_stops(unit, steps, headers, spell):
    read = []

    @settings(max_examples=12)
    @given(
        st.sampled_from(steps),
        st.sampled_from(headers),
        st.dates(datetime(1930, 1, 1).date(), datetime(2012, 12, 31).date()),
        st.integers(10, 60),
        st.booleans(),
    )
    def check(step, header, day, rows, newest_first):
        first = datetime(day.year - 100 * (unit == "years"), day.month, day.day)
        read.append(outcome(unit, step, header, spell, first, rows, newest_first))

    check()
    assert sum(read) >= len(read) / 2


@pytest.mark.parametrize("day", [1, 15, 28, 29, 30, 31])
def test_monthly_forecasts_keep_their_day(day):
    def on(month):
        year, month = 2018 + month // 12, month % 12 + 1
        return datetime(year, month, min(day, calendar.monthrange(year, month)[1]))

    for rows in range(10, 27):
        frame = pd.DataFrame({"date": map(on, range(rows)), "prey": 1, "predator": 2})
        series = read_series(frame)
        future = series.labels.times(series.future_times(14))
        assert future.tolist() == [on(month) for month in range(rows, rows + 14)]
