"""Tables whose columns are times or units, stacked into one row for each count."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

from predprey.data.reading import vocabulary
from predprey.data.reading.cells import is_missing
from predprey.data.reading.columns import Column, Sheet
from predprey.data.reading.messages import flag, listed, log, quoted, to_type
from predprey.data.reading.options import Options
from predprey.data.reading.sources.headers import times_in_header
from predprey.data.reading.time.choice import time_like
from predprey.data.tables.checks import check_size
from predprey.errors import InputError


def by_time(sheet: Sheet, options: Options) -> Sheet | None:
    """A long table from one with a row for each species and a column for each time; or None."""
    is_asked = options.shape == "sideways"
    times = times_in_header([column.name for column in sheet.columns], is_asked)
    columns = [sheet.columns[index] for index in times]
    labels = sheet.without(columns)
    is_timed = any(
        column.holds_dates or vocabulary.is_plain_time(column.name) for column in time_like(labels)
    )
    if options.time is not None and labels.matching(options.time):
        is_timed = True
    if not is_asked and (options.shape or is_timed or not (columns and labels.columns)):
        return None
    if not (columns and labels.columns):
        raise InputError(
            f"With {flag('shape')} sideways, the first row holds the times and a column names the "
            f"species. This table has: {sheet}."
        )
    written = list(times.values())
    filled = [index for index, column in enumerate(columns) if column.sample]
    if not filled:
        raise InputError("The columns of times hold no counts. Give each species' row some.")
    ends = slice(filled[0], filled[-1] + 1)
    if empty := written[: ends.start] + written[ends.stop :]:
        log.info(f"Left out the times {listed(empty)}, at which nothing was counted.")
    columns, written = columns[ends], written[ends]
    log.info("The times run along the first row, so each row was read as the counts of a species.")
    rows, count = range(len(columns[0].cells)), len(columns)
    check_size(cells=len(rows) * count * (len(labels.columns) + 2))
    places = [f"{row} ({column})" for row in columns[0].rows for column in columns]
    stacked = [
        replace(column, cells=[cell for cell in column.cells for _ in columns], rows=places)
        for column in labels.columns
    ]
    last = sheet.columns[-1].position
    is_yearly = all(len(time) == len("1990") and time.isdigit() for time in written)
    time = Column(last + 1, "year" if is_yearly else "time", written * len(rows), places)
    cells = [column.cells[row] for row in rows for column in columns]
    counts = Column(last + 2, "count", cells, places)
    sheet.account.use(time, "the time", "since it was stacked from the first row")
    sheet.account.use(counts, "the counts", "since they stood below the times")
    return replace(sheet, columns=[*stacked, time, counts])


def _side_by_side(sheet: Sheet) -> dict[str, list[Column]]:
    """Each unit's columns, where a row above the header names units that repeat its names."""
    units: dict[str, list[Column]] = defaultdict(list)
    names = [column.name for column in sheet.columns]
    for column in sheet.columns:
        if column.name and names.count(column.name) > 1 and column.notes:
            units[column.notes[0]].append(column)
    headers = {tuple(column.name for column in columns) for columns in units.values()}
    is_regular = len(headers) == 1 and len(set(next(iter(headers)))) == len(next(iter(headers))) > 1
    return units if len(units) > 1 and is_regular else {}


def by_unit(sheet: Sheet, options: Options) -> Sheet:
    """The units that stand side by side, one below another, with a column that --group names."""
    units = _side_by_side(sheet)
    name = options.group if options.group is not None else (options.only or "").partition("=")[0]
    if not (units and name and isinstance(name, str)) or sheet.matching(name):
        return sheet
    shared = sheet.without(column for columns in units.values() for column in columns).columns
    places = [f"{row} ({unit})" for unit in units for row in sheet.columns[0].rows]

    def stacked(columns: Sequence[Column]) -> Column:
        cells = [cell for column in columns for cell in column.cells]
        return replace(columns[0], cells=cells, rows=places, notes=())

    columns = [stacked([column] * len(units)) for column in shared]
    counts = [stacked(same) for same in zip(*units.values(), strict=True)]
    labels = [unit for unit in units for _ in sheet.columns[0].rows]
    columns += [*counts, Column(sheet.columns[-1].position + 1, name.strip(), labels, places)]
    log.info(f"Took {listed(map(quoted, units))}, which stand side by side, as {quoted(name)}.")
    cells = zip(*(column.cells for column in counts), strict=True)
    filled = [index for index, row in enumerate(cells) if not all(map(is_missing, row))]
    return replace(sheet, columns=columns).take(filled)


def refuse_units_side_by_side(sheet: Sheet, options: Options) -> None:
    """Raise for units side by side, unless the user chose among their columns."""
    names = options.all_species
    if (units := _side_by_side(sheet)) and not (
        names and all(len(sheet.matching(name)) == 1 for name in names)
    ):
        raise InputError(
            f"The table has {len(units)} units side by side: {listed(map(quoted, units), 6)}. To "
            "fit them together, give --group unit (group= in Python). To keep just one, give "
            f"{flag('only')}, such as {to_type('unit=' + next(iter(units)))}."
        )
