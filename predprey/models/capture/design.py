"""A capture table laid out on every step of the dynamics, skipped occasions included."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from predprey.arrays import Floats
from predprey.data import CaptureTable
from predprey.data.tables.checks import require_table

_UNSEEN_SIZE = 1000.0  # with no marked sample of either species, the data have no scale


@dataclass(frozen=True)
class Design:
    """Arrays over (step, species), zero where nothing was caught, and the step of each `row`."""

    caught: Floats
    recaptured: Floats
    marked: Floats
    rows: Any

    @classmethod
    def of(cls, table: CaptureTable) -> Self:
        require_table(table, CaptureTable, "Capture-recapture")
        counts = np.zeros((3, table.steps[-1] + 1, 2))
        counts[:, table.steps] = np.where(
            table.caught > 0, [table.caught, table.recaptured, table.marked], 0
        )
        return cls(counts[0], counts[1], counts[2], table.steps)

    def __len__(self) -> int:
        return len(self.caught)

    def sample(self, step: int) -> Floats:
        """Caught, recaptured and marked, each by species."""
        return np.array([self.caught[step], self.recaptured[step], self.marked[step]])

    @property
    def informative(self) -> Any:
        """For each species, whether any sample was taken with marks at large."""
        return (self.marked > 0).any(axis=0)

    @property
    def pooled(self) -> Floats:
        """Schnabel's estimate of population / availability; the other species' if unseen."""
        sizes = (self.caught * self.marked).sum(axis=0) / (self.recaptured.sum(axis=0) + 0.5)
        return np.where(self.informative, sizes, sizes.max() or _UNSEEN_SIZE)

    @property
    def local(self) -> Floats:
        """`pooled` over the steps near each one, leaning on the whole table where they are few."""
        window = np.exp(-0.5 * (np.arange(-4, 5) / 1.2) ** 2)
        effort, found = (
            np.column_stack([np.convolve(column, window)[4:-4] for column in counts.T])
            for counts in (self.caught * self.marked, self.recaptured)
        )
        return np.maximum((effort + 3 * self.pooled) / (found + 3), self.marked / 0.95)
