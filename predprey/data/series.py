"""Counts of both species through time."""

from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

SPECIES = ("prey", "predator")


@dataclass(frozen=True)
class Labels:
    """The user's own words for the columns, and how numeric times map back to dates.

    Where the table held dates, times are days since `origin`, an ISO timestamp.
    """

    time: str = "time"
    prey: str = "prey"
    predator: str = "predator"
    origin: str | None = None

    def times(self, time: ArrayLike) -> NDArray[Any]:
        """Numeric times in the form that the user gave: numbers, or datetime64."""
        time = np.asarray(time, float)
        if self.origin is None:
            return time
        return np.datetime64(self.origin, "s") + np.round(time * 86400).astype("timedelta64[s]")


@dataclass(frozen=True, eq=False)
class Series:
    """Counts at strictly increasing times, NaN where a species was not counted."""

    time: NDArray[np.float64]
    prey: NDArray[np.float64]
    predator: NDArray[np.float64]
    labels: Labels = field(default_factory=Labels)

    def __len__(self) -> int:
        return len(self.time)

    @property
    def counts(self) -> NDArray[np.float64]:
        """Shape (time, species), prey first."""
        return np.column_stack([self.prey, self.predator])

    @property
    def spacing(self) -> float:
        """The median time between successive counts of one species."""
        gaps = [np.diff(self.time[~np.isnan(count)]) for count in (self.prey, self.predator)]
        return float(np.median(np.concatenate(gaps)))

    def head(self, rows: int) -> Self:
        """The first `rows` times."""
        return replace(
            self, time=self.time[:rows], prey=self.prey[:rows], predator=self.predator[:rows]
        )

    def future_times(self, horizon: int) -> NDArray[np.float64]:
        """The next `horizon` times at the usual spacing."""
        return self.time[-1] + self.spacing * np.arange(1, horizon + 1)

    def to_frame(self) -> pd.DataFrame:
        """The table as understood: `time,prey,predator`."""
        time = self.labels.times(self.time)
        return pd.DataFrame({"time": time, "prey": self.prey, "predator": self.predator})

    def to_arrays(self) -> dict[str, NDArray[Any]]:
        """Numeric arrays that, with `labels`, hold the whole table."""
        return {"time": self.time, "prey": self.prey, "predator": self.predator}

    @classmethod
    def from_arrays(cls, arrays: dict[str, NDArray[Any]], labels: Labels) -> Self:
        """The inverse of `to_arrays`."""
        return cls(arrays["time"], arrays["prey"], arrays["predator"], labels)
