"""One step of the filter (Aggoun, equations 10 to 13) for probabilities held on a grid.

A grid that resolved the noise would grow without limit as sigma fell. So a step has two stages.
Each node is moved by the map, and its probability is shared among the nearest nodes of a mesh with
Lagrange's weights, which keeps the expectation of any smooth function. The noise, being independent
between species, is then one small matrix for each axis. Weights in the far tails can be slightly
negative.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from predprey.arrays import Floats
from predprey.compiler.jit import inlined, jit
from predprey.models.capture.dynamics import AVAILABILITY, SIGMA
from predprey.models.capture.recaptures import log_probabilities
from predprey.models.capture.shape import advance

_ORDER = 6
_MARGIN = 4  # nodes beyond each end of a mesh, so that every place on it has all its neighbours
_HERMITE, _HERMITE_WEIGHTS = np.polynomial.hermite_e.hermegauss(9)
_GAUSSIAN_REACH, _TAIL = 8.0, 1e-10


@dataclass(frozen=True)
class Axis:
    """Cells from `low` to `high`: even within `scale` of `centre`, and widening beyond (sinh)."""

    low: float
    centre: float
    scale: float
    high: float
    points: int

    @classmethod
    def at(cls, size: float) -> "Axis":
        """For a population that is known exactly."""
        return cls(size, size, size, size, 1)

    @cached_property
    def _lattice(self) -> tuple[float, float]:
        first, last = (math.asinh((x - self.centre) / self.scale) for x in (self.low, self.high))
        return first, (last - first) / self.points

    def size(self, place: Any) -> Any:
        """The population at a place, counted in cells from the first node."""
        first, step = self._lattice
        return self.centre + self.scale * np.sinh(first + step * (place + 0.5))

    def place(self, size: Any) -> Any:
        first, step = self._lattice
        return (np.arcsinh((size - self.centre) / self.scale) - first) / step - 0.5

    def width(self, size: Any) -> Any:
        return self._lattice[1] * np.hypot(self.scale, size - self.centre)

    @cached_property
    def nodes(self) -> Floats:
        return self.size(np.arange(self.points))

    def quantiles(self, weights: Floats, levels: Sequence[float]) -> Floats:
        # Weights are densities at the cells' middles; the second term integrates them to 4th order.
        below = np.cumsum(weights)[:-1] + np.diff(weights) / 24
        below = np.maximum.accumulate(np.concatenate([[0], below / weights.sum(), [1]]))
        return self.size(np.interp(levels, below, np.arange(self.points + 1) - 0.5))

    def moments(self, weights: Floats) -> tuple[float, float]:
        """The mean and the SD."""
        weights = weights / weights.sum()
        mean = float(weights @ self.nodes)
        return mean, math.sqrt(max(float(weights @ (self.nodes - mean) ** 2), 0))


Axes = Sequence[Axis]


@inlined
def _stencil(place: float) -> Any:
    """The first of the six nodes about a place, and their Lagrange weights.

    Nodes beyond an axis count as zeros. One-sided weights would amplify errors from step to step.
    """
    first = math.floor(place) - 2
    a = place - first
    b, c, d, e, f = a - 1, a - 2, a - 3, a - 4, a - 5
    ab, cd, ef = a * b, c * d, e * f
    return first, (
        b * cd * ef * (-1 / 120),
        a * cd * ef * (1 / 24),
        ab * d * ef * (-1 / 12),
        ab * c * ef * (1 / 12),
        ab * cd * f * (-1 / 24),
        ab * cd * e * (1 / 120),
    )


@jit
def _exchange(rows: Any, columns: Any, at_places: Any, on_mesh: Any, gather: bool) -> None:
    """Add values at places to the mesh, or interpolate from it. The first axis runs over fields."""
    _, height, length = on_mesh.shape
    for n in range(len(rows)):
        if not (2 <= rows[n] < height - 3 and 2 <= columns[n] < length - 3):
            continue
        (top, down), (left, across) = _stencil(rows[n]), _stencil(columns[n])
        for field in range(len(on_mesh)):
            value = 0.0 if gather else at_places[field, n]
            for i in range(_ORDER):
                line, weight = 0.0, down[i]
                for j in range(_ORDER):  # unsigned indices spare the test for a negative one
                    cell = field, np.uint64(top + i), np.uint64(left + j)
                    if gather:
                        line += across[j] * on_mesh[cell]
                    else:
                        on_mesh[cell] += across[j] * weight * value
                value += weight * line
            at_places[field, n] = value


@jit
def _scatter(places: Any, shocks: Any, weights: Any, out: Any) -> None:
    """Share each shock's weight, times its powers 0 to 2, among the nodes near where it lands."""
    points = out.shape[2]
    for source in range(len(places)):
        for k in range(len(shocks)):
            if -3 < places[source, k] < points + 2:
                first, shares = _stencil(places[source, k])
                for i in range(max(0, -first), min(_ORDER, points - first)):
                    share = shares[i] * weights[k]
                    for power in range(3):
                        out[power, source, first + i] += share
                        share *= shocks[k]


@lru_cache(maxsize=8)
def shocks_of(law: Any) -> tuple[Floats, Floats, tuple[float, float]]:
    """Quadrature nodes and weights for a noise law, and the range that it reaches."""
    if law is None:
        weights = _HERMITE_WEIGHTS / _HERMITE_WEIGHTS.sum()
        return _HERMITE, weights, (-_GAUSSIAN_REACH, _GAUSSIAN_REACH)
    low, lower, median, upper, high = law.ppf([_TAIL, 0.25, 0.5, 0.75, 1 - _TAIL])
    axis = Axis(low, median, upper - lower, high, 400)
    weights = np.diff(law.cdf(axis.size(np.arange(axis.points + 1) - 0.5)))
    return axis.nodes, weights / weights.sum(), (low, high)


def _noise_matrices(mesh: Floats, target: Axis, sigma: float, law: Any) -> Floats:
    """E[shock^power; the target's node | the mesh's node], as (power, mesh, target)."""
    shocks, weights, _ = shocks_of(law)
    out = np.zeros((3, len(mesh), target.points))
    places = target.place(mesh[:, None] + sigma * shocks)
    if law is None:  # where the cells are finer than the noise, its density can be used as it is
        fine = target.width(np.minimum(np.maximum(mesh, target.low), target.high)) < sigma
        places[fine] = np.nan
        z = (target.nodes - mesh[fine, None]) / sigma
        density = np.exp(-0.5 * z * z) * (target.width(target.nodes) / sigma / math.sqrt(math.tau))
        out[:, fine] = density, density * z, density * z * z
    _scatter(places, shocks, weights, out)
    return out


class Transition:
    """The dynamics as a linear map from weights on the `source` axes to the `target` axes."""

    def __init__(self, theta: Floats, laws: Any, source: Axes, target: Axes) -> None:
        moved = advance(theta, source[0].nodes[:, None], source[1].nodes)
        self._shape, self._places, self._noise = moved[0].shape, [], []
        for axis, sizes, sigma, law in zip(target, moved, theta[SIGMA], laws, strict=True):
            down, up = shocks_of(law)[2]
            centre = axis.centre - sigma * (0 if law is None else np.median(shocks_of(law)[0]))
            scale = math.hypot(axis.scale, sigma)
            mesh = Axis(axis.low - sigma * up, centre, scale, axis.high - sigma * down, axis.points)
            self._places.append(mesh.place(sizes.ravel()) + _MARGIN)
            nodes = mesh.size(np.arange(-_MARGIN, mesh.points + _MARGIN))
            self._noise.append(_noise_matrices(nodes, axis, sigma, law))

    def forward(self, weights: Floats) -> Floats:
        """The predicted weights."""
        prey, predator = self._noise
        self._on_mesh = np.zeros((1, prey.shape[1], predator.shape[1]))
        _exchange(*self._places, weights.reshape(1, -1), self._on_mesh, False)
        return prey[0].T @ self._on_mesh[0] @ predator[0]

    def backward(self, values: Floats) -> Floats:
        """At each source node, E[values], then E[values × shock] for each species' shock."""
        prey, predator = self._noise
        first, second = prey[:2] @ values
        fields = np.array([first @ predator[0].T, second @ predator[0].T, first @ predator[1].T])
        out = np.zeros((3, math.prod(self._shape)))
        _exchange(*self._places, out, fields, True)
        return out.reshape(3, *self._shape)

    def squared_shocks(self, values: Floats) -> Floats:
        """E[values × shock²] for each species, under the weights last given to `forward`."""
        (prey, predator), weights = self._noise, self._on_mesh[0]
        return np.array([np.vdot(weights, prey[k] @ values @ predator[2 - k].T) for k in (2, 0)])


@dataclass(frozen=True)
class Layer:
    """The filter at one step, after its samples."""

    axes: Axes
    weights: Floats  # sum to 1
    factors: list[Floats]  # by species; their outer product turned predicted weights into these
    available: list[Floats]  # E[j] at each node
    log_likelihood: float  # given the steps before; -inf if the samples are impossible here


def observe(axes: Axes, predicted: Floats, sample: Floats, theta: Floats) -> Layer:
    """Weigh by the samples' probability (equation 12), and rescale."""
    factors, available, top = [], [], 0.0
    for axis, (caught, hits, marked), p in zip(axes, sample.T, theta[AVAILABILITY], strict=True):
        logs, marks = log_probabilities(axis.nodes, caught, hits, marked, p)
        highest = max(logs.max(), -1e300)
        factors.append(np.exp(logs - highest))
        available.append(marks)
        top += highest
    weights = predicted * factors[0][:, None] * factors[1]
    if not (total := weights.sum()) > 1e-300:
        return Layer(axes, weights, factors, available, -math.inf)
    factors[0] /= total
    return Layer(axes, weights / total, factors, available, top + math.log(total))


def initial_weights(axes: Axes, median: Floats, spread: Floats) -> Floats:
    """Independent log-normal populations, the paper's π."""
    parts = []
    for axis, centre, sd in zip(axes, median, spread, strict=True):
        if sd == 0:
            parts.append(np.ones(1))
            continue
        z, widths = np.log(axis.nodes / centre) / sd, axis.width(axis.nodes)
        parts.append(np.exp(-0.5 * z * z) * widths / (axis.nodes * sd * math.sqrt(math.tau)))
    return np.outer(*parts)
