"""Umbrella sampling of the tails, where the chains are slowest.

A chain that strays into a thin tail may stay for a hundred transitions, and a few such visits then
decide the intervals. So the chains sample q(z) h(z), where h rises from 1 near the centre to a
`boost` in the tails, and keep each draw with the probability 1/h(z). The kept draws follow q
exactly. They come from that many more visits to the tails, each of which leaves fewer.
"""

import math
from typing import Any, NamedTuple, Self

import numpy as np

from predprey.arrays import Floats
from predprey.compiler import vectors
from predprey.compiler.control import Buffer, call
from predprey.compiler.routine import Arguments, Bound, Routine
from predprey.compiler.scalars import Scalar, sqrt
from predprey.compiler.special import sigmoid

_WIDTH = 0.4  # of the rise, in standard deviations
_MARGIN = 1.5  # beyond a standard normal's usual distance, before which no tail begins
_CENTRE = 0.9  # the least share of the draws that lie before the rise


class Umbrella(NamedTuple):
    """h over the first `size` coordinates. It has half of its log at the distance `radius`."""

    size: int
    radius: float = 0.0
    log_boost: float = 0.0

    @classmethod
    def over(cls, z: Floats, boost: float) -> Self:
        """For the tails of some draws, whose last axis holds the coordinates."""
        least = math.sqrt(z.shape[-1]) + _MARGIN
        radius = max(least, float(np.quantile(np.linalg.norm(z, axis=-1), _CENTRE)))
        return cls(z.shape[-1], radius, math.log(boost))

    def of(self, density: Bound) -> Bound:
        """A log density with log h added."""
        return _BOOSTED.bound(density, self) if self.log_boost else density


def log_boost(umbrella: Buffer, z: Buffer) -> tuple[Any, Any]:
    """log h(z), and the multiple of z that is its gradient."""
    size, radius, most = umbrella.read(3)
    distance = sqrt(vectors.dot(z, z, size) + 1e-12)
    share = sigmoid((distance - radius) / _WIDTH)
    return most * share, most * share * (1 - share) / (_WIDTH * distance)


def _boosted(arguments: Arguments) -> Scalar:
    (density, umbrella), z = arguments.data(2), Buffer(arguments.x.address)
    value, slope = log_boost(umbrella, z)
    vectors.add(arguments.gradient, z, umbrella[0], slope)
    return value + call(density, arguments.x, arguments.out)  # type: ignore[no-any-return]


_BOOSTED = Routine(_boosted)
