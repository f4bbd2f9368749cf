"""An adaptive Dormand-Prince 5(4) solver with forward sensitivities, for any two-species system.

It works in log populations, so they stay positive and the tolerance is relative. The state has one
row for each species: the log population, then its derivatives by both initial log populations and
by each parameter, padded to whole vectors. Steps follow the dynamics, and observations are read off
each step's interpolating quartic. A closed orbit is solved for one period only.
"""

import math
from typing import Any

import numba
import numpy as np

from predprey.compiler.jit import inlined, jit
from predprey.compiler.lanes import LANES, combine
from predprey.compiler.linking import POINTER, caller

RATES = numba.void(numba.float64, numba.float64, POINTER, POINTER)
call_rates = caller(RATES)

# Dormand and Prince (1980). The last row of the tableau is the fifth-order solution.
_TABLEAU = np.array(
    [
        [0, 0, 0, 0, 0, 0],
        [1 / 5, 0, 0, 0, 0, 0],
        [3 / 40, 9 / 40, 0, 0, 0, 0],
        [44 / 45, -56 / 15, 32 / 9, 0, 0, 0],
        [19372 / 6561, -25360 / 2187, 64448 / 6561, -212 / 729, 0, 0],
        [9017 / 3168, -355 / 33, 46732 / 5247, 49 / 176, -5103 / 18656, 0],
        [35 / 384, 0, 500 / 1113, 125 / 192, -2187 / 6784, 11 / 84],
    ]
)
_ERROR = np.array([71 / 57600, 0, -71 / 16695, 71 / 1920, -17253 / 339200, 22 / 525, -1 / 40])
# The continuous extension of Hairer, Nørsett and Wanner (1993), section II.6.
_DENSE = np.array(
    [
        -12715105075 / 11282082432,
        0,
        87487479700 / 32700410799,
        -10690763975 / 1880347072,
        701980252875 / 199316789632,
        -1453857185 / 822651844,
        69997945 / 29380423,
    ]
)
# Row i holds the quartic's coefficient of (fraction of the step)^(i + 1), for each stage.
_FIRST, _LAST, _FIFTH = np.eye(7)[0], np.eye(7)[6], np.append(_TABLEAU[6], 0)
_QUARTIC = np.array(
    [
        _FIRST,
        3 * _FIFTH - 2 * _FIRST - _LAST + _DENSE,
        -2 * _FIFTH + _FIRST + _LAST - 2 * _DENSE,
        _DENSE,
    ]
)
_BATCH = 400  # steps kept at once, so that memory does not grow with the series
_RUNAWAY = 300.0  # a log population past which products overflow
_SMALLEST_ORBIT = 0.02  # in log units; the return time of a smaller one drowns in the tolerance


@jit
def evaluate_at(rates: int, points: Any) -> Any:
    """Rates and derivatives at each row (x, y, parameters...) of `points`."""
    out = np.empty((len(points), 2 * (1 + points.shape[1])))
    for i in range(len(points)):
        call_rates(rates, (points[i, 0], points[i, 1], points[i, 2:].ctypes, out[i].ctypes))
    return out


@inlined
def _quartic(steps: Any, step: int, entry: int, f: float) -> tuple[float, float]:
    """One entry of the state, and its derivative by the fraction `f` of the step."""
    size = (steps.shape[1] - 2) // 5
    c1, c2 = steps[step, size + entry], steps[step, 2 * size + entry]
    c3, c4 = steps[step, 3 * size + entry], steps[step, 4 * size + entry]
    value = steps[step, entry] + f * (c1 + f * (c2 + f * (c3 + f * c4)))
    return value, c1 + f * (2 * c2 + f * (3 * c3 + f * 4 * c4))


@jit
def _advance(
    rates: int,
    closed: bool,
    parameters: Any,
    work: Any,
    steps: Any,
    t: float,
    end: float,
    tolerance: float,
    budget: int,
) -> tuple[int, int, float]:
    """Step from `t` until `end`, a full lap of a `closed` orbit, a failure, or `steps` is full.

    `work` holds the slopes of seven stages, the state, a trial state and the system's own output.
    A step is a row of five polynomial coefficients for each entry of the state, then its start and
    length. Returns the number of steps, the attempts left, and the lap's time or infinity.
    """
    used, width = 3 + len(parameters), (steps.shape[1] - 2) // 10
    n = 2 * width
    state, trial, local = 7 * n, 8 * n, 9 * n
    output, given = work[local:].ctypes, parameters.ctypes
    u, v = work[state], work[state + width]
    # Near an equilibrium the state barely moves but its sensitivities still oscillate, and the
    # error estimate cannot see them. So a step also turns through a limited angle.
    widest_turn = (3e4 * tolerance) ** (1 / 6)
    h, count, first_stage = 0.0, 0, 0
    du = dv = behind = 0.0
    while budget > 0 and count < len(steps):
        budget -= 1
        for stage in range(first_stage, 7):
            a0, a1, a2 = h * _TABLEAU[stage, 0], h * _TABLEAU[stage, 1], h * _TABLEAU[stage, 2]
            a3, a4, a5 = h * _TABLEAU[stage, 3], h * _TABLEAU[stage, 4], h * _TABLEAU[stage, 5]
            for row in (0, width):
                change = a0 * work[row] + a1 * work[n + row] + a2 * work[2 * n + row]
                change += a3 * work[3 * n + row] + a4 * work[4 * n + row] + a5 * work[5 * n + row]
                work[trial + row] = work[state + row] + change
                for j in range(row + 1, row + width, LANES):
                    rows = (state + j, j, n + j, 2 * n + j, 3 * n + j, 4 * n + j, 5 * n + j)
                    combine(work, trial + j, work, rows, (1.0, a0, a1, a2, a3, a4, a5))
            x, y = math.exp(work[trial]), math.exp(work[trial + width])
            call_rates(rates, (x, y, given, output))
            work[stage * n], work[stage * n + width] = work[local], work[local + used]
            j00, j01 = work[local + 1], work[local + 2]
            j10, j11 = work[local + used + 1], work[local + used + 2]
            # What remains is the direct effect of each parameter; the start has none.
            work[local + 1] = work[local + 2] = work[local + used + 1] = work[local + used + 2] = 0
            for j in range(1, width, LANES):
                prey, predator, at = trial + j, trial + width + j, stage * n + j
                combine(work, at, work, (local + j, prey, predator), (1.0, j00, j01))
                combine(work, at + width, work, (local + used + j, prey, predator), (1.0, j10, j11))
            if stage == 0:
                du, dv = work[0], work[width]
                speed = abs(j00) + abs(j01) + abs(j10) + abs(j11) + abs(du) + abs(dv)
                if not speed < math.inf:
                    return 0, 0, math.inf
                h = min(widest_turn / speed, max(end - t, 1e-300))
                closed &= du * du + dv * dv > _SMALLEST_ORBIT**2 * abs(j01 * j10)
        first_stage = 1
        e0 = e1 = 0.0
        for stage in range(7):
            e0 += _ERROR[stage] * work[stage * n]
            e1 += _ERROR[stage] * work[stage * n + width]
        error = h * math.sqrt(e0 * e0 + e1 * e1) / tolerance
        # The classical exponent is 1/5. Two square roots are far cheaper, and as stable.
        factor = 0.92 / math.sqrt(math.sqrt(error))
        if not error <= 1.0:
            h *= factor if factor > 0.2 else 0.2
            for j in range(n, state):  # a NaN times the tableau's zeros would outlive its step
                work[j] = 0.0
            continue
        if max(work[trial], work[trial + width]) > _RUNAWAY:
            return count, 0, math.inf
        for lane in range(0, n, LANES):
            j = min(lane, n - LANES)
            at = count * (5 * n + 2) + j
            combine(steps, at, work, (state + j,), (1.0,))
            rows6 = (j, 2 * n + j, 3 * n + j, 4 * n + j, 5 * n + j, 6 * n + j)
            for power in range(4):
                q0, q2, q3 = h * _QUARTIC[power, 0], h * _QUARTIC[power, 2], h * _QUARTIC[power, 3]
                q4, q5, q6 = h * _QUARTIC[power, 4], h * _QUARTIC[power, 5], h * _QUARTIC[power, 6]
                combine(steps, at + (power + 1) * n, work, rows6, (q0, q2, q3, q4, q5, q6))
        for lane in range(0, n, LANES):
            j = min(lane, n - LANES)
            combine(work, state + j, work, (trial + j,), (1.0,))
            combine(work, j, work, (6 * n + j,), (1.0,))
        steps[count, 5 * n], steps[count, 5 * n + 1] = t, h
        count += 1
        t += h
        if closed:
            # A convex orbit crosses the normal through its start twice, and forwards only there.
            ahead = (work[trial] - u) * du + (work[trial + width] - v) * dv
            if behind < 0.0 <= ahead:
                fraction = behind / (behind - ahead)
                for _ in range(5):
                    back_u, slope_u = _quartic(steps, count - 1, 0, fraction)
                    back_v, slope_v = _quartic(steps, count - 1, width, fraction)
                    miss = (back_u - u) * du + (back_v - v) * dv
                    fraction -= miss / (slope_u * du + slope_v * dv)
                if abs(back_u - u) + abs(back_v - v) < 1e3 * tolerance:
                    return count, budget, t - h * (1.0 - fraction)
            behind = ahead
        if t >= end:
            break
        h = min(h * min(4.0, factor), widest_turn / math.sqrt(abs(j00 * j11 - j01 * j10)))
    return count, budget, math.inf


@jit
def solve(
    rates: int,
    closed: bool,
    parameters: Any,
    u: float,
    v: float,
    times: Any,
    tolerance: float,
    max_steps: int,
) -> tuple[Any, Any]:
    """The solution from log populations (u, v) at time 0, at increasing `times`, and its period.

    The solution's axes are time, species, and (log population, d/du, d/dv, d/dparameters...,
    padding, d/dtime). It is NaN at times that `max_steps` attempts did not reach. The period comes
    with its derivatives in the same order, and is infinite unless a closed orbit was completed.
    """
    width = 1 + (len(parameters) + 1 + LANES) // LANES * LANES
    n, start, length, end = 2 * width, 10 * width, 10 * width + 1, times[-1]
    work, steps = np.zeros(10 * n + LANES), np.empty((_BATCH, 5 * n + 2))
    work[7 * n], work[7 * n + 1], work[7 * n + width], work[7 * n + width + 2] = u, 1.0, v, 1.0
    count, budget, lap = _advance(
        rates, closed, parameters, work, steps, 0.0, end, tolerance, max_steps
    )
    period = np.zeros(width)
    if lap < math.inf:
        # The orbit returns to its start for any parameters, so the sensitivities gained in one
        # lap are a pure shift along the flow.
        f = (lap - steps[count - 1, start]) / steps[count - 1, length]
        du, dv = steps[0, n] / steps[0, length], steps[0, n + width] / steps[0, length]
        for j in range(1, width):
            gain_u = _quartic(steps, count - 1, j, f)[0] - steps[0, j]
            gain_v = _quartic(steps, count - 1, width + j, f)[0] - steps[0, width + j]
            period[j] = -(gain_u * du + gain_v * dv) / (du * du + dv * dv)
    period[0] = lap
    out = np.empty((len(times), 2, width + 1))
    step = 0
    for i in range(len(times)):
        laps = np.floor(times[i] / lap)
        t = min(times[i] - laps * lap, lap) if laps > 0 else times[i]
        if laps > 0 and t < steps[step, start]:
            step = 0
        while step < count and not t <= steps[step, start] + steps[step, length]:
            step += 1
            if step == _BATCH:
                reached = steps[step - 1, start] + steps[step - 1, length]
                step, closed = 0, False
                count, budget, _ = _advance(
                    rates, closed, parameters, work, steps, reached, end, tolerance, budget
                )
        if step == count:
            out[i:] = math.nan
            break
        per_time = 1.0 / steps[step, length]
        f = (t - steps[step, start]) * per_time
        for species in range(2):
            value, slope = _quartic(steps, step, species * width, f)
            out[i, species, 0], out[i, species, width] = value, slope * per_time
            for j in range(1, width, LANES):
                at, c = (
                    (2 * i + species) * (width + 1) + j,
                    step * (5 * n + 2) + species * width + j,
                )
                rows = (c, c + n, c + 2 * n, c + 3 * n, c + 4 * n)
                combine(out, at, steps, rows, (1.0, f, f * f, f * f * f, f * f * f * f))
            if laps > 0:
                for j in range(1, 3 + len(parameters)):
                    out[i, species, j] -= laps * slope * per_time * period[j]
    return out, period
