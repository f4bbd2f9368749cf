"""A column of text to times: numbers, or days since the first date."""

import re
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from itertools import pairwise

import numpy as np

from predprey.arrays import Floats
from predprey.data.reading import vocabulary
from predprey.data.reading.cells import is_missing
from predprey.data.reading.columns import Column, Options, Sheet
from predprey.data.reading.messages import log, quoted
from predprey.data.reading.numerals import read_floats
from predprey.data.reading.time.dates import CLOCK, SEASON, Spelling, clock_seconds, spelling

_DAY_FIRST = "--day-first or --month-first (day_first=True or False in Python)"
_WORDED = re.compile(r"([^\W\d]*)[ _]?(\d+(?:[.,]\d+)?) ?([^\W\d]*)")
_PACKED = re.compile(r"((?:1[6-9]|20)\d\d)(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])?(?:\.0)?")
_SPREADSHEET_EPOCH = datetime(1899, 12, 30)


@dataclass(frozen=True)
class Times:
    """One time for each cell. With an `origin`, they are days since then."""

    values: Floats
    origin: str | None = None
    unit: str = ""


def read_times(column: Column, sheet: Sheet, options: Options) -> Times:
    """The times in a column that must have one in every row."""
    for index, cell in enumerate(column.cells):
        if is_missing(cell):
            raise column.fault(index, "the time is missing. Give the row a time, or delete it.")
    if years := _seasons(column):
        log.info(f"Read each season in {column} as the year in which it starts.")
        return Times(np.array(years, float), unit="years")
    if all(map(CLOCK.fullmatch, column.cells)):
        return Times(_hours(column), unit="hours")
    column = _unpacked(column)
    if column.holds_dates:
        return _since_first(_moments(column, options.day_first))
    column, word = _without_word(column)
    values = read_floats(column, sheet, options)
    if not (np.abs(values) < 1e100).all():
        raise column.fault(int(np.abs(values).argmax()), "the time is too large. Correct it.")
    if vocabulary.time_rank(column.name) == 0 and ((values > 10_000) & (values < 80_000)).all():
        days = [_SPREADSHEET_EPOCH + timedelta(seconds=round(day * 86400)) for day in values]
        log.info(
            f"Read {column} as a spreadsheet's day numbers: {column.cells[0]} is {days[0].date()}."
        )
        return _since_first(days)
    if vocabulary.key(column.name) == "time" and ((values > 30_000) & (values < 55_000)).all():
        log.info(f"Read {column} as plain numbers. If they are dates, name the column 'date'.")
    return Times(values, unit=vocabulary.time_unit(" ".join([*column.names, word])))


def _seasons(column: Column) -> list[int]:
    """The first years of 1900/01, 1901/02, ..., or nothing if the cells are not all like that."""
    years = []
    for cell in column.cells:
        found = SEASON.fullmatch(cell)
        if not (found and str(int(found[1]) + 1).endswith(found[2])):
            return []
        years.append(int(found[1]))
    return years


def _hours(column: Column) -> Floats:
    hours = [clock_seconds(clock) / 3600 for clock in map(CLOCK.fullmatch, column.cells) if clock]
    # A long table starts again for the second species, at or near the same time.
    for index, (before, after) in enumerate(pairwise(hours), 1):
        if after < before and after < hours[0] and max(hours) < 24:
            raise column.fault(index, "the clock runs backwards here. Add the date to each time.")
    return np.array(hours)


def _unpacked(column: Column) -> Column:
    """20240131, and 202401 under a fitting name, with hyphens put in."""
    if not all(map(_PACKED.fullmatch, column.cells)):
        return column
    parts = [found.groups() for found in map(_PACKED.fullmatch, column.cells) if found]
    if not (all(day for _, _, day in parts) or vocabulary.says(column.name, "date month yyyymm")):
        return column
    return replace(column, cells=["-".join(filter(None, own)) for own in parts])


def _without_word(column: Column) -> tuple[Column, str]:
    """The numbers of 'day 1', 'day 2' or '3 h', '6 h', if every cell has the same word."""
    if column.holds_numbers or not all(map(_WORDED.fullmatch, column.cells)):
        return column, ""
    parts = [found for found in map(_WORDED.fullmatch, column.cells) if found]
    used = {f"{found[1]} {found[3]}".lower().strip().removesuffix("s") for found in parts}
    if len(used) > 1:
        return column, ""
    return replace(column, cells=[found[2] for found in parts]), used.pop()


def _moments(column: Column, day_first: bool | None) -> list[datetime]:
    known = {cell: spelling(cell) for cell in set(column.cells)}
    spellings: list[Spelling] = []
    for index, cell in enumerate(column.cells):
        if (found := known[cell]) is None:
            raise column.fault(index, f"{quoted(cell)} is not a date. Write it as 2024-01-31.")
        spellings.append(found)
    if day_first is None:
        day_first = _day_comes_first(column, spellings)
    moments = []
    for index, found in enumerate(spellings):
        if (moment := found.moment(day_first)) is None or not 1 < moment.year < 9999:
            order = f" with the {'day' if day_first else 'month'} first" * found.either_way
            raise column.fault(
                index, f"{quoted(column.cells[index])} is not a valid date{order}. Correct it."
            )
        moments.append(moment)
    if short := [index for index, found in enumerate(spellings) if len(found.year) == 2][:1]:
        log.info(f"Read {quoted(column.cells[short[0]])} as {moments[short[0]].date()}.")
    if len({found.utc_offset for found in spellings}) == 1:
        return moments
    log.info(f"The times in {column} have several offsets, so they were converted to UTC.")
    offsets = (timedelta(seconds=found.utc_offset or 0) for found in spellings)
    return [moment - offset for moment, offset in zip(moments, offsets, strict=True)]


def _day_comes_first(column: Column, spellings: list[Spelling]) -> bool:
    doubtful = [(i, s) for i, s in enumerate(spellings) if s.either_way and s.day != s.month]
    for_day = sum(found.day > 12 for _, found in doubtful)
    for_month = sum(found.month > 12 for _, found in doubtful)
    if doubtful and not (for_day or for_month):
        index = doubtful[0][0]
        raise column.fault(
            index,
            f"day and month are ambiguous in {quoted(column.cells[index])}, and no other date "
            f"settles it. Say which comes first with {_DAY_FIRST}.",
        )
    return for_day >= for_month


def _since_first(moments: list[datetime]) -> Times:
    origin = min(moments)
    days = [(moment - origin).total_seconds() / 86400 for moment in moments]
    return Times(np.array(days), origin.isoformat(), "days")
