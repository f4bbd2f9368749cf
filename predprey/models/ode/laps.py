"""A refinement of `chart` for a deterministic orbit: its own frequency as a coordinate.

Over many laps the counts fix the mean frequency very closely, and that of a wide or growing orbit
is not the equilibrium's. Changing the unit of time scales every lap alike. So a solve at the
provisional frequency shows how far to change it: a shear, which preserves volume.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from predprey.dynamics.solver import solve
from predprey.models.base import Chart, Floats
from predprey.models.kernel import CHART
from predprey.models.ode.chart import UNITS, forward
from predprey.native.jit import jit
from predprey.native.linking import address

# A further row of the chart's table. A lap ends where one species crosses its equilibrium.
_SPECIES, _DIRECTION, _LAPS, _SPAN, _TOLERANCE = range(5)
_STEP = math.tau / 12
_SHARE = 0.6  # of the series: its middle is where the phase is best known


@jit
def _lap(entries: Any, x: Any, y: Any, plan: Any, size: int) -> Any:
    """The log of the mean lap over 2π, at frequency 1, then its slopes by the start, `x` and level.

    The slopes only steer the sampler, so they are interpolated roughly. All is 0 without a lap.
    """
    species, step = int(plan[_SPECIES]), _STEP * math.exp(-y[2])
    times, parameters = np.empty(int(plan[_SPAN] / _STEP) + 2), np.empty(size)
    for i in range(len(times)):
        times[i] = i * step
    for k in range(size):
        parameters[k] = math.exp(x[k])
    start, budget = (y[size], y[size + 1]), 6 * len(times)
    path = solve(entries[0], False, parameters, *start, times, plan[_TOLERANCE], budget)[0]
    ends, count = np.zeros((2, size + 4)), 0
    for i in range(len(times) - 1):
        a, b = path[i, species, 0] - y[species], path[i + 1, species, 0] - y[species]
        if not (a * plan[_DIRECTION] < 0 <= b * plan[_DIRECTION] and count <= plan[_LAPS]):
            continue
        da, db, f = step * path[i, species, -1], step * path[i + 1, species, -1], a / (a - b)
        square, cube = 3 * (b - a) - 2 * da - db, 2 * (a - b) + da + db
        for _ in range(3):  # the root of Hermite's cubic
            f -= (a + f * (da + f * (square + f * cube))) / (da + f * (2 * square + 3 * f * cube))
            f = min(max(f, 0.0), 1.0)
        end, speed = min(count, 1), (da + f * (db - da)) / step
        ends[end, 0], ends[end, size + 3] = (i + f) * step, 1 / speed
        for j in range(1, size + 3):
            moved = path[i, species, j] + f * (path[i + 1, species, j] - path[i, species, j])
            ends[end, j] = -moved / speed * (parameters[j - 3] if j >= 3 else 1.0)
        count += 1
    out, length = np.zeros(size + 4), ends[1, 0] - ends[0, 0]
    if count > 1 and length > 0:
        for j in range(1, size + 4):
            out[j] = (ends[1, j] - ends[0, j]) / length
        out[0] = math.log(length / (count - 1) / math.tau) + y[2]
    return out


@jit
def _forward(entries: Any, y: Any, table: Any) -> Any:
    size = table.shape[1]
    inner, by_inner = forward(entries, y, table)
    lap = _lap(entries, inner, y, table[len(table) - 1], size)
    x, slopes = np.empty(size + 3), np.zeros((size + 3, size + 2))
    x[size], x[size + 1], x[size + 2] = y[size], y[size + 1], inner[size]
    slopes[size, size] = slopes[size + 1, size + 1] = 1.0
    for j in range(size + 2):
        shift = lap[1 + j - size] if j >= size else 0.0
        if j < size and j != 2:
            shift = lap[size + 3] if j == table[len(table) - 1, _SPECIES] else 0.0
            for k in range(size):
                shift += lap[3 + k] * by_inner[k, j]
        for k in range(size):
            time_unit = table[size + UNITS + 2, k]
            x[k] = inner[k] + time_unit * lap[0]
            slopes[k, j] = time_unit * shift + (by_inner[k, j] if j < size else 0.0)
        slopes[size + 2, j] = by_inner[size, j] if j < size else 0.0
    return x, slopes


def with_laps(chart: Chart, mode: Floats, span: float, tolerance: float) -> Chart:
    """`chart` with its frequency made the orbit's own. The log start must follow the parameters."""
    size, y = chart.table.shape[1], chart.inverse(mode)
    if np.isnan(y).any():
        return chart
    times = np.arange(0, _SHARE * span * math.exp(y[2]) + 2 * math.tau, _STEP)
    start, clock = mode[size : size + 2], times * math.exp(-y[2])
    path = solve(chart.entries[0], False, np.exp(mode[:size]), *start, clock, tolerance, 10**6)[0]
    sides = np.sign(path[:, :, 0] - y[:2])
    # The count of laps jumps where the start crosses the line, so take a line half a lap away.
    crossings = {
        (species, direction): times[1:][np.diff(sides[:, species]) * direction > 0]
        for species in range(2)
        for direction in (1, -1)
    }
    if min(map(len, crossings.values())) < 2:
        return chart
    line = min(crossings, key=lambda key: abs(crossings[key][0] / np.diff(crossings[key])[0] - 0.5))
    ends = crossings[line]
    laps, plan = max(1, len(ends) - 2), np.zeros(size)
    plan[:5] = *line, laps, 1.3 * ends[laps] + math.pi, tolerance

    def inverse(x: Floats) -> Floats:
        y = chart.inverse(x)
        if np.isfinite(y).all():
            y[2] -= _lap(chart.entries, np.array(x), y, plan, size)[0]
        return y

    table = np.vstack([chart.table, plan])
    return replace(chart, forward=address(_forward, CHART), table=table, inverse=inverse)
