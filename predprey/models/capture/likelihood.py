"""The joint density of the recaptures and the populations, in coordinates that sample well.

Populations sampled directly are tied so tightly to the sigmas that a sampler barely moves. Here
they are built from standard normal `innovations` instead. A guide (see `guide`) replaces each
sample by a Gaussian and the dynamics by their tangent along a reference path. A backward pass then
sums up what the samples from each step on say about it, as exp(-x'Ωx/2 + ω'x), and a forward pass
draws each step from the true dynamics tilted by that. The density is the exact one, with the
Jacobian of this map, so a poor guide costs speed and never accuracy.

The recaptures tell only population / availability, so the passes work in those units. Names that
begin with `by_` are derivatives of the result, carried back through both passes.
"""

import math
from typing import Any

import numpy as np

from predprey.models.capture.recaptures import log_probability
from predprey.native.jit import inlined, jit
from predprey.native.small import IDENTITY, ZERO, Small, flip, plus, read, sandwich, times, write

Pair = tuple[float, float]

# Entries of theta after a, b, c and d. Each is a pair, prey first, and the innovations follow.
SIGMA, AVAILABILITY, INITIAL, PARAMETERS = 4, 6, 8, 10
# Columns of the table, which has a row for every step, sampled or not. Each starts a pair.
CAUGHT, MARKED, REFERENCE, PRECISION, PULL, COLUMNS = 0, 2, 4, 6, 8, 10
# Columns of the details: the path, Ω, ω, the gain G = (I + QΩ)⁻¹, and working space.
PATH, INFORMATION, _SHIFT, GAIN, _BY_INFORMATION, _BY_SHIFT, _BY_PATH = 0, 2, 6, 8, 12, 16, 18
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
        m = table[t, PRECISION], 0.0, 0.0, table[t, PRECISION + 1]
        shift = 0.0, 0.0
        if t < len(table) - 1:
            z, x = table[t, REFERENCE], table[t, REFERENCE + 1]
            jacobian, _, slope = _ahead(rates, table, work, t, z, x)
            blurred = times(read(work, t + 1, INFORMATION, 2), read(work, t + 1, GAIN, 2))
            m = plus(m, 1.0, sandwich(flip(jacobian), blurred))
            shift = _apply(flip(jacobian), slope)
        m = m[0], m[1], m[1], m[3]  # rounding would let an asymmetry grow
        write(work, t, INFORMATION, 2, m)
        work[t, _SHIFT] = table[t, PULL] + shift[0]
        work[t, _SHIFT + 1] = table[t, PULL + 1] + shift[1]
        n = plus(IDENTITY, 1.0, times((q[0], 0.0, 0.0, q[1]), m))
        write(
            work,
            t,
            GAIN,
            2,
            plus(ZERO, 1 / (n[0] * n[3] - n[1] * n[2]), (n[3], -n[1], -n[2], n[0])),
        )


@inlined
def _walk(rates: Small, q: Pair, theta: Any, table: Any, work: Any) -> float:
    """Fill in the path. Returns its log density with the Jacobian, over the innovations' prior."""
    value = 0.0
    for t in range(1, len(table)):
        _, offset, slope = _ahead(
            rates, table, work, t - 1, work[t - 1, PATH], work[t - 1, PATH + 1]
        )
        first, cross, second = _factor(read(work, t, GAIN, 2), q)
        u, v = theta[PARAMETERS + 2 * t - 2], theta[PARAMETERS + 2 * t - 1]
        noise = q[0] * slope[0] + first * u, q[1] * slope[1] + cross * u + second * v
        work[t, PATH] = table[t, REFERENCE] + offset[0] + noise[0]
        work[t, PATH + 1] = table[t, REFERENCE + 1] + offset[1] + noise[1]
        value += (u * u + v * v - noise[0] ** 2 / q[0] - noise[1] ** 2 / q[1]) / 2
        value += math.log(first * second / math.sqrt(q[0] * q[1]))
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
def _undo_walk(rates: Small, q: Pair, theta: Any, table: Any, work: Any, by: Any) -> None:
    for t in range(len(table) - 1, 0, -1):
        z, x, gain = work[t - 1, PATH], work[t - 1, PATH + 1], read(work, t, GAIN, 2)
        jacobian, offset, slope = _ahead(rates, table, work, t - 1, z, x)
        first, cross, second = _factor(gain, q)
        at = PARAMETERS + 2 * t - 2
        u, v = theta[at], theta[at + 1]
        force = slope[0] + first * u / q[0], slope[1] + (cross * u + second * v) / q[1]
        by_path = work[t, _BY_PATH], work[t, _BY_PATH + 1]
        by_noise = by_path[0] - force[0], by_path[1] - force[1]
        by[at] = u + first * by_noise[0] + cross * by_noise[1]
        by[at + 1] = v + second * by_noise[1]
        by_last = (by_noise[1] * v + 1 / second) / (2 * second)
        by_cross = (by_noise[1] * u - 2 * by_last * cross) / first
        by_first = (by_noise[0] * u + 1 / first - by_cross * cross) / (2 * first)
        by_covariance = by_first, 0.0, by_cross, by_last
        direct = sandwich(flip(gain), by_covariance)
        for s in range(2):
            by[SIGMA + s] += (force[s] ** 2 - 1 / q[s]) / 2 + by_noise[s] * slope[s] + direct[3 * s]
        covariance = times(gain, (q[0], 0.0, 0.0, q[1]))
        write(work, t, _BY_INFORMATION, 2, plus(ZERO, -1.0, sandwich(covariance, by_covariance)))
        by_slope = q[0] * by_noise[0], q[1] * by_noise[1]
        by_offset = _through_slope(q, work, t, (z, x, offset, slope), by_slope, by_path, by)
        earlier = _apply(flip(jacobian), by_offset)
        work[t - 1, _BY_PATH] += earlier[0]
        work[t - 1, _BY_PATH + 1] += earlier[1]


@inlined
def _undo_look_back(rates: Small, q: Pair, table: Any, work: Any, by: Any) -> None:
    for t in range(1, len(table) - 1):
        z, x, gain = table[t, REFERENCE], table[t, REFERENCE + 1], read(work, t + 1, GAIN, 2)
        jacobian, offset, slope = _ahead(rates, table, work, t, z, x)
        blurred = times(read(work, t + 1, INFORMATION, 2), gain)
        m, by_shift = (
            read(work, t, _BY_INFORMATION, 2),
            (work[t, _BY_SHIFT], work[t, _BY_SHIFT + 1]),
        )
        m = m[0], (m[1] + m[2]) / 2, (m[1] + m[2]) / 2, m[3]
        by_jacobian = plus(_outer(slope, by_shift), 2.0, times(blurred, times(jacobian, m)))
        by[0] += by_jacobian[2] * x + by_jacobian[3] * z
        by[1] -= by_jacobian[3]
        by[2] += by_jacobian[0]
        by[3] -= by_jacobian[0] * x + by_jacobian[1] * z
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
    work, by = np.zeros((len(table), _BY_PATH + 2)), np.zeros(len(theta))
    p = theta[AVAILABILITY], theta[AVAILABILITY + 1]
    rates = theta[0] * p[0], theta[1], theta[2], theta[3] * p[1]
    q = (theta[SIGMA] / p[0]) ** 2, (theta[SIGMA + 1] / p[1]) ** 2
    work[0, PATH], work[0, PATH + 1] = theta[INITIAL] / p[0], theta[INITIAL + 1] / p[1]
    _look_back(rates, q, table, work)
    value = _walk(rates, q, theta, table, work)
    value += _observe(theta, observed, table, settings[0] > 0, work, by)
    _undo_walk(rates, q, theta, table, work, by)
    _undo_look_back(rates, q, table, work, by)
    for s in range(2):  # back to the natural units; 3 * s is the place of a, then of d
        by[INITIAL + s] = work[0, _BY_PATH + s] / p[s]
        by[SIGMA + s] *= 2 * q[s] / theta[SIGMA + s]
        by[AVAILABILITY + s] += by[3 * s] * theta[3 * s] - by[INITIAL + s] * work[0, PATH + s]
        by[AVAILABILITY + s] -= by[SIGMA + s] * theta[SIGMA + s] / p[s]
        by[3 * s] *= p[s]
    return (value if math.isfinite(value) else -math.inf), by, work
