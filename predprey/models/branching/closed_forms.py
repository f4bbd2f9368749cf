"""Poisson, negative binomial and multinomial probabilities that stay precise at 10^15.

The textbook forms subtract log factorials of that size. These use Loader's arrangement, as in R's
`dbinom`: deviances, which are small where the data are likely, and Stirling's remainders.
"""

import math
from typing import Any

from predprey.models.branching.generating import (
    DISPERSION,
    FIRST,
    FREE,
    KIND,
    NEGATIVE_BINOMIAL,
    POISSON,
    SIZE,
    helper,
)


@helper
def _remainder(x: float) -> float:
    """log x! - (x log x - x)."""
    if x < 20:
        return math.lgamma(x + 1) - x * math.log(x) + x if x else 0.0
    s = 1 / (x * x)
    series = (1 / 12 - s * (1 / 360 - s * (1 / 1260 - s * (1 / 1680 - s / 1188)))) / x
    return 0.5 * math.log(math.tau * x) + series


@helper
def _digamma_excess(x: float) -> float:
    """ψ(x) - log x."""
    shifted, total = x, 0.0
    while 0 < shifted < 20:
        total, shifted = total - 1 / shifted, shifted + 1
    s = 1 / (shifted * shifted)
    series = 0.5 / shifted + s * (1 / 12 - s * (1 / 120 - s * (1 / 252 - s / 240)))
    return total + math.log(shifted / x) - series


@helper
def _deviance(x: float, mean: float) -> float:
    """x log(x/mean) - (x - mean)."""
    if not x:
        return mean
    gap = x - mean
    return x * (math.log1p(gap / mean) if x > mean / 2 else math.log(x / mean)) - gap


@helper
def log_total(
    laws: Any, law: int, count: float, theta: Any, y: float, weight: float, slope: Any
) -> float:
    """log P(`count` draws of a named law add up to y). Adds `weight` × its gradient to `slope`."""
    first, dispersion = int(laws[law, FIRST]), laws[law, DISPERSION]
    mean, size = count * theta[first], count * dispersion
    slope[first] += weight * (y - mean) / (theta[first] * (1 + theta[first] / dispersion))
    if laws[law, KIND] == POISSON:
        return -_deviance(y, mean) - _remainder(y)
    scale = (y + size) / (mean + size)
    if laws[law, KIND] == NEGATIVE_BINOMIAL:
        excess = _digamma_excess(y + size) - _digamma_excess(size)
        slope[first + 1] += (
            weight * count * (excess - _deviance(mean + size, y + size) / (mean + size))
        )
    remainders = _remainder(y + size) - _remainder(y) - _remainder(size) - math.log1p(y / size)
    return remainders - _deviance(size, scale * size) - _deviance(y, scale * mean)


@helper
def log_frequencies(
    laws: Any, law: int, count: float, theta: Any, frequencies: Any, slope: Any
) -> float:
    """log P(of `count` draws, `frequencies[k]` equal k). Adds its gradient to `slope`."""
    first, size, free = int(laws[law, FIRST]), int(laws[law, SIZE]), laws[law, KIND] == FREE
    value, rest, chance = _remainder(count), 1.0, 0.0
    for k in range(max(len(frequencies), size)):
        seen = frequencies[k] if k < len(frequencies) else 0.0
        if not free:
            chance = math.exp(log_total(laws, law, 1.0, theta, float(k), seen, slope))
        elif k < size:
            chance = theta[first + k]
            slope[first + k] += (seen / chance if seen else 0.0) - count
        else:
            chance = 0.0
        value -= _deviance(seen, count * chance) + _remainder(seen)
        rest -= chance
    if free:
        return value
    if rest < 1e-4:  # mostly rounding, which `count` would magnify, so add up the tail itself
        mean, inverse, rest = theta[first], 1 / laws[law, DISPERSION], 0.0
        for k in range(max(len(frequencies), size), 100_000):
            chance *= mean * (1 + (k - 1) * inverse) / (k * (1 + mean * inverse))
            rest += chance
            if not chance * count > 1e-14:
                break
    return value - count * rest
