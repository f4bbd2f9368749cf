"""Where things lie in the arrays that the ODE kernels take and return.

`theta` holds the system's parameters, the initial state, both sigmas, and then, where the model has
them: the OU rate and rho; kappa's amplitude, period and phase; both process sigmas; and one latent
for each count below the detection limit. `observed` holds the log counts that are not missing, row
by row, with the log of the limit in place of a zero.
"""

import math
from typing import Any

import numpy as np

from predprey.compiler.jit import inlined, jit

# Columns of `table`. CLOCK is K(t), the integral of kappa, where the data fix it.
ELAPSED, CLOCK, STATUS = 0, 1, 2
MISSING, COUNTED, BELOW_LIMIT = 0.0, 1.0, 2.0
# Entries of `settings`.
RATE_COUNT, CLOSED, CORRELATED, COSINE, TOLERANCE, MAX_STEPS = range(6)
# The columns that both kernels' details start with; a pair of columns is named by its first.
LOG_LIKELIHOOD, INNOVATION = 0, 1


@inlined
def offsets(settings: Any) -> tuple[int, int, int, int, int]:
    """Where the state, the sigmas, the OU pair, kappa's three and the rest start in `theta`."""
    state = int(settings[RATE_COUNT])
    kappa = state + 4 + 2 * int(settings[CORRELATED])
    return state, state + 2, state + 4, kappa, kappa + 3 * int(settings[COSINE])


@jit
def clock(theta: Any, table: Any, settings: Any) -> Any:
    """K(t) at each row, and in three more rows its derivatives by kappa's parameters.

    By Lemma 3.1 of Nkurunziza, the solution with kappa is the one without it, read at K(t).
    """
    out = np.empty((4 if settings[COSINE] else 1, len(table)))
    at = offsets(settings)[3]
    for i in range(len(table)):
        out[0, i] = table[i, CLOCK]
        if settings[COSINE]:
            amplitude, period, phase, t = theta[at], theta[at + 1], theta[at + 2], table[i, ELAPSED]
            angle = math.tau * t / period + phase
            out[1, i] = period / math.tau * (math.sin(angle) - math.sin(phase))
            out[2, i] = amplitude * (out[1, i] - t * math.cos(angle)) / period
            out[3, i] = amplitude * period / math.tau * (math.cos(angle) - math.cos(phase))
            out[0, i] = t + amplitude * out[1, i]
    return out
