"""Two refinements of `chart` for a deterministic orbit.

Over many laps the counts fix the mean frequency very closely, and that of a wide or growing orbit
is not the equilibrium's. Changing the unit of time scales every lap alike. So a solve at the
provisional frequency shows how far to change it: a shear, which preserves volume.

Near the equilibrium an orbit is an ellipse whose shape the counts may leave loose. A start given by
the prey's level and its linearised speed lies on a circle, whatever that shape.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from predprey.arrays import Floats
from predprey.compiler.jit import jit
from predprey.compiler.linking import address
from predprey.dynamics.solver import call_rates, solve
from predprey.models.base import Chart
from predprey.models.kernel import CHART
from predprey.models.ode.chart import UNITS, forward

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
    start, budget = (x[size], x[size + 1]), 6 * len(times)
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
def _prey_slopes(entries: Any, x: Any, y: Any, size: int) -> Any:
    """J₁₁ and J₁₂ over the frequency: each one's slopes by the log parameters, then its value."""
    parameters, work, out = np.empty(size), np.empty(4 * size + 8), np.empty((2, size + 1))
    for k in range(size):
        parameters[k] = math.exp(x[k])
    prey, predator, slow = math.exp(y[0]), math.exp(y[1]), math.exp(-y[2])
    call_rates(entries[0], (prey, predator, parameters.ctypes, work.ctypes))
    out[0, size], out[1, size] = slow * work[1], slow * work[2]
    call_rates(entries[1], (prey, predator, parameters.ctypes, work.ctypes))
    for row in range(2):
        for k in range(size):
            out[row, k] = slow * work[row * (size + 2) + 2 + k] * parameters[k]
    return out


@jit
def _forward(entries: Any, y: Any, table: Any) -> Any:
    size, plan = table.shape[1], table[len(table) - 1]
    inner, by_inner = forward(entries, y, table)
    x, slopes = np.empty(size + 3), np.zeros((size + 3, size + 2))
    for k in range(size + 1):
        row = k if k < size else size + 2
        x[row] = inner[k]
        for j in range(size):
            slopes[row, j] = by_inner[k, j]

    prey = _prey_slopes(entries, x, y, size)
    a, b, du = prey[0, size], prey[1, size], y[size] - y[0]
    dv, u, v = (y[size + 1] - a * du) / b, size, size + 1
    x[u], x[v], x[size + 2] = y[size], y[1] + dv, x[size + 2] - math.log(abs(b))
    slopes[u, u] = slopes[v, 1] = 1.0
    slopes[v, 0], slopes[v, u], slopes[v, v] = a / b, -a / b, 1 / b
    for j in range(3, size):
        for k in range(size):
            slopes[v, j] -= (du * prey[0, k] + dv * prey[1, k]) / b * by_inner[k, j]
            slopes[size + 2, j] -= prey[1, k] / b * by_inner[k, j]

    lap = _lap(entries, x, y, plan, size)
    for j in range(size + 2):
        shift = lap[1] * slopes[u, j] + lap[2] * slopes[v, j]
        shift += lap[size + 3] if j == plan[_SPECIES] else 0.0
        for k in range(size if j != 2 else 0):
            shift += lap[3 + k] * slopes[k, j]
        for k in range(size):
            slopes[k, j] += table[size + UNITS + 2, k] * shift
    for k in range(size):
        x[k] += table[size + UNITS + 2, k] * lap[0]
    return x, slopes


def _plan(chart: Chart, mode: Floats, y: Floats, span: float, tolerance: float) -> Floats:
    """Which laps to time: none, unless the mode's own orbit has some."""
    size = chart.table.shape[1]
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
        return np.pad([0, 1, 0, 0, tolerance], (0, size - 5))
    line = min(crossings, key=lambda key: abs(crossings[key][0] / np.diff(crossings[key])[0] - 0.5))
    laps = max(1, len(crossings[line]) - 2)
    return np.pad([*line, laps, 1.3 * crossings[line][laps] + math.pi, tolerance], (0, size - 5))


def with_laps(chart: Chart, mode: Floats, span: float, tolerance: float) -> Chart:
    """`chart`, refined. In PyMC's coordinates the log start must follow the parameters."""
    size, centre = chart.table.shape[1], chart.inverse(mode)
    if np.isnan(centre).any():
        return chart
    plan = _plan(chart, mode, centre, span, tolerance)

    def inverse(x: Floats) -> Floats:
        x, y = np.array(x), chart.inverse(x)
        if np.isfinite(y).all():
            speeds = _prey_slopes(chart.entries, x, y, size)[:, size]
            y[size + 1] = speeds @ (x[size : size + 2] - y[:2])
            y[2] -= _lap(chart.entries, x, y, plan, size)[0]
        return y

    table = np.vstack([chart.table, plan])
    return replace(chart, forward=address(_forward, CHART), table=table, inverse=inverse)
