"""Which species each unit of an experiment holds. One that is absent is exactly zero."""

from collections.abc import Iterator, Sequence

import numpy as np

from predprey.arrays import Flags
from predprey.data.tables.series import Series
from predprey.dynamics.system import System
from predprey.errors import InputError
from predprey.models.interfaces import Finding
from predprey.models.ode.course import Course
from predprey.models.ode.events import Event
from predprey.models.parts.form import ADD, SET

_LISTED = 6


def _empty_and_zero(series: Series) -> tuple[Flags, Flags]:
    """For each unit and counted species: whether it has no counts, and whether only zeros."""
    counts = series.counts
    empty = np.array([np.isnan(counts[rows]).all(axis=0) for rows in series.unit_rows])
    never = np.array([~(counts[rows] > 0).any(axis=0) for rows in series.unit_rows])
    return empty & ~series.hidden, never & ~empty


def present_at_first(
    series: Series, system: System, empty: str | None, events: Sequence[Sequence[Event]]
) -> Flags:
    """(unit, species). `events` are each unit's.

    A species that is zero until it is first stocked starts absent. The MAR(1) model is one of logs,
    and so takes zeros for small counts.
    """
    blank, zero = _empty_and_zero(series)
    if len(series.units) < 2:
        blank, zero = np.zeros((2, *blank.shape), bool)
    for unit, species in np.argwhere(blank)[: int(empty is None)]:
        raise InputError(
            f"The unit {series.units[unit]!r} has no counts of {series.labels.names[species]!r}. "
            "If that species was not there, give --empty absent. If it was there and was not "
            "counted, give --empty uncounted."
        )
    present, counts = (
        ~((blank & (empty == "absent")) | (zero & (not system.log_linear))),
        series.counts,
    )
    for here, rows, own in zip(present, series.unit_rows, events, strict=True):
        stocked = {x.species: x.time for x in own[::-1] if x.action in (ADD, SET) and x.amount}
        for species, time in stocked.items():
            before = counts[rows, species][series.time[rows] <= time]
            without = here & (np.arange(len(here)) != species)
            seems_absent = (before == 0).any() or empty == "absent"
            if seems_absent and not (before > 0).any() and _is_defined(system, without):
                here[species] = False
    return present


def _is_defined(system: System, present: Flags) -> bool:
    growth = system.growth(np.array(system.typical, object), present.astype(object))
    with np.errstate(all="ignore"):
        return bool(
            present.all() or np.isfinite(growth(np.zeros(len(present))).astype(float)).all()
        )


def require_defined(system: System, course: Course, where: str) -> None:
    """Raise if the equations ever divide by an absent species, or take its log."""
    for present, first in zip(*np.unique(course.communities, True, axis=0), strict=True):
        if not _is_defined(system, present):
            when = f"{course.changes[first - 1].event.place}: After this" if first else where
            raise InputError(
                f"{when or 'At the start'}, {' and '.join(np.array(system.states)[~present])} is "
                f"absent, and the {system.name} equations have no value where it is zero. Leave "
                "that out, or choose another model."
            )


def require_uncounted(unit: Series, course: Course) -> None:
    """Raise for a count of a species that an event has taken away."""
    for row, species in np.argwhere((unit.counts > 0) & ~course.present(unit.time))[:1]:
        raise InputError(
            f"{unit.place(row)}: {unit.labels.names[species]!r} was counted, but an earlier event "
            "left none. Correct that event, or add one that stocks it again."
        )


def notices(series: Series, present: Flags) -> Iterator[Finding]:
    """Where a species was taken to be absent."""
    if present.all():
        return
    for name in np.array(series.labels.names)[
        (~present & ~np.add(*_empty_and_zero(series))).any(axis=0)
    ]:
        yield Finding(f"{name} is taken to be absent wherever none was seen before it was stocked.")
    reasons = {"has no counts": 0, "is zero throughout": 1}
    for reason, kind in reasons.items():
        for name, absent in zip(
            series.labels.names, (_empty_and_zero(series)[kind] & ~present).T, strict=True
        ):
            if units := np.array(series.units)[absent].tolist():
                more = f" and {len(units) - _LISTED} more" * (len(units) > _LISTED)
                yield Finding(
                    f"{name} {reason} in {', '.join(units[:_LISTED])}{more}, and is taken to be "
                    "absent there."
                )
