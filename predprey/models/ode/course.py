"""One unit's course through time: which species it holds, its drivers and its events."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from predprey.arrays import Flags, Floats
from predprey.models.ode.drivers import Driver, snapped
from predprey.models.ode.events import Change, Event, followed


@dataclass(frozen=True, eq=False)
class Course:
    """`at_first` says which species the unit starts with. `drivers` are by their columns."""

    at_first: Flags
    drivers: Mapping[str, Driver] = field(default_factory=dict)
    events: Sequence[Event] = ()

    @cached_property
    def changes(self) -> list[Change]:
        return followed(self.events, self.at_first)

    def event_times(self, times: Floats) -> Floats:
        """Those of the `changes`. One that differs from one of these by rounding is the same."""
        own = np.array([change.event.time for change in self.changes], float)
        return snapped(own, times, 1e-9 + 1e-12 * np.abs(times).max())

    @cached_property
    def communities(self) -> Flags:
        """The species that are present at first, and after each of the `changes`."""
        table = np.tile(self.at_first, (1 + len(self.changes), 1))
        for index, change in enumerate(self.changes):
            table[index + 1] = table[index]
            table[index + 1, change.event.species] = change.present
        return table

    def present(self, times: Floats) -> Flags:
        """(time, species), just before any event at that time."""
        return self.communities[np.searchsorted(self.event_times(times), times)]
