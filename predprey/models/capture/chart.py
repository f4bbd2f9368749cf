"""Sampling coordinates for an unknown availability.

Halving a species' availability, size and sigma while doubling the rate that its size multiplies
leaves the recaptures almost as likely. The posterior is then a thin ridge, which the logit of the
availability bends. Measuring those parameters per unit of availability straightens it, by a shear.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from predprey.data.series import SPECIES
from predprey.models.base import Chart
from predprey.models.capture.dynamics import LABELS, Floats
from predprey.models.kernel import CHART
from predprey.models.priors import POSITIVE, bounds
from predprey.native.jit import jit
from predprey.native.linking import address


@jit
def _forward(entries: Any, y: Any, table: Any) -> Any:
    """Each row holds a coordinate, the availability's, the power between them, and its range."""
    x, jacobian = np.empty(len(y)), np.zeros((len(y), len(y)))
    for i in range(len(y)):
        x[i], jacobian[i, i] = y[i], 1.0
    for row in range(len(table)):
        i, k, power, span = int(table[row, 0]), int(table[row, 1]), table[row, 2], table[row, 4]
        share = 1 / (1 + math.exp(-y[k]))
        availability = table[row, 3] + span * share
        x[i] += power * math.log(availability)
        jacobian[i, k] = power * span * share * (1 - share) / availability
    return x, jacobian


def free_ranges(priors: Mapping[str, Any]) -> dict[str, tuple[float, float]]:
    """The support of each scalar that is not fixed, by label, in the order of the coordinates."""
    ranges = {}
    for label in LABELS:
        name, _, species = label.removesuffix("]").partition("[")
        prior = priors[name]
        if isinstance(prior, Mapping) and isinstance(prior := prior.get(species, prior), Mapping):
            low, high = (
                np.broadcast_to(end, 2)[int(species == "predator")] for end in bounds(prior)
            )
            ranges[label] = float(low), float(high)
    return ranges


def availability_chart(priors: Mapping[str, Any]) -> Chart | None:
    """None if both availabilities are fixed."""
    ranges, rows = free_ranges(priors), []
    place = list(ranges).index
    for species, rate in zip(SPECIES, "ad", strict=True):
        if (source := f"availability[{species}]") not in ranges:
            continue
        low, high = ranges[source]
        powers = {rate: -1, f"sigma[{species}]": 1, f"initial_state[{species}]": 1}
        rows += [
            (place(label), place(source), power, low, high - low)
            for label, power in powers.items()
            if ranges.get(label) == POSITIVE
        ]
    if not rows:
        return None
    table = np.array(rows, float)

    def inverse(x: Floats) -> Floats:
        return 2 * x - _forward((0, 0), np.array(x), table)[0]

    return Chart(address(_forward, CHART), (0, 0), table, inverse)
