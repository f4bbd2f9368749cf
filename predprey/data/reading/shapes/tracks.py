"""Find each species' times and counts in a wide or a long table."""

from dataclasses import replace
from difflib import get_close_matches
from typing import NamedTuple

from predprey.data.reading import vocabulary
from predprey.data.reading.columns import Column, Options, Sheet
from predprey.data.reading.labels import unused
from predprey.data.reading.messages import flag, listed, log, quoted
from predprey.data.reading.species import roles
from predprey.data.reading.time.choice import (
    NO_TIME,
    find_time,
    own_times,
    runs_like_time,
    time_like,
    wants_row_numbers,
)
from predprey.data.tables.labels import SPECIES
from predprey.errors import InputError

_GROUPS = roles.SPECIES_COLUMN + " variable name type role group population series key trophic"
_COUNTS = "count n value abundance density number population pop individuals total anzahl"


class Track(NamedTuple):
    """One species' counts, and their times if the table has any."""

    time: Column | None
    counts: Column


def find_tracks(sheet: Sheet, options: Options) -> tuple[list[Track], str | None, list[Column]]:
    """Two tracks, any reason for taking the first as the prey, and the columns left over."""
    species = _species_column(sheet, options)
    tracks, reason = _wide(sheet, options) if species is None else _long(sheet, species, options)
    return tracks, reason, unused(sheet, [species, *(column for own in tracks for column in own)])


def _could_be_counts(sheet: Sheet, times: list[Column]) -> list[Column]:
    used = {column.position for column in times}
    found = [
        column
        for column in sheet.columns
        if column.position not in used
        and (column.holds_numbers or (roles.names_a_species(column) and not _holds_names(column)))
        and not vocabulary.is_covariate(column.name)
        and not _numbers_units(column)
    ]
    # Settings of the experiment stand once, in the first row, or are the same in every row.
    varied = [
        column
        for column in found
        if len(set(column.sample)) > 1
        or (roles.names_a_species(column) and len(column.sample) != 1)
    ]
    return varied if len(varied) > 1 else found


def _numbers_units(column: Column) -> bool:
    few = len(set(column.sample)) <= len(column.sample) / 2
    counted = roles.names_a_species(column) or vocabulary.says(column.name, _COUNTS)
    return few and vocabulary.is_unit(column.name) and not counted


def _holds_names(column: Column) -> bool:
    return bool(column.sample) and not any(c.isdigit() for cell in column.sample for c in cell)


def _species_column(sheet: Sheet, options: Options) -> Column | None:
    """The column of species' names, if the table is long."""
    counts = _could_be_counts(sheet, time_like(sheet))
    flags = [str(choice) for choice in (options.prey, options.predator) if choice is not None]
    if sum(map(roles.names_a_species, counts)) > 1:
        return None
    named = sheet.named(roles.SPECIES_COLUMN)
    texts = [c for c in sheet.columns if c in named or not (c.holds_numbers or c.holds_dates)]
    values = {column: {cell.casefold() for cell in set(column.cells)} - {""} for column in texts}
    texts = [column for column in texts if 1 < len(values[column]) <= 1000]
    by_flags = [c for c in texts if flags and all(f.casefold() in values[c] for f in flags)]
    if not by_flags and flags and all(map(sheet.matching, flags)):
        return None

    repeated = [column for column in texts if len(values[column]) <= len(column.cells) / 2 + 1]
    one_count = sum(bool(column.name) or not runs_like_time(column) for column in counts) == 1
    by_role = [column for column in repeated if values[column] >= set(SPECIES)]
    by_kind, by_shape = [], []
    for column in repeated:
        groups = vocabulary.says(column.name, _GROUPS)
        known = sum(len(cell) < 30 and bool(vocabulary.kinds(cell)) for cell in values[column])
        if known > 1 and (one_count or groups):
            by_kind.append(column)
        elif one_count and (groups or len(values[column]) == 2):
            by_shape.append(column)
    if any(map(roles.names_a_species, counts)):
        by_shape = []
    by_shape = [column for column in by_shape if not vocabulary.is_covariate(column.name)]
    by_name = [column for column in texts if column in named]
    return next(iter(by_flags + by_role + by_name + by_kind + by_shape), None)


def long_tracks(sheet: Sheet, species: Column, options: Options) -> dict[Column, Track]:
    """Each species of a long table, by a stand-in column that has its name."""
    time = find_time(sheet, options, [species])
    counts = _could_be_counts(sheet, [species, *time_like(sheet), *filter(None, [time])])
    if len(counts) > 1:
        counts = [c for c in counts if c.name or not runs_like_time(c, evenly=True)] or counts
    if time is None and len(counts) > 1 and not wants_row_numbers(sheet, options):
        time = next(filter(runs_like_time, counts), None)
        if time is None:
            raise _no_time(sheet)
        log.info(f"Took {time} as the time. To use another column, set {flag('time')}.")
        counts.remove(time)
    plain = [column for column in counts if not vocabulary.is_derived(column.name)] or counts
    likely = plain if len(plain) == 1 else [c for c in plain if vocabulary.says(c.name, _COUNTS)]
    if len(likely) != 1:
        likely = sheet.named("count")
    if len(likely) != 1:
        raise InputError(
            f"{species} names the species, but which column holds their counts is not clear: "
            f"{listed(plain) or sheet}. Name that column 'count'."
        )
    rows = sheet.rows_with([species, likely[0]])
    count, time = likely[0].take(rows), time and time.take(rows).carried_down()
    groups = roles.split_by_species(species.take(rows).carried_down())
    log.info(f"Read the counts in {count} for each species in {species}.")
    return {
        name: Track(time and time.take(own), replace(count.take(own), name=name.name))
        for name, own in groups.items()
    }


def _long(sheet: Sheet, species: Column, options: Options) -> tuple[list[Track], str | None]:
    groups = long_tracks(sheet, species, options)
    flagged = roles.flagged_species(list(groups), options)
    *pair, reason = roles.choose_pair(list(groups), flagged, sheet)
    if not all(flagged):
        refuse_misspelt(groups, pair, species, f"leave it out by giving {flag(*SPECIES)}")
    if others := [name for name in groups if name not in pair]:
        log.info(f"Took two of the species, leaving out {listed(others)}.")
    return [groups[own] for own in pair], reason


def refuse_misspelt(
    groups: dict[Column, Track], kept: list[Column], species: Column, remedy: str
) -> None:
    """Raise for a rare name in a long table that is much like one of those `kept`."""
    for other in (name for name in groups if name not in kept):
        rows = groups[other].counts.rows
        rare = 4 * len(rows) < min(len(groups[own].counts.rows) for own in kept)
        if rare and (like := get_close_matches(other.name, [own.name for own in kept], 1)):
            raise species.fault(
                list(species.rows).index(rows[0]),
                f"{other} looks like a misspelling of {quoted(like[0])}. Correct it, or {remedy}.",
            )


def _wide(sheet: Sheet, options: Options) -> tuple[list[Track], str | None]:
    flagged = roles.flagged_columns(sheet, options)
    taken = [column for column in flagged if column]
    asked = _asked_times(sheet, options)
    if both := [column for column in asked if column in taken]:
        raise InputError(f"{both[0]} cannot be both the time and a count. Check {flag('time')}.")
    named = [column for column in time_like(sheet) if column not in taken]
    guessed = [] if options.time is not None else _unnamed_times(sheet, named, taken)
    counts = _could_be_counts(sheet, asked + named + guessed)
    if any(column.name for column in counts):
        counts = [c for c in counts if c.name or not runs_like_time(c)]
    if len(counts) > 2:
        counts = [c for c in counts if roles.names_a_species(c) or not _numbers_the_rows(c)]
    *pair, reason = roles.choose_pair(counts, flagged, sheet)
    nameless = [c for c in sheet.columns[1:] if not c.name and runs_like_time(c)] if named else []
    clocks = sorted({*named, *guessed, *nameless}, key=lambda column: column.position)
    times = own_times(pair, asked or clocks)
    if times and not wants_row_numbers(sheet, options):
        log.info(f"Each species has its own times, in columns {listed(t.position for t in times)}.")
        return [Track(*own) for own in zip(times, pair, strict=True)], reason
    if asked and own_times(pair, named):
        log.warning(
            f"Each species seems to have its own time column, but {asked[0]} was used for both. "
            f"Leave out {flag('time')} to use their own."
        )
    time = find_time(sheet, options, pair)
    if time is None and options.time is None:
        time = _fall_back(sheet, guessed, pair)
    return [Track(time, count) for count in pair], reason


def _asked_times(sheet: Sheet, options: Options) -> list[Column]:
    if options.time is None or wants_row_numbers(sheet, options):
        return []
    return sheet.matching(options.time) or [sheet.chosen("time", options.time)]


def _unnamed_times(sheet: Sheet, named: list[Column], taken: list[Column]) -> list[Column]:
    """Columns that run like times, where no name marks one."""
    if any(column.holds_numbers or column.holds_dates for column in named):
        return []
    numeric = [column for column in sheet.columns if column.holds_numbers]
    return [
        column
        for column in numeric
        if column not in taken
        and not roles.names_a_species(column)
        and (
            not vocabulary.is_covariate(column.name)
            or vocabulary.says(column.name, "index unnamed")
        )
        # Of two columns, one that merely rises is a growing population.
        and runs_like_time(column, evenly=len(numeric) <= 2)
    ]


def _fall_back(sheet: Sheet, guessed: list[Column], pair: list[Column]) -> Column | None:
    """The column that runs like a time, or None if numbering the rows is safe."""
    # Row numbers give way to any other candidate.
    guessed = [column for column in guessed if not _numbers_the_rows(column)] or guessed[:1]
    spare = [
        column
        for column in sheet.columns
        if column not in pair
        and (column is sheet.columns[0] or not column.name)
        and not (vocabulary.is_covariate(column.name) or _holds_names(column))
        and len(set(column.sample)) > 1
    ]
    # A "count" that rises in equal steps is the time, under a title that passed for a header.
    even = [c for c in sheet.columns if len(c.sample) > 4 and runs_like_time(c, evenly=True)]
    misnamed = len(sheet.columns) > 2 and bool(even) and set(even) <= set(pair)
    if len(guessed) > 1 or misnamed or (spare and not guessed):
        raise _no_time(sheet)
    if guessed:
        log.info(f"Took {guessed[0]} as the time. To use another column, set {flag('time')}.")
    return next(iter(guessed), None)


def _numbers_the_rows(column: Column) -> bool:
    return column.cells[0] in ("0", "1") and runs_like_time(column, evenly=True)


def _no_time(sheet: Sheet) -> InputError:
    return InputError(
        f"Cannot tell which column is the time: {sheet}. Name it with {flag('time')}, "
        f"or give '{NO_TIME}' there if the rows are evenly spaced and in order."
    )


def time_beside(sheet: Sheet, counts: list[Column], options: Options) -> Column | None:
    """The time of a wide table whose counts are known."""
    if both := [column for column in _asked_times(sheet, options) if column in counts]:
        raise InputError(f"{both[0]} cannot be both the time and a count. Check {flag('time')}.")
    time = find_time(sheet, options, counts)
    if time is None and options.time is None:
        return _fall_back(sheet, _unnamed_times(sheet, [], counts), counts)
    return time
