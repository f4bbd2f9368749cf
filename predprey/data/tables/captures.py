"""Samples of marked and unmarked animals of both species."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from predprey.arrays import Floats, Ints
from predprey.data.tables.checks import MAX_ROWS, floats, freeze, integers, refuse, time_order
from predprey.data.tables.labels import SPECIES, Labels, times_after
from predprey.errors import InputError

_COLUMNS = ("caught", "recaptured", "marked")


@dataclass(frozen=True, eq=False, init=False)
class CaptureTable:
    """One row for each occasion. The counts have shape (occasion, species), prey first.

    Attributes:
        caught: The size of the sample (Aggoun's F), 0 where the species was not sampled.
        recaptured: The marked animals in the sample (y). The model samples with replacement,
            so there may be more of them than marks.
        marked: The marks released before the sample (x̃).
    """

    time: Floats
    caught: Ints
    recaptured: Ints
    marked: Ints
    labels: Labels

    def __init__(
        self,
        time: ArrayLike,
        caught: ArrayLike,
        recaptured: ArrayLike,
        marked: ArrayLike,
        labels: Labels | None = None,
    ) -> None:
        time = floats("time", time)
        sample, again, marks = (
            integers(name, values, (len(time), 2))
            for name, values in zip(_COLUMNS, (caught, recaptured, marked), strict=True)
        )
        refuse(
            again > sample,
            lambda i, s: (
                f"more {SPECIES[s]} recaptured ({again[i, s]}) than caught ({sample[i, s]}). "
                "caught is the whole sample, with the recaptured animals in it."
            ),
        )
        refuse(
            (again > 0) & (marks == 0),
            lambda i, s: (
                f"{again[i, s]} {SPECIES[s]} recaptured, but no marks had been released before "
                "this sample. Add the earlier release, or correct the row."
            ),
        )
        order = time_order(time)
        freeze(
            self,
            time=time[order],
            caught=sample[order],
            recaptured=again[order],
            marked=marks[order],
        )
        object.__setattr__(self, "labels", labels or Labels())
        if not float(self.time[-1]) - float(self.time[0]) <= MAX_ROWS * self.spacing:
            raise InputError(
                f"The occasions span more than {MAX_ROWS:,} steps of {self.spacing:g}. "
                "Check the times, or number the occasions 1, 2, 3, ..."
            )

    def __len__(self) -> int:
        return len(self.time)

    @cached_property
    def spacing(self) -> float:
        """One step of the model: the usual time between occasions when none was skipped."""
        gaps = np.diff(self.time)
        if not len(gaps):
            return 1.0
        # Months, and field days moved by the weather, make a single step vary a little.
        step = float(np.median(gaps[gaps <= 1.4 * gaps.min()]))
        if self.labels.origin is None and step <= 4 and np.isin(gaps, np.arange(1, 1000)).all():
            return float(np.gcd.reduce(gaps.astype(np.int64)))
        return step

    @property
    def steps(self) -> Ints:
        """The step of each row, from 0. Skipped occasions show as gaps."""
        between = np.maximum(1, np.round(np.diff(self.time) / self.spacing))
        return np.concatenate([[0], np.cumsum(between)]).astype(np.int64)

    def head(self, rows: int) -> Self:
        """The first `rows` occasions."""
        arrays = {name: array[:rows] for name, array in self.to_arrays().items()}
        return self.from_arrays(arrays, self.labels)

    def future_times(self, horizon: int) -> Floats:
        """The times of the next `horizon` steps."""
        return times_after(self.time, self.spacing, horizon, self.labels)

    def to_frame(self) -> pd.DataFrame:
        """The table as understood: `time,species,caught,recaptured,marked`."""
        frame = pd.DataFrame(
            {
                "time": np.repeat(self.labels.times(self.time), 2),
                "species": np.tile(SPECIES, len(self)),
                **{name: getattr(self, name).ravel() for name in _COLUMNS},
            }
        )
        studied = self.caught.any(axis=0) | self.marked.any(axis=0)
        shown = np.tile(studied | ~studied.any(), len(self))
        return frame[shown].reset_index(drop=True)

    def to_arrays(self) -> dict[str, NDArray[Any]]:
        """Numeric arrays that, with `labels`, hold the whole table."""
        return {name: getattr(self, name) for name in ("time", *_COLUMNS)}

    @classmethod
    def from_arrays(cls, arrays: dict[str, NDArray[Any]], labels: Labels) -> Self:
        """The inverse of `to_arrays`."""
        return cls(arrays["time"], arrays["caught"], arrays["recaptured"], arrays["marked"], labels)
