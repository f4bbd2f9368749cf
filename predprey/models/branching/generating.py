"""The generating function of one individual's law, in compiled code.

K(z) is the log of E exp(z·count). `tilt` moves a law to a real z = s, which weighs each count by
exp(s·count), and `turn` goes on to z = s + it. Both work with differences from 1, so that the
result can be multiplied by 10^15 individuals.

A law is a row of a matrix that `prepare` makes. A free law is counted from its likeliest value,
which keeps one that is nearly certain precise.
"""

import math
from functools import partial
from typing import Any

import numpy as np

from predprey.compiler.jit import jit

helper = partial(jit, no_cpython_wrapper=True)  # only compiled code calls it, so it compiles faster

POISSON, GEOMETRIC, NEGATIVE_BINOMIAL, FREE = range(4)
# Where the law's parameters lie in theta, and what follows from them: the counted-from value, the
# least and greatest counts, the negative binomial's size, and the s at which K becomes infinite.
KIND, FIRST, SIZE, CENTRE, LEAST, MOST, DISPERSION, POLE = range(8)
# Set by `tilt`: K(s), the mean and variance, the length over which the tails fall by a factor e,
# the chance of two neighbouring counts, and exp(s) - 1. A free law's probabilities follow, and then
# their ratios to the untilted ones, less 1.
CUMULANT, MEAN, VARIANCE, REACH, NEIGHBOURS, GROWTH, _WEIGHTS = range(8, 15)


@jit
def prepare(theta: Any, settings: Any) -> Any:
    """A row for each law. `settings` holds each one's kind and number of parameters."""
    laws, first = np.zeros((len(settings) // 2, _WEIGHTS + 2 * len(theta))), 0
    for law in range(len(laws)):
        kind, size = settings[2 * law], int(settings[2 * law + 1])
        dispersion = 1.0 if kind == GEOMETRIC else math.inf
        if kind == NEGATIVE_BINOMIAL:
            dispersion = theta[first + 1]
        centre, least, most = 0, 0.0, math.inf
        if kind == FREE:
            least = math.inf
            for k in range(size):
                if theta[first + k] > 0:
                    least, most = min(least, k), k
                if theta[first + k] > theta[first + centre]:
                    centre = k
        laws[law, KIND], laws[law, FIRST], laws[law, SIZE] = kind, first, size
        laws[law, CENTRE], laws[law, LEAST], laws[law, MOST] = centre, least, most
        laws[law, DISPERSION], laws[law, POLE] = dispersion, math.log1p(dispersion / theta[first])
        first += size
    return laws


@helper
def tilt(laws: Any, law: int, theta: Any, s: float) -> None:
    """Write the law's state at the real point `s` into its row."""
    first, size, centre = int(laws[law, FIRST]), int(laws[law, SIZE]), laws[law, CENTRE]
    if laws[law, KIND] != FREE:
        growth, dispersion = math.expm1(s), laws[law, DISPERSION]
        cumulant = theta[first] * growth
        share = cumulant / dispersion
        mean = theta[first] * math.exp(s) / (1 - share)
        variance, reach = mean * (1 + mean / dispersion), 1 / 3
        if laws[law, KIND] != POISSON:
            cumulant, reach = -dispersion * math.log1p(-share), 1 + mean / dispersion
        laws[law, GROWTH] = growth
    else:
        total, excess, mean, variance, neighbours = 0.0, 0.0, 0.0, 0.0, 0.0
        for k in range(size):
            change = math.expm1(min((k - centre) * s, 600.0))
            ratio = 1 + change if change > -0.5 else math.exp((k - centre) * s)
            laws[law, _WEIGHTS + k], laws[law, _WEIGHTS + size + k] = ratio, change
            total += theta[first + k] * ratio
            excess += theta[first + k] * change
        for k in range(size):
            laws[law, _WEIGHTS + k] *= theta[first + k] / total
            laws[law, _WEIGHTS + size + k] = (laws[law, _WEIGHTS + size + k] - excess) / total
            mean += laws[law, _WEIGHTS + k] * (k - centre)
        for k in range(size):
            variance += laws[law, _WEIGHTS + k] * (k - centre - mean) * (k - centre - mean)
            if k:
                neighbours += laws[law, _WEIGHTS + k] * laws[law, _WEIGHTS + k - 1]
        cumulant, reach, laws[law, NEIGHBOURS] = math.log1p(excess), size / 3, neighbours
    laws[law, CUMULANT], laws[law, MEAN] = cumulant, mean
    laws[law, VARIANCE], laws[law, REACH] = variance, reach


@helper
def _log1p(z: complex) -> complex:
    """log(1 + z)."""
    real = 1 + z.real
    excess = z.real * (2 + z.real) + z.imag * z.imag
    twice = math.log1p(excess) if excess > -0.5 else math.log(real * real + z.imag * z.imag)
    return complex(twice / 2, math.atan2(z.imag, real))


@helper
def reciprocal(z: complex) -> complex:
    """1/z. Numba's complex division would raise at 0."""
    norm = z.real * z.real + z.imag * z.imag
    return complex(z.real / norm, -z.imag / norm)


@helper
def turn(
    laws: Any, law: int, theta: Any, arc: complex, scores: Any
) -> tuple[complex, float, float]:
    """K(s + it) - K(s) for a tilted law, where `arc` is exp(it) - 1.

    The derivatives of K(s + it) by the law's parameters go into `scores`. Two lower bounds on the
    fall of the real part come too: one that holds from t to π, and, for a free law, one whose root
    changes with t no faster than the standard deviation over √2.
    """
    first, size, centre = int(laws[law, FIRST]), int(laws[law, SIZE]), int(laws[law, CENTRE])
    if laws[law, KIND] != FREE:
        growth, dispersion = laws[law, GROWTH], laws[law, DISPERSION]
        change, score = laws[law, MEAN] * arc, growth + (1 + growth) * arc
        if laws[law, KIND] != POISSON:
            odds, pull = theta[first] / dispersion, change * (-1 / dispersion)
            change = -dispersion * _log1p(pull)
            score *= reciprocal((1 - odds * growth) * (1 + pull))
            if laws[law, KIND] == NEGATIVE_BINOMIAL:
                scores[first + 1] = (laws[law, CUMULANT] + change) * (1 / dispersion) - odds * score
        scores[first] = score
        return change, -change.real, 0.0
    scores[first + centre], power, excess = 0j, 0j, 0j
    for step in range(1, max(centre + 1, size - centre)):
        power += arc + power * arc
        if centre + step < size:
            scores[first + centre + step] = power
        if step <= centre:
            scores[first + centre - step] = power.conjugate()
    for k in range(size):
        excess += laws[law, _WEIGHTS + k] * scores[first + k]
    if excess == -1:  # a root of the generating function, where its log has no value
        excess = complex(-1.0, 1e-100)
    inverse = reciprocal(1 + excess)
    for k in range(size):
        ratio = laws[law, _WEIGHTS + size + k]
        scores[first + k] = ratio + (1 + ratio) * (scores[first + k] - excess) * inverse
    fall = -excess.real - (excess.real * excess.real + excess.imag * excess.imag) / 2
    return _log1p(excess), -laws[law, NEIGHBOURS] * arc.real, fall
