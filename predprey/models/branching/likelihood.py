"""The branching process's log-likelihood: a term for each total that a generation shows."""

import math
from typing import Any

import numba
import numpy as np

from predprey.compiler.jit import NumbaRoutine, data_at, jit
from predprey.models.branching.closed_forms import log_frequencies, log_total
from predprey.models.branching.generating import FREE, KIND, prepare
from predprey.models.branching.inversion import log_difference

# A term observes max(D, floor), where D is the sum of ADDED draws of one law less the sum of TAKEN
# draws of another. If TABULATED, it observes instead how many of the first draws were 0, 1, 2, ...
LAW, ADDED, OTHER_LAW, TAKEN, FLOOR, TABULATED, FREQUENCIES = range(7)


@jit
def likelihood(theta: Any, observed: Any, table: Any, settings: Any) -> tuple[float, Any, Any]:
    """Its value, its gradient and its terms. A term that is NaN was out of reach.

    The derivatives come out of the same complex arithmetic as the terms, so none is traced.
    """
    laws, terms, value = prepare(theta, settings), np.empty(len(table)), 0.0
    gradient, slope = np.zeros(len(theta)), np.zeros(len(theta))
    scores = np.empty(len(theta), np.complex128)
    for i in range(len(table)):
        law, added, taken = int(table[i, LAW]), table[i, ADDED], table[i, TAKEN]
        y, below = max(observed[i], table[i, FLOOR]), observed[i] <= table[i, FLOOR]
        if table[i, TABULATED]:
            term = log_frequencies(laws, law, added, theta, table[i, FREQUENCIES:], slope)
        elif laws[law, KIND] != FREE and added > 0 and y >= 0 and not (taken or below):
            term = log_total(laws, law, added, theta, y, 1.0, slope)
        else:
            pair = law, int(table[i, OTHER_LAW])
            term = log_difference(laws, pair, (added, taken), theta, y, below, slope, scores)
        terms[i] = term
        value += term
        for j in range(len(theta)):
            gradient[j] += slope[j]
            slope[j] = 0.0
    return (value if math.isfinite(value) else -math.inf), gradient, terms


def _likelihood(x: Any, size: float, gradient: Any, out: Any, frame: Any) -> float:
    observed, table = data_at(frame, 0), data_at(frame, 1)
    rows = table.reshape(len(observed), len(table) // len(observed))
    value, slopes, _ = likelihood(numba.carray(x, int(size)), observed, rows, data_at(frame, 2))
    for index in range(len(slopes)):
        gradient[index] += slopes[index]
    return float(value)


ROUTINE = NumbaRoutine(_likelihood)
