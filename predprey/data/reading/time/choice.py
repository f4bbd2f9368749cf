"""Which column holds the time."""

from contextlib import suppress
from dataclasses import replace
from datetime import date, timedelta

import numpy as np

from predprey.arrays import Floats
from predprey.data.reading import vocabulary
from predprey.data.reading.cells import is_missing, is_number
from predprey.data.reading.columns import Column, Options, Sheet
from predprey.data.reading.messages import flag, log
from predprey.data.reading.time.dates import CLOCK, month_number

NO_TIME = "none"


def time_like(sheet: Sheet) -> list[Column]:
    """The columns that are named as a time or hold dates."""
    return [c for c in sheet.columns if c.sample and (c.holds_dates or _rank(c) is not None)]


def _rank(column: Column) -> int | None:
    rank = vocabulary.time_rank(column.name)
    # A unit such as "days" marks a time, unless the name is a species' or the unit a rate.
    if rank is None and not vocabulary.is_known(column.name):
        lone = [note.strip("([])") for note in column.notes if len(vocabulary.words(note)) == 1]
        return next((r for r in map(vocabulary.time_rank, lone) if r is not None), None)
    return rank


def wants_row_numbers(sheet: Sheet, options: Options) -> bool:
    """Whether the user said that the table has no time column."""
    return (
        str(options.time).lower() == NO_TIME
        and options.time is not None
        and not sheet.matching(NO_TIME)
    )


def find_time(sheet: Sheet, options: Options, taken: list[Column]) -> Column | None:
    """The time column, put together from several if need be, or None if there is none."""
    if options.time is not None:
        return None if wants_row_numbers(sheet, options) else sheet.chosen("time", options.time)
    named = [column for column in time_like(sheet) if column not in taken]
    if joined := _joined(sheet, named):
        return joined
    sure = [c for c in named if c.holds_dates or not vocabulary.is_counter(c.name)]
    if found := sure or [column for column in named if column.holds_numbers]:
        # The week of the year is no time by itself where the year varies too.
        whole = [c for c in found[:12] if not any(_restarts(c, other) for other in found[:12])]
        best = min(whole or found, key=_preference)
        if len(found) > 1:
            log.info(f"Took {best} as the time. To use another column, set {flag('time')}.")
        return best
    return None


def _preference(column: Column) -> tuple[int, ...]:
    dated = column.holds_dates and not CLOCK.fullmatch(column.sample[0])
    readable = column.holds_dates or column.holds_numbers
    return (
        not dated,
        not readable,
        not runs_like_time(column),
        -len(set(column.cells)),
        _rank(column) or 0,
    )


def rough(column: Column) -> Floats:
    """The cells as numbers, NaN where not plain ones. Good enough to judge their order."""
    values = np.full(len(column.cells), np.nan)
    for index, cell in enumerate(column.cells):
        if is_number(cell):
            with suppress(ValueError):
                values[index] = float(cell.replace(",", "" if "." in cell else "."))
    return np.where(np.abs(values) < 1e100, values, np.nan)


def _restarts(fine: Column, coarse: Column) -> bool:
    if not vocabulary.YEAR <= (_rank(coarse) or 0) < (_rank(fine) or 0):
        return False
    values = np.column_stack([rough(coarse), rough(fine)])
    values = np.unique(values[~np.isnan(values).any(axis=1)], axis=0)
    return bool((np.diff(values[:, 1]) < 0).any())


def runs_like_time(column: Column, evenly: bool = False) -> bool:
    """Whether the numbers keep rising, or are evenly spaced once sorted."""
    values = rough(column)
    values = values[~np.isnan(values)]
    steps = np.diff(np.unique(values))
    if len(steps) < 2 or len(steps) < len(values) / 20 or len(values) < 0.8 * len(column.sample):
        return False
    even = bool(np.allclose(steps, steps[0], rtol=0.02, atol=0))
    # Digitised and typed times have the odd one out of order.
    ordered = bool((np.diff(values) < 0).sum() <= len(values) // 30)
    if evenly:
        return even and ordered and len(steps) == len(values) - 1
    return ordered or (even and len(steps) >= len(values) / 2 - 1)


def _joined(sheet: Sheet, named: list[Column]) -> Column | None:
    """A date with a time of day, or a year with a month and day, or with a day of the year."""
    clocks = [c for c in named if c.holds_dates and CLOCK.fullmatch(c.sample[0])]
    dates = [c for c in named if c.holds_dates and c not in clocks]
    if len(dates) == len(clocks) == 1 and ":" not in dates[0].sample[0].replace(" 00:00:00", ""):
        pairs = zip(dates[0].cells, clocks[0].cells, strict=True)
        cells = [f"{day.removesuffix(' 00:00:00')} {clock}".strip() for day, clock in pairs]
        log.info(f"Joined {dates[0]} and {clocks[0]} into one time.")
        return replace(dates[0], cells=cells)
    year, month, day, ordinal = (
        [column for column in sheet.named(names) if column.sample]
        for names in ("year yr jahr", "month mon monat", "day tag", "doy dayofyear julianday yday")
    )
    if dates or len(year) != 1 or not (month or ordinal):
        return None
    parts = [year[0], *month[:1], *day[:1]] if month else [year[0], ordinal[0]]
    log.info(f"Joined {' and '.join(map(str, parts))} into one date.")
    rows = zip(*(part.cells for part in parts), strict=True)
    return replace(year[0], name="date", cells=[_date(row, bool(month)) for row in rows])


def _date(parts: tuple[str, ...], has_month: bool) -> str:
    if all(map(is_missing, parts)):
        return ""
    year, second, *day = (part.removesuffix(".0") for part in parts)
    if has_month:
        return "-".join([year, str(month_number(second) or second), *day])
    try:
        if 1 <= int(second) <= 366:
            return str(date(int(year), 1, 1) + timedelta(int(second) - 1))
    except (ValueError, OverflowError):
        pass
    return f"day {second} of {year}"


def own_times(counts: list[Column], times: list[Column]) -> list[Column] | None:
    """A time column for each of two species, if the table has them: by name, or else by place."""
    times = [c for c in times if c not in counts]

    def marks(column: Column) -> set[str | int | None]:
        text = " ".join(map(vocabulary.bare, column.names))
        return {*vocabulary.words(text), vocabulary.role(text)} - {None}

    shared = marks(counts[0]) & marks(counts[1])
    by_name = [[time for time in times if marks(time) & marks(own) - shared] for own in counts]
    if [len(found) for found in by_name] == [1, 1] and by_name[0] != by_name[1]:
        return [by_name[0][0], by_name[1][0]]
    for side in (1, -1):
        before = [
            [t for t in times[::side] if (own.position - t.position) * side > 0] for own in counts
        ]
        if all(before) and before[0][-1] is not before[1][-1]:
            pair = [before[0][-1], before[1][-1]]
            if _rank(pair[0]) == _rank(pair[1]) or _cover_one_period(*pair):
                return pair
    return None


def _cover_one_period(first: Column, second: Column) -> bool:
    if any(vocabulary.is_counter(c.name) or not runs_like_time(c) for c in (first, second)):
        return False
    starts, ends = ([end(rough(c)) for c in (first, second)] for end in (np.nanmin, np.nanmax))
    return bool(min(ends) - max(starts) > (max(ends) - min(starts)) / 2)
