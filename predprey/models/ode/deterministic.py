"""The likelihood of a deterministic solution observed with bivariate OU errors, equations (4)-(6).

The errors are Markov, so a Kalman filter gives the exact likelihood in one pass, for any times.
It works in units of each sigma. A counted species' error is then known exactly, and the other's is
Gaussian, so the filter's state is two means and two variances. A second pass, backwards, gives the
gradient.
"""

import math
from typing import Any

import numpy as np

from predprey.compiler.jit import jit
from predprey.compiler.normal import LOG_ROOT_TAU, censor
from predprey.dynamics.solver import solve
from predprey.models.ode.layout import (
    BELOW_LIMIT,
    CLOSED,
    CORRELATED,
    COSINE,
    ELAPSED,
    INNOVATION,
    LOG_LIKELIHOOD,
    MAX_STEPS,
    MISSING,
    STATUS,
    TOLERANCE,
    clock,
    offsets,
)

# Further columns of the details: the filtered error in sigmas, then what the backward pass needs.
MEAN, VARIANCE, _PHI, _SD, _SCALED, _SCORE, _BY_LIMIT, _BY_LATENT, _COLUMNS = (
    3,
    5,
    7,
    8,
    10,
    12,
    14,
    16,
    18,
)


@jit
def likelihood(entries: Any, theta: Any, observed: Any, table: Any, settings: Any) -> Any:
    """The `Kernel` of the model without process noise."""
    state, sigma, ou, kappa, latent = offsets(settings)
    rate, rho = (theta[ou], theta[ou + 1]) if settings[CORRELATED] else (math.inf, 0.0)
    times = clock(theta, table, settings)
    u, v = math.log(theta[state]), math.log(theta[state + 1])
    tolerance, max_steps = settings[TOLERANCE], int(settings[MAX_STEPS])
    path, _ = solve(
        entries[0], settings[CLOSED] > 0, theta[:state], u, v, times[0], tolerance, max_steps
    )
    tape, gradient = np.empty((len(table), _COLUMNS)), np.zeros(len(theta))
    log_sigmas = math.log(theta[sigma]), math.log(theta[sigma + 1])

    total = gap = phi = 0.0
    seen = 0
    for i in range(len(table)):
        if i > 0 and table[i, ELAPSED] - table[i - 1, ELAPSED] != gap:
            gap = table[i, ELAPSED] - table[i - 1, ELAPSED]
            phi = math.exp(-rate * gap)
        fresh = 1 - phi * phi
        tape[i, LOG_LIKELIHOOD], tape[i, _PHI], covariance = 0.0, phi, rho * fresh
        for s in range(2):
            tape[i, MEAN + s] = phi * tape[i - 1, MEAN + s] if i else 0.0
            tape[i, VARIANCE + s] = fresh + (phi * phi * tape[i - 1, VARIANCE + s] if i else 0.0)
        for s in range(2):
            tape[i, INNOVATION + s] = math.nan
            if table[i, STATUS + s] == MISSING:
                continue
            sd = tape[i, _SD + s] = math.sqrt(tape[i, VARIANCE + s])
            scaled = tape[i, _SCALED + s] = (observed[seen] - path[i, s, 0]) / theta[sigma + s]
            z = (scaled - tape[i, MEAN + s]) / sd
            seen += 1
            if table[i, STATUS + s] == BELOW_LIMIT:
                z, term, score, by_limit, by_latent = censor(z, theta[latent])
                tape[i, _BY_LATENT + s] = by_latent
                latent += 1
            else:
                term = (
                    -0.5 * z * z - LOG_ROOT_TAU - log_sigmas[s] - (math.log(sd) if sd != 1 else 0)
                )
                score, by_limit = -z, 1.0
            tape[i, INNOVATION + s], tape[i, _SCORE + s], tape[i, _BY_LIMIT + s] = (
                z,
                score,
                by_limit,
            )
            tape[i, LOG_LIKELIHOOD] += term
            tape[i, MEAN + s] += sd * z
            tape[i, MEAN + 1 - s] += covariance / sd * z
            tape[i, VARIANCE + 1 - s] -= (covariance / sd) ** 2
            tape[i, VARIANCE + s] = covariance = 0.0
        total += tape[i, LOG_LIKELIHOOD]
    if not total > -math.inf:
        return -math.inf, gradient, tape

    back = np.zeros(4)  # derivatives by the two means, then by the two variances
    for i in range(len(table) - 1, -1, -1):
        phi = tape[i, _PHI]
        fresh, by_covariance, by_clock = 1 - phi * phi, 0.0, 0.0
        for s in (1, 0):
            if table[i, STATUS + s] == MISSING:
                continue
            first = s == 0 or table[i, STATUS] == MISSING
            sd, z, scaled = tape[i, _SD + s], tape[i, INNOVATION + s], tape[i, _SCALED + s]
            gain = rho * fresh / sd if first else 0.0
            by_gain = back[1 - s] * z - 2 * gain * back[3 - s]
            by_z = back[s] * sd + back[1 - s] * gain
            by_scaled = (by_z * tape[i, _BY_LIMIT + s] + tape[i, _SCORE + s]) / sd
            predicted = tape[i, MEAN + s] - sd * z
            by_sd = back[s] * z - (by_gain * gain + by_scaled * (scaled - predicted)) / sd
            if table[i, STATUS + s] == BELOW_LIMIT:
                latent -= 1
                gradient[latent] = by_z * tape[i, _BY_LATENT + s]
            else:
                by_sd -= 1 / sd
                gradient[sigma + s] -= 1 / theta[sigma + s]
            if first:
                by_covariance = by_gain / sd
            back[s] -= by_scaled
            back[2 + s] = by_sd / (2 * sd)
            by_path = -by_scaled / theta[sigma + s]
            gradient[sigma + s] += by_path * scaled
            gradient[state] += by_path * path[i, s, 1]
            gradient[state + 1] += by_path * path[i, s, 2]
            for j in range(state):
                gradient[j] += by_path * path[i, s, 3 + j]
            by_clock += by_path * path[i, s, -1]
        if settings[COSINE]:
            for j in range(3):
                gradient[kappa + j] += by_clock * times[1 + j, i]
        if settings[CORRELATED]:
            gradient[ou + 1] += by_covariance * fresh
            if i > 0:
                by_phi = -2 * phi * rho * by_covariance
                for s in range(2):
                    by_phi += back[s] * tape[i - 1, MEAN + s]
                    by_phi += back[2 + s] * 2 * phi * (tape[i - 1, VARIANCE + s] - 1)
                gradient[ou] -= by_phi * phi * (table[i, ELAPSED] - table[i - 1, ELAPSED])
        for s in range(2):
            back[s] *= phi
            back[2 + s] *= phi * phi
    gradient[state] /= theta[state]
    gradient[state + 1] /= theta[state + 1]
    return total, gradient, tape
