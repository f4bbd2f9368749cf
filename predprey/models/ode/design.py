"""A series and the model's options, arranged as the arrays that the kernels read."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from predprey.arrays import Flags, Floats
from predprey.data.tables.series import SPECIES, Series
from predprey.dynamics import System
from predprey.errors import InputError
from predprey.models.ode import kappa as kappas
from predprey.models.ode.layout import BELOW_LIMIT, COUNTED, MISSING, STATUS

# Of the solver's local error in the logs. A closed orbit's phase error then grows by about this
# much in each lap, so a long series gets a tighter one.
_TOLERANCE = 1e-5
# Tight enough where every lap is solved, and so costs: over a hundred laps of a limit cycle, the
# log density is then right to about 0.002.
_EVERY_LAP = 3e-6


@dataclass(frozen=True)
class Design:
    """`log_counts` is (row, species), with the limit's log for a zero and NaN where missing."""

    log_counts: Floats
    table: Floats
    settings: Floats

    @classmethod
    def of(cls, series: Series, system: System, options: Mapping[str, Any]) -> "Design":
        counts, time = series.counts, series.time
        status = np.where(np.isnan(counts), MISSING, COUNTED)
        status[counts == 0] = MISSING if options["zeros"] == "missing" else BELOW_LIMIT
        sizes = np.where(counts == 0, options["detection_limit"], counts)
        cosine = options["kappa"] == "cosine"
        clock = kappas.clock("constant" if cosine else options["kappa"], {}, time[0], time)
        # No cycle that the counts could show needs this many steps for each of their intervals.
        intervals = max(len(time), min((time[-1] - time[0]) / series.spacing, 50 * len(time)))
        budget = 200 + intervals * (16 if options["process_noise"] else 30)
        tolerance = _TOLERANCE * min(1, 30 / intervals)
        if not system.conservative:
            tolerance = max(tolerance, _EVERY_LAP * min(1, 3000 / intervals))
        correlated = options["errors"] == "ou"
        return cls(
            np.log(np.where(status == MISSING, np.nan, sizes)),
            np.column_stack([time - time[0], clock, status]),
            np.array(
                [len(system.parameters), system.conservative, correlated, cosine, tolerance, budget]
            ),
        )

    @property
    def counted(self) -> Flags:
        """Where there is an observation, a zero below the limit included."""
        return self.table[:, STATUS:] != MISSING

    @property
    def censored(self) -> Flags:
        return self.table[:, STATUS:] == BELOW_LIMIT

    @property
    def arrays(self) -> tuple[Floats, Floats, Floats]:
        """A kernel's `observed`, `table` and `settings`."""
        return self.log_counts[self.counted], self.table, self.settings


def detection_limits(series: Series, given: Any) -> list[float]:
    """The user's limit for each species, or else half its smallest positive count."""
    smallest = np.nanmin(np.where(series.counts > 0, series.counts, np.nan), axis=0)
    if given is None:
        return (smallest / 2).tolist()
    try:
        limits = np.broadcast_to(np.asarray(given, float), 2)
    except (TypeError, ValueError) as error:
        raise InputError(
            "The detection limit must be one number, or two: prey, predator."
        ) from error
    for species, limit, count in zip(SPECIES, limits, smallest, strict=True):
        if not 0 < limit <= count:
            raise InputError(
                f"The {species}'s detection limit is {limit:g}, but it must be positive and at "
                f"most {count:g}, since that count was detected. Give one limit for each species."
            )
    return limits.tolist()
