"""Sampling coordinates in which the equilibrium and the frequency are linear.

Counts pin down both species' levels and the cycle's frequency, and leave the other parameters loose.
In the logs of the parameters the posterior is therefore a thin, curved sheet. Changing the units of
prey, predator and time moves exactly those three features and nothing else, so the sheet can be
flattened by sliding each point along the units: a shear, which preserves volume.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from predprey.dynamics import System
from predprey.dynamics.solver import call_rates
from predprey.models.base import Chart
from predprey.models.kernel import CHART
from predprey.native.jit import jit
from predprey.native.linking import address

Floats = NDArray[np.float64]

# The table has a row for each parameter and a last one for constants. Its columns are the
# parameter's units, then the three features' linear approximation.
_UNITS, _LINEAR = 0, 3
_FARTHEST = 3.0  # from the modes' equilibrium, in logs, before the chart's edge is near


@jit
def _features(entries: Any, logs: Any, u: float, v: float) -> Any:
    """The log equilibrium near (u, v), and the log frequency; NaN if there is no such equilibrium.

    The last row holds the three features, and the others their derivatives by the log parameters.
    """
    size = len(logs)
    parameters, local, bend = np.empty(size), np.empty(2 * size + 6), np.empty(4 * size + 8)
    out, width, n = np.empty((size + 1, 3)), size + 3, size + 2
    for k in range(size):
        parameters[k] = math.exp(logs[k])
    length = a = b = c = d = det = x = y = math.nan
    for _ in range(25):
        x, y = math.exp(u), math.exp(v)
        call_rates(entries[0], (x, y, parameters.ctypes, local.ctypes))
        f, a, b, g, c, d = (
            local[0],
            local[1],
            local[2],
            local[width],
            local[width + 1],
            local[width + 2],
        )
        det = a * d - b * c
        du, dv = (b * g - d * f) / det, (c * f - a * g) / det
        length = max(abs(du), abs(dv))
        u, v = u + du / max(1.0, length), v + dv / max(1.0, length)
        if not length > 1e-9:
            break
    call_rates(entries[1], (x, y, parameters.ctypes, bend.ctypes))
    for k in range(n):  # of log √det, by Jacobi's formula
        bend[k] = (d * bend[k] - c * bend[n + k] - b * bend[2 * n + k] + a * bend[3 * n + k]) / (
            2 * det
        )
    for k in range(size):
        f, g = local[3 + k] * parameters[k], local[width + 3 + k] * parameters[k]
        out[k, 0], out[k, 1] = (b * g - d * f) / det, (c * f - a * g) / det
        out[k, 2] = bend[0] * out[k, 0] + bend[1] * out[k, 1] + bend[2 + k] * parameters[k]
    out[size, 0], out[size, 1] = u, v
    out[size, 2] = 0.5 * math.log(det) if length <= 1e-9 else math.nan
    return out


@jit
def _forward(entries: Any, y: Any, table: Any) -> Any:
    size = len(table) - 1
    x, jacobian, wanted = np.empty(len(y)), np.zeros((len(y), len(y))), np.empty(3)
    for f in range(3):
        wanted[f] = table[size, _LINEAR + f]
        for k in range(size):
            wanted[f] += table[k, _LINEAR + f] * y[k]
    found = _features(entries, y[:size], wanted[0], wanted[1])
    for i in range(len(y)):
        x[i], jacobian[i, i] = y[i], 1.0
    for i in range(size):
        for f in range(3):
            x[i] += table[i, _UNITS + f] * (wanted[f] - found[size, f])
            for k in range(size):
                jacobian[i, k] += table[i, _UNITS + f] * (table[k, _LINEAR + f] - found[k, f])
    return x, jacobian


def equilibrium_chart(system: System, centre: Floats, modes: Floats) -> Chart | None:
    """The chart about `modes[0]`, if every mode has an equilibrium near the data's log `centre`.

    The first coordinates must be the logs of the system's parameters.
    """
    if system.units is None or system.conservative:  # where the features are linear already
        return None
    size, units = len(system.parameters), system.units
    entries = system.entry("rates"), system.entry("curvature")

    def features(x: Floats) -> Floats:
        return _features(entries, x[:size].copy(), centre[0], centre[1])

    def covers(points: Floats) -> bool:
        found = np.array([features(x)[-1] for x in points])
        inside = np.isfinite(found[:, 2]) & (np.abs(found[:, :2] - centre).max(axis=1) < _FARTHEST)
        return bool(inside.mean() >= 0.995)

    def inverse(x: Floats) -> Floats:
        excess = features(x)[-1] - np.append(x[:size], 1) @ linear
        return np.concatenate([x[:size] + units @ excess, x[size:]])

    if not covers(modes):
        return None
    linear = features(modes[0])
    linear[-1] -= modes[0, :size] @ linear[:-1]
    table = np.hstack([np.vstack([units, np.zeros(3)]), linear])
    return Chart(address(_forward, CHART), entries, table, inverse, covers)
