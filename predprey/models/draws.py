"""Draws of a model's parameters, by name, with one leading axis."""

from collections.abc import Mapping

import numpy as np

from predprey.arrays import Floats

Draws = Mapping[str, Floats]


def size_of(draws: Draws) -> int:
    """The number of draws."""
    return len(next(iter(draws.values())))


def thinned(draws: Draws, count: int) -> dict[str, Floats]:
    """At most `count` draws, evenly spread."""
    rows = np.linspace(0, size_of(draws) - 1, min(count, size_of(draws))).astype(int)
    return {name: values[rows] for name, values in draws.items()}
