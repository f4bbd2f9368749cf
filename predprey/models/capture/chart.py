"""Sampling coordinates in which the parameters' posterior is close to a Gaussian.

The smaller the sigmas, the more tightly the data fix the rates and the initial state: a funnel. So
those are measured from their best values given the sigmas, in units of their SDs there, which are
found at a few values of the sigmas and blended between.

Halving a species' availability, size and sigma while doubling the rate that its size multiplies
leaves the recaptures almost as likely. With the availability unknown that makes a thin ridge, which
its logit bends. Measuring those parameters per unit of availability straightens it, by a shear.
"""

import itertools
import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import special

from predprey.arrays import Floats
from predprey.compiler.jit import jit
from predprey.compiler.linking import address
from predprey.models.base import Chart
from predprey.models.capture.dynamics import LABELS
from predprey.models.capture.guide import Guide, conditional_peak
from predprey.models.kernel import CHART
from predprey.models.priors import POSITIVE, bounds, of_species

# By place in theta: the availability that each entry scales with, and the power.
_SCALING = {0: (6, -1), 3: (7, -1), 4: (6, 1), 5: (7, 1), 8: (6, 1), 9: (7, 1)}
_SIGMAS, _FUNNELLED = (4, 5), (0, 1, 2, 3, 8, 9)
_KNOTS, _BLUR = (0.0, -0.9, -1.8, -2.7, 0.9, 1.8), 0.6  # in log sigma, from the best value
# The table's first row holds the numbers of coordinates, knots, sigmas and funnelled coordinates,
# then the places of the last two kinds. A row for each knot holds its log sigmas, its centre and
# its factor. A row for each shear holds two places, the power, and the availability's floor and
# range.
_SIGMA_PLACES, _PLACES, _CENTRE, _FACTOR, _WIDTH = 4, 6, 2, 8, 44


@jit
def _forward(entries: Any, y: Any, table: Any) -> Any:
    size, knots, sigmas, count = (
        int(table[0, 0]),
        int(table[0, 1]),
        int(table[0, 2]),
        int(table[0, 3]),
    )
    x, jacobian = np.zeros(size + 1), np.zeros((size + 1, size))
    for i in range(size):
        x[i], jacobian[i, i] = y[i], 1.0
    # The weighted sums of the knots' rows, then their derivatives by each log sigma.
    blend, total = np.zeros((3, _WIDTH)), 0.0
    for knot in range(1, knots + 1):
        distance = 0.0
        for s in range(sigmas):
            distance += (y[int(table[0, _SIGMA_PLACES + s])] - table[knot, s]) ** 2
        weight = math.exp(-distance / (2 * _BLUR**2))
        total += weight
        first, second = weight * table[knot, 0], weight * table[knot, 1]
        for column in range(_WIDTH):
            blend[0, column] += weight * table[knot, column]
            blend[1, column] += first * table[knot, column]
            blend[2, column] += second * table[knot, column]
    for column in range(_WIDTH):
        blend[0, column] /= total
        for s in range(sigmas if column >= _CENTRE else 0):
            covariance = blend[1 + s, column] / total - blend[0, s] * blend[0, column]
            blend[1 + s, column] = covariance / _BLUR**2
    for i in range(count):
        at, row = int(table[0, _PLACES + i]), _FACTOR + 6 * i
        x[at] = blend[0, _CENTRE + i]
        x[size] += math.log(blend[0, row + i])
        for j in range(i + 1):
            x[at] += blend[0, row + j] * y[int(table[0, _PLACES + j])]
            jacobian[at, int(table[0, _PLACES + j])] = blend[0, row + j]
        for s in range(sigmas):
            slope, place = blend[1 + s, _CENTRE + i], int(table[0, _SIGMA_PLACES + s])
            for j in range(i + 1):
                slope += blend[1 + s, row + j] * y[int(table[0, _PLACES + j])]
            jacobian[at, place] = slope
            jacobian[size, place] += blend[1 + s, row + i] / blend[0, row + i]
    for shear in range(knots + 1, len(table)):
        i, k, power, span = (
            int(table[shear, 0]),
            int(table[shear, 1]),
            table[shear, 2],
            table[shear, 4],
        )
        share = 1 / (1 + math.exp(-y[k]))
        availability = table[shear, 3] + span * share
        x[i] += power * math.log(availability)
        jacobian[i, k] = power * span * share * (1 - share) / availability
    return x, jacobian


def free_ranges(priors: Mapping[str, Any]) -> dict[int, tuple[float, float]]:
    """The support of each entry of theta that is not fixed, in the order of the coordinates."""
    ranges = {}
    for entry, label in enumerate(LABELS):
        name, _, species = label.removesuffix("]").partition("[")
        prior = of_species(priors[name], species) if species else priors[name]
        if isinstance(prior, Mapping):
            low, high = bounds(prior)
            ranges[entry] = float(low), float(high)
    return ranges


def capture_chart(priors: Mapping[str, Any], guide: Guide) -> Chart | None:
    """For those parameters whose coordinate is their log. None if that leaves nothing to do."""
    ranges = free_ranges(priors)
    place, logs = list(ranges).index, [entry for entry in ranges if ranges[entry] == POSITIVE]
    sigmas, funnelled = (
        [entry for entry in kind if entry in logs] for kind in (_SIGMAS, _FUNNELLED)
    )
    funnelled = funnelled if sigmas else []
    sheared = {e: _SCALING[e] for e in logs if e in _SCALING and _SCALING[e][0] in ranges}
    if not (funnelled or sheared):
        return None
    offsets = np.zeros(len(LABELS))
    for entry, (source, power) in sheared.items():
        offsets[entry] = power * math.log(guide.starts[0][source])
    knots = _knots(guide, sigmas, funnelled, offsets) if funnelled else np.zeros((0, _WIDTH))
    head, shears = np.zeros(_WIDTH), np.zeros((len(sheared), _WIDTH))
    head[:_SIGMA_PLACES] = len(ranges), len(knots), len(sigmas), len(funnelled)
    for at, entries in ((_SIGMA_PLACES, sigmas), (_PLACES, funnelled)):
        head[at : at + len(entries)] = [place(entry) for entry in entries]
    for row, (entry, (source, power)) in zip(shears, sheared.items(), strict=True):
        row[:5] = place(entry), place(source), power, ranges[source][0], np.ptp(ranges[source])
    table, size = np.vstack([head, knots, shears]), len(ranges)

    def inverse(x: Floats) -> Floats:
        y, places = np.array(x), [place(entry) for entry in funnelled]
        for i, k, power, low, span in shears[:, :5]:
            y[int(i)] -= power * math.log(low + span * special.expit(x[int(k)]))
        y[places] = 0
        reached, jacobian = _forward((0, 0), y, table)
        if np.isfinite(reached).all():
            y[places] = np.linalg.solve(
                jacobian[places][:, places], (x[:size] - reached[:size])[places]
            )
            return y
        return np.full(len(x), np.nan)

    return Chart(address(_forward, CHART), (0, 0), table, inverse)


def _knots(guide: Guide, sigmas: list[int], funnelled: list[int], offsets: Floats) -> Floats:
    rows, count = [], len(funnelled)
    for shifts in itertools.product(_KNOTS, repeat=len(sigmas)):
        theta, row = guide.starts[0].copy(), np.zeros(_WIDTH)
        theta[sigmas] *= np.exp(shifts)
        centre, factor = conditional_peak(guide, theta, funnelled)
        row[: len(sigmas)] = np.log(theta[sigmas]) - offsets[sigmas]
        row[_CENTRE : _CENTRE + count] = centre - offsets[funnelled]
        row[_FACTOR:].reshape(6, 6)[:count, :count] = factor
        rows.append(row)
    return np.array(rows)
