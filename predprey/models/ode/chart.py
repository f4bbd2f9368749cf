"""Sampling coordinates made of the equilibrium, the frequency and the damping.

Counts pin down both species' levels, the cycle's frequency and how fast it grows or fades, and
leave the rest loose. In the logs of the parameters the posterior is therefore a curved sheet, as
thin as 1e-4, which NUTS cannot follow. These coordinates flatten it.

The first three are the log equilibrium and log √det of its Jacobian. A change of units moves just
these, so the rest are dimensionless and can be found where all three are 0. The fourth is the
damping, trace / 2√det, plus a little of the parameters' own direction in which it rises. That keeps
its range unbounded, and takes over near the Lotka-Volterra limit, where the damping stops
responding. The others are straight lines across that direction.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import linalg

from predprey.dynamics import System, stability
from predprey.dynamics.solver import call_rates
from predprey.models.base import Chart
from predprey.models.kernel import CHART
from predprey.native.jit import jit
from predprey.native.linking import address

Floats = NDArray[np.float64]

# The table starts with a square basis: the three units, the damping's direction, the others. Its
# last two rows are the origin, and the constants below.
_SOFTNESS, _ORIGIN_DAMPING, _LOG_VOLUME = range(3)
_NUDGE = 1e-6


@jit
def _conditions(entries: Any, q: Any, damping: float, table: Any, work: Any, out: Any) -> None:
    """At the point `q` of the basis, four conditions in the last column and their slopes by `q`.

    Both rates vanish at populations of 1, the determinant is 1, and the damping is as asked. The
    rows are then reduced, so that the first four columns would be the identity.
    """
    size, n = len(q), len(q) + 2
    parameters, local, bend = work[0], work[1], work[2]
    for k in range(size):
        log = table[size, k]
        for j in range(size):
            log += table[k, j] * q[j]
        parameters[k] = math.exp(log)
    call_rates(entries[0], (1.0, 1.0, parameters.ctypes, local.ctypes))
    call_rates(entries[1], (1.0, 1.0, parameters.ctypes, bend.ctypes))
    a, b, c, d = local[1], local[2], local[n + 2], local[n + 3]
    softness = table[size + 1, _SOFTNESS]
    for j in range(size):
        out[0, j] = out[1, j] = out[2, j] = 0.0
        out[3, j] = softness if j == 3 else 0.0
    for k in range(size):
        da, db, dc, dd = bend[2 + k], bend[n + 2 + k], bend[2 * n + 2 + k], bend[3 * n + 2 + k]
        for j in range(size):
            move = parameters[k] * table[k, j]
            out[0, j] += move * local[3 + k]
            out[1, j] += move * local[n + 4 + k]
            out[2, j] += move * (d * da - c * db - b * dc + a * dd)
            out[3, j] += move * (da + dd) / 2
    out[0, size], out[1, size], out[2, size] = local[0], local[n + 1], a * d - b * c - 1
    out[3, size] = (a + d) / 2 + softness * q[3] - table[size + 1, _ORIGIN_DAMPING] - damping
    for pivot in range(4):  # the last row keeps its place, and its scale: the damping's slope
        best = pivot
        for row in range(pivot + 1, 3):
            best = row if abs(out[row, pivot]) > abs(out[best, pivot]) else best
        scale = out[best, pivot]
        for j in range(size + 1):
            out[best, j], out[pivot, j] = out[pivot, j], out[best, j] / scale
        for row in range(4):
            factor = out[row, pivot] if row != pivot else 0.0
            if pivot == 3:
                out[row, size + 1] = (1.0 if row == 3 else -factor) / scale
            for j in range(size + 1):
                out[row, j] -= factor * out[pivot, j]


@jit
def _forward(entries: Any, y: Any, table: Any) -> Any:
    size = table.shape[1]
    x, slopes, moves = np.zeros(size + 1), np.zeros((size + 1, size)), np.zeros((size, size))
    q, work, out = np.zeros(size), np.empty((3, 4 * size + 8)), np.empty((4, size + 2))
    for j in range(4, size):
        q[j] = y[j]
    length = math.inf
    for _ in range(40):  # Newton's method, with a bounded step
        _conditions(entries, q, y[3], table, work, out)
        if not length > 1e-9:
            break
        length = abs(out[0, size]) + abs(out[1, size]) + abs(out[2, size]) + abs(out[3, size])
        for j in range(4):
            q[j] -= out[j, size] / max(1.0, length)
    stretch = out[3, size + 1]
    x[size] = table[size + 1, _LOG_VOLUME] + math.log(stretch) if length <= 1e-9 else math.nan
    for j in range(size):
        moves[j, j] = 1.0
        for i in range(4 if j >= 3 else 0):
            moves[j, i] = out[i, size + 1] if j == 3 else -out[i, j]
    for k in range(size):
        x[k] = table[size, k]
        for j in range(size):
            x[k] += table[k, j] * (q[j] + (y[j] if j < 3 else 0.0))
            for i in range(size):
                slopes[k, j] += table[k, i] * moves[j, i]
    for j in range(3, size):  # the volume's slope only steers the sampler, so a difference will do
        for i in range(size):
            moves[j, i] = q[i] + _NUDGE * moves[j, i]
        _conditions(entries, moves[j], y[3], table, work, out)
        slopes[size, j] = (out[3, size + 1] / stretch - 1) / _NUDGE
    return x, slopes


def equilibrium_chart(system: System, centre: Floats, mode: Floats, factor: Floats) -> Chart | None:
    """The chart about a `mode`, if that has an equilibrium near the data's log `centre`.

    The first coordinates must be the logs of the system's parameters.
    """
    size, units = len(system.parameters), system.units
    if units is None or system.conservative or size < 4 or np.linalg.matrix_rank(units) < 3:
        return None

    def features(logs: Floats) -> tuple[Floats, Floats]:
        """For each row of log parameters: the first three coordinates, and the damping."""
        points = stability.coexistence(system, np.exp(logs), np.exp(centre))
        with np.errstate(invalid="ignore", divide="ignore"):
            roots = stability.eigenvalues(system, np.exp(logs), points)
            frequency = np.sqrt(roots.prod(axis=1).real)
            return np.log(np.column_stack([points, frequency])), roots.real.mean(axis=1) / frequency

    scales, damping = features(mode[:size] + np.vstack([np.zeros(size), _NUDGE * np.eye(size)]))
    rise = (damping[1:] - damping[0]) / _NUDGE
    if not (np.isfinite(rise).all() and np.linalg.norm(rise) > 1e-6):
        return None
    rise -= units @ np.linalg.lstsq(units, rise)[0]
    basis = np.column_stack([units, rise / np.linalg.norm(rise)])
    basis = np.hstack([basis, linalg.null_space(basis.T)])
    origin, constants = mode[:size] - units @ scales[0], np.zeros(size)
    softness = np.linalg.norm(rise @ factor[:size])
    constants[:3] = softness, damping[0], np.linalg.slogdet(basis)[1]
    table = np.ascontiguousarray(np.vstack([basis, origin, constants]))
    entries = system.entry("rates"), system.entry("curvature")

    def inverse(x: Floats) -> Floats:
        own_scales, own_damping = features(x[None, :size])
        y = np.concatenate([np.linalg.solve(basis, x[:size] - origin), x[size:]])
        y[:3], y[3] = own_scales[0], own_damping[0] - damping[0] + softness * y[3]
        back = _forward(entries, y, table)[0]
        reached = np.isfinite(back[-1]) and np.allclose(back[:-1], x[:size], rtol=0, atol=1e-5)
        return y if reached else np.full_like(y, np.nan)

    return Chart(address(_forward, CHART), entries, table, inverse)
