"""Which species each unit of an experiment holds. One that is absent is exactly zero."""

from collections.abc import Iterator

import numpy as np

from predprey.arrays import Flags
from predprey.data.tables.series import Series
from predprey.dynamics.system import System
from predprey.errors import InputError
from predprey.models.interfaces import Finding

_LISTED = 6


def _empty_and_zero(series: Series) -> tuple[Flags, Flags]:
    """For each unit and counted species: whether it has no counts, and whether only zeros."""
    counts = series.counts
    empty = np.array([np.isnan(counts[rows]).all(axis=0) for rows in series.unit_rows])
    never = np.array([~(counts[rows] > 0).any(axis=0) for rows in series.unit_rows])
    return empty & ~series.hidden, never & ~empty


def present_in(series: Series, system: System, empty: str | None) -> Flags:
    """(unit, species). The MAR(1) model is one of logs, and so takes zeros for small counts."""
    if len(series.units) < 2:
        return np.ones((1, len(series.species)), bool)
    blank, zero = _empty_and_zero(series)
    for unit, species in np.argwhere(blank)[: int(empty is None)]:
        raise InputError(
            f"The unit {series.units[unit]!r} has no counts of {series.labels.names[species]!r}. "
            "If that species was not there, give --empty absent. If it was there and was not "
            "counted, give --empty uncounted."
        )
    present = ~((blank & (empty == "absent")) | (zero & (not system.log_linear)))
    for unit in np.unique(present, axis=0, return_index=True)[1]:
        require_defined(system, present[unit], f"In the unit {series.units[unit]!r}")
    return present


def require_defined(system: System, present: Flags, where: str) -> None:
    """Raise if the equations divide by an absent species, or take its log."""
    growth = system.growth(np.array(system.typical, object), present.astype(object))
    with np.errstate(all="ignore"):
        defined = present.all() or np.isfinite(growth(np.zeros(len(present))).astype(float)).all()
    if not defined:
        raise InputError(
            f"{where}, {' and '.join(np.array(system.states)[~present])} is absent, and the "
            f"{system.name} equations have no value where it is zero. Leave out such units, or "
            "choose another model."
        )


def notices(series: Series, present: Flags) -> Iterator[Finding]:
    """Where a species was taken to be absent."""
    if present.all():
        return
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
