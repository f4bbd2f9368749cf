"""Named columns of text to a `Series`."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import accumulate
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from predprey.arrays import Floats
from predprey.data.reading import labels, vocabulary
from predprey.data.reading.cells import is_missing
from predprey.data.reading.columns import REPLICATES, Column, Options, Sheet
from predprey.data.reading.messages import flag, listed, log, quoted, silence
from predprey.data.reading.numerals import read_floats
from predprey.data.reading.shapes.named_species import find_named
from predprey.data.reading.shapes.tracks import Track, find_tracks
from predprey.data.reading.species import roles
from predprey.data.reading.species.phase_lag import lead
from predprey.data.reading.time.order import Times, check_order
from predprey.data.reading.time.values import read_times
from predprey.data.tables.series import SPECIES, Labels, Series
from predprey.errors import InputError

_MOST_COVARIATES = 100


def series_from(sheet: Sheet, options: Options) -> Series:
    """The counts of each species, with a notice of what was assumed."""
    named, reason = dict[str, Track | None](), None
    if options.species is None or options.named_species == list(SPECIES):
        tracks, reason, others = find_tracks(sheet, options)
    else:
        named, others = find_named(sheet, options)
        if not (tracks := list(filter(None, named.values()))):
            raise InputError(f"There are no counts of {listed(named)}. Check the columns.")
    tracks = _without_empty_rows(tracks)
    counts = [_counts(track, sheet, options) for track in tracks]
    for track in tracks:
        labels.check_one_unit(others, track.counts.rows, _written_times(track), options)
    times = _times(tracks, sheet, options)
    if tracks[0].time is None and all(map(_ends_in_total, counts)):
        raise tracks[0].counts.fault(-1, "this is the total of the rows above. Delete the row.")
    own_times = np.split(times.values, np.cumsum([len(own) for own in counts[:-1]]))
    for track, own, count in zip(tracks, own_times, counts, strict=True):
        labels.check_one_unit(others, track.counts.rows, _written_times(track), options, own, count)
        if track.time and not options.one_series:
            check_order(own, track.time, times)
    labels.announce(others)
    time = np.unique(times.values)
    table = [
        _at_each_time(track, own, count, options).reindex(time).to_numpy(float)
        for track, own, count in zip(tracks, own_times, counts, strict=True)
    ]
    columns = [track.counts for track in tracks]
    if not named and _must_swap(columns, reason, lead(time, *table), options):
        columns, table = columns[::-1], table[::-1]
    clocks = {track.time.label("time") if track.time else "time" for track in tracks}
    words = Labels(clocks.pop() if len(clocks) == 1 else "time", *SPECIES, times.origin, times.unit)
    found = iter(table)
    by_name = {k: next(found) if own else np.full(len(time), np.nan) for k, own in named.items()}
    if not named or (len(named) == len(tracks) == 2):
        prey, predator = named or (c.label(role) for c, role in zip(columns, SPECIES, strict=True))
        words = replace(words, prey=prey, predator=predator)
        by_name = dict(zip(SPECIES, table, strict=True))
    sources = [row for track in tracks for row in track.counts.rows]
    rows = [sources[first] for first in np.unique(times.values, return_index=True)[1]]
    covariates = {c.name: _covariate(c, rows, sheet, options) for c in others[:_MOST_COVARIATES]}
    covariates.pop("", None)
    return Series.of(time, by_name, words, covariates=covariates, rows=list(map(str, rows)))


def _covariate(column: Column, rows: list[Any], sheet: Sheet, options: Options) -> NDArray[Any]:
    """Its cells in these rows: as numbers if all can be read so, and else as text."""
    places = {row: index for index, row in enumerate(column.rows)}
    column = column.take([places[row] for row in rows])
    with suppress(InputError), silence():
        if column.holds_numbers:
            return read_floats(column, sheet, options)
    return np.array(["" if is_missing(cell) else cell[:200] for cell in column.cells], str)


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


def _written_times(track: Track) -> Sequence[str]:
    return track.time.cells if track.time else [str(row) for row in track.counts.rows]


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
    if len(clocks) < len(tracks):
        log.info("There is no time column, so the rows were numbered 0, 1, 2, ...")
        return Times(np.concatenate([np.arange(float(len(own.counts.cells))) for own in tracks]))
    if len(set(clocks)) == 1:
        times = read_times(clocks[0], sheet, options)
        return replace(times, values=np.tile(times.values, len(tracks)))
    joined = replace(
        clocks[0],
        cells=[cell for clock in clocks for cell in clock.cells],
        rows=[row for clock in clocks for row in clock.rows],
    )
    starts = tuple(accumulate(len(clock.cells) for clock in clocks[:-1]))
    return read_times(joined, sheet, options, starts=starts)


def _at_each_time(track: Track, time: Floats, counts: Floats, options: Options) -> pd.Series:
    seen = np.flatnonzero(~np.isnan(counts))
    by_time = pd.Series(counts[seen], time[seen])
    if (early := np.flatnonzero(np.diff(time[seen]) < 0)).size:
        row = track.counts.rows[seen[early[0] + 1]]
        log.info(f"Sorted {track.counts} by time: row {row} is earlier than the one above it.")
    repeated = by_time.index.duplicated()
    if not repeated.any() or track.time is None:
        return by_time
    if options.replicates is None:
        again = int(seen[repeated.argmax()])
        first = seen[(time[seen] == time[again]).argmax()]
        rows = track.counts.rows
        raise InputError(
            f"Row {rows[again]} repeats the time {quoted(track.time.cells[again])} of row "
            f"{rows[first]} for {track.counts}. Correct the duplicate, or keep one site or run "
            f"with {flag('only')}. If the time is a counter that starts again, say which with "
            f"{flag('time_format')}. If they are replicates, combine them with "
            f"{flag('replicates')}: {', '.join(REPLICATES)}."
        )
    groups = by_time.groupby(level=0)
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
