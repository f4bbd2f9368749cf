"""Named columns of text to a `Series`."""

import math
from dataclasses import replace
from functools import partial
from itertools import accumulate

import numpy as np
import pandas as pd

from predprey.arrays import Floats
from predprey.data.reading import labels, vocabulary
from predprey.data.reading.cells import is_missing
from predprey.data.reading.columns import REPLICATES, SEPARATE, Column, Options, Sheet
from predprey.data.reading.messages import flag, listed, log, quoted
from predprey.data.reading.numerals import read_floats
from predprey.data.reading.shapes.covariates import covariates_at
from predprey.data.reading.shapes.named_species import find_named
from predprey.data.reading.shapes.tracks import Track, find_tracks
from predprey.data.reading.shapes.units import Units
from predprey.data.reading.species import roles
from predprey.data.reading.species.phase_lag import lead
from predprey.data.reading.time.order import Times, check_order
from predprey.data.reading.time.values import read_times
from predprey.data.tables.labels import SPECIES, Labels
from predprey.data.tables.series import Series
from predprey.errors import InputError

# What tells a series' rows apart. `again` numbers the separate counts of a unit at one time.
_KEY = ["unit", "time", "again"]
_MOST_VOTES = 20  # units that are asked which species leads


def series_from(sheet: Sheet, options: Options) -> Series:
    """The counts of each species, with a notice of what was assumed."""
    units = Units.of(sheet, options)
    asked = [c for name in options.covariates for c in sheet.columns if c.name == name]
    aside = list(dict.fromkeys([*units.columns, *asked]))
    rest = replace(sheet, columns=[column for column in sheet.columns if column not in aside])
    if options.time is None and (elapsed := units.own_time(rest)):
        options = replace(options, time=elapsed.position)
    named, reason = dict[str, Track | None](), None
    if options.species is None or options.named_species == list(SPECIES):
        tracks, reason, others = find_tracks(rest, options)
    else:
        named, others = find_named(rest, options)
        if not (tracks := list(filter(None, named.values()))):
            raise InputError(f"There are no counts of {listed(named)}. Check the columns.")
    tracks = _without_empty_rows(tracks)
    records, times = _records(tracks, units, others, sheet, options)
    labels.announce(others)
    rows = pd.concat(records).drop_duplicates(_KEY).sort_values(_KEY)
    keys = pd.MultiIndex.from_frame(rows[_KEY])
    table = [
        _combined(track, own, options).reindex(keys).to_numpy(float)
        for track, own in zip(tracks, records, strict=True)
    ]
    time, columns = rows["time"].to_numpy(), [track.counts for track in tracks]
    if not named and _must_swap(columns, reason, _leader(rows, table), options):
        columns, table, records = columns[::-1], table[::-1], records[::-1]
    clocks = {track.time.label("time") if track.time else "time" for track in tracks}
    words = Labels(
        clocks.pop() if len(clocks) == 1 else "time",
        origin=times.origin,
        time_unit=times.unit,
        group="/".join(column.label("unit") for column in units.columns),
        empty=options.empty or "",
        combined=options.replicates if options.replicates in REPLICATES else "",
    )
    found, counted = iter(table), [name for name, track in named.items() if track]
    by_name = {k: next(found) if own else np.full(len(time), np.nan) for k, own in named.items()}
    if not named or (len(named) == len(tracks) == 2):
        prey, predator = named or (c.label(role) for c, role in zip(columns, SPECIES, strict=True))
        words = replace(words, prey=prey, predator=predator)
        by_name, counted = dict(zip(SPECIES, table, strict=True)), list(SPECIES)
    sources = {
        name: own["row"].set_axis(keys.get_indexer(pd.MultiIndex.from_frame(own[_KEY])))
        for name, own in zip(counted, records, strict=True)
    }
    return Series.of(
        time,
        by_name,
        words,
        covariates=covariates_at([*aside, *others], sources, sheet, options),
        rows=list(map(str, rows["row"])),
        group=list(map(units.label, rows["row"])) if units.columns else None,
        separate=True,
    )


def _records(
    tracks: list[Track], units: Units, others: list[Column], sheet: Sheet, options: Options
) -> tuple[list[pd.DataFrame], Times]:
    """For each track, its counts with their `_KEY` and their rows in the source."""
    counts = [_counts(track, sheet, options) for track in tracks]
    others = [column for column in others if units.differs_within(column)]
    check = partial(labels.check_one_unit, others, options=options, group=units.columns)
    for track in tracks:
        check(track.counts.rows, _written_times(track, units))
    places = [list(units.places(track.counts.rows).values()) for track in tracks]
    runs = [
        [Track(time and time.take(own), column.take(own)) for own in by_unit]
        if units.columns
        else [Track(time, column)]
        for (time, column), by_unit in zip(tracks, places, strict=True)
    ]
    times = _times([run for own in runs for run in own], sheet, options)
    if tracks[0].time is None and all(map(_ends_in_total, counts)):
        raise tracks[0].counts.fault(-1, "this is the total of the rows above. Delete the row.")
    in_turn, records = iter(times.tracks), []
    numbers = {label: index for index, label in enumerate(units.places(sheet.columns[0].rows))}
    for track, count, by_unit, own_runs in zip(tracks, counts, places, runs, strict=True):
        time, rows = np.empty(len(count)), track.counts.rows
        for at, run in zip(by_unit, own_runs, strict=True):
            time[at] = next(in_turn)
            if not units.columns:
                check(rows, _written_times(track, units), time=time, counts=count)
            if run.time and not options.one_series:
                check_order(time[at], run.time, times)
        unit = [numbers[units.label(row)] for row in rows]
        own = {"unit": unit, "time": time, "again": 0, "count": count}
        records.append(pd.DataFrame(own | {"row": pd.Series(list(rows), dtype=object)}))
    separate = options.replicates == SEPARATE or (units.columns and not options.replicates)
    if separate and any(own.dropna(subset="count").duplicated(_KEY).any() for own in records):
        log.info(
            "Took the counts of one unit at one time as separate observations of the same "
            f"animals. To combine them, set {flag('replicates')}."
        )
        records = [own.assign(again=own.groupby(_KEY).cumcount()) for own in records]
    return records, times


def _leader(rows: pd.DataFrame, table: list[Floats]) -> int:
    """Which species' peaks come first in most of the units, as `lead` gives it."""
    first, votes = rows["again"].to_numpy() == 0, 0
    for unit in rows["unit"].unique()[:_MOST_VOTES]:
        own = first & (rows["unit"].to_numpy() == unit)
        votes += lead(rows["time"].to_numpy()[own], *(counts[own] for counts in table))
    return int(np.sign(votes))


def _without_empty_rows(tracks: list[Track]) -> list[Track]:
    """Drop the rows with neither a time nor a count, as at the end of the shorter species."""
    kept = []
    for time, count in tracks:
        if time is not None and any(map(is_missing, time.cells)):
            pairs = enumerate(zip(time.cells, count.cells, strict=True))
            rows = [index for index, cells in pairs if not all(map(is_missing, cells))]
            time, count = time.take(rows), count.take(rows)
        kept.append(Track(time, count))
    return kept


def _written_times(track: Track, units: Units) -> list[str]:
    """Each row's time as written, with its unit."""
    rows = track.counts.rows
    times = track.time.cells if track.time else map(str, rows)
    return [f"{units.label(row)} {time}" for row, time in zip(rows, times, strict=True)]


def _counts(track: Track, sheet: Sheet, options: Options) -> Floats:
    time, column = track
    if time is not None:
        column = replace(column, when=time.cells)
    counts = read_floats(column, sheet, options)
    if (bad := np.flatnonzero((counts < 0) | np.isinf(counts))).size:
        index = int(bad[0])
        raise column.fault(
            index,
            f"{quoted(column.cells[index])} is {'negative' if counts[index] < 0 else 'infinite'}, "
            "but this is a count. Correct it, or leave the cell empty if it is missing.",
        )
    if np.isnan(counts).all():
        raise InputError(f"One species only: {column} has no counts. Both species are needed.")
    if vocabulary.says(column.name, "log ln"):
        log.warning(f"{column} is named as a logarithm, but was read as plain counts.")
    return counts + 0.0


def _ends_in_total(counts: Floats) -> bool:
    total = sum(counts[:-1][counts[:-1] > 0].tolist())
    return len(counts) > 4 and total > 0 and math.isclose(total, counts[-1], rel_tol=1e-6)


def _times(tracks: list[Track], sheet: Sheet, options: Options) -> Times:
    """The times of each track in turn, read together to share one calendar."""
    clocks = [track.time for track in tracks if track.time]
    starts = tuple(accumulate(len(track.counts.cells) for track in tracks[:-1]))
    if len(clocks) < len(tracks):
        log.info("There is no time column, so the rows were numbered 0, 1, 2, ...")
        numbers = [np.arange(float(len(own.counts.cells))) for own in tracks]
        return Times(np.concatenate(numbers), starts=starts)
    if len(set(clocks)) == 1:
        times = read_times(clocks[0], sheet, options)
        return replace(times, values=np.tile(times.values, len(tracks)), starts=starts)
    joined = replace(
        clocks[0],
        cells=[cell for clock in clocks for cell in clock.cells],
        rows=[row for clock in clocks for row in clock.rows],
    )
    return replace(read_times(joined, sheet, options, starts=starts), starts=starts)


def _combined(track: Track, records: pd.DataFrame, options: Options) -> pd.Series:
    """The track's one count for each `_KEY`."""
    seen = records.dropna(subset="count")
    if (early := seen.groupby("unit")["time"].diff() < 0).any():
        row = seen["row"][early.idxmax()]
        log.info(f"Sorted {track.counts} by time: row {row} is earlier than the one above it.")
    by_key, repeated = seen.set_index(_KEY)["count"], seen.duplicated(_KEY)
    if not repeated.any() or track.time is None:
        return by_key
    if options.replicates is None:
        again = int(repeated.idxmax())
        first, rows = (seen["time"] == seen["time"][again]).idxmax(), seen["row"]
        raise InputError(
            f"Row {rows[again]} repeats the time {quoted(track.time.cells[again])} of row "
            f"{rows[first]} for {track.counts}. Correct the duplicate, fit several sites or runs "
            f"with {flag('group')}, or keep one with {flag('only')}. If the time is a counter that "
            f"starts again, say which with {flag('time_format')}. If they are replicates, combine "
            f"them with {flag('replicates')}: {', '.join(REPLICATES)}; or keep them {SEPARATE}."
        )
    groups = by_key.groupby(level=_KEY)
    if options.replicates == "sum" and groups.size().nunique() > 1:
        raise InputError(
            f"The number of replicates of {track.counts} differs between times, so their sums "
            f"cannot be compared. Give 'mean' to {flag('replicates')}."
        )
    log.info(f"Took the {options.replicates} of the replicates of {track.counts} at each time.")
    return groups.agg(options.replicates)


def _must_swap(columns: list[Column], reason: str | None, leader: int, options: Options) -> bool:
    """Whether the second column is the prey. Says what was assumed, and stops if nothing tells."""
    half_named = any(roles.role_of(column) is not None for column in columns)
    if reason is None and (not leader or (half_named and leader < 0)):
        raise roles.undecided(columns, "Neither the names nor the order of peaks settles it")
    swap = reason is None and leader < 0
    prey, predator = columns[::-1] if swap else columns
    if reason is None:
        because = f"because the peaks of {prey} come first. If that is wrong, set {flag(*SPECIES)}"
        roles.announce(prey, predator, because, options)
    else:
        roles.announce(prey, predator, reason, options)
    if reason is not None and leader < 0:
        log.warning(
            f"Warning: this runs against the cycle. The predator, {predator}, peaks before the "
            f"prey, {prey}, so the two may be swapped. Check {flag(*SPECIES)}."
        )
    return swap
