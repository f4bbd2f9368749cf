"""Sampling coordinates in which what the counts pin down is linear.

Large counts fix a free law's mean to many digits and leave its shape loose. Counts alone may fix
m - rα and leave α loose. Either way the posterior is a thin, curved sheet in PyMC's coordinates.
Sliding each point along the direction that changes a law's mean, by what it takes to bring the
point onto the sheet, flattens it: a shear, which preserves volume. For a free law that direction is
the exponential tilt.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from predprey.arrays import Floats
from predprey.compiler.jit import jit
from predprey.compiler.linking import address, writable
from predprey.models.base import Chart
from predprey.models.branching.laws import Form
from predprey.models.branching.moments import Ridge, tabulated
from predprey.models.branching.steps import CONSUMPTION, PREY_OFFSPRING, Steps
from predprey.models.kernel import CHART
from predprey.models.priors import POSITIVE, bounds

# A row for each law that moves, consumption before prey: its first coordinate, a free law's k or 0
# for a log mean, and the mean on the sheet as _BASE + _RATIO × the mean of the row before.
_AT, _MOST, _BASE, _RATIO, _SLIDES = range(5)
_STRAIGHT = 0.3  # of its width: a ridge that bends less needs no chart


@jit
def _tilted(point: Any, at: int, most: int, s: float, slope: Any) -> tuple[float, float]:
    """A free law's mean and variance after a tilt by s, with the mean's gradient in `slope`."""
    weights, top, total, mean, variance = np.zeros(most + 1), -math.inf, 0.0, 0.0, 0.0
    for k in range(most):
        weights[k] = point[at + k]
        weights[most] -= point[at + k]
    for k in range(most + 1):
        top = max(top, weights[k] + s * k)
    for k in range(most + 1):
        weights[k] = math.exp(weights[k] + s * k - top)
        total, mean = total + weights[k], mean + k * weights[k]
    mean /= total
    for k in range(most + 1):
        weights[k] *= (k - mean) / total
        variance += weights[k] * (k - mean)
    for k in range(most):
        slope[at + k] = weights[k] - weights[most]
    return mean, variance


@jit
def _shear(entries: Any, y: Any, table: Any) -> tuple[Any, Any]:
    """A `Chart.forward`, or its inverse (without the Jacobian) if `entries[0]` is -1."""
    d, sign = len(y), entries[0]
    x, jacobian, before, pull = np.empty(d), np.zeros((d, d)), 0.0, np.zeros(d)
    for i in range(d):
        x[i], jacobian[i, i] = y[i], 1.0
    for row in range(len(table)):
        at, most, slope = int(table[row, _AT]), int(table[row, _MOST]), np.zeros(d)
        target, ratio = table[row, _BASE] + table[row, _RATIO] * before, table[row, _RATIO]
        shift, gain = math.log(target), 1 / target
        if most:
            if target > most - 1e-13:
                target, ratio = most - 1e-13, 0.0
            shift, low, high, variance = 0.0, -math.inf, math.inf, 1.0
            for _ in range(200):
                mean, variance = _tilted(y, at, most, shift, slope)
                if abs(mean - target) < 1e-15 * target:
                    break
                low, high = (shift, high) if mean < target else (low, shift)
                shift += max(-1.0, min(1.0, (target - mean) / variance))
                if not low < shift < high:
                    shift = (low + high) / 2
                if high - low < 1e-14:
                    break
            gain = 1 / variance
            for k in range(most):  # measure the slide from the plane across the tilt
                across = 12 * (k - most) / (most * (most + 1) * (most + 2))
                shift += across * y[at + k]
                slope[at + k] = across - gain * slope[at + k]
        for k in range(max(most, 1) if table[row, _SLIDES] else 0):
            direction = k - most / 2 if most else 1.0
            x[at + k] += sign * direction * shift
            for j in range(d):
                jacobian[at + k, j] += direction * (slope[j] + gain * ratio * pull[j])
        natural = x if sign > 0 else y
        if most:
            before = _tilted(natural, at, most, 0.0, slope)[0]
        else:
            before = slope[at] = math.exp(natural[at])
        for j in range(d):
            pull[j] = 0.0
            for k in range(max(most, 1)):
                pull[j] += slope[at + k] * jacobian[at + k, j]
    return x, jacobian


def mean_chart(
    steps: Steps, forms: Sequence[Form], priors: Mapping[str, Any], means: Floats
) -> Chart | None:
    """The chart for laws whose means lie near `means`, or None if PyMC's coordinates will do."""
    places, at = {}, 0
    for law, form in enumerate(forms):
        for name in form.parameters:
            if isinstance(priors[name], Mapping):
                if name == form.parameters[0] and (form.free or bounds(priors[name]) == POSITIVE):
                    places[law] = at
                at += max(form.most, 1)
    slides = {law for law in places if forms[law].free and not tabulated(steps, law)}
    targets = {law: (means[law], 0.0) for law in slides}
    if {PREY_OFFSPRING, CONSUMPTION} <= set(places) and _bends(
        steps, ridge := Ridge.of(steps), means
    ):
        slides.add(PREY_OFFSPRING)
        targets |= {
            CONSUMPTION: (means[CONSUMPTION], 0.0),
            PREY_OFFSPRING: (ridge.growth, ridge.ratio),
        }
    if not slides:
        return None
    order = [law for law in (0, CONSUMPTION, PREY_OFFSPRING) if law in targets]
    table = writable(
        [(places[law], forms[law].most, *targets[law], law in slides) for law in order]
    )
    return Chart(
        address(_shear, CHART),
        (1, 0),
        table,
        inverse=lambda x: _shear((-1, 0), writable(x), table)[0],
    )


def _bends(steps: Steps, ridge: Ridge, means: Floats) -> bool:
    """Whether the ridge of m against α curves by more than its width over α's likely range."""
    counted = steps.individuals[CONSUMPTION, ~np.isnan(steps.totals[CONSUMPTION])].sum()
    looseness = 1 / (1 + counted + (means[CONSUMPTION] / ridge.error) ** 2)
    width = (1 + steps.individuals[PREY_OFFSPRING].sum()) ** -0.5
    return bool(ridge.ratio * means[CONSUMPTION] * looseness > _STRAIGHT * width)
