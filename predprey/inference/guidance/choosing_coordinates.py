"""Lay the `coordinates` about a posterior's mode: choose them, and fill in their table."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import linalg

from predprey.arrays import Flags, Floats
from predprey.compiler.coordinates import Transform
from predprey.data.spectrum import peaks
from predprey.dynamics import stability
from predprey.dynamics.system import System
from predprey.inference.guidance.coordinates import (
    BOUNDED,
    BOUNDED_BELOW,
    FIXED,
    FREQUENCY,
    EquilibriumCoordinates,
    PaceCoordinates,
    motion,
    natural,
)
from predprey.models.priors.specs import Prior, bounds, is_fixed
from predprey.models.statespace.scales import units_of

_STEP = math.tau / 12
_SHARE = 0.6  # of the series: its middle is where the phase is best known
_NUDGE = 1e-5
_SETTLED = 0.5  # SD of a log equilibrium


def _ends_and_kinds(priors: Sequence[Prior]) -> tuple[Floats, tuple[str, ...]]:
    ends = np.array(
        [(prior, prior) if is_fixed(prior) else bounds(prior) for prior in priors], float
    )
    return ends, tuple(
        FIXED if low == high else BOUNDED if high < math.inf else BOUNDED_BELOW
        for low, high in ends
    )


def pace_transform(
    system: System, priors: Sequence[Prior], mode: Floats, span: float, tolerance: float
) -> Transform | None:
    """The transform for a `mode` whose orbit has laps.

    The rest is as for `equilibrium_transform`.
    """
    (ends, kinds), count = _ends_and_kinds(priors), len(system.parameters)
    pace = np.append(units_of(system)[:, -1], np.zeros(len(system.states)))
    if not pace.any() or (ends[pace != 0] != [0, math.inf]).any():
        return None
    coordinates, pace = PaceCoordinates(system, kinds), pace[np.array(kinds) != FIXED]
    values, times = natural(kinds, ends, mode).astype(float), np.linspace(0, span, 2000)
    vector, start = values[:count], np.log(values[count:])
    path = system.log_solutions(vector, start, times, tolerance, 10**6)
    if not np.isfinite(path).all():
        return None
    (frequency,) = peaks(times, path, times[1], 1)
    laps = _laps(system, vector, start, None, frequency, span, tolerance)
    if laps.get("laps", 0) < 2:
        return None
    numbers = {"ends": ends, "origin": mode[: len(pace)], "pace": pace}
    numbers |= {"along": pace / (pace @ pace), "frequency": frequency, **laps}
    table = coordinates.layout.pack((), numbers)
    forward = coordinates.bound(table)
    return Transform(coordinates, table, lambda x: 2 * x - forward(x)[0])


def equilibrium_transform(
    system: System,
    priors: Sequence[Prior],
    centre: Floats,
    mode: Floats,
    factor: Floats,
    orbit: tuple[float, float] | None,
) -> Transform | None:
    """The transform about a `mode`, if that has an equilibrium near the data's `centre`.

    `priors` are those of the system's parameters and then of each initial state, whose coordinates
    come first. `orbit` is the series' length and a solver's tolerance, unless noise drives it.
    """
    size, count = len(system.states), len(system.parameters)
    ends, kinds = _ends_and_kinds(priors)
    is_free = np.array(kinds[:count]) != FIXED
    free = int(is_free.sum())
    if system.conservative or free < size or not np.isfinite(ends[:, 0]).all():
        return None
    units = np.zeros((free, size + 1)) if system.units is None else system.units[is_free]
    is_log = (ends[:count, 0] == 0)[is_free] & np.isinf(ends[:count, 1])[is_free]

    def vectors(points: Floats) -> Floats:
        return np.array([natural(kinds[:count], ends[:count], x) for x in points], float)

    def shown(points: Floats, solved: int = 4, damped: bool = True) -> Floats:
        """The log equilibrium, and the motion there, for each of some points."""
        logs = np.log(stability.coexistence(system, vectors(points), centre))
        slopes = system.rates(vectors(points), logs).by_logs
        with np.errstate(all="ignore"):
            return np.array(
                [
                    [*point, *motion(j, solved, damped)]
                    for point, j in zip(logs, slopes, strict=True)
                ]
            )

    at_mode, *nudged = shown(mode[:free] + np.vstack([np.zeros(free), _NUDGE * np.eye(free)]))
    slopes = (np.array(nudged) - at_mode).T / _NUDGE
    if not np.isfinite(slopes).all():
        return None
    # The transform ends where the species cannot coexist, which in a larger web is often near.
    if size != 2 and not np.abs(slopes[:size] @ factor[:free]).max() < _SETTLED:
        return None
    # A parameter whose posterior reaches one of its bounds is not solved for: it may have no value.
    spread = np.linalg.norm(factor[:free], axis=1)
    is_loose = is_log | (spread < 0.5)
    is_rate = is_loose & ((units[:, -1] != 0) | (system.units is None))
    solved = int(np.clip(is_rate.sum(), size, 4 if size == 2 else size))
    weights = np.where(is_rate, 1, np.where(is_loose, 1e-3, 1e-6))
    order = linalg.qr(slopes[:solved] * weights, mode="r", pivoting=True)[1]
    pinned, shapes = order[:solved], order[solved:]
    if np.linalg.cond(slopes[:solved, pinned]) > 1e8:
        return None
    basis, softness = np.eye(free)[:, order], 0.0
    shifts = (units * is_log[:, None])[:, : min(solved, size + 1)]
    rise = slopes[-1] - slopes[-1, pinned] @ np.linalg.solve(
        slopes[:solved, pinned], slopes[:solved]
    )
    # The sheet bends from ignoring one shape parameter to ignoring another. A direction with equal
    # parts of each crosses it everywhere, where the gradient at the mode might come to lie in it.
    direction = np.sign(rise[shapes].round(7))
    if damped := bool(size == 2 and direction.any()):
        basis[np.ix_(shapes, range(solved, free))] = np.column_stack(
            [direction / np.linalg.norm(direction), linalg.null_space(direction[None])]
        )
        softness = float(np.linalg.norm(slopes[-1] @ factor[:free]))
    timed = bool(orbit) and size == 2 and solved > FREQUENCY
    round_start = timed and bool((ends[count:] == [0, math.inf]).all())
    coordinates = EquilibriumCoordinates(system, kinds, solved, damped, timed, round_start)
    heads = solved + damped
    features = np.vstack([slopes[:solved], slopes[-1:][:damped]]) @ basis[:, :heads]
    features[solved:, solved:] += softness
    jacobian = system.rates(vectors(mode[None])[0], at_mode[:size]).by_logs
    numbers: dict[str, Any] = {
        "ends": ends,
        "origin": mode[:free],
        "basis": basis,
        "shifts": shifts,
    }
    numbers["centre"] = np.pad(
        np.append(at_mode[:solved], at_mode[-1:][:damped]), (0, free - heads)
    )
    numbers |= {
        "softness": softness,
        "sign": np.sign(np.linalg.det(-jacobian) * np.linalg.det(features)),
    }
    numbers |= {"line": [1, 0], "laps": -1, "span": 0, "tolerance": 1}
    if timed and orbit:
        start = np.log(natural(kinds[count:], ends[count:], mode[free:]).astype(float))
        about = at_mode[:2], math.exp(at_mode[FREQUENCY])
        numbers |= _laps(system, vectors(mode[None])[0], start, *about, *orbit)
    table = coordinates.layout.pack((), numbers)
    forward = coordinates.bound(table)

    def inverse(x: Floats) -> Floats:
        (features_at_x,), y = shown(x[None, :free], solved, damped), np.array(x)
        y[:free] = basis.T @ (
            x[:free]
            - mode[:free]
            - shifts @ (features_at_x - numbers["centre"][:heads])[: shifts.shape[1]]
        )
        y[:heads] = features_at_x + softness * y[:heads] * (np.arange(heads) == solved)
        if round_start:  # the predator's start is linear in its coordinate
            level, above = (
                forward(y + step * np.eye(len(y))[free + 1])[0][free + 1] for step in (0, 1)
            )
            y[free + 1] += (x[free + 1] - level) / (above - level)
        if timed:
            y[FREQUENCY] -= (
                shown(forward(y)[0][None, :free])[0, FREQUENCY] - features_at_x[FREQUENCY]
            )
        back, log_jacobian = forward(y)
        return (
            y
            if np.isfinite(log_jacobian) and np.allclose(back, x, rtol=0, atol=1e-4)
            else np.full_like(y, np.nan)
        )

    def beyond(points: Floats) -> Flags:
        with np.errstate(all="ignore"):
            levels = stability.coexistence(system, vectors(points[:, :free]), centre)
        return np.asarray(~np.isfinite(levels).all(axis=1))

    return Transform(coordinates, table, inverse, beyond)


def _laps(
    system: System,
    vector: Floats,
    start: Floats,
    centre: Floats | None,
    frequency: float,
    span: float,
    tolerance: float,
) -> dict[str, Any]:
    """Which laps to time: none, unless the mode's own orbit has some. Times are in radians."""
    times = np.arange(0, _SHARE * span * frequency + 2 * math.tau, _STEP)
    path = system.log_solutions(vector, start, times / frequency, tolerance, 10**6)
    away = system.rates(vector, path).growth if centre is None else path - centre
    swings = np.ptp(path[len(path) // 2 :], axis=0)
    axes = np.eye(len(start))[np.sort(np.argsort(-swings)[:2])]
    lines = [tuple(sign * axis) for axis in axes for sign in (1, -1)]
    crossings = {line: times[1:][np.diff(np.sign(away @ line)) > 0] for line in lines}
    if min(map(len, crossings.values())) < 2:
        return {}
    # The count of laps jumps where the start crosses the line, so take a line half a lap away.
    line = min(lines, key=lambda key: abs(crossings[key][0] / np.diff(crossings[key])[0] - 0.5))
    laps = max(1, len(crossings[line]) - 2)
    return {
        "line": line,
        "laps": laps,
        "span": 1.3 * crossings[line][laps] + math.pi,
        "tolerance": tolerance,
    }
