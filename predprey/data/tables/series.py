"""Counts of some species through time."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Literal, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from predprey.arrays import Flags, Floats, Ints
from predprey.data.tables.checks import check_horizon, floats, freeze, refuse, time_order
from predprey.errors import InputError

SPECIES = ("prey", "predator")
FEWEST_COUNTS = 5
_DAY = 86400
Tick = Literal["s", "ms", "us"]
_TICKS: dict[Tick, int] = {"s": 1, "ms": 10**3, "us": 10**6}  # in a second


@dataclass(frozen=True)
class Labels:
    """The user's own words for the columns, and how numeric times map back to dates.

    Where the table held dates, times are days since `origin`, an ISO timestamp.
    `time_unit` is a word for plots, such as "days", and is empty where the unit is not known.
    `species` are the names under which results are given, where those are not prey and predator.
    """

    time: str = "time"
    prey: str = "prey"
    predator: str = "predator"
    origin: str | None = None
    time_unit: str = ""
    species: tuple[str, ...] = SPECIES

    def __post_init__(self) -> None:
        object.__setattr__(self, "species", tuple(self.species))

    @property
    def names(self) -> tuple[str, ...]:
        """The user's own word for each of the species."""
        own = {"prey": self.prey, "predator": self.predator}
        return tuple(own.get(species, species) for species in self.species)

    def times(self, time: ArrayLike) -> NDArray[Any]:
        """Numeric times in the form that the user gave: numbers, or datetime64."""
        time = np.asarray(time, float)
        if self.origin is None:
            return time
        origin = np.datetime64(self.origin)
        written: Tick = next((u for u in _TICKS if u == np.datetime_data(origin.dtype)[0]), "s")
        unit = fine_enough(time * _DAY, written)
        ticks = np.round(time * (_DAY * _TICKS[unit])).astype(f"timedelta64[{unit}]")
        return origin.astype(f"datetime64[{unit}]") + ticks


def fine_enough(seconds: Floats, coarsest: Tick) -> Tick:
    """The coarsest unit to which times can be rounded without changing the steps between them."""
    distinct = np.unique(np.round(seconds[np.isfinite(seconds)], 6))
    step = np.diff(distinct).min(initial=np.inf)
    for unit, ticks in _TICKS.items():
        error = np.abs(distinct * ticks - np.round(distinct * ticks)).max(initial=0) / ticks
        if ticks >= _TICKS[coarsest] and error <= step / 100:
            return unit
    return "us"


def times_after(time: Floats, spacing: float, horizon: int, labels: Labels) -> Floats:
    """`horizon` further times. Dates that keep to a day of the month go on doing so."""
    check_horizon(horizon)
    ahead = np.arange(1, horizon + 1)
    if labels.origin is None:
        # Sums of steps such as 0.1 would otherwise print with a tail of rounding error.
        scale = max(abs(time[-1]), spacing * horizon)
        future = time[-1] + spacing * ahead
        tidy = np.array([float(f"{value:.13g}") for value in future])
        return tidy if spacing > 1e-6 * scale else future
    dates = labels.times(time)
    if (
        spacing >= 28
        and (monthly := _same_day_of_month(dates, ahead * round(spacing / 30.44))) is not None
    ):
        return (monthly - dates[-1]) / np.timedelta64(1, "D") + time[-1]
    whole_days = (dates == dates.astype("datetime64[D]")).all()
    return time[-1] + (np.floor(spacing * ahead + 0.5) if whole_days else spacing * ahead)


def _same_day_of_month(dates: NDArray[np.datetime64], ahead: Ints) -> NDArray[np.datetime64] | None:
    """The dates so many months after the last, if the dates keep to a day of the month.

    That day is counted from the month's start or from its end. In a month too short for it, the
    last day stands in. A visit that slipped now and then does not break the habit.
    """
    one_day, one_month = np.timedelta64(1, "D"), np.timedelta64(1, "M")
    months, days = dates.astype("datetime64[M]"), dates.astype("datetime64[D]")

    def from_start(month: NDArray[np.datetime64], offset: np.timedelta64) -> NDArray[np.datetime64]:
        return np.minimum(month + offset, month + one_month - one_day)

    def from_end(month: NDArray[np.datetime64], offset: np.timedelta64) -> NDArray[np.datetime64]:
        return month + one_month + offset

    habits = [(from_start, offset) for offset in np.unique(days - months)]
    habits += [(from_end, offset) for offset in np.unique(days - (months + one_month))]
    shares = [(place(months, offset) == days).mean() for place, offset in habits]
    steps = np.diff(days) / one_day
    # Visits every four weeks, say, drift through the months.
    if max(shares) < 1 and (
        max(shares) < 2 / 3 or (steps == np.median(steps)).mean() >= max(shares)
    ):
        return None
    place, offset = habits[int(np.argmax(shares))]
    return place(months[-1] + ahead * one_month, offset) + (dates[-1] - days[-1])


def _column(name: str, values: ArrayLike, rows: int) -> NDArray[Any]:
    """A covariate as numbers if it can be, or else as text."""
    try:
        column = floats(name, values) if np.asarray(values).dtype.kind != "U" else None
    except InputError:
        column = None
    column = np.array(values, str) if column is None else column
    if column.shape != (rows,):
        raise InputError(f"{name} must hold one value for each row, not shape {column.shape}.")
    return column


@dataclass(frozen=True, eq=False, init=False)
class Series:
    """Counts at strictly increasing times, NaN where a species was not counted.

    The arrays are copied, sorted by time and made read-only. For other species than a prey and its
    predator, use `Series.of`; `prey` and `predator` are then the first two. `covariates` holds
    the table's other columns by name, as numbers or as text.
    """

    time: Floats
    prey: Floats
    predator: Floats
    labels: Labels = field(default_factory=Labels)

    def __init__(
        self, time: ArrayLike, prey: ArrayLike, predator: ArrayLike, labels: Labels | None = None
    ) -> None:
        labels = labels or Labels()
        species = labels.species if len(labels.species) == 2 else SPECIES
        self._fill(time, dict(zip(species, (prey, predator), strict=True)), labels)

    @classmethod
    def of(
        cls,
        time: ArrayLike,
        counts: Mapping[str, ArrayLike],
        labels: Labels | None = None,
        *,
        covariates: Mapping[str, ArrayLike] | None = None,
        rows: ArrayLike | None = None,
    ) -> Self:
        """Counts of any number of species, by name, from the lowest trophic level up.

        `rows` are the rows' numbers in their source, for messages.
        """
        if not (hasattr(counts, "keys") and len(counts.keys())):
            raise InputError(
                "Give the counts by species, such as {'algae': [...], 'rotifers': [...]}."
            )
        series = cls.__new__(cls)
        columns = {str(name): counts[name] for name in counts}
        series._fill(time, columns, labels or Labels(), covariates, rows)
        return series

    def _fill(
        self,
        time: ArrayLike,
        columns: Mapping[str, ArrayLike],
        labels: Labels,
        covariates: Mapping[str, ArrayLike] | None = None,
        rows: ArrayLike | None = None,
    ) -> None:
        labels, time = replace(labels, species=tuple(columns)), floats("time", time)
        counts = np.column_stack([floats(name, own, len(time)) for name, own in columns.items()])
        refuse(
            (counts < 0) | np.isinf(counts),
            lambda i, s: (
                f"the count of {labels.names[s]!r} is {counts[i, s]:g}, but a count cannot be "
                f"{'negative' if counts[i, s] < 0 else 'infinite'}. "
                "Correct it, or leave it empty if it is missing."
            ),
        )
        order = time_order(time)
        prey, predator = [*counts[order].T, np.full(len(time), np.nan)][:2]
        freeze(self, time=time[order], prey=prey, predator=predator, _counts=counts[order])
        freeze(self, _rows=order + 1 if rows is None else np.asarray(rows)[order])
        others = {str(k): _column(k, v, len(time))[order] for k, v in (covariates or {}).items()}
        vars(self).update(labels=labels, _covariates=others)

    def __len__(self) -> int:
        return len(self.time)

    @property
    def species(self) -> tuple[str, ...]:
        return self.labels.species

    @property
    def counts(self) -> Floats:
        """Shape (time, species), prey first."""
        return np.array(vars(self)["_counts"])

    @property
    def covariates(self) -> dict[str, NDArray[Any]]:
        return {name: values.copy() for name, values in vars(self)["_covariates"].items()}

    @property
    def hidden(self) -> Flags:
        """For each species, whether it was never counted."""
        return np.isnan(vars(self)["_counts"]).all(axis=0)

    def place(self, row: int) -> str:
        """A row in the user's terms, to open a message."""
        time = self.labels.times(self.time[row : row + 1])[0]
        when = np.datetime_as_string(time, "auto") if self.labels.origin else f"{time:.10g}"
        return f"Row {vars(self)['_rows'][row]}, at time {when}"

    @cached_property
    def spacing(self) -> float:
        """The median time between successive counts of one species."""
        gaps = np.concatenate([np.diff(self.time[~np.isnan(count)]) for count in self.counts.T])
        return float(np.median(gaps)) if len(gaps) else 1.0

    def with_counts(self, counts: Floats, species: Sequence[str] = ()) -> Self:
        """The same rows with other counts, (time, species), and perhaps of other species."""
        columns = dict(zip(species or self.species, counts.T, strict=True))
        rows = vars(self)["_rows"]
        return self.of(self.time, columns, self.labels, covariates=self.covariates, rows=rows)

    def _take(self, rows: slice | Flags) -> Self:
        return self.of(
            self.time[rows],
            dict(zip(self.species, self.counts[rows].T, strict=True)),
            self.labels,
            covariates={name: values[rows] for name, values in self.covariates.items()},
            rows=vars(self)["_rows"][rows],
        )

    def seen(self) -> Self:
        """Without the species that were never counted."""
        kept = [name for name, hidden in zip(self.species, self.hidden, strict=True) if not hidden]
        return self.with_counts(self.counts[:, ~self.hidden], kept) if kept else self

    def counted(self) -> Self:
        """Without the rows in which no species was counted."""
        return self._take(np.asarray(~np.isnan(self.counts).all(axis=1)))

    def require_fittable(self) -> None:
        """Raise, naming the cause, unless the series can say something about a cycle."""
        if len(self) < FEWEST_COUNTS:
            raise InputError(
                f"Too few rows: the series has {len(self)}, and a fit needs at least "
                f"{FEWEST_COUNTS} counts of each species, best over a full cycle or more."
            )
        for role, name, count in zip(self.species, self.labels.names, self.counts.T, strict=True):
            who = f"the {role}" if name == role else f"the {role} ({name!r})"
            seen = count[~np.isnan(count)]
            if not len(seen) and self.species != SPECIES and not self.hidden.all():
                continue
            if not len(seen) and self.species == SPECIES:
                raise InputError(f"One species only: {who} has no counts. A fit needs both.")
            if len(seen) < FEWEST_COUNTS:
                raise InputError(
                    f"Too few counts: {who} has {len(seen)}, and a fit needs at least "
                    f"{FEWEST_COUNTS} of each species."
                )
            if (seen == seen[0]).all():
                raise InputError(
                    f"The series is constant: every count of {who} is {seen[0]:g}, which says "
                    "nothing about the rates. Check that the right column was read."
                )

    def head(self, rows: int) -> Self:
        """The first `rows` times."""
        return self._take(slice(rows))

    def future_times(self, horizon: int) -> Floats:
        """The next `horizon` times at the usual spacing."""
        return times_after(self.time, self.spacing, horizon, self.labels)

    def to_frame(self) -> pd.DataFrame:
        """The table as understood: `time,prey,predator`, or a column for each other species."""
        counts = dict(zip(self.species, self.counts.T, strict=True))
        return pd.DataFrame({"time": self.labels.times(self.time), **counts})

    def to_arrays(self) -> dict[str, NDArray[Any]]:
        """Numeric arrays that, with `labels`, hold the whole table."""
        if self.species == SPECIES:
            return {"time": self.time, "prey": self.prey, "predator": self.predator}
        return {"time": self.time, "counts": self.counts}

    @classmethod
    def from_arrays(cls, arrays: dict[str, NDArray[Any]], labels: Labels) -> Self:
        """The inverse of `to_arrays`."""
        columns = arrays["counts"].T if "counts" in arrays else [arrays[name] for name in SPECIES]
        return cls.of(arrays["time"], dict(zip(labels.species, columns, strict=True)), labels)
