"""The equilibrium and the period that each draw implies."""

import math
from collections.abc import Mapping

import numpy as np
import pandas as pd

from predprey.arrays import Floats
from predprey.dynamics import System, stability
from predprey.dynamics.solver import solve

_POINTS = 16  # on each lap of the small oscillations


def periods(
    system: System, vectors: Floats, equilibria: Floats, states: Floats | None, span: float
) -> Floats:
    """The length of a cycle for each draw, NaN where nothing oscillates.

    For the solution from `states`, it is a closed orbit's period, or else the mean time between the
    prey's crests over `span` (3 to 20 laps). Without `states`, or without two crests, it is the
    period of small oscillations about the equilibrium.
    """
    roots = stability.eigenvalues(system, vectors, equilibria)
    found = stability.periods(roots)
    if states is None:
        return found
    rates, closed = system.entry("rates"), system.conservative
    with np.errstate(invalid="ignore"):
        laps = math.tau / np.sqrt(roots.prod(axis=1).real)
    logs, far = np.log(states), np.array([1e3])
    for row in np.flatnonzero(np.isfinite(laps)):
        lap = laps[row]
        times = (
            far * lap if closed else np.arange(0, min(max(span / lap, 3), 20), 1 / _POINTS) * lap
        )
        path, period = solve(
            rates, closed, vectors[row], *logs[row], times, 1e-7 if closed else 1e-5, 5000
        )
        if period[0] < math.inf:
            found[row] = period[0]
        elif not closed:
            rise = path[:, 0, -1] * lap
            turns = np.flatnonzero((rise[:-1] > 1e-3) & (rise[1:] <= 0))
            if len(turns) > 1:
                first, last = turns[[0, -1]] + rise[turns[[0, -1]]] / (
                    rise[turns[[0, -1]]] - rise[turns[[0, -1]] + 1]
                )
                found[row] = (last - first) / (len(turns) - 1) * lap / _POINTS
    return found


def stability_table(system: System, vectors: Floats, draws: Mapping[str, Floats]) -> pd.DataFrame:
    """A row for each draw, whose equilibrium has been found. `period` is of small oscillations."""
    points = draws["equilibrium"]
    roots = stability.eigenvalues(system, vectors, points)
    return pd.DataFrame(
        {
            "prey": points[:, 0],
            "predator": points[:, 1],
            "first_eigenvalue": roots[:, 0],
            "second_eigenvalue": roots[:, 1],
            "kind": [stability.classify(*pair) for pair in roots],
            "period": stability.periods(roots),
            "limit_cycle": draws.get("limit_cycle", np.zeros(len(points))) > 0,
        }
    )
