"""The common factor κ(t) of all four rates, and the clock K(t) = ∫κ that it drives (12)."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from predprey.arrays import Floats
from predprey.errors import InputError
from predprey.validation.estimators.common import check_between

Kappa = float | Callable[[Floats], Floats]

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(8)
_PANELS_PER_PERIOD = 8


@dataclass(frozen=True)
class Clock:
    """K(t), counted from `origin`, for a cycle of the given period in the series' time."""

    kappa: Kappa
    origin: float
    period: float

    def __post_init__(self) -> None:
        if not callable(self.kappa):
            check_between("kappa", self.kappa)

    def __call__(self, time: Floats) -> Floats:
        if not callable(self.kappa):
            return self.kappa * (time - self.origin)
        ends = np.append(time, self.origin)
        grid = np.arange(ends.min(), ends.max(), self.period / _PANELS_PER_PERIOD)
        edges = np.union1d(ends, grid)
        half = np.diff(edges)[:, None] / 2
        nodes = edges[:-1, None] + half * (1 + _NODES)
        try:
            values = np.broadcast_to(np.asarray(self.kappa(nodes), float), nodes.shape)
        except (TypeError, ValueError) as error:
            raise InputError(f"kappa must take an array of times: use NumPy ({error}).") from error
        if not np.all((values > 0) & np.isfinite(values)):
            raise InputError("kappa(t) must be positive and finite at all times.")
        integral = np.append(0.0, np.cumsum((half * values) @ _WEIGHTS))[edges.searchsorted(ends)]
        return integral[:-1] - integral[-1]

    def speeds(self, time: Floats) -> Floats:
        """The mean of κ over one period from each time. Assumption C3 makes them all λ."""
        return (self(time + self.period) - self(time)) / self.period
