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

import math
from collections.abc import Callable
from functools import cache
from typing import Any

import numba
import numpy as np

from predprey.arrays import Floats
from predprey.compiler.jit import VECTOR, c_function, jit
from predprey.compiler.linking import POINTER, address, caller, pointer_at
from predprey.inference.density import DENSITY, Density
from predprey.inference.mixture import Mixture
from predprey.models.base import Chart
from predprey.models.kernel import CHART

_TAILS = 8.0  # the shares are those of Student's t, so that they change gently far from every mode
# Entries of the frame of addresses and sizes that nutpie hands back to each call.
_EVALUATE, _DENSITY, _DATA, _DATA_SIZE, _MODES, _SIZE, _MIXTURE, _CHART, _ENTRIES = range(9)
_TABLE, _LENGTH = 10, 13
# A mode's record is its term, the log density, its point in the chart, and the density's outputs.
TERM, LOG_DENSITY, POINT = 0, 1, 2

_EVALUATION = numba.float64(numba.int64[::1], VECTOR, VECTOR, VECTOR)
_call_density, _call_chart, _call_evaluate = caller(DENSITY), caller(CHART), caller(_EVALUATION)


@jit
def _log_share(mixture: Any, k: int, y: Any, slope: Any) -> float:
    """log r_k(y). Its gradient is added to `slope`."""
    modes, d = len(mixture), mixture.shape[2] - 2
    logs, pulls, top = np.empty(modes), np.zeros((modes, d)), -math.inf
    for m in range(modes):
        distance = 0.0
        for i in range(d):
            white = 0.0
            for j in range(i + 1):
                white += mixture[m, 1 + d + i, j] * (y[j] - mixture[m, 0, j])
            for j in range(i + 1):
                pulls[m, j] -= mixture[m, 1 + d + i, j] * white
            distance += white * white
        for j in range(d):
            pulls[m, j] *= (_TAILS + d) / (_TAILS + distance)
        logs[m] = (
            mixture[m, 0, d]
            - mixture[m, 0, d + 1]
            - (_TAILS + d) / 2 * math.log1p(distance / _TAILS)
        )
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
    modes, d = frame[_MODES], frame[_SIZE]
    mixture = numba.carray(pointer_at(frame[_MIXTURE]), (modes, 1 + 2 * d, d + 2), np.float64)
    data = numba.carray(pointer_at(frame[_DATA]), (frame[_DATA_SIZE],), np.int64)
    table = numba.carray(
        pointer_at(frame[_TABLE]), (frame[_TABLE + 1], frame[_TABLE + 2]), np.float64
    )
    x, y, slope, jacobian = np.empty(len(z)), np.empty(d), np.empty(d), table
    for i in range(len(z)):
        x[i], gradient[i] = z[i], 0.0
    top, total, width = -math.inf, 0.0, len(records) // modes
    for k in range(modes):
        for i in range(d):
            y[i] = mixture[k, 0, i]
            for j in range(i + 1):
                y[i] += mixture[k, 1 + i, j] * z[j]
            x[i] = y[i]
        charted, stretched, term, check = 0, False, mixture[k, 0, d + 1], 0.0
        if frame[_CHART]:
            entries = frame[_ENTRIES], frame[_ENTRIES + 1]
            moved, jacobian = _call_chart(frame[_CHART], (entries, y, table))
            charted, stretched = jacobian.shape[1], len(jacobian) > jacobian.shape[1]
            term += moved[charted] if stretched else 0.0
            for i in range(charted):
                x[i] = moved[i]
        value, by_x, outputs = _call_density(frame[_DENSITY], (x, data))
        for i in range(d):
            slope[i] = by_x[i] if i >= charted else jacobian[charted, i] if stretched else 0.0
            for j in range(charted if i < charted else 0):
                slope[i] += jacobian[j, i] * by_x[j]
            check += slope[i]
        term += value + (_log_share(mixture, k, y, slope) if modes > 1 else 0.0)
        if not math.isfinite(term + check):
            term = -math.inf
        if width:
            records[k * width + TERM], records[k * width + LOG_DENSITY] = term, value
            for i in range(width - POINT):
                records[k * width + POINT + i] = y[i] if i < d else outputs[i - d]
        if term == -math.inf:
            continue
        old, new = (math.exp(top - term), 1.0) if term > top else (1.0, math.exp(term - top))
        top, total = max(top, term), total * old + new
        for j in range(len(z)):
            by_z = 0.0 if j < d else by_x[j]
            for i in range(j, d):
                by_z += mixture[k, 1 + i, j] * slope[i]
            gradient[j] += (by_z - gradient[j]) * new / total
    return top + math.log(total)


def _log_density(size: Any, z: Any, gradient: Any, value: Any, context: Any) -> int:
    frame = numba.carray(context, (_LENGTH,), np.int64)
    point, slope = numba.carray(z, (size,)), numba.carray(gradient, (size,))
    try:
        value[0] = _call_evaluate(frame[_EVALUATE], (frame, point, slope, numba.carray(z, (0,))))
    except Exception:  # nutpie takes a positive status for a divergence
        return 1
    return 0 if math.isfinite(value[0]) else 4


def _expand(size: Any, length: Any, z: Any, out: Any, context: Any) -> int:
    frame = numba.carray(context, (_LENGTH,), np.int64)
    point, result = numba.carray(z, (size,)), numba.carray(out, (length,))
    _call_evaluate(frame[_EVALUATE], (frame, point, result[: len(point)], result[len(point) :]))
    for i in range(len(point)):
        result[i] = point[i]
    return 0


@cache
def callbacks() -> tuple[Any, Any]:
    """The C functions that nutpie calls: the log density, and what to record of a draw."""
    size, context = numba.uint64, numba.types.voidptr
    return (
        c_function(_log_density, numba.int64(size, POINTER, POINTER, POINTER, context)),
        c_function(_expand, numba.int64(size, size, POINTER, POINTER, context)),
    )


class Warp:
    """The density q for one model and mixture. It keeps alive all that its frame points to."""

    def __init__(self, density: Density, chart: Chart | None, mixture: Mixture) -> None:
        self.density, self.chart, self.mixture = density, chart, mixture
        modes, d = mixture.means.shape
        self.size = d + density.model.latent_size
        self.record_size = POINT + d + density.output_size
        self._packed = np.zeros((modes, 1 + 2 * d, d + 2))
        self._packed[..., :d] = np.hstack(
            [mixture.means[:, None], mixture.factors, np.linalg.inv(mixture.factors)]
        )
        self._packed[:, 0, d], self._packed[:, 0, d + 1] = (
            np.log(mixture.weights),
            mixture.log_volumes,
        )
        self.frame = np.zeros(_LENGTH, np.int64)
        self.frame[:_CHART] = (
            address(_evaluate, _EVALUATION),
            density.address,
            density.frame.ctypes.data,
            len(density.frame),
            modes,
            d,
            self._packed.ctypes.data,
        )
        if chart:
            self.frame[_CHART:] = (
                chart.forward,
                *chart.entries,
                chart.table.ctypes.data,
                *chart.table.shape,
            )

    def __call__(self, z: Floats) -> tuple[float, Floats]:
        """log q and its gradient."""
        gradient = np.empty(self.size)
        return _evaluate(self.frame, z, gradient, np.empty(0)), gradient


def in_chart(density: Density, chart: Chart) -> Callable[[Floats], tuple[float, Floats]]:
    """The density over the chart's coordinates, with the latents at 0."""
    size = density.size
    warp = Warp(density, chart, Mixture(np.ones(1), np.zeros((1, size)), np.eye(size)[None]))
    point = np.zeros(warp.size)

    def charted(y: Floats) -> tuple[float, Floats]:
        point[:size] = y
        value, gradient = warp(point)
        return value, gradient[:size]

    return charted
