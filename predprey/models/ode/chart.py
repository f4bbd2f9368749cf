"""Sampling coordinates made of what counts show: the equilibrium and the motion around it.

Counts pin down both species' levels, the cycle's frequency, the ratio of the species' swings and
how fast they grow or fade. In the logs of the parameters the posterior is therefore a curved sheet,
as thin as 1e-4, which NUTS cannot follow. These coordinates flatten it. With J the Jacobian:

- 0 to 2: the log equilibrium and log √det J. A change of units moves just these, so the rest can be
  found where all three are 0.
- 3: log(-J₁₂/J₂₁). Four parameters, the rates where possible, are solved for these first four.
- 4: the damping, trace J / 2√(-J₁₂J₂₁), plus a little of the direction in which the other
parameters
  (K and w, say) raise it. That keeps its range unbounded, and takes over near the Lotka-Volterra
  limit, where the damping stops responding.
- The rest: straight lines across that direction.
"""

import math
from typing import Any

import numpy as np
from scipy import linalg

from predprey.arrays import Floats
from predprey.compiler.jit import jit
from predprey.compiler.linking import address
from predprey.dynamics import System, stability
from predprey.dynamics.solver import call_rates
from predprey.models.base import Chart
from predprey.models.kernel import CHART

# The table's rows: a square basis (the four solved parameters, the damping's direction, the rest),
# then the origin, the three units, and the constants: these two, and y₃ and y₄ at the mode.
_ORIGIN, UNITS, _CONSTANTS = 0, 1, 4
_SOFTNESS, _SIGN = range(2)
_SOLVED = 5
_NUDGE = 1e-6


@jit
def _conditions(entries: Any, q: Any, y: Any, table: Any, work: Any, out: Any) -> None:
    """At the point `q` of the basis, the five conditions that `y` sets, at populations of 1.

    Each row of `out` gets a condition's slopes by `q`, its value, and its slopes by -y₃ and -y₄.
    """
    size, n = len(q), len(q) + 2
    parameters, local, bend = work[0], work[1], work[2]
    for k in range(size):
        log = table[size + _ORIGIN, k]
        for j in range(size):
            log += table[k, j] * q[j]
        parameters[k] = math.exp(log)
    call_rates(entries[0], (1.0, 1.0, parameters.ctypes, local.ctypes))
    call_rates(entries[1], (1.0, 1.0, parameters.ctypes, bend.ctypes))
    a, b, c, d = local[1], local[2], local[n + 2], local[n + 3]
    det, softness = a * d - b * c, table[size + _CONSTANTS, _SOFTNESS]
    root = 2 * math.sqrt(-b * c)
    for row in range(_SOLVED):
        for j in range(size + 3):
            out[row, j] = 0.0
    out[4, 4], out[3, size + 1], out[4, size + 2] = softness, 1.0, 1.0
    for k in range(size):
        da, db, dc, dd = bend[2 + k], bend[n + 2 + k], bend[2 * n + 2 + k], bend[3 * n + 2 + k]
        by_det = (d * da - c * db - b * dc + a * dd) / det
        for j in range(size):
            move = parameters[k] * table[k, j]
            out[0, j] += move * local[3 + k]
            out[1, j] += move * local[n + 4 + k]
            out[2, j] += move * by_det / 2
            out[3, j] += move * (db / b - dc / c)
            out[4, j] += move * (da + dd - (a + d) * (db / b + dc / c) / 2) / root
    out[0, size], out[1, size], out[2, size] = local[0], local[n + 1], math.log(det) / 2
    out[3, size], out[4, size] = math.log(-b / c) - y[3], (a + d) / root + softness * q[4] - y[4]


@jit
def _reduce(out: Any) -> float:
    """Gauss-Jordan elimination of the leading square, whose determinant is returned."""
    determinant = 1.0
    for pivot in range(len(out)):
        best = pivot
        for row in range(pivot + 1, len(out)):
            best = row if abs(out[row, pivot]) > abs(out[best, pivot]) else best
        scale = 1 / out[best, pivot]
        determinant /= scale if best == pivot else -scale
        for j in range(pivot, out.shape[1]):
            out[best, j], out[pivot, j] = out[pivot, j], out[best, j] * scale
        for row in range(len(out)):
            factor = out[row, pivot]
            for j in range(pivot, out.shape[1] if row != pivot else 0):
                out[row, j] -= factor * out[pivot, j]
    return determinant


@jit
def _follow(entries: Any, y: Any, table: Any, work: Any, out: Any) -> bool:
    """Solve the conditions into `work[3]`, and say whether that worked.

    Newton's method alone overshoots into regions with no equilibrium, so the solution is followed
    from the mode in strides that adapt. A change of the determinant's sign is a fold, past which
    the chart would cover some points twice.
    """
    size = table.shape[1]
    q, last, tangent, aim = work[3, :size], work[4], work[5], work[6]
    constants, done, stride = table[size + _CONSTANTS], -1.0, 1.0
    for _ in range(60):
        share = min(done + stride, 1.0)
        for j in range(size):
            q[j] = last[j] + (share - done) * tangent[j]
            aim[j] = constants[j] + share * (y[j] - constants[j])
        length, before, determinant = 1.0, math.inf, math.nan
        while 1e-7 < length < min(0.7 * before, 1.5):
            _conditions(entries, q, aim, table, work, out)
            determinant, before, length = _reduce(out), length if before < math.inf else 3.0, 0.0
            for j in range(_SOLVED):
                q[j] -= out[j, size]
                length += abs(out[j, size])
        if not (length <= 1e-7 and determinant * constants[_SIGN] > 0):
            stride = (share - done) / 3
        elif share == 1:
            return True
        else:
            done, stride = share, 2 * stride
            for i in range(size):
                last[i], tangent[i] = q[i], y[i] if i >= _SOLVED else 0.0
                for j in range(3, size if i < _SOLVED else 0):
                    move = out[i, size + j - 2] if j < _SOLVED else -out[i, j]
                    tangent[i] += move * (y[j] - (constants[j] if j < _SOLVED else 0.0))
    return False


@jit
def forward(entries: Any, y: Any, table: Any) -> Any:
    size = table.shape[1]
    x, slopes = np.zeros(size + 1), np.zeros((size + 1, size))
    work, out = np.zeros((7, 4 * size + 8)), np.empty((_SOLVED, size + 3))
    reached = _follow(entries, y, table, work, out)
    q, moved = work[3, :size], work[4, :size]
    _conditions(entries, q, y, table, work, out)
    determinant = _reduce(out)
    x[size] = -math.log(abs(determinant)) if reached else math.nan
    moves = np.eye(size)
    for j in range(3, size):
        for i in range(_SOLVED):
            moves[j, i] = out[i, size + j - 2] if j < _SOLVED else -out[i, j]
    for k in range(size):
        x[k] = table[size + _ORIGIN, k]
        for j in range(3):
            slopes[k, j] = table[size + UNITS + j, k]
            x[k] += slopes[k, j] * y[j]
        for i in range(size):
            x[k] += table[k, i] * q[i]
            for j in range(3, size):
                slopes[k, j] += table[k, i] * moves[j, i]
    for j in range(3, size):  # the volume's slope only steers the sampler, so a difference will do
        for i in range(size):
            moved[i] = q[i] + _NUDGE * moves[j, i]
        _conditions(entries, moved, y, table, work, out)
        slopes[size, j] = (determinant / _reduce(out) - 1) / _NUDGE
    return x, slopes


def equilibrium_chart(system: System, centre: Floats, mode: Floats, factor: Floats) -> Chart | None:
    """The chart about a `mode`, if that has an equilibrium near the data's log `centre`.

    The first coordinates must be the logs of the system's parameters.
    """
    size, units = len(system.parameters), system.units
    if units is None or system.conservative or size < _SOLVED:
        return None
    entries = system.entry("rates"), system.entry("curvature")

    def scales(logs: Floats) -> Floats:
        vectors = np.exp(logs[None, :size])
        points = stability.coexistence(system, vectors, np.exp(centre))
        with np.errstate(all="ignore"):
            det = stability.eigenvalues(system, vectors, points).prod().real
            return np.append(np.log(points), np.log(det) / 2)

    def conditions(q: Floats) -> Floats:
        out = np.empty((_SOLVED, size + 3))
        _conditions(entries, q, np.zeros(size), table, np.empty((3, 4 * size + 8)), out)
        return out

    origin = mode[:size] - units @ scales(mode)
    table = np.ascontiguousarray(np.vstack([np.eye(size), origin, units.T, np.zeros(size)]))
    slopes = conditions(np.zeros(size))[:, :size]
    if not np.isfinite(slopes).all():
        return None
    order = linalg.qr(slopes[:4] * np.where(units[:, 2], 1, 1e-3), mode="r", pivoting=True)[1]
    solved, shapes = order[:4], order[4:]
    if np.linalg.cond(slopes[:4, solved]) > 1e8:
        return None
    rise = slopes[4] - slopes[4, solved] @ np.linalg.solve(slopes[:4, solved], slopes[:4])
    # The sheet bends from ignoring one shape parameter to ignoring another. A direction with equal
    # parts of each crosses it everywhere, where the gradient at the mode might come to lie in it.
    direction = np.sign(rise[shapes].round(9))
    if not direction.any():
        return None
    basis = np.zeros((size, size))
    basis[solved, range(4)], basis[shapes, 4] = 1, direction / np.linalg.norm(direction)
    basis[shapes, _SOLVED:] = linalg.null_space(direction[None])
    damping = slopes[4] - slopes[4] @ units @ np.linalg.solve(slopes[:3] @ units, slopes[:3])
    table[:size], table[-1, _SOFTNESS] = basis, np.linalg.norm(damping @ factor[:size])
    table[-1, 3:_SOLVED] = conditions(np.zeros(size))[3:, size]
    table[-1, _SIGN] = np.sign(_reduce(conditions(np.zeros(size))))

    def inverse(x: Floats) -> Floats:
        own = scales(x)
        y = np.concatenate([basis.T @ (x[:size] - units @ own - origin), x[size:]])
        y[:_SOLVED] = *own, *conditions(y[:size].copy())[3:, size]
        back = forward(entries, y, table)[0]
        reached = np.isfinite(back[-1]) and np.allclose(back[:-1], x[:size], rtol=0, atol=1e-5)
        return y if reached else np.full_like(y, np.nan)

    return Chart(address(forward, CHART), entries, table, inverse)
