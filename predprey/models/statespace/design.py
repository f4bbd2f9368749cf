"""A series, arranged as the arrays that the passes read."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from predprey.arrays import Flags, Floats
from predprey.models.component import Values
from predprey.models.observations.zeros import Zeros
from predprey.models.statespace.engine import Data
from predprey.models.statespace.space import BELOW_LIMIT, COUNTED, GIVEN, MISSING, UNIT, StateSpace
from predprey.models.statespace.timeline import Rows

# Of the solver's local error in the logs. A closed orbit's phase error then grows by about this
# much in each lap, so a long series gets a tighter one.
_TOLERANCE = 1e-5
# Tight enough where every lap is solved, and so costs: over a hundred laps of a limit cycle, the
# log density is then right to about 0.002.
_EVERY_LAP = 3e-6


@dataclass(frozen=True)
class Design:
    """The rows of one unit, or of several in turn.

    Attributes:
        log_counts: (row, species), for each unit of effort. A zero stands as the detection limit,
            or as half a count. NaN where missing.
        is_observed: (row, observation): where there is a value, a zero below the limit included.
        censored: (row, species): the zeros that stand for a count below the detection limit.
        has_latent: Those of them that a latent places.
        clock: Each row's reading of the clock, since the unit's first row.
    """

    log_counts: Floats
    is_observed: Flags
    censored: Flags
    has_latent: Flags
    clock: Floats
    tolerance: float
    data: Data

    @classmethod
    def of(
        cls,
        space: StateSpace,
        rows: Rows,
        values: Floats,
        measured: Values,
        spacing: float,
        exact: Flags,
    ) -> Self:
        """`values` are (row, observation), and `measured` holds the measurements' columns there.

        A species that is counted `exact`ly starts at its first count, which is then no datum. Nor
        are the next ones, as far as a map's lags reach back.
        """
        size, zeros = space.size, space.find(Zeros)
        status, counts = np.where(np.isnan(values), MISSING, COUNTED), values[:, :size]
        of_species, has_limit = status[:, :size], np.isin(range(size), space.groups[0].places)
        if zeros:
            of_species[(counts == 0) & has_limit] = MISSING if zeros.are_missing else BELOW_LIMIT
        sizes = np.where(
            counts <= 0, np.where(has_limit, zeros.limits if zeros else 0.5, 0.5), counts
        )
        logs = np.log(np.where(of_species == MISSING, np.nan, sizes))
        data, is_observed = np.empty(values.shape), status != MISSING
        for law, places, are_counts in space.groups:
            data[:, places] = law.data((sizes if are_counts and zeros else values)[:, places])
        if space.system.discrete:
            early = of_species[: space.system.order]
            early[(early == COUNTED) & exact] = GIVEN
        of_species[0, exact] = MISSING
        table = rows.table.copy()
        columns = space.row.split(table)
        for name, column in {"status": status, **measured}.items():
            columns[name][rows.asked] = column
        # No cycle that the counts could show needs this many steps for each of their intervals.
        intervals = max(len(table), min(np.ptp(columns["time"]) / spacing, 50 * len(table)))
        budget = 200 + intervals * (16 if space.is_random else 30) * max(1, space.width - 1)
        tolerance = _TOLERANCE * min(1, 30 / intervals)
        if not space.system.conservative:
            tolerance = max(tolerance, _EVERY_LAP * min(1, 3000 / intervals))
        unit = UNIT.pack(
            (), {"rows": len(table), "tolerance": tolerance, "budget": budget, "slack": 0}
        )
        clock = columns["clock"][rows.asked] - columns["clock"][0]
        censored, passed = of_species == BELOW_LIMIT, Data(data[status != MISSING], table, unit)
        has_latent, logs = censored & space.law.takes_latents, logs - space.offset(measured)
        return cls(logs, is_observed, censored, has_latent, clock, tolerance, passed)

    @classmethod
    def joined(cls, designs: Sequence[Self]) -> Self:
        logs, is_observed, censored, has_latent, clock = (
            np.concatenate([getattr(design, name) for design in designs])
            for name in ("log_counts", "is_observed", "censored", "has_latent", "clock")
        )
        data = Data(*map(np.concatenate, zip(*(design.data for design in designs), strict=True)))
        tolerance = min(design.tolerance for design in designs)
        return cls(logs, is_observed, censored, has_latent, clock, tolerance, data)

    def relaxed(self, slack: float) -> Data:
        """The data for a relaxed model, with this much process noise."""
        units = self.data.units.copy()
        units.reshape(-1, UNIT.size)[:, UNIT.places["slack"]] = slack
        return self.data._replace(units=units)

    def beginning(self, share: float) -> Data:
        """The data of a single unit, of which only the first rows count."""
        units = self.data.units.copy()
        units[UNIT.places["rows"]] = min(
            len(self.data.table), 3 + int(share * len(self.data.table))
        )
        return self.data._replace(units=units)

    @property
    def counted(self) -> Flags:
        """(row, species): where there is a count, a zero below the limit included."""
        return ~np.isnan(self.log_counts)
