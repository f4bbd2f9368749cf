"""κ(t), the factor by which Nkurunziza's equation (2) speeds up or slows down every rate.

Multiplying κ by a constant and dividing the rates by it changes nothing, so κ always has mean 1:
the cosine by its form, and a given series by rescaling.
"""

import logging
import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from predprey.arrays import Floats
from predprey.data.tables.checks import unmasked
from predprey.errors import InputError, unknown_name
from predprey.models.ode.spectrum import peaks

Kappa = str | dict[str, list[float]]  # "constant", "cosine", or {"time": ..., "value": ...}
COSINE_PARAMETERS = ("kappa_amplitude", "kappa_period", "kappa_phase")


def checked(kappa: Any, time: Floats, origin: str | None = None) -> Kappa:
    """The user's κ as JSON data; a series is scaled to mean 1 from `time[0]` to `time[-1]`."""
    if isinstance(kappa, str):
        if kappa not in ("constant", "cosine"):
            raise unknown_name("kappa", kappa, ("constant", "cosine"))
        return kappa
    knots, values = _knots(kappa, time, origin)
    if not np.all((values > 0) & (values < math.inf)):
        raise InputError("kappa must be positive and finite at every time, with none missing.")
    if not (np.all(np.diff(knots) > 0) and knots[0] <= time[0] and time[-1] <= knots[-1]):
        raise InputError(
            f"kappa's times must increase and cover the counts, from {time[0]:g} to {time[-1]:g}."
        )
    mean = np.diff(_integral(knots, values, time[[0, -1]]))[0] / (time[-1] - time[0])
    if not math.isclose(mean, 1):
        logging.getLogger("predprey").info(f"kappa is divided by its mean, {mean:.4g}.")
        values = values / mean
    return {"time": knots.tolist(), "value": values.tolist()}


def _knots(kappa: Any, time: Floats, origin: str | None) -> tuple[Floats, Floats]:
    try:
        if isinstance(kappa, pd.Series):
            index = kappa.index
            if isinstance(index, pd.DatetimeIndex) and origin:
                index = (index - pd.Timestamp(origin)) / pd.Timedelta(days=1)
            kappa = {
                "time": time if index.equals(pd.RangeIndex(len(time))) else index,
                "value": kappa,
            }
        pair = (kappa["time"], kappa["value"]) if isinstance(kappa, Mapping) else (time, kappa)
        knots, values = np.array([unmasked(own) for own in pair])
    except (KeyError, TypeError, ValueError) as error:
        raise InputError(
            'kappa must be "constant", "cosine", one number for each row of the counts, or a '
            "pandas Series indexed by time."
        ) from error
    return knots, values


def _integral(knots: Floats, values: Floats, time: Floats) -> Floats:
    """Of the straight lines through the values, and of 1, their mean, past the last."""
    areas = np.append(0, np.cumsum(np.diff(knots) * (values[1:] + values[:-1]) / 2))
    inside = np.minimum(time, knots[-1])
    piece = np.searchsorted(knots, inside, "right") - 1
    height = (values[piece] + np.interp(inside, knots, values)) / 2
    return areas[piece] + (inside - knots[piece]) * height + time - inside


def clock(kappa: Kappa, start: float, time: Floats) -> Floats:
    """K(t), the integral of a given κ from `start`, equation (12). A cosine's is traced."""
    if isinstance(kappa, str):
        return time - start
    both = _integral(np.array(kappa["time"]), np.array(kappa["value"]), np.append(start, time))
    return both[1:] - both[0]


def cosine_starts(
    starts: list[dict[str, Any]],
    time: Floats,
    logs: Floats,
    spacing: float,
    priors: Mapping[str, Any],
) -> list[dict[str, Any]]:
    """The starts with no swing, and the best of them again for each period that κ might have.

    A swing at frequency Ω puts side peaks at ±Ω around the cycle's own, and the paper's κ has the
    cycle's period.
    """
    main, *others = peaks(time, logs, spacing, 12)
    swings = [main, *(abs(other - main) for other in others)]
    if not isinstance(priors["kappa_period"], Mapping):
        swings = swings[:1]

    def swinging(start: dict[str, Any], amplitude: float, frequency: float) -> dict[str, Any]:
        return start | dict(
            zip(COSINE_PARAMETERS, (amplitude, math.tau / frequency, 0.0), strict=True)
        )

    return [swinging(start, 0.0, main) for start in starts] + [
        swinging(starts[0], amplitude, frequency)
        for frequency in swings
        for amplitude in (-0.3, 0.3)
    ]
