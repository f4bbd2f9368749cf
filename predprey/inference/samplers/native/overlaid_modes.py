"""Every mode of a posterior laid on top of the others, so that one chain samples them all.

This is the Warp-U sampler of Ding, He, Jones and Meng (arXiv:2401.00667), on the transformation of
Wang, Jones and Meng (2022). A point z stands for one point in each mode,
x_k = mean_k + factor_k z. Let r_k(x) be mode k's share of the mixture at x. The sampler sees the
density

    q(z) = Σ_k r_k(x_k) p(x_k) |factor_k|,

which is near a standard normal. Choosing k in proportion to its term then gives an exact draw x_k
from the posterior p, since the shares sum to 1. A poor mixture costs efficiency and never
accuracy, and the modes' weights come out of the sampler with no further approximation.
With one mode this is just a change to Laplace's coordinates.

A curved mode's term goes through a `transport` map, and is then shared out among parts in turn.
"""

import math
from collections.abc import Sequence

import numpy as np

from predprey.arrays import Floats
from predprey.compiler import vectors
from predprey.compiler.control import Buffer, Variable, call, repeat, when
from predprey.compiler.coordinates import Transform
from predprey.compiler.layout import Layout
from predprey.compiler.routine import Arguments, Bound, Routine
from predprey.compiler.scalars import Scalar, equal, exp, is_finite, log, log1p, maximum, where
from predprey.inference.samplers.interface import Target
from predprey.inference.samplers.native.mixture import Mixture
from predprey.inference.samplers.unit_coordinates import UnitTransform

_TAILS = 8.0  # the shares are those of Student's t, so that they change gently far from every mode
_PART = Layout(index=(), log_volume=(), outputs=())  # where in the record the outputs begin
POINT = 1  # a mode's record is its term, its point in the transform, and the density's outputs


def _log_share(mixture: Sequence[Buffer], k: Scalar, y: Buffer, slope: Buffer) -> Scalar:
    """log r_k(y). Its gradient is added to `slope`."""
    heights, means, precisions = mixture
    modes, d = heights.size, y.size
    offset, logs, pulls = (Buffer.scratch(size, False) for size in (d, 2 * modes, modes * d))
    firmness, top, total = logs.at(modes), Variable(-math.inf), Variable()
    vectors.clear(pulls, modes * d)
    with repeat(modes) as m:
        with repeat(d) as i:
            offset[i] = means[m * d + i] - y[i]
        vectors.add_product(pulls.at(m * d), precisions.at(m * d * d), offset, d)
        distance = maximum(vectors.dot(offset, pulls.at(m * d), d), 0.0)
        logs[m] = heights[m] - (_TAILS + d) / 2 * log1p(distance / _TAILS)
        firmness[m] = (_TAILS + d) / (_TAILS + distance)
        top.set(maximum(top.get(), logs[m]))
    log_term = logs[k] - top.get()
    with repeat(modes) as m:
        logs[m] = exp(logs[m] - top.get())
        total.add(logs[m])
    with repeat(modes) as m:
        weight = (equal(m, k) - logs[m] / total.get()) * firmness[m]
        vectors.add(slope, pulls.at(m * d), d, weight)
    return log_term - log(total.get())  # type: ignore[no-any-return]


def _term(arguments: Arguments) -> Scalar:
    """The log of one mode's term in q(z), with its gradient. It writes the rest of the record."""
    density, numbers, mean, factor, transposed, *mixture = arguments.data(8)
    part, size, d = _PART.read(numbers), arguments.x.size, mean.size
    z, gradient = Buffer(arguments.x.address), arguments.gradient
    y = Buffer.scratch(2 * size, False)
    slope = y.at(size)
    vectors.clear(slope, size)
    vectors.copy(mean, y, d)
    vectors.copy(z.at(d), y.at(d), size - d)
    vectors.add_product(y, factor, z, d)
    vectors.copy(y, arguments.out, d)
    term = Variable(part["log_volume"])
    term.add(
        call(density, Buffer(y.address, size, slope.address), arguments.out.at(part["outputs"]))
    )
    with when(mixture[0].size > 1):
        term.add(_log_share(mixture, part["index"], Buffer(y.address, d), slope))
    vectors.add_product(gradient, transposed, slope, d)
    vectors.add(gradient.at(d), slope.at(d), size - d, 1.0)
    return where(is_finite(term.get() + vectors.dot(slope, slope, size)), term.get(), -math.inf)  # type: ignore[no-any-return]


_TERM = Routine(_term)


def _terms(mixture: Mixture, densities: Sequence[Bound], records_points: bool) -> list[Bound]:
    """Each part's term. Unless it `records_points`, its density writes the whole record."""
    volumes, inverses = mixture.log_volumes, np.linalg.inv(mixture.factors)
    shared = np.log(mixture.weights) - volumes, mixture.means, inverses.mT @ inverses
    outputs = mixture.means.shape[1] if records_points else 0
    return [
        _TERM.bound(density, (k, volumes[k], outputs), mixture.means[k], factor, factor.T, *shared)
        for k, (density, factor) in enumerate(zip(densities, mixture.factors, strict=True))
    ]


class Warp:
    """The density q for one target and mixture, as a routine for each of its `parts`.

    In an experiment the mixture is of the shared parameters. `units` has each part's transform.
    """

    def __init__(
        self,
        density: Target,
        transform: Transform | None,
        mixture: Mixture,
        units: Sequence[UnitTransform] = (),
    ) -> None:
        self.density, self.units = density, units
        self.mixture, self._bent = mixture.unbent(), mixture
        self.size, transformed = density.whole + density.latents, density.transformed(transform)
        densities = [unit_transform.of(transformed) for unit_transform in units] or [
            transformed
        ] * len(mixture)
        self.record_size = POINT + density.size + density.outputs.size
        self.parts: list[Bound] = []
        for part, term in enumerate(_terms(mixture, densities, True)):
            if bend := mixture.bends.get(part):
                straightened = [bend.transport.of(term)] * len(bend.mixture)
                self.parts += _terms(bend.mixture, straightened, False)
            else:
                self.parts.append(term)

    def places_of(self, points: Floats) -> Floats:
        """The z that stands in each part for points of the shared parameters: (part, point, d)."""
        mixture, places = self._bent, list[Floats]()
        for part in range(len(mixture)):
            u = mixture.standardised(part, points)
            if bend := mixture.bends.get(part):
                w, _ = bend.transport.inverse(u)
                places += [bend.mixture.standardised(k, w) for k in range(len(bend.mixture))]
            else:
                places.append(u)
        return np.array(places)

    def terms(self, z: Floats) -> Floats:
        """The log of each mode's term in q."""
        return np.array([part(z, self.record_size).value for part in self.parts])
