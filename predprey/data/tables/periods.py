"""Primary periods: bursts of trapping so close together that the population cannot change."""

from numbers import Real

import numpy as np

from predprey.arrays import Floats, Ints
from predprey.data.tables.captures import CaptureTable
from predprey.errors import InputError

_CONTRAST = 5  # the shortest gap between bursts, over the longest within one
_BRIEF = 0.25  # the longest burst, over the shortest gap between bursts
_MOST_DAYS = 31
_CALENDAR_YEARS = 1700, 2300


def periods_of(table: CaptureTable, gap: float) -> Ints:
    """Each row's period, from 0, where occasions at most `gap` apart are in one."""
    return np.cumsum(np.diff(table.time, prepend=table.time[0]) > gap * (1 + 1e-9))


def checked_gap(table: CaptureTable, given: object) -> float:
    """The user's gap, or else the longest within the table's bursts; 0 if it has none."""
    if given is not None:
        if isinstance(given, bool) or not (isinstance(given, Real) and 0 <= float(given) < np.inf):
            raise InputError(f"--primary-gap must be a time, 0 or more, not {given!r}.")
        return float(given)
    gaps, labels = np.unique(np.diff(table.time)), table.labels
    in_years = labels.origin is None and _CALENDAR_YEARS[0] < table.time[0] < _CALENDAR_YEARS[1]
    year = 1 if in_years or labels.time_unit == "years" else 365 if labels.origin else np.inf
    for place in np.flatnonzero(gaps[1:] >= _CONTRAST * gaps[:-1])[::-1]:
        period = periods_of(table, gaps[place])
        sizes = np.bincount(period)
        longest = (table.time[sizes.cumsum() - 1] - table.time[sizes.cumsum() - sizes]).max()
        if (sizes > 1).mean() >= 0.5 and longest <= min(
            _BRIEF * gaps[place + 1], _MOST_DAYS / 365 * year
        ):
            return float(gaps[place])
    return 0.0


def pooled(table: CaptureTable, gap: float) -> CaptureTable:
    """A row for each period, at its first time.

    Its marks are the mean over its catch, as in Schnabel's estimate, and its count is the mean.
    """
    period = periods_of(table, gap)
    if period[-1] + 1 == len(table):
        return table
    starts = np.flatnonzero(np.diff(period, prepend=-1))

    def sums(values: Floats | Ints) -> Floats:
        return np.add.reduceat(np.asarray(values, float), starts)

    caught, visits = sums(table.caught), sums(np.isfinite(table.counted) * 1)
    marked = np.ceil(sums(table.marked * 1.0 * table.caught) / caught.clip(1) - 1e-9)
    counted = sums(np.nan_to_num(table.counted)) / np.where(visits > 0, visits, np.nan)
    return CaptureTable(
        table.time[starts],
        caught,
        sums(table.recaptured),
        np.where(caught > 0, marked, table.marked[starts]),
        table.labels,
        counted=counted if (table.counted % 1 > 0).any() else counted.round(),
        spells=table.spells.moved(period),
    )


def notices(table: CaptureTable, gap: float) -> list[str]:
    """What a user must be told of the pooling, if there is any."""
    whole, unit = pooled(table, gap), table.labels.time_unit or "in time"
    if whole is table:
        return []
    return [
        f"The {len(table)} occasions come in bursts, so a fit pools them into {len(whole)} primary "
        f"periods, within which the population is closed. One step is {whole.spacing:g} {unit}. "
        f"Occasions at most {gap:g} apart are pooled; set another limit with --primary-gap, or 0 "
        "to keep them apart."
    ]
