"""The probability of a sample's recaptures, with the available marks summed out.

Of M marks released, j ~ Binomial(M, p) are available, and a sample of F from N animals holds
y ~ Binomial(F, j/N) marked ones (Aggoun, equations 5 and 12). Terms with j > N count for nothing.

The terms are log-concave in j, so only those near the largest matter. A few are added one by one.
Many vary so slowly that their sum is an integral, which a fixed number of nodes gives. The cost
therefore does not grow with the population.

Populations are real numbers, and if every animal caught is marked the sum would jump wherever N
passes a whole number. So where the terms near j = N matter, the sum runs over j = N, N - 1, ...,
which is smooth in N and the same at whole N. If j hardly varies, its term is phased in from
N = j - 1 to N = j instead.
"""

import math
from typing import Any

import numpy as np

from predprey.compiler.jit import inlined, jit

_HERMITE, _HERMITE_WEIGHTS = np.polynomial.hermite_e.hermegauss(7)
_HERMITE_WEIGHTS = _HERMITE_WEIGHTS * np.exp(_HERMITE**2 / 2)
_LEGENDRE, _LEGENDRE_WEIGHTS = np.polynomial.legendre.leggauss(24)
_LOG_ROOT_TAU = 0.5 * math.log(math.tau)
# Term by term at whole j, or at j = N, N - 1, ...; Gauss-Hermite; Gauss-Legendre.
_WHOLE, _FROM_SIZE, _BELL, _INTERVAL = range(4)
_MOST_TERMS = 80
_CLEARANCE = 5.0  # widths from the largest term to an end of the sum, for the end not to matter
_NEGLIGIBLE = 20.0  # below the log of the largest term


@inlined
def _log_factorial(k: float) -> float:
    """By Stirling's series, at a third of the cost of `lgamma`."""
    if k < 12:
        return math.lgamma(k + 1)
    s = 1 / (k * k)
    series = (1 / 12 - s * (1 / 360 - s / 1260)) / k
    return (k + 0.5) * math.log(k) - k + _LOG_ROOT_TAU + series


@jit
def _log_term(j: float, case: Any) -> float:
    """Without the factors that all terms share."""
    size, hits, misses, marked, log_odds = case
    value = j * log_odds - _log_factorial(j) - _log_factorial(marked - j)
    if hits > 0:
        value += hits * math.log(min(j / size, 1.0))
    if misses > 0:
        value += misses * math.log(max(1 - j / size, 0.0))
    return value


@inlined
def _largest(case: Any, guess: float) -> tuple[float, float]:
    """Where the terms peak, and their width there, by Newton's method within a bracket."""
    size, hits, misses, marked, log_odds = case
    low, high = 0.0, min(marked, size)
    j = guess if guess < high else 0.9 * high
    slope = bend = 1.0
    for _ in range(60):
        left, room = marked - j + 0.5, size - j
        slope = math.log(left / (j + 0.5)) + log_odds + hits / j - misses / room
        bend = 1 / left + 1 / (j + 0.5) + hits / (j * j) + misses / (room * room)
        if slope * slope < 1e-3 * bend or high - low < 0.01:
            break
        low, high = (j, high) if slope > 0 else (low, j)
        j += slope / bend
        if not low < j < high:
            j = (low + high) / 2
    return j, 1 / math.sqrt(bend + slope * slope)


@jit
def _reach(case: Any, peak: float, step: float, end: float) -> float:
    """The point between `peak` and `end` beyond which the terms are negligible."""
    floor = _log_term(peak, case) - _NEGLIGIBLE
    while abs(step) < abs(end - peak):
        if not _log_term(peak + step, case) > floor:
            return peak + step
        step *= 1.3
    return end


@inlined
def _binomial_slope(j: float, case: Any) -> float:
    """The derivative by j of log Binomial(j; M, p), from a series for the digamma function."""
    used, left = j + 2.5, case[3] - j + 2.5
    slope = case[4] + math.log(left / used) + (1 / (left * left) - 1 / (used * used)) / 24
    return slope + 1 / (j + 1) + 1 / (j + 2) - 1 / (left - 1.5) - 1 / (left - 0.5)


@inlined
def _plan(case: Any, availability: float) -> tuple[int, int, float, float]:
    """The rule for the sum, its number of nodes, and their origin and scale."""
    size, _, misses, marked, _ = case
    if availability >= 1:
        return _WHOLE, 1, marked, 1.0
    peak, width = _largest(case, marked * availability)
    end = min(marked, size)
    if width > 1.2 and min(peak, end - peak) > _CLEARANCE * width:
        return _BELL, len(_HERMITE), peak, width
    step = 6.5 * width + 1
    low, high = _reach(case, peak, -step, 0.0), _reach(case, peak, step, end)
    if high - low > _MOST_TERMS:
        cut = misses == 0 and high == size
        return _INTERVAL, len(_LEGENDRE) + cut, (high + low) / 2, (high - low) / 2
    if high == size and misses < 6 and min(size, marked * availability * (1 - availability)) > 5:
        return _FROM_SIZE, int(size - low) + 1, size, -1.0
    return _WHOLE, int(np.ceil(high) - np.floor(low)) + 1, np.floor(low), 1.0


@inlined
def _node(case: Any, plan: Any, k: int) -> tuple[float, float, float]:
    """A value of j, its weight, and the derivative of its weighted term's log by the size."""
    (size, hits, misses, _, _), (rule, _, origin, scale) = case, plan
    j, weight = origin + scale * k, 1.0
    if rule == _FROM_SIZE:
        return j, weight, _binomial_slope(j, case) + hits / max(j, 1e-300) - (hits + misses) / size
    if rule == _BELL:
        j, weight = origin + scale * _HERMITE[k], scale * _HERMITE_WEIGHTS[k]
    elif rule == _INTERVAL and k < len(_LEGENDRE):
        j, weight = origin + scale * _LEGENDRE[k], scale * _LEGENDRE_WEIGHTS[k]
    elif rule == _INTERVAL:  # Euler and Maclaurin's term for the end, which moves with the size
        slope = _binomial_slope(size, case)
        weight = 0.5 + (slope + hits / size) / 12
        return size, weight, slope + 1 / weight
    elif j >= size:
        return j, size - j + 1, 1 / (size - j + 1)
    return j, weight, (misses * j / (size - j) - hits) / size


@jit
def log_probability(
    size: float, caught: float, hits: float, marked: float, availability: float
) -> tuple[float, float, float]:
    """log P(`hits` recaptures | population `size`), its derivative by the size, and E[j]."""
    if not 0 < size < math.inf or (marked == 0 and hits > 0):
        return -math.inf, 0.0, 0.0
    if caught == 0 or marked == 0:
        return 0.0, 0.0, marked * availability
    misses, log_odds = caught - hits, 0.0
    shared = _log_factorial(caught) - _log_factorial(hits) - _log_factorial(misses)
    shared += _log_factorial(marked)
    if availability < 1:
        log_odds = math.log(availability / (1 - availability))
        shared += marked * math.log1p(-availability)
    case = size, hits, misses, marked, log_odds
    plan = _plan(case, availability)
    top, total, slope, mean = -math.inf, 0.0, 0.0, 0.0
    for k in range(plan[1]):
        j, weight, by_size = _node(case, plan, k)
        term = _log_term(j, case)
        if not (weight > 0 and term > -math.inf):
            continue
        if term > top:
            shrink, top = math.exp(top - term), term
            total, slope, mean = total * shrink, slope * shrink, mean * shrink
        else:
            weight *= math.exp(term - top)
        total, slope, mean = total + weight, slope + weight * by_size, mean + weight * j
    if total == 0:
        return -math.inf, 0.0, 0.0
    return shared + top + math.log(total), slope / total, mean / total


@jit
def _each(cases: Any) -> Any:
    out = np.empty((len(cases), 2))
    for i in range(len(cases)):
        out[i, 0], _, out[i, 1] = log_probability(
            cases[i, 0], cases[i, 1], cases[i, 2], cases[i, 3], cases[i, 4]
        )
    return out


def fewest(sample: Any, availability: Any) -> Any:
    """The population below which a sample is impossible, where all the marks are available."""
    caught, hits, marked = sample
    return np.where((availability == 1) & (marked > 0), marked - (hits == caught), 0.0)


def log_probabilities(size: Any, caught: Any, hits: Any, marked: Any, availability: Any) -> Any:
    """The log-probabilities and E[j] for arrays, which broadcast."""
    parts = size, caught, hits, marked, availability
    cases = np.empty((*np.broadcast(*parts).shape, 5))
    for column, part in enumerate(parts):
        cases[..., column] = part
    out = _each(cases.reshape(-1, 5))
    return out[:, 0].reshape(cases.shape[:-1]), out[:, 1].reshape(cases.shape[:-1])
