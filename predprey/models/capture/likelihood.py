"""The joint density of the recaptures and the populations, in coordinates that sample well.

Populations sampled directly are tied so tightly to the sigmas that a sampler barely moves. Here
they are built from standard normal `innovations` instead. A guide (see `guide`) replaces each
sample by a Gaussian and the dynamics by their tangent along a reference path. A backward pass then
sums up what the samples from each step on say about it, as exp(-x'Ωx/2 + ω'x), and a forward pass
draws each step from the true dynamics tilted by that. The density is the exact one, with the
Jacobian of this map, so a poor guide costs speed and never accuracy. Both passes are made twice:
the first time without innovations, to move the tangent to a path that suits the parameters.

The recaptures tell only population / availability, so the passes work in those units. Names that
begin with `by_` are derivatives of the result, carried back through the passes.
"""

import math
from typing import Any

import numpy as np

from predprey.compiler.jit import inlined, jit
from predprey.compiler.normal import censor
from predprey.compiler.small import ZERO, Small, flip, plus, read, sandwich, times, write
from predprey.models.capture.recaptures import log_probability

Pair = tuple[float, float]

# Entries of theta after a, b, c and d. Each is a pair, prey first, and the innovations follow.
SIGMA, AVAILABILITY, INITIAL, PARAMETERS = 4, 6, 8, 10
# Columns of the table, which has a row for every step, sampled or not. Each starts a pair.
CAUGHT, MARKED, REFERENCE, PRECISION, PULL, FLOOR = 0, 2, 4, 6, 8, 10
# Columns of the details: the path, Ω, ω, the gain G = (I + QΩ)⁻¹, and working space.
PATH, INFORMATION, _SHIFT, GAIN, _TANGENT = 0, 2, 6, 8, 12
_SHOCK, _ROOM, _CUT = 14, 16, 18
_BY_INFORMATION, _BY_SHIFT, _BY_PATH, _BY_TANGENT = 24, 28, 30, 32
_ROUNDS = 2
# The one setting: whether the samples count exactly, or as the guide's Gaussians.
EXACT, GUIDED = np.array([1.0]), np.array([0.0])


@inlined
def _apply(m: Small, v: Pair) -> Pair:
    return m[0] * v[0] + m[1] * v[1], m[2] * v[0] + m[3] * v[1]


@inlined
def _outer(u: Pair, v: Pair) -> Small:
    return u[0] * v[0], u[0] * v[1], u[1] * v[0], u[1] * v[1]


@inlined
def _ahead(rates: Small, table: Any, work: Any, step: int, z: float, x: float) -> Any:
    """From (z, x) at `step`: the map's Jacobian, how far it lands from the reference, and the
    slope there of what the later samples say, as seen through the noise."""
    a, b, c, d = rates
    jacobian = 1 + c - d * x, -d * z, a * x, 1 - b + a * z
    offset = (
        z * jacobian[0] - table[step + 1, REFERENCE],
        x * jacobian[3] - table[step + 1, REFERENCE + 1],
    )
    used = _apply(read(work, step + 1, INFORMATION, 2), offset)
    left = work[step + 1, _SHIFT] - used[0], work[step + 1, _SHIFT + 1] - used[1]
    return jacobian, offset, _apply(flip(read(work, step + 1, GAIN, 2)), left)


@inlined
def _factor(gain: Small, q: Pair) -> tuple[float, float, float]:
    """The Cholesky factor of a step's covariance GQ."""
    first = math.sqrt(gain[0] * q[0])
    cross = gain[2] * q[0] / first
    return first, cross, math.sqrt(gain[3] * q[1] - cross * cross)


@inlined
def _look_back(rates: Small, q: Pair, table: Any, work: Any) -> None:
    for t in range(len(table) - 1, -1, -1):
        m, shift = ZERO, (0.0, 0.0)
        if t < len(table) - 1:
            z, x = work[t, _TANGENT], work[t, _TANGENT + 1]
            jacobian, _, slope = _ahead(rates, table, work, t, z, x)
            blurred = times(read(work, t + 1, INFORMATION, 2), read(work, t + 1, GAIN, 2))
            m, there = sandwich(flip(jacobian), blurred), _apply(flip(jacobian), slope)
            back = _apply(m, (z - table[t, REFERENCE], x - table[t, REFERENCE + 1]))
            shift = there[0] + back[0], there[1] + back[1]
        # One cross term stands for both, or rounding would let an asymmetry grow.
        m = m[0] + table[t, PRECISION], m[1], m[1], m[3] + table[t, PRECISION + 1]
        write(work, t, INFORMATION, 2, m)
        work[t, _SHIFT] = table[t, PULL] + shift[0]
        work[t, _SHIFT + 1] = table[t, PULL + 1] + shift[1]
        a, b, c, d = 1 + q[0] * m[0], q[0] * m[1], q[1] * m[2], 1 + q[1] * m[3]
        write(work, t, GAIN, 2, plus(ZERO, 1 / (a * d - b * c), (d, -b, -c, a)))


@inlined
def _shock(work: Any, t: int, s: int, room: float, innovation: float) -> Pair:
    """The innovation's quantile of a standard normal cut off below -`room`, and the log mass left.

    A wall in the density would stop the sampler's trajectories dead, so the path never meets it.
    """
    cut = -innovation, 0.0, 0.0, 0.0, 1.0
    if room < 8 or room + innovation < 4:
        cut = censor(room, -innovation)
    work[t, _SHOCK + s], work[t, _ROOM + s] = -cut[0], room
    work[t, _CUT + s], work[t, _CUT + 2 + s], work[t, _CUT + 4 + s] = cut[2], cut[3], cut[4]
    return -cut[0], cut[1]


@inlined
def _walk(rates: Small, q: Pair, theta: Any, table: Any, work: Any, final: bool) -> float:
    """Fill in the path. Returns its log density with the Jacobian, over the innovations' prior."""
    value = 0.0
    for t in range(1, len(table)):
        z, x = work[t - 1, PATH], work[t - 1, PATH + 1]
        _, offset, slope = _ahead(rates, table, work, t - 1, z, x)
        noise = q[0] * slope[0], q[1] * slope[1]
        if final:
            first, cross, second = _factor(read(work, t, GAIN, 2), q)
            z = table[t, REFERENCE] + offset[0] + noise[0] - table[t, FLOOR]
            u, mass = _shock(work, t, 0, z / first, theta[PARAMETERS + 2 * t - 2])
            x = table[t, REFERENCE + 1] + offset[1] + noise[1] + cross * u - table[t, FLOOR + 1]
            v, more = _shock(work, t, 1, x / second, theta[PARAMETERS + 2 * t - 1])
            noise = noise[0] + first * u, noise[1] + cross * u + second * v
            value += (u * u + v * v - noise[0] ** 2 / q[0] - noise[1] ** 2 / q[1]) / 2
            value += mass + more + math.log(first * second / math.sqrt(q[0] * q[1]))
        work[t, PATH] = table[t, REFERENCE] + offset[0] + noise[0]
        work[t, PATH + 1] = table[t, REFERENCE + 1] + offset[1] + noise[1]
    return value


@inlined
def _observe(theta: Any, observed: Any, table: Any, exact: bool, work: Any, by: Any) -> float:
    value = 0.0
    for t in range(len(table)):
        for s in range(2):
            scaled, p, marked = work[t, PATH + s], theta[AVAILABILITY + s], table[t, MARKED + s]
            if exact:
                term, slope, available = log_probability(
                    p * scaled, table[t, CAUGHT + s], observed[2 * t + s], marked, p
                )
                work[t, _BY_PATH + s] = p * slope
                by[AVAILABILITY + s] += scaled * slope
                if p < 1:
                    by[AVAILABILITY + s] += (available - p * marked) / (p * (1 - p))
            else:
                offset = scaled - table[t, REFERENCE + s]
                work[t, _BY_PATH + s] = table[t, PULL + s] - table[t, PRECISION + s] * offset
                term = offset * (table[t, PULL + s] + work[t, _BY_PATH + s]) / 2
            value += term
    return value


@inlined
def _through_slope(
    q: Pair, work: Any, t: int, point: Any, by_slope: Pair, by_offset: Pair, by: Any
) -> Pair:
    """Carry derivatives back through `_ahead` into step t. Returns the total by the offset."""
    z, x, offset, slope = point
    moved = _apply(read(work, t, GAIN, 2), by_slope)
    bent = _apply(read(work, t, INFORMATION, 2), moved)
    landed = offset[0] + q[0] * slope[0], offset[1] + q[1] * slope[1]
    by_information = plus(read(work, t, _BY_INFORMATION, 2), -1.0, _outer(moved, landed))
    write(work, t, _BY_INFORMATION, 2, by_information)
    for s in range(2):
        work[t, _BY_SHIFT + s] += moved[s]
        by[SIGMA + s] -= bent[s] * slope[s]
    by_z, by_x = by_offset[0] - bent[0], by_offset[1] - bent[1]
    by[0] += by_x * z * x
    by[1] -= by_x * x
    by[2] += by_z * z
    by[3] -= by_z * z * x
    return by_z, by_x


@inlined
def _undo_draw(q: Pair, work: Any, t: int, slope: Pair, by: Any) -> Pair:
    """The part of `_undo_walk` that only the final walk needs. Returns the total by the noise."""
    gain, at = read(work, t, GAIN, 2), PARAMETERS + 2 * t - 2
    (first, cross, second), u, v = _factor(gain, q), work[t, _SHOCK], work[t, _SHOCK + 1]
    force = slope[0] + first * u / q[0], slope[1] + (cross * u + second * v) / q[1]
    by_z, by_x = work[t, _BY_PATH] - force[0], work[t, _BY_PATH + 1] - force[1]
    by[at + 1], by_room = _undo_shock(work, t, 1, v + second * by_x, second)
    by_last = (by_x * v + 1 / second - by_room * work[t, _ROOM + 1]) / (2 * second)
    by_x += by_room
    by[at], by_room = _undo_shock(work, t, 0, u + first * by_z + cross * by_x, first)
    by_cross = (by_x * u - 2 * by_last * cross) / first
    by_first = (by_z * u + 1 / first - by_room * work[t, _ROOM] - by_cross * cross) / (2 * first)
    by_covariance = by_first, 0.0, by_cross, by_last
    direct = sandwich(flip(gain), by_covariance)
    by[SIGMA] += (force[0] ** 2 - 1 / q[0]) / 2 + direct[0]
    by[SIGMA + 1] += (force[1] ** 2 - 1 / q[1]) / 2 + direct[3]
    covariance = times(gain, (q[0], 0.0, 0.0, q[1]))
    write(work, t, _BY_INFORMATION, 2, plus(ZERO, -1.0, sandwich(covariance, by_covariance)))
    return by_z + by_room, by_x


@inlined
def _undo_shock(work: Any, t: int, s: int, by_shock: float, sd: float) -> Pair:
    """The derivatives by the innovation, and by the mean through its room above the floor."""
    by_mean = (work[t, _CUT + s] - by_shock * work[t, _CUT + 2 + s]) / sd
    work[t, _BY_PATH + s] += by_mean
    return by_shock * work[t, _CUT + 4 + s], by_mean


@inlined
def _undo_walk(rates: Small, q: Pair, table: Any, work: Any, final: bool, by: Any) -> None:
    for t in range(len(table) - 1, 0, -1):
        z, x = work[t - 1, PATH], work[t - 1, PATH + 1]
        jacobian, offset, slope = _ahead(rates, table, work, t - 1, z, x)
        by_noise = work[t, _BY_PATH], work[t, _BY_PATH + 1]
        if final:
            by_noise = _undo_draw(q, work, t, slope, by)
        by_path = work[t, _BY_PATH], work[t, _BY_PATH + 1]
        by[SIGMA] += by_noise[0] * slope[0]
        by[SIGMA + 1] += by_noise[1] * slope[1]
        by_slope = q[0] * by_noise[0], q[1] * by_noise[1]
        by_offset = _through_slope(q, work, t, (z, x, offset, slope), by_slope, by_path, by)
        earlier = _apply(flip(jacobian), by_offset)
        work[t - 1, _BY_PATH] += earlier[0]
        work[t - 1, _BY_PATH + 1] += earlier[1]


@inlined
def _undo_look_back(rates: Small, q: Pair, table: Any, work: Any, by: Any) -> None:
    for t in range(1, len(table) - 1):
        z, x, gain = work[t, _TANGENT], work[t, _TANGENT + 1], read(work, t + 1, GAIN, 2)
        jacobian, offset, slope = _ahead(rates, table, work, t, z, x)
        blurred = times(read(work, t + 1, INFORMATION, 2), gain)
        by_shift = work[t, _BY_SHIFT], work[t, _BY_SHIFT + 1]
        away = z - table[t, REFERENCE], x - table[t, REFERENCE + 1]
        m = plus(read(work, t, _BY_INFORMATION, 2), 1.0, _outer(by_shift, away))
        m = m[0], (m[1] + m[2]) / 2, (m[1] + m[2]) / 2, m[3]
        by_jacobian = plus(_outer(slope, by_shift), 2.0, times(blurred, times(jacobian, m)))
        by[0] += by_jacobian[2] * x + by_jacobian[3] * z
        by[1] -= by_jacobian[3]
        by[2] += by_jacobian[0]
        by[3] -= by_jacobian[0] * x + by_jacobian[1] * z
        # Along the tangent plane itself a move of its point changes nothing; only the tilt counts.
        work[t, _BY_TANGENT] = rates[0] * by_jacobian[3] - rates[3] * by_jacobian[1]
        work[t, _BY_TANGENT + 1] = rates[0] * by_jacobian[2] - rates[3] * by_jacobian[0]
        by_blurred = sandwich(jacobian, m)
        direct = sandwich(blurred, by_blurred)
        by[SIGMA] -= direct[0]
        by[SIGMA + 1] -= direct[3]
        later = plus(read(work, t + 1, _BY_INFORMATION, 2), 1.0, sandwich(gain, by_blurred))
        write(work, t + 1, _BY_INFORMATION, 2, later)
        by_slope = _apply(jacobian, by_shift)
        _through_slope(q, work, t + 1, (z, x, offset, slope), by_slope, (0.0, 0.0), by)


@jit
def likelihood(entries: Any, theta: Any, observed: Any, table: Any, settings: Any) -> Any:
    """The kernel. `observed` holds the recaptures of each step in turn, prey first."""
    works, by = np.zeros((_ROUNDS, len(table), _BY_TANGENT + 2)), np.zeros(len(theta))
    p, value = (theta[AVAILABILITY], theta[AVAILABILITY + 1]), 0.0
    rates = theta[0] * p[0], theta[1], theta[2], theta[3] * p[1]
    q = (theta[SIGMA] / p[0]) ** 2, (theta[SIGMA + 1] / p[1]) ** 2
    for k in range(_ROUNDS):
        for s in range(2):
            works[k, 0, PATH + s] = theta[INITIAL + s] / p[s]
            for t in range(len(table)):
                works[k, t, _TANGENT + s] = (
                    works[k - 1, t, PATH + s] if k else table[t, REFERENCE + s]
                )
        _look_back(rates, q, table, works[k])
        value = _walk(rates, q, theta, table, works[k], k == _ROUNDS - 1)
    value += _observe(theta, observed, table, settings[0] > 0, works[-1], by)
    for k in range(_ROUNDS - 1, -1, -1):
        _undo_walk(rates, q, table, works[k], k == _ROUNDS - 1, by)
        _undo_look_back(rates, q, table, works[k], by)
        for s in range(2):
            by[INITIAL + s] += works[k, 0, _BY_PATH + s] / p[s]
            for t in range(len(table) if k else 0):
                works[k - 1, t, _BY_PATH + s] = works[k, t, _BY_TANGENT + s]
    for s in range(2):  # back to the natural units; 3 * s is the place of a, then of d
        by[SIGMA + s] *= 2 * q[s] / theta[SIGMA + s]
        scaled = by[SIGMA + s] * theta[SIGMA + s] + by[INITIAL + s] * theta[INITIAL + s]
        by[AVAILABILITY + s] += by[3 * s] * theta[3 * s] - scaled / p[s]
        by[3 * s] *= p[s]
    return (value if math.isfinite(value) else -math.inf), by, works[-1]
