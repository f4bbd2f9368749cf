"""Named columns of text to a `Series`."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from predprey.arrays import Floats
from predprey.data.reading import labels, vocabulary
from predprey.data.reading.cells import is_missing
from predprey.data.reading.columns import REPLICATES, Column, Options, Sheet
from predprey.data.reading.messages import flag, log, quoted
from predprey.data.reading.numerals import read_floats
from predprey.data.reading.shapes.tracks import Track, find_tracks
from predprey.data.reading.species import roles
from predprey.data.reading.species.phase_lag import lead
from predprey.data.reading.time.order import Times, check_order
from predprey.data.reading.time.values import read_times
from predprey.data.tables.series import SPECIES, Labels, Series
from predprey.errors import InputError


def series_from(sheet: Sheet, options: Options) -> Series:
    """The counts of both species, with a notice of what was assumed."""
    tracks, reason, others = find_tracks(sheet, options)
    tracks = _without_empty_rows(tracks)
    counts = [_counts(track, sheet, options) for track in tracks]
    for track in tracks:
        labels.check_one_unit(others, track.counts.rows, _written_times(track), options)
    times = _times(tracks, sheet, options)
    if tracks[0].time is None and all(map(_ends_in_total, counts)):
        raise tracks[0].counts.fault(-1, "this is the total of the rows above. Delete the row.")
    own_times = np.split(times.values, [len(counts[0])])
    for track, own, count in zip(tracks, own_times, counts, strict=True):
        labels.check_one_unit(others, track.counts.rows, _written_times(track), options, own, count)
        if track.time and not options.one_series:
            check_order(own, track.time, times)
    labels.announce(others)
    time = np.unique(times.values)
    both = [
        _at_each_time(track, own, count, options).reindex(time).to_numpy(float)
        for track, own, count in zip(tracks, own_times, counts, strict=True)
    ]
    columns = [track.counts for track in tracks]
    if _must_swap(columns, reason, lead(time, *both), options):
        columns, both = columns[::-1], both[::-1]
    clocks = {track.time.label("time") if track.time else "time" for track in tracks}
    names = [column.label(role) for column, role in zip(columns, SPECIES, strict=True)]
    clock = clocks.pop() if len(clocks) == 1 else "time"
    return Series(
        time, both[0], both[1], Labels(clock, names[0], names[1], times.origin, times.unit)
    )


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
    """The times of the first track and then the second, read together to share one calendar."""
    (first, a), (second, b) = tracks
    if first is None or second is None:
        log.info("There is no time column, so the rows were numbered 0, 1, 2, ...")
        return Times(np.concatenate([np.arange(len(own.cells), dtype=float) for own in (a, b)]))
    if first is second:
        times = read_times(first, sheet, options)
        return replace(times, values=np.tile(times.values, 2))
    both = replace(first, cells=[*first.cells, *second.cells], rows=[*first.rows, *second.rows])
    return read_times(both, sheet, options, starts=(len(first.cells),))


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
