"""The likelihood when noise also drives the log populations: an extended Kalman filter.

The state is both log populations, then both observation errors, which may be OU. A count is the
sum of its species' two entries. A second pass, backwards, gives the gradient.
"""

import math
from typing import Any

import numpy as np

from predprey.compiler.jit import inlined, jit
from predprey.compiler.normal import LOG_ROOT_TAU, censor
from predprey.compiler.small import IDENTITY, ZERO, flip, inner, plus, read, sandwich, times, write
from predprey.models.ode.layout import (
    BELOW_LIMIT,
    CORRELATED,
    COSINE,
    ELAPSED,
    INNOVATION,
    LOG_LIKELIHOOD,
    MAX_STEPS,
    MISSING,
    STATUS,
    clock,
    offsets,
)
from predprey.models.ode.moments import RECORD, propagate, pull_back

# Further columns of the details: the filtered mean and covariance, the populations' transition
# matrix and the errors' decay since the row before, and each species' gain per unit of innovation.
MEAN, COVARIANCE, TRANSITION, PHI, GAIN = 3, 7, 23, 27, 28
_SD, _LIMIT, _SCORE, _BY_LIMIT, _BY_LATENT, _SUBSTEPS, _COLUMNS = 36, 38, 40, 42, 44, 46, 47
_POPULATIONS, _CROSS, _CROSS_BELOW, _ERRORS = (COVARIANCE + at for at in (0, 2, 8, 10))


@inlined
def _update(tape: Any, i: int, s: int, log_count: float, censored: bool, latent: float) -> None:
    """Condition row `i` on the count of species `s`."""
    gain = GAIN + 4 * s
    for a in range(4):
        tape[i, gain + a] = tape[i, COVARIANCE + 4 * a + s] + tape[i, COVARIANCE + 4 * a + 2 + s]
    sd = tape[i, _SD + s] = math.sqrt(tape[i, gain + s] + tape[i, gain + 2 + s])
    z = tape[i, _LIMIT + s] = (log_count - tape[i, MEAN + s] - tape[i, MEAN + 2 + s]) / sd
    term, score, by_limit, by_latent = -0.5 * z * z - LOG_ROOT_TAU - math.log(sd), -z, 1.0, 0.0
    if censored:
        z, term, score, by_limit, by_latent = censor(z, latent)
    tape[i, LOG_LIKELIHOOD] += term
    tape[i, INNOVATION + s], tape[i, _SCORE + s] = z, score
    tape[i, _BY_LIMIT + s], tape[i, _BY_LATENT + s] = by_limit, by_latent
    for a in range(4):
        tape[i, gain + a] /= sd
    for a in range(4):
        tape[i, MEAN + a] += tape[i, gain + a] * z
        for b in range(4):
            tape[i, COVARIANCE + 4 * a + b] -= tape[i, gain + a] * tape[i, gain + b]


@inlined
def _undo_update(tape: Any, i: int, s: int, censored: bool, back: Any) -> float:
    """Carry the state's derivatives `back` to before `_update`. Returns the latent's."""
    gain, sd = GAIN + 4 * s, tape[i, _SD + s]
    by_z = by_sd = 0.0
    for a in range(4):
        by_gain = back[0, MEAN + a] * tape[i, INNOVATION + s]
        for b in range(4):
            by_gain -= 2 * back[0, COVARIANCE + 4 * a + b] * tape[i, gain + b]
        by_z += back[0, MEAN + a] * tape[i, gain + a]
        by_sd -= by_gain * tape[i, gain + a] / sd
        back[0, GAIN + a] = by_gain / sd
    by_limit = by_z * tape[i, _BY_LIMIT + s] + tape[i, _SCORE + s]
    by_sd -= (by_limit * tape[i, _LIMIT + s] + (0.0 if censored else 1.0)) / sd
    for b in (s, 2 + s):
        back[0, MEAN + b] -= by_limit / sd
        back[0, GAIN + b] += by_sd / (2 * sd)
    for b in (s, 2 + s):
        for a in range(4):
            back[0, COVARIANCE + 4 * a + b] += back[0, GAIN + a] / 2
            back[0, COVARIANCE + 4 * b + a] += back[0, GAIN + a] / 2
    return by_z * tape[i, _BY_LATENT + s]


@jit
def likelihood(entries: Any, theta: Any, observed: Any, table: Any, settings: Any) -> Any:
    """The `Kernel` of the model with process noise."""
    state, sigma, ou, kappa, process = offsets(settings)
    rate, rho = (theta[ou], theta[ou + 1]) if settings[CORRELATED] else (math.inf, 0.0)
    s0, s1, parameters, latent = theta[sigma], theta[sigma + 1], theta[:state], process + 2
    stationary = s0 * s0, rho * s0 * s1, rho * s0 * s1, s1 * s1
    intensity = theta[process] ** 2, 0.0, 0.0, theta[process + 1] ** 2
    clocks = clock(theta, table, settings)
    tape, gradient = np.zeros((len(table), _COLUMNS)), np.zeros(len(theta))
    records, local = np.empty((int(settings[MAX_STEPS]), RECORD)), np.empty(4 * state + 8)

    u, v, moved, built = math.log(theta[state]), math.log(theta[state + 1]), IDENTITY, ZERO
    total = phi = 0.0
    seen = recorded = np.int64(0)
    for i in range(len(table)):
        last = max(i - 1, 0)  # the first row starts from zeros, its own
        if i > 0:
            gap, span = table[i, ELAPSED] - table[last, ELAPSED], clocks[0, i] - clocks[0, last]
            u, v, moved, built, count = propagate(
                entries[0],
                parameters,
                tape[last, MEAN],
                tape[last, MEAN + 1],
                span,
                plus(ZERO, gap, intensity),
                records,
                recorded,
                local,
            )
            recorded += count
            tape[i, _SUBSTEPS], phi = count, math.exp(-rate * gap)
        tape[i, MEAN], tape[i, MEAN + 1], tape[i, PHI] = u, v, phi
        tape[i, MEAN + 2], tape[i, MEAN + 3] = (
            phi * tape[last, MEAN + 2],
            phi * tape[last, MEAN + 3],
        )
        cross = plus(ZERO, phi, times(moved, read(tape, last, _CROSS, 4)))
        errors = plus(stationary, phi * phi, plus(read(tape, last, _ERRORS, 4), -1.0, stationary))
        write(
            tape,
            i,
            _POPULATIONS,
            4,
            plus(built, 1.0, sandwich(moved, read(tape, last, _POPULATIONS, 4))),
        )
        write(tape, i, _CROSS, 4, cross)
        write(tape, i, _CROSS_BELOW, 4, flip(cross))
        write(tape, i, _ERRORS, 4, errors)
        write(tape, i, TRANSITION, 2, moved)
        for s in range(2):
            tape[i, INNOVATION + s] = math.nan
            if table[i, STATUS + s] != MISSING:
                censored = table[i, STATUS + s] == BELOW_LIMIT
                _update(tape, i, s, observed[seen], censored, theta[latent] if censored else 0.0)
                seen, latent = seen + 1, latent + censored
        total += tape[i, LOG_LIKELIHOOD]
        if not total > -math.inf:
            tape[i:] = math.nan
            return -math.inf, gradient, tape

    back, by_stationary, by_intensity = np.zeros((1, _COLUMNS)), ZERO, ZERO
    for i in range(len(table) - 1, -1, -1):
        for s in (1, 0):
            if table[i, STATUS + s] != MISSING:
                censored = table[i, STATUS + s] == BELOW_LIMIT
                by_latent = _undo_update(tape, i, s, censored, back)
                if censored:
                    latent -= 1
                    gradient[latent] = by_latent
        phi, by_errors = tape[i, PHI], read(back, 0, _ERRORS, 4)
        by_stationary = plus(by_stationary, 1 - phi * phi, by_errors)
        if i == 0:
            break
        gap, span = table[i, ELAPSED] - table[i - 1, ELAPSED], clocks[0, i] - clocks[0, i - 1]
        moved, cross = read(tape, i, TRANSITION, 2), read(tape, i - 1, _CROSS, 4)
        by_built, by_cross = read(back, 0, _POPULATIONS, 4), read(back, 0, _CROSS, 4)
        if settings[CORRELATED]:
            by_phi = 2 * inner(by_cross, times(moved, cross))
            by_phi += (
                2 * phi * inner(by_errors, plus(read(tape, i - 1, _ERRORS, 4), -1.0, stationary))
            )
            by_phi += (
                back[0, MEAN + 2] * tape[i - 1, MEAN + 2]
                + back[0, MEAN + 3] * tape[i - 1, MEAN + 3]
            )
            gradient[ou] -= by_phi * phi * gap
        by_moved = plus(
            ZERO, 2.0, times(by_built, times(moved, read(tape, i - 1, _POPULATIONS, 4)))
        )
        by_moved = plus(by_moved, 2 * phi, times(by_cross, flip(cross)))
        count = int(tape[i, _SUBSTEPS])
        recorded -= count
        back[0, MEAN], back[0, MEAN + 1], by_span, by_noise = pull_back(
            entries,
            parameters,
            span,
            plus(ZERO, gap, intensity),
            records,
            recorded,
            count,
            local,
            back[0, MEAN],
            back[0, MEAN + 1],
            by_moved,
            by_built,
            gradient,
        )
        by_intensity = plus(by_intensity, gap, by_noise)
        if settings[COSINE]:
            for j in range(3):
                gradient[kappa + j] += by_span * (clocks[1 + j, i] - clocks[1 + j, i - 1])
        back[0, MEAN + 2] *= phi
        back[0, MEAN + 3] *= phi
        by_cross = plus(ZERO, phi, times(flip(moved), by_cross))
        write(back, 0, _POPULATIONS, 4, sandwich(flip(moved), by_built))
        write(back, 0, _CROSS, 4, by_cross)
        write(back, 0, _CROSS_BELOW, 4, flip(by_cross))
        write(back, 0, _ERRORS, 4, plus(ZERO, phi * phi, by_errors))
    for s in range(2):
        gradient[state + s] = back[0, MEAN + s] / theta[state + s]
        gradient[process + s] = 2 * theta[process + s] * by_intensity[3 * s]
        gradient[sigma + s] = 2 * theta[sigma + s] * by_stationary[3 * s]
        gradient[sigma + s] += 2 * rho * theta[sigma + 1 - s] * by_stationary[1]
    if settings[CORRELATED]:
        gradient[ou + 1] = 2 * s0 * s1 * by_stationary[1]
    return total, gradient, tape


def moments(tape: Any) -> tuple[Any, Any]:
    """Means and covariances of the state given the counts so far, from rows of the details."""
    covariances = tape[..., COVARIANCE : COVARIANCE + 16].reshape(*tape.shape[:-1], 4, 4)
    return tape[..., MEAN : MEAN + 4].copy(), covariances.copy()


def smooth(tape: Any) -> tuple[Any, Any]:
    """Means and covariances of the state given all counts, from the details of many draws.

    This is the modified Bryson-Frazier smoother. Unlike Rauch, Tung and Striebel's it inverts no
    covariance, and the ones here are singular.
    """
    means, covariances = moments(tape)
    pull, information = np.zeros((len(tape), 4, 1)), np.zeros((len(tape), 4, 4))
    for i in range(tape.shape[1] - 1, -1, -1):
        row, filtered = tape[:, i], covariances[:, i]
        means[:, i] += (filtered @ pull)[..., 0]
        filtered -= filtered @ information @ filtered
        for s in (1, 0):
            if np.isnan(row[:, INNOVATION + s]).all():
                continue
            reads = (np.eye(4)[s] + np.eye(4)[2 + s])[:, None] / row[:, _SD + s, None, None]
            keeps = np.eye(4) - reads * row[:, None, GAIN + 4 * s : GAIN + 4 * s + 4]
            pull = keeps @ pull + reads * row[:, INNOVATION + s, None, None]
            information = keeps @ information @ keeps.mT + reads @ reads.mT
        step = row[:, PHI, None, None] * np.eye(4)
        step[:, :2, :2] = row[:, TRANSITION : TRANSITION + 4].reshape(-1, 2, 2)
        pull, information = step.mT @ pull, step.mT @ information @ step
    return means, covariances
