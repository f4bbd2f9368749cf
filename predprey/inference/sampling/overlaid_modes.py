"""Every mode of a posterior laid on top of the others, so that one chain samples them all.

This is the Warp-U transformation of Wang, Jones and Meng (2022). A point z stands for one point in
each mode, x_k = mean_k + factor_k z. Let r_k(x) be mode k's share of the mixture at x. The sampler
sees the density

    q(z) = Σ_k r_k(x_k) p(x_k) |factor_k|,

which is near a standard normal. Choosing k in proportion to its term then gives an exact draw x_k
from the posterior p, since the shares sum to 1. A poor mixture costs efficiency and never
accuracy, and the modes' weights come out of the sampler with no further approximation.
With one mode this is just a change to Laplace's coordinates.
"""

import ctypes
import math
from collections.abc import Sequence
from functools import cache
from typing import Any

import numba
import numpy as np

from predprey.arrays import Floats
from predprey.compiler.jit import c_function, data_at, jit
from predprey.compiler.linking import POINTER, call_routine
from predprey.compiler.routine import Bound
from predprey.inference.sampling.density import Density
from predprey.inference.sampling.mixture import Mixture
from predprey.inference.sampling.unit_coordinates import UnitChart
from predprey.models.coordinates import Chart

_TAILS = 8.0  # the shares are those of Student's t, so that they change gently far from every mode
# The arrays that nutpie hands back to each call, by way of a frame.
_DENSITY, _SIZES, _LOG_WEIGHTS, _LOG_VOLUMES, _MEANS, _FACTORS, _INVERSES = range(7)
# A mode's record is its term, its point in the chart, and the density's outputs.
TERM, POINT = 0, 1


@jit
def _log_share(frame: Any, k: int, y: Any, slope: Any) -> float:
    """log r_k(y). Its gradient is added to `slope`."""
    log_weights, log_volumes = data_at(frame, _LOG_WEIGHTS), data_at(frame, _LOG_VOLUMES)
    modes, d = len(log_weights), len(y)
    means, inverses = (
        data_at(frame, _MEANS).reshape(modes, d),
        data_at(frame, _INVERSES).reshape(modes, d, d),
    )
    logs, pulls, top = np.empty(modes), np.zeros((modes, d)), -math.inf
    for m in range(modes):
        distance = 0.0
        for i in range(d):
            white = 0.0
            for j in range(i + 1):
                white += inverses[m, i, j] * (y[j] - means[m, j])
            for j in range(i + 1):
                pulls[m, j] -= inverses[m, i, j] * white
            distance += white * white
        for j in range(d):
            pulls[m, j] *= (_TAILS + d) / (_TAILS + distance)
        logs[m] = log_weights[m] - log_volumes[m] - (_TAILS + d) / 2 * math.log1p(distance / _TAILS)
        top = max(top, logs[m])
    total = 0.0
    for m in range(modes):
        total += math.exp(logs[m] - top)
    for m in range(modes):
        share = math.exp(logs[m] - top) / total
        for j in range(d):
            slope[j] += ((m == k) - share) * pulls[m, j]
    return logs[k] - top - math.log(total)


@jit
def _evaluate(frame: Any, z: Any, gradient: Any, records: Any) -> float:
    """log q(z), with its `gradient`, and each mode's record unless `records` is empty."""
    density, log_volumes = data_at(frame, _DENSITY), data_at(frame, _LOG_VOLUMES)
    modes, d, outputs = (
        len(log_volumes),
        int(data_at(frame, _SIZES)[0]),
        int(data_at(frame, _SIZES)[1]),
    )
    means, factors = (
        data_at(frame, _MEANS).reshape(modes, d),
        data_at(frame, _FACTORS).reshape(modes, d, d),
    )
    work = np.empty(2 * len(z) + outputs)
    y, slope, out = work[: len(z)], work[len(z) : 2 * len(z)], work[2 * len(z) :]
    top, total, width = -math.inf, 0.0, len(records) // modes
    for i in range(len(z)):
        y[i], gradient[i] = z[i], 0.0
    for k in range(modes):
        for i in range(d):
            y[i] = means[k, i]
            for j in range(i + 1):
                y[i] += factors[k, i, j] * z[j]
        for i in range(len(z)):
            slope[i] = 0.0
        term = log_volumes[k] + call_routine(
            int(density[2 * k]),
            y.ctypes.data,
            len(z),
            slope.ctypes.data,
            out.ctypes.data,
            int(density[2 * k + 1]),
        )
        term += _log_share(frame, k, y[:d], slope) if modes > 1 else 0.0
        check = term
        for i in range(len(z)):
            check += slope[i]
        term = term if math.isfinite(check) else -math.inf
        if width:
            records[k * width + TERM] = term
            for i in range(width - POINT):
                records[k * width + POINT + i] = y[i] if i < d else out[i - d]
        if term == -math.inf:
            continue
        old, new = (math.exp(top - term), 1.0) if term > top else (1.0, math.exp(term - top))
        top, total = max(top, term), total * old + new
        for j in range(len(z)):
            by_z = 0.0 if j < d else slope[j]
            for i in range(j, d):
                by_z += factors[k, i, j] * slope[i]
            gradient[j] += (by_z - gradient[j]) * new / total
    return top + math.log(total)


def _log_density(size: Any, z: Any, gradient: Any, value: Any, frame: Any) -> int:
    point, slope = numba.carray(z, (size,)), numba.carray(gradient, (size,))
    value[0] = _evaluate(frame, point, slope, numba.carray(z, (0,)))
    return 0 if math.isfinite(value[0]) else 4  # nutpie takes a positive status for a divergence


def _expand(size: Any, length: Any, z: Any, out: Any, frame: Any) -> int:
    point, result = numba.carray(z, (size,)), numba.carray(out, (length,))
    _evaluate(frame, point, result[: len(point)], result[len(point) :])
    for i in range(len(point)):
        result[i] = point[i]
    return 0


@cache
def callbacks() -> tuple[Any, Any]:
    """The C functions that nutpie calls: the log density, and what to record of a draw."""
    size = numba.uint64
    return (
        c_function(_log_density, numba.int64(size, POINTER, POINTER, POINTER, POINTER)),
        c_function(_expand, numba.int64(size, size, POINTER, POINTER, POINTER)),
    )


class Warp:
    """The density q for one model and mixture. It keeps alive all that its frame points to.

    In an experiment the mixture is of the shared parameters, and `units` has a chart for each part.
    """

    def __init__(
        self,
        density: Density,
        chart: Chart | None,
        mixture: Mixture,
        units: Sequence[UnitChart] = (),
    ) -> None:
        self.density, self.mixture, self.units = density, mixture, units
        self.size, charted = density.whole + density.model.latent_size, density.charted(chart)
        self._densities = [own.of(charted) for own in units] or [charted] * len(mixture)
        self.record_size = POINT + density.size + density.outputs.size
        self._data = Bound(
            0,
            [own.link for own in self._densities],
            [density.size, density.outputs.size],
            *(np.log(mixture.weights), mixture.log_volumes, mixture.means),
            *(mixture.factors, np.linalg.inv(mixture.factors)),
        )
        self.frame = self._data.frame

    def __call__(self, z: Floats) -> tuple[float, Floats]:
        """log q and its gradient."""
        z, gradient, value = np.array(z, float), np.empty(self.size), np.empty(1)
        pointers = (
            array.ctypes.data_as(ctypes.POINTER(ctypes.c_double))
            for array in (z, gradient, value, self.frame)
        )
        callbacks()[0].ctypes(self.size, *pointers)
        return float(value[0]), gradient
