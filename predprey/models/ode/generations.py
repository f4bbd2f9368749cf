"""The grid of generations on which a map's counts must lie."""

import math

import numpy as np

from predprey.arrays import Floats
from predprey.data.tables.series import Series
from predprey.dynamics.system import MOST_GENERATIONS, System
from predprey.errors import InputError

_MONTH = 365.25 / 12  # days


def timing(series: Series, system: System, kappa: object, generation: object) -> dict[str, float]:
    """A map's `generation`, as one of a model's options. Rates have none."""
    if not system.discrete:
        if generation is not None:
            raise InputError(f"generation is for maps, and {system.name} has rates. Leave it out.")
        return {}
    if kappa != "constant":
        raise InputError(f"kappa scales rates, and {system.name} is a map. Leave it out.")
    return {"generation": _generation_of(series, generation)}


def _generation_of(series: Series, given: object = None) -> float:
    """The time that a generation takes. Raises for a row that lies between two.

    By default it is the commonest gap between rows, or 1 where whole times are ever 1 apart.
    """
    rows = np.flatnonzero(series.gaps > 0)
    gaps, dated = series.gaps[rows], series.labels.origin is not None
    if given is None:
        step = _usual(gaps, dated)
    elif isinstance(given, int | float | np.number) and 0 < given < math.inf:
        step = float(given)
    else:
        raise InputError(f"generation must be a positive length of time, not {given!r}.")
    slip = 0.12 if dated and step >= 28 else 0.02  # months differ in length
    steps = gaps / step
    if (off := (np.abs(steps - steps.round()) > slip) | (steps < 0.5)).any():
        raise InputError(
            f"{series.place(rows[off.argmax()])}: this is {steps[off][0]:.3g} generations "
            f"after the row before it, and a map moves in whole ones of {step:.6g}. Correct the "
            "time, give --generation, or use a system of rates."
        )
    if series.span / step > MOST_GENERATIONS:
        raise InputError(
            f"The series spans more than {MOST_GENERATIONS:,} generations of {step:.6g}, the "
            "limit. Check the times, or give --generation."
        )
    return step


def _usual(gaps: Floats, dated: bool) -> float:
    if not dated and (gaps == gaps.round()).all() and (gaps == 1).any():
        return 1.0
    if dated and gaps.min() >= 28:
        months = (gaps / _MONTH).round()
        if len(set(gaps)) > len(set(months)) or (np.abs(gaps - months * _MONTH) < 1.6).all():
            return float(months.min() * _MONTH)
    ordered = np.sort(gaps)
    alike = np.searchsorted(ordered, ordered * 1.02) - np.searchsorted(ordered, ordered / 1.02)
    return float(ordered[np.abs(ordered / ordered[alike.argmax()] - 1) < 0.02].mean())


def counted_from(origin: float, time: Floats, step: float) -> Floats:
    """The number of generations since `origin` at each of some increasing times."""
    return np.cumsum(np.round(np.diff(time, prepend=origin) / step))
