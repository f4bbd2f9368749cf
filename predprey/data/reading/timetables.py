"""Events and scenarios, read as counts are, and put on the time scale of their series."""

import os
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from predprey.arrays import Floats
from predprey.data.reading.cells import is_missing, is_number
from predprey.data.reading.columns import Column, Options, Sheet
from predprey.data.reading.messages import flag, log
from predprey.data.reading.numerals import read_floats, refuse_formulas
from predprey.data.reading.sources.opening import Source, open_sheet
from predprey.data.reading.time.choice import find_time
from predprey.data.reading.time.values import NUMBERS, read_times
from predprey.data.tables.labels import Labels
from predprey.data.tables.timetable import Timetable
from predprey.errors import InputError


def read_timetable(
    source: Source | Timetable,
    labels: Labels,
    *,
    day_first: bool | None = None,
    decimal: str | None = None,
    time_format: str | None = None,
) -> Timetable:
    """Read events or a scenario for the series that has these `labels`. See `read_table`."""
    if isinstance(source, Timetable):
        return source
    if not isinstance(source, str | os.PathLike | pd.DataFrame):
        raise InputError(f"Cannot read a {type(source).__name__}. Give a path or a DataFrame.")
    name = "The table" if isinstance(source, pd.DataFrame) else os.fspath(source)
    options = Options(day_first=day_first, decimal=decimal, time_format=time_format)
    try:
        if isinstance(source, pd.DataFrame) and source.empty:
            return Timetable(name, [], np.empty(0), [], {})
        return _timetable(name, open_sheet(source, options), labels, options)
    except InputError as error:
        raise InputError(f"{name}: {error}") from error.__cause__


def _timetable(name: str, sheet: Sheet, labels: Labels, options: Options) -> Timetable:
    for notice in sheet.notices:
        log.info(notice)
    sheet = sheet.take(sheet.rows_with(sheet.columns))
    units = _unit_columns(sheet, labels)
    named = _named(sheet, labels.time) or _named(sheet, "time")
    if (clock := named or find_time(sheet, options, units)) is None:
        raise InputError(f"There is no column of times. Name one 'time', among: {sheet}.")
    others = [c for c in sheet.columns if c.name and c not in (clock, *units)]
    others = [column for column in others if column.position not in clock.joined]
    parts = [[cell.removesuffix(".0") for cell in column.cells] for column in units]
    unit = ["/".join(own) * any(own) for own in zip(*parts, strict=True)] or [""] * len(clock.cells)
    return Timetable(
        name,
        list(map(str, clock.rows)),
        _times(clock, sheet, labels, options),
        unit,
        {column.name: _cells(column, sheet, options) for column in others},
    )


def _named(sheet: Sheet, name: str) -> Column | None:
    return next((c for c in sheet.columns if c.name.casefold() == name.casefold() != ""), None)


def _unit_columns(sheet: Sheet, labels: Labels) -> list[Column]:
    if whole := _named(sheet, labels.group):
        return [whole]
    names = labels.group.split("/")
    if not (found := [column for name in names if (column := _named(sheet, name))]):
        return [column] if (column := _named(sheet, "unit")) else []
    if len(found) < len(names):
        raise InputError(f"A unit is named by the columns {', '.join(names)}. Give all, or none.")
    return found


def _times(clock: Column, sheet: Sheet, labels: Labels, options: Options) -> Floats:
    """A few times say too little for the reader to guess a calendar, so numbers stay numbers."""
    if labels.origin is None and not options.time_format and all(map(is_number, clock.sample)):
        options = Options(decimal=options.decimal, time_format=NUMBERS)
    times = read_times(clock, sheet, options)
    if (times.origin is None) != (labels.origin is None):
        kinds = ["plain numbers", "dates"][:: 1 if labels.origin else -1]
        raise InputError(
            f"Its times are {kinds[0]}, and the counts' are {kinds[1]}. Write both alike, or set "
            f"{flag('time_format')}."
        )
    if times.origin is None or labels.origin is None:
        return times.values
    since = np.datetime64(times.origin) - np.datetime64(labels.origin)
    return times.values + since / np.timedelta64(1, "D")


def _cells(column: Column, sheet: Sheet, options: Options) -> NDArray[Any]:
    refuse_formulas(column)
    cells = np.array(
        [None if is_missing(x) and x.lower() != "none" else x for x in column.cells], object
    )
    if numeric := [index for index, cell in enumerate(column.cells) if is_number(cell)]:
        cells[numeric] = read_floats(column.take(numeric), sheet, options).tolist()
    return cells
