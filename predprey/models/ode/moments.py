"""The mean and covariance of noisy log populations, carried from one count to the next.

The mean follows the system by the classical Runge-Kutta rule. The covariance follows the system
linearised at the middle of each substep, with Simpson's rule for the noise that enters meanwhile.
`pull_back` is the exact reverse derivative of `propagate`, so its cost hardly depends on the number
of parameters.
"""

import math
from typing import Any

from predprey.compiler.jit import inlined, jit
from predprey.compiler.small import (
    IDENTITY,
    ZERO,
    Small,
    flip,
    inner,
    plus,
    read,
    sandwich,
    times,
    write,
)
from predprey.dynamics.solver import call_rates

_WIDEST_TURN = 0.6  # radians of the local motion in one substep
_REACH, _WEIGHT = (0.0, 0.5, 0.5, 1.0, 0.0), (1 / 6, 1 / 3, 1 / 3, 1 / 6)
# A substep's record: both populations at four stages, then the transition and noise before it.
_TRANSITION, _NOISE, RECORD = 8, 12, 16


@inlined
def _jacobian(local: Any, width: int) -> Small:
    return local[1], local[2], local[width + 1], local[width + 2]


@inlined
def _exponential(m: Small) -> tuple[Small, Small, Small, Small]:
    """exp(m) to fourth order, and the inner terms of its Horner form."""
    third = plus(IDENTITY, 1 / 4, m)
    second = plus(IDENTITY, 1 / 3, times(m, third))
    first = plus(IDENTITY, 1 / 2, times(m, second))
    return plus(IDENTITY, 1.0, times(m, first)), first, second, third


@jit
def propagate(
    rates: int,
    parameters: Any,
    u: float,
    v: float,
    span: float,
    noise: Small,
    records: Any,
    at: int,
    local: Any,
) -> tuple[float, float, Small, Small, int]:
    """Follow the mean (u, v) for `span`, over which variance `noise` enters in all.

    Returns the new mean, the transition matrix, the covariance that the noise has built up, and the
    number of substeps, recorded from row `at`. The mean is NaN if `records` has too few rows left.
    """
    width, given, output = 3 + len(parameters), parameters.ctypes, local.ctypes
    call_rates(rates, (math.exp(u), math.exp(v), given, output))
    j = _jacobian(local, width)
    speed = math.sqrt(abs(j[1] * j[2])) + max(abs(j[0]), abs(j[3]))
    needed = span * max(speed, abs(local[0]), abs(local[width])) / _WIDEST_TURN
    transition, built = IDENTITY, ZERO
    if not 0 <= needed < len(records) - at:
        return math.nan, math.nan, transition, built, 0
    count = int(needed) + 1
    h, share = span / count, 1 / (6 * count)
    for row in range(at, at + count):
        du = dv = f = g = 0.0
        for stage in range(4):
            x, y = math.exp(u + h * _REACH[stage] * f), math.exp(v + h * _REACH[stage] * g)
            records[row, 2 * stage], records[row, 2 * stage + 1] = x, y
            call_rates(rates, (x, y, given, output))
            f, g = local[0], local[width]
            du, dv = du + _WEIGHT[stage] * f, dv + _WEIGHT[stage] * g
            if stage == 2:
                j = _jacobian(local, width)
        u, v = u + h * du, v + h * dv
        write(records, row, _TRANSITION, 2, transition)
        write(records, row, _NOISE, 2, built)
        half = _exponential(plus(ZERO, h / 2, j))[0]
        transition = times(half, times(half, transition))
        built = plus(sandwich(half, plus(built, share, noise)), 4 * share, noise)
        built = plus(sandwich(half, built), share, noise)
    return u, v, transition, built, count


@jit
def pull_back(
    entries: Any,
    parameters: Any,
    span: float,
    noise: Small,
    records: Any,
    at: int,
    count: int,
    local: Any,
    by_u: float,
    by_v: float,
    by_transition: Small,
    by_built: Small,
    gradient: Any,
) -> tuple[float, float, float, Small]:
    """From derivatives by `propagate`'s results to those by u, v, `span` and `noise`.

    Those by the parameters are added to the start of `gradient`.
    """
    size, given, output = len(parameters), parameters.ctypes, local.ctypes
    width, h, share = 3 + size, span / count, 1 / (6 * count)
    by_h, by_noise = 0.0, ZERO
    for row in range(at + count - 1, at - 1, -1):
        end_u, end_v, stage_u, stage_v = by_u, by_v, 0.0, 0.0
        for stage in range(3, -1, -1):
            x, y = records[row, 2 * stage], records[row, 2 * stage + 1]
            call_rates(entries[0], (x, y, given, output))
            j = _jacobian(local, width)
            by_f = _WEIGHT[stage] * end_u + _REACH[stage + 1] * stage_u
            by_g = _WEIGHT[stage] * end_v + _REACH[stage + 1] * stage_v
            by_h += by_f * local[0] + by_g * local[width]
            stage_u, stage_v = h * (j[0] * by_f + j[2] * by_g), h * (j[1] * by_f + j[3] * by_g)
            for k in range(size):
                gradient[k] += h * (by_f * local[3 + k] + by_g * local[width + 3 + k])
            if stage == 2:
                m = plus(ZERO, h / 2, j)
                half, first, second, third = _exponential(m)
                transition = read(records, row, _TRANSITION, 2)
                early = plus(read(records, row, _NOISE, 2), share, noise)
                late = plus(sandwich(half, early), 4 * share, noise)
                by_half = ZERO
                for moved, built, weight in (
                    (times(half, transition), late, 1.0),
                    (transition, early, 4.0),
                ):
                    by_noise = plus(by_noise, weight * share, by_built)
                    by_half = plus(by_half, 2.0, times(by_built, times(half, built)))
                    by_half = plus(by_half, 1.0, times(by_transition, flip(moved)))
                    by_built = sandwich(flip(half), by_built)
                    by_transition = times(flip(half), by_transition)
                by_noise = plus(by_noise, share, by_built)
                by_m = ZERO
                for term, weight in (
                    (first, 1.0),
                    (second, 1 / 2),
                    (third, 1 / 6),
                    (IDENTITY, 1 / 24),
                ):
                    by_m = plus(by_m, weight, times(by_half, flip(term)))
                    by_half = times(flip(m), by_half)
                by_h += inner(by_m, j) / 2
                call_rates(entries[1], (x, y, given, output))
                for k in range(2 + size):
                    n = 2 + size
                    bend = local[k], local[n + k], local[2 * n + k], local[3 * n + k]
                    change = h / 2 * inner(by_m, bend)
                    if k == 0:
                        stage_u += change
                    elif k == 1:
                        stage_v += change
                    else:
                        gradient[k - 2] += change
            by_u, by_v = by_u + stage_u, by_v + stage_v
    return by_u, by_v, by_h / count, by_noise
